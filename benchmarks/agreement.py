"""Measured differences from other programs, as rows of the agreement table of docs/performance.md.

Settings are the defaults, but for those that a row names.
"""

import argparse
import json
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from measuring import (
    FIRST_SEED,
    MAPUTO,
    SHARED,
    hide_warnings,
    malawi_without_district_counts,
    print_row,
    span,
    spectrum_file,
)

import hivest
from hivest.epp.groups.model import project_group
from hivest.epp.posterior import Posterior
from hivest.epp.sampling import areas_to_fit, plan_fit
from hivest.epp.settings import FitSettings, Spline
from hivest.errors import Findings
from hivest.projection.prepare import prepare

# The tests know how each reference case is put to hivest.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from epp.groups.test_references import DOMINICAN, best_fit
from epp.test_against_eppasm import DATASETS
from recency import test_references as recency_cases

REFERENCE = SHARED / "reference"
COUNTS = ("plhiv", "new_infections", "aids_deaths", "on_art")
RATES = ("prevalence", "incidence")
NATION = "area == 'total' and sex == 'both' and age_group == '15-49'"
NAMES = {
    "Netherlands2017": "Netherlands",
    DOMINICAN: "Dominican Republic",
    "Botswana2018": "Botswana 2018",
    MAPUTO: "Maputo",
    "Botswana2019": "Botswana 2019",
    "demo_mwi2019": "Malawi 2019",
    "demo_mwi2019_northern": "Northern Malawi",
    "bwa_aim_v6.13": "Botswana 2022",
    "demo_mwi2024_v6.36": "Malawi 2024",
    "france_default": "France",
}
FITTED_BY_EPP = ("Botswana2018", "Botswana2019", "demo_mwi2019_northern", MAPUTO, DOMINICAN)
FURTHER = {"demo_mwi2019_central": "Central Malawi", "demo_mwi2019_southern": "Southern Malawi"}


def spectrum() -> None:
    def percents(source, **options):
        found = hivest.project(source, **options).diagnostics["difference_from_spectrum"]
        return [100 * abs(found[name]["largest_relative"]) for name in COUNTS]

    def shown(values):
        return " / ".join(f"{value:.2f}" for value in values) + "%"

    sources = {label: hivest.read_input(spectrum_file(name)) for name, label in NAMES.items()}
    compared = "People with HIV / new infections / AIDS deaths / on ART"
    for label, source in sources.items():
        print_row(f"Spectrum {source.version}", label, compared, shown(percents(source)))
        compared = "The same"
    for label, options in (
        ("nine age groups, as in fits", {"single_ages": False}),
        ("`--rules eppasm`", {"rules": "eppasm"}),
    ):
        worst = np.max([percents(source, **options) for source in sources.values()], axis=0)
        print_row("Spectrum", f"The worst of these, with {label}", compared, shown(worst))


def district() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source = malawi_without_district_counts(Path(folder))
        run = hivest.district.fit(source, seed=FIRST_SEED, threads=1)
    ours = run.estimates.query(NATION).pivot_table("median", "year", "indicator")
    theirs = pd.read_csv(REFERENCE / "district" / "spectrum_2019.csv", index_col="year")
    theirs = theirs.query("area_id == 'MWI' and sex == 'both'")
    gaps = (100 * (ours[name] / theirs[name] - 1).loc[2005:].dropna() for name in RATES)
    case = "Malawi 2019, by the district model" + _doubt(run)
    print_row("Spectrum", case, "Prevalence; incidence, from 2005", "; ".join(map(_percents, gaps)))


def epp(further: Path | None) -> None:
    """Medians against EPP's published curve, and means against its draws if the file has them."""
    paths = {NAMES[name]: spectrum_file(name) for name in FITTED_BY_EPP}
    paths |= {label: further / f"{name}.PJNZ" for name, label in FURTHER.items() if further}
    compared = "Prevalence; incidence"
    for label, path in paths.items():
        source = hivest.read_input(path)
        for as_in_file in (False, True):
            run = hivest.epp.fit(source, as_in_file=as_in_file, seed=FIRST_SEED, threads=1)
            both = source.workset.published.query("area == 'total'").merge(
                run.estimates.query(NATION), on=["indicator", "year"], suffixes=("_epp", "")
            )
            both = both[both["year"].between(1990, run.diagnostics["last_data_year"])]
            parts = [both[both["indicator"] == name] for name in RATES]
            both, cells = pd.concat(parts), []
            for rows in parts:
                sds = ((rows["mean"] - rows["mean_epp"]) / rows["sd_epp"]).dropna()
                cells.append(_percents(100 * (rows["median"] / rows["point"] - 1)))
                cells[-1] += f" ({span(sds, '+.1f')} sd)" if len(sds) else ""
            inside = both["point"].between(both["lower"], both["upper"])
            cells.append(f"{inside.sum()} of {len(inside)} inside")
            case = label + ", `--as-in-file`" * as_in_file + _doubt(run)
            print_row("EPP", case, compared, "; ".join(cells))
            compared = "The same"
    _groups_at_epps_parameters()


