"""Malawi's public data. The district ART counts are simulated; the other data are real."""

import shutil
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

from hivest.district import model as simulation
from hivest.district.data import read_inputs
from hivest.district.estimates import estimates_of
from hivest.district.fit import fit_inputs
from hivest.district.inputs.geography import read_geography
from hivest.district.inputs.observations import used
from hivest.district.inputs.rates import ART_MORTALITY, ELIGIBLE, read_rates
from hivest.district.inputs.spectrum_rates import _counts, derive_rates
from hivest.district.model import destinations, prepare_model
from hivest.district.run import assemble
from hivest.district.sampling import find_mode, laplace_draws
from hivest.district.settings import FALLBACKS, FitSettings
from hivest.errors import Findings
from hivest.inference.latent.tracing import traced
from hivest.projection.prepare import prepare

pytestmark = pytest.mark.usefixtures("float64")

# The constants that the references were made with.
SETTINGS = FitSettings(
    natural_history={"infectiousness": (1, 1, 2, 7), "art_transmission_reduction": 0.7}
)
CASES = ["real", "simulated"]


@pytest.fixture(scope="module")
def malawi(shared, tmp_path_factory):
    folders = {"simulated": shared / "data" / "malawi", "real": tmp_path_factory.mktemp("real")}
    for path in folders["simulated"].iterdir():
        if path.name != "art_number.csv":
            shutil.copyfile(path, folders["real"] / path.name)
    return cache(lambda case: read_inputs(folders[case], SETTINGS))


@pytest.fixture(scope="module")
def reference(shared):
    def read(name):
        table = pd.read_csv(shared / "reference" / "district" / f"{name}.csv")
        return (
            table.assign(area=table["area_id"].replace("MWI", "total"))
            if "area_id" in table
            else table
        )

    return read


@pytest.fixture(scope="module")
def fits(malawi):
    @cache
    def fit(case):
        inputs, random = malawi(case), np.random.default_rng(1)
        model = prepare_model(inputs, SETTINGS)
        found = find_mode(model, inputs, SETTINGS)
        draws = laplace_draws(model, found, 500, random)
        run = assemble(inputs, SETTINGS, model, draws, random, None)
        keys = ["indicator", "area", "year"]
        table = run.estimates.set_index(keys)
        # The trial's draws were normal, not bent onto the ridge.
        others = {"at_mode": found.mode.latent[None], "normal": found.mode.draw(random, 2_000)}
        for name, latent in others.items():
            counts = simulation.yearly_counts(model, latent, None)
            table[name] = estimates_of(counts, inputs).set_index(keys)["median"]
        return run, table.sort_index()

    return fit


def test_the_map_gives_the_listed_borders(shared, malawi):
    drawn = read_geography(shared / "data" / "malawi" / "areas.geojson", None, None, Findings())
    assert (drawn.distance == 1).sum() == 2 * 55
    np.testing.assert_array_equal(drawn.distance, malawi("real").geography.distance)


@pytest.mark.parametrize(
    ("case", "counts", "count_rows"), [("real", -315.477, 15), ("simulated", -4324.262, 231)]
)
def test_the_simulation_case(malawi, reference, case, counts, count_rows):
    inputs = malawi(case)
    model, v = prepare_model(inputs, SETTINGS), (np.arange(1, 29) - 14.5) / 14
    latent = model.parameters.latent(
        {
            "log_transmission": np.array([-2.6, -2.8, -3, -3.2, -3.3, -3.4]),
            "log_transmission_district": 0.2 * v[:, None],
            "log_initiation": -2 + 0.1 * np.arange(15),
            "log_initiation_district": -0.2 * v[:, None],
            "logit_prevalence": -1.8,
            "logit_prevalence_district": 0.5 * v,
            "log_attraction": v[destinations(inputs, SETTINGS)],
        }
    )

    @traced
    def evaluate(model):
        values = model.parameters.named(latent)
        course, attendance = model.course(values), model.attendance(values)
        predictor = model.likelihood.predictor(course, attendance, values)
        noise = {"omega": 1.0, "theta": 0.01}
        return course, attendance, model.likelihood.log_densities(predictor, noise)

    course, attendance, densities = jax.device_get(evaluate(model))
    source = used(inputs.observations)["source"].to_numpy()
    densities = densities - model.likelihood.log_constant * (source != "art_count")
    for name, total, rows in [
        ("survey", -13832.476, 95),
        ("anc_sentinel", -27438.834, 156),
        ("art_count", counts, count_rows),
    ]:
        assert (source == name).sum() == rows
        assert densities[source == name].sum() == pytest.approx(total, abs=1e-3)

    expected = reference("simulation_case")
    actual = {name: getattr(course, name) for name in ("susceptible", "untreated", "on_art")}
    actual["incidence"] = course.infection_rate / course.susceptible
    actual["target_population"] = model.epidemic.population
    if case == "simulated":
        actual["attending"] = attendance.of(course.on_art)
    steps = (4 * (expected["time"] - 2000)).astype(int)
    districts = expected["area"].map(inputs.geography.district_labels.index)
    for name, values in actual.items():
        np.testing.assert_allclose(values[steps, 0, districts], expected[name], 1e-8, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "tolerance"), [("real", 0.03), ("simulated", 0.05)])
