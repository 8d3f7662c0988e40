"""Which rows enter which likelihood, and what is refused. Nothing is sampled."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri
from synthetic import edited, with_workset

import hivest
from hivest import InputError
from hivest.epp.data import HELD_OUT
from hivest.epp.likelihood.surveys import SurveysByAge
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings, PatternPriors
from hivest.io.observations import Survey
from hivest.labels import AGES_15_49, AgeRange
from hivest.projection.pattern import PATTERN_PARAMETERS


def planned(source, region=None, hold_out=False, **settings):
    return plan_fit(source, FitSettings(**settings), region, hold_out=hold_out)


def with_observed(source, **parts):
    return replace(source, observed=replace(source.observed, **parts))


def codes(notices):
    return {notice.code for notice in notices}


def surveys_of(task):
    return [row for row in task.region.used if row.source == "survey"]


def test_the_likelihood_is_the_correlated_normal_of_the_limits(by_age):
    given = by_age.source.observed.prevalence
    rows = surveys_of(planned(by_age.source).tasks[0])
    observed, lower, upper = ndtri([(row.estimate, row.lower, row.upper) for row in given]).T
    sd, years = (upper - lower) / (2 * 1.959964), np.array([row.year for row in given])
    correlation = 0.08 * (years[:, None] == years) + 0.92 * np.eye(len(years))
    means = observed[:, None] + np.random.default_rng(1).normal(0.05, 0.1, (len(rows), 3))
    exact = stats.multivariate_normal(observed, correlation * np.outer(sd, sd)).logpdf(means.T)
    found = SurveysByAge(rows, 0.08).log_likelihood(lambda rows: means, {})
    np.testing.assert_allclose(found, exact, rtol=1e-6)


def test_every_row_is_fitted_or_has_its_reason(by_age):
    first, second, *others = by_age.source.observed.prevalence
    further = [
        replace(first, lower=0.0),
        replace(second, used=False),
        replace(first, age_group=AgeRange(10, 14)),
        replace(first, sex="both"),
        replace(first, year=1960),
    ]
    source = with_observed(
        by_age.source, prevalence=(*further, *others), art_coverage=(others[-1],)
    )
    plan = planned(source)
    rows = [row for row in plan.tasks[0].region.measurements if row.source == "survey"]
    assert [bool(row.reason) for row in rows] == [True] * 5 + [False] * len(others) + [True]
    assert sum(own.code == "pattern.rows_left_out" for own in plan.warnings) == 2
    (task,) = planned(source, fit_art_coverage=True).tasks
    assert "survey_art_coverage_by_age" in task.posterior().terms


def test_antenatal_totals_are_a_census_and_a_wrong_cell_is_warned_of(by_age):
    totals, plan = list(by_age.source.observed.anc_totals), planned(by_age.source)
    census = [row for row in plan.tasks[0].region.used if row.source == "anc_census"]
    assert [(row.value, row.n) for row in census] == [(own.prevalence, own.n) for own in totals]
    assert plan.tasks[0].pattern.last_year == 2021
    totals[1] = replace(totals[1], tested=10 * totals[1].tested)
    totals[4] = replace(totals[4], known_positive=None)
    totals[6] = replace(totals[6], tested_positive=None)
    warnings = planned(with_observed(by_age.source, anc_totals=tuple(totals))).warnings
    assert codes(warnings) - codes(plan.warnings) == {
        "pattern.anc_jump",
        "pattern.known_positive_missing",
        "pattern.anc_incomplete",
    }


def test_a_workset_keeps_the_fixed_pattern_and_ignores_spectrums_rows(with_both, country):
    plan = planned(with_both)
    assert plan.all_tasks == plan.tasks and not any(task.pattern for task in plan.tasks)
    for task, plain in zip(plan.tasks, planned(country).tasks, strict=True):
        assert task.region.measurements == plain.region.measurements
        assert not task.posterior().starts_from_mode


def test_two_stages_share_no_row(with_both):
    plan, fixed = planned(with_both, pattern="fitted"), planned(with_both)
    assert len(plan.first_stage.region.used) == len(with_both.observed.prevalence)
    for task, plain in zip(plan.tasks, fixed.tasks, strict=True):
        assert task.waits and task.pattern.last_year == 2020
        assert task.region.measurements == plain.region.measurements


def test_validation_hides_a_survey_that_spectrum_dates_a_year_earlier(with_both):
    plan = planned(edited(with_both, pattern_origin=4), hold_out=True, pattern="fitted")
    assert {row.year for row in plan.tasks[0].region.measurements if row.is_survey} >= {2016}
    hidden = {row.year for row in plan.first_stage.region.measurements if row.reason == HELD_OUT}
    assert hidden == {2015, 2020}
    assert "pattern.validation_flatters" in codes(plan.warnings)


def own_rows(name, year, groups=range(15, 50, 5), sexes=("male", "female")):
    return [
        Survey("Urban", year, name, sex, AgeRange(age, age + 4), 0.1, 0.01)
        for sex in sexes
        for age in groups
    ]


@pytest.mark.parametrize(("name", "year"), [("Survey 2016", 2016), ("PHIA", 2015)])
def test_a_users_rows_replace_spectrums_and_their_own_total(with_both, name, year):
    source = with_workset(with_both, surveys=(*with_both.workset.surveys, *own_rows(name, year)))
    plan = planned(source, pattern="fitted")
    urban, rural = plan.tasks
    assert not urban.waits and rural.waits
    assert [row.year for row in surveys_of(urban) if row.age_group == AGES_15_49] == [2004, 2010]
    assert sum(row.by_age for row in surveys_of(urban)) == 14
    assert {"pattern.would_count_twice", "pattern.own_rows"} <= codes(plan.warnings)
    assert "epp.observation" not in codes(plan.warnings)
    assert planned(source, "Urban", pattern="fitted").first_stage is None


def test_another_survey_of_the_same_year_stays(with_both):
    other = Survey("Urban", 2016, "DHS", prevalence=0.1, prevalence_se=0.01)
    rows = (*with_both.workset.surveys, other, *own_rows("Survey 2016", 2016))
    urban = planned(with_workset(with_both, surveys=rows), pattern="fitted").tasks[0]
    assert [r.name for r in surveys_of(urban) if not r.by_age and r.year == 2016] == ["DHS"]


def test_a_few_rows_do_not_displace_their_total(with_both):
    rows = (*with_both.workset.surveys, *own_rows("Survey 2016", 2016, [15, 20], ["female"]))
    urban = planned(with_workset(with_both, surveys=rows), pattern="fitted").tasks[0]
    assert urban.waits and {row.age_group for row in surveys_of(urban)} == {AGES_15_49}


def test_tables_for_an_input_without_a_workset_say_what_they_displace(by_age, tmp_path):
    (tmp_path / "surveys.csv").write_text("year,prevalence,prevalence_se\n2010,0.12,0.005\n")
    plan = planned(hivest.read_input(by_age.source, surveys=tmp_path / "surveys.csv"))
    assert len(plan.tasks[0].region.used) == 1 and plan.tasks[0].pattern is None
    assert "pattern.tables_replace_spectrum" in codes(plan.warnings)


def test_what_makes_no_sense_is_refused(by_age, with_both, country):
    alone = by_age.source
    one_survey = tuple(row for row in alone.observed.prevalence if row.year == 2020)
    scaled = tuple(
        replace(own, calibration="scale", calibration_value=0.9) for own in country.workset.regions
    )
    fitted = {"pattern": "fitted"}
    for code, source, options in [
        ("epp.no_workset", with_observed(alone, prevalence=()), {}),
        ("epp.concentrated_without_workset", edited(alone, pattern_origin=1), {}),
        ("epp.no_survey_left", with_observed(alone, prevalence=one_survey), {"hold_out": True}),
        ("official.no_fit", alone, {"as_in_file": True}),
        ("pattern.one_group", alone, {"structure": "one_group"}),
        ("pattern.no_rows", country, fitted),
        ("pattern.key_populations", with_workset(with_both, epidemic_type="CONCENTRATED"), fitted),
        ("pattern.calibrated", with_workset(with_both, regions=scaled), fitted),
        ("pattern.multipliers_in_regions", country, {"multipliers": ["progression"]}),
        ("pattern.art_coverage_with_workset", country, {"fit_art_coverage": True}),
    ]:
        with pytest.raises(InputError) as refused:
            planned(source, **options)
        assert codes(refused.value.problems) == {code}


def test_settings_name_the_projections_parameters():
    assert tuple(PatternPriors.model_fields) == PATTERN_PARAMETERS


def test_malawi_needs_no_option(spectrum_file):
    (task,) = planned(spectrum_file("demo_mwi2024_v6.36")).tasks
    assert len(surveys_of(task)) == 87 - 6  # children's rows
    assert len(task.region.used) == 81 + 12
    assert task.pattern.last_year == 2023 and not task.waits
