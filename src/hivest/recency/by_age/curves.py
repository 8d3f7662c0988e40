"""Prevalence and recency as smooth functions of age and time, and the estimators built on them.

Local polynomials follow Mhlanga, Grebe and Welte; the synthetic cohort Mahiane et al. (2012); the
combination Grebe et al. (2018). Arrays have the rows of ``Cells`` first and ages last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivest.notices import Notice, as_notice
from hivest.recency.assay import Assay
from hivest.recency.inputs.groups import Cells
from hivest.recency.likelihood import Fit, FitError, Link, fit_rows, mean
from hivest.recency.model import calibration_errors, incidence
from hivest.survey import Spread
from hivest.types import Array

GREBE_AGES = (15, 35)
_PREVALENCE = Notice("recency.prevalence", "prevalence")
_RECENT = Notice("recency.proportion_recent", "the proportion recent")
APPROXIMATED = Notice(
    "recency.replicates_linearised", "some replicates had no finite fit, and were linearised"
)


@dataclass(frozen=True)
class Smoother:
    order_prevalence: int
    order_recent: int
    distance: float
    distance_recent: float
    grebe: bool = False


@dataclass(frozen=True, eq=False)
class Curves:
    """An age with a ``failure`` holds harmless numbers, which must not be shown."""

    prevalence: Array
    recent: Array
    growth: Array  # of logit prevalence along a cohort, per year
    failures: list[str]  # by age; empty where both fits succeeded
    approximated: Array  # by age


def local_fit(
    cells: Cells, age: float, order: int, distance: float, link: Link
) -> tuple[Fit, Array]:
    """The fit, and the powers of age and time in each term. Logit is for P, cloglog for R.

    Coefficients are per year. Time is measured from the time of interest.
    """
    inside = np.abs(cells.age - age) <= distance + 1e-9
    times = len(np.unique(cells.time))
    powers = np.array([(i, j) for j in range(min(order + 1, times)) for i in range(order + 1 - j)])
    offsets = np.column_stack([cells.age - age, cells.time])[inside]
    scales = np.maximum(np.abs(offsets).max(axis=0, initial=0), 1e-3)
    terms = np.prod((offsets / scales)[:, None] ** powers, axis=-1)
    first, what = (0, _PREVALENCE) if link == "logit" else (2, _RECENT)
    trials, successes = cells.counts[:, first, inside], cells.counts[:, first + 1, inside]
    fit = fit_rows(terms, successes, trials, link, cells.binomial[inside], what)
    return Fit(fit.coefficients / np.prod(scales**powers, axis=-1), fit.approximated), powers


def smooth(cells: Cells, ages: Array, smoother: Smoother) -> Curves:
    values = np.full((3, len(cells.counts), len(ages)), 0.5, cells.counts.dtype)
    failures, approximated = [""] * len(ages), np.zeros(len(ages), bool)
    observed = cells.age[cells.counts[0, 0].real > 0]
    low, high = observed.min(initial=np.inf) - 0.5, observed.max(initial=-np.inf) + 0.5
    if smoother.grebe:
        low, high = max(low, GREBE_AGES[0]), min(high, GREBE_AGES[1])
        try:
            values[:], approximated[:] = _grebe(cells, ages)
        except FitError as error:
            failures = [as_notice(error)] * len(ages)
    for index, age in enumerate(ages):
        try:
            if not low <= age <= high:
                raise FitError(
                    Notice("recency.outside_fit", "outside the ages that the fit covers")
                )
            if not smoother.grebe:
                values[:, :, index], approximated[index] = _local(cells, age, smoother)
            if not 1e-12 < values[0, 0, index].real < 1 - 1e-9:
                raise FitError(
                    Notice("recency.extreme_prevalence", "the fitted prevalence is 0 or 1")
                )
        except FitError as error:
            failures[index], values[:, :, index] = as_notice(error), 0.5
    return Curves(values[0], values[1], values[2], failures, approximated)


def _local(cells: Cells, age: float, smoother: Smoother) -> tuple[list[Array], bool]:
    first, powers = local_fit(cells, age, smoother.order_prevalence, smoother.distance, "logit")
    second, _ = local_fit(cells, age, smoother.order_recent, smoother.distance_recent, "cloglog")
    values = [
        mean(first.coefficients[:, 0], "logit"),
        mean(second.coefficients[:, 0], "cloglog"),
        first.coefficients[:, powers.sum(axis=1) == 1].sum(axis=1),
    ]
    return values, bool(first.approximated or second.approximated)


def _grebe(cells: Cells, ages: Array) -> tuple[list[Array], bool]:
    """One window: cubic logit prevalence, and cloglog of being *not* recent, linear in ln age."""
    middle, half = sum(GREBE_AGES) / 2, (GREBE_AGES[1] - GREBE_AGES[0]) / 2
    first, _ = local_fit(cells, middle, 3, half, "logit")
    inside = np.abs(cells.age - middle) <= half
    tested, recent = cells.counts[:, 2, inside], cells.counts[:, 3, inside]
    terms = np.vander(np.log(cells.age[inside] / middle), 2, increasing=True)
    second = fit_rows(terms, tested - recent, tested, "cloglog", cells.binomial[inside], _RECENT)
    cubic = np.vander(ages - middle, 4, increasing=True).T
    logs = np.vander(np.log(np.maximum(ages, 1) / middle), 2, increasing=True).T
    values = [
        mean(first.coefficients @ cubic, "logit"),
        1 - mean(second.coefficients @ logs, "cloglog"),
        (first.coefficients[:, 1:] * [1, 2, 3]) @ cubic[:3],
    ]
    return values, bool(first.approximated or second.approximated)


@dataclass(frozen=True, eq=False)
class Rates:
    """Incidence in each row, and its change with one standard error of each outside input."""

    rows: Array
    outside: Array  # ([MDRI, FRR, excess mortality], ...), the same error at every age
    spread: Spread

    @property
    def value(self) -> Array:
        return np.asarray(self.rows[0].real)

    @property
    def errors(self) -> Array:
        """Independent contributions: products of two estimates' sum to their covariance."""
        return np.concatenate([self.spread.deviations(self.rows), self.outside])

    def averaged(self, shares: Array) -> "Rates":
        """``shares`` is (row, group, age) and sums to 1 over age."""
        rows = np.einsum("ra,rga->rg", self.rows, shares)
        return replace(self, rows=rows, outside=self.outside @ shares[0].real.T)


