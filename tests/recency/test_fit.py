import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hivest import InputError, recency


def first(run, table="incidence"):
    return run.tables[table].iloc[0]


def test_a_case_worked_by_hand(counts, assay):
    found = first(recency.estimate(**counts, **assay, interval="log"))
    assert found["incidence"] == pytest.approx(0.25 * 0.06 * 365.25 / (180 - 7.3))
    assert found["lower"] * found["upper"] == pytest.approx(found["incidence"] ** 2)


@pytest.mark.parametrize("method", ["delta", "bootstrap"])
def test_no_recent_cases_get_an_exact_limit(counts, method):
    run = recency.estimate(
        **counts | {"recent": 0}, preset="phia", deff_recent=2, uncertainty=method
    )
    assert first(run)["incidence"] == 0
    assert first(run)["upper"] == pytest.approx(0.25 * (1 - 0.025 ** (2 / 1000)) * 365.25 / 130)
    assert "no recent cases" in run.warnings[0]


def test_recency_below_the_frr_is_negative_with_a_positive_error(counts, assay):
    run = recency.estimate(**counts | {"recent": 5}, **assay | {"frr_rse": 1.5})
    assert first(run)["incidence"] < 0 < first(run)["se"]
    assert "below the FRR" in run.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tested": 1001}, r"tested \(1001\) cannot exceed positive"),
        ({"recent": 1001}, r"recent \(1001\) cannot exceed tested"),
        ({"n": 999}, r"positive \(1000\) cannot exceed n"),
        ({"n": 1000}, "prevalence of 1"),
        ({"tested": 0, "recent": 0}, "tested is 0"),
        ({"mdri_days": 800}, "cannot exceed cutoff_days"),
        ({"frr": 0.5}, "must be less than mdri_days"),
        ({"cutoff_days": None}, "no defaults: give --cutoff-days"),
        ({"preset": "phia", "frr_rse": None}, "give --frr-rse"),
        ({"recent": None}, "recent must be given"),
        ({"n": float("nan")}, "finite"),
        ({"frr": [0.01, 0.02]}, "frr has 2 values"),
    ],
)
def test_impossible_input_is_named(counts, assay, change, message):
    with pytest.raises(InputError, match=message):
        recency.estimate(**counts | assay | change)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 10**6), min_size=4, max_size=4))
def test_possible_counts_give_finite_answers_or_a_reason(numbers):
    recent, tested, positive, n = sorted(numbers)
    counts = {"n": n, "positive": positive, "tested": tested, "recent": recent}
    if tested == 0 or positive == n:
        with pytest.raises(InputError):
            recency.estimate(**counts, preset="grebe-2018")
    else:
        found = first(recency.estimate(**counts, preset="grebe-2018"))
        assert found.notna().drop("year").all()
        assert found["lower"] <= found["incidence"] < found["upper"]


@pytest.mark.parametrize("shared", ["both", "mdri", "none"])
def test_bootstrap_differences_keep_shared_calibration(assay, shared):
    figures = {"prevalence": 0.2, "prevalence_rse": 0.01, "proportion_recent_rse": 0.03}
    options = figures | assay | {"proportion_recent": [0.1, 0.08, 0.06], "shared": shared}
    delta = recency.difference(**options).tables["differences"]
    drawn = recency.difference(**options, uncertainty="bootstrap").tables["differences"]
    assert delta["survey"].tolist() == ["1 minus 2", "1 minus 3", "2 minus 3"]
    np.testing.assert_allclose(drawn["se"], delta["se"], rtol=0.08)


def test_different_tests_cannot_share(counts, assay):
    with pytest.raises(InputError, match="use --shared mdri"):
        recency.difference(**counts | {"recent": [70, 50]}, **assay | {"frr": [0.01, 0.02]})


def test_a_planned_survey_has_the_precision_promised(assay):
    plan = recency.power(incidence=0.02, prevalence=0.2, proportion_tested=0.9, rse=0.2, **assay)
    counts = {name: plan[f"expected_{name}"] for name in ("positive", "tested", "recent")}
    found = first(recency.estimate(n=plan["n"], **counts, **assay))
    assert (found["incidence"], found["se"]) == pytest.approx((0.02, 0.004), rel=1e-3)
    two = {"incidence": [0.03, 0.02], "prevalence": 0.2, **assay}
    n = recency.power(power=0.8, **two)["n"]
    assert recency.power(n=n - 1, **two)["power"] < 0.8 <= recency.power(n=n, **two)["power"]


