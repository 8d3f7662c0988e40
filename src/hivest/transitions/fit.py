"""Estimating transition rates from one survey."""

from typing import Any

from hivest.io.settings import Config
from hivest.notices import Notice
from hivest.results import Run
from hivest.survey import PeopleSource
from hivest.survey.settings import resolve_with_paths
from hivest.transitions import mortality
from hivest.transitions.ages import Ages
from hivest.transitions.data import read_survey
from hivest.transitions.estimates import (
    area_totals,
)
from hivest.transitions.run import assemble
from hivest.transitions.settings import RatesSettings


def rates(source: PeopleSource, *, config: Config = None, **options: Any) -> Run:
    """Estimate the past year's rates of infection, immunosuppression and treatment.

    Args:
        source: One survey: a file or data frame, or a list of such to join.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest transitions rates`, with underscores for hyphens. Those of a
            recency test belong to `hivest.rates_and_recency`.

    Returns:
        A run whose `tables["rates"]` has each rate with both kinds of interval.

    Examples:
        >>> run = hivest.transitions.rates(
        ...     "transitions/survey.csv", layout="phia", mortality="transitions/mortality.csv"
        ... )
        >>> run.save("rates")
    """
    settings = resolve_with_paths(RatesSettings, config, **options)
    ages = Ages.of(settings.ages)
    arrays, warnings = {}, list[Notice]()
    if settings.mortality:
        arrays["mortality"], warnings = mortality.read_mortality(settings.mortality, settings, ages)
    survey = read_survey(source, settings, ages)
    totals = {decline: area_totals(survey, ages, decline) for decline in settings.declines}
    return assemble(survey, ages, settings, totals, arrays, warnings)
