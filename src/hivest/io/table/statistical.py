"""Stata, SPSS and SAS files: their values, value labels and dates."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count, filterfalse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hivest.errors import InputError, refusal
from hivest.io.table.cells import Precision, as_shown, date_text, stored_text
from hivest.io.table.limits import check_cells
from hivest.io.table.numbers import plain_numbers
from hivest.io.text import decode_names, read_bytes
from hivest.notices import Notice
from hivest.types import Array

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
SUFFIXES = tuple(_READERS)
_UNDECLARED = (".dta", ".xpt")  # whose text may be in any code page
_SAS_AND_STATA_ZERO, _SPSS_ZERO = datetime(1960, 1, 1), datetime(1582, 10, 14)
_BLOCK_CELLS = 250_000
_DAY = 86_400
_STATA_DATE = re.compile(r"%-?(?:t([cCdwmqhy])|d)(.*)")
_STATA_PERIODS: dict[str, tuple[int, Precision]] = {
    "h": (2, "half"),
    "q": (4, "quarter"),
    "m": (12, "month"),
}
# A format's name, the seconds in its unit, and how much of the date it shows.
_SPSS_DATES: tuple[tuple[str, int, Precision], ...] = (
    ("[AESJ]?DATE|DATETIME|YMDHMS|WKYR", 1, "day"),
    ("MOYR", 1, "month"),
    ("QYR", 1, "quarter"),
)
_SAS_DATES: tuple[tuple[str, int, Precision], ...] = (
    ("DATETIME|DATEAMPM|DTDATE|(E|B|IS)8601DT", 1, "day"),
    ("DATE|(DDMMYY|MMDDYY|YYMMDD).?|(E|B|IS)8601DA|W(ORD|EEK)DAT[EX]|JULIAN", _DAY, "day"),
    ("MONYY|YYMON|(MMYY|YYMM).?", _DAY, "month"),
    ("DTMONYY", 1, "month"),
    ("YYQR?.?", _DAY, "quarter"),
    ("YEAR", _DAY, "year"),
)


@dataclass(frozen=True, eq=False)
class Dataset:
    header: list[str]  # all the file's columns
    frame: pd.DataFrame  # those that were kept, with dates as text
    labels: dict[str, dict[str, str]]  # by column: each code's label
    warnings: tuple[Notice, ...] = ()


def read_statistical(
    path: Path,
    keep: Callable[[str], bool] | None = None,
    numeric: Callable[[str], bool] | None = None,
) -> Dataset:
    """The columns to ``keep``, since an interview file has thousands. Else all, to the limit.

    Those that are ``numeric`` become numbers where they plainly are: PHIA's weights are text.
    """
    import pyreadstat  # slow to import, and seldom needed

    suffix, notices = path.suffix.lower(), list[Notice]()
    content = None if path.is_file() else read_bytes(path)
    # Latin-1 keeps every byte, for the code page to be found afterwards.
    options = {"encoding": "ISO-8859-1"} if suffix in _UNDECLARED else {}

    def read(**further: Any) -> Any:
        # An open file, since the library cannot open every name on Windows.
        with path.open("rb") if content is None else io.BytesIO(content) as file:
            reader = getattr(pyreadstat, _READERS[suffix])
            return reader(file, disable_datetime_conversion=True, **options, **further)

    try:
        with warnings.catch_warnings(action="ignore"):
            about = read(metadataonly=True)[1]
            names, rows = list(about.column_names), about.number_rows or 0
            header = names
            if options:
                header = decode_names([name.encode("latin-1") for name in names], path, notices)
            titles = {n: t for n, t in zip(names, header, strict=True) if not keep or keep(t)}
            if not keep:
                check_cells(rows * (len(names) + 1), path)
            # Room is made for the rows that the file claims. Only SPSS packs one into under a byte.
            if rows > (path.stat().st_size if content is None else len(content)) * 1000 ** (
                suffix == ".zsav"
            ):
                raise ValueError(Notice("table.rows_lost", "it is too short for its rows"))
            stored = {name: about.readstat_variable_types[name] == "string" for name in titles}
            plain = {name for name in titles if stored[name] and numeric and numeric(titles[name])}
            try:
                cells = _columns(read, stored, plain, suffix)
            except ValueError:  # some are not plain numbers
                cells = _columns(read, stored, plain := set(), suffix)
            labels = {n: own for n, own in about.variable_value_labels.items() if n in titles}
            strings = {name: cells[name] for name in titles if stored[name] and name not in plain}
            texts = _texts(strings, labels, path, notices) if options else {}
            columns = {
                title: _strings(cells[name], texts)
                if name in strings
                else _numbers(cells[name], name, about, suffix)
                for name, title in titles.items()
            }
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises many kinds
        raise refusal(
            "table.bad_statistical_file",
            "{path}: not a readable Stata, SPSS or SAS file ({error})",
            path=path,
            error=error,
        ) from None
    labelled = {
        titles[name]: {
            stored_text(code): text
            for code, label in own.items()
            if (text := stored_text(texts.get(label, label)))
        }
        for name, own in labels.items()
    }
    return Dataset(header, pd.DataFrame(columns, copy=False), labelled, tuple(notices[-1:]))


def _columns(
    read: Callable[..., Any], is_text: dict[str, bool], plain: set[str], suffix: str
) -> dict[str, Array]:
    """In blocks of rows, since the library makes an object of each cell."""
    parts: dict[str, list[Array]] = {name: [] for name in is_text}
    # Only a Stata file can be entered at any row without reading those before it.
    size = _BLOCK_CELLS * (1 if suffix == ".dta" else 8) // max(len(parts), 1) + 1
    for start in count(0, size) if parts else ():
        block = read(usecols=list(parts), output_format="dict", row_offset=start, row_limit=size)[0]
        for name, own in parts.items():
            cells = block[name]
            if name in plain and len(cells):
                own.append(plain_numbers(cells))
            else:
                own.append(
                    np.array(cells, object if is_text[name] and name not in plain else float)
                )
        if len(cells) < size:
            break
    return {name: np.concatenate(parts.pop(name)) for name in is_text}


def _texts(
    strings: dict[str, Any], labels: dict[str, dict[Any, str]], path: Path, notices: list[Notice]
) -> dict[str, str]:
    """Each cell and label that is not ASCII, and what it is in the file's own code page."""
    found = {label for own in labels.values() for label in own.values() if not label.isascii()}
    for cells in strings.values():
        found.update(filterfalse(str.isascii, filter(None, cells)))
    stored = sorted(found)
    decoded = decode_names([text.encode("latin-1") for text in stored], path, notices)
    return dict(zip(stored, decoded, strict=True))


