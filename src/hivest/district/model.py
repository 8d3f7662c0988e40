"""From the latent vector to the epidemic, and on to the data: for one point, or many draws.

Results for many draws have the draws on their last axis.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy.interpolate import BSpline

from hivest.district.data import DistrictInputs
from hivest.district.dynamics import (
    STEP,
    STEPS_PER_YEAR,
    Course,
    Drivers,
    Epidemic,
    assumptions,
    prepare_epidemic,
)
from hivest.district.inputs.observations import ANTENATAL, ART_COUNT, ROUTINE, used
from hivest.district.likelihood import Attendance, Likelihood, prepare_likelihood, site_labels
from hivest.district.parameters import Parameters, Sizes, prepare_parameters
from hivest.district.settings import FitSettings
from hivest.inference.latent.jacobian import Sparsity
from hivest.inference.latent.tracing import Tensor, require_double_precision, traced
from hivest.threads import chunks, map_threads
from hivest.types import Array

KNOT_YEARS = 5
# Up to this many districts, the exact Jacobian costs no more than the sparse one.
EXACT_DISTRICTS = 50
_BATCH = 25
_MOSTLY_LOCAL = 0.8  # below this weight of its own, a district feels one more border
MID_YEAR = STEPS_PER_YEAR // 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DistrictModel:
    parameters: Parameters
    epidemic: Epidemic
    likelihood: Likelihood
    spline: Tensor  # step, knot
    art_year: Tensor  # by year, its place among the years with ART; 0 before them
    travel_odds: Tensor  # home district, destination: the odds against staying, at m' = 0
    destinations: Tensor  # destination, district: 1 where they are the same
    art_effect_range: Tensor

    def drivers(self, values: Mapping[str, Tensor]) -> Drivers:
        sexes, districts = self.epidemic.population.shape[1:]
        female, male = jnp.arange(sexes)[:, None], 1 - jnp.arange(sexes)[:, None]

        def local(name: str) -> Tensor:
            """National plus district terms, with the districts last."""
            national = jnp.asarray(values.get(name, 0.0))[..., None]
            return national + values.get(f"{name}_district", jnp.zeros(districts)).T

        def by_sex(kind: str, name: str) -> Tensor:
            base = local(f"{kind}_{name}")[..., None, :]
            return base if sexes == 1 else base + female * local(f"female_{name}")[..., None, :]

        log_transmission = (self.spline @ local("log_transmission"))[:, None]
        if sexes == 2:  # relative transmission from women is what men are exposed to
            log_transmission += male * (self.spline @ values["female_transmission"])[:, None, None]
        has_art, art_effect = "logit_coverage" in values, None
        if "probit_art_effect" in values:
            least, most = self.art_effect_range
            art_effect = least + (most - least) * ndtr(values["probit_art_effect"])
        return Drivers(
            transmission=jnp.exp(log_transmission),
            initiation=jnp.exp(by_sex("log", "initiation"))[self.art_year],
            prevalence=jax.nn.sigmoid(by_sex("logit", "prevalence")),
            coverage=jax.nn.sigmoid(by_sex("logit", "coverage")) if has_art else 0.0,
            art_effect=art_effect,
        )

    def attendance(self, values: Mapping[str, Tensor]) -> Attendance | None:
        if "log_attraction" not in values:
            return None
        return Attendance(self.travel_odds, jnp.exp(values["log_attraction"]) @ self.destinations)

    def course(self, values: Mapping[str, Tensor]) -> Course:
        return self.epidemic.run(self.drivers(values))

    def noise(self, hyper: Tensor) -> dict[str, Tensor]:
        names = self.parameters.hyper_names
        return {name: jnp.exp(hyper[..., at]) for at, name in enumerate(names)}

    def predictor(self, latent: Tensor) -> Tensor:
        values = self.parameters.named(latent)
        return self.likelihood.predictor(self.course(values), self.attendance(values), values)

    def log_likelihood(self, predictor: Tensor, hyper: Tensor) -> Tensor:
        densities = self.likelihood.log_densities(predictor, self.noise(hyper))
        return densities @ self.likelihood.included + self.likelihood.log_verdicts

    def information(self, predictor: Tensor, hyper: Tensor) -> Tensor:
        return self.likelihood.information(predictor, self.noise(hyper))

    def precision(self, hyper: Tensor) -> Tensor:
        return self.parameters.precision(hyper)

    def log_hyperprior(self, hyper: Tensor) -> Tensor:
        return self.parameters.log_hyperprior(hyper)


def art_years(inputs: DistrictInputs, last_year: int) -> Array:
    """The years with a rate of starting ART. There is always one, though it may have no effect."""
    first = max(inputs.rates.first_art_year or inputs.last_data_year, inputs.start_year)
    return np.arange(min(first, inputs.last_data_year), last_year + 1)


def destinations(inputs: DistrictInputs, settings: FitSettings) -> Array:
    """The districts that patients of other districts can attend in."""
    distance = inputs.geography.distance
    reached = ((distance > 0) & (distance <= settings.max_borders_crossed)).any(axis=0)
    return np.flatnonzero(reached & inputs.has_district_counts)


def prepare_model(
    inputs: DistrictInputs, settings: FitSettings, last_year: int | None = None
) -> DistrictModel:
    """The model to the end of ``last_year``, which is by default the last with data."""
    require_double_precision()
    last_year = last_year or inputs.last_data_year
    rows, distance = used(inputs.observations), inputs.geography.distance
    epidemic = prepare_epidemic(inputs, settings, last_year)
    years, treated_years = np.arange(inputs.start_year, last_year + 1), art_years(inputs, last_year)
    knots = KNOT_YEARS * np.arange(-2, ceil(len(years) / KNOT_YEARS) + 3)
    spline = BSpline.design_matrix(STEP * np.arange(len(epidemic.population)), knots, 2).toarray()
    within = (distance > 0) & (distance <= settings.max_borders_crossed)
    pull = settings.priors.travel_odds / within.sum(axis=0).clip(1)
    reached, sources = destinations(inputs, settings), set(rows["source"])
    sizes = Sizes(
        district=len(distance),
        knot=spline.shape[1],
        art_year=len(treated_years),
        site=site_labels(rows).nunique(),
        destination=len(reached),
        art_at_start=inputs.rates.has_art_at(inputs.start_year),
        has_counts=ART_COUNT in sources,
        wide_anc=ROUTINE in sources
        or (settings.anc_model == "wide" and not sources.isdisjoint(ANTENATAL)),
        unknown_art_effect=assumptions(inputs, settings)["art_transmission_reduction"] is None,
    )
    return DistrictModel(
        parameters=prepare_parameters(sizes, settings),
        epidemic=epidemic,
        likelihood=prepare_likelihood(rows, inputs, settings.recency),
        spline=spline,
        art_year=(years - treated_years[0]).clip(0),
        travel_odds=within * pull / np.where(within, distance, 1) ** 2,
        destinations=np.eye(len(distance))[reached],
        art_effect_range=np.array(settings.priors.art_transmission_reduction),
    )


def sparsity(model: DistrictModel, inputs: DistrictInputs, settings: FitSettings) -> Sparsity:
    """Each area's rows depend on the national terms and on those of districts near it.

    Infection reaches everywhere in time, but its effect shrinks about tenfold at each border.
    """
    geography, rows = inputs.geography, used(inputs.observations)
    area_of_row = rows["area_id"].map(geography.index).to_numpy(dtype=int)
    sites = site_labels(rows).drop_duplicates()
    site_area = rows["area_id"][sites.index].map(geography.index).to_numpy(dtype=int)
    district_of = np.full(len(model.parameters.fixed_precision), -1)
    area_of = district_of.copy()
    for slot in model.parameters.slots:
        if slot.axes[:1] == ("district",):
            district_of[slot.span] = np.indices(slot.shape)[0].ravel()
        elif slot.axes == ("destination",):
            district_of[slot.span] = destinations(inputs, settings)
        elif slot.axes == ("site",):
            area_of[slot.span] = site_area
    reach = max(settings.max_borders_crossed, 2) + (settings.own_district_weight < _MOSTLY_LOCAL)
    groups = []
    for area in np.unique(area_of_row):
        near = np.asarray((geography.distance[geography.members[area]] <= reach).any(axis=0))
        columns = (near[district_of] & (district_of >= 0)) | (area_of == area)
        groups.append((np.flatnonzero(area_of_row == area), np.flatnonzero(columns)))
    return Sparsity(tuple(groups), shared=np.flatnonzero((district_of < 0) & (area_of < 0)))


@traced
def _batch(function: Callable[[Tensor], Any], rows: Tensor) -> Any:
    return jax.vmap(function, out_axes=-1)(rows)


def over_draws(function: jax.tree_util.Partial, rows: Array, threads: int | None) -> Any:
    """``function`` of each row, in batches of one size so that it is compiled once."""
    function = jax.device_put(function)

    def batch(part: slice) -> Any:
        padded = rows[np.arange(part.start, part.start + _BATCH).clip(max=part.stop - 1)]
        return jax.device_get(_batch(function, padded))

    def store(part: slice) -> None:
        for whole, own in zip(jax.tree.leaves(results), jax.tree.leaves(batch(part)), strict=True):
            whole[..., part] = own[..., : part.stop - part.start]

    parts = chunks(len(rows), _BATCH)
    results = jax.tree.map(lambda own: np.empty((*own.shape[:-1], len(rows))), batch(parts[0]))
    map_threads(store, parts, threads)
    return results


def _yearly(model: DistrictModel, latent: Tensor) -> dict[str, Tensor]:
    values = model.parameters.named(latent)
    drivers, attendance = model.drivers(values), model.attendance(values)
    course = model.epidemic.run(drivers)._asdict()
    flows = ["infections", "initiations", "migration"]
    found = {
        name: steps[:-1].reshape(-1, STEPS_PER_YEAR, *steps.shape[1:]).sum(axis=1)
        if name in flows
        else steps[MID_YEAR::STEPS_PER_YEAR]
        for name, steps in course.items()
        if name != "migration" or model.epidemic.match_population
    }
    found["initiation_rate"] = drivers.initiation * found["eligible"]
    found["attending"] = found["on_art"] if attendance is None else attendance.of(found["on_art"])
    return found


def yearly_counts(model: DistrictModel, latent: Array, threads: int | None) -> dict[str, Array]:
    """Each (year, sex, district, draw): people and rates at mid-year, events over the year."""
    return dict(over_draws(jax.tree_util.Partial(_yearly, model), latent, threads))


def district_incidence(counts: dict[str, Array]) -> Array:
    """By year, district and draw, for both sexes."""
    return np.asarray(counts["infection_rate"].sum(axis=1) / counts["susceptible"].sum(axis=1))


def national_incidence(counts: dict[str, Array]) -> Array:
    """By year and draw."""
    infections, at_risk = (counts[n].sum(axis=(1, 2)) for n in ("infection_rate", "susceptible"))
    return np.asarray(infections / at_risk)


def predictors(model: DistrictModel, latent: Array, threads: int | None) -> Array:
    """By row of the likelihood, and draw."""
    function = jax.tree_util.Partial(DistrictModel.predictor, model)
    return np.asarray(over_draws(function, latent, threads))


def _chances(model: DistrictModel, pairs: tuple[Tensor, ...], latent: Tensor) -> Tensor:
    attendance = model.attendance(model.parameters.named(latent))
    return jnp.ones(len(pairs[0])) if attendance is None else attendance.chances(*pairs)


def attendance_chances(
    model: DistrictModel, latent: Array, threads: int | None
) -> tuple[Array, Array, Array]:
    """The possible pairs of home and place of care, and each pair's chance by draw."""
    home, clinic = np.nonzero(model.travel_odds + np.eye(len(model.travel_odds)))
    function = jax.tree_util.Partial(_chances, model, (home, clinic))
    return home, clinic, over_draws(function, latent, threads)
