"""How much any one ART count may move national incidence.

A mistake of a tenth cannot be told from noise, yet where nearly everyone is treated, the growth of
one district's count is read as its new infections. So the pull of each count on national
incidence is bounded, as in Huber's (1964) estimator, by widening its variance.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from hivest.district.model import DistrictModel, national_incidence, yearly_counts
from hivest.inference.latent.laplace import Approximation, Expansion
from hivest.inference.latent.tracing import traced
from hivest.types import Array

_SURPRISING = 1  # standard deviation. A count may always pull as hard as one that far out
_SUSPECT, _IGNORED = 2.5, 100  # standard deviations; a factor on the variance
_RESTRAINTS = 3  # the pull is only roughly linear, so it is measured before each
_WORTH_WIDENING = 1.2

_information = traced(DistrictModel.information)


def restrained(
    model: DistrictModel,
    fit: Approximation,
    refit: Callable[[DistrictModel, Expansion], Approximation],
    years: int,
    allowed: float,
    threads: int | None,
) -> tuple[DistrictModel, Approximation]:
    """With variances widened until no surprising count moves national incidence by more than the
    share ``allowed``, in any of the first ``years``."""

    def widen(widening: Array) -> None:
        nonlocal model, fit
        model = replace(model, likelihood=replace(model.likelihood, widening=widening))
        new = refit(model, fit.mode)
        fit = replace(new, evaluations=fit.evaluations + new.evaluations)

    def pulls() -> _Pulls:
        return _Pulls.of(model, fit.mode, years, threads)

    # A fit can bend far to meet a count, and then its pull is best measured from a fit without it.
    now, least = pulls(), np.ones(len(model.likelihood.widening))
    if (suspect := (now.surprise > _SUSPECT) & (now.influence > allowed / 2)).any():
        widen(np.where(suspect, _IGNORED, 1.0))
        widen(least := pulls().widening(allowed))
        now = pulls()
    for done in range(_RESTRAINTS):
        wanted = (pulls() if done else now).widening(allowed)
        if (wanted < _WORTH_WIDENING * least).all():
            break
        widen(least := np.maximum(wanted, least))
    return model, fit


def left_out(model: DistrictModel, mode: Expansion, rows: Array) -> tuple[Array, Array, Array]:
    """How far each log count is from what all other rows predict, its own variance, and that of
    the prediction."""
    counts = np.asarray(model.likelihood.events)[rows]
    noise = 1 / jax.device_get(_information(model, mode.predictor, mode.hyper))[rows]
    spread = mode.curvature.variances[1][rows]
    unexplained = (1 - mode.local.information[rows] * spread).clip(1e-9)  # 1 - the leverage
    miss = (np.log(counts.clip(0.5)) - mode.predictor[rows]) / unexplained
    return miss, noise, spread / unexplained


class _Pulls(NamedTuple):
    """By count, as they would be at its usual variance. Those left out have none."""

    surprise: Array  # its miss, in standard deviations
    influence: Array  # on log national incidence; worked out only if it is surprising
    reach: Array  # the variance of its miss, over its own

    @classmethod
    def of(cls, model: DistrictModel, mode: Expansion, years: int, threads: int | None) -> "_Pulls":
        likelihood = model.likelihood
        fitted = np.flatnonzero(likelihood.included[likelihood.first_count :])
        rows = likelihood.first_count + fitted
        miss, noise, spread = left_out(model, mode, rows)
        usual = noise / likelihood.widening[fitted]
        surprise, influence, reach = np.zeros((3, len(likelihood.widening)))
        surprise[fitted], reach[fitted] = np.abs(miss) / np.sqrt(usual + spread), 1 + spread / usual
        if len(odd := np.flatnonzero(surprise[fitted] > _SURPRISING)):
            forces = np.zeros((len(mode.predictor), 1 + len(odd)))  # the first leaves nothing out
            forces[rows[odd], 1 + np.arange(len(odd))] = (miss / noise)[odd]
            without = mode.latent - mode.curvature.solve(mode.jacobian.transposed_times(forces)).T
            incidence = np.log(national_incidence(yearly_counts(model, without, threads))[:years])
            moves = np.abs(incidence[:, 1:] - incidence[:, :1]).max(axis=0)
            influence[fitted[odd]] = moves * ((noise + spread) / (usual + spread))[odd]
        return cls(surprise, influence, reach)

    def widening(self, allowed: float) -> Array:
        """A pull is in inverse proportion to the variance of the miss."""
        excess = np.fmin(self.influence / np.log1p(allowed), self.surprise / _SURPRISING)
        return np.asarray(1 + (excess - 1).clip(0) * self.reach)
