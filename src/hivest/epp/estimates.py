"""From posterior draws to estimates by area, year, sex and age, and how far models differ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from hivest.epp.model import MODELS, RateModel
from hivest.epp.pattern.parameters import own_inputs
from hivest.epp.settings import FitSettings
from hivest.labels import AGES_15_49, AGES_15_PLUS, TOTAL_AREA, TWO_SEXES, AgeRange
from hivest.projection import indicators
from hivest.projection.axes import FEMALE, STEPS_PER_YEAR
from hivest.projection.engine import Transmission, project
from hivest.projection.inputs import ProjectionInputs, YearlyInputs
from hivest.projection.ranking import ranked
from hivest.results.estimates import change_rows, estimates_table, summarise
from hivest.threads import chunks, map_threads
from hivest.types import Array

# Age ranges x draws in one projection: about 130 MB of counts.
_CELLS_AT_ONCE = 18_000
_BYTES_AT_ONCE = 200e6  # of the counts behind estimates, which are made a few years at a time
_LEAST_YEARS_AT_ONCE = 8
_DRAWS_PER_CHUNK = 256
_OF_PREGNANT = indicators.MEASURES_OF["pregnant_prevalence"]
_REPORTED = indicators.measures_for(indicators.REPORTED)
SHARE = "share_of_infections"


@dataclass(frozen=True, eq=False)
class Fitted:
    """A region's draws under one model, ready to be projected to the last year."""

    area: str
    variant: str
    inputs: YearlyInputs
    model: RateModel
    parameters: dict[str, Array]
    future: Array
    pattern_year: int | None = None  # in which the trends of a fitted pattern stop

    inputs_class: ClassVar[type[YearlyInputs]]

    @classmethod
    def restored(
        cls, number: int, fit: Mapping[str, Any], arrays: Mapping[str, Array], settings: FitSettings
    ) -> Self:
        """From what a run stores: the description of a fit, and the arrays that it names."""
        inputs = cls.inputs_class.from_arrays(arrays_under(arrays, f"region{fit['region_number']}"))
        changed = {"knot_spacing": fit["knot_spacing"], **fit.get("settings", {})}
        own_settings = FitSettings.model_validate(settings.model_dump() | changed)
        years = fit.get("fitted_years", fit["data_years"])
        model = MODELS[fit["model"]](own_settings, inputs.step_times, fit["start_year"], *years)
        values = np.ascontiguousarray(arrays[f"fit{number}/points"].T)
        parameters = dict(zip(fit["parameters"], values, strict=True))
        future = arrays[f"fit{number}/future"]
        return cls(
            fit["area"], fit["variant"], inputs, model, parameters, future, fit.get("pattern_year")
        )

    def counts_15_49(self, wanted: Sequence[str], threads: int | None = None) -> dict[str, Array]:
        """What the ``wanted`` indicators are made from, for both sexes; each (year, draw)."""
        raise NotImplementedError

    def curves(self, wanted: Sequence[str], threads: int | None = None) -> dict[str, Array]:
        """The ``wanted`` indicators for both sexes at 15-49, each (year, draw)."""
        counts, calendar_year = self.counts_15_49(wanted, threads), self.inputs.calendar_year
        return {name: indicators.indicator_from(counts, name, calendar_year) for name in wanted}

    def transmission_rate(self, threads: int | None = None) -> Array:
        """r at the step labelled year + 0.5, as (year, draw)."""
        raise NotImplementedError


def arrays_under(arrays: Mapping[str, Array], folder: str) -> dict[str, Array]:
    return {
        k.removeprefix(f"{folder}/"): v for k, v in arrays.items() if k.startswith(f"{folder}/")
    }


