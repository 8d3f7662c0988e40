"""Saved runs as pages to read, and as files to take away."""

import base64
import hashlib
import logging
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import hivest
from hivest.errors import InputError, log
from hivest.io.text import is_hidden, read_bytes, write_text
from hivest.locale import ENGLISH, language_of
from hivest.notices import Notice, as_notice
from hivest.report.page import document, vega_script
from hivest.results import Run, store
from hivest.web.records import BAD_REQUEST
from hivest.web.tasks.faces import faces
from hivest.web.tasks.fitting import OFFICIAL

vega = vega_script  # as a task, which is found by its name


@cache
def _scripts() -> dict[str, str]:
    """Those of a report, by their digests."""
    page = document(ENGLISH, title="", subtitle="", checks=[], sections=[])
    return {
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(): script
        for script in re.findall(r'<script type="module">(.*?)</script>', page, re.DOTALL)
    }


def _page(folder: Path, code: str) -> str:
    """The saved one, unless it is in another language or has another release's scripts."""
    with suppress(InputError, UnicodeDecodeError):
        page = read_bytes(folder / store.REPORT).decode()
        if f'<html lang="{code}">' in page and all(own in page for own in _scripts().values()):
            return page
    return hivest.load(folder).report(language=code)


def report(folders: Sequence[Path], code: str) -> tuple[bytes, list[str]]:
    return _page(folders[0], code).encode(errors="replace"), list(_scripts())


def _with_official(run: Run) -> Run:
    if OFFICIAL not in run.tables:
        return run
    return replace(run, tables={"comparison": run.tables[OFFICIAL], **run.tables})


def _compare(folders: Sequence[Path], code: str, path: Path) -> None:
    runs = {folder.name: _with_official(hivest.load(folder)) for folder in folders}
    hivest.compare(runs, path, language=code)


def comparison(folders: Sequence[Path], code: str) -> tuple[bytes, list[str]]:
    with TemporaryDirectory() as folder:
        _compare(folders, code, path := Path(folder, "comparison.html"))
        return path.read_bytes(), list(_scripts())


def download(
    folders: Sequence[Path], kind: str, place: Path, code: str
) -> tuple[Path, list[Notice]]:
    """A file in ``place``, and what its user should know. The run's folder is left as it is."""
    folder, name = folders[-1], folders[-1].name
    with _warnings() as notes:
        if kind == "report":
            write_text(path := place / f"{name}.html", _page(folder, code))
        elif kind == "comparison":
            _compare(folders, code, path := place / f"{name} - comparison.html")
        elif kind == "workbook":
            from hivest.report.workbook import write_workbook  # slow to import

            write_workbook(hivest.load(folder), path := place / f"{name}.xlsx", language_of(code))
        elif kind == "run":
            _zip(folder, path := place / f"{name}.zip")
        else:
            path = _export(folder, kind, place)
    return path, notes


def _export(folder: Path, kind: str, place: Path) -> Path:
    run = hivest.load(folder)
    exports = faces()[run.method].exports if run.method in faces() else ()
    if not (export := next((own for own in exports if own.name == kind), None)):
        raise InputError(BAD_REQUEST)
    (written := place / f"{folder.name} - {kind}").mkdir()
    export.write(run, written)
    first, *others = written.iterdir()
    if not others:
        return first.rename(place / f"{folder.name} - {first.name}")
    _zip(written, path := place / f"{written.name}.zip")
    return path


def _zip(folder: Path, path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(folder.rglob("*")):
            inside = file.relative_to(folder)
            if file.is_file() and not any(map(is_hidden, inside.parts)):
                archive.write(file, folder.name / inside)


@contextmanager
def _warnings() -> Iterator[list[Notice]]:
    found: list[Notice] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and isinstance(record.args, tuple) and record.args:
            found.append(as_notice(record.args[0]))
        return True

    log.addFilter(note)
    try:
        yield found
    finally:
        log.removeFilter(note)
