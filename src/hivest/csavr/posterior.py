"""One curve's posterior, as a least-squares problem and as a sampler's target."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from hivest.csavr.curves import CURVES, curve_named
from hivest.csavr.data import Data
from hivest.csavr.likelihood import Likelihood
from hivest.csavr.model import Model
from hivest.csavr.settings import FitSettings
from hivest.inference.least_squares import BroadStart, Minimum, Problem
from hivest.inference.target import Target
from hivest.threads import chunks
from hivest.types import Array

_SHARED_SCALE = 0.3
# A count's residual is about linear in its square root. The years that diagnosis took to scale up
# cease to matter when they are few, and so does its rate when it is high.
_USUAL_POWER, _POWERS = 0.4, {"log_z1": 2.0, "log_z2": -0.3}
_DRAWS_AT_ONCE = 2_048  # with counts by sex and age, each takes some 50 kB


@dataclass(frozen=True, eq=False)
class Posterior:
    """Points are rows of (point, coordinate); see ``curves.py``."""

    data: Data
    model: Model
    likelihood: Likelihood
    threads: int | None
    dispersions: Mapping[str, float] = field(default_factory=dict)  # by series; otherwise 1

    @classmethod
    def of(cls, data: Data, curve: str, settings: FitSettings, threads: int | None) -> "Posterior":
        years = (int(data.used["year"].min()), int(data.used["year"].max()))
        own = curve_named(curve, settings, data.inputs, years)
        model = Model(own, data.first_diagnosis_year(settings), data.migrants)
        return cls(data, model, Likelihood(data.used, data, settings), threads)

    @property
    def name(self) -> str:
        return self.model.curve.name

    def parameters(self, points: Array) -> tuple[Array, Array | float]:
        """Values as (parameter, draw), and the log Jacobian."""
        own, others = np.split(points.T, [self.model.curve_size])
        with np.errstate(all="ignore"):
            values, log_jacobian = self.model.curve.parameters(own)
        return np.vstack([values, others]), log_jacobian

    def prior_residuals(self, values: Array) -> Array:
        means, sds = self.model.prior_moments
        return np.asarray((values.T - means) / sds)

    def expected(self, values: Array) -> Array:
        own = self.likelihood
        return own.expected(
            self.model.counts(values, own.measures, own.age_ranges, own.last_year, self.threads)
        )

    @cached_property
    def spread(self) -> Array:
        """By row, the square root of the dispersion."""
        return np.asarray(np.sqrt(self.likelihood.by_row(self.dispersions)))

    def data_residuals(self, values: Array) -> Array:
        return np.asarray(self.likelihood.residuals(self.expected(values)) / self.spread)

    def problem(self) -> Problem:
        """Its minimum is the mode on the scales that the priors are written on."""

        def residuals(points: Array) -> Array:
            values = self.parameters(points)[0]
            return np.hstack([self.data_residuals(values), self.prior_residuals(values)])

        scale = self.model.curve.scale(self.data.rough_incidence())
        others = np.full(len(self.model.shared_priors), _SHARED_SCALE)
        return Problem(residuals, np.concatenate([scale, others]))

    @property
    def powers(self) -> Array:
        """For the random walk: of each coordinate's exponential, as ``guided_hmc`` takes them."""
        names = [""] * self.model.curve_size + list(self.model.shared_priors)
        return np.array([_POWERS.get(name, _USUAL_POWER) for name in names])

    def target(self, mode: Minimum) -> Target:
        def log_prior(points: Array) -> Array:
            values, log_jacobian = self.parameters(points)
            with np.errstate(all="ignore"):
                return np.asarray(
                    log_jacobian - (self.prior_residuals(values) ** 2).sum(axis=1) / 2
                )

        def log_likelihood(points: Array) -> Array:
            values, parts = self.parameters(points)[0], chunks(len(points), _DRAWS_AT_ONCE)
            with np.errstate(all="ignore"):
                squares = [
                    (self.data_residuals(values[:, part]) ** 2).sum(axis=1) for part in parts
                ]
            return np.asarray(-np.concatenate(squares) / 2)

        start = BroadStart(mode)
        return Target(log_prior, log_likelihood, start.draw, start.log_density)


class Stream(IntEnum):
    SAMPLING = 0
    PILOT = 1
    SEARCH = 2
    PREDICTION = 3
    SHUFFLING = 4


def random_for(seed: int, stream: Stream, curve: str | None = None) -> np.random.Generator:
    return np.random.default_rng([seed, stream, list(CURVES).index(curve) if curve else 0])
