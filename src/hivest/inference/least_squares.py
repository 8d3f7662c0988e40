"""A posterior mode by least squares from many starts, and the Gauss-Newton normal around it.

That normal is a place for a sampler to start, or an approximation in its own right.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, pi

import numpy as np

from hivest.inference.mixture import log_student_peak
from hivest.inference.target import Sample, SamplerError, Target
from hivest.inference.weights import effective_size, normalise
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.types import Array

_DIFFERENCE = 1e-6  # of a parameter's scale
_LONGEST_STEP = 10.0  # scales
_DAMPING_TRIALS = np.array([0.04, 0.3, 2.0, 30.0])
_SETTLED_GAIN = 2e-3  # of the objective, which is a log density
_SETTLED_ROUNDS = 3
_SAME_MINIMUM = 0.5
# So many rounds with this multiple of the starts asked for; the worse ones are then dropped.
_HEATS = ((6, 4), (10, 2))
_FREEDOM = 4
_WIDENING = 1.5


@dataclass(frozen=True, eq=False)
class Problem:
    """The objective is half the sum of the squared residuals, those of any prior included."""

    residuals: Callable[[Array], Array]  # (point, residual); the costly part
    scale: Array  # a moderate change in each parameter

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The residuals and the objective, which is infinite where they are not all numbers."""
        with np.errstate(all="ignore"):
            residuals = self.residuals(points)
            objective = (residuals**2).sum(axis=1) / 2
        return residuals, np.where(np.isfinite(objective), objective, np.inf)


@dataclass(frozen=True, eq=False)
class Minimum:
    """The best point found. ``root`` times its transpose is the inverse Gauss-Newton Hessian."""

    point: Array
    objective: float
    residuals: Array
    root: Array
    leverages: Array  # the degrees of freedom that each residual gave up to the fit
    converged: bool
    starts: int
    starts_at_best: int
    evaluations: int


class _Search:
    def __init__(self, problem: Problem, candidates: Array) -> None:
        self.problem, self.evaluations = problem, 0
        self.points = np.array(candidates, dtype=float)
        self.residuals, self.objective = self.evaluate(self.points)
        self.damping = np.full(len(candidates), np.nan)  # set from the first Hessian
        self.idle_rounds = np.zeros(len(candidates), dtype=int)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        self.evaluations += len(points)
        return self.problem.evaluate(points)

    def keep_best(self, count: int) -> None:
        best = np.argsort(self.objective, kind="stable")[:count]
        best = best[np.isfinite(self.objective[best])]
        self.points, self.residuals = self.points[best], self.residuals[best]
        self.objective, self.damping = self.objective[best], self.damping[best]
        self.idle_rounds = self.idle_rounds[best]

    def slopes(self, rows: Array) -> Array:
        """The Jacobian at these points, in units of the scale: (point, parameter, residual)."""
        size, here = len(self.problem.scale), self.residuals[rows]
        shifted = self.points[rows, None] + _DIFFERENCE * np.diag(self.problem.scale)
        there = self.evaluate(shifted.reshape(-1, size))[0].reshape(len(rows), size, -1)
        slopes = (there - here[:, None]) / _DIFFERENCE
        return np.where(np.isfinite(slopes), slopes, 0)

    def advance(self) -> bool:
        """One round for the starts that have not settled. Returns whether there were any."""
        rows = np.flatnonzero(self.idle_rounds < _SETTLED_ROUNDS)
        if not len(rows):
            return False
        slopes = self.slopes(rows)
        gradient = np.einsum("spr,sr->sp", slopes, self.residuals[rows])
        curvatures, axes = np.linalg.eigh(slopes @ slopes.transpose(0, 2, 1))
        damping = self.damping[rows]
        damping = np.where(np.isnan(damping), 1e-3 * curvatures[:, -1], damping)
        trials = np.maximum(damping[:, None] * _DAMPING_TRIALS, 1e-6)
        along = np.einsum("spa,sp->sa", axes, gradient)[:, None]
        lengths = along / (np.maximum(curvatures, 0)[:, None] + trials[..., None])
        steps = -np.einsum("spa,sta->stp", axes, lengths)
        steps /= np.maximum(np.linalg.norm(steps, axis=2, keepdims=True) / _LONGEST_STEP, 1)
        points = (self.points[rows, None] + steps * self.problem.scale).reshape(-1, axes.shape[1])
        residuals, objective = self.evaluate(points)
        best = objective.reshape(trials.shape).argmin(axis=1)
        best += len(_DAMPING_TRIALS) * np.arange(len(rows))
        gain = self.objective[rows] - objective[best]
        moved, to = rows[gain > 0], best[gain > 0]
        self.points[moved], self.residuals[moved] = points[to], residuals[to]
        self.objective[moved] = objective[to]
        self.damping[rows] = np.where(gain > 0, trials.ravel()[best], 100 * trials[:, -1])
        self.idle_rounds[rows] = np.where(gain > _SETTLED_GAIN, 0, self.idle_rounds[rows] + 1)
        return True


