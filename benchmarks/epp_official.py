"""New fits beside the EPP program's own curves: by default, and with --as-in-file.

    python benchmarks/epp_official.py [FILE ...] [--seed N] [--first-year Y] [--only-as-in-file]

Distances are in posterior sd: that of EPP's draws where the file has them, else the fit's own.
EPP's incidence is also put through our projection, which shows what the structure alone changes.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from measuring import MAPUTO, hide_warnings, spectrum_file

import hivest

FILES = ("demo_mwi2019_northern", "Botswana2018", "Botswana2019", MAPUTO, "DominicanRepublic2017")


def report(label, source, run, years, indicators=("prevalence", "incidence")):
    ours = run.estimates.query("area == 'total' and sex == 'both' and age_group == '15-49'")
    both = source.workset.published.query("area == 'total'").merge(
        ours, on=["indicator", "year"], suffixes=("_epp", "")
    )
    both = both[both["year"].between(*years)].set_index("year")
    for indicator in indicators:
        rows = both[both["indicator"] == indicator]
        relative = rows["median"] / rows["point"] - 1
        text = f"  {label}, {indicator}: {relative.min():+.0%} to {relative.max():+.0%}"
        distance = (rows["mean"] - rows["mean_epp"]) / rows["sd_epp"]
        distance = distance.fillna((rows["median"] - rows["point"]) / rows["sd"]).dropna()
        if len(distance):
            low, high = distance.idxmin(), distance.idxmax()
            text += f"; {distance[low]:+.2f} sd ({low}) to {distance[high]:+.2f} sd ({high})"
        if rows["lower"].notna().all():
            inside = rows["point"].between(rows["lower"], rows["upper"]).sum()
            text += f"; EPP's curve is inside the interval in {inside} of {len(rows)} years"
        print(text, flush=True)


def with_published_incidence(source):
    curve = source.workset.published.query("area == 'total' and indicator == 'incidence'")
    incidence = replace(source.incidence, incidence_percent=100 * curve["point"].to_numpy())
    return hivest.project(
        replace(source, incidence=incidence), infections="per-step", adjust_incidence=False
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--first-year", type=int, default=1990)
    parser.add_argument("--only-as-in-file", action="store_true")
    arguments = parser.parse_args()
    hide_warnings()
    for path in arguments.files or map(spectrum_file, FILES):
        source = hivest.read_input(path)
        for as_in_file in (True,) if arguments.only_as_in_file else (False, True):
            label, start = "as in file" if as_in_file else "default", time.process_time()
            run = hivest.epp.fit(source, as_in_file=as_in_file, seed=arguments.seed, threads=1)
            seconds = time.process_time() - start
            print(f"{path.stem}, {label}: {seconds:.0f} s CPU. {run.diagnostics['verdict']}")
            years = arguments.first_year, run.diagnostics["last_data_year"]
            report(label, source, run, years)
        report("EPP's incidence", source, with_published_incidence(source), years, ["prevalence"])


if __name__ == "__main__":
    main()
