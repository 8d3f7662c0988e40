"""A survey typed from its report, in each table that takes one."""

import shutil

import pandas as pd
import pytest

import hivest
from hivest.district.data import read_inputs
from hivest.district.settings import FitSettings
from hivest.errors import Findings
from hivest.io.observation_tables import read_surveys

ERROR = (0.087 - 0.074) / (2 * 1.959964)


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "s.csv").write_text(content, encoding="utf-8")
        surveys = read_surveys(tmp_path / "s.csv", ["A"], None, findings := Findings(), existing=())
        findings.raise_errors()
        return surveys[0], findings.warnings

    return run


@pytest.mark.parametrize(
    "content",
    [
        "year,prevalence (%),lower (%),upper (%)\n2016,8.0,7.4,8.7",
        "year,prevalence (%),Lower 95% CI,Upper 95% CI\n2016,8.0,7.4,8.7",
        "year,prevalence,ci_lower,ci_upper\n2016,0.08,0.074,0.087",
        "year,prevalence,prevalence_lower,prevalence_upper\n2016,0.08,7.4%,8.7%",
        "year;prevalence (%);95% CI\n2016;8,0;(7,4\u20138,7)",
    ],
)
def test_limits_give_the_standard_error(read, content):
    survey, warnings = read(content)
    assert (survey.prevalence, survey.prevalence_se) == pytest.approx((0.08, ERROR))
    assert not warnings


def test_a_limit_cut_at_zero_is_passed_over(read):
    survey, _ = read("year,incidence (%),lower,upper\n2016,0.2,0,0.5")
    assert survey.incidence_se == pytest.approx(0.003 / 1.959964)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,prevalence,lower,upper\n2016,0.008,0.6,0.9", "but its limits are 60% to 90%"),
        ("year,prevalence,lower,upper\n2016,0.08,0.09,0.07", "check their order"),
        ("year,prevalence,lower\n2016,0.08,0.07", "need prevalence, lower and upper"),
        ("year,prevalence,n\n2015-03,0.08,900", "'2015-03' is not a number"),
    ],
)
def test_limits_that_cannot_be_right_are_refused(read, content, message):
    with pytest.raises(hivest.InputError, match=message):
        read(content)


def test_a_given_error_stands_but_not_in_silence(read):
    survey, warnings = read("year,prevalence,se,lower,upper\n2016,0.08,0.01,0.074,0.087")
    assert survey.prevalence_se == 0.01 and "the limits imply 0.00332" in warnings[0]
    survey, warnings = read("year,prevalence,se,lower,upper,power\n2016,0.08,0.01,7.4,8.7,1")
    assert survey.prevalence_se == 0.01 and len(warnings) == 2


@pytest.mark.parametrize(
    ("span", "year"),
    [("2015-16", 2016), ("2015/2016", 2016), ("1999\u201300", 2000), ("2015-17", 2016)],
)
def test_a_span_of_years(read, span, year):
    survey, warnings = read(f"year,prevalence,n\n{span},0.08,900")
    assert survey.year == year and f"is taken as {year}" in warnings[0]


def test_a_recency_survey_with_limits():
    row = {"year": "2015-16", "prevalence": 0.08, "proportion_recent": 0.02}
    limits = {"prevalence_lower": 0.074, "prevalence_upper": 0.087, "proportion_recent_se": 0.004}
    errors = {"prevalence_rse": ERROR / 0.08, "proportion_recent_rse": 0.2}
    found = hivest.recency.estimate(pd.DataFrame([row | limits]), preset="phia")
    expected = hivest.recency.estimate(**row, **errors, preset="phia")
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)
    assert set(found.estimates["year"]) == {2016}


def test_a_district_survey_with_limits(example, tmp_path):
    folder = shutil.copytree(example("district"), tmp_path / "district")
    rows = pd.read_csv(folder / "survey_indicators.csv").query("0.05 < estimate < 0.8")
    rows = rows.assign(year=rows["survey_mid_calendar_quarter"].str[2:6].astype(int))
    rows.to_csv(folder / "survey_indicators.csv", index=False)
    expected = read_inputs(folder, FitSettings()).observations
    margin = 1.959964 * rows.eval("estimate * (1 - estimate) / n_eff_kish") ** 0.5
    rows = rows.assign(ci_lower=rows["estimate"] - margin, ci_upper=rows["estimate"] + margin)
    rows["year"] = [f"{year}-{year + 1}" for year in rows["year"]]
    rows.drop(columns="n_eff_kish").to_csv(folder / "survey_indicators.csv", index=False)
    pd.testing.assert_frame_equal(read_inputs(folder, FitSettings()).observations, expected)
