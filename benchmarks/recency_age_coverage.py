"""Do the intervals of `hivest recency by-age` and `combined` hold the true incidence?

The truth is the canonical epidemic of `recency simulate`, so the smoother's bias and the
estimator's lag both count as errors. Each data set draws a year from 2000 to 2015, a size of 10,000
to 30,000 people aged 15-49 in weighted clusters of 40, and the error of the MDRI that it is told.
The pair of surveys is two years before and after. Excess mortality is the true one.
"""

import tempfile
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import study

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
ESTIMATES = {
    "Incidence, 15-49": "age_group == '15-49'",
    "15-24, 25-34 and 35-49": "age_group in ('15-24', '25-34', '35-49')",
    "Five single ages": "age_group in ('15', '20', '25', '35', '45')",
}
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
    if "estimator" in found:
        found = found[found["estimator"] == "combined"]
    found = found.assign(warned=found["note"].str.contains("differ by more than chance"))
    found = found.set_index("age_group").reindex(list(GROUPS))[[*FIGURES, "warned"]]
    return found.reset_index().rename(columns={"incidence": "estimate"})


def table_of(seed: int) -> pd.DataFrame:
    random = np.random.default_rng([2, seed])
    year, strata = int(random.integers(2000, 2016)), int(random.integers(125, 376))
    mdri = Scenario().assay(730.5).mdri_days * (1 + MDRI_RSE * random.standard_normal())
    assay, check = Assay(mdri, MDRI_RSE, 0, 0, 730.5), seed % CHECKED_EVERY == 0
    one = {year: survey_in(year, strata, random)}
    two = {own: survey_in(own, strata, random) for own in (year - 2, year + 2)}
    truth = truth_in(year)
    before, after = (truth_in(own).prevalence @ truth.population for own in (year - 1, year + 1))
    decline = np.log(before / after) / 2  # of all ages together, as a user might know it

    def combined(surveys: dict[int, pd.DataFrame], **options: Any) -> pd.DataFrame:
        rates = pd.DataFrame(
            {"year": year, "age": AGES, "excess_mortality": truth.excess_mortality}
        )
        with tempfile.TemporaryDirectory() as folder:
            write_table(rates, path := Path(folder) / "excess_mortality.csv")
            options["excess_mortality"] = path
            return estimates_of(hivest.recency.combined, surveys, assay, check, **options)

    methods = {
        "`by-age`": estimates_of(hivest.recency.by_age, one, assay, check),
        "`combined`, two surveys": combined(two),
        "`combined`, one survey, told the decline": combined(one, prevalence_decline=decline),
        "`combined`, one survey": combined(one),
    }
    at_risk = truth.population * (1 - truth.prevalence)
    true = {
        label: np.average(truth.incidence, weights=at_risk * (start <= AGES) * (end >= AGES))
        for label, (start, end) in GROUPS.items()
    }
    found = pd.concat(rows.assign(method=name) for name, rows in methods.items())
    return found.assign(truth=found["age_group"].map(true), converged=True)  # or no estimate


def main() -> None:
    for table in study.results(__doc__, {"surveys": study.Design(500, table_of)}).values():
        for method in table["method"].dropna().unique():
            own = table[(table["method"] == method) | table["failure"].notna()]
            study.print_rows(f"Recency, {method}", own, ESTIMATES)
        given = table.dropna(subset="lower")
        given = given.assign(held=given.eval("lower <= truth <= upper"))
        held = given.pivot_table("held", "method", "age_group", sort=False)
        print("Held, of the intervals given:", held.round(2).to_string(), sep="\n")
        missed = given.query("age_group == '15-49' and not held")
        warned = missed["warned"].eq(True).groupby(missed["method"]).mean()
        print("Misses at 15-49 with the note of disagreement:", warned.round(2).to_dict())


if __name__ == "__main__":
    main()
