from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from synthetic import edited

from hivest.csavr.curves import CURVES, curve_named
from hivest.csavr.estimates import estimates_of
from hivest.csavr.example import EXAMPLE_CURVE, EXAMPLE_TRUTH, simulate
from hivest.csavr.fit import curves_of, settled
from hivest.csavr.model import gamma_distribution
from hivest.csavr.posterior import Posterior
from hivest.csavr.search import BestFit, best_fits
from hivest.csavr.settings import FitSettings, resolve_settings
from hivest.labels import AGES_15_PLUS
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import YEARS

TRUTH = np.array(list(EXAMPLE_TRUTH.values()))[:, None]
TWO_DRAWS = TRUTH + np.array([0, 0.01])


@pytest.fixture(scope="module")
def curve(simulation):
    return lambda name: curve_named(name, FitSettings(), prepare(simulation.source), (1990, 2015))


@pytest.fixture(scope="module")
def posterior_of(prepared):
    def build(content, *source, curve=EXAMPLE_CURVE, **options):
        data, settings, _ = prepared(content, *source, **options)
        return Posterior.of(data, curve, settings, 1)

    return build


def test_logistic_curves(curve):
    values = np.log([[0.5], [0.2], [20], [-np.log(1e-3)], [-np.log(2e-4)]])
    found = curve("double-logistic").incidence(np.array([[1800], [1990], [2200]]), values)
    assert found[:, 0] == pytest.approx([0, 6e-4, 2e-4])
    rate = curve("single-logistic").infections(np.log([[12], [0.2]])).rate[:, 0]
    assert rate[YEARS == 1980] == pytest.approx(1 / (1 + np.exp(10))) and rate[-1] == 0.02


def test_spline_has_its_curvatures_between_its_knots(curve):
    values = np.array([-30, -30, 1e-3, -1e-3, 2e-4, np.log(2), 0])[:, None]  # knots 1995 and 2005
    rate = curve("spline3").infections(values).rate[:, 0]
    root = pd.Series(np.sqrt(rate / (0.01 - rate)), YEARS)
    curvature = root.diff().diff() / 2
    assert curvature[[1977, 1995, 1997, 2005, 2007, 2015]].tolist() == pytest.approx(
        [1e-3, 1e-3, -1e-3, -1e-3, 2e-4, 2e-4]
    )
    assert not root.loc[:1974].any() and (root.loc[2015:] == root[2015]).all()


def test_the_random_walks_growth_has_its_stated_prior(curve):
    walk, random = curve("random-walk"), np.random.default_rng(1)
    values = random.standard_normal((len(walk.priors), 20_000))
    knots = np.linspace(1975, 2015, 14)[:, None]
    inside = np.clip(knots, 1975 + 1e-4, 2015 - 1e-4)
    after, before = (np.log(walk.incidence(inside + step, values)) for step in (1e-5, -1e-5))
    growth, early = (after - before) / 2e-5, np.exp(-(knots[:, 0] - 1975) / 8)
    np.testing.assert_allclose(growth.mean(axis=1), 0.6 * early, atol=0.01)
    np.testing.assert_allclose(growth.std(axis=1), 0.15 + 0.4 * early, rtol=0.02)
    np.testing.assert_allclose(np.diag(np.corrcoef(growth), 1), np.exp(-40 / 13 / 6), atol=0.02)
    rate = walk.incidence(YEARS[:, None].astype(float), values[:, :1])[:, 0]
    assert not rate[YEARS < 1975].any() and np.ptp(rate[YEARS >= 2015]) == 0


def test_the_gamma_distribution_function():
    shapes, times = np.geomspace(1e-3, 1e3, 40), np.linspace(0, 120, 61)[:, None]
    found = gamma_distribution(shapes, times)
    np.testing.assert_allclose(found, special.gammainc(shapes, times), rtol=1e-10, atol=1e-200)


