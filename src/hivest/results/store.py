"""A run folder: writing it whole, and reading it back. Nothing in it is pickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hivest.errors import InputError, announce, refusal
from hivest.io.folders import (
    file_written_whole,
    folder_written_whole,
    is_vacant,
    require_writable,
    tidy,
)
from hivest.io.table import write_table
from hivest.io.table.cells import unguard
from hivest.io.text import read_bytes, write_text
from hivest.notices import Notice, as_notice, from_record, to_record
from hivest.results.draws import GROUP, Draws

if TYPE_CHECKING:
    from hivest.results.run import Run

FORMAT_VERSION = 1
RECORD, REPORT = "run.json", "report.html"
_POSTERIOR, _ARRAYS = "posterior.nc", "arrays.npz"
# Made from a saved run on request, and so removed when it is replaced.
EXPORTS, FIGURES, WORKBOOK, AGES = "export", "figures", "report.xlsx", "report-ages.csv"
_DIGITS = 12
_PLAIN_FIELDS = ("method", "version", "title", "seed", "time_convention", "units", "options")
_TYPES = {"i": "int64", "u": "int64", "f": "float64", "b": "bool"}
_DAMAGE = (
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error),
    *(ValueError, LookupError, TypeError, AttributeError, RecursionError),
)


def check_destination(folder: Path, force: bool) -> list[str]:
    """Refuse a place where a run may not be saved. Returns the earlier run's files, if any."""
    require_writable(folder)
    if is_vacant(folder):
        return []
    try:
        files = [str(name) for name in read_record(folder)["files"]]
    except InputError:
        raise refusal(
            "run.place_taken",
            "{folder}: exists and is not a hivest run, so it is left alone; choose another place",
            folder=folder,
        ) from None
    if not force:
        raise refusal(
            "run.exists", "{folder}: holds an earlier run; use --force to replace it", folder=folder
        )
    return [*files, EXPORTS, FIGURES, WORKBOOK, AGES]


def save(run: "Run", folder: Path, force: bool, language: str) -> None:
    """The numbers are in place before the report is begun, so that no fault in it can cost them."""
    with folder_written_whole(folder, check_destination(folder, force), RECORD) as draft:
        tables = {"estimates": run.estimates, **run.tables}
        for name, table in tables.items():
            write_table(table, draft / f"{name}.csv", digits=_DIGITS)
        if isinstance(posterior := vars(run)["posterior"], Draws):
            posterior.write(draft / _POSTERIOR)
        elif posterior is not None:
            posterior.to_netcdf(draft / _POSTERIOR, group=GROUP, engine="h5netcdf")
        if run.arrays:
            np.savez_compressed(draft / _ARRAYS, allow_pickle=False, **run.arrays)
        record = {
            "format_version": FORMAT_VERSION,
            **{name: getattr(run, name) for name in _PLAIN_FIELDS},
            "inputs": [{"name": name, "sha256": digest} for name, digest in run.inputs],
            "warnings": run.warnings,
            "diagnostics": run.diagnostics,
            "notices": {
                "warnings": [to_record(as_notice(text)) for text in run.warnings],
                "verdict": to_record(as_notice(run.diagnostics.get("verdict", ""))),
            },
            "files": sorted([RECORD, REPORT, *(path.name for path in draft.iterdir())]),
            "tables": {name: _describe(table) for name, table in tables.items()},
        }
        text = json.dumps(plain(record), indent=2, ensure_ascii=False, allow_nan=False)
        write_text(draft / RECORD, text + "\n")
    add_report(run, folder, language)


def add_report(run: "Run", folder: Path, language: str) -> None:
    """To a saved run. A failure is only a warning."""
    try:
        write_report(run.report(language=language), folder)
    except Exception as error:
        cause = error if isinstance(error, InputError) else repr(error)
        announce(
            [
                Notice(
                    "run.report_failed",
                    "{folder}: the results are saved, but their report could not be drawn: "
                    "{cause}. `hivest report` on that folder tries again, without a new fit",
                    folder=folder,
                    cause=cause,
                )
            ]
        )


