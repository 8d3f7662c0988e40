"""Reports by sex and age: what is fitted, and that nobody counts twice."""

import numpy as np
import pytest
from scipy import stats
from synthetic import edited

import hivest
from hivest.csavr.example import EXAMPLE_CURVE, EXAMPLE_TRUTH, MOSTLY_MEN, simulate
from hivest.csavr.pattern_report import pattern_sections
from hivest.csavr.posterior import Posterior
from hivest.errors import InputError
from hivest.labels import AGES_15_PLUS, AgeRange
from hivest.projection.synthetic import YEARS

TRUTH = EXAMPLE_TRUTH | MOSTLY_MEN
HEADER = "year,sex,age_group,new_diagnoses,mean_cd4,n_cd4"
TOTALS = "".join(f"\n{year},,,100,," for year in range(2000, 2005))


def text(*rows):
    """Five years of totals, and these rows for 2010."""
    return HEADER + TOTALS + "".join(f"\n2010,{row}" + "," * (4 - row.count(",")) for row in rows)


def fitted(data, year=2010):
    rows = data.used[data.used["year"] == year]
    return {(row.name, row.sex, row.age_group): row.value for row in rows.itertuples()}


def values_of(posterior, **changes):
    return np.array([[(TRUTH | changes)[name]] for name in posterior.model.priors])


@pytest.fixture(scope="module")
def men():
    return simulate(parameters=TRUTH, by_group=True)


@pytest.fixture(scope="module")
def quick(men, table):
    def fit(reports, curve=EXAMPLE_CURVE, **options):
        config = {"draws": 200, "search": {"starts": 1}, "sampler": "laplace", "curve": curve}
        return hivest.csavr.fit(men.source, data=table(reports), config=config | options, threads=1)

    return fit


@pytest.fixture(scope="module")
def run(quick, men):
    return quick(men.reports, curve="auto", search={"starts": 2})


def test_a_total_and_its_splits_are_the_poisson_likelihood_of_the_cells(prepared, men):
    cells = men.reports.dropna(subset="age_group")[["year", "sex", "age_group", "new_diagnoses"]]
    subtotals = cells.groupby(["year", "sex"], as_index=False)["new_diagnoses"].sum()
    ages = [AgeRange.parse(label) for label in cells["age_group"].unique()]
    for reports in (cells, cells.merge(subtotals, how="outer")):
        data, settings, _ = prepared(reports, pattern="fitted")
        posterior = Posterior.of(data, EXAMPLE_CURVE, settings, 1)
        values = np.hstack([values_of(posterior), values_of(posterior, male_young=0, loglog_b=2.1)])
        means = posterior.model.counts(values, ["diagnoses"], ages, 2020)["diagnoses"]
        means = means[2002 - YEARS[0] :].transpose(3, 0, 2, 1).reshape(2, -1)
        direct = stats.poisson.logpmf(cells["new_diagnoses"], means).sum(axis=1)
        deviance = (posterior.data_residuals(values) ** 2).sum(axis=1)
        assert np.diff(deviance) == pytest.approx(-2 * np.diff(direct))
        assert sum(posterior.likelihood.freedom.values()) == pytest.approx(len(cells))


def test_unknowns_count_in_the_total_and_the_oldest_are_joined(prepared):
    rows = ("H,15-49,60", "H,50-59,8", "H,60+,2", "H,inconnu,5", "F,,20", "unknown,,3", "H,0-14,9")
    data, _, warnings = prepared(text(*rows))
    assert fitted(data) == {
        ("new_diagnoses", "both", "15+"): 98,
        ("diagnoses_by_sex", "male", "15+"): 75,
        ("diagnoses_by_sex", "female", "15+"): 20,
        ("diagnoses_by_age", "male", "15-49"): 60,
        ("diagnoses_by_age", "male", "50+"): 10,
    }
    assert sorted(data.rows.query("reason != ''")["value"]) == [3, 5, 9]
    assert [own.code for own in warnings] == ["csavr.ages_left_out", "csavr.few_in_groups"]
    assert fitted(data, 2000) == {("new_diagnoses", "both", "15+"): 100}


def test_ages_beyond_the_projection_count_only_in_the_total(prepared):
    data, _, _ = prepared(text("both,15-39,50", "both,40-84,40", "both,85+,1"))
    assert list(fitted(data).values()) == [91, 50, 40]


