"""The four models for the transmission rate r(t): their parameters, priors and futures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, log

import numpy as np
from scipy.special import expit

from hivest.epp import priors
from hivest.epp.settings import FitSettings
from hivest.projection import curves
from hivest.projection.axes import STEPS_PER_YEAR
from hivest.projection.engine import Transmission, Trend
from hivest.types import Array

Parameters = Mapping[str, Array]

LOGISTIC_NAMES = ("log_r0", "log_rinf", "log_alpha", "t_mid")
_SPLINE_NAMES = tuple(f"u{n + 1}" for n in range(curves.SPLINE_COEFFICIENTS))
_TREND_NAMES = ("beta0", "beta1", "beta2", "beta3")


def _stacked(parameters: Parameters, names: tuple[str, ...]) -> Array:
    draws = len(next(iter(parameters.values())))
    return np.array([parameters[name] for name in names]).reshape(len(names), draws)


def _normal_priors(group: object, names: tuple[str, ...]) -> list[priors.Prior]:
    return [priors.NormalPrior((name,), **getattr(group, name).model_dump()) for name in names]


@dataclass(frozen=True, eq=False)
class RateModel:
    """A model for one region. ``times`` labels the steps of its whole projection."""

    settings: FitSettings
    times: Array
    start_year: float
    first_data_year: int
    last_data_year: int

    @property
    def log_prior_mass(self) -> float | None:
        """None for an improper prior, under which a marginal likelihood means nothing."""
        return 0.0

    def priors(self) -> list[priors.Prior]:
        raise NotImplementedError

    def infections(
        self, parameters: Parameters, future: Array | None = None
    ) -> Transmission | Trend:
        """What drives the projection: to the last data year or, given ``future``, to the end.

        ``future`` holds ``future_size`` rows of standard normal innovations.
        """
        raise NotImplementedError

    @property
    def future_size(self) -> int:
        return 0

    def possible(self, parameters: Parameters) -> Array | bool:
        """Which draws have a valid r(t), and so are worth projecting."""
        return True

    def step_of(self, year: float) -> int:
        """The step labelled with the middle of ``year``."""
        return int(curves.nearest_step(self.times, year + 0.5))

    def _steps(self, future: Array | None) -> int:
        return self.step_of(self.last_data_year) if future is None else len(self.times)

    def _seeded(self, rate: Array, parameters: Parameters) -> Transmission:
        lowest, highest = log(self.settings.iota.lower), log(self.settings.iota.upper)
        seed = np.exp(lowest + expit(parameters["logit_iota"]) * (highest - lowest))
        return Transmission(rate, seed, self.step_of(self.start_year))


class RLogistic(RateModel):
    def priors(self) -> list[priors.Prior]:
        logistic = _normal_priors(self.settings.rlogistic, LOGISTIC_NAMES)
        return [*logistic, priors.LogisticPrior(("logit_iota",))]

    def infections(self, parameters: Parameters, future: Array | None = None) -> Transmission:
        times = self.times[: self._steps(future)]
        log_rate = curves.log_logistic(times, _stacked(parameters, LOGISTIC_NAMES))
        return self._seeded(np.exp(log_rate, out=log_rate), parameters)


class RHybrid(RLogistic):
    """Only the walk's coefficients up to the last data are fitted; later ones are drawn afresh."""

    @cached_property
    def _curve(self) -> curves.HybridCurve:
        walk, spacing = self.settings.rhybrid, self.settings.knot_spacing
        return curves.HybridCurve(self.times, walk.walk_start, walk.transition_years, spacing)

    @cached_property
    def _walk_names(self) -> tuple[str, ...]:
        return tuple(
            f"rw{n + 1}" for n in range(self._curve.knots_until(self.last_data_year + 0.5))
        )

    @property
    def future_size(self) -> int:
        return self._curve.knots_until(self.times[-1]) - len(self._walk_names)

    def priors(self) -> list[priors.Prior]:
        *logistic, seed = super().priors()
        walk = priors.NormalPrior(self._walk_names, 0, self.settings.rhybrid.walk_sd)
        return [*logistic, walk, seed]

    def infections(self, parameters: Parameters, future: Array | None = None) -> Transmission:
        walk = _stacked(parameters, self._walk_names)
        if future is not None:
            walk = np.concatenate([walk, self.settings.rhybrid.walk_sd * future])
        rate = self._curve.rate(_stacked(parameters, LOGISTIC_NAMES), walk, self._steps(future))
        return self._seeded(rate, parameters)


