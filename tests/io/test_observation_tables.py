from dataclasses import replace

import pytest
from synthetic import with_workset

import hivest
from hivest import InputError, read_input
from hivest.labels import AgeRange


@pytest.fixture
def add(country, tmp_path):
    def run(source=country, **texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return read_input(source, **{name: tmp_path / f"{name}.csv" for name in texts})

    return run


@pytest.mark.parametrize(("year", "count"), [(2009, 1), (2010, 1), (2011, 1), (2012, 0)])
def test_a_survey_within_a_year_of_one_in_the_input_may_be_the_same(add, year, count):
    rows = (f"Urban,{year},New,{sex},0.1,0.01" for sex in "FM")
    read = add(surveys="\n".join(["area,year,name,sex,prevalence,se", *rows]))
    assert sum("count twice" in warning for warning in read.warnings) == count


def test_surveys_by_age_and_sex_with_a_covariance(country, add):
    read = add(
        surveys="region,year,sex,age,prevalence (%),se (%),incidence,incidence_se,covariance\n"
        "urban,2020,F,15-24,10,2,0.01,0.005,0.00003\n"
    )
    *earlier, new = read.workset.surveys
    assert tuple(earlier) == country.workset.surveys
    assert (new.area, new.sex, new.age_group) == ("Urban", "female", AgeRange(15, 24))
    assert (new.prevalence, new.prevalence_se, new.correlation) == pytest.approx((0.1, 0.02, 0.3))
    assert [name for name, _ in read.digests] == ["surveys.csv"]


def test_sites_are_matched_loosely_and_near_misses_named(add):
    header = "area,type,site,year,prevalence,n\n"
    read = add(anc=header + "Rural,ancrt,SITE 1,2019,0.1,500\nRural,routine,Sitte 2,2019,0.1,500\n")
    assert [row.site for row in read.workset.anc[-2:]] == ["Site 1", "Sitte 2"]
    assert read.warnings == (  # without the user's folders, since reports are passed around
        "anc.csv, row 3: 'Sitte 2' is taken to be a new site (did you mean 'Site 2'?)",
    )


def test_sites_that_differ_only_in_punctuation_stay_apart(country, add):
    names = ["St. Luke", "St Luke"]
    known = tuple(replace(country.workset.anc[0], area="Rural", site=name) for name in names)
    rows = "".join(f"Rural,routine,{name},2019,0.1,500\n" for name in names)
    read = add(with_workset(country, anc=known), anc="area,kind,site,year,prevalence,n\n" + rows)
    assert [row.site for row in read.workset.anc[-2:]] == names


@pytest.mark.parametrize(
    ("titles", "cells", "column"),
    [
        ("incidence,incidence_se", "0.12,0.03", "incidence"),
        ("incidence (%),incidence_se", "0.4,0.08", "incidence_se"),
        ("prevalence (%),se", "10,0.25", "prevalence_se"),
        ("art_coverage (%),art_coverage_se", "60,0.4", "art_coverage_se"),
    ],
)
def test_a_figure_that_is_probably_in_percent_is_warned_of(add, titles, cells, column):
    (warning,) = add(surveys=f"area,year,{titles}\nUrban,2020,{cells}").warnings
    assert warning.startswith("surveys.csv, row 2") and f"name it '{column} (%)'" in warning


def test_tables_alone_make_an_input_fit_for_epp(country, add):
    read = add(replace(country, workset=None), surveys="year,prevalence,se\n2010,0.1,0.01\n")
    assert hivest.inspect(read)["commands"]["epp fit"] == []


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("surveys", "year,prevalence,se\n2020,0.1,0.01", "no column 'area'"),
        ("surveys", "area,year,prevalence,se\ntotal,2020,0.1,0.01", "its regions are Urban, Rural"),
        ("surveys", "area,year,prevalence,se\n", "the table has no rows"),
        ("surveys", "area,year\nUrban,2020", "has no prevalence, incidence or art_coverage"),
        ("surveys", "area,year,prevalence,se\nUrban,2020,120%,1%", "120% is above 100%"),
        ("surveys", "area,year,prevalence,se\nUrban,2020,10%,0.7", "name it 'prevalence_se (%)'"),
        ("surveys", "area,year,incidence\nUrban,2020,0.4", "name it 'incidence (%)'"),
        ("surveys", "area,year,prevalence,correlation\nUrban,2020,0.1,1", "between -1 and 1"),
        (
            "surveys",
            "area,year,name,prevalence\nUrban,2010,survey 2010,0.1",
            "already in the input",
        ),
        ("surveys", "area,year,prevalence\nUrban,2020,0.1\nUrban,2020,0.2", "already in row 2"),
        ("anc", "area,kind,year,prevalence,n\nUrban,census,2015,0.1,9", "already in the input"),
        ("anc", "area,kind,year,prevalence,n\nUrban,sentinel,2015,0.1,9", "need a site"),
        ("anc", "area,kind,year,sex,prevalence,n\nUrban,census,2020,M,0.1,9", "must be female"),
    ],
)
def test_refusals(add, kind, text, message):
    with pytest.raises(InputError, match=f"{kind}.csv") as refusal:
        add(**{kind: text})
    assert message in str(refusal.value)
