"""Fits of the pattern, from the input to the report and the export."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import HASTY, HASTY_TOML, QUICK

import hivest
from hivest import InputError
from hivest.epp import batch
from hivest.epp.pattern.example import TRUTH
from hivest.epp.pattern.report import pattern_sections
from hivest.epp.pattern.results import fitted_region, in_step
from hivest.epp.run import assemble
from hivest.epp.sampling import RegionDraws, plan_fit
from hivest.epp.settings import FitSettings
from hivest.io.spectrum.folder import write_folder
from hivest.labels import AGES_15_49, AgeRange
from hivest.notices import Notice
from hivest.projection.pattern import PATTERN_PARAMETERS

YOUNG_WOMEN = "year == 2021 and sex == 'female' and age_group == '15-24'"
KEYS = ["area", "year", "sex", "age_group", "indicator"]


@pytest.fixture(scope="module")
def run(by_age, tmp_path_factory):
    """From a folder, saved and loaded again."""
    folder = tmp_path_factory.mktemp("pattern")
    hivest.convert(by_age.source, folder / "input")
    hivest.epp.fit(folder / "input", config=QUICK).save(folder / "run")
    return hivest.load(folder / "run")


def test_the_true_pattern_is_recovered_and_the_fixed_one_is_wrong(run, by_age):
    assert run.converged and run.diagnostics["plausible"]
    for name in PATTERN_PARAMETERS:
        assert abs(run.posterior[name].mean() - TRUTH[name]) < 3 * run.posterior[name].std()
    infections = by_age.truth.query("year == 2021 and indicator == 'new_infections'")
    infections = infections.set_index(["sex", "age_group"])["value"]
    true = infections["female", "15-24"] / infections["both", "15-49"]
    shares = run.tables["patterns"].query(f"{YOUNG_WOMEN} and indicator == 'share_of_infections'")
    fitted, fixed = shares.itertuples()
    assert fitted.lower < true < fitted.upper
    assert abs(fitted.median - true) < abs(fixed.median - true)
    assert np.isnan([fixed.lower, fixed.upper, fixed.sd]).all()
    assert run.tables["shares"].query(YOUNG_WOMEN)["median"].item() == fitted.median


def test_a_saved_run_projects_again_with_its_own_pattern(run):
    again = run.estimates_for("15-24").merge(run.estimates, on=KEYS)
    assert len(again) > 1_000
    np.testing.assert_allclose(again["upper_x"], again["upper_y"], rtol=1e-6)


def test_the_report_has_each_survey_and_both_headlines_in_words_that_translate(run):
    both, who, surveys = pattern_sections(run)
    assert len(surveys.figures) == 4 and both.table.shape == (5, 3)
    assert "clearly favour the fitted" in both.paragraphs[1]
    assert " to " in both.table.iloc[-1, 1] and " to " not in both.table.iloc[-1, 2]
    for section in (both, who, surveys):
        headings = [] if section.table is None else section.table.columns
        texts = [section.title, *section.paragraphs, *(f.caption for f in section.figures)]
        assert all(isinstance(text, Notice) for text in [*texts, *headings])
    assert surveys.title in run.report()


def test_an_assumed_share_has_no_interval(fitted):
    (who,) = pattern_sections(fitted)
    assert "assumed" in who.paragraphs[0] and " to " not in who.table.to_string()
    shares = fitted.tables["shares"].query("year == 2017 and age_group != '15-49'")
    assert shares["lower"].isna().all()
    np.testing.assert_allclose(shares.groupby("area")["mean"].sum(), 1)


def test_the_exported_pattern_gives_the_fit_back(run, by_age, tmp_path):
    *_, path = hivest.epp.export(run, tmp_path / "export")
    ratios = pd.read_csv(path)
    assert ratios.notna().all(axis=None) and (ratios["female_25-29"] == 1).all()
    shown = hivest.project(by_age.source, incidence=run).estimates.merge(run.estimates, on=KEYS)
    shown = shown.query("year == 2020 and indicator == 'prevalence'")
    np.testing.assert_allclose(shown["median_x"], shown["median_y"], rtol=0.03)


@pytest.mark.slow
def test_validation_scores_both_patterns(by_age):
    run = hivest.epp.validate(by_age.source, model="rlogistic", config=QUICK)
    survey = run.tables["validation"].set_index("source").loc["survey"]
    assert survey["observations"] == 18 and run.diagnostics["fits"][0]["pattern_year"] == 2019
    assert survey["log_predictive_density"] > survey["fixed_pattern_log_predictive_density"] + 5


def test_multipliers_are_fitted_and_kept(country, tmp_path):
    config = HASTY | {
        "multipliers": ["art_counts"],
        "multiplier_priors": {"art_counts": {"mean": -0.7}},
    }
    numbers = country.treatment.art_input * 300
    treatment = replace(country.treatment, art_input=numbers, art_is_percent=0 * numbers)
    source = replace(country, treatment=treatment)
    halved = hivest.epp.fit(source, region="Urban", config=config)
    plain = hivest.epp.fit(source, region="Urban", config=HASTY)
    halved.save(tmp_path / "run")
    key = "year == 2015 and sex == 'both' and age_group == '15+' and indicator == 'on_art'"
    again = hivest.load(tmp_path / "run").estimates_for("15+").query(key)["median"].item()
    factor = np.exp(float(halved.posterior["art_counts"].median()))
    assert again / plain.estimates.query(key)["median"].item() == pytest.approx(factor, rel=0.01)
    assert not any("entered on ART" in warning for warning in halved.warnings)


def made_up(task, seed, converged=True, **changed):
    """Draws that differ only in their pattern, which is from the task's prior."""
    posterior, random = task.posterior(), np.random.default_rng(seed)
    points = posterior.prior.draw(random, 100).T
    for column, name in enumerate(posterior.prior.names):
        if name not in PATTERN_PARAMETERS:
            points[:, column] = (TRUTH | changed).get(name, -1)
    diagnostics = {"parameters": list(posterior.prior.names), "converged": converged}
    diagnostics |= {"verdict": Notice("made_up", "Made up."), "ess": 100, "evaluations": 1}
    return RegionDraws(points, np.zeros((posterior.model.future_size, 100)), diagnostics)


