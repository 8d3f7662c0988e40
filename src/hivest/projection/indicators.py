"""From a projection's counts to the indicators that are reported, draw by draw."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.errors import InputError, refusal
from hivest.labels import AGES_15_PLUS, SEXES, TOTAL_AREA, AgeRange
from hivest.notices import as_notice
from hivest.projection import engine
from hivest.projection.axes import AGES, FIRST_AGE
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.ranking import ranked
from hivest.results.estimates import change_rows, estimates_table, summarise
from hivest.types import Array

Ages: TypeAlias = str | int | AgeRange

OLDEST_AGE = FIRST_AGE + AGES - 1
SINGLE_AGES = (
    *(AgeRange(age, age) for age in range(FIRST_AGE, OLDEST_AGE)),
    AgeRange(OLDEST_AGE, None),
)

# The counts that each indicator is made from.
MEASURES_OF = {
    "prevalence": ("negative", "positive"),
    "incidence": ("negative", "infections"),
    "plhiv": ("positive",),
    "new_infections": ("infections",),
    "aids_deaths": ("aids_deaths",),
    "on_art": ("treated",),
    "art_coverage": ("untreated", "treated"),
    "pregnant_prevalence": ("pregnant", "pregnant_positive"),
}
REPORTED = tuple(name for name in MEASURES_OF if name != "pregnant_prevalence")


def measures_for(indicators: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for indicator in indicators for name in MEASURES_OF[indicator]))


def indicator_from(counts: Mapping[str, Array], indicator: str, calendar_year: bool) -> Array:
    """An indicator from counts whose first axis is consecutive years."""
    if indicator == "prevalence":
        return ratio(counts["positive"], counts["negative"] + counts["positive"])
    if indicator == "art_coverage":
        return ratio(counts["treated"], counts["untreated"] + counts["treated"])
    if indicator == "pregnant_prevalence":
        return ratio(counts["pregnant_positive"], counts["pregnant"])
    if indicator == "incidence":
        negative = counts["negative"]
        at_risk = (negative[:-1] + negative[1:]) / 2 if calendar_year else negative[:-1]
        return ratio(counts["infections"], np.concatenate([negative[:1], at_risk]))
    return counts[MEASURES_OF[indicator][0]]


def estimate_rows(
    counts: Mapping[str, Array],
    years: Array,
    age_ranges: Sequence[AgeRange],
    calendar_year: bool,
    change: bool = False,
    **keys: Any,
) -> Iterator[pd.DataFrame]:
    """Every reported indicator, from counts shaped (year, age range, sex, draw).

    With ``change``, also the change in new infections at 15+; ``split_change`` takes it out again.
    """
    for position, ages in enumerate(age_ranges):
        if change and ages == AGES_15_PLUS:
            infections = counts["infections"][:, position].sum(axis=1)
            yield change_rows(infections, years, age_group=str(ages), **keys)
        for indicator in REPORTED:
            by_sex = {
                name: _with_both(counts[name][:, position]) for name in MEASURES_OF[indicator]
            }
            draws = indicator_from(by_sex, indicator, calendar_year)
            axes: dict[str, Any] = {"year": years, "sex": SEXES}
            yield summarise(draws, axes, ranked, age_group=str(ages), indicator=indicator, **keys)


def _with_both(by_sex: Array) -> Array:
    return np.concatenate([by_sex, by_sex[:, :1] + by_sex[:, 1:]], axis=1)


def given_incidence_estimates(
    inputs: ProjectionInputs,
    per_step: bool,
    adjusted: bool,
    age_ranges: Sequence[AgeRange],
    threads: int | None = None,
) -> pd.DataFrame:
    """Estimates from the incidence that the inputs hold, with or without Spectrum's adjustment."""
    rate = inputs.direct_incidence * (inputs.incidence_adjustment if adjusted else 1)
    incidence = engine.DirectIncidence(rate[:, None], per_step, inputs.direct_incidence_15plus)
    counts = engine.project(
        inputs, incidence, measures=measures_for(REPORTED), age_ranges=age_ranges, threads=threads
    ).counts
    rows = estimate_rows(counts, inputs.years, age_ranges, inputs.calendar_year, area=TOTAL_AREA)
    return estimates_table(list(rows))


def spectrum_series(counts: Mapping[str, Array]) -> Array:
    """Prevalence, incidence and population as Spectrum takes them, from counts (year, draw).

    It applies incidence to last year's HIV-negative people, in calendar years too.
    """
    shares = [indicator_from(counts, name, False) for name in ("prevalence", "incidence")]
    return np.array([*shares, counts["negative"] + counts["positive"]])


def requested_ages(ages: Ages | Iterable[Ages]) -> list[AgeRange]:
    """Age ranges from ``"20-29"``, ``25``, ``range(15, 50)``, or a list of such."""
    ranges = []
    for item in [ages] if isinstance(ages, str | int | np.integer | AgeRange) else ages:
        try:
            parsed = AgeRange.parse(str(item))
        except ValueError as error:
            raise InputError(as_notice(error)) from None
        if not FIRST_AGE <= parsed.start <= OLDEST_AGE or (parsed.end or 0) >= OLDEST_AGE:
            raise refusal(
                "projection.no_such_ages",
                "ages {ages}: the projection has single ages from {first} to {last}, and then "
                "{oldest}+",
                ages=parsed,
                first=FIRST_AGE,
                last=OLDEST_AGE - 1,
                oldest=OLDEST_AGE,
            )
        ranges.append(parsed)
    if not ranges:
        raise refusal("projection.no_ages", "no ages were given")
    return list(dict.fromkeys(ranges))
