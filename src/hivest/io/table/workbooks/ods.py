"""OpenDocument's .ods workbooks, as LibreOffice saves them (ODF 1.3, part 3)."""

from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import iterparse

from hivest.errors import refusal
from hivest.io.table.cells import Rows, Uncalculated, stored_text
from hivest.io.table.workbooks.sheets import Workbook, fill_merged, shown

_TABLE, _OFFICE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style", "datastyle")
)
_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_DATE_PARTS = {f"{_NUMBER}day": "d", f"{_NUMBER}month": "m", f"{_NUMBER}year": "y"}
_LAST_COLUMN = 2**14


def read_ods(archive: ZipFile, book: Workbook) -> None:
    if b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise refusal("archive.password", "{place}: is protected by a password", place=book.place)
    formats: dict[str, str] = {}  # by style, in Excel's notation
    sheet = _Sheet(book, formats)
    for element in _elements(archive):
        name = element.get(f"{_STYLE}name", "")
        if element.tag == f"{_NUMBER}date-style":
            formats[name] = "".join(_DATE_PARTS.get(part.tag, "") for part in element)
        elif element.tag == f"{_NUMBER}number-style":
            formats[name] = '"%"' * ("%" in "".join(element.itertext()))
        elif element.tag == f"{_STYLE}style":
            inherited = element.get(f"{_STYLE}parent-style-name", "")
            formats[name] = formats.get(element.get(f"{_STYLE}data-style-name", inherited), "")
        elif element.tag == f"{_TABLE}table-column":
            style = element.get(f"{_TABLE}default-cell-style-name", "")
            sheet.styles += [style] * min(_times(element, "columns-repeated"), _LAST_COLUMN)
            del sheet.styles[_LAST_COLUMN:]
        elif element.tag == f"{_TABLE}table-row":
            sheet.add_row(element)
            element.clear()
        elif element.tag == f"{_TABLE}table":
            title = element.get(f"{_TABLE}name", "")
            fill_merged(sheet.rows, sheet.merged)
            book.sheets[title] = sheet.rows
            if sheet.results == {"0"}:
                book.doubtful.add(title)
            sheet = _Sheet(book, formats)


def _elements(archive: ZipFile) -> Iterator[Element]:
    for name in ("styles.xml", "content.xml"):
        if name in archive.namelist():
            with archive.open(name) as stream:
                yield from (element for _, element in iterparse(stream))


def _times(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


class _Sheet:
    def __init__(self, book: Workbook, formats: dict[str, str]) -> None:
        self.book, self.formats, self.last = book, formats, 0
        self.rows: Rows = []
        self.styles: list[str] = []  # of each column's cells, unless they have their own
        self.merged: list[tuple[int, int, int]] = []
        self.results: set[str] = set()

    def add_row(self, element: Element) -> None:
        """Empty cells and rows are repeated to the sheet's end, so only filled ones are made."""
        row: list[str] = []
        column, first = 0, self.last + 1
        self.last += (copies := _times(element, "rows-repeated"))
        for cell in (cell for cell in element if cell.tag in _CELLS):
            times = _times(cell, "columns-repeated")
            if text := self._text(cell, column):
                self.book.count(copies * (column + times - len(row) + (not row)))
                row += [""] * (column - len(row)) + [text] * times
                if (height := _times(cell, "rows-spanned")) > 1:
                    self.merged.append((column, first, first + height - 1))
            column += times
        if row:
            self.rows += [(first + copy, row.copy()) for copy in range(copies)]

    def _text(self, cell: Element, column: int) -> str:
        kind = None if cell.get(_ERROR) == "error" else cell.get(f"{_OFFICE}value-type")
        usual = self.styles[column] if column < len(self.styles) else ""
        form = self.formats.get(cell.get(f"{_TABLE}style-name", usual), "")
        lines = cell.findall(f"{_TEXT}p")  # and not those of a comment
        if kind in ("float", "currency", "percentage") and cell.get(f"{_OFFICE}value"):
            text = shown(float(cell.attrib[f"{_OFFICE}value"]), "%" if kind[0] == "p" else form)
        elif kind == "date":
            text = shown(datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"]), form)
        elif kind == "boolean":
            text = cell.attrib[f"{_OFFICE}boolean-value"].capitalize()
        else:
            written = "\n".join(map(_words, lines))
            text = stored_text(cell.get(f"{_OFFICE}string-value") or written)
        if formula := cell.get(f"{_TABLE}formula"):
            if not lines and text in ("", "0"):  # a spreadsheet also stores what it showed
                return Uncalculated(formula.removeprefix("of:"))
            self.results.add(text)
        return text


def _words(element: Element) -> str:
    own = " " if element.tag in (f"{_TEXT}s", f"{_TEXT}tab") else element.text or ""
    return own + "".join(_words(part) + (part.tail or "") for part in element)
