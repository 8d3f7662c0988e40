"""From parameters to counts of people: an incidence curve, the projection and diagnosis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammainc, gammaln, xlogy

from hivest.csavr.curves import Curve
from hivest.csavr.settings import FitSettings
from hivest.io.settings import Normal
from hivest.labels import AgeRange
from hivest.projection import engine
from hivest.projection.axes import STEP, STEPS_PER_YEAR
from hivest.projection.cohorts import project_cohorts
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.kernel.lanes import WIDTH
from hivest.projection.pattern import PATTERN_PARAMETERS, Pattern
from hivest.threads import chunks, map_threads
from hivest.types import Array

_MAX_BLOCKS_PER_TASK = 16


@dataclass(frozen=True, eq=False)
class Model:
    """Values are (parameter, draw): the curve's parameters, and then ``shared_priors``."""

    curve: Curve
    first_diagnosis_year: float | None  # None leaves diagnosis out
    migrants: Array | None = None  # with HIV: year, sex, age

    @property
    def settings(self) -> FitSettings:
        return self.curve.settings

    @property
    def inputs(self) -> ProjectionInputs:
        return self.curve.inputs

    @property
    def data_years(self) -> tuple[int, int]:
        return self.curve.data_years

    @cached_property
    def diagnosis_names(self) -> tuple[str, ...]:
        if self.first_diagnosis_year is None:
            return ()
        background = ("log_z3", "log_z4") * self.settings.diagnosis.background_testing
        cohort = ("epsilon",) * (self.settings.diagnosis_model == "cohort")
        return ("log_z1", "log_z2", *background, *cohort)

    @property
    def fits_pattern(self) -> bool:
        return self.settings.pattern == "fitted"

    @property
    def multipliers(self) -> tuple[str, ...]:
        return self.settings.multipliers or ()

    @cached_property
    def shared_priors(self) -> dict[str, Normal]:
        """Of the parameters that every curve has: diagnosis, the pattern, and the multipliers."""
        given = self.settings
        by_sex = ("log_female",) * bool(self.fits_pattern and self.diagnosis_names)
        return {
            name: getattr(group, name)
            for group, names in (
                (given.diagnosis, (*self.diagnosis_names, *by_sex)),
                (given.pattern_priors, PATTERN_PARAMETERS * self.fits_pattern),
                (given.multiplier_priors, self.multipliers),
            )
            for name in names
        }

    @cached_property
    def priors(self) -> dict[str, Normal]:
        return self.curve.priors | self.shared_priors

    @cached_property
    def prior_moments(self) -> Array:
        """As ((mean, sd), parameter)."""
        return np.array([(prior.mean, prior.sd) for prior in self.priors.values()]).T

    @cached_property
    def curve_size(self) -> int:
        return len(self.curve.priors)

    @cached_property
    def _projected(self) -> ProjectionInputs:
        relative = self.settings.rlogistic.art_relative_infectiousness
        return replace(self.inputs, art_relative_infectiousness=relative)

    def counts(
        self,
        values: Array,
        measures: Sequence[str],
        age_ranges: Sequence[AgeRange],
        last_year: int | None = None,
        threads: int | None = None,
    ) -> dict[str, Array]:
        """The projection's measures, each (year, age range, sex, draw)."""
        draws, inputs = values.shape[1], self._projected
        last_year = last_year or int(inputs.years[-1])

        def project(part: slice) -> dict[str, Array]:
            with np.errstate(all="ignore"):  # absurd draws give NaN, which the caller rejects
                return self._project(inputs, values[:, part], measures, age_ranges, last_year)

        blocks = int(np.clip(-(-draws // (4 * WIDTH)), 4, _MAX_BLOCKS_PER_TASK))
        return _joined(map_threads(project, chunks(draws, blocks * WIDTH), threads), measures)

    def _project(
        self,
        inputs: ProjectionInputs,
        values: Array,
        measures: Sequence[str],
        age_ranges: Sequence[AgeRange],
        last_year: int,
    ) -> dict[str, Array]:
        infections = self.curve.infections(values[: self.curve_size])
        named = dict(zip(self.shared_priors, values[self.curve_size :], strict=True))
        diagnosis = self._diagnosis(named, last_year) if self.diagnosis_names else None
        pattern = None
        if self.fits_pattern:
            own = np.array([named[name] for name in PATTERN_PARAMETERS])
            pattern = Pattern(own, self.data_years[1], self.settings.pattern_priors.first_year)
        if diagnosis and self.settings.diagnosis_model == "cohort":
            return project_cohorts(
                inputs,
                infections,
                diagnosis,
                expit(named["epsilon"]),
                pattern=pattern,
                top_cd4=self.settings.diagnosis.top_cd4,
                measures=measures,
                age_ranges=age_ranges,
                last_year=last_year,
            )
        return engine.project(
            inputs,
            infections,
            pattern=pattern,
            multipliers={name: named[name] for name in self.multipliers},
            diagnosis=diagnosis,
            positive_migrants=self.migrants,
            measures=measures,
            age_ranges=age_ranges,
            last_year=last_year,
            threads=1,
        ).counts

    def _diagnosis(self, named: dict[str, Array], last_year: int) -> engine.Diagnosis:
        """Each part of the rate rises to its level as a gamma distribution function does."""
        assert self.first_diagnosis_year is not None
        times = self.inputs.step_times[: STEPS_PER_YEAR * (last_year - self.inputs.years[0])]
        since = np.maximum(times + STEP / 2 - self.first_diagnosis_year, 0)[:, None]

        # The two differ by rounding alone, but that would change the published curves' draws.
        distribution = gamma_distribution if self.curve.name == "random-walk" else gammainc

        def rising(level: str, shape: str) -> Array:
            return np.asarray(np.exp(named[level]) * distribution(np.exp(named[shape]), since))

        flat = rising("log_z3", "log_z4") if "log_z3" in named else 0.0
        return engine.Diagnosis(
            rising("log_z2", "log_z1"), flat, np.exp(named.get("log_female", 0.0))
        )


def gamma_distribution(shapes: Array, times: Array) -> Array:
    """``gammainc`` of a row of shapes and a column of times, in a tenth of its time.

    P(a, t) = t^a / a! x the sum over n of Poisson(n; t) n! a! / (a + n)! (DLMF 8.7.1). The first
    factor of each term depends only on the time and the rest only on the shape: a matrix product.
    """
    poisson = _poisson_probabilities(tuple(times[:, 0].tolist()))
    counts = np.arange(1, poisson.shape[1])[:, None]
    sums = poisson[:, :1] + poisson[:, 1:] @ np.cumprod(counts / (shapes + counts), axis=0)
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(shapes * np.log(times) - gammaln(shapes + 1)) * sums)


@lru_cache(maxsize=8)
def _poisson_probabilities(means: tuple[float, ...]) -> Array:
    """As (mean, count), as far as they matter."""
    column = np.array(means)[:, None]
    counts = np.arange(int(max(means) + 9 * np.sqrt(max(means)) + 20))
    return np.asarray(np.exp(xlogy(counts, column) - column - gammaln(counts + 1)))


class CurveDraws(NamedTuple):
    """Parameter values of one curve, as (parameter, draw)."""

    model: Model
    values: Array

    @property
    def named(self) -> dict[str, Array]:
        return dict(zip(self.model.priors, self.values, strict=True))


def pooled_counts(
    pool: Sequence[CurveDraws],
    measures: Sequence[str],
    age_ranges: Sequence[AgeRange],
    threads: int | None = None,
) -> dict[str, Array]:
    """``Model.counts`` of each curve's draws, one curve after another."""
    parts = [model.counts(values, measures, age_ranges, threads=threads) for model, values in pool]
    return _joined(parts, measures)


def _joined(parts: Sequence[dict[str, Array]], measures: Sequence[str]) -> dict[str, Array]:
    """Along the draws. The parts are emptied on the way, to save memory."""
    return {name: np.concatenate([part.pop(name) for part in parts], -1) for name in measures}
