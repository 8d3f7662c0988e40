from dataclasses import replace

import numpy as np
import pytest
from reference import (
    AGE_RANGES,
    MAPUTO,
    assert_matches,
    assert_states_match,
    assert_yearly_matches,
    read,
)

from hivest.projection.direct import project as project_input
from hivest.projection.engine import DirectIncidence, project
from hivest.projection.prepare import prepare

FILES = [
    "Botswana2018",
    MAPUTO,
    "Netherlands2017",
    "bwa_aim_v6.13",
    "demo_mwi2024_v6.36",
    "france_default",
]


@pytest.mark.parametrize("name", [*FILES, "demo_mwi2019_northern"])
def test_prepared_inputs(shared, spectrum_file, name):
    inputs = prepare(spectrum_file(name), "eppasm")
    for field, expected in read(shared, f"epp/inputs_{name}.npz").items():
        assert_matches(getattr(inputs, field), expected, field)


@pytest.mark.parametrize("name", FILES)
def test_direct_incidence(shared, spectrum_file, name):
    for run, expected in read(shared, f"epp/direct_{name}.csv").groupby("run"):
        inputs = prepare(spectrum_file(name), "eppasm")
        if run.endswith("lowest_cd4_first"):
            inputs = replace(inputs, allocation_method=4)
        if run.endswith("excess_mortality"):
            inputs = replace(
                inputs,
                excess_mortality_untreated=np.full((2, 9, 7), 0.004),
                excess_mortality_art=np.full((2, 9, 7), 0.002),
            )
        rate = inputs.direct_incidence * (inputs.incidence_adjustment if "adjusted" in run else 1)
        incidence = DirectIncidence(
            rate[:, None], run.startswith("per_step"), inputs.direct_incidence_15plus
        )
        projection = project(inputs, incidence, age_ranges=AGE_RANGES, trace_stages=True)
        assert_yearly_matches(projection, inputs.calendar_year, expected)
        if run == "per_step":
            assert_states_match(projection, read(shared, "epp/direct_states.npz"), name)


@pytest.mark.parametrize(
    ("name", "infections", "percents"),
    [
        (MAPUTO, "annual", (0.52, 0.94, 14.03)),
        ("Netherlands2017", "annual", (1.34, 0.38, 30.18)),
        ("Botswana2018", "annual", (0.75, 1.64, 6.33)),
        ("demo_mwi2024_v6.36", "per-step", (0.90, 2.71, 6.56)),
        ("bwa_aim_v6.13", "per-step", (2.21, 0.09, 20.86)),
        ("france_default", "per-step", (2.62, 0.12, 42.31)),
    ],
)
def test_its_rules_are_as_far_from_spectrum_as_eppasm_is(spectrum_file, name, infections, percents):
    run = project_input(spectrum_file(name), rules="eppasm")
    assert run.options["infections"] == infections
    differences = run.diagnostics["difference_from_spectrum"]
    found = [
        100 * abs(differences[indicator]["largest_relative"])
        for indicator in ("plhiv", "new_infections", "aids_deaths")
    ]
    assert found == pytest.approx(percents, abs=0.006)
