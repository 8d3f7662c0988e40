"""Surveys as their programmes hand them out: labelled, zipped, and in several files."""

import numpy as np
import pandas as pd
import pytest
from saving import as_r_writes, save, zipped

import hivest
from hivest import InputError
from hivest.recency.example import synthetic_survey
from hivest.survey import SurveySettings, Variable, read_people, timing

RECENT, AREA = Variable("recent", "flag"), Variable("area", "label")
DATES = timing.date_variables(["last_test"])


def read(source, *variables, **settings):
    return read_people(source, variables, SurveySettings(**settings))


def codes(people):
    return [warning.code for warning in people.warnings]


@pytest.mark.parametrize("kind", [".dta", ".sav"])
def test_labels_count_where_nothing_gives_the_codes(tmp_path, kind):
    frame = pd.DataFrame({"hiv": [0, 0, 1, 2], "recent": [0, 1, 9, 9], "area": [1, 2, 3, 4]})
    labels = {
        "hiv": {0: "HIV+", 1: "HIV-", 2: "Indeterminate"},
        "recent": {0: "Recent infection", 1: "Long-term infection", 9: "Not applicable"},
        "area": {1: "Central", 2: "Central", 3: "None"},
    }
    path = save(frame, tmp_path / f"a{kind}", labels)
    found = read(path, RECENT, AREA).frame
    np.testing.assert_array_equal(
        found[["hiv", "recent"]].T, [[1, 1, 0, np.nan], [1, 0, np.nan, np.nan]]
    )
    assert list(found["area"]) == ["Central (1)", "Central (2)", "None", "4"]
    mapped = read(path, RECENT, columns={"recent": "recent:0=no,long-term infection=yes,9=missing"})
    assert mapped.frame["recent"][:2].tolist() == [0, 1]
    save(frame, path, labels | {"recent": {0: "Early", 1: "HIV positive"}})
    with pytest.raises(
        InputError, match=r"'HIV positive' is neither yes nor no \(the label of 1\)"
    ):
        read(path, RECENT)


def test_labels_that_contradict_the_layout(tmp_path):
    frame = pd.DataFrame({"hiv03": [1, 2], "hivclust": [1, 2], "hiv05": 1e6, "v022": 1})
    labels = {1: "hiv negative", 2: "hiv  positive"}  # a factor, saved from R
    with pytest.raises(InputError, match="labels 1 as 'hiv negative', but in the layout it means"):
        read(save(frame, tmp_path / "a.dta", {"hiv03": labels}), layout="dhs")
    path = save(frame.rename(columns={"hiv03": "own"}), tmp_path / "b.dta", {"own": labels})
    assert read(path, layout="dhs", columns={"hiv": "own"}).frame["hiv"].tolist() == [0, 1]


def test_ids_that_were_encoded_in_each_file_are_joined_by_their_labels(tmp_path):
    tests = save(pd.DataFrame({"id": list("abc"), "hiv": [1, 0, 0]}), tmp_path / "a.dta", seed=1)
    ages = save(pd.DataFrame({"id": list("abc"), "age": [20, 30, 40]}), tmp_path / "b.dta", seed=4)
    assert read([tests, ages]).frame["age"].tolist() == [20, 30, 40]


def test_a_labelled_csv_from_r(tmp_path):
    frame = pd.DataFrame(
        {
            "personid": ["1e+05", "2", "3"],
            "bt_status": ["Lab blood test has definite result"] * 2 + ["2 - No definite result"],
            "hivstatusfinal": ["HIV Positive", "[2] HIV Negative", "99 - Missing"],
            "recentlagvlarv": ["Long Term Infection", np.nan, np.nan],
            "artselfreported": ["Not on ART", "-8 - Don't know", np.nan],
            "gender": ["1 - Male", "Female", "Male"],
            "age": ["80+", "don't know", "30"],
            "btwt0": 1.5,
            "varunit": [1, 2, 2],
        }
    )
    files = [
        as_r_writes(frame, tmp_path / "a.csv"),
        pd.DataFrame({"personid": [100_000], "area": "A"}),
    ]
    found = read(files, RECENT, AREA, Variable("on_art", "flag"), layout="phia").frame
    expected = [[1, 0, 0, 80], [0, np.nan, np.nan, np.nan]]
    np.testing.assert_array_equal(found[["hiv", "recent", "on_art", "age"]], expected)
    assert (list(found["sex"]), found["area"][0]) == (["male", "female"], "A")


