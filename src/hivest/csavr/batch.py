"""CSAVR's part in a batch: each input is one task, and may have a table of its own."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from hivest.batch import (
    CONVERGED,
    INDICATORS,
    NOT_CONVERGED,
    Job,
    Method,
    Row,
    fit_batch,
    summary_figures,
)
from hivest.csavr.fit import Task, carry_out, plan_fit
from hivest.csavr.run import CsavrRun
from hivest.csavr.settings import (
    CurveName,
    DiagnosisModelName,
    DispersionName,
    LossName,
    MultiplierName,
    PatternName,
    SamplerName,
    SeriesName,
    resolve_settings,
)
from hivest.errors import announce, refusal
from hivest.io.settings import Config
from hivest.io.table.bundles import TABLE_SUFFIXES
from hivest.io.text import DecimalMark
from hivest.labels import TOTAL_AREA, Rules
from hivest.notices import placed
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.types import FilePath

_INDICATORS = INDICATORS | {"plhiv": "15+", "proportion_diagnosed": "15+"}


def fit_many(
    sources: FilePath | Iterable[FilePath],
    folder: FilePath,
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
    config: Config = None,
    force: bool = False,
    language: str = "en",
    progress: Progress = silent,
) -> pd.DataFrame:
    """Fit many inputs, and save a run for each. One failure stops no other.

    Each run is what `fit` would give. Runs that are already there, from the same input, table,
    settings and version, are kept; so a second call resumes the first.

    Args:
        sources: PJNZ files, input folders, or zips of several PJNZ files, which count as their
            members. A single path need not be in a list.
        folder: A new folder, or that of an earlier batch.
        data: A folder with a table for each input, named like it: `north.csv` or `north.xlsx` for
            `north.PJNZ`. An input that has none fails. By default each input's own reports are
            fitted.
        curve: A family of incidence curves, as for `fit`; by default the random walk.
        pattern: Of incidence by sex and age: `fixed` or `fitted`, as for `fit`.
        multipliers: The rates to fit a factor on, as for `fit`.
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
        threads: How many inputs to fit at once; by default one for each processor.
        scheduler: The address of a Dask cluster to fit on.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        force: Replace runs that are from other inputs, tables, settings or versions.
        language: That of the reports: `en`, `fr`, `pt` or `es`. Runs that are kept keep theirs.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        The table in `summary.csv`: each input's status and main estimates in its last data year.

    Examples:
        >>> summary = hivest.csavr.fit_many(["csavr"], "countries")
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
    if data is not None and not Path(data).is_dir():
        raise refusal(
            "csavr.tables_not_a_folder",
            "--data {path}: a table belongs to one input. For a batch, give a folder with a table "
            "named like each input, such as north.csv for north.PJNZ",
            path=data,
        )

    def read(source: Path, name: str) -> _Job:
        table = None if data is None else _table_named(name, Path(data))
        return _Job(plan_fit(source, table, settings, decimal), name, decimal)

    return fit_batch(
        Method(read, carry_out, _summary_rows, _INDICATORS),
        sources,
        Path(folder),
        threads=threads,
        scheduler=scheduler,
        force=force,
        language=language,
        progress=progress,
    )


def _table_named(name: str, folder: Path) -> Path:
    """Never the input's own reports in its stead: a misspelt name would then go unnoticed."""
    found = [
        path
        for path in sorted(folder.iterdir())
        if path.stem.casefold() == name.casefold() and path.suffix.lower() in TABLE_SUFFIXES
    ]
    if not found:
        raise refusal(
            "csavr.no_table",
            "{folder}: has no table called {name}, such as {name}.csv or {name}.xlsx",
            folder=folder,
            name=name,
        )
    if len(found) > 1:
        raise refusal(
            "csavr.several_tables",
            "{folder}: has several tables for one input ({names}); keep one",
            folder=folder,
            names=[path.name for path in found],
        )
    return found[0]


class _Job(Job[Task, CsavrRun]):
    def __init__(self, task: Task, name: str, decimal: DecimalMark | None) -> None:
        super().__init__(task.source.digests, task.settings.model_dump(mode="json"), decimal)
        self._task, self._name = task, name

    def start(self) -> Sequence[Task]:
        announce(self._task.source.warnings)
        return [self._task]

    def advance(self, task: Task, result: CsavrRun) -> Run:
        # The warnings of a fit do not say whose they are.
        announce(placed(self._name, own) for own in result.warnings[len(task.source.warnings) :])
        return result


def _summary_rows(run: Run) -> list[Row]:
    found = run.diagnostics
    rows = run.estimates
    latest = rows[(rows["year"] == found["last_data_year"]) & (rows["sex"] == "both")]
    row = {
        "status": CONVERGED if run.converged else NOT_CONVERGED,
        "area": TOTAL_AREA,
        "model": ", ".join(fit["curve"] for fit in found["fits"] if fit["weight"]),
        "year": found["last_data_year"],
        "ess": round(found["ess"]),
        "evaluations": found["evaluations"],
        "warnings": len(run.warnings),
        "message": "" if run.converged else found["verdict"],
    }
    return [row | summary_figures(latest, _INDICATORS)]