@dataclass(frozen=True, eq=False)
class FittedRegion(Fitted):
    """By age and sex."""

    inputs: ProjectionInputs

    inputs_class = ProjectionInputs

    def counts(
        self, wanted: Sequence[str], age_ranges: Sequence[AgeRange], threads: int | None = None
    ) -> dict[str, Array]:
        """What the ``wanted`` indicators are made from, each (year, age range, sex, draw)."""
        return project(
            self.inputs,
            self.model.infections(self.parameters, self.future),
            measures=indicators.measures_for(wanted),
            age_ranges=age_ranges,
            threads=threads,
            **own_inputs(self.parameters, self.pattern_year),
        ).counts

    def reported_counts(
        self, years: Array, age_ranges: Sequence[AgeRange], threads: int | None
    ) -> dict[str, Array]:
        """Behind all estimates, as from ``counts``; of the pregnant, only (year, draw) at 15-49."""
        draws = self.future.shape[1]
        if years[-1] <= self.model.last_data_year:  # so that draws of one point are still alike
            points = np.column_stack(list(self.parameters.values()))
            _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
            if len(first) < draws / 2:
                counts = self.among(first).reported_counts(years, age_ranges, threads)
                return {name: counts.pop(name).take(same.ravel(), -1) for name in list(counts)}
        shape = (len(years), len(age_ranges), len(TWO_SEXES), draws)
        counts = {name: np.empty(shape) for name in _REPORTED}
        if AGES_15_49 in age_ranges:
            counts |= {name: np.empty((len(years), draws)) for name in _OF_PREGNANT}

        def fill(part: slice) -> None:
            own = self.among(part)
            found = project(
                self.inputs,
                self.model.infections(own.parameters, own.future),
                measures=tuple(counts),
                age_ranges=age_ranges,
                first_year=years[0],
                last_year=years[-1],
                threads=1,
                **own_inputs(own.parameters, self.pattern_year),
            )
            for name, values in found.counts.items():
                if name in _OF_PREGNANT:
                    values = values[:, age_ranges.index(AGES_15_49), FEMALE]
                counts[name][..., part] = values

        map_threads(fill, chunks(draws, _DRAWS_PER_CHUNK), threads)
        return counts

    def among(self, draws: slice | Array) -> Self:
        parameters = {name: values[draws] for name, values in self.parameters.items()}
        return replace(self, parameters=parameters, future=self.future[:, draws])

    def counts_15_49(self, wanted: Sequence[str], threads: int | None = None) -> dict[str, Array]:
        counts = self.counts(wanted, [AGES_15_49], threads)
        return {name: values.sum(axis=(1, 2)) for name, values in counts.items()}

    def transmission_rate(self, threads: int | None = None) -> Array:
        parts = chunks(self.future.shape[1], _DRAWS_PER_CHUNK)
        return np.hstack(map_threads(lambda part: self.among(part)._yearly_rate(), parts, threads))

    def _yearly_rate(self) -> Array:
        infections = self.model.infections(self.parameters, self.future)
        if isinstance(infections, Transmission):
            return infections.rate[::STEPS_PER_YEAR].copy()
        rates = project(
            self.inputs,
            infections,
            measures=(),
            trace_steps=True,
            threads=1,
            **own_inputs(self.parameters, self.pattern_year),
        ).steps[:, 0]
        return np.concatenate([rates[::STEPS_PER_YEAR], rates[-1:]])  # r-trend's last known value


