"""What a report is made of, and how it names and shows indicators.

Any text here may be a ``Notice``, which is translated when the report is drawn. A plain string is
a user's name, and is shown as it is.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.notices import Notice, stored
from hivest.report.rounding import rounded, with_limits
from hivest.report.words import TITLES, WHOLE_POPULATION, glossed
from hivest.results import Run
from hivest.results.figure import Figure

_INCIDENCE = ("incidence", "incidence_difference")
# The least incidence that is shown per 100 person-years, and per 1,000; the rest is per 100,000.
_LEAST_INCIDENCE = {100: 0.01, 1_000: 0.0005}


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: tuple[str, ...] = ()
    figures: tuple[Figure, ...] = ()
    table: pd.DataFrame | None = None
    folded: bool = False  # the table opens on a click
    technical: bool = False  # it goes to the end, and may name parameters and options
    printed: bool = False  # it is in the printed summary, but for a folded table


def table_of(rows: Iterable[Mapping[Any, object]]) -> pd.DataFrame:
    """Rows of cells by heading. Pandas' own string types may turn a notice into mere text."""
    lines = list(rows)
    headings = list(dict.fromkeys(heading for line in lines for heading in line))
    cells = [[line.get(heading, "") for heading in headings] for line in lines]
    return pd.DataFrame(cells, columns=pd.Index(headings, dtype=object), dtype=object)


def headline_year(run: Run) -> int:
    """The last year with data, since later years are extrapolation. 0 if the run has no year."""
    year = run.diagnostics.get("last_data_year") or run.estimates["year"].max()
    return 0 if pd.isna(year) else int(year)


def area_namer(run: Run) -> Callable[[str], str]:
    """From an ``area`` to what readers call it.

    A name that a finer area has too gains its level; one that its own level repeats, its id.
    """
    names: dict[str, str] = {TOTAL_AREA: WHOLE_POPULATION}
    if (areas := run.tables.get("areas")) is not None:
        repeated = areas.duplicated(["area_name", "area_level"], keep=False)
        finest = areas.groupby("area_name")["area_level"].transform("max")
        for row in areas.assign(repeated=repeated, finest=finest).itertuples():
            level = Notice("word.level", "level {level}", level=row.area_level)
            gloss = row.area_id if row.repeated else level if row.area_level < row.finest else ""
            names[row.area] = glossed(row.area_name, gloss) if gloss else row.area_name
    return lambda area: names.get(area, area)


def _usual_incidence(run: Run, area: str) -> float:
    """In the headline year. Each narrowing is skipped if it would leave nothing."""
    rows = run.estimates[run.estimates["indicator"] == "incidence"]
    keys = {"area": area, "year": headline_year(run), "sex": "both", "age_group": "15-49"}
    for name, value in keys.items():
        if (wanted := rows[name] == value).any():
            rows = rows[wanted.fillna(False)]
    return float(rows["median"].abs().median())


class Display(NamedTuple):
    """How an indicator is shown."""

    title: str
    factor: float
    unit: str
    whole: bool = False  # it counts people

    @classmethod
    def of(cls, run: Run, indicator: str, area: str = TOTAL_AREA) -> "Display":
        """Incidence is shown on the scale that suits its level in ``area``."""
        unit = run.units.get(indicator, "")
        title = TITLES.get(indicator) or indicator.replace("_", " ").capitalize()
        if unit == "proportion":
            return cls(title, 100, "%")
        if unit != "per person-year":
            return cls(title, 1, stored(unit), unit.startswith("persons"))
        level = _usual_incidence(run, area) if indicator in _INCIDENCE else 0
        if not level > 0:
            return cls.rate(title)
        fitting = (factor for factor, least in _LEAST_INCIDENCE.items() if level >= least)
        return cls.rate(title, next(fitting, 100_000))

    @classmethod
    def rate(cls, title: str, factor: int = 100) -> "Display":
        return cls(title, factor, Notice("unit.rate", "per {base:,} person-years", base=factor))

    @property
    def heading(self) -> str:
        """The title, with the unit unless that goes without saying."""
        return self.title if self.whole or not self.unit else glossed(self.title, self.unit)

    def texts(self, *values: float) -> list[str]:
        """An estimate and perhaps its limits, rounded together."""
        return rounded(*(value * self.factor for value in values), whole=self.whole)

    def number(self, value: float) -> str:
        """Three significant figures: more would claim a precision that no estimate has."""
        return self.texts(value)[0]

    def interval(self, median: float, lower: float, upper: float) -> str:
        """The median, followed by its interval where there is one."""
        value, low, high = self.texts(median, lower, upper)
        return value if low == high else with_limits(value, low, high)

    def cell(self, row: Any) -> str:
        """Of a row of estimates."""
        return self.interval(row["median"], row["lower"], row["upper"])

    def phrase(self, row: Any, limits: bool = True) -> str:
        """For a sentence: with the unit, unless it counts people."""
        texts = self.texts(row["median"], row["lower"], row["upper"])
        if self.unit == "%":
            texts = [text and Notice("number.percent", "{value}%", value=text) for text in texts]
        text = with_limits(*texts) if limits else texts[0]
        if self.whole or self.unit == "%":
            return text
        return Notice("number.with_unit", "{value} {unit}", value=text, unit=self.unit)