def write_report(page: str, folder: Path) -> None:
    with file_written_whole(folder / REPORT) as draft:
        write_text(draft, page)


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: no NumPy types, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _describe(table: pd.DataFrame) -> dict[str, Any]:
    """Column types, so that an area called 007 or NA comes back as written."""
    types = {
        name: "Int64" if str(dtype) == "Int64" else _TYPES.get(dtype.kind, "text")
        for name, dtype in table.dtypes.items()
    }
    return {"rows": len(table), "columns": types}


def read_record(folder: Path) -> dict[str, Any]:
    tidy(folder)
    path = folder / RECORD
    if not path.is_file():
        raise refusal(
            "run.no_record",
            "{folder}: not a run folder: it has no {record}",
            folder=folder,
            record=RECORD,
        )
    content = read_bytes(path)  # not tidied as users' text is: a Mac's file names must come back
    try:
        record = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise refusal(
            "run.damaged_record", "{path}: damaged: {error}", path=path, error=error
        ) from None
    complete = isinstance(record, dict) and {"format_version", "method", "files"} <= record.keys()
    if not (complete and isinstance(record["files"], list) and isinstance(record["method"], str)):
        raise refusal("run.foreign_record", "{path}: not the record of a hivest run", path=path)
    return dict(record)


def read_fields(folder: Path) -> dict[str, Any]:
    """The fields of the Run saved in ``folder``."""
    record = read_record(folder)
    if record["format_version"] != FORMAT_VERSION:
        raise refusal(
            "run.newer_format",
            "{folder}: has format version {found}, but this hivest reads version {known}; update "
            "hivest",
            folder=folder,
            found=record["format_version"],
            known=FORMAT_VERSION,
        )
    reading, inside = RECORD, folder.absolute()  # pandas and xarray would expand a leading "~"
    try:
        fields = {name: record[name] for name in _PLAIN_FIELDS}
        fields["inputs"] = tuple((entry["name"], entry["sha256"]) for entry in record["inputs"])
        fields |= _with_notices(record)
        tables = {}
        for name, description in record["tables"].items():
            reading = Path(f"{name}.csv").name
            tables[name] = _read_table(inside / reading, description)
        fields |= {"estimates": tables.pop("estimates"), "tables": tables}
        if (reading := _ARRAYS) in record["files"]:
            with np.load(inside / reading, allow_pickle=False) as arrays:
                fields["arrays"] = dict(arrays)
        if (reading := _POSTERIOR) in record["files"]:
            import xarray  # slow to import

            path = inside / reading
            fields["posterior"] = xarray.load_dataset(path, group=GROUP, engine="h5netcdf")
    except _DAMAGE as error:
        raise refusal(
            "run.damaged_file",
            "{path}: missing or damaged: {error}",
            path=folder / reading,
            error=error,
        ) from None
    return fields


def _with_notices(record: Mapping[str, Any]) -> dict[str, Any]:
    """The warnings and the diagnostics, with their codes where the run has any."""
    saved = record.get("notices", {"warnings": [], "verdict": ""})
    known = {own: own for own in map(from_record, [*saved["warnings"], saved["verdict"]])}
    diagnostics = dict(record["diagnostics"])
    if (verdict := diagnostics.get("verdict")) is not None:
        diagnostics["verdict"] = as_notice(known.get(verdict, verdict))
    warnings = tuple(as_notice(known.get(text, text)) for text in record["warnings"])
    return {"warnings": warnings, "diagnostics": diagnostics}


def _read_table(path: Path, description: Mapping[str, Any]) -> pd.DataFrame:
    types = description["columns"]
    table = pd.read_csv(
        path,
        dtype={name: str if kind == "text" else kind for name, kind in types.items()},
        keep_default_na=False,
        na_values={name: [""] for name, kind in types.items() if kind != "text"},
    ).rename(columns=unguard)
    if list(table) != list(types) or len(table) != description["rows"]:
        raise ValueError(
            Notice("run.changed_table", "its rows or columns are not those that the run wrote")
        )
    for name in (name for name, kind in types.items() if kind == "text" and len(table)):
        table[name] = table[name].map({text: unguard(text) for text in table[name].unique()})
    return table
