"""Surveys by age and sex and antenatal totals, from a .DP and from a folder."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reference import read
from scipy.special import ndtri
from synthetic import block, dp_blocks, members, write_zip

import hivest
from hivest import InputError, read_input
from hivest.cli import main
from hivest.io.spectrum.observed import PARTS, AncTotals, SurveyRow
from hivest.labels import AgeRange

YEARS = 56
DATA, ANC = "PrevSurveyData MV3", "ANCTestingValues MV4"
WOMEN_20_24 = 4 + 52 + 2 * 17 + 4  # in the second slot
YOUNG_WOMEN = SurveyRow("Enquête", 2012, "female", AgeRange(20, 24), 0.125, 0.1, 0.15, 812.0)


def surveys(changes=()):
    rows = {
        4 + 52 * slot + row: [0, -100, -100, -100, -1] for slot in range(4) for row in range(51)
    }
    rows |= {4 + 17: [0, 0.75, 0, 0, -100], 4 + 18: [0] * 5, WOMEN_20_24: [0, 12.5, 10, 15, 812]}
    return block(DATA, rows | dict(changes))


def antenatal(tag=ANC, **changes):
    counts = {"clients": 1100, "tested": 900, "tested_positive": 30, "known_positive": 70}
    counts |= dict.fromkeys(("percent", "retested", "retested_positive", "births"), -9999)
    counts |= {"known_negative": 30} | changes
    series = ([-9999] * 45 + [value] + [-9999] * (YEARS - 46) for value in counts.values())
    return block(tag, dict(enumerate(series, start=2)))


ENTERED = {
    DATA: surveys(),
    "used": block("PrevSurveyUsed MV", {2: [0, 1, 0, 0]}),
    "year": block("PrevSurveyYear MV", {2: [2004, 2012, 1990, 1990]}),
    "name": "<PrevSUrveyName MV>\r\n,\r\n,<Value>,,,Enquête\r\n<End>\r\n",
    ANC: antenatal(),
    "IncEpidemicRGIdx MV": block("IncEpidemicRGIdx MV", {2: [4]}),
}


@pytest.fixture(scope="module")
def pjnz(country, tmp_path_factory):
    sound = dp_blocks(country) | ENTERED

    def write(changes=()):
        blocks = {tag: text for tag, text in (sound | dict(changes)).items() if text}
        return write_zip(tmp_path_factory.mktemp("pjnz") / "a.PJNZ", members(country, blocks))

    return write


@pytest.fixture(scope="module")
def converted(pjnz, tmp_path_factory):
    hivest.convert(pjnz(), folder := tmp_path_factory.mktemp("converted") / "land")
    return folder


@pytest.fixture
def folder(converted, tmp_path):
    return shutil.copytree(converted, tmp_path / "land")


def refusal_of(source, part):
    """Only a fit to that part is refused, and the other commands are told."""
    assert [own.code for own in source.warnings].count("observed.flawed") == 1
    source.observed.require(*set(PARTS) - {part})
    with pytest.raises(InputError) as refused:
        source.observed.require(part)
    return str(refused.value)


def test_both_forms_hold_the_rows_as_entered(pjnz, converted):
    for source in (read_input(pjnz()), read_input(converted)):
        children = SurveyRow("Survey 1", 2004, "male", AgeRange(0, 4), 0.0075, used=False)
        assert source.observed.prevalence == (children, YOUNG_WOMEN)
        assert source.observed.anc_totals == (AncTotals(2015, 1100, 900, 30, 70, 30),)
        assert source.incidence.pattern_origin == 4 and not source.warnings
    (year,) = source.observed.anc_totals
    assert (year.n, year.prevalence) == (1000, 0.1)
    assert replace(year, tested_positive=None).prevalence is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "part", "words"),
    [
        ({DATA: surveys({WOMEN_20_24: [0, 125, 10, 15, 812]})}, "prevalence", "is 125%"),
        ({DATA: surveys({WOMEN_20_24: [0, 1.25, 10, 15, 812]})}, "prevalence", "row 94"),
        ({DATA: surveys({WOMEN_20_24: [0, 12, 5, 10, 15, 812]})}, "prevalence", "6 values"),
        ({DATA: surveys({211: [0] * 5})}, "prevalence", "end at row 211"),
        ({DATA: surveys().replace("12.5", "n/a")}, "prevalence", "'n/a' is not a number"),
        ({DATA: surveys().replace("MV3", "MV6")}, "prevalence", "unknown tag version"),
        ({"year": None}, "prevalence", "<PrevSurveyYear MV>"),
        ({"used": block("PrevSurveyUsed MV", {2: [0, 2, 0, 0]})}, "prevalence", "column 5"),
        ({ANC: antenatal(tested_positive=3000)}, "anc_totals", "only 900 were tested"),
        ({ANC: antenatal(known_positive=-70)}, "anc_totals", "known_positive is -70"),
    ],
)
def test_a_fault_stops_only_what_needs_it_even_when_converted(pjnz, tmp_path, changes, part, words):
    source = read_input(pjnz(changes))
    assert words in refusal_of(source, part)
    hivest.convert(source, tmp_path / "land")
    assert refusal_of(read_input(tmp_path / "land"), part)


def test_antenatal_totals_in_an_unknown_layout_are_skipped(pjnz):
    source = read_input(pjnz({ANC: antenatal("ANCTestingValues MV3")}))
    assert [own.code for own in source.warnings] == ["spectrum.block_not_used"]
    assert not source.observed.anc_totals and not source.observed.problems(*PARTS)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["A,2015,F,15-19,4.2,3.1,5.5"], "row 2, column 'estimate'"),
        (["A,2015,F,15-19,0.04,0.03,"], "row 2: survey 'A' of 2015 (female, 15-19): has one limit"),
        (["A,2015,F,15-19,0.04,0.05,0.03"], "does not lie between"),
        (["A,2015,F,15-19,0.04,0.03,5"], "upper limit is 500%"),
        (["A,2015,F,15-19,0.04,,", "a,2015,female,15 to 19,0.05,,"], "is entered twice"),
        ([f"{n},2015,{sex},15-19,0.04,," for n in "AB" for sex in "FM"], "would count twice"),
    ],
)
def test_an_edited_table_is_checked(folder, rows, words):
    text = "\n".join(["name,year,sex,age_group,estimate,lower,upper", *rows])
    (folder / "observed/prevalence.csv").write_text(text, encoding="utf-8")
    assert words in refusal_of(read_input(folder), "prevalence")


def test_a_table_as_an_officer_types_it(folder):
    text = "Survey;Year;Sex;Age;Estimate (%);Lower (%);Upper (%);n\n"
    text += "Enquête;2012;Femme;20-24;12,5;10;15;812"
    (folder / "observed/prevalence.csv").write_text(text, encoding="cp1252")
    assert read_input(folder).observed.prevalence == (YOUNG_WOMEN,)


def test_a_misnamed_table_is_not_taken_for_absent(folder):
    (folder / "observed/anc_totals.csv").rename(folder / "observed/anc_total.csv")
    assert "did you mean 'anc_totals'" in refusal_of(read_input(folder), "anc_totals")
    shutil.rmtree(folder / "observed")
    assert not (source := read_input(folder)).warnings and not source.observed.prevalence


def test_inspect_lists_them(converted, capsys):
    found = hivest.inspect(converted)["observed"]
    assert found["anc_years"] == [2015] and found["problems"] == []
    assert [(own["name"], own["rows"], own["used"]) for own in found["surveys"]] == [
        ("Survey 1", 1, False),
        ("Enquête", 1, True),
    ]
    with pytest.raises(SystemExit):
        main(["inspect", str(converted)])
    shown = capsys.readouterr().out
    assert "Enquête" in shown and "fitted in Spectrum" in shown


def test_survey_check_values(shared, spectrum_file):
    expected = read(shared, "pjnz/dp_surveys.csv")
    expected["part"] = np.where(expected["tag"].str.startswith("ART"), "art_coverage", "prevalence")
    ages = [*(f"{a}-{a + 4}" for a in range(0, 80, 5)), "80+", "0-14", "15-49", "50+"]
    for (name, part), checks in expected.groupby(["file", "part"]):
        found = getattr(spectrum_file(name).observed, part)
        assert len(found) == checks["rows"].sum()
        for check in checks.query("rows > 0").itertuples():
            keys = (check.name, check.year, check.used, check.sex)
            rows = [row for row in found if (row.name, row.year, row.used, row.sex) == keys]
            own = pd.DataFrame(map(vars, rows), [str(row.age_group) for row in rows])
            limits = ndtri(own.loc["20-24", ["lower", "upper"]].to_numpy(float))
            ours = {
                "rows": len(own),
                "rows_with_interval": own["lower"].count(),
                "sum_value": own["estimate"].sum(),
                "weighted_sum_value": own["estimate"] @ (own.index.map(ages.index) + 1),
                **{f"sum_{column}": own[column].sum() for column in ("lower", "upper", "n")},
                "value_20_24": own["estimate"]["20-24"],
                "probit_sd_20_24": (limits[1] - limits[0]) / (2 * 1.959964),
            }
            assert ours == pytest.approx({key: getattr(check, key) for key in ours}, rel=1e-8)


def test_antenatal_check_values(shared, spectrum_file):
    for name, checks in read(shared, "pjnz/dp_anc_testing.csv").groupby("file"):
        checks = checks.drop(columns=["file", "tag"]).dropna(subset="year")
        found = spectrum_file(name).observed.anc_totals
        ours = pd.DataFrame([[getattr(row, key) for key in checks] for row in found], dtype=float)
        np.testing.assert_allclose(ours.to_numpy().ravel(), checks.to_numpy().ravel(), rtol=1e-8)
