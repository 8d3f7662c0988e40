"""The stage model of diagnosis: the undiagnosed, carried beside the untreated.

Diagnosis never feeds back into the projection.
"""

from hivest.projection.axes import FEMALE, SEX_COUNT, STAGES, STEP
from hivest.projection.kernel.lanes import Lanes, load, probability
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.types import Array


@in_kernel
def rate_of(rates: Array, sex: int, now: int, draw: int) -> tuple[Lanes, Lanes]:
    """One sex's rate of diagnosis: a multiple of untreated mortality, and a flat rate."""
    by_mortality, flat = load(rates, (0, now, draw)), load(rates, (1, now, draw))
    if sex == FEMALE:
        factor = load(rates, (2, now, draw))
        return factor * by_mortality, factor * flat
    return by_mortality, flat


@in_kernel
def diagnose(state: Record, model: Record, step: int, rates: Array, now: int, draw: int) -> None:
    for sex in range(SEX_COUNT):
        by_mortality, flat = rate_of(rates, sex, now, draw)
        if step == 0:
            _clear_diagnoses(state, sex)
        # Compiled apart: a branch inside would change how sums round, even when it is not taken.
        if state.multiplied:
            more = (state.more_dying_untreated, state.more_progressing)
            _progress_and_diagnose(state, model, sex, by_mortality * (1.0 + more[0]), flat, more)
        else:
            _progress_and_diagnose(state, model, sex, by_mortality, flat, None)


@in_kernel
def _clear_diagnoses(state: Record, sex: int) -> None:
    for group in range(state.groups):
        state.diagnosis_years[sex, group] = 0.0
        for stage in range(STAGES):
            state.diagnoses[sex, group, stage] = 0.0


@in_kernel
def _progress_and_diagnose(
    state: Record,
    model: Record,
    sex: int,
    by_mortality: Lanes,
    flat: Lanes,
    more: tuple[Lanes, Lanes] | None,
) -> None:
    """``more`` has the multipliers of mortality and of progression, each less 1."""
    for group in range(state.groups):
        if model.mortality_change[sex, group] > 0:  # else the shares of the group below hold
            for stage in range(STAGES):
                hazard = by_mortality * model.dying_untreated[sex, group, stage] + STEP * flat
                state.diagnosed_share[stage] = probability(hazard)
        infected = state.step_infections[sex, group]
        arriving, arriving_years, diagnosis_years = 0.0, 0.0, 0.0
        for stage in range(STAGES):
            before = state.undiagnosed[sex, group, stage]
            years_before = state.undiagnosed_years[sex, group, stage] + STEP * before
            staying = model.staying_untreated[sex, group, stage]
            progressing = model.progressing[sex, group, stage]
            if more is not None:
                staying -= more[0] * model.dying_untreated[sex, group, stage]
                staying -= more[1] * progressing
                progressing += more[1] * progressing
            new = model.cd4_initial[sex, group, stage] * infected
            people = staying * before + arriving + new
            years = staying * years_before + arriving_years + STEP / 2 * new
            arriving = progressing * before
            arriving_years = progressing * years_before
            share = state.diagnosed_share[stage]
            state.diagnoses[sex, group, stage] += share * people
            diagnosis_years += share * years
            state.undiagnosed[sex, group, stage] = people - share * people
            state.undiagnosed_years[sex, group, stage] = years - share * years
        state.diagnosis_years[sex, group] += diagnosis_years
