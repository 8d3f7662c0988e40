import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray

import hivest
from hivest import InputError, Run
from hivest.projection import engine
from hivest.results.draws import Draws
from hivest.results.estimates import statistics
from hivest.threads import map_threads


@pytest.fixture(scope="module")
def run(country):
    return hivest.project(country)


def test_a_fit_is_saved_in_the_documented_form_and_loads_whole(fitted, tmp_path):
    fitted.save(tmp_path / "run")
    header = (tmp_path / "run" / "estimates.csv").read_text("utf-8").partition("\n")[0]
    assert (
        header == "area,year,sex,age_group,age_start,age_end,indicator,mean,sd,median,lower,upper"
    )
    record = json.loads((tmp_path / "run" / "run.json").read_text("utf-8"))
    assert (record["format_version"], record["method"], record["seed"]) == (1, "epp", 1)
    assert {"converged", "ess", "evaluations"} <= record["diagnostics"].keys()
    with xarray.open_dataset(tmp_path / "run" / "posterior.nc", group="posterior") as posterior:
        assert dict(posterior["t_mid"].sizes) == {"chain": 1, "draw": 400, "area": 2}
    loaded = hivest.load(tmp_path / "run")
    assert type(loaded) is type(fitted) and loaded.posterior.equals(fitted.posterior)
    assert (loaded.options, loaded.diagnostics) == (fitted.options, fitted.diagnostics)
    pd.testing.assert_frame_equal(loaded.estimates, fitted.estimates, rtol=1e-11)
    pd.testing.assert_frame_equal(
        loaded.tables["observations"], fitted.tables["observations"], rtol=1e-11
    )


def test_a_deterministic_result_has_no_interval_and_no_draws(run, tmp_path):
    run.save(tmp_path / "run")
    loaded = hivest.load(tmp_path / "run")
    assert loaded.posterior is None and not (tmp_path / "run" / "posterior.nc").exists()
    assert loaded.estimates[["sd", "lower", "upper"]].isna().all(axis=None)
    assert (loaded.estimates["mean"] == loaded.estimates["median"]).all()


def test_other_ages_are_projected_on_the_threads_asked_for(run, monkeypatch):
    def counting(function, items, threads):
        asked.append(threads)
        return map_threads(function, items, threads)

    asked = []
    monkeypatch.setattr(engine, "map_threads", counting)
    assert set(run.estimates_for(25, threads=1)["age_group"]) == {"25"} and asked == [1]


def test_file_names_come_back_as_the_system_gave_them(run, tmp_path, monkeypatch):
    # A Mac's separate accent, and a byte that was not UTF-8. A batch resumes by these names.
    inputs = (("Co\u0302te.PJNZ", "0"), ("C\udcf4te.PJNZ", "1"))
    names = pd.DataFrame({"name": pd.Series([name for name, _ in inputs], dtype=object)})
    monkeypatch.chdir(tmp_path)
    replace(run, inputs=inputs, tables=run.tables | {"names": names}).save("~/run")  # as cmd gives
    assert hivest.load("~/run").inputs == inputs


@pytest.mark.parametrize("change", [{"files": 1}, {"method": []}, {"tables": []}])
def test_a_record_of_the_wrong_shape_is_refused(released, tmp_path, change):
    record = json.loads((released / "project" / "run.json").read_bytes())
    (tmp_path / "run.json").write_text(json.dumps(record | change), "utf-8")
    with pytest.raises(InputError, match=r"run\.json: (not the record|missing or damaged)"):
        hivest.load(tmp_path)


@pytest.mark.parametrize("area", ["007", "NA", "=1+1", 'Côte, d\'"Or"'])
def test_names_come_back_as_written(run, tmp_path, area):
    replace(run, estimates=run.estimates.assign(area=area)).save(tmp_path / "run")
    assert set(hivest.load(tmp_path / "run").estimates["area"]) == {area}


def test_only_an_earlier_run_is_replaced_and_only_by_force(run, tmp_path):
    folder = tmp_path / "run"
    run.save(folder)
    (folder / "notes.txt").write_text("mine", "utf-8")
    with pytest.raises(InputError, match="use --force"):
        run.save(folder)
    replace(run, title="second").save(folder, force=True)
    assert (
        hivest.load(folder).title == "second"
        and (folder / "notes.txt").read_text("utf-8") == "mine"
    )
    for other in (tmp_path, folder / "notes.txt"):
        with pytest.raises(InputError, match="is not a hivest run"):
            run.save(other, force=True)
    with pytest.raises(InputError, match="cannot be written"):
        run.save(folder / "notes.txt" / "inside")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("during", ["numbers", "report"])
def test_an_interrupted_save_leaves_one_whole_run(run, tmp_path, monkeypatch, during):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    run.save(tmp_path / "run")
    monkeypatch.setattr(
        *(np, "savez_compressed") if during == "numbers" else (Run, "report"), interrupt
    )
    with pytest.raises(KeyboardInterrupt):
        replace(run, title="second").save(tmp_path / "run", force=True)
    assert hivest.load(tmp_path / "run").title == (run.title if during == "numbers" else "second")
    assert (tmp_path / "run" / "report.html").exists() == (during == "numbers")
    assert not list(tmp_path.rglob(".*"))


def test_a_fault_in_the_report_does_not_cost_the_numbers(command, released, tmp_path, monkeypatch):
    arguments = ("project", released / "input", "--out", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("hivest.report.drawing.headline", lambda *_: 1 / 0)
        status, shown, errors = command(*arguments)
    assert status == 3 and "report.html" not in shown
    assert "the results are saved, but their report could not be drawn: ZeroDivision" in errors
    assert len(hivest.load(tmp_path).estimates) and command("report", tmp_path)[0] == 0
    assert command(*arguments, "--force")[0] == 0 and (tmp_path / "report.html").exists()


@pytest.mark.parametrize("name", ["estimates.csv", "arrays.npz", "run.json"])
def test_a_truncated_file_is_named(run, tmp_path, name):
    run.save(tmp_path / "run")
    path = tmp_path / "run" / name
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=f"{name}.*damaged"):
        hivest.load(tmp_path / "run")


def test_statistics_are_numpys():
    draws = np.random.default_rng(1).gamma(2, size=(3, 4, 101))
    draws[0, 0, 0] = np.nan
    found = statistics(draws)
    expected = np.quantile(draws, [0.025, 0.5, 0.975], axis=-1)
    np.testing.assert_allclose([found["lower"], found["median"], found["upper"]], expected)
    np.testing.assert_allclose(found["sd"], draws.std(axis=-1, ddof=1))


def test_draws_are_written_as_xarray_would_write_them(run, tmp_path):
    axes = {"chain": [0], "draw": np.arange(2), "area": ["007", "Zambézia"]}
    draws = Draws(axes, {"rate": np.array([[[0.5, np.nan], [1e-300, 2]]])})
    lazy = replace(run, posterior=draws)
    lazy.save(tmp_path / "lazy")
    replace(run, posterior=draws.dataset()).save(tmp_path / "plain")
    for found in (lazy, hivest.load(tmp_path / "lazy"), hivest.load(tmp_path / "plain")):
        xarray.testing.assert_identical(found.posterior, draws.dataset())
