"""What must hold of a group's epidemic and of the groups' sum, whatever the parameters."""

from dataclasses import replace

import numpy as np
import pytest

from hivest.epp.groups import sums
from hivest.epp.groups.ages import AgePass
from hivest.epp.groups.inputs import national_inputs, national_series
from hivest.epp.groups.model import project_group
from hivest.epp.priors import FallingSplinePrior
from hivest.epp.regions import Calibration
from hivest.epp.settings import FitSettings
from hivest.io.spectrum.model import REMAINING, Region
from hivest.labels import AGES_15_49
from hivest.projection.engine import DirectIncidence, Transmission, Trend, project
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import YEARS, synthetic_country

STEPS, DRAWS, SEEDS = 10 * (len(YEARS) - 1), 11, range(12)
LOSSES = (
    *("turning_15", "turning_50", "background_mortality", "hiv_turning_15", "hiv_turning_50"),
    *("art_turning_15", "art_turning_50"),
)


@pytest.fixture(scope="module")
def whole():
    return prepare(synthetic_country())


@pytest.fixture(scope="module")
def national(whole):
    country = synthetic_country()
    return national_inputs(country, whole, national_series(country, whole))


def epidemic(random):
    rate = np.exp(np.linspace(random.uniform(-1, 1.5, DRAWS), random.uniform(-3, 0, DRAWS), STEPS))
    return Transmission(rate, random.uniform(1e-5, 2e-3, DRAWS), random.integers(0, 150, DRAWS))


def closed_group(national, random):
    """Of a constant size, and with no way out for people with HIV but AIDS and turnover."""
    size, in_percent = 10 ** random.uniform(3, 6), random.random() < 0.5
    target = national.art_target * (1 if in_percent else random.uniform(0, 0.3) * size)
    return replace(
        national,
        size=np.full(len(YEARS), size),
        turnover_rate=1 / random.uniform(0.5, 20),
        art_target=target,
        art_target_is_fraction=np.full(len(YEARS), in_percent),
        dropout_rate=random.uniform(0, 0.3, len(YEARS)),
        calendar_year=random.random() < 0.5,
        **dict.fromkeys(LOSSES, np.zeros(len(YEARS))),
    )


