"""The options of ``hivest recency``. Each is the library's setting of the same name.

The functions declare groups of options, which ``takes`` adds to a command.
"""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hivest.recency import settings
from hivest.survey.settings import Interval as IntervalName
from hivest.terminal.surveys import Numbers, RecentIf, Texts

_figures = partial(Option, rich_help_panel="Counts or proportions, in place of a file")
_age = partial(Option, rich_help_panel="Smoothing over age")

Files = Annotated[
    list[Path] | None,
    Argument(metavar="FILE", help="One survey's files, or a table of counts."),
]
Surveys = Annotated[
    list[Path] | None,
    Argument(
        metavar="SURVEY",
        help="A file for each survey (A+B joins two), or a table of counts by year.",
    ),
]
Year = Annotated[Texts, Option(metavar="YEAR", help="When the survey was done; 2015-16 is 2016.")]
By = Annotated[Texts, Option(metavar="COLUMN", help="Group by this column; may be repeated.")]
Ages = Annotated[Texts, Option(metavar="15-49", help="An age range; may be repeated.")]
Alpha = Annotated[float | None, Option(help="1 minus the intervals' level.", show_default="0.05")]
Floor = Annotated[
    bool, Option("--floor", help="Print negative incidence as 0; files and JSON keep it.")
]
Uncertainty = Annotated[
    settings.Uncertainty | None,
    Option(help="The delta method, or a parametric bootstrap.", show_default="delta"),
]
BootstrapDraws = Annotated[
    int | None, Option(help="Of the parametric bootstrap.", show_default="10000")
]
Interval = Annotated[
    IntervalName | None,
    Option(
        help="Symmetric about the rate, or about its log.",
        show_default="wald",
    ),
]
Shared = Annotated[
    settings.Shared | None,
    Option(help="Which of MDRI and FRR the surveys share.", show_default="both"),
]

N = Annotated[Numbers, _figures("--n", metavar="NUMBER", help="People with an HIV result.")]
Positive = Annotated[Numbers, _figures(metavar="NUMBER", help="Of those, positive.")]
Tested = Annotated[Numbers, _figures(metavar="NUMBER", help="Of those, with a recency result.")]
Recent = Annotated[Numbers, _figures(metavar="NUMBER", help="Of those, recent.")]
Deff = Annotated[Numbers, Option(metavar="NUMBER", help="Design effect.", show_default="1")]
Prevalence = Annotated[Numbers, _figures(metavar="NUMBER", help="As a proportion.")]
ProportionRecent = Annotated[
    Numbers, _figures(metavar="NUMBER", help="Among positives with a recency result.")
]
Rse = Annotated[Numbers, _figures(metavar="NUMBER", help="Its standard error over its value.")]
Covariance = Annotated[
    Numbers, _figures(metavar="NUMBER", help="Of the two proportions.", show_default="0")
]

OrderPrevalence = Annotated[int | None, _age(help="1 to 4.", show_default="3")]
OrderRecent = Annotated[
    int | None, _age(help="1 to 4.", show_default="2; when surveys are pooled, as for prevalence")
]
Distance = Annotated[
    float | None, _age(metavar="YEARS", help="Ages this near are in the fit.", show_default="10")
]
DistanceRecent = Annotated[
    float | None, _age(metavar="YEARS", help="Another distance for recency.")
]
Weighting = Annotated[
    settings.Weighting | None, _age(help="Of ages in an average.", show_default="susceptible")
]
Population = Annotated[
    Path | None, _age(metavar="TABLE", help="People by age.", show_default="the survey's")
]
ExactAges = Annotated[bool, _age("--exact-ages", help="Whole ages are exact, not completed years.")]
Variant = Annotated[
    settings.Variant | None, _age(help="grebe-2018 is one fit to ages 15-35.", show_default="local")
]


def effects(
    deff_prevalence: Deff = None,
    deff_recent: Deff = None,
) -> None: ...


def figures(
    n: N = None,
    positive: Positive = None,
    tested: Tested = None,
    recent: Recent = None,
    prevalence: Prevalence = None,
    prevalence_rse: Rse = None,
    proportion_recent: ProportionRecent = None,
    proportion_recent_rse: Rse = None,
    covariance: Covariance = None,
    uncertainty: Uncertainty = None,
    draws: BootstrapDraws = None,
    interval: Interval = None,
) -> None: ...


def data(
    recent_if: RecentIf = None,
    year: Year = None,
    by: By = None,
    ages: Ages = None,
    alpha: Alpha = None,
    floor: Floor = False,
) -> None: ...


def smoothing(
    order_prevalence: OrderPrevalence = None,
    order_recent: OrderRecent = None,
    distance: Distance = None,
    distance_recent: DistanceRecent = None,
    weighting: Weighting = None,
    population: Population = None,
    exact_ages: ExactAges = False,
    variant: Variant = None,
) -> None: ...
