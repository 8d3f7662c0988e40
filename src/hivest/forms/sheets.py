"""A table of observations that the user can switch off and on, and add to."""

import csv
import hashlib
import io
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import NamedTuple

from pydantic import Field

from hivest.errors import refusal
from hivest.io.settings import Settings
from hivest.io.text import write_text
from hivest.labels import fold
from hivest.locale import CODES, language_of
from hivest.notices import Notice, joined, number

SWITCHED_OFF = Notice("edits.switched_off", "switched off")
SWITCHED_ON = Notice("edits.switched_on", "switched on")
ADDED = Notice("edits.added", "added")
_LEAST_SHARE = 1 / 20  # of the usual value; a proportion typed as a percentage is 1 / 100


class Edit(Settings):
    """What the user did to one sheet."""

    switched: dict[str, bool] = Field({})  # by a row's id
    header: list[str] = Field([])
    rows: list[list[str]] = Field([])  # cells as they were typed or pasted

    @property
    def is_empty(self) -> bool:
        return not (self.switched or any(cell.strip() for row in self.rows for cell in row))


class Point(NamedTuple):
    """An observation in a plot. Values are proportions, rates per person-year or persons."""

    indicator: str
    area: str
    series: str
    name: str
    year: float
    value: float
    lower: float | None = None
    upper: float | None = None
    joined: bool = False  # by a line to the others of its name
    by_age: bool = False  # ``area`` is an age group, and the point is in a figure of such


class Row(NamedTuple):
    cells: tuple[str, ...]
    used: bool = True  # in the file
    group: str = ""  # such as a site, whose rows can be switched together
    point: Point | None = None


class Entry(NamedTuple):
    """A column to type in."""

    name: str  # the title that the library's reader knows
    title: str
    options: Mapping[str, str] = {}  # values to offer, and their labels
    default: str = ""  # for an empty cell


def percent(value: float | None) -> str:
    text = number(None if value is None else 100 * value, ".4g")
    return text and Notice("number.percent", "{value}%", value=text)


def count(value: float | None) -> str:
    return number(value, ",.0f" if value is None or value >= 100 else ".4g")


@dataclass(eq=False)
class Sheet:
    name: str
    title: str
    headings: Sequence[str]
    rows: Sequence[Row]
    entries: Sequence[Entry]
    edit: Edit
    added: list[Row] = field(default_factory=list)  # the typed rows, as the library read them

    def __post_init__(self) -> None:
        # By content, so that an edit cannot pass to another row when a file is replaced.
        seen: Counter[tuple[str, ...]] = Counter()
        self.ids = []
        for row in self.rows:
            seen[row.cells] += 1
            text = "\t".join([*row.cells, str(seen[row.cells])])
            self.ids.append(hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12])
        switched = self.edit.switched
        self.used = [switched.get(own, r.used) for own, r in zip(self.ids, self.rows, strict=True)]

    @property
    def file_name(self) -> str:
        return f"typed_{self.name}.tsv"

    def typed(self) -> Path | None:
        """The typed rows as a table for the library to read, numbered as they are on the page."""
        header, known = self.edit.header, {entry.name: entry for entry in self.entries}
        rows = [[cell.strip() for cell in row] for row in self.edit.rows]
        if not any(map(any, rows)):
            return None
        if any(len(row) != len(header) for row in rows):
            raise refusal("edits.ragged", "{path}: its rows differ in length", path=self.file_name)
        filled = [any(row) for row in rows]
        typed = dict(zip(header, zip(*rows, strict=True), strict=True))
        # A pasted column of another title may say what a default would silently contradict.
        has_others = any(any(typed[title]) for title in typed.keys() - known.keys())
        columns = []
        for title in dict.fromkeys([*header, *known]):
            cells = list(typed.get(title, [""] * len(rows)))
            if title in known and (any(cells) or not has_others):
                cells = _completed(cells, filled, known[title])
            if any(cells):
                columns.append([title, *cells])
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(zip(*columns, strict=True))
        write_text(path := Path(self.file_name), text.getvalue())
        return path

    def changes(self) -> Iterator[tuple[Notice, str]]:
        """What was done, and to which observation."""
        for row, used in zip(self.rows, self.used, strict=True):
            if used != row.used:
                yield SWITCHED_ON if used else SWITCHED_OFF, joined(row.cells, "; ")
        yield from ((ADDED, joined(row.cells, "; ")) for row in self.added)

    @property
    def is_changed(self) -> bool:
        return any(self.changes())

    def doubts(self, others: Sequence[Point]) -> Iterator[Notice]:
        """The typed columns are in percent, and no reader can know that 0.12 was meant as 12%."""
        for point in (row.point for row in self.added if row.point):
            alike = [own for own in others if own.indicator == point.indicator]
            usual = [own.value for own in [o for o in alike if o.area == point.area] or alike]
            is_share = point.indicator in ("prevalence", "art_coverage")
            if is_share and usual and 0 < point.value < _LEAST_SHARE * median(usual):
                yield Notice(
                    "edits.like_proportion",
                    "{path}: {value:.2%} in {year} is far below the other data ({usual:.1%}). "
                    "Check that it is in percent",
                    path=self.file_name,
                    value=point.value,
                    year=int(point.year),
                    usual=median(usual),
                )


def _completed(cells: list[str], filled: list[bool], entry: Entry) -> list[str]:
    """With the default where a row has none, and a value for its label, as an id for a name."""
    values: dict[str, set[str]] = {}
    if any(cell and cell not in entry.options for cell in cells):
        for value, label in entry.options.items():
            for code in CODES if isinstance(label, Notice) else CODES[:1]:
                values.setdefault(fold(language_of(code).word(label)), set()).add(value)

    def meant(cell: str) -> str:
        found = values.get(fold(cell), set()) if cell not in entry.options else set()
        return min(found) if len(found) == 1 and fold(cell) else cell

    return [meant(cell) or entry.default * own for cell, own in zip(cells, filled, strict=True)]
