"""Folders that a release wrote must always open. Never make an archive again to pass these."""

import csv
import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import hivest

METHODS = ("epp", "csavr", "district", "recency", "transitions", "project")
RUNS = {name: name for name in METHODS} | {"scenarios": "transitions"}
RUNS |= {f"0.2.0/{name}": method for name, method in RUNS.items()}
RUNS |= {"0.2.0/groups": "epp", "0.2.0/pattern": "epp"}
KEYS = ["area", "year", "sex", "age_group", "indicator"]


def assert_holds(table, path):
    """Every cell of the file, as the standard library reads it."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert len(table) == len(rows)
    for name, cells in zip(header, zip(*rows, strict=True), strict=False):
        if table[name].dtype.kind in "iuf":
            found = table[name].to_numpy(float, na_value=np.nan)
            np.testing.assert_allclose(found, [float(cell or "nan") for cell in cells], rtol=1e-9)
        else:
            assert list(map(str, table[name])) == [cell.removeprefix("'") for cell in cells]


def assert_same_estimates(found, saved):
    keys = KEYS + ["scenario"] * ("scenario" in saved)
    both = found.merge(saved, on=keys, validate="1:1")
    assert {"incidence", "prevalence"} <= set(both["indicator"])
    np.testing.assert_allclose(both["median_x"], both["median_y"], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_loads_whole(name, released):
    folder = released / name
    record, run = json.loads((folder / "run.json").read_bytes()), hivest.load(folder)
    assert (record["format_version"], run.method) == (1, RUNS[name])
    assert (run.title, run.seed, run.converged) == (record["title"], record["seed"], True)
    assert (run.options, run.diagnostics) == (record["options"], record["diagnostics"])
    assert (run.units, list(run.warnings)) == (record["units"], record["warnings"])
    assert len(run.estimates) and set(run.estimates["indicator"]) <= set(run.units)

    tables = {"estimates": run.estimates, **run.tables}
    for path in folder.glob("*.csv"):
        assert_holds(tables[path.stem], path)
    if (folder / "arrays.npz").exists():
        with np.load(folder / "arrays.npz") as arrays:
            np.testing.assert_equal(dict(run.arrays), dict(arrays))
    if run.method in ("epp", "csavr", "district"):
        assert run.posterior.sizes["draw"] == 100 and run.posterior.data_vars
        with h5py.File(folder / "posterior.nc") as file:
            for parameter, draws in run.posterior.items():
                finite = np.isfinite(draws)  # only a key population may lack another's parameter
                assert finite.any() if name == "0.2.0/groups" else finite.all()
                np.testing.assert_array_equal(draws, file["posterior"][parameter])


@pytest.mark.parametrize("name", RUNS)
def test_a_run_draws_its_report(name, released, command):
    assert command("report", released / name)[0] == 0
    page = (released / name / "report.html").read_text(encoding="utf-8")
    run = hivest.load(released / name)
    assert run.title in page and 'class="chart"' in page
    assert "role-mark" in run.plot()._repr_svg_()


@pytest.mark.parametrize("name", [n for n in RUNS if RUNS[n] in ("epp", "csavr", "project")])
def test_saved_inputs_and_draws_give_the_saved_estimates(name, released):
    run = hivest.load(released / name)
    assert_same_estimates(run.estimates_for("15-49"), run.estimates)


@pytest.mark.parametrize("version", ["", "0.2.0"])
def test_saved_rates_give_the_saved_projection(version, released):
    scenarios = {"scenarios": {"More circumcision": {"circumcision": 0.8}}}
    again = hivest.transitions.project(released / version / "transitions", scenarios, draws=100)
    assert_same_estimates(again.estimates, hivest.load(released / version / "scenarios").estimates)


def test_the_input_folder_reads_as_it_did(released):
    summary = hivest.inspect(released / "input")
    assert summary["problems"] == []
    assert [region["sites"] for region in summary["epp"]["regions"]] == [3, 3]
    again = hivest.project(released / "input", rules="eppasm")
    assert_same_estimates(again.estimates, hivest.load(released / "project").estimates)

    codes = [warning.code for warning in hivest.project(released / "input").warnings]
    assert "projection.earlier_folder" in codes


def test_a_folder_with_surveys_by_age_reads_as_it_did(released):
    again = hivest.project(released / "0.2.0/pattern-input")
    assert_same_estimates(again.estimates, hivest.load(released / "0.2.0/project").estimates)


def test_typed_key_populations_read_as_they_did(released):
    groups = hivest.read_input(released / "0.2.0/groups-input").workset.regions
    fitted = set(hivest.load(released / "0.2.0/groups").estimates["area"]) - {"total"}
    assert {group.name for group in groups} == fitted
    bounds = [group.size_bounds for group in groups if group.size_bounds]
    np.testing.assert_allclose(bounds, [(0.625, 1.6), (0.5, 2), (0.8, 1.25)])


@pytest.mark.parametrize("name", ["input", "0.2.0/pattern-input", "0.2.0/groups-input"])
def test_an_input_folder_is_written_back_whole(name, released, tmp_path):
    hivest.convert(released / name, tmp_path / "again")
    for path in (released / name).rglob("*.csv"):
        table = pd.read_csv(path)
        written = pd.read_csv(tmp_path / "again" / path.relative_to(released / name))
        if path.name == "sizes.csv":  # typed for one year, and written for all
            table = table[["area", "year", "size"]]
            written = table[["area", "year"]].merge(written)[list(table)]
        pd.testing.assert_frame_equal(written, table, check_dtype=False, check_exact=True)


@pytest.fixture(scope="module")
def released_from_public_files(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    shutil.unpack_archive(shared / "reference" / "released" / "format-1.zip", folder)
    return folder


OTHER_ROUNDING = pytest.mark.xfail(
    np.lib.NumpyVersion(np.__version__) < "2.3.0",
    reason="with the oldest libraries, a proportion diagnosed near 0 is out by 4e-16, as in 0.1.0",
    raises=AssertionError,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["rel_maputo", pytest.param("rel_csavr", marks=OTHER_ROUNDING), "rel_france"]
)
def test_runs_on_public_files_recompute_their_numbers(released_from_public_files, name):
    run = hivest.load(released_from_public_files / name)
    saved = pd.read_csv(released_from_public_files / f"{name}_20_29.csv")
    found, figures = run.estimates_for("20-29"), ["mean", "sd", "median", "lower", "upper"]
    assert found[KEYS].to_numpy().tolist() == saved[KEYS].to_numpy().tolist()
    np.testing.assert_allclose(found[figures], saved[figures], rtol=1e-6)
    assert run.report()


@pytest.mark.slow
def test_a_public_file_converted_in_format_1_is_read(released_from_public_files):
    summary = hivest.inspect(released_from_public_files / "rel_folder")
    assert summary["problems"] == [] and len(summary["epp"]["regions"]) == 2
