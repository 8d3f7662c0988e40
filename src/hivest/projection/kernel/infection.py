"""New infections: how many, and at which sex and age (Eaton et al. 2019)."""

from hivest.projection.axes import (
    AGES_TO_49,
    FEMALE,
    MALE,
    SEX_COUNT,
    STAGES,
)
from hivest.projection.kernel.lanes import Lanes, ratio
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.projection.kernel.state import sum_ages


@in_kernel
def count_susceptible(state: Record, year: Record, ages: int) -> None:
    """HIV-negative people in the first ``ages`` ages, as they are and weighted by their risk."""
    if state.own_pattern:
        _count_susceptible(state, state.age_ratio, ages)
    else:
        _count_susceptible(state, year.incidence_age_ratio, ages)


@in_kernel
def _count_susceptible(state: Record, age_ratio: Record, ages: int) -> None:
    for sex in range(SEX_COUNT):
        plain, weighted = 0.0, 0.0
        for age in range(ages):
            plain += state.negative[sex, age]
            weighted += state.negative[sex, age] * age_ratio[sex, age]
        state.susceptible[sex] = plain
        state.weighted_susceptible[sex] = weighted


@in_kernel
def use_last_years_susceptible(state: Record, ages: int) -> None:
    """Spectrum's incidence is relative to those who were HIV-negative a year ago."""
    for sex in range(SEX_COUNT):
        state.susceptible[sex] = sum_ages(state.last_negative, sex, 0, ages)


@in_kernel
def window_15_49(state: Record, to_come: float) -> tuple[Lanes, Lanes, Lanes]:
    """Negative, untreated and treated people aged 15-49, with a share of the year ``to_come``.

    Everyone ages at the start of the year, so that share of those called 15 are still 14, and of
    those called 50 still 49.
    """
    negative, untreated, treated = 0.0, 0.0, 0.0
    for sex in range(SEX_COUNT):
        edges = state.negative[sex, AGES_TO_49] - state.negative[sex, 0]
        negative += state.susceptible[sex] + to_come * edges
        too_young = ratio(state.positive[sex, 0], state.positive_total[sex, 0])
        older = state.positive_total[sex, state.groups_to_49]
        still_49 = ratio(state.positive[sex, AGES_TO_49], older)
        untreated += _in_window(state, state.untreated_total[sex], to_come, too_young, still_49)
        treated += _in_window(state, state.treated_total[sex], to_come, too_young, still_49)
    return negative, untreated, treated


@in_kernel
def _in_window(
    state: Record, groups: Record, to_come: float, too_young: Lanes, still_49: Lanes
) -> Lanes:
    total = to_come * (still_49 * groups[state.groups_to_49] - too_young * groups[0]) + groups[0]
    for group in range(1, state.groups_to_49):
        total += groups[group]
    return total


@in_kernel
def prevalence_15_49(state: Record, negative: Lanes, to_come: float) -> Lanes:
    """From those with HIV by single age, in the same window as ``window_15_49``."""
    positive = 0.0
    for sex in range(SEX_COUNT):
        edges = state.positive[sex, AGES_TO_49] - state.positive[sex, 0]
        positive += to_come * edges
        for group in range(state.groups_to_49):
            positive += state.positive_total[sex, group]
    return ratio(positive, negative + positive)


@in_kernel
def infect(state: Record, year: Record, span: float, ages: int) -> None:
    """Apply ``state.incidence``, of the first ``ages`` ages, for ``span`` years.

    It is shared out by the sex and age ratios, which also reach the ages beyond.
    """
    if state.own_pattern:
        _infect(state, state.age_ratio, span, ages)
    else:
        _infect(state, year.incidence_age_ratio, span, ages)


@in_kernel
def _infect(state: Record, age_ratio: Record, span: float, ages: int) -> None:
    men, women = state.susceptible[MALE], state.susceptible[FEMALE]
    counts_infections = state.counts_infections
    male_risk = span * state.incidence * ratio(men + women, men + state.sex_ratio * women)
    for sex in range(SEX_COUNT):
        risk = male_risk * state.sex_ratio if sex == FEMALE else male_risk
        risk *= ratio(state.susceptible[sex], state.weighted_susceptible[sex])
        susceptible, weighted = 0.0, 0.0
        for group in range(state.groups):
            total, counted = 0.0, state.edges[group] < ages
            for age in range(state.edges[group], state.edges[group + 1]):
                relative = age_ratio[sex, age]
                infected = min(risk * relative, 1.0) * state.negative[sex, age]
                negative = state.negative[sex, age] - infected
                state.negative[sex, age] = negative
                state.positive[sex, age] += infected
                total += infected
                if counts_infections:
                    state.infections[sex, age] += infected
                if counted:
                    susceptible += negative
                    weighted += negative * relative
            state.step_infections[sex, group] = total
            state.positive_total[sex, group] += total
        state.susceptible[sex] = susceptible
        state.weighted_susceptible[sex] = weighted


@in_kernel
def infect_for_a_year(state: Record, model: Record, year: Record, ages: int) -> None:
    """The whole year's infections at once, as Spectrum did before version 6."""
    infect(state, year, 1.0, ages)
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            infected = state.step_infections[sex, group]
            state.step_infections[sex, group] = 0.0
            for stage in range(STAGES):
                state.untreated[sex, group, stage] += (
                    model.cd4_initial[sex, group, stage] * infected
                )
