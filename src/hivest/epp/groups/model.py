"""One group's epidemic at ages 15-49: EPP's one-age-group model, with turnover.

The group's size is imposed, so those who die or leave are replaced by people without HIV. Former
members with HIV are followed until they die or turn 50, and share the group's ART.

All the compiled code is in this file, so that Numba sees any change to it.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from hivest import arrays
from hivest.compiling import compiled
from hivest.epp.groups.inputs import ENTRANT_CD4_ART, ENTRANT_CD4_UNTREATED, GroupInputs
from hivest.projection.axes import DURATIONS, STAGE_EDGES, STAGES, STEP, STEPS_PER_YEAR
from hivest.projection.engine import Transmission, Trend, driver_for
from hivest.projection.kernel.driver import TREND, follow_trend, seed_at, start_trend
from hivest.projection.kernel.fingerprint import source_fingerprint
from hivest.projection.kernel.lanes import WIDTH, Lanes, load, ratio, store
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record, given, lane_record
from hivest.projection.kernel.records import DURATION_ADVANCE, art_target_terms, structured
from hivest.types import Array

# Stocks at the year's end, and then flows over it. Those that are not "former" are of members.
MEASURES = (
    *("population", "positive", "treated", "former_positive", "former_treated"),
    *("infections", "first_step_infections", "aids_deaths", "leavers"),
)
_MEMBERS, _FORMER = 0, 1

_allocate, _cleared = lane_record(
    {
        "untreated": (2, STAGES),  # members, former members
        "treated": (2, STAGES, DURATIONS),
        "population": (),
        # Working values of one step.
        "dropping_out": (2, STAGES),
        "step_deaths": (),
        # The year's flows so far.
        "infections": (),
        "first_step_infections": (),
        "aids_deaths": (),
        "leavers": (),
        # For r-trend.
        "log_rate": (),
        "rate": (),
        "prevalence": (),
    }
)


def project_group(
    inputs: GroupInputs,
    infections: Transmission | Trend,
    *,
    added_rate: float = 0.0,
    last_year: int | None = None,
) -> dict[str, Array]:
    """Each of ``MEASURES``, and ``rate`` as the year ends, as (year, draw).

    ``added_rate`` is added to r at every step.
    """
    years = len(inputs.years) if last_year is None else int((inputs.years <= last_year).sum())
    draws, driver = driver_for(infections, 1.0, years, STEPS_PER_YEAR * (years - 1))
    counts = np.zeros((len(MEASURES) + 1, years, driver.values.shape[1]))
    driving = (driver.mode == TREND, driver.first_step, driver.rates, driver.values, added_rate)
    _project_blocks(_allocate(), _year_records(inputs)[:years], *driving, counts)
    return dict(zip((*MEASURES, "rate"), counts[..., :draws], strict=True))


@lru_cache(maxsize=32)
def _year_records(inputs: GroupInputs) -> Array:
    """Whatever is the same for all draws, as shares per step."""
    size, count = inputs.size, len(inputs.years)
    before = np.concatenate([size[:1], size[:-1]])
    step_size = before[:, None] + np.outer(size - before, STEP * np.arange(STEPS_PER_YEAR))
    # Growth beyond what ageing gives arrives at the group's own prevalence.
    arriving = size - before - (inputs.turning_15 - inputs.turning_50) * size
    growth = STEP * arrays.ratio(arriving[:, None], step_size)
    members = growth - STEP * (inputs.turnover_rate + inputs.excess_mortality)
    former = np.broadcast_to(-STEP * inputs.background_mortality[:, None], growth.shape)
    progression = np.append(inputs.cd4_progression, 0)
    leaving_untreated = inputs.mortality_untreated + inputs.excess_mortality_untreated + progression
    dying_treated = STEP * inputs.mortality_art * inputs.mortality_art_trend[:, None]
    leaving_treated = inputs.excess_mortality_art + inputs.art_turning_50[:, None]
    leaving_treated += inputs.dropout_rate[:, None]
    advancing = np.array([DURATION_ADVANCE, DURATION_ADVANCE, 0])
    # EPP applies a change of threshold a year late.
    threshold = np.concatenate([inputs.cd4_threshold[:1], inputs.cd4_threshold[:-1]])
    by_cd4 = STAGE_EDGES[1:] < threshold[:, None]
    targets = (inputs.art_target[:, None], inputs.art_target_is_fraction[:, None])
    constant: dict[str, Any] = {
        "dead_are_replaced": inputs.dead_are_replaced,
        "kinds": 1 + (inputs.turnover_rate > 0),
        "leaving_group": STEP * inputs.turnover_rate,
        "art_relative_infectiousness": inputs.art_relative_infectiousness,
        "cd4_initial": inputs.cd4_initial,
        "progressing": STEP * progression,
        "dying_untreated": STEP * inputs.mortality_untreated,
        "entrant_cd4_untreated": ENTRANT_CD4_UNTREATED,
        "entrant_cd4_art": ENTRANT_CD4_ART,
    }
    return structured(
        {
            "size": size,
            "step_size": step_size,
            "growth": growth,
            "net_gain": np.stack([members, former], axis=-1),
            "entering": STEP * inputs.turning_15 * size,
            "ageing_out": STEP * arrays.ratio((inputs.turning_50 * size)[:, None], step_size),
            "hiv_entering": STEP * inputs.hiv_turning_15,
            "hiv_ageing_out": STEP * inputs.hiv_turning_50,
            "art_entering": STEP * inputs.art_turning_15,
            "art_ageing_out": STEP * inputs.art_turning_50,
            "staying_untreated": 1 - STEP * (leaving_untreated + inputs.hiv_turning_50[:, None]),
            "dying_treated": dying_treated,
            "staying_treated": 1 - dying_treated - STEP * leaving_treated[..., None] - advancing,
            "dropping_out": STEP * inputs.dropout_rate,
            "with_art": np.cumsum(inputs.art_target > 0) > 0,
            "eligible": np.where(by_cd4, 1, inputs.special_eligible_fraction[:, None]),
            "art_target_terms": art_target_terms(*targets, inputs.calendar_year, False)[:, :, 0],
        }
        | {name: np.repeat([value], count, axis=0) for name, value in constant.items()}
    )


@in_kernel
def _untreated(state: Record, kind: int) -> Lanes:
    total = 0.0
    for stage in range(STAGES):
        total += state.untreated[kind, stage]
    return total


@in_kernel
def _treated(state: Record, kind: int) -> Lanes:
    total = 0.0
    for stage in range(STAGES):
        cell = state.treated[kind, stage]
        total += cell[0] + cell[1] + cell[2]
    return total


@in_kernel
def _progress_treated(state: Record, year: Record, step: int, members: Lanes) -> Lanes:
    """Returns how many are still on ART. Former members go first, to gain from members' start."""
    remaining = 0.0
    for kind in range(int(year.kinds) - 1, -1, -1):
        for stage in range(STAGES):
            cell, staying = state.treated[kind, stage], year.staying_treated[stage]
            new, recent, settled = cell[0], cell[1], cell[2]
            gain = year.net_gain[step, kind]
            state.dropping_out[kind, stage] = year.dropping_out * (new + recent + settled)
            cell[0] = max(staying[0] + gain, 0.0) * new
            cell[1] = max(staying[1] + gain, 0.0) * recent + DURATION_ADVANCE * new
            cell[2] = max(staying[2] + gain, 0.0) * settled + DURATION_ADVANCE * recent
            if kind == _FORMER:
                for duration in range(DURATIONS):
                    cell[duration] += year.leaving_group * state.treated[_MEMBERS, stage, duration]
            else:
                dying = year.dying_treated[stage]
                state.step_deaths += dying[0] * new + dying[1] * recent + dying[2] * settled
                cell[2] += year.art_entering * year.entrant_cd4_art[stage] * members
            remaining += cell[0] + cell[1] + cell[2]
    state.leavers += year.leaving_group * members
    return remaining


