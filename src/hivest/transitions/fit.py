"""Estimating transition rates from one survey."""

from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from hivest.io.settings import Config
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice
from hivest.results import Run
from hivest.survey import PeopleSource
from hivest.survey.settings import resolve_with_paths
from hivest.transitions import mortality
from hivest.transitions.ages import Ages
from hivest.transitions.data import Survey, read_survey
from hivest.transitions.estimates import area_totals
from hivest.transitions.groups import narrowed
from hivest.transitions.likelihood.checks import VARIANTS, check_histories
from hivest.transitions.likelihood.infections import Infections, fit_infections, has_clock
from hivest.transitions.run import Fit, assemble
from hivest.transitions.settings import RatesSettings


def rates(source: PeopleSource, *, config: Config = None, **options: Any) -> Run:
    """Estimate the past year's rates of infection, immunosuppression and treatment.

    Args:
        source: One survey: a file or data frame, or a list of such to join.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest transitions rates`, with underscores for hyphens. `estimator`
            is `likelihood` or `published`. Those of a recency test belong to
            `hivest.rates_and_recency`, which pools it with the histories.

    Returns:
        A run whose `tables["rates"]` has each rate with its intervals. By likelihood,
            `tables["infection"]` has the sensitivity rows, and `tables["checks"]` the checks.

    Examples:
        >>> run = hivest.transitions.rates(
        ...     "transitions/survey.csv", layout="phia", mortality="transitions/mortality.csv"
        ... )
        >>> run.save("rates")
    """
    settings = resolve_with_paths(RatesSettings, config, **options)
    ages = Ages.of(settings.ages)
    survey = read_survey(source, settings, ages)
    if settings.estimator == "likelihood":
        asked, ages = ages, narrowed(ages, survey.population(ages))
        survey = replace(survey, age=survey.age + asked.single[0] - ages.single[0])
        settings = settings.model_copy(update={"ages": ages.groups})
    arrays, warnings = {}, list[Notice]()
    if settings.mortality:
        arrays["mortality"], warnings = mortality.read_mortality(settings.mortality, settings, ages)
    # The matrices are small: threads would waste time, and their number would change sums.
    with threadpool_limits(limits=1, user_api="blas"):
        fitted = settings.estimator == "likelihood" and has_clock(survey)
        infections = fit_infections(survey, ages) if fitted else None
        totals = {settings.cd4_decline: area_totals(survey, ages, settings, infections)} | {
            decline: area_totals(survey, ages, settings.model_copy(update={"cd4_decline": decline}))
            for decline in settings.declines[1:]
        }
        fit = _examined(survey, ages, settings, infections) if infections else None
        return assemble(survey, ages, settings, totals, fit, arrays, warnings)


def _examined(survey: Survey, ages: Ages, settings: RatesSettings, infections: Infections) -> Fit:
    whole = replace(survey, areas={TOTAL_AREA: survey.areas[TOTAL_AREA]})
    others = {name: fit_infections(survey, ages, **changes) for name, changes in VARIANTS.items()}
    fits = [own.fit for own in (infections, *others.values())]
    return Fit(
        converged=all(own.converged for own in fits),
        rounds=sum(own.rounds for own in fits),
        checks=check_histories(survey, ages, infections),
        variants={name: area_totals(whole, ages, settings, own) for name, own in others.items()},
    )
