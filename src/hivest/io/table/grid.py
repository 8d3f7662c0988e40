"""Any table file as rows of text cells, before the header is known."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from hivest.errors import listed, refusal
from hivest.io.table import statistical, workbooks
from hivest.io.table.bundles import tables_in
from hivest.io.table.cells import Rows, as_shown, stored_text
from hivest.io.table.limits import DELIMITERS, check_cells, check_text_cells
from hivest.io.text import decode, open_bytes, read_bytes
from hivest.notices import Notice

HEADER_SEARCH_ROWS = 30
_END = "END"

Score: TypeAlias = Callable[[Sequence[str]], int]  # how many wanted titles a row has


@dataclass(frozen=True)
class Grid:
    """Cells from the header down. ``numbers`` are the row numbers that the user sees."""

    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str | None  # None where the file stores numbers as numbers
    above: Rows = field(default_factory=list)  # what precedes the header, such as a title
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by title and code
    warnings: tuple[Notice, ...] = ()
    decoded: Mapping[int, list[str]] = field(default_factory=dict)  # in place of those columns

    def column(self, position: int) -> list[str]:
        """A row that stops short of it has an empty cell there."""
        if position in self.decoded:
            return self.decoded[position]
        try:
            return list(map(itemgetter(position), self.rows))
        except IndexError:
            return [row[position] if position < len(row) else "" for row in self.rows]


def read_grid(path: Path, header_score: Score, *, for_header: bool = False) -> Grid:
    """Read any table file. The member, sheet, delimiter and header row are the best scoring.

    ``for_header``, a workbook's later rows may be left out, since they are slow to read.
    """
    if (members := tables_in(path)) != [path]:
        return _best_member(path, members, header_score)
    if path.suffix.lower() in statistical.SUFFIXES:
        found = statistical.read_statistical(path)
        grid = frame_grid(found.frame, 1)
        rows = _filled(path, zip(grid.numbers, grid.rows, strict=True))
        grid = _grid(path, [(0, grid.header), *rows], None, header_score)
        return replace(grid, labels=found.labels, warnings=found.warnings)
    with open_bytes(path) as file:
        is_workbook = file.read(4) in workbooks.SIGNATURES
    if is_workbook:
        return _best_sheet(path, header_score, HEADER_SEARCH_ROWS if for_header else None)
    check_text_cells(path)
    warnings: list[Notice] = []
    text = decode(read_bytes(path), str(path), warnings)
    lines = text[:200_000].splitlines()[:HEADER_SEARCH_ROWS]

    def delimiter_score(delimiter: str) -> int:
        rows = [line.split(delimiter) for line in lines if delimiter in line]
        return max(map(header_score, rows), default=0)

    delimiter = max(DELIMITERS, key=delimiter_score)
    grid = _grid(path, _text_rows(path, text, delimiter), delimiter, header_score)
    return replace(grid, warnings=tuple(warnings))


def _grid(path: Path, rows: Rows, delimiter: str | None, header_score: Score) -> Grid:
    if not rows:
        raise refusal("table.empty", "{path}: the file is empty", path=path)
    top = range(min(len(rows), HEADER_SEARCH_ROWS))
    position = max(top, key=lambda index: header_score(rows[index][1]))
    body = rows[position + 1 :]
    cells, numbers = [row for _, row in body], [number for number, _ in body]
    return Grid(rows[position][1], cells, numbers, delimiter, rows[:position])


def _filled(path: Path, rows: Iterator[tuple[int, list[str]]]) -> Rows:
    kept, cells = [], 0
    for number, row in rows:
        cells += len(row) + 1
        check_cells(cells, path)
        if any(row):
            kept.append((number, row))
    return kept


def _text_rows(path: Path, text: str, delimiter: str) -> Rows:
    # A last line of our own is swallowed by a quotation that the file never closes.
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        first = 1
        for row in reader:
            # Between two stray quotation marks, whole rows become one cell of a row that fits.
            breaks = reader.line_num - first
            if breaks and len(row) > 2 and "".join(row).count(delimiter) == breaks * (len(row) - 1):
                raise refusal(
                    "table.long_quotation",
                    "{path}, row {first}: a quotation mark is opened and not closed until row "
                    "{line_num}, which joins these rows into one; remove it",
                    path=path,
                    first=first,
                    line_num=reader.line_num,
                )
            yield first, list(map(str.strip, row))
            first = reader.line_num + 1

    try:
        *rows, (start, last) = _filled(path, numbered())
    except csv.Error as error:
        raise refusal(
            "table.bad_row",
            "{path}, row {line_num}: {error}",
            path=path,
            line_num=reader.line_num,
            error=error,
        ) from None
    if last != [_END]:
        raise refusal(
            "table.open_quotation",
            "{path}, row {start}: a quotation mark is opened and never closed",
            path=path,
            start=start,
        )
    return rows


def frame_grid(frame: pd.DataFrame, first_row: int, delimiter: str | None = None) -> Grid:
    """The cells of a data frame. Each distinct value is turned into text once."""
    columns = []
    for _, values in frame.items():
        single = values.dtype == "float32"
        codes, distinct = pd.factorize(as_shown(values.to_numpy()) if single else values)
        texts = [*map(stored_text, distinct.tolist()), ""]  # a missing value has the code -1
        columns.append(np.array(texts, object)[codes].tolist())
    rows = [list(row) for row in zip(*columns, strict=True)]
    numbers = list(range(first_row, first_row + len(rows)))
    return Grid([str(name).strip() for name in frame.columns], rows, numbers, delimiter)


def _rivals(scores: Mapping[str, int]) -> list[str]:
    """One that lacks only some optional column holds data too, which must not go unread."""
    return [name for name, score in scores.items() if score > max(scores.values()) / 2]


def _best_sheet(path: Path, header_score: Score, most_rows: int | None) -> Grid:
    book = workbooks.read_workbook(read_bytes(path), str(path), most_rows)
    scores = {
        name: max((header_score(row) for _, row in rows[:HEADER_SEARCH_ROWS]), default=0)
        for name, rows in book.sheets.items()
    }
    if len(rivals := _rivals(scores)) > 1:
        raise refusal(
            "table.several_sheets",
            "{path}: the sheets {rivals} all have columns that are wanted; save the one to use as "
            "a file of its own",
            path=path,
            rivals=rivals,
        )
    name = rivals[0] if rivals else next((name for name in scores if book.sheets[name]), "")
    grid = _grid(path, book.sheets.get(name, []), None, header_score)
    return replace(grid, warnings=book.warnings(name))


def _best_member(path: Path, members: Sequence[Path], header_score: Score) -> Grid:
    if len(members) > 1:  # one at a time, so that the limit on cells holds for the memory too
        scores = {str(own): header_score(read_grid(own, header_score).header) for own in members}
        members = [Path(name) for name in _rivals(scores)] or members
    if len(members) > 1:
        raise refusal(
            "table.several_members",
            "{path}: holds several tables, {names}; name the one to use, as in {example}",
            path=path,
            names=listed([member.name for member in members]),
            example=members[0],
        )
    return read_grid(members[0], header_score)
