"""Forward cross-validation: refit without the later data, and score the forecast of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from hivest.district.cautions import cautions
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.estimates import estimates_of
from hivest.district.fit import fit_inputs
from hivest.district.inputs.observations import SURVEY, used, years_of
from hivest.district.model import (
    DistrictModel,
    over_draws,
    predictors,
    prepare_model,
    yearly_counts,
)
from hivest.district.predictions import described, replicates
from hivest.district.sampling import fitting_of, laplace_draws
from hivest.district.settings import FitSettings, PriorName
from hivest.district.validation import scoring
from hivest.district.validation.variants import BASE, variants_of
from hivest.district.wrong_counts import fit_sound_counts
from hivest.errors import InputError, announce, refusal
from hivest.inference.latent.tracing import Tensor, double_precision
from hivest.io.settings import Config, resolve
from hivest.io.text import DecimalMark
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.results.plausibility import judged
from hivest.types import FilePath

_DEFAULT_CUTOFFS = 4
_DRAWS_JUDGED = 100  # enough to tell whether a median is possible
_LEAK = Notice(
    "district.validation_leak",
    "the national rates and the populations are not cut off; they were probably made with later "
    "data too, which flatters the forecasts a little",
)


def validate(
    source: FilePath,
    *,
    cutoffs: Sequence[int] = (),
    variants: Sequence[str] = (),
    spectrum: FilePath | None = None,
    prior: PriorName | None = None,
    area_level: int | None = None,
    start_year: int | None = None,
    two_sexes: bool | None = None,
    match_population: bool | None = None,
    routine_anc: bool | None = None,
    decimal: DecimalMark | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: Config = None,
    progress: Progress = silent,
) -> Run:
    """Refit by Laplace without the later data, and score the forecasts of them.

    Args:
        source: A folder with boundaries, population, surveys, and any ANC data and ART counts.
        cutoffs: Forecast from the end of each of these years; by default, the four before the last
            with data.
        variants: Standard changes to the model to compare, by name, or `all`. `config` can define
            others.
        spectrum: A PJNZ to derive the national rates from, in place of `national_rates.csv`.
        prior: On changes over time: `walk` (the default), or the `paper`'s.
        area_level: The level of the map whose areas are the districts; by default the finest.
        start_year: The model's first year; by default 2000.
        two_sexes: Model men and women apart.
        match_population: Scale each district to its population at every step.
        routine_anc: Fit routine antenatal testing too; by default only where there are no sentinel
            surveys.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        seed: The same seed gives the same result, whatever `threads` is. By default 1.
        threads: How many to use; by default all.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        The fit to all the data, with the tables `validation`, `forecasts` and `variants`.

    Examples:
        >>> scores = hivest.district.validate("district", cutoffs=[2016]).tables["validation"]
    """
    settings = resolve(
        FitSettings,
        config,
        sampler="laplace",
        prior=prior,
        area_level=area_level,
        start_year=start_year,
        two_sexes=two_sexes,
        match_population=match_population,
        routine_anc=routine_anc,
        seed=seed,
    )
    inputs = read_inputs(source, settings, spectrum, decimal)
    years = _cutoffs(cutoffs, inputs)
    compared = variants_of([variants] if isinstance(variants, str) else variants, settings, inputs)
    with double_precision():
        models = {name: prepare_model(inputs, variant) for name, variant in compared.items()}
    warnings = announce([*cautions(inputs, settings), _LEAK])

    parts, others, unsettled, evaluations = [], {}, [], 0
    for name, variant in compared.items():
        unforecast = variant if name == BASE else variant.model_copy(update={"until": None})
        own = inputs if name == BASE else replace(inputs, ages=None)
        whole = fit_inputs(own, unforecast, threads, progress, f"{name}, all data")
        if name == BASE:
            run = whole
        fits = {"all data": dict(whole.diagnostics)}
        for cutoff in years:
            task = f"{name}, to {cutoff}"
            with fitting_of(inputs):
                rows, fits[f"to {cutoff}"] = _forecast(
                    models[name], inputs, variant, cutoff, threads, progress, task
                )
            parts.append(rows.assign(variant=name)[["variant", *rows]])
        failed = [f"{name} ({label})" for label, fit in fits.items() if not fit["converged"]]
        unsettled += failed
        evaluations += sum(fit["evaluations"] for fit in fits.values())
        others[name] = _whole_fit(whole, run) | {"converged": not failed}

    forecasts = pd.concat(parts, ignore_index=True)
    tables = {"validation": scoring.summary(forecasts), "forecasts": forecasts}
    tables["variants"] = scoring.ranking(forecasts, others)
    verdict = Notice(
        "district.validation_settled",
        "Approximate: all {count} Laplace fits settled.",
        count=len(compared) * (len(years) + 1),
    )
    if unsettled:
        verdict = Notice(
            "district.validation_unsettled",
            "NOT CONVERGED: the Laplace fits {unsettled} had not settled on a possible epidemic, "
            "so do not use their scores. Look for data that conflict, or raise laplace.max_rounds.",
            unsettled=unsettled,
        )
    if not run.diagnostics["plausible"]:
        verdict = run.diagnostics["verdict"]
    outcome = {"converged": not unsettled, "verdict": verdict, "evaluations": evaluations}
    return replace(
        run,
        warnings=warnings + announce(run.warnings),
        tables={**run.tables, **tables},
        diagnostics={**run.diagnostics, **outcome, "analysis": "validate"},
        options={**run.options, "cutoffs": years, "compared": list(compared)},
    )


def _cutoffs(given: Sequence[int], inputs: DistrictInputs) -> list[int]:
    rows, last = used(inputs.observations), inputs.last_data_year
    surveys = rows[(rows["source"] == SURVEY) & (rows["indicator"] == "prevalence")]
    first = int(years_of(surveys).min())
    if first == last:
        raise refusal(
            "district.nothing_to_forecast",
            "nothing to forecast: there are no data after the first survey, of {first}",
            first=first,
        )
    if wrong := [year for year in given if not first <= year < last]:
        raise InputError(
            *(
                Notice(
                    "district.cutoff_out_of_range",
                    "cutoff {year}: must be from {first}, the year of the first survey, to "
                    "{last}, the year before the last data",
                    year=year,
                    first=first,
                    last=last - 1,
                )
                for year in wrong
            )
        )
    return sorted({int(year) for year in given or range(max(first, last - _DEFAULT_CUTOFFS), last)})


def _log_densities(model: DistrictModel, hyper: Tensor, predictor: Tensor) -> Tensor:
    return model.likelihood.log_densities(predictor, model.noise(hyper))


def _forecast(
    model: DistrictModel,
    inputs: DistrictInputs,
    settings: FitSettings,
    cutoff: int,
    threads: int | None,
    progress: Progress,
    task: str,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Later rows get no weight, so the later terms of each walk are drawn from their prior. That
    is a forecast, and since no array changes shape, nothing is compiled again."""
    rows = described(inputs).query("used").drop(columns=["used", "reason", "share_15_49"])
    later = (rows["year"] > cutoff).to_numpy()
    model = replace(model, likelihood=replace(model.likelihood, included=(~later).astype(float)))
    random = np.random.default_rng([settings.seed, cutoff])
    model, found = fit_sound_counts(model, inputs, settings, threads, progress, task)
    draws = laplace_draws(
        model, found, settings.draws, random, threads, settings.laplace.shift_draws
    )
    predictor = predictors(model, draws.latent, threads)
    density = jax.tree_util.Partial(_log_densities, model, found.mode.hyper)
    log_densities = over_draws(density, predictor.T, threads)
    if settings.count_model == "robust":
        chance = settings.priors.wrong_count_chance
        log_densities = model.likelihood.allowing_mistakes(log_densities, chance)
    new = replicates(model, predictor, draws.hyper, random)
    held_out = rows[later].assign(cutoff=cutoff, horizon=lambda own: own["year"] - cutoff)
    table = scoring.scored(held_out, log_densities[later], new[later])
    counts = yearly_counts(model, draws.latent[:_DRAWS_JUDGED], threads)
    fitted = {name: own[: cutoff + 1 - inputs.start_year] for name, own in counts.items()}
    estimates = estimates_of(fitted, inputs, threads, ("incidence", "prevalence"))
    return table.join(scoring.baselines(rows, cutoff)), judged(draws.diagnostics, estimates)


def _whole_fit(run: Run, base: Run) -> dict[str, Any]:
    """A variant's evidence on all the data, and how far its last incidence is from the base's."""

    def incidence(of: Run) -> pd.Series:
        rows = of.estimates.query("indicator == 'incidence' and sex == 'both'")
        return rows[rows["year"] == of.diagnostics["last_data_year"]].set_index("area")["median"]

    change = incidence(run) / incidence(base) - 1
    districts = change[run.tables["areas"].dropna(subset="district")["area"]]
    return {
        "log_evidence": run.diagnostics["laplace"]["log_evidence"],
        "incidence": incidence(run)[TOTAL_AREA],
        "incidence_change": change[TOTAL_AREA],
        "largest_district_change": districts[districts.abs().idxmax()],
    }
