import json
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.district import model as simulation
from hivest.district import sampling
from hivest.district.model import prepare_model
from hivest.district.settings import FitSettings
from hivest.district.validation import scoring
from hivest.district.validation.variants import variants_of
from hivest.inference.latent.tracing import double_precision
from hivest.inference.latent.whitening import Whitening

KEYS = ["area", "year", "sex", "age_group", "indicator"]
QUICK = {"draws": 400}


def by_area(run, indicator, column="mean"):
    return run.estimates.query("indicator == @indicator").pivot(
        index="year", columns="area", values=column
    )


def test_district_incidence_is_recovered(synthetia, district_run):
    assert district_run.converged
    assert district_run.diagnostics["verdict"].startswith("Approximate")
    rows = district_run.estimates.merge(synthetia[1], on=KEYS).query("indicator == 'incidence'")
    rows = rows[rows["area"].str.contains("_2_")]
    assert len(rows) == 9 * 19
    assert rows["value"].between(rows["lower"], rows["upper"]).mean() >= 0.85
    assert (rows["median"] / rows["value"] - 1).abs().mean() < 0.25


@double_precision()
def test_both_samplers_follow_the_ridge_of_the_counts(folder):
    """A count's predictor can be no less certain after the fit than from that count alone."""
    inputs, settings, random = folder.read(), FitSettings(), np.random.default_rng(1)
    model = prepare_model(inputs, settings)
    fit = sampling.find_mode(model, inputs, settings)
    change = sampling.whitened(model, fit)
    restore = jax.tree_util.Partial(Whitening.restore, change)
    whitened = simulation.over_draws(restore, random.normal(size=(100, change.size)), 1)[0].T

    counts = slice(model.likelihood.first_count, None)

    def misfit(latent):
        miss = simulation.predictors(model, latent, 1).T - fit.mode.predictor
        return np.median((fit.mode.local.information * miss**2)[:, counts].mean(axis=1))

    bent = sampling.laplace_draws(model, fit, 100, random).latent
    assert max(misfit(bent), misfit(whitened)) < 1 < misfit(fit.mode.draw(random, 100))


def test_areas_add_up(district_run):
    for indicator in ("new_infections", "on_art", "art_attending", "art_initiations"):
        table = by_area(district_run, indicator)
        for level in ("_1_", "_2_"):
            np.testing.assert_allclose(table.filter(like=level).sum(axis=1), table["total"])
    attending, living = (by_area(district_run, name) for name in ("art_attending", "on_art"))
    np.testing.assert_allclose(attending["total"], living["total"])
    matrix = district_run.tables["attendance"]
    chances, patients = (
        matrix[matrix["indicator"] == name] for name in ("probability", "patients")
    )
    assert set(matrix["area_level"]) == {1, 2}
    np.testing.assert_allclose(chances.groupby("area")["mean"].sum(), 1)
    arriving = patients.groupby("attend_area")["mean"].sum()
    np.testing.assert_allclose(arriving, attending.loc[2018, arriving.index])


def test_a_forecast_on_one_thread_leaves_the_past_as_it_was(synthetia, district_run):
    run = hivest.district.fit(synthetia[0], until=2027, threads=1, config=QUICK)
    past = run.estimates.query("year <= 2018").reset_index(drop=True)
    pd.testing.assert_frame_equal(past, district_run.estimates, rtol=1e-10)
    width = by_area(run, "incidence", "upper") / by_area(run, "incidence", "lower")
    assert (width.loc[2027] > width.loc[2018]).all()
    assert any("ends in 2025" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 2015}, "before the last year with data"),
        ({"until": 2020, "prior": "paper"}, "--prior walk"),
        ({"config": {"natural_history": {"infectiousness": [0] * 4}}}, "cannot be fitted"),
        ({"area_level": 7}, "has no area_level 7"),
        ({"start_year": 1990}, "begins in 1999"),
        ({"routine_anc": True, "config": {"anc_model": "plain"}}, "override the surveys"),
    ],
)
def test_impossible_options_are_refused(synthetia, options, message):
    with pytest.raises(hivest.InputError, match=message):
        hivest.district.fit(synthetia[0], **options)


