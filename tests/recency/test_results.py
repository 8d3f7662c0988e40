"""Labels that say who is in a row, the right rule for the MDRI, counts, and what is exported."""

import re

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest import InputError
from hivest.recency.report import sections
from hivest.recency.report.tables import readable


def codes(run):
    return {getattr(w.values.get("problem", w), "code", "") for w in run.warnings} | {
        w.code for w in run.warnings
    }


def labels(run):
    rows = run.tables["incidence"]
    return [f"{sex} {ages}" for sex, ages in zip(rows["sex"], rows["age_group"], strict=True)]


def test_women_alone_are_not_both_sexes(people, phia):
    for options in ({}, {"by": "sex"}):
        run = hivest.recency.estimate(people.query("gender == 2"), **phia, **options)
        assert labels(run) == ["female 15-49"] and "recency.one_sex" in codes(run)
        assert "among women aged 15-49" in run.report()
        assert list(hivest.recency.surveys_table(run)["sex"]) == ["female"]


def test_both_sexes_have_the_ages_at_which_both_were_surveyed(people, phia):
    uneven, younger = people.query("gender == 1 or age < 35"), people.query("age < 35")
    run = hivest.recency.estimate(uneven, **phia, by="sex", ages="15-59")
    assert labels(run) == ["both 15-34", "female 15-34", "male 15-49"]
    assert "recency.ages_narrowed" in codes(run)
    found, expected = (hivest.recency.estimate(own, **phia) for own in (uneven, younger))
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)
    found, expected = (
        hivest.recency.by_age(own, **phia, ages="15+", order_recent=1) for own in (uneven, younger)
    )
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)


def test_an_open_range_is_counted_and_exported_as_far_as_it_was_surveyed(people, phia, tmp_path):
    (table := tmp_path / "p.csv").write_text("age_group,population\n15-49,1e6\n50+,5e5\n")
    run = hivest.recency.estimate(people, **phia, ages="15+", population=table)
    assert labels(run) == ["both 15+"]
    assert run.tables["incidence"]["population_size"].item() == pytest.approx(1e6)
    assert list(hivest.recency.surveys_table(run)["age_group"]) == ["15-49"]


@pytest.fixture
def other_rule():
    """Of four positives, two are recent by PHIA's rule, and a third by the column."""
    positives = {"hiv": 1, "lag_odn": [1, 1, 2, 4], "viral_load": 5000, "recent": [1, 1, 1, 0]}
    return pd.concat([pd.DataFrame(positives), pd.DataFrame({"hiv": [0] * 16})])


def test_a_presets_mdri_goes_with_its_own_rule(other_rule):
    def recent(**options):
        run = hivest.recency.estimate(other_rule, **{"preset": "phia-lag-vl"} | options)
        doubts = {"recency.other_rule", "recency.rule_against_preset"}
        return run.tables["incidence"]["recent"].item(), bool(codes(run) & doubts)

    assert recent() == (2, True)
    assert recent(recent_if=["lag_odn<=1.5", "viral_load>=1000"]) == (2, False)
    assert recent(columns={"recent": "recent"}) == recent(recent_if="lag_odn<=2.5") == (3, True)
    assert recent(mdri_days=200) == (3, False)
    with pytest.raises(InputError, match=r"disagrees for 1 people.*cannot be applied without arv"):
        recent(preset="phia")


def test_phias_column_is_not_that_of_another_test(people):
    with pytest.raises(InputError, match="no column for 'biorad_ai'"):
        hivest.recency.estimate(people, layout="phia", preset="grebe-2018")


def test_eshowe_by_phias_rule(shared):
    path, options = shared / "data" / "recency" / "eshowe_2013.csv", {"preset": "phia-lag-vl"}
    found, expected = (
        hivest.recency.estimate(path, **options, **own)
        for own in ({}, {"recent_if": "phia-lag-vl"})
    )
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)
    assert found.tables["incidence"]["incidence"][0] == pytest.approx(0.0218, abs=5e-5)


def test_new_infections(counts, assay, people, phia):
    run = hivest.recency.estimate(**counts, **assay, population=1e6)
    rate, number = (
        run.estimates.set_index("indicator").loc[n] for n in ("incidence", "new_infections")
    )
    figures = ["mean", "sd", "lower", "upper"]
    assert list(number[figures]) == pytest.approx(list(800_000 * rate[figures]))
    assert "new_infections" not in hivest.recency.estimate(**counts, **assay).tables["incidence"]

    rows = hivest.recency.estimate(people, **phia).tables["incidence"]
    at_risk = people.query("hivstatusfinal == 2")["btwt0"].sum()
    assert rows["new_infections"].item() == pytest.approx(at_risk * rows["incidence"].item())
    rescaled = people.apply(lambda own: own / 100 if own.name.startswith("btwt") else own)
    assert "new_infections" not in hivest.recency.estimate(rescaled, **phia).tables["incidence"]


