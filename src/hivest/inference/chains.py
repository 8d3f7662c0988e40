"""Whether Markov chains agree, and what their draws are worth (Vehtari et al. 2021)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hivest.notices import Notice
from hivest.types import Array

MAX_RHAT = 1.05
MIN_ESS = 200
MAX_DIVERGENT = 0.01


def rhat_and_ess(chains: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat and ESS by parameter, from (chain, draw, parameter).

    The ESS is the lower of those for the bulk and for the 5% tails, which intervals rest on.
    A parameter that never moves has an infinite R-hat and an ESS of zero.
    ArviZ gives the same, but importing it takes a tenth of the time of a CSAVR fit.
    """
    rhat, ess = np.full(chains.shape[2], np.inf), np.zeros(chains.shape[2])
    half = chains.shape[1] // 2
    for position in np.flatnonzero(np.ptp(chains, axis=1).any(axis=0)):
        own = chains[..., position]
        if half < 2 or np.isnan(own).any():
            rhat[position] = ess[position] = np.nan
            continue
        split = np.concatenate([own[:, :half], own[:, -half:]])
        bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
        rhat[position] = max(_rhat(bulk), _rhat(folded))
        tails = [1.0 * (split <= limit) for limit in np.quantile(own, (0.05, 0.95))]
        ess[position] = min(map(_ess, [bulk, *tails]))
    return rhat, ess


def _normal_scores(draws: Array) -> Array:
    """Ties, which rejected moves make, share their mean rank."""
    _, places, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[places].reshape(draws.shape))


def _variances(draws: Array) -> tuple[float, float]:
    """Of (chain, draw): that within a chain, and the estimate of that of the posterior."""
    return draws.var(axis=1, ddof=1).mean(), draws.var(axis=1).mean() + draws.mean(1).var(ddof=1)


def _rhat(draws: Array) -> float:
    within, total = _variances(draws)
    return float(np.sqrt(total / within))


def _ess(draws: Array) -> float:
    """Autocorrelations are summed in pairs while those are positive and falling (Geyer 1992)."""
    length, (within, total) = draws.shape[1], _variances(draws)
    if not total:
        return float(draws.size)
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=0))[:length] / length) / total
    correlations[0] = 1
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    count = np.append(pairs[:-1] <= 0, True).argmax()
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(correlations[2 * count], 0)
    return float(draws.size / max(time, 1 / np.log10(draws.size)))


@dataclass(frozen=True, eq=False)
class Mixing:
    """By quantity: rank-normalised split R-hat, and the lower of the bulk and tail ESS."""

    rhat: Array
    ess: Array

    @classmethod
    def of(cls, draws: Array) -> "Mixing":
        """From (chain, draw, quantity). What cannot be computed counts as not mixed at all."""
        with np.errstate(all="ignore"):
            rhat, ess = rhat_and_ess(draws)
        return cls(np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess))

    def shortfalls(self, divergent_share: float) -> list[Notice]:
        """Each target that is missed, in words."""
        rhat, ess = self.rhat.max(), self.ess.min()
        missed = {
            Notice(
                "chains.high_rhat",
                "R-hat reaches {rhat:.3f} (wanted: below {max_rhat})",
                rhat=rhat,
                max_rhat=MAX_RHAT,
            ): rhat >= MAX_RHAT,
            Notice(
                "chains.low_ess",
                "the effective sample size falls to {ess:.0f} (wanted: above {min_ess})",
                ess=ess,
                min_ess=MIN_ESS,
            ): (ess <= MIN_ESS),
            Notice(
                "chains.divergent",
                "{divergent_share:.1%} of the transitions diverged (wanted: under "
                "{max_divergent:.0%})",
                divergent_share=divergent_share,
                max_divergent=MAX_DIVERGENT,
            ): divergent_share >= MAX_DIVERGENT,
        }
        return [text for text, holds in missed.items() if holds]
