import json
import shlex
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.csavr.estimates import estimates_of
from hivest.csavr.example import EXAMPLE_CURVE, EXAMPLE_TRUTH, simulate
from hivest.csavr.model import CurveDraws
from hivest.csavr.posterior import Posterior
from hivest.csavr.run import draws_of
from hivest.csavr.sampling import sample, weights_of
from hivest.csavr.search import best_fits
from hivest.inference import kernel_hmc
from hivest.labels import AGES_15_PLUS

SHORT = {"draws": 200, "search": {"starts": 1}, "sampling": {"min_ess": 100}}
OF_SIX_CURVES = SHORT | {"draws": 400, "search": {"starts": 1, "max_rounds": 5}}
OWN = (
    "new_diagnoses",
    "proportion_diagnosed",
    "undiagnosed",
    "time_to_diagnosis",
    "cd4_at_diagnosis",
)


@pytest.fixture(scope="module")
def fit(simulation, table):
    def short_fit(reports=simulation.reports, config=(), **options):
        options = {"curve": EXAMPLE_CURVE, "sampler": "laplace", "threads": 1} | options
        config = SHORT | dict(config)
        return hivest.csavr.fit(simulation.source, data=table(reports), config=config, **options)

    return short_fit


@pytest.fixture(scope="module")
def run(fit):
    return fit(config={"draws": 400}, sampler="auto")


@pytest.fixture(scope="module")
def pooled(fit):
    """Its data are noisy enough for several curves to fit."""
    return fit(simulate(dispersion=25).reports, OF_SIX_CURVES, curve="published")


@pytest.fixture(scope="module")
def saved(pooled, saved_again):
    return saved_again(pooled)


def adults(table, year):
    return table.query("year == @year and sex == 'both' and age_group == '15+'").set_index(
        "indicator"
    )


def warned(run, words):
    return any(words in text for text in run.warnings)


def test_recovers_the_truth(run, simulation):
    assert run.converged
    for year in (2000, 2020):
        rows = adults(run.estimates.merge(simulation.truth), year).loc[
            ["new_infections", "plhiv", *OWN]
        ]
        assert ((rows["median"] - rows["value"]).abs() < 3 * rows["sd"]).all()
        assert (rows["sd"] < 0.05 * rows["value"]).all()
    assert set(run.posterior) == set(EXAMPLE_TRUTH)
    assert max(run.diagnostics["dispersion"].values()) < 2
    assert warned(run, "last years are weakly determined")
    assert not any(warned(run, words) for words in ("conflict", "identified", "stray"))


def test_every_curve_is_shown_in_order_of_aic(pooled):
    run, fits = pooled, pooled.diagnostics["fits"]
    assert len(fits) == 6 and [fit["aic"] for fit in fits] == sorted(fit["aic"] for fit in fits)
    scaled = sum(v / run.diagnostics["dispersion"][n] for n, v in fits[0]["deviance"].items())
    assert fits[0]["aic"] == pytest.approx(scaled + 2 * len(fits[0]["parameters"]))
    assert list(run.tables["curves"]["curve"].unique()) == [fit["curve"] for fit in fits]
    assert warned(run, "curves disagree")


def test_the_estimates_pool_the_curves_by_weight(pooled):
    fits = pd.DataFrame(pooled.diagnostics["fits"]).set_index("curve")
    weights = fits["weight"][fits["weight"] > 0]
    assert 1 < len(weights) < len(fits)
    np.testing.assert_allclose(fits["weight"], weights_of(fits["aic"].to_numpy()), atol=1 / 400)
    each = pd.DataFrame(
        adults(estimates_of([own], [AGES_15_PLUS]), 2020).loc["new_infections", ["mean", "sd"]]
        for own in draws_of(pooled)
    ).set_index(weights.index)
    found = adults(pooled.estimates, 2020).loc["new_infections"]
    assert found["mean"] == pytest.approx(weights @ each["mean"])
    variance = weights @ (each["sd"] ** 2 + (each["mean"] - found["mean"]) ** 2)
    assert found["sd"] ** 2 == pytest.approx(variance, rel=0.02)
    assert found["sd"] > each["sd"].iloc[0]


