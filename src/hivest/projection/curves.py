"""Curves for the transmission rate r. Each gives (step, draw) from parameters (..., draw)."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from hivest.projection.axes import STEP
from hivest.types import Array

SPLINE_COEFFICIENTS = 7
_ORDER = np.arange(SPLINE_COEFFICIENTS)
# From r-spline's parameters to its coefficients.
SPLINE_SUMMATION = np.where(_ORDER == 0, 1, np.maximum(_ORDER[:, None] - _ORDER + 1, 0))
_ROUNDING = 1e-6  # years; so that a step labelled 2008.0 counts as on a knot at 2008


def nearest_step(times: Array, time: Array | float) -> Array:
    return np.asarray(np.clip(np.round((time - times[0]) / STEP), 0, len(times) - 1), dtype=int)


def log_logistic(times: Array, parameters: Array) -> Array:
    """log r, moving from log r0 to log r-infinity at the pace exp(log alpha) around t_mid."""
    log_start, log_end, log_pace, midpoint = parameters
    curve = np.subtract.outer(times, midpoint)
    curve *= -np.exp(log_pace)
    with np.errstate(over="ignore"):  # far before the midpoint, where log r is log r0
        np.exp(curve, out=curve)
    curve += 1
    np.divide(log_end - log_start, curve, out=curve)
    curve += log_start
    return np.asarray(curve)


@dataclass(frozen=True, eq=False)
class HybridCurve:
    """r-hybrid (Eaton et al. 2019): logistic at first, then a piecewise-linear random walk."""

    times: Array
    walk_start: float
    transition_years: float
    knot_spacing: float

    def knots_until(self, time: float) -> int:
        """How many coefficients the walk needs to reach ``time``."""
        return max(0, ceil((time - self.walk_start - _ROUNDING) / self.knot_spacing))

    @cached_property
    def _walk(self) -> tuple[int, Array, Array]:
        """The walk's last step before it starts, its weight at each later one, and its basis."""
        last_before = max(int((self.times <= self.walk_start + _ROUNDING).sum()) - 1, 0)
        elapsed = self.times[last_before + 1 :] - self.walk_start
        # The 0.001 is eppasm's, kept so that results agree to rounding.
        weight = np.minimum(elapsed / (self.transition_years + 0.001), 1)
        knot = np.floor((elapsed + _ROUNDING) / self.knot_spacing)
        slopes = knot[:, None] == np.arange(self.knots_until(self.times[-1]))
        basis = np.cumsum(slopes * weight[:, None] * STEP / sqrt(self.knot_spacing), axis=0)
        return last_before, weight, basis

    def rate(self, logistic: Array, walk: Array, steps: int) -> Array:
        """r for the first ``steps`` steps. Coefficients beyond those in ``walk`` are zero."""
        last_before, weight, basis = self._walk
        later = max(steps - last_before - 2, 0)
        blended = min(int((weight < 1).sum()), later)
        early = log_logistic(self.times[: last_before + 1 + blended], logistic)
        log_rate = np.empty((last_before + 2 + later, logistic.shape[1]))
        log_rate[: last_before + 1] = early[: last_before + 1]
        # eppasm uses the value at the walk's start twice, so that r lags one step from there on.
        log_rate[last_before + 1 :] = early[last_before]
        drift = np.diff(early[last_before:], axis=0) * (1 - weight[:blended, None])
        walking = log_rate[last_before + 2 :]
        walking[:blended] += np.cumsum(drift, axis=0)
        walking[blended:] += drift.sum(axis=0)
        walking += basis[:later, : len(walk)] @ walk
        return np.asarray(np.exp(log_rate[:steps], out=log_rate[:steps]))


def spline_basis(times: Array, seed_step: int) -> Array:
    """r-spline (Hogan and Salomon 2012): (step, parameter), so that r is basis @ parameters.

    The parameters are the first B-spline coefficient, its first difference, and five second
    differences. r is zero before the seed.
    """
    from scipy.interpolate import BSpline  # slow to import, and only this curve needs it

    knots = times[seed_step] + np.arange(-3, 8) * (times[-1] - times[seed_step]) / 4
    splines = np.zeros((len(times), SPLINE_COEFFICIENTS))
    splines[seed_step:] = BSpline.design_matrix(times[seed_step:], knots, 3, True).toarray()
    return np.asarray(splines @ SPLINE_SUMMATION)


def continue_as_random_walk(rate: Array, first_step: int, innovations: Array) -> Array:
    """Replace r's last steps by a walk in log r whose variance grows with time.

    It starts from the mean squared change of log r between ``first_step`` and the last step kept.
    ``innovations`` are standard normal, one row for each step replaced.
    """
    kept = rate[: len(rate) - len(innovations)]
    variance = np.mean(np.diff(np.log(kept[first_step - 1 :]), axis=0) ** 2, axis=0)
    scale = np.sqrt(variance * (1 + STEP * np.arange(len(innovations)))[:, None])
    return np.concatenate([kept, kept[-1] * np.exp(np.cumsum(scale * innovations, axis=0))])
