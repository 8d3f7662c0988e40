"""What a fit of the pattern adds to a run: regions that move together, and the comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.epp.estimates import SHARE, FittedRegion, estimates_of, in_batches
from hivest.epp.sampling import Plan, RegionDraws, Task
from hivest.labels import AGES_15_49, AGES_15_PLUS, TWO_SEXES, AgeRange
from hivest.notices import Notice, joined, placed
from hivest.projection.axes import FEMALE, MALE
from hivest.types import Array

YOUNG = AgeRange(15, 24)
# Indicator, sex and ages.
HEADLINE = (
    ("incidence", "both", str(AGES_15_49)),
    ("prevalence", "both", str(AGES_15_49)),
    ("new_infections", "both", str(AGES_15_PLUS)),
    ("incidence", "female", str(YOUNG)),
    (SHARE, "female", str(YOUNG)),
)
_FIVE_YEARS = (*(AgeRange(age, age + 4) for age in range(15, 80, 5)), AgeRange(80, None))
_REFERENCE = AgeRange(25, 29)


def fitted_region(plan: Plan, task: Task, draws: RegionDraws) -> FittedRegion:
    posterior, inputs = task.posterior(), task.region.inputs
    described = (plan.area_of(task), task.variant, inputs, posterior.model)
    return FittedRegion(*described, draws.parameters, draws.future, posterior.pattern_year)  # type: ignore[arg-type]


def in_step(plan: Plan, results: Sequence[RegionDraws], threads: int | None) -> list[RegionDraws]:
    """The draws, reordered so that regions which borrow one pattern rise and fall together.

    Regions are added by position. Left independent, their errors in the pattern would cancel, and
    the nation's share for young women would look better known than the surveys allow.
    """
    ordered = list(results)
    for variant in dict.fromkeys(task.variant for task in plan.tasks):
        sharing = [n for n, task in enumerate(plan.tasks) if task.waits and task.variant == variant]
        for number in sharing if len(sharing) > 1 else ():
            region, draws = (
                fitted_region(plan, plan.tasks[number], results[number]),
                results[number],
            )
            counts = region.counts(["new_infections"], [YOUNG, AGES_15_49], threads)["infections"]
            ((young, adults),) = counts[region.inputs.years == region.pattern_year]
            ranked = np.argsort(ratio(young[FEMALE], adults.sum(axis=0)), kind="stable")
            order = ranked[plan.tasks[sharing[0]].random("shuffle").permutation(len(ranked))]
            ordered[number] = replace(
                draws, points=draws.points[order], future=draws.future[:, order]
            )
    return ordered


def under_both_patterns(
    plan: Plan, fitted: pd.DataFrame, fixed: Sequence[RegionDraws], threads: int | None
) -> pd.DataFrame:
    """The ``HEADLINE`` in every area and year. ``fitted`` has the run's estimates and shares.

    A model whose fit with the fixed pattern did not converge has no rows for that pattern.
    """
    pairs = list(zip(plan.with_fixed_pattern, fixed, strict=True))
    regions = [fitted_region(plan, task, draws) for task, draws in pairs]
    other = estimates_of(regions, [AGES_15_49, AGES_15_PLUS, YOUNG], threads, derived=True)
    failed = {task.variant for task, draws in pairs if not draws.diagnostics["converged"]}
    other = other[~other.assign(model=other.get("model", regions[0].variant))["model"].isin(failed)]
    both = pd.concat([fitted.assign(pattern="fitted"), other.assign(pattern="fixed")])
    keys = pd.MultiIndex.from_frame(both[["indicator", "sex", "age_group"]])
    return both[keys.isin(HEADLINE)].reset_index(drop=True)


def comparison_cautions(plan: Plan, fixed: Sequence[RegionDraws]) -> Iterator[Notice]:
    for task, draws in zip(plan.with_fixed_pattern, fixed, strict=True):
        if not draws.diagnostics["converged"]:
            yield Notice(
                "pattern.fixed_not_converged",
                "{label}: the fit with the fixed pattern did not converge, so it is not set beside "
                "this one. The estimates do not depend on it",
                label=task.label,
            )


def described(
    plan: Plan, fixed: Sequence[RegionDraws], first: RegionDraws | None
) -> dict[str, Any]:
    """For the run's diagnostics."""
    found: dict[str, Any] = {
        "fitted": any(task.pattern for task in plan.tasks),
        "origin": plan.source.incidence.pattern_origin,
    }
    if fixed:
        found["with_fixed_pattern"] = [
            {"area": plan.area_of(task), "variant": task.variant, **draws.diagnostics}
            for task, draws in zip(plan.with_fixed_pattern, fixed, strict=True)
        ]
    return found | ({"first_stage": first.diagnostics} if first else {})


def first_stage_verdict(plan: Plan, first: RegionDraws | None) -> dict[str, Any]:
    """What a fit that borrows its pattern must say of itself, if the first stage failed."""
    if not (plan.first_stage and first) or first.diagnostics["converged"]:
        return {}
    failure = placed(plan.first_stage.region.name, first.diagnostics["verdict"])
    rests = Notice("pattern.first_stage_failed", "This fit rests on a first stage that failed.")
    return {"converged": False, "verdict": joined([rests, failure])}


def spectrum_ratios(regions: Sequence[FittedRegion]) -> pd.DataFrame:
    """By year, the medians of the ratios in Spectrum's own form, for the regions together."""
    incidence: dict[AgeRange, Array] = {}
    for batch in in_batches([AGES_15_49, *_FIVE_YEARS], regions[0].future.shape[1]):
        total: Mapping[str, Any] = {"infections": 0, "negative": 0}
        for region in regions:
            counts = region.counts(["incidence"], batch)
            total = {name: values + counts[name] for name, values in total.items()}
        # People age as a year begins, so those at risk are the year's own, not the last year's.
        rates = ratio(total["infections"], total["negative"] + total["infections"] / 2)
        incidence |= dict(zip(batch, rates.swapaxes(0, 1), strict=True))
    adults, reference = incidence[AGES_15_49], incidence[_REFERENCE]
    columns = {"sex_ratio": ratio(adults[:, FEMALE], adults[:, MALE])}
    for position, sex in enumerate(TWO_SEXES):
        for ages in _FIVE_YEARS:
            columns[f"{sex}_{ages}"] = ratio(incidence[ages], reference)[:, position]
    table = pd.DataFrame({name: np.median(values, axis=1) for name, values in columns.items()})
    begun = (reference > 0).all(axis=(1, 2))
    table = table.where(pd.Series(begun), axis=0).bfill().ffill()
    return pd.concat([pd.DataFrame({"year": regions[0].inputs.years}), table], axis=1)
