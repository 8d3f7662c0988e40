"""The result of an EPP fit: the regions' draws as one Run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hivest.epp.cautions import cautions, plausibility
from hivest.epp.data import HELD_OUT
from hivest.epp.estimates import (
    SHARE,
    FittedRegion,
    compare_models,
    estimates_of,
    median_curve,
    national_curve,
)
from hivest.epp.groups import nation as groups
from hivest.epp.groups.cautions import impossibilities, share_without_infections
from hivest.epp.groups.nation import Nation, nation_estimates, restored_nations, stored_nation
from hivest.epp.official import differences
from hivest.epp.pattern import results as pattern
from hivest.epp.predictions import observation_table
from hivest.epp.regions import workset_of
from hivest.epp.sampling import Plan, RegionDraws, Task
from hivest.epp.settings import FitSettings
from hivest.errors import announce, refusal
from hivest.io.spectrum import SpectrumInput
from hivest.labels import AGES_15_49, STANDARD_AGE_RANGES, TOTAL_AREA
from hivest.notices import Notice, joined, placed
from hivest.projection.indicators import Ages, requested_ages
from hivest.results import Run
from hivest.results.draws import Draws
from hivest.results.estimates import UNITS, comparison_table, parameter_table, split_change
from hivest.types import Array

_PREDICTIVE_DRAWS = 1_000
_COMPARED = ["predicted", "residual", "log_predictive_density"]


class EppRun(Run):
    """A Run that keeps each region's inputs and draws, and so can project them again."""

    def estimates_for(
        self, ages: Ages | Iterable[Ages], *, threads: int | None = None
    ) -> pd.DataFrame:
        """Estimates for other ages, projected again from what the run has kept.

        Args:
            ages: `"20-29"`, `25`, `range(15, 50)` for single ages, or a list of such.
            threads: How many to use; by default all.

        Returns:
            A table with the columns of `estimates`. Key populations are in it at 15-49 only.

        Examples:
            >>> table = hivest.load("fitted").estimates_for("20-29")
        """
        if nations := nations_of(self, threads):
            return nation_estimates(nations, requested_ages(ages))
        return estimates_of(regions_of(self), requested_ages(ages), threads)

    def curves_for_spectrum(self, *, model: str | None = None) -> pd.DataFrame:
        """The national curves at ages 15-49 that `export` writes for Spectrum.

        Args:
            model: Which model, if the run has several.

        Returns:
            By `year`: `prevalence`, and `incidence` among the last year's HIV-negative people.
                Key populations add the female / male `sex_ratio` of incidence, the
                `injecting_share` of people with HIV, and its own `injecting_sex_ratio`.

        Examples:
            >>> curves = hivest.load("fitted").curves_for_spectrum()
        """
        variant, curves = exportable(self, model), []
        if nations := nations_of(self):
            return nations[variant].curves_for_spectrum()
        for region in (own for own in regions_of(self) if own.variant == variant):
            counts = region.counts_15_49(["prevalence", "incidence"])
            curves.append(median_curve(region.inputs.years, counts))
        years, prevalence, incidence = national_curve(np.array(curves))[0].T
        shares = {"prevalence": prevalence / 100, "incidence": incidence / 100}
        return pd.DataFrame({"year": years.astype(int), **shares})

    def pattern_for_spectrum(self, *, model: str | None = None) -> pd.DataFrame | None:
        """The fitted pattern of incidence, in the form of Spectrum's sex and age ratios.

        Args:
            model: Which model, if the run has several.

        Returns:
            By `year`: the female / male `sex_ratio` of incidence at 15-49, and each sex's incidence
                relative to that at 25-29, in columns from `male_15-19` to `female_80+`. None if the
                pattern was fixed.

        Examples:
            >>> ratios = hivest.load("fitted").pattern_for_spectrum()
        """
        return ratios_to_export(self, exportable(self, model))


def ratios_to_export(run: Run, variant: str) -> pd.DataFrame | None:
    if not run.diagnostics.get("pattern", {}).get("fitted"):
        return None
    return pattern.spectrum_ratios([own for own in regions_of(run) if own.variant == variant])


def exportable(run: Run, model: str | None) -> str:
    """The model to export. These formats carry no warning, so doubtful runs are refused."""
    if run.method != "epp" or run.diagnostics.get("analysis") == "validate":
        raise refusal("export.not_a_fit", "only a run of `hivest epp fit` can be exported")
    if not run.diagnostics["whole_input"]:
        raise refusal(
            "export.one_region", "the run covers one region only; fit the whole input to export it"
        )
    fits = run.diagnostics["fits"]
    models = list(dict.fromkeys(fit["variant"] for fit in fits))
    chosen = model or (models[0] if len(models) == 1 else None)
    if chosen is None or chosen not in models:
        raise refusal(
            "export.several_models",
            "the run holds {models}; choose one with --model",
            models=models,
        )
    if not all(fit["converged"] for fit in fits if fit["variant"] == chosen):
        raise refusal(
            "export.not_converged",
            "the fit did not converge, so it is not exported; see its report",
        )
    return chosen


