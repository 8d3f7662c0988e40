"""Case reports and deaths as they were given, in a table or in the input."""

from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from hivest.csavr import groups
from hivest.csavr.entered import Counts, entered_counts
from hivest.csavr.groups import ALL_AGES, KEYS
from hivest.csavr.settings import FitSettings, UndercountedName
from hivest.errors import Findings, refusal
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.quantities import AXES
from hivest.io.table import Column, Table, read_table
from hivest.io.text import DecimalMark, sha256
from hivest.labels import TWO_SEXES, AgeRange
from hivest.notices import Notice

CD4_CATEGORIES = ("cd4_under_200", "cd4_200_349", "cd4_350_499", "cd4_500_plus")
_MAX_MEAN_CD4 = 1_500
_MAX_COUNT = 1e9


def _count(name: str, *aliases: str) -> Column:
    return Column(name, "count", required=False, aliases=aliases, low=0, high=_MAX_COUNT)


_COLUMNS = (
    Column("year", "integer"),
    _count("new_diagnoses", "diagnoses"),
    _count("aids_deaths"),
    _count("plhiv"),
    _count("on_art"),
    Column("mean_cd4", "number", required=False, low=1, high=_MAX_MEAN_CD4),
    _count("n_cd4"),
    *map(_count, CD4_CATEGORIES),
    _count("diagnosed_with_aids"),
    *(Column(f"{n}_undercount", "proportion", required=False) for n in get_args(UndercountedName)),
)
_NAMES = [column.name for column in _COLUMNS[1:]]
_UNDERCOUNTS = [name for name in _NAMES if name.endswith("_undercount")]
_GROUP_COLUMNS = (
    Column("sex", groups.parse_sex_or_unknown, required=False, aliases=("gender",)),
    Column("age_group", groups.parse_ages_or_unknown, required=False, aliases=("age", "ages")),
)


@dataclass(frozen=True, eq=False)
class Reports:
    """Every column of the table. NaN is missing, and zero is zero."""

    frame: pd.DataFrame  # the totals, by year
    groups: pd.DataFrame  # their parts, by year, sex and age group
    place: str
    ages: str  # that the totals count
    digests: tuple[tuple[str, str], ...] = ()


def read_rows(path: Path, decimal: DecimalMark | None) -> Table:
    return read_table(path, (*_COLUMNS, *_GROUP_COLUMNS), decimal=decimal)


def read_reports(
    path: Path, decimal: DecimalMark | None, findings: Findings, ages: str | None = None
) -> Reports:
    """``ages`` are those that the totals count; by default 15+."""
    table = read_rows(path, decimal)
    findings.warnings.extend(table.warnings)
    adults = AgeRange.parse(ages or "15+")
    given = _by_group(table, adults, findings)
    for place, cells in table.records():
        if 0 < len(blank := [name for name in CD4_CATEGORIES if name not in cells]) < 4:
            findings.refuse(
                "csavr.incomplete_categories",
                "{place}: {blank} is empty; give all four CD4 categories or none",
                place=place,
                blank=blank,
            )
        measured = sum(cells.get(name, 0) for name in CD4_CATEGORIES)
        with_aids = cells.get("diagnosed_with_aids", 0)
        counted = max(cells.get("n_cd4", 0), with_aids + measured)
        if counted > cells.get("new_diagnoses", np.inf) + 0.5:
            findings.refuse(
                "csavr.cd4_above_diagnoses",
                "{place}: {counted:g} people have a CD4 count or AIDS at diagnosis, but there are "
                "only {new_diagnoses:g} new_diagnoses",
                place=place,
                counted=counted,
                new_diagnoses=cells["new_diagnoses"],
            )
        findings.errors.extend(
            Notice(
                "csavr.complete_undercount",
                "{place}: {name} is 100%, so nothing would be reported",
                place=place,
                name=name,
            )
            for name, value in cells.items()
            if name.endswith("_undercount") and value == 1
        )
    groups.check_overlaps(given, adults, str(path), findings)
    findings.raise_errors()
    rows = given if _is_total(given).all() else _with_totals(given, adults, str(path), findings)
    findings.raise_errors()
    rows = _with_aids_in_lowest_category(rows.sort_index())
    frame = rows[_is_total(rows)].droplevel(KEYS[1:])
    digests = ((path.resolve().name, sha256(path)),)
    return Reports(frame, rows[~_is_total(rows)], str(path), str(adults), digests)


