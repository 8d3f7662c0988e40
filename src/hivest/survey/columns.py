"""Which of a survey's columns holds each variable."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from functools import lru_cache

import numpy as np
import pandas as pd

from hivest.errors import InputError, suggestion
from hivest.io.table.values import MISSING_CELLS
from hivest.labels import fold
from hivest.notices import Notice
from hivest.survey.files import Extract
from hivest.survey.layouts import Layout, Located, Source, Variable
from hivest.survey.settings import SurveySettings

_ALIKE = 0.8  # as are "cluster" and "clustre", or "circumcised" and "circumsized"
_NUMBERED = re.compile(r"\d{3}")  # v861 is no misspelling of v863


def titles_in(header: list[str], source: Source) -> list[str]:
    """Those of a source's columns that the header has, as the header spells them."""
    by_spelling = _spellings(tuple(header))
    found = (by_spelling.get((fold(column), "%" in column)) for column in source.column)
    return list(dict.fromkeys(filter(None, found)))


@lru_cache(maxsize=16)  # an interview file has thousands of columns
def _spellings(header: tuple[str, ...]) -> dict[tuple[str, bool], str]:
    """A column "CD4 %" is not the CD4 count."""
    return {(fold(title), "%" in title): title for title in header}


def title_in(header: list[str], source: Source) -> str | None:
    return next(iter(titles_in(header, source)), None)


def sources_of(
    variables: Sequence[Variable], layout: Layout, settings: SurveySettings
) -> dict[Variable, Located]:
    by_name: dict[str, Variable] = {}
    for variable in variables:
        first = by_name.setdefault(variable.name, variable)
        named = (first.kind, variable.kind) == ("design", "label")  # strata as groups
        by_name[variable.name] = replace(
            variable if named else first, required=first.required or variable.required
        )
    known = list(dict.fromkeys([*by_name, *layout.sources]))
    if unknown := [name for name in settings.columns if name not in known]:
        raise InputError(
            *(
                Notice(
                    "survey.not_a_variable",
                    "columns: there is no variable '{name}'{hint}; the variables are {known}",
                    name=n,
                    hint=suggestion(n, known),
                    known=known,
                )
                for n in unknown
            )
        )
    return {variable: _located(variable, layout, settings) for variable in by_name.values()}


def _located(variable: Variable, layout: Layout, settings: SurveySettings) -> Located:
    usual, own = layout.sources.get(variable.name), settings.columns.get(variable.name)
    if usual and not own:
        return Located(**dict(usual), origin="layout")
    group = layout.groups.get(variable.name) if variable.required else None
    own = own or Source(column=(variable.name, *([group] if group else [])))
    twins = [twin for name in own.column for twin in (layout.twins(name) if layout.twins else ())]
    values = dict(own) | {"column": tuple(dict.fromkeys([*own.column, *twins]))}
    if usual and not own.codes:  # a new column keeps the layout's codes
        return Located(**values | {"codes": usual.codes}, origin="inherited")
    return Located(**values)


def sex_by_file(file: Extract, layout: Layout) -> pd.Series | None:
    """From which file a person is in or, where the two were stacked, whose columns they fill."""
    grid = file.grid
    titles = titles_in(grid.header, Source(column=layout.sex_columns))
    if len(titles) < 2:
        sexes = dict(zip(layout.sex_columns, ("female", "male"), strict=False))
        return pd.Series(sexes[fold(titles[0])], grid.numbers, object) if titles else None
    women, men = (
        np.array(["".join(row[at : at + 1]).lower() not in MISSING_CELLS for row in grid.rows])
        for at in map(grid.header.index, titles)
    )
    found = pd.Series(np.where(women, "female", "male"), grid.numbers, object)
    return found.where(women != men, None)


def check_columns(
    files: Sequence[Extract],
    sources: Mapping[Variable, Source],
    layout: Layout,
    settings: SurveySettings,
) -> None:
    header = [title for file in files for title in file.header]
    required = {v.name for v in sources if v.required} | {*layout.required}
    if title_in(header, Source(column=layout.sex_columns)):
        required.discard("sex")
    required |= settings.columns.keys()
    place = ", ".join(str(file.path) for file in files)
    problems = [
        Notice(
            "survey.missing_column",
            "{place}: no column '{column}'{hint}; choose a --layout, add the file that has it, or "
            "name it with --column {variable}=COLUMN",
            place=place,
            column=source.column[0],
            hint=suggestion(source.column[0], header),
            variable=variable.name,
        )
        for variable, source in sources.items()
        if variable.name in required and not title_in(header, source)
    ]
    if problems:
        raise InputError(*problems)


def misspellings(
    files: Sequence[Extract], sources: Mapping[Variable, Source], layout: Layout
) -> dict[str, Notice]:
    """For variables that no file has: a question about an unused column of nearly their name."""
    header = [title for file in files for title in file.header]
    known = {fold(c) for own in (*sources.values(), *layout.sources.values()) for c in own.column}
    absent = {
        fold(column): variable.name
        for variable, source in sources.items()
        if variable.kind != "key" and not title_in(header, source)
        for column in source.column
        if not _NUMBERED.search(column)
    }
    found = {}
    for file in files if absent else ():
        for title in (title for title in file.header if fold(title) not in known):
            likeness, column = max((_likeness(fold(title), column), column) for column in absent)
            if likeness >= _ALIKE:
                found[absent[column]] = Notice(
                    "survey.misspelt_column",
                    "{file}: the column '{title}' is not used; if it is '{column}', rename it or "
                    "give --column {variable}={title}",
                    file=file.path.name,
                    title=title,
                    column=column,
                    variable=absent[column],
                )
    return found


def _likeness(title: str, column: str) -> float:
    """From 0 to 1. Swapped letters, which change a short word much, count as alike."""
    matcher = SequenceMatcher(None, title, column)
    if matcher.real_quick_ratio() < _ALIKE or matcher.quick_ratio() < _ALIKE:
        return 0  # an interview file has thousands of columns
    return max(matcher.ratio(), _ALIKE * (sorted(title) == sorted(column)))
