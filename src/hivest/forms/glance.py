"""The titles of a table's columns, without reading all of a large file."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from hivest.errors import InputError
from hivest.io.table import statistical, workbooks
from hivest.io.table.bundles import tables_in
from hivest.io.table.grid import HEADER_SEARCH_ROWS
from hivest.io.text import decode, open_bytes, read_bytes
from hivest.labels import fold

_START_BYTES = 2**18
_PERCENT = re.compile(r"_(percent|pct|pourcent|percentage)$")


def titles_in(path: Path, known: Collection[str]) -> frozenset[str]:
    """Folded, from the row that has most of the ``known`` ones. For a zip, those of every table."""

    def titles(row: Sequence[str]) -> frozenset[str]:
        return frozenset(_PERCENT.sub("", fold(cell)) for cell in row)

    found: frozenset[str] = frozenset()
    for table in tables_in(path):
        rows = map(titles, _first_rows(table))
        found |= max(rows, key=lambda row: len(row.intersection(known)), default=frozenset())
    return found


def _first_rows(path: Path) -> list[list[str]]:
    if path.suffix.lower() in statistical.SUFFIXES:
        return [statistical.read_statistical(path, keep=lambda title: False).header]
    with open_bytes(path) as file:
        start = file.read(_START_BYTES)
    if start[:4] in workbooks.SIGNATURES:
        book = workbooks.read_workbook(read_bytes(path), str(path), HEADER_SEARCH_ROWS)
        return [row for rows in book.sheets.values() for _, row in rows[:HEADER_SEARCH_ROWS]]
    try:
        text = decode(start, str(path), [])
    except InputError:
        if len(start) < _START_BYTES:
            raise
        text = start.replace(b"\0", b"").decode("latin-1")  # cut in the middle of a letter
    return [re.split(r"[,;\t|]", line) for line in text.splitlines()[:HEADER_SEARCH_ROWS]]
