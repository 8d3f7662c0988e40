"""Each district's population aged 15-49, at any time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.district.inputs import tables
from hivest.district.inputs.geography import Geography
from hivest.district.inputs.rates import NationalRates
from hivest.errors import Findings, InputError, listed, refusal
from hivest.io.table.columns import Column
from hivest.labels import AGES_15_49
from hivest.notices import Notice
from hivest.types import Array

_COLUMNS = (
    *(tables.AREA, tables.QUARTER, tables.YEAR, tables.SEX, tables.AGES),
    Column("population", "count", low=0),
)
_KEY = ["area_id", "time", "sex", "age_group"]
_PARTS_TOLERANCE = 0.02
_NATIONAL_TOLERANCE = 0.15
_FASTEST_GROWTH = 0.2  # per year, on the log scale


@dataclass(frozen=True, eq=False)
class Population:
    place: str
    sexes: tuple[str, ...]
    given: tuple[pd.DataFrame, ...]  # for each district: by time; male, female and both

    def at(self, times: Array, rates: NationalRates) -> Array:
        """By time, sex and district: log-linear between dates, and national growth outside."""
        found = np.empty((len(times), len(self.sexes), len(self.given)))
        for position, sex in enumerate(self.sexes):
            known = [own.index.to_numpy(dtype=float) for own in self.given]
            nearest = np.array([np.clip(times, dates[0], dates[-1]) for dates in known])
            growth = rates.population(times, sex) / rates.population(nearest, sex)
            for district, (dates, own) in enumerate(zip(known, self.given, strict=True)):
                between = np.exp(np.interp(times, dates, np.log(own[sex])))
                found[:, position, district] = between * growth[district]
        return found

    def near(self, time: float, sex: str) -> Array:
        """By district, as given around that time; NaN where the table has no such sex."""
        return np.array([np.interp(time, own.index, own[sex]) for own in self.given])


def read_rows(path: Path, reader: tables.Reader) -> pd.DataFrame:
    return reader.read(path, _COLUMNS, _KEY)


def population_of(
    rows: pd.DataFrame, path: Path, geography: Geography, sexes: Sequence[str], findings: Findings
) -> Population:
    if rows.empty:
        raise refusal("district.no_population_rows", "{path}: has no rows", path=path)
    totals = tables.summed_over_ages(rows, ["area_id", "time", "sex"], "population", AGES_15_49)
    values = tables.summed_into_districts(tables.by_sex(totals), geography)
    own = {area: part.droplevel("area_id") for area, part in values.groupby(level="area_id")}
    if absent := [area.id for area in geography.districts if area.id not in own]:
        levels = {geography.everywhere[area].level for area in own}
        coarser = levels and max(levels) < max(area.level for area in geography.districts)
        advice = (
            Notice(
                "district.try_area_level",
                "; to fit the areas with one, use --area-level {level}",
                level=max(levels),
            )
            if coarser
            else ""
        )
        raise refusal(
            "district.no_population",
            "{path}: no population for the districts {absent}{advice}",
            path=path,
            absent=listed(absent),
            advice=advice,
        )
    given = [own[area.id].sort_index() for area in geography.districts]
    problems = []
    for area, part in zip(geography.districts, given, strict=True):
        for sex in sexes:
            dates = [tables.quarter_label(time) for time in part.index[~(part[sex] > 0)]]
            if dates:
                problems.append(
                    Notice(
                        "district.no_adult_population",
                        "{path}: {id} has no population aged 15-49 for the sex '{sex}' in "
                        "{dates}: an age group or a sex is missing, or all are 0",
                        path=path,
                        id=area.id,
                        sex=sex,
                        dates=listed(dates, 3),
                    )
                )
    if problems:
        raise InputError(*problems[:10])
    findings.warnings += [*_jumps(given, geography, path), *_unequal_parts(own, geography, path)]
    return Population(str(path), tuple(sexes), tuple(given))


def _jumps(given: Sequence[pd.DataFrame], geography: Geography, path: Path) -> Iterator[Notice]:
    jumping = [
        area.id
        for area, own in zip(geography.districts, given, strict=True)
        if (np.abs(np.diff(np.log(own["both"]))) > _FASTEST_GROWTH * np.diff(own.index)).any()
    ]
    if jumping:
        yield Notice(
            "district.population_jumps",
            "{path}: changes by over 20% a year in {jumping}",
            path=path,
            jumping=listed(jumping),
        )


def _unequal_parts(
    own: dict[str, pd.DataFrame], geography: Geography, path: Path
) -> Iterator[Notice]:
    unequal = []
    for area, members in zip(geography.areas, geography.members, strict=True):
        if area.id in own:
            parts = sum(own[geography.districts[at].id]["both"] for at in np.flatnonzero(members))
            if ((parts / own[area.id]["both"] - 1).abs() > _PARTS_TOLERANCE).any():
                unequal.append(area.id)
    if unequal:
        yield Notice(
            "district.unequal_population",
            "{path}: the population of {areas} differs by over 2% from the sum of the districts "
            "within, which is what is used",
            path=path,
            areas=listed(unequal),
        )


def compare_with_national(population: Population, rates: NationalRates, year: int) -> list[Notice]:
    """Only the growth of the national series is used, but a gap suggests the wrong file."""
    time = np.array([year + 0.5])
    districts = population.at(time, rates).sum()
    national = sum(rates.population(time, sex).item() for sex in population.sexes)
    if abs(districts / national - 1) <= _NATIONAL_TOLERANCE:
        return []
    return [
        Notice(
            "district.population_unlike_national",
            "{place}: the districts have {districts:,.0f} people aged 15-49 in {year}, but "
            "{rates} has {national:,.0f}; check that both describe the same place",
            place=population.place,
            districts=districts,
            year=year,
            rates=rates.place,
            national=national,
        )
    ]
