"""An estimate as the table of surveys that EPP-ASM reads."""

from itertools import product

import numpy as np
import pandas as pd

from hivest.errors import announce, refusal
from hivest.io.observation_tables import MAX_INCIDENCE
from hivest.labels import TOTAL_AREA, TWO_SEXES, AgeRange
from hivest.notices import Notice
from hivest.recency.inputs.groups import ALL_AGES
from hivest.recency.run import describe, key_columns
from hivest.results import Run
from hivest.survey.groups import first_few

_KEYS = ("area", "year", "sex", "age_group")
_NAMES = {"se": "incidence_se", "covariance_prevalence_incidence": "covariance"}
_OLDEST = 120


def surveys_table(run: Run) -> pd.DataFrame:
    """An estimate as the table of surveys that EPP-ASM reads.

    No person is in two rows: finer areas and sexes are preferred to their totals, and of
    overlapping age groups the first is kept. Either all of a survey's rows have an incidence or
    none has: where a group has no recent infection, the sexes or ages are pooled if that helps.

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
    if "ages_surveyed" in table:
        own = table["ages_surveyed"]
        table = table.assign(age_group=own.where(own != "", table["age_group"]))
    if table["year"].isna().any() or (table["age_group"] == str(ALL_AGES)).any():
        raise refusal(
            "recency.table_needs_year",
            "a table of surveys needs the year and ages: give --year and --ages",
        )
    warnings = []
    for name in (name for name in key_columns(table) if name not in (*_KEYS, "survey")):
        table = table[table[name] == "all"]
        warnings.append(
            Notice(
                "recency.grouping_not_exported",
                "the table of surveys is not by {name}; if those are EPP's regions, give --column "
                "area={name} --by area",
                name=name,
            )
        )
    if table.empty:
        raise refusal(
            "recency.table_groups", "a table of surveys can be grouped only by area, sex and age"
        )
    table = table.assign(name=table.get("survey", run.title))
    table = pd.concat(_rows_of(own, warnings) for _, own in table.groupby("name", sort=False))
    announce(warnings)
    table = table.rename(columns=_NAMES)
    # A prevalence of 0 has no standard error, so EPP-ASM takes its precision from n.
    exact = table["prevalence_se"] == 0
    sizes = {"n": table["n"].where(exact)} if exact.any() and "n" in table else {}
    table = table.assign(prevalence_se=table["prevalence_se"].mask(exact), **sizes)
    measures = ["prevalence", "prevalence_se", "incidence", *_NAMES.values(), *sizes]
    return table[["area", "year", "name", "sex", "age_group", *measures]].reset_index(drop=True)


def _rows_of(survey: pd.DataFrame, warnings: list[Notice]) -> pd.DataFrame:
    """The finest rows that all have an incidence, or else prevalence alone.

    EPP-ASM works with its log. To leave out only the groups without a recent infection would keep
    those that are high by chance.
    """
    is_area = survey["area"] != TOTAL_AREA
    survey = survey[is_area] if is_area.any() else survey
    if (survey["area"] == "missing").any():
        survey = survey[survey["area"] != "missing"] if survey["area"].nunique() > 1 else survey
        warnings.append(
            Notice(
                "recency.no_area_exported", "the table of surveys leaves out people with no area"
            )
        )
    survey = survey.assign(usable=survey["incidence"].between(0, MAX_INCIDENCE, inclusive="right"))
    surveyed = survey.dropna(subset="prevalence")
    finest, people = _each_once(surveyed, by_sex=True, widest=False)
    if empty := [describe(row, _KEYS) for row in survey.drop(surveyed.index).to_dict("records")]:
        warnings.append(
            Notice(
                "recency.groups_not_exported",
                "the table of surveys leaves out {groups}, which have no prevalence",
                groups=first_few(empty),
            )
        )
    if finest["usable"].all():
        return finest
    cause = Notice(
        "recency.incidence_unusable",
        "EPP-ASM needs an incidence above 0 and at most {limit:g}, which {groups} lacks, and to "
        "keep only the other groups' would bias its fit",
        limit=MAX_INCIDENCE,
        groups=first_few(
            [
                describe(row, _KEYS) or Notice("recency.everyone", "everyone")
                for row in finest[~finest["usable"]].to_dict("records")
            ]
        ),
    )
    for by_sex, widest in ((False, False), (True, True), (False, True)):
        pooled, covered = _each_once(surveyed, by_sex, widest)
        if pooled["usable"].all() and covered >= people:
            warnings.append(
                Notice(
                    "recency.pooled_for_export",
                    "the table of surveys has wider groups for {name}: {cause}",
                    name=survey["name"].iloc[0],
                    cause=cause,
                )
            )
            return pooled
    warnings.append(
        Notice(
            "recency.exported_without_incidence",
            "the table of surveys has prevalence alone for {name}: {cause}. Use fewer groups, or "
            "add an age range that spans the others",
            name=survey["name"].iloc[0],
            cause=cause,
        )
    )
    return finest.assign(**dict.fromkeys(("incidence", *_NAMES), np.nan))


def _each_once(
    survey: pd.DataFrame, by_sex: bool, widest: bool
) -> tuple[pd.DataFrame, set[tuple[str, str, int]]]:
    """Rows that share nobody, and the area, sex and age of those whom they cover."""
    cells = {}
    for index, area, sex, label in survey[["area", "sex", "age_group"]].itertuples():
        start, end = AgeRange.parse(label)
        ages = range(start, (_OLDEST if end is None else end) + 1)
        cells[index] = set(product([area], TWO_SEXES if sex == "both" else [sex], ages))

    def rank(index: int) -> tuple[bool, int]:
        return (survey["sex"][index] == "both") == by_sex, -len(cells[index]) * widest

    kept, taken = [], set[tuple[str, str, int]]()
    for index in sorted(cells, key=rank):
        if not cells[index] & taken:
            taken |= cells[index]
            kept.append(index)
    return survey.loc[sorted(kept)], taken
