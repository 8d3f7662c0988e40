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
from hivest.transitions import mortality
from hivest.transitions.ages import SEX_LABELS, SEX_SUMS, Ages
from hivest.transitions.data import Survey
from hivest.transitions.reconstruction import (
    COLUMNS,
    EVENTS,
    STATES,
    TRANSITIONS,
    YEARS,
    contributions,
)
from hivest.transitions.settings import RatesSettings
from hivest.types import Array

# After a contribution's columns: HIV-negative men known to be circumcised or not, and everyone.
CIRCUMCISED, UNCIRCUMCISED, PEOPLE = range(COLUMNS, COLUMNS + 3)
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

    def covariance(self) -> Array:
        deviations = np.nan_to_num(self.spread.deviations(self.rows.reshape(len(self.rows), -1)))
        return np.asarray(deviations.T @ deviations)


def area_totals(survey: Survey, ages: Ages, decline: float) -> dict[str, Totals]:
    people = survey.histories
    men = ~people.positive & (survey.sex == 0)
    further = [men & (survey.circumcised == 1), men & (survey.circumcised == 0), np.ones(len(men))]
    values = np.column_stack([contributions(people, decline), *further])
    kind = np.select(
        [~people.positive, people.early | people.late, people.untreated, people.art_start >= 0],
        [_NEGATIVE, _COUNTED, _UNCOUNTED, _DATED],
        _UNDATED,
    )
    # Each kind of person is totalled apart, in only those columns that it has.
    kinds, columns = np.nonzero([values[kind == each].any(axis=0) for each in _KINDS])
    packed = np.zeros((len(survey.used), len(kinds)))
    packed[survey.used] = values[:, columns] * (kind[:, None] == kinds)
    shape = (2, len(TWO_SEXES), len(ages.groups))  # in the area or outside it, sex, age group
    count = int(np.prod(shape))

    def unpacked(rows: Array) -> Array:
        full = np.zeros((len(rows), len(_KINDS), values.shape[1], count), rows.dtype)
        full[:, kinds, columns] = rows
        return _completed(full.reshape(*full.shape[:3], *shape))

    found = {}
    for area, members in survey.areas.items():
        cells = np.full(len(packed), -1)
        own = np.ravel_multi_index((~members, survey.sex, ages.group_of[survey.age]), shape)
        cells[survey.used] = own
        rows, spread = survey.people.design.totals(packed, cells, count)
        plain = np.array([[np.bincount(own, each, count) for each in packed[survey.used].T]])
        found[area] = Totals(unpacked(rows), spread, unpacked(plain)[0])
    return found


def _completed(rows: Array) -> Array:
    """From (row, kind, column, in or outside the area, sex, group) to a ``Totals``'s rows.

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
    return np.stack([totals[:, :, 0], totals.sum(axis=2)], axis=1)


def _with_margins(cells: Array, ages: Ages) -> tuple[Array, list[str]]:
    """(..., sex, age group) with both sexes and all ages put first, and the ages' labels."""
    count = len(ages.groups)
    sums = np.vstack([np.ones(count), np.eye(count)][: 1 + (count > 1)])
    return SEX_SUMS @ cells @ sums.T, [ages.whole, *ages.groups][: len(sums)]


def _frame(axes: dict[str, Any], **columns: Array) -> pd.DataFrame:
    keys = pd.DataFrame(product(*axes.values()), columns=list(axes))
    return keys.assign(**{name: values.ravel() for name, values in columns.items()})


def _limits(rate: Array, margin: Array, scale: str) -> tuple[Array, Array]:
    if scale == "wald":
        return np.maximum(rate - margin, 0), rate + margin
    return log_limits(rate, margin)


def transition_rates(
    totals: Totals, ages: Ages, critical: float, settings: RatesSettings
) -> pd.DataFrame:
    rows, labels = _with_margins(totals.rows[:, AREA], ages)
    sample, _ = _with_margins(totals.sample[AREA], ages)
    events, years = sample[EVENTS], sample[YEARS][:-1]
    replicated = ratio(rows[:, EVENTS], rows[:, YEARS][:, :-1], np.nan)
    rate = replicated[0].real
    wald_error = ratio(rate, np.sqrt(events), np.nan)  # the sample's count, not the weights'
    error = totals.spread.standard_error(replicated)
    unmeasured = np.isnan(replicated).any(axis=0) | (error <= 1e-6 * rate)
    wald = _limits(rate, Z_95 * wald_error, settings.interval)
    design = np.where(unmeasured, wald, _limits(rate, critical * error, settings.interval))
    none = rate == 0
    exact = np.array([rate, ratio(np.asarray(_NO_EVENTS_LIMIT), years, np.nan)])
    (lower, upper), (wald_lower, wald_upper) = (np.where(none, exact, x) for x in (design, wald))
    return _frame(
        {"transition": TRANSITIONS, "sex": SEX_LABELS, "age_group": labels},
        events=events,
        person_years=years,
        rate=rate,
        se=np.where(unmeasured, wald_error, error),
        lower=lower,
        upper=upper,
        wald_se=wald_error,
        wald_lower=wald_lower,
        wald_upper=wald_upper,
        note=np.select([np.isnan(events), np.isnan(rate), none, unmeasured], NOTES, ""),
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
