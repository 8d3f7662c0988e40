import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest import InputError
from hivest.report.curves import select
from hivest.transitions.ages import Ages
from hivest.transitions.estimates import AREA
from hivest.transitions.model import Model, Parameters
from hivest.transitions.projection import evidence_of
from hivest.transitions.reconstruction import EVENTS, YEARS
from hivest.transitions.scenarios import ProjectSettings, Scenario

AGES = Ages.of(["15-24", "25-34", "35-59"])
MODEL = Model(AGES, ["15-59"], np.array([1000.0, 1000.0]), prep_multiplier=0.4)
ONES = np.ones((2, 45, 1))
WORKED = Parameters(
    start=np.array([[820, 730], [70, 110], [40, 50], [70, 110]])[..., None, None] * ONES,
    infection_rate=np.array([[0.01, 0.025, 0.015], [0.04, 0.035, 0.015]])[:, AGES.group_of, None],
    immunosuppression_rate=0.2 * ONES,
    treatment_rate=0.5 * ONES,
    other_mortality=0.005 * ONES,
    aids_mortality=0.1 * ONES,
    circumcision=np.array([0.25, 0])[:, None, None] * ONES,
)


def solve(times, parameters=WORKED, **changes):
    return MODEL.solve(parameters, times, Scenario.model_validate(changes) if changes else None)


def everyone(run, scenario, indicator):
    keys = {"sex": "both", "age_group": "15-59", "scenario": scenario, "indicator": indicator}
    return select(run.estimates, **keys).set_index("year")


def test_worked_transmission():
    expected = [[0.0715615, 0.1789037, 0.1073422], [0.3546099, 0.3102837, 0.1329787]]
    np.testing.assert_allclose(MODEL.transmission(WORKED)[:, [0, 10, 20], 0], expected, atol=5e-8)


@pytest.mark.parametrize(
    ("changes", "year", "expected"),
    [
        ({}, 0, "90000.0 18.0000 27.0000 1.6111 2.5000 66.667"),
        ({}, 1, "89195.3 18.5618 27.7838 1.4861 2.2795 74.416"),
        ({}, 4, "87176.6 19.8197 29.4683 1.2127 1.8934 84.604"),
        ({"circumcision": 0.8}, 4, "87200.3 18.1741 28.9789 0.7167 1.5780 85.303"),
        ({"treatment_rate": 1.5}, 4, "87791.7 19.5639 28.9912 0.9347 1.4567 95.166"),
    ],
)
def test_worked_projection(changes, year, expected):
    path = solve([year], **changes)
    states = path.states[0, :, :, 0, 0]
    rates = [*states[1:].sum(axis=0) / states.sum(axis=0), *path.infections.ravel() / states[0]]
    coverage = 100 * states[3].sum() / states[2:].sum()
    shown = [f"{states.sum():.1f}", *(f"{100 * x:.4f}" for x in rates), f"{coverage:.3f}"]
    assert " ".join(shown) == expected


@pytest.mark.parametrize("changes", [{}, {"treat_all": True, "treatment_rate": 5}])
def test_the_tolerance_of_draws_keeps_five_digits(changes):
    exact, drawn = (solve(range(5), replace(WORKED, random=r), **changes) for r in (False, True))
    np.testing.assert_allclose(drawn.states, exact.states, rtol=5e-5)
    np.testing.assert_allclose(drawn.counted, exact.counted, rtol=5e-5)


def test_people_are_conserved():
    changes = {"treat_all": {"value": 0.7, "start": 0.5, "end": 2.5}, "early_treatment_rate": 0.1}
    path = solve(range(11), **changes, prep=0.3)
    people, left = path.states.sum(axis=(1, 3, 4)), path.counted[:, 1:].sum(axis=(1, 3, 4))
    np.testing.assert_allclose(people + left - 1000 * np.arange(11)[:, None], 45_000, rtol=1e-12)
    assert (path.states > 0).all()


def test_infections_counted_are_those_that_left_the_susceptible():
    immortal = replace(WORKED, other_mortality=0 * ONES, aids_mortality=0 * ONES)
    young = replace(immortal, start=WORKED.start * (np.arange(45) < 10)[:, None])
    path = solve([0, 3], young)
    assert np.diff(path.states[:, 1:].sum(axis=(1, 2, 3, 4))) == pytest.approx(
        path.counted[1, 0].sum()
    )


