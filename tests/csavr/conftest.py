from importlib import import_module

import pytest

import hivest.epp.example
from hivest.csavr.example import simulate
from hivest.labels import AgeRange


@pytest.fixture(scope="session")
def simulation():
    return simulate()


@pytest.fixture(scope="session")
def country():
    """With a workset. The shared fixture would keep this folder's ``simulation`` for all tests."""
    return hivest.epp.example.simulate(sites=4).source


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Write a frame or text as a CSV file."""

    def write(content):
        path = tmp_path_factory.mktemp("table") / "reports.csv"
        text = content if isinstance(content, str) else content.to_csv(index=False)
        path.write_bytes(text.encode())
        return path

    return write


@pytest.fixture(scope="session")
def saved_again(tmp_path_factory):
    """A run as it is read back. Its report is left for the test to draw."""

    def save_and_load(run):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("hivest.results.store.add_report", lambda *arguments: None)
            run.save(folder := tmp_path_factory.mktemp("saved"))
        return hivest.load(folder)

    return save_and_load


@pytest.fixture(scope="module", autouse=True)
def few_ages():
    """Summing up every age group is much of the time of a short fit. The manual's fit has all."""
    ages = tuple(map(AgeRange.parse, ("15-49", "15+", "15-24")))
    with pytest.MonkeyPatch.context() as patch:
        for module in ("run", "example"):
            patch.setattr(f"hivest.csavr.{module}.STANDARD_AGE_RANGES", ages)
        yield


@pytest.fixture
def brief(monkeypatch):
    """No search for conflicts, which takes six more fits, and no check of the input's reading."""
    monkeypatch.setattr("hivest.csavr.cautions._conflict", lambda best: ())
    monkeypatch.setattr(import_module("hivest.csavr.fit"), "check_agreement", lambda source: ())


@pytest.fixture(scope="session")
def prepared(simulation, table):
    """The checked data, settings and warnings for a table, or for an input's own reports."""
    from hivest.csavr.data import prepare_data
    from hivest.csavr.settings import FitSettings
    from hivest.csavr.surveillance import read_reports, reports_in
    from hivest.errors import Findings
    from hivest.io.settings import resolve

    def prepare(content, source=simulation.source, **options):
        settings, findings = resolve(FitSettings, options), Findings()
        if content is None:
            reports = reports_in(source, settings, findings)
        else:
            reports = read_reports(table(content), None, findings, settings.ages)
        return prepare_data(source, reports, settings, findings), settings, findings.warnings

    return prepare
