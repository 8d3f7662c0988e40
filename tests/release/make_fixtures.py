"""Write small synthetic runs and input folders as format-N-VERSION.zip, for this hivest.

Run it when a version stores something new. An archive is never made again once it is released:
it stands for the folders that users already have. format-1.zip is that of 0.1.0.
"""

import sys
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import hivest
from hivest.district import example as district
from hivest.io.table import write_table
from hivest.recency import example as recency
from hivest.results.store import FORMAT_VERSION
from hivest.transitions import example as transitions

FEW = {"draws": 100}


def runs(scratch, kept):
    random = np.random.default_rng(1)
    hivest.examples.write("key-populations", groups := kept / "groups-input")
    yield "groups", hivest.epp.fit(groups, config=FEW)

    hivest.examples.write("age-and-sex", observed := kept / "pattern-input")
    yield "project", hivest.project(observed)
    yield "pattern", hivest.epp.fit(observed, pattern="fitted", config=FEW)

    hivest.examples.write("epp", regions := scratch / "regions")
    yield "epp", hivest.epp.fit(regions, region="Urban", config=FEW)

    hivest.examples.write("csavr", cases := scratch / "cases")
    yield "csavr", hivest.csavr.fit(cases, data=cases / "mostly_men.csv", config=FEW)

    district.simulate(districts := scratch / "districts", districts=4)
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
    target = Path(__file__).resolve().with_name(f"format-{FORMAT_VERSION}-{hivest.__version__}.zip")
    if target.exists():
        sys.exit(f"{target.name} exists, and is left alone")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        kept = Path("kept")  # relative paths, since a run records those of some inputs
        kept.mkdir()
        for name, run in runs(Path(), kept):
            run.save(kept / name)
        with zipfile.ZipFile(target, "w") as archive:
            for path in sorted(kept.rglob("*")):
                if path.is_file() and path.name not in ("report.html", "truth.csv"):
                    member = zipfile.ZipInfo(path.relative_to(kept).as_posix())
                    archive.writestr(member, path.read_bytes(), zipfile.ZIP_LZMA)
    print(f"{target.name}: {target.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
