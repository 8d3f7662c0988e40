"""Numbers as people write them: decimal commas, thousands separators, percent signs."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from hivest.io.text import DecimalMark
from hivest.types import Array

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
_DIGITS = re.compile(r"[0-9.,\n ]*")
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


def plain_numbers(cells: Sequence[str]) -> Array:
    """A long column at once. ``ValueError`` unless it has only digits and a sure decimal mark."""
    text = "\n" + "\n".join(cells) + "\n"
    for blank in (".", ".", "NA", "NA"):  # twice, since neighbours share a line's end
        text = text.replace(f"\n{blank}\n", "\n\n")
    marks = [mark for mark in ".," if mark in text]
    proved = not marks or re.search(rf"\d[{marks[0]}](?!\d{{3}}\s)", text)
    lines = text.replace(",", ".").split("\n")[1:-1]
    if not (proved and len(marks) < 2 and len(lines) == len(cells) and _DIGITS.fullmatch(text)):
        raise ValueError
    filled = [line or "nan" for line in lines] if "\n\n" in text else lines
    return np.fromiter(map(float, filled), float, len(lines))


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