class RSpline(RateModel):
    """Past the data the spline is replaced by a random walk."""

    @property
    def log_prior_mass(self) -> None:
        return None

    @cached_property
    def _basis(self) -> Array:
        return curves.spline_basis(self.times, self.step_of(self.start_year))

    @property
    def future_size(self) -> int:
        return len(self.times) - 1 - self.step_of(self.last_data_year)

    def priors(self) -> list[priors.Prior]:
        spline = self.settings.rspline
        one_group = self.settings.structure == "one_group"
        kind = priors.FallingSplinePrior if one_group else priors.SplinePrior
        smoothness = kind(_SPLINE_NAMES, spline.variance_shape, spline.variance_scale)
        return [smoothness, priors.LogisticPrior(("logit_iota",))]

    def rate(self, parameters: Parameters) -> Array:
        """The spline itself, over the whole projection."""
        return np.asarray(self._basis @ _stacked(parameters, _SPLINE_NAMES))

    def possible(self, parameters: Parameters) -> Array:
        rate = self.rate(parameters)
        return np.asarray(
            (rate.min(axis=0) >= 0) & (rate.max(axis=0) <= self.settings.rspline.max_rate)
        )

    def infections(self, parameters: Parameters, future: Array | None = None) -> Transmission:
        rate = self.rate(parameters)
        if future is not None:
            # The walk's variance is that since the first data; at least of the last year's steps.
            first = self.step_of(min(self.first_data_year + 1, self.last_data_year - 1))
            first = max(first, self.step_of(self.start_year) + 1)
            rate = curves.continue_as_random_walk(rate, first, future)
        return self._seeded(rate, parameters)

    def equilibrium_log_prior(self, parameters: Parameters, prevalence: Array) -> Array:
        """Pull r after the data towards the r that keeps prevalence (year, draw) steady."""
        yearly = self.rate(parameters)[::STEPS_PER_YEAR]
        steady = 1 / self.settings.rspline.survival_years / (1 - prevalence)
        sd = np.sqrt(np.mean((steady - yearly[: len(steady)])[-10:] ** 2, axis=0))
        return np.asarray(
            priors.normal_log_density(yearly[len(steady) :], steady[-1], sd).sum(axis=0)
        )


class RTrend(RateModel):
    """The epidemic's start is estimated, so ``start_year`` plays no part."""

    @property
    def log_prior_mass(self) -> float:
        """eppasm's prior has the density 1/20 on each of the 21 years from 1970 to 1990."""
        t0 = self.settings.rtrend.t0
        return log(max(floor(t0.upper) - ceil(t0.lower) + 1, 1) / (t0.upper - t0.lower))

    def priors(self) -> list[priors.Prior]:
        trend = self.settings.rtrend
        return [
            priors.RoundedUniformPrior(("t0",), trend.t0.lower, trend.t0.upper),
            priors.RoundedNormalPrior(("t1",), trend.t1.mean, trend.t1.sd),
            *_normal_priors(trend, ("log_r0", *_TREND_NAMES)),
        ]

    def infections(self, parameters: Parameters, future: Array | None = None) -> Trend:
        seed_time = np.floor(parameters["t0"]) + 0.5
        stable_time = seed_time + np.round(parameters["t1"])
        return Trend(
            log_start_rate=parameters["log_r0"],
            coefficients=_stacked(parameters, _TREND_NAMES),
            seed=self.settings.rtrend.iota,
            seed_step=curves.nearest_step(self.times, seed_time),
            stable_step=np.round((stable_time - self.times[0]) * STEPS_PER_YEAR),
        )


MODELS: dict[str, type[RateModel]] = {
    "rhybrid": RHybrid,
    "rspline": RSpline,
    "rtrend": RTrend,
    "rlogistic": RLogistic,
}
