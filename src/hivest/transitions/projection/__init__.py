"""Scenarios projected from a survey's rates, each against the baseline."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hivest.errors import InputError, announce, refusal, suggestion
from hivest.io.settings import Config, read_toml
from hivest.labels import AGES_15_49, TWO_SEXES
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.results.estimates import estimates_table, summarise
from hivest.results.store import read_fields
from hivest.survey.files import digests
from hivest.survey.settings import recorded, resolve_with_paths
from hivest.transitions.ages import SEX_LABELS, SEX_SUMS, Ages, read_population
from hivest.transitions.estimates import AREA, PEOPLE
from hivest.transitions.model import Model, Parameters
from hivest.transitions.mortality import read_mortality
from hivest.transitions.projection.outcomes import (
    OUTCOME_UNITS,
    Aim,
    Outcomes,
    against,
    outcomes_of,
)
from hivest.transitions.projection.parameters import Evidence
from hivest.transitions.reconstruction import EVENTS
from hivest.transitions.scenarios import BASELINE, ProjectSettings, Scenario
from hivest.transitions.verdict import BIAS, NO_CLOCK, about_intervals
from hivest.types import FilePath

_TRUSTED_YEARS = 5


def project(
    run: Run | FilePath,
    scenarios: Config = None,
    *,
    config: Config = None,
    threads: int | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Run:
    """Project a survey's rates a few years ahead, under the baseline and each scenario.

    Args:
        run: The result of `rates`, or its folder.
        scenarios: A TOML file, or a mapping of the same shape. Its settings override `config`.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        threads: How many to use; by default all.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.
        **options: Those of `hivest transitions project`, with underscores for hyphens. They
            override both.

    Returns:
        A run whose estimates have the further key `scenario`, and differences from the baseline.

    Examples:
        >>> run = hivest.transitions.project("rates", "transitions/scenarios.toml", draws=100)
    """
    source, settings = open_rates(run), settings_of(config, scenarios, options)
    ages = Ages.of(source.options["ages"])
    evidence = evidence_of(source, settings, ages)
    files = [Path(own) for own in (config, scenarios) if not isinstance(own, Mapping | None)]
    inputs = digests(*files, settings.mortality, settings.population)
    model, estimates = _model(evidence), evidence.estimates()
    draws = evidence.draws() if settings.draws else estimates.take(slice(1))
    warnings = [*evidence.warnings, *_cautions(evidence, model, estimates)]
    first_year, times = source.diagnostics["year"] or 0, range(settings.horizon + 1)
    axes = {
        "year": [first_year + time for time in times],
        "sex": SEX_LABELS,
        "age_group": model.ranges,
    }
    parts, sensitivity, multipliers = [], [], {}
    baselines: list[Outcomes] = []
    runs: dict[str, Scenario | None] = {BASELINE: None, **settings.scenarios}
    for number, (name, scenario) in enumerate(runs.items()):
        progress("Projecting", number / len(runs), name)
        aim = None
        if scenario and scenario.target():
            try:
                aim = Aim(model, scenario, settings.horizon, estimates.take(slice(1)))
            except InputError as error:
                raise refusal(
                    "scenario.refused", "scenario '{name}': {error}", name=name, error=error
                ) from None
            multipliers[name] = float(np.exp(aim.centre))
            if aim.centre < 0:
                warnings.append(
                    Notice(
                        "scenario.lower_treatment_rate",
                        "scenario '{name}': its target needs a lower treatment rate",
                        name=name,
                    )
                )
        # Threads inside small matrix products waste time, and their number would change sums.
        with threadpool_limits(limits=1, user_api="blas"):
            drawn, missed = outcomes_of(model, draws, times, scenario, aim, threads)
            central, _ = outcomes_of(model, estimates, times, scenario, aim, threads)
        if missed:
            warnings.append(
                Notice(
                    "scenario.target_missed",
                    "scenario '{name}': {missed:,} draws cannot reach the coverage target",
                    name=name,
                    missed=missed,
                )
            )
        if baselines:
            drawn, central = against(drawn, baselines[0]), against(central, baselines[1])
        else:
            baselines = [drawn, central]
        keys = {"area": settings.area, "scenario": name}
        parts += [summarise(own, axes, indicator=key, **keys) for key, own in drawn.items()]
        last = {key: own[-1, 0, 0] for key, own in central.items()}
        sensitivity.append(
            pd.DataFrame(
                {"scenario": name, "cd4_decline": source.arrays["declines"], **last}
            ).sort_values("cd4_decline")
        )
    progress("Projecting", 1, f"{len(runs) - 1} scenarios and the baseline")
    spread = (
        Notice("scenario.from_draws", "{draws:,} draws of the rates", draws=settings.draws)
        if settings.draws
        else Notice("scenario.from_estimates", "the estimates alone")
    )
    sound = source.diagnostics.get("sound", True)
    inherited, warnings = _inherited(source, warnings)
    return Run(
        method="transitions",
        title=source.title,
        estimates=estimates_table(parts).dropna(subset="mean", ignore_index=True),
        diagnostics={
            "converged": sound,
            "ess": settings.draws or None,
            "evaluations": len(runs) * draws.draws,
            "verdict": _verdict(source, spread) if sound else source.diagnostics["verdict"],
            "analysis": "project",
            "ages": ages.whole,
            "treatment_multipliers": multipliers,
            "infection_from": source.diagnostics.get("infection_from", "published"),
        },
        options=recorded(settings) | {"rates": dict(source.options)},
        time_convention="each year is an anniversary of the survey; totals count from the survey",
        seed=settings.seed if settings.draws else None,
        inputs=tuple(dict.fromkeys([*source.inputs, *inputs])),
        units=OUTCOME_UNITS,
        warnings=tuple(dict.fromkeys([*inherited, *announce(warnings)])),
        tables={"sensitivity": pd.concat(sensitivity, ignore_index=True)},
    )


def _inherited(source: Run, warnings: list[Notice]) -> tuple[list[Notice], list[Notice]]:
    """The rates' warnings, and the projection's own with those that must be said again."""
    if source.diagnostics.get("treat_all"):
        invalid = Notice(
            "scenario.treatment_invalid",
            "the baseline rests on a treatment rate that is invalid under treat-all, and starts "
            "nobody above the CD4 threshold, so it misstates ART coverage and what more treatment "
            "would avert. Give every scenario its own treatment_rate and treat_all, and compare "
            "them with each other",
        )
        warnings = [*warnings, invalid]
    if "assumed" in source.arrays:
        return list(source.warnings), [*warnings, *(w for w in source.warnings if w == NO_CLOCK)]
    # Release 0.1.0 worded the bias without saying whose it is.
    kept = [own for own in source.warnings if not BIAS.startswith(own)]
    return kept, [*warnings, BIAS]


def _verdict(source: Run, spread: Notice) -> Notice:
    intervals = about_intervals(source.diagnostics)
    if source.diagnostics.get("treat_all"):
        return Notice(
            "scenario.projected_under_treat_all",
            "Projected from {spread}, with a treatment rate that is invalid under treat-all. "
            "{intervals}",
            spread=spread,
            intervals=intervals,
        )
    return Notice(
        "scenario.projected",
        "Projected from {spread}. {intervals}",
        spread=spread,
        intervals=intervals,
    )


def _model(evidence: Evidence) -> Model:
    ages, settings = evidence.ages, evidence.settings
    usual = [str(AGES_15_49)] * bool(ages.single[0] == 15 and ages.single[-1] >= 49)
    entrants = dict(zip(TWO_SEXES, evidence.population[:, 0], strict=True))
    entrants.update(settings.entrants.items())
    return Model(
        ages,
        list(dict.fromkeys([ages.whole, *usual, *ages.groups])),
        np.array(list(entrants.values())),
        settings.art_multiplier,
        settings.circumcision_multiplier,
        1 if settings.prep_multiplier is None else settings.prep_multiplier,
        settings.baseline_prep,
    )


def _cautions(evidence: Evidence, model: Model, estimates: Parameters) -> Iterator[Notice]:
    settings = evidence.settings
    if settings.horizon > _TRUSTED_YEARS:
        yield Notice(
            "scenario.long_horizon",
            "the model is meant for a few years, not {horizon}: its cohorts smear as they "
            "age, nobody migrates, and behaviour never changes",
            horizon=settings.horizon,
        )
    if not model.entrants.all():
        yield Notice(
            "scenario.no_entrants",
            "one sex has nobody entering at the youngest age; give --population, or entrants",
        )
    for sex, people in zip(TWO_SEXES, evidence.population, strict=True):
        if (oldest := model.ages.single[people > 0].max()) < model.ages.single[-1] - 1:
            yield Notice(
                "scenario.empty_ages",
                "the projection starts with nobody {sex} over {oldest}, so rows for older ages "
                "hold only those who grow into them; estimate the rates with --ages that end "
                "there, or give --population",
                sex=sex,
                oldest=oldest,
            )
    for name, scenario in settings.scenarios.items():
        for lever, change in scenario.changes():
            inside = model.ages.within(change.ages)
            if not inside.any():
                raise refusal(
                    "scenario.no_such_age",
                    "scenario '{name}': {lever}: no age {ages} is modelled",
                    name=name,
                    lever=lever,
                    ages=change.ages,
                )
            if change.start >= settings.horizon:
                yield Notice(
                    "scenario.starts_too_late",
                    "scenario '{name}': {lever} starts only when the projection has ended",
                    name=name,
                    lever=lever,
                )
            if lever in ("circumcision", "treatment_rate"):
                sexes = SEX_SUMS[SEX_LABELS.index(change.sex)] > 0
                if (getattr(estimates, lever)[sexes][:, inside, 0] > change.value).any():
                    yield Notice(
                        "scenario.below_baseline",
                        "scenario '{name}': {lever} is below the baseline's in some groups",
                        name=name,
                        lever=lever,
                    )


def settings_of(config: Config, scenarios: Config, options: Mapping[str, Any]) -> ProjectSettings:
    """Each of the three overrides those before it."""
    given = {name: value for name, value in options.items() if value is not None}
    if config is not None:
        own = scenarios if isinstance(scenarios, Mapping | None) else read_toml(scenarios)
        common = resolve_with_paths(ProjectSettings, config, **given)
        given = {name: value for name, value in common if name not in (own or {})} | given
    return resolve_with_paths(ProjectSettings, scenarios, **given)


def open_rates(rates: Run | FilePath) -> Run:
    advice = Notice(
        "scenario.needs_rates",
        "a projection starts from the run folder that `hivest transitions rates --out` writes",
    )
    if not isinstance(rates, Run | str | Path) and not hasattr(rates, "__fspath__"):
        raise InputError(advice)
    if not isinstance(rates, Run) and Path(rates).is_file():
        raise refusal(
            "scenario.rates_is_a_file", "{rates}: is a file; {advice}", rates=rates, advice=advice
        )
    run = rates if isinstance(rates, Run) else Run(**read_fields(Path(rates)))
    if (run.method, run.diagnostics.get("analysis")) != ("transitions", "rates"):
        raise refusal(
            "scenario.not_rates",
            "{title}: is another kind of run; {advice}",
            title=run.title,
            advice=advice,
        )
    return run


def evidence_of(source: Run, settings: ProjectSettings, ages: Ages) -> Evidence:
    areas, warnings = source.arrays["areas"].tolist(), list[Notice]()
    if settings.area not in areas:
        hint = suggestion(settings.area, areas)
        raise refusal(
            "scenario.unknown_area",
            "no area '{area}'{hint}; the rates have {areas}",
            area=settings.area,
            hint=hint,
            areas=areas,
        )
    own = {
        name: values[areas.index(settings.area)]
        for name, values in source.arrays.items()
        if name not in ("declines", "mortality")
    }
    totals = own.get("pooled_totals", own["totals"]).copy()
    totals[:, :, EVENTS] = np.maximum(totals[:, :, EVENTS], 0)
    covariance = own.get("pooled_covariance", own["covariance"] + own.get("assumed", 0))
    sample, population = own["sample"], own["population"]
    if settings.mortality:
        deaths, warnings = read_mortality(settings.mortality, settings, ages)
    elif "mortality" in source.arrays:
        deaths = source.arrays["mortality"]
    else:
        raise refusal(
            "scenario.no_mortality",
            "a projection needs death rates: give --mortality, a table with the columns sex, "
            "age_group, deaths and person_years, and --aids-ratio or --aids-share",
        )
    if settings.population:
        population, further = read_population(settings.population, ages, settings.decimal)
        warnings += further
    elif population.sum() < 2 * sample[AREA, PEOPLE].sum():
        warnings.append(
            Notice(
                "scenario.sample_scale",
                "the survey's weights do not add up to a population, so numbers of people are on "
                "the sample's scale; give --population",
            )
        )
    for sex in np.flatnonzero(population.sum(axis=1) == 0):
        raise refusal(
            "scenario.one_sex",
            "{area}: nobody is {sex}, but the model needs both sexes",
            area=settings.area,
            sex=TWO_SEXES[sex],
        )
    likelihood = "assumed" in own
    return Evidence(
        totals, sample, covariance, deaths, population, ages, settings, warnings, likelihood
    )
