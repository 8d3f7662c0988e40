"""A run's tables by sex and age: every area's estimates, the calibration's factors, and a flat
table for planning."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from hivest.arrays import ratio
from hivest.district.by_age.spread import People, calibrated, spread
from hivest.district.data import DistrictInputs
from hivest.district.inputs.ages import AgeInputs
from hivest.district.inputs.geography import Geography
from hivest.labels import AGES_15_49, AGES_15_PLUS, SEXES, TOTAL_AREA, TWO_SEXES, AgeRange
from hivest.results.estimates import estimates_table, summarise
from hivest.types import Array

COUNTS = ("population", "plhiv", "on_art", "untreated", "new_infections")
_WIDER = (AgeRange(15, 24), AGES_15_49, AgeRange(50, None), AGES_15_PLUS)
_WITH_CHILDREN = (AgeRange(0, 14), AgeRange(0, None))
_KEYS = ["year", "sex", "age_group", "indicator"]


def age_tables(
    counts: Mapping[str, Array], inputs: DistrictInputs, ages: AgeInputs, calibrate: bool
) -> dict[str, pd.DataFrame]:
    """From ``model.yearly_counts``. Children are too rough to give without calibration."""
    adults = [group for group in ages.groups if group.start >= AGES_15_PLUS.start]
    every = [*ages.groups, *_WIDER, *(_WITH_CHILDREN if len(adults) < len(ages.groups) else ())]
    geography, years = inputs.geography, ages.years[: len(counts["on_art"])]
    plain: list[pd.DataFrame] = []
    adjusted: list[pd.DataFrame] = []
    for at, year in enumerate(years):
        people = spread(counts, ages, at)
        plain += _rows(people, ages, [*adults, *_WIDER], geography, year)
        if calibrate:
            adjusted += _rows(calibrated(people, ages, at), ages, every, geography, year)
    tables = {"by_age": estimates_table(plain)}
    if calibrate:
        tables["by_age_calibrated"] = estimates_table(adjusted)
        tables["calibration"] = _factors(tables["by_age"], tables["by_age_calibrated"])
    best = tables.get("by_age_calibrated", tables["by_age"])
    recent = best[best["year"] >= min(inputs.last_data_year, years[-1])]
    planning = _planning(recent, ages.groups, geography).assign(calibrated=calibrate)
    return tables | {"planning": planning}


def within(groups: Sequence[AgeRange], ages: AgeRange) -> slice:
    """The five-year groups that make up ``ages``."""
    starts = np.array([group.start for group in groups])
    return slice((starts < ages.start).sum(), (starts <= (ages.end or np.inf)).sum())


def _rows(
    people: People, ages: AgeInputs, ranges: Sequence[AgeRange], geography: Geography, year: int
) -> Iterator[pd.DataFrame]:
    members = csr_array(geography.members.astype(float))
    axes = {"sex": SEXES, "area": geography.labels}
    for wanted in ranges:
        found = {}
        for name, values in people._asdict().items():
            by_sex = [members @ own for own in values[:, within(ages.groups, wanted)].sum(axis=1)]
            found[name] = np.array([*by_sex, sum(by_sex)])
        found["untreated"] = found["plhiv"] - found["on_art"]
        found["prevalence"] = ratio(found["plhiv"], found["population"])
        found["art_coverage"] = ratio(found["on_art"], found["plhiv"])
        if wanted.start < AGES_15_PLUS.start:
            del found["new_infections"]
        draws = np.array(list(found.values()))
        yield summarise(draws, {"indicator": list(found), **axes}, year=year, age_group=str(wanted))


def _factors(plain: pd.DataFrame, adjusted: pd.DataFrame) -> pd.DataFrame:
    """Of the national means."""
    before, after = (
        own.loc[(own["area"] == TOTAL_AREA) & own["indicator"].isin(COUNTS), [*_KEYS, "mean"]]
        for own in (plain, adjusted)
    )
    table = before.rename(columns={"mean": "uncalibrated"})
    table = table.merge(after.rename(columns={"mean": "calibrated"}), on=_KEYS)
    factor = table["calibrated"] / table["uncalibrated"].where(table["uncalibrated"] > 0)
    return table.assign(factor=factor)


def _planning(rows: pd.DataFrame, groups: Sequence[AgeRange], geography: Geography) -> pd.DataFrame:
    """No row overlaps another of its year, and the values are means, so any of them add up."""
    districts = dict(zip(geography.district_labels, geography.districts, strict=True))
    rows = rows[rows["area"].isin(list(districts)) & rows["sex"].isin(TWO_SEXES)]
    rows = rows[rows["age_group"].isin(list(map(str, groups)))]
    rows = rows.assign(position=rows["area"].map({name: at for at, name in enumerate(districts)}))
    keys = ["year", "position", "area", "sex", "age_start", "age_group"]
    wide = rows.pivot(index=keys, columns="indicator", values=["mean", "lower", "upper"])
    index = wide.index.to_frame(index=False)
    areas = [districts[label] for label in index["area"]]
    parents = [geography.everywhere.get(str(area.parent)) for area in areas]
    columns = {
        "area_id": [area.id for area in areas],
        "area_name": [area.name for area in areas],
        "parent_name": [parent.name if parent else "" for parent in parents],
        "year": index["year"],
        "sex": index["sex"],
        "age_group": index["age_group"].str.replace("-", " to "),  # a spreadsheet makes 5-9 a date
        "age_start": index["age_start"],
    }
    columns |= {name: wide["mean", name].to_numpy() for name in COUNTS}
    for name in COUNTS[1:]:
        columns |= {f"{name}_{end}": wide[end, name].to_numpy() for end in ("lower", "upper")}
    return pd.DataFrame(columns)
