"""The text of cells: from the typed values of workbooks and data frames, and safe to write."""

from datetime import datetime
from typing import Any

import pandas as pd

from hivest.io.text import plain_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class StoredNumber(str):
    """A number that the file stores as one. It has a decimal point whatever the user's locale."""

    __slots__ = ()


def stored_text(value: Any) -> str:
    """A typed cell as text that reads back as the same value, in one way only."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("cp1252", errors="replace")
    if value is None or value is pd.NaT or value != value:
        return ""
    if isinstance(value, float):
        return StoredNumber(unambiguous_text(value).removesuffix(".0"))
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return StoredNumber(value) if type(value) is int else plain_text(str(value)).strip()


def unambiguous_text(value: float) -> str:
    """The number in full, with 1.234 as 1.2340 so that its point cannot separate thousands."""
    text = repr(float(value))
    return text + "0" if text[-4:-3] == "." and "e" not in text and abs(value) >= 1 else text


def guard(text: Any) -> Any:
    """Text that a spreadsheet would take for a formula, after an apostrophe."""
    return f"'{text}" if isinstance(text, str) and text.startswith(_FORMULA_STARTS) else text


def unguard(text: str) -> str:
    """Text as it was before ``guard``."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text
