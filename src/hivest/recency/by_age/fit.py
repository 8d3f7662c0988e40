"""Incidence by age: from recency alone, or combined with the synthetic-cohort estimate."""

from collections.abc import Sequence
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from hivest.errors import refusal
from hivest.io.settings import Config
from hivest.notices import Notice
from hivest.recency.by_age.ages import (
    AgePlan,
    counted_rows,
    population_of,
    smoother_of,
)
from hivest.recency.by_age.curves import (
    Rates,
    age_shares,
    cohort_rates,
    combine,
    recency_rates,
    smooth,
)
from hivest.recency.data import load
from hivest.recency.infections import Census
from hivest.recency.inputs.age_tables import AgeTable, read_age_table, read_population, warnings_of
from hivest.recency.inputs.groups import Cells, Keys, Sample, common_groups, least_freedom, pooled
from hivest.recency.run import Row, key_cells, make_run
from hivest.recency.settings import AgeSettings, CombinedSettings
from hivest.results import Run
from hivest.results.intervals import critical_value
from hivest.survey import PeopleSource
from hivest.survey.files import digests, files_of
from hivest.survey.settings import resolve_with_paths
from hivest.types import Array

_MAX_EXCESS_MORTALITY = 2
_DISAGREE = Notice(
    "recency.estimators_disagree",
    "the cohort and recency estimates differ by more than chance, so their combination cannot be "
    "trusted; check the excess mortality and the trend in prevalence",
)


def by_age(source: PeopleSource, *, config: Config = None, **options: Any) -> Run:
    """Estimate incidence at each age by local polynomial regression, and average it over ages.

    Args:
        source: One survey: a file or data frame, a list of such to join, or a table of counts.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest recency by-age`, with underscores for hyphens. Describe the
            recency test with `preset`, or with `mdri_days`, `mdri_rse`, `frr`, `frr_rse` and
            `cutoff_days`.

    Returns:
        A run with the rates in `tables["incidence"]`. Ages that cannot be fitted are empty and have
            a note, and `converged` is then false.

    Examples:
        >>> run = hivest.recency.by_age("recency/survey.csv", layout="phia", preset="phia")
    """
    settings = resolve_with_paths(AgeSettings, config, **options)
    surveys = load([source], settings)
    population = read_population(settings.population, settings.decimal)
    warnings = warnings_of(population)
    critical = critical_value(settings.alpha, surveys[0][0].degrees_of_freedom)
    rows: list[Row] = []
    for sample, assay in surveys:
        name = {"survey": sample.name} if len(surveys) > 1 else {}
        census = Census(population, [sample], sample.time, warnings)
        for keys, group in sample.groups.items():
            cells = group.cells(settings.exact_ages)
            plan = AgePlan.of([cells], settings)
            curves = smooth(cells, plan.ages, smoother_of(settings))
            sizes = population_of(population, cells, plan, keys, sample.time)
            rates = recency_rates(curves, assay, cells.spread)
            base = key_cells(keys, sample.time, age_group="", **name)
            rows += counted_rows(
                rates,
                curves,
                sizes,
                plan,
                critical,
                base,
                weighting=settings.weighting,
                census=census,
                keys=keys,
            )
    inputs = digests(settings.population)
    return make_run(
        "by-age",
        surveys,
        settings,
        critical,
        rows,
        further_inputs=inputs,
        warnings=warnings,
    )