@pytest.mark.parametrize(
    ("options", "curves", "sd", "multipliers"),
    [
        ({}, 1, 0.8, 2),
        ({"diagnosis": {"log_z2": {"sd": 2}}, "multipliers": []}, 1, 2, 0),
        ({"diagnosis_model": "cohort"}, 1, 0.8, 0),
        ({"rules": "eppasm"}, 6, 10, 0),
        ({"curve": "published"}, 6, 10, 0),
        ({"curve": "spline4", "multipliers": ["progression"]}, 1, 10, 1),
    ],
)
def test_only_the_random_walk_has_defaults_of_its_own(options, curves, sd, multipliers):
    settings = settled(resolve_settings(options), SimpleNamespace(splits=[]))
    assert (len(curves_of(settings)), settings.diagnosis.log_z2.sd) == (curves, sd)
    assert settings.pattern == "fixed" and len(settings.multipliers) == multipliers


@pytest.mark.parametrize(
    ("given", "curve", "prior"),
    [
        ({"mean": 1.5, "sd": 10}, None, (1.5, 10)),  # the published prior, asked for
        ({"sd": 0.5}, None, (3, 0.5)),
        ({"mean": 2}, "random-walk", (2, 0.8)),
        ({"sd": 0.5}, "spline4", (1.5, 0.5)),
    ],
)
def test_a_prior_that_is_given_is_kept_and_the_rest_of_it_is_the_curves_own(given, curve, prior):
    settings = resolve_settings({"diagnosis": {"log_z2": given}}, curve=curve)
    found = settled(settings, SimpleNamespace(splits=[])).diagnosis.log_z2
    assert (found.mean, found.sd) == prior


@pytest.mark.parametrize("name", CURVES)
def test_jacobian_of_the_coordinates(curve, name):
    own = curve(name)
    for point in own.guesses(np.random.default_rng(1), 4, 2e-4).T:
        steps = 1e-5 * np.eye(len(point))
        up, down = (own.parameters(point[:, None] + sign * steps)[0] for sign in (1, -1))
        numerical = np.linalg.slogdet((up - down) / 2e-5)[1]
        assert numerical == pytest.approx(np.sum(own.parameters(point[:, None])[1]), abs=1e-6)


