"""One region's posterior under one model: priors, projection and likelihood put together."""

from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np

from hivest.epp.coordinates import charts_for
from hivest.epp.data import Measurement
from hivest.epp.likelihood import ModelValues, Values, data_priors, likelihood_terms
from hivest.epp.model import LOGISTIC_NAMES, MODELS, Parameters, RLogistic, RSpline
from hivest.epp.pattern.parameters import PatternFit, multiplier_priors, own_inputs
from hivest.epp.priors import JointPrior, Prior
from hivest.epp.regions import RegionData
from hivest.epp.settings import FitSettings
from hivest.inference.target import Target
from hivest.labels import AGES_15_49
from hivest.projection.engine import in_whole_blocks, project
from hivest.projection.indicators import measures_for
from hivest.projection.inputs import ProjectionInputs
from hivest.threads import chunks, map_threads
from hivest.types import Array

# Fixed, so that results do not depend on the number of threads; small enough to stay in cache.
_DRAWS_PER_CHUNK = 256


def _even_chunks(count: int) -> list[slice]:
    """An even number of equal ones, in whole blocks, so that neither of two threads waits."""
    parts = 2 * max(ceil(count / (2 * _DRAWS_PER_CHUNK)), 1)
    return chunks(count, in_whole_blocks(max(ceil(count / parts), 1), np.float32))


class Posterior:
    """Points are rows of (draw, parameter), in the order of ``prior.names``."""

    def __init__(
        self,
        region: RegionData,
        model: str,
        settings: FitSettings,
        pattern: PatternFit | None = None,
    ) -> None:
        self.region, self.settings, self._used = region, settings, region.used
        times = region.inputs.step_times
        self.model = MODELS[model](settings, times, region.start_year, *region.fitted_years)
        self.terms = likelihood_terms(self._used, settings)
        self.pattern_year = pattern.last_year if pattern else None
        further = [*([pattern.prior] if pattern else []), *multiplier_priors(settings)]
        self.prior = JointPrior.of([*self.model.priors(), *self._data_priors(), *further])

    def _data_priors(self) -> list[Prior]:
        return data_priors({row.source for row in self._used}, self.settings)

    def _last_year(self, rows: Sequence[Measurement]) -> int:
        return max(self.model.last_data_year, *(row.year for row in rows))

    def named(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.prior.names, np.ascontiguousarray(points.T), strict=True))

    def model_values(
        self,
        parameters: Parameters,
        rows: Sequence[Measurement],
        future: Array | None = None,
        rough: bool = False,
        threads: int | None = 1,
    ) -> Values:
        """Project as far as ``rows`` need, keeping only what they need."""
        assert isinstance(self.region.inputs, ProjectionInputs)
        projection = project(
            self.region.inputs,
            self.model.infections(parameters, future),
            measures=measures_for({"prevalence", *(row.indicator for row in rows)}),
            age_ranges=list(dict.fromkeys([AGES_15_49, *(row.age_group for row in rows)])),
            last_year=self._last_year(rows),
            rough=rough,
            threads=threads,
            **own_inputs(parameters, self.pattern_year),
        )
        return ModelValues(projection, self.region.inputs.calendar_year)

    def log_likelihood_terms(self, points: Array, rough: bool = False) -> dict[str, Array]:
        parameters = self.named(points)
        # Wild draws give infinities, and those give NaN; both are taken as impossible.
        with np.errstate(all="ignore"):
            expected = self.model_values(parameters, self._used, rough=rough)
            values = {
                name: t.log_likelihood(expected, parameters) for name, t in self.terms.items()
            }
            if isinstance(self.model, RSpline) and self.settings.rspline.equilibrium_prior:
                prevalence = expected.series("prevalence", "both", AGES_15_49)
                values["equilibrium_prior"] = self.model.equilibrium_log_prior(
                    parameters, prevalence
                )
            if self.region.conditions:
                values["conditions"] = np.log(self._meets_conditions(expected), dtype=float)
        return {name: np.where(np.isfinite(v), v, -np.inf) for name, v in values.items()}

    def _meets_conditions(self, expected: Values) -> Array:
        met = []
        for year, above, below in self.region.conditions:
            prevalence = expected.in_year("prevalence", "both", AGES_15_49, year)
            met.append((prevalence >= (above or 0)) & (below is None or prevalence <= below))
        return np.asarray(np.all(met, axis=0))

    def log_likelihood(
        self, points: Array, threads: int | None = None, rough: bool = False
    ) -> Array:
        possible = np.ones(len(points), dtype=bool)
        for part in chunks(len(points), 16 * _DRAWS_PER_CHUNK):
            possible[part] = self.model.possible(self.named(points[part]))
        kept, total = points[possible], np.full(len(points), -np.inf)
        sums = map_threads(
            lambda part: sum(self.log_likelihood_terms(kept[part], rough).values()),
            _even_chunks(len(kept)),
            threads,
        )
        total[possible] = np.concatenate([np.empty(0), *sums])
        return total

    @property
    def starts_from_mode(self) -> bool:
        """With a pattern, multipliers or rows by age, climbing to it is cheaper than tempering."""
        further = self.pattern_year or self.settings.multipliers
        return bool(further) or any(row.by_age for row in self._used)

    def target(self, threads: int | None = None) -> Target:
        quick = self.settings.sampling.shortcuts and self.settings.structure != "one_group"
        rough = partial(self.log_likelihood, threads=threads, rough=True)
        return Target(
            log_prior=lambda points: self.prior.log_density(points.T),
            log_likelihood=lambda points: self.log_likelihood(points, threads),
            draw_start=lambda random, count: self.prior.draw(random, count).T,
            log_start=lambda points: self.prior.log_start(points.T),
            charts=charts_for(self.model, self.prior.names),
            bent=len(LOGISTIC_NAMES) if quick and isinstance(self.model, RLogistic) else 0,
            rough_log_likelihood=rough if quick else None,
        )
