import shlex
from contextlib import chdir

import numpy as np
import pytest
from web.driving import Server, User, has_ended

import hivest
from hivest.io.table import write_table


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    started = Server(tmp_path_factory.mktemp("served") / "espace de travail", "--threads", "1")
    yield started
    workers = started.workers()
    started.stop()
    assert all(map(has_ended, workers))
    left = {path.name for path in (started.workspace / ".hivest").iterdir()}
    assert left <= {"lock"}  # no uploads, and no log of a fault


@pytest.fixture
def visit(browser):
    """Open a server's page in a new browser context, which must meet nothing to complain of."""
    contexts, users = [], []

    def open_page(server, width=1200, locale="en-GB"):
        size, clipboard = {"width": width, "height": 800}, ["clipboard-read", "clipboard-write"]
        contexts.append(
            browser.new_context(
                viewport=size, locale=locale, permissions=clipboard, reduced_motion="reduce"
            )
        )
        users.append(User(contexts[-1], server))
        return users[-1]

    yield open_page
    for context in contexts:
        context.close()
    assert [text for user in users for text in user.complaints] == []


@pytest.fixture
def user(visit, server):
    return visit(server)


@pytest.fixture(scope="session")
def country_folder(country, tmp_path_factory):
    hivest.convert(country, folder := tmp_path_factory.mktemp("country") / "Synthetia")
    return folder


@pytest.fixture(scope="session")
def people(tmp_path_factory):
    """A survey as PHIA's, in which every person's id begins with SECRET."""
    from hivest.transitions.example import synthetic_survey

    frame = synthetic_survey(np.random.default_rng(1), 2_500)
    frame["personid"] = [f"SECRET{number}" for number in range(len(frame))]
    write_table(frame, path := tmp_path_factory.mktemp("people") / "people.csv")
    return path


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """A Spectrum input, and its table of case reports."""
    from hivest.csavr.example import simulate

    simulation, folder = simulate(), tmp_path_factory.mktemp("cases")
    hivest.convert(simulation.source, folder / "Casia")
    write_table(simulation.reports, folder / "cases.csv")
    return folder / "Casia", folder / "cases.csv"


@pytest.fixture(scope="session")
def districts(tmp_path_factory):
    from hivest.district.example import simulate

    simulate(folder := tmp_path_factory.mktemp("districts") / "four", districts=4)
    return folder


@pytest.fixture
def repeat(command):
    """Run the page's command where it says to, and give the bytes of the estimates."""

    def run(folder, line):
        program, *arguments = shlex.split(line)
        with chdir(folder / "inputs"):
            status, _, errors = command(*arguments, "--quiet")
        assert program == "hivest" and status in (0, 3), errors
        return (folder / "inputs" / "repeated" / "estimates.csv").read_bytes()

    return run
