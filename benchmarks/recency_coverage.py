"""Do the intervals of `hivest recency estimate` hold, in simulated clustered surveys like PHIA's?

Usage: recency_coverage.py FOLDER [SURVEYS]. Each survey draws its own truth: a prevalence of 3 to
20% at 15-49 (uniform in the log), an incidence of 2.5 to 7% of that, 10,000 to 30,000 people in
clusters of 40, and an MDRI with the error that the estimate is told of. Ranks go to FOLDER.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from ranks import coverage_by
from survey_ranks import each_survey, ranks_of

import hivest
from hivest.recency.assay import PRESETS
from hivest.recency.example import synthetic_survey, true_values
from hivest.recency.fit import group_rows
from hivest.recency.inputs.groups import Sample
from hivest.recency.inputs.people import PeopleGroup
from hivest.recency.run import make_run
from hivest.recency.settings import EstimateSettings
from hivest.results.intervals import critical_value
from hivest.survey import Design
from hivest.survey.layouts import LAYOUTS

ASSAY = PRESETS["phia"].assay
UNSCALED = true_values().query("sex == 'both' and age_group == '15-49'").set_index("indicator")
METHODS = {
    "replicate weights": {},  # the defaults
    "linearised": {"variance": "linearised"},  # the defaults, in a file without replicate weights
    "linearised, log": {"variance": "linearised", "interval": "log"},
}
FIGURES = ["mean", "sd", "lower", "upper"]
CHECKED_EVERY = 250


def estimates_of(frame: pd.DataFrame, options: dict[str, str], check: bool) -> pd.DataFrame:
    """The command's own path, less the reading of files, which would take most of the time."""
    positive, flag = frame["hivstatusfinal"] == 1, frame["recentlagvlarv"]
    status = np.column_stack([frame["bt_status"] == 1, positive, flag != 99, flag == 1])
    replicates = None if options else frame.loc[:, "btwt001":].to_numpy()
    freedom = None if options else LAYOUTS["phia"].degrees_of_freedom
    design = Design(*(frame[n].to_numpy() for n in ("btwt0", "varstrat", "varunit")), replicates)
    group = PeopleGroup(design, status, frame["age"].to_numpy(float), status[:, 0])
    sample = Sample("", {(("area", "total"), ("sex", "both")): group}, None, freedom)
    surveys, settings = [(sample, ASSAY)], EstimateSettings(**options)
    rows, _ = group_rows(surveys, settings)
    found = make_run("estimate", surveys, settings, critical_value(0.05, freedom), rows).estimates
    if check:
        public = hivest.recency.estimate(frame, layout="phia", preset="phia", **options)
        np.testing.assert_allclose(found[FIGURES], public.estimates[FIGURES])
    found = found.loc[found["indicator"].isin(UNSCALED.index), ["indicator", *FIGURES]]
    log = (found["indicator"] == "incidence") & (settings.interval == "log")
    return found.assign(log=log, freedom=freedom or np.inf, recent=rows[0]["recent"])


def study(number: int) -> pd.DataFrame:
    random = np.random.default_rng([1, number])
    prevalence = np.exp(random.uniform(np.log(0.03), np.log(0.2)))
    scales = {
        "scale": prevalence * random.uniform(0.025, 0.07) / UNSCALED["value"]["incidence"],
        "prevalence_scale": prevalence / UNSCALED["value"]["prevalence"],
    }
    strata = int(random.integers(125, 376))
    mdri = ASSAY.mdri_days * (1 + ASSAY.mdri_rse * random.standard_normal())
    frame = synthetic_survey(random, 80 * strata, strata, mdri_days=mdri, **scales)
    truth = true_values(**scales).query("sex == 'both' and age_group == '15-49'")
    truth = truth.set_index("indicator")["value"]
    found = pd.concat(
        estimates_of(frame, options, number % CHECKED_EVERY == 0).assign(method=name)
        for name, options in METHODS.items()
    )
    expected = len(frame) * (1 - prevalence) * truth["incidence"] * ASSAY.mdri
    return found.assign(truth=found["indicator"].map(truth), expected_recent=expected)


def main(folder: Path, surveys: int) -> bool:
    found = each_survey(folder, surveys, study)
    found["rank"] = ranks_of(found, found["truth"])
    found.to_csv(folder / "ranks.csv", index=False)
    table = coverage_by(found, ["indicator", "method"])
    table["mean / truth"] = (
        found.eval("mean / truth").groupby([found["indicator"], found["method"]]).mean()
    )
    print(table.round(3).to_string())

    rates = found[found["indicator"] == "incidence"]
    rates = rates.assign(expected=pd.cut(rates["expected_recent"], [0, 10, 20, 40, np.inf]))
    grouped = rates.groupby(["method", "expected"], observed=True)["rank"]
    by_cases = coverage_by(rates, ["method", "expected"]).assign(
        surveys=grouped.size(), truth_above=grouped.agg(lambda ranks: (ranks > 0.975).mean())
    )
    print(
        "\nIncidence, by the expected number of recent cases:",
        by_cases.round(3).to_string(),
        sep="\n",
    )
    return bool(table["95%"].between(0.93, 0.97).all())


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.exit(not main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1_000))
