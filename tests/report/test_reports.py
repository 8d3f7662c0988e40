import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import hivest
from hivest import InputError
from hivest.report.headline import headline

HOSTILE = "=1+1 {0} %s </script><script>alert(1)</script> ../../x"


@pytest.fixture(scope="module")
def hostile(fitted):
    """The fit, with users' text wherever a report shows any."""

    def renamed(table):
        return table.replace({"area": {"Urban": HOSTILE}, "name": {"Site 1": HOSTILE}})

    return replace(
        fitted,
        title=HOSTILE,
        warnings=(HOSTILE,),
        estimates=renamed(fitted.estimates),
        tables={name: renamed(table) for name, table in fitted.tables.items()},
    )


def test_the_report_opens_with_the_answer_and_its_menus_work(fitted, open_page):
    page = open_page(fitted.report())
    latest = fitted.estimates.query("area == 'total' and year == 2017 and sex == 'both'")
    incidence = latest.query("indicator == 'incidence' and age_group == '15-49'")["median"].item()
    shown = re.search(r"15-49 was ([\d.]+) per 1,000 person-years", page.inner_text(".answer"))
    assert float(shown[1]) == pytest.approx(1000 * incidence, abs=0.05)
    assert page.locator(".answers strong").nth(1).inner_text() == shown[1]
    assert "inside their 95% predictive intervals" in page.inner_text(".verdict")
    assert "Resting on the prior alone: Later change" in page.inner_text("body")
    printed = page.pdf(format="A4")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", printed)) <= 4

    explorer = page.locator("figure.wide")
    assert "per 1,000 person-years" in explorer.inner_text()
    explorer.locator("select").first.select_option(label="People living with HIV")
    explorer.get_by_text("persons", exact=True).wait_for()
    before = explorer.locator("svg").inner_html()
    explorer.locator("select").nth(1).select_option(label="Rural")
    page.wait_for_function(
        "(before) => document.querySelector('figure.wide svg').innerHTML != before", arg=before
    )
    explorer.locator(".mark-symbol.role-mark path").nth(130).hover(force=True)
    assert "Lower limit" in page.inner_text("#vg-tooltip-element")


@pytest.mark.parametrize("name", ["csavr", "district", "recency", "transitions", "scenarios"])
def test_every_method_draws_its_report_on_a_phone(released, open_page, name):
    run = hivest.load(released / name)
    page = open_page(run.report(), width=380)
    assert page.locator(".chart").count() == len(run.figures()) > 0
    assert run.diagnostics["verdict"] in page.locator(".verdict").last.inner_text()
    boxes = page.locator(".table:visible")
    assert boxes.evaluate_all("(all) => all.every((box) => box.scrollWidth <= box.clientWidth)")


def test_users_text_stays_text_on_a_phone(hostile, open_page):
    page = open_page(hostile.report(language="fr"), width=380)
    assert page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.locator("figure.wide option").all_inner_texts()
    assert "Année" in page.inner_text("figure") and re.search(
        r"\d\xa0000", page.locator("figure").nth(3).inner_text()
    )


def test_the_change_since_2010_is_made_draw_by_draw(fitted, country):
    def infections(run, year):
        rows = run.estimates.query("area == 'total' and sex == 'both' and age_group == '15+'")
        return rows[(rows["indicator"] == "new_infections") & (rows["year"] == year)].iloc[0]

    change = fitted.tables["change"].query("area == 'total' and year == 2017").iloc[0]
    then, now = infections(fitted, 2010), infections(fitted, 2017)
    assert change["median"] == pytest.approx(now["median"] / then["median"] - 1, abs=0.02)
    # The two years err together, so the interval is narrower than their own would give.
    assert now["lower"] / then["upper"] - 1 < change["lower"] < change["upper"]
    assert change["upper"] < now["upper"] / then["lower"] - 1
    assert headline(fitted).iloc[0, -1].startswith(f"{100 * change['median']:+.0f} (")
    projected = hivest.project(country)
    ratio = infections(projected, 2025)["median"] / infections(projected, 2010)["median"]
    assert headline(projected).iloc[0, -1] == f"{100 * (ratio - 1):+.0f}"


