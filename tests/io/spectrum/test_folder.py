import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from synthetic import HASTY

import hivest
from hivest import InputError, read_input
from hivest.io.text import sha256


@pytest.fixture(scope="module")
def converted(country, tmp_path_factory):
    folder = tmp_path_factory.mktemp("input") / "país 1"
    hivest.convert(country, folder)
    return folder


@pytest.fixture(scope="module")
def epp_input(converted):
    return read_input(converted)


@pytest.fixture
def folder(converted, tmp_path):
    return shutil.copytree(converted, tmp_path / "copy")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def assert_same_results(first, second):
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


def test_a_folder_gives_the_same_results(country, epp_input):
    assert not epp_input.warnings
    assert_same_results(hivest.project(country), hivest.project(epp_input))
    assert_same_results(*(hivest.epp.fit(source, config=HASTY) for source in (country, epp_input)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Botswana2019", "Netherlands2017", "france_default"])
def test_real_files_survive_conversion(spectrum_file, tmp_path, name):
    source = spectrum_file(name)
    hivest.convert(source, tmp_path / "folder")
    read = read_input(tmp_path / "folder")
    for key, value in source.quantities().items():
        if read.quantities()[key] is None:
            assert value is None or np.isnan(value).all(), key
        else:
            np.testing.assert_array_equal(read.quantities()[key], value, err_msg=key)
    assert_same_results(hivest.project(source), hivest.project(read))
    if source.workset:
        assert_same_results(
            hivest.epp.fit(source, config=HASTY), hivest.epp.fit(read, config=HASTY)
        )


def test_edits_in_a_spreadsheet_are_read(country, folder):
    art = folder / "treatment" / "art_input.csv"
    table = pd.read_csv(art)
    table.loc[table["sex"] == "female", "2020"] = 77.5
    table.iloc[::-1, ::-1].to_csv(art, sep=";", decimal=",", index=False, encoding="utf-8-sig")
    tfr = folder / "demography" / "tfr.csv"
    pd.read_csv(tfr).to_excel(tfr.with_suffix(".xlsx"), index=False)
    tfr.unlink()
    edit(folder / "input.toml", "frr_local = 1.0", "frr_local = 1.25")
    read, expected = read_input(folder), country.treatment.art_input.copy()
    expected[1, 50] = 77.5
    np.testing.assert_allclose(read.treatment.art_input, expected, rtol=1e-14)
    np.testing.assert_allclose(read.demography.tfr, country.demography.tfr, rtol=1e-14)
    assert read.fertility.frr_local == 1.25


def test_every_fault_in_a_folder_is_named(folder):
    (folder / "demography" / "tfr.csv").unlink()
    (folder / "treatment" / "dropout_percent.csv").rename(folder / "treatment" / "dropout_pct.csv")
    edit(folder / "input.toml", "frr_local", "frr_locale")
    edit(folder / "incidence" / "irr_sex.csv", "1971,", "1970,")
    edit(folder / "incidence" / "irr_age.csv", "5 to 9", "09-May")
    edit(folder / "fertility" / "frr_cd4.csv", "350-499,0.95\n", "")
    edit(folder / "treatment" / "art_input.csv", ",85.0", ",850")
    edit(folder / "epp" / "surveys.csv", "Urban", "Urbain")
    (folder / "results").rename(folder / "Result")
    shutil.copy(folder / "fertility" / "frr_age.csv", folder / "fertility" / "frr_age.txt")
    (folder / "epp" / "population.csv").unlink()
    problems = "\n".join(hivest.inspect(folder)["problems"])
    for text in (
        "tfr.csv: the file is missing",
        "Result: unknown folder (did you mean 'results'?)",
        "frr_age.txt: the same table as frr_age.csv",
        "population.csv: needed where there are several regions",
        "did you mean 'dropout_percent'",
        "unknown value 'frr_locale' (did you mean 'frr_local'?)",
        "irr_sex.csv, row 3: has the same year as row 2",
        "'09-May' is a date",
        "frr_cd4.csv: no row for cd4 350-499",
        "art_input at sex female, year 2025 is 850, but it is marked as a percentage",
        "'Urbain' is not a region of the input (did you mean 'Urban'?)",
    ):
        assert text in problems


def test_a_later_format_is_refused(folder):
    edit(folder / "input.toml", "format_version = 1", "format_version = 2")
    with pytest.raises(InputError, match="format_version 2 is not known"):
        read_input(folder)


def test_conversion_overwrites_nothing(country, folder):
    with pytest.raises(InputError, match="already exists"):
        hivest.convert(country, folder)


def test_doubts_are_warned_of_without_the_users_folders(country, folder):
    table = pd.read_csv(path := folder / "epp" / "surveys.csv")
    table.loc[0, ["incidence", "incidence_se"]] = 0.4, 0.001
    table.to_csv(path, index=False)
    (folder / "epp" / "published.csv").write_bytes(b"area\n")
    urban = pd.DataFrame({"year": country.years, "value": 40})
    urban.to_csv(folder / "epp" / "urban_percent.csv", index=False)
    for name in ("tfr.csv", "epp/letter.doc", "epp/Thumbs.db", "epp/desktop.ini", "epp/~$anc.xlsx"):
        (folder / name).write_bytes(b"?")
    read = read_input(folder)
    expected = {
        "tfr.csv": ": not used; tables are read from their sub-folders",
        "epp/letter.doc": ": the file is not used",
        "epp/surveys.csv": ", row 2: incidence is 0.4 per person-year",
        "epp/published.csv": ": no column",
    }
    for warning, (name, cause) in zip(read.warnings, expected.items(), strict=True):
        assert warning.startswith(f"{Path('copy', name)}{cause}")
    assert read.workset.published is None and (read.workset.urban_percent == 40).all()


def test_doubts_about_any_table_stay_with_the_input(folder):
    sizes = "area;year;population\nUrban;2010;1,250\nRural;2010;900"
    (folder / "epp" / "population.csv").write_text(sizes)
    tfr = "".join(f"{year},4.125\n" for year in range(1970, 2025))
    (folder / "demography" / "tfr.csv").write_text(f"year,value\n{tfr}2025,3.5")
    assert [warning.code for warning in read_input(folder).warnings] == ["cell.taken_as_thousands"]
    (warning,) = read_input(folder, decimal="comma").warnings
    assert warning.startswith("tfr.csv: '4.125' is read with a decimal point")


def test_only_what_the_user_put_in_a_folder_changes_its_digest(folder, epp_input):
    (folder / ".git").mkdir()
    for name in (".git/index", ".DS_Store", "epp/Thumbs.db", "epp/~$anc.xlsx"):
        (folder / name).write_bytes(b"?")
    assert sha256(folder) == epp_input.digests[0][1]
    edit(folder / "epp" / "anc.csv", "Site 1", "Site 9")
    assert sha256(folder) != epp_input.digests[0][1]
