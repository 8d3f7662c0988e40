from dataclasses import replace

import numpy as np
import pytest
from synthetic import edited, members, write_zip

import hivest
from hivest.csavr.entered import entered_counts
from hivest.errors import Findings
from hivest.projection.synthetic import YEARS

BLANK = np.nan


def series(counts, before=BLANK, after=BLANK, until=2020):
    """``counts`` from 2003, with ``after`` from then to ``until``."""
    values = np.where(YEARS < 2003, before, np.where(until > YEARS, after, BLANK))
    values[33 : 33 + len(counts)] = counts
    return values


def counted(source, **tables):
    findings = Findings()
    counts = entered_counts(edited(source, **tables), None, findings)
    return counts, [warning.code.removeprefix("csavr.") for warning in findings.warnings]


@pytest.mark.parametrize(
    ("entered", "fitted", "warnings"),
    [
        (series([70, 60], before=0), series([70, 60]), ["leftover_zeros"]),
        (series([2, 3], before=0), series([2, 3]), ["leftover_zeros"]),
        (series([70, 60], before=0, after=0), series([70, 60]), ["leftover_zeros"]),
        (series([0, 0, 70, 60]), series([BLANK, BLANK, 70, 60]), ["leftover_zeros"]),
        (series([1, 0, 0, 1], after=0, until=2100), series([1, 0, 0, 1]), ["leftover_zeros"]),
        (series([0, 0, 2, 0, 3, 1, 0]), series([0, 0, 2, 0, 3, 1, 0]), []),
        (series([2, 1, 0], before=0), series([2, 1, 0]), ["leftover_zeros", "doubtful_zeros"]),
        (series([70, 0, 60]), series([70, 0, 60]), ["doubtful_zeros"]),
        (series([70, -1, 60]), series([70, BLANK, 60]), ["negative_counts"]),
    ],
)
def test_which_zeros_are_counts(country, entered, fitted, warnings):
    counts, said = counted(country, csavr_diagnoses=entered)
    np.testing.assert_array_equal(counts.diagnoses, fitted)
    assert said == warnings
    counts, _ = counted(country, csavr_deaths_sex=np.array([[entered, 0 * entered]]) / 2)
    np.testing.assert_array_equal(counts.deaths, fitted / 2)


def test_the_parts_replace_a_total_of_zero(country):
    parts = np.array([series([30, 20, 10])] * 2)
    total = series([60, 0, 20], before=0)
    counts, said = counted(country, csavr_diagnoses=total, csavr_diagnoses_sex=parts)
    np.testing.assert_array_equal(counts.diagnoses, series([60, 40, 20]))
    assert said == ["leftover_zeros"]
    _, said = counted(country, csavr_diagnoses=series([60, 30, 20]), csavr_diagnoses_sex=parts)
    assert said == ["parts_above_total"]


@pytest.mark.parametrize("women", [0, BLANK])
def test_many_men_and_no_women_are_not_a_total(country, women):
    parts = np.array([series([300, 200]), series([women] * 2)])
    counts, said = counted(country, csavr_diagnoses_sex=parts)
    assert np.isnan(counts.diagnoses).all() and said == ["incomplete_years"]


def test_a_year_with_a_blank_group_is_named(country):
    table, findings = np.tile(series([4, 4, 4]), (2, 8, 1)), Findings()
    table[1, 2, 34] = BLANK
    counts = entered_counts(edited(country, csavr_diagnoses_sex_age=table), None, findings)
    np.testing.assert_array_equal(counts.diagnoses, series([64, BLANK, 64]))
    assert "2004 is left out" in findings.warnings[0] and "female 25 to 29" in findings.warnings[0]


def test_deaths_that_are_not_fitted_are_named(country):
    deaths = np.array([series([]), series([5, 6])])
    assert counted(country, csavr_deaths=deaths)[1] == ["deaths_elsewhere"]
    assert counted(country, csavr_deaths_hiv_positive=deaths[1])[1] == ["deaths_of_all_causes"]


def test_the_old_editors_blanks_may_be_zeros(country):
    old = replace(country, version="5.63")
    assert counted(old, csavr_diagnoses=series([2, BLANK, 1]))[1] == ["zeros_as_blanks"]
    assert counted(old, csavr_diagnoses=series([200, BLANK, 100]))[1] == []


def test_a_group_without_cases_counts_as_zero_in_every_form(country, tmp_path):
    deaths = np.tile(series([4] * 5, before=0), (3, 2, 8, 1))
    deaths[0, 1, 0] *= 0
    by_cd4 = np.tile(series([1]), (2, 8, 4, 1))
    by_cd4[:, :, 3] *= 0
    entered = edited(country, csavr_deaths_sex_age=deaths, csavr_diagnoses_sex_age_cd4=by_cd4)
    path = write_zip(tmp_path / "a.PJNZ", members(entered))
    hivest.convert(path, tmp_path / "folder")
    deaths[0, 1, 0] = by_cd4[:, :, 3] = BLANK  # as 0.1.0 wrote them
    hivest.convert(edited(entered, survival_to_80=None), tmp_path / "earlier")
    for source in (path, tmp_path / "folder", tmp_path / "earlier"):
        counts, said = counted(hivest.read_input(source))
        np.testing.assert_array_equal(counts.deaths, series([60] * 5))
        assert counts.by_cd4[:, 33].tolist() == [16, 16, 16, 0]
        assert ("blank_groups_as_zero" in said) == (source.name == "earlier")
    assert any("aids_deaths is 0 in 1970-2002" in w for w in hivest.inspect(path)["warnings"])