def test_the_trial_fit(fits, reference, case, tolerance):
    run, table = fits(case)
    assert run.converged
    trial = reference("trial_fit").query("case == @case and mode > 0")
    both = trial.join(table, on=["indicator", "area", "year"])
    early = both.eval("indicator == 'art_coverage' and year == 2005") & both["area"].str.contains(
        "_3_"
    )
    allowed = np.where(early & (case == "simulated"), 0.2, tolerance)
    assert ((both["at_mode"] / both["mode"] - 1).abs() < allowed).all()
    assert ((both["normal"] / both["laplace_median"] - 1).abs() < allowed + 0.03).all()
    national = both[both["area"] == "total"]
    allowed = np.where(national["indicator"] == "incidence", 0.2, 0.05)
    assert ((national["median"] / national["nuts_median"] - 1).abs() < allowed).all()


@pytest.mark.slow
def test_the_real_case_is_plausible_beside_other_estimates(fits, reference):
    run, table = fits("real")
    prevalence, incidence = (table.loc[name, "median"] for name in ("prevalence", "incidence"))
    spectrum = (
        reference("spectrum_2019").query("area == 'total' and sex == 'both'").set_index("year")
    )
    gap = (prevalence["total"] - spectrum["prevalence"]).abs()
    assert gap.loc[2008:].max() < 0.01
    assert gap.max() < 0.02
    assert (incidence["total"] / spectrum["incidence"] - 1).abs().loc[2005:].max() < 0.3

    surveys = reference("survey_national_regional").query(
        "area == 'total' and sex == 'both' and indicator == 'prevalence' and survey_id > 'DEMO2010'"
    )
    years = surveys["survey_mid_calendar_quarter"].str[2:6].astype(int)
    assert len(surveys) == 3
    assert np.abs(prevalence["total"][years].to_numpy() - surveys["estimate"]).max() < 0.012

    naomi = reference("naomi_zones").query("indicator == 'incidence' and sex == 'both'")
    naomi = naomi[naomi["area"].str.startswith("MWI_1_")]
    assert len(naomi) == 6
    for row in naomi.itertuples():
        assert incidence[row.area, int(row.calendar_quarter[2:6])] == pytest.approx(row.mean, 0.5)
    for year in (2016, 2018):
        north, centre, south = (incidence[f"MWI_1_{region}_demo", year] for region in (1, 2, 3))
        assert south > 1.5 * max(north, centre)

    assert table.loc[("incidence", "total", 2016), "lower"] < 0.0048  # MPHIA's upper limit
    districts = list(run.posterior["district"].values)
    assert 0.025 < prevalence.unstack().loc[districts, 2018].min() < 0.04
    assert 0.17 < prevalence.unstack().loc[districts, 2018].max() < 0.21
    assert (incidence.unstack()[2018] < incidence.unstack()[2010]).all()
    assert "art_attending" not in table.index
    assert "attendance" not in run.tables


