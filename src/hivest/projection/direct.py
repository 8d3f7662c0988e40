"""A projection from an input's own incidence, set beside Spectrum's stored results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from hivest.errors import announce
from hivest.io.settings import Settings, resolve
from hivest.io.spectrum import Source, SpectrumInput, read_input
from hivest.io.spectrum.model import at_least
from hivest.io.text import DecimalMark
from hivest.labels import STANDARD_AGE_RANGES, TOTAL_AREA, AgeRange
from hivest.notices import Notice
from hivest.projection import engine, indicators
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare, unmodelled
from hivest.projection.stored import stored_results
from hivest.results import Run
from hivest.results.estimates import comparison_table, estimates_table

# Errors relative to tiny numbers say little, so years below this share of the peak are left out.
_PEAK_SHARE = 0.05
_WARNING_DIFFERENCE = 0.10


class _Options(Settings):
    infections: Literal["per-step", "annual"]
    adjust_incidence: bool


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
) -> ProjectionRun:
    """Project adults from an input's own incidence. Nothing is fitted.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        infections: When they are added: `per-step` or `annual`. The default is annual before
            Spectrum 6, which is closer to those versions' results.
        adjust_incidence: Apply the factor by which Spectrum rescaled the incidence to follow EPP's
            prevalence.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.

    Returns:
        A run without intervals. `tables["comparison"]` has Spectrum's stored results beside it.

    Examples:
        >>> hivest.project("epp").save("projected")
    """
    given = read_input(source, decimal=decimal)
    default = "per-step" if at_least(given.version, "6") else "annual"
    options = resolve(
        _Options, None, infections=infections or default, adjust_incidence=adjust_incidence
    ).model_dump()
    inputs = prepare(given)
    estimates = _estimates(inputs, options, STANDARD_AGE_RANGES)
    comparison = comparison_table(stored_results(given), estimates)
    distances = _largest_differences(comparison)
    return ProjectionRun(
        method="project",
        title=given.title,
        estimates=estimates,
        diagnostics={
            "converged": True,
            "ess": None,
            "evaluations": 1,
            "verdict": Notice(
                "projection.verdict",
                "A projection of the input's own incidence: nothing was fitted, and there are no "
                "intervals.",
            ),
            "difference_from_spectrum": distances,
        },
        options=options,
        time_convention=inputs.time_convention,
        inputs=given.digests,
        warnings=announce([*given.warnings, *unmodelled(given), *_cautions(given, distances)]),
        tables={"comparison": comparison},
        arrays=inputs.to_arrays(),
    )


def _estimates(
    inputs: ProjectionInputs,
    options: Mapping[str, Any],
    age_ranges: Sequence[AgeRange],
    threads: int | None = None,
) -> pd.DataFrame:
    adjustment = inputs.incidence_adjustment if options["adjust_incidence"] else 1
    incidence = engine.DirectIncidence(
        (inputs.direct_incidence * adjustment)[:, None],
        per_step=options["infections"] == "per-step",
        ages_15_plus=inputs.direct_incidence_15plus,
    )
    measures = indicators.measures_for(indicators.REPORTED)
    counts = engine.project(
        inputs, incidence, measures=measures, age_ranges=age_ranges, threads=threads
    ).counts
    rows = indicators.estimate_rows(
        counts, inputs.years, age_ranges, inputs.calendar_year, area=TOTAL_AREA
    )
    return estimates_table(list(rows))


def _largest_differences(comparison: pd.DataFrame) -> dict[str, dict[str, float]]:
    """By indicator, the signed relative difference that is largest in size, and its year."""
    largest = {}
    for indicator, rows in comparison.groupby("indicator", sort=False):
        rows = rows[(rows["value"] >= _PEAK_SHARE * rows["value"].max()) & (rows["value"] > 0)]
        if len(rows):
            relative = (rows["hivest"] / rows["value"] - 1).to_numpy()
            worst = np.abs(relative).argmax()
            year = int(rows["year"].iloc[worst])
            largest[indicator] = {"largest_relative": float(relative[worst]), "year": year}
    return largest


def _cautions(
    source: SpectrumInput, distances: Mapping[str, Mapping[str, float]]
) -> Iterator[Notice]:
    difference = abs(distances.get("plhiv", {}).get("largest_relative", 0))
    if source.goals_module:
        yield Notice(
            "projection.goals",
            "{place}: the file uses the Goals module, which is not modelled: Spectrum's stored "
            "results do not follow from the input incidence",
            place=source.place,
        )
    if not source.incidence.incidence_percent.any():
        yield Notice(
            "projection.no_incidence",
            "{place}: the input incidence is zero in every year",
            place=source.place,
        )
    if difference > _WARNING_DIFFERENCE:
        yield Notice(
            "projection.unlike_spectrum",
            "{place}: people living with HIV differ from Spectrum's stored results by up to "
            "{difference:.0%}: the inputs may have been edited since, or use something that is "
            "not modelled",
            place=source.place,
            difference=difference,
        )