def minimise(
    problem: Problem,
    candidates: Array,
    *,
    starts: int = 8,
    max_rounds: int = 150,
    progress: Progress = silent,
    task: str = "Search",
) -> Minimum:
    """Improve the most promising ``candidates``, and follow the best ``starts`` to the end."""
    search = _Search(problem, candidates)
    if not np.isfinite(search.objective).any():
        raise SamplerError(
            Notice(
                "least_squares.impossible_start",
                "none of {count} starting points gives the data any chance",
                count=len(candidates),
            )
        )
    stages = (*_HEATS, (max_rounds, 1)) if len(candidates) > starts else ((max_rounds, 1),)
    for number, (rounds, multiple) in enumerate(stages):
        search.keep_best(multiple * starts)
        for _ in range(rounds):
            progress(task, number / len(stages), f"best objective {search.objective.min():.1f}")
            if not search.advance():
                break
    search.keep_best(starts)
    slopes = search.slopes(np.array([0]))[0]
    curvatures, axes = np.linalg.eigh(slopes @ slopes.T)
    root = axes / np.sqrt(np.maximum(curvatures, 1e-8))
    return Minimum(
        point=search.points[0],
        objective=float(search.objective[0]),
        residuals=search.residuals[0],
        root=problem.scale[:, None] * root,
        leverages=((slopes.T @ root) ** 2).sum(axis=1),
        converged=bool(search.idle_rounds[0] >= _SETTLED_ROUNDS),
        starts=len(search.points),
        starts_at_best=int((search.objective < search.objective[0] + _SAME_MINIMUM).sum()),
        evaluations=search.evaluations,
    )


@dataclass(frozen=True, eq=False)
class BroadStart:
    """A Student t around the mode, wider than the Gauss-Newton normal, for samplers to start at."""

    mode: Minimum

    def draw(self, random: np.random.Generator, count: int) -> Array:
        normal = random.standard_normal((count, len(self.mode.point)))
        stretch = _WIDENING * np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return np.asarray(self.mode.point + stretch * normal @ self.mode.root.T)

    def log_density(self, points: Array) -> Array:
        size, root = len(self.mode.point), _WIDENING * self.mode.root
        squares = (np.linalg.solve(root, (points - self.mode.point).T) ** 2).sum(axis=0)
        peak = log_student_peak(size, _FREEDOM) - np.linalg.slogdet(root)[1]
        return np.asarray(peak - (_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM))


def laplace(target: Target, mode: Minimum, random: np.random.Generator, *, draws: int) -> Sample:
    """Draws from the Gauss-Newton normal, less any that are impossible.

    They are not reweighted. ``ess`` is that of their importance weights, and so says how like
    the posterior they are.
    """
    size = len(mode.point)
    normal = random.standard_normal((draws, size))
    points = mode.point + normal @ mode.root.T
    log_normal = -((normal**2).sum(axis=1) + size * log(2 * pi)) / 2
    log_weights = np.add(*target.evaluate(points)) - log_normal + np.linalg.slogdet(mode.root)[1]
    possible = np.isfinite(log_weights)
    if possible.sum() < 2:  # one draw would pass for a result without uncertainty
        raise SamplerError(
            Notice(
                "least_squares.impossible_draws",
                "only {possible} of {draws:,} draws at the best fit are possible",
                possible=possible.sum(),
                draws=draws,
            )
        )
    weights, log_total = normalise(log_weights[possible])
    ess = effective_size(weights)
    unsettled = (
        Notice(
            "least_squares.unsettled",
            "Not converged: the search for the best fit had not settled. ",
        )
        if not mode.converged
        else ""
    )
    return Sample(
        draws=points[possible],
        converged=mode.converged,
        verdict=Notice(
            "least_squares.approximation",
            "{unsettled}A normal approximation at the best fit: its {draws:,} draws are worth "
            "{ess:,.0f} from the posterior.",
            unsettled=unsettled,
            draws=draws,
            ess=ess,
        ),
        ess=ess,
        evaluations=draws,
        log_marginal_likelihood=log_total - log(draws),
    )
