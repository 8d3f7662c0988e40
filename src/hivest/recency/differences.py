"""Differences in incidence between independent surveys, whose calibration may be shared."""

from collections.abc import Sequence
from itertools import combinations
from math import nan, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtr

from hivest.errors import refusal
from hivest.io.settings import Config
from hivest.notices import Notice
from hivest.recency.assay import Assay
from hivest.recency.by_age.ages import (
    AgePlan,
    population_of,
    rate_rows,
    smoother_of,
)
from hivest.recency.by_age.curves import age_shares, recency_rates, smooth
from hivest.recency.data import load
from hivest.recency.fit import group_rows, percentiles
from hivest.recency.inputs.age_tables import AgeTable, read_population, warnings_of
from hivest.recency.inputs.groups import (
    Keys,
    Sample,
    Surveys,
    common_groups,
    least_freedom,
    on_common_rows,
)
from hivest.recency.model import (
    Proportions,
    calibration_errors,
    calibration_variance,
    check_sharing,
    delta_method,
    parametric_draws,
)
from hivest.recency.run import Row, interval, key_cells, make_run
from hivest.recency.settings import AgeSettings, DataSettings, DifferenceSettings
from hivest.results import Run
from hivest.results.intervals import critical_value
from hivest.survey import PeopleSource
from hivest.survey.files import digests, files_of
from hivest.survey.settings import resolve_with_paths

_NO_DIFFERENCE = dict.fromkeys(("difference", "se", "lower", "upper", "p_value"), nan)


def difference(
    sources: PeopleSource | Sequence[PeopleSource] = (), *, config: Config = None, **options: Any
) -> Run:
    """Compare incidence between independent surveys.

    Args:
        sources: The surveys. Each is a file or data frame, a list of such to join, or a table of
            counts. Empty if the figures are given as options.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest recency difference`, with underscores for hyphens. Give a list
            where one differs between the surveys. Describe the recency test with `preset`, or with
            `mdri_days`, `mdri_rse`, `frr`, `frr_rse` and `cutoff_days`.

    Returns:
        A run with the first minus the second, for every pair, in `tables["differences"]`.

    Examples:
        >>> run = hivest.recency.difference(
        ...     n=5000, positive=1000, tested=1000, recent=[40, 20], preset="phia"
        ... )
    """
    settings = resolve_with_paths(DifferenceSettings, config, **options)
    loaded = load(files_of(sources), settings)
    if len(loaded) < 2:
        raise refusal("recency.one_survey", "a difference needs two or more surveys")
    check_sharing([assay for _, assay in loaded], settings.shared)
    if settings.by_age and (settings.uncertainty, settings.interval) != ("delta", "wald"):
        raise refusal(
            "recency.by_age_interval",
            "--by-age has Wald intervals; to resample, use --variance bootstrap",
        )
    for name in AgeSettings.model_fields.keys() - DataSettings.model_fields.keys():
        if (
            not settings.by_age
            and getattr(settings, name) != AgeSettings.model_fields[name].default
        ):
            raise refusal(
                "recency.needs_by_age", "--{option} needs --by-age", option=name.replace("_", "-")
            )
    critical = critical_value(settings.alpha, least_freedom(loaded))
    groups, warnings = common_groups(loaded)
    population = read_population(settings.population, settings.decimal)
    if settings.by_age:
        rows, pairs = _by_age(loaded, groups, settings, critical, population)
    else:
        rows, pairs = _overall(loaded, groups, settings, critical)
    return make_run(
        "difference",
        loaded,
        settings,
        critical,
        rows,
        pairs,
        further_inputs=digests(settings.population),
        warnings=[*warnings, *warnings_of(population)],
    )


def _pair_keys(keys: Keys, label: object, first: Sample, second: Sample) -> Row:
    name = f"{first.name} minus {second.name}"
    return key_cells(keys, second.time, age_group=str(label), survey=name)


def _test(gap: float, error: float, critical: float, freedom: float | None) -> Row:
    statistic = -abs(gap) / error if error > 0 else nan
    p_value = 2 * float(stdtr(freedom, statistic) if freedom else ndtr(statistic))
    return {"difference": gap} | interval(gap, error, critical) | {"p_value": p_value}


