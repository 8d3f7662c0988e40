"""The bounds that the district model shares with CSAVR."""

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.csavr.example import simulate
from hivest.io.spectrum.folder import write_folder
from hivest.results.plausibility import judged


@pytest.mark.parametrize(
    ("indicator", "median", "cause"),
    [
        ("incidence", 0.05, ""),
        ("incidence", 4.39, "439.0 per 100 person-years (North, 2018)"),
        ("incidence", -0.01, "-1.0 per 100"),
        ("prevalence", 0.35, ""),
        ("prevalence", 0.8, "80.0%"),
        ("prevalence", np.nan, "prevalence cannot be computed"),
    ],
)
def test_the_bounds_of_plausibility(indicator, median, cause):
    rows = pd.DataFrame({"year": [2017, 2018], "median": [0.01, median], "indicator": indicator})
    rows = rows.assign(area="N", sex="both", age_group="15-49")
    found = judged({"converged": True, "verdict": "Converged"}, rows, {"N": "North"})
    assert found["converged"] == found["plausible"] == (not cause)
    assert (cause or "Converged") in found["verdict"]


def test_a_csavr_fit_that_infects_nearly_everyone_has_not_converged(tmp_path):
    simulation = simulate()
    write_folder(simulation.source, tmp_path)
    reports = simulation.reports[["year", "aids_deaths"]].eval("aids_deaths = aids_deaths * 500")
    reports.to_csv(tmp_path / "reports.csv", index=False)
    config = {"max_incidence": 1, "draws": 200}
    run = hivest.csavr.fit(
        tmp_path,
        data=tmp_path / "reports.csv",
        curve="rlogistic",
        sampler="laplace",
        threads=1,
        config=config,
    )
    assert not run.converged
    assert run.diagnostics["verdict"].code == "plausibility.verdict"