def test_a_saved_posterior_keeps_the_curves_apart(pooled, saved):
    posterior = saved.posterior.sel(chain=0)
    assert posterior["log_z2"].dims == ("draw",) and posterior["log_z2"].notnull().all()
    assert len(set(posterior["curve_of_draw"].values[:50])) > 1
    for own in draws_of(pooled):
        name = own.model.curve.name
        draws = posterior.sel(curve=name, draw=posterior["curve_of_draw"] == name)
        found = np.stack([draws[parameter] for parameter in own.named])
        assert set(map(tuple, found.T)) == set(map(tuple, own.values.T))
        present = posterior[next(iter(own.named))].sel(curve=name).notnull()
        assert (present == (posterior["curve_of_draw"] == name)).all()
        rows = saved.tables["parameters"].query("curve == @name")
        np.testing.assert_allclose(rows["mean"], own.values.mean(axis=1))


def test_predictive_intervals_hold_the_observations(run):
    rows = run.tables["observations"]
    assert rows["value"].between(rows["predicted_lower"], rows["predicted_upper"]).mean() > 0.88
    assert 0.7 < rows["residual"].std() < 1.2
    assert rows["value"].between(rows["lower"], rows["upper"]).all()


def test_a_saved_run_gives_other_ages(pooled, saved):
    run, again = pooled, saved
    stored = run.estimates.query("age_group == '15-24'").reset_index(drop=True)
    pd.testing.assert_frame_equal(again.estimates_for("15-24"), stored)
    parts = again.estimates_for(["15-29", "30+"]).query("year == 2010 and sex == 'both'")
    total = adults(run.estimates, 2010)["mean"]["undiagnosed"]
    assert parts.query("indicator == 'undiagnosed'")["mean"].sum() == pytest.approx(total)
    page = again.report()
    assert "Knowledge of status" in page and "The curves side by side" in page


def sampled_by(best, sampler):
    settings = best.posterior.model.settings.model_copy(update={"sampler": sampler})
    values = best.posterior.parameters(sample(best, settings).draws)[0]
    rows = estimates_of([CurveDraws(best.posterior.model, values)], [AGES_15_PLUS], 1)
    return adults(rows, 2020).loc[["new_infections", "proportion_diagnosed"]]


def assert_alike(found, wanted):
    assert ((found["median"] - wanted["median"]).abs() < 0.5 * wanted["sd"]).all()
    np.testing.assert_allclose(found["sd"], wanted["sd"], rtol=0.25)


@pytest.mark.slow
def test_samplers_agree(run, prepared, simulation, monkeypatch):
    for name, iterations in (("_WALK", 12), ("_ADAPTING", 30)):  # enough for so plain a posterior
        monkeypatch.setattr(kernel_hmc, f"{name}_ITERATIONS", iterations)
    for name, value in (("_FIRST_CHECK", 30), ("_CHAINS", 16), ("_CENTRES", 100)):
        monkeypatch.setattr(kernel_hmc, name, value)
    data, settings, _ = prepared(simulation.reports, **SHORT)
    (best,) = best_fits([Posterior.of(data, EXAMPLE_CURVE, settings, 1)], settings)
    for sampler in ("kernel-hmc", "laplace"):
        found = sampled_by(best, sampler)
        assert_alike(found, adults(run.estimates, 2020).loc[found.index])


def test_the_default_allows_for_mortality_unlike_the_inputs_and_says_so(
    fit, simulation, caplog, brief
):
    history = simulation.source.natural_history
    history = replace(history, mortality_on_art=2 * history.mortality_on_art)
    other = simulate(actual=replace(simulation.source, natural_history=history))
    run = fit(other.reports, curve="auto", sampler="auto")
    assert run.converged and run.options["multipliers"] == ["mortality_off_art", "mortality_on_art"]
    rows = adults(run.estimates.merge(other.truth), 2020).loc[["new_infections", "plhiv", *OWN]]
    assert ((rows["median"] - rows["value"]).abs() < 3 * rows["sd"]).all()
    (warning,) = (own for own in run.warnings if own.code == "csavr.unlike_the_input")
    (factor,) = (own.values for own in warning.values["unlike"])
    assert factor["rate"] == "AIDS mortality on ART" and factor["lower"] < 2 < factor["upper"]
    assert warning in caplog.text
    run.curves_for_spectrum()
    assert "not the fitted factors on mortality" in caplog.text


def test_the_seed_decides(fit, brief):
    """That threads do not is shown with a cluster, in test_batch.py."""
    early = {"series": ["aids_deaths"], "years": {"aids_deaths": "-2002"}}
    assert not fit(seed=2, **early).estimates.equals(fit(**early).estimates)


