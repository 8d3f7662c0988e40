"""The yearly demographic events: ageing, entry at 15, other deaths, migration and births."""

from hivest.projection.axes import (
    AGES,
    AGES_TO_49,
    DURATIONS,
    FEMALE,
    MALE,
    SEX_COUNT,
    STAGES,
)
from hivest.projection.kernel.lanes import Lanes, ratio, where_positive
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.projection.kernel.state import sum_group
from hivest.types import Array

# Migrant children lost to HIV, per unit of prevalence among their mothers (eppasm 0.8.6).
_MIGRANT_CHILD_LOSS = 0.088


@in_kernel
def open_year(state: Record, year: Record) -> None:
    """Remember how last year ended, and start the year's flows at zero."""
    for sex in range(SEX_COUNT):
        for age in range(AGES):
            state.last_negative[sex, age] = state.negative[sex, age]
            state.last_positive[sex, age] = state.positive[sex, age]
        for age in range(AGES if state.counts_infections else 0):
            state.infections[sex, age] = 0.0
        for age in range(AGES if state.counts_deaths else 0):
            state.aids_deaths[sex, age] = 0.0
            state.excess_deaths[sex, age] = 0.0
        for group in range(state.groups):
            state.art_starts[sex, group] = 0.0
    for group in range(state.groups_to_49):
        state.last_fertile_positive[group] = fertile_positive(state, year, group)


@in_kernel
def grow_older(state: Record, year: Record, diagnosing: bool) -> None:
    for sex in range(SEX_COUNT):
        for group in range(state.groups - 2, -1, -1):  # from the top, so that nobody moves twice
            oldest = state.positive[sex, state.edges[group + 1] - 1]
            moving = ratio(oldest, sum_group(state, state.positive, sex, group))
            _move_up(state.untreated, sex, group, moving)
            if diagnosing:
                _move_up(state.undiagnosed, sex, group, moving)
                _move_up(state.undiagnosed_years, sex, group, moving)
            for stage in range(STAGES if year.with_art else 0):
                for duration in range(DURATIONS):
                    moved = moving * state.treated[sex, group, stage, duration]
                    state.treated[sex, group, stage, duration] -= moved
                    state.treated[sex, group + 1, stage, duration] += moved
        for age in range(1, AGES):
            state.negative[sex, age] = state.last_negative[sex, age - 1]
            state.positive[sex, age] = state.last_positive[sex, age - 1]
        state.negative[sex, AGES - 1] += state.last_negative[sex, AGES - 1]
        state.positive[sex, AGES - 1] += state.last_positive[sex, AGES - 1]


@in_kernel
def _move_up(by_stage: Record, sex: int, group: int, moving: Lanes) -> None:
    for stage in range(STAGES):
        moved = moving * by_stage[sex, group, stage]
        by_stage[sex, group, stage] -= moved
        by_stage[sex, group + 1, stage] += moved


@in_kernel
def enter_at_15(state: Record, year: Record, cohort: int) -> None:
    for sex in range(SEX_COUNT):
        born = year.entrants_known[sex] + year.entrants_per_birth[sex] * state.cohort_births[cohort]
        migrants = year.entrant_migrants[sex]
        lost = _MIGRANT_CHILD_LOSS * state.cohort_birth_prevalence[cohort]
        negative = born * year.entrant_negative_share[sex] + migrants * (1.0 - lost)
        positive = max(born + migrants, 0.0) * year.entrant_prevalence[sex]
        state.negative[sex, 0] = max(negative, 0.0)
        state.positive[sex, 0] = positive
        for stage in range(STAGES):
            state.untreated[sex, 0, stage] += positive * year.entrant_untreated[sex, stage]
            for duration in range(DURATIONS):
                share = year.entrant_treated[sex, stage, duration]
                state.treated[sex, 0, stage, duration] += positive * share


@in_kernel
def die_of_other_causes(state: Record, model: Record, year: Record, diagnosing: bool) -> None:
    negative, positive = state.by_age, state.positive_by_age  # the shares that survive
    for sex in range(SEX_COUNT):
        for age in range(AGES):
            everyone = state.negative[sex, age] + state.positive[sex, age]
            state.other_deaths[sex, age] = everyone * (1 - year.survival[sex, age])
            negative[sex, age] = year.survival[sex, age]
            positive[sex, age] = year.survival[sex, age]
        if model.spectrum_rules:
            _spare_those_turning_80(state, year, sex)
        if year.injecting_share[sex] > 0:
            _add_deaths_of_injecting(state, year, sex)
    _rescale(state, year, positive, diagnosing)


@in_kernel
def _spare_those_turning_80(state: Record, year: Record, sex: int) -> None:
    """They survive as 80-year-olds, and not as the rest of the open age group."""
    gain, last = year.survival_to_80[sex] - year.survival[sex, AGES - 1], AGES - 1
    negative = gain * state.last_negative[sex, last - 1]
    positive = gain * state.last_positive[sex, last - 1]
    state.survival_gain[sex] = ratio(negative, state.negative[sex, last])
    state.by_age[sex, last] += state.survival_gain[sex]
    state.positive_by_age[sex, last] += ratio(positive, state.positive[sex, last])
    state.other_deaths[sex, last] -= negative + positive


