"""Rates of infection, immunosuppression and treatment: events over person-years.

People's contributions are summed with their weights by sex and age group. Each rate or proportion
is a function of those totals, and so has a design-based interval.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.labels import TWO_SEXES
from hivest.notices import Notice
from hivest.results.estimates import Z_95
from hivest.results.intervals import log_limits, proportion_limits
from hivest.survey import Spread
from hivest.survey.design import IMAGINARY_STEP
from hivest.transitions import mortality, reconstruction
from hivest.transitions.ages import SEX_LABELS, SEX_SUMS, Ages
from hivest.transitions.data import Survey
from hivest.transitions.likelihood import progression
from hivest.transitions.likelihood.infections import AT_RISK, INFECTED, TESTED, Infections, imputed
from hivest.transitions.reconstruction import COLUMNS, EVENTS, STATES, TRANSITIONS, YEARS
from hivest.transitions.settings import RatesSettings
from hivest.types import Array

# After a contribution's columns: HIV-negative men known to be circumcised or not, and everyone.
CIRCUMCISED, UNCIRCUMCISED, PEOPLE = range(COLUMNS, COLUMNS + 3)
# With fitted infections: positives with a recency result, those recent, and those likely to be.
MARKERS = slice(PEOPLE + 1, PEOPLE + 4)
AREA, WHOLE = 0, 1  # the two parts: an area, and the whole survey

_KINDS = _NEGATIVE, _COUNTED, _UNCOUNTED, _DATED, _UNDATED = range(5)
_TREATED, _STARTS = STATES.stop - 1, EVENTS.stop - 1
DEATH_RATES = ("non_aids_mortality", "aids_mortality")
_NO_EVENTS_LIMIT = -np.log(0.025)  # the Poisson mean at which none has a chance of 2.5%
NOTES = (
    Notice("transitions.no_art_dates", "no ART start dates, so no estimate"),
    Notice("transitions.no_person_years", "no person-years, so no estimate"),
    Notice("transitions.no_events", "no events, so only an upper limit"),
    Notice(
        "transitions.too_few_clusters",
        "too few clusters for a design-based interval, so it is the Wald interval",
    ),
)


@dataclass(frozen=True, eq=False)
class Totals:
    rows: Array  # (row, part, column, sex, age group), as ``hivest.survey.design`` has rows
    spread: Spread
    sample: Array  # (part, column, sex, age group), unweighted
    # Like ``rows``, with a complex step for each error that is not sampling's. None if published.
    assumed: Array | None

    def covariance(self, *, assumed: bool = False) -> Array:
        """From sampling, or else from what is assumed."""
        rows, spread = (np.asarray(self.assumed), Spread()) if assumed else (self.rows, self.spread)
        deviations = np.nan_to_num(spread.deviations(rows.reshape(len(rows), -1)))
        return np.asarray(deviations.T @ deviations)


def area_totals(
    survey: Survey, ages: Ages, settings: RatesSettings, infections: Infections | None = None
) -> dict[str, Totals]:
    """Without ``infections``, those columns are the published estimator's."""
    people, likelihood = survey.histories, settings.estimator == "likelihood"
    rules = progression if likelihood else reconstruction
    men = ~people.positive & (survey.sex == 0)
    further = [men & (survey.circumcised == 1), men & (survey.circumcised == 0), np.ones(len(men))]
    values = np.column_stack([rules.contributions(people, settings.cd4_decline), *further])
    kind = np.select(
        [~people.positive, people.early | people.late, people.untreated, people.art_start >= 0],
        [_NEGATIVE, _COUNTED, _UNCOUNTED, _DATED],
        _UNDATED,
    )
    # Each kind of person is totalled apart, in only those columns that it has.
    kinds, columns = np.nonzero([values[kind == each].any(axis=0) for each in _KINDS])
    packed = values[:, columns] * (kind[:, None] == kinds)
    if infections:
        packed = np.column_stack([packed, infections.columns])

    def unpacked(rows: Array, shape: tuple[int, ...], fitted: Array | None) -> Array:
        full = np.zeros((len(rows), len(_KINDS), values.shape[1], rows.shape[2]), rows.dtype)
        full[:, kinds, columns] = rows[:, : len(kinds)]
        totals = _completed(full.reshape(*full.shape[:3], *shape))
        if fitted is not None:
            totals = np.concatenate([totals, fitted[:, TESTED:]], axis=1)
            totals[:, [EVENTS.start, YEARS.start]] = fitted[:, [INFECTED, AT_RISK]]
        return np.stack([totals[:, :, 0], totals.sum(axis=2)], axis=1)

    found = {}
    for area, members in survey.areas.items():
        cells, shape = survey.cells(ages, members)
        rows, spread = survey.totals(packed, cells, shape)
        plain = np.array([[np.bincount(cells, each, rows.shape[2]) for each in packed.T]])
        sampled = by_priors = counted = None
        if infections:
            sampled, by_priors = infections.completed(rows[:, len(kinds) :], cells, shape)
            counted = imputed(plain[:, len(kinds) :], shape)
        assumed = None
        if likelihood:
            fixed = np.repeat(rows[:1] + 0j, 1 if by_priors is None else len(by_priors), axis=0)
            assumed = _with_allowances(unpacked(fixed, shape, by_priors))
        sample = unpacked(plain, shape, counted)[0]
        found[area] = Totals(unpacked(rows, shape, sampled), spread, sample, assumed)
    return found


