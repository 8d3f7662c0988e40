"""The cohort model of diagnosis (Mahiane et al. 2019), run on a finished projection.

Each birth cohort is followed as shares of one person: susceptible, undiagnosed and diagnosed by
age at infection, and treated. Its results are then scaled to the projection's people with HIV.
The last age, which is open, is represented by the cohort that has just reached it.
"""

from typing import Any

from hivest.compiling import compiled
from hivest.projection.axes import (
    AGES,
    DURATIONS,
    GROUP_EDGES,
    GROUPS,
    SEX_COUNT,
    STAGES,
    STEP,
    STEPS_PER_YEAR,
)
from hivest.projection.kernel.diagnosis import rate_of
from hivest.projection.kernel.fingerprint import source_fingerprint
from hivest.projection.kernel.lanes import WIDTH, Lanes, load, probability, ratio, store
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record, given, lane_record
from hivest.projection.kernel.records import DURATION_ADVANCE
from hivest.types import Array

# The rows of the arrays that go in and come out, both (measure, year, age, sex, draw).
NEEDED = ("negative", "positive", "infections")
MEASURES = ("diagnoses", "diagnosis_years", "diagnosis_cd4", "undiagnosed", "cohort_treated")

_INFECTION_STEP = STEPS_PER_YEAR // 2

allocate_state, _cleared_state = lane_record(
    {
        # By sex and cohort. Cohorts sit in a ring: those who turn 15 take the oldest's slot.
        "ever_infected": (SEX_COUNT, AGES),
        "undiagnosed": (SEX_COUNT, AGES, AGES),
        "diagnosed": (SEX_COUNT, AGES, AGES),
        "treated": (SEX_COUNT, AGES, STAGES, DURATIONS),
        # Shares of a step, for one sex, age group and year.
        "undiagnosed_staying": (STEPS_PER_YEAR, STAGES),
        "diagnosing": (STEPS_PER_YEAR, STAGES),
        "diagnosed_staying": (STAGES,),
        "starting": (STAGES,),
        # For one cohort and year.
        "started": (STEPS_PER_YEAR, STAGES),
    }
)


@in_kernel
def _set_shares(
    state: Record,
    mortality: Record,
    starts: Record,
    rates: Array,
    early: Lanes,
    sex: int,
    index: int,
    draw: int,
) -> None:
    """Death competes with diagnosis, and then with the start of ART. Hazards are per step."""
    for stage in range(STAGES):
        dying = STEP * mortality[stage]
        starting = STEP * (starts[0, stage] + starts[1, stage] * early)
        leaving = probability(dying + starting)
        state.diagnosed_staying[stage] = 1.0 - leaving
        state.starting[stage] = leaving * ratio(starting, dying + starting)
        for step in range(STEPS_PER_YEAR):
            now = STEPS_PER_YEAR * (index - 1) + step
            by_mortality, flat = rate_of(rates, sex, now, draw)
            found = by_mortality * dying + STEP * flat
            leaving = probability(dying + found)
            state.undiagnosed_staying[step, stage] = 1.0 - leaving
            state.diagnosing[step, stage] = leaving * ratio(found, dying + found)


