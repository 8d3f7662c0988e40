"""The national totals beside Spectrum's."""

import pandas as pd

from hivest.labels import AGES_15_49, TOTAL_AREA
from hivest.report.curves import select
from hivest.report.headline import headline_year
from hivest.report.parts import Display, Section
from hivest.results import Run

_COMPARED = (
    *("plhiv", "on_art", "new_infections", "population"),
    *("prevalence", "art_coverage", "incidence"),
)


def spectrum_sections(run: Run) -> list[Section]:
    """For the last year with data that Spectrum has too."""
    keys = {"area": TOTAL_AREA, "sex": "both", "age_group": str(AGES_15_49)}
    theirs = select(run.tables.get("comparison"), source="Spectrum", **keys)
    if theirs.empty or (theirs := theirs[theirs["year"] <= headline_year(run)]).empty:
        return []
    year = int(theirs["year"].max())
    values = select(theirs, year=year).set_index("indicator")["value"]
    ours = select(run.estimates, year=year, **keys).set_index("indicator")
    lines = []
    for indicator in (name for name in _COMPARED if name in values):
        display, own, value = Display.of(run, indicator), ours.loc[indicator], values[indicator]
        unit = "" if display.factor == 1 else f" ({display.unit})"
        lines.append(
            {
                "Ages 15-49": display.title + unit,
                "All districts": display.interval(own["median"], own["lower"], own["upper"]),
                "Spectrum": display.number(value),
                "Difference": f"{own['median'] / value - 1:+.0%}" if value > 0 else "",
            }
        )
    text = (
        "The districts are fitted to their own data, and not to Spectrum's totals. People are "
        "counted at mid-year. Every year is in comparison.csv."
    )
    return [Section(f"Beside Spectrum in {year}", (text,), table=pd.DataFrame(lines))]
