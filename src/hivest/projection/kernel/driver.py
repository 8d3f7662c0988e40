"""What differs between draws, and the transmission rate r that follows from it.

A state needs the fields ``log_rate``, ``rate`` and ``prevalence``, and may be of any structure.
"""

from typing import NamedTuple

from hivest.projection.kernel.lanes import Lanes, exp, load, ratio, where_positive
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.types import Array

# What decides the number of infections.
TRANSMISSION, TREND, INCIDENCE_PER_STEP, INCIDENCE_PER_YEAR = range(4)

# The rows of ``Driver.values``.
FERTILITY_FACTOR, SEED, SEED_STEP, STABLE_STEP, LOG_START_RATE, BETA = range(6)
VALUE_ROWS = BETA + 4

_MAX_LOG_RATE = 20.0  # a runaway r-trend draw infects everyone, but stays finite


class Driver(NamedTuple):
    """Arrays have the draws last, in whole blocks."""

    mode: int
    incidence_ages: int  # how many ages, from 15, the incidence refers to
    first_step: int  # no draw has HIV before this, so earlier steps would change nothing
    rates: Array  # r by step, or incidence by year
    values: Array


@in_kernel
def start_trend(state: Record, values: Array, draw: int) -> None:
    state.log_rate = load(values, (LOG_START_RATE, draw))
    state.rate = exp(state.log_rate)


@in_kernel
def follow_trend(state: Record, values: Array, now: int, draw: int, prevalence: Lanes) -> None:
    """r-trend (Bao 2012): move r by last step's r and prevalence, and by ``prevalence`` now."""
    level, reversion = load(values, (BETA, draw)), load(values, (BETA + 1, draw))
    saturation, stabilisation = load(values, (BETA + 2, draw)), load(values, (BETA + 3, draw))
    since_seed = now - load(values, (SEED_STEP, draw))
    since_stable = now - load(values, (STABLE_STEP, draw))
    growth = ratio(prevalence - state.prevalence, state.prevalence)
    change = reversion * (level - state.rate) + saturation * state.prevalence
    change += stabilisation * growth * max(since_stable, 0.0)
    state.log_rate = min(state.log_rate + where_positive(since_seed, change, 0.0), _MAX_LOG_RATE)
    state.rate = exp(state.log_rate)


@in_kernel
def seed_at(values: Array, now: int, draw: int) -> Lanes:
    """The incidence that starts the epidemic, in the one step that has it."""
    since_seed = now - load(values, (SEED_STEP, draw))
    return where_positive(since_seed * since_seed, 0.0, load(values, (SEED, draw)))
