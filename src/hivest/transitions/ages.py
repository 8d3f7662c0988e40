"""Age groups and single ages, and tables by sex and age brought onto them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.errors import refusal
from hivest.io.table import Table
from hivest.io.text import DecimalMark
from hivest.labels import TWO_SEXES, AgeRange
from hivest.notices import Notice
from hivest.survey.tables import OLDEST, POPULATION, ages_in, read_by_sex_and_age
from hivest.types import Array

# Rows of a result, and which of the two sexes each adds up.
SEX_LABELS = ("both", *TWO_SEXES)
SEX_SUMS = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Ages:
    groups: tuple[str, ...]
    single: Array
    group_of: Array  # by single age

    @classmethod
    def of(cls, groups: Sequence[str]) -> "Ages":
        """From consecutive, closed groups."""
        ranges = [AgeRange.parse(group) for group in groups]
        single = np.arange(ranges[0].start, (ranges[-1].end or OLDEST) + 1)
        starts = [each.start for each in ranges]
        return cls(tuple(groups), single, np.searchsorted(starts, single, side="right") - 1)

    @property
    def whole(self) -> str:
        return str(AgeRange(int(self.single[0]), int(self.single[-1])))

    def within(self, ages: str | AgeRange) -> Array:
        start, end = AgeRange.parse(str(ages))
        return np.asarray(
            (self.single >= start) & (self.single <= (OLDEST if end is None else end))
        )

    def sums(self, labels: Sequence[str]) -> Array:
        """(label, single age): 1 where the label's range has the age."""
        return np.array([self.within(label) for label in labels], float)


def by_single_age(table: Table, rows: pd.DataFrame, values: Array, ages: Ages) -> Array:
    """Each row's counts, (row, count), spread evenly to (count, sex, age). NaN where none is."""
    spread = np.full((values.shape[1], len(TWO_SEXES), len(ages.single)), np.nan)
    keys = rows[["sex", "age_group"]].itertuples()
    for (row, sex, span), counts in zip(keys, values, strict=True):
        inside = np.outer(SEX_SUMS[SEX_LABELS.index(sex)] > 0, ages.within(span))
        if np.isfinite(spread[0][inside]).any():
            raise refusal(
                "transitions.overlapping_row",
                "{place}: {sex} {ages} overlaps an earlier row; leave out totals",
                place=table.place(row),
                sex=sex,
                ages=span,
            )
        spread[:, inside] = counts[:, None] / len(ages_in(span)) / (2 if sex == "both" else 1)
    return spread


def read_population(
    path: Path, ages: Ages, decimal: DecimalMark | None
) -> tuple[Array, list[Notice]]:
    """People by (sex, age). A number stands for the year of age that it is in."""
    table = read_by_sex_and_age(path, POPULATION, decimal)
    if not table.present & {"sex", *TWO_SEXES}:
        raise refusal(
            "transitions.population_columns",
            "{path}: needs the columns sex and population, or male and female",
            path=path,
        )
    if table.frame["year"].nunique() > 1:
        raise refusal(
            "transitions.several_years",
            "{path}: has several years; keep only the survey's",
            path=path,
        )
    spans = [a if isinstance(a, AgeRange) else AgeRange(int(a), int(a)) for a in table.frame["age"]]
    rows = table.frame.assign(age_group=spans)
    (people,) = by_single_age(table, rows, rows[["value"]].to_numpy(float), ages)
    for sex, age in np.argwhere(np.isnan(people))[:1]:
        raise refusal(
            "transitions.population_gap",
            "{path}: no row for {sex} {age}; it must cover {ages}",
            path=path,
            sex=TWO_SEXES[sex],
            age=ages.single[age],
            ages=ages.whole,
        )
    return people, list(table.warnings)
