"""A district folder's observations as sheets, and the tables that their edits come to.

An observation is all the rows that could stand in for one another: a survey's in one area, or an
area's counts in one year. Otherwise the rows by sex would take the place of one switched off.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from hivest.district.data import READERS
from hivest.district.inputs import antenatal, art_counts
from hivest.district.inputs.geography import Geography, read_geography
from hivest.district.inputs.observations import ROUTINE, SENTINEL, years_of
from hivest.district.inputs.surveys import INDICATORS, of_all_residents
from hivest.district.inputs.tables import Reader, quarter_label
from hivest.district.settings import FitSettings
from hivest.errors import Findings, InputError
from hivest.forms import columns
from hivest.forms.case import Case
from hivest.forms.columns import in_percent, title_of
from hivest.forms.sheets import Entry, Point, Row, count, percent
from hivest.labels import AGES_15_49, AGES_15_PLUS
from hivest.locale.terms import term
from hivest.notices import Notice, joined
from hivest.report import words

TITLES = {
    "survey_indicators": Notice("sheet.district_surveys", "Surveys by district"),
    "anc_sites": Notice("sheet.district_sites", "Antenatal sites by district"),
    "anc_testing": Notice("sheet.district_totals", "Routine antenatal testing by district"),
    "art_number": Notice("sheet.art", "People on ART by district"),
    "art_number_national": Notice("sheet.national_art", "People on ART in the country"),
}
_TYPES = {SENTINEL: "ancss", ROUTINE: "ancrt"}
Shown: TypeAlias = dict[tuple[Any, ...], Row]  # by the values of a table's ``unit``


@dataclass(frozen=True)
class _Country:
    geography: Geography
    settings: FitSettings

    @cached_property
    def names(self) -> dict[str, str]:
        """By id. A name that several areas have gains the id, except that of one district."""
        areas, districts = self.geography.everywhere.values(), self.geography.districts
        everywhere, fitted = (Counter(area.name for area in own) for own in (areas, districts))
        plain = {area.id for area in districts if fitted[area.name] == 1}
        plain |= {area.id for area in areas if everywhere[area.name] == 1}
        return {a.id: a.name if a.id in plain else f"{a.name} ({a.id})" for a in areas}

    def surveys(self, rows: pd.DataFrame) -> Shown:
        """Each by its row for all adults, or by the nearest to that."""
        rows = rows[rows["indicator"].isin(INDICATORS)]
        distance = 4 * (rows["age_group"].map(str) != str(AGES_15_49)) + (rows["sex"] != "both")
        distance += 2 * ~of_all_residents(rows)
        unit, names, found = ["survey_id", "indicator", "area_id"], self.names, {}
        nearest = distance.groupby([rows[key] for key in unit]).idxmin()
        for row in rows.loc[sorted(nearest)].itertuples():
            area, value = names[row.area_id], row.estimate
            keys = (row.survey_id, term(row.indicator), area, quarter_label(row.time))
            found[row.survey_id, row.indicator, row.area_id] = Row(
                (*keys, term(row.sex), str(row.age_group), percent(value), count(row.n_eff_kish)),
                group=joined(keys[:2], ", "),
                point=Point(row.indicator, area, words.SURVEY, row.survey_id, row.year, value),
            )
        return found

    def sites(self, rows: pd.DataFrame) -> Shown:
        names, found = self.names, {}
        for row in rows.itertuples():
            area, kind, value = names[row.area_id], title_of(row.type), row.prevalence
            found[row.area_id, row.site, row.type, row.time] = Row(
                (area, row.site, kind, str(row.year), percent(value), count(row.n)),
                group=joined([area, row.site], ", "),
                point=Point("prevalence", area, kind, row.site, row.year, value, joined=True),
            )
        return found

    def totals(self, rows: pd.DataFrame) -> Shown:
        summed = antenatal.total_rows(rows, Path(), self.geography, Findings())
        return self._by_year(summed, "prevalence", title_of(ROUTINE), percent)

    def patients(self, rows: pd.DataFrame) -> Shown:
        one_sex = self.settings.model_copy(update={"two_sexes": False})
        summed = art_counts.count_rows([rows], self.geography, one_sex, Findings())
        return self._by_year(summed, "art_attending", title_of("art_count"), count)

    def _by_year(
        self, rows: pd.DataFrame, indicator: str, series: str, shown: Callable[[float], str]
    ) -> Shown:
        """Each by its last quarter."""
        names, found = self.names, {}
        for row in rows.assign(year=years_of(rows)).sort_values("time", kind="stable").itertuples():
            area = names[row.area_id]
            found[row.area_id, row.year] = Row(
                (area, quarter_label(row.time), row.age_group, shown(row.value)),
                group=area,
                point=Point(indicator, area, series, area, row.year, row.value, joined=True),
            )
        return found


@dataclass(frozen=True)
class _Table:
    shown: Callable[[_Country, pd.DataFrame], Shown]
    unit: list[str]  # the columns that tell observations apart
    key: list[str]  # and those that tell rows apart
    headings: list[str]
    entries: list[Entry]  # after the area


_DATE = Notice("column.quarter", "Quarter")
_ART = _Table(
    _Country.patients,
    ["district", "year"],
    ["area_id", "time", "sex", "age_group"],
    [words.AREA, _DATE, words.AGES, words.TITLES["on_art"]],
    [
        columns.YEAR,
        Entry("art_current", words.TITLES["on_art"]),
        columns.SEX._replace(default="both"),
        columns.AGES._replace(default=str(AGES_15_PLUS)),
    ],
)
_TABLES = {
    "survey_indicators": _Table(
        _Country.surveys,
        ["survey_id", "indicator", "area_id"],
        ["survey_id", "indicator", "area_id", "sex", "age_group"],
        [
            *(words.SURVEY, words.INDICATOR, words.AREA, _DATE, words.SEX, words.AGES),
            *(in_percent(words.ESTIMATE), words.SAMPLE_SIZE),
        ],
        [
            Entry("survey_id", words.SURVEY),
            columns.YEAR,
            Entry("estimate (%)", in_percent(words.ESTIMATE)),
            Entry("lower (%)", in_percent(words.LOWER)),
            Entry("upper (%)", in_percent(words.UPPER)),
            Entry("n_eff_kish", words.SAMPLE_SIZE),
            Entry("indicator", words.INDICATOR, {n: term(n) for n in INDICATORS}, "prevalence"),
            columns.SEX._replace(default="both"),
            columns.AGES._replace(default=str(AGES_15_49)),
        ],
    ),
    "anc_sites": _Table(
        _Country.sites,
        ["area_id", "site", "type", "time"],
        ["area_id", "site", "type", "time"],
        [
            words.AREA,
            columns.SITE,
            columns.KIND,
            words.YEAR,
            columns.PREVALENCE,
            columns.SAMPLE_SIZE,
        ],
        [
            Entry("site", columns.SITE),
            Entry("type", columns.KIND, {kind: term(kind) for kind in ("sentinel", "routine")}),
            columns.YEAR,
            Entry("prevalence (%)", columns.PREVALENCE),
            Entry("n", columns.SAMPLE_SIZE),
        ],
    ),
    "anc_testing": _Table(
        _Country.totals,
        ["district", "year"],
        ["area_id", "time", "age_group"],
        [words.AREA, _DATE, words.AGES, columns.PREVALENCE],
        [
            columns.YEAR,
            Entry("anc_tested", columns.TESTED),
            Entry("anc_tested_pos", columns.TESTED_POSITIVE),
            Entry("anc_known_pos", columns.KNOWN_POSITIVE),
            Entry("anc_known_neg", columns.KNOWN_NEGATIVE),
        ],
    ),
    "art_number": _ART,
    "art_number_national": _ART,
}


def edited_tables(
    case: Case, files: Mapping[str, Path], settings: FitSettings
) -> dict[str, pd.DataFrame]:
    """Those that were edited. A file that cannot be read has no sheet, and the checks say why."""
    if "areas" not in files:
        return {}
    try:
        geography = read_geography(
            files["areas"], files.get("adjacency"), settings.area_level, Findings()
        )
    except InputError:
        return {}
    tables: dict[str, pd.DataFrame] = {}
    for name in _TABLES:
        if name in files or name != "art_number_national":
            with case.findings.collecting():
                rows = _edited(case, name, files.get(name), _Country(geography, settings))
                tables |= {} if rows is None else {name: _as_written(rows)}
    case.findings.raise_errors()
    return tables


def _edited(case: Case, name: str, path: Path | None, country: _Country) -> pd.DataFrame | None:
    table, own = _TABLES[name], Findings()

    def read(path: Path, findings: Findings) -> pd.DataFrame:
        rows = READERS[name](path, Reader(country.geography, case.chosen("decimal"), findings))
        return rows.assign(
            year=years_of(rows), district=rows["area_id"].map(country.geography.enclosing())
        )

    def keys(rows: pd.DataFrame, columns: list[str]) -> list[tuple[Any, ...]]:
        return list(rows[columns].itertuples(index=False, name=None))

    try:
        given = read(path, own) if path else None
    except InputError:
        return None
    shown = table.shown(country, given) if given is not None and len(given) else {}
    entries = [Entry("area_id", words.AREA, country.names), *table.entries]
    sheet = case.sheet(name, TITLES[name], table.headings, list(shown.values()), entries)
    off = {unit for unit, used in zip(shown, sheet.used, strict=True) if not used}
    parts = [] if given is None else [given[[unit not in off for unit in keys(given, table.unit)]]]
    if typed := sheet.typed():
        added = read(typed, case.findings)
        there = {key for part in parts for key in keys(part, table.key)}
        if problems := [
            columns.already_there(
                row.place, f"{country.names[row.area_id]}, {quarter_label(row.time)}"
            )
            for row, key in zip(added.itertuples(), keys(added, table.key), strict=True)
            if key in there
        ]:
            raise InputError(*problems)
        whole = table.shown(country, added)
        rest = added[[unit not in whole for unit in keys(added, table.unit)]]
        sheet.added = [*whole.values(), *(_as_typed(row, country) for _, row in rest.iterrows())]
        parts.append(added)
    if not sheet.is_changed:
        return None
    case.findings.warnings += own.warnings  # of how the original was read
    return pd.concat(parts, ignore_index=True)


def _as_typed(row: pd.Series, country: _Country) -> Row:
    """A row that makes up no observation, such as the count of one sex alone."""
    figures = row.drop(["place", "time", "year", "district", "area_id", "calendar_quarter"])
    cells = (count(own) if isinstance(own, float) else term(str(own)) for own in figures.dropna())
    return Row((country.names[row["area_id"]], quarter_label(row["time"]), joined(cells, ", ")))


def _as_written(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(calendar_quarter=rows["time"].map(quarter_label))
    if "type" in rows:
        rows["type"] = rows["type"].map(_TYPES)
    if "age_group" in rows:  # a spreadsheet would turn "5-9" into a date
        rows["age_group"] = [str(ages).replace("-", " to ") for ages in rows["age_group"]]
    return rows.drop(columns=["place", "time", "district"])
