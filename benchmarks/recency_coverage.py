"""Do the intervals of `hivest recency estimate` hold, in simulated clustered surveys like PHIA's?

Each survey draws its own truth: a prevalence of 3 to 20% at 15-49 (uniform in the log), an
incidence of 2.5 to 7% of that, 10,000 to 30,000 people in clusters of 40, and an MDRI with the
error that the estimate is told of.
"""

import numpy as np
import pandas as pd
import study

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
    "replicates": {},  # the defaults
    "linearised": {"variance": "linearised"},  # the defaults, in a file without replicate weights
}
ESTIMATES = {
    "Incidence": "indicator == 'incidence' and method == 'replicates'",
    "The same without replicate weights": "indicator == 'incidence' and method == 'linearised'",
    "Prevalence": "indicator == 'prevalence' and method == 'replicates'",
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
    found = found.loc[found["indicator"].isin(UNSCALED.index), ["indicator", *FIGURES]]
    if check:
        public = hivest.recency.estimate(frame, layout="phia", preset="phia", **options).estimates
        np.testing.assert_allclose(found[FIGURES], found[["indicator"]].merge(public)[FIGURES])
    return found.rename(columns={"mean": "estimate"})


def table_of(seed: int) -> pd.DataFrame:
    random = np.random.default_rng([1, seed])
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
        estimates_of(frame, options, seed % CHECKED_EVERY == 0).assign(method=name)
        for name, options in METHODS.items()
    )
    return found.assign(truth=found["indicator"].map(truth), converged=True)  # a closed form


if __name__ == "__main__":
    for table in study.results(__doc__, {"surveys": study.Design(1_000, table_of)}).values():
        study.print_rows("Recency, `estimate`", table, ESTIMATES)
