"""Picking a few columns, and a block of replicate weights, out of a wide survey file."""

import csv
import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hivest.io.table import Column, read_table, statistical
from hivest.io.table.bundles import tables_in
from hivest.io.table.grid import Grid, frame_grid, read_grid
from hivest.io.table.limits import within_memory
from hivest.io.table.numbers import MAX_MAGNITUDE, marks_shown, plain_numbers
from hivest.io.table.statistical import Dataset, read_statistical
from hivest.io.text import CONTROL_BYTES, DecimalMark, is_member, open_bytes, sha256
from hivest.labels import fold
from hivest.types import Array, FilePath

OneFile: TypeAlias = FilePath | pd.DataFrame
PeopleSource: TypeAlias = OneFile | Sequence[OneFile]

_QUOTED_CELL = re.compile(rb'"(?<![^,]")[^"\r]*"(?![^,])')
_NOT_MARKS = bytes(set(range(256)) - set(b',"\r\x1a' + CONTROL_BYTES))
_SAMPLED_ROWS = 20  # for the decimal mark
_BLANK = b'," \t\v\f' + bytes(range(128, 256))  # a row of nothing but these may be all spaces


@dataclass(frozen=True, eq=False)
class Extract:
    path: Path
    header: list[str]  # all the file's columns
    grid: Grid  # at least the wanted ones
    replicates: Array | None  # (row, replicate); NaN where empty
    replicate_titles: tuple[str, ...]


def files_of(source: PeopleSource) -> list[OneFile]:
    return list(source) if isinstance(source, list | tuple) else [source]


def name_of(source: OneFile) -> Path:
    return Path("data frame" if isinstance(source, pd.DataFrame) else source)


def digest(source: OneFile) -> tuple[str, str]:
    """Name and SHA-256."""
    if isinstance(source, pd.DataFrame):
        content = pd.util.hash_pandas_object(source, index=False).to_numpy().tobytes()
        return str(name_of(source)), hashlib.sha256(content).hexdigest()
    return Path(source).name, sha256(Path(source))


def digests(*values: object) -> list[tuple[str, str]]:
    """Of those settings' values that are files."""
    return [digest(value) for value in values if isinstance(value, Path)]


def replicate_number(title: str, prefix: str) -> int | None:
    match = re.fullmatch(rf"{re.escape(fold(prefix))}_?0*([1-9]\d*)", fold(title))
    return int(match[1]) if match else None


def unpacked(source: OneFile) -> list[OneFile]:
    """A zip's tables, or else the file itself."""
    return [source] if isinstance(source, pd.DataFrame) else list(tables_in(Path(source)))


def extract(
    source: OneFile,
    titles: Collection[str],
    replicate_prefix: str | Sequence[str] = (),
    decimal: DecimalMark | None = None,
) -> Extract:
    """Tidy files go through pandas; any other takes the slower path that explains faults."""
    wanted = {fold(title) for title in titles}
    prefixes = [replicate_prefix] if isinstance(replicate_prefix, str) else replicate_prefix

    def is_wanted(title: str) -> bool:
        return fold(title) in wanted

    def is_replicate(title: str) -> bool:
        return any(replicate_number(title, prefix) for prefix in prefixes)

    with within_memory(name_of(source)):
        return _extract(source, is_wanted, is_replicate, decimal)


def _extract(
    source: OneFile,
    is_wanted: Callable[[str], bool],
    is_replicate: Callable[[str], bool],
    decimal: DecimalMark | None,
) -> Extract:
    path, first_row, delimiter = name_of(source), 1, None
    found: Dataset | None = None
    if isinstance(source, pd.DataFrame):
        found = Dataset([str(title) for title in source], source.rename(columns=str), {})
    elif path.suffix.lower() in statistical.SUFFIXES:
        found = read_statistical(path, lambda t: is_wanted(t) or is_replicate(t), is_replicate)
    elif loaded := _tidy_csv(path, is_wanted, is_replicate, decimal):
        found, first_row, delimiter = Dataset(*loaded[:2], {}), 2, loaded[2]
    if found is None:
        grid = read_grid(path, lambda row: sum(map(is_wanted, row)))
        header, names = grid.header, [title for title in grid.header if is_replicate(title)]
        whole = all(len(row) == len(header) for row in grid.rows)
        block = ([row[at] for row in grid.rows] for at in map(header.index, names))
        weights = _plain_weights(block, names) if whole else None
    else:
        header, frame = found.header, found.frame
        names = [title for title in frame if is_replicate(title)]
        labelled = found.labels.keys() & set(names)
        weights = None if labelled else _plain_weights((frame[name] for name in names), names)
        kept = [is_wanted(title) or (weights is None and title in names) for title in frame]
        grid = frame_grid(frame.loc[:, kept], first_row, delimiter)
        grid = replace(grid, labels=found.labels, warnings=found.warnings)
    if names and weights is None:
        columns = [Column(title, "number", blank=True, low=0) for title in names]
        table = read_table(path, columns, other_columns="ignore", decimal=decimal, grid=grid)
        weights = np.ascontiguousarray(table.frame.to_numpy(float))
    return Extract(path, header, grid, weights, tuple(names))


