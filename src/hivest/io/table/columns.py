"""The columns that a table may have, and finding them in a header as people write it."""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, TypeAlias

from hivest.errors import Findings, suggestion
from hivest.io.table.grid import Grid
from hivest.labels import fold

NumberKind: TypeAlias = Literal["number", "count", "integer", "proportion", "ratio", "percent"]

SCALED_KINDS = ("proportion", "ratio")  # the kinds in which 50% is 0.5
_PERCENT_HEADER = re.compile(r"_(percent|pct|pourcent|percentage)$")
_TYPING_SLIP = 0.88  # how alike two titles are if a letter or so differs


@dataclass(frozen=True)
class Column:
    """A column that a table may have.

    ``kind`` is a function of the cell's text that raises ``ValueError`` with the cause, or:
    ``number``; ``integer``; ``count``, of people or cells, which need not be whole but in which
    ``8,154`` is 8154; ``proportion``, from 0 to 1, or in percent where the cell or the header says
    so; ``ratio``, the same but with no upper limit; ``percent``, where a percent sign changes
    nothing.
    """

    name: str
    kind: NumberKind | Callable[[str], Any] = str
    required: bool = True  # the header must have it
    blank: bool = False  # cells of a required column may be empty
    aliases: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    any_case: bool = False  # names that differ only in case or spaces take the first spelling
    verbatim: bool = False  # ``kind`` is given every filled cell as it is, even "NA"
    hinted: bool = True  # a title that is nearly its name is taken for a slip
    spans: bool = False  # a year may be written 2015-16
    codes: frozenset[str] = frozenset()  # if it holds only these, value labels are not wanted


def column_finder(columns: Sequence[Column]) -> Callable[[str], Column | None]:
    """A function from a title to the column that it names, if any."""
    by_spelling = {_spelling(name): c for c in columns for name in (*c.aliases, c.name)}
    scalable = {name: c for name, c in by_spelling.items() if c.kind in (*SCALED_KINDS, "percent")}

    def declared(title: str) -> Column | None:
        spelling = _spelling(title)
        return by_spelling.get(spelling) or scalable.get(_PERCENT_HEADER.sub("", spelling))

    return declared


def says_percent(title: str, column: Column) -> bool:
    """Whether the title adds "percent" to one of the column's names."""
    named_so = _spelling(title) in map(_spelling, (column.name, *column.aliases))
    return bool(_PERCENT_HEADER.search(_spelling(title))) and not named_so


@lru_cache(maxsize=4096)  # the search for a header meets each cell of the first rows twice
def _spelling(title: str) -> str:
    words = fold(title.replace("%", " percent ").replace("+", " plus "))
    return re.sub(r"^x(?=\d+$)", "", words)  # R puts an X before a year


def match_header(
    path: Path,
    grid: Grid,
    found: list[Column | None],
    columns: Sequence[Column],
    other_columns: str,
    findings: Findings,
) -> dict[Column, int]:
    """The position of each column that is there. ``found`` has the column under each title."""
    positions: dict[Column, int] = {}
    unknown = []
    for position, (title, column) in enumerate(zip(grid.header, found, strict=True)):
        if column in positions:
            first = grid.header[positions[column]]
            findings.refuse(
                "table.same_column",
                "{path}: the columns '{first}' and '{title}' are the same one",
                path=path,
                first=first,
                title=title,
            )
        elif column:
            positions[column] = position
        elif title:
            unknown.append(title)
        # The first is where R and pandas number the rows.
        elif position and other_columns != "ignore" and _has_cells(grid, position):
            findings.warn(
                "table.untitled_column",
                "{file}: column {number} has no title, and is not used",
                file=path.name,
                number=position + 1,
            )
    absent = [column for column in columns if column not in positions]
    missing = [column.name for column in absent if column.required]
    if missing:
        named = ", ".join(f"'{name}'{suggestion(name, unknown)}" for name in missing[:20])
        titles = ", ".join(grid.header[:12])[:200]
        findings.refuse(
            "table.missing_column",
            "{path}: no column {named}. The header read is: {titles}",
            path=path,
            named=named,
            titles=titles,
        )
    names = [column.name for column in absent if column.hinted]
    for title in unknown if names or other_columns != "ignore" else ():
        word = _PERCENT_HEADER.sub("", _spelling(title))
        if other_columns == "ignore" and not difflib.get_close_matches(
            word, names, 1, _TYPING_SLIP
        ):
            continue
        hint = suggestion(title, names) or suggestion(word, names)
        # A misspelt optional column would silently change the result, so it is no mere warning.
        if hint or other_columns == "refuse":
            findings.refuse(
                "table.unknown_column",
                "{path}: unknown column '{title}'{hint}; rename or remove it",
                path=path,
                title=title,
                hint=hint,
            )
        else:
            findings.warn(
                "table.column_not_used",
                "{file}: the column '{title}' is not used",
                file=path.name,
                title=title,
            )
    return positions


def _has_cells(grid: Grid, position: int) -> bool:
    return any(row[position] for row in grid.rows if position < len(row))
