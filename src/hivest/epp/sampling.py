"""A fit as tasks, one for each region and model, and drawing from a task's posterior.

A task is the unit of work that can be saved or sent elsewhere.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hivest.epp.groups.data import groups_to_fit
from hivest.epp.groups.posterior import GroupPosterior
from hivest.epp.groups.sums import draw_sizes
from hivest.epp.likelihood.antenatal import AncTerm
from hivest.epp.model import MODELS
from hivest.epp.official import choices_not_followed, settings_for
from hivest.epp.pattern import stages
from hivest.epp.pattern.parameters import PatternFit
from hivest.epp.posterior import Posterior
from hivest.epp.regions import (
    RegionData,
    chosen_regions,
    input_warnings,
    regions_to_fit,
    workset_of,
)
from hivest.epp.settings import FitSettings
from hivest.errors import Findings, announce, refusal
from hivest.inference.attempts import quickest_sample
from hivest.inference.imis import imis
from hivest.inference.target import SamplerError
from hivest.io.spectrum import SpectrumInput
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice, placed
from hivest.progress import Progress, silent
from hivest.projection.agreement import check_agreement
from hivest.projection.prepare import prepare
from hivest.types import Array


@dataclass(frozen=True, eq=False)
class Task:
    """One region and one model."""

    region: RegionData
    settings: FitSettings  # with one model, never "all"
    variant: str  # what results call the model; its name, unless settings are being compared
    pattern: PatternFit | None = None  # if it is fitted
    title: str = ""  # for progress, where the label would not tell two tasks apart
    earlier: Mapping[str, Array] | None = None  # an earlier fit's draws to start from, by parameter

    @property
    def label(self) -> str:
        return f"{self.region.name}, {self.variant}"

    @property
    def waits(self) -> bool:
        """Whether it needs the first stage's draws."""
        return bool(self.pattern and self.pattern.borrowed)

    def random(self, purpose: str) -> np.random.Generator:
        """A stream that depends on the seed and the task, not on what else is fitted, or where."""
        digest = hashlib.sha256(f"{self.label}, {purpose}".encode(errors="replace")).digest()
        return np.random.default_rng([self.settings.seed, *digest])

    def earlier_points(self, names: Sequence[str]) -> Array | None:
        """(draw, parameter), with NaN for a parameter that the earlier fit did not have."""
        if not self.earlier:
            return None
        absent = np.full(len(next(iter(self.earlier.values()))), np.nan)
        return np.column_stack([self.earlier.get(name, absent) for name in names])

    def posterior(self) -> Posterior:
        kind = GroupPosterior if self.settings.structure == "one_group" else Posterior
        return kind(self.region, self.settings.model, self.settings, self.pattern)


@dataclass(frozen=True, eq=False)
class RegionDraws:
    points: Array  # draw, parameter
    future: Array  # standard normal innovations for the years after the data: (innovation, draw)
    diagnostics: dict[str, Any]

    @property
    def parameters(self) -> dict[str, Array]:
        values = np.ascontiguousarray(self.points.T)
        return dict(zip(self.diagnostics["parameters"], values, strict=True))


def sample(task: Task, threads: int | None = None, progress: Progress = silent) -> RegionDraws:
    posterior, settings, random = task.posterior(), task.settings, task.random("sampling")
    watched: dict[str, Any] = {"progress": progress, "task": task.title or task.label}
    try:
        # Threads inside small matrix products waste time, and their number would change sums.
        with threadpool_limits(limits=1, user_api="blas"):
            target = posterior.target(threads)
            if settings.sampler == "imis":
                options = settings.imis.model_dump()
                found = imis(target, random, resamples=settings.draws, **watched, **options)
            else:
                found = quickest_sample(
                    target,
                    random,
                    earlier=task.earlier_points(posterior.prior.names),
                    from_mode=posterior.starts_from_mode,
                    draws=settings.draws,
                    **watched,
                    **settings.sampling.model_dump(exclude={"shortcuts"}),
                )
    except SamplerError as error:
        raise refusal(
            "epp.cannot_be_fitted",
            "{label}: cannot be fitted: {error}. Check the epidemic's start year, the priors, and "
            "that the observations are in the right units",
            label=task.label,
            error=error,
        ) from None
    progress(watched["task"], 1, "converged" if found.converged else "not converged")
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
    with_fixed_pattern: tuple[Task, ...] = ()  # where the pattern is fitted: the same, to compare
    first_stage: Task | None = None  # where a task borrows its pattern
    start: Mapping[str, str] | None = None  # the earlier run that a refit starts from

    @property
    def all_tasks(self) -> tuple[Task, ...]:
        """In the order of their results. The first stage is last here, but is sampled first."""
        return (*self.tasks, *self.with_fixed_pattern, *filter(None, [self.first_stage]))

    def after_first_stage(self, draws: RegionDraws) -> "Plan":
        """With its posterior as the prior of the tasks that wait for it."""
        tasks = (
            replace(task, pattern=task.pattern.learnt_from(draws.parameters))
            if task.pattern and task.waits
            else task
            for task in self.tasks
        )
        return replace(self, tasks=tuple(tasks))

    @property
    def _regions_in_input(self) -> int:
        return len(workset_of(self.source).regions)

    @property
    def is_whole(self) -> bool:
        """Whether every region is fitted, so that there is a total."""
        return len({task.region for task in self.tasks}) == self._regions_in_input

    @property
    def is_added_at_15_49(self) -> bool:
        """Whether the parts have no ages, or lose them to a calibration."""
        return any(t.settings.structure == "one_group" or t.region.calibration for t in self.tasks)

    def area_of(self, task: Task) -> str:
        return TOTAL_AREA if self._regions_in_input == 1 else task.region.name

    def keys_of(self, task: Task) -> dict[str, str]:
        """The key columns of the task's results."""
        several = len({other.variant for other in self.tasks}) > 1
        return {"area": self.area_of(task)} | ({"model": task.variant} if several else {})