def test_the_rule_for_missing_biomarkers():
    nan = np.nan
    rows = [(1.5, 1000, 0), (1.5, 1000, nan), (1.5, 1000, 1), (nan, 999, 0), (1.6, nan, 0)]
    rows += [(nan, 5000, 0), (1, nan, 0), (1, "<2000", 0), (1, "<40", 0)]
    frame = pd.DataFrame(rows, columns=["lag_odn", "viral_load", "arv"]).assign(hiv=1)
    run = recency.estimate(pd.concat([frame, pd.DataFrame({"hiv": [0] * 9})]), preset="phia")
    assert first(run)[["n", "positive", "tested", "recent"]].tolist() == [18, 9, 6, 2]
    assert any("1 positives have no ARV result" in warning for warning in run.warnings)


def test_groups_and_their_margins(people, phia):
    people["zone"] = np.where(people["varstrat"] > 10, "north", "south")
    people.loc[(people["zone"] == "north") & (people["gender"] == 1), "recentlagvlarv"] = 99
    run = recency.estimate(people, by=["sex", "zone"], **phia)
    table = run.tables["incidence"].set_index(["sex", "zone"])
    assert (len(table), table.loc[("both", "all"), "n"], run.converged) == (9, 6000, False)
    assert "tested is 0" in table.loc[("male", "north"), "note"]
    own = people[(people["zone"] == "south") & (people["gender"] == 2)]
    prevalence = np.average(own["hivstatusfinal"] == 1, weights=own["btwt0"])
    assert table.loc[("female", "south"), "prevalence"] == pytest.approx(prevalence)


def test_people_cannot_be_groups(people, phia):
    with pytest.raises(InputError, match="people's own results"):
        recency.estimate(people, by="personid", **phia)


def test_a_table_never_adds_up_overlapping_rows(counts, assay):
    table = pd.DataFrame({"sex": ["both", "female"], "age": ["15-49", "15-24"], **counts})
    assert recency.estimate(table, **assay).tables["incidence"]["n"].tolist() == [5000, 5000]
    with pytest.raises(InputError, match="row 2: repeats"):
        recency.estimate(table.assign(sex="both", age="15-49"), **assay)


def test_calibration_recovers_a_known_curve():
    random = np.random.default_rng(1)
    days = random.uniform(1, 1500, 6000)
    recent = random.random(6000) < 1 - np.exp(-((days / 120) ** -2))
    frame = pd.DataFrame({"subject": np.arange(6000), "days": days, "odn": 3 - 2 * recent})
    options = {"recent_if": "odn<1.5", "model": "cloglog-linear", "resamples": 40}
    found = recency.calibrate(frame, screening_delay_days=7, **options)
    grid = np.arange(0.25, 730.5, 0.5)
    true = 0.5 * np.sum(1 - np.exp(-((grid / 120) ** -2))) - 7
    assert abs(found["mdri_days"] - true) < 2.5 * found["mdri_se"] < 15
    assert found["frr"] == pytest.approx(recent[days > 730.5].mean())

    context = {"art_coverage": 0.25, "frr_treated": 0.1, "untreated_shape": 2}
    found = recency.calibrate(frame, untreated_scale_years=5, **context, **options)
    grid = np.arange(731, 20_000)
    chance = 1 - np.exp(-((np.minimum(grid, 1500) / 120) ** -2))
    untreated = np.average(chance, weights=np.exp(-((grid / 365.25 / 5) ** 2)))
    assert found["frr"] == pytest.approx(0.025 + 0.75 * untreated, abs=2.5 * found["frr_se"])


def test_a_grouping_column_cannot_overwrite_a_result(people, phia):
    people["age_group"] = np.where(people["age"] < 25, "young", "old")
    table = recency.estimate(people, by="age_group", **phia).tables["incidence"]
    assert table["by_age_group"].tolist() == ["all", "old", "young"]


def test_gaps_that_would_narrow_an_interval_are_not_silent(counts, assay, people, phia):
    table = pd.DataFrame({"sex": ["male", "female"], "deff_recent": [1.5, None], **counts})
    with pytest.raises(InputError, match="row 2: has no deff_recent"):
        recency.estimate(table, **assay)
    run = recency.estimate(people.drop(columns="btwt020"), **phia)
    assert "19 replicate weights for 20 strata" in run.warnings[0]


def test_a_missing_column_is_named_with_its_likely_misspelling():
    frame = pd.DataFrame({"hiv": [1, 1, 0], "recnet": [1, 0, 0]})
    with pytest.raises(InputError, match="--column recent=recnet"):
        recency.estimate(frame, preset="phia")


def test_surveys_of_one_name_keep_their_own_warnings():
    frame = pd.DataFrame({"hiv": [1, 1, 0], "recent": [1, 0, 0]})
    run = recency.difference([frame, frame], preset="phia")
    assert [text[:8] for text in run.warnings if "no weight" in text] == ["survey 1", "survey 2"]
