"""The text of cells: from the typed values of workbooks and data frames, and safe to write."""

from datetime import datetime
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from hivest.io.text import plain_text
from hivest.types import Array

Rows: TypeAlias = list[tuple[int, list[str]]]  # each with the number that the user sees
Precision: TypeAlias = Literal["day", "month", "quarter", "half", "year"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class StoredNumber(str):
    """A number that the file stores as one. It has a decimal point whatever the user's locale."""

    __slots__ = ()


class Uncalculated(str):
    """A formula for which the workbook has no result."""

    __slots__ = ()


def stored_text(value: Any) -> str:
    """A typed cell as text that reads back as the same value, in one way only."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("cp1252", errors="replace")
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return ""
    if isinstance(value, float):
        return StoredNumber(unambiguous_text(value).removesuffix(".0"))
    if isinstance(value, datetime):
        return date_text(value)
    return StoredNumber(value) if type(value) is int else plain_text(str(value)).strip()


def date_text(moment: datetime, precision: Precision = "day") -> str:
    """Programs store a month or a year as its first day, which must not pass for an exact date."""
    if precision == "day":
        return str(moment).removesuffix(" 00:00:00")
    before = moment.month - 1
    parts = {
        "month": f"-{moment.month:02}",
        "quarter": f"Q{before // 3 + 1}",
        "half": f"H{before // 6 + 1}",
    }
    return f"{moment.year}{parts.get(precision, '')}"


def as_shown(single: Array) -> Array:
    """Single precision by its fewest digits, so that a stored 0.1 meets a threshold of 0.1."""
    shown = single.astype(float)
    left = np.flatnonzero((np.abs(shown) > 1e-13) & (shown != np.round(shown)))
    for digits in range(6, 10):
        scale = 10 ** (digits - 1 - np.floor(np.log10(np.abs(shown[left]))))
        rounded = np.round(shown[left] * scale) / scale
        same = rounded.astype(np.float32) == single[left]
        shown[left[same]], left = rounded[same], left[~same]
    return shown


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