@pytest.fixture
def two_stages(with_both):
    return plan_fit(
        with_both, FitSettings(pattern="fitted", draws=100, compare_patterns=False), None
    )


def test_the_first_stage_passes_on_its_mean_and_covariance(two_stages):
    first = made_up(two_stages.first_stage, 1)
    first.points[:, -1] = 2 + first.points[:, -2] + 0.1 * first.points[:, -1]
    prior, values = (
        two_stages.after_first_stage(first).tasks[1].pattern.prior,
        first.points[:, -10:],
    )
    np.testing.assert_allclose(prior.mean, values.mean(axis=0))
    np.testing.assert_allclose(
        np.cov(prior.draw(np.random.default_rng(1), 50_000)), np.cov(values.T), atol=0.005
    )


def test_regions_that_borrow_a_pattern_move_together(two_stages):
    given = [made_up(task, seed) for seed, task in enumerate(two_stages.tasks)]
    ranks = []
    for task, before, draws in zip(
        two_stages.tasks, given, in_step(two_stages, given, 1), strict=True
    ):
        assert sorted(map(tuple, before.points)) == sorted(map(tuple, draws.points))
        counts = fitted_region(two_stages, task, draws).counts(
            ["incidence"], [AgeRange(15, 24), AGES_15_49]
        )
        young, adults = counts["infections"][2020 - 1970]
        ranks.append(np.argsort(young[1] / adults.sum(axis=0)))
    assert (ranks[0] == ranks[1]).all() and (ranks[0] != np.arange(100)).any()


def test_a_failed_first_stage_fails_the_run(two_stages, tmp_path):
    results = [
        made_up(task, 1, task is not two_stages.first_stage) for task in two_stages.all_tasks
    ]
    run = assemble(two_stages, results)
    assert not run.converged and "first stage that failed" in run.diagnostics["verdict"]
    with pytest.raises(InputError, match="did not converge"):
        hivest.epp.export(run, tmp_path / "export")


@pytest.mark.slow
def test_a_batch_resumes_after_the_first_stage(with_both, command, monkeypatch, tmp_path):
    source, titles, sample = tmp_path / "country", [], batch.sample
    source.mkdir()
    write_folder(with_both, source)

    def failing_once(task, *arguments):
        titles.append(task.title or task.region.name)
        if titles[-1] == "Rural" and titles.count("Rural") == 1:
            raise MemoryError
        return sample(task, *arguments)

    monkeypatch.setattr(batch, "sample", failing_once)
    options = {"config": HASTY, "pattern": "fitted", "threads": 1}
    assert set(hivest.epp.fit_many(source, tmp_path / "batch", **options)["status"]) == {"failed"}
    assert titles[0] == "Pattern by age and sex" and len(titles) == 5
    hivest.epp.fit_many(source, tmp_path / "batch", **options)
    assert titles[5:] == ["Rural"] and not any((tmp_path / "batch" / ".checkpoints").iterdir())

    (tmp_path / "config.toml").write_text(HASTY_TOML)
    arguments = ("--pattern", "fitted", "--config", tmp_path / "config.toml")
    command("epp", "fit", source, *arguments, "--out", tmp_path / "alone")
    alone, resumed = hivest.load(tmp_path / "alone"), hivest.load(tmp_path / "batch" / "country")
    assert alone.diagnostics["pattern"]["fitted"]
    pd.testing.assert_frame_equal(alone.estimates, resumed.estimates)


def test_an_impossible_epidemic_is_not_called_converged(country, tmp_path):
    plan = plan_fit(country, FitSettings(draws=100), None)
    urban, rural = plan.tasks
    run = assemble(plan, [made_up(urban, 1), made_up(rural, 1, log_rinf=0.0)])
    assert not (run.converged or run.diagnostics["plausible"])
    assert "Rural, rhybrid: NOT CONVERGED on anything" in run.diagnostics["verdict"]
    assert "not converged" in {row["status"] for row in batch.summary_rows(run)}
    with pytest.raises(InputError, match="did not converge"):
        hivest.epp.export(run, tmp_path / "export")