def _with_allowances(rows: Array) -> Array:
    further = np.repeat(rows[:1], len(TRANSITIONS), axis=0)
    steps = 1j * IMAGINARY_STEP * np.diag(progression.ALLOWANCES)
    further[:, :, EVENTS] *= 1 + steps[:, None, :, None, None]
    return np.concatenate([rows, further])


def _completed(rows: Array) -> Array:
    """From (row, kind, column, in or outside the area, sex, group) to the sum of the kinds.

    People without a CD4 count or an ART date take the mean of the others of their sex and age
    group, or failing those of all the others. Every row does so anew, so the variance includes it.
    """
    totals = rows.sum(axis=1)
    for donors, takers in ((_COUNTED, _UNCOUNTED), (_DATED, _UNDATED)):
        alike = rows[:, donors].sum(axis=2, keepdims=True)
        anyone = alike.sum(axis=(3, 4), keepdims=True)
        mean = ratio(alike, alike[:, [PEOPLE]], ratio(anyone, anyone[:, [PEOPLE]]))
        mean[:, [_TREATED, PEOPLE]] = 0  # which the takers have already
        totals += mean * rows[:, takers][:, [PEOPLE]]
    if rows[0, _UNDATED].real.any() and not rows[0, _DATED].real.any():
        totals[:, _STARTS] = np.nan
    return np.asarray(totals)


def _with_margins(cells: Array, ages: Ages) -> tuple[Array, list[str]]:
    """(..., sex, age group) with both sexes and all ages put first, and the ages' labels."""
    count = len(ages.groups)
    sums = np.vstack([np.ones(count), np.eye(count)][: 1 + (count > 1)])
    return SEX_SUMS @ cells @ sums.T, [ages.whole, *ages.groups][: len(sums)]


def _frame(axes: dict[str, Any], **columns: Array) -> pd.DataFrame:
    keys = pd.DataFrame(product(*axes.values()), columns=list(axes))
    return keys.assign(**{name: values.ravel() for name, values in columns.items()})


def _limits(rate: Array, error: Array, critical: float, settings: RatesSettings) -> Array:
    if settings.interval == "wald":
        return np.array([np.maximum(rate - critical * error, 0), rate + critical * error])
    # Events of both signs can leave a rate far below its error, whose log limits are then absurd.
    shift = np.maximum(error - rate, 0) if settings.estimator == "likelihood" else 0
    return np.asarray(np.maximum(np.array(log_limits(rate + shift, critical * error)) - shift, 0))


def _replicated_rates(rows: Array, ages: Ages) -> Array:
    rows, _ = _with_margins(rows[:, AREA], ages)
    with np.errstate(invalid="ignore"):  # a complex NaN, without ART dates
        return ratio(rows[:, EVENTS], rows[:, YEARS][:, :-1], np.nan)


