"""Do CSAVR's intervals hold? The ranks of simulated truths among their posterior draws.

    python benchmarks/csavr_recovery.py FOLDER [--countries 50] [--short] [--hard] [--curve auto]
        [--first 0]

The countries are those of csavr_countries.py. Each one's ranks go to FOLDER as it ends, and those
already there are not fitted again. Ranks are also taken among the draws of the curve with the
lowest AIC alone, to show what pooling adds.

The defaults were tuned on hard countries 0 to 119, so begin at a later one to judge them.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from csavr_countries import country, hard_country
from measuring import hide_warnings
from ranks import coverage, coverage_by

import hivest
from hivest.csavr.model import pooled_counts
from hivest.csavr.run import draws_of
from hivest.io.folders import file_written_whole
from hivest.io.table import write_table
from hivest.labels import AGES_15_49, AGES_15_PLUS
from hivest.projection.indicators import indicator_from

SHORT = {
    "draws": 1_000,
    "search": {"starts": 3},
    "sampling": {"min_ess": 100, "max_evaluations": 15_000},
}
CHECKED = {
    AGES_15_49: {"incidence": (1995, 2005, 2015, 2020), "prevalence": (1995, 2005, 2015, 2020)},
    AGES_15_PLUS: dict.fromkeys(("plhiv", "proportion_diagnosed", "time_to_diagnosis"), (2020,)),
}
MEASURES = ("negative", "positive", "infections", "undiagnosed", "diagnoses", "diagnosis_years")


def ranks_of(run, truth):
    pool = draws_of(run)
    inputs, of_best = pool[0].model.inputs, pool[0].values.shape[1]
    counts = pooled_counts(pool, MEASURES, list(CHECKED), threads=1)
    truth = truth.query("sex == 'both'").set_index(["age_group", "indicator", "year"])["value"]
    for position, (ages, years_of) in enumerate(CHECKED.items()):
        own = {name: values[:, position].sum(axis=1) for name, values in counts.items()}
        for indicator, years in years_of.items():
            for year in years:
                row, true = year - inputs.years[0], truth[str(ages), indicator, year]
                if indicator == "proportion_diagnosed":
                    draws = 1 - own["undiagnosed"][row] / own["positive"][row]
                elif indicator == "time_to_diagnosis":
                    draws = own["diagnosis_years"][row] / own["diagnoses"][row]
                else:
                    draws = indicator_from(own, indicator, inputs.calendar_year)[row]
                yield {
                    "indicator": indicator,
                    "year": year,
                    "rank": (draws < true).mean(),
                    "rank_in_best": (draws[:of_best] < true).mean(),
                    "ratio": np.median(draws) / true,
                    "width": np.ptp(np.quantile(draws, [0.025, 0.975])) / true,
                }


def timed_fit(source, reports, config):
    """The run, and how it went."""
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        write_table(reports, table := Path(folder) / "reports.csv")
        run = hivest.csavr.fit(source, data=table, config=config, threads=1)
    return run, {
        "best": run.diagnostics["curve"],
        "converged": run.converged,
        "ess": round(run.diagnostics["ess"]),
        "conflict": any("series conflict" in warning for warning in run.warnings),
        "unlike": any(warning.code == "csavr.unlike_the_input" for warning in run.warnings),
        "evaluations": run.diagnostics["evaluations"],
        "cpu_seconds": round(time.process_time() - started, 1),
    }


def one_country(make, config, number):
    about, simulation = make(number)
    run, outcome = timed_fit(simulation.source, simulation.reports, config)
    diagnoses = round(simulation.reports["new_diagnoses"].mean())
    print(about := {"country": number, "diagnoses": diagnoses} | about | outcome, flush=True)
    return pd.DataFrame(about | row for row in ranks_of(run, simulation.truth))


def resumed(stem, countries, rows_of, first=0):
    """Every country's rows. Those that an earlier study has left beside ``stem`` are kept."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    paths = {n: stem.with_name(f"{stem.name}-{n}.csv") for n in range(first, first + countries)}
    for number, path in paths.items():
        if not path.exists():
            rows = rows_of(number)
            with file_written_whole(path) as draft:
                rows.to_csv(draft, index=False)
    return pd.concat(map(pd.read_csv, paths.values()), ignore_index=True)


def summarise(rows):
    rows = rows.astype({"dispersion": str})
    keys, countries = ["indicator", "year"], rows.drop_duplicates("country")
    errors = rows.groupby(keys).agg({"ratio": ["mean", "std"], "width": "median"}).round(3)
    print("Median / truth, and the 95% interval's width / truth", errors, sep="\n")
    print("In all", coverage(rows["rank"]).drop("uniform p").round(3).to_dict())
    print("Pooled", coverage_by(rows, keys), sep="\n")
    print("Lowest AIC alone", coverage_by(rows.assign(rank=rows["rank_in_best"]), keys), sep="\n")
    for key in rows.columns.intersection(["dispersion", "converged", "family", "cd4", "as_input"]):
        # One country's ranks are not independent.
        print(coverage_by(rows, [key]).drop(columns="uniform p"))
    if "as_input" in rows:
        print(coverage_by(rows, [*keys, "as_input"])["95%"].unstack())
        print("Warned of mortality", countries.groupby("as_input")["unlike"].agg(["sum", "size"]))
    print(
        f"Of {len(countries)} countries, {countries['converged'].sum()} converged, "
        f"{(countries['best'] == countries['family']).sum()} have the lowest AIC in the true "
        f"family, and {countries['conflict'].sum()} a warning of conflict."
    )
    print(countries[["diagnoses", "ess", "evaluations", "cpu_seconds"]].describe().round())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--countries", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first country's number")
    parser.add_argument("--short", action="store_true", help=f"fit with {SHORT}")
    parser.add_argument("--hard", action="store_true", help="use the hard countries")
    parser.add_argument("--curve", default="auto")
    arguments = parser.parse_args()
    hide_warnings()
    effort, config = ("short", SHORT) if arguments.short else ("default", {})
    make = hard_country if arguments.hard else country
    stem = arguments.folder / f"{make.__name__}-{arguments.curve}-{effort}"
    fit = partial(one_country, make, config | {"curve": arguments.curve})
    summarise(resumed(stem, arguments.countries, fit, arguments.first))


if __name__ == "__main__":
    main()
