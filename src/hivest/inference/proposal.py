"""A proposal for importance sampling: a Student-t mixture in the straightest chart on offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hivest.inference.mixture import fit_mixture, weighted_moments
from hivest.inference.target import Chart
from hivest.inference.weights import effective_size, normalise, resample
from hivest.types import Array

_FREEDOM = 5
_MAX_COMPONENTS = 6
_SUPPORT_PER_PARAMETER = 12  # effective points for each parameter of each component
_MAX_POINTS = 5_000


class Density(Protocol):
    def draw(self, random: np.random.Generator, count: int) -> Array: ...

    def log_density(self, points: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Proposal:
    chart: Chart
    mixture: Density

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """``count`` draws, less those that fall where the chart has no point."""
        points = self.chart.backward(self.mixture.draw(random, count))
        return np.asarray(points[np.isfinite(points).all(axis=1)])

    def log_density(self, points: Array) -> Array:
        coordinates, log_jacobian = self.chart.forward(points)
        return np.asarray(self.mixture.log_density(coordinates) + log_jacobian)


def fit_proposal(
    random: np.random.Generator,
    points: Array,
    log_weights: Array,
    charts: Sequence[Chart],
    least: int,
    log_target: Array | None = None,
) -> Proposal:
    """Fit to weighted points, of which at least ``least`` are made to count.

    Given the points' ``log_target``, it is fitted again with more weight where it was too thin.
    That moves it from the best fit towards the proposal whose weights vary least.
    """
    weights = clipped_weights(log_weights, least)
    supported = effective_size(weights) / (_SUPPORT_PER_PARAMETER * points.shape[1])
    components = int(np.clip(supported, 1, _MAX_COMPONENTS))
    kept, weights = thinned(random, weights, _MAX_POINTS)
    points = points[kept]
    chart = straightest_chart(charts, points, weights)
    coordinates = chart.forward(points)[0]
    mixture = fit_mixture(random, coordinates, weights, components, _FREEDOM)
    if log_target is not None:
        shortfall = log_target[kept] - Proposal(chart, mixture).log_density(points)
        weights = raised_where_thin(weights, shortfall)
        mixture = fit_mixture(random, coordinates, weights, components, _FREEDOM)
    shares = mixture.shares**0.7  # small components hold the tails, so they get extra draws
    return Proposal(chart, replace(mixture, shares=shares / shares.sum()))


def clipped_weights(log_weights: Array, least: int) -> Array:
    """With the largest cut down, if need be, so that ``least`` points count."""
    weights = normalise(log_weights)[0]
    if effective_size(weights) < least:
        ceiling = np.sort(log_weights)[-min(least, len(weights))]
        weights = normalise(np.minimum(log_weights, ceiling))[0]
    return weights


def raised_where_thin(weights: Array, shortfall: Array) -> Array:
    """``shortfall`` is the log of the target's density over a proposal's, at each point."""
    raised = weights * np.exp(np.clip(shortfall - weights @ shortfall, -2, 4) / 2)
    return np.asarray(raised / raised.sum())


def straightest_chart(charts: Sequence[Chart], points: Array, weights: Array) -> Chart:
    return min([Chart(), *charts], key=lambda chart: _normal_entropy(chart, points, weights))


def thinned(random: np.random.Generator, weights: Array, most: int) -> tuple[Array, Array]:
    """Fewer points that stand for the same distribution: their indices and new weights."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    roots = np.sqrt(weights)
    kept, counts = np.unique(resample(random, roots, most), return_counts=True)
    return kept, roots[kept] * counts / (roots[kept] @ counts)


def _normal_entropy(chart: Chart, points: Array, weights: Array) -> float:
    """Up to a constant, how badly one normal in this chart fits the points."""
    coordinates, log_jacobian = chart.forward(points)
    with np.errstate(all="ignore"):
        volume = np.linalg.slogdet(weighted_moments(coordinates, weights)[1])[1] / 2
    entropy = float(volume - weights @ log_jacobian)
    return entropy if np.isfinite(entropy) else np.inf
