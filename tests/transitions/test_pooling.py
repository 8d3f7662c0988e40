from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.transitions import with_recency


def assayed(survey, **options):
    options = {"layout": "phia", "preset": "phia", "ages": "15-59"} | options
    return hivest.recency.estimate(survey, **options)


def everyone(run):
    return run.tables["infection"].drop_duplicates("variant").set_index("variant")


def warned(run, code):
    return [warning for warning in run.warnings if warning.code == f"transitions.{code}"]


def test_every_table_has_the_pooled_rate_and_all_groups_one_factor(pooled):
    both = pooled.tables["recency"]
    np.testing.assert_allclose(both["pooled"] / both["rate"], both["pooled"][0] / both["rate"][0])
    for table in (pooled.tables["rates"], pooled.tables["sensitivity"].query("cd4_decline == 0.1")):
        assert table.query("transition == 'infection'")["rate"].tolist() == both["pooled"].tolist()
    found = pooled.estimates.query("indicator == 'incidence'")
    assert found["upper"].tolist() == both["pooled_upper"].tolist()
    assert not warned(pooled, "times_unchecked")


def test_sources_in_conflict_by_the_formulae(pooled, large):
    test = assayed(large, mdri_days=260)
    run = with_recency(pooled, test)
    own, other = everyone(run).loc["histories"], test.tables["incidence"].iloc[0]
    gap, check = np.log(other["incidence"] / own["rate"]), run.tables["checks"].iloc[-1]
    of_own, of_other = (own["se"] / own["rate"]) ** 2, (other["se"] / other["incidence"]) ** 2
    shared = (of_own + of_other - check["se"] ** 2) / 2
    assert check["value"] == pytest.approx(np.exp(gap)) and 0 < shared < of_other / 2
    excess = gap**2 - check["se"] ** 2
    link = shared - of_own - excess
    weight = -link / gap**2
    variance = of_own + excess + weight**2 * gap**2 + 2 * weight * link
    found = everyone(run).loc["pooled"]
    assert found["rate"] == pytest.approx(own["rate"] * np.exp(weight * gap))
    assert found["se"] / found["rate"] == pytest.approx(np.sqrt(variance))
    assert warned(run, "sources_conflict")

    again = with_recency(run, assayed(large))
    pd.testing.assert_frame_equal(again.estimates, pooled.estimates)
    assert not warned(again, "sources_conflict") and len(again.tables["checks"]) == 3


def test_a_saved_run_pools_and_so_does_a_test_by_another_rule(pooled, large, tmp_path):
    frame = large.assign(lagodnfinal=large["recentlagvlarv"].map({1: 1, 2: 3}))
    frame = frame.drop(columns="recentlagvlarv")
    hivest.transitions.rates(frame, layout="phia").save(tmp_path)
    run = with_recency(hivest.load(tmp_path), assayed(frame, recent_if="lag_odn<=1.5"))
    found, expected = (everyone(own).loc["pooled"] for own in (run, pooled))
    assert found["rate"] == pytest.approx(expected["rate"], rel=0.005)
    assert found["se"] == pytest.approx(expected["se"], rel=0.04)


def test_the_two_sexes_stand_in_for_everyone(pooled, large):
    test = assayed(large, by="sex")
    apart = replace(test, tables={"incidence": test.tables["incidence"].query("sex != 'both'")})
    found, expected = (everyone(own).loc["pooled"] for own in (with_recency(pooled, apart), pooled))
    assert found["rate"] == pytest.approx(expected["rate"], rel=0.002)
    assert found["se"] == pytest.approx(expected["se"], rel=0.02)


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        (lambda survey: survey, {"mdri_days": 10}, "it takes 15"),
        (lambda survey: survey, {"frr": 0.1, "frr_rse": 0.1}, "no rate above 0"),
        (lambda survey: survey, {"ages": "15-24"}, "no estimate for everyone aged 15-59"),
        (lambda survey: survey.head(9000), {}, "not of the same people"),
    ],
)
def test_what_cannot_be_pooled_says_why(pooled, large, change, options, reason):
    run = with_recency(pooled, assayed(change(large), **options))
    assert reason in warned(run, "not_pooled")[0] and warned(run, "times_unchecked")
    assert run.estimates["mean"][0] == everyone(pooled)["rate"]["histories"]
    assert "pooled_totals" not in run.arrays and "pooled" not in run.tables["recency"]
