"""From parameter draws to estimates by year, sex and age."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.csavr.model import CurveDraws, pooled_counts
from hivest.labels import AGES_15_49, AGES_15_PLUS, SEXES, TOTAL_AREA, AgeRange
from hivest.projection import indicators
from hivest.projection.ranking import ranked
from hivest.results import estimates
from hivest.types import Array

SHARE = "share_of_adult_infections"  # EPP-ASM's shares are of ages 15-49
UNITS = {name: estimates.UNITS[name] for name in indicators.REPORTED} | {
    "new_diagnoses": "persons per year",
    "undiagnosed": "persons",
    "proportion_diagnosed": "proportion",
    "time_to_diagnosis": "years",
    "cd4_at_diagnosis": "cells/µl",
    SHARE: "proportion",
}

_DIAGNOSIS_MEASURES = ("diagnoses", "undiagnosed", "diagnosis_years", "diagnosis_cd4")
# Age ranges x draws in one projection: about 170 MB of counts.
_CELLS_AT_ONCE = 18_000


def estimates_of(
    pool: Sequence[CurveDraws],
    age_ranges: Sequence[AgeRange],
    threads: int | None = None,
    change: bool = False,
    shares: bool = False,
) -> pd.DataFrame:
    """Every indicator, over the draws of all the curves together.

    With ``shares``, also each group's share of the new infections at 15+, which must be a range.
    """
    model, draws = pool[0].model, sum(own.values.shape[1] for own in pool)
    measures = indicators.measures_for(indicators.REPORTED)
    measures += _DIAGNOSIS_MEASURES if model.diagnosis_names else ()
    years, at_once = model.inputs.years, max(_CELLS_AT_ONCE // draws, 1)
    parts: list[pd.DataFrame] = []
    infections: dict[AgeRange, Array] = {}
    for start in range(0, len(age_ranges), at_once):
        own = age_ranges[start : start + at_once]
        counts = pooled_counts(pool, measures, own, threads)
        calendar_year = model.inputs.calendar_year
        parts += indicators.estimate_rows(
            counts, years, own, calendar_year, change, area=TOTAL_AREA
        )
        if model.diagnosis_names:
            parts += _diagnosis_rows(counts, years, own)
        if shares:
            infections |= dict(zip(own, np.moveaxis(counts["infections"], 1, 0), strict=True))
    if shares:
        parts += _share_rows(infections, years, model.fits_pattern)
    return estimates.estimates_table(parts)


def _share_rows(
    infections: Mapping[AgeRange, Array], years: Array, is_fitted: bool
) -> Iterator[pd.DataFrame]:
    """An assumed share gets no interval: its draws differ only in who is still uninfected."""
    everyone = infections[AGES_15_PLUS].sum(axis=1, keepdims=True)
    shown = np.median(everyone, axis=(1, 2)) >= 1
    for ages in sorted(infections, key=lambda ages: (ages == AGES_15_PLUS, ages == AGES_15_49)):
        own = infections[ages]
        draws = ratio(np.concatenate([own, own.sum(axis=1, keepdims=True)], axis=1), everyone)
        keys = {"area": TOTAL_AREA, "age_group": str(ages), "indicator": SHARE}
        rows = estimates.summarise(draws[shown], {"year": years[shown], "sex": SEXES}, **keys)
        yield rows if is_fitted else rows.assign(sd=np.nan, lower=np.nan, upper=np.nan)


def _diagnosis_rows(
    counts: Mapping[str, Array], years: Array, age_ranges: Sequence[AgeRange]
) -> Iterator[pd.DataFrame]:
    for position, ages in enumerate(age_ranges):
        diagnoses, undiagnosed, waited, cd4, positive = (
            np.concatenate([part, part.sum(axis=1, keepdims=True)], axis=1)
            for part in (counts[name][:, position] for name in (*_DIAGNOSIS_MEASURES, "positive"))
        )
        anyone = np.median(positive[:, -1], axis=-1) >= 1
        any_diagnosed = np.median(diagnoses[:, -1], axis=-1) >= 1
        # A share or a mean is left out in the years when it would be of nobody.
        for indicator, draws, shown in (
            ("new_diagnoses", diagnoses, slice(None)),
            ("undiagnosed", undiagnosed, slice(None)),
            ("proportion_diagnosed", ratio(positive - undiagnosed, positive).clip(0, 1), anyone),
            ("time_to_diagnosis", ratio(waited, diagnoses), any_diagnosed),
            ("cd4_at_diagnosis", ratio(cd4, diagnoses), any_diagnosed),
        ):
            if len(years[shown]):
                keys = {"area": TOTAL_AREA, "age_group": str(ages), "indicator": indicator}
                axes: dict[str, Sequence[str] | Array] = {"year": years[shown], "sex": SEXES}
                yield estimates.summarise(draws[shown], axes, ranked, **keys)
