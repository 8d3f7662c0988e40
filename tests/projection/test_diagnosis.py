from dataclasses import replace

import numba
import numpy as np
import pandas as pd
import pytest
from scipy.special import gammainc

from hivest.labels import AGES_15_PLUS, AgeRange
from hivest.projection.axes import GROUP_EDGES, STAGE_EDGES
from hivest.projection.cohorts import cd4_trajectories, project_cohorts
from hivest.projection.engine import Diagnosis, DirectIncidence, project
from hivest.projection.kernel.lanes import WIDTH, load, probability, store
from hivest.projection.kernel.outputs import DIAGNOSIS_MEASURES, MEASURES
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import YEARS, synthetic_country

STEPS = 10 * (len(YEARS) - 1)
STEADY = DirectIncidence(np.full((len(YEARS), 1), 1e-4))
COMMON = ("diagnoses", "diagnosis_years", "diagnosis_cd4", "undiagnosed", "positive", "infections")


@pytest.fixture(scope="module")
def inputs():
    return prepare(synthetic_country())


@pytest.fixture(scope="module")
def no_art(inputs):
    return replace(inputs, art_target=0 * inputs.art_target)


def rate(by_mortality=0.0, flat=0.0):
    return Diagnosis(np.full((STEPS, 1), by_mortality), flat)


def totals(counts):
    return pd.DataFrame({name: values.sum(axis=(1, 2))[:, 0] for name, values in counts.items()})


def by_stage(inputs, diagnosis, **options):
    measures = (*MEASURES, *DIAGNOSIS_MEASURES)
    return totals(project(inputs, STEADY, diagnosis=diagnosis, measures=measures, **options).counts)


def by_cohort(inputs, diagnosis, early_art=0.5):
    options = {"top_cd4": 1000, "measures": (*COMMON, "cohort_treated")}
    early = np.array([early_art])
    return totals(
        project_cohorts(inputs, STEADY, diagnosis, early, age_ranges=[AGES_15_PLUS], **options)
    )


def test_probability_of_a_hazard():
    @numba.njit
    def apply(hazards, found):
        for start in range(0, len(hazards), WIDTH):
            store(found, (start,), probability(load(hazards, (start,))))

    hazards = np.append(np.geomspace(1e-200, 1e-3, 79), np.linspace(0, 60, 240))
    hazards, found = np.append(hazards, np.inf), np.empty(320)
    apply(hazards, found)
    np.testing.assert_allclose(found, -np.expm1(-hazards), rtol=1e-12)


def test_diagnosis_does_not_feed_back(inputs):
    plain = totals(project(inputs, STEADY).counts)
    pd.testing.assert_frame_equal(by_stage(inputs, rate(10))[list(MEASURES)], plain, rtol=0, atol=0)
    with pytest.raises(ValueError, match="need a rate of diagnosis"):
        project(inputs, STEADY, measures=["undiagnosed"])


@pytest.mark.parametrize("model", [by_stage, by_cohort])
def test_without_testing_everyone_is_undiagnosed(no_art, model):
    counts = model(replace(no_art, net_migration=no_art.net_migration + 50), rate())
    np.testing.assert_allclose(counts["undiagnosed"], counts["positive"], rtol=1e-6)
    assert not counts["diagnoses"].any()


def test_everyone_infected_is_diagnosed_or_not(no_art):
    immortal = replace(
        no_art,
        mortality_untreated=0 * no_art.mortality_untreated,
        survival=no_art.survival**0,
        survival_to_80=no_art.survival_to_80**0,
    )
    counts = by_stage(immortal, rate(flat=0.3))
    left = (counts["infections"] - counts["diagnoses"]).cumsum()
    np.testing.assert_allclose(counts["undiagnosed"], left, rtol=1e-9)
    np.testing.assert_allclose(counts.filter(regex="^cd4_").sum(axis=1), counts["diagnoses"])


@pytest.mark.parametrize("model", [by_stage, by_cohort])
def test_constant_hazards_give_an_exponential_wait(no_art, model):
    same = replace(no_art, mortality_untreated=np.full_like(no_art.mortality_untreated, 0.05))
    counts = model(same, rate(by_mortality=4, flat=0.25))
    growth = np.log(counts["infections"][1:]).diff().iloc[-1]
    last, leaving = counts.iloc[-1], 0.05 + 4 * 0.05 + 0.25 + growth
    assert last["diagnosis_years"] / last["diagnoses"] == pytest.approx(1 / leaving, rel=0.03)
    assert last["diagnoses"] / last["infections"] == pytest.approx(0.45 / leaving, rel=0.03)


