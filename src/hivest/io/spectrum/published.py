"""EPP's own estimates for ages 15-49, as one table to set beside a new fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hivest.errors import refusal
from hivest.io.spectrum.epp_results import SptSection, Spu
from hivest.io.spectrum.model import Region
from hivest.io.table import Column
from hivest.labels import TOTAL_AREA
from hivest.types import Array

_STATISTICS = ("mean", "sd", "lower", "median", "upper")
PUBLISHED_COLUMNS = (
    Column("area"),
    Column("indicator"),
    Column("year", "integer"),
    Column("point", "number"),  # the published curve
    *(Column(name, "number", required=False) for name in _STATISTICS),  # of the national draws
    Column("uncalibrated", "number", required=False),  # the median before any shift to a survey
    Column("population", "number", required=False),
)


def published_table(
    sections: Sequence[SptSection],
    spu: Spu | None,
    regions: Sequence[Region],
    medians: Mapping[str, Mapping[str, Array]],
    years: Array,
    place: str,
) -> pd.DataFrame:
    """Proportions and rates by area, indicator and year."""
    national, regional = sections[0], sections[2:]
    if not any(line.replace(" ", "") == "AGERANGE15-49" for line in national.header):
        raise refusal(
            "epp_results.other_ages",
            "{place}: EPP's curves are not for ages 15-49, so they are not shown",
            place=place,
        )
    shapes = {section.curve.shape for section in regional}
    if len(regional) != len(regions) or shapes != {(len(national.curve), 4)}:
        raise refusal(
            "epp_results.other_regions",
            "{place}: EPP's curves do not match the regions, so they are not shown",
            place=place,
        )
    own_years = national.curve[:, 0].astype(int)
    curves = {TOTAL_AREA: national.curve}
    curves |= {region.name: part.curve for region, part in zip(regions, regional, strict=True)}
    everyone = np.sum([section.curve[:, 3] for section in regional], axis=0)
    frames = []
    for area, curve in curves.items():
        for column, indicator in enumerate(("prevalence", "incidence"), start=1):
            frame = {"area": area, "indicator": indicator, "year": own_years}
            frame["point"] = curve[:, column] / 100
            frame["population"] = everyone if area == TOTAL_AREA else curve[:, 3]
            if area in medians:
                frame["uncalibrated"] = np.interp(own_years, years, medians[area][indicator])
            if area == TOTAL_AREA and spu and np.array_equal(spu.curve[:, 0], own_years):
                draws = np.repeat(spu.draws[:, :, column], spu.counts.astype(int), axis=0) / 100
                quantiles = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
                summaries = (draws.mean(axis=0), draws.std(axis=0, ddof=1), *quantiles)
                frame |= dict(zip(_STATISTICS, summaries, strict=True))
            frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True).reindex(columns=[c.name for c in PUBLISHED_COLUMNS])
