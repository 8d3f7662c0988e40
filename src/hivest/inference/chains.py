"""Whether Markov chains agree, and what their draws are worth (Vehtari et al. 2021)."""

from dataclasses import dataclass

import numpy as np

from hivest.notices import Notice
from hivest.types import Array

MAX_RHAT = 1.05
MIN_ESS = 200
MAX_DIVERGENT = 0.01


def rhat_and_ess(chains: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat and ESS by parameter, from (chain, draw, parameter).

    The ESS is the lower of those for the bulk and for the 5% tails, which intervals rest on.
    A parameter that never moves has an infinite R-hat and an ESS of zero.
    """
    from arviz_stats.base import array_stats  # slow to import

    rhat, ess = np.full(chains.shape[2], np.inf), np.zeros(chains.shape[2])
    moving = np.ptp(chains, axis=1).any(axis=0)
    if moving.any():
        own, axes = chains[..., moving], {"chain_axis": 0, "draw_axis": 1}
        rhat[moving] = array_stats.rhat(own, **axes)
        tails = array_stats.ess(own, method="tail", prob=(0.05, 0.95), **axes)
        ess[moving] = np.minimum(array_stats.ess(own, **axes), tails)
    return rhat, ess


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
