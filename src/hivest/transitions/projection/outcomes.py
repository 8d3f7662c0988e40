"""A scenario's outcomes draw by draw, against the baseline's, with any coverage target met."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from hivest.arrays import ratio
from hivest.errors import refusal
from hivest.notices import Notice
from hivest.results.estimates import UNITS
from hivest.threads import chunks, map_threads
from hivest.transitions.ages import SEX_SUMS
from hivest.transitions.model import Model, Parameters, Path
from hivest.transitions.scenarios import Scenario
from hivest.types import Array

_WIDEST = 7.0  # in the log of the multiplier: about a thousandfold either way
_TOLERANCE = 1e-4  # in the log odds of coverage
_MAX_ROUNDS = 12
Outcomes = dict[str, Array]  # by indicator: (time, sex, age range, draw)


_AVERTED = {
    f"{name}_averted": f"cumulative_{name}" for name in ("infections", "deaths", "aids_deaths")
}
OUTCOME_UNITS = (
    UNITS
    | dict.fromkeys(("population", *_AVERTED, *_AVERTED.values()), "persons")
    | dict.fromkeys(
        ("eligible_art_coverage", "incidence_reduction", "prevalence_reduction"), "proportion"
    )
)
_BLOCK_DRAWS = 250  # solved as one system; this bounds the memory


class Aim:
    """A scenario's target, met first at the estimates and from there in each draw."""

    def __init__(
        self, model: Model, scenario: Scenario, horizon: int, estimate: Parameters
    ) -> None:
        found = scenario.target()
        assert found
        self.model, self.scenario, (self.indicator, self.target) = model, scenario, found
        self.time = horizon if self.target.end is None else self.target.end
        if not self.target.start < self.time <= horizon:
            raise refusal(
                "scenario.target_times",
                "{indicator} must end after its start, and by year {horizon}",
                indicator=self.indicator,
                horizon=horizon,
            )

        def miss(log_multiplier: float) -> float:
            return float(self._miss(estimate, np.array([log_multiplier]))[0])

        # High rates are slow to solve, so the bracket widens only as far as it must.
        direction, near = (1 if miss(0) < 0 else -1), 0.0
        for far in direction * np.arange(1, _WIDEST + 1):
            if direction * (gap := miss(far)) >= 0:
                break
            near = far
        else:
            reached = expit(gap + logit(self.target.value))
            early = self.indicator == "art_coverage" and direction > 0 and not scenario.treat_all
            raise refusal(
                "scenario.target_unreachable",
                "{indicator} of {value:g} cannot be reached in {time:g} years; the nearest is "
                "{reached:.3f}{advice}",
                indicator=self.indicator,
                value=self.target.value,
                time=self.time,
                reached=reached,
                advice=(
                    Notice("scenario.add_treat_all", "; add treat_all = true") if early else ""
                ),
            )
        self.centre = float(brentq(miss, near, far, xtol=1e-9))
        self._slope = max((miss(self.centre + 0.01) - miss(self.centre)) / 0.01, 1e-3)

    def _miss(self, parameters: Parameters, log_multiplier: Array) -> Array:
        path = self.model.solve(parameters, [self.time], self.scenario, np.exp(log_multiplier))
        _, early, late, treated = path.states[0, :, :, 0].sum(axis=1)
        untreated = late + early * (self.indicator == "art_coverage")
        odds = np.maximum(treated, 1e-100) / np.maximum(untreated, 1e-100)
        return np.asarray(np.log(odds) - logit(self.target.value))

    def multipliers(self, parameters: Parameters) -> tuple[Array, int]:
        """By the secant method in all draws at once. Also, how many of them miss the target."""
        guess, slope = (
            np.full(parameters.draws, self.centre),
            np.full(parameters.draws, self._slope),
        )
        miss = self._miss(parameters, guess)
        for _ in range(_MAX_ROUNDS):
            step = np.clip(guess - np.clip(miss / slope, -2, 2), -_WIDEST, _WIDEST) - guess
            moving = np.flatnonzero((np.abs(miss) > _TOLERANCE) & (step != 0))
            if not len(moving):
                break
            guess[moving] += step[moving]
            after = self._miss(parameters.take(moving), guess[moving])
            slope[moving] = np.maximum((after - miss[moving]) / step[moving], 1e-6)
            miss[moving] = after
        return np.exp(guess), int(np.sum(np.abs(miss) > 10 * _TOLERANCE))


def outcomes_of(
    model: Model,
    parameters: Parameters,
    times: range,
    scenario: Scenario | None,
    aim: Aim | None,
    threads: int | None,
) -> tuple[Outcomes, int]:
    """Also, how many draws miss a coverage target."""

    def solve(draws: slice) -> tuple[Path, int]:
        block = parameters.take(draws)
        multiplier, misses = aim.multipliers(block) if aim else (np.ones(1), 0)
        return model.solve(block, times, scenario, multiplier), misses

    solved = map_threads(solve, chunks(parameters.draws, _BLOCK_DRAWS), threads)

    def joined(name: str) -> Array:
        values = np.concatenate([getattr(path, name) for path, _ in solved], axis=-1)
        return np.asarray(np.einsum("ls,...sad->...lad", SEX_SUMS, values))

    susceptible, early, late, treated = np.moveaxis(joined("states"), 1, 0)
    infections, aids_deaths, other_deaths, _ = np.moveaxis(joined("counted"), 1, 0)
    positive, infecting = early + late + treated, joined("infections")
    return {
        "incidence": ratio(infecting, susceptible, np.nan),
        "prevalence": ratio(positive, susceptible + positive, np.nan),
        "population": susceptible + positive,
        "plhiv": positive,
        "on_art": treated,
        "art_coverage": ratio(treated, positive, np.nan),
        "eligible_art_coverage": ratio(treated, late + treated, np.nan),
        "new_infections": infecting,
        "aids_deaths": joined("aids_deaths"),
        "cumulative_infections": infections,
        "cumulative_deaths": aids_deaths + other_deaths,
        "cumulative_aids_deaths": aids_deaths,
    }, sum(misses for _, misses in solved)


def against(own: Outcomes, baseline: Outcomes) -> Outcomes:
    """Draw by draw, so that what the two share cancels."""
    averted = {name: baseline[total] - own[total] for name, total in _AVERTED.items()}
    reductions = {
        f"{name}_reduction": 1 - ratio(own[name], baseline[name], np.nan)
        for name in ("incidence", "prevalence")
    }
    return own | averted | reductions