def _plain_weights(columns: Iterable[Any], names: Sequence[str]) -> Array | None:
    """(row, replicate), or None if any needs the table reader."""
    if not names or len(set(map(fold, names))) < len(names):
        return None
    found = []
    for cells in columns:
        try:
            if not isinstance(cells, pd.Series):
                found.append(plain_numbers(cells))
            elif cells.dtype.kind in "fiu":
                found.append(cells.to_numpy(float, na_value=np.nan))
            else:
                found.append(plain_numbers(cells.fillna("").tolist()))
        except (TypeError, ValueError):
            return None
    weights = np.column_stack(found)
    return None if (weights < 0).any() or (weights > MAX_MAGNITUDE).any() else weights


def _tidy_csv(
    path: Path,
    is_wanted: Callable[[str], bool],
    is_replicate: Callable[[str], bool],
    decimal: DecimalMark | None,
) -> tuple[list[str], pd.DataFrame, str] | None:
    """The header, cells and delimiter, if it is UTF-8, headed on line 1, with a full row a line."""
    try:
        if not (path.is_file() or is_member(path)):
            return None
        with path.open("rb") if path.is_file() else open_bytes(path) as file:
            first = file.readline().decode("utf-8-sig")
            delimiter = max(",;\t", key=first.count)
            cells_of = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
            header = [title.strip() for title in next(cells_of([first]))]
            texts = [title for title in header if is_wanted(title)]
            numbers = [title for title in header if is_replicate(title) and title not in texts]
            if len(texts) < 2 - bool(numbers) or len(set(header)) < len(header) or not header[-1]:
                return None
            commas, pair = b"," * (len(header) - 1), f",{delimiter}".encode()
            swap = bytes.maketrans(pair, pair[::-1])
            top = list(islice(file, _SAMPLED_ROWS))
            lines = chain([first.encode()], top, file)
            if not all(_is_tidy(line.translate(swap), commas) for line in lines):
                return None
            marks: set[DecimalMark] = {"point"}
            if numbers and (delimiter != "," or decimal == "comma"):
                rows, places = cells_of(map(bytes.decode, top)), list(map(header.index, numbers))
                marks = marks_shown(row[at] for row in rows for at in places)
            if len(marks) != 1:
                return None
            file.seek(0)
            frame = pd.read_csv(
                file,
                sep=delimiter,
                decimal="." if marks == {"point"} else ",",
                header=0,
                names=header,
                usecols=texts + numbers,
                dtype=dict.fromkeys(texts, str) | dict.fromkeys(numbers, float),
                keep_default_na=False,
                na_values=dict.fromkeys(numbers, ("", ".", "NA")),
                skipinitialspace=True,
                compression=None,
            )
    except (OSError, ValueError, csv.Error):
        return None
    if any(
        frame[title].max() <= 1 and frame[title].dropna().isin((0, 1)).all() for title in numbers
    ):
        return None  # pandas takes a column of TRUE and FALSE for numbers
    return header, frame, delimiter


def _is_tidy(line: bytes, commas: bytes) -> bool:
    """Whether a line is one full row, with no quotation mark but those around a whole cell."""
    line = line.removesuffix(b"\n").removesuffix(b"\r")
    if not line.strip(_BLANK):
        return False
    if b'"' in line:
        if len(line.translate(None, CONTROL_BYTES)) < len(line):
            return False
        line = _QUOTED_CELL.sub(b"", line)
    return line.translate(None, _NOT_MARKS) == commas
