"""An estimate as the table of surveys that EPP-ASM reads."""

import numpy as np
import pandas as pd

from hivest.errors import announce, refusal
from hivest.io.observation_tables import MAX_INCIDENCE
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice
from hivest.recency.inputs.groups import ALL_AGES
from hivest.recency.run import describe, key_columns
from hivest.results import Run


def surveys_table(run: Run) -> pd.DataFrame:
    """An estimate as the table of surveys that EPP-ASM reads.

    No person is in two rows: finer areas and sexes are preferred to their totals, and of
    overlapping age groups the first is kept.

    Args:
        run: The result of `estimate`, with a year and ages.

    Returns:
        Rows to save as CSV and give to `hivest.epp.fit` as `surveys`.

    Examples:
        >>> run = hivest.recency.estimate(
        ...     "recency/survey.csv", layout="phia", preset="phia", year=2016, ages="15-49"
        ... )
        >>> hivest.recency.surveys_table(run).to_csv("surveys.csv", index=False)
    """
    if run.diagnostics.get("analysis") != "estimate":
        raise refusal(
            "recency.not_an_estimate",
            "only the result of `recency estimate` can be a table of surveys",
        )
    table = run.tables["incidence"]
    if table["year"].isna().any() or (table["age_group"] == str(ALL_AGES)).any():
        raise refusal(
            "recency.table_needs_year",
            "a table of surveys needs the year and ages: give --year and --ages",
        )
    standard = ("area", "year", "sex", "age_group", "survey")
    for name in (name for name in key_columns(table) if name not in standard):
        table = table[table[name] == "all"]
    table = table.assign(name=table.get("survey", run.title)).dropna(subset="incidence")
    kept = []
    for _, own in table.groupby("name", sort=False):
        for name, whole in (("area", TOTAL_AREA), ("sex", "both")):
            own = own[own[name] != whole] if (own[name] != whole).any() else own
        taken: set[tuple[str, str, int]] = set()
        for index, area, sex, label in own[["area", "sex", "age_group"]].itertuples():
            start, _, end = label.replace("+", "-120").partition("-")
            cells = {(area, sex, age) for age in range(int(start), int(end or start) + 1)}
            if not cells & taken:
                taken |= cells
                kept.append(index)
    if not kept:
        raise refusal(
            "recency.table_groups", "a table of surveys can be grouped only by area, sex and age"
        )
    table = table.loc[kept].rename(
        columns={"se": "incidence_se", "covariance_prevalence_incidence": "covariance"}
    )
    unusable = ~(table["incidence"].between(0, MAX_INCIDENCE, inclusive="right"))
    table.loc[unusable, ["incidence", "incidence_se", "covariance"]] = np.nan
    announce(
        Notice(
            "recency.prevalence_alone",
            "the table of surveys has prevalence alone for {group}: EPP-ASM needs an incidence "
            "above 0 and at most {limit:g}",
            group=describe(row, standard[:4]),
            limit=MAX_INCIDENCE,
        )
        for row in table[unusable].to_dict("records")
    )
    measures = ["prevalence", "prevalence_se", "incidence", "incidence_se", "covariance"]
    return table[["area", "year", "name", "sex", "age_group", *measures]].reset_index(drop=True)
