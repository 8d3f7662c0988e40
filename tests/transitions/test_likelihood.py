from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import hivest
from hivest.transitions.ages import Ages
from hivest.transitions.data import read_survey
from hivest.transitions.example import simulate, synthetic_survey
from hivest.transitions.likelihood import infections, odds, progression
from hivest.transitions.likelihood.checks import Check, warnings_of
from hivest.transitions.reconstruction import EVENTS, YEARS, Histories
from hivest.transitions.settings import RatesSettings

AGES = Ages.of(["15-24", "25-34", "35-59"])
PARAMETERS = np.array([-5, -4, -3.5, -4, -5, -4, -3, -3.5, -4, -6, 0.03, 0.2, 0.3, -0.2, 0.1])


def rates(survey, **options):
    return hivest.transitions.rates(survey, layout="phia", **options)


def variants(run):
    return run.tables["infection"].drop_duplicates("variant").set_index("variant")


def codes(run):
    return {warning.code.removeprefix("transitions.") for warning in run.warnings}


def slopes_of(function, parameters):
    steps = 1e-6 * np.eye(len(parameters))
    return np.array([function(parameters + s) - function(parameters - s) for s in steps]).T / 2e-6


@pytest.fixture(scope="module")
def plain(survey):
    return survey.drop(columns="area")


@pytest.fixture(scope="module")
def plain_run(plain):
    return rates(plain)


def test_the_example_gives_the_figures_of_an_independent_program(pooled):
    found = pooled.tables["rates"].drop_duplicates("transition")
    found = pd.concat([variants(pooled).loc[["histories"]], found])
    np.testing.assert_allclose(found["rate"], [0.01570, 0.01640, 0.2959, 0.3979], rtol=1e-3)
    np.testing.assert_allclose(found["se"] / found["rate"], [0.121, 0.087, 0.198, 0.12], rtol=0.01)
    assert pooled.tables["checks"]["value"].iloc[0] == pytest.approx(1.12, abs=0.005)
    assert pooled.converged and not pooled.tables["checks"]["warns"].any()
    allowed = np.sqrt(found["se"] ** 2 - found["sampling_se"] ** 2) / found["rate"]
    np.testing.assert_allclose(allowed[2:], [0.19, 0.1])
    assert (found["lower"] < found["sampling_lower"]).all()


def test_the_integral_and_its_derivatives():
    sex, age, years = np.array([0, 1]), np.array([22.5, 47.5]), np.array([3.1, 32.5])
    density = odds.Density(sex, age, np.array([False, True]))

    def exact(ago, who):
        levels = PARAMETERS[5 * who : 5 * who + 5]
        level = np.interp(age[who] - ago, [15, 20, 25, 35, 60], levels)
        return np.exp(level - 0.03 * min(ago, 4) - 0.2 * max(ago - 4, 0) - 0.2 * who)

    value, slopes = density.integral(PARAMETERS, years)
    expected = [integrate.quad(exact, 0, years[who], (who,), limit=200)[0] for who in sex]
    np.testing.assert_allclose(value, expected, rtol=1e-3)
    numerical = slopes_of(lambda own: density.integral(own, years)[0], PARAMETERS)
    np.testing.assert_allclose(slopes, numerical, atol=1e-9)


