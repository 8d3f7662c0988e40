"""How the clusters of a synthetic household survey differ."""

import numpy as np

from hivest.types import Array

_RISK_SD = 0.35


def relative_risks(random: np.random.Generator, size: int | tuple[int, ...]) -> Array:
    """Of clusters, with a mean of 1."""
    return random.gamma(_RISK_SD**-2, _RISK_SD**2, size)


def relative_weights(random: np.random.Generator, cluster: Array) -> Array:
    """Of people, from each one's cluster: the weights differ between clusters, and within them."""
    between = random.lognormal(0, 0.3, cluster.max() + 1)
    return np.asarray(between[cluster] * random.lognormal(0, 0.2, len(cluster)))