def _settings_of(run: Run) -> FitSettings:
    settings = {name: v for name, v in run.options.items() if name in FitSettings.model_fields}
    return FitSettings.model_validate(settings)


def _regions(
    fits: Sequence[Mapping[str, Any]], arrays: Mapping[str, Array], settings: FitSettings
) -> list[FittedRegion]:
    return [FittedRegion.restored(number, fit, arrays, settings) for number, fit in enumerate(fits)]


def regions_of(run: Run) -> list[FittedRegion]:
    """Of a run for which ``nations_of`` has nothing."""
    return _regions(run.diagnostics["fits"], run.arrays, _settings_of(run))


def nations_of(run: Run, threads: int | None = None) -> dict[str, Nation]:
    return restored_nations(run.diagnostics, run.arrays, _settings_of(run), threads)


def assemble(plan: Plan, results: Sequence[RegionDraws], threads: int | None = None) -> EppRun:
    """``results`` are in the order of ``plan.all_tasks``."""
    first = results[-1] if plan.first_stage else None
    fixed = results[len(plan.tasks) :][: len(plan.with_fixed_pattern)]
    results = pattern.in_step(plan, results[: len(plan.tasks)], threads)
    fits, arrays = _stored_form(plan, results)
    diagnostics: dict[str, Any] = {"whole_input": plan.is_whole, "fits": fits}
    if plan.start:
        diagnostics["started_from"] = dict(plan.start)
    if plan.is_added_at_15_49:
        diagnostics["nation"], national_arrays = stored_nation(plan.source, plan.settings)
        arrays |= national_arrays
    nations = restored_nations(diagnostics, arrays, plan.settings, threads)
    with threadpool_limits(limits=1, user_api="blas"):
        estimates, change = split_change(
            nation_estimates(nations, STANDARD_AGE_RANGES, change=True)
            if nations
            else estimates_of(
                _regions(fits, arrays, plan.settings), STANDARD_AGE_RANGES, threads, derived=True
            )
        )
        tables = {
            "observations": _observations(plan, plan.tasks, results, threads),
            "change": change,
            "parameters": _parameters(plan, results),
        }
        if fixed:
            tables["patterns"] = pattern.under_both_patterns(plan, estimates, fixed, threads)
            tables["observations"] = _beside_fixed(plan, tables["observations"], fixed, threads)
        if plan.first_stage and first:
            table = observation_table(plan.first_stage, first, _PREDICTIVE_DRAWS, threads)
            tables["first_stage"] = table.assign(area=TOTAL_AREA)[["area", *table]]
    if not nations:
        diagnostics["pattern"] = pattern.described(plan, fixed, first)
        is_share = estimates["indicator"] == SHARE
        tables["shares"] = estimates[is_share].reset_index(drop=True)
        estimates = estimates[~is_share].reset_index(drop=True)
    if (published := _published(plan.source)) is not None:
        tables["comparison"] = comparison_table(published, estimates)
    if len(choices := _choices(plan)):
        tables["choices"] = choices
    for task, fit in zip(plan.tasks, fits, strict=True):
        fit |= pattern.first_stage_verdict(plan, first) if task.waits else {}
        fit |= plausibility(plan, task, estimates)
    for variant, nation in nations.items():
        _judge(nation, {fit["region"]: fit for fit in fits if fit["variant"] == variant})
    if nations and plan.is_whole:
        tables["adjustment"] = pd.concat(
            [
                nation.adjustment_table().assign(**({"model": name} if len(nations) > 1 else {}))
                for name, nation in nations.items()
            ],
            ignore_index=True,
        )
    if "model" in estimates:
        tables["models"] = compare_models(estimates, fits)
    inputs = plan.tasks[0].region.inputs
    lag = " (labelled half a year before it acts)" if inputs.calendar_year else ""
    doubts = [
        *cautions(plan, nations, estimates, tables),
        *pattern.comparison_cautions(plan, fixed),
    ]
    return EppRun(
        method="epp",
        title=plan.source.title,
        estimates=estimates,
        diagnostics=_overall(fits) | diagnostics,
        options=plan.settings.model_dump() | {"region": plan.region},
        seed=plan.settings.seed,
        inputs=plan.source.digests,
        time_convention=f"{inputs.time_convention}; transmission_rate at mid-year{lag}",
        units=UNITS
        | dict.fromkeys(("pregnant_prevalence", SHARE), "proportion")
        | (groups.UNITS if nations else {}),
        warnings=plan.warnings + announce(doubts),
        posterior=_posterior(plan, results),
        tables=tables,
        arrays=arrays,
    )


def _judge(nation: Nation, fits: Mapping[str, dict[str, Any]]) -> None:
    """Add to each group's description what only the sum of the groups shows."""
    for name, shares in share_without_infections(nation).items():
        fits[name]["share_of_draws_without_infections"] = shares.tolist()  # by year
    for name, verdict in impossibilities(nation).items():
        fits[name] |= {"converged": False, "plausible": False, "verdict": verdict}


def _choices(plan: Plan) -> pd.DataFrame:
    """Where this fit's choices differ from those of the file's own."""
    regions = {region.name: region for region in workset_of(plan.source).regions}
    return pd.DataFrame(
        plan.keys_of(task) | row
        for task in plan.tasks
        for row in differences(plan.source, regions[task.region.name], task.settings)
    )


