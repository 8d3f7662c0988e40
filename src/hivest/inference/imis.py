"""Incremental mixture importance sampling (Raftery and Bao 2010, Biometrics 66:1162)."""

from dataclasses import dataclass

import numpy as np

from hivest.inference.target import Sample, Target
from hivest.inference.weights import effective_size, normalise
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.types import Array

# Added in turn to a covariance, as shares of the starting variances, until it can be factorised.
_RIDGES = (0, 1e-12, 1e-8, 1e-4)


@dataclass(frozen=True)
class _Normal:
    centre: Array
    root: Array  # of the covariance, lower triangular

    def draw(self, random: np.random.Generator, count: int) -> Array:
        return np.asarray(
            self.centre + random.standard_normal((count, len(self.root))) @ self.root.T
        )

    def log_density(self, points: Array) -> Array:
        standard = (points - self.centre) @ np.linalg.inv(self.root).T
        constant = np.log(np.diag(self.root)).sum() + len(self.root) * np.log(2 * np.pi) / 2
        return np.asarray(-np.einsum("ij,ij->i", standard, standard) / 2 - constant)


def imis(
    target: Target,
    random: np.random.Generator,
    *,
    initial_draws: int = 100_000,
    draws_per_iteration: int = 10_000,
    resamples: int = 3_000,
    max_iterations: int = 500,
    progress: Progress = silent,
    task: str = "IMIS",
) -> Sample:
    """Add a normal where the weight is greatest, until a resample would be mostly distinct."""
    points, log_prior, log_likelihood, initial = target.start(random, initial_draws)
    log_posterior = log_prior + log_likelihood
    # The log of the sum, over all components, of draws made x density.
    log_mixture = np.log(initial) + target.log_start(points)
    variances = points.var(axis=0)
    normals: list[_Normal] = []
    wanted = (1 - np.exp(-1)) * resamples
    failure = Notice(
        "imis.iteration_limit",
        "it stopped at its limit of {max_iterations} iterations",
        max_iterations=max_iterations,
    )
    while True:
        weights, log_marginal_likelihood = normalise(log_posterior - log_mixture)
        distinct = float((1 - (1 - weights) ** resamples).sum())
        progress(
            task,
            min(distinct / wanted, 0.99),
            f"iteration {len(normals) + 1}, {distinct:,.0f} distinct",
        )
        if distinct > wanted or len(normals) + 1 >= max_iterations:
            break
        normal = _local_normal(points, weights, variances, draws_per_iteration)
        if normal is None:
            failure = Notice(
                "imis.degenerate", "the points around the best one do not vary in every direction"
            )
            break
        normals.append(normal)
        log_share = np.log(draws_per_iteration)
        log_mixture = np.logaddexp(log_mixture, log_share + normal.log_density(points))
        new = normal.draw(random, draws_per_iteration)
        new_posterior = np.add(*target.evaluate(new))
        possible = np.isfinite(new_posterior)
        new_mixture = np.log(initial) + target.log_start(new[possible])
        for component in normals:
            new_mixture = np.logaddexp(
                new_mixture, log_share + component.log_density(new[possible])
            )
        points = np.concatenate([points, new[possible]])
        log_posterior = np.concatenate([log_posterior, new_posterior[possible]])
        log_mixture = np.concatenate([log_mixture, new_mixture])

    chosen = random.choice(len(points), resamples, p=weights)
    ess, converged = effective_size(weights), bool(distinct > wanted)
    verdict = (
        Notice(
            "imis.converged",
            "Converged: IMIS met its stopping rule after {iterations} iterations, with an "
            "effective sample size of {ess:,.0f}.",
            iterations=len(normals) + 1,
            ess=ess,
        )
        if converged
        else Notice(
            "imis.not_converged",
            "Not converged: IMIS expects {distinct:,.0f} distinct draws of the {wanted:,.0f} it "
            "needs, and {failure}. Do not use the intervals. Raise imis.max_iterations or "
            "imis.draws_per_iteration, or try the default sampler or a model with fewer "
            "parameters.",
            distinct=distinct,
            wanted=wanted,
            failure=failure,
        )
    )
    details = {
        "iterations": len(normals) + 1,
        "expected_distinct_draws": distinct,
        "distinct_draws": len(np.unique(chosen)),
    }
    evaluations = initial + len(normals) * draws_per_iteration
    return Sample(
        points[chosen], converged, verdict, ess, evaluations, log_marginal_likelihood, details
    )


def _local_normal(points: Array, weights: Array, variances: Array, count: int) -> _Normal | None:
    """Centred on the heaviest point, with the weighted spread of its ``count`` neighbours."""
    centre = points[weights.argmax()]
    offsets = points - centre
    distances = np.square(offsets) @ (1 / variances)
    nearest = np.argpartition(distances, min(count, len(points)) - 1)[:count]
    local = weights[nearest] + 1 / len(points)
    local /= local.sum()
    covariance = (offsets[nearest].T * local) @ offsets[nearest] / (1 - local @ local)
    for ridge in _RIDGES:
        try:
            return _Normal(centre, np.linalg.cholesky(covariance + ridge * np.diag(variances)))
        except np.linalg.LinAlgError:
            continue
    return None
