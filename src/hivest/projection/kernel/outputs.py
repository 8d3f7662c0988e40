"""Copying a block's state to the output arrays, whose last axis is the draws."""

from typing import NamedTuple

import numpy as np

from hivest.projection.axes import (
    AGES,
    DURATIONS,
    FEMALE,
    MALE,
    SEX_COUNT,
    STAGES,
)
from hivest.projection.kernel.lanes import ratio, store
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.projection.kernel.population import births_at, fertile_positive
from hivest.projection.kernel.state import count_groups
from hivest.types import Array

MEASURES = (
    "negative",
    "positive",
    "infections",
    "aids_deaths",
    "excess_deaths",
    "other_deaths",
    "untreated",
    "treated",
    "art_starts",
    "pregnant",
    "pregnant_positive",
)
(
    NEGATIVE,
    POSITIVE,
    INFECTIONS,
    AIDS_DEATHS,
    EXCESS_DEATHS,
    OTHER_DEATHS,
    UNTREATED,
    TREATED,
    ART_STARTS,
    PREGNANT,
    PREGNANT_POSITIVE,
) = range(len(MEASURES))

# Sums over the year's diagnoses, with a weight for each stage. CD4 is a typical count of the stage.
_DIAGNOSIS_SUMS = {
    "diagnoses": (1, 1, 1, 1, 1, 1, 1),
    "diagnosis_cd4": (650, 425, 300, 225, 150, 75, 25),
    "cd4_under_200": (0, 0, 0, 0, 1, 1, 1),
    "cd4_200_349": (0, 0, 1, 1, 0, 0, 0),
    "cd4_350_499": (0, 1, 0, 0, 0, 0, 0),
    "cd4_500_plus": (1, 0, 0, 0, 0, 0, 0),
}
_STAGE_WEIGHTS = np.array(list(_DIAGNOSIS_SUMS.values()), dtype=float)
# These need a rate of diagnosis. The first is the summed years from infection to diagnosis.
DIAGNOSIS_MEASURES = ("diagnosis_years", "undiagnosed", *_DIAGNOSIS_SUMS)
DIAGNOSIS_YEARS, UNDIAGNOSED, _FIRST_SUM = range(len(MEASURES), len(MEASURES) + 3)


class Outputs(NamedTuple):
    """Where results go. An array of length zero is not wanted."""

    measures: Array  # the index in MEASURES + DIAGNOSIS_MEASURES of each row of ``counts``
    age_ranges: Array  # range, (first, stop) as age indices
    counts: Array  # measure, year, range, sex, draw
    steps: Array  # step, (rate, incidence, prevalence), draw
    stages: Array  # year, sex, group, stage, (untreated, then each duration on ART), draw
    birth_prevalence: Array  # year, draw


@in_kernel
def note_wanted(state: Record, outputs: Outputs) -> None:
    """Counting flows by single age takes time, and no likelihood of prevalence needs it."""
    for row in range(len(outputs.measures)):
        measure = outputs.measures[row]
        state.counts_deaths |= AIDS_DEATHS <= measure <= EXCESS_DEATHS
        state.counts_infections |= measure == INFECTIONS


@in_kernel
def record_step(state: Record, outputs: Outputs, step: int, draw: int) -> None:
    if len(outputs.steps):
        store(outputs.steps, (step, 0, draw), state.rate)
        store(outputs.steps, (step, 1, draw), state.incidence)
        store(outputs.steps, (step, 2, draw), state.prevalence)


@in_kernel
def record_year(
    state: Record, year: Record, outputs: Outputs, index: int, cohort: int, draw: int
) -> None:
    count_groups(state, year.with_art)
    for row in range(len(outputs.measures)):
        people = _by_age(state, year, outputs.measures[row])
        for span in range(len(outputs.age_ranges)):
            men, women = 0.0, 0.0  # side by side, since each sum must wait for its last term
            for age in range(outputs.age_ranges[span, 0], outputs.age_ranges[span, 1]):
                men += people[MALE, age]
                women += people[FEMALE, age]
            store(outputs.counts, (row, index, span, MALE, draw), men)
            store(outputs.counts, (row, index, span, FEMALE, draw), women)
    if len(outputs.stages):
        store(outputs.birth_prevalence, (index, draw), state.cohort_birth_prevalence[cohort])
        _record_stages(state, outputs.stages, index, draw)


@in_kernel
def _by_age(state: Record, year: Record, measure: int) -> Record:
    if measure == NEGATIVE:
        return state.negative
    if measure == POSITIVE:
        return state.positive
    if measure == INFECTIONS:
        return state.infections
    if measure == AIDS_DEATHS:
        return state.aids_deaths
    if measure == EXCESS_DEATHS:
        return state.excess_deaths
    if measure == OTHER_DEATHS:
        return state.other_deaths
    if PREGNANT <= measure <= PREGNANT_POSITIVE:
        _count_pregnant(state, year, measure == PREGNANT_POSITIVE)
    else:
        _spread_over_ages(state, _by_group(state, measure))
    return state.by_age


@in_kernel
def _by_group(state: Record, measure: int) -> Record:
    if measure == UNTREATED:
        return state.untreated_total
    if measure == TREATED:
        return state.treated_total
    if measure == ART_STARTS:
        return state.art_starts
    if measure == DIAGNOSIS_YEARS:
        return state.diagnosis_years
    _sum_stages(state, measure)
    return state.by_group


@in_kernel
def _sum_stages(state: Record, measure: int) -> None:
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            total = 0.0
            for stage in range(STAGES):
                if measure == UNDIAGNOSED:
                    total += state.undiagnosed[sex, group, stage]
                else:
                    weight = _STAGE_WEIGHTS[measure - _FIRST_SUM, stage]
                    total += weight * state.diagnoses[sex, group, stage]
            state.by_group[sex, group] = total


@in_kernel
def _spread_over_ages(state: Record, by_group: Record) -> None:
    """Share what is known by group among its ages, in proportion to people with HIV."""
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            each = ratio(by_group[sex, group], state.positive_total[sex, group])
            for age in range(state.edges[group], state.edges[group + 1]):
                state.by_age[sex, age] = each * state.positive[sex, age]


@in_kernel
def _count_pregnant(state: Record, year: Record, only_positive: bool) -> None:
    """The year's pregnant women, among whom HIV is rarer because it lowers fertility."""
    for sex in range(SEX_COUNT):
        for age in range(AGES):
            state.by_age[sex, age] = 0.0
    for group in range(state.groups_to_49):
        everyone = state.untreated_total[FEMALE, group] + state.treated_total[FEMALE, group]
        fertility = ratio(fertile_positive(state, year, group), everyone) if only_positive else 0.0
        for age in range(state.edges[group], state.edges[group + 1]):
            pregnant = births_at(state, year, age)
            if only_positive:
                negative = state.last_negative[FEMALE, age] + state.negative[FEMALE, age]
                positive = state.last_positive[FEMALE, age] + state.positive[FEMALE, age]
                pregnant *= ratio(fertility * positive, negative + fertility * positive)
            state.by_age[FEMALE, age] = pregnant


@in_kernel
def _record_stages(state: Record, stages: Array, index: int, draw: int) -> None:
    for sex in range(SEX_COUNT):
        for group in range(state.groups):
            for stage in range(STAGES):
                store(
                    stages, (index, sex, group, stage, 0, draw), state.untreated[sex, group, stage]
                )
                for duration in range(DURATIONS):
                    people = state.treated[sex, group, stage, duration]
                    store(stages, (index, sex, group, stage, duration + 1, draw), people)
