"""Laplace, the whitening and NUTS, on models whose posterior is known."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from hivest.inference.chains import Mixing
from hivest.inference.latent import nuts
from hivest.inference.latent.curvature import Curvature, Sweep
from hivest.inference.latent.jacobian import Jacobian, Sparsity, jacobian
from hivest.inference.latent.laplace import approximate
from hivest.inference.latent.ridge import onto_ridge
from hivest.inference.latent.skew import skew_shift
from hivest.inference.latent.tracing import traced
from hivest.inference.latent.whitening import Whitening, whitening

pytestmark = pytest.mark.usefixtures("float64")

NOTHING, FIRST = np.arange(0), np.arange(1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regression:
    """Normal data. The first hyperparameter scales the terms, and the second the noise."""

    design: np.ndarray
    data: np.ndarray
    curvature: float = 0.0

    def predictor(self, latent):
        return self.design @ (latent + self.curvature * jnp.sin(latent))

    def log_likelihood(self, predictor, hyper):
        return jax.scipy.stats.norm.logpdf(self.data, predictor, jnp.exp(hyper[1])).sum()

    def information(self, predictor, hyper):
        return jnp.full(len(predictor), jnp.exp(-2 * hyper[1]))

    def precision(self, hyper):
        return jnp.full(self.design.shape[1], jnp.exp(-2 * hyper[0]))

    def log_hyperprior(self, hyper):
        return jax.scipy.stats.norm.logpdf(hyper, -0.5, 0.7).sum()

    def exact_log_evidence(self, hyper):
        scale, noise = np.exp(2 * np.asarray(hyper))
        covariance = scale * self.design @ self.design.T + noise * np.eye(len(self.data))
        fit = stats.multivariate_normal.logpdf(self.data, cov=covariance)
        return fit + stats.norm.logpdf(hyper, -0.5, 0.7).sum()


def regression(curvature=0.0):
    random = np.random.default_rng(1)
    design = random.normal(size=(10, 8)) * np.geomspace(0.02, 3, 8)
    data = design @ random.normal(size=8) + random.normal(0, 0.3, 10)
    model = Regression(design, data, curvature)
    return model, approximate(model, np.zeros(8), np.zeros(2), sparsity=Sparsity.dense(10, 8))


def test_laplace_is_exact_for_a_linear_normal_model():
    model, fit = regression()
    best = optimize.minimize(lambda hyper: -model.exact_log_evidence(hyper), np.zeros(2))
    assert fit.converged
    assert fit.mode.hyper == pytest.approx(best.x, abs=0.02)
    assert fit.mode.log_evidence == pytest.approx(model.exact_log_evidence(fit.mode.hyper))
    scale, noise = np.exp(2 * fit.mode.hyper)
    covariance = np.linalg.inv(model.design.T @ model.design / noise + np.eye(8) / scale)
    draws = fit.mode.draw(np.random.default_rng(1), 40_000)
    assert draws.mean(axis=0) == pytest.approx(
        covariance @ model.design.T @ model.data / noise, abs=1e-3
    )
    assert draws.var(axis=0) == pytest.approx(covariance.diagonal(), rel=0.04)


def test_draws_bent_onto_a_curved_ridge_have_the_exact_mean():
    model, fit = regression()
    normal = fit.mode.draw(np.random.default_rng(1), 600)
    straight = onto_ridge(fit.mode, normal, lambda rows: model.design @ rows.T)
    np.testing.assert_allclose(straight, normal, atol=1e-10)

    # One precise observation of x + y^2 / 10, as 0. The other terms are not observed.
    def curved(rows):
        return np.outer(np.eye(10)[0], rows[:, 0] + rows[:, 1] ** 2 / 10)

    tangent = Regression(np.outer(np.eye(10)[0], np.eye(8)[0]), np.zeros(10))
    start = (np.zeros(8), np.log([1, 0.01]))
    mode = approximate(tangent, *start, sparsity=Sparsity.dense(10, 8), max_rounds=1).mode
    x, y = onto_ridge(mode, mode.draw(np.random.default_rng(1), 4_000), curved).T[:2]
    grid = np.linspace(-6, 6, 601)
    density = stats.norm.pdf(grid) * stats.norm.pdf(grid**2 / 10)
    assert x.mean() == pytest.approx(-np.average(grid**2 / 10, weights=density), abs=0.01)
    assert (x + y**2 / 10).std() == pytest.approx(0.01, rel=0.1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Counts(Regression):
    """Poisson data whose log means are the predictors."""

    def log_likelihood(self, predictor, hyper):
        return (self.data * predictor - jnp.exp(predictor)).sum()

    def information(self, predictor, hyper):
        return jnp.exp(predictor)


def test_the_shift_takes_the_mode_to_the_mean_of_a_skewed_posterior():
    model, start = Counts(np.eye(1), np.array([5.0])), (np.zeros(1), np.zeros(2))
    mode = approximate(model, *start, sparsity=Sparsity.dense(1, 1), max_rounds=1).mode
    grid = np.linspace(-6, 6, 2_001)
    mean = np.average(grid, weights=np.exp(5 * grid - np.exp(grid) - grid**2 / 2))
    assert skew_shift(model, mode) == pytest.approx(mean - mode.latent, rel=0.1)


def test_the_shift_follows_the_slope_of_the_log_determinant():
    """With more rows than a batch, and predictors that curve."""
    random = np.random.default_rng(1)
    model = Counts(random.normal(0, 0.4, (21, 3)), random.poisson(2, 21).astype(float), 0.5)
    start = (np.zeros(3), np.zeros(2))
    mode = approximate(model, *start, sparsity=Sparsity.dense(21, 3), max_rounds=1).mode

    def curvature(latent):
        slopes = jax.jacfwd(model.predictor)(latent)
        return slopes.T @ (jnp.exp(model.predictor(latent))[:, None] * slopes) + jnp.eye(3)

    gradient = traced(jax.grad(lambda x: jnp.linalg.slogdet(curvature(x))[1] / 2))(mode.latent)
    expected = -np.linalg.solve(traced(curvature)(mode.latent), gradient)
    np.testing.assert_allclose(skew_shift(model, mode), expected, rtol=1e-8)


def test_laplace_says_when_it_has_not_settled():
    start = (np.zeros(8), np.full(2, 3.0))
    fit = approximate(regression()[0], *start, sparsity=Sparsity.dense(10, 8), max_rounds=2)
    assert not fit.converged


def test_the_whitening_has_the_jacobian_that_it_claims():
    model, fit = regression(curvature=0.5)
    change = whitening(
        model, fit, precise_rows=np.arange(10), log_terms=np.array([0, 6]), scales=FIRST
    )
    assert len(change.stretches) and len(change.shear.directions)

    @traced
    def unexplained(point):
        slopes = jax.jacfwd(lambda point: jnp.concatenate(change.restore(point)[:2]))(point)
        return jnp.linalg.slogdet(slopes)[1] - change.restore(point)[2]

    points = np.random.default_rng(1).normal(0, 1.5, (5, change.size))
    assert np.ptp([unexplained(point) for point in points]) < 1e-8


@pytest.mark.slow
def test_nuts_through_the_whitening_finds_the_exact_posterior_of_the_scales():
    model, fit = regression()
    change = whitening(
        model, fit, precise_rows=np.arange(10), log_terms=NOTHING, scales=FIRST
    ).rounded()
    options = {"chains": 2, "warmup": 60, "target_acceptance": 0.9, "max_tree_depth": 6}
    density = jax.tree_util.Partial(Whitening.log_density, change)
    random = np.random.default_rng(1)
    short, *_, chains = nuts.sample(density, 10, random, draws=1_000, max_draws=1_500, **options)
    np.testing.assert_array_equal(short.points, chains.points[:, :1_000])
    hyper = np.asarray(traced(jax.vmap(jax.vmap(change.restore)))(chains.points)[1])
    assert not Mixing.of(hyper).shortfalls(chains.divergent.mean())

    grid = np.stack(np.meshgrid(*[np.linspace(-3, 2, 30)] * 2), axis=-1).reshape(-1, 2)
    weights = np.exp([model.exact_log_evidence(point) for point in grid])
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    assert (np.abs(hyper.mean(axis=(0, 1)) - mean) < 0.1 * sd).all()
    assert hyper.std(axis=(0, 1)) == pytest.approx(sd, rel=0.1)


def test_each_missed_target_is_named():
    draws = np.random.default_rng(1).normal(size=(4, 300, 2))
    assert Mixing.of(draws).shortfalls(0.009) == []
    draws[0, :, 1] += 2
    assert len(Mixing.of(draws).shortfalls(0.01)) == 3
    assert len(Mixing.of(np.ones((4, 300, 1))).shortfalls(0)) >= 1


def test_a_coloured_jacobian_is_exact_when_its_pattern_is():
    def banded(point):
        return jnp.append(point[0] * point[1:-1] * jnp.sin(point[2:]), (point**2).sum())

    size = 40
    groups = [(np.array([row]), np.array([row + 1, row + 2])) for row in range(size - 2)]
    pattern = Sparsity((*groups, (np.array([size - 2]), np.arange(1, size))), np.array([0]))
    assert pattern.passes.max() + 1 == 3
    point = np.random.default_rng(1).uniform(1, 2, size)
    found = jacobian(jax.tree_util.Partial(banded), point, pattern)
    whole = np.asarray(traced(jax.jacfwd(banded))(point))
    np.testing.assert_allclose(found.times(np.eye(size)), whole)
    np.testing.assert_allclose(found.transposed_times(np.eye(size - 1)), whole.T)


@pytest.mark.parametrize(("seed", "at_once"), [(1, 1), (2, 5), (3, 17), (4, 1_000)])
def test_the_fronts_give_what_the_whole_matrix_does(seed, at_once):
    """On a map with islands, terms that no row sees, rows of no weight, and two wide groups."""
    random = np.random.default_rng(seed)
    size, shared = 150, np.array([3, 77])
    others = np.setdiff1d(np.arange(size), shared)
    places, centres = random.uniform(size=(len(others), 2)), random.uniform(size=(40, 2))
    near = [others[np.hypot(*(places - centre).T).argsort()[:7]] for centre in centres]
    columns = [*map(np.sort, near), others[::2], others[:-5]]
    rows = np.array_split(random.permutation(100), len(columns))
    blocks = [
        (own, both := np.union1d(terms, shared), random.normal(size=(len(own), len(both))))
        for own, terms in zip(rows, columns, strict=True)
    ]
    slopes = Jacobian((100, size), blocks, np.arange(100))
    weights, prior = random.lognormal(0, 2, 100), random.lognormal(0, 1, size)
    weights[[rows[0][0], rows[-1][0]]] = 0
    sweep = Sweep.of(Sparsity(tuple(zip(rows, columns, strict=True)), shared), size, at_once)
    assert len(sweep.wide) == 2 and (len(sweep.fronts) > 3) == (at_once < size)
    found = Curvature.of(sweep, slopes, weights, prior)

    whole = slopes.times(np.eye(size))
    inverse = np.linalg.inv(whole.T * weights @ whole + np.diag(prior))
    root = found.unwhiten(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    np.testing.assert_allclose(found.whiten(np.eye(size)), root.T, atol=1e-10)
    np.testing.assert_allclose(found.solve(prior), inverse @ prior, atol=1e-9)
    assert found.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    np.testing.assert_allclose(found.variances[0], inverse.diagonal())
    np.testing.assert_allclose(found.variances[1], np.diag(whole @ inverse @ whole.T))