def combined(
    sources: PeopleSource | Sequence[PeopleSource], *, config: Config = None, **options: Any
) -> Run:
    """Combine the estimate from recency with the synthetic-cohort one from prevalence by age.

    Args:
        sources: The surveys. Each is a file or data frame, a list of such to join, or a table of
            counts.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest recency combined`, with underscores for hyphens.
            `excess_mortality`, a rate or a table, is required. Describe the recency test with
            `preset`, or with `mdri_days`, `mdri_rse`, `frr`, `frr_rse` and `cutoff_days`.

    Returns:
        A run whose `tables["incidence"]` has both estimates and their best mixture, by `estimator`.

    Examples:
        >>> run = hivest.recency.combined(
        ...     "recency/survey.csv", layout="phia", preset="phia", excess_mortality=0.02
        ... )
    """
    settings = resolve_with_paths(CombinedSettings, config, **options)
    loaded = load(files_of(sources), settings)
    population = read_population(settings.population, settings.decimal)
    time, offsets = _times([sample for sample, _ in loaded], settings)
    if len({assay for _, assay in loaded}) > 1:
        raise refusal("recency.different_tests", "pooled surveys must have the same recency test")
    mortality: AgeTable | float
    if isinstance(given := settings.excess_mortality, Path):
        mortality = read_age_table(
            given, "excess_mortality", [], _MAX_EXCESS_MORTALITY, settings.decimal
        )
    elif (mortality := given) > _MAX_EXCESS_MORTALITY:
        raise refusal(
            "recency.mortality_like_percent",
            "excess_mortality ({given:g}) is per person-year, not in percent",
            given=given,
        )
    smoother = smoother_of(settings, settings.order_prevalence if len(loaded) > 1 else 2)
    critical = critical_value(settings.alpha, least_freedom(loaded))
    groups, warnings = common_groups(loaded)
    census = Census(population, [sample for sample, _ in loaded], time, warnings)
    own = {k: [s.groups[k].cells(settings.exact_ages) for s, _ in loaded] for k in groups}
    rows: list[Row] = []
    for keys in groups:
        plan, cells = AgePlan.of(own[keys], settings), pooled(own[keys], offsets)
        curves = smooth(cells, plan.ages, smoother)
        excess = _excess_mortality(mortality, keys, own, plan, time)
        cohort = cohort_rates(
            curves, excess, settings.excess_mortality_rse, settings.prevalence_decline, cells.spread
        )
        recency = recency_rates(curves, loaded[0][1], cells.spread)
        mixture, weight = combine(cohort, recency)
        sizes = population_of(population, cells, plan, keys, time)
        shares = age_shares(plan.members, [sizes], [curves], settings.weighting)
        parts = {"combined": mixture, "recency": recency, "cohort": cohort}
        mean_cohort, mean_recency = cohort.averaged(shares), recency.averaged(shares)
        covariances = np.sum(mean_recency.errors * mean_cohort.errors, 0)
        apart = _disagree(mean_cohort, mean_recency, critical)
        for name, rates in parts.items():
            base = key_cells(keys, time, age_group="", estimator=name)
            found = counted_rows(
                rates,
                curves,
                sizes,
                plan,
                critical,
                base,
                weighting=settings.weighting,
                census=census,
                keys=keys,
            )
            for at, (row, share) in enumerate(zip(found, shares[0].real, strict=True)):
                shown = name == "combined" and np.isfinite(row["incidence"])
                covariance = covariances[at]
                row["note"] += [_DISAGREE] * bool(shown and apart[at])
                mixing = {"weight_cohort": share @ weight, "covariance_cohort_recency": covariance}
                rows.append(row | (mixing if shown else dict.fromkeys(mixing, nan)))
    warnings += warnings_of(population, mortality)
    if len(loaded) == 1:
        warnings.append(
            Notice(
                "recency.assumed_decline",
                "with one survey, the cohort estimate assumes that prevalence at each age falls "
                "by {prevalence_decline:.1%} a year. Its intervals and the combined ones leave out "
                "the error of that assumption, which is often the larger; try other values of "
                "--prevalence-decline",
                prevalence_decline=settings.prevalence_decline,
            )
        )
    inputs = digests(settings.population, given)
    return make_run(
        "combined",
        loaded,
        settings,
        critical,
        rows,
        further_inputs=inputs,
        warnings=warnings,
        time=time,
    )


def _disagree(cohort: Rates, recency: Rates, critical: float) -> Array:
    error = np.linalg.norm(cohort.errors - recency.errors, axis=0)
    return np.asarray(np.abs(cohort.value - recency.value) > critical * error)


def _times(
    samples: Sequence[Sample], settings: CombinedSettings
) -> tuple[float | None, list[float]]:
    """The time of the estimate, and each survey's distance from it."""
    if len(samples) == 1:
        if settings.at_year is not None:
            raise refusal(
                "recency.at_year_for_one",
                "--at-year is for several surveys; give one survey's with --year",
            )
        return samples[0].time, [0.0]
    times = [sample.time for sample in samples if sample.time is not None]
    if len(set(times)) < len(samples):
        raise refusal(
            "recency.same_times", "each survey needs a different time: give --year for each"
        )
    if settings.prevalence_decline or settings.variant != "local":
        raise refusal(
            "recency.single_survey_options",
            "--prevalence-decline and --variant are for a single survey",
        )
    time = settings.at_year or (min(times) + max(times)) / 2
    if not min(times) <= time <= max(times):
        raise refusal(
            "recency.at_year_outside", "--at-year {time:g} is not between the surveys", time=time
        )
    return time, [own - time for own in times]


def _excess_mortality(
    table: AgeTable | float,
    keys: Keys,
    cells: dict[Keys, list[Cells]],
    plan: AgePlan,
    time: float | None,
) -> Array:
    """For both sexes, each sex's rate counts by its positives within five years of the age."""
    if not isinstance(table, AgeTable):
        return np.full(len(plan.ages), table)
    sex, offset = dict(keys)["sex"], cells[keys][0].label_offset
    if sex != "both" or "both" in table.sexes:
        return table.at(plan.ages, sex, time, offset)
    rates, positives = [], []
    for sex in ("male", "female"):
        if own := cells.get(tuple((dict(keys) | {"sex": sex}).items())):
            rates.append(table.at(plan.ages, sex, time, offset))
            near = [c.counts[0, 1].real @ (np.abs(c.age[:, None] - plan.ages) <= 5) for c in own]
            positives.append(np.sum(near, axis=0) + 1e-12)
    if not rates:
        raise refusal(
            "recency.mortality_by_sex", "{path}: differs by sex, so use --by sex", path=table.path
        )
    return np.asarray(np.average(rates, axis=0, weights=positives))
