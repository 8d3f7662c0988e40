"""The table of estimates that every method writes, and the tables that go beside it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hivest.labels import AgeRange
from hivest.types import Array

KEYS = ("area", "year", "sex", "age_group", "age_start", "age_end", "indicator")
STATISTICS = ("mean", "sd", "median", "lower", "upper")
QUANTILES = {"median": 0.5, "lower": 0.025, "upper": 0.975}
Z_95 = 1.959963984540054  # a normal 95% interval, in standard deviations
CHANGE = "new_infections_change"
BASELINE_YEAR = 2010  # of the global targets for new infections

UNITS = {
    "prevalence": "proportion",
    "incidence": "per person-year",
    "plhiv": "persons",
    "new_infections": "persons per year",
    "aids_deaths": "persons per year",
    "on_art": "persons",
    "art_coverage": "proportion",
    "transmission_rate": "per person-year",
}
_KEYS = ["area", "year", "sex", "age_group", "indicator"]

Ranking: TypeAlias = Callable[[Array, Array], Array]


def ranked_by_sorting(draws: Array, ranks: Array) -> Array:
    """What is at each of ``ranks``, counted from 0, once the last axis is in order."""
    return np.sort(draws, axis=-1)[..., ranks]


def statistics(draws: Array, ranked: Ranking = ranked_by_sorting) -> dict[str, Array]:
    """Mean, sd, median and 95% interval over the last axis. One draw is a deterministic result.

    All are NaN where any draw is: sorted to the end, such draws would raise the quantiles.
    """
    count = draws.shape[-1]
    if count == 1:
        blank = np.full(draws.shape[:-1], np.nan)
        return dict.fromkeys(STATISTICS, blank) | {"mean": draws[..., 0], "median": draws[..., 0]}
    below, weights = np.divmod(np.array(list(QUANTILES.values())) * (count - 1), 1)
    low, high = np.split(ranked(draws, np.concatenate([below, below + 1]).astype(int)), 2, axis=-1)
    mean = draws.mean(axis=-1)
    deviations = draws - mean[..., None]
    found = {"mean": mean, "sd": np.sqrt(np.vecdot(deviations, deviations) / (count - 1))}
    quantiles = low + weights * (high - low)
    if np.isnan(mean).any():
        quantiles = np.where(np.isnan(draws).any(axis=-1, keepdims=True), np.nan, quantiles)
    return found | {name: quantiles[..., position] for position, name in enumerate(QUANTILES)}


def summarise(
    draws: Array,
    axes: Mapping[str, Sequence[Any] | Array],
    ranked: Ranking = ranked_by_sorting,
    /,
    **keys: Any,
) -> pd.DataFrame:
    """Rows of estimates from draws shaped (*axes, draw); ``keys`` are the same in every row."""
    shape = tuple(len(labels) for labels in axes.values())
    if shape != draws.shape[:-1]:
        raise ValueError(f"draws of shape {draws.shape} do not match axes of shape {shape}")
    grid = [index.ravel() for index in np.indices(shape)]
    columns = {name: np.asarray(axes[name])[index] for name, index in zip(axes, grid, strict=True)}
    return pd.DataFrame(
        keys | columns | {n: v.ravel() for n, v in statistics(draws, ranked).items()}
    )


def estimates_table(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Rows put together in the standard column order, with any further keys at the end."""
    table = pd.concat(parts, ignore_index=True)
    ranges = {label: AgeRange.parse(label) for label in table["age_group"].unique()}
    for column, end in (("age_start", 0), ("age_end", 1)):
        ends = {label: ages[end] for label, ages in ranges.items()}
        table[column] = table["age_group"].map(ends).astype("Int64")
    further = [name for name in table if name not in (*KEYS, *STATISTICS)]
    return table.reindex(columns=[*KEYS, *STATISTICS, *further])


def change_rows(infections: Array, years: Array, **keys: Any) -> pd.DataFrame:
    """The relative change in new infections (year, draw) since ``BASELINE_YEAR``, draw by draw."""
    baseline, later = infections[years == BASELINE_YEAR], years > BASELINE_YEAR
    if not (len(baseline) and (baseline > 0).all()):
        baseline, later = np.ones(1), np.zeros(len(years), dtype=bool)
    change = infections[later] / baseline - 1
    return summarise(change, {"year": years[later]}, sex="both", indicator=CHANGE, **keys)


def split_change(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates proper, and the rows from ``change_rows``, which a run keeps apart."""
    is_change = table["indicator"] == CHANGE
    return table[~is_change].reset_index(drop=True), table[is_change].reset_index(drop=True)


def comparison_table(other: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """``other`` has the estimates' keys, ``source``, ``value`` and perhaps an sd and an interval.

    The run's median joins them as ``hivest``. Rows that the run has no estimate for are dropped.
    """
    other = other.reindex(columns=[*_KEYS, "source", "value", "sd", "lower", "upper"])
    own = estimates.drop(columns=["age_start", "age_end", "mean", "sd", "lower", "upper"])
    return other.merge(own.rename(columns={"median": "hivest"}), on=_KEYS)


def parameter_table(
    names: Sequence[str], posterior: Array, prior: Array, **keys: Any
) -> pd.DataFrame:
    """From draws shaped (parameter, draw). The draws of an improper prior are NaN."""
    table = summarise(posterior, {"parameter": names}, **keys)
    return table.assign(**{f"prior_{name}": values for name, values in statistics(prior).items()})