def test_ages_enter_once_and_only_where_asked(prepared):
    both = ("both,15-29,50", "both,30+,40")
    assert fitted(prepared(text(*both))[0])["diagnoses_by_age", "both", "30+"] == 40
    content = text(*both, "M,15-29,45", "M,30+,25", "F,15-29,5", "F,30+,15")
    found = fitted(prepared(content)[0])
    assert sum(value for key, value in found.items() if key[0] == "diagnoses_by_age") == 90
    assert prepared(content, splits=["diagnoses_by_sex"])[0].splits == ["diagnoses_by_sex"]
    for options in ({"pattern": "fixed"}, {"rules": "eppasm"}):
        assert fitted(prepared(content, **options)[0]) == {("new_diagnoses", "both", "15+"): 90}
    assert not fitted(prepared(content, years={"new_diagnoses": "-2009"})[0])


def test_cd4_enters_by_sex_or_for_both(prepared):
    rows = ("M,15-29,40,400,30", "M,30+,40,200,10", "F,15-29,0", "F,30+,20,450")
    found = fitted(prepared(text(*rows, ",,,380,62"))[0])
    assert {key[1]: value for key, value in found.items() if key[0] == "mean_cd4"} == {
        "male": 350,
        "female": 450,
    }
    total = fitted(prepared(text(*rows), pattern="fixed")[0])["mean_cd4", "both", "15+"]
    assert total == pytest.approx((40 * 350 + 20 * 450) / 60)
    found = fitted(prepared(text(*rows, ",,,380,99"))[0])
    assert [key[1] for key in found if key[0] == "mean_cd4"] == ["both"]


@pytest.mark.parametrize(
    ("rows", "code", "total"),
    [
        (("M,,80",), "groups_missing", None),
        (("M,15-49,80", "F,15-49,20"), "groups_missing", None),
        (("M,,80", "F,,200", ",,100"), "groups_above_total", 100),
        (("M,,40", "F,,10", ",,100"), "few_in_groups", 100),
    ],
)
def test_parts_that_do_not_make_the_total(prepared, rows, code, total):
    data, _, warnings = prepared(text(*rows))
    assert [own.code for own in warnings] == [f"csavr.{code}"] and "2010" in warnings[0]
    assert fitted(data).get(("new_diagnoses", "both", "15+")) == total
    assert bool(data.splits) == bool(total)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text("M,15-24,8", "M,15-19,3"), "ages 15-19 and for 15-24"),
        (text("M,,8", "male,15+,8"), "row 8: has the same year, sex, age_group as row 7"),
        (text("1,,8"), "'1' is not a sex"),
        (HEADER + TOTALS.replace(",,,", ",M,,"), "do not cover both sexes"),
        ("year,sex,aids_deaths,aids_deaths_undercount\n2000,M,5,0.1\n2000,F,5,0.2", "differs"),
    ],
)
def test_refusals(prepared, content, cause):
    with pytest.raises(InputError, match=cause):
        prepared(content)


def test_the_inputs_own_tables(prepared, simulation):
    def during(first, last, table):
        return np.asarray(table)[..., None] * np.where((first <= YEARS) & (last >= YEARS), 1, 0)

    by_age = np.outer([4, 1], np.arange(1, 9))
    source = edited(
        simulation.source,
        csavr_diagnoses=during(2000, 2006, 200.0),
        csavr_diagnoses_sex=during(2003, 2005, [150.0, 45]),
        csavr_diagnoses_sex_age=during(2005, 2007, 1.0 * by_age),
        csavr_diagnoses_sex_age_cd4=during(2006, 2006, np.ones((2, 8, 4))),
        csavr_deaths_sex=during(2000, 2007, [[1.0, 1], [9, 3]]),
        csavr_deaths_source=1,
    )
    data, _, _ = prepared(None, source)
    by_year = data.used.groupby(["name", "year"])["value"].sum()
    assert by_year["new_diagnoses"].tolist() == [200] * 7 + [180]
    assert by_year["diagnoses_by_sex"].tolist() == [195, 195, 195, 180, 180]
    assert by_year["diagnoses_by_age"].to_dict() == dict.fromkeys((2005, 2006, 2007), 180)
    assert by_year["cd4_categories"].to_dict() == {2006: 64}
    found = fitted(data, 2006)
    assert found["diagnoses_by_age", "female", "50+"] == found["cd4_categories", "male", "15+"] == 8
    assert found["deaths_by_sex", "female", "15+"] == 3


