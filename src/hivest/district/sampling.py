"""Posterior draws of the district model, by the Laplace approximation or by NUTS."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy.special import logit
from threadpoolctl import threadpool_limits

from hivest.district.data import DistrictInputs
from hivest.district.inputs.observations import SURVEY, used
from hivest.district.model import (
    EXACT_DISTRICTS,
    DistrictModel,
    district_incidence,
    over_draws,
    predictors,
    sparsity,
    yearly_counts,
)
from hivest.district.settings import FitSettings
from hivest.errors import refusal
from hivest.inference.chains import MAX_DIVERGENT, Mixing
from hivest.inference.latent.jacobian import Sparsity
from hivest.inference.latent.laplace import Approximation, Expansion, approximate
from hivest.inference.latent.ridge import onto_ridge
from hivest.inference.latent.skew import skew_shift
from hivest.inference.latent.tracing import double_precision
from hivest.inference.latent.whitening import Whitening, whitening
from hivest.inference.target import SamplerError
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.types import Array

_NUTS_ATTEMPTS = 3


@contextmanager
def fitting_of(inputs: DistrictInputs) -> Iterator[None]:
    """Hold BLAS to one thread, since it rounds differently on more, and explain a failed start."""
    try:
        with double_precision(), threadpool_limits(limits=1, user_api="blas"):
            yield
    except SamplerError as error:
        raise refusal(
            "district.cannot_be_fitted",
            "{name}: cannot be fitted: {error}. Check the units of the population, the national "
            "rates and the observations, and any priors that you set",
            name=inputs.geography.areas[0].name,
            error=error,
        ) from None


@dataclass(frozen=True, eq=False)
class LatentDraws:
    """Rows are the draws of the first chain, then those of the next."""

    latent: Array
    hyper: Array
    diagnostics: dict[str, Any]
    chains: int = 1
    warnings: tuple[Notice, ...] = ()


def find_mode(
    model: DistrictModel,
    inputs: DistrictInputs,
    settings: FitSettings,
    threads: int | None = None,
    progress: Progress = silent,
    task: str = "Laplace",
    start: Expansion | None = None,
) -> Approximation:
    """``start`` is the mode of a fit to nearly the same rows."""
    rows = used(inputs.observations)[np.asarray(model.likelihood.included) > 0]
    rows = rows[(rows["source"] == SURVEY) & (rows["indicator"] == "prevalence")]
    typical = (rows["value"] @ rows["size"] + 0.5) / (rows["size"].sum() + 1)
    latent, hyper = (start.latent, start.hyper) if start else model.parameters.start(logit(typical))
    pattern = Sparsity.dense(len(model.likelihood.events), len(latent))
    if len(inputs.geography.districts) > EXACT_DISTRICTS:
        pattern = sparsity(model, inputs, settings)
    return approximate(
        model,
        latent,
        hyper,
        sparsity=pattern,
        max_rounds=settings.laplace.max_rounds,
        threads=threads,
        progress=progress,
        task=task,
    )


def laplace_draws(
    model: DistrictModel,
    fit: Approximation,
    count: int,
    random: np.random.Generator,
    threads: int | None = None,
    shifted: bool = True,
) -> LatentDraws:
    normal = fit.mode.draw(random, count)
    if shifted:
        normal += skew_shift(model, fit.mode, threads)
    latent = onto_ridge(fit.mode, normal, lambda rows: predictors(model, rows, threads))
    return LatentDraws(
        latent, np.tile(fit.mode.hyper, (count, 1)), _laplace_diagnostics(model, fit)
    )


def _laplace_diagnostics(model: DistrictModel, fit: Approximation) -> dict[str, Any]:
    verdict = Notice(
        "district.laplace_settled",
        "Approximate: the Laplace fit settled after {rounds} rounds. Its intervals take the "
        "fitted scales as known; --sampler nuts samples the full posterior.",
        rounds=fit.rounds,
    )
    if not fit.converged:
        verdict = Notice(
            "district.laplace_unsettled",
            "NOT CONVERGED: the Laplace fit had not settled after {rounds} rounds, so do not use "
            "these estimates. Look for data that conflict, or raise laplace.max_rounds.",
            rounds=fit.rounds,
        )
    return {
        "converged": fit.converged,
        "verdict": verdict,
        "approximate": True,
        "ess": None,
        "evaluations": fit.evaluations,
        "laplace": {
            "rounds": fit.rounds,
            "log_evidence": fit.mode.log_evidence,
            "hyperparameters": dict(
                zip(model.parameters.hyper_names, np.exp(fit.mode.hyper).tolist(), strict=True)
            ),
        },
    }


def whitened(model: DistrictModel, fit: Approximation) -> Whitening:
    """Counts are far more precise than the other data, and nearly linear in each m."""
    likelihood, slots = model.likelihood, {slot.name: slot for slot in model.parameters.slots}
    return whitening(
        model,
        fit,
        precise_rows=np.arange(likelihood.first_count, len(likelihood.events)),
        log_terms=slots["log_attraction"].positions if "log_attraction" in slots else np.arange(0),
        scales=np.flatnonzero(model.parameters.is_scale),
    )


def nuts_draws(
    model: DistrictModel,
    fit: Approximation,
    settings: FitSettings,
    random: np.random.Generator,
    threads: int | None,
    progress: Progress,
) -> LatentDraws:
    """Chains run until every district's incidence in every year has mixed, or to their limit. If
    too many transitions diverge, they start again with shorter steps."""
    from hivest.inference.latent import nuts  # BlackJAX is slow to import

    options, change = settings.nuts, whitened(model, fit).rounded()
    limits = options.model_dump()
    limits["draws"] = min(options.draws, options.max_draws)
    density = jax.tree_util.Partial(Whitening.log_density, change)
    restore = jax.tree_util.Partial(Whitening.restore, change)

    def by_chain(values: Array) -> Array:
        return values.reshape(-1, values.shape[-1]).T.reshape(*chains.divergent.shape, -1)

    evaluations = fit.evaluations
    for _ in range(_NUTS_ATTEMPTS):
        for chains in nuts.sample(
            density, change.size, random, **limits, threads=threads, progress=progress
        ):
            latent, hyper, _ = over_draws(restore, chains.points.reshape(-1, change.size), threads)
            incidence = district_incidence(yearly_counts(model, latent.T, threads))
            mixing, divergent = Mixing.of(by_chain(incidence)), chains.divergent.mean()
            shortfalls = mixing.shortfalls(divergent)
            if not shortfalls or divergent >= MAX_DIVERGENT:  # longer chains would not cure that
                break
        evaluations += chains.evaluations
        if divergent < MAX_DIVERGENT:
            break
        limits["target_acceptance"] += (1 - limits["target_acceptance"]) * 2 / 3
        limits["max_tree_depth"] += 1
    length = chains.divergent.shape[1]
    progress("NUTS", 1, f"{options.chains} chains of {length:,} draws")
    verdict = Notice(
        "district.nuts_converged",
        "Converged: for every district's incidence, R-hat is at most {rhat:.3f} and the effective "
        "sample size at least {ess:,.0f}; {divergent:.2%} of the transitions diverged.",
        rhat=mixing.rhat.max(),
        ess=mixing.ess.min(),
        divergent=divergent,
    )
    if shortfalls:
        remedy = "target_acceptance" if divergent >= MAX_DIVERGENT else "max_draws"
        verdict = Notice(
            "district.nuts_not_converged",
            "NOT CONVERGED: over the districts' incidence, {shortfalls:; }. Do not use these "
            "estimates; raise nuts.{remedy} with --config.",
            shortfalls=shortfalls,
            remedy=remedy,
        )
    names = model.parameters.hyper_names
    scales = Mixing.of(by_chain(hyper)) if names else Mixing(np.empty(0), np.empty(0))
    diagnostics = _laplace_diagnostics(model, fit) | {
        "converged": not shortfalls,
        "verdict": verdict,
        "approximate": False,
        "ess": float(mixing.ess.min()),
        "evaluations": evaluations,
        "nuts": {
            "chains": options.chains,
            "draws_per_chain": length,
            "rhat": float(mixing.rhat.max()),
            "median_ess": float(np.median(mixing.ess)),
            "divergences": int(chains.divergent.sum()),
            "step_size": chains.step_size,
            "leapfrogs_per_draw": float(chains.leapfrogs.mean()),
            "hyperparameters": {
                name: {"median": float(np.exp(np.median(own))), "rhat": rhat, "ess": ess}
                for name, own, rhat, ess in zip(
                    names, hyper, scales.rhat.tolist(), scales.ess.tolist(), strict=True
                )
            },
        },
    }
    slow = scales.shortfalls(0) if names else []
    warning = Notice(
        "district.slow_hyperparameters", "among the hyperparameters, {slow: and }", slow=slow
    )
    return LatentDraws(latent.T, hyper.T, diagnostics, options.chains, (warning,) if slow else ())
