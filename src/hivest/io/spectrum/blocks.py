"""The tagged CSV blocks that Spectrum's .DP and .PJN members are made of."""

import csv
import io
import re
from collections.abc import Iterable

import numpy as np

from hivest.errors import refusal
from hivest.notices import Notice
from hivest.types import Array

DATA_COLUMN = 3
MAX_ROWS = 2_000_000  # real files have up to 30,000


def split_tag(tag: str) -> tuple[str, int]:
    """A tag's stem and layout version: ``BigPop MV3`` is ("BigPop", 3), and no suffix is 0."""
    match = re.fullmatch(r"(.*?)\s+M?V(\d{0,6})", tag)
    return (match[1], int(match[2] or 1)) if match else (tag, 0)


class Blocks:
    """Rows addressed by tag and by their distance below the tag's row."""

    def __init__(self, text: str, place: str) -> None:
        self.place = place
        if text.count("\n") > MAX_ROWS or text.count("\r") > MAX_ROWS:
            raise refusal(
                "spectrum.too_many_rows",
                "{place}: more than the limit of {max_rows:,} rows",
                place=place,
                max_rows=MAX_ROWS,
            )
        header = text[:30]
        delimiter = max(",;\t", key=header.count)  # spreadsheets in some locales re-save with ";"
        # Most of a file is padding, which would cost far more as empty cells than as text.
        lines = (line.rstrip(delimiter + "\r\n") for line in io.StringIO(text, newline=""))
        reader = csv.reader(lines, delimiter=delimiter)
        try:
            self._rows = list(reader)
        except csv.Error as error:
            raise refusal(
                "spectrum.bad_row",
                "{place}, row {line_num}: {error}",
                place=place,
                line_num=reader.line_num,
                error=error,
            ) from None
        starts = [n for n, row in enumerate(self._rows) if row and row[0].lstrip().startswith("<")]
        self._spans: dict[str, range] = {}
        for start, stop in zip(starts, [*starts[1:], len(self._rows)], strict=False):
            # A tag may lack its ">", and of a repeated tag the first counts.
            self._spans.setdefault(self._rows[start][0].strip("<> \t"), range(start, stop))
        self.closed = bool(starts) and self._rows[starts[-1]][0].strip("<> \t") == "End"

    def __contains__(self, tag: str) -> bool:
        return tag in self._spans

    def versions(self, stem: str) -> list[str]:
        """The tags present that have this stem."""
        return [tag for tag in self._spans if tag.startswith(stem) and split_tag(tag)[0] == stem]

    def text(self, tag: str, row: int, column: int = DATA_COLUMN) -> str:
        """The first data cell of a row; empty if there is none."""
        span = self._spans.get(tag, range(0))
        cells = self._rows[span[row]] if row < len(span) else []
        return cells[column].strip() if len(cells) > column else ""

    def numbers(
        self, tag: str, rows: Iterable[int], count: int, column: int = DATA_COLUMN
    ) -> Array:
        """``count`` numbers from each of the rows, as (row, column)."""
        span, table = self._spans[tag], []
        for row in rows:
            if row >= len(span):
                raise refusal(
                    "spectrum.short_block",
                    "{place}, <{tag}>: the block ends after {rows} rows, but row {row} is needed",
                    place=self.place,
                    tag=tag,
                    rows=len(span) - 1,
                    row=row,
                )
            cells = self._rows[span[row]][column : column + count]
            place = Notice(
                "place.block_row",
                "{place}, <{tag}> row {row} (line {line})",
                place=self.place,
                tag=tag,
                row=row,
                line=span[row] + 1,
            )
            if len(cells) < count:
                raise refusal(
                    "spectrum.short_row",
                    "{place}: {found} values, but {count} are needed",
                    place=place,
                    found=len(cells),
                    count=count,
                )
            try:
                table.append(list(map(float, cells)))
            except ValueError:
                table.append([_number(c, place, column + n + 1) for n, c in enumerate(cells)])
        return np.array(table)


def _number(cell: str, place: str, column: int) -> float:
    try:
        return float(cell.replace(",", "."))  # a decimal comma
    except ValueError:
        raise refusal(
            "spectrum.not_a_number",
            "{place}, column {column}: '{text}' is not a number",
            place=place,
            column=column,
            text=cell[:40],
        ) from None
