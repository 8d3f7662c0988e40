"""Kernel Hamiltonian Monte Carlo, "lite" (Strathmann et al. 2015).

Trajectories follow a surrogate of the log posterior that is learnt from the chains' past, and the
true posterior decides on acceptance. So a proposal costs one evaluation and no gradient, and a
poor surrogate costs speed, not correctness. The chains move in step, as one batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, nan, sqrt

import numpy as np

from hivest.inference.chains import MAX_RHAT, rhat_and_ess
from hivest.inference.target import Sample, Target
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.types import Array

_CHAINS = 32
_WALK_ROUNDS, _WALK_ITERATIONS, _WALK_ACCEPTANCE = 4, 50, 0.25
_ADAPTING_ITERATIONS, _ACCEPTANCE = 200, 0.6
_STEP_LIMITS, _LEAPS = (0.05, 0.3), (5, 20)
_UNGUIDED_SHARE, _SHORTEST_UNGUIDED = 0.25, 0.05
_CENTRES = 300
_BANDWIDTHS = (0.25, 0.5, 1, 2, 4, 8)  # times the median squared distance
_RIDGES = (0.001, 0.01, 0.1, 1, 10)
_FIRST_CHECK = 100  # iterations


def _squared_distances(points: Array, centres: Array) -> Array:
    distances = points @ (-2 * centres.T)
    distances += np.einsum("pd,pd->p", points, points)[:, None]
    distances += np.einsum("cd,cd->c", centres, centres)
    return np.asarray(distances)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """f(x) = sum of weight x exp(-|centre - x|^2 / bandwidth)."""

    centres: Array
    weights: Array
    bandwidth: float

    @classmethod
    def fit(cls, centres: Array, bandwidth: float, ridges: Sequence[float]) -> list["Surrogate"]:
        """One for each ridge, by score matching, which needs only draws and has a closed form."""
        distances = _squared_distances(centres, centres)
        kernel, inner = np.exp(-distances / bandwidth), centres @ centres.T
        linear = (kernel * (2 * distances / bandwidth - centres.shape[1])).sum(axis=1)
        # The sum over k of K_ik K_jk (z_i - z_k).(z_j - z_k), multiplied out.
        cross = (kernel * (inner - np.diag(inner) / 2)) @ kernel
        quadratic = inner * (kernel @ kernel) - cross - cross.T
        identity = np.eye(len(centres))
        weights = (np.linalg.solve(quadratic + ridge * identity, linear) for ridge in ridges)
        return [cls(centres, -bandwidth / 2 * own, bandwidth) for own in weights]

    def gradient(self, points: Array) -> Array:
        terms = self.weights * np.exp(_squared_distances(points, self.centres) / -self.bandwidth)
        pull = terms @ self.centres - terms.sum(axis=1, keepdims=True) * points
        return np.asarray(2 / self.bandwidth * pull)

    def score(self, points: Array) -> float:
        """The score-matching loss on draws that it was not fitted to. Lower is better."""
        scaled = _squared_distances(points, self.centres) / self.bandwidth
        terms = self.weights * np.exp(-scaled) * (2 * scaled - points.shape[1])
        laplacian = 2 / self.bandwidth * terms.sum(axis=1)
        return float(np.mean(laplacian + (self.gradient(points) ** 2).sum(axis=1) / 2))


class _Chains:
    """The chains' states and past. Proposals are made in coordinates that whiten that past."""

    def __init__(self, target: Target, random: np.random.Generator) -> None:
        self.target, self.random = target, random
        points, log_prior, log_likelihood, self.evaluations = target.start(random, 32 * _CHAINS)
        # Weighted draws without replacement, so that the chains start apart but not far out.
        log_weights = log_prior + log_likelihood - target.log_start(points)
        order = np.argsort(-log_weights - random.gumbel(size=len(points)))
        first = np.resize(order, _CHAINS)
        self.points, self.log_density = points[first], (log_prior + log_likelihood)[first]
        self.history: list[Array] = []
        self.whiten(points[order[: max(4 * _CHAINS, 4 * points.shape[1])]])

    def whiten(self, points: Array) -> None:
        self.centre, spread = points.mean(axis=0), points.std(axis=0)
        correlation = np.atleast_2d(np.corrcoef(points.T)) + 1e-10 * np.eye(len(spread))
        self.root = spread[:, None] * np.linalg.cholesky(correlation)
        self.inverse_root = np.linalg.inv(self.root)

    def white(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self.inverse_root.T)

    def recent(self, chains: slice = slice(None)) -> Array:
        """The states of the later half of the past."""
        return np.concatenate([row[chains] for row in self.history[len(self.history) // 2 :]])

    def centres(self, chains: slice = slice(None)) -> Array:
        distinct = np.unique(self.recent(chains), axis=0)
        return self.white(self.random.permutation(distinct)[:_CENTRES])

    def consider(self, white: Array, log_correction: Array | float = 0.0) -> float:
        """Accept or reject a proposal for each chain. Returns the mean chance of acceptance."""
        proposed = self.centre + white @ self.root.T
        log_density = np.add(*self.target.evaluate(proposed))
        self.evaluations += len(proposed)
        chance = np.exp(np.minimum(log_density - self.log_density + log_correction, 0))
        accepted = self.random.random(len(chance)) < chance
        self.points = np.where(accepted[:, None], proposed, self.points)
        self.log_density = np.where(accepted, log_density, self.log_density)
        self.history.append(self.points)
        return float(chance.mean())

    def walk(self, step: float) -> float:
        noise = self.random.standard_normal(self.points.shape)
        return self.consider(self.white(self.points) + step * noise)

    def leap(self, surrogate: Surrogate, stretch: float) -> float:
        position, first = self.white(self.points), self.random.standard_normal(self.points.shape)
        step = stretch * self.random.uniform(*_STEP_LIMITS, (len(position), 1))
        # In a tail with few centres the surrogate can push so wrongly that a chain sticks. So
        # some proposals ignore it, which makes them steps of a random walk, of varied length.
        guided = self.random.random(step.shape) > _UNGUIDED_SHARE
        step *= np.where(guided, 1, _SHORTEST_UNGUIDED ** self.random.random(step.shape))
        kick = guided * step / 2
        momentum, force = first, surrogate.gradient(position)
        for _ in range(self.random.integers(*_LEAPS, endpoint=True)):
            momentum = momentum + kick * force
            position = position + step * momentum
            force = surrogate.gradient(position)
            momentum = momentum + kick * force
        return self.consider(position, (first**2 - momentum**2).sum(axis=1) / 2)

    def tune(self) -> tuple[float, float]:
        """The bandwidth and ridge with which half of the chains best predict the other half."""
        fitted, held_out = self.centres(slice(0, None, 2)), self.centres(slice(1, None, 2))
        median = float(np.median(_squared_distances(fitted, fitted)))
        scores = {
            (bandwidth, ridge): surrogate.score(held_out)
            for bandwidth in (factor * median for factor in _BANDWIDTHS)
            for ridge, surrogate in zip(
                _RIDGES, Surrogate.fit(fitted, bandwidth, _RIDGES), strict=True
            )
        }
        return min(scores, key=scores.__getitem__)


def _burn_in(chains: _Chains) -> tuple[Surrogate, float]:
    """A random walk gives the first draws; then the surrogate and the step length adapt."""
    step = 1 / sqrt(chains.points.shape[1])
    for _ in range(_WALK_ROUNDS):
        for iteration in range(_WALK_ITERATIONS):
            step *= exp((chains.walk(step) - _WALK_ACCEPTANCE) / sqrt(iteration + 1))
        chains.whiten(chains.recent())
    stretch = 1.0
    for iteration in range(_ADAPTING_ITERATIONS):
        pace = 1 / sqrt(iteration + 1)
        retune = iteration in (0, _ADAPTING_ITERATIONS // 2)
        if retune:
            chains.whiten(chains.recent())
            bandwidth, ridge = chains.tune()
        if retune or chains.random.random() < pace:
            (surrogate,) = Surrogate.fit(chains.centres(), bandwidth, [ridge])
        stretch *= exp(pace * (chains.leap(surrogate, stretch) - _ACCEPTANCE))
    return surrogate, stretch


def kernel_hmc(
    target: Target,
    random: np.random.Generator,
    *,
    draws: int = 3_000,
    min_ess: int = 1_000,
    max_evaluations: int = 300_000,
    progress: Progress = silent,
    task: str = "Kernel HMC",
) -> Sample:
    """Adapt, freeze, and run until the chains agree and every parameter has ``min_ess``.

    Burn-in and a first stretch, about 17,000 evaluations, are run whatever the limit.
    """
    progress(task, 0, "burning in")
    chains = _Chains(target, random)
    surrogate, stretch = _burn_in(chains)

    def advance() -> tuple[Array, float]:
        chance = chains.leap(surrogate, stretch)
        return chains.history.pop(), chance

    return sample_chains(
        advance,
        random,
        spent=chains.evaluations,
        first_check=_FIRST_CHECK,
        draws=draws,
        min_ess=min_ess,
        max_evaluations=max_evaluations,
        progress=progress,
        task=task,
    )


def sample_chains(
    advance: Callable[[], tuple[Array, float]],
    random: np.random.Generator,
    *,
    spent: int,
    first_check: int,
    draws: int,
    min_ess: int,
    max_evaluations: int,
    give_up: Callable[[float, int], bool] = lambda ess, evaluations: False,
    progress: Progress,
    task: str,
) -> Sample:
    """Run chains that have warmed up, until they agree and every parameter has ``min_ess``.

    ``advance`` gives their next states, for one evaluation each, and the mean chance of a move.
    ``give_up`` is asked at each check, with the effective sample size and the evaluations.
    """
    history: list[tuple[Array, float]] = []
    more, done, detail = first_check, 0.0, ""
    while True:
        for _ in range(more):
            progress(task, done, detail)
            history.append(advance())
        kept = np.stack([states for states, _ in history], axis=1)
        evaluations = spent + len(kept) * len(history)
        rhats, sizes = rhat_and_ess(kept)
        rhat, ess = float(rhats.max()), float(sizes.min())
        converged = rhat <= MAX_RHAT and ess >= min_ess
        more = min(len(history) // 3, (max_evaluations - evaluations) // len(kept))
        if converged or more <= 0 or give_up(ess, evaluations):
            break
        done, detail = (
            min(ess / min_ess, 0.99),
            f"effective sample size {ess:,.0f}, R-hat {rhat:.2f}",
        )
    state = Notice(
        "kernel_hmc.state",
        "an effective sample size of {ess:,.0f} and R-hat of {rhat:.3f}",
        ess=ess,
        rhat=rhat,
    )
    verdict = (
        Notice("kernel_hmc.converged", "Converged, with {state}.", state=state)
        if converged
        else Notice(
            "kernel_hmc.not_converged",
            "Not converged: {state} after {evaluations:,} evaluations, where {min_ess:,} and "
            "{max_rhat} are needed. Allow more evaluations, or try another sampler.",
            state=state,
            evaluations=evaluations,
            min_ess=min_ess,
            max_rhat=MAX_RHAT,
        )
    )
    pooled = random.permutation(kept.reshape(-1, kept.shape[2]))
    acceptance = float(np.mean([chance for _, chance in history]))
    return Sample(
        draws=np.resize(pooled, (draws, kept.shape[2])),
        converged=converged,
        verdict=verdict,
        ess=ess,
        evaluations=evaluations,
        log_marginal_likelihood=nan,
        details={"rhat": rhat, "acceptance": acceptance, "chains": len(kept)},
    )
