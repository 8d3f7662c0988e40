import pandas as pd
import pytest

import hivest
from hivest.csavr import batch
from hivest.errors import InputError
from hivest.io.spectrum.folder import write_folder

pytestmark = pytest.mark.usefixtures("brief")

HASTY = {"draws": 100, "search": {"starts": 1}, "sampler": "laplace"}


@pytest.fixture
def files(simulation, tmp_path):
    """Three inputs, and beside them tables for the first and the last. Only the first is sound."""
    folders = [tmp_path / name for name in ("north", "south", "west")]
    for folder in folders:
        folder.mkdir()
    write_folder(simulation.source, folders[0])
    early = simulation.reports.query("year <= 2005")
    early.to_csv(tmp_path / "North.csv", index=False)
    early.to_csv(tmp_path / "west.csv", index=False)
    return folders


def test_one_failure_stops_no_other_and_a_second_call_resumes(
    command, files, tmp_path, monkeypatch
):
    (config := tmp_path / "hasty.toml").write_text("draws = 100\nsearch.starts = 1")
    out = tmp_path / "batch"
    monkeypatch.setattr(hivest.Run, "report", lambda run, language: "drawn")
    options = ("--data", tmp_path, "--config", config, "--sampler", "laplace", "--out", out)
    options += ("--decimal", "point")
    status, _, errors = command("csavr", "fit", *files, *options)
    assert status == 3 and "north: the last years are weakly determined" in errors
    summary = pd.read_csv(out / "summary.csv", index_col="folder")
    assert list(summary["status"]) == ["converged", "failed", "failed"]
    assert "no table called south" in summary["message"]["south"]
    assert "input.toml" in summary["message"]["west"]
    run = hivest.load(out / "north")
    assert [name for name, _ in run.inputs] == ["north", "North.csv"]
    assert run.options["decimal"] == "point" and len(run.estimates_for("20-29"))
    latest = run.estimates.query("year == 2005 and sex == 'both' and age_group == '15+'")
    for name in ("new_infections", "plhiv", "proportion_diagnosed"):
        wanted = latest.set_index("indicator").loc[name, ["median", "upper"]]
        assert list(summary.loc["north", [name, f"{name}_upper"]]) == pytest.approx(list(wanted))

    monkeypatch.setattr(batch, "carry_out", None)  # nothing more is fitted
    status, _, errors = command("csavr", "fit", files[0], *options)
    assert status == 0 and "north: already fitted" in errors
    status, _, errors = command("csavr", "fit", files[0], *options[:-1], "comma")
    assert status == 2 and "use --force" in errors
    with (tmp_path / "North.csv").open("a") as table:
        table.write("2006,900,,,\n")
    status, _, errors = command("csavr", "fit", files[0], *options)
    assert status == 2 and "use --force" in errors


def test_tables_that_cannot_be_matched_to_inputs(tmp_path):
    for name in ("North.csv", "north.xlsx", "north.PJNZ"):
        (tmp_path / name).touch()
    source, out = tmp_path / "north.PJNZ", tmp_path / "batch"
    with pytest.raises(InputError, match="a table belongs to one input"):
        hivest.csavr.fit_many(source, out, data=tmp_path / "North.csv")
    assert not out.exists()
    summary = hivest.csavr.fit_many(source, out, data=tmp_path)
    assert "several tables for one input (North.csv, north.xlsx)" in summary["message"][0]


def test_a_cluster_gives_what_this_machine_does(simulation, table, caplog):
    from distributed import LocalCluster

    source, options = simulation.source, {"config": HASTY, "data": table(simulation.reports[:12])}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster:
        there = hivest.csavr.fit(source, scheduler=cluster.scheduler_address, **options)
        assert cluster.workers[0].state.executed_count == 1
    assert all(caplog.text.count(warning) == 1 for warning in there.warnings)
    here = hivest.csavr.fit(source, threads=3, **options)
    pd.testing.assert_frame_equal(there.estimates, here.estimates, check_exact=True)
    assert [own.code for own in there.warnings] == [own.code for own in here.warnings] != []
