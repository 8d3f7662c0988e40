import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from hivest import InputError, recency
from hivest.recency.simulation.scenario import Scenario

AGES = np.arange(15, 50)


def exact_counts(year=2010, n=2000, shift=0.0):
    """Counts that the default polynomials fit without error."""
    x = AGES + 0.5 - 30
    positive = n * expit(-1.5 + 0.05 * x - 0.004 * x**2 + 0.02 * (year - 2010))
    recent = positive * -np.expm1(-np.exp(-3 + shift - 0.08 * x))
    columns = {"positive": positive, "tested": positive, "recent": recent}
    return pd.DataFrame({"year": year, "age": AGES, "n": n, **columns})


def rates(table, assay):
    window = (assay["mdri_days"] - assay["frr"] * assay["cutoff_days"]) / 365.25
    return (
        (table["recent"] - assay["frr"] * table["tested"])
        / (table["n"] - table["positive"])
        / window
    )


def by_label(run, table="incidence"):
    return run.tables[table].set_index("age_group")


@pytest.mark.parametrize("weighting", ["uniform", "population", "susceptible"])
def test_exact_curves_and_their_averages(assay, weighting):
    table = exact_counts(n=4000 - 50 * AGES)
    found = by_label(recency.by_age(table, weighting=weighting, ages="15-49", **assay))
    np.testing.assert_allclose(found["incidence"][1:], rates(table, assay), rtol=1e-7)
    weights = {"population": table["n"], "susceptible": table["n"] - table["positive"]}
    average = np.average(rates(table, assay), weights=weights.get(weighting))
    assert found.loc["15-49", "incidence"] == pytest.approx(average)


def test_a_population_by_age_group_is_spread_over_its_ages(assay, tmp_path):
    (path := tmp_path / "census.csv").write_text("age_group,men,women\n15-19,5,10\n20-29,4,6\n")
    options = assay | {"population": path, "weighting": "population", "ages": "18-21"}
    found = by_label(recency.by_age(exact_counts(), **options))["incidence"]
    assert found["18-21"] == pytest.approx(np.average(found[1:], weights=[3, 3, 1, 1]))
    path.write_text("age,population\n15-29,9\n20,1\n")
    with pytest.raises(InputError, match="row 3: overlaps"):
        recency.by_age(exact_counts(), **options)


def test_an_average_has_the_variance_of_resampling(assay):
    options = assay | {"ages": "20-29", "frr": 0}
    delta = by_label(recency.by_age(exact_counts(), **options))
    drawn = by_label(recency.by_age(exact_counts(), variance="bootstrap", **options))
    np.testing.assert_allclose(delta["se_sampling"], drawn["se_sampling"], rtol=0.08)
    assert delta["se_sampling"].iloc[0] > 2 * np.linalg.norm(delta["se_sampling"][1:]) / 10
    np.testing.assert_allclose(delta["se_calibration"], 0.1 * delta["incidence"])


def test_people_and_counts_give_the_same_fit(people, phia):
    people["btwt0"], flag = 1, people["recentlagvlarv"]
    status = {"positive": people["hivstatusfinal"] == 1, "tested": flag < 99, "recent": flag == 1}
    table = pd.DataFrame({"n": 1, **status}).groupby(people["age"]).sum().reset_index()
    ours = by_label(recency.by_age(people, ages="20-29", variance="linearised", **phia))
    theirs = by_label(recency.by_age(table, ages="20-29", preset="phia"))
    np.testing.assert_allclose(ours["incidence"], theirs["incidence"], rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(recent=t["recent"] * (t["age"] < 30)), "0 or 1 throughout"),
        (lambda t: t.assign(recent=t["recent"] * (t["age"] <= 35)), "separation"),
        (lambda t: t[(t["age"] < 35) | (t["age"] > 47)], "too few distinct ages"),
    ],
)
def test_an_age_without_a_fit_is_flagged(assay, change, cause):
    run = recency.by_age(change(exact_counts()), ages=["45", "20", "20-45"], **assay)
    found = by_label(run)
    assert found["incidence"][["45", "20", "20-45"]].isna().tolist() == [True, False, True]
    assert cause in found.loc["45", "note"]
    assert found["note"][found["incidence"].isna()].all()
    assert not run.converged


