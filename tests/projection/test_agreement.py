"""An input that does not give back its own stored results is noticed, by every command."""

import numpy as np
import pytest
from synthetic import HASTY, edited

import hivest
from hivest.projection.agreement import check_agreement


def by_code(warnings):
    return {warning.code: warning for warning in warnings}


def test_a_sound_input_passes(country, fitted):
    assert not hivest.inspect(country)["warnings"] and not hivest.project(country).warnings
    assert not fitted.warnings


@pytest.mark.parametrize(
    ("quantity", "factor", "gap", "cause"),
    [
        ("incidence_percent", 1.05, "new infections by +5.0% in", "cause_incidence"),
        ("art_input", 0.9, "people on ART by -1", "cause_art"),
        ("mortality_on_art", 1.5, "AIDS deaths by +", "cause_mortality"),
    ],
)
def test_a_gap_is_named_with_its_year_and_likely_cause(country, quantity, factor, gap, cause):
    source = edited(country, **{quantity: factor * country.quantities()[quantity]})
    for warnings in (hivest.project(source).warnings, hivest.inspect(source)["warnings"]):
        found = by_code(warnings)["agreement.differs"]
        assert gap in found and "edited after" in found
        assert found.values["cause"].code == f"agreement.{cause}"


def test_fits_allow_twice_as_much(country):
    def scaled(factor):
        return edited(country, incidence_percent=factor * country.incidence.incidence_percent)

    assert list(check_agreement(scaled(1.011), single_ages=True))
    assert not list(check_agreement(scaled(1.011)))
    run = hivest.epp.fit(scaled(1.03), region="Urban", config=HASTY)
    assert "agreement.differs" in by_code(run.warnings)


def test_results_that_were_never_calculated_are_no_agreement(country):
    nothing = dict.fromkeys(
        ("plhiv", "aids_deaths", "new_infections", "on_art"), np.zeros((2, 81, 56))
    )
    assert "agreement.no_results" in by_code(check_agreement(edited(country, **nothing)))


def test_what_has_not_been_tested_is_said(country):
    is_percent = np.tile(country.years < 2020, (2, 1))
    source = edited(country, uses_leapfrog=1, art_is_percent=is_percent)
    features = by_code(check_agreement(source))["agreement.untested"].values["features"]
    assert list(by_code(features)) == ["agreement.percent_then_number", "agreement.leapfrog"]


def test_more_on_art_than_can_be_treated_is_said_even_after_the_last_data(country):
    entered = np.outer([1, 1], np.where(country.years >= 2023, 1e7, 0))
    source = edited(country, art_input=entered, art_is_percent=np.zeros((2, 56)))
    fit = hivest.epp.fit(source, region="Urban", config=HASTY)
    for warnings in (
        hivest.project(source).warnings,
        hivest.inspect(source)["warnings"],
        fit.warnings,
    ):
        assert "in 2023-2025 more people" in by_code(warnings)["projection.art_shortfall"]
