import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hivest import InputError
from hivest.survey import SurveySettings, Variable, read_people

FILES = Path(__file__).with_name("files")
LOAD = Variable("viral_load", "concentration")


@pytest.fixture
def phia():
    return pd.DataFrame(
        {
            "personid": list("abcde"),
            "bt_status": [1, 1, 1, 1, 2],
            "hivstatusfinal": [1, 2, 1, 1, 99],
            "gender": [1, 2, 2, 1, 1],
            "resultvlc": ["1000", "", "< LLOQ: 40", "> ULOQ 10000000", ""],
            "varstrat": 1,
            "varunit": [1, 1, 2, 2, 2],
            "btwt0": [1.5, 2.25, 3, 4, np.nan],
            "btwt001": [3, 4.5, 0, 0, np.nan],
        }
    )


def read(source, *variables, **settings):
    return read_people(source, variables, SurveySettings(**settings))


WRITERS = {
    "plain.csv": lambda frame, path: frame.to_csv(path, index=False),
    "french.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "book.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "stata.dta": lambda frame, path: frame.to_stata(path),
    "text.dta": lambda frame, path: frame.astype("string").fillna("").astype(object).to_stata(path),
    "phia.sas7bdat": lambda _, path: shutil.copy(FILES / path.name, path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_phia_files_read_alike_in_every_format(phia, tmp_path, name):
    WRITERS[name](phia, tmp_path / name)
    people = read(tmp_path / name, LOAD, layout="phia")
    assert people.frame["sex"].tolist() == ["male", "female", "female", "male"]
    np.testing.assert_array_equal(people.frame["viral_load"], [1000, np.nan, 0, 1e7])
    assert people.frame["viral_load_limit"].tolist() == [0, 0, 40, 0]
    rows, spread = people.design.totals(people.frame[["hiv"]].to_numpy())
    assert rows.ravel().tolist() == [8.5, 3]
    assert (spread.standard_error(rows).item(), people.degrees_of_freedom) == (5.5, 25)


def test_a_sas_transport_file_keeps_its_zeros():
    people = read(FILES / "people.xpt")
    np.testing.assert_array_equal(people.frame["hiv"], [1, 0, np.nan])
    assert people.frame["sex"].tolist() == ["female", "male", "male"]
    assert people.design.weights.tolist() == [1.5, 2, 0]


@pytest.mark.parametrize(
    ("title", "variable"),
    [("Wieght", "weight"), ("clustre", "cluster"), ("stratam", "stratum"), ("aeg", "age")],
)
def test_a_misspelt_optional_column_gets_a_suggestion(title, variable):
    frame = pd.DataFrame({"hiv": [1, 0, 1, 0], title: [1, 1, 2, 2], "notes": ""})
    assert f"--column {variable}={title}" in read(frame).warnings[0]
    assert not read(frame, columns={variable: title}).misspelt


def test_a_programmes_other_columns_are_no_misspellings(phia):
    dates = [Variable(f"art_start_{part}", "label") for part in ("year", "month")]
    assert not read(phia.assign(arvfty=2010), *dates, layout="phia").warnings
    dhs = pd.DataFrame({"hiv03": [1, 0], "hivclust": [1, 2], "hiv05": 1e6, "v022": 1, "v826": 1})
    assert not read(dhs, Variable("last_test_months_ago", "number"), layout="dhs").warnings


def test_the_interview_file_is_joined_on_the_person(phia):
    interview = pd.DataFrame({"personid": list("dcbaz"), "age": [40, 30, 20, 15, 60]})
    assert read([interview, phia], layout="phia").frame["age"].tolist() == [15, 20, 30, 40]


def test_dhs_joins_women_and_men():
    tests = pd.DataFrame(
        {"hivclust": [1, 1, 2, 2, 2], "hivnumb": 1, "hivline": [1, 2, 1, 2, 3]}
        | {"hiv03": [0, 3, 7, 1, 1], "hiv05": 2_000_000, "sviral": [None, 999992, None, 70, 999993]}
    )
    women = pd.DataFrame({"v001": [2, 1], "v002": 1, "v003": 1, "v012": [31, 21], "v022": 1})
    people = read([women, tests, women.assign(v003=2).add_prefix("m")], LOAD, layout="dhs")
    assert people.frame["sex"].tolist() == ["female", "male"] * 2
    assert people.frame["age"].tolist() == [21, 21, 31, 31]
    np.testing.assert_array_equal(people.frame["hiv"], [0, 1, np.nan, 1])
    assert people.frame["viral_load_limit"][1] == 550
    assert people.design.weights.tolist() == [2] * 4
    assert "1 people with an HIV result are in no other file" in people.warnings[0]


def test_a_mapping_names_columns_and_codes(phia):
    columns = {"hiv": "hivstatusfinal:1=yes,2=no,99=missing", "sex": "gender:1=male,2=female"}
    np.testing.assert_array_equal(read(phia, columns=columns).frame["hiv"], [1, 0, 1, 1, np.nan])
    with pytest.raises(InputError, match=r"row 2, column 'hivstatusfinal'.*give its codes"):
        read(phia, columns=columns | {"hiv": "hivstatusfinal"})


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("hivstatusfinal", 0, "row 3, column 'hivstatusfinal': '0' is not one of its codes"),
        ("btwt0", np.nan, "row 3: has an HIV result but no weight"),
        ("btwt001", np.nan, "row 3: has an HIV result but no replicate weight"),
        ("btwt001", -1, "row 3, column 'btwt001': -1 is below 0"),
    ],
)
def test_faults_are_placed(phia, tmp_path, column, value, message):
    phia.loc[1, column] = value
    phia.to_csv(tmp_path / "survey.csv", index=False)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "survey.csv", layout="phia")


def test_a_cut_row_is_not_padded(phia, tmp_path):
    (tmp_path / "cut.csv").write_text(phia.to_csv(index=False, lineterminator="\n") + "f,1,1\n")
    with pytest.raises(InputError, match="row 7: 3 cells"):
        read(tmp_path / "cut.csv", layout="phia")