def in_batches(age_ranges: Sequence[AgeRange], draws: int) -> Iterator[Sequence[AgeRange]]:
    """As many at a time as one projection of all the years has room for.

    ``estimates_of`` can cut the years too, and so has a rule of its own.
    """
    return (age_ranges[part] for part in chunks(len(age_ranges), max(_CELLS_AT_ONCE // draws, 1)))


def estimates_of(
    regions: Sequence[FittedRegion],
    age_ranges: Sequence[AgeRange],
    threads: int | None = None,
    derived: bool = False,
) -> pd.DataFrame:
    """Each region and, where there are several, their sum. Several models add a ``model`` key.

    With ``derived``, also the change in new infections and their shares, which a run keeps apart.
    """
    models = list(dict.fromkeys(region.variant for region in regions))
    parts: list[pd.DataFrame] = []
    for model in models:
        own = [region for region in regions if region.variant == model]
        keys = {"model": model} if len(models) > 1 else {}
        per_range = 8 * len(_REPORTED) * len(TWO_SEXES) * own[0].future.shape[1]  # bytes a year
        room = int(_BYTES_AT_ONCE // per_range)  # in years x age ranges
        for batch in chunks(len(age_ranges), max(room // _LEAST_YEARS_AT_ONCE, 6)):
            ranges = age_ranges[batch]
            summary = _Summary(own, ranges, keys, threads, derived)
            count = len(own[0].inputs.years)
            # Cut from the end, since the years after the data cost most.
            for back in reversed(chunks(count, max(room // len(ranges) - 1, 1))):
                summary.add(slice(count - back.stop, count - back.start))
            parts += summary.rows()
    return estimates_table(parts)


@dataclass(eq=False)
class _Summary:
    """One model's estimates for some age ranges, put together from stretches of years."""

    regions: Sequence[FittedRegion]
    age_ranges: Sequence[AgeRange]
    keys: dict[str, str]
    threads: int | None
    derived: bool
    # By area, and then in the order of the table; each in stretches.
    _rows: dict[str, dict[int, list[pd.DataFrame]]] = field(default_factory=dict)
    _infections: dict[str, list[Array]] = field(default_factory=dict)  # at 15+

    def add(self, stretch: slice) -> None:
        # Incidence needs the year before, whose own rows are then dropped.
        every_year = self.regions[0].inputs.years
        years, first = every_year[max(stretch.start - 1, 0) : stretch.stop], every_year[stretch][0]
        total: dict[str, Array] = {}
        for region in self.regions:
            counts = region.reported_counts(years, self.age_ranges, self.threads)
            self._add_area(region.area, counts, years, first)
            # The regions' draws are independent and in random order, so they pair by position.
            for name in list(counts):
                own = counts.pop(name)
                total[name] = np.add(total[name], own, out=total[name]) if name in total else own
        if len(self.regions) > 1:
            self._add_area(TOTAL_AREA, total, years, first)

    def _add_area(self, area: str, counts: Mapping[str, Array], years: Array, first: int) -> None:
        keys, calendar_year = {"area": area, **self.keys}, self.regions[0].inputs.calendar_year

        def of_ages(position: int) -> list[pd.DataFrame]:
            own = slice(position, position + 1)
            part = {name: counts[name][:, own] for name in _REPORTED}
            ages = self.age_ranges[own]
            return list(indicators.estimate_rows(part, years, ages, calendar_year, False, **keys))

        tables = list(chain(*map_threads(of_ages, range(len(self.age_ranges)), self.threads)))
        if AGES_15_49 in self.age_ranges:
            name = "pregnant_prevalence"
            draws = indicators.indicator_from(counts, name, calendar_year)
            labels = {"sex": "female", "age_group": str(AGES_15_49), "indicator": name}
            tables.append(summarise(draws, {"year": years}, **labels, **keys))
        if self.derived:
            tables += self._shares(counts["infections"], years, keys)
            adults = counts["infections"][years >= first, self.age_ranges.index(AGES_15_PLUS)]
            self._infections.setdefault(area, []).append(adults.sum(axis=1))
        for number, table in enumerate(tables):
            kept = table if first == years[0] else table[table["year"] >= first]
            self._rows.setdefault(area, {}).setdefault(number, []).append(kept)

    def _shares(self, infections: Array, years: Array, keys: dict[str, str]) -> list[pd.DataFrame]:
        """Of new infections at 15-49.

        With a fixed pattern the draws all but agree, and an interval would pass for knowledge.
        """
        fitted = self.regions[0].pattern_year
        assumed = {} if fitted else dict.fromkeys(("sd", "lower", "upper"), np.nan)
        everyone = infections[:, self.age_ranges.index(AGES_15_49)].sum(axis=1, keepdims=True)
        begun = (everyone > 0).all(axis=(1, 2))
        axes: dict[str, Any] = {"year": years[begun], "sex": TWO_SEXES}
        return [
            summarise(
                infections[begun, position] / everyone[begun],
                axes,
                ranked,
                age_group=str(ages),
                indicator=SHARE,
                **keys,
            ).assign(**assumed)
            for position, ages in enumerate(self.age_ranges)
            if (ages.end or 50) < 50
        ]

    def rows(self) -> Iterator[pd.DataFrame]:
        years, regions = self.regions[0].inputs.years, {own.area: own for own in self.regions}
        for area, tables in self._rows.items():
            keys = {"area": area, **self.keys}
            yield from chain(*tables.values())
            if self.derived:
                infections = np.concatenate(self._infections[area])
                yield change_rows(infections, years, age_group=str(AGES_15_PLUS), **keys)
            if area in regions and AGES_15_49 in self.age_ranges:
                rate, name = regions[area].transmission_rate(self.threads), "transmission_rate"
                labels = {"sex": "both", "age_group": str(AGES_15_49), "indicator": name}
                yield summarise(rate, {"year": years}, **labels, **keys)


def compare_models(estimates: pd.DataFrame, fits: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """By area and model: incidence at 15-49 in the last data year, and what the fit cost.

    ``difference`` is relative to the first model's median in that year, and ``largest_difference``
    is the greatest in any year with data. For a total, regions' costs and evidence are summed.
    """
    incidence = estimates.query(
        "indicator == 'incidence' and age_group == '15-49' and sex == 'both'"
    )
    rows = []
    for area, own in incidence.groupby("area", sort=False):
        behind = [fit for fit in fits if fit["area"] == area] or fits
        first, last = (
            min(f["data_years"][0] for f in behind),
            max(f["data_years"][1] for f in behind),
        )
        baseline = None
        for model, curve in own[own["year"].between(first, last)].groupby("model", sort=False):
            medians, latest = curve["median"].to_numpy(), curve.iloc[-1]
            baseline = medians if baseline is None else baseline
            relative = np.divide(medians, baseline, np.ones(len(medians)), where=baseline > 0) - 1
            parts = [fit for fit in behind if fit["variant"] == model]
            evidence = np.array([fit["log_marginal_likelihood"] for fit in parts], dtype=float)
            rows.append(
                {
                    "area": area,
                    "model": model,
                    "year": last,
                    "incidence": latest["median"],
                    "lower": latest["lower"],
                    "upper": latest["upper"],
                    "interval_width": latest["upper"] - latest["lower"],
                    "difference": relative[-1],
                    "largest_difference": relative[np.abs(relative).argmax()],
                    "log_marginal_likelihood": evidence.sum(),
                    "evaluations": sum(fit["evaluations"] for fit in parts),
                    "converged": all(fit["converged"] for fit in parts),
                }
            )
    return pd.DataFrame(rows)


def spectrum_percents(counts: Mapping[str, Array]) -> Array:
    """Percent prevalence, percent incidence and population, each (year, draw)."""
    return np.asarray(indicators.spectrum_series(counts) * np.array([100, 100, 1])[:, None, None])


def median_curve(years: Array, counts: Mapping[str, Array]) -> Array:
    """(year, column): the year, and the medians of ``spectrum_percents``."""
    return np.column_stack([years, *np.median(spectrum_percents(counts), axis=2)])


def national_curve(curves: Array) -> tuple[Array, Array]:
    """As EPP builds it from the regions' medians, and each region's part in its infections.

    ``curves`` has each region's ``median_curve``.
    """
    years, prevalence, incidence, population = np.moveaxis(curves, -1, 0)
    negative = population * (1 - prevalence / 100)
    at_risk = np.concatenate([negative[:, :1], negative[:, :-1]], axis=1)
    infections = at_risk * incidence
    national = [
        years[0],
        (population * prevalence).sum(axis=0) / population.sum(axis=0),
        infections.sum(axis=0) / at_risk.sum(axis=0),
    ]
    return np.column_stack(national), infections
