"""Antenatal prevalence: by site, or as district totals that stand in for one site each."""

from pathlib import Path

import pandas as pd

from hivest.district.inputs import tables
from hivest.district.inputs.geography import Geography
from hivest.district.inputs.observations import (
    ROUTINE,
    SENTINEL,
    covered_by_finer,
    leave_out,
    observation_rows,
    used,
    without_empty,
)
from hivest.district.settings import FitSettings
from hivest.errors import Findings, InputError
from hivest.io.table.columns import Column
from hivest.labels import AGES_15_49, fold
from hivest.notices import Notice

_TOTALS_SITE = "District total"
_SOURCES = {"ancss": SENTINEL, "sentinel": SENTINEL, "ancrt": ROUTINE, "routine": ROUTINE}
_CONSTANT = {"indicator": "prevalence", "sex": "female", "age_group": str(AGES_15_49)}


def _parse_type(text: str) -> str:
    if (source := _SOURCES.get(fold(text).replace("_", ""))) is None:
        raise ValueError(
            Notice(
                "district.unknown_anc_type",
                "'{text}' is neither ancss (sentinel survey) nor ancrt (routine testing)",
                text=text,
            )
        )
    return source


_SITE_COLUMNS = (
    tables.AREA,
    Column("site", any_case=True),
    Column("type", _parse_type),
    *(tables.SURVEY_YEAR, tables.QUARTER),
    Column("n", "count", blank=True, low=0),
    Column("prevalence", "proportion", blank=True),
)
_TOTAL_COLUMNS = (
    *(tables.AREA, tables.YEAR, tables.QUARTER),
    Column("age_group", tables.AGES.kind, required=False),
    Column("anc_known_pos", "count", blank=True, low=0, aliases=("ancrt_known_pos",)),
    Column("anc_tested", "count", blank=True, low=0, aliases=("ancrt_tested",)),
    Column("anc_tested_pos", "count", blank=True, low=0, aliases=("ancrt_test_pos",)),
    Column("anc_known_neg", "count", required=False, low=0),
)


def read_sites(path: Path, reader: tables.Reader) -> pd.DataFrame:
    return reader.read(path, _SITE_COLUMNS, ["area_id", "site", "type", "time"])


def read_totals(path: Path, reader: tables.Reader) -> pd.DataFrame:
    rows = reader.read(path, _TOTAL_COLUMNS, ["area_id", "age_group", "time"])
    rows["age_group"] = rows["age_group"].map(lambda ages: ages or AGES_15_49)
    tables.refuse_repeats(rows, ["area_id", "age_group", "time"])
    if problems := [
        Notice(
            "district.positive_above_tested",
            "{place}: anc_tested_pos ({anc_tested_pos:g}) is above anc_tested ({anc_tested:g})",
            place=row.place,
            anc_tested_pos=row.anc_tested_pos,
            anc_tested=row.anc_tested,
        )
        for row in rows[rows["anc_tested_pos"] > rows["anc_tested"]][:10].itertuples()
    ]:
        raise InputError(*problems)
    return rows


def site_rows(given: pd.DataFrame, geography: Geography, findings: Findings) -> pd.DataFrame:
    names = {"site": "name", "type": "source", "n": "size", "prevalence": "value"}
    area = given["area_id"].map(geography.enclosing())
    # Two parts of one district may each have a site of the same name.
    site = given["site"].where(area == given["area_id"], given["site"] + ", " + given["area_id"])
    rows = observation_rows(
        given.assign(area_id=area, site=site).rename(columns=names), **_CONSTANT
    )
    return without_empty(rows, findings)


def total_rows(
    given: pd.DataFrame, path: Path, geography: Geography, findings: Findings
) -> pd.DataFrame:
    if given.empty:
        return observation_rows()
    known = given["anc_known_pos"]
    counts = given.assign(
        positive=known + given["anc_tested_pos"],
        size=known + given["anc_tested"] + given["anc_known_neg"].fillna(0),
    )
    keys = ["area_id", "time"]
    summed = pd.DataFrame(
        {n: tables.summed_over_ages(counts, keys, n, AGES_15_49) for n in ("positive", "size")}
    )
    totals = tables.summed_into_districts(summed, geography).reset_index()
    value = totals["positive"] / totals["size"].where(totals["size"] > 0)
    place = [
        f"{path}, {row.area_id} {tables.quarter_label(row.time)}" for row in totals.itertuples()
    ]
    rows = observation_rows(
        totals, place=place, source=ROUTINE, name=_TOTALS_SITE, value=value, **_CONSTANT
    )
    if rows.empty:
        findings.warn(
            "district.anc_no_whole_district",
            "{path}: not used, since its areas make up no whole district",
            path=path,
        )
    return without_empty(rows, findings)


def chosen(
    sites: pd.DataFrame,
    totals: pd.DataFrame,
    geography: Geography,
    settings: FitSettings,
    findings: Findings,
) -> pd.DataFrame:
    """Both kinds of rows, such that no woman is counted twice."""
    covered = covered_by_finer(totals, ["time"], geography)
    totals = leave_out(
        totals, covered > 0, Notice("reason.finer_areas", "finer areas within it are used")
    )
    rows = pd.concat([sites, totals], ignore_index=True)
    routine = rows["source"] == ROUTINE
    wanted = settings.routine_anc
    if wanted is None:
        wanted = SENTINEL not in set(used(rows)["source"]) and settings.anc_model != "plain"
        if not wanted and ROUTINE in set(used(rows)["source"]):
            findings.warn(
                "district.routine_not_used",
                "routine antenatal testing is not used; --routine-anc adds it",
            )
    if not wanted:
        return leave_out(
            rows, routine, Notice("reason.routine_not_asked", "routine testing was not asked for")
        )
    if len(used(totals)) and ROUTINE in set(used(sites)["source"]):
        findings.warn(
            "district.routine_sites_left_out",
            "the sites' routine antenatal testing is left out: the district totals count the same "
            "women",
        )
        return leave_out(
            rows,
            routine & (rows.index < len(sites)),
            Notice("reason.district_totals", "the district totals are used"),
        )
    return rows
