"""One posterior from all the curves that fit, so that intervals hold the doubt about the family."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from hivest.csavr.model import CurveDraws
from hivest.csavr.posterior import Stream, random_for
from hivest.csavr.search import BestFit
from hivest.csavr.settings import FitSettings, Sampling
from hivest.inference.adaptive import adaptive
from hivest.inference.guided_hmc import guided_hmc
from hivest.inference.kernel_hmc import kernel_hmc
from hivest.inference.least_squares import laplace
from hivest.inference.target import Sample
from hivest.notices import Notice, joined
from hivest.progress import Progress, silent
from hivest.types import Array

# Akaike's weights have 2. They give the stiff curves too much, and intervals that are too narrow:
# a difference in AIC is itself uncertain, and counts spline parameters that the fit hardly uses.
_AIC_SCALE = 4
_POOLED_AIC = 16  # above the best; beyond it a curve would have under 2% of the weight
_LEAST_ESS, _LEAST_EVALUATIONS = 100, 25_000  # with fewer, a sampler cannot judge itself
_UNCONVERGED_WEIGHT = 0.1  # in all


def weights_of(aic: Array) -> Array:
    above = aic - aic.min()
    weights = np.exp(-above / _AIC_SCALE) * (above <= _POOLED_AIC)
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True, eq=False)
class SampledCurve:
    best: BestFit
    sample: Sample
    count: int  # of its draws that are pooled


@dataclass(frozen=True, eq=False)
class Pool:
    curves: Sequence[SampledCurve]  # lowest AIC first
    settings: FitSettings

    @cached_property
    def draws(self) -> list[CurveDraws]:
        found = []
        for own in self.curves:
            posterior = own.best.posterior
            values = posterior.parameters(own.sample.draws[: own.count])[0]
            found.append(CurveDraws(posterior.model, np.ascontiguousarray(values)))
        return found

    @cached_property
    def weights(self) -> dict[str, float]:
        """Each curve's share of the draws."""
        counts = {model.curve.name: values.shape[1] for model, values in self.draws}
        return {name: count / sum(counts.values()) for name, count in counts.items()}

    @property
    def ess(self) -> float:
        """That of a stratified sample, and no more than the draws kept."""
        variance = sum(self.weights[own.best.name] ** 2 / own.sample.ess for own in self.curves)
        return min(1 / variance, self.settings.draws)

    @property
    def _unconverged(self) -> list[SampledCurve]:
        return [own for own in self.curves if not own.sample.converged]

    @property
    def converged(self) -> bool:
        """Curves of little weight may fall short, if the whole has the effective size wanted."""
        doubtful = sum(self.weights[own.best.name] for own in self._unconverged)
        enough = self.ess >= min(self.settings.sampling.min_ess, self.settings.draws)
        return not doubtful or (doubtful <= _UNCONVERGED_WEIGHT and enough)

    @property
    def verdict(self) -> Notice:
        if len(self.curves) == 1:
            return self.curves[0].sample.verdict
        shares = [
            Notice("csavr.weight", "{curve} {weight:.0%}", curve=name, weight=weight)
            for name, weight in self.weights.items()
        ]
        pooled = Notice(
            "csavr.pooled",
            "The draws pool {count} curves, weighted by AIC: {shares}.",
            count=len(self.curves),
            shares=shares,
        )
        if not self.converged:
            first = self._unconverged[0]
            which = Notice("csavr.of_curve", "That is of {curve}.", curve=first.best.name)
            return joined([first.sample.verdict, which, pooled])
        if self.settings.sampler == "laplace":
            state = Notice(
                "csavr.approximations",
                "Normal approximations at the best fits: their {draws:,} draws are worth "
                "{ess:,.0f} from the posterior.",
                draws=self.settings.draws,
                ess=self.ess,
            )
        else:
            state = Notice(
                "csavr.converged",
                "Converged: the effective sample size is {ess:,.0f}.",
                ess=self.ess,
            )
        names = [own.best.name for own in self._unconverged]
        rough = Notice(
            "csavr.rough_curves",
            "The draws of {names: and } are rough, but have little weight.",
            names=names,
        )
        return joined([state, pooled, rough if names else ""])


def sample_curves(
    fits: Sequence[BestFit], settings: FitSettings, progress: Progress = silent
) -> Pool:
    """Each curve's draws and effective size follow its weight. ``fits`` are best first.

    A light curve with spare parameters can cost more than all the others, and adds to the pool's
    error only as its weight squared. So it gets few evaluations, unless the pool turns out to
    need more.
    """
    weights, given = weights_of(np.array([best.aic for best in fits])), settings.sampling
    counts = np.diff(np.round(np.cumsum(weights) * settings.draws), prepend=0).astype(int)
    limits = np.maximum(given.max_evaluations * (weights / weights.max()) ** 2, _LEAST_EVALUATIONS)

    def sampled(position: int, limit: float, spent: int = 0) -> SampledCurve:
        own = Sampling(
            min_ess=max(ceil(given.min_ess * weights[position]), _LEAST_ESS),
            max_evaluations=min(int(limit), given.max_evaluations),
        )
        found = sample(fits[position], settings.model_copy(update={"sampling": own}), progress)
        found = replace(found, evaluations=spent + found.evaluations)
        return SampledCurve(fits[position], found, int(counts[position]))

    curves = {place: sampled(place, limits[place]) for place in np.flatnonzero(counts).tolist()}
    pool = Pool(list(curves.values()), settings)
    for place in [place for place, own in curves.items() if not own.sample.converged]:
        if pool.converged or limits[place] >= given.max_evaluations:
            break
        curves[place] = sampled(place, given.max_evaluations, curves[place].sample.evaluations)
        pool = Pool(list(curves.values()), settings)
        if not curves[place].sample.converged:
            break
    return pool


def sample(best: BestFit, settings: FitSettings, progress: Progress = silent) -> Sample:
    """One curve's posterior."""
    random = random_for(settings.seed, Stream.SAMPLING, best.name)
    target, task = best.posterior.target(best.mode), f"Sampling {best.name}"
    effort = {"draws": settings.draws, **settings.sampling.model_dump()}
    if settings.sampler == "laplace":
        found = laplace(target, best.mode, random, draws=settings.draws)
    elif settings.sampler == "kernel-hmc":
        found = kernel_hmc(target, random, progress=progress, task=task, **effort)
    elif best.name == "random-walk":  # its Jacobian is constant, so the objective is all
        problem, powers = best.posterior.problem(), best.posterior.powers
        found = guided_hmc(
            problem, best.mode, powers, random, progress=progress, task=task, **effort
        )
    else:
        keep_best = settings.rules != "eppasm"  # as 0.1.0 did not
        found = adaptive(
            target, random, progress=progress, task=task, keep_best=keep_best, **effort
        )
    progress(task, 1, "converged" if found.converged else "not converged")
    return found