def test_figures_on_their_own(fitted, tmp_path):
    assert fitted.plot().caption == "HIV incidence, ages 15-49"
    assert fitted.plot("residuals") == fitted.figures()["residuals"]
    figure = fitted.plot("plhiv", area="Rural", sex="female", age_group="50+")
    figure.save(tmp_path / "figure.svg")
    figure.save(tmp_path / "figure.png")
    drawn = (tmp_path / "figure.svg").read_text("utf-8")
    assert "Rural: People living with HIV, women aged 50+" in drawn
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="did you mean 'incidence'"):
        fitted.plot("incidense")
    with pytest.raises(InputError, match="no figure of 'incidence', area 'Mars'"):
        fitted.plot(area="Mars")
    with pytest.raises(InputError, match="did you mean 'Rural'"):
        fitted.plot(area="Rurale")
    with pytest.raises(InputError, match=r"\.svg or \.png"):
        figure.save(tmp_path / "figure.pdf")


@pytest.mark.slow
def test_the_workbook_and_figure_files_keep_text_as_text(command, hostile, tmp_path):
    replace(hostile, estimates=hostile.estimates.query("year > 2015")).save(tmp_path / "run")
    assert (
        command("report", tmp_path / "run", "--xlsx", "--figures", "svg", "--language", "es")[0]
        == 0
    )
    book = openpyxl.load_workbook(tmp_path / "run" / "report.xlsx")
    named = [cell for row in book.active.rows for cell in row if cell.value == HOSTILE]
    assert len(named) > 1 and {cell.data_type for cell in named} == {"s"}
    sheet = book["estimates"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == (HOSTILE, "s")
    expected = hivest.load(tmp_path / "run").estimates
    written = pd.DataFrame(list(sheet.values)[1:], columns=expected.columns)
    assert list(written["median"]) == pytest.approx(list(expected["median"]), rel=1e-12)
    images = list(tmp_path.rglob("*.svg"))
    assert len(images) == len(hostile.figures())
    assert {path.parent for path in images} == {tmp_path / "run" / "figures"}
    assert not any("<script" in path.read_text("utf-8") for path in images)


def test_runs_of_different_methods_are_compared(command, fitted, country, open_page, tmp_path):
    fitted.save(tmp_path / "fit")
    hivest.project(country).save(tmp_path / "projection")
    one_year = fitted.estimates.query(
        "area == 'total' and year == 2016 and indicator == 'incidence'"
    )
    runs = [tmp_path / "fit", tmp_path / "projection"]
    assert command("compare", *runs, "--out", tmp_path / "both.html")[0] == 0
    assert command("compare", *runs, "--out", tmp_path / "both.html")[0] == 2
    survey = replace(fitted, estimates=one_year, diagnostics={"converged": False, "verdict": "No."})
    survey = replace(survey, options={"alpha": 0.1})
    hivest.compare({"a": runs[0], "b": runs[1], "c": survey}, tmp_path / "both.html", force=True)
    text = open_page((tmp_path / "both.html").read_text("utf-8")).inner_text("body")
    assert "c (NOT CONVERGED)" in text and "Spectrum (b)" in text and "Urban" not in text
    assert "c has 90% intervals" in text and "a has" not in text

    elsewhere = replace(fitted, estimates=one_year.assign(area="elsewhere"))
    with pytest.raises(InputError, match="no indicator in common"):
        hivest.compare([fitted, elsewhere], tmp_path / "none.html")


def test_a_comparison_draws_no_limit_of_incidence_below_zero(fitted, tmp_path):
    def page(lower):
        rows = fitted.estimates.query("area == 'total' and indicator == 'incidence'")
        run = replace(fitted, estimates=rows.assign(lower=lower))
        hivest.compare([run], tmp_path / "page.html", force=True)
        return hash((tmp_path / "page.html").read_text("utf-8"))

    assert page(-0.001) == page(0.0) != page(0.001)


def test_one_folder_is_compared_with_the_curves_of_its_input(released, tmp_path):
    hivest.compare(str(released / "project"), tmp_path / "alone.html")
    assert "Spectrum (project)" in (tmp_path / "alone.html").read_text("utf-8")