@pytest.fixture
def dhs():
    tests = pd.DataFrame({"hivclust": [1, 1, 2, 2], "hivnumb": 1, "hivline": [1, 2, 1, 2]})
    women = pd.DataFrame(
        {"v001": [1, 2], "v002": 1, "v003": 1, "v012": 21, "v022": 1, "v024": [1, 2]}
    )
    men = women.assign(v003=2, v012=52).add_prefix("m")
    members = tests.set_axis(["hv001", "hv002", "hvidx"], axis=1)
    members = members.assign(
        hv003=1, hv012=7, hv022=1, hv024=[1, 1, 2, 2], hv104=[2, 1] * 2, hv105=25
    )
    return tests.assign(hiv03=[1, 0, 0, 1], hiv05=1e6), women, men, members


@pytest.mark.parametrize("column", ["v024", "MV024", "hv024"])
def test_dhs_names_are_paired(dhs, tmp_path, column):
    tests, women, men, members = dhs
    named = save(women, tmp_path / "ir.dta", {"v024": {1: "North", 2: "South"}})
    stacked = pd.concat([women, men]).assign(hivclust=[1, 2] * 2, hivnumb=1, hivline=[1, 1, 2, 2])
    for files, areas, ages in (
        ([members, men, named, tests], ["North", "South"], [21, 52]),
        ([tests, members], ["1", "2"], [25, 25]),
        ([tests.merge(stacked)], ["1", "2"], [21, 52]),
    ):
        people = read(files, AREA, layout="dhs", columns={"area": column})
        assert list(people.frame["area"]) == list(np.repeat(areas, 2)) and not people.warnings
        assert list(people.frame["sex"]) == ["female", "male"] * 2
        assert list(people.frame["age"]) == ages * 2


def test_strata_that_the_files_name_differently_are_not_split(dhs):
    tests, women, men, _ = dhs
    people = read([tests, men, women.assign(v022="urban")], layout="dhs")
    assert (people.design.strata, codes(people)) == (1, ["survey.cluster_in_two_strata"])


def test_a_column_that_only_one_file_has_is_warned_of(dhs):
    tests, women, men, _ = dhs
    people = read(
        [tests, women, men.drop(columns="mv024")], AREA, layout="dhs", columns={"area": "v024"}
    )
    assert "has no column like 'v024', which another file has, so 2 of its" in people.warnings[0]


