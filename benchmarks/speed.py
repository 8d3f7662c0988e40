"""Whole commands, from the start of Python to the saved report, as rows of docs/performance.md.

Run it on idle processors. Settings are the defaults, but for those that a row names. Short commands
run three times, and the medians are given; fits take a new seed each time. EPP-ASM on one region is
in epp_fit.py, and the page in serve.py.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from epp_coverage import region
from measuring import (
    FIRST_SEED,
    SHARED,
    Cost,
    hide_warnings,
    malawi_without_district_counts,
    print_row,
    spectrum_file,
    time_command,
)

import hivest
from hivest.district.example import simulate
from hivest.recency.example import synthetic_survey

REGIONS = 177  # as in the published study of EPP-ASM (Eaton et al. 2019)
PEOPLE, REPLICATES = 30_000, 250


def timed(label: str, given: str, *words: object, runs: int = 3, seeded: bool = False) -> None:
    costs = np.array(
        [time_command(*words, *("--seed", FIRST_SEED + run) * seeded) for run in range(runs)]
    )
    if statuses := sorted({int(status) for status in costs[:, 0]} - {0}):
        given += f" (exit status {', '.join(map(str, statuses))})"
    print_row(f"`{label}`", given, *Cost(*np.median(costs, axis=0)).cells)


def saving(folder: Path) -> tuple[object, ...]:
    return "--out", folder / "run", "--force"


def start(_: Path) -> None:
    timed("--help", "", "--help", runs=21)


def epp(folder: Path) -> None:
    for given, name in (
        ("Dominican Republic, five key populations", "DominicanRepublic2017"),
        ("Malawi 2024, fitted pattern", "demo_mwi2024_v6.36"),
    ):
        timed("epp fit", given, "epp", "fit", spectrum_file(name), *saving(folder), seeded=True)


def batch(folder: Path) -> None:
    """The regions are those of the coverage study."""
    inputs = [folder / f"region-{FIRST_SEED + number}" for number in range(REGIONS)]
    for seed, path in enumerate(inputs, FIRST_SEED):
        hivest.convert(region(seed).source, path)
    words = ("epp", "fit", *inputs, "--out", folder / "runs")
    timed("epp fit", f"{REGIONS} synthetic regions", *words, runs=1)
    print(pd.read_csv(folder / "runs" / "summary.csv")["status"].value_counts().to_dict())


def csavr(folder: Path) -> None:
    table = SHARED / "data" / "csavr" / "netherlands.csv"
    words = ("csavr", "fit", spectrum_file("Netherlands2017"), "--data", table, *saving(folder))
    timed("csavr fit", "Netherlands", *words, seeded=True)


def district(folder: Path) -> None:
    for given, source in (
        ("Malawi, national ART counts", malawi_without_district_counts(folder / "malawi")),
        ("Malawi, simulated district counts", SHARED / "data" / "malawi"),
    ):
        words = ("district", "fit", source, *saving(folder))
        timed("district fit", given, *words, seeded=True)
    nuts = ("--sampler", "nuts")
    timed("district fit --sampler nuts", "The same", *words, *nuts, runs=1, seeded=True)


def many_districts(folder: Path, count: int) -> None:
    simulate(folder / "country", districts=count)
    words = ("district", "fit", folder / "country", *saving(folder))
    timed("district fit", f"{count} synthetic districts", *words, runs=1, seeded=True)


def recency(folder: Path) -> None:
    """Real replicates are each calibrated, so that no two weights are alike."""
    random = np.random.default_rng(FIRST_SEED)
    frame = synthetic_survey(random, PEOPLE, REPLICATES)
    weights = frame.loc[:, "btwt001":]
    frame.loc[:, "btwt001":] = (weights * random.normal(1, 0.002, weights.shape)).round(4)
    frame.to_csv(plain := folder / "survey.csv", index=False)
    texts = pd.read_csv(plain, dtype=dict.fromkeys(frame.filter(like="btwt"), object))
    pyreadstat.write_dta(texts, stata := folder / "survey.dta")
    options = ("--layout", "phia", "--preset", "phia", "--by", "sex", "--ages", "15-49")
    for command, given, path in (
        ("estimate", f"{PEOPLE:,} synthetic people, {REPLICATES} replicate weights, CSV", plain),
        ("by-age", "The same", plain),
        ("by-age", "The same in Stata, with weights as text like PHIA's", stata),
    ):
        timed(f"recency {command}", given, "recency", command, path, *options, *saving(folder))


def transitions(folder: Path) -> None:
    words = hivest.examples.write("transitions", example := folder / "example")
    timed("transitions rates", "The example's 30,000 synthetic people", *words, "--force")
    words = ("transitions", "project", example / "run", "--scenarios", example / "scenarios.toml")
    timed("transitions project", "Its five scenarios", *words, *saving(folder))


def main() -> None:
    parts = {own.__name__: own for own in (start, epp, batch, csavr, district)}
    parts["280-districts"] = lambda folder: many_districts(folder, 280)
    parts |= {own.__name__: own for own in (recency, transitions)}
    usual = list(parts)
    parts["774-districts"] = lambda folder: many_districts(folder, 774)  # needs 7 GB
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=usual)
    hide_warnings()
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