def transition_rates(
    totals: Totals, ages: Ages, critical: float, settings: RatesSettings
) -> pd.DataFrame:
    sample, labels = _with_margins(totals.sample[AREA], ages)
    events, years = np.maximum(sample[EVENTS], 0), sample[YEARS][:-1]
    replicated = _replicated_rates(totals.rows, ages)
    rate = np.maximum(replicated[0].real, 0)
    wald_error = ratio(rate, np.sqrt(events), np.nan)  # the sample's count, not the weights'
    error = totals.spread.standard_error(replicated)
    unmeasured = np.isnan(replicated).any(axis=0) | (error <= 1e-6 * rate)
    if totals.assumed is not None:  # the fit's error would hide that a group is in one cluster
        rows, _ = _with_margins(totals.rows[:, AREA], ages)
        negative = ratio(rows[:, STATES.start], rows[:, PEOPLE])
        unmeasured[0] |= totals.spread.standard_error(negative) < 1e-6
    error, none = np.where(unmeasured, wald_error, error), rate == 0
    exact = np.array([rate, ratio(np.asarray(_NO_EVENTS_LIMIT), years, np.nan)])

    def interval(prefix: str, error: Array, critical: float) -> dict[str, Array]:
        usual, wald = (_limits(rate, error, value, settings) for value in (critical, Z_95))
        lower, upper = np.where(none, exact, np.where(unmeasured, wald, usual))
        return {f"{prefix}se": error, f"{prefix}lower": lower, f"{prefix}upper": upper}

    sampling = {}
    if totals.assumed is not None:
        sampling = interval("sampling_", error, critical)
        error = np.hypot(error, Spread().standard_error(_replicated_rates(totals.assumed, ages)))
    return _frame(
        {"transition": TRANSITIONS, "sex": SEX_LABELS, "age_group": labels},
        events=events,
        person_years=years,
        rate=rate,
        **interval("", error, critical),
        **interval("wald_", wald_error, Z_95),
        note=np.select([np.isnan(events), np.isnan(rate), none, unmeasured], NOTES, ""),
        **sampling,
    )


def proportions(totals: Totals, ages: Ages, critical: float) -> pd.DataFrame:
    rows, labels = _with_margins(totals.rows[:, AREA], ages)
    states = rows[:, STATES]
    positive = states[:, 1:].sum(axis=1)
    pairs = ((positive, rows[:, PEOPLE]), (states[:, -1], positive))
    shares = np.stack([ratio(part, whole, np.nan) for part, whole in pairs], axis=1)
    value, error = shares[0].real, totals.spread.standard_error(shares)
    error[np.isnan(shares).any(axis=0) | (error < 1e-9)] = np.nan
    lower, upper = proportion_limits(value, critical * error)
    return _frame(
        {"indicator": ("prevalence", "art_coverage"), "sex": SEX_LABELS, "age_group": labels},
        mean=value,
        sd=error,
        lower=lower,
        upper=upper,
    )


def death_rates(deaths: Array, totals: Totals, ages: Ages, critical: float) -> pd.DataFrame:
    """The Wald error is that of the deaths alone. The other adds that of the share in I2."""
    whole, in_late = totals.rows[:, WHOLE], totals.sample[WHOLE, STATES][2]
    exposed = ratio(whole[:, STATES][:, 2], whole[:, PEOPLE], np.nan)
    with np.errstate(invalid="ignore"):  # a complex NaN, in a group without people
        replicated = np.stack(mortality.split(deaths, exposed), axis=1)
    rate, of_share = replicated[0].real, totals.spread.standard_error(replicated)
    # Where a replicate has nobody in I2, their number gives the error.
    of_share = np.where(np.isnan(of_share), ratio(rate, np.sqrt(in_late)), of_share)
    wald_error = rate / np.sqrt(deaths[0])
    error = np.hypot(wald_error, of_share)
    lower, upper = log_limits(rate, critical * error)
    wald_lower, wald_upper = log_limits(rate, Z_95 * wald_error)
    return _frame(
        {"indicator": DEATH_RATES, "sex": TWO_SEXES, "age_group": ages.groups},
        rate=rate,
        se=error,
        lower=lower,
        upper=upper,
        wald_se=wald_error,
        wald_lower=wald_lower,
        wald_upper=wald_upper,
    )
