"""The answer in a few sentences and figures, for the top of a report and for the terminal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from hivest.labels import TOTAL_AREA, AgeRange
from hivest.notices import Notice, number
from hivest.report import words
from hivest.report.curves import for_group, further_keys, select
from hivest.report.parts import Display, area_namer, headline_year, table_of
from hivest.report.rounding import with_limits
from hivest.results import Run
from hivest.results.estimates import BASELINE_YEAR

INDICATORS = ("new_infections", "incidence", "plhiv", "prevalence")
_MAX_AREAS = 6
_OLDEST = 100


def usual_ages(indicator: str) -> str:
    """The ages that an indicator is usually quoted for."""
    rates = ("incidence", "prevalence", "pregnant_prevalence", "art_coverage", "transmission_rate")
    return "15-49" if indicator in rates else "15+"


def total_first(areas: pd.Series) -> list[str]:
    return sorted(areas.unique(), key=lambda area: area != TOTAL_AREA)


def areas_of(run: Run) -> list[str]:
    return total_first(run.estimates["area"])


def interval_level(run: Run) -> float:
    """In percent: 95, unless the method has the option ``alpha``."""
    return round(100 * (1 - float(run.options.get("alpha", 0.05))), 6)


def main_group(rows: pd.DataFrame, indicator: str) -> pd.DataFrame:
    """Those for both sexes, if any are, and for the indicator's usual ages or else the widest."""
    rows = select(rows, indicator=indicator)
    rows = both if len(both := select(rows, sex="both")) else rows

    def breadth(label: str) -> tuple[bool, int]:
        start, end = AgeRange.parse(label)
        return label == usual_ages(indicator), (_OLDEST if end is None else end) - start

    return select(rows, age_group=max(rows["age_group"].unique(), key=breadth, default=""))


def latest(run: Run) -> pd.DataFrame:
    year = headline_year(run)
    return run.estimates[run.estimates["year"].fillna(0) == year]


def main_row(run: Run, indicator: str) -> Any:
    """For the first area and any first model, in the headline year. None if there is none."""
    rows = main_group(select(latest(run), area=areas_of(run)[0]), indicator)
    return rows.iloc[0] if len(rows) else None


def who(row: Any) -> Notice:
    return words.people(row["sex"], row["age_group"])


def headline(run: Run, indicators: Sequence[str] = INDICATORS) -> pd.DataFrame:
    """A row of text for each area, with the median and interval of the main indicators."""
    areas, rows, name_of = areas_of(run), latest(run), area_namer(run)
    further = further_keys(rows)
    displays = {name: Display.of(run, name) for name in indicators}
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    in_own_table = "nation" in run.diagnostics or "areas" in run.tables  # groups, and districts
    for area in areas[:1] if len(areas) > _MAX_AREAS or in_own_table else areas:
        for indicator, display in displays.items():
            for row in main_group(select(rows, area=area), indicator).to_dict("records"):
                labels = {words.key_title(key): words.key_label(key, row[key]) for key in further}
                line = lines.setdefault(
                    (area, *(row[key] for key in further)), {words.AREA: name_of(area), **labels}
                )
                title = for_group(display.title, row["sex"], row["age_group"])
                line[display._replace(title=title).heading] = display.cell(row)
    title = Notice(
        "headline.change", "Change in new infections since {year} (%)", year=BASELINE_YEAR
    )
    for key, line in lines.items():
        if change := _change(run, dict(zip(("area", *further), key, strict=True))):
            line[title] = with_limits(*(number(100 * value, "+z.0f") for value in change))
    return table_of(lines.values())


class _Change(NamedTuple):
    median: float
    lower: float = float("nan")
    upper: float = float("nan")


def _change(run: Run, keys: dict[str, str]) -> _Change | None:
    """With an interval if the run has one, made draw by draw; else the change in the medians."""
    year = headline_year(run)
    if "change" in run.tables:
        rows = select(run.tables["change"], year=year, **keys)
        return _Change(*rows[list(_Change._fields)].iloc[0]) if len(rows) else None
    rows = main_group(select(run.estimates, **keys), "new_infections")
    medians = rows.groupby("year")["median"].first()
    if year <= BASELINE_YEAR or not medians.get(BASELINE_YEAR, 0) > 0 or year not in medians:
        return None
    return _Change(medians[year] / medians[BASELINE_YEAR] - 1)


def infections_sentence(run: Run) -> str:
    count, rate = main_row(run, "new_infections"), main_row(run, "incidence")
    if count is None or rate is None:
        return ""
    return Notice(
        "answer.infections",
        "In {year} there were about {infections} new HIV infections among {people}, and "
        "incidence at ages {ages} was {incidence}.",
        year=headline_year(run),
        infections=Display.of(run, "new_infections").phrase(count),
        people=who(count),
        ages=rate["age_group"],
        incidence=Display.of(run, "incidence").phrase(rate, limits=False),
    )


def trend_sentence(run: Run) -> str:
    """A rise or a fall is claimed only if the interval has one sign."""
    if (row := main_row(run, "new_infections")) is None:
        return ""
    keys = {key: row[key] for key in ("area", *further_keys(run.estimates))}
    if not (change := _change(run, keys)):
        return ""
    if change.lower < 0 < change.upper:
        return Notice(
            "answer.no_clear_trend",
            "It is not clear whether new infections have risen or fallen since {year}.",
            year=BASELINE_YEAR,
        )
    size, year = abs(change.median), BASELINE_YEAR
    if pd.isna(change.lower):
        return Notice(
            "answer.central_trend",
            "The central estimate of new infections has changed by {change:+z.0%} since {year}.",
            change=change.median,
            year=year,
        )
    if change.median < 0:
        return Notice(
            "answer.fall",
            "New infections have fallen by about {size:.0%} since {year}.",
            size=size,
            year=year,
        )
    return Notice(
        "answer.rise",
        "New infections have risen by about {size:.0%} since {year}.",
        size=size,
        year=year,
    )


def plhiv_sentence(run: Run) -> str:
    if (row := main_row(run, "plhiv")) is None:
        return ""
    total = Display.of(run, "plhiv").phrase(row, limits=False)
    keys = {key: row[key] for key in ("area", "sex", "age_group", *further_keys(run.estimates))}
    if (treated := select(latest(run), indicator="art_coverage", **keys)).empty:
        return Notice(
            "answer.plhiv",
            "About {total} {people} were living with HIV.",
            total=total,
            people=who(row),
        )
    return Notice(
        "answer.plhiv_and_art",
        "About {total} {people} were living with HIV, and {coverage} of them were on ART.",
        total=total,
        people=who(row),
        coverage=Display.of(run, "art_coverage").phrase(treated.iloc[0], limits=False),
    )


def usual_answer(run: Run) -> list[str]:
    return [infections_sentence(run), trend_sentence(run), plhiv_sentence(run)]