def recency_rates(curves: Curves, assay: Assay, spread: Spread) -> Rates:
    errors = calibration_errors(curves.prevalence[0].real, curves.recent[0].real, assay)
    outside = np.vstack([errors, np.zeros_like(errors[0])])
    return Rates(incidence(curves.prevalence, curves.recent, assay), outside, spread)


def cohort_rates(
    curves: Curves, excess: Array, excess_rse: float, decline: float, spread: Spread
) -> Rates:
    """(dP/dt + dP/da) / (1 - P) + excess P, where a single survey has dP/dt = -decline P."""
    prevalence = curves.prevalence
    rows = prevalence * (curves.growth + excess - decline / (1 - prevalence))
    outside = np.zeros((3, len(excess)))
    outside[2] = prevalence[0].real * excess * excess_rse
    return Rates(rows, outside, spread)


def combine(cohort: Rates, recency: Rates) -> tuple[Rates, Array]:
    """The mixture with the least variance at each age, and the cohort estimate's weight."""
    gap = recency.errors - cohort.errors
    best = np.sum(recency.errors * gap, axis=0) / np.maximum(np.sum(gap**2, axis=0), 1e-300)
    weight = np.clip(best, 0, 1)
    rows = weight * cohort.rows + (1 - weight) * recency.rows
    outside = weight * cohort.outside + (1 - weight) * recency.outside
    return Rates(rows, outside, cohort.spread), weight


def age_shares(
    members: Array, population: Sequence[Array], curves: Sequence[Curves], weighting: str
) -> Array:
    """Weights (row, group, age) for averages over the ``members`` (group, age) of each group.

    Several surveys get the same weights, the mean of their own, so that a change in age structure
    does not pass for a change in incidence.
    """
    shares = []
    for size, own in zip(population, curves, strict=True):
        weights = np.ones_like(own.prevalence)
        if weighting != "uniform":
            weights = weights * size * (1 - own.prevalence if weighting == "susceptible" else 1)
        inside = weights[:, None] * members
        empty = inside.real.sum(axis=-1, keepdims=True) <= 0  # an age at which nobody was drawn
        inside = np.where(empty, members, inside)
        shares.append(inside / inside.sum(axis=-1, keepdims=True))
    return np.asarray(np.mean(shares, axis=0))
