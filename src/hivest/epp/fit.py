"""Fitting EPP-ASM to one input."""

from typing import Literal

from hivest.epp.batch import cluster_workers
from hivest.epp.run import EppRun, assemble
from hivest.epp.sampling import Plan, plan_fit, sample
from hivest.epp.settings import FitSettings, ModelName, SamplerName
from hivest.io.settings import Config, resolve
from hivest.io.spectrum import Source, read_input
from hivest.io.text import DecimalMark
from hivest.progress import Progress, silent
from hivest.types import FilePath


def fit(
    source: Source,
    *,
    model: ModelName | Literal["all"] | None = None,
    sampler: SamplerName | None = None,
    region: str | None = None,
    knot_spacing: float | None = None,
    surveys: FilePath | None = None,
    anc: FilePath | None = None,
    decimal: DecimalMark | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    config: Config = None,
    progress: Progress = silent,
) -> EppRun:
    """Fit every region of a PJNZ or input folder, or the one named, and add them up.

    ``config`` is a TOML file or a mapping with any prior or setting; arguments override it.
    ``surveys`` and ``anc`` are tables of further observations. ``scheduler`` is the address of a
    Dask cluster to sample on. A fit that does not converge is still returned: check
    ``run.converged``.
    """
    settings = resolve(
        FitSettings, config, model=model, sampler=sampler, knot_spacing=knot_spacing, seed=seed
    )
    plan = plan_fit(read_input(source, surveys=surveys, anc=anc, decimal=decimal), settings, region)
    return carry_out(plan, threads, scheduler, progress)


def carry_out(plan: Plan, threads: int | None, scheduler: str | None, progress: Progress) -> EppRun:
    if scheduler is None:
        results = [sample(task, threads, progress) for task in plan.tasks]
    else:
        with cluster_workers(scheduler) as workers:
            futures = [workers.submit(task) for task in plan.tasks]
            results = [future.result() for future in futures]
    return assemble(plan, results, threads)