def test_expected_infections_by_hand_and_their_derivatives():
    since, diagnosis = (
        np.array([0.5, 4, 3, 0.25, 0.25]),
        np.array([np.nan, np.nan, 0.5, 0.5, np.nan]),
    )
    positive, ones = np.arange(5) < 4, np.ones(5)
    density = odds.Density(np.zeros(5, int), 30.5 * ones, np.zeros(5, bool))
    people = odds.Undiagnosed(density, since, 0.1 * ones, positive, ones)
    flat = np.array([*[np.log(0.02)] * 10, 0, 0, 0, 0, 0.1])  # 0.02 a year; concealment 0.1 * 0.1
    found, _ = infections._values(people, flat, diagnosis, ones)
    np.testing.assert_allclose(found, [0.01 / 0.02, 0.02 / 0.09, 1.1 * 0.2, 1.1, 0.015])
    numerical = slopes_of(
        lambda own: infections._values(people, own, diagnosis, ones)[0], PARAMETERS
    )
    slopes = infections._values(people, PARAMETERS, diagnosis, ones)[1]
    np.testing.assert_allclose(slopes, numerical, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("concealment", [-0.02, 0.1])
def test_scoring_finds_the_maximum_that_a_general_optimiser_does(concealment):
    random, count, prior = np.random.default_rng(3), 3000, odds.Prior.of()
    sex, age = random.integers(2, size=count), random.integers(25, 60, count) + 0.5
    density, ones = odds.Density(sex, age, random.random(count) < 0.1), np.ones(count)
    people = odds.Undiagnosed(density, random.uniform(0.1, 8, count), 0.5 * ones, ones, ones)
    true = people.odds(np.append(PARAMETERS[:-1], concealment))[0]
    people = replace(people, positive=random.random(count) < true / (1 + true))

    def loss(parameters):
        found = people.odds(parameters)[0]
        penalty = np.sum((prior.root @ (parameters - prior.mean)) ** 2) / 2
        return penalty - np.sum(people.positive * np.log(found) - np.log1p(found))

    fit = people.fit(prior)
    best = optimize.minimize(loss, fit.parameters + 0.05, bounds=[(None, None)] * 14 + [(0, None)])
    assert fit.converged and loss(fit.parameters) < best.fun + 1e-5
    assert (fit.parameters[-1] == 0) == (concealment < 0)


@pytest.mark.slow
def test_the_linearised_error_is_that_of_fitting_again_without_each_cluster(plain):
    frame = plain.assign(varstrat=1, varunit=plain["personid"] % 24)
    survey = read_survey(frame, RatesSettings(layout="phia"), AGES)

    def refitted(cluster):
        kept = survey.people.design.weights * (frame["varunit"] != cluster).to_numpy()
        people = replace(survey.people, design=hivest.survey.Design(kept))
        own = replace(survey, people=people)
        cells, shape = own.cells(AGES, own.areas["total"])
        rows, _ = own.totals(infections.fit_infections(own, AGES).columns, cells, shape)
        totals = infections.imputed(rows[:1].real, shape).sum(axis=(0, 2, 3, 4))
        return totals[infections.INFECTED] / totals[infections.AT_RISK]

    jackknife = np.sqrt(23 * np.var([refitted(cluster) for cluster in range(24)]))
    assert variants(rates(frame))["sampling_se"]["histories"] == pytest.approx(jackknife, rel=0.1)


def test_replicate_weights_give_the_linearised_error(plain, plain_run):
    pairs = {
        f"btwt{stratum}": plain["btwt0"]
        * np.where(plain["varstrat"] == stratum, 2 * (plain["varunit"] - 1), 1)
        for stratum in range(1, plain["varstrat"].max() + 1)
    }
    found = rates(pd.concat([plain, pd.DataFrame(pairs)], axis=1))
    assert found.diagnostics["variance"] == "replicate"
    np.testing.assert_allclose(variants(found)["se"], variants(plain_run)["se"], rtol=0.02)


def test_the_order_of_people_and_the_scale_of_weights_change_nothing(plain, plain_run):
    other = plain.sample(frac=1, random_state=1).assign(btwt0=lambda own: own["btwt0"] / 1000)
    pd.testing.assert_frame_equal(rates(other).estimates, plain_run.estimates, rtol=1e-6)


def test_progression_by_hand():
    cd4 = 350 * 0.85 ** np.array([0, -1, 1.5, 2.5, 0, 0])
    unknown, art_start = np.full(6, np.nan), np.array([*[np.nan] * 4, 1, 0.25])
    people = Histories(
        cd4 > 0, art_start > 0, cd4, np.full(6, 30), unknown, unknown, cd4 < 0, art_start
    )
    values = progression.contributions(people, 0.15)
    np.testing.assert_allclose(values[:, EVENTS][:, 1], [1, 0.25, -0.125, 0, 0, 0])
    np.testing.assert_allclose(values[:, YEARS][:, 1], [0, 1, 0, 0, 0, 0])
    np.testing.assert_allclose(values[:, EVENTS][:, 2], [0, 0, 0, 0, 0.5, 1])


def test_immunosuppression_is_recovered_in_a_large_population():
    lives = simulate(np.random.default_rng(1), np.full(600_000, 0.02), 0.5)
    totals = progression.contributions(lives.histories(), 0.15).sum(axis=0)
    truth = lives.true_rates(lives.age > 0)[1]
    assert totals[EVENTS][1] / totals[YEARS][1] == pytest.approx(truth, rel=0.06)


@pytest.mark.slow
def test_infection_is_recovered_where_people_seldom_test():
    survey = synthetic_survey(np.random.default_rng(5), 40_000, 0.2).drop(columns="area")
    found = variants(rates(survey)).loc["histories"]
    assert (
        found["sampling_lower"] < 0.0147 < found["sampling_upper"] < 1.3 * found["sampling_lower"]
    )


def test_small_groups_have_limits_that_a_rate_could_have(rates):
    table = rates.tables["rates"].query("transition == 'immunosuppression' and rate > 0")
    assert (table["se"] > table["rate"]).any() and (table["lower"] >= 0).all()
    assert (table["upper"] <= 7.1 * table[["rate", "se"]].max(axis=1)).all()
    rules = rates.tables["rules"].set_index("rule")["people"]
    assert rules.filter(regex="^Infection").sum() == 5000
    assert rules.filter(regex="^(S:|I1|I2|T[:,]|Untreated)").sum() == 5000


def test_a_group_in_one_cluster_gets_a_poisson_error(plain):
    alone = plain["personid"] <= 600
    frame = plain.assign(
        area=alone.map({True: "a", False: "b"}), varunit=plain["varunit"].mask(alone, 3)
    )
    frame["varstrat"] = frame["varstrat"].mask(alone, 1)
    row = rates(frame).tables["rates"].query("area == 'a'").iloc[0]
    assert "too few clusters" in row["note"] and row["sampling_se"] == row["wald_se"] < row["se"]


def test_detected_antiretrovirals_mean_treatment(plain, plain_run):
    hidden = (plain["artselfreported"] == 1) & (plain["personid"] % 4 == 0)
    frame = plain.assign(arvstatus=plain["artselfreported"])
    frame.loc[hidden, ["artselfreported", "hivtstrslt"]] = 2
    frame.loc[hidden, ["hivtfposy", "arvfty"]] = pd.NA

    def coverage(run):
        return run.estimates.query("indicator == 'art_coverage'")["mean"].iloc[0]

    expected = coverage(plain_run)
    assert coverage(rates(frame)) == pytest.approx(expected)
    assert coverage(rates(frame, estimator="published")) < 0.8 * expected


@pytest.mark.parametrize("blank", [["hivtesty"], ["hivtesty", "hivtstrslt"]])
def test_without_negatives_dates_infection_is_the_published(plain, blank):
    frame = plain.copy()
    frame.loc[frame.index[frame["hivstatusfinal"] == 2][25:], blank] = pd.NA
    run, published = (rates(frame, estimator=name) for name in ("likelihood", "published"))
    assert "no_clock" in codes(run) and "omit the method's bias" in run.diagnostics["verdict"]
    assert run.tables["rates"]["rate"][0] == published.tables["rates"]["rate"][0]
    assert "have a dated negative test" in run.report()


def test_prompted_testing_is_warned_of_and_its_row_is_nearer():
    survey = synthetic_survey(np.random.default_rng(1), 15_000, prompting=2).drop(columns="area")
    run = rates(survey)
    assert {"prompted_testing", "times_unchecked"} <= codes(run)
    misses = abs(variants(run)["rate"] - 0.0147)
    assert misses["prompted"] < misses["histories"] < misses["stretched"]


def test_the_diagnosed_without_negative_dates_are_warned_of(large):
    assert "few_diagnoses" in codes(rates(large.head(20_000).drop(columns="hivlastnegy")))


def test_concealment_is_estimated_and_warned_of(large):
    frame, history = large.astype(float), ["hivtstrslt", "hivtesty", "hivtestm"]
    hiding = frame.index[frame["hivtstrslt"] == 1][::5]
    told = frame.loc[frame["hivstatusfinal"] == 2, history]
    frame.loc[hiding, history] = told.to_numpy()[: len(hiding)]
    frame.loc[hiding, ["hivtfposy", "hivlastnegy", "arvfty"]] = np.nan
    frame.loc[hiding, "artselfreported"] = 2
    run = rates(frame)
    found = run.tables["checks"].set_index("check").loc["concealment"]
    assert "concealment" in codes(run) and found["value"] == pytest.approx(
        0.25, abs=2 * found["se"]
    )


def test_two_warnings_never_point_opposite_ways():
    for z, lowers in ((0, True), (3, False)):
        found = [Check("diagnoses", 1.5, 0.1, z), Check("concealment", 0.1, 0.02, 5)]
        assert ("'stretched'" in " ".join(warnings_of(found))) == lowers


def test_a_fit_that_stops_early_is_not_converged(plain, monkeypatch):
    monkeypatch.setattr(odds, "_MAX_ROUNDS", 1)
    run = rates(plain)
    assert not run.converged and "did not converge" in run.diagnostics["verdict"]
