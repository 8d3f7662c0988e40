"""Folders written in format 1 must always open. Never make format-1.zip again to pass these."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import hivest

METHODS = ("epp", "csavr", "district", "recency", "transitions", "project")
RUNS = {name: name for name in METHODS} | {"scenarios": "transitions"}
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
    if name in ("epp", "csavr", "district"):
        assert run.posterior.sizes["draw"] == 100 and run.posterior.data_vars
        assert all(np.isfinite(draws).all() for draws in run.posterior.values())


@pytest.mark.parametrize("name", RUNS)
def test_a_run_draws_its_report(name, released, command):
    assert command("report", released / name)[0] == 0
    page = (released / name / "report.html").read_text(encoding="utf-8")
    run = hivest.load(released / name)
    assert run.title in page and 'class="chart"' in page
    assert "role-mark" in run.plot()._repr_svg_()


@pytest.mark.parametrize("name", ["epp", "csavr", "project"])
def test_saved_inputs_and_draws_give_the_saved_estimates(name, released):
    run = hivest.load(released / name)
    assert_same_estimates(run.estimates_for("15-49"), run.estimates)


def test_saved_rates_give_the_saved_projection(released):
    scenarios = {"scenarios": {"More circumcision": {"circumcision": 0.8}}}
    again = hivest.transitions.project(released / "transitions", scenarios, draws=100)
    assert_same_estimates(again.estimates, hivest.load(released / "scenarios").estimates)


def test_the_input_folder_reads_as_it_did(released, tmp_path):
    summary = hivest.inspect(released / "input")
    assert summary["problems"] == []
    assert [region["sites"] for region in summary["epp"]["regions"]] == [3, 3]
    again = hivest.project(released / "input", rules="eppasm")
    assert_same_estimates(again.estimates, hivest.load(released / "project").estimates)

    codes = [warning.code for warning in hivest.project(released / "input").warnings]
    assert "projection.earlier_folder" in codes

    hivest.convert(released / "input", tmp_path / "again")
    for path in (released / "input").rglob("*.csv"):
        written = tmp_path / "again" / path.relative_to(released / "input")
        pd.testing.assert_frame_equal(
            pd.read_csv(written), pd.read_csv(path), check_dtype=False, check_exact=True
        )


@pytest.fixture(scope="module")
def released_from_public_files(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    shutil.unpack_archive(shared / "reference" / "released" / "format-1.zip", folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rel_maputo", "rel_csavr", "rel_france"])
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
