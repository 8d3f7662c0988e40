"""What a block of draws carries from step to step. Every cell is ``Lanes``."""

from hivest.projection.axes import (
    AGES,
    DURATIONS,
    FIRST_AGE,
    SEX_COUNT,
    STAGES,
    STEPS_PER_YEAR,
)
from hivest.projection.kernel.lanes import Lanes
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record, lane_record

_BY_AGE = (SEX_COUNT, AGES)
# There is room for a group of each age, so that one compiled kernel serves any grouping.
_BY_GROUP = _BY_AGE
_BY_STAGE = (*_BY_GROUP, STAGES)

allocate_state, cleared_state = lane_record(
    {
        # The people. Those with HIV are counted twice: by single age, and by group and stage.
        "negative": _BY_AGE,
        "positive": _BY_AGE,
        "untreated": _BY_STAGE,
        "treated": (*_BY_STAGE, DURATIONS),
        # Sums of the above. They are counted before a year's steps, which keep them up to date.
        "positive_total": _BY_GROUP,
        "untreated_total": _BY_GROUP,
        "treated_total": _BY_GROUP,
        "susceptible": (SEX_COUNT,),
        "weighted_susceptible": (SEX_COUNT,),
        # Working values of one step.
        "step_infections": _BY_GROUP,
        "step_aids_deaths": _BY_GROUP,
        "step_excess_deaths": _BY_GROUP,
        "eligible": (AGES, STAGES),
        "eligible_total": (STAGES,),
        "starting_share": (STAGES,),
        "rates": (STEPS_PER_YEAR,),  # r at each of the year's steps
        # Fixed as the year's steps begin, under Spectrum's rules.
        "need": (SEX_COUNT,),
        "special_pool": (SEX_COUNT, STAGES),
        # The year's flows so far.
        "infections": _BY_AGE,
        "aids_deaths": _BY_AGE,
        "excess_deaths": _BY_AGE,
        "other_deaths": _BY_AGE,
        "art_starts": _BY_GROUP,
        "births": (AGES,),
        # From the end of last year.
        "last_negative": _BY_AGE,
        "last_positive": _BY_AGE,
        "last_fertile_positive": (AGES,),
        # The last 15 years' births, in a ring: a year reads its entrants' slot, then refills it.
        "cohort_births": (FIRST_AGE,),
        "cohort_birth_prevalence": (FIRST_AGE,),
        # Scratch space.
        "by_age": _BY_AGE,
        "positive_by_age": _BY_AGE,
        "by_stage": (STAGES,),
        # How much better those aged 80+ survive for having just turned 80.
        "survival_gain": (SEX_COUNT,),
        # Values of each draw.
        "fertility_factor": (),
        "log_rate": (),
        "rate": (),
        "incidence": (),
        "sex_ratio": (),
        "prevalence": (),
        "art_infectiousness": (),
        # Only where draws have their own pattern of incidence.
        "age_ratio": _BY_AGE,
        "factor_per_year_of_age": (SEX_COUNT, 2),
        # Only where draws have multipliers. "More" is the multiplier less 1.
        "art_count_factor": (),
        "more_dying_untreated": (),
        "more_progressing": (),
        "more_dying_treated": (),
        # Only where diagnosis is modelled. Years are those since infection, summed over people.
        "undiagnosed": _BY_STAGE,
        "undiagnosed_years": _BY_STAGE,
        "diagnoses": _BY_STAGE,
        "diagnosis_years": _BY_GROUP,
        "diagnosed_share": (STAGES,),
        "by_group": _BY_GROUP,
    },
    indices={
        "groups": (),
        "groups_to_49": (),
        "edges": (AGES + 1,),  # a group's ages run from its edge to the next
        "own_pattern": (),
        "multiplied": (),
        "counts_deaths": (),
        "counts_infections": (),
    },
)


@in_kernel
def set_groups(state: Record, model: Record) -> None:
    state.groups, state.groups_to_49 = model.groups, model.groups_to_49
    for group in range(AGES + 1):
        state.edges[group] = model.edges[group]


@in_kernel
def sum_ages(people: Record, sex: int, first: int, stop: int) -> Lanes:
    total = 0.0
    for age in range(first, stop):
        total += people[sex, age]
    return total


@in_kernel
def sum_group(state: Record, people: Record, sex: int, group: int) -> Lanes:
    return sum_ages(people, sex, state.edges[group], state.edges[group + 1])


@in_kernel
def on_art(state: Record, sex: int, group: int, stage: int) -> Lanes:
    cell = state.treated[sex, group, stage]
    return cell[0] + cell[1] + cell[2]


@in_kernel
def count_groups(state: Record, with_art: bool) -> None:
    """Fill ``positive_total``, ``untreated_total`` and ``treated_total``."""
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            untreated, treated = 0.0, 0.0
            for stage in range(STAGES):
                untreated += state.untreated[sex, group, stage]
            if with_art:
                for stage in range(STAGES):
                    treated += on_art(state, sex, group, stage)
            state.positive_total[sex, group] = sum_group(state, state.positive, sex, group)
            state.untreated_total[sex, group] = untreated
            state.treated_total[sex, group] = treated
