"""Checks of the models themselves: prediction of unseen data, and the choice of knot spacing."""

from dataclasses import replace
from typing import Literal

import pandas as pd

from hivest.epp.data import HELD_OUT
from hivest.epp.fit import carry_out
from hivest.epp.run import EppRun
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings, ModelName, SamplerName
from hivest.errors import InputError
from hivest.io.settings import Config, resolve
from hivest.io.spectrum import Source, read_input
from hivest.io.text import DecimalMark
from hivest.progress import Progress, silent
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
    decimal: DecimalMark | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    config: Config = None,
    progress: Progress = silent,
) -> EppRun:
    """Refit each model without the last survey and all data from its year on, and score it.

    The scores are in ``run.tables["validation"]``. With ``knots``, r-hybrid is instead fitted to
    all the data with knots every 1 to 5 years, and ``run.tables["models"]`` compares the fits.
    """
    settings = resolve(_ValidationSettings, config, model=model, sampler=sampler, seed=seed)
    if knots and settings.model not in ("all", "rhybrid"):
        raise InputError(f"only rhybrid has knots to compare, not {settings.model}")
    variants = {
        f"{years}-year knots": settings.model_copy(
            update={"model": "rhybrid", "knot_spacing": years}
        )
        for years in KNOT_SPACINGS
    }
    given = read_input(source, surveys=surveys, anc=anc, decimal=decimal)
    plan = plan_fit(
        given, settings, region, variants=variants if knots else None, hold_out=not knots
    )
    run = carry_out(plan, threads, scheduler, progress)
    scores = {} if knots else {"validation": _scores(run.tables["observations"], settings.model)}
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
    scores = rows.groupby(["source", "indicator", "model"], sort=False).agg(
        observations=("value", "size"),
        log_predictive_density=("log_predictive_density", "sum"),
        coverage=("covered", "mean"),
        mean_absolute_error=("error", "mean"),
    )
    kinds = list(dict.fromkeys(zip(rows["source"], rows["indicator"], strict=True)))
    return scores.loc[sorted(scores.index, key=lambda key: kinds.index(key[:2]))].reset_index()
