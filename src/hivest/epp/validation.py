"""Checks of the models themselves: prediction of unseen data, and the choice of knot spacing."""

from dataclasses import replace
from typing import Literal

import pandas as pd

from hivest.epp.data import HELD_OUT
from hivest.epp.fit import carry_out
from hivest.epp.official import resolve_settings
from hivest.epp.refitting import started_from
from hivest.epp.run import EppRun
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings, ModelName, PatternName, SamplerName
from hivest.errors import refusal
from hivest.io.settings import Config
from hivest.io.spectrum import Source, read_input
from hivest.io.text import DecimalMark
from hivest.labels import Rules
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.results.estimates import Z_95
from hivest.types import FilePath

KNOT_SPACINGS = (5, 4, 3, 2, 1)  # the default first, since the rest are compared with it


class _ValidationSettings(FitSettings):
    model: ModelName | Literal["all"] = "all"


def validate(
    source: Source,
    *,
    knots: bool = False,
    model: ModelName | Literal["all"] | None = None,
    sampler: SamplerName | None = None,
    region: str | None = None,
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
    """Refit each model without the last survey and all data from its year on, and score it.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        knots: Instead, fit r-hybrid to all the data with knots every 1 to 5 years.
        model: The model to check; by default `all`.
        sampler: `auto` (the default), or `imis`, which is EPP's own and far slower.
        region: The one region to fit; by default all.
        surveys: A table of further survey estimates.
        anc: A table of further antenatal observations.
        pattern: Of incidence by age and sex: `fixed` as in the input, or `fitted` to surveys. By
            default it is fitted only if the input has no EPP workset.
        rules: Whose projection to follow: `spectrum` (the default) or `eppasm`.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        start_from: A fit to all the data, or its folder, whose draws the sampler starts from.
        seed: The same seed gives the same result, whatever `threads` is. By default 1.
        threads: How many to use; by default all.
        scheduler: The address of a Dask cluster to sample on.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        A run with the scores in `tables["validation"]` or, with `knots`, the comparison in
            `tables["models"]`.

    Examples:
        >>> scores = hivest.epp.validate("epp", model="rhybrid").tables["validation"]
    """
    settings = resolve_settings(
        _ValidationSettings,
        config,
        model=model,
        sampler=sampler,
        pattern=pattern,
        rules=rules,
        seed=seed,
    )
    if knots and settings.model not in ("all", "rhybrid"):
        raise refusal(
            "epp.no_knots", "only rhybrid has knots to compare, not {model}", model=settings.model
        )
    variants = {
        f"{years}-year knots": {"model": "rhybrid", "knot_spacing": years}
        for years in KNOT_SPACINGS
    }
    given = read_input(source, surveys=surveys, anc=anc, decimal=decimal)
    plan = plan_fit(
        given, settings, region, variants=variants if knots else None, hold_out=not knots
    )
    if not (knots or any(r.reason == HELD_OUT for t in plan.tasks for r in t.region.measurements)):
        raise refusal(
            "epp.nothing_to_hold_out",
            "{place}: has too few years of data to leave any out",
            place=given.place,
        )
    plan = started_from(plan, start_from)
    run, name = carry_out(plan, threads, scheduler, progress), plan.tasks[0].variant
    scores = {} if knots else {"validation": _scores(run.tables["observations"], name)}
    return replace(
        run,
        title=f"{run.title} (validation)",
        diagnostics={**run.diagnostics, "analysis": "validate"},
        options={**run.options, "knots": knots},
        tables={**run.tables, **scores},
    )


def _scores(observations: pd.DataFrame, model: str) -> pd.DataFrame:
    """By kind of observation and model, over all regions."""
    rows = observations[(observations["reason"] == HELD_OUT) & observations["residual"].notna()]
    rows = rows.assign(
        model=rows.get("model", model),
        covered=rows["residual"].abs() <= Z_95,
        error=(rows["predicted"] - rows["value"]).abs(),
    )
    keys = ["source", "indicator", "model"]
    scores = rows.groupby(keys, sort=False).agg(
        observations=("value", "size"),
        log_predictive_density=("log_predictive_density", "sum"),
        coverage=("covered", "mean"),
        mean_absolute_error=("error", "mean"),
    )
    if "fixed_pattern_residual" in rows:
        fixed = rows.assign(covered=rows["fixed_pattern_residual"].abs() <= Z_95).groupby(keys)
        density = "fixed_pattern_log_predictive_density"
        scores[density], scores["fixed_pattern_coverage"] = (
            fixed[density].sum(),
            fixed["covered"].mean(),
        )
    kinds = list(dict.fromkeys(zip(rows["source"], rows["indicator"], strict=True)))
    return scores.loc[sorted(scores.index, key=lambda key: kinds.index(key[:2]))].reset_index()
