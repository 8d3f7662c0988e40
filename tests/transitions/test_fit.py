from functools import partial

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest import InputError
from hivest.report.curves import select

COLUMNS = ["hiv", "cd4", "on_art", "last_negative_date", "art_start_date"]
PEOPLE = [
    *[(0, None, None, None, None)] * 20,
    (1, 500, 0, "2012-04", None),  # one infection; 0.75 years in S and 0.25 in I1
    (1, 100, None, None, None),  # a year in I2
    (1, 600, 1, None, "2012-07"),  # one start; 0.75 years in I2
    (1, 200, 1, None, "2005"),
]


published = partial(hivest.transitions.rates, estimator="published")


def small(*further, **columns):
    frame = pd.DataFrame([*PEOPLE, *further], columns=COLUMNS)
    return frame.assign(**{"sex": "female", "age": 30, "interview_date": "2012-10"} | columns)


def overall(run):
    return run.tables["rates"].drop_duplicates("transition").set_index("transition")


def test_rates_and_wald_intervals_by_hand():
    run = published(small(weight=1e4))
    found = overall(run)
    np.testing.assert_allclose(found["rate"], [1 / 20.75, 0, 1 / 1.75])
    limits = found.loc["infection", ["wald_lower", "wald_upper"]].astype(float)
    np.testing.assert_allclose(limits, np.exp([-1.959964, 1.959964]) / 20.75, rtol=1e-6)
    assert found.loc["immunosuppression", "upper"] == pytest.approx(3.688879 / 0.25)
    linear = overall(published(small(), interval="wald"))
    assert linear.loc["infection", "wald_upper"] == pytest.approx(2.959964 / 20.75)
    assert found[["sex", "age_group"]].drop_duplicates().to_numpy().tolist() == [["female", "30"]]


def test_people_with_gaps_count_as_the_others():
    run = published(small((1, None, 0, None, None), (1, 400, 1, None, None)))
    found = overall(run)
    np.testing.assert_allclose(found["events"], [1.5, 0, 1.5])
    np.testing.assert_allclose(found["person_years"], [20 + 1.5 * 0.75, 1.5 * 0.25, 1.5 * 1.75])
    shares = run.estimates.set_index("indicator")["mean"]
    assert shares[["prevalence", "art_coverage"]].tolist() == pytest.approx([6 / 26, 3 / 6])
    rules = run.tables["rules"].set_index("rule")["people"]
    assert rules.filter(regex="no CD4|no start date|ART status missing").tolist() == [1, 1, 1]


def test_without_any_art_date_there_is_no_treatment_rate(deaths):
    frame = pd.concat([small(sex=sex, art_start_date=None) for sex in ("male", "female")])
    run = published(frame, ages="25-34", **deaths)
    assert overall(run)["rate"].isna().tolist() == [False, False, True]
    with pytest.raises(InputError, match="no ART start dates"):
        hivest.transitions.project(run)


def test_a_negative_test_after_the_first_positive_is_dropped():
    run = published(small(first_positive_date="2012-01"))
    assert overall(run).loc["infection", "events"] == pytest.approx(0.25 / 14.75)
    assert (
        run.tables["rules"].set_index("rule")["people"].filter(like="after the first").item() == 1
    )


def test_the_design_error_is_that_of_the_scores():
    random = np.random.default_rng(1)
    frame = pd.concat([small()] * 5, ignore_index=True)
    frame = frame.assign(weight=random.uniform(1, 9, 120), cluster=random.integers(8, size=120))
    events = (frame["cd4"] == 500) * frame["weight"]
    years = 0.75 * events + (frame["hiv"] == 0) * frame["weight"]
    rate = events.sum() / years.sum()
    scores = ((events - rate * years) / years.sum()).groupby(frame["cluster"]).sum()
    found = overall(published(frame)).loc["infection"]
    assert (found["rate"], found["se"]) == pytest.approx((rate, np.sqrt(8 * scores.var())))