def test_a_change_in_age_structure_is_no_change_in_incidence(assay):
    surveys = [exact_counts(n=4000 - 60 * AGES), exact_counts(n=60 * AGES)]
    found = by_label(recency.difference(surveys, by_age=True, ages="15-49", **assay), "differences")
    np.testing.assert_allclose(found["difference"], 0, atol=1e-9)


def test_a_difference_by_age_shares_calibration(assay):
    surveys, assay = [exact_counts(), exact_counts(2015, shift=-0.4)], assay | {"frr": 0}
    run = recency.difference(surveys, by_age=True, ages="25", **assay)
    gap, each = run.tables["differences"].iloc[0], run.tables["incidence"]
    variance = (each["se_sampling"] ** 2).sum() + (0.1 * gap["difference"]) ** 2
    assert gap["se"] ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("years", [[2010], [2008, 2012]])
def test_the_cohort_estimate_and_the_combination(assay, years, tmp_path):
    pd.DataFrame({"age": [15, 49], "excess_mortality": 0.05}).to_csv(
        tmp_path / "m.csv", index=False
    )
    options = assay | {"excess_mortality": tmp_path / "m.csv", "ages": "25"}
    prevalence = expit(-1.5 - 0.05 * 4.5 - 0.004 * 4.5**2)
    if len(years) == 1:
        options["prevalence_decline"] = -0.02 * (1 - prevalence)
    run = recency.combined([exact_counts(year) for year in years], **options)
    found = run.tables["incidence"].set_index("estimator")
    expected = prevalence * (0.05 + 0.008 * 4.5 + 0.02 + 0.05)
    assert found.loc["cohort", "incidence"] == pytest.approx(expected)
    assert found["se"].idxmin() == "combined"


def test_the_simulated_cohorts_obey_the_cohort_identity():
    age, step = np.array([25.5]), 1e-3
    now, before, after = (Scenario().truth(age + h, 2005 + h) for h in (0, -step, step))
    growth = (after.prevalence - before.prevalence) / (2 * step)
    cohort = growth / (1 - now.prevalence) + now.excess_mortality * now.prevalence
    assert cohort.item() == pytest.approx(0.0271735, rel=1e-5)
    assert Scenario().assay(730.5).mdri_days == pytest.approx(167.68, abs=0.005)


def test_simulating_with_own_rates(tmp_path):
    (tmp_path / "rates.csv").write_text(
        "age,year,incidence\n0,1,0.01\n0,2,0.01\n9,1,0.01\n9,2,0.01"
    )
    options = {"excess_mortality": 0, "mortality": lambda age, year: 0.02, "error_study": False}
    truth = recency.simulate(incidence=tmp_path / "rates.csv", year=2000, **options).tables["truth"]
    np.testing.assert_allclose(truth["prevalence"], -np.expm1(-0.01 * truth["age"]), rtol=1e-8)
    np.testing.assert_allclose(truth["population"], np.exp(-0.02 * truth["age"]), rtol=1e-8)
    with pytest.raises(InputError, match="recency must be from 0 to 1"):
        recency.simulate(recency=2)


def test_doubts_about_a_table_of_rates_are_kept_with_the_run(tmp_path):
    (tmp_path / "rates.csv").write_text("Оценка\nage,incidence\n0,0.01\n9,0.01", encoding="cp1251")
    run = recency.simulate(incidence=tmp_path / "rates.csv", year=2000, error_study=False)
    assert any("rates.csv: is not UTF-8" in warning for warning in run.warnings)


def test_the_study_of_differences():
    run = recency.simulate(year=2010, orders=2, distances=10)
    found = run.tables["difference_errors"].query("age_group == '15-44'").set_index("start")
    assert (found.loc[1993, "true_change"] > 0.01).all()
    assert (found.loc[2010, "true_change"] < -0.004).all()
    assert found["se"].iloc[0] == pytest.approx(2 * found["se"].iloc[2])
    assert (found["bias"].abs() < 0.15 * found["true_change"].abs()).all()
    assert "Change from 2010 to 2015, 4,000 people" in run.report()
