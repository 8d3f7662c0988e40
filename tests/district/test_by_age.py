"""Estimates by sex and age, from made-up draws for Malawi's districts and its Spectrum file."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import hivest
from hivest.district.by_age.spread import calibrated, spread
from hivest.district.by_age.tables import age_tables
from hivest.district.data import read_inputs
from hivest.district.settings import FitSettings

FITTED, ADULTS, YEAR = np.s_[:, 3:10], np.s_[:, 3:], 18


@pytest.fixture(scope="module")
def spectrum(shared):
    return shared / "data" / "pjnz" / "demo_mwi2019.PJNZ"


@pytest.fixture(scope="module")
def inputs(shared, spectrum, tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("by_age"), shared / "data"
    for path in [*(data / "malawi").iterdir(), data / "malawi-by-age" / "population.csv"]:
        shutil.copyfile(path, folder / path.name)
    return read_inputs(folder, FitSettings(calibrate=True), spectrum)


def draws(sexes):
    """Nobody is on ART in the first years, and later nearly everyone may be."""
    random, shape = np.random.default_rng(1), (19, sexes, 28, 20)
    positive, coverage = random.uniform(10, 4e4, shape), random.uniform(0, 0.999, shape)
    coverage[:4] = 0
    return {
        "susceptible": random.uniform(5e4, 2e5, shape),
        "untreated": positive * (1 - coverage),
        "on_art": positive * coverage,
        "infections": random.uniform(1, 900, shape),
    }


@pytest.mark.parametrize("sexes", [1, 2])
@pytest.mark.parametrize("at", [0, 4, YEAR])
def test_ages_add_up_to_each_draw_and_calibrated_means_to_spectrum(inputs, sexes, at):
    counts = draws(sexes)
    people = spread(counts, inputs.ages, at)
    positive = counts["untreated"] + counts["on_art"]
    totals = (positive + counts["susceptible"], positive, counts["on_art"], counts["infections"])
    for own, total in zip(people, totals, strict=True):
        summed = own[FITTED].sum(axis=1).reshape(sexes, -1, 28, 20).sum(axis=1)
        np.testing.assert_allclose(summed, total[at], rtol=1e-8)
    adjusted = calibrated(people, inputs.ages, at)
    for name, own in adjusted._asdict().items():
        mean = own.sum(axis=2).mean(axis=-1)
        np.testing.assert_allclose(mean[ADULTS], inputs.ages.national[name][at][ADULTS], rtol=1e-8)
    for own in (people, adjusted):
        assert ((own.on_art >= 0) & (own.on_art <= own.plhiv) & (own.plhiv <= own.population)).all()


def test_a_district_keeps_spectrums_odds_ratios_and_children_follow_women(inputs):
    people, national = spread(draws(2), inputs.ages, YEAR), inputs.ages.national
    offsets = logit(people.plhiv / people.population)[..., 5, 0]
    offsets -= logit(national["plhiv"] / national["population"])[YEAR]
    np.testing.assert_allclose(offsets[0, 3:], offsets[0, 3])
    np.testing.assert_allclose([*offsets[0, :3], *offsets[1]], offsets[1, 3])
    assert offsets[0, 3] != pytest.approx(offsets[1, 3])


def test_the_population_is_as_given_and_follows_spectrum_before_its_first_date(inputs):
    girls, national = (
        inputs.ages.population[:, 1, 0, 0],
        inputs.ages.national["population"][:, 1, 0],
    )
    assert girls[8] == pytest.approx(16_156)  # Chitipa, 2008
    assert girls[0] / girls[8] == pytest.approx(national[0] / national[8])


def test_the_planning_table_adds_up_and_children_need_calibration(inputs):
    national = {name: own[YEAR:] for name, own in inputs.ages.national.items()}
    ages = inputs.ages
    ages = replace(
        ages, years=ages.years[YEAR:], population=ages.population[YEAR:], national=national
    )
    tables = age_tables({name: own[YEAR:] for name, own in draws(2).items()}, inputs, ages, True)
    flat = tables["planning"]
    assert len(flat) == 28 * 2 * 17
    assert list(flat.iloc[1, :6]) == [
        "MWI_3_1_demo",
        "Chitipa",
        "Northern",
        2018,
        "female",
        "5 to 9",
    ]
    assert flat.query("age_start >= 15")["plhiv"].sum() == pytest.approx(974_595, abs=5)
    assert flat.query("15 <= age_start < 50")["new_infections"].sum() == pytest.approx(
        33_208, abs=2
    )
    np.testing.assert_allclose(flat["on_art"] + flat["untreated"], flat["plhiv"])
    assert list(flat["new_infections"].isna()) == list(flat["age_start"] < 15)
    assert [tables[name]["age_start"].min() for name in ("by_age", "by_age_calibrated")] == [15, 0]
    factor = tables["calibration"].query("sex == 'both' and age_group == '15-49'")
    expected = 33_208 / draws(2)["infections"][YEAR].sum(axis=(0, 1)).mean()
    assert factor.set_index("indicator")["factor"]["new_infections"] == pytest.approx(
        expected, 1e-4
    )


def test_what_is_lacking_is_refused_before_the_fit(folder, spectrum):
    assert "add --spectrum" in folder.problems(by_age=True)
    with pytest.raises(hivest.InputError, match=r"the ages 15-19, .* are missing for SYN_2_1"):
        hivest.district.fit(folder.path, by_age=True, spectrum=spectrum)


@pytest.mark.slow
def test_a_calibrated_fit_is_saved_and_reported(folder, spectrum, command, tmp_path):
    """The population has no children, and a single date."""
    groups = [*(f"{start}-{start + 4}" for start in range(15, 80, 5)), "80+"]
    rows = folder["population"].query("calendar_quarter == 'CY2010Q2'")
    folder["population"] = pd.concat(
        rows.assign(age_group=ages, population=rows["population"] // 7) for ages in groups
    )
    (config := tmp_path / "quick.toml").write_text("draws = 100")
    status, shown, errors = command(
        *("district", "fit", folder.path, "--out", tmp_path / "run", "--config", config),
        *("--spectrum", spectrum, "--calibrate", "--threads", 1),
    )
    assert status == 0
    assert "calibrated to Spectrum" in shown
    assert "children are not estimated" in errors
    run = hivest.load(tmp_path / "run")
    keys = ["area", "year", "sex", "age_group", "indicator"]
    both = run.estimates.merge(run.tables["by_age"], on=keys)
    assert both["indicator"].nunique() == 7
    np.testing.assert_allclose(both["mean_x"], both["mean_y"], rtol=1e-8)
    for text in ("Beside Spectrum in 2018", "795,000", "Uncalibrated"):
        assert text in run.report()

    assert command("report", tmp_path / "run", "--ages", "20-29,50+")[0] == 0
    chosen = pd.read_csv(tmp_path / "run" / "report-ages.csv")
    wanted = "area == 'total' and year == 2018 and sex == 'female' and indicator == 'plhiv'"
    groups = run.tables["by_age_calibrated"].query(wanted).set_index("age_group")["mean"]
    expected = [groups["20-24"] + groups["25-29"], groups["50+"]]
    np.testing.assert_allclose(chosen.query(wanted)["mean"], expected, rtol=1e-5)
    assert "cannot be split" in command("report", tmp_path / "run", "--ages", "20-27")[2]