def test_cohort_art_starts_with_the_programme_and_follows_eligibility(inputs):
    strict, loose = (by_cohort(inputs, rate(flat=1.0), early) for early in (0, 1))
    assert not loose["cohort_treated"][YEARS <= 2003].any()
    assert (loose["cohort_treated"] > 1.2 * strict["cohort_treated"])[YEARS == 2008].all()
    # With everyone eligible the diagnosed wait a quarter of a year, and half a step.
    last = strict.iloc[-1]
    waiting = last["positive"] - last["undiagnosed"] - last["cohort_treated"]
    assert waiting == pytest.approx(0.3 * last["diagnoses"], rel=0.15)


def test_cd4_falls_exponentially_across_stages_and_ages(inputs):
    progression = np.full_like(inputs.cd4_progression, 0.1)
    progression[:, 3:] = 0.2  # from age 25
    progression[..., 0] *= 3
    first_stage = np.broadcast_to(np.eye(7)[0], inputs.cd4_initial.shape)
    own = replace(inputs, cd4_progression=progression, cd4_initial=first_stage)
    years, at_500 = (np.arange(300) + 0.5) / 10, np.log(1200 / 500) / 0.3
    fallen = 0.3 * years - 0.2 * np.maximum(years - at_500, 0) + 0.1 * np.maximum(years - 4.5, 0)
    np.testing.assert_allclose(cd4_trajectories(own, 1200)[0, 5, :300], 1200 * np.exp(-fallen))


def test_migrants_with_hiv_arrive_diagnosed(inputs):
    arriving = np.zeros_like(inputs.net_migration)
    arriving[[1, 40], :, 10:20] = 5
    with_migrants = replace(inputs, net_migration=arriving, calendar_year=True)
    known = by_stage(with_migrants, rate(10), positive_migrants=arriving)
    nobody = by_stage(replace(with_migrants, net_migration=0 * arriving), rate(10))
    extra = known - nobody
    assert extra.loc[1, ["positive", "untreated"]].tolist() == pytest.approx([100, 100])
    assert extra.loc[1, ["negative", "undiagnosed"]].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert extra["positive"].diff()[40] == pytest.approx(100, rel=0.01)
    np.testing.assert_allclose(known["untreated"] + known["treated"], known["positive"], rtol=1e-6)


def test_a_draw_does_not_depend_on_its_neighbours(inputs):
    def both(levels):
        infections = DirectIncidence(STEADY.rate * levels)
        diagnosis, ages = Diagnosis(np.ones((STEPS, 1)) * levels), [AgeRange(20, 29)]
        options = {"measures": COMMON, "age_ranges": ages}
        stage = project(inputs, infections, diagnosis=diagnosis, **options).counts
        cohort = project_cohorts(inputs, infections, diagnosis, levels / 20, top_cd4=1e3, **options)
        return np.array([*stage.values(), *cohort.values()])

    np.testing.assert_allclose(both(np.arange(1.0, 12))[..., 9:10], both(np.array([10.0])), 1e-13)


def test_dutch_forward_check(shared, spectrum_file):
    inputs = prepare(spectrum_file("Netherlands2017"), "eppasm")
    rising = gammainc(15, np.maximum(inputs.step_times + 0.05 - 1980, 0))[:, None]
    official = DirectIncidence(inputs.direct_incidence[:, None], ages_15_plus=True)
    reference = pd.read_csv(shared / "reference/csavr/netherlands_forward_check.csv")
    for level, expected in reference.groupby("z2"):
        counts = project(inputs, official, diagnosis=Diagnosis(level * rising), measures=COMMON)
        own = totals(counts.counts).iloc[expected["year"] - inputs.years[0]]
        np.testing.assert_allclose(own["diagnoses"], expected["new_diagnoses"], rtol=0.02)
        np.testing.assert_allclose(own["undiagnosed"], expected["undiagnosed"], rtol=0.02)
        for total, mean in (("diagnosis_years", "delay"), ("diagnosis_cd4", "mean_cd4")):
            np.testing.assert_allclose(own[total] / own["diagnoses"], expected[mean], rtol=0.02)


@pytest.mark.parametrize(("age", "years"), [(20, 10.1), (30, 8.0), (40, 7.1), (50, 6.4)])
def test_dutch_median_survival_on_the_trajectory(spectrum_file, age, years):
    inputs = prepare(spectrum_file("Netherlands2017"), "eppasm")
    cd4, elapsed = cd4_trajectories(inputs, 1000)[0, age - 15, :200], (np.arange(200) + 0.5) / 10
    group = np.searchsorted(GROUP_EDGES, age - 14.5 + elapsed) - 1
    mortality = inputs.mortality_untreated[0, group, (cd4[:, None] < STAGE_EDGES[1:7]).sum(axis=1)]
    assert elapsed[np.cumsum(mortality / 10) > np.log(2)][0] == pytest.approx(years, abs=0.15)
