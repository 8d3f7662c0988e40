"""When things happened to each person, in years before the interview."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hivest.errors import refusal
from hivest.io import dates
from hivest.io.dates import Date, DateOrder
from hivest.notices import Notice
from hivest.survey.layouts import Variable
from hivest.types import Array

INTERVIEW = "interview"
_OVER_A_MONTH = 0.1  # years
_FEWEST_FIRST_DAYS = 10  # people; fewer might all have such a date by chance
AMBIGUOUS = Notice(
    "survey.ambiguous_date", "day and month cannot be told apart, so taken as missing"
)
UNREADABLE = Notice("survey.unreadable_date", "not a date, so taken as missing")
AFTER_INTERVIEW = Notice("survey.date_after_interview", "after the interview, so taken as missing")
YEAR_ONLY = Notice("survey.year_only", "only the year is known")
FIRST_DAYS = Notice(
    "survey.first_days", "all are the first day of a month or a year, so taken as that whole period"
)
NO_MONTH = Notice("survey.no_month", "no month, so the survey's date stands in")


@dataclass(frozen=True, eq=False)
class Timing:
    years_ago: dict[str, Array]  # by event; NaN where unknown
    survey_time: float | None  # the median interview, in years
    counts: Counter[tuple[str, str]]  # people, by event and by what was found of its date


def date_variables(events: Sequence[str]) -> list[Variable]:
    """A date is one column, or a year and a month, or a number of months before the interview."""
    written = [
        Variable(f"{event}_{part}", "date")
        for event in (INTERVIEW, *events)
        for part in ("date", "year", "month")
    ]
    return [*written, *(Variable(f"{e}_months_ago", "number", high=900) for e in events)]


def read_timing(
    frame: pd.DataFrame,
    events: Sequence[str],
    counted: Array,
    order: DateOrder | None = None,
    survey_date: Date | None = None,
) -> Timing:
    """A month stands for its middle, and a longer period for that of its part before the interview.

    Only the ``counted`` people's dates are used, but everyone's can prove the order of a column.
    """
    columns = [name for event in (INTERVIEW, *events) if (name := f"{event}_date") in frame]
    shown = {name: dates.orders_shown(frame[name].dropna().unique()) for name in columns}
    counts: Counter[tuple[str, str]] = Counter()

    def spans(event: str, people: Array) -> Array:
        evidence = shown.get(f"{event}_date") or set().union(*shown.values())
        proved = next(iter(evidence)) if len(evidence) == 1 else None
        return _spans(frame, event, people, order or proved, counts)

    interview = spans(INTERVIEW, np.ones(len(frame), bool))
    found = {event: spans(event, counted) for event in events}
    vague = ~(interview[1] - interview[0] < 1)
    known = interview.mean(axis=0)[~vague if (~vague).any() else np.isfinite(interview[0])]
    survey_time = float(np.median(known)) if len(known) else None
    if survey_date and vague.all():
        survey_time = sum(survey_date.span) / 2
    if (lacking := vague & np.isfinite([span[0] for span in found.values()]).any(axis=0)).any():
        if survey_date is None and vague.all():
            doubt = (
                Notice("survey.date_order_hint", " (--date-order settles day and month)")
                if (INTERVIEW, AMBIGUOUS) in counts
                else ""
            )
            raise refusal(
                "survey.no_interview_date",
                "no interview has a readable year and month{doubt}; name the column with --column "
                "interview_date=COLUMN, or give --interview-date YYYY-MM",
                doubt=doubt,
            )
        usual = survey_date.span if survey_date else np.median(interview[:, ~vague], axis=1)
        interview[:, lacking] = np.reshape(usual, (2, 1))
        counts[INTERVIEW, NO_MONTH] = int(lacking.sum())

    now, years_ago = interview.mean(axis=0), {}
    for event, (start, end) in found.items():
        late, whole_year = start >= interview[1] - 1e-9, end - start >= 1
        middle = (start + np.where(end - start > _OVER_A_MONTH, np.minimum(end, now), end)) / 2
        # Rounding keeps twelve months from falling just inside a year.
        ago = np.where(late, np.nan, np.maximum(now - middle, 0).round(9))
        if (months := frame.get(f"{event}_months_ago")) is not None:
            ago = np.where(np.isnan(ago) & counted, months.to_numpy(float) / 12, ago)
        years_ago[event] = ago
        counts[event, AFTER_INTERVIEW] = int(late.sum())
        counts[event, YEAR_ONLY] = int(np.sum(whole_year & ~late))
    return Timing(years_ago, survey_time, +counts)


def survey_year(frame: pd.DataFrame) -> float | None:
    """That of the median interview. Day and month need not be told apart for it."""
    everyone = np.ones(len(frame), bool)
    either = [_spans(frame, INTERVIEW, everyone, order, Counter())[0] for order in dates.ORDERS]
    years = np.floor(np.fmin(*either))
    if (written := frame.get(f"{INTERVIEW}_year")) is not None:  # which may have decimals
        numbers = pd.to_numeric(written, errors="coerce").astype(float)
        years = np.where(np.isnan(years) & numbers.between(1900, 2200), numbers, years)
    return float(np.nanmedian(years)) // 1 if np.isfinite(years).any() else None


def _spans(
    frame: pd.DataFrame,
    event: str,
    people: Array,
    order: DateOrder | None,
    counts: Counter[tuple[str, str]],
) -> Array:
    """([start, end], person) in years. The year and month fill the gaps of a date column."""
    spans = np.full((2, len(frame)), np.nan)
    readers: dict[tuple[str, ...], Callable[..., Date | None]] = {
        (f"{event}_date",): partial(dates.read_date, order=order),
        (f"{event}_year", f"{event}_month"): dates.read_year_and_month,
    }
    unread = np.full(len(frame), None, object)  # why, by person
    for names, read in readers.items():
        if names[0] not in frame:
            continue
        places = np.flatnonzero(people & np.isnan(spans[0]) & frame[names[0]].notna().to_numpy())
        cells = frame.reindex(columns=list(names)).iloc[places].astype("string").fillna("")
        found = []
        for texts, rows in cells.groupby(list(names)).indices.items():
            try:
                date = read(*texts) if isinstance(texts, tuple) else read(texts)
            except ValueError as error:
                ambiguous = isinstance(error, dates.AmbiguousDateError)
                unread[places[rows]] = np.array([AMBIGUOUS if ambiguous else UNREADABLE], object)
            else:
                found += [(date, places[rows])] if date else []
        days = {date for date, _ in found if date.day}
        count = sum(len(rows) for date, rows in found if date.day)
        # So pandas, R and spreadsheets write out a month or a year.
        if len(days) > 1 and count >= _FEWEST_FIRST_DAYS and {date.day for date in days} == {1}:
            yearly = {date.month for date in days} == {1}
            periods = {d: Date(d.year, None if yearly else d.month) for d in days}
            found = [(periods.get(date, date), rows) for date, rows in found]
            counts[event, FIRST_DAYS] = count
        for date, rows in found:
            spans[:, rows] = np.reshape(date.span, (2, 1))
            if date.month:
                unread[rows] = None
    counts.update((event, cause) for cause in unread if cause)
    return spans
