"""The priors and the charts against their definitions."""

import numpy as np
import pytest
from scipy import stats

from hivest.epp.model import MODELS
from hivest.epp.posterior import Posterior
from hivest.epp.priors import (
    LogExponentialPrior,
    LogisticPrior,
    NormalPrior,
    RoundedNormalPrior,
    RoundedUniformPrior,
    SplinePrior,
)
from hivest.epp.sampling import areas_to_fit
from hivest.epp.settings import FitSettings
from hivest.errors import Findings


@pytest.mark.parametrize(
    "prior",
    [
        NormalPrior(("a", "b"), 1, 2),
        RoundedNormalPrior(("a",), 20, 4.5),
        RoundedUniformPrior(("a",), 1970, 1990),
        LogisticPrior(("a",)),
        LogExponentialPrior(("a",), 0.015),
        SplinePrior(tuple("abcdefg"), 0.001, 0.001),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_starting_draws_have_the_stated_density(prior):
    """The mean of (any narrower density) / (the density drawn from) is 1."""
    draws = prior.draw(np.random.default_rng(1), 200_000)
    centre, spread = np.median(draws, axis=1)[:, None], 0.5 * draws.std(axis=1)[:, None]
    narrower = stats.norm.logpdf(draws, centre, spread).sum(axis=0)
    assert np.exp(narrower - prior.log_start(draws)).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_charts_invert_and_have_the_stated_jacobians(country, model):
    posterior = Posterior(areas_to_fit(country, FitSettings(), Findings())[0], model, FitSettings())
    points = posterior.prior.draw(np.random.default_rng(1), 20).T
    steps = 1e-6 * np.eye(points.shape[1])
    assert posterior.target().charts
    for chart in posterior.target().charts:
        coordinates, log_jacobians = chart.forward(points)
        np.testing.assert_allclose(chart.backward(coordinates), points, atol=1e-8)
        for point, log_jacobian in zip(points, log_jacobians, strict=True):
            slopes = (chart.forward(point + steps)[0] - chart.forward(point - steps)[0]) / 2e-6
            assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian, abs=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_a_point_far_out_has_no_density_and_gives_no_warning(country, model):
    posterior = Posterior(areas_to_fit(country, FitSettings(), Findings())[0], model, FitSettings())
    point, target = np.full((1, len(posterior.prior.names)), 1e200), posterior.target()
    assert target.log_prior(point) == target.log_start(point) == -np.inf
