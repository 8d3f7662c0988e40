"""The local page in Chromium, on Maputo: from drop to report, refits, answer times and memory.

    python benchmarks/serve.py [--fits 50]

Needs the test extra, Chromium on the PATH, and a model that has been compiled (`hivest demo`).
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from measuring import MAPUTO, spectrum_file
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from web.driving import Server, User


def cpu_seconds(server):
    return sum(
        sum(own.cpu_times()[:2]) for own in (psutil.Process(server.process.pid), *server.workers())
    )


def wait_until_idle(server):
    """The workers warm up while a user looks for the file."""
    before = -1
    while (now := cpu_seconds(server)) - before > 0.1:
        before = now
        time.sleep(1)


def timed(user, label, act):
    """Until the report's answer can be read, and until its first figure is drawn."""
    wait_until_idle(user.server)
    start, cpu = time.perf_counter(), cpu_seconds(user.server)
    act()
    user.start()
    user.page.frame_locator("#frame iframe").locator(".answer").wait_for()
    read, cpu = time.perf_counter() - start, cpu_seconds(user.server) - cpu
    user.shown()
    drawn = time.perf_counter() - start
    print(f"{label}: report at {read:.1f} s, figures at {drawn:.1f} s; hivest's CPU {cpu:.1f} s")


def answer_times(server, draft):
    """Of what the page asks for all the time, during a whole fit."""
    fit, times = server.start(draft, "epp", texts={"seed": "2"}), []
    while server.fit(fit)["state"] in ("waiting", "running"):
        for route in ("", "status", "runs"):
            start = time.perf_counter()
            assert server.send("GET", server.path(route))[0] == 200
            times.append(1000 * (time.perf_counter() - start))
        time.sleep(0.05)
    print(
        f"During a fit, {len(times)} answers: median {median(times):.0f} ms, "
        f"slowest {max(times):.0f} ms"
    )


def memory(server, draft, count):
    """Each fit has another observation switched off, and its report is read."""
    rows = next(own for own in server.review(draft, "epp")["sheets"] if own["name"] == "anc")[
        "rows"
    ]
    times = []
    for number in range(1, count + 1):
        edits = {"anc": {"switched": {rows[number % len(rows)]["id"]: False}}}
        start = time.perf_counter()
        server.review(draft, "epp", edits=edits)
        fit = server.ended(server.start(draft, "epp", edits=edits))
        times.append(time.perf_counter() - start)
        assert server.send("GET", server.path("report", run=fit["name"]))[0] == 200, fit
        if number in (1, 5) or number % 10 == 0:
            processes = (psutil.Process(server.process.pid), *server.workers())
            sizes = ", ".join(f"{own.memory_info().rss / 2**20:.0f}" for own in processes)
            print(f"After {number} fits, MB in the server and its two workers: {sizes}")
    runs = server.ask("GET", "runs")
    print(f"From edit to saved run: median {median(times):.1f} s, slowest {max(times):.1f} s")
    print(f"Converged: {sum(run['converged'] for run in runs)} of {len(runs)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=50)
    count, path = parser.parse_args().fits, spectrum_file(MAPUTO)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder)
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                user = User(browser.new_context(), server)
                timed(user, "Drop and fit", lambda: (user.drop(path), user.page.click("#step-fit")))
                for site in range(3):
                    user.click("#step-review")
                    timed(
                        user,
                        "Switch a site off and refit",
                        lambda n=site: user.page.click(f"#group-anc-{n + 1}"),
                    )
            draft = server.draft({path.name: path.read_bytes()})
            answer_times(server, draft)
            memory(server, draft, count)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
