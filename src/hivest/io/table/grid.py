"""Any table file as rows of text cells, before the header is known."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.errors import refusal
from hivest.io.table.cells import stored_text
from hivest.io.table.workbooks import Rows, read_sheets
from hivest.io.text import decode, read_bytes
from hivest.types import Array

MAX_CELLS = 50_000_000
HEADER_SEARCH_ROWS = 30
STATISTICAL_SUFFIXES = (".dta", ".sas7bdat", ".xpt")
_CHUNK_ROWS = 5_000
_END = "END"
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Grid:
    """Cells from the header down. ``numbers`` are the row numbers that the user sees."""

    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str | None  # None where the file stores numbers as numbers
    above: Rows = field(default_factory=list)  # what precedes the header, such as a title


def read_grid(path: Path, header_score: Callable[[Sequence[str]], int]) -> Grid:
    """Read CSV, Excel, Stata or SAS. The sheet, delimiter and header row are the best scoring."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(
            "table.old_workbook",
            "{path}: an .xls or password-protected workbook; save it as .xlsx or CSV",
            path=path,
        )
    if path.suffix.lower() in STATISTICAL_SUFFIXES:
        grid = frame_grid(read_statistical(path, lambda _: True)[1], 1)
        rows = _filled(path, zip(grid.numbers, grid.rows, strict=True))
        return _grid(path, [(0, grid.header), *rows], None, header_score)
    if data.startswith(b"PK\x03\x04"):
        return _grid(path, _best_sheet(path, data, header_score), None, header_score)
    text = decode(data, str(path))

    def delimiter_score(delimiter: str) -> int:
        lines = text[:200_000].splitlines()[:HEADER_SEARCH_ROWS]
        rows = [line.split(delimiter) for line in lines if delimiter in line]
        return max(map(header_score, rows), default=0)

    delimiter = max(_DELIMITERS, key=delimiter_score)
    return _grid(path, _text_rows(path, text, delimiter), delimiter, header_score)


def _grid(
    path: Path, rows: Rows, delimiter: str | None, header_score: Callable[[Sequence[str]], int]
) -> Grid:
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
        if cells > MAX_CELLS:
            raise refusal(
                "table.too_many_cells",
                "{path}: more than the limit of {max_cells:,} cells",
                path=path,
                max_cells=MAX_CELLS,
            )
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
            yield first, [cell.strip() for cell in row]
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
        codes, distinct = pd.factorize(_as_shown(values) if values.dtype == "float32" else values)
        texts = [*map(stored_text, distinct.tolist()), ""]  # a missing value has the code -1
        columns.append([texts[code] for code in codes.tolist()])
    rows = [list(row) for row in zip(*columns, strict=True)]
    numbers = list(range(first_row, first_row + len(rows)))
    return Grid([str(name).strip() for name in frame.columns], rows, numbers, delimiter)


def _as_shown(single: pd.Series) -> Array:
    """Single precision by its digits, so that a stored 0.1 meets a threshold of 0.1."""
    codes, distinct = pd.factorize(single.to_numpy(), use_na_sentinel=False)
    return np.asarray(distinct.astype(str).astype(float)[codes])


def _best_sheet(path: Path, data: bytes, header_score: Callable[[Sequence[str]], int]) -> Rows:
    sheets = read_sheets(data, str(path), partial(_filled, path))
    scores = {
        name: max((header_score(row) for _, row in rows[:HEADER_SEARCH_ROWS]), default=0)
        for name, rows in sheets.items()
    }
    # A sheet that lacks only some optional column holds data too, which must not go unread.
    rivals = [name for name, score in scores.items() if score > max(scores.values()) / 2]
    if len(rivals) > 1:
        raise refusal(
            "table.several_sheets",
            "{path}: the sheets {rivals} all have columns that are wanted; save the one to use as "
            "a file of its own",
            path=path,
            rivals=rivals,
        )
    return sheets[rivals[0]] if rivals else next(filter(None, sheets.values()), [])


def read_statistical(path: Path, keep: Callable[[str], bool]) -> tuple[list[str], pd.DataFrame]:
    """A Stata or SAS file's titles, and the columns to keep.

    In chunks, since an interview file has thousands of columns.
    """
    header: list[str] = []
    parts = []
    try:
        if path.suffix.lower() == ".dta":
            reader = pd.read_stata(path, convert_categoricals=False, chunksize=_CHUNK_ROWS)
        else:
            reader = pd.read_sas(path, encoding=None, chunksize=_CHUNK_ROWS)
        with reader:
            for chunk in reader:
                header = header or [str(title) for title in chunk]
                parts.append(chunk[[title for title in header if keep(title)]].copy())
        frame = pd.concat(parts, ignore_index=True)
    except Exception as error:  # pandas has no error class for a damaged file
        raise refusal(
            "table.bad_statistical_file",
            "{path}: not a readable Stata or SAS file ({error})",
            path=path,
            error=error,
        ) from None
    if "" in header:  # pandas cuts the last names in a SAS file that ReadStat wrote
        raise refusal(
            "table.unreadable_names",
            "{path}: the names of its last columns cannot be read; save it as Stata or CSV",
            path=path,
        )
    for title in frame.select_dtypes("float32"):
        frame[title] = _as_shown(frame[title])
    for title in frame.select_dtypes("float64"):  # pandas reads a SAS transport file's 0 as 5e-79
        frame[title] = frame[title].mask(frame[title].abs() < 1e-70, 0.0)
    return header, frame
