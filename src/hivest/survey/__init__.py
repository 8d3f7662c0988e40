"""Person-level surveys: PHIA and DHS layouts, column mappings and design-based variance.

A method declares the variables that it needs, reads them with ``read_people``, and writes each
statistic as a function of weighted totals. ``Design.totals`` gives those totals once for the full
sample and once for each replicate, and ``Design``'s ``Spread`` turns the results into variances.
"""

from typing import TYPE_CHECKING

from hivest.lazy import export_lazily

if TYPE_CHECKING:
    from hivest.survey.design import Design, Spread
    from hivest.survey.files import PeopleSource
    from hivest.survey.layouts import Source, Variable
    from hivest.survey.reading import People, read_people
    from hivest.survey.settings import SurveySettings

__all__ = [
    "Design",
    "People",
    "PeopleSource",
    "Source",
    "Spread",
    "SurveySettings",
    "Variable",
    "read_people",
]

export_lazily(
    __name__,
    {
        "Design": "design",
        "People": "reading",
        "PeopleSource": "files",
        "Source": "layouts",
        "Spread": "design",
        "SurveySettings": "settings",
        "Variable": "layouts",
        "read_people": "reading",
    },
)
