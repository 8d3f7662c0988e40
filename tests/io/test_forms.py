"""Every command's inputs give the same values however they were saved."""

import json
import shutil

import pytest
import typer
from resaving import DECIMALS, FORMS, assert_alike, resave, rows_of, text
from synthetic import HASTY_TOML, members, write_zip

from hivest import InputError, read_input
from hivest.cli.app import application
from hivest.district.data import read_inputs
from hivest.district.settings import FitSettings as DistrictSettings
from hivest.epp.settings import FitSettings
from hivest.io.settings import resolve
from hivest.transitions.scenarios import ProjectSettings

WINDOWS = ["utf-8-sig", "utf-16", "cp1252"]
# These add only bulk: each has the layout of a table that is saved again.
LARGE = {"survival", "aids_deaths", "new_infections", "on_art", "plhiv", "truth"}


def settled(read, form):
    """Read with no option, or with the one that the refusal names."""
    try:
        return read(None)
    except InputError as refusal:
        assert form in DECIMALS and all("--decimal" in problem for problem in refusal.problems)
        return read(DECIMALS[form])


def on_windows(path, content, encoding):
    path.write_bytes(content.replace("\n", "\r\n").encode(encoding))
    return path


def resaved_folder(source, target, form):
    shutil.copytree(source, target)
    for path in target.rglob("*.csv"):
        if path.stem not in LARGE:
            resave(path, rows_of(path), form)
    return target


@pytest.mark.parametrize("form", FORMS)
def test_single_tables(single_table, tmp_path, form):
    rows, read = single_table
    plain = tmp_path / "table.csv"
    plain.write_text(text(rows), encoding="utf-8")
    expected = read(plain, None)
    path = resave(plain, rows, form)
    assert_alike(settled(lambda decimal: read(path, decimal), form), expected)


@pytest.fixture(scope="module")
def epp_input(example):
    return read_input(example("epp"))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_input_folder(example, epp_input, tmp_path, form):
    folder = resaved_folder(example("epp"), tmp_path / "epp", form)
    assert_alike(settled(lambda decimal: read_input(folder, decimal=decimal), form), epp_input)


def test_the_option_for_one_table_leaves_the_folder_as_it_is(example, epp_input, tmp_path):
    (tmp_path / "a.csv").write_text("area;year;prevalence;n\nUrban;2020;10%;1.250\n", "utf-8")
    read = read_input(example("epp"), surveys=tmp_path / "a.csv", decimal="comma")
    assert read.workset.surveys[-1].n == 1250
    assert_alike(read.quantities(), epp_input.quantities())


def read_district(folder, decimal=None):
    return read_inputs(folder, DistrictSettings(two_sexes=True), decimal=decimal)


@pytest.fixture(scope="module")
def district_input(example):
    return read_district(example("district"))


@pytest.mark.parametrize("form", FORMS)
def test_the_district_folder(example, district_input, tmp_path, form):
    folder = resaved_folder(example("district"), tmp_path / "district", form)
    assert_alike(settled(lambda decimal: read_district(folder, decimal), form), district_input)


@pytest.mark.parametrize("encoding", WINDOWS)
def test_geojson_saved_on_windows(example, district_input, tmp_path, encoding):
    folder = shutil.copytree(example("district"), tmp_path / "district")
    areas = json.loads((folder / "areas.geojson").read_text(encoding="utf-8"))
    areas["features"][-1]["properties"]["area_name"] = "Zambézia"
    on_windows(folder / "areas.geojson", json.dumps(areas, indent=1, ensure_ascii=False), encoding)
    read = read_district(folder)
    assert read.geography.districts[-1].name == "Zambézia"
    assert_alike(read.geography.distance, district_input.geography.distance)
    assert_alike(read.observations, district_input.observations)


@pytest.mark.parametrize("encoding", WINDOWS)
def test_toml_saved_on_windows(example, epp_input, tmp_path, encoding):
    scenarios = (example("transitions") / "scenarios.toml").read_text("utf-8")
    scenarios = scenarios.replace("Treat", "Tráta")
    for model, content in ((FitSettings, HASTY_TOML), (ProjectSettings, scenarios)):
        (tmp_path / "plain.toml").write_text(content, encoding="utf-8")
        saved = on_windows(tmp_path / "saved.toml", f"# Réglages\n{content}", encoding)
        assert resolve(model, saved) == resolve(model, tmp_path / "plain.toml") != model()
    folder = shutil.copytree(example("epp"), tmp_path / "epp")
    manifest = folder / "input.toml"
    on_windows(manifest, f"# Côte\n{manifest.read_text('utf-8')}", encoding)
    assert_alike(read_input(folder), epp_input)


def test_a_portuguese_pjnz_zipped_on_a_mac_and_bundled(country, tmp_path):
    plain = {name: t.replace("Site 1", "São João") for name, t in members(country).items()}
    expected = read_input(write_zip(tmp_path / "plain.PJNZ", plain))
    saved = {}
    for name, content in plain.items():
        if not name.endswith(".xml"):
            content = content[1:].replace(",", ";").replace(".", ",")
        saved[f"Moçambique/{name}"] = content.encode("cp1252")
        saved[f"__MACOSX/Moçambique/._{name}"] = b"\0\5\26\7"
    inner = write_zip(tmp_path / "saved.PJNZ", saved).read_bytes()
    bundle = {"2024/": "", "2024/a.pjnz": inner, "__MACOSX/2024/._a.pjnz": "?", ".DS_Store": "?"}
    assert_alike(read_input(write_zip(tmp_path / "bundle.zip", bundle)), expected)


def test_every_command_that_reads_a_table_has_the_options_that_refusals_name():
    def options(command, name=()):
        if not hasattr(command, "commands"):
            return {" ".join(name): {option for p in command.params for option in p.opts}}
        groups = (options(own, (*name, word)) for word, own in command.commands.items())
        return {key: value for group in groups for key, value in group.items()}

    found = options(typer.main.get_command(application()))
    without = {name for name, own in found.items() if "--decimal" not in own}
    assert without == {
        "demo",
        "example",
        "report",
        "compare",
        "serve",
        "epp export",
        "recency power",
    }
    assert "--date-order" in found["transitions rates"]  # the one command that reads dates
