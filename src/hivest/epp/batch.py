"""EPP's part in a batch: each region is a task, and has a checkpoint once it is sampled."""

import hashlib
import json
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from hivest.batch import (
    CHECKPOINTS,
    CONVERGED,
    INDICATORS,
    NOT_CONVERGED,
    Job,
    Method,
    Row,
    fit_batch,
    summary_figures,
)
from hivest.epp.official import resolve_settings
from hivest.epp.run import assemble
from hivest.epp.sampling import Plan, RegionDraws, Task, plan_fit, sample
from hivest.epp.settings import FitSettings, ModelName, PatternName, SamplerName
from hivest.io.folders import file_written_whole
from hivest.io.settings import Config
from hivest.io.spectrum import SpectrumInput, read_input
from hivest.io.text import DecimalMark
from hivest.labels import Rules
from hivest.notices import from_record, to_record
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.results.store import plain
from hivest.types import FilePath
from hivest.version import __version__


def fit_many(
    sources: FilePath | Iterable[FilePath],
    folder: FilePath,
    *,
    model: ModelName | Literal["all"] | None = None,
    sampler: SamplerName | None = None,
    region: str | None = None,
    knot_spacing: float | None = None,
    as_in_file: bool | None = None,
    pattern: PatternName | None = None,
    rules: Rules | None = None,
    decimal: DecimalMark | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    config: Config = None,
    force: bool = False,
    language: str = "en",
    progress: Progress = silent,
) -> pd.DataFrame:
    """Fit many inputs, and save a run for each. One failure stops no other.

    Each run is what `fit` would give. Runs and regions that are already there, from the same input,
    settings and version, are kept; so a second call resumes the first.

    Args:
        sources: PJNZ files, input folders, or zips of several PJNZ files, which count as their
            members. A single path need not be in a list.
        folder: A new folder, or that of an earlier batch.
        model: The model for the transmission rate r(t): `rhybrid` (the default), `rspline`,
            `rtrend`, `rlogistic`, or `all` to compare them.
        sampler: `auto` (the default), or `imis`, which is EPP's own and far slower.
        region: The one region to fit; by default all.
        knot_spacing: Years between r-hybrid's knots; by default 5.
        as_in_file: Make the choices that each file's own EPP fit made, as for `fit`.
        pattern: Of incidence by age and sex: `fixed` as in the input, or `fitted` to surveys. By
            default it is fitted only if the input has no EPP workset.
        rules: Whose projection to follow: `spectrum` (the default) or `eppasm`.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        seed: The same seed gives the same result, whatever `threads` is. By default 1.
        threads: How many to use; by default all.
        scheduler: The address of a Dask cluster to sample on.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        force: Replace runs that are from other inputs, settings or versions.
        language: That of the reports: `en`, `fr`, `pt` or `es`. Runs that are kept keep theirs.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        The table in `summary.csv`: each input's status and main estimates, by area and model.

    Examples:
        >>> summary = hivest.epp.fit_many(["epp"], "batch")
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

    def read(source: Path, name: str) -> _Job:
        given = read_input(source, decimal=decimal)
        return _Job(given, settings, region, decimal, Path(folder) / CHECKPOINTS, threads)

    return fit_batch(
        Method(read, sample, summary_rows, INDICATORS),
        sources,
        Path(folder),
        threads=threads,
        scheduler=scheduler,
        force=force,
        language=language,
        progress=progress,
    )


class _Job(Job[Task, RegionDraws]):
    def __init__(
        self,
        source: SpectrumInput,
        settings: FitSettings,
        region: str | None,
        decimal: DecimalMark | None,
        checkpoints: Path,
        threads: int | None,
    ) -> None:
        super().__init__(source.digests, settings.model_dump() | {"region": region}, decimal)
        self._decimal = decimal
        self._given, self._checkpoints = (source, settings, region), checkpoints
        self._results: dict[Task, RegionDraws] = {}
        self._threads = threads  # for its summaries, which the samplers would otherwise wait for

    def start(self) -> Sequence[Task]:
        self._plan = plan = plan_fit(*self._given)
        ready = [task for task in plan.all_tasks if not task.waits]
        return sorted(ready, key=lambda task: task is not plan.first_stage)

    def advance(self, task: Task, result: RegionDraws) -> Sequence[Task] | Run:
        self._results[task] = result
        if task is self._plan.first_stage:
            self._plan = self._plan.after_first_stage(result)
            return [own for own in self._plan.all_tasks if own.waits]
        if len(self._results) < len(self._plan.all_tasks):
            return ()
        results = [self._results[own] for own in self._plan.all_tasks]
        return assemble(self._plan, results, self._threads)

    def restore(self, task: Task) -> RegionDraws | None:
        return load_checkpoint(self._path(task))

    def keep(self, task: Task, result: RegionDraws) -> None:
        save_checkpoint(self._path(task), result)

    def clear(self) -> None:
        for task in self._plan.all_tasks:
            self._path(task).unlink(missing_ok=True)

    def _path(self, task: Task) -> Path:
        return checkpoint_path(self._checkpoints, self._plan, task, self._decimal)


def summary_rows(run: Run) -> list[Row]:
    """The main estimates in the last data year, for each area and model."""
    year, fits = run.diagnostics["last_data_year"], run.diagnostics["fits"]
    latest = run.estimates[(run.estimates["year"] == year) & (run.estimates["sex"] == "both")]
    latest = latest.assign(model=latest.get("model", fits[0]["variant"]))
    rows = []
    for (area, model), own in latest.groupby(["area", "model"], sort=False):
        of_model = [fit for fit in fits if fit["variant"] == model]
        behind = [fit for fit in of_model if fit["area"] == area] or of_model
        failed = [fit["verdict"] for fit in behind if not fit["converged"]]
        row = {
            "status": NOT_CONVERGED if failed else CONVERGED,
            "area": area,
            "model": model,
            "year": year,
            "ess": round(min(fit["ess"] for fit in behind)),
            "evaluations": sum(fit["evaluations"] for fit in behind),
            "warnings": len(run.warnings),
            "message": " ".join(failed),
        }
        rows.append(row | summary_figures(own, INDICATORS))
    return rows


def checkpoint_path(folder: Path, plan: Plan, task: Task, decimal: DecimalMark | None) -> Path:
    """Named by all that the draws depend on, so that a stale file is never taken up."""
    basis = [__version__, plan.source.digests, decimal, task.label, task.settings.model_dump()]
    if task.pattern:
        basis += plain([task.pattern.prior.mean, task.pattern.prior.root, task.pattern.last_year])
    return folder / f"{hashlib.sha256(json.dumps(basis).encode()).hexdigest()}.npz"


def save_checkpoint(path: Path, draws: RegionDraws) -> None:
    with file_written_whole(path) as draft, draft.open("wb") as file:
        verdict = to_record(draws.diagnostics["verdict"])
        diagnostics = np.array(json.dumps(plain(draws.diagnostics | {"verdict": verdict})))
        np.savez(file, points=draws.points, future=draws.future, diagnostics=diagnostics)


def load_checkpoint(path: Path) -> RegionDraws | None:
    """None if there is none, or if it is damaged: the region is then simply fitted again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            diagnostics = json.loads(saved["diagnostics"].item())
            diagnostics["verdict"] = from_record(diagnostics["verdict"])
            return RegionDraws(saved["points"], saved["future"], diagnostics)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
