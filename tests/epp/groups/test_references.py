"""The one-age-group model against EPP's stored results and a separate implementation."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.epp.groups import sums
from hivest.epp.groups.inputs import ENTRANT_CD4_ART, ENTRANT_CD4_UNTREATED, national_series
from hivest.epp.groups.model import project_group
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings
from hivest.projection.indicators import spectrum_series
from hivest.projection.prepare import prepare

DOMINICAN, MALAWI = FILES = ("DominicanRepublic2017", "demo_mwi2019_northern")


@pytest.fixture(scope="module")
def reference(shared):
    @cache
    def read(name):
        path = shared / "reference" / "key-populations" / name
        return json.loads(path.read_text("utf-8")) if path.suffix == ".json" else pd.read_csv(path)

    return read


@pytest.fixture(scope="module")
def tasks(spectrum_file):
    """By group, with the choices of EPP's own fit; but the references lack its fault on ART."""
    settings = FitSettings(as_in_file=True, not_from_file=["one_group.special_groups_admit_all"])

    @cache
    def planned(name):
        plan = plan_fit(spectrum_file(name), settings, None)
        return {task.region.name: task for task in plan.tasks}

    return planned


def close(found, expected, rtol):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-14)


def test_the_reader_finds_the_groups(reference, spectrum_file, tasks):
    expected, source = reference("reader.json"), spectrum_file(DOMINICAN)
    workset = source.workset
    found = (workset.epidemic_type, workset.epp_version, workset.anc_adjustment)
    assert found == tuple(expected[k] for k in ("epidemic_type", "epp_version", "anc_adjustment"))
    for group, wanted in zip(workset.regions, expected["groups"], strict=True):
        for name in (
            *("name", "percent_male", "start_year", "turnover_years"),
            *("leavers_join", "leavers", "model", "calibration"),
        ):
            assert getattr(group, name) == wanted[name]
        assert list(group.key_populations) == wanted["key_populations"]
        assert [(c.year, c.above, c.below) for c in group.conditions] == [
            (c["year"], None, c["prevalence"]) for c in wanted["conditions"] if c["type"] == "below"
        ]
        for year, size in wanted["population"].items():
            close(group.population[int(year) - 1970], size, 1e-9)
        sites = pd.DataFrame(vars(row) for row in workset.anc if row.area == group.name)
        close(
            [sites["site"].nunique(), len(sites), (sites["prevalence"] == 0).sum()],
            [wanted["sites"], wanted["site_years"], wanted["zero_site_years"]],
            0,
        )
        for name in ("prevalence", "n", "year"):
            close(sites[name].sum(), wanted[f"sum_{name}"], 1e-9)
        surveys = [row for row in workset.surveys if row.area == group.name]
        close(
            [[s.year, s.prevalence, s.prevalence_se, s.n, s.used] for s in surveys],
            [list(survey.values()) for survey in wanted["surveys"]],
            1e-9,
        )
        target = tasks(DOMINICAN)[group.name].region.inputs.art_target[-1]
        close(target / workset.one_group["art_15_49"][-1], wanted["art_share"], 1e-9)


@pytest.mark.parametrize("name", FILES)
def test_national_series_and_constants(reference, spectrum_file, tasks, name):
    expected = reference("inputs.csv").query("file == @name")
    source, inputs = spectrum_file(name), next(iter(tasks(name).values())).region.inputs
    series = national_series(source, prepare(source))
    found = {
        "year": inputs.years,
        "population": series["population"],
        "b": inputs.turning_15,
        "c": inputs.turning_50,
        "d": inputs.background_mortality,
        "e": inputs.hiv_turning_15,
        "e_art": inputs.art_turning_15,
        "x": inputs.hiv_turning_50,
        "x_art": inputs.art_turning_50,
        "art_15_49": series["art_15_49"],
        "cd4_threshold": inputs.cd4_threshold,
        "special_eligible": inputs.special_eligible_fraction,
        "dropout_rate": inputs.dropout_rate,
        "anc_ratio": inputs.anc_ratio,
    } | {f"art_mortality_trend_{n + 1}": inputs.mortality_art_trend[:, n] for n in range(3)}
    for column in expected.columns[1:]:
        close(found[column], expected[column], 1e-9)
    constants = reference("fixed_cases.json")[name]
    for field in (
        *("cd4_initial", "cd4_progression", "mortality_untreated", "art_relative_infectiousness"),
    ):
        close(getattr(inputs, field), constants[field], 1e-9)
    close(inputs.mortality_art.T, constants["mortality_art"], 1e-9)
    close(ENTRANT_CD4_UNTREATED, constants["entrant_cd4_untreated"], 0)
    close(ENTRANT_CD4_ART, constants["entrant_cd4_art"], 0)
    assert inputs.dead_are_replaced == (constants["population_rule"] == "fixed")


def best_fit(case):
    """EPP's parameters under our names."""
    place = np.log(case["iota"] / 1e-13) / np.log(0.0025 / 1e-13)
    values = {"logit_iota": np.log(place / (1 - place))}
    if case["model"] == "rspline":
        values |= {f"u{n + 1}": value for n, value in enumerate(case["u"])}
        values |= {"log_anc_var": np.log(case["site_variance"]), "anc_bias": case["bias"]}
    else:
        values |= zip(("log_r0", "log_rinf", "log_alpha", "t_mid"), case["logistic"], strict=True)
        values |= {f"rw{n + 1}": value for n, value in enumerate(case["beta"])}
    return {name: np.array([value]) for name, value in values.items() if value is not None}


