"""Household surveys, from Naomi's survey_indicators table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.district.inputs import tables
from hivest.district.inputs.geography import Geography
from hivest.district.inputs.observations import (
    SURVEY,
    covered_by_finer,
    leave_out,
    observation_rows,
    used,
    without_empty,
)
from hivest.district.inputs.population import Population
from hivest.errors import Findings, listed, refusal, suggestion
from hivest.io.table import read_table
from hivest.io.table.columns import Column
from hivest.io.table.confidence import limit_columns, standard_errors
from hivest.labels import AGES_15_49, fold
from hivest.notices import Notice

INDICATORS = ("prevalence", "art_coverage", "recent_infected")

_ESTIMATE = Column("estimate", "proportion", blank=True)
_ERROR = Column("std_error", "ratio", required=False, aliases=("se", "standard_error"), low=0)
_COLUMNS = (
    Column("indicator", fold),
    Column("survey_id", any_case=True),
    Column(
        "calendar_quarter", tables.parse_quarter, False, aliases=("survey_mid_calendar_quarter",)
    ),
    *(tables.SURVEY_YEAR, tables.AREA, tables.SEX, tables.AGES),
    Column("res_type", fold, required=False),
    Column("n_eff_kish", "count", required=False, low=0),
    _ESTIMATE,
)
_KEY = ["indicator", "survey_id", "area_id", "res_type", "sex", "age_group"]
_WELL_COVERED = 0.75


def read_rows(path: Path, reader: tables.Reader) -> pd.DataFrame:
    """Where n_eff_kish is not given, it is that of a binomial with the estimate's own error."""
    rows = reader.read(path, _COLUMNS, _KEY)
    lacking = rows["n_eff_kish"].isna() & rows["estimate"].between(0, 1, inclusive="neither")
    if lacking.any():
        columns = [_ESTIMATE, _ERROR, *limit_columns("", "estimate")]
        table = read_table(path, columns, other_columns="ignore", decimal=reader.decimal)
        errors, findings = table.frame["std_error"], Findings()
        if "estimate" in table.in_percent and "std_error" not in table.in_percent:
            errors = errors / 100
        table = replace(table, frame=table.frame[lacking & ~(errors > 0)])
        from_limits = standard_errors(table, ["estimate"], findings)["estimate"]
        findings.raise_errors()
        variances = errors.where(errors > 0, from_limits) ** 2
        sizes = rows["estimate"] * (1 - rows["estimate"]) / variances
        rows["n_eff_kish"] = rows["n_eff_kish"].mask(lacking, sizes)
    if len(rows) and rows["n_eff_kish"].isna().all():
        raise refusal(
            "district.no_precision",
            "{path}: needs a column 'n_eff_kish', or 'std_error', or the 95% limits 'ci_lower' "
            "and 'ci_upper'",
            path=path,
        )
    return rows


def of_all_residents(rows: pd.DataFrame) -> pd.Series:
    """Which rows are neither urban nor rural."""
    return rows["res_type"].fillna("all").isin(["all", "total", "both"])


def survey_rows(
    given: pd.DataFrame,
    path: Path,
    geography: Geography,
    population: Population,
    findings: Findings,
) -> pd.DataFrame:
    """Rows for ages 15-49 and all residents, such that nobody is counted twice."""
    wanted = given[
        given["indicator"].isin(INDICATORS)
        & given["age_group"].map(lambda ages: ages == AGES_15_49).astype(bool)
        & of_all_residents(given)
    ]
    tables.refuse_repeats(wanted, ["indicator", "survey_id", "area_id", "sex"])
    rows = observation_rows(
        wanted.rename(columns={"survey_id": "name", "estimate": "value", "n_eff_kish": "size"}),
        source=SURVEY,
        age_group=str(AGES_15_49),
    )
    rows = without_empty(rows, findings)
    rows = leave_out(
        rows,
        ~rows["area_id"].isin(list(geography.index)),
        Notice("reason.finer_than_district", "finer than a district"),
    )
    rows = _choose_sexes(rows, geography, population)
    covered = covered_by_finer(rows, ["name", "indicator"], geography)
    rows = leave_out(
        rows, covered > 0, Notice("reason.finer_areas", "finer areas within it are used")
    )

    findings.warnings.extend(
        Notice(
            "district.covered_by_finer",
            "{place}: left out, since finer rows of {name} count the same people, though they "
            "cover only {covered:.0%} of its districts; remove them to use it instead",
            place=row.place,
            name=row.name,
            covered=covered[row.Index],
        )
        for row in rows[(covered > 0) & (covered < _WELL_COVERED)][:5].itertuples()
    )
    if others := [
        name + suggestion(name, INDICATORS)
        for name in given["indicator"].unique()
        if name not in INDICATORS
    ]:
        findings.warn(
            "district.indicators_not_used",
            "{path}: these indicators are not used: {others}",
            path=path,
            others=listed(others),
        )
    series = given[given["indicator"].isin(INDICATORS)].groupby(["survey_id", "indicator"])
    kept = used(rows).groupby(["name", "indicator"]).groups
    if idle := [" ".join(key) for key in series.groups if key not in kept]:
        findings.warn(
            "district.survey_not_used",
            "{path}: nothing is used of {idle}: no row is for ages 15-49, all residents, the "
            "sexes modelled and a district or larger area, with an estimate and n_eff_kish",
            path=path,
            idle=listed(idle),
        )
    return rows


def _choose_sexes(rows: pd.DataFrame, geography: Geography, population: Population) -> pd.DataFrame:
    """Either ``both`` or the two sexes, according to the model and to what is given."""
    keys = ["name", "indicator", "area_id"]
    usable, both = rows["reason"] == "", rows["sex"] == "both"
    groups = [rows[key] for key in keys]
    has_both = (usable & both).groupby(groups).transform("any")
    has_pair = (usable & ~both).groupby(groups).transform("sum") == 2
    for_both = Notice("reason.row_for_both", "the row for both sexes is used")
    if len(population.sexes) == 2:
        rows = leave_out(
            rows, both & has_pair, Notice("reason.rows_by_sex", "the rows by sex are used")
        )
        return leave_out(rows, ~both & has_both & ~has_pair, for_both)
    pairs = rows[usable & has_pair & ~has_both].groupby(keys)
    pooled = [_pooled(pair, geography, population) for _, pair in pairs]
    rows = leave_out(rows, ~both & (has_both | has_pair), for_both)
    rows = leave_out(rows, ~both, Notice("reason.one_sex", "one sex only, which needs --two-sexes"))
    return pd.concat([rows, *pooled], ignore_index=True)


def _pooled(pair: pd.DataFrame, geography: Geography, population: Population) -> pd.DataFrame:
    """Prevalence is weighted by population, since surveys reach more women than men."""
    first, weights = pair.iloc[0], pair["size"].to_numpy()
    if first["indicator"] == "prevalence":
        members = geography.members[geography.index[first["area_id"]]]
        people = np.array([population.near(first["time"], sex) @ members for sex in pair["sex"]])
        weights = people if np.isfinite(people).all() else np.ones(2)
    weights = weights / weights.sum()
    size = 1 / (weights**2 / pair["size"]).sum()
    return pair[:1].assign(sex="both", value=weights @ pair["value"], size=size)
