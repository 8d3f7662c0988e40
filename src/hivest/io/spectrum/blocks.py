"""The tagged CSV blocks that Spectrum's .DP and .PJN members are made of."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from hivest.errors import refusal
from hivest.labels import fold
from hivest.notices import Notice
from hivest.types import Array

DATA_COLUMN = 3
MARKER = "<Value>"  # Spectrum writes it beside row 2 of every block
MISSING_CODE = -9999
MAX_ROWS = 2_000_000  # real files have up to 30,000


@lru_cache(maxsize=4_096)
def split_tag(tag: str) -> tuple[str, int]:
    """A tag's stem and layout version, however spelt: ``Big_Pop_MV3`` is ("bigpop", 3).

    No suffix is version 0.
    """
    match = re.fullmatch(r"(.*?)(?:[ _-]m?v|mv)[ _]?(\d{0,6})", tag[:200].casefold())
    stem, version = (match[1], int(match[2] or 1)) if match else (tag.casefold(), 0)
    return re.sub(r"[\W_]", "", stem), version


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
        self.comma_separated = delimiter == ","
        self._by_stem: dict[str, list[str]] = {}
        for tag in self._spans:
            self._by_stem.setdefault(split_tag(tag)[0], []).append(tag)

    def __iter__(self) -> Iterator[str]:
        return iter(self._spans)

    def __contains__(self, tag: str) -> bool:
        return tag in self._spans

    def versions(self, tag: str) -> list[str]:
        """The tags present that have the same stem as this one."""
        return self._by_stem.get(split_tag(tag)[0], [])

    def rename(self, old: str, new: str) -> None:
        """The two must share a stem."""
        self._spans[new] = self._spans.pop(old)
        same_stem = self.versions(old)
        same_stem[same_stem.index(old)] = new

    def cells(self, tag: str, row: int, column: int = DATA_COLUMN) -> list[str]:
        """A row from this column on; empty if there is no such row."""
        span = self._spans.get(tag, range(0))
        return [cell.strip() for cell in self._rows[span[row]][column:]] if row < len(span) else []

    def text(self, tag: str, row: int, column: int = DATA_COLUMN) -> str:
        """The first data cell of a row; empty if there is none."""
        return next(iter(self.cells(tag, row, column)), "")

    def mend(self, tag: str, row: int, column: int, cells: list[str]) -> None:
        """Replace a row from this column on."""
        self._rows[self._spans[tag][row]][column:] = cells

    def labels(self, tag: str) -> list[str]:
        """The words beside each row of a block, folded, without the marker."""
        words = (" ".join(self._rows[line][1:DATA_COLUMN]) for line in self._spans[tag])
        return [fold(text.replace(MARKER, "")) for text in words]

    def marker_row(self, tag: str) -> int | None:
        rows = enumerate(self._spans[tag])
        return next((n for n, line in rows if MARKER in self._rows[line][1:DATA_COLUMN]), None)

    def last_row(self, tag: str) -> int:
        """The last row of a block that holds data."""
        rows = reversed(range(len(self._spans[tag])))
        return next((row for row in rows if any(self.cells(tag, row))), 0)

    def place_of(self, tag: str, row: int) -> Notice:
        return Notice(
            "place.block_row",
            "{place}, <{tag}> row {row} (line {line})",
            place=self.place,
            tag=tag,
            row=row,
            line=self._spans[tag].start + row + 1,
        )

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
            if len(cells) < count:
                raise refusal(
                    "spectrum.short_row",
                    "{place}: {found} values, but {count} are needed",
                    place=self.place_of(tag, row),
                    found=len(cells),
                    count=count,
                )
            try:
                table.append(list(map(float, cells)))
            except ValueError:
                place = self.place_of(tag, row)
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
