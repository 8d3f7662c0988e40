"""The result of a CSAVR fit: the best fits and the pooled draws as one Run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray
from scipy.special import ndtri

from hivest.csavr.cautions import cautions
from hivest.csavr.curves import curve_named
from hivest.csavr.estimates import SHARE, UNITS, estimates_of
from hivest.csavr.model import CurveDraws, Model, pooled_counts
from hivest.csavr.pattern_cautions import pattern_cautions
from hivest.csavr.posterior import Stream, random_for
from hivest.csavr.predictions import observation_table
from hivest.csavr.sampling import Pool
from hivest.csavr.search import BestFit
from hivest.csavr.settings import FitSettings
from hivest.errors import announce, refusal
from hivest.inference.target import Sample
from hivest.io.spectrum import SpectrumInput
from hivest.labels import AGES_15_49, AGES_15_PLUS, STANDARD_AGE_RANGES, TOTAL_AREA
from hivest.notices import Notice, joined
from hivest.projection.agreement import art_shortfall, stored_results
from hivest.projection.indicators import Ages, measures_for, requested_ages, spectrum_series
from hivest.projection.inputs import ProjectionInputs
from hivest.results import Run
from hivest.results.estimates import comparison_table, parameter_table, split_change
from hivest.results.plausibility import judged
from hivest.types import Array

_PRIOR_QUANTILES = 2_000


class CsavrRun(Run):
    """A Run that keeps its inputs and draws, and so can project them again."""

    def estimates_for(
        self, ages: Ages | Iterable[Ages], *, threads: int | None = None
    ) -> pd.DataFrame:
        """Estimates for other ages, projected again from what the run has kept.

        Args:
            ages: `"20-29"`, `25`, `range(15, 50)` for single ages, or a list of such.
            threads: How many to use; by default all.

        Returns:
            A table with the columns of `estimates`.

        Examples:
            >>> table = hivest.load("cases").estimates_for("20-29")
        """
        return estimates_of(draws_of(self), requested_ages(ages), threads)

    def curves_for_spectrum(self, *, model: str | None = None) -> pd.DataFrame:
        """The median curves at ages 15-49, as Spectrum takes them.

        Args:
            model: Must be None, since the draws pool all the curves.

        Returns:
            By `year`: `prevalence`, and `incidence` among the last year's HIV-negative people.

        Examples:
            >>> curves = hivest.load("cases").curves_for_spectrum()
        """
        if model is not None:
            raise refusal("csavr.no_models", "--model is for EPP-ASM; a CSAVR run pools its curves")
        if not self.converged:
            raise refusal(
                "export.not_converged",
                "the fit did not converge, so it is not exported; see its report",
            )
        pool = draws_of(self)
        if pool[0].model.fits_pattern:
            own_rates = Notice(
                "csavr.export_without_pattern",
                "only incidence is exported, and not the fitted pattern by sex and age or any "
                "multipliers. A projection from it takes the input's, so its results will differ "
                "from the fit's, above all by sex and age",
            )
            announce([own_rates])
        elif pool[0].model.multipliers:
            own_rates = Notice(
                "csavr.export_without_multipliers",
                "only incidence is exported, and not the fitted factors on mortality or "
                "progression. A projection from it takes the input's rates, so its deaths and "
                "people with HIV will differ from the fit's. To keep to those rates, fit with "
                "--multipliers none",
            )
            announce([own_rates])
        counts = pooled_counts(pool, measures_for(["prevalence", "incidence"]), [AGES_15_49])
        series = spectrum_series({name: own.sum(axis=(1, 2)) for name, own in counts.items()})
        prevalence, incidence, _ = np.median(series, axis=2)
        years = pool[0].model.inputs.years
        return pd.DataFrame({"year": years, "prevalence": prevalence, "incidence": incidence})


def arrays_of(pool: Sequence[CurveDraws]) -> dict[str, Array]:
    """What ``draws_of`` reads back."""
    model = pool[0].model
    arrays = model.inputs.to_arrays()
    if model.migrants is not None:
        arrays["positive_migrants"] = model.migrants
    return arrays | {_key(own.model.curve.name, best=model.curve.name): own.values for own in pool}


def draws_of(run: Run) -> list[CurveDraws]:
    found, inputs = run.diagnostics, ProjectionInputs.from_arrays(run.arrays)
    settings = FitSettings.model_validate({k: v for k, v in run.options.items() if k != "decimal"})
    years = (found["first_data_year"], found["last_data_year"])
    pool = []
    for name in (fit["curve"] for fit in found["fits"]):
        if (key := _key(name, best=found["curve"])) in run.arrays:
            curve = curve_named(name, settings, inputs, years)
            model = Model(curve, found["first_diagnosis_year"], run.arrays.get("positive_migrants"))
            pool.append(CurveDraws(model, run.arrays[key]))
    return pool


def _key(curve: str, best: str) -> str:
    return "parameters" if curve == best else f"parameters/{curve}"


def assemble(source: SpectrumInput, fits: Sequence[BestFit], pool: Pool) -> CsavrRun:
    """``fits`` are in order of AIC."""
    posterior = fits[0].posterior
    model = posterior.model
    rows = estimates_of(
        pool.draws, STANDARD_AGE_RANGES, posterior.threads, change=True, shares=True
    )
    is_share = rows["indicator"] == SHARE
    estimates, change = split_change(rows[~is_share])
    curves = _curves(fits, pool)
    tables = {
        "observations": observation_table(posterior, pool.draws),
        "curves": curves,
        "change": change,
        "shares": rows[is_share].reset_index(drop=True),
        "parameters": pd.concat(map(_parameters, pool.draws), ignore_index=True),
    }
    if (stored := stored_results(source))["value"].any():
        tables["comparison"] = comparison_table(stored, estimates)
    return CsavrRun(
        method="csavr",
        title=source.title,
        estimates=estimates,
        diagnostics=judged(_diagnostics(fits, pool), estimates, {TOTAL_AREA: source.title}),
        options=model.settings.model_dump(mode="json"),
        seed=model.settings.seed,
        inputs=source.digests,
        time_convention=model.inputs.time_convention,
        units=UNITS,
        warnings=(
            *source.warnings,
            *cautions(fits, pool, estimates, curves),
            *pattern_cautions(posterior.data, pool, tables["observations"]),
            *art_shortfall(source.place, model.inputs, estimates),
        ),
        posterior=_posterior(pool),
        tables=tables,
        arrays=arrays_of(pool.draws),
    )


def _parameters(draws: CurveDraws) -> pd.DataFrame:
    model = draws.model
    means, sds = model.prior_moments[:, :, None]
    prior = means + sds * ndtri((np.arange(_PRIOR_QUANTILES) + 0.5) / _PRIOR_QUANTILES)
    return parameter_table(list(model.priors), draws.values, prior, curve=model.curve.name)


def _posterior(pool: Pool) -> xarray.Dataset:
    """The draws in random order.

    One name can mean different things in two families. So with ``auto`` or ``published`` the
    curves' parameters also have the dimension ``curve``, and are NaN but for the draw's own curve.
    """
    names = list(pool.weights)
    of_draw = np.repeat(np.arange(len(names)), [own.values.shape[1] for own in pool.draws])
    variables: dict[str, Array] = {}
    for position, own in enumerate(pool.draws):
        for name, values in own.named.items():
            cells = variables.setdefault(name, np.full((len(of_draw), len(names)), np.nan))
            cells[of_draw == position, position] = values
    order = random_for(pool.settings.seed, Stream.SHUFFLING).permutation(len(of_draw))
    posterior = xarray.Dataset(coords={"chain": [0], "draw": np.arange(len(order))})
    by_curve = pool.settings.curve in ("auto", "published")
    if by_curve:
        posterior.coords["curve"] = names
        posterior.coords["curve_of_draw"] = "draw", np.array(names)[of_draw[order]]
    for name, cells in variables.items():
        if by_curve and name not in pool.draws[0].model.shared_priors:
            posterior[name] = ("chain", "draw", "curve"), cells[None, order]
        else:
            posterior[name] = ("chain", "draw"), cells[None, order, of_draw[order]]
    return posterior


def _curves(fits: Sequence[BestFit], pool: Pool) -> pd.DataFrame:
    """Every curve's best fit, for both sexes."""
    parts = []
    for found in fits:
        rows = estimates_of([found.as_draws], [AGES_15_49, AGES_15_PLUS])
        rows = rows[rows["sex"] == "both"].rename(columns={"median": "value"})
        rows = rows.assign(curve=found.name, aic_above_best=found.aic - fits[0].aic)
        parts.append(rows.assign(weight=pool.weights.get(found.name, 0.0)))
    keys = ["curve", "aic_above_best", "weight", "area", "year", "sex", "age_group", "indicator"]
    return pd.concat(parts, ignore_index=True)[[*keys, "value"]]


