"""The national totals beside Spectrum's."""

from hivest.labels import AGES_15_49, TOTAL_AREA
from hivest.notices import Notice, number
from hivest.report import words
from hivest.report.curves import select
from hivest.report.parts import Display, Section, headline_year, table_of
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
    lines: list[dict[str, str]] = []
    for indicator in (name for name in _COMPARED if name in values):
        display, own, value = Display.of(run, indicator), ours.loc[indicator], values[indicator]
        lines.append(
            {
                words.AGES_15_49: display.heading,
                Notice("district.all_districts", "All districts"): display.cell(own),
                "Spectrum": display.number(value),
                words.DIFFERENCE: number(own["median"] / value - 1, "+z.0%") if value > 0 else "",
            }
        )
    text = Notice(
        "district.on_spectrum",
        "The districts are fitted to their own data, and not to Spectrum's totals. People are "
        "counted at mid-year. Every year is in comparison.csv.",
    )
    title = Notice("district.beside_spectrum", "Beside Spectrum in {year}", year=year)
    return [Section(title, (text,), table=table_of(lines), printed=True)]
