"""One step of antiretroviral treatment (ART), for one sex."""

from hivest.projection.axes import DURATIONS, FEMALE, STAGES
from hivest.projection.kernel.lanes import Lanes, ratio
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.projection.kernel.population import fertile_positive
from hivest.projection.kernel.records import DURATION_ADVANCE
from hivest.projection.kernel.state import sum_group


@in_kernel
def open_year(state: Record, model: Record, year: Record, sex: int) -> None:
    """Spectrum fixes the need for ART, and the special groups' size, before the year's steps."""
    for stage in range(year.first_eligible_stage):
        untreated = _untreated_at(state, sex, stage)
        state.special_pool[sex, stage] = year.special_eligible_fraction * untreated
    for group in range(state.groups_to_49 if sex == FEMALE and year.pregnant_eligible else 0):
        births = 0.0
        for age in range(state.edges[group], state.edges[group + 1]):
            women = state.negative[sex, age] + state.positive[sex, age]
            births += year.fertility_rate[age] * women
        relative = year.fertility_ratio_by_age[group]
        fertile = (
            sum_group(state, state.negative, sex, group)
            + relative * state.positive_total[sex, group]
        )
        pregnant = relative * ratio(births, fertile)
        for stage in range(year.first_eligible_stage):
            state.special_pool[sex, stage] += pregnant * state.untreated[sex, group, stage]
    state.need[sex] = find_eligible(state, model, year, sex)[0]
    for group in range(state.groups):
        state.need[sex] += state.treated_total[sex, group]


@in_kernel
def treat(
    state: Record, model: Record, year: Record, sex: int, step: int, eligible: Lanes, ceiling: Lanes
) -> None:
    """Move on those on ART, then start enough people to meet the target. Nobody is taken off."""
    staying = _progress_treated(state, model, year, sex)
    terms = year.art_target_terms[step, sex]
    number, of_need, of_treated, of_first_need = terms[0], terms[1], terms[2], terms[3]
    if state.multiplied:
        number *= state.art_count_factor
    target = number + of_need * (staying + eligible) + of_treated * staying
    starting = max(target + of_first_need * state.need[sex] - staying, 0.0)
    if model.spectrum_rules:
        starting = min(starting, ceiling)
    if year.has_median_cd4:
        _share_around_median(state, model, year, starting, eligible)
    elif model.lowest_cd4_first:
        _share_lowest_first(state, starting)
    else:
        _share_by_number_and_mortality(state, model, sex, starting, eligible)
    _start(state, sex)


@in_kernel
def find_eligible(state: Record, model: Record, year: Record, sex: int) -> tuple[Lanes, Lanes]:
    """Fill ``eligible`` and ``eligible_total`` as the step starts.

    Returns their sum, and Spectrum's ceiling on starters. That has no pregnant women, nor those at
    200-249 who stand in for clinical disease.
    """
    threshold = year.first_eligible_stage
    everyone, ceiling = 0.0, 0.0
    for stage in range(STAGES):
        untreated = _untreated_at(state, sex, stage)
        ceiling += untreated * (
            1.0 if stage >= year.first_stage_by_cd4 else year.special_eligible_fraction
        )
        if stage >= threshold:
            state.by_stage[stage] = 1.0
        elif model.spectrum_rules:
            state.by_stage[stage] = ratio(state.special_pool[sex, stage], untreated)
        else:
            state.by_stage[stage] = year.special_eligible_fraction
    for group in range(state.groups):
        for stage in range(STAGES):
            state.eligible[group, stage] = (
                state.by_stage[stage] * state.untreated[sex, group, stage]
            )
    if sex == FEMALE and year.pregnant_eligible and threshold > 0 and not model.spectrum_rules:
        for group in range(state.groups_to_49):
            fertile = sum_group(state, state.negative, sex, group) + fertile_positive(
                state, year, group
            )
            birth_rate = state.fertility_factor * ratio(state.births[group], fertile)
            for stage in range(threshold):
                pregnant = birth_rate * year.fertility_ratio_untreated[group, stage]
                state.eligible[group, stage] += pregnant * state.untreated[sex, group, stage]
    for stage in range(STAGES):
        total = 0.0
        for group in range(state.groups):
            total += state.eligible[group, stage]
        state.eligible_total[stage] = total
        everyone += total
    return everyone, ceiling


@in_kernel
def _untreated_at(state: Record, sex: int, stage: int) -> Lanes:
    total = 0.0
    for group in range(state.groups):
        total += state.untreated[sex, group, stage]
    return total


