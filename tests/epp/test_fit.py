from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reference import MAPUTO, read
from synthetic import HASTY, QUICK, edited, with_workset

import hivest
from hivest import InputError
from hivest.epp import estimates
from hivest.epp.run import regions_of
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings
from hivest.io.observations import Survey
from hivest.labels import STANDARD_AGE_RANGES, AgeRange

KEYS = ["area", "year", "sex", "age_group", "indicator"]


def values(table, statistic="mean", **keys):
    for name, value in keys.items():
        table = table[table[name] == value]
    assert len(table)
    return table[statistic].to_numpy()


def test_maputo_matches_a_long_mcmc_run(shared, spectrum_file):
    """IMIS needs over ten times the evaluations, so its turn is in benchmarks/epp_fit.py."""
    run = hivest.epp.fit(spectrum_file(MAPUTO), rules="eppasm")  # as the long run was
    long = read(shared, "epp/posterior_maputo_rhybrid_long_run.csv").query("year >= 1990")
    long = long.assign(indicator=long["indicator"].str.removesuffix("_15_49"))
    both = long.assign(sex="both", age_group="15-49").merge(
        run.estimates, on=KEYS[1:], suffixes=("_long", "")
    )
    assert run.converged and len(both) == 56
    assert ((both["mean"] - both["mean_long"]) / both["sd_long"]).abs().max() < 0.15
    assert (both["sd"] / both["sd_long"] - 1).abs().max() < 0.15
    assert run.diagnostics["ess"] >= 1_000
    assert run.diagnostics["fits"][0]["log_marginal_likelihood"] == pytest.approx(21.4, abs=0.3)


def test_imis_keeps_to_its_settings_and_says_when_they_fall_short(country):
    limits = {"initial_draws": 2_000, "draws_per_iteration": 200, "max_iterations": 3}
    config = HASTY | {"imis": limits}
    run = hivest.epp.fit(country, region="Urban", sampler="imis", config=config)
    assert not run.converged
    assert run.diagnostics["evaluations"] == 2_000 + 2 * 200


def test_a_known_truth_is_recovered(fitted, simulation):
    both = simulation.truth.merge(fitted.estimates, on=KEYS).query(
        "1992 <= year <= 2017 and sd > 0"
    )
    assert fitted.converged and set(both["area"]) == {"Urban", "Rural", "total"}
    assert ((both["mean"] - both["value"]) / both["sd"]).abs().quantile(0.99) < 3.5
    assert both["value"].between(both["lower"], both["upper"]).mean() > 0.8
    latest = both.query("indicator == 'prevalence' and age_group == '15-49' and year == 2016")
    assert (latest["sd"] / latest["value"]).max() < 0.1


def test_totals_are_sums_draw_by_draw(fitted):
    def plhiv(statistic, area="total", sex="both", age_group="15+"):
        keys = {"area": area, "sex": sex, "age_group": age_group, "indicator": "plhiv"}
        return values(fitted.estimates, statistic, year=2015, **keys).item()

    whole = plhiv("mean")
    assert whole == pytest.approx(plhiv("mean", "Urban") + plhiv("mean", "Rural"))
    assert whole == pytest.approx(plhiv("mean", sex="male") + plhiv("mean", sex="female"))
    ages = ("15-24", "25-34", "35-49", "50+")
    assert whole == pytest.approx(sum(plhiv("mean", age_group=group) for group in ages))
    independent = np.hypot(plhiv("sd", "Urban"), plhiv("sd", "Rural"))
    assert plhiv("sd") == pytest.approx(independent, rel=0.1)
    assert fitted.estimates.query("indicator == 'transmission_rate' and area == 'total'").empty


