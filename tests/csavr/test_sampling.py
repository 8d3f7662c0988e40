from types import SimpleNamespace

import numpy as np
import pytest

from hivest.csavr import sampling as pooling
from hivest.csavr.settings import FitSettings
from hivest.inference.target import Sample


@pytest.fixture
def pool_of(monkeypatch):
    """Curves given as (AIC, ESS, evaluations needed), and the limits of each sampling."""

    def build(*curves):
        limits = []

        def sample(best, settings, progress):
            limits.append((settings.sampling.min_ess, settings.sampling.max_evaluations))
            converged = settings.sampling.max_evaluations >= best.needs
            verdict = "Converged." if converged else "Not converged."
            return Sample(np.zeros((settings.draws, 1)), converged, verdict, best.ess, 1, 0)

        monkeypatch.setattr(pooling, "sample", sample)
        fits = []
        for name, (aic, ess, needs) in zip("ABCD", curves, strict=False):
            model = SimpleNamespace(curve=SimpleNamespace(name=name))
            posterior = SimpleNamespace(model=model, parameters=lambda points: (points.T, 0))
            own = {"name": name, "aic": aic, "ess": ess, "needs": needs}
            fits.append(SimpleNamespace(posterior=posterior, **own))
        return pooling.sample_curves(fits, FitSettings()), limits

    return build


def aic_for(odds):
    return 80 + 4 * np.log(odds)


def test_draws_and_effort_follow_the_weights(pool_of):
    pool, limits = pool_of(
        (80, 900, 0), (aic_for(2), 400, 0), (aic_for(50), 100, 0), (96.1, 100, 0)
    )
    assert [own.values.shape[1] for own in pool.draws] == [1974, 987, 39]
    np.testing.assert_allclose(limits, [(658, 500_000), (329, 125_000), (100, 25_000)], atol=1)
    assert pool.ess == pytest.approx(1 / (0.658**2 / 900 + 0.329**2 / 400 + 0.013**2 / 100))
    assert pool.converged and "A 66%, B 33%, C 1%" in pool.verdict


@pytest.mark.parametrize(
    ("odds", "ess", "converged"), [(19, 50, True), (19, 2, False), (7, 500, False)]
)
def test_only_a_light_curve_may_fall_short(pool_of, odds, ess, converged):
    pool, limits = pool_of((80, 2_000, 0), (aic_for(odds), ess, np.inf))
    assert len(limits) == (2 if converged else 3)
    assert pool.converged == converged
    assert pool.verdict.startswith("Converged" if converged else "Not converged")
    assert ("of B are rough" if converged else "That is of B") in pool.verdict


def test_curves_are_sampled_again_only_while_the_pool_needs_it(pool_of):
    pool, limits = pool_of((80, 2_000, 0), (aic_for(4), 900, 1e5), (aic_for(20), 50, 1e5))
    assert [evaluations for _, evaluations in limits] == pytest.approx(
        [500_000, 31_250, 25_000, 500_000], abs=1
    )
    assert pool.converged and "of C are rough" in pool.verdict


def test_one_curve_keeps_its_limits_and_verdict(pool_of):
    pool, limits = pool_of((80, 2_000, np.inf), (200, 2_000, 0))
    assert limits == [(1_000, 500_000)] and pool.weights == {"A": 1}
    assert not pool.converged and pool.verdict == "Not converged."