@pytest.mark.parametrize("name", FILES)
def test_projection_and_likelihood_at_epps_best_fit(reference, tasks, name):
    for case in reference("fixed_cases.json")[name]["groups"]:
        task, parameters = tasks(name)[case["name"]], best_fit(case)
        posterior, inputs = task.posterior(), task.region.inputs
        expected = reference("fixed_projection.csv").query("group == @case['name']")
        future = None if case["model"] == "rspline" else np.zeros((posterior.model.future_size, 1))
        infections = posterior.model.infections(parameters, future)
        for year, rate in case["r_first_step_of"].items():
            assert infections.rate[10 * (int(year) - 1971), 0] == pytest.approx(rate, abs=1e-6)
        counts = {k: values[:, 0] for k, values in project_group(inputs, infections).items()}
        first = counts["first_step_infections"]
        found = pd.DataFrame(
            {
                "size": inputs.size,
                "population": counts["population"],
                "plhiv": counts["positive"],
                "on_art": counts["treated"],
                "new_infections": counts["infections"],
                "aids_deaths": counts["aids_deaths"],
                "leavers": counts["leavers"],
                "former_plhiv": counts["former_positive"],
                "new_infections_epp_timing": counts["infections"] + np.diff(first, append=np.nan),
            },
            inputs.years,
        ).loc[expected["year"]]
        for column in expected.columns[3:]:
            given = expected[column].notna().to_numpy()
            close(found[column][given], expected[column][given], 1e-8)
        if "log_likelihood" in case:
            point = np.array([[parameters[own][0] for own in posterior.prior.names]])
            assert set(posterior.prior.names) == set(parameters)
            terms = posterior.log_likelihood_terms(point)
            for term, own in (("anc_sites", "sites"), ("survey_prevalence", "surveys")):
                assert terms.get(term, 0) == pytest.approx(case["log_likelihood"][own], abs=1e-6)


def test_epps_medians_combine_to_its_published_curves(reference, spectrum_file, tasks):
    groups = spectrum_file(DOMINICAN).workset.regions
    official = reference("official.csv").query("file == @DOMINICAN").set_index(["group", "year"])
    years, counts = np.arange(1970, 2022), {}
    for group in groups:
        own = official.loc[group.name].reindex(years).bfill()
        negative = own["best_population"] * (1 - own["median_prevalence"])
        columns = {
            "negative": negative,
            "positive": own["best_population"] - negative,
            "infections": own["median_incidence"] * negative.shift(fill_value=0),
            "leavers": own["best_leavers"],
            "former_positive": own["best_former_plhiv"],
            "aids_deaths": own["best_aids_deaths"],
        }
        region = tasks(DOMINICAN)[group.name].region
        uncalibrated = {name: values.to_numpy()[:, None] for name, values in columns.items()}
        counts[group.name] = sums.calibrated(uncalibrated, region.calibration, region.inputs)
    counts = sums.with_former_members(groups, counts)
    men, women = (own["infections"][14:, 0] for own in sums.by_sex(groups, counts))
    ratios = official.loc["total", "female_to_male_infections"].loc[1984:]
    np.testing.assert_allclose(women / men, ratios, rtol=0, atol=3e-4)
    for name, own in (counts | {"total": sums.summed(list(counts.values()))}).items():
        prevalence, incidence, _ = spectrum_series(own)[:, 13:, 0]
        published = official.loc[name].loc[1983:]  # to 0.0001 percentage points
        np.testing.assert_allclose(prevalence, published["prevalence"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(incidence, published["incidence"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_posterior(reference, spectrum_file, name):
    config = {"structure": "one_group", "anc_likelihood": "probit"} if name == MALAWI else {}
    run = hivest.epp.fit(spectrum_file(name), config=config, threads=1)
    assert run.converged
    ours = run.estimates.query("sex == 'both' and age_group == '15-49'")
    expected = reference("posterior.csv").query("file == @name").rename(columns={"group": "area"})
    expected = expected.replace({"area": {"Northern Region": "total"}})
    both = expected.merge(ours, on=["area", "indicator", "year"], suffixes=("_expected", ""))
    assert len(both) == len(expected)
    assert ((both["mean"] - both["mean_expected"]).abs() / both["sd_expected"]).max() < 0.2
    assert (both["sd"] / both["sd_expected"] - 1).abs().max() < 0.15


@pytest.mark.slow
def test_as_in_file_gives_back_epps_draws(spectrum_file):
    source = spectrum_file(MALAWI)
    run = hivest.epp.fit(source, as_in_file=True, threads=1)
    assert run.converged and "choices" not in run.tables and "--as-in-file" not in run.report()
    ours = run.estimates.query("sex == 'both' and age_group == '15-49' and 1990 <= year <= 2018")
    both = source.workset.published.merge(
        ours, on=["area", "indicator", "year"], suffixes=("_epp", "")
    )
    distance = (both["mean"] - both["mean_epp"]).abs() / both["sd_epp"]
    largest = distance.groupby(both["indicator"]).max()
    assert len(both) == 58 and largest["prevalence"] < 0.5 and largest["incidence"] < 1.2