def areas_to_fit(
    source: SpectrumInput,
    settings: FitSettings,
    findings: Findings,
    *,
    only: str | None = None,
    hold_out: bool = False,
) -> list[RegionData]:
    """Every region or group, or ``only`` one, in the structure that the settings come to."""
    workset = workset_of(source)
    findings.warnings += input_warnings(source, settings.rules)
    own = {region.name: settings_for(source, region, settings) for region in workset.regions}
    findings.warnings += [placed(source.place, n) for n in choices_not_followed(workset, own)]
    whole = prepare(source, settings.rules)
    wanted = chosen_regions(list(own), only, source.place)
    stages.check_structure(source, own)
    checked = groups_to_fit if own[wanted[0]].structure == "one_group" else regions_to_fit
    regions = checked(source, whole, own, wanted, findings, hold_out)
    regions = [region for region in regions if region.name in wanted]
    stages.check_regions(source, regions, settings)
    if stages.is_fitted(source, settings):
        return [stages.with_own_rows(source, region, findings) for region in regions]
    return regions


def plan_fit(
    source: SpectrumInput,
    settings: FitSettings,
    region: str | None,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    hold_out: bool = False,
) -> Plan:
    """A task for each region and model, or for each of ``variants`` of the settings.

    Warnings are logged now.
    """
    findings = Findings(warnings=list(source.warnings))
    regions = areas_to_fit(source, settings, findings, only=region, hold_out=hold_out)
    findings.warnings += check_agreement(source)
    described = {own.name: own for own in workset_of(source).regions}
    chosen = {name: settings_for(source, own, settings) for name, own in described.items()}
    if variants is None:
        models = {own.model for own in chosen.values()}
        name = models.pop() if len(models) == 1 else "as in file"
        variants = {model: {"model": model} for model in MODELS} if name == "all" else {name: {}}
    tasks = tuple(
        Task(data, chosen[data.name].model_copy(update=changes), name)
        for name, changes in variants.items()
        for data in regions
    )
    plan = Plan(source, settings, region, tasks, ())
    if stages.is_fitted(source, settings):
        plan = _with_pattern(plan, findings)
    if hold_out:
        findings.warnings += stages.validation_warnings(source, settings)
    plan = replace(plan, warnings=announce(findings.warnings))
    if plan.is_added_at_15_49:  # so that impossible bounds are refused before the sampling
        draw_sizes(list(described.values()), settings)
    return plan


def _with_pattern(plan: Plan, findings: Findings) -> Plan:
    """From a plan whose tasks keep the input's pattern."""
    first_stage = None
    if borrowing := [task.region for task in plan.tasks if not stages.has_own_rows(task.region)]:
        settings = stages.first_stage_settings(plan.settings)
        data = stages.first_stage_data(plan.source, borrowing, settings, findings)
        pattern = PatternFit.of(settings, data.data_years[1])
        first_stage = Task(data, settings, settings.model, pattern)

    def fitting(task: Task) -> Task:
        if first_stage and first_stage.pattern and task.region in borrowing:
            return replace(task, pattern=replace(first_stage.pattern, borrowed=True))
        return replace(task, pattern=PatternFit.of(task.settings, task.region.data_years[1]))

    fixed = (replace(task, title=f"{task.label}, fixed pattern") for task in plan.tasks)
    return replace(
        plan,
        tasks=tuple(map(fitting, plan.tasks)),
        with_fixed_pattern=tuple(fixed) if plan.settings.compare_patterns else (),
        first_stage=first_stage,
    )
