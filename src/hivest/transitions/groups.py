"""Labels of sex and age that describe who is in a row. ``population`` is by (sex, single age)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivest.labels import TWO_SEXES, AgeRange
from hivest.notices import Notice
from hivest.transitions.ages import SEX_LABELS, SEX_SUMS, Ages
from hivest.types import Array

_KINDS = ("transition", "indicator")


def _reach(population: Array) -> Array:
    """Each sex's ages, from its youngest to its oldest. One year short of an end may be chance."""
    reach = np.zeros(population.shape, bool)
    for own, people in zip(reach, population, strict=True):
        if len(present := np.flatnonzero(people)):
            first, last = present[[0, -1]]
            own[first if first > 1 else 0 : last + 1 if last < len(own) - 2 else None] = True
    return reach


def _label(ages: Ages, chosen: Array) -> str:
    return str(AgeRange(*map(int, ages.single[chosen][[0, -1]])))


def narrowed(ages: Ages, population: Array) -> Ages:
    """Without the youngest and oldest ages, if the survey has nobody of them."""
    inside = ages.within(_label(ages, np.logical_or(*_reach(population))))
    groups = [ages.within(group) & inside for group in ages.groups]
    return Ages.of([_label(ages, group) for group in groups if group.any()])


def described(rows: pd.DataFrame, ages: Ages, whole: Array, population: Array) -> pd.DataFrame:
    """One area's rows, given the ``whole`` survey's population and its own.

    Ages narrow to those that the survey covers in that sex. Rows outside them go, and so do those
    for both sexes that hold only one.
    """
    reach, labels = _reach(whole), {}
    for sex, group in set(keys := list(zip(rows["sex"], rows["age_group"], strict=True))):
        inside = np.outer(SEX_SUMS[SEX_LABELS.index(sex)] > 0, ages.within(group))
        covered = (reach & inside).any(axis=0)
        alone = any((own * inside).any(axis=1).sum() == 1 for own in (reach, population))
        if covered.any() and not (sex == "both" and alone):
            labels[sex, group] = _label(ages, covered)
    rows = rows.assign(age_group=[labels.get(key) for key in keys]).dropna(subset="age_group")
    return rows.drop_duplicates([*rows.columns.intersection(_KINDS), "sex", "age_group"])


def reach_warnings(ages: Ages, population: Array) -> Iterator[Notice]:
    reach = _reach(population)
    if not reach.any(axis=1).all():
        yield Notice(
            "transitions.one_sex",
            "everyone with an HIV result is {sex}, so there are no rates for both sexes and no "
            "projection; if the other sex was surveyed, add its file",
            sex=TWO_SEXES[int(reach[1].any())],
        )
    elif (reach[0] != reach[1]).any():
        yield Notice(
            "transitions.unequal_ages",
            "the men are aged {men} and the women {women}, so rows for both sexes, and a "
            "projection, have only one sex at some ages; give --ages that both cover",
            men=_label(ages, reach[0]),
            women=_label(ages, reach[1]),
        )


def everyone(rows: pd.DataFrame) -> pd.DataFrame:
    """Each area's rows for all of its people, which come first."""
    keys = ["sex", "age_group"]
    return rows[(rows[keys] == rows.groupby("area")[keys].transform("first")).all(axis=1)]
