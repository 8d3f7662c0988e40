"""IMIS and the adaptive sampler on posteriors whose moments and evidence are known exactly."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from hivest.inference.adaptive import adaptive
from hivest.inference.attempts import quickest_sample
from hivest.inference.imis import imis
from hivest.inference.target import MAX_START_ATTEMPTS, SamplerError, Target
from hivest.inference.weights import pareto_shape, resample

from_mode = partial(quickest_sample, from_mode=True)
SAMPLERS = {
    "imis": partial(imis, initial_draws=20_000, draws_per_iteration=2_000),
    "adaptive": adaptive,
}
samplers = pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)


def target_with(log_posterior, size):
    """A wide normal prior, and the likelihood that gives this normalised posterior: evidence 1."""

    def log_prior(points):
        return stats.norm.logpdf(points, scale=6).sum(axis=1)

    return Target(
        log_prior,
        lambda points: log_posterior(points) - log_prior(points),
        lambda random, count: random.normal(0, 6, (count, size)),
        log_prior,
    )


def run(sampler, target):
    sample = sampler(target, np.random.default_rng(1))
    assert sample.converged and sample.verdict.startswith("Converged")
    assert sample.log_marginal_likelihood == pytest.approx(0, abs=0.1)
    return sample.draws


def test_a_bend_among_many_parameters_takes_fewer_evaluations_from_the_mode():
    def log_posterior(points):
        straight = points.copy()
        straight[:, 1] = (points[:, 1] - 0.3 * points[:, 0] ** 2) / 0.3
        straight[:, 2:] = (points[:, 2:] - 0.1 * points[:, :1] * points[:, 1:2]) / 0.2
        return stats.norm.logpdf(straight).sum(axis=1) - np.log(0.3) - 10 * np.log(0.2)

    target = target_with(log_posterior, 12)
    found = from_mode(replace(target, bent=2), np.random.default_rng(1))
    assert found.converged and found.log_marginal_likelihood == pytest.approx(0, abs=0.1)
    np.testing.assert_allclose(found.draws[:, :2].mean(axis=0), [0, 0.3], atol=0.08)
    np.testing.assert_allclose(found.draws[:, :2].std(axis=0), [1, 0.27**0.5], rtol=0.1)
    assert found.evaluations < adaptive(target, np.random.default_rng(1)).evaluations / 2


def test_a_mode_at_an_edge_is_no_obstacle():
    def log_posterior(points):
        inside = stats.norm.logpdf(points).sum(axis=1) - points[:, 0] - 0.5 - stats.norm.logsf(1)
        return np.where(points[:, 0] > 0, inside, -np.inf)

    draws = run(from_mode, replace(target_with(log_posterior, 3), bent=1))
    assert draws[:, 0].mean() == pytest.approx(stats.truncnorm(1, np.inf, -1).mean(), abs=0.04)


@samplers
def test_correlated_normal(sampler):
    mean, sd = np.array([1, -2, 3, 0, 0.5]), np.array([0.1, 1, 0.5, 0.3, 0.05])
    correlation = 0.9 ** np.abs(np.subtract.outer(range(5), range(5)))
    normal = stats.multivariate_normal(mean, correlation * np.outer(sd, sd))
    draws = (run(sampler, target_with(normal.logpdf, 5)) - mean) / sd
    np.testing.assert_allclose(draws.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(draws.T), correlation, atol=0.1)


def test_an_unconverged_sampler_can_keep_its_best_pool():
    target = target_with(stats.multivariate_normal(np.ones(3), 0.25).logpdf, 3)
    limits = {"min_ess": 50_000, "max_evaluations": 12_000, "draws": 10_000}
    last, best = (
        adaptive(target, np.random.default_rng(1), keep_best=keep, **limits)
        for keep in (False, True)
    )
    assert not best.converged and best.verdict == last.verdict
    assert best.ess > 3 * last.ess
    np.testing.assert_allclose([best.draws.mean(), best.draws.std()], [1, 0.5], atol=0.02)


def test_a_wrong_rough_likelihood_cannot_move_the_result():
    exact, wrong = (target_with(stats.multivariate_normal([m] * 3).logpdf, 3) for m in (0, 0.7))
    draws = run(adaptive, replace(exact, rough_log_likelihood=wrong.log_likelihood))
    np.testing.assert_allclose(draws.mean(axis=0), 0, atol=0.1)


@pytest.mark.parametrize(
    ("mean", "sd", "start"),
    [
        ([0.02, 0, 0, 0], [0.05] * 4, "earlier draws"),
        ([0, 0, 0, 0], [0.01, 0.02, 0.05, 0.05], "earlier draws"),  # data have been taken away
        ([0, 0, 0, np.nan], [0.05] * 4, "earlier draws"),  # a parameter is new
        ([2, 0, 0, 0], [0.05] * 4, "prior"),
        ([0, 0, 0, 0], [0] * 4, "prior"),
    ],
)
def test_earlier_draws_change_the_cost_alone(mean, sd, start):
    sds = np.array([0.05, 0.05, 0.05, 3 if np.isnan(mean[-1]) else 0.05])
    target = target_with(stats.multivariate_normal(np.zeros(4), sds**2).logpdf, 4)
    earlier = mean + sd * np.random.default_rng(2).standard_normal((3_000, 4))
    found = quickest_sample(target, np.random.default_rng(1), earlier=earlier)
    assert found.converged and found.details["start"] == start
    assert found.log_marginal_likelihood == pytest.approx(0, abs=0.1)
    np.testing.assert_allclose(found.draws.mean(axis=0) / sds, 0, atol=0.1)
    np.testing.assert_allclose(found.draws.std(axis=0), sds, rtol=0.1)


@samplers
def test_banana(sampler):
    def straightened(points):
        return np.column_stack([points[:, 0], (points[:, 1] - points[:, 0] ** 2 + 1) / 0.3])

    banana = target_with(lambda x: stats.norm.logpdf(straightened(x)).sum(axis=1) - np.log(0.3), 2)
    draws = run(sampler, banana)
    np.testing.assert_allclose(straightened(draws).mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(draws.std(axis=0), [1, np.sqrt(2.09)], rtol=0.1)


@samplers
def test_two_modes(sampler):
    left, right = (
        stats.multivariate_normal([-4] * 3, 0.25),
        stats.multivariate_normal([3] * 3, 0.09),
    )
    target = target_with(
        lambda x: np.logaddexp(np.log(0.3) + left.logpdf(x), np.log(0.7) + right.logpdf(x)), 3
    )
    draws = run(sampler, target)
    on_left = draws[:, 0] < 0
    assert on_left.mean() == pytest.approx(0.3, abs=0.04)
    np.testing.assert_allclose([draws[on_left].std(), draws[~on_left].std()], [0.5, 0.3], rtol=0.1)


@samplers
def test_an_improper_prior_with_an_edge(sampler):
    target = replace(
        target_with(None, 2),
        log_prior=lambda points: np.where((points > 0).all(axis=1), 0, -np.inf),
        log_likelihood=lambda points: stats.halfnorm.logpdf(points).sum(axis=1),
    )
    np.testing.assert_allclose(run(sampler, target).mean(axis=0), np.sqrt(2 / np.pi), atol=0.05)


@pytest.mark.parametrize(
    ("sampler", "advice"),
    [
        (
            partial(imis, initial_draws=500, draws_per_iteration=200, max_iterations=3),
            "max_iterations",
        ),
        (partial(adaptive, max_evaluations=4_000), "max_evaluations"),
        (partial(quickest_sample, max_evaluations=4_000), "max_evaluations"),
    ],
)
def test_running_out_is_reported(sampler, advice):
    narrow = target_with(stats.multivariate_normal(np.ones(6), 1e-6).logpdf, 6)
    sample = sampler(
        replace(narrow, bent=2 * (sampler.func is quickest_sample)), np.random.default_rng(1)
    )
    assert not sample.converged and sample.draws.shape == (3_000, 6) and sample.evaluations <= 5_000
    assert sample.verdict.startswith("Not converged") and advice in sample.verdict


def test_a_diagnostic_that_cannot_be_computed_is_no_pass(monkeypatch):
    monkeypatch.setattr("hivest.inference.adaptive.pareto_shape", lambda weights: np.nan)
    target = target_with(lambda points: stats.norm.logpdf(points[:, 0]), 1)
    sample = adaptive(target, np.random.default_rng(1), min_ess=100, max_evaluations=4_000)
    assert not sample.converged and "evaluations: a few draws carry too much" in sample.verdict


@samplers
def test_an_impossible_likelihood_fails_after_bounded_retries(sampler):
    calls = []

    def nowhere(points):
        calls.append(len(points))
        return np.full(len(points), np.nan)

    with pytest.raises(SamplerError, match="only 0 of"):
        sampler(target_with(nowhere, 2), np.random.default_rng(1))
    assert len(calls) == MAX_START_ATTEMPTS


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.5, 1.0])
def test_pareto_shape(shape):
    weights = stats.genpareto.ppf((np.arange(200_000) + 0.5) / 200_000, shape)
    assert pareto_shape(np.log(weights)) == pytest.approx(shape, abs=0.02)


def test_weights_that_all_but_underflow_have_the_heaviest_tail():
    assert pareto_shape(np.append(np.linspace(-730, -720, 500), 0)) == np.inf


def test_resampling_follows_the_weights():
    chosen = resample(np.random.default_rng(1), np.array([0, 0.25, 0, 0.75, 0]), 100)
    assert list(np.bincount(chosen, minlength=5)) == [0, 25, 0, 75, 0]
