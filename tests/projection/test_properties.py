"""What must hold for any inputs: each example is a different country, programme and epidemic."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import edited

from hivest import InputError
from hivest.projection.engine import DirectIncidence, Transmission, Trend, project
from hivest.projection.indicators import SINGLE_AGES
from hivest.projection.kernel.records import group_edges
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import synthetic_country
from hivest.projection.unmodelled import unmodelled

DRAWS = 5
examples = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@cache
def base(rules="eppasm", single_ages=False):
    return prepare(synthetic_country(), rules, single_ages=single_ages)


@pytest.fixture(scope="module", params=product(["eppasm", "spectrum"], [False, True]), ids=str)
def start(request):
    """Each set of rules, in each grouping of ages."""
    return base(*request.param)


@st.composite
def cases(draw, inputs, migration=True, empty=False):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    years = len(inputs.years)

    def flag():
        return draw(st.booleans())

    def shares(*shape):
        return random.dirichlet(np.ones(np.prod(shape)), (years, 2)).reshape(years, 2, *shape)

    fraction = random.random((years, 2)) < draw(st.sampled_from([0, 0.5, 1]))
    target = random.random((years, 2)) * np.where(fraction, 1, 3e5)
    target[: draw(st.integers(0, years))] = 0
    inputs = replace(
        inputs,
        calendar_year=flag(),
        dropout_recovers_cd4=flag(),
        scale_mortality=flag(),
        net_migration=random.normal(0, 3_000, (years, 2, 66)) * migration,
        entrant_prevalence=random.random((years, 2)) * 0.03 * flag(),
        entrant_art_coverage=random.random((years, 2)),
        entrant_cd4_untreated=shares(7),
        entrant_cd4_art=shares(7, 3),
        excess_mortality_untreated=np.full((2, 9, 7), 0.01 * flag()),
        excess_mortality_art=np.full((2, 9, 7), 0.02 * flag()),
        art_target=target,
        art_target_is_fraction=fraction,
        art_eligible_stage=random.integers(1, 8, years),
        special_eligible_fraction=random.random(years) * flag(),
        pregnant_eligible=random.random(years) < 0.5,
        dropout_rate=random.random(years) * flag(),
        median_cd4=random.uniform(1, 1000, years) * flag(),
        allocation_method=draw(st.integers(1, 4)),
        allocation_mortality_weight=random.random(),
    )
    if inputs.spectrum_rules:
        inputs = replace(
            inputs,
            art_stage_by_cd4=np.minimum(inputs.art_eligible_stage + flag(), 7),
            survival_to_80=random.random((years, 2)),
            injecting_share=random.random((years, 2)) * flag(),
            injecting_mortality=random.random() / 10,
        )
    if empty:
        kept = random.random((2, 66)) < draw(st.sampled_from([0, 0.1, 0.5]))
        inputs = replace(
            inputs,
            base_population=inputs.base_population * kept,
            child_base_population=inputs.child_base_population * kept[:, :15],
            survival=inputs.survival * (random.random((years, 2, 66)) < 0.9),
            incidence_age_ratio=inputs.incidence_age_ratio * kept[::-1],
            mortality_untreated=inputs.mortality_untreated * flag(),
        )
    seed, seed_step = 10 ** random.uniform(-13, -2, DRAWS), random.integers(0, 200, DRAWS)
    highest = draw(st.sampled_from([0.5, 20]))
    infections = [
        Transmission(highest * random.random((len(inputs.step_times), DRAWS)), seed, seed_step),
        Trend(
            random.normal(0.4, 1, DRAWS),
            random.normal(0, 0.4, (4, DRAWS)),
            seed,
            seed_step,
            seed_step + 200,
        ),
        DirectIncidence(random.random((years, DRAWS)) * highest / 20, flag(), flag()),
    ]
    return inputs, draw(st.sampled_from(infections))


def in_detail(inputs, infections):
    return project(inputs, infections, age_ranges=SINGLE_AGES, trace_stages=True)


@examples
@given(st.data())
def test_people_are_conserved(start, data):
    case = data.draw(cases(start, migration=False))
    counts = in_detail(*case).counts
    everyone = counts["negative"] + counts["positive"]
    deaths = counts["other_deaths"] + counts["aids_deaths"] + counts["excess_deaths"]
    aged = everyone[:-1, :-1].copy()
    aged[:, -1] += everyone[:-1, -1]
    np.testing.assert_allclose((everyone + deaths)[1:, 1:], aged, rtol=1e-11)


@examples
@given(st.data())
def test_counts_are_finite_and_never_negative(start, data):
    case = data.draw(cases(start) | cases(start, empty=True))
    projection = in_detail(*case)
    for values in (*projection.counts.values(), projection.stages):
        assert np.isfinite(values).all() and values.min() >= 0


@examples
@given(st.data())
def test_age_totals_equal_stage_totals(start, data):
    case = data.draw(cases(start))
    projection = in_detail(*case)
    by_age = np.add.reduceat(
        projection.counts["positive"], group_edges(start)[:-1].astype(int), axis=1
    )
    by_stage = projection.stages.sum(axis=(3, 4)).swapaxes(1, 2)
    np.testing.assert_allclose(by_stage, by_age, rtol=1e-7, atol=1e-6)


@settings(examples, max_examples=10)
@given(st.data(), st.integers(1, 3))
def test_a_draw_does_not_depend_on_its_block_or_thread(start, data, threads):
    inputs, infections = data.draw(cases(start))

    def select(draws):
        arrays = {
            k: v[..., draws] for k, v in vars(infections).items() if isinstance(v, np.ndarray)
        }
        return replace(infections, **arrays)

    order = np.random.default_rng(threads).integers(DRAWS, size=531)
    together = project(inputs, select(order), threads=threads).counts
    for draw in range(DRAWS):
        for name, alone in project(inputs, select([draw]), threads=1).counts.items():
            assert (together[name][..., order == draw] == alone).all(), name


@pytest.mark.parametrize("calendar_year", [False, True])
def test_targets_that_change_kind_are_met(calendar_year):
    inputs = replace(base(), calendar_year=calendar_year, art_eligible_stage=np.ones(56, dtype=int))
    fraction = np.repeat((inputs.years < 2010) | (inputs.years >= 2015), 2).reshape(-1, 2)
    target = np.where(fraction, 0.2, 9e4) * (inputs.years >= 2000)[:, None]
    target[inputs.years >= 2015] = 0.9
    inputs = replace(inputs, art_target=target, art_target_is_fraction=fraction)
    counts = project(inputs, DirectIncidence(np.full((56, 1), 0.01))).counts
    treated, positive = counts["treated"][:, 0, :, 0], counts["positive"][:, 0, :, 0]
    if calendar_year:
        assert treated[40] == pytest.approx(9e4)
    else:  # half-way between two year-ends
        assert treated[40] == pytest.approx((0.2 * positive[39] + 9e4) / 2, rel=0.03)
    assert treated[41] == pytest.approx(9e4)
    assert treated[46] / positive[46] == pytest.approx(0.9, abs=0.02)


def test_given_incidence_comes_back_exactly():
    counts = project(base(), DirectIncidence(np.full((56, 1), 0.01), ages_15_plus=True)).counts
    rate = counts["infections"][1:].sum(axis=2) / counts["negative"][:-1].sum(axis=2)
    np.testing.assert_allclose(rate, 0.01, rtol=1e-12)


def test_children_with_hiv_enter_a_year_later(country):
    children = np.zeros_like(country.results.age14_hiv)  # sex, CD4, state, year
    children[1, 4, 0, 40], children[1, 0, 6, 40] = 30, 10  # untreated at 200-349; on ART at 1000+
    source = edited(country, age14_hiv=children, cd4_threshold=np.full(56, 350.0))
    inputs = prepare(source, "eppasm")
    assert np.argwhere(inputs.entrant_prevalence).tolist() == [[41, 1]]
    girls = country.demography.population[1, 14, 40]
    assert inputs.entrant_prevalence[41, 1] == pytest.approx(40 / girls)
    assert inputs.entrant_art_coverage[41, 1] == 0.25
    assert inputs.entrant_cd4_untreated[41, 1] == pytest.approx([0, 0, 0.67, 0.33, 0, 0, 0])
    assert inputs.entrant_cd4_art[41, 1, 2, 2] == 1  # at the threshold, for over a year
    inputs = prepare(source, "spectrum")
    assert inputs.entrant_cd4_untreated[41, 1] == pytest.approx([0, 0, 2 / 3, 1 / 3, 0, 0, 0])
    assert inputs.entrant_cd4_art[41, 1, 0, 2] == 1


def test_what_is_not_modelled_is_named(country):
    with pytest.raises(InputError, match=r"ART entry mode 5 \(initiation rate\) is not modelled"):
        prepare(edited(country, art_entry_mode=5))
    with pytest.raises(InputError, match="empties a stage within one step"):
        prepare(edited(country, mortality_off_art=np.full((2, 4, 7), 11.0)))
    assert list(unmodelled(country)) == []
    (warning,) = unmodelled(edited(country, hiv_migrants=country.demography.hiv_migrants + 1))
    assert "migrants living with HIV" in warning


def test_single_precision_and_a_later_first_year_give_the_same_counts(start):
    """In a credible epidemic. Where a pool of the eligible runs dry, rounding can decide more."""
    rates = np.outer(np.linspace(0.4, 0.08, len(start.step_times)), np.linspace(0.8, 1.2, DRAWS))
    infections = Transmission(rates, np.full(DRAWS, 1e-3), 50)
    whole = project(start, infections)
    late = project(start, infections, first_year=1999, last_year=2015)
    rough = project(start, infections, rough=True)
    assert list(late.years) == list(range(1999, 2016))
    for name, counts in whole.counts.items():
        # A loop that counts no flows fuses other multiplications, and so rounds otherwise.
        same_years = counts[np.isin(whole.years, late.years)]
        assert np.abs(late.counts[name] - same_years).max() <= 1e-12 * counts.max()
        assert rough.counts[name].dtype == np.float32
        assert np.abs(rough.counts[name] - counts).max() <= 1e-4 * counts.max()
