"""The binomial likelihood of counts, maximised for many sets of counts at once."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hivest.notices import Notice
from hivest.types import Array

Link: TypeAlias = Literal["logit", "cloglog"]

_MAX_ITERATIONS = 60
_MAX_HALVINGS = 25
_TOLERANCE = 1e-8  # in the linear predictor, for terms scaled to about 1
_MAX_CONDITION = 1e12
_PREDICTOR_RANGE = {"logit": (-300, 300), "cloglog": (-300, 6)}


class FitError(Exception):
    """The data in a window do not settle the coefficients. The message says why."""


class Fit(NamedTuple):
    coefficients: Array  # (row, term)
    approximated: int  # replicates without a finite fit, which took one scoring step instead


def mean(predictor: Array, link: Link) -> Array:
    """The inverse link; analytic, so that it carries an imaginary step."""
    low, high = _PREDICTOR_RANGE[link]
    predictor = predictor + (np.clip(predictor.real, low, high) - predictor.real)
    return np.asarray(
        1 / (1 + np.exp(-predictor)) if link == "logit" else -np.expm1(-np.exp(predictor))
    )


def _log_probabilities(predictor: Array, link: Link) -> tuple[Array, Array, Array]:
    """ln m, ln(1 - m), and m' / (m (1 - m)), where m is the mean."""
    predictor = np.clip(predictor, *_PREDICTOR_RANGE[link])
    if link == "logit":
        return -np.logaddexp(0, -predictor), -np.logaddexp(0, predictor), np.ones_like(predictor)
    hazard = np.exp(predictor)
    chance = -np.expm1(-hazard)
    return np.log(chance), -hazard, hazard / chance


def _information(terms: Array, weights: Array) -> Array:
    return np.asarray((terms.T * weights[..., None, :]) @ terms)


def maximise(
    terms: Array, successes: Array, trials: Array, link: Link, start: Array | None = None
) -> tuple[Array, Array]:
    """Newton's method with step halving on counts (row, cell), with ``terms`` (cell, term).

    Returns the coefficients, and whether each row converged. Under separation the steps never
    shrink, or the information becomes singular; either counts as failure.
    """
    size = np.maximum(trials.sum(axis=1, keepdims=True), 1e-300)
    successes, failures = successes / size, np.maximum(trials - successes, 0) / size
    coefficients = np.zeros((len(trials), terms.shape[1]))
    if start is None:
        share = np.clip(successes.sum(axis=1), 1e-9, 1 - 1e-9)
        coefficients[:, 0] = np.log(share / (1 - share) if link == "logit" else -np.log1p(-share))
    else:
        coefficients[:] = start
    converged, active = np.zeros(len(trials), bool), np.arange(len(trials))
    for _ in range(_MAX_ITERATIONS):
        yes, no, current = successes[active], failures[active], coefficients[active]
        log_yes, log_no, slope = _log_probabilities(current @ terms.T, link)
        up, down = slope * np.exp(log_no), slope * np.exp(log_yes)
        if link == "logit":
            curvature = (yes + no) * up * down
        else:
            curvature = no * down + yes * up * np.maximum(down + up - 1, 0)
        information = _information(terms, curvature)
        extremes = np.linalg.eigvalsh(information)[:, [0, -1]]
        regular = extremes[:, 0] * _MAX_CONDITION > extremes[:, 1]
        information[~regular] = np.eye(terms.shape[1])
        step = np.linalg.solve(information, ((yes * up - no * down) @ terms)[..., None])[..., 0]
        done = regular & (np.abs(step).max(axis=1) < _TOLERANCE)
        before = np.sum(yes * log_yes + no * log_no, axis=1)
        for _ in range(_MAX_HALVINGS):
            log_yes, log_no, _ = _log_probabilities((current + step) @ terms.T, link)
            worse = np.sum(yes * log_yes + no * log_no, axis=1) < before - 1e-13
            if not worse.any():
                break
            step[worse] /= 2
        coefficients[active] = current + step
        converged[active[done]] = True
        active = active[regular & ~done]
        if not len(active):
            break
    return coefficients, converged


def fit_rows(
    terms: Array, successes: Array, trials: Array, link: Link, binomial: Array, what: str
) -> Fit:
    """Coefficients for the full sample (row 0) and each replicate. ``what`` names the successes.

    Imaginary steps take one step of Fisher scoring, which yields the sandwich variance; in
    ``binomial`` cells it yields the inverse of the expected information.
    """
    filled = trials[0].real > 0
    terms, successes, trials = terms[filled], successes[:, filled], trials[:, filled]
    if not filled.any() or np.linalg.matrix_rank(terms) < terms.shape[1]:
        raise FitError(
            Notice(
                "recency.too_few_ages",
                "too few distinct ages in the window to fit {what}",
                what=what,
            )
        )
    if successes[0].real.sum() in (0, trials[0].real.sum()):
        raise FitError(
            Notice(
                "recency.constant_in_window", "{what} is 0 or 1 throughout the window", what=what
            )
        )
    (full,), (converged,) = maximise(terms, successes[:1].real, trials[:1].real, link)
    if not converged:
        raise FitError(
            Notice(
                "recency.separation",
                "separation: the fit of {what} has no finite solution",
                what=what,
            )
        )
    log_yes, log_no, slope = _log_probabilities(terms @ full, link)
    variance = np.exp(log_yes + log_no)
    information = _information(terms, trials[0].real * variance * slope**2)
    influence = np.linalg.solve(information, terms.T * slope).T
    residuals = successes - trials * np.exp(log_yes)
    if np.iscomplexobj(residuals):
        steps = residuals.imag * np.where(binomial[filled], np.sqrt(variance), 1)
        return Fit(full + 1j * (steps @ influence), 0)
    refitted, settled = maximise(terms, successes, trials, link, full)
    one_step = full + residuals @ influence
    return Fit(np.where(settled[:, None], refitted, one_step), int(np.sum(~settled)))
