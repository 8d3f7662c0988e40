"""Run the projection for any number of draws. Every array has the draws on its last axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hivest.labels import AGES_15_PLUS, AgeRange
from hivest.projection import axes
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.kernel import driver as driving
from hivest.projection.kernel import loop, records
from hivest.projection.kernel.adjustments import Adjustments
from hivest.projection.kernel.lanes import BYTES, WIDTH
from hivest.projection.kernel.outputs import DIAGNOSIS_MEASURES, MEASURES, Outputs
from hivest.projection.kernel.state import allocate_state
from hivest.projection.pattern import PATTERN_PARAMETERS, Pattern, multiplier_rows
from hivest.threads import chunks, map_threads
from hivest.types import Array

_DRAWS_PER_TASK = 32 * WIDTH
_ALL_MEASURES = (*MEASURES, *DIAGNOSIS_MEASURES)


@dataclass(frozen=True, eq=False)
class Transmission:
    """Infections follow from prevalence and the transmission rate r."""

    rate: Array  # step, draw
    seed: Array  # an incidence rate that acts for the one step that starts the epidemic
    seed_step: Array | int


@dataclass(frozen=True, eq=False)
class Trend:
    """As ``Transmission``, with an r that responds to prevalence (r-trend)."""

    log_start_rate: Array
    coefficients: Array  # beta 0 to 3, draw
    seed: Array | float
    seed_step: Array
    stable_step: Array


@dataclass(frozen=True, eq=False)
class DirectIncidence:
    """Infections follow from a given incidence among last year's HIV-negative people."""

    rate: Array  # year, draw
    per_step: bool = True  # otherwise all at the year's end
    ages_15_plus: bool = False  # otherwise the rate is that of ages 15-49
    sex_ratio: Array | None = None  # year, draw: female / male incidence, in place of the input's


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The undiagnosed are found at ``by_mortality`` x their mortality + ``flat`` a year."""

    by_mortality: Array  # step, draw
    flat: Array | float = 0.0
    female_factor: Array | float = 1.0  # by draw: women's rate over men's, at the same mortality


@dataclass(frozen=True, eq=False)
class Projection:
    """Counts of people by measure, each (year, age range, sex, draw), and any traces asked for."""

    years: Array
    age_ranges: tuple[AgeRange, ...]
    counts: dict[str, Array]
    steps: Array  # step, (r, incidence, prevalence), draw
    stages: Array  # year, sex, group, stage, (untreated, then each duration on ART), draw
    birth_prevalence: Array  # year, draw


def project(
    inputs: ProjectionInputs,
    infections: Transmission | Trend | DirectIncidence,
    *,
    measures: Sequence[str] = MEASURES,
    age_ranges: Sequence[AgeRange] = (AGES_15_PLUS,),
    first_year: int | None = None,
    last_year: int | None = None,
    fertility_factor: Array | float = 1.0,
    pattern: Pattern | None = None,
    multipliers: Mapping[str, Array] | None = None,
    diagnosis: Diagnosis | None = None,
    positive_migrants: Array | None = None,
    trace_steps: bool = False,
    trace_stages: bool = False,
    rough: bool = False,
    threads: int | None = None,
) -> Projection:
    """Project every draw. ``fertility_factor`` multiplies the fertility of women with HIV.

    Counts are kept from ``first_year``, and the projection stops after ``last_year``.
    ``multipliers`` has the logs, by draw, of any of ``pattern.MULTIPLIERS``.
    With ``diagnosis``, ``DIAGNOSIS_MEASURES`` can be asked for. ``positive_migrants`` (year, sex,
    age) arrive diagnosed; in a year that has any, they are the only migrants with HIV.
    ``rough`` works in single precision, twice as fast. Credible epidemics keep four digits.
    """
    if diagnosis is None and not set(measures).isdisjoint(DIAGNOSIS_MEASURES):
        raise ValueError("measures of diagnosis need a rate of diagnosis")
    if diagnosis and isinstance(infections, DirectIncidence) and not infections.per_step:
        raise ValueError("diagnosis needs infections at every step")
    years = inputs.years if last_year is None else inputs.years[inputs.years <= last_year]
    steps = axes.STEPS_PER_YEAR * (len(years) - 1)
    precision: DTypeLike = np.float32 if rough else np.float64
    draws, driver = driver_for(infections, fertility_factor, len(years), steps, precision)
    padded = driver.values.shape[1]
    cases = _cases(inputs, diagnosis, positive_migrants, len(years), draws, precision)
    migrating = cases.has_positive_migrants if cases else False
    entering = np.flatnonzero(inputs.entrant_prevalence[: len(years)].any(axis=1) | migrating)
    first_entry = axes.STEPS_PER_YEAR * (entering[0] - 1) if len(entering) else steps
    driver = driver._replace(
        first_step=0 if trace_steps else int(min(driver.first_step, first_entry))
    )
    recorded = years[years >= (first_year or 0)]
    traced_years = len(recorded) * trace_stages
    stage_shape = (
        axes.SEX_COUNT,
        len(records.group_edges(inputs)) - 1,
        axes.STAGES,
        1 + axes.DURATIONS,
    )
    outputs = Outputs(
        measures=np.array([_ALL_MEASURES.index(name) for name in measures], dtype=np.int64),
        age_ranges=np.array([age_indices(ages) for ages in age_ranges], dtype=np.int64),
        counts=np.empty(
            (len(measures), len(recorded), len(age_ranges), axes.SEX_COUNT, padded), precision
        ),
        steps=np.empty((steps * trace_steps, 3, padded), precision),
        stages=np.empty((traced_years, *stage_shape, padded), precision),
        birth_prevalence=np.empty((traced_years, padded), precision),
    )
    model, year_records = _records(inputs, np.dtype(precision))
    sex_ratios = np.empty((0, 0), precision)
    if isinstance(infections, DirectIncidence) and infections.sex_ratio is not None:
        own = np.broadcast_to(infections.sex_ratio, infections.rate.shape)
        sex_ratios = padded_to(own, padded, precision)
    adjustments = _adjustments(inputs, pattern, multipliers, draws, precision)

    def run(part: slice) -> None:
        given = (model, year_records[: len(years)], tuple(driver), sex_ratios)
        parts = (tuple(adjustments), cases, tuple(outputs))
        loop.project_blocks(allocate_state(precision), *given, *parts, part.start, part.stop)

    map_threads(run, chunks(padded, _DRAWS_PER_TASK), threads)
    counts = dict(zip(measures, outputs.counts[..., :draws], strict=True))
    traces = (outputs.steps, outputs.stages, outputs.birth_prevalence)
    return Projection(
        recorded, tuple(age_ranges), counts, *(trace[..., :draws] for trace in traces)
    )


@lru_cache(maxsize=8)
def _records(inputs: ProjectionInputs, precision: np.dtype[Any]) -> tuple[Array, Array]:
    return records.model_record(inputs, precision), records.year_records(inputs, precision)


def age_indices(ages: AgeRange) -> tuple[int, int]:
    first = ages.start - axes.FIRST_AGE
    if not 0 <= first < axes.AGES:
        raise ValueError(f"the projection has no ages {ages}")
    return first, axes.AGES if ages.end is None else min(ages.end - axes.FIRST_AGE + 1, axes.AGES)


def in_whole_blocks(draws: int, precision: DTypeLike = np.float64) -> int:
    """The number of draws, with those that fill the kernel's last block."""
    return draws + -draws % (BYTES // np.dtype(precision).itemsize)


def padded_to(values: Array, draws: int, precision: DTypeLike = np.float64) -> Array:
    """``values`` laid out for the kernel, with zeros for the draws that fill the last block."""
    if values.shape[-1] == draws:
        return np.require(values, precision, ["C", "W"])
    padded = np.zeros((*values.shape[:-1], draws), precision)
    padded[..., : values.shape[-1]] = values
    return padded


def diagnosis_rates(
    diagnosis: Diagnosis, years: int, draws: int, precision: DTypeLike = np.float64
) -> Array:
    """For the kernel: (both parts and the women's factor, step, draw), in whole blocks."""
    steps = axes.STEPS_PER_YEAR * (years - 1)
    rates = np.zeros((3, steps, in_whole_blocks(draws, precision)), precision)
    for part, given in zip(rates[:2], (diagnosis.by_mortality, diagnosis.flat), strict=True):
        part[:, :draws] = np.asarray(given)[:steps] if np.ndim(given) else given
    rates[2, :, :draws] = diagnosis.female_factor
    return rates


def _adjustments(
    inputs: ProjectionInputs,
    pattern: Pattern | None,
    multipliers: Mapping[str, Array] | None,
    draws: int,
    precision: DTypeLike,
) -> Adjustments:
    unused, padded = np.empty((0, 0), precision), in_whole_blocks(draws, precision)
    found = Adjustments(unused, np.empty(0), unused)
    if pattern is not None:
        values = np.broadcast_to(pattern.values, (len(PATTERN_PARAMETERS), draws))
        found = found._replace(
            pattern=padded_to(values, padded, precision), decades=pattern.decades(inputs.years)
        )
    if multipliers:
        rows = multiplier_rows(inputs, multipliers, draws)
        found = found._replace(multipliers=padded_to(rows, padded, precision))
    return found


def _cases(
    inputs: ProjectionInputs,
    diagnosis: Diagnosis | None,
    migrants: Array | None,
    years: int,
    draws: int,
    precision: DTypeLike,
) -> loop.Cases | None:
    if diagnosis is None and migrants is None:
        return None
    unused = rates = np.empty((0, 0, 0), precision)
    if diagnosis is not None:
        rates = diagnosis_rates(diagnosis, years, draws, precision)
    if migrants is None:
        return loop.Cases(rates, unused, np.zeros(years, dtype=bool))
    arriving = np.array(np.broadcast_to(migrants, inputs.net_migration.shape), precision, order="C")
    return loop.Cases(rates, arriving, np.asarray(arriving[:years].any(axis=(1, 2))))


def driver_for(
    infections: Transmission | Trend | DirectIncidence,
    fertility_factor: Array | float,
    years: int,
    steps: int,
    precision: DTypeLike = np.float64,
) -> tuple[int, driving.Driver]:
    """The number of draws, and their values padded to whole blocks."""
    rows: dict[int, Any] = {driving.FERTILITY_FACTOR: fertility_factor}
    ages = axes.AGES_TO_49
    if isinstance(infections, DirectIncidence):
        mode = driving.INCIDENCE_PER_STEP if infections.per_step else driving.INCIDENCE_PER_YEAR
        ages = axes.AGES if infections.ages_15_plus else ages
        rates, needed = infections.rate, years
    elif isinstance(infections, Transmission):
        mode, rates, needed = driving.TRANSMISSION, infections.rate, steps
        rows |= {driving.SEED: infections.seed, driving.SEED_STEP: infections.seed_step}
    else:
        mode, rates, needed = driving.TREND, np.empty((0, len(infections.log_start_rate))), 0
        rows |= {driving.SEED: infections.seed, driving.SEED_STEP: infections.seed_step}
        rows |= {driving.STABLE_STEP: infections.stable_step}
        rows |= {driving.LOG_START_RATE: infections.log_start_rate}
        rows |= dict(enumerate(infections.coefficients, start=driving.BETA))
    if len(rates) < needed:  # the kernel does not check its bounds
        raise ValueError(f"{needed} rates are needed, but {len(rates)} are given")
    draws = rates.shape[1]
    padded = in_whole_blocks(draws, precision)
    values = np.zeros((driving.VALUE_ROWS, padded), precision)
    for row, value in rows.items():
        values[row, :draws] = value
    rates = padded_to(rates[:needed], padded, precision)
    first_step = int(values[driving.SEED_STEP, :draws].min(initial=steps))
    return draws, driving.Driver(mode, ages, first_step, rates, values)
