"""Incidence in whole groups, without a model of age."""

from collections.abc import Iterator
from math import expm1, nan
from pathlib import Path
from typing import Any

import numpy as np

from hivest.errors import InputError, refusal
from hivest.io.settings import Config
from hivest.labels import AgeRange
from hivest.notices import Notice
from hivest.recency.assay import Assay
from hivest.recency.data import load, of_survey
from hivest.recency.infections import Census
from hivest.recency.inputs.age_tables import read_population, warnings_of
from hivest.recency.inputs.groups import Keys, Surveys
from hivest.recency.model import (
    NoEstimateError,
    Proportions,
    cautions,
    delta_method,
    exact_upper,
    parametric_draws,
)
from hivest.recency.run import Row, interval, key_cells, make_run
from hivest.recency.settings import CountingSettings, EstimateSettings
from hivest.results import Run
from hivest.results.intervals import critical_value, log_limits
from hivest.survey import PeopleSource
from hivest.survey.files import digests
from hivest.survey.settings import resolve_with_paths
from hivest.types import Array

_NO_ESTIMATE = dict.fromkeys(("incidence", "se", "lower", "upper"), nan)


def estimate(source: PeopleSource | None = None, *, config: Config = None, **options: Any) -> Run:
    """Estimate incidence from a survey with a test for recent infection.

    Args:
        source: One survey: a file or data frame, a list of such to join, or a table of counts. None
            if the figures are given as options.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest recency estimate`, with underscores for hyphens. Describe the
            recency test with `preset`, or with `mdri_days`, `mdri_rse`, `frr`, `frr_rse` and
            `cutoff_days`. `by` and `ages` make groups. `population`, a number or a table by age,
            adds the yearly number of new infections.

    Returns:
        A run whose `tables["incidence"]` has a row for each group.

    Examples:
        >>> run = hivest.recency.estimate(n=900, positive=90, tested=90, recent=4, preset="phia")
    """
    settings = resolve_with_paths(CountingSettings, config, **options)
    surveys, given = load([] if source is None else [source], settings), settings.population
    population = read_population(given, settings.decimal) if isinstance(given, Path) else given
    rows, found = group_rows(surveys, settings)
    warnings, groups = warnings_of(population), []
    for (sample, _), own in zip(surveys, found, strict=True):
        census = Census(population, [sample], sample.time, warnings)
        groups += [(census, keys) for keys, _ in own]
    rows = [census.counted(row, keys) for row, (census, keys) in zip(rows, groups, strict=True)]
    if (
        isinstance(given, float)
        and not warnings
        and sum("population_size" in row for row in rows) != 1
    ):
        raise refusal(
            "recency.population_for_one",
            "a number for --population is for one survey and one age range; give one --ages, or a "
            "table by age",
        )
    critical = critical_value(settings.alpha, surveys[0][0].degrees_of_freedom)
    return make_run(
        "estimate",
        surveys,
        settings,
        critical,
        rows,
        further_inputs=digests(given),
        warnings=warnings,
    )


def group_rows(
    surveys: Surveys, settings: EstimateSettings
) -> tuple[list[Row], list[dict[tuple[Keys, AgeRange], Proportions | None]]]:
    """A row for each survey, group and age range; and each survey's proportions."""
    if settings.uncertainty == "bootstrap" and settings.interval == "log":
        raise refusal(
            "recency.bootstrap_log",
            "a bootstrap has its own percentile interval; drop --interval log",
        )
    asked = [AgeRange.parse(text) for text in dict.fromkeys(settings.ages)]
    rows, proportions = [], []
    for sample, assay in surveys:
        own: dict[tuple[Keys, AgeRange], Proportions | None] = {}
        name = {"survey": sample.name} if len(surveys) > 1 else {}
        for keys, group in sample.groups.items():
            for ages in group.age_ranges(asked):
                row = key_cells(keys, sample.time, age_group=str(ages), **name)
                try:
                    own[keys, ages] = found = group.proportions(ages, assay)
                    rows.append(row | _result(found, assay, settings, sample.degrees_of_freedom))
                except NoEstimateError as error:
                    own[keys, ages] = None
                    rows.append(
                        row | _NO_ESTIMATE | group.prevalence(ages) | {"note": list(error.problems)}
                    )
                if (covered := group.covered(ages)) != ages:
                    rows[-1]["ages_surveyed"] = str(covered)
        if not any(own.values()):
            problems = rows[-1]["note"]
            if sample.inputs or len(surveys) > 1:
                problems = [of_survey(sample.name, problem) for problem in problems]
            raise InputError(*problems)
        proportions.append(own)
    return rows, proportions


def percentiles(draws: Array, alpha: float) -> Row:
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
    return {"se": float(draws.std(ddof=1)), "lower": float(lower), "upper": float(upper)}


def _result(
    found: Proportions, assay: Assay, settings: EstimateSettings, freedom: float | None
) -> Row:
    delta = delta_method(found, assay)
    rate, critical = delta["incidence"], critical_value(settings.alpha, freedom)
    row = {"incidence": rate} | interval(rate, delta["se"], critical) | delta
    if settings.uncertainty == "bootstrap":
        ((prevalence, rates),) = parametric_draws(
            [(found, assay)], "none", settings.draws, settings.seed
        )
        row |= percentiles(rates, settings.alpha)
        row["covariance_prevalence_incidence"] = float(np.cov(prevalence, rates)[0, 1])
    elif settings.interval == "log" and rate > 0:
        row["lower"], row["upper"] = log_limits(np.array(rate), np.array(critical * delta["se"]))
    if found.recent == 0:
        row["upper"] = exact_upper(found, assay, settings.alpha)
    errors = np.sqrt(np.diag(found.covariance))
    scale = errors[0] * row["se"]
    return row | {
        "correlation_prevalence_incidence": (
            row["covariance_prevalence_incidence"] / scale if scale else 0.0
        ),
        "annual_risk": -expm1(-max(rate, -700)),
        "prevalence": found.prevalence,
        "prevalence_se": errors[0],
        "proportion_recent": found.recent,
        "proportion_recent_se": errors[1],
        "covariance_prevalence_recent": found.covariance[0, 1],
        **(found.counts._asdict() if found.counts else {}),
        "note": list(_notes(found, assay, row, settings)),
    }


def _notes(
    found: Proportions, assay: Assay, row: Row, settings: EstimateSettings
) -> Iterator[Notice]:
    yield from cautions(found, assay, row["incidence"], row["se"])
    if settings.interval == "log" and row["incidence"] <= 0 < found.recent:
        yield Notice(
            "recency.log_needs_positive",
            "a log interval needs an estimate above 0, so this one is a Wald interval",
        )
    if found.replicated and found.recent > 0 and row["se_sampling"] < 1e-6 * abs(row["incidence"]):
        yield Notice(
            "recency.one_cluster",
            "the group is within one cluster, so its sampling error is unknown and left out",
        )
