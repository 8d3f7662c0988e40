"""The sheets of a workbook as rows of text, as the user sees them."""

import warnings

from hivest.errors import InputError, refusal
from hivest.io.archive import open_archive
from hivest.io.table.workbooks.ods import read_ods
from hivest.io.table.workbooks.sheets import Workbook
from hivest.io.table.workbooks.xls import read_xls
from hivest.io.table.workbooks.xlsx import read_xlsx

SUFFIXES = (".xlsx", ".xlsm", ".ods", ".xls")
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
SIGNATURES = (_OLD_EXCEL, _ZIP)


def read_workbook(data: bytes, place: str, most_rows: int | None = None) -> Workbook:
    """Its kind is told from its content, since programs misname what they export."""
    book = Workbook(place, most_rows)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl drops
            if data.startswith(_OLD_EXCEL):
                read_xls(data, book)
            elif "content.xml" in (archive := open_archive(data, place)).namelist():
                read_ods(archive, book)
            else:
                read_xlsx(data, archive, book)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries have no error class for a damaged workbook
        raise refusal(
            "table.bad_workbook",
            "{place}: not a readable workbook ({error})",
            place=place,
            error=error,
        ) from None
    return book
