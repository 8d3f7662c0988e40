"""Dates as people write them, whole or in part. Day and month are never told apart by guessing."""

import re
from calendar import monthrange
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

from hivest.labels import fold
from hivest.notices import Notice

DateOrder: TypeAlias = Literal["day-first", "month-first"]
ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")

# English, French, Portuguese and Spanish. A word names a month if it begins no other's name.
_MONTH_NAMES = (
    "january janvier janeiro enero",
    "february fevrier fevereiro febrero",
    "march mars marco marzo",
    "april avril abril",
    "may mai maio mayo",
    "june juin junho junio",
    "july juillet julho julio",
    "august aout agosto",
    "september septembre setembro septiembre",
    "october octobre outubro octubre",
    "november novembre novembro noviembre",
    "december decembre dezembro diciembre",
)
_UNKNOWN_WORDS = "dk unk unknown refused missing don_t_know dont_know nsp xx xxx xxxx un uk"
_UNKNOWN = frozenset(_UNKNOWN_WORDS.split())
_UNKNOWN_CODE = re.compile(r"-\d{1,2}|0+|88(88)?|9{1,7}[6-9]")
_CLOCK = re.compile(r"[t\s,:]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|[+-]\d\d:?\d\d)?$")
_FILLERS = frozenset({"de", "del", "of", "st", "nd", "rd", "th", "er"})
_FIRST_YEAR, _LAST_YEAR = 1901, 2200  # 1900 is a spreadsheet's day zero
_CENTURY_PIVOT = 70
_SPAN = re.compile(r"((?:19|20)\d\d)\s*(?:[-/\u2010-\u2015]|to)\s*(\d{4}|\d\d)")
_LONGEST_SPAN = 3  # years after the first
_PART_OF_YEAR = re.compile(r"(?:cy)?((?:19|20)\d\d)_?(q[1-4]|h[12])")


class AmbiguousDateError(ValueError):
    """Either of two numbers could be the month."""


class Date(NamedTuple):
    year: int
    month: int | None = None
    day: int | None = None
    months: int = 1  # 3 for the quarter that starts in ``month``

    @property
    def span(self) -> tuple[float, float]:
        """Its start and end in years, with every month a twelfth of one."""
        if self.month is None:
            return self.year, self.year + 1
        days = monthrange(self.year, self.month)[1]
        first, last = (self.day - 1, self.day) if self.day else (0, days)
        before, last = self.month - 1, last * self.months
        return self.year + (before + first / days) / 12, self.year + (before + last / days) / 12


def read_date(text: str, order: DateOrder | None = None) -> Date | None:
    """None for a code that means unknown. ``ValueError`` if it is no date, or could be two."""
    readings = _readings(text, order)
    if not readings:
        raise ValueError(Notice("date.not_a_date", "not a date"))
    if len(set(readings.values())) > 1:
        raise AmbiguousDateError(Notice("date.ambiguous", "day and month cannot be told apart"))
    return next(iter(readings.values()))


def single_year(text: Any) -> Any:
    """For a span, the year in which its middle falls: 1 January 2016, for ``2015-16``.

    Anything else comes back as it is.
    """
    if not (isinstance(text, str) and (match := _SPAN.fullmatch(text))):
        return text
    first, ending = int(match[1]), match[2]
    later = range(first + 1, first + _LONGEST_SPAN + 1)
    return next(
        (str((first + last + 1) // 2) for last in later if str(last).endswith(ending)), text
    )


def read_year_and_month(year: str, month: str) -> Date | None:
    """A date kept in two columns."""
    if _is_unknown(year):
        return None
    return _date(year, fold(month) if month[:1].isalpha() else month, None)


def orders_shown(texts: Iterable[str]) -> set[DateOrder]:
    """The orders proved by cells such as 25/03/2012, which can be read in one way only."""
    shown: set[DateOrder] = set()
    for text in texts:
        readings = _readings(text, None)
        if len(readings) == 1:
            shown.update(order for order, date in readings.items() if order and date and date.day)
    return shown


def _is_unknown(text: str) -> bool:
    return bool(_UNKNOWN_CODE.fullmatch(text)) or fold(text) in _UNKNOWN or not fold(text)


def _readings(text: str, order: DateOrder | None) -> dict[DateOrder | None, Date | None]:
    """Each date that the text could be, by the order that it takes; None where none matters."""
    if _is_unknown(text):
        return {None: None}
    if part := _PART_OF_YEAR.fullmatch(fold(text)):
        months = 3 if part[2][0] == "q" else 6
        return {None: Date(int(part[1]), months * (int(part[2][1]) - 1) + 1, None, months)}
    readings: dict[DateOrder | None, Date | None] = {}
    for key, parts in _arrangements(_CLOCK.sub("", text.strip().lower()), order).items():
        try:
            readings[key] = None if _is_unknown_year(parts[0]) else _date(*parts)
        except ValueError:
            continue
    return readings


def _is_unknown_year(text: str) -> bool:
    return len(text) != 2 and _is_unknown(text)


def _arrangements(
    text: str, order: DateOrder | None
) -> dict[DateOrder | None, tuple[str, str | None, str | None]]:
    """Ways to take the text as year, month and day."""
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?", text):
        return {None: (compact[1], compact[2], compact[3])}
    if re.fullmatch(r"\d{4}[.,]\d+", text):  # a decimal year, or a year and its month?
        return {}
    parts = [part for part in re.findall(r"\d+|[a-z]+", fold(text)) if part not in _FILLERS]
    named = [part.isalpha() and part not in _UNKNOWN for part in parts]
    if len(parts) in (1, 2, 3) and len(parts[0]) == 4 and parts[0].isdigit():
        later = iter(parts[1:])
        return {None: (parts[0], next(later, None), next(later, None))}
    if len(parts) not in (2, 3):
        return {}
    year = parts[-1]
    if len(year) == 2 and year.isdigit():
        # Mar-12 is how spreadsheets show a month; in 12-03-25 either end could be the year.
        sure = named[0] and "-" in text if len(parts) == 2 else any(named) or "-" not in text
        coded = not any(named) and all(map(_is_unknown, parts))
        if not (sure or (order and len(parts) == 3)) and not coded:
            return {}
        year = "0" if coded else str(int(year) + (2000 if int(year) < _CENTURY_PIVOT else 1900))
    if len(parts) == 2:
        return {None: (year, parts[0], None)}
    both = {"day-first": (year, parts[1], parts[0]), "month-first": (year, parts[0], parts[1])}
    if any(named[:2]):
        return {None: both["month-first" if named[0] else "day-first"]}
    return {each: both[each] for each in ORDERS if order in (None, each)}


def _date(year: str, month: str | None, day: str | None) -> Date:
    if not _FIRST_YEAR <= int(year) <= _LAST_YEAR:
        raise ValueError(Notice("date.not_a_year", "not a year"))
    if month is None or _is_unknown(month):
        return Date(int(year))
    named = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if len(month) >= 3 and any(name.startswith(month) for name in names.split())
    ]
    number = named[0] if len(named) == 1 else int(month)
    if not 1 <= number <= 12:
        raise ValueError(Notice("date.not_a_month", "not a month"))
    if day is None or _is_unknown(day):
        return Date(int(year), number)
    if not 1 <= int(day) <= monthrange(int(year), number)[1]:
        raise ValueError(Notice("date.not_a_day", "not a day"))
    return Date(int(year), number, int(day))