def test_the_jackknife_agrees_and_areas_add_up(survey, rates):
    jackknife = hivest.transitions.rates(survey, layout="phia", variance="jackknife")
    np.testing.assert_allclose(overall(jackknife)["se"], overall(rates)["se"], rtol=0.03)
    totals = rates.arrays["totals"][:, :, 0]
    np.testing.assert_allclose(totals[1:].sum(axis=0), totals[0])


def test_the_cd4_decline_leaves_the_infection_rate_alone(rates):
    keys = ["transition", "area", "sex", "age_group"]
    wide = rates.tables["sensitivity"].pivot(index=keys, columns="cd4_decline", values="rate")
    assert list(wide) == [0.1, 0.15, 0.2]
    assert (wide.loc["infection"].nunique(axis=1) == 1).all()
    for name in ("immunosuppression", "treatment"):
        assert (np.diff(wide.loc[name, "total", "both", "15-59"]) > 0).all()


@pytest.mark.parametrize("split", [{"aids_ratio": 20}, {"aids_share": 0.3}])
def test_the_split_of_deaths_adds_up(deaths, split):
    run = published(small(), mortality=deaths["mortality"], **split)
    found = select(run.estimates, sex="female", age_group="25-34").set_index("indicator")
    other, aids = found.loc[["non_aids_mortality", "aids_mortality"], "mean"]
    assert other + aids / 24 == pytest.approx(0.01)
    measured = aids / other if "aids_ratio" in split else aids / 24 / 0.01
    assert measured == pytest.approx(*split.values())
    # 100 deaths, and 1 of 24 people in I2, whose share then has a relative error of 1.
    slopes = [20 / 44, 20 / 44] if "aids_ratio" in split else [0, 1]  # of log rate in log share
    rates = select(run.tables["death_rates"], sex="female", age_group="25-34")
    np.testing.assert_allclose(rates["wald_se"], rates["rate"] / 10)
    np.testing.assert_allclose(rates["se"], rates["rate"] * np.hypot(0.1, slopes))
    assert found.loc["aids_mortality", "sd"] == rates["se"].iloc[1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("both,15-59,9,900\nmale,15-19,1,100", "row 3: male 15-19 overlaps"),
        ("both,15-34,9,900", "no deaths for male 35-59, female 35-59"),
        ("both,15-59,900,9", "row 2: over 0.5 deaths"),
    ],
)
def test_bad_tables_of_deaths(tmp_path, rows, message):
    (path := tmp_path / "deaths.csv").write_text(f"sex,age_group,deaths,person_years\n{rows}\n")
    with pytest.raises(InputError, match=message):
        published(small(), mortality=path, aids_ratio=5)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (small().drop(columns="cd4"), {}, "--column cd4=COLUMN"),
        (small().drop(columns="sex"), {}, "--column sex=COLUMN"),
        (small(cd4=9999), {}, "9999 is above"),
        (small(cd4=None), {}, "no untreated positive person has a CD4 count"),
        (small(), {"ages": ["15-24", "30-39"]}, "overlap or leave a gap"),
        (small(), {"cd4_decline": 15}, "less than 1"),
        (small(interview_date="03/10/2012"), {}, "--date-order"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises(InputError, match=message):
        published(frame, **options)


def test_a_dhs_survey_needs_no_calendar():
    frame = pd.DataFrame({"hiv03": [0] * 9 + [1], "hivclust": [1, 2] * 5}).assign(
        hiv05=1e6, v022=1, v012=30, v863=0, v861=2, v826a=6, hiv06=500
    )
    run = published(frame, layout="dhs", columns={"cd4": "hiv06"})
    assert overall(run).loc["infection", "rate"] == pytest.approx(1 / 9.75)


def test_warnings_of_treat_all_and_of_areas_that_expose_people():
    run = published(small(area=range(24)))
    assert set(run.estimates["area"]) == {"total"}
    assert sum("rate is inflated" in w or "own results" in w for w in run.warnings) == 2
