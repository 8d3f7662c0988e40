"""Coordinates in which the posterior is nearly normal. They change speed, never the answer.

Data fix the epidemic's size and growth when they begin, not the seed and the rate decades before.
A small seed with fast early growth fits as well as the reverse, which bends the posterior into a
long thin curve. Sampling the size and the rate at a later time straightens it.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.special import expit, logit

from hivest.epp.model import RateModel, RLogistic, RTrend
from hivest.inference.target import Chart
from hivest.projection.curves import log_logistic
from hivest.types import Array

_YEARS_AFTER_START = (13, 17, 21, 24)
_LATE_YEARS_AFTER_START = 30.5
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class SeedChart(Chart):
    """In place of ``logit_iota``: log iota plus the growth from the start to ``time``."""

    column: int
    lowest: float  # the limits of log iota
    highest: float
    start: float
    time: float | None  # None: no growth is added, which suits a curve linear in its parameters

    def _growth(self, points: Array) -> Array | float:
        if self.time is None:
            return 0.0
        half = (self.time - self.start) / 2
        log_rate = log_logistic(self.start + half * (_NODES + 1), points[:, :4].T)
        return np.asarray(half * _NODE_WEIGHTS @ np.exp(log_rate))

    def forward(self, points: Array) -> tuple[Array, Array]:
        seed, coordinates = points[:, self.column], points.copy()
        span = self.highest - self.lowest
        coordinates[:, self.column] = self.lowest + expit(seed) * span + self._growth(points)
        return coordinates, log(span) - seed - 2 * np.logaddexp(0, -seed)

    def backward(self, coordinates: Array) -> Array:
        points = coordinates.copy()
        with np.errstate(all="ignore"):
            log_seed = coordinates[:, self.column] - self._growth(coordinates)
            points[:, self.column] = logit((log_seed - self.lowest) / (self.highest - self.lowest))
        return points


@dataclass(frozen=True)
class AnchoredChart(Chart):
    """As ``seed``, and in place of log r0 and log r-infinity, log r at two times."""

    seed: SeedChart
    times: tuple[float, float]

    def _progress(self, points: Array) -> Array:
        """How far the curve has gone from r0 to r-infinity at each time."""
        with np.errstate(over="ignore"):
            return np.asarray(
                expit(np.exp(points[:, 2]) * np.subtract.outer(self.times, points[:, 3]))
            )

    def forward(self, points: Array) -> tuple[Array, Array]:
        coordinates, log_jacobian = self.seed.forward(points)
        progress = self._progress(points)
        coordinates[:, :2] = (points[:, 0] + progress * (points[:, 1] - points[:, 0])).T
        return coordinates, log_jacobian + np.log(np.maximum(progress[1] - progress[0], 1e-300))

    def backward(self, coordinates: Array) -> Array:
        points, progress = coordinates.copy(), self._progress(coordinates)
        with np.errstate(all="ignore"):
            fall = (coordinates[:, 1] - coordinates[:, 0]) / (progress[1] - progress[0])
            points[:, 0] = coordinates[:, 0] - progress[0] * fall
            points[:, 1] = points[:, 0] + fall
        return self.seed.backward(points)


@dataclass(frozen=True)
class ProductChart(Chart):
    """One parameter times another. r-trend's change in log r is linear in beta0 x beta1."""

    column: int
    factor_column: int

    def forward(self, points: Array) -> tuple[Array, Array]:
        coordinates = points.copy()
        coordinates[:, self.column] *= points[:, self.factor_column]
        return coordinates, np.log(np.abs(points[:, self.factor_column]))

    def backward(self, coordinates: Array) -> Array:
        points = coordinates.copy()
        points[:, self.column] /= coordinates[:, self.factor_column]
        return points


def charts_for(model: RateModel, names: tuple[str, ...]) -> tuple[Chart, ...]:
    """Candidates, of which the sampler takes the one that makes its draws most nearly normal."""
    if isinstance(model, RTrend):
        return (ProductChart(names.index("beta0"), names.index("beta1")),)
    limits, start = model.settings.iota, model.start_year + 0.5

    def seed_chart(time: float | None) -> SeedChart:
        return SeedChart(
            names.index("logit_iota"), log(limits.lower), log(limits.upper), start, time
        )

    if not isinstance(model, RLogistic):
        return (seed_chart(None),)
    times = [start + years for years in _YEARS_AFTER_START]
    late = start + _LATE_YEARS_AFTER_START
    return (
        *map(seed_chart, times),
        *(AnchoredChart(seed_chart(time), (time, late)) for time in times),
    )
