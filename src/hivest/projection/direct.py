"""A projection from an input's own incidence or a fit's, set beside Spectrum's stored results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from hivest.errors import announce, refusal
from hivest.io.settings import Settings, resolve
from hivest.io.spectrum import Source, SpectrumInput, read_input
from hivest.io.text import DecimalMark
from hivest.labels import STANDARD_AGE_RANGES, TOTAL_AREA, AgeRange, Rules
from hivest.loading import load
from hivest.notices import Notice
from hivest.projection import indicators
from hivest.projection.agreement import (
    adds_infections_per_step,
    art_shortfall,
    check_agreement,
    largest_differences,
    stored_results,
)
from hivest.projection.importing import adjustment_to_follow, with_fitted_incidence
from hivest.projection.indicators import given_incidence_estimates
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.projection.unmodelled import unmodelled
from hivest.results import Run
from hivest.results.estimates import comparison_table
from hivest.types import FilePath


class _Options(Settings):
    infections: Literal["per-step", "annual"]
    adjust_incidence: bool
    rules: Rules
    single_ages: bool


class ProjectionRun(Run):
    """The result of ``hivest.project``."""

    def estimates_for(
        self, ages: indicators.Ages | Iterable[indicators.Ages], *, threads: int | None = None
    ) -> pd.DataFrame:
        """Estimates for other ages, projected again from what the run has kept.

        Args:
            ages: `"20-29"`, `25`, `range(15, 50)` for single ages, or a list of such.
            threads: How many to use; by default all.

        Returns:
            A table with the columns of `estimates`.

        Examples:
            >>> table = hivest.load("projected").estimates_for("20-29")
        """
        inputs = ProjectionInputs.from_arrays(self.arrays)
        return _estimates(inputs, self.options, indicators.requested_ages(ages), threads)


def project(
    source: Source,
    *,
    infections: Literal["per-step", "annual"] | None = None,
    adjust_incidence: bool = True,
    decimal: DecimalMark | None = None,
    rules: Rules | None = None,
    single_ages: bool | None = None,
    incidence: Run | FilePath | None = None,
    model: str | None = None,
) -> ProjectionRun:
    """Project adults from an input's own incidence, or from a fit's. Nothing is fitted.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        infections: When they are added: `per-step` or `annual`. The default is annual before
            Spectrum 6, which is closer to those versions' results.
        adjust_incidence: Apply the factor by which Spectrum rescaled the incidence to follow EPP's
            prevalence.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        rules: Whose projection to follow: `spectrum` (the default) or `eppasm`.
        single_ages: Keep HIV stages by single age, as Spectrum does, and not in the nine groups
            that fits use. By default so under Spectrum's rules.
        incidence: A run of `epp.fit` or `csavr.fit`, or its folder. Its incidence takes the place
            of the input's, which shows what Spectrum will give after importing it.
        model: Which of that run's models, if it has several.

    Returns:
        A run without intervals. `tables["comparison"]` has Spectrum's stored results beside it.

    Examples:
        >>> hivest.project("epp").save("projected")
    """
    given = read_input(source, decimal=decimal)
    options = resolve(
        _Options,
        None,
        infections=infections or ("per-step" if adds_infections_per_step(given) else "annual"),
        adjust_incidence=adjust_incidence,
        rules=rules or "spectrum",
        single_ages=rules != "eppasm" if single_ages is None else single_ages,
    )
    if model and incidence is None:
        raise refusal("projection.model_without_run", "--model goes with --incidence")
    fit = load(incidence) if not isinstance(incidence, Run | None) else incidence
    inputs = _inputs(given, options, fit, model)
    estimates = _estimates(inputs, options.model_dump(), STANDARD_AGE_RANGES)
    comparison = comparison_table(stored_results(given), estimates)
    distances = largest_differences(comparison)
    verdict = Notice(
        "projection.verdict",
        "A projection of the input's own incidence: nothing was fitted, and there are no "
        "intervals.",
    )
    warnings = [*given.warnings, *unmodelled(given, options.rules)]
    warnings += check_agreement(given, single_ages=True)
    warnings += [*art_shortfall(given.place, inputs, estimates), *_cautions(given, inputs, fit)]
    if fit:
        comparison = pd.concat(
            [comparison, comparison_table(_medians(fit, model), estimates)], ignore_index=True
        )
        verdict = Notice(
            "projection.verdict_of_fit",
            "A projection of the median incidence of a fit, as Spectrum would make it after "
            "import. There are no intervals, and the input's stored results are of its earlier "
            "incidence.",
        )
    return ProjectionRun(
        method="project",
        title=given.title,
        estimates=estimates,
        diagnostics={
            "converged": True,
            "ess": None,
            "evaluations": 1,
            "verdict": verdict,
            "difference_from_spectrum": distances,
        },
        options=options.model_dump() | {"incidence": fit.method if fit else "input"},
        time_convention=inputs.time_convention,
        inputs=tuple(dict.fromkeys([*given.digests, *(fit.inputs if fit else ())])),
        warnings=announce(warnings),
        tables={"comparison": comparison},
        arrays=inputs.to_arrays(),
    )


def _estimates(
    inputs: ProjectionInputs,
    options: Mapping[str, Any],
    age_ranges: Sequence[AgeRange],
    threads: int | None = None,
) -> pd.DataFrame:
    per_step, adjusted = options["infections"] == "per-step", options["adjust_incidence"]
    return given_incidence_estimates(inputs, per_step, adjusted, age_ranges, threads)


def _inputs(
    source: SpectrumInput, options: _Options, fit: Run | None, model: str | None
) -> ProjectionInputs:
    source, prevalence = with_fitted_incidence(source, fit, model) if fit else (source, None)
    inputs = prepare(source, options.rules, single_ages=options.single_ages)
    if prevalence is None or not options.adjust_incidence:
        return inputs
    cap = max(source.results.prevalence_adjust_cap or 1, 1)
    factors = adjustment_to_follow(inputs, prevalence, cap, options.infections == "per-step")
    return replace(inputs, incidence_adjustment=factors)


def _medians(fit: Run, model: str | None) -> pd.DataFrame:
    rows = fit.estimates[fit.estimates["area"] == TOTAL_AREA]
    rows = rows.query("sex == 'both' and age_group in ('15-49', '15+')")
    rows = rows[rows["model"] == model] if "model" in rows else rows
    return rows.assign(source="Fit", value=rows["median"])


def _cautions(source: SpectrumInput, inputs: ProjectionInputs, fit: Run | None) -> Iterator[Notice]:
    if not inputs.direct_incidence.any():
        yield Notice(
            "projection.no_incidence",
            "{place}: the input incidence is zero in every year",
            place=source.place,
        )
    if fit and source.digests and source.digests[0][1] not in dict(fit.inputs).values():
        yield Notice(
            "projection.other_input",
            "{place}: is not the input that was fitted ({fitted}), or has changed since; check "
            "that both describe the same people",
            place=source.place,
            fitted=[name for name, _ in fit.inputs[:1]],
        )
