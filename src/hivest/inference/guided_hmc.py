"""Hamiltonian Monte Carlo for a least-squares posterior, guided by a copy of its residuals.

Each residual is regressed on the parameters and their products. The squares of those quadratics
follow a posterior's bends, which defeat importance sampling in twenty dimensions, and have a cheap
gradient. Trajectories follow it and the true posterior decides on acceptance, so a proposal costs
one evaluation. A poor guide slows the chains; one that is far too steep in a tail can keep them
out of it unnoticed, so this is for smooth residuals. The chains move in step, as one batch.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, exp
from typing import NamedTuple

import numpy as np

from hivest.inference.kernel_hmc import sample_chains
from hivest.inference.least_squares import Minimum, Problem
from hivest.inference.target import Sample, SamplerError
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.types import Array

_CHAINS = 32
_POINTS_PER_TERM = 2  # for the first guide
_MOST_POINTS = 20_000  # that a guide learns from
_LEARNING_GROWTH = 1.4  # in the evaluations, from one guide to the next
_RIDGE = 1e-4
_WARM_UP = (8, 12, 16)  # iterations; after each stage the guide and the scales are learnt again
_TUNING = 4  # iterations, for the step alone
_LEAST_ITERATIONS = 20
_FIRST_STEP, _LONGEST_STEP, _STEP_ACCEPTANCE, _MAX_LEAPS = 0.2, 0.7, 0.85, 40
# The paths that lead to one proposal: their greatest lengths, in posterior standard deviations.
_PATHS, _LONG_PATHS = (2.2, 2.2), (4, 7, 4)
_SHORT_SHARE, _SHORTEST = 0.15, 0.02  # of the moves, and of their usual length
_HOT_SHARE, _FLATTEST = 0.2, 0.25  # of the moves, and of the guide's steepness
_MOST_SURPRISE = 4  # in log density
_SLOW = 0.4  # of the effective sample size wanted, at the first check


@dataclass(frozen=True, eq=False)
class Guide:
    """Half the sum of the squared regressions, in coordinates that whiten the posterior.

    Their terms are those coordinates, and the products of two factors. The factors are 1, and the
    coordinates as they would be with exp(power x) / power in place of each parameter x.
    """

    centre: Array
    root: Array
    powers: Array
    gram: Array  # term, term: the coefficients times their transpose

    def fitted(self, points: Array, residuals: Array, weights: Array) -> "Guide":
        design = self._terms(self.white(points))[2]
        normal = (design.T * weights) @ design + _RIDGE * np.eye(design.shape[1])
        coefficients = np.linalg.solve(normal, (design.T * weights) @ residuals)
        return replace(self, gram=coefficients @ coefficients.T)

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self.root)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The two factors of each product, and the product of each two factors."""
        size = len(self.centre) + 1
        rows, columns = np.tril_indices(size)
        places = np.empty((size, size), dtype=int)
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        return rows, columns, places

    def white(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self._inverse_root.T)

    def _terms(self, white: Array) -> tuple[Array, Array, Array]:
        """The parameters' exponentials, the factors, and the terms."""
        raised = np.exp(self.powers * (white @ self.root.T))
        factors = np.ones((len(white), len(self.centre) + 1))
        factors[:, :-1] = (raised - 1) / self.powers @ self._inverse_root.T
        products = factors[:, self._pairs[0]] * factors[:, self._pairs[1]]
        return raised, factors, np.concatenate([products, white], axis=1)

    def objective_and_gradient(self, white: Array) -> tuple[Array, Array]:
        raised, factors, terms = self._terms(white)
        by_term, places = terms @ self.gram, self._pairs[2]
        by_factor = (by_term[:, places[:-1]] @ factors[..., None])[..., 0]
        by_factor += (by_term[:, places.diagonal()] * factors)[:, :-1]  # a square counts twice
        gradient = by_term[:, -len(self.centre) :]
        gradient = gradient + (by_factor @ self._inverse_root * raised) @ self.root
        return np.einsum("pt,pt->p", by_term, terms) / 2, gradient