def test_a_loaded_run_gives_any_ages(fitted, tmp_path):
    fitted.save(tmp_path / "run")
    loaded = hivest.load(tmp_path / "run")
    again = loaded.estimates_for(["15-24", *range(15, 25)])
    same = fitted.estimates.query("age_group == '15-24'").reset_index(drop=True)
    pd.testing.assert_frame_equal(again.query("age_group == '15-24'").reset_index(drop=True), same)
    keys = {"area": "total", "sex": "female", "indicator": "on_art"}
    by_single_age = sum(values(again, age_group=str(age), **keys) for age in range(15, 25))
    np.testing.assert_allclose(by_single_age, values(same, **keys), rtol=1e-10)
    for ages in ("10-20", "60-85", "adults", []):
        with pytest.raises(InputError):
            loaded.estimates_for(ages)


def test_the_seed_alone_decides_the_result(country, fitted):
    rural = hivest.epp.fit(country, config=QUICK, region="rural", threads=1)
    expected = fitted.estimates.query("area == 'Rural'").reset_index(drop=True)
    pd.testing.assert_frame_equal(rural.estimates, expected, check_exact=True)
    first, second = (hivest.epp.fit(country, config=HASTY, region="Rural", seed=n) for n in (1, 2))
    assert not first.posterior.equals(second.posterior)


def test_many_draws_are_summarised_a_few_years_at_a_time(fitted, monkeypatch):
    again = np.arange(400) % 150  # many draws come from fewer points, each with its own future
    regions = [replace(own.among(again), future=own.future) for own in regions_of(fitted)]
    at_once = estimates.estimates_of(regions, STANDARD_AGE_RANGES, derived=True)
    monkeypatch.setattr(estimates, "_BYTES_AT_ONCE", 5e6)
    in_stretches = estimates.estimates_of(regions, STANDARD_AGE_RANGES, derived=True)
    pd.testing.assert_frame_equal(in_stretches, at_once, rtol=1e-12, atol=0)


@pytest.mark.parametrize("model", ["rhybrid", "rspline", "rtrend"])
def test_the_rough_likelihood_is_all_but_exact(country, model):
    task, _ = plan_fit(country, FitSettings(model=model), None).tasks
    target = task.posterior().target(threads=1)
    points = target.start(np.random.default_rng(1), 1_000)[0][:100]
    exact, rough = target.log_likelihood(points), target.rough_log_likelihood(points)
    assert (exact != rough).any()
    assert np.quantile(np.abs(rough / exact - 1), 0.9) < 1e-4


@pytest.mark.slow
def test_all_models_side_by_side(country):
    run = hivest.epp.fit(country, model="all", region="Urban", config=QUICK)
    models = run.tables["models"].set_index("model")
    assert run.converged and list(models.index) == ["rhybrid", "rspline", "rtrend", "rlogistic"]
    assert list(models["log_marginal_likelihood"].isna()) == [False, True, False, False]
    keys = {"indicator": "incidence", "age_group": "15-49", "sex": "both"}
    medians = values(run.estimates, "median", year=2017, **keys)
    np.testing.assert_allclose(models["difference"], medians / medians[0] - 1)
    assert models["difference"].abs().max() < 0.5
    # Uncertainty must grow once the data have ended, where r(t) is a random walk.
    for model in ("rhybrid", "rspline"):
        rate = values(run.estimates, "sd", model=model, indicator="transmission_rate")
        assert rate[-1] > 1.1 * rate[47]
    assert np.isnan(run.posterior["u1"].sel(model="rtrend")).all()
    assert "Models side by side" in run.report()


def test_added_observations_move_the_fit(country, fitted):
    keys = {"area": "Rural", "year": 2019, "sex": "female", "age_group": "15-24"}
    before = values(fitted.estimates, "median", indicator="incidence", **keys).item()
    new = Survey(
        "Rural",
        2019,
        "New",
        "female",
        AgeRange(15, 24),
        incidence=1.2 * before,
        incidence_se=0.02 * before,
    )
    source = with_workset(country, surveys=(*country.workset.surveys, new))
    run = hivest.epp.fit(source, region="Rural", config=QUICK)
    after = values(run.estimates, "median", indicator="incidence", **keys).item()
    assert after == pytest.approx(1.2 * before, rel=0.02)


