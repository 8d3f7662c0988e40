"""A start for the sampler from the draws of an earlier fit to nearly the same data.

The start only has to overlap the posterior. The weights correct the rest, and the last draws pass
the same tests as after any other start.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hivest.inference.proposal import fit_proposal
from hivest.inference.straightening import fit_straightened
from hivest.inference.target import Target
from hivest.inference.weights import effective_size, normalise
from hivest.types import Array

_TRIAL_DRAWS = 512
# With fewer effective trial draws the posterior has moved far, and may be nearer another mode.
_LEAST_OVERLAP = 4


def started_from(
    target: Target, random: np.random.Generator, earlier: Array
) -> tuple[Target | None, int]:
    """The target with a density like ``earlier`` to start from, and the evaluations spent.

    ``earlier`` is (draw, parameter), with NaN for a parameter that is new. The target is None
    where the two are too far apart.
    """
    points = np.where(np.isnan(earlier), target.draw_start(random, len(earlier)), earlier)
    points = points[np.isfinite(target.log_prior(points))]
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    if len(distinct) <= 5 * points.shape[1]:
        return None, 0
    with suppress(np.linalg.LinAlgError):
        given = (random, distinct, np.log(counts), target.charts, 1, None)
        start = fit_straightened(*given, target.bent) if target.bent else fit_proposal(*given)
        trials = start.draw(random, _TRIAL_DRAWS)
        log_weights = np.add(*target.roughly().evaluate(trials)) - start.log_density(trials)
        log_weights = log_weights[np.isfinite(log_weights)]
        if not len(log_weights) or effective_size(normalise(log_weights)[0]) < _LEAST_OVERLAP:
            return None, len(trials)
        return replace(target, draw_start=start.draw, log_start=start.log_density), len(trials)
    return None, 0