def _overall(
    surveys: Surveys, groups: Sequence[Keys], settings: DifferenceSettings, critical: float
) -> tuple[list[Row], list[Row]]:
    rows, found = group_rows(surveys, settings)
    pairs, freedom = [], least_freedom(surveys)
    for one, other in combinations(range(len(surveys)), 2):
        (first, first_assay), (second, second_assay) = surveys[one], surveys[other]
        common = [place for place in found[one] if place in found[other] and place[0] in groups]
        if not common:
            raise refusal(
                "recency.different_ages",
                "{first} and {second} cover different ages; give --ages",
                first=first.name,
                second=second.name,
            )
        for keys, label in common:
            row = _pair_keys(keys, label, first, second)
            a, b = found[one][keys, label], found[other][keys, label]
            if a is None or b is None:
                note = Notice("recency.survey_without_estimate", "a survey has no estimate")
                pairs.append(row | _NO_DIFFERENCE | {"note": [note]})
            else:
                both = [(a, first_assay), (b, second_assay)]
                pairs.append(row | _compare(both, settings, critical, freedom))
    return rows, pairs


def _compare(
    both: Sequence[tuple[Proportions, Assay]],
    settings: DifferenceSettings,
    critical: float,
    freedom: float | None,
) -> Row:
    first, second = (delta_method(*survey) for survey in both)
    gap = first["incidence"] - second["incidence"]
    if settings.uncertainty == "bootstrap":
        draws = parametric_draws(both, settings.shared, settings.draws, settings.seed)
        limits = percentiles(draws[0][1] - draws[1][1], settings.alpha)
        result = _test(gap, limits["se"], critical, freedom) | limits
    else:
        a, b = (calibration_errors(p.prevalence, p.recent, assay) for p, assay in both)
        sampling = first["se_sampling"] ** 2 + second["se_sampling"] ** 2
        error = sqrt(sampling + calibration_variance(a, b, settings.shared))
        result = _test(gap, error, critical, freedom)
    notes = []
    if any(found.recent == 0 for found, _ in both):
        notes.append(
            Notice(
                "recency.test_untrusted",
                "a survey has no recent cases, so the test cannot be trusted",
            )
        )
    elif not result["se"] > 0:
        notes.append(Notice("recency.zero_error", "no test, as the standard error is 0"))
    return result | {"note": notes}


def _by_age(
    surveys: Surveys,
    groups: Sequence[Keys],
    settings: DifferenceSettings,
    critical: float,
    population: AgeTable | None,
) -> tuple[list[Row], list[Row]]:
    freedom = least_freedom(surveys)
    samples = [sample for sample, _ in surveys]
    rows: list[Row] = []
    pairs = []
    for keys in groups:
        cells = on_common_rows([s.groups[keys].cells(settings.exact_ages) for s in samples])
        plan, spread = AgePlan.of(cells, settings), cells[0].spread
        curves = [smooth(own, plan.ages, smoother_of(settings)) for own in cells]
        sizes = [
            population_of(population, own, plan, keys, sample.time)
            for own, sample in zip(cells, samples, strict=True)
        ]
        shares = age_shares(plan.members, sizes, curves, settings.weighting)
        rates = []
        for own, size, (sample, assay) in zip(curves, sizes, surveys, strict=True):
            rates.append(recency_rates(own, assay, spread).averaged(shares))
            base = key_cells(keys, sample.time, age_group="", survey=sample.name)
            rows += rate_rows(rates[-1], own, size, plan, critical, base)
        for one, other in combinations(range(len(surveys)), 2):
            gaps = rates[one].rows - rates[other].rows
            sampling = spread.standard_error(gaps)
            for at, (found, notes) in enumerate(plan.notes([curves[one], curves[other]])):
                a, b = rates[one].outside[:2, at], rates[other].outside[:2, at]
                error = np.sqrt(sampling[at] ** 2 + calibration_variance(a, b, settings.shared))
                result = _test(gaps[0, at].real, error, critical, freedom)
                pairs.append(
                    _pair_keys(keys, plan.labels[at], samples[one], samples[other])
                    | (result if found else _NO_DIFFERENCE)
                    | {"note": notes}
                )
    return rows, pairs
