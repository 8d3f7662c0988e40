"""A fit as tasks, one for each region and model, and drawing from a task's posterior.

A task is the unit of work that can be saved or sent elsewhere.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hivest.epp.data import RegionData, regions_to_fit
from hivest.epp.likelihood.antenatal import AncTerm
from hivest.epp.model import MODELS
from hivest.epp.posterior import Posterior
from hivest.epp.settings import FitSettings
from hivest.errors import Findings, announce, refusal
from hivest.inference.adaptive import adaptive
from hivest.inference.imis import imis
from hivest.inference.target import SamplerError
from hivest.io.spectrum import SpectrumInput
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.projection.agreement import check_agreement
from hivest.types import Array


@dataclass(frozen=True, eq=False)
class Task:
    """One region and one model."""

    region: RegionData
    settings: FitSettings  # with one model, never "all"
    variant: str  # what results call the model; its name, unless settings are being compared

    @property
    def label(self) -> str:
        return f"{self.region.name}, {self.variant}"

    def random(self, purpose: str) -> np.random.Generator:
        """A stream that depends on the seed and the task, not on what else is fitted, or where."""
        digest = hashlib.sha256(f"{self.label}, {purpose}".encode(errors="replace")).digest()
        return np.random.default_rng([self.settings.seed, *digest])

    def posterior(self) -> Posterior:
        return Posterior(self.region, self.settings.model, self.settings)


@dataclass(frozen=True, eq=False)
class RegionDraws:
    points: Array  # draw, parameter
    future: Array  # standard normal innovations for the years after the data: (innovation, draw)
    diagnostics: dict[str, Any]


def sample(task: Task, threads: int | None = None, progress: Progress = silent) -> RegionDraws:
    posterior, settings, random = task.posterior(), task.settings, task.random("sampling")
    watched: dict[str, Any] = {"progress": progress, "task": task.label}
    try:
        # Threads inside small matrix products waste time, and their number would change sums.
        with threadpool_limits(limits=1, user_api="blas"):
            target = posterior.target(threads)
            if settings.sampler == "imis":
                options = settings.imis.model_dump()
                found = imis(target, random, resamples=settings.draws, **watched, **options)
            else:
                options = settings.sampling.model_dump()
                found = adaptive(target, random, draws=settings.draws, **watched, **options)
    except SamplerError as error:
        raise refusal(
            "epp.cannot_be_fitted",
            "{label}: cannot be fitted: {error}. Check the epidemic's start year, the priors, and "
            "that the observations are in the right units",
            label=task.label,
            error=error,
        ) from None
    progress(task.label, 1, "converged" if found.converged else "not converged")
    log_mass = posterior.model.log_prior_mass
    diagnostics = {
        "converged": found.converged,
        "verdict": found.verdict,
        "ess": found.ess,
        "evaluations": found.evaluations,
        "log_marginal_likelihood": None
        if log_mass is None
        else found.log_marginal_likelihood - log_mass,
        "parameters": list(posterior.prior.names),
        "anc_likelihood": {
            name: "binomial" if term.binomial else "probit"
            for name, term in posterior.terms.items()
            if isinstance(term, AncTerm)
        },
        **found.details,
    }
    future = random.standard_normal((posterior.model.future_size, len(found.draws)))
    return RegionDraws(found.draws, future, diagnostics)


@dataclass(frozen=True, eq=False)
class Plan:
    """An input that has passed its checks, and the tasks that fitting it comes to."""

    source: SpectrumInput
    settings: FitSettings
    region: str | None
    tasks: tuple[Task, ...]
    warnings: tuple[Notice, ...]

    @property
    def _regions_in_input(self) -> int:
        return len(self.source.workset.regions) if self.source.workset else 0

    @property
    def is_whole(self) -> bool:
        """Whether every region is fitted, so that there is a total."""
        return len({task.region for task in self.tasks}) == self._regions_in_input

    def area_of(self, task: Task) -> str:
        return TOTAL_AREA if self._regions_in_input == 1 else task.region.name

    def keys_of(self, task: Task) -> dict[str, str]:
        """The key columns of the task's results."""
        several = len({other.variant for other in self.tasks}) > 1
        return {"area": self.area_of(task)} | ({"model": task.variant} if several else {})


def plan_fit(
    source: SpectrumInput,
    settings: FitSettings,
    region: str | None,
    *,
    variants: Mapping[str, FitSettings] | None = None,
    hold_out: bool = False,
) -> Plan:
    """A task for each region and model, or for each of ``variants``. Warnings are logged now."""
    findings = Findings(warnings=list(source.warnings))
    regions = regions_to_fit(
        source,
        findings,
        only=region,
        start_year=settings.start_year,
        rules=settings.rules,
        hold_out=hold_out,
    )
    findings.warnings += check_agreement(source)
    if variants is None:
        models = list(MODELS) if settings.model == "all" else [settings.model]
        variants = {model: settings.model_copy(update={"model": model}) for model in models}
    tasks = tuple(Task(data, own, name) for name, own in variants.items() for data in regions)
    return Plan(source, settings, region, tasks, announce(findings.warnings))
