"""Do r-hybrid's intervals hold? Truths from the prior, data of realistic size, default settings.

    python benchmarks/epp_calibration.py FOLDER [--data-sets 200] [--anc-likelihood probit]

The rank of each truth among its posterior draws goes to a table in FOLDER; they should be uniform.
The same command resumes a study that was stopped.
"""

import argparse
from pathlib import Path

import pandas as pd
from epp_batch import country
from measuring import hide_warnings
from ranks import coverage_by

from hivest.epp.estimates import FittedRegion
from hivest.epp.sampling import plan_fit, sample
from hivest.epp.settings import FitSettings

YEARS = (1995, 2005, 2017, 2022)  # early, at the first surveys, at the last data, and beyond


def ranks_of(number: int, settings: FitSettings) -> pd.DataFrame:
    """The draws are those of ``hivest epp fit``; only its tables and report are left out."""
    simulation = country(number)
    (task,) = plan_fit(simulation.source, settings, None).tasks
    posterior, draws, inputs = task.posterior(), sample(task, threads=1), task.region.inputs
    parameters = posterior.named(draws.points)
    fitted = FittedRegion("", "", inputs, posterior.model, parameters, draws.future)
    truth = simulation.truth.query("sex == 'both' and age_group == '15-49'")
    truth = truth.set_index(["indicator", "year"])["value"]
    rows = [
        (name, year, (curve[year - inputs.years[0]] < truth[name, year]).mean())
        for name, curve in fitted.curves(["incidence", "prevalence"], threads=1).items()
        for year in YEARS
    ]
    return pd.DataFrame(rows, columns=["indicator", "year", "rank"]).assign(
        data_set=number,
        zero_counts=sum(row.value == 0 for row in task.region.used if row.source != "survey"),
        converged=draws.diagnostics["converged"],
        evaluations=draws.diagnostics["evaluations"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data-sets", type=int, default=200)
    parser.add_argument("--anc-likelihood", default="auto")
    arguments = parser.parse_args()
    hide_warnings()
    settings = FitSettings(anc_likelihood=arguments.anc_likelihood)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    path = arguments.folder / f"epp-ranks-{settings.anc_likelihood}.csv"
    done = set(pd.read_csv(path)["data_set"]) if path.exists() else set()
    for number in sorted(set(range(arguments.data_sets)) - done):
        ranks_of(number, settings).to_csv(path, mode="a", header=not path.exists(), index=False)
    ranks = pd.read_csv(path).query("data_set < @arguments.data_sets")
    fits = ranks.drop_duplicates("data_set")
    print(f"{fits['converged'].sum()} of {len(fits)} converged")
    print(coverage_by(ranks, ["indicator", "year"]))
    zeros = pd.cut(ranks["zero_counts"], [-1, 0, 4, 10_000], labels=["none", "1 to 4", "5 or more"])
    print("By ANC samples without a case:", zeros[fits.index].value_counts().to_dict())
    print(coverage_by(ranks, [zeros, "year"]))


if __name__ == "__main__":
    main()