def _observations(
    plan: Plan, tasks: Sequence[Task], results: Sequence[RegionDraws], threads: int | None
) -> pd.DataFrame:
    tables = []
    for task, draws in zip(tasks, results, strict=True):
        held_out = any(row.reason == HELD_OUT for row in task.region.measurements)
        count = len(draws.points) if held_out else _PREDICTIVE_DRAWS
        table, keys = observation_table(task, draws, count, threads), plan.keys_of(task)
        tables.append(table.assign(**keys)[[*keys, *table]])
    return pd.concat(tables, ignore_index=True)


def _beside_fixed(
    plan: Plan, observations: pd.DataFrame, fixed: Sequence[RegionDraws], threads: int | None
) -> pd.DataFrame:
    """With what the fits with the fixed pattern predict for the same rows, if they converged."""
    if not all(draws.diagnostics["converged"] for draws in fixed):
        return observations
    other = _observations(plan, plan.with_fixed_pattern, fixed, threads)[_COMPARED]
    return observations.join(other.add_prefix("fixed_pattern_"))


def _parameters(plan: Plan, results: Sequence[RegionDraws]) -> pd.DataFrame:
    tables = []
    for task, draws in zip(plan.tasks, results, strict=True):
        prior = task.posterior().prior
        prior_draws = prior.draw(task.random("prior"), len(draws.points))
        prior_draws[[name in prior.improper for name in prior.names]] = np.nan
        tables.append(
            parameter_table(prior.names, draws.points.T, prior_draws, **plan.keys_of(task))
        )
    return pd.concat(tables, ignore_index=True)


def _describe(plan: Plan, task: Task, draws: RegionDraws) -> dict[str, Any]:
    common, calibration = plan.settings.model_dump(), task.region.calibration
    return {
        "area": plan.area_of(task),
        "region": task.region.name,
        "residence": task.region.residence,
        "model": task.settings.model,
        "variant": task.variant,
        "knot_spacing": task.settings.knot_spacing,
        "start_year": task.region.start_year,
        "data_years": list(task.region.data_years),
        "fitted_years": list(task.region.fitted_years),
        "pattern_year": task.pattern.last_year if task.pattern else None,
        "structure": task.settings.structure,
        "calibration": asdict(calibration) if calibration else None,
        "settings": {k: v for k, v in task.settings.model_dump().items() if v != common[k]},
        **draws.diagnostics,
    }


def _overall(fits: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """A run is as good as its worst fit."""
    failed = [fit for fit in fits if not fit["converged"]]
    ess = min(fit["ess"] for fit in fits)
    if len(fits) == 1:
        verdict = fits[0]["verdict"]
    elif failed:
        verdict = joined(
            placed(f"{fit['region']}, {fit['variant']}", fit["verdict"]) for fit in failed
        )
    else:
        verdict = Notice(
            "epp.all_converged",
            "Converged: all {count} fits, with effective sample sizes of {ess:,.0f} or more.",
            count=len(fits),
            ess=ess,
        )
    return {
        "converged": not failed,
        "plausible": all(fit["plausible"] for fit in fits),
        "verdict": verdict,
        "ess": ess,
        "evaluations": sum(fit["evaluations"] for fit in fits),
        "last_data_year": max(fit["data_years"][1] for fit in fits),
    }


def _stored_form(
    plan: Plan, results: Sequence[RegionDraws]
) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    regions = list(dict.fromkeys(task.region for task in plan.tasks))
    arrays = {
        f"region{number}/{name}": values
        for number, region in enumerate(regions)
        for name, values in region.inputs.to_arrays().items()
    }
    fits = []
    for number, (task, draws) in enumerate(zip(plan.tasks, results, strict=True)):
        fits.append(_describe(plan, task, draws) | {"region_number": regions.index(task.region)})
        arrays |= {f"fit{number}/points": draws.points, f"fit{number}/future": draws.future}
    return fits, arrays


def _posterior(plan: Plan, results: Sequence[RegionDraws]) -> Draws:
    """Parameters by chain, draw, area and perhaps model; NaN where a fit has no such parameter."""
    keys = [plan.keys_of(task) for task in plan.tasks]
    labels = {axis: list(dict.fromkeys(key[axis] for key in keys)) for axis in keys[0]}
    shape = (1, plan.settings.draws, *map(len, labels.values()))
    variables: dict[str, Array] = {}
    for key, draws in zip(keys, results, strict=True):
        cell: Any = (0, slice(None), *(labels[axis].index(label) for axis, label in key.items()))
        for name, values in zip(draws.diagnostics["parameters"], draws.points.T, strict=True):
            variables.setdefault(name, np.full(shape, np.nan))[cell] = values
    return Draws({"chain": [0], "draw": np.arange(shape[1]), **labels}, variables)


def _published(source: SpectrumInput) -> pd.DataFrame | None:
    table = source.workset.published if source.workset else None
    if table is None:
        return None
    return table.assign(source="EPP", sex="both", age_group=str(AGES_15_49), value=table["point"])
