import gc
import os
import pickle
import shutil
from pathlib import Path

import pytest
from xdist.scheduler import LoadFileScheduling

SHARED = Path(__file__).resolve().parents[2] / "shared"
WHERE_FROM = 'see "Public files" in CONTRIBUTING.md'

# Each of these folders stays on one worker, since its files share fits, JAX's code or a browser.
WHOLE_FOLDERS = ("tests/district/", "tests/report/", "tests/transitions/", "tests/web/")
# The order of work: the long before the short, so that the workers finish together. The second
# needs no Numba, and so keeps one worker busy while the other compiles the kernel for both.
FIRST = (
    "tests/report/",
    "tests/transitions/",
    "tests/release/test_manual.py",
    "tests/district/",
    "tests/web/",
    "tests/csavr/",
    "tests/epp/",
)


class ByFileOrFolder(LoadFileScheduling):
    def _split_scope(self, nodeid):
        return next(filter(nodeid.startswith, WHOLE_FOLDERS), nodeid.partition("::")[0])


def pytest_xdist_make_scheduler(config, log):
    return ByFileOrFolder(config, log) if config.option.dist == "loadfile" else None


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in FIRST])


def pytest_collection_finish():
    """With every library loaded a full garbage collection is slow, and long tables start many."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


def pytest_terminal_summary(terminalreporter, config):
    if config.option.markexpr == "not slow":
        terminalreporter.line("The tests marked slow were left out: `pytest -m slow` runs them.")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values, which is not part of the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip(f"needs the public data and reference values in ../shared: {WHERE_FROM}")
    return SHARED


@pytest.fixture(scope="session")
def spectrum_file():
    """Read a public Spectrum file by name, once."""
    from functools import cache

    from hivest.io.spectrum import read_input

    @cache
    def read(name):
        if not (path := SHARED / "data" / "pjnz" / f"{name}.PJNZ").exists():
            pytest.skip(f"needs the public Spectrum files in ../shared/data/pjnz: {WHERE_FROM}")
        return read_input(path)

    return read


@pytest.fixture(scope="session")
def simulation():
    """The demo's two regions, with few sites."""
    from hivest.epp.example import simulate

    return simulate(sites=4)


@pytest.fixture(scope="session")
def country(simulation):
    return simulation.source


@pytest.fixture(scope="session")
def fitted(country, tmp_path_factory):
    """A converged, if small, fit of both regions. One worker leaves it for the others."""
    from synthetic import QUICK

    import hivest
    from hivest.io.folders import file_written_whole

    folder = tmp_path_factory.getbasetemp()  # a worker's lies inside that of the whole test run
    path = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "fitted.pickle"
    if not path.exists():
        with file_written_whole(path) as draft:
            draft.write_bytes(pickle.dumps(hivest.epp.fit(country, config=QUICK)))
    return pickle.loads(path.read_bytes())


@pytest.fixture(scope="module")
def float64():
    """For files that call the parts made with JAX directly."""
    from hivest.inference.latent.tracing import double_precision

    with double_precision():
        yield


@pytest.fixture
def command(capsys):
    """Run the command line in this process; gives the exit status, stdout and stderr."""
    from hivest.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """0.1.0's runs of each method and its input folder; and those of 0.2.0 under that name."""
    folder, archives = tmp_path_factory.mktemp("format-1"), Path(__file__).parent / "release"
    shutil.unpack_archive(archives / "format-1.zip", folder)
    shutil.unpack_archive(archives / "format-1-0.2.0.zip", folder / "0.2.0")
    return folder


@pytest.fixture(scope="session")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("needs Chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update"]
    quiet += ["--disable-gpu", "--disable-software-rasterizer"]  # an emulated one costs seconds
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)