def test_a_population_counts_only_for_the_groups_that_it_has(people, phia, tmp_path):
    people, path = (
        people.assign(area=np.where(people["personid"] % 2, "A", "B")),
        tmp_path / "p.csv",
    )

    def sizes(content):
        path.write_text(content)
        run = hivest.recency.estimate(people, **phia, by=["sex", "area"], population=path)
        rows = run.tables["incidence"].reindex(columns=["area", "sex", "population_size"]).dropna()
        return {
            f"{a} {s}": round(n) for a, s, n in rows.to_numpy()
        }, "recency.not_counted" in codes(run)

    assert sizes('age,population\n15-49,"70,000"') == ({"total both": 70_000}, True)
    found, warned = sizes("area,age,male,female\na,15-49,10000,20000\nB,15-49,30000,40000")
    assert (found["total both"], found["total male"], found["A both"]) == (1e5, 4e4, 3e4)
    assert len(found) == 9 and not warned
    assert sizes("age,population\n15-49,70") == sizes("age,n\n15,9000\n49,9000") == ({}, True)


@pytest.mark.parametrize("weighting", ["susceptible", "uniform"])
def test_new_infections_add_up_over_ages(people, phia, weighting):
    run = hivest.recency.by_age(people, **phia, ages="20-24", weighting=weighting)
    whole, *singles = run.tables["incidence"]["new_infections"]
    assert whole == pytest.approx(sum(singles)) and len(singles) == 5


def test_the_report_says_when_it_draws_only_some_groups(people, phia, monkeypatch):
    run = hivest.recency.by_age(people, **phia, by="sex", ages="20-24")
    assert "groups are drawn" not in str([section.paragraphs for section in sections(run)])
    monkeypatch.setattr("hivest.recency.report.figures._MAX_FIGURES", 2)
    shown = next(section for section in sections(run) if section.title == "Incidence by age")
    assert len(shown.figures) == 2 and "first 2 of 3 groups are drawn" in shown.paragraphs[-1]


def test_limits_are_shown_as_a_rate_can_have_them():
    options = {"n": 900, "positive": 90, "tested": 90, "preset": "phia"}
    run = hivest.recency.difference(**options, recent=[1, 4])
    assert run.tables["incidence"]["lower"][0] < 0
    assert readable(run, run.tables["incidence"])["Interval"][0].startswith("0 to ")
    assert readable(run, run.tables["differences"])["Interval"][0].startswith("-")
    shown = next(section for section in sections(run) if section.title == "Incidence")
    assert "-0." not in str(shown.figures[0].specification) and "below 0" in shown.paragraphs[-1]
    one = hivest.recency.estimate(**options, recent=1, year=2016, ages="15-49")
    lower = f"{100 * one.estimates['lower'][0]:.3g}"
    assert lower.startswith("-0.") and f"{lower} to" not in one.report()
    assert re.search(r"was about [\d.]+ \(0 to ", one.report())


def exported(recent, caplog):
    rows = pd.DataFrame({"area": list("AAABBB"), "sex": ["male", "female", "both"] * 2})
    share = np.array([1, 1, 2] * 2)
    rows = rows.assign(n=900 * share, positive=90 * share, tested=90 * share, recent=recent)
    run = hivest.recency.estimate(rows, preset="phia", year=2016, ages="15-49")
    caplog.clear()
    return hivest.recency.surveys_table(run), caplog.text


def test_no_group_is_exported_for_being_high_by_chance(caplog):
    table, said = exported([1, 2, 3, 1, 2, 3], caplog)
    assert list(table["sex"]) == ["male", "female"] * 2 and table["incidence"].all() and not said
    table, said = exported([0, 3, 3, 1, 2, 3], caplog)
    assert list(table["sex"]) == ["both"] * 2 and "has wider groups" in said
    assert list(table["incidence"]) == pytest.approx([3 / 1620 * 365.25 / 130] * 2)
    table, said = exported([0, 0, 0, 1, 2, 3], caplog)
    assert table["incidence"].isna().all() and "prevalence alone" in said
    assert list(table["prevalence"]) == [0.1] * 4


def test_an_area_without_positives_keeps_its_prevalence():
    rows = pd.DataFrame({"area": ["A", "B"], "n": 900, "positive": [0, 90], "recent": [0, 3]})
    run = hivest.recency.estimate(
        rows.assign(tested=rows["positive"]), preset="phia", year=2016, ages="15-49"
    )
    table = hivest.recency.surveys_table(run)
    assert (list(table["prevalence"]), table["n"][0]) == ([0, 0.1], 900)
    assert table["incidence"].isna().all()


def test_estimators_that_disagree_are_not_combined_in_silence(people, phia):
    def said(mortality):
        options = {"ages": "20-24", "excess_mortality": mortality}
        return "by more than chance" in " ".join(
            hivest.recency.combined(people, **phia, **options).warnings
        )

    assert said(1) and not said(0.1)
