import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from hivest.inference.chains import rhat_and_ess
from hivest.inference.kernel_hmc import Surrogate, kernel_hmc
from hivest.inference.target import Target


def target_of(log_density, size, spread):
    return Target(
        log_prior=lambda points: np.zeros(len(points)),
        log_likelihood=log_density,
        draw_start=lambda random, count: random.normal(0, spread, (count, size)),
        log_start=lambda points: -((points / spread) ** 2).sum(axis=1) / 2,
    )


def test_correlated_normal():
    mean, sd = np.linspace(-2, 2, 8), np.geomspace(0.2, 3, 8)
    correlation = 0.8 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    precision = np.linalg.inv(correlation * np.outer(sd, sd))

    def log_density(points):
        return -((points - mean) @ precision * (points - mean)).sum(axis=1) / 2

    found = kernel_hmc(target_of(log_density, 8, 4), np.random.default_rng(1), min_ess=2_000)
    assert found.converged
    np.testing.assert_allclose((found.draws.mean(axis=0) - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(found.draws.std(axis=0), sd, rtol=0.08)
    np.testing.assert_allclose(np.corrcoef(found.draws.T), correlation, atol=0.08)
    # The step has adapted, and a tuned random walk would need about 50,000 evaluations after that.
    assert found.details["acceptance"] == pytest.approx(0.6, abs=0.1)
    assert found.evaluations < 35_000


@pytest.mark.slow
def test_banana():
    def straight(points):
        return np.stack(
            [points[:, 0] / 10, points[:, 1] - 0.03 * (points[:, 0] ** 2 - 100)], axis=1
        )

    target = target_of(lambda points: -(straight(points) ** 2).sum(axis=1) / 2, 2, 15)
    found = kernel_hmc(target, np.random.default_rng(4), min_ess=300)
    assert found.converged
    quantiles = np.quantile(straight(found.draws), [0.05, 0.5, 0.95], axis=0).T
    standard_error = np.sqrt(0.05 * 0.95 / found.ess) / norm.pdf(1.645)
    np.testing.assert_allclose(quantiles, [[-1.645, 0, 1.645]] * 2, atol=3 * standard_error)


def test_keeps_to_the_support_and_admits_a_run_that_is_too_short():
    def half_normal(points):
        return np.where(points[:, 0] > 0, -(points[:, 0] ** 2) / 2, np.nan)

    target = target_of(half_normal, 1, 3)
    found = kernel_hmc(target, np.random.default_rng(3), min_ess=10**6, max_evaluations=20_000)
    assert found.draws.min() > 0
    assert found.draws.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.06)
    assert not found.converged and found.verdict.startswith("Not converged")
    assert found.evaluations <= 20_000


def test_surrogate_minimises_the_penalised_score():
    points = np.random.default_rng(4).standard_normal((300, 3))
    fitted, smooth = Surrogate.fit(points, 20.0, [0.1, 10])

    def penalised(weights):
        penalty = 2 * 0.1 / 20.0**2 * (weights @ weights) / len(points)
        return Surrogate(points, weights, 20.0).score(points) + penalty

    for nudge in np.random.default_rng(5).normal(0, 1e-3, (5, 300)):
        up, down = penalised(fitted.weights + nudge), penalised(fitted.weights - nudge)
        assert up > penalised(fitted.weights) and up == pytest.approx(down, abs=1e-9)
    assert np.abs(smooth.gradient(points / 2) + points / 2).mean() < 0.15


def test_rhat_and_ess():
    noise = np.random.default_rng(6).standard_normal((4, 5_000, 4))
    noise[..., 1] = lfilter([1], [1, -0.8], noise[..., 1], axis=1)
    noise[0, :, 2] += 2
    noise[..., 3] = 1
    rhat, ess = rhat_and_ess(noise)
    np.testing.assert_allclose(ess[:2], [20_000, 20_000 * 0.2 / 1.8], rtol=0.15)
    assert rhat[:2].max() < 1.01 and rhat[2] > 1.2
    assert (rhat[3], ess[3]) == (np.inf, 0)