def test_a_saved_run_redraws_its_report_without_jax(district_run, tmp_path):
    district_run.save(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert page.count('"geoshape"') >= 4
    assert "District 9" in page
    code = "import hivest, sys; hivest.load(sys.argv[1]).report(); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, tmp_path / "run"], check=True)
    assert hivest.load(tmp_path / "run").posterior["site_effect"].shape == (1, 400, 18)


@pytest.mark.slow
def test_one_district_with_only_surveys_and_a_late_start_says_when_nuts_falls_short(
    folder, command, tmp_path
):
    content = json.loads((folder.path / "areas.geojson").read_text())
    district = content["features"][3]
    district["properties"]["parent_area_id"] = None
    (folder.path / "areas.geojson").write_text(json.dumps(content | {"features": [district]}))
    del folder["anc_sites"], folder["art_number"]
    folder["population"] = folder["population"].query("area_id == 'SYN_2_1'")
    surveys = (
        folder["survey_indicators"].replace("SYN_1_1", "SYN_2_1").query("area_id == 'SYN_2_1'")
    )
    folder["survey_indicators"] = surveys
    (config := tmp_path / "short.toml").write_text(
        "[nuts]\nchains = 2\nwarmup = 30\nmax_draws = 60"
    )
    status, _, errors = command(
        *("district", "fit", folder.path, "--out", tmp_path / "run", "--start-year", 2008),
        *("--sampler", "nuts", "--config", config),
    )
    assert status == 3
    assert "NOT CONVERGED" in errors
    assert "SYN2004: left out" in errors
    run = hivest.load(tmp_path / "run")
    assert not run.converged
    assert set(run.estimates["area"]) == {"total"}
    assert by_area(run, "art_coverage", "median").loc[2008, "total"] > 0
    observed = surveys.query("indicator == 'art_coverage'")["estimate"].item()
    assert by_area(run, "art_coverage").loc[2016, "total"] == pytest.approx(observed, abs=0.05)


@pytest.mark.slow
def test_validation_does_not_see_the_rows_that_it_scores(folder, command, tmp_path):
    (config := tmp_path / "quick.toml").write_text("draws = 200")
    status, shown, _ = command(
        *("district", "validate", folder.path, "--out", tmp_path / "run", "--config", config),
        *("--cutoff", 2015, "--variant", "sickest-first", "--area-level", 2),
    )
    assert status == 0
    assert "Variants, best forecast first" in shown
    run = hivest.load(tmp_path / "run")
    assert run.converged
    counts = run.tables["validation"].query("variant == 'base' and source == 'art_count'")
    assert list(counts["horizon"]) == [1, 2, 3]
    assert (counts["error"] < counts["error_last_value"]).all()
    assert counts["coverage_95"].min() > 0.75
    variants = run.tables["variants"].set_index("variant")
    assert (
        variants.loc["base", "incidence_change"]
        == 0
        != variants.loc["sickest-first", "incidence_change"]
    )
    assert "Against the best" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")

    table = folder["art_number"]
    table.loc[table["year"] > 2015, "art_current"] //= 2
    folder["art_number"] = table
    before = run.tables["forecasts"].query("variant == 'base' and source == 'art_count'")
    again = hivest.district.validate(folder.path, cutoffs=[2015], config=config)
    after = again.tables["forecasts"].query("source == 'art_count'")
    np.testing.assert_array_equal(after["predicted"], before["predicted"])
    assert after["log_score"].sum() < before["log_score"].sum()


def test_baselines():
    rows = pd.DataFrame({"year": [2010, 2012, 2013, 2015], "value": [100.0, 140, 0, 0]})
    series = {"source": "art_count", "indicator": "", "area": "", "name": "", "sex": ""}
    rows = rows.assign(time=rows["year"] + 1, age_group="", **series)
    assert scoring.baselines(rows, 2012).to_numpy().tolist() == [[140, 160], [140, 200]]
    assert scoring.baselines(rows, 2011)["last_change"].isna().all()


def test_variants_are_ranked_with_errors_over_areas():
    scores = pd.DataFrame(
        {"variant": list("aaabbb"), "area": list("xxyxxy"), "log_score": [-2, -2, -4, -1, -2, -1]}
    )
    table = scoring.ranking(scores, {"a": {}, "b": {}})
    assert table.to_numpy().tolist() == [["b", -4, 0, 0], ["a", -8, -4, pytest.approx(2)]]


def test_variants_must_fit_the_same_rows_and_differ(folder):
    folder["art_number"] = folder["art_number"].query("area_id == 'SYN'")
    inputs = folder.read()
    assert {"no-travel", "no-mixing"} & set(variants_of(["all"], FitSettings(), inputs)) == {
        "no-mixing"
    }
    settings = FitSettings(variants={"apart": {"two_sexes": True}, "typo": {"prio": "paper"}})
    with pytest.raises(hivest.InputError) as raised:
        variants_of(["no-travel", "no-mixng"], settings, inputs)
    for text in ("cannot change two_sexes", "'prior'?", "district ART counts", "'no-mixing'?"):
        assert text in str(raised.value)
