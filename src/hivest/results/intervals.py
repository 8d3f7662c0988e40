"""From standard errors to intervals and draws. A margin is a critical value times an error."""

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from hivest.arrays import ratio
from hivest.types import Array

_MAX_LOG_MARGIN = 100  # which keeps the limits finite


def critical_value(alpha: float = 0.05, degrees_of_freedom: float | None = None) -> float:
    level = 1 - alpha / 2
    return float(stdtrit(degrees_of_freedom, level) if degrees_of_freedom else ndtri(level))


def log_limits(rate: Array, margin: Array) -> tuple[Array, Array]:
    """Symmetric about the log of the rate."""
    factor = np.exp(np.minimum(ratio(margin, rate), _MAX_LOG_MARGIN))
    return rate / factor, rate * factor


def proportion_limits(value: Array, margin: Array) -> tuple[Array, Array]:
    return np.clip(value - margin, 0, 1), np.clip(value + margin, 0, 1)


def clopper_pearson(positive: Array, negative: Array, alpha: float = 0.05) -> tuple[Array, Array]:
    """The exact binomial limits of the share positive. The counts need not be whole."""
    lower = np.where(positive > 0, betaincinv(positive, negative + 1, alpha / 2), 0)
    upper = np.where(negative > 0, betaincinv(positive + 1, negative, 1 - alpha / 2), 1)
    return lower, upper


def symmetric_root(covariance: Array) -> Array:
    """For normal draws. It leaves a quantity with no variance exactly where it is."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)
