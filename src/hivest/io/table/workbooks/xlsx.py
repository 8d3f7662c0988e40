"""Excel's .xlsx and .xlsm workbooks."""

import io
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zipfile import ZipFile

from hivest.io.table.cells import Uncalculated, stored_text
from hivest.io.table.workbooks.sheets import Workbook, fill_merged, shown
from hivest.notices import Notice

_LAST_ROW = 2**20  # Excel's own limit
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_FORMULA = re.compile(rb"[<:]f[ >/]")
# How a program that cannot calculate asks the spreadsheet to. Excel clears it on saving.
_TO_BE_CALCULATED = re.compile(
    rb"""fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false)"""
)


def read_xlsx(data: bytes, archive: ZipFile, book: Workbook) -> None:
    import openpyxl  # slow to import, and seldom needed
    from openpyxl.utils import column_index_from_string

    parts = [name for name in archive.namelist() if re.fullmatch(r"(.*/)?workbook\d*\.xml", name)]
    pending = any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts)
    by_excel = "xl/calcChain.xml" in archive.namelist()
    results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in results.worksheets:
        # The streaming reader tells neither of merged cells nor of formulas.
        xml = archive.read(sheet._worksheet_path)
        has_formulas, merged = bool(_FORMULA.search(xml)), _MERGED.findall(xml)
        del xml
        trusted: list[Any] = []
        texts = ([_text(cell) for cell in row] for row in _cells(sheet))
        if has_formulas:
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
            texts = (
                [_result(*both, pending, trusted) for both in zip(*rows, strict=True)]
                for rows in zip(_cells(sheet), _cells(formulas), strict=True)
            )
        rows = book.add(sheet.title, enumerate(texts, start=1))
        fill_merged(
            rows, ((column_index_from_string(c.decode()) - 1, int(a), int(b)) for c, a, b in merged)
        )
        if trusted and (pending or not (by_excel or any(trusted))):
            book.doubtful.add(sheet.title)


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record a size that is too small
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _LAST_ROW:
            raise ValueError(
                Notice(
                    "table.too_many_rows",
                    "a sheet has more than {last_row:,} rows",
                    last_row=_LAST_ROW,
                )
            )
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float, datetime):
        return shown(value, cell.number_format)
    return "" if value is None else stored_text(value)


def _result(result: Any, formula: Any, pending: bool, trusted: list[Any]) -> str:
    """A formula that was never calculated stands as itself: it is neither a gap nor 0."""
    if formula.data_type != "f":
        return _text(result)
    is_zero = not result.value or str(result.value) in ("0", "00:00:00")  # in a date's format
    if (pending and is_zero) or (result.value is None and result.data_type == "n"):
        return Uncalculated(getattr(formula.value, "text", formula.value))
    trusted.append(result.value != 0)
    return _text(result)
