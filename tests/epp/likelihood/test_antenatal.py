"""The antenatal likelihoods, and predictions of small counts, against their definitions."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from hivest.epp.data import Measurement
from hivest.epp.likelihood.antenatal import AncCensus, AncSites
from hivest.epp.predictions import compare
from hivest.epp.settings import Antenatal
from hivest.labels import AGES_15_49


def samples(prevalence, size, source="anc_sentinel"):
    """From an array of (site, year), where the years count from 0."""
    return [
        Measurement(
            source,
            "pregnant_prevalence",
            f"{site:03}",
            year,
            "female",
            AGES_15_49,
            value,
            "",
            n=size,
        )
        for (site, year), value in np.ndenumerate(prevalence)
    ]


def by_year(probits):
    """A model whose probit prevalence is ``probits[year, draw]``."""
    return lambda rows: probits[[row.year for row in rows]]


def count_probability(counts, size, probit, extra_variance):
    """With the extra error integrated out on a grid; ``counts`` and ``probit`` broadcast."""
    errors, weights = special.roots_hermitenorm(20)
    share = special.ndtr(probit[..., None] + np.sqrt(extra_variance) * errors)
    return stats.binom.pmf(counts[..., None], size, share) @ weights / weights.sum()


@pytest.mark.parametrize(
    ("sites", "spread"), [(1, 0.1), (3, 0), (17, 0.3), (60, 0.05), (400, 0.2), (400, 0.7)]
)
def test_the_site_integral_matches_adaptive_quadrature(sites, spread):
    random, years = np.random.default_rng(sites), 6
    prevalence = stats.norm.cdf(
        random.normal(-1, spread, (sites, 1)) + random.normal(0, 0.1, (sites, years))
    )
    term = AncSites(samples(prevalence, 300), Antenatal(), "probit")
    parameters = {"anc_bias": np.array([0.02]), "log_anc_var": np.log([0.004])}
    ours = term.log_likelihood(lambda cells: np.full((len(cells), 1), -1.0), parameters).item()

    residuals = term.observed.reshape(sites, years) + 0.98
    noise = (term.variance.reshape(sites, years) + 0.004)[:, :, None] * np.eye(years)

    def integrand(log_variance):
        covariance = noise + np.exp(log_variance)
        distance = (residuals * np.linalg.solve(covariance, residuals[..., None])[..., 0]).sum()
        normal = -(distance + np.linalg.slogdet(2 * np.pi * covariance)[1].sum()) / 2
        return np.exp(normal - 0.58 * log_variance - np.exp(-log_variance) / 93 - ours)

    edges = np.linspace(np.log(1e-5), np.log(0.3), 12)
    total = integrate.quad(integrand, edges[0], edges[-1], points=edges[1:-1], limit=200)[0]
    assert np.log(total) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("start", "spread"), [(-3.6, 0.1), (-3.0, 0.4), (-1.5, 0.2)])
def test_counts_at_sites_match_integration_on_a_grid(start, spread):
    random, size, extra = np.random.default_rng(1), 400, 0.01
    truth = np.linspace(start, start + 1.5, 6)
    noise = random.normal(0, spread, (8, 1)) + random.normal(0, np.sqrt(extra), (8, 6))
    counts = random.binomial(size, special.ndtr(truth + noise))
    probits = truth[:, None] + np.linspace(1, 0, 6)[:, None] * np.array([-0.2, 0, 0.2])
    parameters = {"anc_bias": np.zeros(3), "log_anc_var": np.full(3, np.log(extra))}
    term = AncSites(samples(counts / size, size), Antenatal(), "binomial")
    ours = term.log_likelihood(by_year(probits), parameters)

    effects = np.linspace(-1.6, 1.6, 161)
    log_variances = np.linspace(np.log(5e-4), np.log(0.3), 200)
    effect_density = stats.norm.pdf(effects[:, None], 0, np.exp(log_variances / 2))
    prior = np.exp(-0.58 * log_variances - np.exp(-log_variances) / 93)
    exact = []
    for probit in probits.T:
        mass = count_probability(counts[..., None], size, probit[:, None] + effects, extra)
        by_site = mass.prod(axis=1) @ effect_density * (effects[1] - effects[0])
        exact.append(np.log(integrate.trapezoid(by_site.prod(axis=0) * prior, log_variances)))
    # A posterior depends only on the differences between draws.
    assert np.ptp(exact) > 1
    assert np.ptp(ours - exact) < 0.05
    np.testing.assert_allclose(ours, exact, atol=0.2)


@pytest.mark.parametrize("counts", [[0, 0, 3], [0, 40, 90], [500, 499, 500]])
def test_census_counts_match_integration_on_a_grid(counts):
    counts, extra = np.array([counts]), 0.004
    probits = special.ndtri((counts.T + 0.5) / 501) + np.array([-0.3, 0, 0.1])
    term = AncCensus(samples(counts / 500, 500, "anc_census"), "binomial")
    ours = term.log_likelihood(by_year(probits), {"log_census_var": np.full(3, np.log(extra))})
    exact = np.log(count_probability(counts.T, 500, probits, extra)).sum(axis=0)
    np.testing.assert_allclose(ours, exact, atol=0.01)


def test_no_cases_are_certain_before_an_epidemic():
    term = AncCensus(samples(np.zeros((1, 2)), 500, "anc_census"), "auto")
    absent = by_year(np.full((2, 1), -np.inf))
    found = term.log_likelihood(absent, {"log_census_var": np.log([0.01])})
    assert found == pytest.approx([0], abs=1e-3)


@pytest.mark.parametrize(("lowest", "binomial"), [(0, True), (1, True), (0.0025, False)])
def test_counts_are_used_where_a_sample_is_all_of_one_kind(lowest, binomial):
    assert (
        AncSites(samples(np.array([[lowest, 0.1]]), 400), Antenatal(), "auto").binomial is binomial
    )


@pytest.mark.parametrize(("count", "share"), [(0, 1e-6), (0, 0.02), (2, 0.004), (399, 0.99)])
def test_a_small_count_is_compared_as_a_binomial(count, share):
    rows, exact = samples(np.array([[count / 400]]), 400), stats.binom(400, share)
    mean = np.full((1, 20_000), special.ndtri(share))
    ((lower, upper, *predicted, residual, _),) = compare(
        rows, mean, np.zeros(1), np.random.default_rng(1)
    )
    assert (lower, upper) == pytest.approx(stats.binomtest(count, 400).proportion_ci())
    np.testing.assert_allclose(
        np.array(predicted) * 400, exact.ppf([0.5, 0.025, 0.975]), atol=1.001
    )
    assert residual == pytest.approx(special.ndtri(exact.cdf(count) - exact.pmf(count) / 2))


def test_predictive_densities_of_small_and_large_counts_share_a_scale():
    """Either side of the change from one form to the other, the density is nearly the same."""
    rows = samples(np.array([[4.999, 5.001]]) / 400, 400)
    mean = np.full((2, 20_000), special.ndtri(5 / 400))
    small, large = compare(rows, mean, np.full(1, 0.01), np.random.default_rng(1))[:, -1]
    assert small == pytest.approx(large, abs=0.1)
