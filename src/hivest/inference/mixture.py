"""A mixture of multivariate Student-t distributions, fitted to weighted points."""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi

import numpy as np

from hivest.inference.weights import effective_size
from hivest.types import Array

_SHRINKAGE = 6  # points per parameter at which a component's own covariance counts for half


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # component
    centres: Array  # component, parameter
    roots: Array  # component, parameter, parameter: Cholesky factors of the scale matrices
    freedom: float

    def draw(self, random: np.random.Generator, count: int) -> Array:
        parts = []
        for size, centre, root in zip(
            random.multinomial(count, self.shares), self.centres, self.roots, strict=True
        ):
            stretch = np.sqrt(self.freedom / random.chisquare(self.freedom, (size, 1)))
            parts.append(centre + stretch * (random.standard_normal((size, len(centre))) @ root.T))
        return np.concatenate(parts)

    @cached_property
    def _inverse_roots(self) -> Array:
        return np.linalg.inv(self.roots)

    def log_parts(self, points: Array) -> Array:
        """log (share x density) of each component, as (component, point)."""
        size, freedom = self.centres.shape[1], self.freedom
        distances = np.empty((len(self.shares), len(points)))
        columns = np.ascontiguousarray(points.T)  # NumPy is slow along a short last axis
        for row, centre, inverse in zip(distances, self.centres, self._inverse_roots, strict=True):
            standard = inverse @ (columns - centre[:, None])
            np.einsum("ij,ij->j", standard, standard, out=row)
        volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        offsets = log_student_peak(size, freedom) + np.log(self.shares) - volumes
        return np.asarray(offsets[:, None] - (freedom + size) / 2 * np.log1p(distances / freedom))

    def log_density(self, points: Array) -> Array:
        parts = self.log_parts(points)
        if len(parts) == 1:
            return np.asarray(parts[0])
        peak = parts.max(axis=0)
        return np.asarray(peak + np.log(np.exp(parts - peak).sum(axis=0)))


def log_student_peak(size: int, freedom: float) -> float:
    """The log density of a standard multivariate Student t at its centre."""
    return lgamma((freedom + size) / 2) - lgamma(freedom / 2) - size * log(freedom * pi) / 2


def weighted_moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Mean and covariance under weights that sum to one."""
    mean = weights @ points
    offsets = points - mean
    return mean, (offsets.T * weights) @ offsets


def fit_mixture(
    random: np.random.Generator,
    points: Array,
    weights: Array,
    components: int,
    freedom: float,
    iterations: int = 25,
) -> Mixture:
    """Fit by expectation-maximisation, taking each component's covariance as its scale matrix.

    That makes components somewhat too wide, which is the safe side for a proposal. Covariances
    are shrunk towards their common mean, the more the fewer points stand behind them.
    """
    size, points = points.shape[1], np.asfortranarray(points)
    mean, covariance = weighted_moments(points, weights)
    ridge = 1e-10 * np.diag(np.diag(covariance))
    root = np.linalg.cholesky(covariance + ridge)
    # Start from slices along the direction in which the points are most skewed.
    standard = (points - mean) @ np.linalg.inv(root).T
    skew = (weights * np.einsum("ij,ij->i", standard, standard)) @ standard
    order = np.argsort(standard @ (skew + 1e-9 * random.standard_normal(size)))
    slices = np.empty(len(points), dtype=int)
    slices[order] = np.minimum(np.cumsum(weights[order]) * components, components - 1)
    membership = (slices == np.arange(components)[:, None]).astype(float)
    for left in reversed(range(iterations if components > 1 else 1)):
        masses = membership * weights
        masses = masses[masses.sum(axis=1) > 1e-6]
        shares = masses.sum(axis=1)
        masses /= shares[:, None]
        centres, covariances = map(
            np.array, zip(*(weighted_moments(points, m) for m in masses), strict=True)
        )
        common = np.tensordot(shares, covariances, 1)
        support = np.array([effective_size(mass) for mass in masses])
        own = (support / (support + _SHRINKAGE * size))[:, None, None]
        roots = np.linalg.cholesky(own * covariances + (1 - own) * common + ridge)
        mixture = Mixture(shares / shares.sum(), centres, roots, freedom)
        if left:
            parts = mixture.log_parts(points)
            membership = np.exp(parts - parts.max(axis=0))
            membership /= membership.sum(axis=0)
    return mixture
