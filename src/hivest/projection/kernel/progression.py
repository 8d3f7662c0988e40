"""One step of untreated HIV, and the deaths that follow from all stages."""

from hivest.projection.axes import STAGES
from hivest.projection.kernel.lanes import ratio
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.projection.kernel.state import on_art


@in_kernel
def progress_untreated(state: Record, model: Record, year: Record, sex: int) -> None:
    """New infections, CD4 decline and deaths among the untreated."""
    scaled, multiplied = model.scale_mortality and year.with_art, state.multiplied
    for group in range(state.groups):
        infected = state.step_infections[sex, group]
        arriving, aids_deaths, excess_deaths, total = 0.0, 0.0, 0.0, 0.0
        for stage in range(STAGES):
            people = state.untreated[sex, group, stage]
            mortality = model.dying_untreated[sex, group, stage]
            progression = model.progressing[sex, group, stage]
            if multiplied:
                mortality += mortality * state.more_dying_untreated
                progression += progression * state.more_progressing
            dying = mortality * people
            if scaled:  # the sickest start ART first, which leaves the rest at lower risk
                dying *= ratio(people, people + on_art(state, sex, group, stage))
            excess = model.excess_dying_untreated[sex, group, stage] * people
            declining = progression * people
            arriving += model.cd4_initial[sex, group, stage] * infected
            people = people - dying - excess - declining + arriving
            state.untreated[sex, group, stage] = people
            total += people
            arriving = declining
            aids_deaths += dying
            excess_deaths += excess
        state.untreated_total[sex, group] = total
        state.step_aids_deaths[sex, group] = aids_deaths
        state.step_excess_deaths[sex, group] = excess_deaths


@in_kernel
def remove_deaths(state: Record, sex: int) -> None:
    """Take each group's deaths from its single ages, in proportion to their people with HIV."""
    count_deaths = state.counts_deaths
    for group in range(state.groups):
        per_person = ratio(1.0, state.positive_total[sex, group])
        aids = state.step_aids_deaths[sex, group] * per_person
        excess = state.step_excess_deaths[sex, group] * per_person
        surviving = 1.0 - aids - excess
        state.positive_total[sex, group] *= surviving
        for age in range(state.edges[group], state.edges[group + 1]):
            if count_deaths:
                state.aids_deaths[sex, age] += aids * state.positive[sex, age]
                state.excess_deaths[sex, age] += excess * state.positive[sex, age]
            state.positive[sex, age] *= surviving
