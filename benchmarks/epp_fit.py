"""Maputo, r-hybrid: the cost beside 0.1.0's and the peers', and the distance from a long MCMC run.

Run it on idle processors. It prints rows of the speed table of docs/performance.md.
"""

import io
import json
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import (
    FIRST_SEED,
    MAPUTO,
    SHARED,
    Cost,
    hide_warnings,
    print_row,
    spectrum_file,
    time_command,
)

import hivest

REFERENCE = SHARED / "reference" / "epp"
EPPASM_FIT = """
inputs <- eppasm::prepare_spec_fit(commandArgs(TRUE)[1], proj.end = 2021.5)
cost <- system.time(eppasm::fitmod(inputs[[1]], eppmod = "rhybrid", rw_start = 2003,
                                   B0 = 1e5, B = 1e4, B.re = 3000, number_k = 500))
cat("\\n", cost[["user.self"]] + cost[["sys.self"]])
"""
SCRIPTS = Path(__file__).resolve().parent
RELEASED = "45b0b8a"
SEEDS = range(FIRST_SEED, FIRST_SEED + 5)


def accuracy(run: hivest.Run) -> str:
    long = pd.read_csv(REFERENCE / "posterior_maputo_rhybrid_long_run.csv").query("year >= 1990")
    long = long.assign(indicator=long["indicator"].str.removesuffix("_15_49"))
    ours = run.estimates.query("sex == 'both' and age_group == '15-49'")
    both = long.merge(ours, on=["indicator", "year"], suffixes=("_long", ""))
    distance, ratio = (
        (both["mean"] - both["mean_long"]) / both["sd_long"],
        both["sd"] / both["sd_long"],
    )
    (fit,) = run.diagnostics["fits"]
    return (
        f"{fit['evaluations']:,} evaluations from the {fit.get('start', 'prior')}, "
        f"ESS {fit['ess']:.0f}, means within "
        f"{distance.abs().max():.3f} sd, sds {ratio.min():.2f} to {ratio.max():.2f}, "
        f"log marginal likelihood {fit['log_marginal_likelihood']:.2f}"
    )


def eppasm_seconds() -> tuple[float, str]:
    if shutil.which("Rscript"):
        command = ["Rscript", "-e", EPPASM_FIT, str(spectrum_file(MAPUTO))]
        ended = subprocess.run(command, capture_output=True, text=True, check=False)
        if ended.returncode == 0:
            return float(ended.stdout.split()[-1]), "measured now"
    recorded = json.loads((REFERENCE / "posterior_maputo_rhybrid_run.json").read_text())
    return recorded["cpu_seconds"], "recorded earlier, as R with eppasm could not be run here"


def with_ten_times_the_sites(folder: Path) -> Path:
    """Copies of each site, with fresh sampling error."""
    source, random = hivest.read_input(spectrum_file(MAPUTO)), np.random.default_rng(1)
    copies = tuple(
        replace(
            row,
            site=f"{row.site} copy {n}",
            prevalence=random.binomial(row.n, row.prevalence) / row.n,
        )
        for row in source.workset.anc
        if row.site
        for n in range(9)
    )
    workset = replace(source.workset, anc=source.workset.anc + copies)
    hivest.convert(replace(source, workset=workset), folder)
    return folder


def released_source(folder: Path) -> Path:
    """0.1.0's, from this clone's history."""
    command = ["git", "archive", "--format=zip", RELEASED, "src"]
    archive = subprocess.run(command, cwd=SCRIPTS.parent, capture_output=True, check=True).stdout
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder / "src"