def _groups_at_epps_parameters() -> None:
    folder, settings = REFERENCE / "key-populations", FitSettings(as_in_file=True)
    official = pd.read_csv(folder / "official.csv").query(f"file == '{DOMINICAN}'")
    plan = plan_fit(hivest.read_input(spectrum_file(DOMINICAN)), settings, None)
    tasks, gaps = {task.region.name: task for task in plan.tasks}, []
    for case in json.loads((folder / "fixed_cases.json").read_text())[DOMINICAN]["groups"]:
        task = tasks[case["name"]]
        inputs, last = task.region.inputs, task.region.data_years[1]
        counts = project_group(inputs, task.posterior().model.infections(best_fit(case), None))
        ours = pd.Series(
            (counts["positive"] / counts["population"])[:, 0],
            inputs.years[: len(counts["positive"])],
        )
        theirs = official[official["group"] == case["name"]].set_index("year").loc[1990:last]
        gaps += list(100 * (ours[theirs.index] / theirs.eval("best_plhiv / best_population") - 1))
    case = "Five Dominican groups at EPP's parameters, `--as-in-file`"
    print_row("EPP", case, "Prevalence", _percents(gaps, "+.1f"))


def eppasm() -> None:
    columns = dict.fromkeys(COUNTS, "15+") | dict.fromkeys(RATES, "15-49")
    gaps, paths = [], sorted((REFERENCE / "epp").glob("direct_*.csv"))
    for path in paths:
        source = spectrum_file(path.stem.removeprefix("direct_"))
        run = hivest.project(source, rules="eppasm", infections="per-step", adjust_incidence=False)
        ours = run.estimates.query("sex == 'both'").set_index(["indicator", "age_group", "year"])
        theirs = pd.read_csv(path, index_col="year").query("run == 'per_step'")
        for name, ages in columns.items():
            expected = theirs[name if name in COUNTS else f"{name}_15_49"]
            expected = expected[expected > 0]
            own = ours["median"].sort_index()[name, ages][expected.index]
            gaps += list(own / expected - 1)
    case = f"{len(paths)} files projected, `--rules eppasm`"
    print_row("eppasm 0.8.6", case, "Those four counts and two rates", _largest(gaps))

    cases, gaps = json.loads((REFERENCE / "epp" / "fixed_cases.json").read_text()), []
    settings = FitSettings(rules="eppasm", rspline=Spline(equilibrium_prior=True))
    for case in cases.values():
        name, only = DATASETS[case["dataset"]]
        source = hivest.read_input(spectrum_file(name))
        region = areas_to_fit(source, settings, Findings(), only=only)[0]
        if case.get("force_calendar_year"):
            region = replace(region, inputs=prepare(source, "eppasm", calendar_year=True))
        posterior = Posterior(region, case["model"].replace("-", ""), settings)
        point = np.array([[case["parameters"][name] for name in posterior.prior.names]])
        terms = posterior.log_likelihood_terms(point)
        gaps.append(posterior.prior.log_density(point.T).item() - case["log_prior"])
        gaps += [terms[term].item() - value for term, value in case["log_likelihood"].items()]
    case = f"{len(cases)} points in four models, `--rules eppasm`"
    print_row("eppasm 0.8.6", case, "Log prior and log likelihoods", _largest(gaps, "absolute"))


def inctools() -> None:
    """Runs the tests' cases, and keeps the differences that they would hold to a tolerance."""
    folder = REFERENCE / "recency"
    known = json.loads((folder / "cases.json").read_text())

    def measured(source, *tests, arguments=()):
        gaps, used = defaultdict(list), []

        def cases(*kinds):
            own = [case for case in known if case["kind"] in kinds and case["source"] == source]
            used.extend(own)
            names = recency_cases.OPTIONS
            return [({names.get(k, k): v for k, v in c["input"].items()}, c["output"]) for c in own]

        def check(found, expected, _):
            for name, theirs in expected.items():
                ours = np.ravel(found[recency_cases.RESULTS.get(name, name)]).astype(float)
                theirs = np.ravel(theirs).astype(float)
                gaps[name] += list((ours - theirs) / np.where(theirs == 0, 1, theirs))

        with patch.object(recency_cases, "check", check):
            for test in tests:
                getattr(recency_cases, f"test_{test}")(*arguments, cases)
        return f"{len(used)} cases", gaps

    def row(against, compared, case, gaps, *names):
        values = [value for name in names or gaps for value in gaps[name]]
        print_row(against, case, compared, _largest(values))

    tool = "inctools 1.0.9006"
    estimates = measured("inctools", "counts_and_proportions", "differences")
    row(tool, "Incidence, differences, their errors and limits", *estimates)
    row(tool, "Power and sample sizes", *measured("inctools", "power_and_precision"))
    row(tool, "Standard error by bootstrap", *measured("inctools", "bootstrap"))
    calibration = measured("inctools", "calibration", arguments=[SHARED])
    row(tool, "MDRI and FRR", *calibration, "mdri_days", "frr")
    for test, compared in (
        ("survey_designs", "Estimates, and errors by three methods"),
        ("local_polynomials", "Incidence by age, and its errors"),
    ):
        row("R's survey 4.1.1", compared, *measured("survey", test, arguments=[folder]))


def _doubt(run: hivest.Run) -> str:
    return "" if run.converged else " (not converged)"


def _percents(values, form: str = "+.0f") -> str:
    return f"{span(values, form)}%"


def _largest(values, kind: str = "relative") -> str:
    return f"{np.abs(values).max():.1e}, {kind}".replace("e-0", "e-")


def main() -> None:
    parts = {
        "spectrum": spectrum,
        "district": district,
        "epp": lambda: epp(given.malawi),
        "eppasm": eppasm,
        "inctools": inctools,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--malawi", type=Path, help=f"a folder with {' and '.join(FURTHER)}.PJNZ")
    given = parser.parse_args()
    hide_warnings()
    for name in given.only:
        parts[name]()


if __name__ == "__main__":
    main()