def with_keys(rows: pd.DataFrame, ages: str) -> pd.DataFrame:
    """With one spelling for a total, whose sex may be blank and whose ages blank or ``ages``."""
    labels = rows["age_group"].fillna(ALL_AGES).replace(ages, ALL_AGES)
    return rows.assign(sex=rows["sex"].fillna("both"), age_group=labels)


def _by_group(table: Table, ages: AgeRange, findings: Findings) -> pd.DataFrame:
    frame = with_keys(table.frame, str(ages))
    first = frame.reset_index().groupby(KEYS)["index"].transform("first").to_numpy()
    findings.errors += [
        Notice(
            "table.repeated_row",
            "{path}, row {row}: has the same {key} as row {first}",
            path=table.path,
            row=row,
            key=[name for name in KEYS if name in table.present],
            first=earlier,
        )
        for row, earlier in zip(frame.index, first, strict=True)
        if row != earlier
    ][:10]
    return frame.set_index(KEYS)


def _is_total(rows: pd.DataFrame) -> pd.Series:
    keys = rows.index.to_frame()
    return (keys["sex"] == "both") & (keys["age_group"] == ALL_AGES)


def _with_totals(
    given: pd.DataFrame, ages: AgeRange, place: str, findings: Findings
) -> pd.DataFrame:
    def added(column: pd.Series, own: Findings = findings) -> pd.Series:
        return groups.added_up(column, ages, place, own)

    counts = ("new_diagnoses", "aids_deaths", "plhiv", "on_art")
    rows = pd.concat([added(given[name]) for name in counts], axis=1)
    people = given["n_cd4"].fillna(rows["new_diagnoses"])
    of_cd4 = given[[*CD4_CATEGORIES, "diagnosed_with_aids"]].assign(
        mean_cd4=given["mean_cd4"] * people, n_cd4=people.where(given["mean_cd4"].notna())
    )
    # A group in which nobody was counted may be left blank.
    in_year = of_cd4.notna().groupby(level="year").transform("any")
    of_cd4 = of_cd4.mask(in_year & of_cd4.isna() & (people == 0).to_numpy()[:, None], 0.0)
    told = ("mean_cd4", CD4_CATEGORIES[0], "diagnosed_with_aids")  # the others go with these
    parts = [added(of_cd4[name], findings if name in told else Findings()) for name in of_cd4]
    rows = pd.concat([rows, *parts], axis=1)
    rows["mean_cd4"] = (
        given["mean_cd4"].reindex(rows.index).fillna(rows["mean_cd4"] / rows["n_cd4"])
    )
    by_year = given[_UNDERCOUNTS].groupby(level="year")
    for name, differs in (by_year.nunique() > 1).items():
        if differs.any():
            findings.refuse(
                "csavr.undercount_by_group",
                "{place}: {name} differs between the rows of {year}, but must be the same for "
                "every sex and age; correct each group's counts instead",
                place=place,
                name=name,
                year=differs.idxmax(),
            )
    return rows.join(by_year.first(), on="year")[_NAMES]


def _with_aids_in_lowest_category(frame: pd.DataFrame) -> pd.DataFrame:
    """Those diagnosed with AIDS count as under 200, and the categories stand for all the others."""
    categories, with_aids = frame[list(CD4_CATEGORIES)], frame["diagnosed_with_aids"].fillna(0)
    measured = categories.sum(axis=1)
    others = (frame["new_diagnoses"] - with_aids).fillna(measured)
    everyone = categories.mul(others / measured, axis=0)
    everyone[CD4_CATEGORIES[0]] += with_aids
    known = everyone.mul((measured + with_aids) / (others + with_aids), axis=0)
    return frame.assign(**categories.mask(with_aids > 0, known, axis=0))


