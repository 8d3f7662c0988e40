"""Write small synthetic runs and an input folder as format-N.zip, for the current format N.

A released archive is never made again: it stands for the folders that users already have.
"""

import sys
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import hivest
from hivest.csavr import example as csavr
from hivest.district import example as district
from hivest.epp import example as epp
from hivest.io.spectrum.folder import write_folder
from hivest.io.table import write_table
from hivest.recency import example as recency
from hivest.results.store import FORMAT_VERSION
from hivest.transitions import example as transitions

FEW = {"draws": 100}


def runs(scratch, inputs):
    random = np.random.default_rng(1)
    write_folder(epp.simulate(sites=3).source, inputs)
    yield "project", hivest.project(inputs)
    yield "epp", hivest.epp.fit(inputs, region="Urban", config=FEW)

    country = csavr.simulate()
    write_table(country.reports, reports := scratch / "reports.csv", digits=8)
    options = {"data": reports, "curve": "double-logistic", "config": FEW}
    yield "csavr", hivest.csavr.fit(country.source, **options)

    (districts := scratch / "districts").mkdir()
    district.simulate(districts, districts=4)
    yield "district", hivest.district.fit(districts, config=FEW)

    people = recency.synthetic_survey(random, 10_000, 20)
    yield "recency", hivest.recency.by_age(people, layout="phia", preset="phia", ages="15-34")

    _, deaths = transitions.truth_and_deaths(random, 100_000)
    write_table(deaths, mortality := scratch / "mortality.csv")
    people = transitions.synthetic_survey(random, 10_000)
    rates = hivest.transitions.rates(
        people, layout="phia", mortality=mortality, ages=["15-34", "35-59"]
    )
    yield "transitions", rates
    scenarios = {"scenarios": {"More circumcision": {"circumcision": 0.8}}}
    yield "scenarios", hivest.transitions.project(rates, scenarios, **FEW)


def main():
    target = Path(__file__).resolve().with_name(f"format-{FORMAT_VERSION}.zip")
    if target.exists():
        sys.exit(f"{target.name} exists, and is left alone")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        kept = Path("kept")  # relative paths, since a run records those of some inputs
        (kept / "input").mkdir(parents=True)
        for name, run in runs(Path(), kept / "input"):
            run.save(kept / name)
        with zipfile.ZipFile(target, "w") as archive:
            for path in sorted(kept.rglob("*")):
                if path.is_file() and path.name != "report.html":
                    member = zipfile.ZipInfo(path.relative_to(kept).as_posix())
                    archive.writestr(member, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)
    print(f"{target.name}: {target.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
