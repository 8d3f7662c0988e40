"""The methods that take time, in Chromium against the real server; and what can interrupt them."""

import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from web.driving import contents, eventually, has_ended

import hivest
from hivest.epp.example import DEMO_TRUTH, simulate
from hivest.io.text import MAX_FILE_BYTES

pytestmark = pytest.mark.slow

QUICK = "draws = 200\n[sampling]\nmin_ess = 100\n"
# A fit that would take hours, in short steps.
LONG = {"sampler": "imis", "draws": "100000", "imis.max_iterations": "1000000"}
LONG |= {"imis.initial_draws": "2000", "imis.draws_per_iteration": "100"}
COUNTS = {"counts.csv": b"n,positive,tested,recent\n5000,1000,900,70\n"}


def estimates(folder):
    return (folder / "estimates.csv").read_bytes()


def prevalence(folder):
    rows = hivest.load(folder).estimates.set_index(
        ["area", "indicator", "sex", "age_group", "year"]
    )
    return rows.sort_index().loc[("total", "prevalence", "both", "15-49", 2019), "median"]


def test_epp_with_an_edit_a_refit_and_a_comparison(user, command, repeat, tmp_path):
    page, workspace, country_folder = user.page, user.server.workspace, tmp_path / "Synthetia"
    hivest.convert(simulate({"Urban": DEMO_TRUTH["Urban"]}, sites=3).source, country_folder)
    (config := tmp_path / "quick.toml").write_text(QUICK)
    user.drop(country_folder)
    user.drop(config)
    user.choose(seed="3", model="rlogistic")
    user.fit("first")
    options = ["--seed", 3, "--model", "rlogistic", "--config", config, "--threads", 1]
    command("epp", "fit", country_folder, *options, "--out", tmp_path / "by hand")
    assert estimates(workspace / "first") == estimates(tmp_path / "by hand")

    user.click("#step-review")
    user.click("#group-anc-0")
    wanted = 1.1 * prevalence(workspace / "first")
    figure = f"{100 * wanted:.1f}".replace(".", ",")
    user.paste("surveys", f"Year\tregion\tPrevalence (%)\tn\r\n2019\tUrban\t{figure}\t20 000\r\n")
    assert "Added" in page.inner_text("#plots") and "20,000" in page.inner_text("#rows-surveys")
    report = user.fit("second")
    assert "The data were edited" in report and "switched off" in report
    assert abs(prevalence(workspace / "second") / wanted - 1) < 0.05
    assert contents(workspace / "second" / "inputs" / "Synthetia") == contents(country_folder)

    user.click("#view-compare")
    assert page.locator(".others label:has(:checked)").all_inner_texts() == [
        " first (the fit before)"
    ]
    assert user.shown().locator("header .quiet").inner_text() == "first, second"
    with zipfile.ZipFile(user.download("spectrum", tmp_path)) as archive:
        assert "second - spectrum/hivest.SPT" in archive.namelist()
    run, line = user.take_run(tmp_path)
    user.server.ask("DELETE", "run", run="first")
    assert "--start-from earlier" in line and repeat(run, line) == estimates(workspace / "second")


def test_csavr_from_upload_to_download(user, cases, repeat, tmp_path):
    user.drop(cases[0])
    user.drop(cases[1])
    user.choose(curve="single-logistic", sampler="laplace", draws="100", **{"search.starts": "2"})
    user.click("#step-review")
    user.page.fill("#search-reports", "aids 2005")
    user.click("#rows-reports input[id^=use-]")
    user.fit("cases")
    run, line = user.take_run(tmp_path)
    assert repeat(run, line) == estimates(run)
    deaths = hivest.load(run).tables["observations"].query("indicator == 'aids_deaths'")["year"]
    assert {2004, 2005, 2006} - set(deaths) == {2005}
    assert list(pd.read_csv(user.download("spectrum", tmp_path))) == ["year", "incidence_percent"]


