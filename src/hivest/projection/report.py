"""The sections of a report on a projection from an input's own incidence."""

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.report import Report
from hivest.report.curves import curve_figure
from hivest.report.explorer import explorer_section
from hivest.report.headline import usual_ages
from hivest.report.parts import Display, Section
from hivest.results import Run

_FIGURES = ("incidence", "prevalence", "plhiv", "new_infections", "aids_deaths", "on_art")


def differences(run: Run) -> pd.DataFrame:
    """How far the projection is from Spectrum's stored results, as text."""
    return pd.DataFrame(
        {
            "Indicator": Display.of(run, indicator).title,
            "Largest difference from Spectrum": f"{found['largest_relative']:+.2%}",
            "In year": str(found["year"]),
        }
        for indicator, found in run.diagnostics["difference_from_spectrum"].items()
    )


def sections(run: Run) -> list[Section]:
    figures = (curve_figure(run, TOTAL_AREA, name, usual_ages(name)) for name in _FIGURES)
    scope = "Over the years in which Spectrum's value is at least 5% of its peak."
    if run.options.get("incidence", "input") != "input":
        scope += (
            " Spectrum's are from the input's earlier incidence, so this is what import changes."
        )
    elif run.options.get("rules", "eppasm") == "eppasm":
        scope += " This projection follows eppasm, which starts people on ART in another way."
    return [
        Section("Distance from Spectrum's stored results", (scope,), table=differences(run)),
        Section("Whole population", figures=tuple(filter(None, figures))),
        explorer_section(run),
    ]


REPORT = Report("Projection from a given incidence", sections)
