"""Do the intervals of `hivest recency by-age` and `combined` hold the true incidence?

Usage: recency_age_coverage.py FOLDER [SURVEYS]. The truth is the canonical epidemic of `recency
simulate`, so the smoother's bias and the estimator's lag both count as errors. Each data set draws
a year from 2000 to 2015, a size of 10,000 to 30,000 people aged 15-49 in weighted clusters of 40,
and the error of the MDRI that it is told. The pair of surveys is two years before and after.
"""

import sys
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from survey_ranks import each_survey

import hivest
from hivest.io.table import write_table
from hivest.recency.assay import Assay
from hivest.recency.by_age import fit
from hivest.recency.inputs.groups import Sample
from hivest.recency.inputs.people import PeopleGroup
from hivest.recency.simulation.scenario import Scenario, Truth
from hivest.survey import Design
from hivest.survey.synthetic import relative_risks, relative_weights

AGES = np.arange(15, 50)
GROUPS = {"15-49": (15, 49), "15-24": (15, 24), "25-34": (25, 34), "35-49": (35, 49)}
GROUPS |= {str(age): (age, age) for age in (15, 20, 25, 35, 45)}
MDRI_RSE = 0.047
CHECKED_EVERY = 250
FIGURES = ["incidence", "se", "lower", "upper"]


@cache
def truth_in(year: int) -> Truth:
    return Scenario().truth(AGES + 0.5, year)


def survey_in(year: int, strata: int, random: np.random.Generator) -> pd.DataFrame:
    truth, people = truth_in(year), 80 * strata
    age = random.choice(len(AGES), people, p=truth.population / truth.population.sum())
    cluster = np.arange(people) // 40
    risk = relative_risks(random, (2, 2 * strata))[:, cluster]
    positive = random.random(people) < truth.prevalence[age] * risk[0]
    recent = positive & (random.random(people) < truth.proportion_recent[age] * risk[1])
    design = {"weight": relative_weights(random, cluster), "stratum": cluster // 2}
    results = {"hiv": positive.astype(int), "recent": recent.astype(int)}
    return pd.DataFrame({"age": AGES[age], "cluster": cluster, **design, **results})


def estimates_of(
    analysis: Any, surveys: dict[int, pd.DataFrame], assay: Assay, check: bool, **options: Any
) -> pd.DataFrame:
    """The command's own path, less the reading of files, which would take most of the time."""
    loaded = []
    for year, frame in surveys.items():
        status = np.column_stack(
            [frame["age"] > 0, *(frame[n] > 0 for n in ("hiv", "hiv", "recent"))]
        )
        design = Design(*(frame[name].to_numpy() for name in ("weight", "stratum", "cluster")))
        group = PeopleGroup(design, status, frame["age"].to_numpy(float), status[:, 0])
        loaded.append(
            (Sample(str(year), {(("area", "total"), ("sex", "both")): group}, year), assay)
        )
    options |= {**vars(assay), "year": list(surveys)}
    with patch.object(fit, "load", return_value=loaded):
        found = analysis([], **options).tables["incidence"]
    if check:
        public = analysis(list(surveys.values()), **options).tables["incidence"]
        np.testing.assert_allclose(found[FIGURES], public[FIGURES], rtol=1e-6)
    found = found[found["age_group"].isin(GROUPS)]
    further = {"estimator": found.get("estimator", "recency")}
    further["warned"] = found["note"].str.contains("differ by more than chance")
    return found[["age_group", *FIGURES]].assign(**further)


def study(number: int, mortality: Path) -> pd.DataFrame:
    random = np.random.default_rng([2, number])
    year, strata = int(random.integers(2000, 2016)), int(random.integers(125, 376))
    mdri = Scenario().assay(730.5).mdri_days * (1 + MDRI_RSE * random.standard_normal())
    assay, check = Assay(mdri, MDRI_RSE, 0, 0, 730.5), number % CHECKED_EVERY == 0
    one = {year: survey_in(year, strata, random)}
    two = {own: survey_in(own, strata, random) for own in (year - 2, year + 2)}
    truth = truth_in(year)
    before, after = (truth_in(own).prevalence @ truth.population for own in (year - 1, year + 1))
    decline = np.log(before / after) / 2  # of all ages together, as a user might know it

    def combined(surveys: dict[int, pd.DataFrame], **options: Any) -> pd.DataFrame:
        options["excess_mortality"] = mortality
        return estimates_of(hivest.recency.combined, surveys, assay, check, **options)

    methods = {
        "by-age": estimates_of(hivest.recency.by_age, one, assay, check),
        "two surveys": combined(two),
        "one survey, true decline": combined(one, prevalence_decline=decline),
        "one survey, no decline": combined(one),
    }
    at_risk = truth.population * (1 - truth.prevalence)
    true = {
        label: np.average(truth.incidence, weights=at_risk * (start <= AGES) * (end >= AGES))
        for label, (start, end) in GROUPS.items()
    }
    found = pd.concat(rows.assign(method=name) for name, rows in methods.items())
    return found.assign(truth=found["age_group"].map(true), recent=one[year]["recent"].sum())


def main(folder: Path, surveys: int) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    rates = (
        pd.DataFrame(
            {"year": year, "age": AGES, "excess_mortality": truth_in(year).excess_mortality}
        )
        for year in range(2000, 2016)
    )
    write_table(pd.concat(rates), mortality := folder / "excess_mortality.csv")
    found = each_survey(folder, surveys, lambda number: study(number, mortality))
    known = found["incidence"].notna()
    scores = {
        "held": found.eval("lower <= truth <= upper")[known],
        "truth above": (found["truth"] > found["upper"])[known],
        "mean / truth": found["incidence"] / found["truth"],
        "no estimate": ~known,
        "warned of": found["warned"][known],
    }
    groups = [found[name] for name in ("method", "estimator", "age_group")]
    table = pd.DataFrame(scores).astype(float).groupby(groups, sort=False).mean()
    for name in table:
        print(f"\n{name}", table[name].unstack()[list(GROUPS)].round(3).to_string(), sep="\n")
    print("\nRecent cases in a survey:", found["recent"].quantile([0.05, 0.5, 0.95]).tolist())
    whole = table.xs("15-49", level="age_group")["held"]
    return bool(min(whole["by-age", "recency"], whole["two surveys", "combined"]) >= 0.93)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.exit(not main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 500))
