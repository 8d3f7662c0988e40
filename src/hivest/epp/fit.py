"""Fitting EPP to one input."""

from contextlib import nullcontext
from typing import Literal

from hivest.epp.official import resolve_settings
from hivest.epp.refitting import started_from
from hivest.epp.run import EppRun, assemble
from hivest.epp.sampling import Plan, RegionDraws, Task, plan_fit, sample
from hivest.epp.settings import FitSettings, ModelName, PatternName, SamplerName
from hivest.io.settings import Config
from hivest.io.spectrum import Source, read_input
from hivest.io.text import DecimalMark
from hivest.labels import Rules
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.types import FilePath
from hivest.workers import on_cluster


def fit(
    source: Source,
    *,
    model: ModelName | Literal["all"] | None = None,
    sampler: SamplerName | None = None,
    region: str | None = None,
    knot_spacing: float | None = None,
    as_in_file: bool | None = None,
    surveys: FilePath | None = None,
    anc: FilePath | None = None,
    pattern: PatternName | None = None,
    rules: Rules | None = None,
    decimal: DecimalMark | None = None,
    start_from: Run | FilePath | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    config: Config = None,
    progress: Progress = silent,
) -> EppRun:
    """Fit every region or key population of an input, and add them up.

    Regions are fitted by age and sex (EPP-ASM), and key populations as one age group.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        model: The model for the transmission rate r(t): `rhybrid` (the default), `rspline`,
            `rtrend`, `rlogistic`, or `all` to compare them.
        sampler: `auto` (the default), or `imis`, which is EPP's own and far slower.
        region: The one region or group to fit; by default all.
        knot_spacing: Years between r-hybrid's knots; by default 5.
        as_in_file: Use the model, structure, priors, survey errors and calibration of the file's
            own EPP fit. Other arguments and `config` still override those.
        surveys: A table of further survey estimates.
        anc: A table of further antenatal observations.
        pattern: Of incidence by age and sex: `fixed` as in the input, or `fitted` to surveys. By
            default it is fitted only if the input has no EPP workset.
        rules: Whose projection to follow: `spectrum` (the default) or `eppasm`.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        start_from: An earlier run, or its folder, whose draws the sampler starts from. After a
            small change that is quicker; after a large one it starts afresh by itself.
        seed: The same seed gives the same result, whatever `threads` is. By default 1.
        threads: How many to use; by default all.
        scheduler: The address of a Dask cluster to sample on.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        The run, with estimates for each region and their total. A fit that does not converge is
            still returned: check `converged`.

    Examples:
        >>> run = hivest.epp.fit("epp", seed=1)
        >>> run.save("fitted")
    """
    settings = resolve_settings(
        FitSettings,
        config,
        model=model,
        sampler=sampler,
        knot_spacing=knot_spacing,
        as_in_file=as_in_file,
        pattern=pattern,
        rules=rules,
        seed=seed,
    )
    plan = plan_fit(read_input(source, surveys=surveys, anc=anc, decimal=decimal), settings, region)
    return carry_out(started_from(plan, start_from), threads, scheduler, progress)


def carry_out(plan: Plan, threads: int | None, scheduler: str | None, progress: Progress) -> EppRun:
    with nullcontext() if scheduler is None else on_cluster(sample, scheduler) as workers:

        def sampled(*tasks: Task) -> list[RegionDraws]:
            if workers is None:
                return [sample(task, threads, progress) for task in tasks]
            return [future.result() for future in [workers.submit(task) for task in tasks]]

        first = sampled(plan.first_stage) if plan.first_stage else []
        plan = plan.after_first_stage(*first) if first else plan
        results = sampled(*plan.tasks, *plan.with_fixed_pattern) + first
    return assemble(plan, results, threads)