def _diagnostics(fits: Sequence[BestFit], pool: Pool) -> dict[str, Any]:
    best = fits[0]
    model, verdict = best.posterior.model, pool.verdict
    samples = {own.best.name: own.sample for own in pool.curves}
    sampled = sum(sample.evaluations for sample in samples.values())
    if len(fits) > len(samples) == 1:
        alone = Notice(
            "csavr.clear_best",
            "Of {count} curves, {curve} has by far the lowest AIC.",
            count=len(fits),
            curve=best.name,
        )
        verdict = joined([verdict, alone])
    return {
        "converged": pool.converged,
        "verdict": verdict,
        "ess": pool.ess,
        "evaluations": sampled + sum(found.mode.evaluations for found in fits),
        "curve": best.name,
        "first_data_year": model.data_years[0],
        "last_data_year": model.data_years[1],
        "first_diagnosis_year": model.first_diagnosis_year,
        "observations": best.posterior.likelihood.freedom,
        "dispersion": dict.fromkeys(best.deviances, 1.0) | dict(best.posterior.dispersions),
        "fits": [
            _describe(own, pool.weights.get(own.name, 0.0), samples.get(own.name)) for own in fits
        ],
    }


def _describe(found: BestFit, weight: float, sample: Sample | None) -> dict[str, Any]:
    names = found.posterior.model.priors
    return {
        "curve": found.name,
        "aic": found.aic,
        "effective_parameters": found.effective_parameters,
        "weight": weight,
        "objective": found.mode.objective,
        "deviance": found.deviances,
        "converged": found.mode.converged,
        "starts": found.mode.starts,
        "starts_at_best": found.mode.starts_at_best,
        "parameters": dict(zip(names, found.values[:, 0].tolist(), strict=True)),
        "sampler": sample
        and {
            "converged": sample.converged,
            "verdict": sample.verdict,
            "ess": sample.ess,
            "evaluations": sample.evaluations,
            **sample.details,
        },
    }
