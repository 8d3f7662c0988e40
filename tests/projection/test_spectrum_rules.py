"""Spectrum's rules: its stored results on the public files, and exact cases of single rules."""

from dataclasses import replace

import numpy as np
import pytest
from reference import MAPUTO
from synthetic import edited

import hivest
from hivest.labels import AgeRange
from hivest.projection.engine import DirectIncidence, project
from hivest.projection.prepare import prepare

INDICATORS = ("plhiv", "new_infections", "aids_deaths", "on_art")
# The largest differences in percent in a separate trial of the rules: nine groups, single ages.
ACCEPTED = {
    "Netherlands2017": ((0.21, 0, 3.25, 1.17), (0.09, 0, 2.45, 1.17)),
    "Botswana2018": ((0.18, 0.01, 1.12, 0.18), (0.01, 0, 0.08, 0.01)),
    MAPUTO: ((0.06, 0, 0.66, 0.43), (0.01, 0, 0.21, 0.47)),
    "Botswana2019": ((0.17, 0, 0.90, 0.20), (0.01, 0, 0.07, 0.02)),
    "demo_mwi2019": ((0.19, 0, 0.62, 0.09), (0.02, 0, 0.18, 0.01)),
    "demo_mwi2019_northern": ((0.24, 0, 0.63, 0.16), (0.02, 0, 0.15, 0.01)),
    "bwa_aim_v6.13": ((0.20, 0, 0.80, 0.19), (0, 0, 0.01, 0)),
    "demo_mwi2024_v6.36": ((0.24, 0.01, 0.99, 0.24), (0.10, 0, 0.38, 0.08)),
    "france_default": ((0.09, 0.12, 1.31, 0.19), (0.03, 0.12, 0.04, 0)),
}
STEADY = DirectIncidence(np.full((56, 1), 0.01))


def percents(run):
    found = run.diagnostics["difference_from_spectrum"]
    return np.array([100 * abs(found[name]["largest_relative"]) for name in INDICATORS])


@pytest.mark.parametrize("name", ACCEPTED)
def test_stored_results_come_back_from_the_file_and_from_its_folder(spectrum_file, name, tmp_path):
    hivest.convert(spectrum_file(name), tmp_path)
    for source in (spectrum_file(name), hivest.read_input(tmp_path)):
        for single_ages, accepted in zip((False, None), ACCEPTED[name], strict=True):
            run = hivest.project(source, single_ages=single_ages)
            assert (percents(run) <= np.add(accepted, 0.03)).all()
            assert "agreement.differs" not in [warning.code for warning in run.warnings]


def test_deaths_of_people_who_inject(spectrum_file):
    source = spectrum_file("DominicanRepublic2017")
    assert percents(hivest.project(source))[0] <= 0.15 + 0.03
    assert percents(hivest.project(edited(source, injecting_sex_ratio=-np.ones(52))))[0] > 4


def test_a_percentage_is_of_the_need_as_the_year_began(country):
    fraction = np.where(country.years >= 2000, 0.5, 0)[:, None] * np.ones(2)
    inputs = replace(
        prepare(country),
        art_target=fraction,
        art_eligible_stage=np.ones(56, dtype=int),
        art_stage_by_cd4=np.ones(56, dtype=int),
        survival=np.ones((56, 2, 66)),
        survival_to_80=np.ones((56, 2)),
    )
    counts = project(inputs, STEADY).counts
    np.testing.assert_allclose(counts["treated"][30:], counts["positive"][29:-1] / 2, rtol=1e-9)


def test_those_turning_80_survive_as_80_year_olds(country):
    inputs = replace(prepare(country), survival_to_80=np.ones((56, 2)))
    ages = [AgeRange(79, 79), AgeRange(80, None)]
    people = project(inputs, DirectIncidence(np.zeros((56, 1))), age_ranges=ages).counts["negative"]
    expected = people[:-1, 0] + people[:-1, 1] * inputs.survival[1:, :, -1:]
    np.testing.assert_allclose(people[1:, 1], expected, rtol=1e-12)


@pytest.mark.parametrize("has_table", [True, False])
def test_a_custom_population_holds_to_its_last_year(country, has_table):
    larger = country.demography.population * np.linspace(1, 1.3, 56)
    table = {"custom_population": larger} if has_table else {"population": larger}
    source = edited(country, custom_population_on=1, custom_population_until=2015, **table)
    counts = project(prepare(source), STEADY).counts
    adults = (counts["negative"] + counts["positive"])[:, 0, :, 0]
    share = adults / larger[:, 15:].sum(axis=1).T
    np.testing.assert_allclose(share[:46], 1, rtol=1e-12)
    assert (share[46:] < 0.999).all()
    warnings = hivest.project(source, rules="eppasm").warnings
    assert "projection.custom_population_ignored" in [warning.code for warning in warnings]


def test_an_age_14_table_of_zeros_gives_way_to_the_totals(country):
    plhiv = country.results.plhiv.copy()
    plhiv[:, 14] = 50
    totals = dict.fromkeys(("plhiv_5y", "on_art_5y"), np.zeros((2, 17, 56)))
    inputs = prepare(edited(country, plhiv=plhiv, **totals))
    expected = 50 / country.demography.population[:, 14, :-1].T
    np.testing.assert_allclose(inputs.entrant_prevalence[1:], expected, rtol=1e-12)


@pytest.mark.parametrize("rules", ["spectrum", "eppasm"])
def test_a_saved_run_recomputes_by_its_own_rules(country, tmp_path, rules):
    (run := hivest.project(country, rules=rules)).save(tmp_path)
    again = hivest.load(tmp_path).estimates_for("15+")
    np.testing.assert_allclose(again["mean"], run.estimates.query("age_group == '15+'")["mean"])
    assert (percents(run).max() < 1e-9) == (rules == "spectrum")
