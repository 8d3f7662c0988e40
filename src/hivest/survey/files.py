"""Picking a few columns, and a block of replicate weights, out of a wide survey file."""

import csv
import hashlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from hivest.io.table import Column, read_table
from hivest.io.table.grid import STATISTICAL_SUFFIXES, Grid, frame_grid, read_grid, read_statistical
from hivest.io.table.numbers import MAX_MAGNITUDE
from hivest.io.text import CONTROL_BYTES, DecimalMark, sha256
from hivest.labels import fold
from hivest.types import Array, FilePath

OneFile: TypeAlias = FilePath | pd.DataFrame
PeopleSource: TypeAlias = OneFile | Sequence[OneFile]

_QUOTED_CELL = re.compile(rb'"(?<![^,]")[^"\r]*"(?![^,])')
_NOT_MARKS = bytes(set(range(256)) - set(b',"\r\x1a' + CONTROL_BYTES))
_BLANK = b'," \t\v\f' + bytes(range(128, 256))  # a row of nothing but these may be all spaces


@dataclass(frozen=True, eq=False)
class Extract:
    path: Path
    header: list[str]  # all the file's columns
    grid: Grid  # at least the wanted ones
    replicates: Array | None  # (row, replicate); NaN where empty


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


def extract(
    source: OneFile,
    titles: Collection[str],
    replicate_prefix: str | None = None,
    decimal: DecimalMark | None = None,
) -> Extract:
    """Tidy files go through pandas; any other takes the slower path that explains faults."""
    path, wanted = name_of(source), {fold(title) for title in titles}
    pattern = re.compile(rf"{re.escape(fold(replicate_prefix or ''))}_?0*[1-9]\d*")

    def is_wanted(title: str) -> bool:
        return fold(title) in wanted

    def is_replicate(title: str) -> bool:
        return bool(replicate_prefix and pattern.fullmatch(fold(title)))

    loaded: tuple[list[str], pd.DataFrame] | None
    first_row, delimiter = 1, None
    if isinstance(source, pd.DataFrame):
        loaded = [str(title) for title in source], source.rename(columns=str)
    elif path.suffix.lower() in STATISTICAL_SUFFIXES and path.is_file():
        loaded = read_statistical(path, lambda title: is_wanted(title) or is_replicate(title))
    else:
        loaded = None if decimal == "comma" else _tidy_csv(path, is_wanted, is_replicate)
        first_row, delimiter = 2, ","
    if loaded is None:
        grid = read_grid(path, lambda row: sum(map(is_wanted, row)))
        header = grid.header
    else:
        header, frame = loaded
        block = frame.loc[:, [is_replicate(title) for title in frame]]
        distinct = len(set(map(fold, block))) == block.shape[1]
        if distinct and all(dtype.kind in "fiu" for dtype in block.dtypes):
            weights = np.ascontiguousarray(block.to_numpy(float, na_value=np.nan))
            if not ((weights < 0).any() or (weights > MAX_MAGNITUDE).any()):
                narrow = frame.loc[:, [is_wanted(title) for title in frame]]
                grid = frame_grid(narrow, first_row, delimiter)
                return Extract(path, header, grid, weights if weights.shape[1] else None)
        kept = [is_wanted(title) or is_replicate(title) for title in frame]
        grid = frame_grid(frame.loc[:, kept], first_row, delimiter)
    columns = [
        Column(title, "number", blank=True, low=0) for title in header if is_replicate(title)
    ]
    if not columns:
        return Extract(path, header, grid, None)
    table = read_table(path, columns, other_columns="ignore", decimal=decimal, grid=grid)
    return Extract(path, header, grid, np.ascontiguousarray(table.frame.to_numpy(float)))


def _tidy_csv(
    path: Path, is_wanted: Callable[[str], bool], is_replicate: Callable[[str], bool]
) -> tuple[list[str], pd.DataFrame] | None:
    """None unless it is UTF-8 with commas, a header on line 1, and full rows on single lines."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            first = file.readline().decode("utf-8-sig")
            header = [title.strip() for title in next(csv.reader([first], skipinitialspace=True))]
            texts = [title for title in header if is_wanted(title)]
            numbers = [title for title in header if is_replicate(title) and title not in texts]
            if len(texts) < 2 or len(set(header)) < len(header) or not header[-1]:
                return None
            commas = b"," * (len(header) - 1)
            if not all(_is_tidy(line, commas) for line in chain([first.encode()], file)):
                return None
        frame = pd.read_csv(
            path,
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
    return header, frame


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