def test_steps_and_ramps_keep_their_times():
    base = solve([1.5, 2])
    step = solve([1.5, 2], prep={"value": 0.5, "start": 1.5, "sex": "women"})
    np.testing.assert_allclose(step.states[0], base.states[0], rtol=1e-9)
    np.testing.assert_allclose((step.infections / base.infections)[0].ravel(), [1, 0.7])
    ramp = solve([2], circumcision={"value": 0.75, "end": 2})
    stairs = [{"value": 0.25 + (k + 0.5) / 80, "start": k / 20} for k in range(40)]
    np.testing.assert_allclose(ramp.states, solve([2], circumcision=stairs).states, rtol=1e-5)


def test_treat_all_starts_the_early_at_the_treatment_rate():
    same = solve([3], early_treatment_rate=0.5)
    np.testing.assert_allclose(solve([3], treat_all=True).states, same.states)
    assert same.counted[0, 0].sum() < 0.8 * solve([3]).counted[0, 0].sum()


@pytest.fixture(scope="module")
def projected(rates):
    scenarios = {
        "target": {"eligible_art_coverage": {"value": 0.95, "end": 1}},
        "later": {"circumcision": {"value": 0.9, "start": 1}},
    }
    return hivest.transitions.project(rates, {"scenarios": scenarios}, horizon=2, draws=260)


def test_every_draw_meets_a_target(projected):
    reached = everyone(projected, "target", "eligible_art_coverage").loc[2013]
    assert reached[["lower", "upper"]].tolist() == pytest.approx([0.95, 0.95], abs=1e-5)


def test_differences_are_taken_draw_by_draw(projected):
    averted = everyone(projected, "later", "infections_averted")
    assert abs(averted.loc[2013, ["lower", "upper"]]).max() < 1e-6
    assert averted.loc[2014, "lower"] > 0


def test_the_start_has_the_rates_and_their_uncertainty(rates):
    estimated = select(rates.estimates, area="Hills", sex="female", age_group="35-59")
    central, drawn = (
        hivest.transitions.project(rates, area="Hills", pool="ages", horizon=1, draws=draws)
        for draws in (0, 600)
    )
    for indicator in ("incidence", "prevalence"):
        keys = {"year": 2012, "sex": "female", "age_group": "35-59", "indicator": indicator}
        (expected,) = select(estimated, **keys).itertuples()
        assert select(central.estimates, **keys)["mean"].item() == pytest.approx(expected.mean)
        assert select(drawn.estimates, **keys)["sd"].item() == pytest.approx(expected.sd, rel=0.15)


def test_the_seed_fixes_the_result_whatever_the_threads(rates, monkeypatch):
    monkeypatch.setattr(sys.modules["hivest.transitions.projection.outcomes"], "_BLOCK_DRAWS", 10)
    first, again, other = (
        hivest.transitions.project(rates, horizon=1, draws=20, seed=seed, threads=threads)
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    pd.testing.assert_frame_equal(first.estimates, again.estimates)
    assert not first.estimates["mean"].equals(other.estimates["mean"])


def test_options_override_scenarios_and_those_the_config(rates, tmp_path):
    (tmp_path / "census.csv").write_text("sex,age,population\nboth,15-59,9000\n")
    (config := tmp_path / "common.toml").write_text(
        'horizon = 3\ndraws = 50\nprep_multiplier = 0.5\npopulation = "census.csv"\n'
    )
    scenarios = {"horizon": 1, "draws": 30, "scenarios": {"x": {"prep": 0.2}}}
    run = hivest.transitions.project(rates, scenarios, config=config, draws=0)
    names = ("horizon", "draws", "prep_multiplier", "population")
    assert [run.options[name] for name in names] == [1, 0, 0.5, "census.csv"]
    assert everyone(run, "x", "population").loc[2012, "mean"] == pytest.approx(9000)
    assert everyone(run, "x", "incidence_reduction").loc[2012, "mean"] == pytest.approx(0.1)
    assert sum("assumed CD4 decline" in warning for warning in run.warnings) == 1


def test_empty_cells_must_be_pooled(survey, deaths):
    gone = (survey["gender"] == 1) & (survey["age"] < 25) & (survey["area"] == "Hills")
    rates = hivest.transitions.rates(survey[~gone], layout="phia", **deaths)
    with pytest.raises(InputError, match=r"no person-years in male 15-24(.|\n)*--pool ages"):
        hivest.transitions.project(rates, area="Hills")
    for pool, donor in (("areas", ("total", "15-24")), ("ages", ("Hills", "15-59"))):
        run = hivest.transitions.project(rates, area="Hills", pool=pool, horizon=1, draws=0)
        assert any(f"pooled over {pool}" in warning for warning in run.warnings)
        census = deaths["mortality"].with_name("census.csv")
        census.write_text("age,male,female\n15.0,1000,2000\n16-59,44000,88000\n")
        run = hivest.transitions.project(rates, area="Hills", pool=pool, draws=0, population=census)
        keys = {"year": 2012, "sex": "male", "indicator": "incidence"}
        expected = select(rates.estimates, area=donor[0], age_group=donor[1], **keys)["mean"]
        found = select(run.estimates, age_group="15-24", **keys)["mean"]
        assert found.item() == pytest.approx(expected.item())
        assert everyone(run, "baseline", "population").loc[2012, "mean"] == pytest.approx(135_000)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"circumcision": 80}, "write 0.8 for 80%"),
        ({"circumcison": 0.8}, "did you mean 'circumcision'"),
        ({"prep": 0.2}, "prep_multiplier"),
        ({"treatment_rate": {"value": 1, "start": 2014}}, "years after the survey"),
        ({"treatment_rate": {"value": 1, "ages": "70+"}}, "no age 70"),
        ({"treatment_rate": True}, "a number"),
        ({"art_coverage": 0.99}, "scenario 'x'.*cannot be reached.*treat_all"),
        ({}, "changes nothing"),
    ],
)
def test_bad_scenarios(rates, scenario, message):
    with pytest.raises(InputError, match=message):
        hivest.transitions.project(rates, {"scenarios": {"x": scenario}}, horizon=1, draws=0)


