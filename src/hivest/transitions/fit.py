"""Estimating transition rates from one survey."""

from typing import Any

from hivest.io.settings import Config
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
    """Transition rates from one survey's files, or data frames.

    ``options`` are those of ``hivest transitions rates``, with underscores; they override
    ``config``, a TOML file or a mapping. ``run.tables["rates"]`` has both kinds of interval.
    """
    settings = resolve_with_paths(RatesSettings, config, **options)
    ages = Ages.of(settings.ages)
    arrays, warnings = {}, list[str]()
    if settings.mortality:
        arrays["mortality"], warnings = mortality.read_mortality(settings.mortality, settings, ages)
    survey = read_survey(source, settings, ages)
    totals = {decline: area_totals(survey, ages, decline) for decline in settings.declines}
    return assemble(survey, ages, settings, totals, arrays, warnings)
