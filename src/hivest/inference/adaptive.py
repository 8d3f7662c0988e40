"""Tempered adaptive importance sampling, judged on fresh draws from a frozen proposal.

1. Temper: move from the starting density to the posterior as fast as the draws allow.
2. Learn: refit the proposal to recent rounds, each weighted against all of their proposals
   (Cornuet et al. 2012, Scandinavian Journal of Statistics 39:798).
3. Check: draw afresh. Only these draws are returned, since those that shaped a proposal are
   under-weighted in its tails. If they fail a test, they join the others and step 2 resumes.

The first two steps only shape the proposal, so they take the target's rough likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hivest.inference.proposal import fit_proposal
from hivest.inference.straightening import fit_straightened
from hivest.inference.target import Sample, Target
from hivest.inference.weights import effective_size, normalise, pareto_shape, resample
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.types import Array

MAX_PARETO_SHAPE = 0.7
MAX_EVIDENCE_GAP = 0.2  # between fresh and earlier draws; more means that one has missed a region

_ROUNDS_KEPT = 6
_MAX_ROUND = 150_000


class _Schedule(NamedTuple):
    """How much is drawn at each step. The tests of the last draws are the same for all."""

    draws_per_parameter: int = 150  # in a round of tempering
    support_per_parameter: int = 20  # the effective sample size that tempering keeps
    learning: float = 4  # the effective sample size to learn from, as a multiple of that wanted
    checking: float = 2.5  # and that which a check aims at
    strays: int = 0  # how many of the largest weights are cut down in planning the next round


# A straightened proposal has far fewer values to learn than a mixture of the same parameters.
_STRAIGHTENED = _Schedule(80, 12, learning=2, checking=2, strays=3)


@dataclass(eq=False)
class _Round:
    """The possible points among ``count`` draws from one proposal."""

    log_density: Callable[[Array], Array]
    count: int
    points: Array
    log_start: Array
    log_posterior: Array
    log_densities: dict[int, Array] = field(default_factory=dict)  # by the proposing round


class _Pool(NamedTuple):
    points: Array
    log_start: Array
    log_posterior: Array
    log_proposal: Array  # of the sum over rounds of draws made x density

    @classmethod
    def of(cls, rounds: dict[int, _Round]) -> "_Pool":
        parts = []
        for own in rounds.values():
            for number in rounds.keys() - own.log_densities.keys():
                other = rounds[number]
                own.log_densities[number] = np.log(other.count) + other.log_density(own.points)
            log_proposal = np.logaddexp.reduce([own.log_densities[n] for n in rounds], axis=0)
            parts.append((own.points, own.log_start, own.log_posterior, log_proposal))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def log_weights(self, power: float = 1) -> Array:
        start = (1 - power) * self.log_start if power < 1 else 0
        return np.asarray(start + power * self.log_posterior - self.log_proposal)

    def ess(self, power: float = 1, strays: int = 0) -> float:
        log_weights = self.log_weights(power)
        if 0 < strays < len(log_weights):
            log_weights = np.minimum(log_weights, np.sort(log_weights)[-1 - strays])
        return effective_size(normalise(log_weights)[0])

    def next_power(self, power: float, least: int) -> float:
        """The highest power that keeps ``least`` effective points, and never a lower one."""
        if power == 1 or self.ess() >= least:
            return 1
        high = 1.0
        for _ in range(30 if self.ess(power) > least else 0):
            middle = np.sqrt(max(power, 1e-12) * high)  # early powers are tiny
            power, high = (middle, high) if self.ess(middle) > least else (power, middle)
        return power


def adaptive(
    target: Target,
    random: np.random.Generator,
    *,
    draws: int = 3_000,
    min_ess: int = 1_000,
    max_evaluations: int = 1_000_000,
    progress: Progress = silent,
    task: str = "Sampling",
    keep_best: bool = False,
) -> Sample:
    """Sample until fresh draws have ``min_ess``, light-tailed weights and a stable evidence.

    If they never do, ``keep_best`` takes the draws from the best pool of rounds, and not from the
    last round, which the limit may have cut short. The verdict stays that of the fresh draws.
    """
    best: _Pool | None = None
    size = target.draw_start(random, 1).shape[1]
    schedule = _STRAIGHTENED if target.bent else _Schedule()
    base = max(schedule.draws_per_parameter * size, 1_000)
    least = schedule.support_per_parameter * size
    points, log_prior, log_likelihood, evaluations = target.roughly().start(random, 2 * base)
    log_start = target.log_start(points)
    rounds = {
        0: _Round(target.log_start, evaluations, points, log_start, log_prior + log_likelihood)
    }
    power, efficiency, drawn = 0.0, 1.0, evaluations
    while True:
        pool = _Pool.of(rounds)
        best = max(best or pool, pool, key=_Pool.ess) if keep_best else None
        power = pool.next_power(power, least)
        learnt = pool.ess(1, schedule.strays) / (schedule.learning * min_ess) if power == 1 else 0
        progress(task, 0.4 * power**0.25 + 0.4 * min(learnt, 1), f"{evaluations:,} evaluations")
        log_target = pool.log_posterior if power == 1 else None
        given = (random, pool.points, pool.log_weights(power), target.charts, least, log_target)
        proposal = fit_straightened(*given, target.bent) if target.bent else fit_proposal(*given)
        count = base if power < 1 else max(base, sum(r.count for r in rounds.values()) // 3)
        if learnt >= 1:
            count = max(count, int(schedule.checking * min_ess / efficiency))
        count = min(count, _MAX_ROUND, max(max_evaluations - drawn, base))
        points = proposal.draw(random, count)
        checking = learnt >= 1 or drawn + count >= max_evaluations
        log_posterior = np.add(*(target if checking else target.roughly()).evaluate(points))
        evaluations, drawn = evaluations + len(points), drawn + count
        possible = np.isfinite(log_posterior)
        points, log_posterior = points[possible], log_posterior[possible]
        latest = _Round(
            proposal.log_density, count, points, target.log_start(points), log_posterior
        )
        number = max(rounds) + 1
        fresh = _Pool.of({number: latest}) if len(points) else pool
        rounds = {n: r for n, r in rounds.items() if n > number - _ROUNDS_KEPT} | {number: latest}
        if not any(len(kept.points) > size for kept in rounds.values()):
            drawn = max_evaluations  # the proposals have lost the posterior
        # One stray weight must not make the next round huge.
        efficiency = max(
            fresh.ess(1, schedule.strays) / count, efficiency / 2 if learnt >= 1 else 0
        )
        if learnt >= 1 or drawn >= max_evaluations:
            sample = _judge(random, fresh, pool, power, draws, min_ess, evaluations, number)
            if best and not sample.converged and drawn >= max_evaluations:
                best = max(best, fresh, _Pool.of(rounds), key=_Pool.ess)
                chosen = resample(random, normalise(best.log_weights())[0], draws)
                return replace(sample, draws=best.points[chosen], ess=min(best.ess(), draws))
            if sample.converged or drawn >= max_evaluations:
                return sample


def _judge(
    random: np.random.Generator,
    fresh: _Pool,
    earlier: _Pool,
    power: float,
    draws: int,
    min_ess: int,
    evaluations: int,
    rounds: int,
) -> Sample:
    weights, log_evidence = normalise(fresh.log_weights())
    ess, shape = effective_size(weights), pareto_shape(fresh.log_weights())
    gap = log_evidence - normalise(earlier.log_weights())[1]
    passed = {  # written this way round so that a NaN fails
        Notice("adaptive.tempering", "tempering did not reach the posterior"): power == 1
        and fresh is not earlier,
        Notice(
            "adaptive.low_ess",
            "the effective sample size is {ess:,.0f} of the {min_ess:,} needed",
            ess=ess,
            min_ess=min_ess,
        ): ess >= min_ess,
        Notice(
            "adaptive.heavy_tail",
            "a few draws carry too much weight (Pareto k {shape:.2f})",
            shape=shape,
        ): shape <= MAX_PARETO_SHAPE,
        Notice(
            "adaptive.evidence_moves",
            "the log marginal likelihood still moves by {gap:.2f}",
            gap=abs(gap),
        ): abs(gap) <= MAX_EVIDENCE_GAP,
    }
    failed = [failure for failure, passes in passed.items() if not passes]
    ess = min(ess, draws)
    verdict = (
        Notice(
            "adaptive.not_converged",
            "Not converged after {evaluations:,} evaluations: {failed:; }. Do not use the "
            "intervals. Look for observations that conflict, raise sampling.max_evaluations, or "
            "try a model with fewer parameters.",
            evaluations=evaluations,
            failed=failed,
        )
        if failed
        else Notice(
            "adaptive.converged",
            "Converged: fresh draws have an effective sample size of {ess:,.0f}, and no few of "
            "them dominate (Pareto k {shape:.2f}).",
            ess=ess,
            shape=shape,
        )
    )
    details = {"rounds": rounds, "pareto_k": shape, "evidence_gap": gap}
    chosen = fresh.points[resample(random, weights, draws)]
    return Sample(chosen, not failed, verdict, ess, evaluations, log_evidence, details)
