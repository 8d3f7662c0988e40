"""Tables by age from outside the survey: population and excess mortality."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.errors import listed, refusal
from hivest.io.table import Column, Table
from hivest.io.text import DecimalMark
from hivest.labels import TOTAL_AREA, TWO_SEXES, AgeRange, fold
from hivest.notices import Notice
from hivest.survey.tables import POPULATION, ages_in, read_by_sex_and_age
from hivest.types import Array


@dataclass(frozen=True, eq=False)
class AgeTable:
    """Columns ``age``, ``sex``, ``year`` (NaN if the table has none) and ``value``."""

    path: Path
    frame: pd.DataFrame
    warnings: tuple[Notice, ...]

    @cached_property
    def sexes(self) -> set[str]:
        return set(self.frame["sex"])

    @cached_property
    def areas(self) -> set[str]:
        """Folded. Empty unless it is a population with the further column ``area``."""
        return set(map(fold, self.frame["area"].dropna())) if "area" in self.frame else set()

    @cached_property
    def has_every_age(self) -> bool:
        """If not, a row may stand for one age or for several, and the total is unknown."""
        return bool(np.allclose(np.diff(np.unique(self.frame["age"])), 1))

    def of_area(self, area: str) -> "AgeTable":
        """The total, unless it has rows of its own, is the sum of the areas."""
        if not self.areas or (area == "missing" and area not in self.areas):
            return self.of_area(TOTAL_AREA) if self.areas else self
        if fold(area) in self.areas:
            return replace(self, frame=self.frame[self.frame["area"].map(fold) == fold(area)])
        groups = self.frame.groupby(["age", "sex", "year"], dropna=False)["value"]
        if area != TOTAL_AREA or (groups.size() < len(self.areas)).any():
            raise refusal(
                "recency.table_lacks_area",
                "{path}: lacks rows for the area '{area}'; give the same ages, sexes and years for "
                "each area of the survey. It has {areas}",
                path=self.path,
                area=area,
                areas=listed(self.frame["area"].unique().tolist()),
            )
        return replace(self, frame=groups.sum().reset_index())

    def people(self, ages: Array, sex: str, time: float | None, offset: float) -> Array:
        """As ``at``, with the sexes added up where the table has no rows for both."""
        sexes = TWO_SEXES if sex == "both" and "both" not in self.sexes else [sex]
        return np.asarray(sum(self.at(ages, own, time, offset) for own in sexes))

    def at(self, ages: Array, sex: str, time: float | None, offset: float) -> Array:
        """Linear between the table's ages, whose whole numbers stand for age + ``offset``."""
        rows = self.frame[self.frame["sex"] == (sex if sex in self.sexes else "both")]
        if rows.empty:
            raise refusal(
                "recency.table_lacks_sex",
                "{path}: has no rows for the sex '{sex}'",
                path=self.path,
                sex=sex,
            )
        years = np.sort(rows["year"].dropna().unique())
        if len(years) < 2:
            return self._along_age(rows, ages, offset)
        if time is None or not years[0] <= time < years[-1] + 1:
            raise refusal(
                "recency.table_lacks_year",
                "{path}: covers {first:g} to {last:g}; give a --year among them",
                path=self.path,
                first=years[0],
                last=years[-1],
            )
        shares = [np.interp(time, years, years == year) for year in years]
        parts = [
            share * self._along_age(rows[rows["year"] == year], ages, offset)
            for year, share in zip(years, shares, strict=True)
            if share
        ]
        return np.asarray(np.sum(parts, axis=0))

    def _along_age(self, rows: pd.DataFrame, ages: Array, offset: float) -> Array:
        known, values = rows.sort_values("age")[["age", "value"]].to_numpy(float).T
        if ages.min() < np.floor(known[0]) or ages.max() >= np.floor(known[-1]) + 1:
            raise refusal(
                "recency.table_lacks_ages",
                "{path}: covers ages {first:g} to {last:g}, but {youngest:g} to {oldest:g} are "
                "needed; extend it or narrow --ages",
                path=self.path,
                first=known[0],
                last=known[-1],
                youngest=ages.min(),
                oldest=ages.max(),
            )
        return np.asarray(np.interp(ages, known + (0 if np.any(known % 1) else offset), values))


def read_age_table(
    path: Path, name: str, aliases: Sequence[str], high: float, decimal: DecimalMark | None
) -> AgeTable:
    """Of a rate, which is the same at every age of a range."""
    column = Column(name, "ratio", aliases=tuple(aliases), low=0, high=high)
    return _by_single_age(read_by_sex_and_age(path, column, decimal), divided=False)


def read_population(path: Path | None, decimal: DecimalMark | None) -> AgeTable | None:
    """The people in a range are spread evenly over its ages."""
    if path is None:
        return None
    table = read_by_sex_and_age(path, POPULATION, decimal, by_area=True)
    return _by_single_age(table, divided=True)


def warnings_of(*tables: AgeTable | float | None) -> list[Notice]:
    return [text for table in tables if isinstance(table, AgeTable) for text in table.warnings]


def _by_single_age(table: Table, *, divided: bool) -> AgeTable:
    ages = [
        list(ages_in(age)) if isinstance(age, AgeRange) else [age] for age in table.frame["age"]
    ]
    values = table.frame["value"] / ([len(own) for own in ages] if divided else 1)
    frame = table.frame.assign(age=ages, value=values).explode("age").astype({"age": float})
    if (again := frame.drop(columns="value").duplicated()).any():
        raise refusal(
            "recency.overlapping_row",
            "{place}: overlaps an earlier row; leave out totals",
            place=table.place(again.idxmax()),
        )
    return AgeTable(table.path, frame.reset_index(drop=True), table.warnings)