@in_kernel
def _pass_year_untreated(
    state: Record, paths: Record, sex: int, slot: int, age: int, index: int
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The year's diagnoses with their summed years and CD4, and who is left in each state."""
    for step in range(STEPS_PER_YEAR):
        for stage in range(STAGES):
            state.started[step, stage] = 0.0
    diagnoses, years, cd4, all_undiagnosed, all_diagnosed = 0.0, 0.0, 0.0, 0.0, 0.0
    for infected_at in range(max(age - index + 1, 0), age + 1):
        undiagnosed = state.undiagnosed[sex, slot, infected_at]
        diagnosed = state.diagnosed[sex, slot, infected_at]
        offset = STEPS_PER_YEAR * (age - infected_at) - _INFECTION_STEP
        for step in range(max(-offset, 0), STEPS_PER_YEAR):
            elapsed = offset + step
            stage = paths.stage[sex, infected_at, elapsed]
            found = undiagnosed * state.diagnosing[step, stage]
            state.started[step, stage] += diagnosed * state.starting[stage]
            undiagnosed *= state.undiagnosed_staying[step, stage]
            diagnosed = diagnosed * state.diagnosed_staying[stage] + found
            diagnoses += found
            years += found * (STEP * (elapsed + 0.5))
            cd4 += found * paths.cd4[sex, infected_at, elapsed]
        state.undiagnosed[sex, slot, infected_at] = undiagnosed
        state.diagnosed[sex, slot, infected_at] = diagnosed
        all_undiagnosed += undiagnosed
        all_diagnosed += diagnosed
    return diagnoses, years, cd4, all_undiagnosed, all_diagnosed


@in_kernel
def _pass_year_treated(state: Record, surviving: Record, sex: int, slot: int) -> Lanes:
    total = 0.0
    for stage in range(STAGES):
        cell = state.treated[sex, slot, stage]
        new, recent, settled = cell[0], cell[1], cell[2]
        for step in range(STEPS_PER_YEAR):
            new, recent = new * surviving[stage, 0], recent * surviving[stage, 1]
            settled = settled * surviving[stage, 2] + DURATION_ADVANCE * recent
            recent = (1 - DURATION_ADVANCE) * recent + DURATION_ADVANCE * new
            new = (1 - DURATION_ADVANCE) * new + state.started[step, stage]
        cell[0], cell[1], cell[2] = new, recent, settled
        total += new + recent + settled
    return total


@in_kernel
def _pass_year(
    state: Record,
    paths: Record,
    surviving: Record,
    counts: Array,
    results: Array,
    cell: tuple[int, int, int, int],
) -> None:
    index, age, sex, draw = cell
    slot = (age - index) % AGES
    if age == 0:
        state.ever_infected[sex, slot] = 0.0
        for stage in range(STAGES):
            for duration in range(DURATIONS):
                state.treated[sex, slot, stage, duration] = 0.0
    hazard = ratio(load(counts, (2, *cell)), load(counts, (0, *cell)))
    infected = (1.0 - state.ever_infected[sex, slot]) * probability(hazard)
    state.ever_infected[sex, slot] += infected
    state.undiagnosed[sex, slot, age] = infected
    state.diagnosed[sex, slot, age] = 0.0
    diagnoses, years, cd4, undiagnosed, diagnosed = _pass_year_untreated(
        state, paths, sex, slot, age, index
    )
    treated = _pass_year_treated(state, surviving, sex, slot)
    weight = ratio(load(counts, (1, *cell)), undiagnosed + diagnosed + treated)
    for row, value in enumerate((diagnoses, years, cd4, undiagnosed, treated)):
        store(results, (row, index, age, sex, draw), weight * value)


def _cached_entry() -> Any:
    fingerprint = source_fingerprint()

    @compiled()
    def follow_blocks(
        memory: Array,
        paths: Array,
        years: Array,
        counts: Array,
        rates: Array,
        early_art: Array,
        results: Array,
    ) -> int:
        for draw in range(0, len(early_art), WIDTH):
            state, early = _cleared_state(memory), load(early_art, (draw,))
            for index in range(1, len(years)):
                year = given(years[index])
                for sex in range(SEX_COUNT):
                    for group in range(GROUPS):
                        mortality, starts = year.mortality[sex, group], year.starting[sex, group]
                        _set_shares(state, mortality, starts, rates, early, sex, index, draw)
                        for age in range(GROUP_EDGES[group], GROUP_EDGES[group + 1]):
                            cell = (index, int(age), sex, draw)
                            surviving = year.surviving_treated[sex, group]
                            _pass_year(state, given(paths[0]), surviving, counts, results, cell)
        return fingerprint

    return follow_blocks


follow_blocks = _cached_entry()
