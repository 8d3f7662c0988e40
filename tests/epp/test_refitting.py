from dataclasses import replace

import pandas as pd
import pytest
from synthetic import HASTY, with_workset

import hivest

URBAN = {"region": "Urban", "config": {"draws": 1_500, "sampling": {"min_ess": 500}}}


def distance(run, other):
    """The largest of any year's incidence, in standard deviations; and the ratios of those."""
    rows = "indicator == 'incidence' and age_group == '15-49' and sex == 'both' and year >= 1990"
    own, theirs = (r.estimates.query(rows).set_index("year") for r in (run, other))
    return ((own["mean"] - theirs["mean"]) / theirs["sd"]).abs().max(), own["sd"] / theirs["sd"]


def test_a_refit_finds_the_new_posterior_and_can_be_repeated(country, fitted, command, tmp_path):
    surveys = country.workset.surveys
    last = [row for row in surveys if row.area == "Urban"][-1]
    added = replace(last, year=2019, name="New", prevalence=last.prevalence * 0.85)
    edited = with_workset(country, surveys=(*surveys, added))
    cold = hivest.epp.fit(edited, **URBAN)
    warm = hivest.epp.fit(edited, start_from=fitted, **URBAN)
    (fit,) = warm.diagnostics["fits"]
    assert warm.converged and fit["start"] == "earlier draws" and "rw4" in fit["parameters"]
    assert fit["evaluations"] < 0.6 * cold.diagnostics["evaluations"]
    gap, ratios = distance(warm, cold)
    assert gap < 0.3 and ratios.between(0.8, 1.25).all()

    fitted.save(tmp_path / "earlier")
    again = hivest.epp.fit(edited, start_from=tmp_path / "earlier", **URBAN)
    pd.testing.assert_frame_equal(again.estimates, warm.estimates, check_exact=True)
    assert again.diagnostics["started_from"] == warm.diagnostics["started_from"]
    given = ("epp", "fit", "a", "b", "--out", tmp_path / "batch")
    status, _, errors = command(*given, "--start-from", tmp_path / "earlier")
    assert status == 2 and "one input" in errors


@pytest.mark.slow
def test_a_validation_from_the_full_fit_is_as_wide_as_one_from_the_prior(
    country, fitted, monkeypatch
):
    # The overlap is slight, and chance alone could otherwise send the sampler back to the prior.
    monkeypatch.setattr("hivest.inference.earlier._LEAST_OVERLAP", 0)
    cold = hivest.epp.validate(country, model="rhybrid", **URBAN)
    warm = hivest.epp.validate(country, model="rhybrid", start_from=fitted, **URBAN)
    assert warm.converged and warm.diagnostics["fits"][0]["start"] == "earlier draws"
    gap, ratios = distance(warm, cold)
    assert gap < 0.3 and ratios.between(0.8, 1.25).all()


def test_a_run_that_cannot_serve_is_named(country, fitted, caplog):
    run = hivest.epp.fit(country, model="rtrend", region="Urban", config=HASTY, start_from=fitted)
    assert "was not used as a start" in caplog.text and "started_from" not in run.diagnostics
    with pytest.raises(hivest.InputError, match="this one is of 'project'"):
        hivest.epp.fit(country, start_from=hivest.project(country))
