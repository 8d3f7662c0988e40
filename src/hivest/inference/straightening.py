"""A proposal for a posterior that is bent in its first few parameters, and nearly normal beyond.

With twenty parameters, one mixture spends its components and its heavy tails where none are needed,
and still misses the ends of the bend. Here each coordinate is first freed of its regression on
the products of the bent ones before it. A mixture then serves those few, and a lighter-tailed
density the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hivest.inference.mixture import Mixture, fit_mixture, weighted_moments
from hivest.inference.proposal import (
    Proposal,
    clipped_weights,
    raised_where_thin,
    straightest_chart,
    thinned,
)
from hivest.inference.target import Chart
from hivest.inference.weights import effective_size
from hivest.types import Array

_BENT_FREEDOM, _OTHER_FREEDOM = 6, 15
_MAX_COMPONENTS = 6
_POINTS_PER_PARAMETER, _POINTS_FOR_CHART = 400, 1_000
_ITERATIONS = 15
_LONG_TAILS, _TRIAL_SHARE, _STRETCH = 3, 0.06, 3.0
_SUPPORT_PER_PARAMETER = 40  # effective points for each parameter of each component
_SHRINKAGE = 40  # the effective points at which a product's coefficient counts for about half
_REACH = 6  # standard deviations; further out, a bend is not followed


def _products(standard: Array, bent: int) -> Array:
    """(point, pair). The pairs among the first n coordinates come before all others."""
    held = np.clip(standard.T[:bent], -_REACH, _REACH, order="C")
    return np.concatenate([held[row] * held[: row + 1] for row in range(bent)]).T


@dataclass(frozen=True, eq=False)
class _Straightened(Chart):
    """After ``chart``: whitened, and less each coordinate's bend."""

    chart: Chart
    bent: int
    centre: Array
    root: Array
    whitening: Array  # the inverse of its transpose
    bends: Array  # pair, coordinate; zero unless both of the pair come before the coordinate

    @classmethod
    def fitted(
        cls, chart: Chart, charted: Array, weights: Array, bent: int, support: float
    ) -> Self:
        """To points that are already in the coordinates of ``chart``."""
        centre, covariance = weighted_moments(charted, weights)
        root = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
        bends = np.zeros((bent * (bent + 1) // 2, len(centre)))
        whitening = np.linalg.inv(root).T
        standard = (charted - centre) @ whitening
        moments = weighted_moments(np.hstack([standard, _products(standard, bent)]), weights)[1]
        penalty = np.where(np.arange(len(moments)) < len(centre), 1e-9, 2 * _SHRINKAGE / support)
        for column in range(1, len(centre)):
            before = min(column, bent)
            pairs = before * (before + 1) // 2
            terms = [*range(before), *range(len(centre), len(centre) + pairs)]
            normal = (moments + np.diag(penalty))[np.ix_(terms, terms)]
            bends[:pairs, column] = np.linalg.solve(normal, moments[terms, column])[before:]
        return cls(chart, bent, centre, root, whitening, bends)

    def after_chart(self, charted: Array) -> Array:
        standard = (charted - self.centre) @ self.whitening
        return np.asarray(standard - _products(standard, self.bent) @ self.bends)

    def forward(self, points: Array) -> tuple[Array, Array]:
        coordinates, log_jacobian = self.chart.forward(points)
        return self.after_chart(coordinates), log_jacobian - np.log(np.diag(self.root)).sum()

    def backward(self, coordinates: Array) -> Array:
        standard = coordinates
        for _ in range(self.bent):  # each pass settles one more of the bent, and the last all
            standard = coordinates + _products(standard, self.bent) @ self.bends
        return self.chart.backward(self.centre + standard @ self.root.T)


@dataclass(frozen=True, eq=False)
class _Product:
    """A mixture for the first coordinates, and a Student t for the rest given those."""

    first: Mixture
    slopes: Array
    rest: Mixture

    def draw(self, random: np.random.Generator, count: int) -> Array:
        first = self.first.draw(random, count)
        return np.hstack([first, self.rest.draw(random, count) + first @ self.slopes])

    def log_density(self, points: Array) -> Array:
        first, rest = np.hsplit(points, [len(self.slopes)])
        given_first = self.rest.log_density(rest - first @ self.slopes)
        return np.asarray(self.first.log_density(first) + given_first)


def _with_long_tails(main: Mixture, axes: Array, points: Array, weights: Array) -> Mixture:
    """With a component stretched along each parameter's axis, where the points have a use for one.

    A bias that few sites inform has long tails of its own, which the other parameters do not share.
    """
    root = main.roots[0]
    # Each as long as that parameter's standard deviation, given all the others.
    steps = axes / np.linalg.norm(np.linalg.solve(root, axes.T), axis=0)[:, None]
    stretches = (_STRETCH**2 - 1) * steps[:, :, None] * steps[:, None, :]
    roots = np.concatenate([main.roots, np.linalg.cholesky(root @ root.T + stretches)])
    centres, shares = np.repeat(main.centres, len(roots), axis=0), np.ones(len(roots)) / len(roots)
    parts = Mixture(shares, centres, roots, main.freedom).log_parts(points)
    densities = np.exp(parts - parts.max(axis=0))
    # How much likelier the points are with a little of each, and so how much of it to take.
    gains = weights @ np.log1p(_TRIAL_SHARE * (densities[1:] / densities[0].clip(1e-12) - 1)).T
    longest = np.argsort(-gains)[:_LONG_TAILS] + 1
    shares = np.array([1 - _TRIAL_SHARE * len(longest), *[_TRIAL_SHARE] * len(longest)])
    return Mixture(shares, centres[: len(shares)], roots[[0, *longest]], main.freedom)


def fit_straightened(
    random: np.random.Generator,
    points: Array,
    log_weights: Array,
    charts: Sequence[Chart],
    least: int,
    log_target: Array | None,
    bent: int,
) -> Proposal:
    """As ``fit_proposal``."""
    weights = clipped_weights(log_weights, least)
    support = effective_size(weights)
    few, their_weights = thinned(random, weights, _POINTS_FOR_CHART)
    chart = straightest_chart(charts, points[few], their_weights)
    kept, weights = thinned(random, weights, _POINTS_PER_PARAMETER * points.shape[1])
    points = points[kept]
    charted = chart.forward(points)[0]

    def fitted(weights: Array) -> Proposal:
        straightened = _Straightened.fitted(chart, charted, weights, bent, support)
        coordinates = straightened.after_chart(charted)
        covariance = weighted_moments(coordinates, weights)[1]
        slopes = np.linalg.solve(covariance[:bent, :bent], covariance[:bent, bent:])
        first, rest = np.hsplit(coordinates, [bent])
        components = int(np.clip(support / (_SUPPORT_PER_PARAMETER * bent), 1, _MAX_COMPONENTS))
        mixture = fit_mixture(random, first, weights, components, _BENT_FREEDOM, _ITERATIONS)
        rest = rest - first @ slopes
        others = fit_mixture(random, rest, weights, 1, _OTHER_FREEDOM)
        if log_target is not None:
            others = _with_long_tails(others, straightened.whitening[bent:, bent:], rest, weights)
        return Proposal(straightened, _Product(mixture, slopes, others))

    proposal = fitted(weights)
    if log_target is None:
        return proposal
    return fitted(raised_where_thin(weights, log_target[kept] - proposal.log_density(points)))
