"""What the tables in Naomi's conventions share: dates, area ids, and sums over ages and sexes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.district.inputs.geography import Geography
from hivest.errors import Findings, InputError, suggestion
from hivest.io.table import read_table
from hivest.io.table.columns import Column
from hivest.io.text import DecimalMark
from hivest.labels import AgeRange, parse_sex
from hivest.notices import Notice, joined

AREA = Column("area_id")
SEX = Column("sex", parse_sex)
AGES = Column("age_group", AgeRange.parse)
YEAR = Column("year", "integer", required=False, low=1900, high=2100)
SURVEY_YEAR = replace(YEAR, spans=True)


def parse_quarter(text: str) -> float:
    """The time at the end of a quarter: 2019.0 for CY2018Q4."""
    match = re.fullmatch(r"(?:CY)?\s*((?:19|20|21)\d\d)[\s_-]*Q([1-4])", text.strip(), re.I)
    if not match:
        raise ValueError(
            Notice(
                "district.not_a_quarter", "'{text}' is not a quarter such as CY2018Q4", text=text
            )
        )
    return int(match[1]) + int(match[2]) / 4


def quarter_label(time: float) -> str:
    year = int(np.ceil(time)) - 1
    return f"CY{year}Q{round(4 * (time - year))}"


QUARTER = Column("calendar_quarter", parse_quarter, required=False)


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads tables whose rows name areas of one map. Without a map, their ids go unchecked."""

    geography: Geography | None
    decimal: DecimalMark | None
    findings: Findings

    def read(
        self, path: Path, columns: Sequence[Column], key: list[str], bare_year: float = 0.5
    ) -> pd.DataFrame:
        """The rows, with their ``place`` and ``time``. A year alone is ``bare_year`` into it."""
        ids = frozenset(self.geography.everywhere if self.geography else ())
        columns = [replace(AREA, codes=ids) if column is AREA else column for column in columns]
        table = read_table(path, columns, other_columns="ignore", decimal=self.decimal)
        self.findings.warnings += table.warnings
        places = [table.place(row) for row in table.frame.index]
        rows = table.frame.assign(place=pd.Series(places, table.frame.index, dtype=object))
        quarter = rows.get(QUARTER.name, pd.Series(np.nan, rows.index)).astype(float)
        rows["time"] = quarter.fillna(rows[YEAR.name] + bare_year)
        problems = [
            Notice(
                "district.no_date",
                "{place}: has no date; give a calendar_quarter such as CY2018Q4, or a year",
                place=place,
            )
            for place in rows["place"][rows["time"].isna()][:3]
        ]
        slack = rows.index.isin(list(table.spanned)).astype(int)
        clashes = rows[(np.ceil(quarter) - 1 - rows[YEAR.name]).abs() > slack]
        problems += [
            Notice(
                "district.year_unlike_quarter",
                "{place}: the year {year:g} is not that of {quarter}",
                place=row.place,
                year=row.year,
                quarter=quarter_label(row.time),
            )
            for row in clashes[:10].itertuples()
        ]
        if problems := problems + self._unknown_areas(rows):
            raise InputError(*problems)
        refuse_repeats(rows, key)
        return rows

    def _unknown_areas(self, rows: pd.DataFrame) -> list[Notice]:
        if self.geography is None:
            return []
        known = self.geography.everywhere
        unknown = rows[~rows["area_id"].isin(list(known))].drop_duplicates("area_id")
        more = (
            Notice(
                "district.more_unknown_areas",
                " (nor are {count} more ids)",
                count=len(unknown) - 10,
            )
            if len(unknown) > 10
            else ""
        )
        problems = [
            Notice(
                "district.unknown_area",
                "{place}: the area_id '{area_id}' is not in {map}{hint}",
                place=row.place,
                area_id=row.area_id,
                map=self.geography.place,
                hint=suggestion(row.area_id, known),
            )
            for row in unknown[:10].itertuples()
        ]
        return [*problems[:-1], joined([problems[-1], more], "")] if problems else []


def refuse_repeats(rows: pd.DataFrame, keys: list[str]) -> None:
    groups = rows.assign(first=rows.index).groupby(keys, sort=False, dropna=False)
    first = groups["first"].transform("first")
    repeats = rows.assign(first=first)[first != rows.index]
    named = ", ".join(keys).replace("time", "date")
    if len(repeats):
        raise InputError(
            *(
                Notice(
                    "district.repeated_row",
                    "{place}: has the same {named} as row {first}",
                    place=row.place,
                    named=named,
                    first=row.first,
                )
                for row in repeats[:10].itertuples()
            )
        )


def tiling(given: Collection[AgeRange], wanted: AgeRange) -> list[AgeRange] | None:
    """Age groups that cover ``wanted`` exactly once, the widest first; None if there are none."""
    starting = [ages for ages in given if ages.start == wanted.start]
    for ages in sorted(starting, key=lambda ages: -np.inf if ages.end is None else -ages.end):
        if ages.end == wanted.end:
            return [ages]
        inside = ages.end is not None and (wanted.end is None or ages.end < wanted.end)
        if inside and (rest := tiling(given, AgeRange((ages.end or 0) + 1, wanted.end))):
            return [ages, *rest]
    return None


def summed_over_ages(rows: pd.DataFrame, keys: list[str], value: str, ages: AgeRange) -> pd.Series:
    """``value`` for these ages by ``keys``; NaN where the age groups do not make them up."""
    codes, groups = pd.factorize(rows["age_group"])
    wide = rows.assign(group=codes).pivot(index=keys, columns="group", values=value)
    totals = np.full(len(wide), np.nan)
    patterns, pattern_of = np.unique(wide.notna().to_numpy(), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        column_of = {groups[code]: code for code in wide.columns[pattern]}
        if parts := tiling(column_of, ages):
            own = pattern_of == number
            totals[own] = wide.loc[own, [column_of[part] for part in parts]].sum(axis=1)
    return pd.Series(totals, wide.index)


def by_sex(values: pd.Series) -> pd.DataFrame:
    """The index level ``sex`` as columns, where male and female fill in a missing ``both``."""
    wide = values.unstack("sex").reindex(columns=["male", "female", "both"])
    return wide.assign(both=wide["both"].fillna(wide["male"] + wide["female"]))


def summed_into_districts(values: pd.DataFrame, geography: Geography) -> pd.DataFrame:
    """Rows by area_id and time. A district with no figure gets the sum of all its finer areas."""
    own = {area: rows.droplevel("area_id") for area, rows in values.groupby(level="area_id")}
    children: dict[str, list[str]] = {}
    modelled = geography.index
    for area in geography.everywhere.values():
        if area.id not in modelled:
            children.setdefault(str(area.parent), []).append(area.id)
    for parent in reversed(list(geography.everywhere)):  # the finest first
        if parent in children and all(child in own for child in children[parent]):
            total = sum(own[child] for child in children[parent])  # NaN where any lacks a date
            own[parent] = own[parent].combine_first(total) if parent in own else total
    kept = {area: own[area] for area in modelled if area in own}
    return pd.concat(kept, names=["area_id"])[values.columns] if kept else values[:0]