def test_what_a_projection_lacks_is_named(survey, deaths):
    rates = hivest.transitions.rates(survey.drop(columns=["mcstatus", "area"]), layout="phia")
    with pytest.raises(InputError, match="--mortality"):
        hivest.transitions.project(rates)
    more = {"scenarios": {"x": {"circumcision": 0.8}}, "horizon": 1, "draws": 0}
    with pytest.raises(InputError, match="baseline_circumcision"):
        hivest.transitions.project(rates, more, **deaths)
    run = hivest.transitions.project(rates, more, baseline_circumcision=0.5, **deaths)
    fall = select(run.estimates, year=2012, age_group="15-59", indicator="incidence_reduction")
    assert fall.set_index("sex")["mean"][["male", "female"]].tolist() == pytest.approx(
        [1 - 0.52 / 0.7, 0]
    )
    start = WORKED.start.copy()
    start[1:, 1] = 0
    with pytest.raises(InputError, match="nobody female is infectious"):
        solve([1], replace(WORKED, start=start))


def test_draws_carry_the_allowances_and_the_pooled_rate(pooled):
    evidence = evidence_of(pooled, ProjectSettings(draws=4000), AGES)
    draws = evidence.draws()
    rows = select(pooled.tables["rates"], sex="female", age_group="35-59")
    for row in rows.itertuples():
        logs = np.log(getattr(draws, f"{row.transition}_rate")[1, -1])
        assert np.exp(np.median(logs)) == pytest.approx(row.rate, rel=0.02)
        assert logs.std() == pytest.approx(row.se / row.rate, rel=0.04)
    # What is common to all groups does not average out.
    start = select(hivest.transitions.project(pooled, horizon=1, draws=750).estimates, year=2012)
    found = select(start, sex="both", age_group="15-59", indicator="incidence").iloc[0]
    expected = pooled.tables["rates"].iloc[0]
    assert found["sd"] == pytest.approx(expected["se"], rel=0.08)


def test_a_total_near_zero_is_drawn_on_the_scale_of_its_error(pooled):
    evidence = evidence_of(pooled, ProjectSettings(draws=2000), AGES)
    place = (AREA, EVENTS.start + 1, 0, 0)
    error = np.sqrt(np.diag(evidence.covariance)).reshape(evidence.totals[0].shape)[place]
    evidence.totals[0][place] = error / 1000
    rates = evidence.draws().immunosuppression_rate[0, 0]
    in_errors = rates * evidence.totals[0, AREA, YEARS.start + 1, 0, 0] / error
    assert np.quantile(in_errors, 0.975) == pytest.approx(np.expm1(1.96), rel=0.25)


def test_the_published_bias_is_said_once_and_as_ours(released):
    run = hivest.transitions.project(released / "transitions", horizon=1, draws=0)
    (warning,) = (own for own in run.warnings if "method is biased" in own)
    assert "hivest's own rules" in warning and "biased by those timing rules" in run.report()


def test_a_projection_says_what_is_wrong_with_its_rates(survey, deaths):
    options = {"horizon": 1, "draws": 0, "pool": "ages"}
    survey = survey.drop(columns="area")
    rates = hivest.transitions.rates(survey, layout="phia", year=2018, **deaths)
    assert "invalid" in hivest.transitions.project(rates, **options).diagnostics["verdict"]
    mistyped = survey.assign(btwt0=survey["btwt0"].mask(survey.index == 0, 1e6))
    rates = hivest.transitions.rates(mistyped, layout="phia", **deaths)
    assert not hivest.transitions.project(rates, **options).converged