class _Chains:
    def __init__(
        self, problem: Problem, mode: Minimum, powers: Array, random: np.random.Generator
    ) -> None:
        self.problem, self.powers, self.random = problem, powers, random
        self.seen: list[tuple[Array, Array, Array]] = []  # points, residuals and weights
        self.states: list[Array] = []  # since the scales were last learnt
        self.evaluations, self.least = 0, mode.objective
        self.step, self.paths = _FIRST_STEP, list[float](_PATHS)
        size = len(mode.point)
        count = _CHAINS * ceil(_POINTS_PER_TERM * (size + 1) * (size + 2) / 2 / _CHAINS + 1)
        # Some lie close to the mode, in case the Gauss-Newton normal is far too wide.
        spread = random.uniform(0.3, 1, (count, 1))
        points = mode.point + spread * random.standard_normal((count, size)) @ mode.root.T
        objective = self._evaluate(points)
        if (possible := np.isfinite(objective).sum()) < _CHAINS:
            raise SamplerError(
                Notice(
                    "least_squares.impossible_draws",
                    "only {possible} of {draws:,} draws at the best fit are possible",
                    possible=possible,
                    draws=count,
                )
            )
        first = np.argsort(objective)[: max(possible // 2, _CHAINS)]
        first = random.choice(first, _CHAINS, replace=False)
        self.points, self.objective = points[first], objective[first]
        self._fit_guide(mode.point, mode.root)

    def _evaluate(self, points: Array, expected: Array | None = None) -> Array:
        """The objective. The points are kept for the next guide.

        They count less the further they lie above those that the posterior holds, and more where
        the guide ``expected`` too high an objective: there it would keep the chains from a tail.
        """
        self.evaluations += len(points)
        residuals, objective = self.problem.evaluate(points)
        if self.evaluations <= _MOST_POINTS or not self.seen:
            weights = np.maximum((objective - self.least) / points.shape[1], 1) ** -4
            if expected is not None:
                weights *= np.exp(np.clip(expected - objective, 0, _MOST_SURPRISE))
            possible = np.isfinite(objective)
            self.seen.append((points[possible], residuals[possible], weights[possible]))
        return objective

    def _fit_guide(self, centre: Array, root: Array) -> None:
        points, residuals, weights = map(np.concatenate, zip(*self.seen, strict=True))
        blank = Guide(centre, root, self.powers, np.empty(0))
        self.guide = blank.fitted(points, residuals, weights)
        self.next_guide = _LEARNING_GROWTH * self.evaluations

    def tune(self, iterations: int) -> None:
        for _ in range(iterations):
            self.advance(tuning=True)

    def learn(self) -> None:
        """The scales are shrunk towards the last, since a stage has few independent states."""
        states, self.states = np.concatenate(self.states), []
        white, size = self.guide.white(states), states.shape[1]
        own = len(states) / (len(states) + 5 * size)
        covariance = own * np.atleast_2d(np.cov(white.T)) + (1 - own) * np.eye(size)
        self._fit_guide(states.mean(axis=0), self.guide.root @ np.linalg.cholesky(covariance))

    def advance(self, tuning: bool = False) -> tuple[Array, float]:
        """The chains' next states, and their mean chance of being accepted.

        A few paths, each accepted or not by the guide, leave the guide's density unchanged. So the
        ratio of the two densities decides on their end (Christen and Fox 2005).
        """
        # Ever more seldom, and then never, so that the chains' limit is the posterior.
        if self.next_guide <= self.evaluations <= _MOST_POINTS:
            self._fit_guide(self.guide.centre, self.guide.root)
        guide, random = self.guide, self.random
        # Far out the guide may be wrong. So some moves are short, and some follow a flatter guide.
        is_hot = random.random(_CHAINS) < _HOT_SHARE
        flatness = np.where(is_hot, _FLATTEST ** random.random(_CHAINS), 1)
        is_short = random.random(_CHAINS) < _SHORT_SHARE
        stretch = np.where(is_short, _SHORTEST ** random.random(_CHAINS), 1)
        white = guide.white(self.points)
        start = state = _State(white, *guide.objective_and_gradient(white))
        for length in self.paths:
            steps = self.step * stretch * random.uniform(0.4, 1, _CHAINS)
            leaps = min(ceil(length / self.step), _MAX_LEAPS)
            state, kept = _follow(guide, flatness, state, steps, leaps, random)
            if tuning:
                self.step = min(self.step * exp((kept - _STEP_ACCEPTANCE) / 2), _LONGEST_STEP)
        proposed = guide.centre + state.white @ guide.root.T
        objective = self._evaluate(
            proposed, state.objective + np.median(self.objective - start.objective)
        )
        gain = self.objective - objective - flatness * (start.objective - state.objective)
        chance = np.exp(np.minimum(gain, 0))
        accepted = random.random(_CHAINS) < chance
        self.points = np.where(accepted[:, None], proposed, self.points)
        self.objective = np.where(accepted, objective, self.objective)
        self.states.append(self.points)
        return self.points, float(chance.mean())


class _State(NamedTuple):
    """By chain, as the guide has it."""

    white: Array
    objective: Array
    gradient: Array


def _follow(
    guide: Guide,
    flatness: Array,
    start: _State,
    steps: Array,
    leaps: int,
    random: np.random.Generator,
) -> tuple[_State, float]:
    """One Hamiltonian transition on flatness x the guide, and its mean chance of acceptance."""
    state, step, kick = start, steps[:, None], (flatness * steps / 2)[:, None]
    momentum = first = random.standard_normal(start.white.shape)
    with np.errstate(all="ignore"):  # a path may diverge
        for _ in range(leaps):
            momentum = momentum - kick * state.gradient
            white = state.white + step * momentum
            state = _State(white, *guide.objective_and_gradient(white))
            momentum = momentum - kick * state.gradient
        gain = flatness * (start.objective - state.objective)
        gain += (first**2 - momentum**2).sum(axis=1) / 2
        # Rounding can make a sum of huge terms negative, which no sum of squares is.
        chance = np.where(state.objective >= 0, np.nan_to_num(np.exp(np.minimum(gain, 0))), 0)
    accepted = random.random(len(chance)) < chance
    chosen = (np.where(accepted, new.T, old.T).T for new, old in zip(state, start, strict=True))
    return _State(*chosen), float(chance.mean())


def guided_hmc(
    problem: Problem,
    mode: Minimum,
    powers: Array,
    random: np.random.Generator,
    *,
    draws: int = 3_000,
    min_ess: int = 1_000,
    max_evaluations: int = 300_000,
    progress: Progress = silent,
    task: str = "Sampling",
) -> Sample:
    """Draws from the density exp(-objective), for a problem that has one mode.

    ``powers``, which are not zero, say of each parameter x that the residuals are closer to linear
    in exp(power x). The warm-up and a first stretch, some 2,500 evaluations, are run whatever the
    limit.
    """
    chains = _Chains(problem, mode, powers, random)
    for iterations in _WARM_UP:
        progress(task, 0, "warming up")
        chains.tune(iterations)
        chains.learn()

    def sample(give_up: Callable[[float, int], bool]) -> Sample:
        chains.tune(_TUNING)
        first = min(max(draws, 2 * min_ess), max_evaluations - chains.evaluations)
        return sample_chains(
            chains.advance,
            random,
            spent=chains.evaluations,
            first_check=max(ceil(first / _CHAINS), _LEAST_ITERATIONS),
            draws=draws,
            min_ess=min_ess,
            max_evaluations=max_evaluations,
            give_up=give_up,
            progress=progress,
            task=task,
        )

    has_room = max_evaluations >= chains.evaluations + 4 * max(draws, 2 * min_ess)
    found = sample(lambda ess, evaluations: has_room and ess < _SLOW * min_ess)
    if found.converged or found.evaluations + _CHAINS > max_evaluations:
        return found
    # A long tail, which the warm-up hardly saw. The draws so far serve to learn it.
    chains.learn()
    chains.paths = list(_LONG_PATHS)

    def is_hopeless(ess: float, evaluations: int) -> bool:
        """Chains that are in different modes would otherwise spend the whole limit in vain."""
        at_limit = ess * max_evaluations / evaluations
        return evaluations > _MOST_POINTS and at_limit < _SLOW * min_ess

    return sample(is_hopeless)
