"""Whole fits of key populations: their sums, and what is done with the run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK

import hivest
from hivest.epp.cautions import plausibility
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings
from hivest.io.spectrum.epp_results import read_spt, read_spu

TINY = {"model": "rlogistic", "draws": 300, "sampling": {"min_ess": 100}}
AT_15_49 = "sex == 'both' and age_group == '15-49'"


@pytest.fixture(scope="module")
def source(example):
    return hivest.read_input(example)


@pytest.fixture(scope="module")
def run(source):
    return hivest.epp.fit(source, config=QUICK, threads=1)


@pytest.fixture(scope="module")
def pair(source):
    """Sex workers, and everyone else with the data of other women."""
    first, *others = source.workset.regions
    rest = replace(others[2], population=sum(own.population for own in others), percent_male=50)

    def of_both(rows):
        return tuple(row for row in rows if row.area in (first.name, rest.name))

    parts = {name: of_both(getattr(source.workset, name)) for name in ("surveys", "anc")}
    return replace(source, workset=replace(source.workset, regions=(first, rest), **parts))


@pytest.fixture(scope="module")
def pair_run(pair):
    return hivest.epp.fit(pair, config=TINY, threads=1)


def with_first(source, **changes):
    first, *others = source.workset.regions
    regions = (replace(first, **changes), *others)
    return replace(source, workset=replace(source.workset, regions=regions))


def values(run, statistic, query):
    return run.estimates.query(query).pivot(index="year", columns="area", values=statistic)


def test_a_group_may_have_more_hiv_than_any_nation(run, source):
    plan = plan_fit(source, FitSettings(), None)
    task, rows = plan.tasks[0], run.estimates

    def passes(area, prevalence):
        changed = (rows["area"] == area) & (rows["indicator"] == "prevalence")
        edited = rows.assign(median=rows["median"].mask(changed, prevalence))
        return plausibility(plan, task, edited).get("converged", True)

    assert run.diagnostics["plausible"] and passes(task.region.name, 0.7)
    assert not passes(task.region.name, 0.99) and not passes("total", 0.7)


def test_the_example_finds_its_truth(run, example):
    truth = pd.read_csv(example / "truth.csv").query(f"{AT_15_49} and 2005 <= year <= 2022")
    both = truth.merge(run.estimates)
    assert run.converged and len(both) == len(truth) and both["area"].nunique() == 6
    assert both["value"].between(both["lower"], both["upper"]).mean() > 0.85
    total = both.query("area == 'total' and indicator == 'plhiv'")
    assert (total["median"] / total["value"] - 1).abs().max() < 0.2


@pytest.mark.parametrize("indicator", ["plhiv", "new_infections"])
def test_groups_sexes_and_ages_all_add_up(run, indicator):
    rows = run.estimates.query("indicator == @indicator")
    means = rows.set_index(["area", "sex", "age_group", "year"])["mean"].sort_index()
    total = means["total", "both", "15-49"]
    groups = rows.query(f"area != 'total' and {AT_15_49}").groupby("year")["mean"].sum()
    sexes = means["total", "male", "15-49"] + means["total", "female", "15-49"]
    ages = sum(means["total", "both", ages] for ages in ("15-24", "25-34", "35-49"))
    for parts in (
        groups,
        sexes,
        ages,
        (means["total", "both", "15+"] - means["total", "both", "50+"]),
    ):
        np.testing.assert_allclose(parts, total, rtol=1e-9)
    assert set(rows.query("area == 'Sex workers'")["sex"]) == {"both", "female"}


def test_shares_add_up_and_carry_the_uncertain_sizes(run, pair, pair_run):
    query = "indicator == 'share_of_infections' and year >= 1990"
    np.testing.assert_allclose(values(run, "mean", query).sum(axis=1), 1)
    fits = [hivest.epp.fit(with_first(pair, size_bounds=None), config=TINY), pair_run]
    known, uncertain = (values(own, "sd", query).loc[2005, "Sex workers"] for own in fits)
    assert uncertain > 1.1 * known
    prevalence = [values(own, "sd", f"{AT_15_49} and indicator == 'prevalence'") for own in fits]
    np.testing.assert_allclose(*(own["Sex workers"] for own in prevalence))


@pytest.mark.slow
def test_threads_change_nothing_and_rules_change_only_the_pass_by_age(pair, pair_run):
    first, second = pair_run, hivest.epp.fit(pair, config=TINY, threads=3)
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    other = hivest.epp.fit(pair, config=TINY, rules="eppasm")
    change = (other.estimates["mean"] / first.estimates["mean"] - 1).abs()
    assert change[first.estimates["area"] != "total"].max() == 0
    assert change[first.estimates["indicator"] == "aids_deaths"].max() > 0.01


def test_a_saved_run_recomputes_exports_and_projects(run, example, tmp_path):
    run.save(tmp_path / "run")
    loaded = hivest.load(tmp_path / "run")
    again = loaded.estimates_for(["15-49", "15+"])
    both = again.merge(run.estimates, on=["area", "year", "sex", "age_group", "indicator"])
    assert len(both) == len(again) and (both["median_x"] == both["median_y"]).all()
    assert set(loaded.estimates_for("20-29")["area"]) == {"total"}
    assert {"share of new infections", "Sex workers prevalence both 15-49"} <= set(loaded.figures())

    spt, spu, _ = hivest.epp.export(loaded, tmp_path / "export")
    national, _, *groups = read_spt(spt.read_bytes(), "SPT")
    assert [own.header[0].partition("\\")[2] for own in groups[::2]] == [
        "Sex workers:BOTH,FSW,0.0",
        "People who inject:BOTH,IDU,85.0",
        "Other men:BOTH,LORISK,100.0",
    ]
    curves = loaded.curves_for_spectrum()
    for column, name in enumerate(("prevalence", "incidence"), start=1):
        medians = values(run, "median", f"{AT_15_49} and indicator == '{name}'")
        np.testing.assert_allclose(curves[name], medians["total"])
        for area, section in {"total": national, "Other women": groups[3]}.items():
            np.testing.assert_allclose(section.curve[:, column], 100 * medians[area], atol=6e-6)
    infections = run.estimates.query("area == 'total' and age_group == '15-49' and year == 2010")
    by_sex = infections.query("indicator == 'new_infections'").set_index("sex")["median"]
    assert national.pattern[40, 1] == pytest.approx(by_sex["female"] / by_sex["male"], rel=0.1)
    assert read_spu(spu.read_bytes(), "SPU").counts.sum() == QUICK["draws"]

    projected = hivest.project(example, incidence=tmp_path / "run").estimates
    rates = projected.query("indicator == 'incidence' and age_group == '15-49' and year == 2010")
    men, women, everyone = rates["median"]
    assert everyone == pytest.approx(curves["incidence"][40], rel=0.01)
    assert women / men == pytest.approx(curves["sex_ratio"][40], rel=0.01)


def test_one_group_alone_has_no_total_and_says_what_it_lacks(source, run):
    alone = hivest.epp.fit(source, region="other women", config=QUICK)
    assert set(alone.estimates["area"]) == {"Other women"} and alone.figures()
    assert any("without 'Sex workers'" in warning for warning in alone.warnings)
    query = f"{AT_15_49} and indicator == 'prevalence'"
    assert values(alone, "mean", query)["Other women"].equals(
        values(run, "mean", query)["Other women"]
    )
    with pytest.raises(hivest.InputError, match="15-49 only"):
        alone.estimates_for("15-24")


def test_far_more_leavers_than_the_data_allow_is_not_converged(pair, tmp_path):
    run = hivest.epp.fit(with_first(pair, turnover_years=0.5), config=TINY)
    assert not run.converged and "Other women, rlogistic: Do not" in run.diagnostics["verdict"]
    assert any("more people with HIV join 'Other women'" in own for own in run.warnings)
    with pytest.raises(hivest.InputError, match="did not converge"):
        hivest.epp.export(run, tmp_path)


def test_validation_holds_out_each_groups_last_data(pair):
    run = hivest.epp.validate(pair, config=TINY)
    scores = run.tables["validation"].set_index("source")["observations"]
    assert scores.to_dict() == {"anc_sentinel": 5 + 8, "survey": 1}


@pytest.mark.slow
def test_a_batch_lists_the_groups_and_resumes(pair, tmp_path):
    hivest.convert(pair, tmp_path / "pair")
    said = []
    for _ in range(2):
        summary = hivest.epp.fit_many(
            tmp_path / "pair",
            tmp_path / "batch",
            config=TINY,
            progress=lambda *a: said.append(a[2]),
        )
    assert list(summary["area"]) == ["Sex workers", "Other women", "total"]
    assert summary["incidence"].notna().all() and "already fitted" in said
    assert list(summary["new_infections"].notna()) == [False, False, True]  # which are at 15+