def test_loss_is_the_poisson_and_gamma_likelihood(posterior_of, simulation):
    reports = simulation.reports.assign(aids_deaths=lambda own: own["aids_deaths"] // 50)
    posterior = posterior_of(reports)
    rows, expected = posterior.data.used, posterior.expected(TWO_DRAWS)
    assert (rows["value"] == 0).any()
    shape, is_mean = 1.5 * rows["n"].to_numpy(), rows["series"] == "mean_cd4"
    gamma = stats.gamma.logpdf(rows["value"], shape, scale=expected / shape)
    direct = np.where(is_mean, gamma, stats.poisson.logpmf(rows["value"], expected)).sum(axis=1)
    deviance = (posterior.data_residuals(TWO_DRAWS) ** 2).sum(axis=1)
    assert np.diff(deviance) == pytest.approx(-2 * np.diff(direct))


def test_categories_are_multinomial(posterior_of):
    posterior = posterior_of(simulate(categories=True).reports)
    own = (posterior.data.used["series"] == "cd4_categories").to_numpy()
    observed = posterior.likelihood.observed[own].reshape(4, -1).T
    expected = posterior.expected(TRUTH)[0, own].reshape(4, -1).T
    sizes = observed.sum(axis=1)
    best, found = (
        stats.multinomial.logpmf(observed, sizes, counts / sizes[:, None]).sum()
        for counts in (observed, expected)
    )
    deviance = (posterior.data_residuals(TRUTH)[0, own] ** 2).sum()
    assert deviance == pytest.approx(2 * (best - found))
    assert posterior.likelihood.freedom["cd4_categories"] == 3 * len(sizes)


def test_chi_squared_undercount_and_dispersion(posterior_of, simulation):
    plain = posterior_of(simulation.reports)
    own = posterior_of(simulation.reports, loss="chi-squared", undercount={"aids_deaths": 0.25})
    deaths = (plain.data.used["series"] == "aids_deaths").to_numpy()
    expected = 0.75 * plain.expected(TRUTH)[0, deaths]
    squares = (plain.likelihood.observed[deaths] - expected) ** 2 / expected
    dispersed = replace(own, dispersions={"aids_deaths": 4})
    np.testing.assert_allclose(dispersed.data_residuals(TRUTH)[0, deaths] ** 2, squares / 4)


def test_migrants_join_the_diagnoses_only_on_request(posterior_of, simulation):
    arriving = np.ones((2, 17, 1)) * (YEARS == 2005)
    source = edited(simulation.source, csavr_migrant_diagnoses=arriving)
    for ages, adults in (("15+", 28), ("15-49", 14)):
        without, included = (
            posterior_of(simulation.reports, source, diagnoses_include_migrants=flag, ages=ages)
            for flag in (False, True)
        )
        rows = without.data.used
        added = adults * ((rows["series"] == "new_diagnoses") & (rows["year"] == 2005))
        np.testing.assert_allclose((included.expected(TRUTH) - without.expected(TRUTH))[0], added)


def test_target_is_the_objective_with_the_jacobian(posterior_of, simulation):
    posterior = posterior_of(simulation.reports, curve="spline3")
    guesses = posterior.model.curve.guesses(np.random.default_rng(1), 3, 2e-4)
    points = np.vstack([guesses, np.full((2, 3), 2.5)]).T
    objective = (posterior.problem().residuals(points) ** 2).sum(axis=1) / 2
    log_posterior = np.add(*posterior.target(None).evaluate(points))
    np.testing.assert_allclose(log_posterior, posterior.parameters(points)[1] - objective)


def test_dispersion_allows_for_being_an_estimate(posterior_of, simulation):
    posterior = posterior_of(simulation.reports)
    rows = len(posterior.data.used)  # 29 of diagnoses, 33 of deaths and 21 of CD4
    residuals = np.repeat([2, 3, 0.5], [29, 33, 21])
    mode = SimpleNamespace(residuals=residuals, leverages=np.full(rows, 0.1))
    assert BestFit(posterior, mode).dispersions() == pytest.approx(
        {"new_diagnoses": 4 * 29 / 24.1, "aids_deaths": 9 * 33 / 27.7, "mean_cd4": 1}
    )


@pytest.mark.parametrize(
    ("case", "family"),
    [
        ("deaths_to_1996", "spline_4"),
        ("deaths_to_1996", "r_logistic"),
        ("all_deaths", "single_logistic"),
    ],
)
def test_dutch_reference_fits(posterior_of, shared, spectrum_file, case, family):
    fits = pd.read_csv(shared / "reference/csavr/netherlands_trial_fits.csv")
    expected = fits.set_index(["case", "family"]).loc[case, family]
    posterior = posterior_of(
        (shared / "data/csavr/netherlands.csv").read_text(),
        spectrum_file("Netherlands2017"),
        curve={"spline_4": "spline4", "r_logistic": "rlogistic"}.get(family, "single-logistic"),
        years={"aids_deaths": "-1996"} if case == "deaths_to_1996" else {},
        dispersion="none",
        rules="eppasm",  # as the reference fits were
        search={"starts": 3},
    )
    (best,) = best_fits([posterior], posterior.model.settings)
    found = estimates_of([best.as_draws], [AGES_15_PLUS])
    found = found.query("year == 2015 and sex == 'both'").set_index("indicator")["median"]
    assert best.mode.objective < 1.02 * expected["objective"]
    assert found["plhiv"] == pytest.approx(expected["plhiv_2015"], rel=0.05)
    diagnosed = expected["proportion_diagnosed_2015"]
    assert found["proportion_diagnosed"] == pytest.approx(diagnosed, abs=0.03)
