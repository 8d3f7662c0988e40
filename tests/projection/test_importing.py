"""A projection from a fit's incidence."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import edited

import hivest
from hivest.projection.importing import adjustment_to_follow
from hivest.projection.prepare import prepare


def series(table, indicator, column="median"):
    rows = table.query("area == 'total' and sex == 'both' and age_group == '15-49'")
    return rows[rows["indicator"] == indicator][column].to_numpy()


def test_the_incidence_is_the_exported_one_without_the_files_adjustment(country, fitted, tmp_path):
    source = edited(country, incidence_adjustment=np.full(56, 2.0), incidence_ages=1)
    run = hivest.project(source, incidence=fitted)
    exported = pd.read_csv(hivest.epp.export(fitted, tmp_path)[2])["incidence_percent"] / 100
    np.testing.assert_allclose(series(run.estimates, "incidence"), exported, rtol=1e-5)
    prevalence = [series(own.estimates, "prevalence")[25:48] for own in (run, fitted)]
    np.testing.assert_allclose(*prevalence, rtol=0.05)


def test_spectrum_follows_epps_prevalence_where_the_file_says_so(country, fitted):
    source = edited(country, prevalence_adjust_on=1, prevalence_adjust_cap=10)
    target = fitted.curves_for_spectrum()["prevalence"][15:]
    followed, plain = (
        series(
            hivest.project(source, incidence=fitted, adjust_incidence=on).estimates, "prevalence"
        )[15:]
        for on in (True, False)
    )
    assert np.abs(followed / target - 1).max() < 1e-3 < np.abs(plain / target - 1).max()


def test_a_known_adjustment_is_recovered_within_its_cap(country):
    inputs = prepare(country)
    prevalence = series(hivest.project(country, single_ages=False).estimates, "prevalence")
    lowered = replace(inputs, direct_incidence=inputs.direct_incidence / 1.1)
    assert adjustment_to_follow(lowered, prevalence, 1.2, True)[10:] == pytest.approx(1.1, 1e-4)
    assert adjustment_to_follow(lowered, prevalence, 1.05, True)[10:] == pytest.approx(1.05)


def test_a_saved_csavr_fit_by_command(command, released, tmp_path):
    arguments = ("project", released / "input", "--out", tmp_path, "--incidence")
    status, _, errors = command(*arguments, released / "csavr")
    assert status == 0 and "is not the input that was fitted" in errors
    run, fit = hivest.load(tmp_path), hivest.load(released / "csavr")
    np.testing.assert_allclose(*(series(own.estimates, "incidence") for own in (run, fit)), 1e-9)
    np.testing.assert_allclose(
        series(run.estimates_for("15-49"), "plhiv"), series(run.estimates, "plhiv")
    )
    assert set(run.tables["comparison"]["source"]) == {"Spectrum", "Fit"}
    for other, message in (("district", "takes a run of"), ("epp", "one region only")):
        status, _, errors = command(*arguments, released / other, "--force")
        assert status == 2 and message in errors
