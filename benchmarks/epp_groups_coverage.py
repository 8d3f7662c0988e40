"""Do the intervals for key populations hold? Truths from the prior, and default settings.

    python benchmarks/epp_groups_coverage.py FOLDER [--countries 100] [--first-seed 1000]

Each country has five groups, two with turnover and three with uncertain sizes. Its truth and the
intervals of `hivest epp fit` go to a table in FOLDER. The same command resumes a stopped study.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from measuring import hide_warnings

import hivest
from hivest.epp.groups.example import simulate

YEARS = (2000, 2010, 2018, 2024)  # the last is beyond all data
INDICATORS = (
    *("prevalence", "incidence", "plhiv", "new_infections"),
    *("share_of_infections", "aids_deaths"),
)


def intervals_of(seed: int) -> pd.DataFrame:
    source, truth = simulate(seed=seed, from_prior=True)
    start = time.process_time()
    run = hivest.epp.fit(source, threads=1)
    rows = truth[truth["year"].isin(YEARS) & truth["indicator"].isin(INDICATORS)]
    rows = rows[rows["sex"] == "both"].merge(run.estimates).drop(columns=["age_start", "age_end"])
    return rows.assign(seed=seed, converged=run.converged, seconds=time.process_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--countries", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    hide_warnings()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    path = arguments.folder / "epp-groups.csv"
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.countries)
    done = set(pd.read_csv(path)["seed"]) if path.exists() else set()
    for seed in (seed for seed in seeds if seed not in done):
        intervals_of(seed).to_csv(path, mode="a", header=not path.exists(), index=False)
    rows = pd.read_csv(path)
    rows = rows[rows["seed"].isin(seeds)]
    fits = rows.drop_duplicates("seed")
    print(f"{fits['converged'].sum()} of {len(fits)} converged; all are counted")
    print(f"CPU seconds for a fit: median {fits['seconds'].median():.1f}")
    rows = rows.assign(
        covered=100 * rows["value"].between(rows["lower"], rows["upper"]),
        level=("nation, " + rows["age_group"]).where(rows["area"] == "total", "groups"),
    )
    for keys, columns in ((["level", "indicator"], "year"), ("area", "indicator")):
        print(rows.pivot_table("covered", keys, columns, margins=True).round(1).to_string())


if __name__ == "__main__":
    main()
