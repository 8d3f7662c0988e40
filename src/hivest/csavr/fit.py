"""Fitting CSAVR to one input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from hivest.csavr.curves import PUBLISHED
from hivest.csavr.data import Data, prepare_data
from hivest.csavr.posterior import Posterior
from hivest.csavr.run import CsavrRun, assemble
from hivest.csavr.sampling import sample_curves
from hivest.csavr.search import best_fits
from hivest.csavr.settings import (
    CurveName,
    DiagnosisModelName,
    DispersionName,
    FitSettings,
    LossName,
    MultiplierName,
    PatternName,
    SamplerName,
    SeriesName,
    is_walk,
    resolve_settings,
)
from hivest.csavr.surveillance import read_reports, reports_in
from hivest.errors import Findings, InputError, announce, refusal
from hivest.inference.target import SamplerError
from hivest.io.spectrum import Source, SpectrumInput, read_input
from hivest.io.text import DecimalMark
from hivest.labels import Rules
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.projection.agreement import check_agreement
from hivest.types import FilePath
from hivest.workers import on_cluster

_SPARE_OBSERVATIONS = 3  # beyond one for each parameter
_MORTALITY: tuple[MultiplierName, ...] = ("mortality_off_art", "mortality_on_art")


def fit(
    source: Source,
    *,
    data: FilePath | None = None,
    curve: CurveName | Literal["auto", "published"] | None = None,
    pattern: PatternName | None = None,
    multipliers: Sequence[MultiplierName] | None = None,
    diagnosis_model: DiagnosisModelName | None = None,
    sampler: SamplerName | None = None,
    series: Sequence[SeriesName] | None = None,
    years: Mapping[SeriesName, str] | None = None,
    loss: LossName | None = None,
    dispersion: DispersionName | None = None,
    rules: Rules | None = None,
    decimal: DecimalMark | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    config: FilePath | Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> CsavrRun:
    """Estimate incidence and knowledge of status from case reports and deaths.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        data: A table of diagnoses and deaths by year, and perhaps by sex and age. By default those
            in the input are fitted.
        curve: A family of incidence curves. The default, `auto`, is `random-walk`. `published`
            fits the six published families and pools their draws with weights from their AIC, as
            `auto` does under eppasm's rules.
        pattern: Of incidence by sex and age: `fixed` as in the input, or `fitted`, which is the
            default where there are counts by sex or age.
        multipliers: Any of `mortality_off_art`, `mortality_on_art` and `progression`, to fit a
            factor on the input's values; `[]` for none. By default the first two with the random
            walk, and none with other curves, the cohort model or eppasm's rules.
        diagnosis_model: `stage` (the default) or `cohort`.
        sampler: `auto` (the default), `kernel-hmc`, or `laplace` for a quick approximation.
        series: Those to fit; by default all that are given, except `plhiv`.
        years: The years to fit of any series, as in `{"aids_deaths": "1983-1996"}`.
        loss: For counts: `poisson` (the default) or `chi-squared`.
        dispersion: `estimate` (the default) allows for more scatter than chance gives; `none` does
            not.
        rules: Whose projection to follow: `spectrum` (the default) or `eppasm`.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        seed: The same seed gives the same result, whatever `threads` is. By default 1.
        threads: How many to use; by default all.
        scheduler: The address of a Dask cluster to fit on.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        The run. A fit that does not converge is still returned: check `converged`.

    Examples:
        >>> run = hivest.csavr.fit("csavr", data="csavr/reports.csv", curve="double-logistic")
        >>> run.save("cases")
    """
    settings = resolve_settings(
        config,
        curve=curve,
        pattern=pattern,
        multipliers=multipliers,
        diagnosis_model=diagnosis_model,
        sampler=sampler,
        series=series,
        years=years,
        loss=loss,
        dispersion=dispersion,
        rules=rules,
        seed=seed,
    )
    task = plan_fit(source, data, settings, decimal)
    announce(task.source.warnings)
    if scheduler is None:
        run = carry_out(task, threads, progress)
    else:
        with on_cluster(carry_out, scheduler) as workers:
            run = workers.submit(task).result()
    announce(run.warnings[len(task.source.warnings) :])
    return run


@dataclass(frozen=True, eq=False)
class Task:
    """An input that has passed its checks: the unit of work that can be sent elsewhere."""

    source: SpectrumInput  # with the table's digest, and every warning so far
    data: Data
    settings: FitSettings
    curves: Sequence[str]


def plan_fit(
    source: Source, data: FilePath | None, settings: FitSettings, decimal: DecimalMark | None
) -> Task:
    findings = Findings()
    with findings.collecting():
        given = read_input(source, decimal=decimal)
        findings.warnings.extend(given.warnings)
    with findings.collecting():
        table = None if data is None else read_reports(Path(data), decimal, findings, settings.ages)
    if data is not None and settings.deaths_source:
        findings.refuse(
            "csavr.deaths_source_with_table",
            "deaths_source chooses among the input's deaths, not a table's",
        )
    if settings.multipliers and settings.diagnosis_model == "cohort":
        findings.refuse(
            "csavr.multipliers_with_cohorts",
            "multipliers need the stage model: the cohort model's CD4 trajectories are fixed",
        )
    findings.raise_errors()
    reports = table or reports_in(given, settings, findings)
    checked = prepare_data(given, reports, settings, findings)
    settings = settled(settings, checked)
    if data is not None:
        findings.hide_folders(Path(data))
    findings.warnings += check_agreement(given)
    curves = _possible_curves(checked, settings, findings)
    warnings = tuple(dict.fromkeys(findings.warnings))
    given = replace(given, digests=given.digests + reports.digests, warnings=warnings)
    return Task(given, checked, settings, curves)


def carry_out(task: Task, threads: int | None, progress: Progress) -> CsavrRun:
    """The run's warnings are the caller's to announce, since this may be on another machine."""
    settings = task.settings
    posteriors = [Posterior.of(task.data, name, settings, threads) for name in task.curves]
    try:
        # Threads inside small matrix products waste time, and their number would change sums.
        with threadpool_limits(limits=1, user_api="blas"):
            fits = best_fits(posteriors, settings, progress)
            return assemble(task.source, fits, sample_curves(fits, settings, progress))
    except SamplerError as error:
        raise refusal(
            "csavr.cannot_be_fitted",
            "{place}: cannot be fitted: {error}. Check the priors, and that the counts are of the "
            "input's population",
            place=task.data.place,
            error=error,
        ) from None


def curves_of(settings: FitSettings) -> Sequence[str]:
    if is_walk(settings.curve, settings.rules):
        return ["random-walk"]
    return PUBLISHED if settings.curve in ("auto", "published") else [settings.curve]


def settled(settings: FitSettings, data: Data) -> FitSettings:
    """With the defaults that depend on the data and the curves written out, for the record."""
    multipliers = settings.multipliers
    by_default = settings.rules != "eppasm" and settings.diagnosis_model == "stage"
    if multipliers is None and by_default and is_walk(settings.curve, settings.rules):
        multipliers = _MORTALITY
    pattern = settings.pattern or ("fitted" if data.splits else "fixed")
    return settings.model_copy(update={"pattern": pattern, "multipliers": multipliers or ()})


def _possible_curves(data: Data, settings: FitSettings, findings: Findings) -> list[str]:
    """Those asked for that there are enough observations to fit."""
    possible, refused = [], []
    for name in curves_of(settings):
        posterior = Posterior.of(data, name, settings, 1)
        model, freedom = posterior.model, posterior.likelihood.freedom
        # The pattern, the multipliers and a random walk's steps can rest on their priors.
        size = model.curve_size - model.curve.penalised + len(model.diagnosis_names)
        count = sum(freedom.get(series, 0) for series in data.series)
        if count >= size + _SPARE_OBSERVATIONS:
            possible.append(name)
        else:
            refused.append(
                Notice(
                    "csavr.too_few_observations",
                    "{place}: too little data to fit {curve}: its {size} parameters need {needed} "
                    "observations, and there are {count:g}",
                    place=data.place,
                    curve=name,
                    size=size,
                    needed=size + _SPARE_OBSERVATIONS,
                    count=count,
                )
            )
    if not possible:
        raise InputError(*refused)
    findings.warnings.extend(refused)
    return possible