@pytest.mark.slow
def test_recent_incidence_under_the_references_constants_and_the_defaults(fits, malawi):
    assert fits("real")[1].loc[("incidence", "total", 2018), "median"] == pytest.approx(
        0.00350, abs=5e-5
    )
    settings = FitSettings(draws=500, natural_history={"art_transmission_reduction": 0.8})
    rows = fit_inputs(malawi("real"), settings).estimates
    found = rows.query("area == 'total' and year == 2018 and indicator == 'incidence'")["median"]
    assert found.item() == pytest.approx(0.00281, rel=0.05)


@pytest.mark.slow
def test_a_last_national_count_that_is_a_fifth_too_low_is_left_out(fits, malawi):
    inputs = malawi("real")
    rows = inputs.observations.copy()
    last = used(rows).query("source == 'art_count'")["time"].idxmax()
    rows.loc[last, "value"] *= 0.8
    run = fit_inputs(replace(inputs, observations=rows), SETTINGS.model_copy(update={"draws": 500}))
    assert not run.tables["observations"]["used"][last]
    found = run.estimates.query("area == 'total' and indicator == 'incidence'")["median"]
    np.testing.assert_allclose(found, fits("real")[1].loc[("incidence", "total"), "median"], 0.1)


@pytest.mark.slow
def test_the_simulated_case_recovers_its_truth(fits, reference):
    run, table = fits("simulated")
    truth = reference("simulated_truth").query("year >= 2011")
    truth = truth[truth["area"].str.contains("_3_")].set_index(["area", "year"])
    for indicator, most in {"incidence": 0.25, "prevalence": 0.1, "art_coverage": 0.07}.items():
        own, value = table.loc[indicator].loc[truth.index], truth[indicator]
        assert (own["median"] / value - 1).abs().mean() < most
        assert value.between(own["lower"], own["upper"]).mean() >= 0.85
    pull = run.posterior["log_attraction"].mean(["chain", "draw"]).to_series()
    hubs = run.tables["areas"].set_index("area")["area_name"][pull.nlargest(3).index]
    assert set(hubs) == {"Rumphi", "Dedza", "Zomba"}


@pytest.fixture(scope="module")
def rates(shared):
    sexes, file = ("both", "male", "female"), shared / "data" / "pjnz" / "demo_mwi2019.PJNZ"
    derived = derive_rates(file, sexes, None, Findings())
    given = read_rates(shared / "data" / "malawi" / "national_rates.csv", sexes, None, Findings())
    return derived, given, sexes


def test_rates_derived_from_spectrum_match_the_table(rates):
    derived, given, sexes = rates

    def compare(columns, first, **tolerance):
        ours, theirs = (r.at(columns, np.arange(first, 2019), sexes) for r in (derived, given))
        np.testing.assert_allclose(ours, theirs, err_msg=str(columns), **tolerance)

    compare(ELIGIBLE, 2000, atol=1e-4)
    compare("population", 2000, rtol=1e-6)
    compare("art_share_15_49", 2005, rtol=0.02)
    compare(["mort_background", "exit_negative", "exit_all", "art_dropout"], 2000, rtol=0.05)
    compare(["exit_untreated", "exit_art"], 2005, atol=0.003)
    for name, year in [("untreated_shares", 2000), ("art_shares", 2010)]:
        assert derived.natural_history[year][name] == pytest.approx(FALLBACKS[name], abs=0.01)
    assert derived.natural_history[2000]["art_transmission_reduction"] == pytest.approx(0.7)


def test_mortality_on_art_derived_from_spectrum_gives_the_tables_deaths(rates, spectrum_file):
    """The table divides the deaths of the year to mid-year by the patients at its end, and so is
    below the hazard while their number grows. Deaths are what the two have in common."""
    derived, given, _ = rates
    inputs, years = (
        prepare(source := spectrum_file("demo_mwi2019"), "eppasm"),
        np.arange(2005, 2019),
    )
    counts = _counts(source, inputs, inputs.direct_incidence * inputs.incidence_adjustment)
    patients = counts["treated_stages"][years - source.years[0]].transpose(0, 2, 1)
    ours, theirs = (
        patients * own.at(ART_MORTALITY, years, ("male", "female")) for own in (derived, given)
    )
    np.testing.assert_allclose((ours[:-1] + ours[1:]) / 2, theirs[1:], rtol=0.15)
