"""One command on 177 synthetic regions, the size of the published study (Eaton et al. 2019).

Usage: epp_batch.py FOLDER. The inputs and runs stay there.
"""

import sys
from pathlib import Path

import pandas as pd
from measuring import time_command

import hivest
from hivest.epp.example import Simulation, simulate

REGIONS = 177
TRUTH = "truth.csv"
JUDGED = (
    "indicator in ('incidence', 'prevalence') and year in (1995, 2005, 2017, 2022) "
    "and sex == 'both' and age_group == '15-49'"
)


def country(number: int) -> Simulation:
    """One region whose truth is drawn from the prior."""
    return simulate({f"Region {number}": None}, seed=number)


def write_inputs(folder: Path) -> list[Path]:
    paths = [folder / "inputs" / f"country-{number:03}" for number in range(REGIONS)]
    for number, path in enumerate(paths):
        if not path.exists():
            simulation = country(number)
            hivest.convert(simulation.source, path)
            simulation.truth.query(JUDGED).to_csv(path / TRUTH, index=False)
    return paths


def main() -> None:
    folder = Path(sys.argv[1])
    if (folder / "runs").exists():
        sys.exit(f"{folder} already has runs, so the batch would only be resumed")
    inputs = write_inputs(folder)
    print(f"{REGIONS} regions:", time_command("epp", "fit", *inputs, "--out", folder / "runs"))
    summary = pd.read_csv(folder / "runs" / "summary.csv")
    print(summary["status"].value_counts().to_dict())
    print(summary[["ess", "evaluations"]].quantile([0, 0.25, 0.5, 0.75, 1]))
    runs = (pd.read_csv(folder / "runs" / path.name / "estimates.csv") for path in inputs)
    both = pd.concat(
        pd.read_csv(path / TRUTH).merge(run) for path, run in zip(inputs, runs, strict=True)
    )
    held = both["value"].between(both["lower"], both["upper"])
    print(
        "95% intervals that hold the truth:", held.groupby([both["indicator"], both["year"]]).mean()
    )


if __name__ == "__main__":
    main()
