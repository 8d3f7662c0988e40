"""Each observation beside what the posterior predicts for it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import betainc, logsumexp, ndtr, ndtri

from hivest.epp.data import HELD_OUT, Measurement
from hivest.epp.likelihood import term_name
from hivest.epp.likelihood.surveys import (
    LOWEST_PROBIT,
    NormalTerm,
    binomial_log_mass,
    from_scale,
    observed_counts,
    observed_on_scale,
)
from hivest.epp.priors import normal_log_density
from hivest.epp.sampling import RegionDraws, Task
from hivest.results.estimates import Z_95, statistics
from hivest.results.intervals import clopper_pearson
from hivest.types import Array

_RESULTS = (
    "lower",
    "upper",
    "predicted",
    "predicted_lower",
    "predicted_upper",
    "residual",
    "log_predictive_density",
)
_FEW_CASES = 5  # the usual limit of the normal approximation to a count


def observation_table(
    task: Task, draws: RegionDraws, count: int, threads: int | None = 1
) -> pd.DataFrame:
    """Every observation of the region and, where possible, its prediction from ``count`` draws.

    ``lower`` and ``upper`` are the observation's own 95% interval. ``residual`` is the normal
    score of its place in the predictive distribution. Densities are on the probit or log scale.
    """
    rows = task.region.measurements
    described = ("source", "indicator", "name", "year", "sex", "age_group", "value", "se", "n")
    table = pd.DataFrame([vars(row) for row in rows]).astype({"se": float, "n": float})
    table = table[list(described)].assign(
        age_group=[str(row.age_group) for row in rows],
        used=[not row.reason for row in rows],
        reason=[row.reason for row in rows],
    )
    posterior, random = task.posterior(), task.random("prediction")
    fitted = {row.source for row in task.region.used}
    by_term: dict[str, list[int]] = {}
    for position, row in enumerate(rows):
        # A source first seen in the held-out years has no fitted parameters to predict with.
        if row.reason in ("", HELD_OUT) and row.source in {*fitted, "survey"}:
            by_term.setdefault(term_name(row), []).append(position)
    parameters = posterior.named(draws.points[:count])
    predictable = [rows[position] for positions in by_term.values() for position in positions]
    expected = posterior.model_values(
        parameters, predictable, draws.future[:, :count], threads=threads
    )
    results = np.full((len(rows), len(_RESULTS)), np.nan)
    for name, positions in by_term.items():
        own = [rows[position] for position in positions]
        term = posterior.terms.get(name) or NormalTerm(own)
        mean, extra_variance = term.predict(own, expected, parameters, random)
        results[positions] = compare(own, mean, extra_variance, random)
    return table.assign(**dict(zip(_RESULTS, results.T, strict=True)))


def compare(
    rows: Sequence[Measurement], mean: Array, extra_variance: Array, random: np.random.Generator
) -> Array:
    """The results of each row, given its mean on its scale, (row, draw), and any further error."""
    mean = np.clip(mean, LOWEST_PROBIT, -LOWEST_PROBIT)  # a dead epidemic is at minus infinity
    results = _as_normal(rows, mean, extra_variance, random)
    few = [
        position
        for position, row in enumerate(rows)
        if row.n and row.n * min(row.value, 1 - row.value) < _FEW_CASES
    ]
    if few:
        extra_sd = np.sqrt(np.broadcast_to(extra_variance, mean.shape)[few])
        probit = random.normal(mean[few], extra_sd)
        results[few] = _as_counts([rows[position] for position in few], probit, random)
    return results


def _as_normal(
    rows: Sequence[Measurement], mean: Array, extra_variance: Array, random: np.random.Generator
) -> Array:
    observed, variance = observed_on_scale(rows)
    sd = np.sqrt(variance + extra_variance)
    margin = Z_95 * np.sqrt(variance)
    replicates = _median_and_interval(mean + sd * random.standard_normal(mean.shape))
    on_scale = np.hstack([observed - margin, observed + margin, replicates])
    natural = [
        from_scale(values, row.indicator) for row, values in zip(rows, on_scale, strict=True)
    ]
    scores = _scores(ndtr((observed - mean) / sd), normal_log_density(observed, mean, sd))
    return np.hstack([natural, scores])


def _as_counts(rows: Sequence[Measurement], probit: Array, random: np.random.Generator) -> Array:
    """With Clopper and Pearson's interval, and mid-p residuals."""
    positive, negative = observed_counts(rows)
    size, share = positive + negative, ndtr(probit)
    lower, upper = clopper_pearson(positive, negative)
    whole = np.maximum(size.round(), 1).astype(np.int64)
    replicates = _median_and_interval(random.binomial(whole, share) / whole)
    log_mass = binomial_log_mass(positive, negative, probit)
    at_least = np.where(positive > 0, betainc(positive, negative + 1, share), 1)
    # One more case moves the observed probit by 1 / ((n + 1) x the normal density there).
    log_width = -np.log(size + 1) - normal_log_density(observed_on_scale(rows)[0], 0, 1)
    scores = _scores(1 - at_least + np.exp(log_mass) / 2, log_mass - log_width)
    return np.hstack([lower, upper, replicates, scores])


def _median_and_interval(replicates: Array) -> Array:
    summary = statistics(replicates)
    return np.column_stack([summary[name] for name in ("median", "lower", "upper")])


def _scores(below: Array, log_density: Array) -> Array:
    """The residual and the log predictive density, from each draw's probability and density."""
    residual = ndtri(np.clip(below.mean(axis=1), 1e-15, 1 - 1e-15))
    return np.column_stack([residual, logsumexp(log_density, axis=1) - np.log(below.shape[1])])
