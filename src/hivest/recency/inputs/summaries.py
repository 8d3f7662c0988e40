"""Surveys given as counts or proportions, in a table or as options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from hivest.errors import Findings, refusal
from hivest.io.table import Column, read_table
from hivest.io.table.confidence import limit_columns, standard_errors
from hivest.io.table.grid import frame_grid
from hivest.labels import TOTAL_AREA, AgeRange, fold, parse_sex
from hivest.notices import Notice, placed
from hivest.recency.assay import Assay
from hivest.recency.inputs.groups import ALL_AGES, Cells, Group, Keys, Sample, exact_ages, within
from hivest.recency.model import Counts, NoEstimateError, Proportions
from hivest.recency.settings import DataSettings, EstimateSettings, for_each_survey
from hivest.survey import Spread
from hivest.survey.files import OneFile, digest, name_of
from hivest.survey.tables import parse_age
from hivest.types import Array

_COUNTS = Counts._fields
_PROPORTIONS = ("prevalence", "prevalence_rse", "proportion_recent", "proportion_recent_rse")
_MEASURES = _PROPORTIONS[::2]
_EFFECTS = ("deff_prevalence", "deff_recent")


def _number(name: str, *aliases: str, low: float = 0) -> Column:
    kind: Any = "count" if name in _COUNTS else "number"
    return Column(name, kind, required=False, aliases=aliases, low=low)


COLUMNS = (
    _number("n", "sample_size"),
    _number("positive", "n_pos", "n_positive"),
    _number("tested", "n_tested"),
    _number("recent", "n_recent"),
    Column("prevalence", "proportion", required=False, aliases=("prev",)),
    Column("prevalence_rse", "ratio", required=False, aliases=("prev_rse",), low=0),
    Column("proportion_recent", "proportion", required=False, aliases=("prop_recent",)),
    Column("proportion_recent_rse", "ratio", required=False, aliases=("recent_rse",), low=0),
    *(Column(f"{name}_se", "proportion", required=False, hinted=False) for name in _MEASURES),
    *limit_columns(*_MEASURES),
    _number("covariance", "cov", low=-1),
    _number("deff_prevalence", "deff_prev", low=1e-6),
    _number("deff_recent", low=1e-6),
    Column("survey", required=False, aliases=("name",), any_case=True),
    Column("year", "number", required=False, low=1900, high=2200, spans=True),
    Column("area", required=False, any_case=True),
    Column("sex", parse_sex, required=False, aliases=("gender",)),
    Column("age_group", AgeRange.parse, required=False, aliases=("ages",)),
    Column("age", parse_age, required=False),
)


def is_summary(header: Sequence[str]) -> bool:
    """Whether a table has counts or proportions, rather than people."""
    titles = {fold(title) for title in header}
    marks = [c for c in COLUMNS if c.name in ("n", "positive", "tested", *_PROPORTIONS[1:])]
    return "hiv" not in titles and any(titles & {c.name, *c.aliases} for c in marks)


@dataclass(frozen=True, eq=False)
class SummaryGroup:
    rows: Sequence[Mapping[str, Any]]  # each has an ``age``, or each has an ``age_group``
    settings: DataSettings

    def _column(self, *names: str) -> Array:
        return np.array([[row.get(name, 1) for row in self.rows] for name in names], float)

    def age_ranges(self, asked: Sequence[AgeRange]) -> list[AgeRange]:
        if "age" in self.rows[0]:
            ranges = (ages if ages.end is None else self.covered(ages) for ages in asked)
            return list(dict.fromkeys(ranges)) or [self.covered(ALL_AGES)]
        own = [row["age_group"] for row in self.rows]
        if own == [ALL_AGES] and len(asked) == 1:
            return list(asked)  # it names the ages that the figures are for
        if absent := [str(ages) for ages in asked if ages not in own]:
            raise refusal(
                "recency.no_figures_for_ages",
                "there are no figures for ages {absent}",
                absent=absent,
            )
        return list(asked) or own

    def covered(self, ages: AgeRange) -> AgeRange:
        if "age" not in self.rows[0] or not self._inside(ages).any():
            return ages
        own = self._column("age")
        last = int(own.max() if ages.end is None else min(own.max(), ages.end))
        return AgeRange(max(ages.start, int(own.min())), last)

    def _inside(self, ages: AgeRange) -> Array:
        if "age" in self.rows[0]:
            return within(self._column("age")[0], ages)
        return np.array([row["age_group"] in (ages, ALL_AGES) for row in self.rows])

    def _summed(self, ages: AgeRange) -> tuple[Counts, Array]:
        """The counts, and their mean design effects."""
        inside = self._inside(ages)
        counts, effects = self._column(*_COUNTS)[:, inside], self._column(*_EFFECTS)[:, inside]
        sizes = counts[[0, 2]]
        mean_effects = (effects * sizes).sum(axis=1) / np.maximum(sizes.sum(axis=1), 1e-300)
        return Counts(*counts.sum(axis=1).tolist()), mean_effects

    def sampled(self, ages: AgeRange) -> float:
        return self._summed(ages)[0].n if "n" in self.rows[0] else nan

    def size(self, ages: AgeRange) -> float:
        return nan

    def prevalence(self, ages: AgeRange) -> dict[str, float]:
        if "n" not in self.rows[0]:
            row = self.rows[int(self._inside(ages).argmax())]
            share = row["prevalence"]
            return {"prevalence": share, "prevalence_se": share * row["prevalence_rse"]}
        counts, effects = self._summed(ages)
        if not counts.n:
            return {}
        share = counts.positive / counts.n
        error = np.sqrt(effects[0] * share * (1 - share) / counts.n)
        return {"prevalence": share, "prevalence_se": error, "n": counts.n}

    def proportions(self, ages: AgeRange, assay: Assay) -> Proportions:
        if "n" not in self.rows[0]:
            return _from_proportions(self.rows[int(self._inside(ages).argmax())])
        counts, effects = self._summed(ages)
        return Proportions.from_counts(counts, *effects)

    def cells(self, exact: bool) -> Cells:
        if "age" not in self.rows[0]:
            raise refusal(
                "recency.needs_single_ages",
                "estimates by age need counts with a single 'age' in each row",
            )
        ages, offset = exact_ages(self._column("age")[0], exact)
        counts, effects = self._column(*_COUNTS), self._column(*_EFFECTS)
        if self.settings.variance != "bootstrap":
            return Cells.from_counts(ages, counts, effects, offset)
        resamples = self.settings.resamples
        # The counts join the seed so that different surveys get different draws.
        random = np.random.default_rng([self.settings.seed, *counts.ravel().astype(int).tolist()])
        sizes = np.ceil(counts[[0, 2]] / effects).astype(int)
        shares = counts[[1, 3]] / np.maximum(counts[[0, 2]], 1e-300)
        drawn = random.binomial(sizes, shares, (resamples, *sizes.shape)) / np.maximum(sizes, 1)
        rows = np.tile(counts, (1 + resamples, 1, 1))
        rows[1:, [1, 3]] = drawn * counts[[0, 2]]
        none, spread = np.zeros(len(ages)), Spread(np.full(resamples, 1 / resamples))
        return Cells(ages, none, rows, spread, none.astype(bool), offset)


def _from_proportions(row: Mapping[str, Any]) -> Proportions:
    prevalence, prevalence_rse, recent, recent_rse = (row[name] for name in _PROPORTIONS)
    if prevalence in (0, 1):
        raise NoEstimateError(
            Notice(
                "recency.prevalence_range",
                "prevalence is {prevalence:g}, but must lie between 0 and 1",
                prevalence=prevalence,
            )
        )
    if recent == 0:
        raise NoEstimateError(
            Notice(
                "recency.needs_counts", "proportion_recent is 0, so an interval needs the counts"
            )
        )
    errors = (prevalence * prevalence_rse, recent * recent_rse)
    covariance = row.get("covariance", 0)
    if abs(covariance) > errors[0] * errors[1] * (1 + 1e-9):
        raise refusal(
            "recency.covariance_too_large",
            "covariance ({covariance:g}) exceeds the product of the standard errors",
            covariance=covariance,
        )
    matrix = np.array([[errors[0] ** 2, covariance], [covariance, errors[1] ** 2]])
    return Proportions(prevalence, recent, matrix)


def _check(row: Mapping[str, Any]) -> None:
    """A row is either counts or proportions, whole."""
    as_counts = any(name in row for name in _COUNTS)
    needed = _COUNTS if as_counts else _PROPORTIONS
    barred = (*_PROPORTIONS, "covariance") if as_counts else (*_EFFECTS, "age")
    if absent := [name for name in needed if name not in row]:
        raise refusal("recency.figures_missing", "{absent} must be given too", absent=absent)
    if extra := [name for name in barred if name in row]:
        raise refusal(
            "recency.figures_mixed",
            "{extra} cannot be given with {needed}",
            extra=extra,
            needed=needed,
        )
    if as_counts:
        Counts(*(row[name] for name in _COUNTS)).check()


def _design(row: Mapping[str, Any]) -> str:
    if "n" not in row:
        return Notice("recency.design_of_proportions", "proportions with given standard errors")
    first, second = (row.get(name, 1) for name in _EFFECTS)
    return Notice(
        "recency.design_of_counts",
        "counts with design effects of {first:g} and {second:g}",
        first=first,
        second=second,
    )


def given_figures(settings: DataSettings) -> list[str]:
    names = (*_COUNTS, *_PROPORTIONS, "covariance")
    return [name for name in names if getattr(settings, name, ())]


def samples_from_options(settings: EstimateSettings) -> list[Sample]:
    if settings.by:
        raise refusal("recency.by_needs_file", "--by needs a file")
    names = [*given_figures(settings), *(name for name in _EFFECTS if getattr(settings, name))]
    count = max(len(getattr(settings, name)) for name in names)
    samples: list[Sample] = []
    keys = (("area", TOTAL_AREA), ("sex", "both"))
    for values in zip(*(for_each_survey(settings, name, count) for name in names), strict=True):
        row = dict(zip(names, values, strict=True)) | {"age_group": ALL_AGES}
        _check(row)
        groups: dict[Keys, Group] = {keys: SummaryGroup([row], settings)}
        samples.append(Sample(str(len(samples) + 1), groups, design=_design(row)))
    return samples


def read_samples(source: OneFile, settings: DataSettings) -> list[Sample]:
    """Each survey or year is a sample. Rows are added up over single ages, and nothing else."""
    path, declared = name_of(source), {name for c in COLUMNS for name in (c.name, *c.aliases)}
    further = [name for name in settings.by if fold(name) not in declared]
    table = read_table(
        path,
        [*COLUMNS, *(Column(name, any_case=True) for name in further)],
        decimal=settings.decimal,
        grid=frame_grid(source, 1) if isinstance(source, pd.DataFrame) else None,
    )
    labels = [
        n for n in ("survey", "year", "area", "sex", "age_group", "age") if n in table.present
    ]
    findings = Findings()
    for name in settings.by:
        if name in ("area", "sex") and name not in table.present:
            findings.refuse(
                "recency.missing_column", "{path}: no column '{name}'", path=path, name=name
            )
    effects = {name: for_each_survey(settings, name, 1)[0] for name in _EFFECTS}
    records = table.records()
    errors = standard_errors(table, _MEASURES, findings).to_dict("records")
    findings.raise_errors()
    findings.hide_folders(path)
    as_ranges = any(isinstance(row.get("age"), AgeRange) for _, row in records)
    surveys: dict[tuple[str, float | None], dict[Keys, list[dict[str, Any]]]] = {}
    for number, (place, cells) in enumerate(records, start=1):
        row = {name: value for name, value in effects.items() if value} | cells
        for name, error in errors[number - 1].items():
            if (error := row.get(f"{name}_se", error)) >= 0 and name in row:
                row.setdefault(f"{name}_rse", error / row[name] if row[name] else 0)
        try:
            effects_due = [name for name in _EFFECTS if name in table.present and "n" in row]
            if blank := [name for name in (*labels, *effects_due) if name not in row]:
                raise refusal("recency.blank_cells", "has no {blank}", blank=blank)
            if as_ranges:
                row["age_group"] = AgeRange.parse(str(row.pop("age")).removesuffix(".0"))
            _check(row)
            row.setdefault("age_group", ALL_AGES)
            name = row.get("survey", "" if labels or further or len(records) == 1 else str(number))
            keys = (("area", row.get("area", TOTAL_AREA)), ("sex", row.get("sex", "both")))
            keys_with_further = (*keys, *((column, row[column]) for column in further))
            own = surveys.setdefault((name, row.get("year")), {}).setdefault(keys_with_further, [])
            age = "age" if "age" in row else "age_group"
            if any(other[age] == row[age] for other in own):
                raise refusal(
                    "recency.repeated_group",
                    "repeats an earlier row's group; name what differs with --by",
                )
            if own and ("n" in own[0]) != ("n" in row):
                raise refusal(
                    "recency.counts_and_proportions",
                    "a group's rows must be all counts or all proportions",
                )
            own.append(row)
        except ValueError as error:
            findings.errors.append(placed(place, error))
    if not records:
        findings.refuse("recency.no_rows", "{path}: the table has no rows", path=path)
    del findings.errors[20:]
    findings.raise_errors()
    return [
        Sample(
            name or (f"{year:g}" if year else path.stem),
            {keys: SummaryGroup(rows, settings) for keys, rows in groups.items()},
            year,
            design=_design(next(iter(groups.values()))[0]),
            inputs=(digest(source),),
            warnings=[*table.warnings, *findings.warnings],
        )
        for (name, year), groups in surveys.items()
    ]
