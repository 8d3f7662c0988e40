"""The tables in a zip as it was downloaded, which also holds codebooks and programs."""

from pathlib import Path, PurePosixPath

from hivest.errors import listed, refusal
from hivest.io.archive import open_archive
from hivest.io.table import statistical, workbooks
from hivest.io.text import is_hidden, open_bytes, read_bytes

# Of one table in several formats, the first is read: the statistical ones have its labels.
TABLE_SUFFIXES = (*statistical.SUFFIXES, ".csv", ".tsv", *workbooks.SUFFIXES, ".txt")
SUFFIXES = (*TABLE_SUFFIXES, ".zip")
_DEEPEST = 3


def is_bundle(path: Path) -> bool:
    if path.suffix.lower() != ".zip":
        return False
    with open_bytes(path) as file:
        return file.read(2) == b"PK"


def tables_in(path: Path) -> list[Path]:
    """As ``download.zip/table.dta``, which ``read_bytes`` opens. Any other file is its own."""
    if not is_bundle(path):
        return [path]
    found = sorted(_members(path, _DEEPEST), key=lambda t: TABLE_SUFFIXES.index(t.suffix.lower()))
    # Beside data files, workbooks are codebooks and plain text is a note.
    for kinds in (TABLE_SUFFIXES[: TABLE_SUFFIXES.index(".tsv") + 1], workbooks.SUFFIXES):
        found = [table for table in found if table.suffix.lower() in kinds] or found
    if not found:
        names = open_archive(read_bytes(path), str(path)).namelist()
        raise refusal(
            "table.no_table_in_zip",
            "{path}: holds no CSV, workbook, Stata, SPSS or SAS file, but {names}; download the "
            "data in one of those formats",
            path=path,
            names=listed(names),
        )
    best: dict[str, str] = {}
    return sorted(t for t in found if best.setdefault(t.stem.lower(), t.suffix) == t.suffix)


def _members(path: Path, depth: int) -> list[Path]:
    found = []
    for name in open_archive(read_bytes(path), str(path)).namelist():
        inside = PurePosixPath(name.replace("\\", "/"))
        if inside.is_absolute() or any(is_hidden(p) or p == "__MACOSX" for p in inside.parts):
            continue
        if inside.suffix.lower() in TABLE_SUFFIXES:
            found.append(path / inside)
        elif inside.suffix.lower() == ".zip" and depth > 1:
            found += _members(path / inside, depth - 1)
    return found
