"""The one table reader: declare the columns, get typed values or every problem by row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from hivest.errors import Findings, refusal
from hivest.io.table.cells import guard, unambiguous_text
from hivest.io.table.columns import Column, column_finder, match_header, says_percent
from hivest.io.table.grid import Grid, read_grid
from hivest.io.table.limits import within_memory
from hivest.io.table.values import (
    assumed_thousands,
    cell_parser,
    decimal_marks,
    overruled_choice,
    parse_flag,
    with_labels,
    with_single_years,
)
from hivest.io.text import DecimalMark, write_text
from hivest.notices import Notice, as_notice
from hivest.types import FilePath

__all__ = ["Column", "Table", "parse_flag", "read_table", "with_digits", "write_table"]

_MESSAGES_PER_COLUMN = 10


@dataclass(frozen=True)
class Table:
    """Typed cells, indexed by the file's own row numbers. Empty cells are None or NaN."""

    path: Path
    frame: pd.DataFrame
    present: frozenset[str]  # declared columns that the file has; the rest are empty
    warnings: tuple[Notice, ...]
    in_percent: frozenset[str] = frozenset()  # columns whose title or cells say so
    spanned: frozenset[int] = frozenset()  # rows whose year was written like 2015-16

    def place(self, row: int) -> Notice:
        return Notice("place.row", "{path}, row {row}", path=self.path, row=row)

    def records(self) -> list[tuple[str, dict[str, Any]]]:
        """Each row's place, and its filled cells by column."""
        return [
            (self.place(row), {k: v for k, v in cells.items() if v is not None and v == v})
            for row, cells in self.frame.to_dict("index").items()
        ]


def read_table(
    path: FilePath,
    columns: Sequence[Column],
    *,
    key: Sequence[str] = (),
    other_columns: Literal["warn", "ignore", "refuse"] = "warn",
    decimal: DecimalMark | None = None,
    grid: Grid | None = None,
) -> Table:
    """Read CSV, a workbook, Stata, SPSS, SAS or a zip of one. A repeated ``key`` is refused.

    ``decimal`` settles numbers such as ``1,234`` where the rest of the table does not.
    ``grid`` has the file's cells, where the caller has read them already.
    """
    if decimal not in (None, *get_args(DecimalMark)):
        raise refusal(
            "table.unknown_decimal",
            "decimal: '{decimal}' is neither 'point' nor 'comma'",
            decimal=decimal,
        )
    with within_memory(path):
        return _read(Path(path), columns, key, other_columns, decimal, grid)


def _read(
    path: Path,
    columns: Sequence[Column],
    key: Sequence[str],
    other_columns: str,
    decimal: DecimalMark | None,
    grid: Grid | None,
) -> Table:
    declared = column_finder(columns)
    grid = grid or read_grid(path, lambda row: len(set(map(declared, set(row))) - {None}))
    findings = Findings(warnings=list(grid.warnings))
    found = [declared(title) for title in grid.header]
    positions = match_header(path, grid, found, columns, other_columns, findings)
    findings.raise_errors()
    _check_row_lengths(path, grid, findings)
    findings.raise_errors()

    cells = {column: grid.column(at) for column, at in positions.items()}
    spanned: frozenset[int] = frozenset()
    for column, at in positions.items():
        cells[column] = with_labels(cells[column], column, grid.labels.get(grid.header[at], {}))
        if column.spans:
            years = with_single_years(path, cells[column], findings.warnings)
            changes = zip(grid.numbers, cells[column], years, strict=True)
            spanned = frozenset(row for row, text, year in changes if text != year)
            cells[column] = years
    marks = decimal_marks(cells, grid.delimiter, decimal)
    findings.warnings.extend(assumed_thousands(path, cells, marks, grid.delimiter, decimal))
    findings.warnings.extend(overruled_choice(path, cells, marks, decimal))
    parsers = {}
    values: dict[str, Any] = {}
    index = pd.Index(grid.numbers, dtype="int64")
    for column in columns:
        if column in cells:
            title = grid.header[positions[column]]
            parse = cell_parser(column, title, marks.get(column), cells[column])
            parsers[positions[column]] = parse
            parsed, causes = _parse_column(cells[column], grid.numbers, parse)
            wrong = [
                Notice(
                    "table.bad_cell",
                    "{path}, row {row}, column '{title}': {cause}",
                    path=path,
                    row=row,
                    title=title,
                    cause=cause,
                )
                for row, cause in causes
            ]
            findings.errors.extend(_first_few(wrong))
        else:
            parsed = [None] * len(grid.rows)
        numeric = isinstance(column.kind, str)
        values[column.name] = (
            np.array(parsed, float) if numeric else pd.Series(parsed, index, object)
        )
    findings.errors += [
        Notice(
            "table.data_above_header",
            "{path}, row {number}: holds data, but is above the header; move or remove it",
            path=path,
            number=number,
        )
        for number, row in grid.above
        if _is_data(row, parsers)
    ]
    findings.raise_errors()

    frame = pd.DataFrame(values, index)
    for column in columns:
        if column.kind == "integer" and frame[column.name].notna().all():
            frame[column.name] = frame[column.name].astype("int64")
    _check_key(path, frame, key, findings)
    findings.raise_errors()
    in_percent = frozenset(
        column.name
        for column, at in positions.items()
        if column.kind in ("proportion", "ratio", "percent")
        if says_percent(grid.header[at], column) or any(t.endswith("%") for t in cells[column])
    )
    present = frozenset(column.name for column in positions)
    return Table(path, frame, present, tuple(findings.warnings), in_percent, spanned)