def commands(scratch: Path) -> float:
    """Each in a new process, in turn with 0.1.0. Returns the CPU seconds of the slowest seed."""

    def run(*words: object, released: bool = False) -> Cost:
        own = scratch / ("released" if released else "now")
        places = {"NUMBA_CACHE_DIR": str(own / "numba"), "XDG_CACHE_HOME": str(own / "cache")}
        places |= {"PYTHONPATH": str(source)} if released else {}
        saving = ("--out", own / "run", "--force")
        return time_command(*words, *saving, PYTHONDONTWRITEBYTECODE="", **places)

    source, fit = released_source(scratch / "source"), ("epp", "fit", spectrum_file(MAPUTO))
    demo = run("demo")
    print_row("The first `demo`, which compiles the model", "Two synthetic regions", *demo.cells)
    print("  0.1.0:", run("demo", released=True), flush=True)
    now, before = [], []
    for seed in SEEDS:
        now.append(run(*fit, "--seed", seed, "--threads", 2))
        before.append(run(*fit, "--seed", seed, "--threads", 2, released=True))
        print(f"seed {seed}, two threads: {now[-1]}\n  0.1.0: {before[-1]}", flush=True)
    usual, earlier = (np.median(costs, axis=0) for costs in (now, before))
    print_row("`epp fit`", "Maputo", *Cost(*usual).cells)
    print_row("The same by hivest 0.1.0", "Maputo", *Cost(*earlier).cells)
    print("medians over 0.1.0's: wall {:.2f}, CPU {:.2f}".format(*usual[1:3] / earlier[1:3]))
    print("one thread:", run(*fit, "--threads", 1))
    (scratch / "draws.toml").write_text("draws = 30000\n")
    many = run(*fit, "--threads", 2, "--config", scratch / "draws.toml")
    print_row("`epp fit`, ten times the draws", "Maputo", *many.cells)
    print("times the median: wall {:.1f}, CPU {:.1f}".format(*many[1:3] / usual[1:3]))
    print("ten times the sites:", run("epp", "fit", with_ten_times_the_sites(scratch / "sites")))
    return max(cost.cpu_seconds for cost in now)


def timed_fit(folder: Path, **options: object) -> str:
    """In this process, as on the web page: from the file to the run, and on to the saved report."""
    start = time.perf_counter()
    run = hivest.epp.fit(spectrum_file(MAPUTO), rules="eppasm", threads=2, **options)
    fitted = time.perf_counter()
    run.save(folder, force=True)
    return f"{fitted - start:.2f} s wall, {time.perf_counter() - start:.2f} saved; {accuracy(run)}"


def refits(folder: Path) -> None:
    """Each starts from a fit that lacked some of the data, or had a survey 10% too high."""
    source = hivest.read_input(spectrum_file(MAPUTO))
    surveys, anc = source.workset.surveys, source.workset.anc
    changes = {
        "a site": {"anc": tuple(row for row in anc if row.site != anc[0].site)},
        "a survey": {"surveys": surveys[:-1]},
        "a year of ANC": {"anc": tuple(row for row in anc if row.year < 2017)},
        "a correction": {
            "surveys": (
                *surveys[:-1],
                replace(surveys[-1], prevalence=surveys[-1].prevalence * 1.1),
            )
        },
        "nothing": {},
    }
    for seed, (name, change) in zip(SEEDS, changes.items(), strict=True):
        before = replace(source, workset=replace(source.workset, **change))
        earlier = hivest.epp.fit(before, rules="eppasm", seed=10 + seed)
        print(f"refit after {name}:", timed_fit(folder, seed=seed, start_from=earlier), flush=True)
    for seed in SEEDS:  # the last of those fits had all the data
        start = time.perf_counter()
        options = {"model": "rhybrid", "rules": "eppasm", "seed": seed, "threads": 2}
        run = hivest.epp.validate(spectrum_file(MAPUTO), start_from=earlier, **options)
        seconds, converged = time.perf_counter() - start, run.converged
        print(f"validate from a full fit: {seconds:.2f} s wall, {converged = }", flush=True)


def main() -> None:
    hide_warnings()
    with tempfile.TemporaryDirectory() as name:
        slowest, folder = commands(Path(name)), Path(name) / "run"
        timed_fit(folder)  # imports and compiling
        for seed in SEEDS:
            print(f"seed {seed}, eppasm's rules:", timed_fit(folder, seed=seed), flush=True)
        refits(folder)
    seconds, origin = eppasm_seconds()
    print(f"eppasm: {seconds:.0f} s CPU ({origin}), {seconds / slowest:.0f} times our slowest seed")
    sys.stdout.flush()
    subprocess.run([sys.executable, SCRIPTS / "projection.py"], check=True)  # beside leapfrog-py


if __name__ == "__main__":
    main()
