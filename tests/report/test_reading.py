"""What a reader meets: the first screen, rounded numbers, district tables, ages and comparisons."""

import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pseudo_language import messages, page_texts

import hivest
from hivest.district.report.tables import district_table
from hivest.notices import Notice
from hivest.report import checks
from hivest.report.curves import select
from hivest.report.headline import trend_sentence
from hivest.report.parts import Display
from hivest.report.rounding import rounded

NAN = float("nan")


@pytest.mark.parametrize(
    ("values", "whole", "shown"),
    [
        ((371_234, 338_900, 402_100), True, "370,000 340,000 400,000"),
        ((13.6, 9.2, 20.4), True, "14 9 20"),
        ((2.4, 0.3, 7.7), True, "2 <1 8"),
        ((20.34, 17.31, 21.79), False, "20.3 17.3 21.8"),
        ((1.234, 0.95, 1.561), False, "1.2 0.9 1.6"),
        ((2.5, 0.068, 4.9), False, "2.5 0.07 4.9"),
        ((9.996, NAN, NAN), False, "10.0  "),
        ((0.02, -1.3, 1.4), False, "0.0 -1.3 1.4"),
        ((0, 0, 0), True, "0 0 0"),
    ],
)
def test_rounding_suits_the_interval(values, whole, shown):
    assert " ".join(rounded(*values, whole=whole)) == shown


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(1e-4, 1e7), min_size=3, max_size=3).map(sorted))
def test_rounding_keeps_the_order_and_two_digits_of_the_estimate(values):
    lower, median, upper = values
    middle, low, high = (float(text.replace(",", "")) for text in rounded(median, lower, upper))
    assert 0 < low <= middle <= high and middle == pytest.approx(median, rel=0.051)


def test_low_incidence_is_shown_per_1000_or_100000(released):
    run = hivest.load(released / "csavr")
    for level, unit, shown in [
        (0.0123, "100", "1.23"),
        (0.00572, "1,000", "5.72"),
        (5.72e-5, "100,000", "5.72"),
    ]:
        display = Display.of(
            replace(run, estimates=run.estimates.assign(median=level)), "incidence"
        )
        assert (display.unit, display.number(level)) == (f"per {unit} person-years", shown)


def first_screen(page):
    return " ".join(page_texts(page[page.index("<header>") : page.index("</header>")]))


def test_the_first_screen_has_the_worst_few_warnings_in_plain_words(released):
    warnings = (
        Notice("district.routine_not_used", "routine testing is not used"),
        Notice("csavr.curves_disagree", "spline4 and rlogistic disagree"),
        Notice("unheard_of", "the moon is full"),
        Notice("csavr.series_conflict", "compare fits with --series"),
        Notice("csavr.series_conflict", "Pareto k is 0.9"),
    )
    page = replace(hivest.load(released / "csavr"), warnings=warnings).report()
    shown = first_screen(page)
    order = [
        "had been diagnosed",
        "sources of data disagree",
        "warnings 4, 5",
        "The moon is full",
        "last years are weakly",
        "1 more warning is",
    ]
    assert sorted(order, key=shown.index) == order
    assert not re.search("spline4|--series|Pareto|routine", shown)
    assert all(warning in page for warning in warnings) and '"Fitted"' not in page


def test_every_code_that_a_topic_lists_exists():
    assert set(checks._RANKS) <= {source.code for source in messages()}


def test_a_failed_fit_says_so_before_its_answer(released):
    run = hivest.load(released / "csavr")
    failed = {"converged": False, "verdict": Notice("own", "NOT CONVERGED: R-hat is 1.4")}
    shown = first_screen(replace(run, diagnostics={**run.diagnostics, **failed}).report())
    assert shown.index("Do not use") < shown.index("had been diagnosed") and "R-hat" not in shown


