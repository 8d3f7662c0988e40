"""Excel 97 to 2003's .xls workbooks. The records are those of Microsoft's [MS-XLS]."""

import io
import struct
from collections.abc import Iterator
from typing import Any

from hivest.errors import refusal
from hivest.io.table.cells import Uncalculated, stored_text
from hivest.io.table.workbooks.sheets import Workbook, fill_merged, shown

_START, _FORMULA, _PASSWORD = 0x0809, 0x0006, 0x002F
_WORKSHEET = b"\x10\x00"
_EMPTY_TEXT = b"\x17\x00"  # the token of "" in a formula


def read_xls(data: bytes, book: Workbook) -> None:
    import xlrd  # seldom needed
    from xlrd.compdoc import CompDoc

    container = CompDoc(data, logfile=io.StringIO())
    stream = container.get_named_stream("Workbook") or container.get_named_stream("Book") or b""
    records = [(kind, body) for kind, body in _records(stream) if kind in (_START, _FORMULA)]
    if not records or any(kind == _PASSWORD for kind, _ in _records(stream[:4096])):
        raise refusal(
            "table.locked_workbook",
            "{path}: is protected by a password, or is no workbook; save the table without one",
            path=book.place,
        )
    formulas: list[list[bytes]] = []  # by sheet; xlrd gives only their results
    for kind, body in records:
        if kind == _START and body[2:4] == _WORKSHEET:
            formulas.append([])
        elif kind == _FORMULA:
            formulas[-1].append(body)
    # Programs that cannot calculate store empty text, which no formula without "" can give.
    can_be_empty = any(_EMPTY_TEXT in body[22:] for own in formulas for body in own)
    opened = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )
    for sheet, own in zip(opened.sheets(), formulas, strict=True):
        places = {struct.unpack_from("<HH", body) for body in own}
        results = {place: sheet.cell_value(*place) for place in places}
        rows = [[_text(cell, opened) for cell in sheet.row(n)] for n in range(sheet.nrows)]
        for (row, column), result in results.items():
            if result == "" and not can_be_empty:
                rows[row][column] = Uncalculated("=...")
        if results and all(result == 0 for result in results.values()):
            book.doubtful.add(sheet.name)
        merged = ((column, top + 1, bottom) for top, bottom, column, _ in sheet.merged_cells)
        fill_merged(book.add(sheet.name, enumerate(rows, start=1)), merged)


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _text(cell: Any, opened: Any) -> str:
    import xlrd

    value = cell.value
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code[value])
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return str(bool(value))
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return stored_text(value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        value = xlrd.xldate_as_datetime(value, opened.datemode)
    form = opened.format_map.get(opened.xf_list[cell.xf_index].format_key)
    return shown(value, (form and form.format_str) or "")
