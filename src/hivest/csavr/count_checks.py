"""What can be said against the yearly counts before any fit: one that is out of line.

A fit can hide such a count: it raises the dispersion that its own residual is judged by.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hivest.notices import Notice
from hivest.types import Array

_FACTOR = 5  # from what its neighbours suggest. A digit too many or too few gives about 10
_BEYOND_BOTH = 2  # a factor beyond each of them, so that a step that lasts is not named
_ERRORS = 5  # standard deviations, at the series' own scatter
_NEAR_YEARS = 3


def named_jumps(used: pd.DataFrame, place: str) -> Iterator[Notice]:
    """``used`` are the rows of ``Data`` that are fitted."""
    named = []
    for series in ("new_diagnoses", "aids_deaths", "plhiv"):
        rows = used[used["name"] == series].sort_values("year")
        years, values = rows["year"].to_numpy(), rows["value"].to_numpy()
        named += [
            Notice(
                "csavr.count_jump",
                "{series} is {value:,.0f} in {year}, against {first:,.0f} in {first_year} and "
                "{second:,.0f} in {second_year}",
                series=series,
                value=values[at],
                year=years[at],
                first=values[first],
                first_year=years[first],
                second=values[second],
                second_year=years[second],
            )
            for at, first, second in jumps(years, values / rows["reported"].to_numpy())
        ]
    if named:
        yield Notice(
            "csavr.count_jumps",
            "{place}: {named:; }. Such a count is fitted as given, and can move the estimates "
            "far. Check it for a typing error or an incomplete report; if it cannot be "
            "corrected, leave its cell empty",
            place=place,
            named=named,
        )


def jumps(years: Array, counts: Array) -> Array:
    """Rows of three positions: a count that is out of line, and the two nearest to it in time."""
    if len(years) < 3:
        return np.empty((0, 3), dtype=int)
    own, apart = np.arange(len(years)), np.abs(years[:, None] - years)
    near = np.argsort(apart, axis=1, kind="stable")[:, 1:3]
    judged = apart[own, near[:, 1]] <= _NEAR_YEARS
    between = (near[:, 0] > own) != (near[:, 1] > own)
    beside = counts[near]
    expected = np.where(between, np.sqrt(beside.prod(axis=1)), beside[:, 0])
    high = (counts > _FACTOR * expected) & (counts > _BEYOND_BOTH * beside.max(axis=1))
    low = (_FACTOR * counts < expected) & (_BEYOND_BOTH * counts < beside.min(axis=1))
    misses = np.abs(_root(counts) - _root(expected)) / np.sqrt(np.where(between, 1.5, 2))

    def is_beyond_chance(at: int) -> bool:
        """The scatter is that of the years whose misses this count has no part in."""
        others = misses[judged & (own != at) & (near != at).all(axis=1)]
        scatter = np.median(others) / ndtri(0.75) if len(others) else 1
        return bool(misses[at] > _ERRORS * max(scatter, 1))

    found = list(filter(is_beyond_chance, own[judged & (high | low)]))
    # A typo can put its neighbour out of line too, but by less.
    worst = [at for at in found if all(misses[at] >= misses[n] for n in near[at] if n in found)]
    return np.column_stack([own, np.sort(near, axis=1)])[worst]


def _root(counts: Array) -> Array:
    """The scale on which a Poisson count has a variance of 1 (Anscombe 1948)."""
    return np.asarray(2 * np.sqrt(counts + 3 / 8))
