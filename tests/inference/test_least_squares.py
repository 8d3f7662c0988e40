import numpy as np
import pytest
from scipy.stats import multivariate_t

from hivest.inference.least_squares import BroadStart, Problem, laplace, minimise
from hivest.inference.target import SamplerError, Target

RANDOM = np.random.default_rng(5)
DESIGN = RANDOM.normal(size=(30, 3)) * [1, 100, 0.01]
OBSERVED = DESIGN @ [2, -0.03, 50] + RANDOM.normal(size=30)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN)


def linear_residuals(points):
    return OBSERVED - points @ DESIGN.T


@pytest.fixture(scope="module")
def linear():
    return minimise(Problem(linear_residuals, np.array([1, 0.01, 100])), np.zeros((1, 3)))


def test_linear_regression_is_exact(linear):
    assert linear.converged
    np.testing.assert_allclose(linear.point, np.linalg.lstsq(DESIGN, OBSERVED)[0], rtol=1e-5)
    np.testing.assert_allclose(linear.root @ linear.root.T, COVARIANCE, rtol=1e-5)
    np.testing.assert_allclose(linear.leverages, np.diag(DESIGN @ COVARIANCE @ DESIGN.T), rtol=1e-5)


def test_follows_a_curved_valley_in_batches():
    sizes = []

    def rosenbrock(points):
        sizes.append(len(points))
        x, y = points.T
        return np.stack([100 * (y - x**2), 10 * (1 - x)], axis=1)

    starts = np.random.default_rng(1).normal(-1, 1, (8, 2))
    found = minimise(Problem(rosenbrock, np.ones(2)), starts)
    np.testing.assert_allclose(found.point, [1, 1], atol=1e-3)
    assert (found.starts_at_best, found.evaluations) == (8, sum(sizes))
    assert sizes[:2] == [8, 16]  # every start's differences at once
    assert not minimise(Problem(rosenbrock, np.ones(2)), starts, max_rounds=2).converged


def test_counts_the_starts_that_reach_the_best_of_two_minima():
    def two_wells(points):
        return np.hstack([10 * (points**2 - 1), points - 1])

    found = minimise(Problem(two_wells, np.ones(1)), np.array([[-1.2], [-0.8], [0.7], [1.4], [2]]))
    assert found.point == pytest.approx(1, abs=1e-4)
    assert (found.starts, found.starts_at_best) == (5, 3)


def test_impossible_starts_are_dropped_or_refused():
    problem = Problem(np.log, np.ones(1))
    found = minimise(problem, np.array([[-1.0], [6.0]]))
    assert (found.point[0], found.starts) == (pytest.approx(1, abs=1e-4), 1)
    with pytest.raises(SamplerError, match="none of 2 starting points"):
        minimise(problem, np.array([[-1.0], [-2.0]]))


def test_broad_start_is_a_student_t(linear):
    start, reference = BroadStart(linear), multivariate_t(linear.point, 1.5**2 * COVARIANCE, df=4)
    points = start.draw(np.random.default_rng(2), 20_000)
    np.testing.assert_allclose(start.log_density(points), reference.logpdf(points), atol=1e-4)
    assert -start.log_density(points).mean() == pytest.approx(reference.entropy(), abs=0.06)


def test_laplace_knows_how_good_it_is(linear):
    def sample(power):
        def log_likelihood(points):
            return -power * (linear_residuals(points) ** 2).sum(axis=1) / 2

        target = Target(lambda points: np.zeros(len(points)), log_likelihood, None, None)
        return laplace(target, linear, np.random.default_rng(3), draws=4_000)

    exact = sample(1)
    evidence = np.linalg.slogdet(2 * np.pi * COVARIANCE)[1] / 2 - linear.objective
    assert exact.ess == pytest.approx(4_000, rel=1e-4)
    assert exact.log_marginal_likelihood == pytest.approx(evidence, abs=1e-3)
    np.testing.assert_allclose(exact.draws.var(axis=0), np.diag(COVARIANCE), rtol=0.08)
    assert sample(20).ess < 400


def test_laplace_says_when_no_draw_is_possible(linear):
    nowhere = Target(lambda points: np.full(len(points), -np.inf), None, None, None)
    with pytest.raises(SamplerError, match="only 0 of 100 draws"):
        laplace(nowhere, linear, np.random.default_rng(3), draws=100)