def test_observations_left_out_are_listed_with_their_reasons(country):
    sound = {"area": "Urban", "prevalence": 0.2, "prevalence_se": 0.01}
    extra = (
        Survey(year=2030, **sound),
        Survey(year=2012, used=False, **sound),
        Survey(year=2012, age_group=AgeRange(0, 14), **sound),
        Survey("Urban", 2013, incidence=0.0, incidence_se=0.001),
        Survey(year=2016, sex="female", **sound),
    )
    source = with_workset(country, surveys=country.workset.surveys + extra)
    run = hivest.epp.fit(source, region="Urban", config=HASTY)
    reasons = list(run.tables["observations"].query("not used")["reason"])
    for reason, text in zip(reasons, ("outside", "not used", "ages 0-14", "of 0"), strict=True):
        assert text in reason
    assert sum("left out" in warning for warning in run.warnings) == 3
    assert any("overlaps" in warning for warning in run.warnings)


def test_conflicts_with_the_data_are_warned_of(country, fitted):
    assert fitted.warnings == ()
    wrong = Survey("Urban", 2011, prevalence=0.6, prevalence_se=0.05)
    source = with_workset(country, surveys=(*country.workset.surveys, wrong))
    source = edited(
        source, art_is_percent=np.zeros((2, 56)), art_input=1e5 * source.treatment.art_input
    )
    warnings = " ".join(hivest.epp.fit(source, region="Urban", config=HASTY).warnings)
    assert "2011 survey's prevalence (both, 15-49) is 60.00%" in warnings
    assert "more people are entered on ART than the epidemic has eligible" in warnings


def test_samples_without_a_case_pull_only_the_probit_likelihood_up(country):
    anc = tuple(replace(r, prevalence=0) if r.year < 1997 else r for r in country.workset.anc)
    source = with_workset(country, anc=anc)
    counted, published = (
        hivest.epp.fit(source, region="Urban", config=HASTY | {"anc_likelihood": name})
        for name in ("auto", "probit")
    )
    used = counted.diagnostics["fits"][0]["anc_likelihood"]
    assert used == {"anc_sites": "binomial", "anc_census": "probit"}
    assert not any("no positive test" in warning for warning in counted.warnings)
    assert any("no positive test (6, up to 1996)" in warning for warning in published.warnings)
    early = "indicator == 'prevalence' and year == 1992 and age_group == '15-49' and sex == 'both'"
    low, high = (run.estimates.query(early)["median"].item() for run in (counted, published))
    assert low < high


@pytest.mark.parametrize(
    ("survey", "options", "message"),
    [
        ({"prevalence": 0.1}, {}, "needs prevalence_se, or n"),
        ({"prevalence": 0.0, "prevalence_se": 0.01}, {}, "a prevalence of 0% needs n"),
        ({"art_coverage": 0.5, "art_coverage_se": 0.1}, {}, "nobody on ART by then"),
        ({}, {"region": "Urbane"}, "did you mean 'Urban'"),
        ({}, {"config": {"start_year": 1999}}, "must lie between 1970 and the first data"),
        ({}, {"model": "hybrid"}, "model"),
    ],
)
def test_refusals(country, survey, options, message):
    source = with_workset(
        country, surveys=(*country.workset.surveys, Survey("Urban", 2000, **survey))
    )
    with pytest.raises(InputError, match=message):
        hivest.epp.fit(source, **options)


def test_a_region_without_data_is_refused_but_others_can_be_fitted(country):
    workset = country.workset
    source = with_workset(
        country,
        surveys=tuple(replace(row, used=row.area == "Urban") for row in workset.surveys),
        anc=tuple(row for row in workset.anc if row.area == "Urban"),
    )
    with pytest.raises(InputError, match="'Rural': has no usable survey or ANC prevalence"):
        hivest.epp.fit(source)
    run = hivest.epp.fit(source, region="Urban", config=HASTY)
    assert any("shared by population alone" in warning for warning in run.warnings)
