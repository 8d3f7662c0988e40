"""How large a table may be, and refusing one before it fills the memory."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hivest.errors import refusal
from hivest.io.text import marked_encoding, open_bytes

MAX_CELLS = 50_000_000  # each row counts as one more
DELIMITERS = ",;\t|"
_BLOCK_BYTES = 2**20


def check_cells(count: int, place: object) -> None:
    if count > MAX_CELLS:
        raise refusal(
            "table.too_many_cells",
            "{path}: more than the limit of {max_cells:,} cells; remove the rows or columns that "
            "are not needed",
            path=place,
            max_cells=MAX_CELLS,
        )


def check_text_cells(path: Path) -> None:
    """Count a text table's cells as they stream past, since holding one takes some 70 bytes."""
    with open_bytes(path) as file:
        start = block = file.read(_BLOCK_BYTES)
        delimiter, most = max(DELIMITERS, key=lambda mark: start.count(mark.encode())), 0
        while block:
            lines = max(block.count(b"\n"), block.count(b"\r"))
            most += block.count(delimiter.encode()) + 2 * lines
            block = file.read(_BLOCK_BYTES)
        if most <= MAX_CELLS:
            return
        file.seek(0)  # some of those delimiters may be inside quotation marks
        text = io.TextIOWrapper(file, marked_encoding(start) or "latin-1", "replace", newline="")
        count = 0
        try:
            while line := text.readline(_BLOCK_BYTES):
                cells = len(next(csv.reader([line], delimiter=delimiter))) if '"' in line else 0
                count += (cells or line.count(delimiter) + 1) + line.endswith(("\n", "\r"))
                check_cells(count, path)
        except csv.Error:
            return  # the reader names the row


@contextmanager
def within_memory(place: object) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        error.__traceback__ = None  # which holds what was read so far
        raise refusal(
            "table.out_of_memory",
            "{path}: too large for this computer's memory; remove the rows or columns that are "
            "not needed",
            path=place,
        ) from None
