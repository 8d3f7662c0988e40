"""Person-level surveys: who is recent, and weighted totals by group."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from hivest.errors import refusal
from hivest.labels import AGES_15_49, TOTAL_AREA, AgeRange, fold
from hivest.notices import Notice
from hivest.recency.assay import PRESETS, Assay, Condition
from hivest.recency.inputs.groups import ALL_AGES, Cells, Group, Keys, Sample, exact_ages, within
from hivest.recency.model import Counts, NoEstimateError, Proportions, incidence, require_estimable
from hivest.recency.settings import DataSettings
from hivest.survey import Design, PeopleSource, Source, Variable, read_people
from hivest.survey.groups import MIN_PEOPLE, in_order
from hivest.survey.layouts import LAYOUTS
from hivest.types import Array

_BIOMARKERS = {
    "lag_odn": Variable("lag_odn", "number", low=-1, high=30),
    "viral_load": Variable("viral_load", "concentration"),
    "arv": Variable("arv", "flag"),
    "acute": Variable("acute", "flag"),
}
_MAX_DISTINCT_AGES = 250
_WHOLE = {"area": TOTAL_AREA, "sex": "both"}


@dataclass(frozen=True, eq=False)
class PeopleGroup:
    design: Design
    status: Array  # (person, [has a result, positive, has a recency result, recent])
    age: Array | None
    member: Array

    def _ages(self) -> Array:
        if self.age is None:
            raise refusal(
                "recency.no_ages",
                "the survey has no ages; name their column with --column age=COLUMN",
            )
        return self.age

    def age_ranges(self, asked: Sequence[AgeRange]) -> list[AgeRange]:
        if asked or self.age is None:
            return list(asked) or [ALL_AGES]
        ages = self.age[self.status[:, 0] & np.isfinite(self.age)]
        whole = AgeRange(int(ages.min()), int(ages.max()))
        wider = whole.start <= 15 and ages.max() >= 49 and whole != AGES_15_49
        return [AGES_15_49, whole] if wider else [whole]

    def proportions(self, ages: AgeRange, assay: Assay) -> Proportions:
        inside = self.member if ages == ALL_AGES else self.member & within(self._ages(), ages)
        counts = Counts(*self.status[inside].sum(axis=0).tolist())
        require_estimable(counts)
        rows, spread = self.design.totals(self.status, np.where(inside, 0, -1))
        n, positive, tested, recent = rows[:, :, 0].T
        if (tested.real <= 0).any() or (positive.real >= n.real * (1 - 1e-12)).any():
            raise NoEstimateError(
                Notice(
                    "recency.empty_replicate",
                    "a replicate has no positives with a recency result, or no negatives; use "
                    "--variance linearised or a larger group",
                )
            )
        prevalence, proportion = positive / n, recent / tested
        statistics = [prevalence, proportion, incidence(prevalence, proportion, assay)]
        deviations = spread.deviations(np.column_stack(statistics))
        covariance = deviations.T @ deviations
        weights = self.design.weights[inside & self.status[:, 2]]
        return Proportions(
            float(prevalence[0].real),
            float(proportion[0].real),
            covariance[:2, :2],
            counts,
            effective_tested=weights.sum() ** 2 / np.sum(weights**2),  # Kish
            replicated=(covariance[2, 2], covariance[0, 2]),
        )

    def cells(self, exact: bool) -> Cells:
        known = self.status[:, 0] & np.isfinite(self._ages())
        ages, offset = exact_ages(self._ages()[known], exact)
        if len(np.unique(ages)) > _MAX_DISTINCT_AGES:
            ages = (np.floor(ages * 4) + 0.5) / 4  # the middle of each quarter of a year
        distinct, position = np.unique(ages, return_inverse=True)
        cell = np.full(len(known), -1)
        cell[known] = position
        rows, spread = self.design.totals(
            self.status, np.where(self.member, cell, -1), len(distinct)
        )
        none = np.zeros(len(distinct))
        return Cells(distinct, none, rows, spread, none.astype(bool), offset)


def read_sample(source: PeopleSource, settings: DataSettings) -> Sample:
    preset = PRESETS[settings.preset] if settings.preset else None
    texts = [
        t
        for item in settings.recent_if
        for t in (PRESETS[item].rule if item in PRESETS else [item])
    ]
    asked = [Condition.parse(text) for text in texts]
    rule = asked or [Condition.parse(text) for text in (preset.rule if preset else ())]
    if asked and "recent" in settings.columns:
        raise refusal(
            "recency.column_and_rule", "give either a column for 'recent' or --recent-if, not both"
        )
    column = preset.phia_column if preset and settings.layout == "phia" and not asked else None
    if column and column not in LAYOUTS["phia"].sources["recent"].column:
        columns = {"recent": Source(column=(column,))} | settings.columns
        settings = settings.model_copy(update={"columns": columns})
    by = list(dict.fromkeys(_variable_name(name) for name in settings.by))
    variables = [
        *([] if asked else [Variable("recent", "flag")]),
        *(_BIOMARKERS.get(c.variable, Variable(c.variable, "number", low=-np.inf)) for c in rule),
        *([_BIOMARKERS["acute"]] if rule else []),
        Variable("interview_year", "number", low=1900, high=2200),
        *(Variable(name, "label", required=True) for name in by),
    ]
    people = read_people(source, variables, settings)
    path, frame = people.path, people.frame
    warnings = list(people.warnings)
    positive = frame["hiv"].eq(1).to_numpy()
    if "recent" in frame and not asked:
        recent, origin = frame["recent"].to_numpy(float), "its recency column"
    elif absent := [c.variable for c in rule if c.variable not in frame] if rule else ["recent"]:
        name = "recent" if "recent" in people.misspelt else absent[0]
        raise people.lacks(name, Notice("recency.or_rule", ", or give the rule with --recent-if"))
    else:
        recent, origin = _apply_rule(frame, rule, positive, warnings), "its biomarkers"
    if "recent" in frame and (count := np.sum(frame["hiv"].eq(0) & (recent == 1))):
        warnings.append(
            Notice(
                "recency.recent_negatives",
                "{file}: {count:,} HIV-negative people marked recent count as negative",
                file=path.name,
                count=count,
            )
        )
    design = people.design
    has_result = frame["hiv"].notna().to_numpy() & (design.weights > 0)
    positive = positive & has_result
    status = np.column_stack(
        [has_result, positive, positive & np.isfinite(recent), positive & (recent == 1)]
    )
    for name in ("age", *(["sex"] if "sex" in by else [])):
        if name in frame and (count := np.sum(frame[name].isna() & has_result)):
            warnings.append(
                Notice(
                    "recency.no_group",
                    "{file}: {count:,} people have no {name}, and are in no {name} group",
                    file=path.name,
                    count=count,
                    name=name,
                )
            )
    known_ages = "age" in frame and frame["age"][has_result].notna().any()
    age = frame["age"].to_numpy(float) if known_ages else None
    groups: dict[Keys, Group] = {
        keys: PeopleGroup(design, status, age, member)
        for keys, member in _members(frame, by, has_result).items()
    }
    years = frame["interview_year"].dropna() if "interview_year" in frame else ()
    return Sample(
        path.stem,
        groups,
        float(np.median(years)) // 1 if len(years) else None,
        people.degrees_of_freedom,
        f"{has_result.sum():,} people with an HIV result, {design.variance} variance, "
        f"recency from {origin}",
        people.inputs,
        warnings,
    )


def _variable_name(name: str) -> str:
    known = {"gender": "sex", "sex": "sex", "area": "area", "age": "age"}
    return known.get(fold(name), name)


def _apply_rule(
    frame: pd.DataFrame, rule: Sequence[Condition], positive: Array, warnings: list[Notice]
) -> Array:
    """1, 0 or NaN. One failed criterion settles it; else a missing value leaves it unknown."""
    failed, unknown = np.zeros((2, len(frame)), bool)
    for condition in rule:
        values = frame[condition.variable].to_numpy(float)
        if condition.variable == "arv":
            values = np.nan_to_num(values)
        if (limits := frame.get(f"{condition.variable}_limit")) is not None:
            # "Below 550" cannot be held against a threshold of 75.
            values = np.where(limits.to_numpy(float) > float(condition.value), np.nan, values)
        unknown |= np.isnan(values)
        failed |= ~np.isnan(values) & ~condition.holds(values)
    recent = np.where(failed, 0, np.where(unknown, np.nan, 1))
    if any(condition.variable == "arv" for condition in rule):
        lacking = frame["arv"].isna().to_numpy() & positive
        if lacking.any():
            warnings.append(
                Notice(
                    "recency.no_arv_result",
                    "{count:,} positives have no ARV result, which counts as not detected; "
                    "{recent:,} of them are recent",
                    count=lacking.sum(),
                    recent=np.sum(lacking & (recent == 1)),
                )
            )
    if "acute" in frame:  # nucleic acid without antibodies
        recent[frame["acute"].eq(1).to_numpy()] = 1
    return recent


def _members(frame: pd.DataFrame, by: Sequence[str], has_result: Array) -> dict[Keys, Array]:
    """Each combination of labels that somebody has, and every margin."""
    if "age" in by:
        raise refusal(
            "recency.grouped_by_age",
            "for age groups use --ages 15-24 --ages 25-34, or the by-age command",
        )
    choices: dict[str, dict[str, Array]] = {}
    labels = pd.DataFrame({name: frame[name].fillna("missing").astype(str) for name in by})
    if by and len(labels.drop_duplicates()) > max(len(frame) / MIN_PEOPLE, 3):
        raise refusal(
            "recency.small_groups",
            "grouping by {by} leaves under {min_people} people a group, which would put people's "
            "own results in the output",
            by=by,
            min_people=MIN_PEOPLE,
        )
    for name in dict.fromkeys([*_WHOLE, *by]):
        whole = _WHOLE.get(name, "all")
        choices[name] = {whole: has_result}
        for label in in_order(labels[name]) if name in by else ():
            if label == whole:
                raise refusal(
                    "recency.reserved_label",
                    "the {name} '{label}' is the name of the whole; rename it",
                    name=name,
                    label=label,
                )
            if (name, label) != ("sex", "missing"):
                choices[name][label] = (labels[name] == label).to_numpy()
    members = {}
    for combination in product(*choices.values()):
        keys = tuple(zip(choices, combination, strict=True))
        member = np.logical_and.reduce([has_result, *(choices[n][label] for n, label in keys)])
        if member.any():
            members[keys] = member
    return members