def write_table(
    frame: pd.DataFrame, path: Path, *, digits: int | None = None, unambiguous: bool = False
) -> None:
    """Write UTF-8 CSV in which no text can be taken for a formula. Exact unless ``digits``.

    An ``unambiguous`` table reads back the same under either ``decimal``.
    """
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        guarded = {text: guard(text) for text in frame[name].dropna().unique()}
        safe[name] = frame[name].map(guarded)
    safe.columns = [guard(name) for name in frame.columns]
    if digits:
        safe = with_digits(safe, digits)
    float_format = unambiguous_text if unambiguous else None
    write_text(path, safe.to_csv(index=False, lineterminator="\n", float_format=float_format))


def with_digits(frame: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Fractions as text, and NaN as none. It is several times as fast as ``float_format``."""
    written, form = frame.copy(deep=False), f"%.{digits}g"
    for position, kind in enumerate(frame.dtypes):
        if kind.kind == "f":
            values = frame.iloc[:, position].to_numpy(float, na_value=np.nan).tolist()
            texts = [form % value if value == value else "" for value in values]
            written.isetitem(position, pd.Series(texts, frame.index, object))
    return written


def _is_data(row: list[str], parsers: dict[int, Callable[[str], Any]]) -> bool:
    """Whether a row reads as one of the table's, as it would if a sort had moved the header."""
    try:
        values = [parse(row[at] if at < len(row) else "") for at, parse in parsers.items()]
    except ValueError:
        return False
    filled = [value for value in values if value is not None]
    return len(filled) > 1 and not all(isinstance(value, str) for value in filled)


def _check_row_lengths(path: Path, grid: Grid, findings: Findings) -> None:
    """A row with more or fewer cells than the header has probably slipped or been cut."""
    width = max(position for position, title in enumerate(grid.header) if title) + 1
    wrong = [
        Notice(
            "table.row_length",
            "{path}, row {row}: {count} cells, but the header has {width}{hint}",
            path=path,
            row=number,
            count=len(row),
            width=width,
            hint=Notice("table.stray_comma", " (is there a decimal comma or an unquoted comma?)")
            if len(row) > width
            else "",
        )
        for number, row in zip(grid.numbers, grid.rows, strict=True)
        if any(row[width:]) or (len(row) < width and grid.delimiter)
    ]
    findings.errors.extend(_first_few(wrong))


def _parse_column(
    texts: list[str], rows: list[int], parse: Callable[[str], Any]
) -> tuple[list[Any], list[tuple[int, str]]]:
    """The values, and the row and cause of each cell that has none."""
    parsed: dict[str, Any] = {}
    causes: dict[str, str] = {}
    for text in set(texts):  # long tables repeat few values
        try:
            parsed[text] = parse(text)
        except ValueError as error:
            causes[text] = as_notice(error)
    cells = zip(rows, texts, strict=True) if causes else ()
    wrong = [(row, causes[text]) for row, text in cells if text in causes]
    return list(map(parsed.get, texts)), wrong


def _check_key(path: Path, frame: pd.DataFrame, key: Sequence[str], findings: Findings) -> None:
    first_rows: dict[tuple[str, ...], int] = {}
    repeats = []
    keys = [frame[name].tolist() for name in key]
    for row, *cells in zip(frame.index.tolist(), *keys, strict=True) if key else ():
        first = first_rows.setdefault(tuple(map(str, cells)), row)
        if first != row:
            repeats.append(
                Notice(
                    "table.repeated_row",
                    "{path}, row {row}: has the same {key} as row {first}",
                    path=path,
                    row=row,
                    key=key,
                    first=first,
                )
            )
    findings.errors.extend(_first_few(repeats))


def _first_few(messages: list[Notice]) -> list[Notice]:
    hidden = len(messages) - _MESSAGES_PER_COLUMN
    shown = messages[:_MESSAGES_PER_COLUMN]
    return (
        [
            *shown[:-1],
            Notice(
                "table.more_rows",
                "{problem} (and {count} more rows like it)",
                problem=shown[-1],
                count=hidden,
            ),
        ]
        if hidden > 0
        else shown
    )