@in_kernel
def _add_deaths_of_injecting(state: Record, year: Record, sex: int) -> None:
    """People with HIV who inject die of other causes at a rate of their own, to age 49."""
    for age in range(AGES_TO_49):
        excess = max(year.injecting_mortality - (1 - year.survival[sex, age]), 0.0)
        both = _cohort(state, MALE, age) + _cohort(state, FEMALE, age)
        dying = excess * year.injecting_share[sex] * ratio(both, _cohort(state, sex, age))
        dying = min(dying, state.positive_by_age[sex, age])
        state.positive_by_age[sex, age] -= dying
        state.other_deaths[sex, age] += dying * state.positive[sex, age]


@in_kernel
def _cohort(state: Record, sex: int, age: int) -> Lanes:
    return state.negative[sex, age] + state.positive[sex, age]


@in_kernel
def _migrants(state: Record, year: Record, sex: int, age: int) -> Lanes:
    gain = year.oldest_migrants_exposed[sex] if age == AGES - 1 else 0.0
    return year.migrants[sex, age] + gain * state.survival_gain[sex]


@in_kernel
def migrate(state: Record, year: Record, diagnosing: bool) -> None:
    """Migrants have the HIV status of residents, and no more can leave than are there."""
    for sex in range(SEX_COUNT):
        for age in range(AGES):
            arriving = ratio(_migrants(state, year, sex, age), _cohort(state, sex, age))
            state.by_age[sex, age] = max(1.0 + arriving, 0.0)
    _rescale(state, year, state.by_age, diagnosing)


@in_kernel
def migrate_with_known_status(
    state: Record, model: Record, year: Record, positive: Array, index: int
) -> None:
    """Of the net migrants, ``positive`` have HIV and know it. They are at residents' stages."""
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            residents, arriving = sum_group(state, state.positive, sex, group), 0.0
            for age in range(state.edges[group], state.edges[group + 1]):
                others = _migrants(state, year, sex, age) - positive[index, sex, age]
                state.negative[sex, age] = max(state.negative[sex, age] + others, 0.0)
                state.positive[sex, age] += positive[index, sex, age]
                arriving += positive[index, sex, age]
            factor = 1.0 + ratio(arriving, residents)
            first_cases = where_positive(factor - 1.0, 0.0, arriving)
            for stage in range(STAGES):
                as_if_new = first_cases * model.cd4_initial[sex, group, stage]
                people = state.untreated[sex, group, stage]
                state.untreated[sex, group, stage] = factor * people + as_if_new
                for duration in range(DURATIONS):
                    state.treated[sex, group, stage, duration] *= factor


@in_kernel
def match_target_population(state: Record, year: Record, diagnosing: bool) -> None:
    for sex in range(SEX_COUNT):
        for age in range(AGES):
            everyone = state.negative[sex, age] + state.positive[sex, age]
            state.by_age[sex, age] = ratio(year.target_population[sex, age], everyone)
    _rescale(state, year, state.by_age, diagnosing)


@in_kernel
def _rescale(state: Record, year: Record, of_positive: Record, diagnosing: bool) -> None:
    """Multiply the negative by ``by_age``, and the positive and their stages by ``of_positive``."""
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            before, after = 0.0, 0.0
            for age in range(state.edges[group], state.edges[group + 1]):
                before += state.positive[sex, age]
                state.negative[sex, age] *= state.by_age[sex, age]
                state.positive[sex, age] *= of_positive[sex, age]
                after += state.positive[sex, age]
            factor = where_positive(before, ratio(after, before), 1.0)
            for stage in range(STAGES):
                state.untreated[sex, group, stage] *= factor
            for stage in range(STAGES if diagnosing else 0):
                state.undiagnosed[sex, group, stage] *= factor
                state.undiagnosed_years[sex, group, stage] *= factor
            for stage in range(STAGES if year.with_art else 0):
                for duration in range(DURATIONS):
                    state.treated[sex, group, stage, duration] *= factor


@in_kernel
def births_at(state: Record, year: Record, age: int) -> Lanes:
    """Births to women of this age, at the mean of their number last year and now."""
    last = state.last_negative[FEMALE, age] + state.last_positive[FEMALE, age]
    now = state.negative[FEMALE, age] + state.positive[FEMALE, age]
    return year.fertility_rate[age] / 2 * (last + now)


@in_kernel
def give_birth(state: Record, year: Record, cohort: int) -> None:
    state.cohort_births[cohort] = 0.0
    for group in range(state.groups_to_49):
        births = 0.0
        for age in range(state.edges[group], state.edges[group + 1]):
            births += births_at(state, year, age)
        state.births[group] = births
        state.cohort_births[cohort] += births


@in_kernel
def fertile_positive(state: Record, year: Record, group: int) -> Lanes:
    """Women with HIV, each counted by her fertility relative to a woman without."""
    total = 0.0
    for stage in range(STAGES):
        cell = year.fertility_ratio_untreated[group, stage] * state.untreated[FEMALE, group, stage]
        for duration in range(DURATIONS):
            relative = year.fertility_ratio_art[group, stage, duration]
            cell += relative * state.treated[FEMALE, group, stage, duration]
        total += cell
    return total * state.fertility_factor


@in_kernel
def note_birth_prevalence(state: Record, year: Record, cohort: int) -> None:
    """The share of this year's births that were to mothers with HIV."""
    exposed = 0.0
    for group in range(state.groups_to_49):
        positive = state.last_fertile_positive[group] + fertile_positive(state, year, group)
        negative = sum_group(state, state.last_negative, FEMALE, group)
        negative += sum_group(state, state.negative, FEMALE, group)
        exposed += state.births[group] * ratio(positive, negative + positive)
    state.cohort_birth_prevalence[cohort] = ratio(exposed, state.cohort_births[cohort])
