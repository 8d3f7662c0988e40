"""The ages to fit at, their weights, and the rows of results for each age group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from math import nan

import numpy as np

from hivest.errors import refusal
from hivest.labels import AgeRange
from hivest.notices import Notice
from hivest.recency.by_age.curves import (
    APPROXIMATED,
    GREBE_AGES,
    Curves,
    Rates,
    Smoother,
    age_shares,
)
from hivest.recency.infections import Census
from hivest.recency.inputs.age_tables import AgeTable
from hivest.recency.inputs.groups import Cells, Keys
from hivest.recency.run import Row, interval
from hivest.recency.settings import AgeSettings
from hivest.types import Array

_USUAL_RANGES = ((15, 49), (15, 24), (25, 34), (35, 49))
_GREBE_RANGES = ((15, 29), (15, 19), (20, 24), (25, 29), (30, 34))
_GREBE_STEPS = np.arange(4) / 4


@dataclass(frozen=True, eq=False)
class AgePlan:
    """The exact ages to fit at, and which of them make up each age group of the output."""

    labels: list[AgeRange]
    ages: Array
    members: Array  # (label, age)

    @classmethod
    def of(cls, surveys: Sequence[Cells], settings: AgeSettings) -> "AgePlan":
        grebe, offset = settings.variant == "grebe-2018", surveys[0].label_offset
        first = max(int(cells.age.min()) for cells in surveys)
        last = min(int(cells.age.max()) for cells in surveys)
        if grebe:
            first, last = max(first, GREBE_AGES[0]), min(last, GREBE_AGES[1] - 1)
        usual = [
            (max(a, first), min(b, last)) for a, b in (_GREBE_RANGES if grebe else _USUAL_RANGES)
        ]
        asked = [AgeRange.parse(text) for text in settings.ages]
        spans = [(a, last if b is None else b) for a, b in asked]
        for label, (start, end) in zip(asked, spans, strict=True):
            if not first <= start <= end <= last:
                raise refusal(
                    "recency.ages_out_of_range",
                    "ages {label}: only {first} to {last} can be estimated",
                    label=label,
                    first=first,
                    last=last,
                )
        spans = spans or [(a, b) for a, b in usual if a <= b] or [(first, last)]
        for cells in surveys:  # one sex may have been surveyed at fewer ages
            narrowed = (cells.surveyed.narrowed(AgeRange(*span)) or span for span in spans)
            spans = [(start, last if end is None else end) for start, end in narrowed]
        singles = sorted({age for start, end in spans for age in range(start, end + 1)})
        if not singles:
            raise refusal(
                "recency.no_common_ages", "the surveys and the fit have no ages in common"
            )
        points = {}
        for start, end in [*spans, *zip(singles, singles, strict=True)]:
            steps = _GREBE_STEPS if grebe and end > start else np.array([offset])
            points[AgeRange(start, end)] = (np.arange(start, end + 1)[:, None] + steps).ravel()
        ages = np.unique(np.concatenate(list(points.values())))
        return cls(list(points), ages, np.array([np.isin(ages, own) for own in points.values()]))

    def notes(self, curves: Sequence[Curves]) -> Iterator[tuple[bool, list[Notice]]]:
        """For each label, whether it has an estimate, and what to say of it."""
        for label, inside in zip(self.labels, self.members, strict=True):
            failures = [f for own in curves for f in compress(own.failures, inside) if f]
            if not failures:
                yield True, [APPROXIMATED] * any(own.approximated[inside].any() for own in curves)
                continue
            wider = Notice("recency.includes_unfitted_age", "includes an age with no fit")
            note = Notice(
                "recency.no_estimate",
                "no estimate: {cause} (try --order-recent 1 or a wider --distance)",
                cause=failures[0] if label.start == label.end else wider,
            )
            yield False, [note]


def smoother_of(settings: AgeSettings, order_recent: int = 2) -> Smoother:
    return Smoother(
        settings.order_prevalence,
        settings.order_recent or order_recent,
        settings.distance,
        settings.distance_recent or settings.distance,
        settings.variant == "grebe-2018",
    )


def population_of(
    table: AgeTable | None, cells: Cells, plan: AgePlan, keys: Keys, time: float | None
) -> Array:
    """By age from the table; else the survey's own weighted numbers, in each replicate."""
    if table is None:
        same_year = np.floor(cells.age)[:, None] == np.floor(plan.ages)
        return np.asarray(cells.counts[:, 0] @ same_year)
    labels = dict(keys)
    return table.of_area(labels["area"]).people(plan.ages, labels["sex"], time, cells.label_offset)


def counted_rows(
    rates: Rates,
    curves: Curves,
    sizes: Array,
    plan: AgePlan,
    critical: float,
    base: Row,
    *,
    weighting: str,
    census: Census,
    keys: Keys,
) -> Iterator[Row]:
    """``rates`` are by age. However they are averaged, infections are among the susceptible."""
    rows = {}
    for name in {weighting, "susceptible"}:
        averaged = rates.averaged(age_shares(plan.members, [sizes], [curves], name))
        rows[name] = list(rate_rows(averaged, curves, sizes, plan, critical, base))
    for row, rate in zip(rows[weighting], rows["susceptible"], strict=True):
        yield census.counted(row, keys, rate)


def rate_rows(
    rates: Rates, curves: Curves, sizes: Array, plan: AgePlan, critical: float, base: Row
) -> Iterator[Row]:
    """``rates`` are by label. P is averaged over the population, and R over positives."""
    shares = age_shares(plan.members, [sizes], [curves], "population")
    prevalence = np.einsum("ra,rga->rg", curves.prevalence, shares)
    recent = np.einsum("ra,rga->rg", curves.prevalence * curves.recent, shares) / prevalence
    spread, outside = rates.spread, np.linalg.norm(rates.outside, axis=0)
    sampling = spread.standard_error(rates.rows)
    columns = {
        "incidence": rates.value,
        **interval(rates.value, np.hypot(sampling, outside), critical),
        "se_sampling": sampling,
        "se_calibration": outside,
        "prevalence": prevalence[0].real,
        "prevalence_se": spread.standard_error(prevalence),
        "proportion_recent": recent[0].real,
        "proportion_recent_se": spread.standard_error(recent),
        "covariance_prevalence_recent": np.sum(
            spread.deviations(prevalence) * spread.deviations(recent), axis=0
        ),
    }
    for index, (found, notes) in enumerate(plan.notes([curves])):
        numbers = {name: values[index] if found else nan for name, values in columns.items()}
        if numbers["incidence"] < 0:
            notes.append(Notice("recency.negative", "the estimate is negative"))
        yield base | {"age_group": str(plan.labels[index]), **numbers, "note": notes}