@in_kernel
def _progress_treated(state: Record, model: Record, year: Record, sex: int) -> Lanes:
    """Deaths, dropout and time on ART. Returns how many are still on it."""
    remaining, multiplied = 0.0, state.multiplied
    for group in range(state.groups):
        aids_deaths, excess_deaths, total = 0.0, 0.0, 0.0
        for stage in range(STAGES):
            cell = state.treated[sex, group, stage]
            dying = year.dying_treated[sex, group, stage]
            staying = year.staying_treated[sex, group, stage]
            new, recent, settled = cell[0], cell[1], cell[2]
            aids_deaths += dying[0] * new + dying[1] * recent + dying[2] * settled
            excess_deaths += model.excess_dying_treated[sex, group, stage] * (
                new + recent + settled
            )
            if year.dropping_out > 0:
                recovered = stage - 1 if model.dropout_recovers_cd4 and stage > 0 else stage
                state.untreated[sex, group, stage] += year.dropping_out * (new + recent)
                state.untreated[sex, group, recovered] += year.dropping_out * settled
            cell[0] = staying[0] * new
            cell[1] = staying[1] * recent + DURATION_ADVANCE * new
            cell[2] = staying[2] * settled + DURATION_ADVANCE * recent
            if multiplied:
                more = state.more_dying_treated
                extra = more * dying[0] * new, more * dying[1] * recent, more * dying[2] * settled
                for duration in range(DURATIONS):
                    cell[duration] -= extra[duration]
                    aids_deaths += extra[duration]
            total += cell[0] + cell[1] + cell[2]
        remaining += total
        state.treated_total[sex, group] = total
        state.step_aids_deaths[sex, group] += aids_deaths
        state.step_excess_deaths[sex, group] += excess_deaths
    return remaining


@in_kernel
def _share_around_median(
    state: Record, model: Record, year: Record, starting: Lanes, eligible: Lanes
) -> None:
    """Half of those who start are below the reported median CD4 count, and half above."""
    middle, position = year.median_stage, year.median_position
    below = position * state.eligible_total[middle]
    for stage in range(middle + 1, STAGES):
        below += state.eligible_total[stage]
    share_below = ratio(starting, 2.0 * below)
    share_above = ratio(starting, 2.0 * (eligible - below))
    if not model.spectrum_rules:
        share_below, share_above = min(share_below, 1.0), min(share_above, 1.0)
    for stage in range(STAGES):
        state.starting_share[stage] = min(share_above if stage < middle else share_below, 1.0)
    state.starting_share[middle] = min(position * share_below + (1 - position) * share_above, 1.0)


@in_kernel
def _share_lowest_first(state: Record, starting: Lanes) -> None:
    for stage in range(STAGES - 1, -1, -1):
        state.starting_share[stage] = min(
            max(ratio(starting, state.eligible_total[stage]), 0.0), 1.0
        )
        starting -= state.eligible_total[stage]


@in_kernel
def _share_by_number_and_mortality(
    state: Record, model: Record, sex: int, starting: Lanes, eligible: Lanes
) -> None:
    """A weighted mean of sharing by number eligible and by their expected deaths."""
    all_deaths = 0.0
    for stage in range(STAGES):
        deaths = 0.0
        for group in range(state.groups):
            deaths += model.allocation_mortality[sex, group, stage] * state.eligible[group, stage]
        for group in range(state.groups if state.multiplied else 0):
            more = state.more_dying_untreated * model.dying_untreated[sex, group, stage]
            deaths += more * state.eligible[group, stage]
        all_deaths += deaths
        state.starting_share[stage], state.by_stage[stage] = deaths, all_deaths
    weight = model.allocation_mortality_weight
    by_number = (1 - weight) * ratio(starting, eligible)
    per_death = weight * ratio(starting, all_deaths)
    for stage in range(STAGES - 1, -1, -1):
        deaths, people = state.starting_share[stage], state.eligible_total[stage]
        if model.spectrum_rules:  # what a stage cannot take passes to the healthier ones
            taken = min(starting * ratio(deaths, state.by_stage[stage]), people)
            starting -= taken
            by_deaths = weight * ratio(taken, people)
        else:
            by_deaths = per_death * ratio(deaths, people)
        state.starting_share[stage] = min(by_number + by_deaths, 1.0)


@in_kernel
def _start(state: Record, sex: int) -> None:
    """What a cell cannot supply is not sought elsewhere; the next step's target makes it up."""
    for group in range(state.groups):
        total, untreated = 0.0, 0.0
        for stage in range(STAGES):
            wanted = state.starting_share[stage] * state.eligible[group, stage]
            started = min(wanted, state.untreated[sex, group, stage])
            state.untreated[sex, group, stage] -= started
            state.treated[sex, group, stage, 0] += started
            total += started
            untreated += state.untreated[sex, group, stage]
        state.untreated_total[sex, group] = untreated
        state.treated_total[sex, group] += total
        state.art_starts[sex, group] += total