def _strings(cells: Any, texts: dict[str, str]) -> pd.Series:
    decoded = map(texts.get, cells, cells) if texts else cells
    return pd.Series(np.fromiter(decoded, object, len(cells)), dtype=object, copy=False)


def _numbers(cells: Any, name: str, about: Any, suffix: str) -> pd.Series:
    values = pd.Series(cells, copy=False)
    if dated := _date_reader(about.original_variable_types.get(name) or "", suffix):
        return values.map({value: _dated(dated, value) for value in values.dropna().unique()})
    single = about.readstat_variable_types[name] == "float"
    return pd.Series(as_shown(values.to_numpy(np.float32))) if single else values


def _dated(reader: Callable[[float], str], value: float) -> str:
    try:
        return reader(float(value))
    except (OverflowError, ValueError):  # beyond the calendar, as a code for unknown may be
        return stored_text(float(value))


def _date_reader(form: str, suffix: str) -> Callable[[float], str] | None:
    """From a stored number to as much of the date as the column's format holds."""
    if suffix == ".dta":
        return _stata_date_reader(form)
    spss = suffix in (".sav", ".zsav", ".por")
    for names, seconds, precision in _SPSS_DATES if spss else _SAS_DATES:
        if re.fullmatch(names, form.upper().rstrip(".0123456789")):
            return _counted_from(_SPSS_ZERO if spss else _SAS_AND_STATA_ZERO, seconds, precision)
    return None


def _counted_from(zero: datetime, seconds: float, precision: Precision) -> Callable[[float], str]:
    return lambda value: date_text(zero + timedelta(seconds=round(value * seconds)), precision)


def _stata_date_reader(form: str) -> Callable[[float], str] | None:
    if not (match := _STATA_DATE.fullmatch(form)):
        return None
    unit, details = match[1] or "d", match[2]
    if unit == "y":
        return None  # the year itself
    if unit in _STATA_PERIODS:
        yearly, period = _STATA_PERIODS[unit]
        return lambda value: date_text(
            datetime(1960 + int(value // yearly), 1 + int(value % yearly) * 12 // yearly, 1), period
        )
    if unit == "w":  # 52 a year; the middle day stands for the week
        return lambda value: date_text(
            datetime(1960 + int(value // 52), 1, 4) + timedelta(weeks=int(value % 52))
        )
    precision: Precision = "day"
    if re.search("[Yy]", details) and not re.search("[DdJjWw]", details):
        precision = "month" if re.search("[NnMmLl]", details) else "year"
        precision = "quarter" if precision == "year" and "q" in details else precision
    return _counted_from(_SAS_AND_STATA_ZERO, _DAY if unit == "d" else 1e-3, precision)
