"""What a sampler is given, and what it gives back. Points are rows of (point, parameter)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hivest.notices import Notice
from hivest.types import Array

MAX_START_ATTEMPTS = 3


class Chart:
    """A one-to-one change of coordinates. This base class changes nothing."""

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The coordinates of points, and log |d coordinates / d point| at each."""
        return points, np.zeros(len(points))

    def backward(self, coordinates: Array) -> Array:
        """The points at coordinates; rows of NaN where there is none."""
        return coordinates


class SamplerError(RuntimeError):
    """The sampler could not even start, so there is nothing to keep."""


@dataclass(frozen=True)
class Target:
    """A posterior, and a broad proper density to start from, which is usually the prior."""

    log_prior: Callable[[Array], Array]
    log_likelihood: Callable[[Array], Array]  # the costly part
    draw_start: Callable[[np.random.Generator, int], Array]
    log_start: Callable[[Array], Array]
    charts: tuple[Chart, ...] = ()  # coordinates that a sampler may try instead of the parameters
    bent: int = 0  # if given, all but so many first parameters are nearly normal, given those
    rough_log_likelihood: Callable[[Array], Array] | None = None  # cheaper, and nearly the same

    def roughly(self) -> "Target":
        return replace(self, log_likelihood=self.rough_log_likelihood or self.log_likelihood)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Log prior and log likelihood; the second is computed only where the first is finite."""
        log_prior = self.log_prior(points)
        allowed = np.isfinite(log_prior)
        log_likelihood = np.full(len(points), -np.inf)
        if allowed.any():
            values = self.log_likelihood(points[allowed])
            log_likelihood[allowed] = np.where(np.isfinite(values), values, -np.inf)
        return np.where(allowed, log_prior, -np.inf), log_likelihood

    def start(self, random: np.random.Generator, count: int) -> tuple[Array, Array, Array, int]:
        """Possible points from the starting density, their two log densities, and the number drawn.

        Draws ``count`` again, a bounded number of times, while too few are possible.
        """
        batches = []
        for attempt in range(1, MAX_START_ATTEMPTS + 1):
            points = self.draw_start(random, count)
            log_prior, log_likelihood = self.evaluate(points)
            possible = np.isfinite(log_likelihood)
            batches.append((points[possible], log_prior[possible], log_likelihood[possible]))
            points, log_prior, log_likelihood = map(np.concatenate, zip(*batches, strict=True))
            if len(points) > 2 * (points.shape[1] + 1):
                return points, log_prior, log_likelihood, attempt * count
        raise SamplerError(
            Notice(
                "sampler.impossible_start",
                "only {possible} of {drawn:,} starting draws give the data any chance at all",
                possible=len(points),
                drawn=MAX_START_ATTEMPTS * count,
            )
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """Equally weighted posterior draws in random order, and whether to trust them."""

    draws: Array
    converged: bool
    verdict: Notice  # in plain words, with what to try next if it did not converge
    ess: float
    evaluations: int
    log_marginal_likelihood: float
    details: dict[str, Any] = field(default_factory=dict)
