"""The odds that someone undiagnosed is positive, by the time since their last negative test.

The idea of a clock from negatives' test dates is that of Fellows et al. (2020, PLoS ONE 15:
e0237221). Infections t years ago that are still undiagnosed have the density, per negative person,

    f(t) = exp[level(sex, age - t) - early min(t, 4) - late max(t - 4, 0) + untested(sex)]

and the odds are its integral F back to the test, plus those of a concealed diagnosis.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hivest.types import Array

_KNOTS = (15, 20, 25, 35, 60)  # ages, between which the level is linear
_BEND_YEARS = 4
_STEP_YEARS = 0.25  # over which the density is held at its middle value

# The parameters: each sex's levels, the two slopes, each sex's term for the untested, concealment.
_LEVELS = 2 * len(_KNOTS)
_EARLY, _LATE = _LEVELS, _LEVELS + 1
_UNTESTED = _LEVELS + 2
CONCEALMENT = _LEVELS + 4
PARAMETERS = CONCEALMENT + 1

_SCORING_ROUNDS, _MAX_ROUNDS, _MAX_HALVINGS = 8, 500, 30
_TOLERANCE = 1e-6  # in the gradient times the step: twice the log likelihood still to be gained


class Density:
    """The integral of f for each of some people, with its derivatives."""

    def __init__(self, sex: Array, age: Array, untested: Array) -> None:
        self._sex, self._untested = sex, untested
        # People of one sex and quarter-year of age share a curve.
        keys, self._curve = np.unique(2 * np.round(age / _STEP_YEARS) + sex, return_inverse=True)
        ages, sexes = keys // 2 * _STEP_YEARS, keys % 2
        ago = np.arange(_STEP_YEARS / 2, ages.max() - _KNOTS[0] + 2, _STEP_YEARS)
        shares = [np.interp(ages[:, None] - ago, _KNOTS, knot) for knot in np.eye(len(_KNOTS))]
        terms = [share * (sexes == own)[:, None] for own in (0, 1) for share in shares]
        terms += [-np.minimum(ago, _BEND_YEARS), -np.maximum(ago - _BEND_YEARS, 0)]
        self._terms = np.stack(np.broadcast_arrays(*terms), axis=-1)  # (curve, step, parameter)

    def integral(self, parameters: Array, years: Array) -> tuple[Array, Array]:
        """F(years) by person, and its derivatives (person, parameter)."""
        mass = _STEP_YEARS * np.exp(self._terms @ parameters[:_UNTESTED])
        masses = mass[..., None] * self._terms
        step, part = np.divmod(years / _STEP_YEARS, 1)
        place = self._curve * mass.shape[1] + step.astype(int)
        factor = np.exp(parameters[_UNTESTED + self._sex] * self._untested)
        slopes = np.zeros((len(years), PARAMETERS))
        own = masses.reshape(-1, _UNTESTED)[place]
        through = np.cumsum(masses, axis=1, out=masses).reshape(-1, _UNTESTED)[place]
        slopes[:, :_UNTESTED] = through - own + part[:, None] * own
        slopes *= factor[:, None]
        value = slopes[:, :_LEVELS].sum(axis=1)  # the knots' shares add up to 1
        slopes[np.arange(len(years)), _UNTESTED + self._sex] = value * self._untested
        return value, slopes


class Prior(NamedTuple):
    mean: Array
    root: Array  # (independent normal, parameter), each over its standard deviation

    @classmethod
    def of(cls, early_slope: float = 0) -> "Prior":
        each, mean = np.eye(PARAMETERS), np.zeros(PARAMETERS)
        mean[:_LEVELS], mean[_EARLY], mean[_LATE] = np.log(0.01), early_slope, 0.15
        levels = each[:_LEVELS].reshape(2, len(_KNOTS), PARAMETERS)
        rows = [
            *np.diff(levels, axis=1),
            each[_EARLY] / 0.05,
            each[_LATE] / 0.1,
            each[_UNTESTED:CONCEALMENT] / 0.3,
            # Next to flat. They keep a survey of one sex, or with nobody diagnosed, solvable.
            levels.mean(axis=1) / 10,
            each[CONCEALMENT] / 10,
        ]
        return cls(mean, np.vstack(rows))


@dataclass(frozen=True, eq=False)
class Fitted:
    parameters: Array
    inverse: Array  # of the expected information, with the prior's
    scores: Array  # (person, parameter), for each unit of survey weight
    converged: bool
    rounds: int


@dataclass(frozen=True, eq=False)
class Undiagnosed:
    """The people in the likelihood, negative and positive."""

    density: Density
    since_negative: Array  # years
    known_odds: Array  # diagnosed people for each negative one of their sex and age group
    positive: Array
    weights: Array

    def odds(self, parameters: Array) -> tuple[Array, Array]:
        """With their derivatives."""
        value, slopes = self.density.integral(parameters, self.since_negative)
        slopes[:, CONCEALMENT] = self.known_odds
        return value + parameters[CONCEALMENT] * self.known_odds, slopes

    def fit(self, prior: Prior) -> Fitted:
        """Fisher scoring of the penalised likelihood, with concealment at 0 or above."""
        scale = self.weights.sum() / np.sum(self.weights**2)  # to Kish's effective sample size
        weights, precision = scale * self.weights, prior.root.T @ prior.root

        def evaluated(parameters: Array) -> tuple[float, Array, Array]:
            with np.errstate(all="ignore"):  # a step too far gives NaN, and is then halved
                odds, slopes = self.odds(parameters)
                fit = weights @ (self.positive * np.log(odds) - np.log1p(odds))
            return fit - np.sum((prior.root @ (parameters - prior.mean)) ** 2) / 2, odds, slopes

        parameters, converged = prior.mean.copy(), False
        exposure = weights @ (~self.positive * self.since_negative)
        parameters[:_LEVELS] = np.log((weights @ self.positive + 0.5) / (exposure + 1))
        height, odds, slopes = evaluated(parameters)
        for rounds in range(1, _MAX_ROUNDS + 1):
            residuals = self.positive / odds - 1 / (1 + odds)
            gradient = (weights * residuals) @ slopes - precision @ (parameters - prior.mean)
            # Where the model fits badly, scoring crawls; the scores' own spread does not.
            bend = 1 / (odds * (1 + odds) ** 2) if rounds <= _SCORING_ROUNDS else residuals**2
            curvature = (slopes.T * (weights * bend)) @ slopes + precision
            step = _step(curvature, gradient, parameters[CONCEALMENT] == 0)
            if converged := bool(gradient @ step < _TOLERANCE):
                break
            if step[CONCEALMENT] < -parameters[CONCEALMENT]:
                step *= -parameters[CONCEALMENT] / step[CONCEALMENT]
                step[CONCEALMENT] = -parameters[CONCEALMENT]
            for halvings in range(_MAX_HALVINGS):
                if (found := evaluated(trial := parameters + step / 2**halvings))[0] >= height:
                    parameters, (height, odds, slopes) = trial, found
                    break
            else:
                break
        information = (slopes.T * (weights / (odds * (1 + odds) ** 2))) @ slopes + precision
        scores = scale * slopes * (self.positive / odds - 1 / (1 + odds))[:, None]
        return Fitted(parameters, np.linalg.inv(information), scores, converged, rounds)


def _step(curvature: Array, gradient: Array, at_bound: bool) -> Array:
    step = np.linalg.solve(curvature, gradient)
    if at_bound and step[CONCEALMENT] < 0:
        free = slice(CONCEALMENT)
        step = np.append(np.linalg.solve(curvature[free, free], gradient[free]), 0)
    return np.asarray(step)
