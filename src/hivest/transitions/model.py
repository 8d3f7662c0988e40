"""The four-state system by sex and single age (Blaizot et al. 2015, appendix).

Arrays end in (sex, age, draw), and all the draws of a block are solved as one system.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import DOP853

from hivest.errors import refusal
from hivest.labels import TWO_SEXES
from hivest.locale.terms import term
from hivest.transitions.ages import SEX_LABELS, SEX_SUMS, Ages
from hivest.transitions.scenarios import MAX_RATE, RATES, SHARES, Scenario
from hivest.types import Array

COUNTED = ("infections", "aids_deaths", "other_deaths", "aged_out")
# Relative error of a step. Among many draws, the looser one is far below the Monte Carlo error.
_TOLERANCE, _DRAWS_TOLERANCE = 1e-8, 1e-6


@dataclass(frozen=True, eq=False)
class Parameters:
    """Each is (sex, age, draw), and rates are per person-year."""

    start: Array  # with a first axis for S, I1, I2 and T
    infection_rate: Array  # at time 0
    immunosuppression_rate: Array
    treatment_rate: Array
    other_mortality: Array
    aids_mortality: Array
    circumcision: Array
    random: bool = False  # draws, and not the estimates themselves

    @property
    def draws(self) -> int:
        return int(self.start.shape[-1])

    def take(self, draws: slice | Array) -> "Parameters":
        own: dict[str, Any] = {
            name: np.ascontiguousarray(values[..., draws])
            for name, values in vars(self).items()
            if name != "random"
        }
        return replace(self, **own)


@dataclass(frozen=True, eq=False)
class Path:
    """Each is (time, ..., sex, age range, draw)."""

    states: Array
    counted: Array  # since time 0, as in ``COUNTED``
    infections: Array  # a year, at that moment
    aids_deaths: Array


@dataclass(frozen=True, eq=False)
class Model:
    """What all draws and scenarios share."""

    ages: Ages
    ranges: Sequence[str]  # of ages, in the results; the first is all of them
    entrants: Array  # a year, by sex
    art_multiplier: float = 0.04
    circumcision_multiplier: float = 0.4
    prep_multiplier: float = 1
    prep: float = 0

    def infectious_share(self, states: Array) -> Array:
        """Among the other sex, of all ages: (sex, 1, draw)."""
        totals = states.sum(axis=2, keepdims=True)[:, ::-1]
        infectious = totals[1] + totals[2] + self.art_multiplier * totals[3]
        return np.asarray(infectious / totals.sum(axis=0))

    def susceptibility(self, circumcision: Array, prep: Array | float) -> Array:
        protected = 1 - (1 - self.circumcision_multiplier) * circumcision
        return np.asarray(protected * (1 - (1 - self.prep_multiplier) * prep))

    def transmission(self, parameters: Parameters) -> Array:
        """Beta, such that the baseline starts at the estimated infection rate."""
        share = self.infectious_share(parameters.start)
        for sex in np.flatnonzero(~(share > 0).all(axis=(1, 2))):
            raise refusal(
                "transitions.nobody_infectious",
                "nobody {source} is infectious, so {infected} infections have no source",
                source=term(TWO_SEXES[1 - sex]),
                infected=TWO_SEXES[sex],
            )
        susceptibility = self.susceptibility(parameters.circumcision, self.prep)
        if not (susceptibility > 0).all():
            raise refusal(
                "transitions.fully_protected",
                "the baseline protects everyone in a group fully; raise a multiplier",
            )
        return np.asarray(parameters.infection_rate / (share * susceptibility))

    def solve(
        self,
        parameters: Parameters,
        times: Sequence[float],
        scenario: Scenario | None = None,
        multiplier: Array | float = 1,
    ) -> Path:
        """``multiplier`` is that of the treatment rate under a coverage target, by draw."""
        system = _System(self, parameters, scenario, multiplier)
        values = np.concatenate([parameters.start.ravel(), np.zeros(system.counted_shape).ravel()])
        tolerance = _DRAWS_TOLERANCE if parameters.random else _TOLERANCE
        precision = 1e-2 * tolerance * parameters.start.mean()
        # Stopping at every step and bend of a scenario keeps each stretch smooth.
        stops = sorted({0, *times, *(time for time in system.bends if time < max(times))})
        found = {stops[0]: system.observe(0, values)}
        for start, end in pairwise(stops):
            solver = DOP853(
                partial(system.derivative, since=start),
                float(start),
                values,
                float(end),
                rtol=tolerance,
                atol=precision,
                first_step=min(end - start, 0.5 if parameters.random else 0.34),
            )
            values = _solved(solver)
            found[end] = system.observe(end, values)
        return Path(*map(np.array, zip(*(found[time] for time in times), strict=True)))


def _solved(solver: DOP853) -> Array:
    while solver.status == "running":
        message = solver.step()
    if solver.status == "failed":
        raise refusal(
            "transitions.solver_failed",
            "the projection failed in year {end:g}: {message}",
            end=solver.t_bound,
            message=message,
        )
    values = np.asarray(solver.y)
    vars(solver).clear()  # it refers to itself, so its large arrays would await a collection
    return values


class _System:
    """One scenario's equations."""

    def __init__(
        self, model: Model, base: Parameters, scenario: Scenario | None, multiplier: Array | float
    ) -> None:
        self.model, self.base, self.multiplier = model, base, multiplier
        self.transmission = model.transmission(base)
        self.outflow = -1 - base.other_mortality  # ageing is at 1 a year
        self.sums = model.ages.sums(model.ranges)
        self.counted_shape = (len(COUNTED), len(TWO_SEXES), len(model.ranges), base.draws)
        self.changes = []
        for name, change in scenario.changes() if scenario else ():
            sexes = SEX_SUMS[SEX_LABELS.index("male" if name == "circumcision" else change.sex)]
            reach = np.outer(sexes, model.ages.within(change.ages))[..., None]
            self.changes.append((name, change, reach))
        target = scenario.target() if scenario else None
        self.target_start = target[1].start if target else 0.0
        self.bends = {self.target_start}.union(*({c.start, c.end or 0} for _, c, _ in self.changes))

    def _levers(self, time: float, since: float) -> dict[str, Array]:
        """The scenario's values. Steps count from ``since``, the start of this stretch of time."""
        levers: dict[str, Array] = dict.fromkeys((*SHARES, *RATES), np.zeros(())) | {
            "circumcision": self.base.circumcision,
            "prep": np.asarray(self.model.prep),
            "treatment_rate": self.base.treatment_rate,
        }
        for name, change, reach in self.changes:
            if since >= change.start:
                length = (change.end or change.start) - change.start
                done = min((time - change.start) / length, 1) if length else 1
                levers[name] = levers[name] + done * reach * (change.value - levers[name])
        if since >= self.target_start:
            raised = levers["treatment_rate"] * self.multiplier
            levers["treatment_rate"] = np.minimum(raised, MAX_RATE)
        return levers

    def _infections(self, states: Array, levers: dict[str, Array]) -> Array:
        susceptibility = self.model.susceptibility(levers["circumcision"], levers["prep"])
        share = self.model.infectious_share(states)
        return np.asarray(self.transmission * share * susceptibility * states[0])

    def _parts(self, values: Array) -> tuple[Array, Array]:
        start = self.base.start
        states, counted = values[: start.size], values[start.size :]
        return states.reshape(start.shape), counted.reshape(self.counted_shape)

    def derivative(self, time: float, values: Array, since: float) -> Array:
        base, levers, result = self.base, self._levers(time, since), np.empty_like(values)
        (states, _), (change, counting) = self._parts(values), self._parts(result)
        _, early, late, _ = states
        infected = self._infections(states, levers)
        suppressed = base.immunosuppression_rate * early
        treated = levers["treatment_rate"] * late
        died_of_aids = base.aids_mortality * late

        np.multiply(states, self.outflow, out=change)
        change[:, :, 1:] += states[:, :, :-1]
        change[0, :, 0] += self.model.entrants[:, None]
        change[0] -= infected
        change[1] += infected - suppressed
        change[2] += suppressed - treated - died_of_aids
        change[3] += treated
        if levers["treat_all"].any() or levers["early_treatment_rate"].any():
            rate = levers["early_treatment_rate"] + levers["treat_all"] * levers["treatment_rate"]
            treated_early = rate * early
            change[1] -= treated_early
            change[3] += treated_early

        everyone = states.sum(axis=0)
        counting[0] = self.sums @ infected
        counting[1] = self.sums @ died_of_aids
        counting[2] = self.sums @ (base.other_mortality * everyone)
        counting[3] = self.sums[:, -1:] * everyone[:, -1:]
        return result

    def observe(self, time: float, values: Array) -> tuple[Array, Array, Array, Array]:
        states, counted = self._parts(values)
        infections = self._infections(states, self._levers(time, time))
        deaths = self.base.aids_mortality * states[2]
        return self.sums @ states, counted.copy(), self.sums @ infections, self.sums @ deaths