def reports_in(source: SpectrumInput, settings: FitSettings, findings: Findings) -> Reports:
    """What was entered for Spectrum's own tool. Where totals are missing, parts are added up."""
    given = source.case_reports
    counts = entered_counts(source, settings.deaths_source, findings)
    on_art = np.where(source.treatment.art_is_percent == 1, np.nan, source.treatment.art_target)
    columns = {
        "new_diagnoses": counts.diagnoses,
        "aids_deaths": counts.deaths,
        "plhiv": np.nan if given.csavr_plhiv is None else given.csavr_plhiv,
        "mean_cd4": np.nan if given.csavr_mean_cd4 is None else given.csavr_mean_cd4,
        # Spectrum's numbers on ART run on as targets, so they are observations only among others.
        "on_art": np.where(on_art.sum(axis=0) > 0, on_art.sum(axis=0), np.nan),
        **dict(zip(CD4_CATEGORIES, counts.by_cd4, strict=True)),
    }
    if (undercount := given.csavr_undercount_percent) is not None:
        for name, percent in zip(
            ("plhiv", "new_diagnoses", "aids_deaths"), undercount, strict=False
        ):
            columns[f"{name}_undercount"] = np.where(percent > 0, percent / 100, np.nan)
    frame = pd.DataFrame(columns, index=pd.Index(source.years, name="year")).reindex(columns=_NAMES)
    last_report = frame[["new_diagnoses", "aids_deaths"]].last_valid_index() or 0
    frame.loc[frame.index > last_report, "on_art"] = np.nan
    frame["mean_cd4"] = frame["mean_cd4"].where(frame["mean_cd4"] > 0)
    if (frame.filter(like="_undercount") >= 1).any(axis=None):
        raise refusal(
            "csavr.undercount_too_high",
            "{place}: csavr_undercount_percent must be below 100",
            place=source.place,
        )
    if given.csavr_ages == 0 and settings.ages is None:
        findings.warn(
            "csavr.all_ages",
            "{place}: the case reports count all ages, but are compared with ages 15+",
            place=source.place,
        )
    ages = "15-49" if given.csavr_ages == 1 else "15+"
    return Reports(frame, _entered_groups(counts, source), source.place, ages)


def _entered_groups(counts: Counts, source: SpectrumInput) -> pd.DataFrame:
    """Years that add up to nothing are left out: Spectrum fills unused tables with zeros."""
    labels = [str(AgeRange.parse(label)) for label in AXES["adult_age"]]
    cells: dict[tuple[int, str, str], dict[str, float]] = {}
    for position, year in enumerate(source.years.tolist()):
        for name, (by_sex, by_age) in counts.groups.items():
            sexes, ages = by_sex[:, position], by_age[..., position]
            sexes = sexes if sexes.sum() > 0 else ages.sum(axis=1)
            for sex, whole, parts in zip(TWO_SEXES, sexes, ages, strict=True):
                own = {ALL_AGES: whole} if sexes.sum() > 0 else {}
                own |= dict(zip(labels, parts, strict=True)) if np.nansum(parts) > 0 else {}
                for label, value in own.items():
                    cells.setdefault((year, sex, label), {})[name] = value
        if (by_cd4 := counts.by_sex_and_cd4[..., position]).sum() > 0:
            for sex, parts in zip(TWO_SEXES, by_cd4, strict=True):
                own = dict(zip(CD4_CATEGORIES, parts, strict=True))
                cells.setdefault((year, sex, ALL_AGES), {}).update(own)
    return pd.DataFrame(list(cells.values()), groups.index_of(cells), _NAMES, float)