@pytest.fixture(scope="module")
def phia():
    frame = synthetic_survey(np.random.default_rng(3), 600, 12)
    return frame.assign(householdid=frame["personid"] // 2)


def error_of(people):
    rows, spread = people.design.totals(people.frame[["hiv"]].assign(n=1).to_numpy())
    return float(spread.standard_error(rows[:, 0, 0] / rows[:, 1, 0]))


def test_phia_as_downloaded(phia, tmp_path):
    """The replicates are text, in two files of their own and in another order."""
    replicates = phia.filter(regex=r"btwt\d{3}")
    texts = replicates.map(repr).assign(personid=phia["personid"])[::-1]
    homes = phia.drop_duplicates("householdid")[["householdid"]]
    tables = {
        "adultbio": phia.drop(columns=[*replicates, "age", "householdid", "gender"]),
        "adultind": phia[["personid", "householdid", "age", "hivstatusfinal"]],
        "weights1": texts.drop(columns=replicates.columns[:5]),
        "weights2": texts.drop(columns=replicates.columns[5:]),
        "hh": homes.assign(area=homes["householdid"] % 3, gender=1),
        "childbio": phia.assign(personid=phia["personid"] + 1000),
        "centroids": pd.DataFrame({"centroidid": [1], "latitude": 0.5}),
    }
    files = [save(table, tmp_path / f"x{name}.dta", {}) for name, table in tables.items()]
    people = read(zipped(tmp_path / "x.zip", *files), AREA, layout="phia")
    assert error_of(people) == error_of(read(phia, layout="phia"))
    assert people.degrees_of_freedom == 25 and "sex" not in people.frame
    assert list(people.frame["area"]) == list((phia["householdid"] % 3).astype(str))
    assert people.warnings == (
        "not used, since they do not list the survey's adults or households: "
        "xcentroids.dta, xchildbio.dta",
    )
    with pytest.raises(InputError, match="has an HIV result but no replicate weight"):
        read([phia.drop(columns=list(replicates)), texts[1:]], layout="phia")


def test_replicates_go_only_with_their_own_weight(phia):
    factor = np.random.default_rng(1).uniform(0.85, 1, len(phia))
    interview = phia.filter(like="btwt").mul(factor, axis=0).rename(columns=lambda n: f"int{n[2:]}")
    other = {"layout": "phia", "columns": {"weight": "intwt0"}}
    alone = phia.drop(columns=phia.filter(like="btwt").columns).join(
        interview.rename(columns=lambda n: f"bt{n[3:]}")
    )
    assert error_of(read(phia.join(interview), **other)) == error_of(read(alone, layout="phia"))
    for frame in (phia, phia.drop(columns="btwt0")):
        frame = frame.join(interview["intwt0"])
        people = read(frame, **other)
        assert codes(people) == ["survey.replicates_set_aside"] and not people.degrees_of_freedom
        assert error_of(people) == error_of(read(frame, **other, variance="linearised"))
        with pytest.raises(InputError, match=r"btwt2, \.\.\. are not those of intwt0"):
            read(frame, **other, variance="replicate")
    with pytest.raises(InputError, match="are not those of btwt0"):
        read(phia.join(interview), layout="phia", replicate_prefix="intwt")
    renamed = read(phia.rename(columns={"btwt0": "w"}), layout="phia", columns={"weight": "w"})
    assert error_of(renamed) == error_of(read(phia, layout="phia"))


@pytest.mark.parametrize("scheme", ["JK1", "JKn", "bootstrap", "Fay", "calibrated"])
def test_other_replicates_are_known_for_their_own(scheme):
    random, count = np.random.default_rng(1), 80
    own = np.arange(count)[:, None] == np.arange(count)
    stratum = np.arange(count) < 70
    size = np.where(stratum, 70, 10)[:, None]
    factors = {
        "JK1": ~own * count / (count - 1),
        "JKn": np.where(stratum[:, None] == stratum, ~own * size / (size - 1), 1),
        "bootstrap": random.poisson(1, own.shape),
        "Fay": random.choice([0.5, 1.5], own.shape),
        "calibrated": (1 + own * random.choice([-1, 1], count)) * random.normal(1, 0.02, own.shape),
    }[scheme]
    weight = random.lognormal(3, 0.5, count)
    frame = pd.DataFrame(factors * weight[:, None], columns=range(1, count + 1)).add_prefix("r")
    frame = frame.assign(hiv=np.arange(count) % 2, weight=weight)
    options = {"replicate_prefix": "r", "replicate_factor": 1}
    assert read(frame, **options).design.variance == "replicate"
    with pytest.raises(InputError, match="are not those of weight"):
        read(frame.assign(weight=weight[::-1]), **options)


def months_ago(frame):
    frame = frame.assign(hivstatusfinal=1, bt_status=1, btwt0=1, varunit=range(len(frame)))
    people = read(frame, *DATES, layout="phia")
    found = timing.read_timing(people.frame, ["last_test"], np.ones(len(frame), bool))
    return 12 * found.years_ago["last_test"], [cause.code for _, cause in found.counts]


def test_the_first_phias_names_for_dates():
    frame = pd.DataFrame(
        {"surveystdt": ["16-Nov-2015", "16APR2016"], "hivtslsty": 2015, "hivtslstm": 6}
    )
    assert months_ago(frame) == (pytest.approx([5, 10], abs=0.02), [])
    early = frame.assign(surveystdt=["01-Nov-2015", "02-Apr-2016"])
    assert months_ago(early) == (pytest.approx([4.52, 9.55], abs=0.01), [])
    vague = frame.assign(
        surveystdt=["03/04/2016", "04/03/2016"], surveystyear=2016, surveystmonth=4
    )
    assert months_ago(vague) == (pytest.approx([10, 10]), [])


@pytest.mark.parametrize(
    ("dates", "months", "causes"),
    [
        (["2014-03-01", "2014-04-01"], [20, 19], ["survey.first_days"]),
        (["2013-01-01", "2014-01-01"], [28.5, 16.5], ["survey.first_days", "survey.year_only"]),
        (["2014-03-01", "2014-04-02"], [20.48, 19.45], []),
        (["2014Q1", "2015Q4"], [21, 0.75], []),
    ],
)
def test_a_period_stands_for_its_middle(dates, months, causes):
    frame = pd.DataFrame({"last_test_date": dates * 5, "surveystdt": "2015-11"})
    assert months_ago(frame) == (pytest.approx(months * 5, abs=0.01), causes)


@pytest.mark.slow
def test_transitions_reads_the_same_survey_from_labelled_and_joined_files(tmp_path):
    hivest.examples.write("transitions", tmp_path / "example")
    frame = pd.read_csv(tmp_path / "example" / "survey.csv").head(3000)
    frame = frame.drop(columns=frame.filter(regex=r"btwt\d{3}").columns)
    options = {"layout": "phia", "lone_cluster": "centre", "ages": ["15-24", "25-64"]}
    expected = hivest.rates_and_recency(frame, **options)
    compared, rates = (set(expected.tables[name]["age_group"]) for name in ("recency", "rates"))
    assert compared == rates  # though the survey ends at 59
    answers = frame[["personid", "hivtesty", "hivtestm", "artselfreported"]]
    words = answers["artselfreported"].map({1: "On ART", 2: "Not on ART"})
    answers = answers.assign(artselfreported=words).set_axis(
        ["personid", "hivtslsty", "hivtslstm", "own"], axis=1
    )
    tests = frame.drop(columns=["hivtesty", "hivtestm", "artselfreported"])
    files = save(tests, tmp_path / "bio.dta"), save(answers, tmp_path / "ind.sav", seed=1)
    found = hivest.rates_and_recency(
        zipped(tmp_path / "a.zip", *files), **options, columns={"on_art": "own"}
    )
    for name in ("rates", "recency"):
        pd.testing.assert_frame_equal(found.tables[name], expected.tables[name])


def test_the_dhs_model_files(shared, tmp_path):
    folder = shared / "data" / "dhs-model"
    tests, women, men, members = sorted(folder.glob("*.DTA"))
    expected = pd.read_csv(folder / "prevalence_15_49.csv")
    options = {"layout": "dhs", "preset": "phia", "lone_cluster": "centre", "by": ["sex", "area"]}
    from_r = [
        as_r_writes(pd.read_stata(f), tmp_path / f"{f.stem}.csv") for f in (tests, women, men)
    ]
    for files in (
        [tests, women, men],
        zipped(tmp_path / "a.zip", members, tests, women, men),
        from_r,
    ):
        rows = hivest.recency.estimate(files, **options).tables["incidence"]
        assert set(rows.query("age_group == '15-59'")["sex"]) == {"male"}
        rows = rows.query("age_group == '15-49' and (sex == 'both' or area == 'total')")
        rows = rows.set_index(rows["sex"].mask(rows["sex"] == "both", rows["area"])).loc[
            expected["group"]
        ]
        np.testing.assert_allclose(rows["prevalence"], expected["prevalence"], rtol=1e-6)
        np.testing.assert_allclose(rows["prevalence_se"], expected["se"], rtol=0.01)
