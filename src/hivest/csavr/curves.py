"""The families of incidence curves (Mahiane et al. 2019), and a random walk.

Values are (parameter, draw). Priors are on the parameters. The search and the samplers move in
``coordinates``, in which the posterior is closer to normal; ``parameters`` leads back.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit, softmax

from hivest.csavr.settings import FitSettings
from hivest.io.settings import Normal, Settings
from hivest.projection.axes import STEP
from hivest.projection.curves import log_logistic, nearest_step
from hivest.projection.engine import DirectIncidence, Transmission
from hivest.projection.inputs import ProjectionInputs
from hivest.types import Array

_ORIGIN = 1970
_REMOVAL_RATE = 0.08  # roughly how fast people with HIV leave ages 15-49, for first guesses


def _priors_in(group: Settings) -> dict[str, Normal]:
    return {name: value for name, value in group if isinstance(value, Normal)}


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    settings: FitSettings
    inputs: ProjectionInputs
    data_years: tuple[int, int]

    @property
    def priors(self) -> dict[str, Normal]:
        raise NotImplementedError

    def infections(self, values: Array) -> DirectIncidence | Transmission:
        years = self.inputs.years[:, None].astype(float)
        return DirectIncidence(np.minimum(self.incidence(years, values), self.ceiling))

    @property
    def ceiling(self) -> float:
        return self.settings.max_incidence

    @property
    def penalised(self) -> int:
        """How many of the last parameters have priors that hold them, with or without data."""
        return 0

    def incidence(self, years: Array, values: Array) -> Array:
        """Per person-year at ages 15-49, as (year, draw)."""
        raise NotImplementedError

    def parameters(self, coordinates: Array) -> tuple[Array, Array | float]:
        """The parameters, and the log of their Jacobian by the coordinates."""
        return coordinates, 0.0

    def guesses(self, random: np.random.Generator, count: int, level: float) -> Array:
        """Coordinates of varied curves around a rough incidence. The priors are too wide."""
        raise NotImplementedError

    def scale(self, level: float) -> Array:
        """A moderate change in each coordinate."""
        raise NotImplementedError


class DoubleLogistic(Curve):
    """A rise at the pace alpha, and around t0 a turn at the pace beta towards the level b."""

    @property
    def priors(self) -> dict[str, Normal]:
        return _priors_in(self.settings.double_logistic)

    def incidence(self, years: Array, values: Array) -> Array:
        rise, turn, delay, minus_log_a, minus_log_b = np.exp(values)
        since = years - _ORIGIN - delay
        level = 2 * np.exp(-minus_log_a) * expit(-turn * since) + np.exp(-minus_log_b)
        return np.asarray(expit(rise * since) * level)

    def guesses(self, random: np.random.Generator, count: int, level: float) -> Array:
        paces = random.normal([[-1.0], [-1.3]], [[0.6], [1.0]], (2, count))
        delay = np.log(random.uniform(10, max(self.data_years[1] - _ORIGIN, 20), count))
        levels = np.minimum(level * random.lognormal(-0.2, 0.7, (2, count)), 0.5)
        return np.vstack([paces, delay, np.log(-np.log(levels))])

    def scale(self, level: float) -> Array:
        return np.array([0.3, 0.5, 0.1, 0.04, 0.04])


class SingleLogistic(Curve):
    """In effect exponential growth. Its first coordinate is logit incidence amid the data."""

    @property
    def priors(self) -> dict[str, Normal]:
        return _priors_in(self.settings.single_logistic)

    def incidence(self, years: Array, values: Array) -> Array:
        depth, pace = np.exp(values)
        return np.asarray(expit(pace * (years - _ORIGIN) - depth))

    def parameters(self, coordinates: Array) -> tuple[Array, Array | float]:
        middle, log_pace = coordinates
        log_depth = np.log(np.exp(log_pace) * (np.mean(self.data_years) - _ORIGIN) - middle)
        return np.stack([log_depth, log_pace]), -log_depth

    def guesses(self, random: np.random.Generator, count: int, level: float) -> Array:
        return random.normal([[logit(level)], [-3.2]], [[0.5], [0.8]], (2, count))

    def scale(self, level: float) -> Array:
        return np.array([0.3, 0.3])


@dataclass(frozen=True, eq=False)
class Spline(Curve):
    """ceiling x i^2 / (1 + i^2), where i is quadratic between free knots.

    In place of the curvatures c, the coordinates have i's B-spline coefficients, which say how
    high each part of the curve is wherever the knots lie.
    """

    segments: int

    @property
    def priors(self) -> dict[str, Normal]:
        given, numbers = self.settings.spline, range(1, self.segments + 1)
        curvatures = {
            f"c{k}": Normal(mean=(-1) ** (k + 1) * given.c.mean, sd=given.c.sd) for k in numbers
        }
        knots = {f"zeta{k}": given.zeta for k in numbers[:-1]}
        return {"a0": given.a0, "b0": given.b0} | curvatures | knots

    @property
    def ceiling(self) -> float:
        return min(self.settings.max_incidence, self.settings.spline.ceiling)

    def _lengths(self, values: Array) -> Array:
        shares = softmax(np.vstack([values[2 + self.segments :], np.zeros_like(values[0])]), axis=0)
        return np.asarray(shares * (self.data_years[1] - self.settings.start_year))

    def incidence(self, years: Array, values: Array) -> Array:
        since = np.minimum(years, self.data_years[1]) - self.settings.start_year
        lengths = self._lengths(values)
        changes = np.diff(values[2 : 2 + self.segments], axis=0, prepend=0)
        root = np.exp(values[0]) + np.exp(values[1]) * since
        for knot, change in zip(np.cumsum(lengths, axis=0) - lengths, changes, strict=True):
            root += change * np.maximum(since - knot, 0) ** 2
        return np.asarray((since >= 0) * self.settings.spline.ceiling * root**2 / (1 + root**2))

    def parameters(self, coordinates: Array) -> tuple[Array, Array | float]:
        own, lengths = slice(2, 2 + self.segments), self._lengths(coordinates)
        first_value, first_slope = np.exp(coordinates[:2])
        heights = np.vstack([first_value + first_slope * lengths[0] / 2, coordinates[own]])
        apart = (lengths + np.vstack([lengths[1:], np.zeros_like(first_slope)])) / 2
        slopes = np.vstack([first_slope, np.diff(heights, axis=0) / apart])
        values = coordinates.copy()
        values[own] = np.diff(slopes, axis=0) / (2 * lengths)
        return values, -np.log(2 * lengths * apart).sum(axis=0)

    def _height(self, level: float) -> float:
        share = min(level / self.settings.spline.ceiling, 0.8)
        return float(np.sqrt(share / (1 - share)))

    def guesses(self, random: np.random.Generator, count: int, level: float) -> Array:
        given = self.settings.spline
        start = np.repeat([[given.a0.mean], [given.b0.mean]], count, axis=1)
        # At its prior mean b0 has no effect, so a search from there cannot find an abrupt start.
        start[1, ::3] = np.log(self._height(level) / random.uniform(5, 20, len(start[1, ::3])))
        heights = self._height(level) * random.lognormal(-0.2, 0.5, (self.segments, count))
        return np.vstack([start, heights, random.normal(0, 1, (self.segments - 1, count))])

    def scale(self, level: float) -> Array:
        sizes = [2, self.segments, self.segments - 1]
        return np.repeat([1, 0.2 * self._height(level), 0.3], sizes)


class RLogistic(Curve):
    """Transmission at a rate r whose logarithm is logistic.

    The seed's coordinate is its log plus the integral of r up to the middle of the data, which
    sets the size of the epidemic there.
    """

    @property
    def priors(self) -> dict[str, Normal]:
        return _priors_in(self.settings.rlogistic)

    def infections(self, values: Array) -> DirectIncidence | Transmission:
        times = self.inputs.step_times
        rate = np.exp(log_logistic(times, values[:4]))
        return Transmission(rate, np.exp(values[4]), nearest_step(times, self.settings.start_year))

    def _growing_years(self) -> Array:
        return np.arange(self.settings.start_year, np.mean(self.data_years)) + 0.5

    def parameters(self, coordinates: Array) -> tuple[Array, Array | float]:
        growth = np.exp(log_logistic(self._growing_years(), coordinates[:4])).sum(axis=0)
        return np.vstack([coordinates[:4], coordinates[4] - growth]), 0.0

    def guesses(self, random: np.random.Generator, count: int, level: float) -> Array:
        means, spreads = [[-0.3], [-2.3], [-1.0], [1990.0]], [[0.5], [0.3], [0.6], [6.0]]
        size = np.log(10 * level / STEP) + _REMOVAL_RATE * len(self._growing_years())
        return np.vstack(
            [random.normal(means, spreads, (4, count)), random.normal(size, 0.5, count)]
        )

    def scale(self, level: float) -> Array:
        return np.array([0.3, 0.15, 0.4, 2, 0.3])


class RandomWalk(Curve):
    """Log incidence is a quadratic B-spline whose growth from knot to knot is autoregressive.

    The parameters are the level and the standardised steps of that walk. The coordinates are the
    spline's coefficients, which are linear in them.
    """

    @cached_property
    def _knots(self) -> Array:
        first, last = self.settings.start_year, self.data_years[1]
        pieces = max(round((last - first) / self.settings.random_walk.spacing_years), 1)
        return np.asarray(first + (last - first) / pieces * np.arange(-2, pieces + 3))

    @cached_property
    def _walk(self) -> tuple[Array, Array]:
        """The coefficients are the first of these plus the second times the parameters."""
        given, times = self.settings.random_walk, self._knots[2:-2]
        spacing, early = times[1] - times[0], np.exp(-(times - times[0]) / given.fading_years)
        correlation = np.exp(-np.abs(times[:, None] - times) / given.memory_years)
        spread = given.growth_sd + given.early_growth.sd * early
        steps = spread[:, None] * np.linalg.cholesky(correlation)
        sums = spacing * np.tri(len(times) + 1, len(times), -1)
        sums -= sums[np.abs(times - np.mean(self.data_years)).argmin()].copy()
        matrix = np.hstack([np.ones((len(sums), 1)), sums @ steps])
        return (sums @ (given.early_growth.mean * early))[:, None], matrix

    @property
    def penalised(self) -> int:
        return len(self._knots) - 4

    @property
    def priors(self) -> dict[str, Normal]:
        steps = {f"step{k + 1}": Normal(mean=0, sd=1) for k in range(self.penalised)}
        return {"log_level": self.settings.random_walk.log_level} | steps

    def incidence(self, years: Array, values: Array) -> Array:
        (offset, matrix), (first, last) = self._walk, self._knots[[2, -3]]
        # The knots are evenly spaced, so every B-spline is the same three parabolas.
        middles = (self._knots[1:-2] + self._knots[2:-1]) / 2
        away = np.abs(np.clip(years, first, last) - middles) / (middles[1] - middles[0])
        basis = np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0) ** 2 / 2)
        return np.asarray((years >= first) * np.exp(basis @ (offset + matrix @ values)))

    def parameters(self, coordinates: Array) -> tuple[Array, Array | float]:
        offset, matrix = self._walk
        return np.linalg.inv(matrix) @ (coordinates - offset), -np.linalg.slogdet(matrix)[1]

    def guesses(self, random: np.random.Generator, count: int, level: float) -> Array:
        offset, matrix = self._walk
        values = random.normal(0, 0.5, (len(matrix), count))
        values[0] += np.log(level)
        return np.asarray(offset + matrix @ values)

    def scale(self, level: float) -> Array:
        return np.full(self.penalised + 1, 0.3)


CURVES: dict[str, Callable[..., Curve]] = {
    "double-logistic": DoubleLogistic,
    "single-logistic": SingleLogistic,
    "spline3": partial(Spline, segments=3),
    "spline4": partial(Spline, segments=4),
    "spline5": partial(Spline, segments=5),
    "rlogistic": RLogistic,
    "random-walk": RandomWalk,  # a curve's place sets its random numbers, so new ones go last
}
PUBLISHED = tuple(CURVES)[:6]


def curve_named(
    name: str, settings: FitSettings, inputs: ProjectionInputs, data_years: tuple[int, int]
) -> Curve:
    return CURVES[name](name, settings, inputs, data_years)
