import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest
from synthetic import HASTY, HASTY_TOML, members, write_zip

import hivest
from hivest import InputError
from hivest.batch import run_names
from hivest.epp import batch
from hivest.io.text import sha256
from hivest.notices import to_record


@pytest.fixture(scope="module")
def files(country, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    first = write_zip(folder / "first.PJNZ", members(country))
    return first, Path(shutil.copy(first, folder / "second.PJNZ"))


@pytest.fixture
def sampled(monkeypatch):
    """The regions that are sampled on this machine's threads, in order."""
    names, sample = [], batch.sample

    def counting(task, *arguments):
        draws = sample(task, *arguments)
        names.append(task.region.name)
        return draws

    monkeypatch.setattr(batch, "sample", counting)
    return names


def test_a_zip_of_several_is_a_batch(command, files, sampled, tmp_path):
    (tmp_path / "config.toml").write_text(HASTY_TOML)
    contents = {"all/north.PJNZ": files[0].read_bytes(), "all/south.PJNZ": b"PK"}
    bundle, out = write_zip(tmp_path / "regions.zip", contents), tmp_path / "batch"
    options = ("--config", tmp_path / "config.toml", "--region", "Urban", "--out", out)
    assert command("epp", "fit", bundle, *options)[0] == 3
    assert hivest.load(out / "north").inputs == (("north.PJNZ", sha256(files[0])),)
    summary = hivest.epp.fit_many(bundle, out, config=HASTY, region="Urban").set_index("folder")
    assert summary["status"].to_dict() == {"north": "not converged", "south": "failed"}
    assert sampled == ["Urban"]  # the second call fitted nothing again


def test_one_failure_stops_no_other_and_a_second_call_resumes(command, files, sampled, tmp_path):
    (tmp_path / "config.toml").write_text(HASTY_TOML)
    broken = tmp_path / "broken.PJNZ"
    broken.write_bytes(files[0].read_bytes()[:999])
    arguments = ("epp", "fit", broken, files[0], "--config", tmp_path / "config.toml")
    arguments += ("--out", tmp_path / "batch")
    assert command(*arguments)[0] == 3
    summary = pd.read_csv(tmp_path / "batch" / "summary.csv")
    assert list(summary["status"]) == ["failed"] + ["not converged"] * 3
    assert "truncated" in summary["message"][0]

    alone = hivest.epp.fit(files[0], config=HASTY).estimates
    pd.testing.assert_frame_equal(
        hivest.load(tmp_path / "batch" / "first").estimates, alone, rtol=1e-10
    )
    latest = alone.query("year == 2017 and sex == 'both' and age_group == '15-49'")
    assert list(summary["incidence"][1:]) == pytest.approx(
        list(latest.query("indicator == 'incidence'")["median"])
    )

    shutil.copy(files[0], broken)
    assert "first: already fitted" in command(*arguments)[2] and len(sampled) == 4
    status, _, errors = command(*arguments, "--seed", 2)
    assert status == 2 and "use --force" in errors and len(sampled) == 4


@pytest.mark.slow
def test_an_interruption_loses_no_finished_region(files, sampled, tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("hivest.epp.batch.assemble", interrupt)
        with pytest.raises(KeyboardInterrupt):
            hivest.epp.fit_many(files, tmp_path, config=HASTY, threads=1)
    assert len(sampled) >= 2 and not (tmp_path / "first").exists()
    for killed in (".first.0123abcd.partial/estimates.csv", ".checkpoints/.a.0123abcd.partial"):
        (tmp_path / killed).parent.mkdir(exist_ok=True)
        (tmp_path / killed).touch()
    summary = hivest.epp.fit_many(files, tmp_path, config=HASTY, threads=1)
    assert sampled == ["Urban", "Rural"] * 2 and len(summary) == 6
    first, second = (hivest.load(tmp_path / name) for name in ("first", "second"))
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    assert not any((tmp_path / ".checkpoints").iterdir()) and not list(tmp_path.glob(".*.partial"))
    assert to_record(first.diagnostics["verdict"]) == to_record(second.diagnostics["verdict"])


@pytest.mark.slow
def test_another_decimal_mark_takes_up_no_run_or_checkpoint(
    country, sampled, tmp_path, monkeypatch
):
    hivest.convert(country, folder := tmp_path / "country")
    sizes = "area;year;population\nUrban;2010;1,250\nRural;2010;900"
    (folder / "epp" / "population.csv").write_text(sizes)

    def status(**options):
        options |= {"config": HASTY, "region": "Urban", "threads": 1}
        return set(hivest.epp.fit_many(folder, tmp_path / "batch", **options)["status"])

    monkeypatch.setattr(batch._Job, "clear", lambda job: None)
    assert status() == {"not converged"}
    assert status(decimal="comma") == {"failed"}  # without force
    assert status(decimal="comma", force=True) == status(decimal="comma") == {"not converged"}
    assert len(sampled) == 2


def test_a_summary_that_cannot_be_written_stops_no_fit(files, tmp_path):
    (tmp_path / ".checkpoints").mkdir()
    (tmp_path / "summary.csv").mkdir()  # in place of a file that another program has locked
    with pytest.raises(InputError, match=r"summary\.csv: cannot be written"):
        hivest.epp.fit_many(files, tmp_path, region="Urban", config=HASTY)
    assert all((tmp_path / name / "run.json").exists() for name in ("first", "second"))


def test_a_batch_never_writes_among_other_files(files, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="is not a batch of runs"):
        hivest.epp.fit_many(files, tmp_path)


def test_inputs_with_one_name_get_folders_of_their_own():
    paths = [Path(name) for name in ("a/x.PJNZ", "b/X.zip", "b/y.PJNZ", "b/../b/y.PJNZ")]
    assert list(run_names(paths).values()) == ["a_x", "b_X", "y"]
    with pytest.raises(InputError, match="another input has the same name"):
        run_names([Path("a/x.PJNZ"), Path("a/x.zip")])


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes on loopback; the workers by name."""
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, home = f"tcp://127.0.0.1:{port}", tmp_path / "elsewhere"
    home.mkdir()

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)

    processes = {"scheduler": start("scheduler", "--port", str(port))}
    for name in ("one", "two"):
        processes[name] = start("worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
    try:
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(cluster, files, tmp_path):
    client, processes = cluster
    killed = []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 120
        while not killed and time.monotonic() < deadline:
            for address, keys in client.processing().items():
                if keys and not killed:
                    killed.append(client.scheduler_info()["workers"][address]["name"])
                    processes[killed[0]].kill()
            time.sleep(0.02)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    address = client.scheduler.address
    summary = hivest.epp.fit_many(files, tmp_path / "batch", config=HASTY, scheduler=address)
    killer.join()
    assert killed and len(client.nthreads()) == 1 and "failed" not in set(summary["status"])
    here = hivest.epp.fit(files[0], config=HASTY)
    assert hivest.epp.fit(files[0], config=HASTY, scheduler=address).posterior.equals(
        here.posterior
    )
    for name in ("first", "second"):
        assert hivest.load(tmp_path / "batch" / name).posterior.equals(here.posterior)


def test_a_scheduler_that_is_not_there(files, monkeypatch):
    monkeypatch.setattr("hivest.workers._CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(InputError, match="cannot connect"):
            hivest.epp.fit(files[0], scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