def test_a_trend_is_claimed_only_if_its_interval_has_one_sign(fitted):
    def sentence(**limits):
        change = fitted.tables["change"].assign(**limits)
        return trend_sentence(replace(fitted, tables={"change": change}))

    assert "fallen by about 30%" in sentence(median=-0.3, lower=-0.5, upper=-0.1)
    assert "risen by about 30%" in sentence(median=0.3, lower=0.1, upper=0.5)
    assert "not clear" in sentence(median=-0.3, lower=-0.5, upper=0.1)


def test_districts_have_names_the_untreated_and_a_table_for_each_level(released):
    run = hivest.load(released / "district")
    line = district_table(run).set_index("District").loc["District 1"]
    rows = run.estimates.query("area == 'SYN_2_1' and sex == 'both'")
    means = rows[rows["year"] == run.diagnostics["last_data_year"]].set_index("indicator")["mean"]
    untreated = float(line["Living with HIV, not on ART"].replace(",", ""))
    assert untreated == pytest.approx(means["plhiv"] - means["on_art"], rel=0.005)
    texts = page_texts(replace(run, warnings=()).report())
    assert "Region 1" in texts and not any("SYN_" in text for text in texts)


@pytest.mark.slow
def test_the_workbook_opens_on_a_summary_and_takes_any_ages(command, country, tmp_path):
    (run := hivest.project(country)).save(tmp_path)
    assert command("report", tmp_path, "--xlsx", "--ages", "20-29,50+")[0] == 0
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert book.active.title == "Summary"
    expected = pd.concat([run.estimates, chosen := run.estimates_for(["20-29", "50+"])])
    written = pd.read_csv(tmp_path / "report-ages.csv")
    assert list(written["median"]) == pytest.approx(list(chosen["median"]), rel=1e-5, nan_ok=True)
    for sheet, sex, title, ages in [
        ("Summary", "both", "Both sexes", "15-49"),
        ("Chosen age groups", "female", "Women", "20-29"),
    ]:
        header, *rows = list(book[sheet].rows)[4:]
        column = [cell.value for cell in header].index(2015)
        key = ["Whole population", "HIV prevalence (%)", title, ages]
        (cell,) = (row[column] for row in rows if [own.value for own in row[:4]] == key)
        value = select(expected, indicator="prevalence", year=2015, sex=sex, age_group=ages)
        assert cell.value == pytest.approx(value["median"].item()) and cell.number_format[-1] == "%"
    assert "<td>20-29</td>" in (tmp_path / "report.html").read_text("utf-8")
    assert command("report", tmp_path, "--ages", "5-9")[0] == 2


@pytest.mark.parametrize("name", ["district", "transitions"])
def test_ages_that_a_run_cannot_give_are_refused(released, name):
    with pytest.raises(hivest.InputError, match=r"--by-age|keeps too little"):
        hivest.load(released / name).report(ages="21-22")


def test_a_comparison_gives_differences_and_their_causes(released, tmp_path):
    run = hivest.load(released / "project")
    rows = run.estimates.assign(median=1.25 * run.estimates["median"])
    other = replace(
        run,
        estimates=rows,
        options={**run.options, "infections": "hourly"},
        inputs=(("new.csv", "f" * 64),),
    )
    hivest.compare({"a": run, "b": other}, tmp_path / "page.html")
    texts = page_texts((tmp_path / "page.html").read_text("utf-8"))
    assert sum(text.endswith("(+25%)") for text in texts) == run.estimates["indicator"].nunique()
    assert {"infections", "hourly", "new.csv", "ffffffff"} <= set(texts)
    assert "adjust_incidence" not in texts
    assert any("runs: their input files, their settings." in text for text in texts)


def test_unlike_transmission_rates_are_not_overlaid(released, tmp_path):
    district, epp = (hivest.load(released / name) for name in ("district", "epp"))
    epp = replace(epp, estimates=epp.estimates.assign(area="total"))

    def page(*runs):
        hivest.compare(runs, tmp_path / "page.html", force=True)
        return (tmp_path / "page.html").read_text("utf-8")

    assert "Transmission rate, ages" in page(epp, epp)
    mixed = page(district, epp)
    assert "Transmission rate, ages" not in mixed and "means different things" in mixed