def test_dispersion_is_found_and_widens_the_intervals(fit, brief):
    reports = simulate(dispersion=9).reports
    estimated, plain = fit(reports), fit(reports, dispersion="none")
    assert all(4.5 < value < 16 for value in estimated.diagnostics["dispersion"].values())
    wide, narrow = (adults(own.estimates, 2010)["sd"]["plhiv"] for own in (estimated, plain))
    assert 2.2 < wide / narrow < 4
    assert warned(estimated, "are widened") and warned(plain, "too narrow")


def test_unreported_deaths_conflict_until_they_are_declared(fit, simulation):
    reports = simulation.reports.assign(aids_deaths=lambda own: 0.6 * own["aids_deaths"])
    assert warned(fit(reports), "the series conflict")
    declared = fit(reports, config={"undercount": {"aids_deaths": 0.4}})
    assert not warned(declared, "the series conflict")
    true = adults(simulation.truth, 2015)["value"]["aids_deaths"]
    assert adults(declared.estimates, 2015)["median"]["aids_deaths"] == pytest.approx(
        true, rel=0.03
    )


def test_what_cannot_be_known_of_diagnosis_is_said(fit, brief):
    assert warned(fit(series=["new_diagnoses", "aids_deaths"]), "no CD4 counts")
    deaths_only = fit(series=["aids_deaths"])
    assert warned(deaths_only, "knowledge of status is not estimated")
    assert set(OWN).isdisjoint(deaths_only.estimates["indicator"])
    assert "Knowledge of status" not in deaths_only.report()


def test_cohort_model_recovers_its_own_predictions(fit, prepared, brief):
    config = {"diagnosis_model": "cohort", "draws": 100, "search": {"starts": 1}}
    years = np.arange(1990, 2001)
    reports = pd.DataFrame(
        {"year": years, "new_diagnoses": 500, "aids_deaths": 50, "mean_cd4": 300}
    )
    data, settings, _ = prepared(reports, **config)
    truth = np.array([[2.4], [-2.5], [2.5], [2.6], [0]])
    expected = Posterior.of(data, "single-logistic", settings, 1).expected(truth)[0]
    reports[["new_diagnoses", "aids_deaths", "mean_cd4"]] = expected.reshape(3, -1).T
    run = fit(reports, config, curve="single-logistic", dispersion="none")
    found = list(run.diagnostics["fits"][0]["parameters"].values())
    np.testing.assert_allclose(found, truth[:, 0], atol=0.02)
    assert set(OWN) <= set(run.estimates["indicator"])


def test_command_line(command, tmp_path, brief):
    status, shown, _ = command("example", "csavr", tmp_path / "land")
    words = shlex.split(shown.splitlines()[-1], posix=sys.platform != "win32")
    assert status == 0
    config = tmp_path / "short.toml"
    config.write_text("draws = 100\nsearch.starts = 1\nsampling.max_evaluations = 1000\n")
    words = [*words[1:], "--config", config, "--multipliers", "none", "--force"]
    choice = ["--series", "new_diagnoses,aids_deaths", "--years", "aids_deaths=-1999"]
    status, shown, errors = command(*words, *choice, "--years", "aids_deaths=2005")
    assert status == 3 and "Proportion diagnosed" in shown and "Not converged" in errors
    record = json.loads((tmp_path / "land-run" / "run.json").read_text(encoding="utf-8"))
    assert record["diagnostics"]["observations"] == {"new_diagnoses": 29, "aids_deaths": 13}
    assert [entry["name"] for entry in record["inputs"]] == ["land", "reports.csv"]
    assert record["options"]["multipliers"] == []
    status, _, errors = command(*words, "--years", "1990-2000")
    assert status == 2 and "name the series too" in errors


def test_dutch_estimates_against_the_published(shared, spectrum_file):
    table = shared / "data/csavr/netherlands.csv"
    source = spectrum_file("Netherlands2017")
    run = hivest.csavr.fit(
        source, data=table, curve="published", sampler="laplace", config=OF_SIX_CURVES, threads=1
    )
    found = adults(run.estimates, 2014)["median"]
    assert found["plhiv"] == pytest.approx(22_100, rel=0.15)
    assert found["proportion_diagnosed"] == pytest.approx(0.88, abs=0.08)
    assert all(warned(run, words) for words in ("stray", "conflict", "disagree", "are on ART"))