@in_kernel
def _start_treatment(state: Record, year: Record, step: int, staying: Lanes) -> None:
    """Half by the number eligible and half by their expected deaths. Nobody is taken off."""
    eligible, deaths = 0.0, 0.0
    for kind in range(int(year.kinds)):
        for stage in range(STAGES):
            own = year.eligible[stage] * state.untreated[kind, stage]
            eligible += own
            deaths += year.dying_untreated[stage] * own
    terms = year.art_target_terms[step]
    target = terms[0] + terms[1] * (staying + eligible) + terms[2] * staying
    half = 0.5 * max(target - staying, 0.0)
    by_number, per_death = ratio(half, eligible), ratio(half, deaths)
    for stage in range(STAGES):
        share = year.eligible[stage] * min(by_number + per_death * year.dying_untreated[stage], 1.0)
        for kind in range(int(year.kinds)):
            starting = share * state.untreated[kind, stage]
            state.untreated[kind, stage] -= starting
            state.treated[kind, stage, 0] += starting


@in_kernel
def _progress_untreated(
    state: Record, year: Record, step: int, infected: Lanes, entering: Lanes
) -> None:
    for kind in range(int(year.kinds) - 1, -1, -1):
        progressing = 0.0
        for stage in range(STAGES):
            people = state.untreated[kind, stage]
            staying = max(year.staying_untreated[stage] + year.net_gain[step, kind], 0.0)
            arriving = progressing + state.dropping_out[kind, stage]
            if kind == _FORMER:
                arriving += year.leaving_group * state.untreated[_MEMBERS, stage]
            else:
                arriving += infected * year.cd4_initial[stage]
                arriving += entering * year.entrant_cd4_untreated[stage]
                state.step_deaths += year.dying_untreated[stage] * people
                state.leavers += year.leaving_group * people
            state.untreated[kind, stage] = staying * people + arriving
            progressing = year.progressing[stage] * people