def test_districts_from_upload_to_download(user, districts, tmp_path):
    user.drop(*districts.iterdir())
    user.choose(
        seed="2", draws="100", **{"laplace.max_rounds": "2", "laplace.shift_draws": "false"}
    )
    fitter = user.server.workers()[1]
    user.fit("districts")
    eventually(lambda: has_ended(fitter))  # which would keep what JAX compiled
    run, line = user.take_run(tmp_path)
    config = run / "inputs" / "page-settings.toml"
    assert line == f"hivest district fit district --config {config.name} --out repeated"
    # In a new process, as a user's is: where JAX is already running, XLA rounds otherwise.
    words = ["district", "fit", districts, "--config", config, "--threads", "1"]
    subprocess.run([sys.executable, "-m", "hivest", *words, "--out", tmp_path / "own"], check=False)
    assert estimates(run) == estimates(tmp_path / "own") and hivest.load(run).seed == 2


def test_a_second_fit_waits_a_closed_tab_stops_none_and_cancel_does(visit, server, country_folder):
    user = visit(server)
    user.drop(country_folder)
    user.choose(**LONG)
    user.start("endless")
    draft = server.draft(COUNTS)
    waiting, dropped = (server.start(draft, "recency", n, texts={"preset": "phia"}) for n in "ab")
    user.page.wait_for_selector("#fits progress:not([value='0'])")
    before = server.workers()
    user.page.close(run_before_unload=True)
    page = visit(server).page
    page.click(f"#stop-{dropped}")
    page.wait_for_selector(f"#{dropped}[data-state=cancelled]")
    assert server.fit(waiting)["state"] == "waiting"
    page.click("[data-state=running] button")
    page.click(f"#open-{waiting}")
    page.frame_locator("#frame iframe").locator("h1").wait_for()
    assert {"a", "b", "endless"} & {path.name for path in server.workspace.iterdir()} == {"a"}
    assert page.locator("[data-state=cancelled]").count() == 2 and server.workers() == before


def test_an_upload_of_no_declared_size_is_stopped_at_the_limit(server):
    draft, block = server.ask("POST", "draft")["draft"], bytes(2**22)
    blocks = (block for _ in range(MAX_FILE_BYTES // len(block) + 1))
    assert "limit of 512 MB" in server.refusal(
        "PUT", "file", blocks, 413, draft=draft, name="big.csv"
    )
    assert not list(server.workspace.rglob("big.csv"))


def test_a_killed_worker_or_server_costs_only_the_fit_under_way(visit, server, country_folder):
    user, country = visit(server), server.draft(contents(country_folder))
    long = server.start(country, "epp", texts=LONG)
    short = server.start(server.draft(COUNTS), "recency", "kept", texts={"preset": "phia"})
    eventually(lambda: server.fit(long)["share"])
    server.workers()[1].kill()
    assert "stopped from outside" in user.page.inner_text(f"#{long} .problem")
    assert server.ended(short)["state"] == "done"
    kept, runs = contents(server.workspace / "kept"), server.ask("GET", "runs")

    server.draft({"p.csv": b"id,hiv\nSECRET,1\n"})
    long = server.start(country, "epp", texts=LONG)
    eventually(lambda: server.fit(long)["share"])
    workers, key = server.workers(), server.key
    server.process.kill()
    server.process.communicate()
    eventually(lambda: all(map(has_ended, workers)))
    assert not server.holding(b"SECRET") and "not answering" in user.page.inner_text("#alert p")
    user.page.close()
    user.complaints[:] = [text for text in user.complaints if "net::ERR_" not in text]

    server.launch("--port", str(server.port))
    assert server.send("GET", f"/{key}/")[0] == 403 and server.ask("GET", "runs") == runs
    user = visit(server)
    user.click("#step-read")
    assert "incidence" in user.page.frame_locator("#frame iframe").locator(".answer").inner_text()
    assert contents(server.workspace / "kept") == kept and runs[0]["name"] == "kept"
