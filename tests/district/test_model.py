from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from hivest import InputError
from hivest.district.dynamics import Drivers, Epidemic, prepare_epidemic
from hivest.district.model import DistrictModel, prepare_model, sparsity
from hivest.district.parameters import continued
from hivest.district.settings import FitSettings
from hivest.inference.latent.jacobian import Sparsity, jacobian
from hivest.inference.latent.laplace import log_joint
from hivest.inference.latent.tracing import traced

pytestmark = pytest.mark.usefixtures("float64")

run_epidemic = traced(Epidemic.run)


def model_of(folder, last_year=None, **settings):
    return prepare_model(folder.read(**settings), FitSettings(**settings), last_year)


def course_of(folder, transmission=0.05, initiation=0.3, **settings):
    epidemic = prepare_epidemic(folder.read(**settings), FitSettings(**settings), 2018)
    steps, sexes, districts = epidemic.population.shape
    drivers = Drivers(
        np.full((steps, sexes, districts), transmission),
        np.full((steps // 4, sexes, districts), initiation),
        np.tile(np.linspace(0, 0.2, districts), (sexes, 1)),
        0.0,
    )
    return epidemic, jax.device_get(run_epidemic(epidemic, drivers))


def with_routine_testing(folder):
    sites = folder["anc_sites"]
    folder["anc_sites"] = pd.concat([sites, sites.query("year == 2010").assign(type="ancrt")])


def test_nobody_is_negative_whatever_the_rates(folder):
    _, course = course_of(folder, transmission=1e4, initiation=1e4)
    assert min(course.susceptible.min(), course.untreated.min(), course.on_art.min()) >= 0


def test_infection_crosses_borders_but_not_water(folder):
    assert course_of(folder)[1].untreated[-1, 0, 0] > 10  # the first district starts free of HIV
    folder["adjacency"] = pd.DataFrame({"area_id": ["SYN_2_2"], "neighbour_id": ["SYN_2_3"]})
    assert course_of(folder)[1].untreated[-1, 0, 0] == 0


def test_two_sexes_that_are_alike_equal_one_with_its_population_matched(folder):
    folder["population"] = folder["population"].assign(
        population=lambda t: t.groupby(["area_id", "calendar_quarter"])["population"].transform(
            "max"
        )
    )
    epidemic, pooled = course_of(folder, match_population=True)
    everyone = pooled.susceptible + pooled.untreated + pooled.on_art
    np.testing.assert_allclose(everyone, epidemic.population, rtol=1e-12)
    _, apart = course_of(folder, two_sexes=True)
    for one, two in zip(pooled, apart, strict=True):
        np.testing.assert_allclose(two.sum(axis=1), one[:, 0], rtol=1e-5, atol=1e-2)


def test_each_sex_is_infected_by_the_other(folder):
    history = {"infectiousness": (1, 1, 2, 7)}
    model = model_of(folder, two_sexes=True, own_district_weight=1, natural_history=history)
    given = {"logit_prevalence": -3.0, "female_prevalence": 1.0, "female_transmission": -0.5}
    values = model.parameters.named(model.parameters.latent(given))
    course = traced(DistrictModel.course)(model, values)
    (men, women), stages = model.epidemic.population[0], 0.349 + 0.305 + 2 * 0.244 + 7 * 0.102
    expected = (
        np.exp(-3)
        * stages
        * np.array(
            [
                np.exp(-0.5) * special.expit(-2) * np.sqrt(women / men),
                special.expit(-3) * np.sqrt(men / women),
            ]
        )
    )
    np.testing.assert_allclose(course.infection_rate[0] / course.susceptible[0], expected)


@pytest.mark.parametrize(
    ("settings", "probit", "effect"),
    [
        ({}, 0.0, 0.8),
        ({}, special.ndtri(0.25), 0.75),
        ({}, 9.0, 0.9),
        ({"natural_history": {"art_transmission_reduction": 0.6}}, 9.0, 0.6),
    ],
)
def test_art_cuts_transmission_by_the_stated_share(folder, settings, probit, effect):
    model = model_of(folder, own_district_weight=1, **settings)
    values = model.parameters.named(model.parameters.latent({"probit_art_effect": probit}))
    course = jax.device_get(traced(DistrictModel.course)(model, values))
    everyone = course.susceptible + course.untreated + course.on_art
    infectious = course.untreated + (1 - effect) * course.on_art
    assert course.on_art[-1].min() > 1_000
    np.testing.assert_allclose(course.exposure / course.susceptible, infectious / everyone)


def test_rates_that_would_empty_a_stage_are_refused(folder):
    folder["national_rates"] = folder["national_rates"].assign(art_dropout=4)
    with pytest.raises(
        InputError, match=r"in 2000, the rates at which people on ART .* not percent"
    ):
        model_of(folder)


@pytest.mark.slow
def test_gradients_match_finite_differences_with_every_part_on(folder):
    with_routine_testing(folder)
    model = model_of(folder, two_sexes=True, routine_anc=True, start_year=2008, prior="paper")
    assert {"phi", "sigma_coverage", "sigma_attraction"} < set(model.parameters.hyper_names)
    random, (latent, hyper) = np.random.default_rng(1), model.parameters.start(-2)
    point = np.concatenate([latent, hyper]) + random.normal(0, 0.1, len(latent) + len(hyper))
    function = traced(
        jax.value_and_grad(lambda p: log_joint(model, *jax.numpy.split(p, [len(latent)])))
    )
    differences = [
        (function(point + step)[0] - function(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(point))
    ]
    np.testing.assert_allclose(function(point)[1], differences, rtol=1e-5, atol=1e-4)


def test_densities_and_new_data_follow_the_stated_distributions(folder):
    with_routine_testing(folder)
    likelihood = model_of(folder, routine_anc=True).likelihood
    likelihood = replace(likelihood, events=likelihood.events.round())
    size, events = likelihood.size, likelihood.events
    first, last = likelihood.first_antenatal, likelihood.first_count
    predictor = np.where(size > 0, special.logit(0.2), np.log(5_000))
    noise, excess = {"omega": 2.0, "theta": 0.01, "phi": 0.02}, 2 + 0.01 * 5_000
    laws = [
        (slice(first), stats.binom(size[:first], 0.2)),
        (slice(first, last), stats.betabinom(size[first:last], 0.2 / 0.02, 0.8 / 0.02)),
        (slice(last, None), stats.nbinom(5_000 / excess, 1 / (1 + excess))),
    ]
    densities = traced(type(likelihood).log_densities)(likelihood, predictor, noise)
    new = likelihood.replicate(np.tile(predictor, (2_000, 1)), noise, np.random.default_rng(1))
    new *= np.where(size > 0, size, 1)
    for rows, law in laws:
        np.testing.assert_allclose(densities[rows], law.logpmf(events[rows]), atol=0.01)
        assert (new[:, rows].mean(axis=0) / law.mean()).mean() == pytest.approx(1, abs=0.01)
        assert (new[:, rows].var(axis=0) / law.var()).mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("prior", ["walk", "paper"])
def test_priors_have_the_stated_covariance(folder, prior):
    parameters = model_of(folder, prior=prior).parameters
    scales = {"sigma_transmission": 0.3, "sigma_transmission_start": 0.7}
    hyper = np.log([scales.get(name, 1) for name in parameters.hyper_names])
    root = parameters.named(np.diag(np.asarray(parameters.precision(hyper)) ** -0.5))
    local, steps = root["log_transmission_district"][:, 0], np.diff(np.eye(6), axis=0)
    expected = {
        "walk": 0.7**2 + 0.3**2 * np.minimum.outer(range(6), range(6)),
        "paper": np.linalg.inv(np.eye(6) / 0.3**2 + steps.T @ steps),
    }
    np.testing.assert_allclose(local.T @ local, expected[prior], atol=1e-12)


def test_forecasts_keep_the_past_and_walk_on(folder):
    fitted, longer = model_of(folder).parameters, model_of(folder, 2026).parameters
    random = np.random.default_rng(1)
    latent = random.normal(size=(3_000, len(fitted.fixed_precision)))
    hyper = np.full((3_000, len(fitted.hyper_names)), np.log(0.2))
    old, new = fitted.named(latent), longer.named(continued(fitted, longer, latent, hyper, random))
    for name, values in old.items():
        np.testing.assert_allclose(new[name][tuple(map(slice, values.shape))], values, atol=1e-12)
    for name, sd in {"log_initiation": 0.5, "log_transmission_district": 0.2}.items():
        assert np.diff(new[name])[..., -1].std() == pytest.approx(sd, rel=0.05)


def test_the_sparse_jacobian_is_close_to_the_whole(folder):
    chain = [f"SYN_2_{number}" for number in range(1, 10)]
    folder["adjacency"] = pd.DataFrame({"area_id": chain[:-1], "neighbour_id": chain[1:]})
    model = model_of(folder)
    latent, rows = model.parameters.start(-2)[0], len(model.likelihood.events)
    pattern = sparsity(model, folder.read(), FitSettings())
    assert pattern.passes.max() + 1 < rows
    function = jax.tree_util.Partial(DistrictModel.predictor, model)
    whole, sparse = (
        jacobian(function, latent, which).times(np.eye(len(latent)))
        for which in (Sparsity.dense(rows, len(latent)), pattern)
    )
    assert 0 < np.abs(sparse - whole).max() < 1e-3 * np.abs(whole).max()
