"""A survey as groups of people, each able to give its proportions or its counts by age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from hivest.errors import refusal
from hivest.labels import AgeRange
from hivest.locale.terms import group_label
from hivest.notices import Notice
from hivest.recency.assay import Assay
from hivest.recency.model import Proportions
from hivest.survey import Spread
from hivest.survey.design import IMAGINARY_STEP
from hivest.types import Array

ALL_AGES = AgeRange(0, None)
_EXPECTED_BEYOND = 10  # people; with so many expected and none found, those ages were not sampled
_EDGE_YEARS = 5
_TOP_CODE = 80  # from here on, the oldest age often stands for all above it


@dataclass(frozen=True, eq=False)
class Surveyed:
    """The ages that a survey sampled, for each sex of a group. DHS's women stop at 49."""

    ages: Sequence[Array] = ()

    def narrowed(self, asked: AgeRange) -> AgeRange | None:
        """The part of a range that was sampled in every sex, so that it can be the label."""
        start, end = asked.start, np.inf if asked.end is None else asked.end

        def is_edge(gap: float, near: Array) -> bool:
            return bool(min(gap / _EDGE_YEARS, 1) * near.sum() >= _EXPECTED_BEYOND)

        for ages in self.ages:
            first, last = int(ages.min()), int(ages.max())
            if is_edge(first - start, ages < first + _EDGE_YEARS):
                start = first
            if last < _TOP_CODE and is_edge(end - last, ages >= last + 1 - _EDGE_YEARS):
                end = last
        return AgeRange(start, None if end == np.inf else int(end)) if start <= end else None


@dataclass(frozen=True, eq=False)
class Cells:
    """Counts by age and time, in rows as ``hivest.survey.design`` describes them."""

    age: Array  # exact, by cell
    time: Array
    counts: Array  # (row, [n, positive, tested, recent], cell)
    spread: Spread
    # By cell: the imaginary steps lack the factor sqrt(m (1 - m)), which the fitted model supplies.
    binomial: Array
    label_offset: float  # from an age's label to the exact age that it stands for
    surveyed: Surveyed = field(default_factory=Surveyed)

    @classmethod
    def from_counts(
        cls, age: Array, counts: Array, effects: Array, label_offset: float = 0.5
    ) -> "Cells":
        """Independent binomial samples, with design ``effects`` ([prevalence, recent], cell)."""
        cell = np.arange(len(age))
        rows = np.tile(counts.astype(complex), (1 + 2 * len(age), 1, 1))
        steps = 1j * IMAGINARY_STEP * np.sqrt(effects * counts[[0, 2]])
        rows[1 + cell, 1, cell] += steps[0]
        rows[1 + len(age) + cell, 3, cell] += steps[1]
        return cls(age, np.zeros(len(age)), rows, Spread(), np.ones(len(age), bool), label_offset)


def on_common_rows(surveys: Sequence[Cells]) -> list[Cells]:
    """Independent surveys: while one runs through its replicates, the others keep their totals."""
    if len({cells.spread.linearised for cells in surveys}) > 1:
        raise refusal(
            "recency.different_variances",
            "the surveys' variances are of different kinds; choose one --variance",
        )
    factors = [cells.spread.factors for cells in surveys if cells.spread.factors is not None]
    spread = Spread(np.concatenate(factors) if factors else None)
    ends = np.cumsum([1, *(len(cells.counts) - 1 for cells in surveys)])
    aligned = []
    for cells, start, end in zip(surveys, ends, ends[1:], strict=False):
        rows = np.repeat(cells.counts[:1], ends[-1], axis=0)
        rows[start:end] = cells.counts[1:]
        aligned.append(replace(cells, counts=rows, spread=spread))
    return aligned


def pooled(surveys: Sequence[Cells], times: Sequence[float]) -> Cells:
    aligned = on_common_rows(surveys)
    return Cells(
        np.concatenate([cells.age for cells in aligned]),
        np.repeat(times, [len(cells.age) for cells in aligned]),
        np.concatenate([cells.counts for cells in aligned], axis=-1),
        aligned[0].spread,
        np.concatenate([cells.binomial for cells in aligned]),
        aligned[0].label_offset,
    )


def exact_ages(ages: Array, exact: bool) -> tuple[Array, float]:
    """Whole ages are completed years, unless ``exact``. Also returns ``Cells.label_offset``."""
    if np.any(ages % 1 > 0):
        return ages, 0.5
    return (ages, 0.0) if exact else (ages + 0.5, 0.5)


def within(ages: Array, span: AgeRange) -> Array:
    if span == ALL_AGES:
        return np.ones(len(ages), bool)
    return (ages >= span.start) & (ages < (np.inf if span.end is None else span.end + 1))


class Group(Protocol):
    def age_ranges(self, asked: Sequence[AgeRange]) -> list[AgeRange]:
        """The ranges to estimate: those asked for, or else the group's own."""

    def covered(self, ages: AgeRange) -> AgeRange:
        """An open range keeps its label, but ends where the survey does."""

    def proportions(self, ages: AgeRange, assay: Assay) -> Proportions: ...

    def prevalence(self, ages: AgeRange) -> dict[str, float]:
        """With its standard error and n, for a group that has no estimate of incidence."""

    def sampled(self, ages: AgeRange) -> float:
        """The people with an HIV result; NaN if that is not known."""

    def size(self, ages: AgeRange) -> float:
        """The sum of their weights; NaN if they have none."""

    def cells(self, exact: bool) -> Cells: ...


# Pairs of column and label, always with area and sex first.
Keys = tuple[tuple[str, str], ...]


@dataclass(eq=False)
class Sample:
    """One survey."""

    name: str
    groups: Mapping[Keys, Group]
    time: float | None = None
    degrees_of_freedom: float | None = None
    design: str = ""  # in words, for the report
    inputs: tuple[tuple[str, str], ...] = ()
    warnings: list[Notice] = field(default_factory=list)
    weights_are_people: bool = False  # so that they add up to the population


Surveys = Sequence[tuple[Sample, Assay]]


def common_groups(surveys: Surveys) -> tuple[list[Keys], list[Notice]]:
    """The groups that every survey has, and a warning if others are left out."""
    every = list(dict.fromkeys(keys for sample, _ in surveys for keys in sample.groups))
    common = [keys for keys in every if all(keys in sample.groups for sample, _ in surveys)]
    if not common:
        raise refusal("recency.no_common_group", "the surveys have no group in common")
    left = [group_label(keys) for keys in every if keys not in common]
    return common, [
        Notice("recency.groups_left_out", "not in every survey, so left out: {left}", left=left)
    ] * bool(left)


def least_freedom(surveys: Surveys) -> float | None:
    return min(filter(None, (sample.degrees_of_freedom for sample, _ in surveys)), default=None)
