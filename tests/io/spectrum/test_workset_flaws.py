"""A flaw in EPP's data stops only what needs those data, and can be repaired in a folder."""

import pytest
from synthetic import HASTY, dp_blocks, members, workset_object, write_zip

import hivest
from hivest import InputError, read_input
from hivest.epp.sampling import areas_to_fit
from hivest.epp.settings import FitSettings
from hivest.errors import Findings

XML = "country v1.2.xml"


@pytest.fixture(scope="module")
def blocks(country):
    return dp_blocks(country)


@pytest.fixture
def pjnz(country, blocks, tmp_path):
    def write(workset=None, change=lambda contents: contents):
        return write_zip(tmp_path / "a.PJNZ", change(members(country, blocks, workset)))

    return write


def names(source):
    return [region.name for region in areas_to_fit(read_input(source), FitSettings(), Findings())]


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.slow
def test_an_impossible_value_is_written_and_repaired(country, pjnz, tmp_path):
    workset, folder = workset_object(country), tmp_path / "folder"
    workset["eppSetChildren"][0]["survData"][0][6] = 235.0
    hivest.convert(path := pjnz(workset), folder)
    for source in (path, folder):
        summary = hivest.inspect(source)
        assert not summary["problems"] and summary["commands"]["epp fit"]
        assert any("Only fits to the EPP data" in w for w in hivest.project(source).warnings)
        with pytest.raises(InputError, match=r"235%|2\.35"):
            hivest.epp.fit(source)
    with pytest.raises(InputError, match=r"2\.35"):  # its copy would lack the whole table
        hivest.convert(folder, tmp_path / "copy")
    edit(folder / "epp" / "anc.csv", ",2.35,", ",0.235,")
    assert names(folder) == ["Urban", "Rural"] and not read_input(folder).warnings


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("</java>", "", False),
        ("<double>1975.0", "<double>soon", True),
        ('"surveyStandardError"><double>', '"surveyStandardError"><double>x', True),
        ('"year"><int>', '"year"><string>x</string><int>', True),
        (
            '"siteNames"><array class="java.lang.String" length="4"',
            '"siteNames"><array length="5"',
            True,
        ),
    ],
)
def test_what_cannot_be_written_still_stops_a_fit_to_the_folder(pjnz, tmp_path, old, new, kept):
    path = pjnz(change=lambda files: files | {XML: files[XML].replace(old, new, 1)})
    hivest.convert(path, folder := tmp_path / "folder")
    assert (folder / "epp" / "anc.csv").exists() == kept
    with pytest.raises(InputError, match="delete the note from unread_epp_data"):
        names(folder)
    assert str(tmp_path) not in (folder / "input.toml").read_text(encoding="utf-8")


def test_a_flaw_in_the_folders_regions_stops_no_projection(country, tmp_path):
    hivest.convert(country, folder := tmp_path / "folder")
    edit(folder / "input.toml", "start_year = 1975.0", 'start_year = "early"')
    assert hivest.project(folder).converged
    with pytest.raises(InputError, match=r"epp\.regions\.0\.start_year"):
        names(folder)


@pytest.mark.slow
def test_nested_regions_get_qualified_names(country, pjnz, tmp_path):
    workset = workset_object(country)
    workset["eppSetChildren"] = tuple(
        {"class": "Group", "name": group, "eppSetChildren": (region | {"name": "Urban"},)}
        for group, region in zip(("North", "South"), workset["eppSetChildren"], strict=True)
    )
    hivest.convert(path := pjnz(workset), tmp_path / "folder")
    assert names(path) == names(tmp_path / "folder") == ["North/Urban", "South/Urban"]
    hivest.epp.fit(path, config=HASTY).save(tmp_path / "run")
    assert set(hivest.load(tmp_path / "run").estimates["area"]) == {"total", *names(path)}
    assert (tmp_path / "run" / "report.html").exists()


def test_regions_of_one_name_are_numbered_in_the_folder(pjnz, tmp_path):
    path = pjnz(change=lambda files: files | {XML: files[XML].replace(">Rural<", ">Urban<")})
    hivest.convert(path, tmp_path / "folder")
    assert names(tmp_path / "folder") == ["Urban #1", "Urban #2"]


def test_the_workset_named_as_the_projection_is_used(pjnz):
    def with_copy(files):
        return {"a old.xml": files[XML].replace(">Rural<", ">Old<"), "b.xml": "<broken"} | files

    assert names(path := pjnz(change=with_copy)) == ["Urban", "Rural"]
    assert [warning.code for warning in read_input(path).warnings] == ["pjnz.spare_workset"]
    path = pjnz(change=lambda f: {n.replace(XML, "c.xml"): t for n, t in with_copy(f).items()})
    with pytest.raises(InputError, match="holds 2 EPP worksets"):
        names(path)


def test_a_file_with_only_the_report_says_so(pjnz, tmp_path):
    path = pjnz(change=lambda files: {n.replace(".xml", "_surv.csv"): t for n, t in files.items()})
    hivest.convert(path, tmp_path / "folder")
    for source in (path, tmp_path / "folder"):
        with pytest.raises(InputError, match=r"only the report 'country v1\.2_surv\.csv' is left"):
            names(source)
