"""Numbers as people write them: decimal commas, thousands separators, percent signs."""

import math
import re
from collections.abc import Iterable

from hivest.io.text import DecimalMark

# Far above any count or rate, and far below where sums and products overflow.
MAX_MAGNITUDE = 1e15

_SPACES = "[ \u00a0\u202f\u2009'\u2019]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{thousands}|{_SPACES})\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII
    )


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _pattern(r"\.", ","),
    "comma": _pattern(",", r"\."),
}
_PLAIN = re.compile(r"-?\d{1,20}(?:\.\d+)?", re.ASCII)


def _tidy(text: str) -> str:
    return text.replace("\u2212", "-").removesuffix("%").strip()


def read_number(text: str, mark: DecimalMark) -> float | None:
    """The number that ``text`` spells, any percent sign aside; None if it spells none."""
    if mark == "point" and _PLAIN.fullmatch(text):  # nearly every cell of a large table
        return float(text)
    text = _tidy(text)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    digits = text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", ".")
    value = float(re.sub(_SPACES, "", digits))
    return value if math.isfinite(value) else None


def marks_shown(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks proved by cells that can be read in one way only."""
    shown: set[DecimalMark] = set()
    for text in texts:
        if "," in text or ("." in text and not ("point" in shown and _PLAIN.fullmatch(text))):
            fitting = [mark for mark, form in _PATTERNS.items() if form.fullmatch(_tidy(text))]
            if len(fitting) == 1:
                shown.add(fitting[0])
    return shown


def is_ambiguous(text: str) -> bool:
    """Whether the cell is like ``1,234``: a different number under each decimal mark."""
    text = _tidy(text)
    return text[-4:-3] in (",", ".") and all(form.fullmatch(text) for form in _PATTERNS.values())
