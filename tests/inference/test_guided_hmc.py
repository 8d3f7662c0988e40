from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hivest.inference import guided_hmc as module
from hivest.inference.guided_hmc import Guide, guided_hmc
from hivest.inference.least_squares import Problem, minimise
from hivest.inference.target import SamplerError


def bent(points):
    """Standard normal, each of them, since their Jacobian is constant."""
    first, second, third = points.T
    return np.stack([first, second - 0.5 * first**2, 2 * third - np.tanh(2 * first)], axis=1)


def sampled(residuals, size=3, **options):
    problem = Problem(residuals, np.ones(size))
    mode = minimise(problem, np.full((1, size), 0.1))
    return guided_hmc(problem, mode, np.full(size, 0.1), np.random.default_rng(1), **options)


def test_the_guides_gradient_is_that_of_its_objective():
    random = np.random.default_rng(1)
    points, powers = random.standard_normal((200, 3)), np.array([0.4, 2, -0.3])
    guide = Guide(np.ones(3), np.tri(3), powers, np.empty(0))
    guide = guide.fitted(points, bent(points), np.ones(200))
    steps = 1e-6 * np.eye(3)
    up, down = (guide.objective_and_gradient(points[0] + sign * steps)[0] for sign in (1, -1))
    gradient = guide.objective_and_gradient(points[:1])[1][0]
    np.testing.assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(("steepness", "slow"), [(1, 0), (0.5, 0), (1.7, 0), (0.3, 1)])
def test_a_bent_posterior_is_sampled_exactly_whatever_the_guide(monkeypatch, steepness, slow):
    def spoilt(*arguments, fitted=Guide.fitted):
        guide = fitted(*arguments)
        return replace(guide, gram=steepness * guide.gram)

    monkeypatch.setattr(Guide, "fitted", spoilt)
    monkeypatch.setattr(module, "_SLOW", slow)
    learn, stages = module._Chains.learn, []
    monkeypatch.setattr(module._Chains, "learn", lambda chains: stages.append(learn(chains)))
    found = sampled(bent, draws=4_000)
    assert found.converged and len(stages) == 3 + slow  # slow chains learn once more
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    shares = (bent(found.draws)[..., None] < stats.norm.ppf(levels)).mean(axis=0)
    errors = np.sqrt(np.multiply(levels, levels[::-1]) / found.ess)
    assert (np.abs(shares - levels) < 3.5 * errors).all()


def test_impossible_points_are_never_drawn():
    found = sampled(lambda points: np.where(points < 1, points, np.nan), size=2)
    assert found.converged and found.draws.max() < 1
    assert found.draws.mean() == pytest.approx(stats.truncnorm.mean(-np.inf, 1), abs=0.06)
    with pytest.raises(SamplerError, match="draws at the best fit are possible"):
        sampled(lambda points: np.where(np.abs(points) < 0.11, points, np.nan))


def test_chains_that_cannot_mix_are_given_up(monkeypatch):
    monkeypatch.setattr(module, "_MOST_POINTS", 5_000)
    monkeypatch.setattr(
        "hivest.inference.kernel_hmc.rhat_and_ess", lambda chains: np.full((2, 1), 2)
    )
    found = sampled(bent)
    assert not found.converged and found.evaluations < 10_000


def test_the_limit_ends_a_run_that_has_not_converged():
    found = sampled(bent, min_ess=5_000, max_evaluations=4_000)
    assert not found.converged and 3_900 < found.evaluations <= 4_000
    assert found.draws.shape == (3_000, 3) and found.verdict.startswith("Not converged")
