"""Which of a survey's columns holds each variable."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

from hivest.errors import InputError, suggestion
from hivest.labels import fold
from hivest.notices import Notice
from hivest.survey.files import Extract
from hivest.survey.layouts import Layout, Source, Variable
from hivest.survey.settings import SurveySettings

_ALIKE = 0.8  # as are "cluster" and "clustre", or "circumcised" and "circumsized"
_NUMBERED = re.compile(r"\d{3}")  # v861 is no misspelling of v863


def title_in(header: list[str], source: Source) -> str | None:
    """The first of a source's columns that the header has, as the header spells it."""
    # A column "CD4 %" is not the CD4 count.
    by_spelling = {(fold(title), "%" in title): title for title in header}
    return next(filter(None, (by_spelling.get((fold(c), "%" in c)) for c in source.column)), None)


def sources_of(
    variables: Sequence[Variable], layout: Layout, settings: SurveySettings
) -> dict[Variable, Source]:
    by_name: dict[str, Variable] = {}
    for variable in variables:
        first = by_name.setdefault(variable.name, variable)
        if variable.required and not first.required:
            by_name[variable.name] = Variable(first.name, first.kind, True, first.low, first.high)
    known = [*by_name, *layout.sources]
    if unknown := [name for name in settings.columns if name not in known]:
        raise InputError(
            *(
                Notice(
                    "survey.unknown_variable",
                    "columns: there is no variable '{name}'{hint}",
                    name=n,
                    hint=suggestion(n, known),
                )
                for n in unknown
            )
        )
    sources = {}
    for name, variable in by_name.items():
        source = layout.sources.get(name, Source(column=(name,)))
        if own := settings.columns.get(name):  # a new column keeps the layout's codes
            source = own.model_copy(update={"codes": own.codes or source.codes})
        sources[variable] = source
    return sources


def check_columns(
    files: Sequence[Extract], sources: Mapping[Variable, Source], required: set[str]
) -> None:
    header = [title for file in files for title in file.header]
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
        if (variable.required or variable.name in required) and not title_in(header, source)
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
        if variable.name not in layout.keys and not title_in(header, source)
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
