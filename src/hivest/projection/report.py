"""The sections of a report on a projection from an input's own incidence."""

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.notices import Notice, joined, number
from hivest.report import Report, words
from hivest.report.curves import curve_figure
from hivest.report.explorer import explorer_section
from hivest.report.headline import usual_ages, usual_answer
from hivest.report.parts import Display, Section, table_of
from hivest.results import Run

_FIGURES = ("incidence", "prevalence", "plhiv", "new_infections", "aids_deaths", "on_art")


def differences(run: Run) -> pd.DataFrame:
    """How far the projection is from Spectrum's stored results, as text."""
    largest = Notice("projection.largest_difference", "Largest difference from Spectrum")
    if run.options.get("incidence", "input") != "input":
        largest = Notice("projection.largest_change", "Largest change that import would make")
    return table_of(
        {
            words.INDICATOR: Display.of(run, indicator).title,
            largest: number(found["largest_relative"], "+.2%"),
            words.YEAR: str(found["year"]),
        }
        for indicator, found in run.diagnostics["difference_from_spectrum"].items()
    )


def sections(run: Run) -> list[Section]:
    figures = (curve_figure(run, TOTAL_AREA, name, usual_ages(name)) for name in _FIGURES)
    scope = [
        Notice(
            "projection.scope",
            "Over the years in which Spectrum's value is at least 5% of its peak.",
        )
    ]
    if run.options.get("incidence", "input") != "input":
        scope.append(
            Notice(
                "projection.scope_of_fit",
                "Spectrum's are from the input's earlier incidence, so this is what import "
                "changes.",
            )
        )
    elif run.options.get("rules", "eppasm") == "eppasm":
        scope.append(
            Notice(
                "projection.scope_of_eppasm",
                "This projection follows eppasm, which starts people on ART in another way.",
            )
        )
    title = Notice("projection.distance", "Distance from Spectrum's stored results")
    return [
        Section(words.WHOLE_POPULATION, figures=tuple(filter(None, figures)), printed=True),
        Section(title, (joined(scope),), table=differences(run), printed=True),
        explorer_section(run),
    ]


def answer(run: Run) -> list[str]:
    infections, _, plhiv = usual_answer(run)
    projected = Notice(
        "answer.projected",
        "These figures are projected from a given incidence: nothing is fitted, and their last "
        "years may be a forecast.",
    )
    return [infections, plhiv, projected]


REPORT = Report(Notice("method.project", "Projection from a given incidence"), sections, answer)
