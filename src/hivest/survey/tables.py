"""Tables by sex and age that come from outside the survey, such as a census."""

from dataclasses import replace
from pathlib import Path

from hivest.errors import refusal
from hivest.io.table import Column, Table, read_table
from hivest.io.text import DecimalMark
from hivest.labels import AgeRange, parse_sex
from hivest.notices import Notice

OLDEST = 99  # where a table's open age group is taken to end
POPULATION = Column("population", "count", aliases=("n",), low=0)

_SEX_COLUMNS = {"male": ("men",), "female": ("women",)}


def parse_age(text: str) -> float | AgeRange:
    if text.replace(",", ".").replace(".", "", 1).isdecimal():
        if (age := float(text.replace(",", "."))) > 120:
            raise ValueError(Notice("survey.too_old", "{text} is above 120", text=text))
        return age
    return AgeRange.parse(text)


def ages_in(span: AgeRange) -> range:
    return range(span.start, max(OLDEST if span.end is None else span.end, span.start) + 1)


def read_by_sex_and_age(
    path: Path, value: Column, decimal: DecimalMark | None, *, by_area: bool = False
) -> Table:
    """The column ``value``, with ``sex`` if it differs by sex; or columns ``male`` and ``female``.

    The result has ``age`` (a number or a range), ``sex``, ``year`` (NaN if none) and ``value``;
    and ``by_area``, an ``area`` (None if none).
    """
    keys = [
        Column("age", parse_age, aliases=("age_group", "ages")),
        Column("sex", parse_sex, required=False),
        Column("year", "number", required=False),
        *[Column("area", required=False, any_case=True)] * by_area,
    ]
    values = [
        replace(value, name=name, aliases=aliases, required=False)
        for name, aliases in ({value.name: value.aliases} | _SEX_COLUMNS).items()
    ]
    key = [column.name for column in keys]
    table = read_table(path, [*keys, *values], key=key, other_columns="refuse", decimal=decimal)
    wide = [sex for sex in _SEX_COLUMNS if sex in table.present]
    if bool(wide) == (value.name in table.present) or table.frame.empty:
        raise refusal(
            "survey.table_columns",
            "{path}: needs rows with either '{name}' or 'male' and 'female'",
            path=path,
            name=value.name,
        )
    if (gaps := table.frame[sorted(table.present)].isna().any(axis=1)).any():
        raise refusal(
            "survey.empty_cell", "{place}: has an empty cell", place=table.place(gaps.idxmax())
        )
    if wide:
        frame = table.frame.drop(columns="sex")
        frame = frame.melt([n for n in key if n != "sex"], wide, var_name="sex", ignore_index=False)
    else:
        frame = table.frame.rename(columns={value.name: "value"})
        frame["sex"] = [sex or "both" for sex in frame["sex"]]
    return replace(table, frame=frame[[*key, "value"]])
