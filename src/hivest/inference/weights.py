"""Importance weights, kept as logarithms until they are normalised."""

import numpy as np

from hivest.types import Array


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to one, and the log of their sum before."""
    largest = log_weights.max()
    weights = np.exp(log_weights - largest)
    total = weights.sum()
    return weights / total, float(largest + np.log(total))


def effective_size(weights: Array) -> float:
    """Kish's effective sample size of normalised weights."""
    return float(1 / (weights @ weights))


def resample(random: np.random.Generator, weights: Array, count: int) -> Array:
    """Indices drawn systematically, which adds less noise than independent draws, then shuffled."""
    positions = (random.random() + np.arange(count)) / count
    cumulative = np.cumsum(weights)
    return random.permutation(np.searchsorted(cumulative, positions * cumulative[-1], side="right"))


def pareto_shape(log_weights: Array) -> float:
    """The tail shape k of the weights; above 0.7, estimates from them are unreliable.

    This is the diagnostic of Vehtari et al. 2024 (JMLR 25:72), with the generalised Pareto fit of
    Zhang and Stephens 2009. ArviZ has it too, but importing that takes longer than a whole fit.
    """
    count = int(np.ceil(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights)))))
    if count < 5:
        return np.inf
    largest = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    excess = largest[1:] - largest[0]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if quartile < 1e-300:
        return np.inf if largest[0] < 1e-280 else -np.inf  # a few weights are all; or many are tied
    size = 30 + int(np.sqrt(count))
    grid = 1 / excess[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    best = normalise(count * (np.log(-grid / shapes) - shapes - 1))[0] @ grid
    return float((count * np.log1p(-best * excess).mean() + 5) / (count + 10))  # shrunk to 0.5
