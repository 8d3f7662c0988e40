"""The order of events in a projection, and the one entry to the compiled code."""

from typing import Any, NamedTuple

from hivest.compiling import compiled
from hivest.projection.axes import AGES, FIRST_AGE, SEX_COUNT, STEP, STEPS_PER_YEAR
from hivest.projection.kernel import infection, population, treatment
from hivest.projection.kernel.adjustments import Adjustments, set_pattern, start_adjustments
from hivest.projection.kernel.diagnosis import diagnose
from hivest.projection.kernel.driver import (
    FERTILITY_FACTOR,
    INCIDENCE_PER_STEP,
    INCIDENCE_PER_YEAR,
    TRANSMISSION,
    TREND,
    Driver,
    follow_trend,
    seed_at,
    start_trend,
)
from hivest.projection.kernel.fingerprint import source_fingerprint
from hivest.projection.kernel.lanes import BYTES, load, ratio
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record, given
from hivest.projection.kernel.outputs import Outputs, note_wanted, record_step, record_year
from hivest.projection.kernel.progression import progress_untreated, remove_deaths
from hivest.projection.kernel.state import cleared_state, count_groups, set_groups
from hivest.types import Array


class Cases(NamedTuple):
    """What case reports add. Given None in its place, the kernel is compiled without that."""

    diagnosis: Array  # as from ``engine.diagnosis_rates``; empty if not modelled
    positive_migrants: Array  # year, sex, age: the same for all draws
    has_positive_migrants: Array  # year


@in_kernel
def _project_block(
    state: Record,
    model: Record,
    years: Array,
    driver: Driver,
    sex_ratios: Array,
    adjustments: Adjustments,
    cases: Cases | None,
    outputs: Outputs,
    draw: int,
) -> None:
    set_groups(state, model)
    state.fertility_factor = load(driver.values, (FERTILITY_FACTOR, draw))
    start_trend(state, driver.values, draw)
    start_adjustments(state, model, adjustments, draw)
    for sex in range(SEX_COUNT):
        for age in range(AGES):
            state.negative[sex, age] = model.base_population[sex, age]

    diagnosing = _is_diagnosing(cases)
    for index in range(len(years)):
        year, cohort = given(years[index]), index % FIRST_AGE
        row = index - (len(years) - outputs.counts.shape[1])  # only the last years are wanted
        if row == 0:
            note_wanted(state, outputs)
        population.open_year(state, year)
        if index > 0:
            population.grow_older(state, year, diagnosing)
            population.enter_at_15(state, year, cohort)
            population.die_of_other_causes(state, model, year, diagnosing)
            if not model.calendar_year:
                _migrate(state, model, year, cases, index)
            population.give_birth(state, year, cohort)
            state.sex_ratio = year.incidence_sex_ratio
            if len(sex_ratios):
                state.sex_ratio = load(sex_ratios, (index, draw))
            if STEPS_PER_YEAR * index > driver.first_step:
                if state.own_pattern:
                    set_pattern(state, year, adjustments, index, draw)
                _pass_year_of_hiv(state, model, year, driver, cases, outputs, index, draw)
            if model.calendar_year:
                _migrate(state, model, year, cases, index)
            if year.has_target_population:
                population.match_target_population(state, year, diagnosing)
            population.note_birth_prevalence(state, year, cohort)
        if row >= 0:
            record_year(state, year, outputs, row, cohort, draw)


@in_kernel
def _is_diagnosing(cases: Cases | None) -> bool:
    if cases is None:
        return False
    return len(cases.diagnosis) > 0


@in_kernel
def _migrate(state: Record, model: Record, year: Record, cases: Cases | None, index: int) -> None:
    if cases is not None and cases.has_positive_migrants[index]:
        population.migrate_with_known_status(state, model, year, cases.positive_migrants, index)
    elif year.has_migrants:
        population.migrate(state, year, _is_diagnosing(cases))


@in_kernel
def _pass_year_of_hiv(
    state: Record,
    model: Record,
    year: Record,
    driver: Driver,
    cases: Cases | None,
    outputs: Outputs,
    index: int,
    draw: int,
) -> None:
    """Ten explicit Euler steps of infection, diagnosis, progression, treatment and death."""
    count_groups(state, year.with_art)
    infection.count_susceptible(state, year, driver.incidence_ages)
    for sex in range(SEX_COUNT if model.spectrum_rules and year.with_art else 0):
        treatment.open_year(state, model, year, sex)
    # These lie far apart in memory, and fetched together they take no longer than one.
    for step in range(STEPS_PER_YEAR if driver.mode == TRANSMISSION else 0):
        state.rates[step] = load(driver.rates, (STEPS_PER_YEAR * (index - 1) + step, draw))
    for step in range(STEPS_PER_YEAR):
        if driver.mode != INCIDENCE_PER_YEAR:
            _set_incidence(state, model, year, driver, index, step, draw)
            infection.infect(state, year, STEP, driver.incidence_ages)
        now = STEPS_PER_YEAR * (index - 1) + step
        record_step(state, outputs, now, draw)
        if cases is not None and len(cases.diagnosis):
            diagnose(state, model, step, cases.diagnosis, now, draw)
        for sex in range(SEX_COUNT):
            eligible, ceiling = 0.0, 0.0
            if year.with_art:
                eligible, ceiling = treatment.find_eligible(state, model, year, sex)
            progress_untreated(state, model, year, sex)
            if year.with_art:
                treatment.treat(state, model, year, sex, step, eligible, ceiling)
            remove_deaths(state, sex)
    if driver.mode == INCIDENCE_PER_YEAR:
        _set_incidence(state, model, year, driver, index, step, draw)
        infection.infect_for_a_year(state, model, year, driver.incidence_ages)


@in_kernel
def _set_incidence(
    state: Record, model: Record, year: Record, driver: Driver, index: int, step: int, draw: int
) -> None:
    """As given, or seed + r x (untreated + relative infectiousness x treated) / everyone."""
    if driver.mode in (INCIDENCE_PER_STEP, INCIDENCE_PER_YEAR):
        infection.use_last_years_susceptible(state, driver.incidence_ages)
        state.incidence = load(driver.rates, (index, draw))
        return
    values, now, to_come = driver.values, STEPS_PER_YEAR * (index - 1) + step, 1 - step * STEP
    negative, untreated, treated = infection.window_15_49(state, to_come)
    if driver.mode == TREND:
        follow_trend(state, values, now, draw, infection.prevalence_15_49(state, negative, to_come))
    else:
        state.rate = state.rates[step]
    per_person = ratio(1.0, negative + untreated + treated)
    infectious = untreated + state.art_infectiousness * treated
    state.incidence = state.rate * infectious * per_person + seed_at(values, now, draw)
    state.prevalence = (untreated + treated) * per_person


def _cached_entry() -> Any:
    fingerprint = source_fingerprint()

    @compiled(slow="the projection")
    def project_blocks(
        memory: Array,
        model: Array,
        years: Array,
        driver: tuple[int, int, int, Array, Array],
        sex_ratios: Array,
        adjustments: tuple[Array, Array, Array],
        cases: Cases | None,
        outputs: tuple[Array, Array, Array, Array, Array, Array],
        first: int,
        stop: int,
    ) -> int:
        for draw in range(first, stop, BYTES // memory.itemsize):
            state = cleared_state(memory)
            own = (Driver(*driver), sex_ratios, Adjustments(*adjustments), cases)
            _project_block(state, given(model[0]), years, *own, Outputs(*outputs), draw)
        return fingerprint

    return project_blocks


project_blocks = _cached_entry()