@pytest.mark.parametrize("diagnosis_model", ["stage", "cohort"])
def test_zeros_are_the_fixed_pattern_and_women_have_their_own_rate(prepared, diagnosis_model):
    def diagnoses(pattern, **changes):
        data, settings, _ = prepared(text(), pattern=pattern, diagnosis_model=diagnosis_model)
        posterior = Posterior.of(data, EXAMPLE_CURVE, settings, 1)
        values = values_of(posterior, **dict.fromkeys([*MOSTLY_MEN, "epsilon"], 0) | changes)
        return posterior.model.counts(values, ["diagnoses"], [AGES_15_PLUS], 2005)["diagnoses"]

    usual, faster = diagnoses("fixed"), diagnoses("fixed", log_z2=TRUTH["log_z2"] + 1)
    found = diagnoses("fitted", log_female=1)
    np.testing.assert_allclose(found[:, :, 0], usual[:, :, 0], rtol=1e-10)
    np.testing.assert_allclose(found[:, :, 1], faster[:, :, 1], rtol=1e-10)
    assert diagnoses("fitted", sex_ratio=-2)[-1, 0, 1, 0] < usual[-1, 0, 1, 0] / 2


def test_recovers_an_epidemic_mostly_among_men(run, men):
    assert run.options["pattern"] == "fitted" and run.diagnostics["curve"] == "random-walk"
    rows = run.estimates.merge(men.truth).query("sex != 'both'")
    rows = rows[rows["indicator"].isin(["incidence", "plhiv", "proportion_diagnosed"])]
    rows = rows.query("year in (2005, 2015) and age_group in ('15-24', '15+')")
    assert len(rows) == 24 and ((rows["median"] - rows["value"]).abs() < 3.5 * rows["sd"]).all()
    assert (rows["sd"] < 0.1 * rows["value"]).all()
    keys = "year == 2020 and age_group == '15+'"
    true = men.truth.query(f"{keys} and indicator == 'new_infections'").set_index("sex")["value"]
    share = run.tables["shares"].query(keys).set_index("sex").loc["female"]
    assert 0.08 < share["lower"] < true["female"] / true["both"] < share["upper"] < 0.14
    assert [own.code for own in run.warnings] == ["csavr.last_years_weak"]


def test_a_saved_run_recomputes_and_reports(run, saved_again, caplog):
    again = saved_again(run)
    stored = run.estimates.query("age_group == '15-24'")["median"]
    np.testing.assert_allclose(again.estimates_for("15-24")["median"], stored, rtol=1e-12)
    assert set(MOSTLY_MEN) < set(again.posterior)
    page = again.report()
    assert "Women and men" in page and "AIDS deaths by age" in page
    again.curves_for_spectrum()
    assert "only incidence is exported" in caplog.text


def test_an_assumed_share_has_no_interval_and_is_checked(quick, men, brief):
    run = quick(men.reports.query("year <= 2008"), pattern="fixed")
    shares = run.tables["shares"]
    assert shares[["sd", "lower", "upper"]].isna().all(axis=None) and shares["median"].min() > 0
    tables = [section.table for section in pattern_sections(run) if section.table is not None]
    assert len(tables) == 2 and not any("(" in cell for own in tables for cell in own["Women"])
    assert "csavr.pattern_contradicted" in [own.code for own in run.warnings]


def test_a_wrong_cell_is_named(quick, men, brief):
    reports = men.reports.query("year <= 2012").copy()
    cell = reports.query("year == 2010 and sex == 'female' and age_group == '30 to 34'").index
    reports.loc[cell, "new_diagnoses"] *= 10
    (warning,) = (own for own in quick(reports).warnings if own.code == "csavr.stray_cells")
    assert "in 2010 (female, 30-34" in warning


def test_a_multiplier_finds_mortality_unlike_the_inputs(quick, simulation, brief):
    rates = simulation.source.natural_history.mortality_on_art
    reports = simulate(actual=edited(simulation.source, mortality_on_art=2 * rates)).reports
    run = quick(reports, multipliers=["mortality_on_art"])
    draws = run.posterior["mortality_on_art"]
    assert abs(draws.mean() - np.log(2)) < 3 * draws.std() < 0.3
    assert pattern_sections(run)[-1].table["Rate"].tolist() == ["AIDS mortality on ART"]
    with pytest.raises(InputError, match="multipliers need the stage model"):
        quick(reports, multipliers=["progression"], diagnosis_model="cohort")
