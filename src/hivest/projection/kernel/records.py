"""The inputs as the kernel reads them: one record for the model and one for each year.

Whatever is the same for all draws is worked out here, once, as a share per step.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hivest.arrays import ratio
from hivest.projection.axes import (
    AGES,
    AGES_TO_49,
    FIRST_AGE,
    GROUP_EDGES,
    GROUP_OF_AGE,
    SEX_COUNT,
    STAGE_EDGES,
    STEP,
    STEPS_PER_YEAR,
)
from hivest.projection.inputs import ProjectionInputs
from hivest.types import Array

DURATION_ADVANCE = 2 * STEP  # the first two durations on ART last half a year
LOWEST_CD4_FIRST = 4


def group_edges(inputs: ProjectionInputs) -> Array:
    """Of the groups that HIV stages are kept by, as positions among the ages."""
    return np.arange(AGES + 1) if inputs.single_ages else GROUP_EDGES


def _regrouped(inputs: ProjectionInputs, values: Array, axis: int = 1) -> Array:
    """Rates by the inputs' groups, as rates by the kernel's. Rows beyond those are never read."""
    rows = GROUP_OF_AGE if inputs.single_ages else np.arange(AGES)
    return np.take(values, rows, axis, mode="clip")


def model_record(inputs: ProjectionInputs, precision: DTypeLike = np.float64) -> Array:
    edges = group_edges(inputs)
    progression = np.pad(inputs.cd4_progression, ((0, 0), (0, 0), (0, 1)))
    mortality = inputs.mortality_untreated
    leaving = mortality + inputs.excess_mortality_untreated + progression
    fields: dict[str, Any] = {
        "calendar_year": inputs.calendar_year,
        "dropout_recovers_cd4": inputs.dropout_recovers_cd4,
        "scale_mortality": inputs.scale_mortality,
        "spectrum_rules": inputs.spectrum_rules,
        "groups": len(edges) - 1,
        "groups_to_49": (edges < AGES_TO_49).sum(),
        "edges": np.pad(edges, (0, AGES + 1 - len(edges))),
        "lowest_cd4_first": inputs.allocation_method == LOWEST_CD4_FIRST,
        "allocation_mortality_weight": inputs.allocation_mortality_weight,
        "art_relative_infectiousness": inputs.art_relative_infectiousness,
        "base_population": inputs.base_population,
    }
    by_group = {
        "cd4_initial": inputs.cd4_initial,
        "progressing": STEP * progression,
        "dying_untreated": STEP * mortality,
        "staying_untreated": 1 - STEP * leaving,
        "allocation_mortality": STEP
        * (mortality + inputs.spectrum_rules * inputs.excess_mortality_untreated),
        "excess_dying_untreated": STEP * inputs.excess_mortality_untreated,
        "excess_dying_treated": STEP * inputs.excess_mortality_art,
    }
    fields |= {name: _regrouped(inputs, values) for name, values in by_group.items()}
    changes = np.diff(_regrouped(inputs, mortality), axis=1, prepend=-1)
    fields["mortality_change"] = np.abs(changes).sum(axis=2)
    return structured({name: np.asarray(value)[None] for name, value in fields.items()}, precision)


def year_records(inputs: ProjectionInputs, precision: DTypeLike = np.float64) -> Array:
    on_art = np.hstack([inputs.art_target, inputs.spectrum_rules * inputs.entrant_art_coverage])
    with_art = np.cumsum(on_art.any(axis=1)) > 0
    dying = STEP * inputs.mortality_art * inputs.mortality_art_trend[:, None, None, None]
    leaving = STEP * (inputs.excess_mortality_art + inputs.dropout_rate[:, None, None, None])
    advancing = np.array([DURATION_ADVANCE, DURATION_ADVANCE, 0])
    # The stage that holds the median, and how much of that stage lies below it.
    median_stage = np.minimum((inputs.median_cd4[:, None] <= STAGE_EDGES[1:]).sum(axis=1), 6)
    upper, lower = STAGE_EDGES[median_stage], STAGE_EDGES[median_stage + 1]
    migration = inputs.net_migration
    target = (
        np.zeros_like(migration) if inputs.target_population is None else inputs.target_population
    )
    by_age = (
        inputs.fertility_ratio_untreated[..., 0]
        if inputs.fertility_ratio_by_age is None
        else inputs.fertility_ratio_by_age
    )
    by_cd4 = (
        inputs.art_eligible_stage if inputs.art_stage_by_cd4 is None else inputs.art_stage_by_cd4
    )
    to_80 = inputs.survival[..., -1] if inputs.survival_to_80 is None else inputs.survival_to_80
    return structured(
        {
            "survival": inputs.survival,
            # Mid-year migrants meet half a year's mortality.
            "migrants": migration
            if inputs.calendar_year
            else migration * (1 + inputs.survival) / 2,
            "has_migrants": migration.any(axis=(1, 2)),
            "oldest_migrants_exposed": migration[..., -1] * (0 if inputs.calendar_year else 0.5),
            "survival_to_80": to_80,
            "injecting_share": np.broadcast_to(inputs.injecting_share, to_80.shape),
            "injecting_mortality": np.full(len(to_80), inputs.injecting_mortality),
            "target_population": target,
            "has_target_population": target.any(axis=(1, 2)),
            "fertility_rate": inputs.fertility_rate,
            "fertility_ratio_by_age": _regrouped(inputs, by_age),
            "fertility_ratio_untreated": _regrouped(inputs, inputs.fertility_ratio_untreated),
            "fertility_ratio_art": _regrouped(inputs, inputs.fertility_ratio_art),
            "incidence_sex_ratio": inputs.incidence_sex_ratio,
            "incidence_age_ratio": inputs.incidence_age_ratio,
            "with_art": with_art,
            "dying_treated": _regrouped(inputs, dying, 2),
            "staying_treated": _regrouped(inputs, 1 - dying - leaving[..., None] - advancing, 2),
            "dropping_out": STEP * inputs.dropout_rate,
            "first_eligible_stage": inputs.art_eligible_stage.astype(int) - 1,
            "first_stage_by_cd4": by_cd4.astype(int) - 1,
            "special_eligible_fraction": inputs.special_eligible_fraction,
            "pregnant_eligible": inputs.pregnant_eligible.astype(bool),
            "has_median_cd4": inputs.median_cd4 > 0,
            "median_stage": median_stage,
            "median_position": (inputs.median_cd4 - lower) / (upper - lower),
            "art_target_terms": art_target_terms(
                inputs.art_target,
                inputs.art_target_is_fraction,
                inputs.calendar_year,
                inputs.spectrum_rules,
            ),
            **_entrants(inputs, with_art),
        },
        precision,
    )


def _entrants(inputs: ProjectionInputs, with_art: Array) -> dict[str, Array]:
    """A cohort is ``entrants_known`` plus ``entrants_per_birth`` of the births 15 years before."""
    known, per_birth = np.zeros((2, len(inputs.years), SEX_COUNT))
    negative_share = 1 - inputs.entrant_prevalence
    if inputs.target_population_age14 is not None:
        known[1:] = inputs.target_population_age14[:-1]
        migrants = np.zeros_like(known)
    else:
        already_born = inputs.child_base_population.T[::-1][: len(known) - 1]
        known[1 : FIRST_AGE + 1] = already_born
        per_birth[FIRST_AGE + 1 :] = inputs.birth_sex_fraction[1:-FIRST_AGE]
        known, per_birth = known * inputs.cohort_survival, per_birth * inputs.cohort_survival
        migrants = inputs.cohort_migration
        # Those born with HIV who died as children are not among the negatives either.
        negative_share = 1 - ratio(inputs.entrant_prevalence, inputs.cohort_hiv_survival[:, None])
    coverage = inputs.entrant_art_coverage[:, :, None]
    treated = coverage[..., None] * inputs.entrant_cd4_art
    # By eppasm's rules, entrants on ART count as untreated until adult ART has begun.
    begun = np.concatenate([[False], with_art[:-1]])
    stay_on_art = (begun | inputs.spectrum_rules)[:, None, None, None]
    return {
        "entrants_known": known,
        "entrants_per_birth": per_birth,
        "entrant_migrants": migrants,
        "entrant_negative_share": negative_share,
        "entrant_prevalence": inputs.entrant_prevalence,
        "entrant_untreated": (1 - coverage) * inputs.entrant_cd4_untreated
        + (treated * ~stay_on_art).sum(axis=3),
        "entrant_treated": treated * stay_on_art,
    }


def art_target_terms(
    target: Array, is_fraction: Array, calendar_year: bool, spectrum_rules: bool
) -> Array:
    """(year, step, sex, 4): the target is a + b (on ART + eligible) + c (on ART) + d (need).

    Targets are for 31 December. Between two of one kind the path is a straight line; from a
    number to a fraction or back, each step closes its share of the gap that is left. Spectrum
    applies a fraction to the need as its year begins, and closes j tenths of the gap at step j.
    """
    tenths = np.arange(1, STEPS_PER_YEAR + 1) - (0 if calendar_year else STEPS_PER_YEAR // 2)
    before_new_year = tenths < 0
    position = ((tenths + STEPS_PER_YEAR * before_new_year) * STEP)[:, None]
    ends = np.arange(len(target))[:, None] - before_new_year + 2  # two rows of padding
    targets = np.pad(target, ((2, 0), (0, 0)))
    fractions = np.pad(is_fraction.astype(bool), ((2, 0), (0, 0)))
    same_kind = fractions[ends - 1] == fractions[ends]
    pace = STEP / (1 - position + STEP)
    straight = (1 - position) * targets[ends - 1] + position * targets[ends]
    level = np.where(same_kind, straight, pace * targets[ends])
    terms = [level * ~fractions[ends], level * fractions[ends], (1 - pace) * ~same_kind, 0 * level]
    closed = STEP * np.arange(1, STEPS_PER_YEAR + 1)[:, None]
    of_first_need = np.broadcast_arrays(0, 0, 1 - closed, closed * targets[2:, None])
    fixed = fractions[2:, None] & spectrum_rules
    return np.stack([np.where(fixed, *pair) for pair in zip(of_first_need, terms, strict=True)], -1)


def structured(fields: dict[str, Any], precision: DTypeLike = np.float64) -> Array:
    """One structured array, whose fixed shapes the compiler can build on."""
    whole = {
        "first_eligible_stage",
        "first_stage_by_cd4",
        "median_stage",
        "groups",
        "groups_to_49",
        "edges",
    }
    dtype = [
        (
            name,
            "i8" if name in whole else "?" if value.dtype == bool else precision,
            value.shape[1:],
        )
        for name, value in fields.items()
    ]
    records = np.zeros(len(next(iter(fields.values()))), np.dtype(dtype, align=True))
    for name, value in fields.items():
        records[name] = value
    return records
