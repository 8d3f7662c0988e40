"""The whole command on Maputo, r-hybrid: its cost, and its distance from a long MCMC run."""

import json
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import MAPUTO, SHARED, hide_warnings, spectrum_file, time_command

import hivest

REFERENCE = SHARED / "reference" / "epp"
EPPASM_FIT = """
inputs <- eppasm::prepare_spec_fit(commandArgs(TRUE)[1], proj.end = 2021.5)
cost <- system.time(eppasm::fitmod(inputs[[1]], eppmod = "rhybrid", rw_start = 2003,
                                   B0 = 1e5, B = 1e4, B.re = 3000, number_k = 500))
cat("\\n", cost[["user.self"]] + cost[["sys.self"]])
"""
AS_THE_LONG_RUN = ("--rules", "eppasm")


def accuracy(folder: Path) -> str:
    run = hivest.load(folder)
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
        f"{fit['evaluations']:,} evaluations, ESS {fit['ess']:.0f}, means within "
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


def main() -> None:
    hide_warnings()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        caches = {
            "NUMBA_CACHE_DIR": str(scratch / "numba"),
            "XDG_CACHE_HOME": str(scratch / "cache"),
        }

        def fit(*options, source=None):
            source = source or spectrum_file(MAPUTO)
            return time_command(
                "epp", "fit", source, "--out", scratch / "run", "--force", *options, **caches
            )

        print("first run, compiling included:", fit(), flush=True)
        costs = []
        for seed in range(1, 6):
            costs.append(fit("--seed", seed, "--threads", 2, *AS_THE_LONG_RUN))
            print(f"seed {seed}, two threads: {costs[-1]}; {accuracy(scratch / 'run')}", flush=True)
        print("seed 1, one thread:", fit("--threads", 1))
        (scratch / "draws.toml").write_text("draws = 30000\n")
        print("ten times the draws:", fit("--config", scratch / "draws.toml"))
        print("ten times the sites:", fit(source=with_ten_times_the_sites(scratch / "sites")))
        print(f"IMIS: {fit('--sampler', 'imis', *AS_THE_LONG_RUN)}; {accuracy(scratch / 'run')}")
    seconds, origin = eppasm_seconds()
    slowest = max(cost.cpu_seconds for cost in costs)
    print(f"eppasm: {seconds:.0f} s CPU ({origin}), {seconds / slowest:.0f} times our slowest seed")


if __name__ == "__main__":
    main()
