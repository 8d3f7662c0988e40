"""The whole command's cost: `district_fit.py laplace|nuts|large [FOLDER to keep the runs in]`.

Malawi is fitted without and with its district ART counts, which are simulated.
`district_fit.py sparse` shows instead how far the sparse Jacobian moves the results.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from measuring import SHARED, hide_warnings, time_command

import hivest
from hivest.district.example import simulate

MALAWI, REFERENCE = SHARED / "data" / "malawi", SHARED / "reference" / "district"
INDICATORS = ["incidence", "prevalence", "art_coverage"]
DRAWS = {"draws": 1_000}


def errors_of(run: hivest.Run, truth: pd.DataFrame) -> pd.DataFrame:
    """By district, year and indicator."""
    districts = run.tables["areas"].dropna(subset="district")["area"]
    rows = run.estimates.merge(truth, on=["area", "year", "sex", "indicator"])
    rows = rows[rows["area"].isin(districts) & rows["indicator"].isin(INDICATORS)]
    rows = rows[rows["value"] > 0]
    relative = rows["median"] / rows["value"] - 1
    inside = rows["value"].between(rows["lower"], rows["upper"])
    return rows.assign(bias=relative, error=relative.abs(), inside=inside)


def summary(rows: pd.DataFrame) -> str:
    return rows.groupby("indicator")[["error", "bias", "inside"]].mean().round(3).to_string()


def fit(source: Path, out: Path, sampler: str) -> hivest.Run:
    cost = time_command("district", "fit", source, "--out", out, "--sampler", sampler, "--force")
    run = hivest.load(out)
    print(f"{out.name}: {cost}; report {(out / 'report.html').stat().st_size / 1e6:.1f} MB")
    print(f"  {run.diagnostics['verdict']}")
    if nuts := run.diagnostics.get("nuts"):
        scales = pd.DataFrame(nuts["hyperparameters"]).T
        print("  " + ", ".join(f"{k} {v:.4g}" for k, v in nuts.items() if k != "hyperparameters"))
        print(f"  hyperparameters: R-hat {scales['rhat'].max():.3f}, ESS {scales['ess'].min():.0f}")
    return run


def malawi(folder: Path, sampler: str) -> None:
    if not MALAWI.is_dir():
        sys.exit(f"This benchmark needs the public data in {MALAWI}")
    (real := folder / "real").mkdir(exist_ok=True)
    for path in MALAWI.iterdir():
        if path.name != "art_number.csv":
            shutil.copyfile(path, real / path.name)
    trial = pd.read_csv(REFERENCE / "trial_fit.csv").query("mode > 0")
    trial["area"] = trial["area_id"].replace("MWI", "total")
    for case, source in {"simulated": MALAWI, "real": real}.items():
        run = fit(source, folder / f"{case}-{sampler}", sampler)
        both = trial[trial["case"] == case].merge(run.estimates, on=["area", "year", "indicator"])
        both = both[both["area"] == "total"]
        gap = (both["median"] / both["nuts_median"] - 1).abs().groupby(both["indicator"])
        print(f"  furthest from the trial's NUTS, nationally: {gap.max().round(3).to_dict()}")
        if case == "simulated":
            truth = pd.read_csv(REFERENCE / "simulated_truth.csv").query("year >= 2011")
            truth = truth.melt(["area_id", "area_name", "year"], var_name="indicator")
            truth = truth.assign(area=truth["area_id"], sex="both")
            print(summary(errors_of(run, truth)), flush=True)


def large(folder: Path) -> None:
    truth = simulate(folder / "large", districts=280)
    print(summary(errors_of(fit(folder / "large", folder / "large-laplace", "laplace"), truth)))


def sparse_against_exact(folder: Path) -> None:
    hide_warnings()
    simulate(folder, districts=64)
    sparse = hivest.district.fit(folder, config=DRAWS).estimates
    with patch("hivest.district.sampling.EXACT_DISTRICTS", 64):
        exact = hivest.district.fit(folder, config=DRAWS).estimates
    rows, columns = exact["indicator"] == "incidence", ["median", "lower", "upper"]
    gap = (sparse.loc[rows, columns] / exact.loc[rows, columns] - 1).abs().max()
    print(f"64 districts, sparse against exact incidence: {gap.round(4).to_dict()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        which, place, *_ = *sys.argv[1:], scratch
        Path(place).mkdir(exist_ok=True)
        synthetic = {"large": large, "sparse": sparse_against_exact}
        synthetic[which](Path(place)) if which in synthetic else malawi(Path(place), which)