@in_kernel
def _take_step(
    state: Record, year: Record, step: int, untreated: Lanes, treated: Lanes, force: Lanes
) -> None:
    """One explicit Euler step, in which a share ``force`` of those without HIV get it."""
    positive = untreated + treated
    susceptible = max(state.population - positive, 0.0)
    infected = min(force, 1.0) * susceptible
    state.step_deaths = 0.0
    if year.with_art:
        _start_treatment(state, year, step, _progress_treated(state, year, step, treated))
    entering = max(year.hiv_entering * positive - year.art_entering * treated, 0.0)
    _progress_untreated(state, year, step, infected, entering)
    state.infections += infected
    state.aids_deaths += state.step_deaths
    if step == 0:
        state.first_step_infections = infected
    if not year.dead_are_replaced:
        ageing_out = year.ageing_out[step] * susceptible + year.hiv_ageing_out * untreated
        ageing_out += year.art_ageing_out * treated
        growing = year.entering + year.growth[step] * (susceptible + positive)
        state.population += growing - ageing_out - state.step_deaths


@in_kernel
def _record(state: Record, counts: Array, index: int, draw: int) -> None:
    """In the order of ``MEASURES``."""
    treated, former_treated = _treated(state, _MEMBERS), _treated(state, _FORMER)
    store(counts, (0, index, draw), state.population)
    store(counts, (1, index, draw), min(_untreated(state, _MEMBERS) + treated, state.population))
    store(counts, (2, index, draw), min(treated, state.population))
    store(counts, (3, index, draw), _untreated(state, _FORMER) + former_treated)
    store(counts, (4, index, draw), former_treated)
    store(counts, (5, index, draw), state.infections)
    store(counts, (6, index, draw), state.first_step_infections)
    store(counts, (7, index, draw), state.aids_deaths)
    store(counts, (8, index, draw), state.leavers)
    store(counts, (9, index, draw), state.rate)


def _cached_entry() -> Any:
    fingerprint = source_fingerprint()

    @compiled(slow="the model of key populations")
    def project_blocks(
        memory: Array,
        years: Array,
        trend: bool,
        first_step: int,
        rates: Array,
        values: Array,
        added_rate: float,
        counts: Array,
    ) -> int:
        for draw in range(0, values.shape[1], WIDTH):
            state = _cleared(memory)
            start_trend(state, values, draw)
            for index in range(len(years)):
                year = given(years[index])
                state.infections, state.aids_deaths, state.leavers = 0.0, 0.0, 0.0
                begun = index > 0 and STEPS_PER_YEAR * index > first_step
                for step in range(STEPS_PER_YEAR if begun else 0):
                    now = STEPS_PER_YEAR * (index - 1) + step
                    if year.dead_are_replaced:
                        state.population = year.step_size[step]
                    untreated, treated = _untreated(state, _MEMBERS), _treated(state, _MEMBERS)
                    per_person = ratio(1.0, state.population)
                    if trend:
                        prevalence = (untreated + treated) * per_person
                        follow_trend(state, values, now, draw, prevalence)
                        state.prevalence = prevalence
                    else:
                        state.rate = load(rates, (now, draw))
                    infectious = untreated + year.art_relative_infectiousness * treated
                    incidence = (state.rate + added_rate) * infectious * per_person
                    incidence += seed_at(values, now, draw)
                    _take_step(state, year, step, untreated, treated, STEP * incidence)
                if year.dead_are_replaced or not begun:
                    state.population = year.size
                _record(state, counts, index, draw)
        return fingerprint

    return project_blocks


_project_blocks = _cached_entry()
