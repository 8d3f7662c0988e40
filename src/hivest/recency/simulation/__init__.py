"""A simulated epidemic, surveys of it, and the errors of the age-specific estimator."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field

from hivest.errors import announce, refusal
from hivest.io.settings import Config, Settings
from hivest.io.text import DecimalMark
from hivest.labels import TOTAL_AREA, AgeRange
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.recency.by_age.curves import Smoother
from hivest.recency.inputs.groups import within
from hivest.recency.model import Counts
from hivest.recency.run import RECENCY_UNITS
from hivest.recency.settings import Ages, NotNegative, Order, Positive, Weighting
from hivest.recency.simulation import study
from hivest.recency.simulation.scenario import AXES, Truth, sampled_counts, scenario_from
from hivest.results import Run
from hivest.results.estimates import estimates_table
from hivest.survey.files import digests
from hivest.survey.settings import Each, recorded, resolve_with_paths
from hivest.types import Array

GivenRate: TypeAlias = NotNegative | Path | Callable[..., Any] | None
WholeYear = Annotated[int, Field(ge=1900, le=2200)]
Size = Annotated[int, Field(ge=study.BAND_YEARS, le=10**9)]


class SimulationSettings(Settings):
    births: GivenRate = None
    incidence: GivenRate = None
    mortality: GivenRate = None
    excess_mortality: GivenRate = None
    recency: GivenRate = None
    cutoff_days: Positive = 730.5
    year: Each[WholeYear] = Field((1995, 2000, 2005, 2010, 2015), min_length=1)
    survey_ages: Ages = "15-49"
    study_ages: Ages = "15-45"
    ages: Each[Ages] = ("15-44", "15-24", "25-34", "35-44")  # averaged
    per_band: Size = 4_000
    weighting: Weighting = "susceptible"
    error_study: bool = True
    orders: Each[Order] = Field((1, 2, 3, 4), min_length=1)
    distances: Each[Positive] = Field((4, 6, 8, 10, 12, 14), min_length=1)
    differences: tuple[tuple[WholeYear, WholeYear], ...] = ((1993, 1998), (2010, 2015))
    difference_per_band: Each[Size] = Field((1_000, 2_000, 4_000), min_length=1)
    order_prevalence: Order = 3  # these three are for the differences
    order_recent: Order = 2
    distance: Positive = 10
    decimal: DecimalMark | None = None
    seed: int = Field(1, ge=0)


def simulate(*, config: Config = None, progress: Progress = silent, **options: Any) -> Run:
    """Simulate an epidemic and surveys of it, and measure the errors of the estimator by age.

    Args:
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.
        **options: Those of `hivest recency simulate`, with underscores for hyphens. `births(year)`,
            `incidence(age, year)`, `mortality(age, year)`, `excess_mortality(duration,
            age_at_infection)` and `recency(duration)` are each a function of arrays, a constant or
            a table's path. Those not given are the canonical scenario's.

    Returns:
        A run whose `tables` have the `truth`, one sampled survey for each `year`, and the error
            study.

    Examples:
        >>> surveys = hivest.recency.simulate(year=2010, error_study=False).tables["surveys"]
    """
    settings = resolve_with_paths(SimulationSettings, config, **options)
    given = {name: getattr(settings, name) for name in AXES}
    warnings: list[Notice] = []
    scenario = scenario_from(given, settings.decimal, warnings)
    assay, ages = scenario.assay(settings.cutoff_days), _surveyed_ages(settings)
    truth = cache(lambda year: scenario.truth(ages, year))
    years, random = sorted(set(settings.year)), np.random.default_rng(settings.seed)
    per_age = settings.per_band // study.BAND_YEARS
    tables = {
        "truth": [pd.DataFrame({"year": y, "age": ages, **truth(y)._asdict()}) for y in years],
        "surveys": [
            pd.DataFrame(
                {"year": y, "age": ages} | _named(sampled_counts(truth(y), per_age, random))
            )
            for y in years
        ],
    }
    ranges = [AgeRange.parse(text) for text in settings.ages]
    if settings.error_study:
        studied = within(ages, AgeRange.parse(settings.study_ages))
        tables["errors"], tables["difference_errors"] = [], []
        for done, year in enumerate(years):
            progress("Error study", done / len(years), str(year))
            found = study.smoothing_errors(
                ages,
                studied,
                truth(year),
                assay,
                settings.per_band,
                settings.orders,
                settings.distances,
            )
            tables["errors"] += [rows.assign(year=year)[["year", *rows]] for rows in found]
        labels = list(dict.fromkeys([*ranges, *(AgeRange(int(a), int(a)) for a in ages[studied])]))
        smoother = Smoother(
            settings.order_prevalence, settings.order_recent, settings.distance, settings.distance
        )
        for pair in settings.differences:
            tables["difference_errors"] += study.difference_errors(
                ages,
                labels,
                {year: truth(year) for year in pair},
                assay,
                settings.difference_per_band,
                smoother,
                settings.weighting,
            )
        progress("Error study", 1, "done")
    joined = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items() if parts}
    gaps = {name: int(table.isna().any(axis=1).sum()) for name, table in joined.items()}
    warnings += [
        Notice(
            "simulation.empty_cells",
            "{count:,} rows of {name} have empty cells: there is no fit, or the truth is 0",
            count=count,
            name=name,
        )
        for name, count in gaps.items()
        if count
    ]
    averages = [row for y in years for row in _averages(truth(y), y, ages, ranges, settings)]
    functions = {name: "a function" for name, rate in given.items() if callable(rate)}
    canonical = all(rate is None for rate in given.values())
    return Run(
        method="recency",
        title="Canonical scenario" if canonical else "Simulated scenario",
        estimates=estimates_table([pd.DataFrame(averages)]),
        diagnostics={
            "converged": True,
            "ess": None,
            "evaluations": truth.cache_info().currsize,
            "verdict": Notice(
                "simulation.verdict",
                "A simulation, with an MDRI of {mdri_days:.2f} days, an FRR of {frr:.3g} and a "
                "cut-off of {cutoff_days:g} days.",
                mdri_days=assay.mdri_days,
                frr=assay.frr,
                cutoff_days=assay.cutoff_days,
            ),
            "analysis": "simulate",
            "assay": vars(assay),
        },
        options=recorded(settings, exclude=set(functions)) | functions,
        time_convention="instantaneous, at the exact time given as the year",
        seed=settings.seed,
        inputs=tuple(digests(*given.values())),
        units=RECENCY_UNITS,
        warnings=announce(warnings),
        tables=joined,
    )


def _named(counts: Array) -> dict[str, Array]:
    return dict(zip(Counts._fields, counts, strict=True))


def _surveyed_ages(settings: SimulationSettings) -> Array:
    start, end = AgeRange.parse(settings.survey_ages)
    if end is None or end > 100:
        raise refusal("simulation.open_ages", "survey_ages must end, at 100 or below")
    for text in (*settings.ages, *[settings.study_ages] * settings.error_study):
        first, last = AgeRange.parse(text)
        if first < start or (last or first) > end:
            raise refusal(
                "simulation.ages_not_surveyed",
                "ages {text} are not within survey_ages, {survey_ages}",
                text=text,
                survey_ages=settings.survey_ages,
            )
    if any(first == second for first, second in settings.differences):
        raise refusal("simulation.same_years", "differences: each pair needs two different years")
    return np.arange(start, end + 1) + 0.5


def _averages(
    truth: Truth, year: int, ages: Array, ranges: list[AgeRange], settings: SimulationSettings
) -> Iterator[dict[str, Any]]:
    weights = {
        "uniform": np.ones(len(ages)),
        "population": truth.population,
        "susceptible": truth.population * (1 - truth.prevalence),
    }
    for label in dict.fromkeys([*ranges, *(AgeRange(int(age), int(age)) for age in ages)]):
        inside = within(ages, label)
        for name, weighting in (("incidence", settings.weighting), ("prevalence", "population")):
            own = weights[weighting][inside] + 1e-300
            value = np.average(getattr(truth, name)[inside], weights=own)
            keys = {"area": TOTAL_AREA, "year": year, "sex": "both", "age_group": str(label)}
            yield keys | {"indicator": name, "mean": value, "median": value}
