"""The sheets of an .xlsx workbook as rows of text, as the user sees them."""

import io
import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, TypeAlias

from hivest.errors import InputError, refusal
from hivest.io.archive import open_archive
from hivest.io.table.cells import StoredNumber, stored_text
from hivest.notices import Notice

Rows: TypeAlias = list[tuple[int, list[str]]]

_LAST_ROW = 2**20  # Excel's own limit
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # parts of a number format that do not scale the number
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")


def read_sheets(
    data: bytes, place: str, filled: Callable[[Iterator[tuple[int, list[str]]]], Rows]
) -> dict[str, Rows]:
    """Each sheet's numbered rows, as ``filled`` keeps them."""
    import openpyxl  # slow to import, and seldom needed

    archive = open_archive(data, place)  # for its limits on unpacked size
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                # The streaming reader tells neither of merged cells nor of formulas.
                xml = archive.read(sheet._worksheet_path)
                rows = _cells(sheet)
                if _NO_RESULT.search(xml):
                    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
                    rows = map(_with_formulas, rows, _cells(formulas[sheet.title]))
                texts = ([_text(cell) for cell in row] for row in rows)
                sheets[sheet.title] = _fill_merged(filled(enumerate(texts, start=1)), xml)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class for a damaged workbook
        raise refusal(
            "table.bad_workbook",
            "{place}: not a readable Excel workbook ({error})",
            place=place,
            error=error,
        ) from None
    return sheets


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


def _with_formulas(results: Any, formulas: Any) -> list[Any]:
    """A formula that was never calculated stands as itself, and so is not taken for a gap."""
    return [
        formula if result.value is None and result.data_type == "n" else result
        for result, formula in zip(results, formulas, strict=True)
    ]


def _text(cell: Any) -> str:
    if type(cell.value) not in (int, float) or "%" not in cell.number_format:
        return stored_text(cell.value)
    scaled = "%" in _LITERAL.sub("", cell.number_format)
    shown = float(Decimal(repr(cell.value)).scaleb(2 if scaled else 0))
    return StoredNumber(stored_text(shown) + "%")


def _fill_merged(rows: Rows, xml: bytes) -> Rows:
    """A cell merged over several rows belongs to each of them."""
    from openpyxl.utils import column_index_from_string

    numbers = [number for number, _ in rows]
    for letters, top, bottom in _MERGED.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        inside = rows[bisect_left(numbers, int(top)) : bisect_right(numbers, int(bottom))]
        if inside and inside[0][0] == int(top) and column < len(inside[0][1]):
            for _, row in inside[1:]:
                row += [""] * (column + 1 - len(row))
                row[column] = row[column] or inside[0][1][column]
    return rows
