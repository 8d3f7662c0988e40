"""What all kinds of workbook share: number formats, merged cells and the results of formulas."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

from hivest.io.table.cells import Precision, Rows, StoredNumber, date_text, stored_text
from hivest.io.table.limits import check_cells
from hivest.notices import Notice

# Parts of a number format that are only printed, or that name a colour or a language.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


@dataclass(eq=False)
class Workbook:
    place: str
    most_rows: int | None  # that are wanted of each sheet
    sheets: dict[str, Rows] = field(default_factory=dict)
    doubtful: set[str] = field(default_factory=set)  # sheets whose formulas may be out of date
    cells: int = 0

    def count(self, cells: int) -> None:
        self.cells += cells
        check_cells(self.cells, self.place)

    def add(self, name: str, rows: Iterable[tuple[int, list[str]]]) -> Rows:
        kept = self.sheets[name] = []
        for number, row in rows:
            self.count(len(row) + 1)
            if any(row):
                kept.append((number, row))
            if len(kept) == self.most_rows:
                break
        return kept

    def warnings(self, sheet: str) -> tuple[Notice, ...]:
        doubt = Notice(
            "table.doubtful_formulas",
            "{file}: its formulas may never have been calculated, and their stored results are "
            "used; to be sure, recalculate it in a spreadsheet (Ctrl+Alt+F9 in Excel) and save it",
            file=Path(self.place).name,
        )
        return (doubt,) if sheet in self.doubtful else ()


def shown(value: Any, number_format: str) -> str:
    """A cell's text: 12.5% for 0.125 in a percent format, and 2012-03 for a date shown Mar-12."""
    if isinstance(value, datetime):
        return date_text(value, _precision(number_format))
    if type(value) not in (int, float) or "%" not in number_format:
        return stored_text(value)
    scaled = "%" in _LITERAL.sub("", number_format)
    return StoredNumber(stored_text(float(Decimal(repr(value)).scaleb(2 * scaled))) + "%")


@lru_cache
def _precision(number_format: str) -> Precision:
    parts = _LITERAL.sub("", number_format).lower()
    if "d" in parts or "h" in parts or "y" not in parts:
        return "day"
    return "month" if "m" in parts else "year"


def fill_merged(rows: Rows, merged: Iterable[tuple[int, int, int]]) -> None:
    """A cell merged over several rows belongs to each. Each is (column from 0, top, bottom)."""
    numbers = [number for number, _ in rows]
    for column, top, bottom in merged:
        inside = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if inside and inside[0][0] == top and column < len(inside[0][1]):
            for _, row in inside[1:]:
                row += [""] * (column + 1 - len(row))
                row[column] = row[column] or inside[0][1][column]