def immortal(inputs):
    return replace(
        inputs,
        mortality_untreated=0 * inputs.mortality_untreated,
        mortality_art=0 * inputs.mortality_art,
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_people_are_conserved_through_turnover(national, seed):
    random = np.random.default_rng(seed)
    inputs, infections = closed_group(national, random), epidemic(random)
    counts = project_group(inputs, infections)
    gained = counts["infections"] - counts["aids_deaths"] - counts["leavers"]
    np.testing.assert_allclose(counts["positive"], gained.cumsum(axis=0), rtol=1e-9, atol=1e-6)
    assert (counts["population"] == inputs.size[0]).all() and counts["leavers"].max() > 0
    assert all(values.min() >= 0 for values in counts.values())
    counts = project_group(immortal(inputs), infections)
    np.testing.assert_allclose(counts["former_positive"], counts["leavers"].cumsum(0), rtol=1e-9)
    assert counts["former_treated"].max() > 0


def test_those_seeded_leave_at_the_rate_of_turnover(national):
    inputs = immortal(closed_group(national, np.random.default_rng(0)))
    inputs = replace(inputs, turnover_rate=0.2, art_target=0 * inputs.art_target)
    counts = project_group(inputs, Transmission(np.zeros((STEPS, 1)), np.array([0.01]), 0))
    expected = 0.001 * inputs.size[0] * 0.98 ** (10 * np.arange(1, len(YEARS)) - 1)
    np.testing.assert_allclose(counts["positive"][1:, 0], expected, rtol=1e-10)


def test_members_and_former_members_together_meet_the_number_on_art(national):
    target = np.interp(YEARS, [2003, 2025], [0, 2_000])
    inputs = replace(
        national,
        turnover_rate=0.2,
        calendar_year=True,
        art_target=target,
        art_target_is_fraction=np.zeros(len(YEARS), dtype=bool),
    )
    counts = project_group(inputs, Transmission(np.full((STEPS, 1), 0.6), np.array([1e-3]), 0))
    np.testing.assert_allclose((counts["treated"] + counts["former_treated"])[:, 0], target)


def test_r_trend_without_feedback_is_a_constant_rate_and_draws_do_not_mix(national):
    rate, seed_step = np.linspace(0.2, 0.6, DRAWS), np.arange(DRAWS) * 13
    trend = Trend(np.log(rate), np.zeros((4, DRAWS)), 0.0025, seed_step, seed_step + 100)
    found = project_group(national, trend)["positive"]
    for draw in (0, 9):
        alone = Transmission(np.full((STEPS, 1), rate[draw]), np.array([0.0025]), seed_step[draw])
        np.testing.assert_allclose(found[:, draw], project_group(national, alone)["positive"][:, 0])
    saturating = replace(trend, coefficients=np.outer([0, 0, -0.7, 0], np.ones(DRAWS)))
    assert (project_group(national, saturating)["positive"][-1] < found[-1]).all()


def group(name, male, size, **more):
    kinds = (REMAINING,) if size > 1e5 else ()
    return Region(name, 1975, np.full(3, size), percent_male=male, key_populations=kinds, **more)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_infection_is_counted_once(national, seed):
    """Nobody dies, so all who were ever infected are alive, in one group or another."""
    random = np.random.default_rng(seed)

    def immortal_counts(**changes):
        inputs = replace(immortal(closed_group(national, random)), **changes)
        own = project_group(inputs, epidemic(random))
        return own | {"negative": 1e9 - own["positive"], "untreated": own["positive"]}

    first, second, own = immortal_counts(), immortal_counts(), immortal_counts(turnover_rate=0)
    ways = random.choice(["replace", "add"], 2)
    seen = dict(own)  # what a perfect fit to the destination's data would find
    for source in (part for part, way in zip((first, second), ways, strict=True) if way != "add"):
        seen["positive"] = seen["positive"] + source["former_positive"]
        seen["negative"] = seen["negative"] - source["former_positive"]
        seen["infections"] = seen["infections"] + source["leavers"]
    groups = [
        group(name, 0, 1, leavers_join="rest", leavers=way)
        for name, way in zip("ab", ways, strict=True)
    ]
    counts = sums.with_former_members(groups, {"a": first, "b": second, "rest": seen})
    total = sums.summed(list(counts.values()))
    happened = first["infections"] + second["infections"] + own["infections"]
    np.testing.assert_allclose(total["infections"], happened, rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(counts["rest"]["infections"], own["infections"], atol=1e-8)
    np.testing.assert_allclose(total["positive"], happened.cumsum(axis=0), rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(total["positive"] + total["negative"], 3e9)


def test_leavers_never_make_infections_negative():
    source = {"leavers": np.array([[5.0, 1]]), "former_positive": np.zeros((1, 2))}
    groups = [group("a", 0, 1, leavers_join="b", leavers="replace")]
    found = sums.with_former_members(
        groups, {"a": source, "b": {"infections": np.full((1, 2), 3.0)}}
    )
    assert found["b"]["infections"].tolist() == [[0, 2]]
    assert found["b"]["surplus_leavers"].tolist() == [[2, 0]]


def test_uncertain_sizes_keep_their_bounds_and_each_sex_its_total():
    groups = [
        group("men", 100, 1e4, size_bounds=(0.5, 2)),
        group("mixed", 70, 2e4, size_bounds=(0.8, 1.25)),
        group("known", 0, 1e4),
        *(group("other men", 100, 1e6), group("town", 0, 4e5), group("country", 0, 6e5)),
    ]
    multiples = sums.draw_sizes(groups, FitSettings(draws=40_000))
    limits = np.quantile(multiples[:3], [0.025, 0.5, 0.975], axis=1).T
    np.testing.assert_allclose(limits, [[0.5, 1, 2], [0.8, 1, 1.25], [1, 1, 1]], rtol=0.02)
    factors = sums.size_factors(groups, multiples)
    people = np.array([own.sex_shares * own.population[0] for own in groups])
    np.testing.assert_allclose(factors[:, 0].T @ people / people.sum(axis=0), 1)
    crowded = [group("men", 100, 1e5, size_bounds=(0.1, 10)), group("other men", 100, 2e5)]
    assert 2.9 < sums.draw_sizes(crowded, FitSettings())[0].max() < 3


@pytest.mark.parametrize("calibration", [Calibration(0.03, 2010), Calibration(0.5)])
def test_calibration_moves_every_infected_count_and_no_size(national, calibration):
    own = project_group(replace(national, turnover_rate=0.1), epidemic(np.random.default_rng(3)))
    size = own.pop("population")
    moved = sums.calibrated(own | {"negative": size - own["positive"]}, calibration, national)
    np.testing.assert_allclose(moved["negative"] + moved["positive"], size)
    factor = moved["positive"][40] / own["positive"][40]
    for name in ("infections", "leavers", "former_positive"):
        np.testing.assert_allclose(moved[name][40], factor * own[name][40])
    found = np.median(moved["positive"][40] / size[40] if calibration.year else factor)
    assert found == pytest.approx(calibration.value)


def test_the_pass_by_age_follows_prevalence_with_each_draws_sex_ratio(whole):
    def at_15_49(incidence):
        names = ("negative", "positive", "infections")
        return project(whole, incidence, measures=names, age_ranges=[AGES_15_49]).counts

    rate = np.outer(np.interp(YEARS, [1980, 1995, 2025], [0, 0.003, 0.001]), [1, 2])
    ratios = np.tile([0.25, 3.0], (len(YEARS), 1))
    counts = at_15_49(DirectIncidence(rate, sex_ratio=ratios))
    men, women = counts["infections"][30, 0] / counts["negative"][29, 0]
    np.testing.assert_allclose(women / men, ratios[0], rtol=1e-3)
    wanted = {name: values.sum(axis=(1, 2)) for name, values in counts.items()}
    wanted["infections"] *= 1.1  # too high for the prevalence, as one age group's is
    free, capped = (AgePass.following(whole, wanted, ratios, cap, 1) for cap in (1.2, 1.02))
    assert np.abs(free.prevalence_gap).max() < 0.01 < 0.06 < capped.prevalence_gap.max()
    np.testing.assert_allclose(free.incidence_factor[15:41], 1 / 1.1, rtol=0.02)
    np.testing.assert_allclose(capped.incidence_factor[15:], 1 / 1.02)


def test_the_splines_start_has_the_density_that_it_is_drawn_from():
    """Weighted by it, its draws give the mass of a normal density: 1."""
    prior = FallingSplinePrior(tuple("abcdefg"), 0.001, 0.001)
    draws = prior.draw(np.random.default_rng(1), 100_000)
    root = np.linalg.cholesky(0.5 * np.cov(draws))
    standard = np.linalg.solve(root, draws - draws.mean(axis=1, keepdims=True))
    log_normal = -(standard**2).sum(axis=0) / 2 - np.log(np.diag(root) * np.sqrt(2 * np.pi)).sum()
    assert np.exp(log_normal - prior.log_start(draws)).mean() == pytest.approx(1, abs=0.02)
