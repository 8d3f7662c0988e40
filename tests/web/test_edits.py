"""From files, choices and edits to what a fit is given. No server is needed for this."""

import io
import shutil
import zipfile
from contextlib import chdir
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import edited
from web.driving import contents

import hivest
from hivest.csavr.data import prepare_data
from hivest.csavr.settings import FitSettings as CsavrSettings
from hivest.csavr.surveillance import read_reports, reports_in
from hivest.district.data import read_inputs
from hivest.district.settings import FitSettings as DistrictSettings
from hivest.errors import Findings
from hivest.forms.fields import as_text, fields_of, with_typed
from hivest.io.settings import resolve
from hivest.io.spectrum.observed import AncTotals, Observed, SurveyRow
from hivest.labels import AgeRange
from hivest.methods import EXAMPLES, METHODS
from hivest.recency.settings import CountingSettings
from hivest.web.drafts import Draft
from hivest.web.records import Choices
from hivest.web.tasks import faces, intake, reviewing

COUNTS = b"area,n,positive,tested,recent\nNorth,5000,1000,900,70\nSouth,4000,500,480,21\n"


class Desk:
    """The workers' tasks, called here."""

    def __init__(self, folder, files):
        self.draft, self.faults = Draft(folder), folder / "faults.log"
        for name, content in files.items():
            (self.draft.incoming / name).parent.mkdir(parents=True, exist_ok=True)
            (self.draft.incoming / name).write_bytes(content)
        self.draft.add(intake.sort(self.draft.incoming, self.draft.files, [], "")[0])
        self.items = list(self.draft.items.values())
        self.roles = {item.name: item.role for item in self.items}

    def review(self, method="", **choices):
        chosen = {method: Choices(**choices)}
        found = reviewing.review(
            self.draft.files, self.items, method, chosen, True, "en", self.faults
        )
        assert not self.faults.exists(), self.faults.read_text()
        return found

    def messages(self, kind, method, **choices):
        return [own for own in self.review(method, **choices)["messages"] if own["kind"] == kind]

    def ids(self, method, sheet, *cells):
        rows = next(own for own in self.review(method)["sheets"] if own["name"] == sheet)["rows"]
        found = [row["id"] for row in rows if set(cells) <= set(row["cells"])]
        assert found
        return found

    def stage(self, method, **choices):
        face = faces.faces()[method]
        with chdir(self.draft.files):
            form = faces.form_of(face, faces.case_of(self.items, Choices(**choices)))
            return faces.stage(face, form), form


@pytest.fixture
def desk(tmp_path_factory):
    return lambda files: Desk(tmp_path_factory.mktemp("desk"), files)


def off(*ids):
    return {"switched": dict.fromkeys(ids, False)}


def typed(header, *rows):
    return {"header": header.split("|"), "rows": [row.split("|") for row in rows]}


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return content.getvalue()


def test_every_method_and_example_is_on_the_page():
    offers = faces.offers()["methods"]
    assert list(offers) == list(METHODS)
    assert {name for method in offers.values() for name in method["examples"]} == set(EXAMPLES)
    assert len(faces.roles()) == len({role for f in faces.faces().values() for role in f.roles}) + 1


def test_files_are_known_by_their_columns_and_people_whatever_they_are_called(desk):
    files = {"x/areas.geojson": b"", "x/Patients 2018.csv": b"A title\nArea ID;year;ART current\n"}
    files["art_number_national.csv"] = b"area_id,hiv,age\nSECRET,1,30\n"
    found = desk(
        {"all.zip": zipped(files | {"a.geojson": b""}), "cut.zip": b"PK\x03\x04", "n.txt": b"?"}
    )
    assert found.roles["Patients 2018.csv"] == "art_number" and found.roles["n.txt"] == ""
    assert found.roles["art_number_national.csv"] == "people"
    assert "truncated or damaged" in found.draft.items["cut.zip"].problems[0]
    with pytest.raises(hivest.InputError, match="a row for each person"):
        found.draft.assign("art_number_national.csv", "art_number")
    assert sum(role == "areas" for role in found.roles.values()) == 1


def test_the_parts_of_a_shapefile_are_one_map_and_take_nothing_with_them(desk):
    parts = {f"map.{suffix}": b"?" for suffix in ("shp", "dbf", "prj")}
    for files in (
        parts | {"map.csv": b"hiv\n1\n"},
        {"a.zip": zipped(parts | {"map.csv": b"hiv\n1\n"})},
    ):
        found = desk(files)
        assert found.roles == {"map.zip": "areas", "map.csv": "people"}
        assert set(zipfile.ZipFile(found.draft.files / "map.zip").namelist()) == set(parts)


def test_an_edited_input_is_the_same_in_the_fit_and_in_its_folder(desk, country, country_folder):
    found, site = desk(contents(country_folder)), country.workset.anc[0]
    edits = {
        "anc": off(*found.ids("epp", "anc", site.area, site.site)),
        "surveys": typed(
            "area|year|prevalence (%)|prevalence_se (%)|n", "||||", "urban|2019|12,5|0,8|"
        ),
    }
    call, _ = found.stage("epp", edits=edits)
    fitted, kept = call.source.workset, hivest.read_input(found.draft.files / "edited").workset
    assert (fitted.surveys, fitted.anc) == (kept.surveys, kept.anc)
    assert [row.used for row in fitted.anc] == [
        (row.area, row.site) != (site.area, site.site) for row in country.workset.anc
    ]
    added = fitted.surveys[-1]
    assert (added.area, added.year, added.prevalence, added.prevalence_se) == (
        "Urban",
        2019,
        0.125,
        0.008,
    )
    assert contents(found.draft.files / "Synthetia") == contents(country_folder)


def test_typed_cells_get_the_librarys_messages_beside_their_table(desk, country_folder):
    found, header = desk(contents(country_folder)), "area|year|prevalence (%)|n"
    edits = {"surveys": typed(header, "Urban|2019|12|900", "|||", "Urbn|2020|120|900")}
    problems = found.messages("problem", "epp", edits=edits)
    assert {own["sheet"] for own in problems} == {"surveys"}
    assert "Added rows, row 4, column 'area'" in problems[0]["text"]
    assert "above 100%" in problems[1]["text"]
    edits = {"surveys": typed(header, "Urban|2019|0.12|9000"), "gone": off("1")}
    warnings = " ".join(own["text"] for own in found.messages("warning", "epp", edits=edits))
    assert "Check that it is in percent" in warnings and "they are not applied" in warnings


def test_a_surveys_figures_are_switched_apart(desk, country, tmp_path):
    first = replace(
        country.workset.surveys[0], incidence=0.012, incidence_se=0.002, correlation=0.1
    )
    workset = replace(country.workset, surveys=(first, *country.workset.surveys[1:]))
    hivest.convert(replace(country, workset=workset), tmp_path / "both")
    found = desk(contents(tmp_path / "both"))
    for gone, left in (("prevalence", "incidence"), ("incidence", "prevalence")):
        ids = found.ids("epp", "surveys", first.area, str(first.year), gone)
        call, form = found.stage("epp", edits={"surveys": off(*ids)})
        plan = hivest.epp.sampling.plan_fit(call.source, form.settings, first.area)
        rows = [
            r for r in plan.tasks[0].region.used if (r.source, r.year) == ("survey", first.year)
        ]
        assert [row.indicator for row in rows] == [left]


def test_without_a_workset_spectrums_own_tables_are_edited(desk, country, tmp_path):
    rows = [
        SurveyRow("A", 2010, sex, AgeRange(25, 29), 0.1, 0.08, 0.12) for sex in ("male", "female")
    ]
    observed = Observed(tuple(rows), anc_totals=(AncTotals(2015, 100, 90, 9, 5),))
    hivest.convert(replace(country, workset=None, observed=observed), tmp_path / "bare")
    found = desk(contents(tmp_path / "bare"))
    edits = {
        "prevalence_by_age": off(*found.ids("epp", "prevalence_by_age", "male")),
        "anc_totals": typed("year|tested|tested_positive|known_positive", "2016|12 000|1,100|300"),
    }
    given = found.stage("epp", edits=edits)[0].source
    assert given.workset is None and [row.used for row in given.observed.prevalence] == [
        False,
        True,
    ]
    assert given.observed.anc_totals[-1].prevalence == 1_400 / 12_300
    assert hivest.read_input(found.draft.files / "edited").observed == given.observed


def fitted_rows(source, reports, settings):
    rows = prepare_data(source, reports, settings, Findings()).used
    keys = ["name", "indicator", "year", "sex", "age_group"]
    return rows.set_index(keys)[["value", "n", "reported"]].sort_index()


def test_one_years_deaths_are_replaced_and_nothing_else_changes(desk, cases):
    found = desk(contents(cases[0]) | {"cases.csv": cases[1].read_bytes()})
    assert found.review()["method"] == "csavr"
    added = typed("year|aids_deaths", "2005|1,234")
    assert (
        "switch that one off"
        in found.messages("problem", "csavr", edits={"reports": added})[0]["text"]
    )
    edits = {"reports": added | off(*found.ids("csavr", "reports", "AIDS deaths", "2005"))}
    call, _ = found.stage("csavr", edits=edits)
    before, after = (
        read_reports(path, None, Findings()).frame
        for path in (cases[1], found.draft.files / call.options["data"])
    )
    before.loc[2005, "aids_deaths"] = 1_234
    pd.testing.assert_frame_equal(before, after)


def test_counts_inside_the_input_are_fitted_alike_once_they_are_a_table(desk, cases, tmp_path):
    source = hivest.read_input(cases[0])
    by_sex = np.where((source.years >= 1995) & (source.years <= 2010), [[300], [120]], np.nan)
    totals = np.where(source.years <= 2005, by_sex.sum(axis=0) + 7, np.nan)
    source = edited(source, csavr_diagnoses=totals, csavr_diagnoses_sex=by_sex, csavr_ages=1)
    hivest.convert(source, tmp_path / "entered")
    found = desk(contents(tmp_path / "entered"))
    ids = found.ids("csavr", "reports", "New diagnoses", "2000")
    call, form = found.stage("csavr", edits={"reports": off(*ids)})
    table = read_reports(
        found.draft.files / call.options["data"], None, Findings(), form.settings.ages
    )
    usual = CsavrSettings()
    expected = fitted_rows(source, reports_in(source, usual, Findings()), usual).drop(
        2000, level="year"
    )
    pd.testing.assert_frame_equal(fitted_rows(source, table, form.settings), expected)
    assert {"15-49"} == set(expected.index.get_level_values("age_group"))


@pytest.mark.slow
def test_a_districts_edits_are_those_that_a_spreadsheet_would_make(desk, districts, tmp_path):
    found = desk(contents(districts))
    counts = pd.read_csv(districts / "art_number.csv")
    area, year = counts.iloc[-1][["area_id", "year"]]
    edits = {
        "art_number": off(*found.ids("district", "art_number", "District 4", f"CY{year}Q4"))
        | typed("area_id|year|art_current", f"district 4|{year + 1}|8,154"),
        "anc_sites": typed(
            "area_id|site|type|year|prevalence (%)|n", f"{area}|New|Sentinelle|2012|7,5|400"
        ),
    }
    call, _ = found.stage("district", edits=edits)
    by_hand = shutil.copytree(districts, tmp_path / "by hand")
    counts.loc[counts.index[-1], ["year", "calendar_quarter", "art_current"]] = (
        year + 1,
        None,
        8_154,
    )
    counts.to_csv(by_hand / "art_number.csv", index=False)
    with (by_hand / "anc_sites.csv").open("a") as file:
        file.write(f"{area},New,ancss,2012,400,0.075\n")
    page, hand = (
        read_inputs(folder, DistrictSettings()).observations.drop(columns="place")
        for folder in (found.draft.files / call.source, by_hand)
    )
    pd.testing.assert_frame_equal(page, hand)
    # The ages are in a column that the reader passes over, so no default may stand for them.
    young = typed(
        "area_id|survey_id|year|estimate (%)|n_eff_kish|years", f"{area}|X|2019|3|500|15-24"
    )
    with pytest.raises(hivest.InputError, match="no column"):
        found.stage("district", edits={"survey_indicators": young})


def test_counts_are_edited_and_a_table_of_anything_else_is_not_shown(desk):
    found = desk({"counts.csv": COUNTS, "list.csv": b"name,positive,recent\nSECRET,1,0\n"})
    edits = {"counts": off(*found.ids("recency", "counts", "South"))}
    edits["counts"] |= typed("area|n|positive|tested|recent", "East|3 000|300|290|9")
    call, _ = found.stage("recency", edits=edits, texts={"preset": "phia"})
    table = hivest.recency.estimate(found.draft.files / call.source[0], preset="phia").tables
    assert dict(zip(table["incidence"]["area"], table["incidence"]["n"], strict=True)) == {
        "North": 5_000,
        "East": 3_000,
    }
    found.draft.assign("list.csv", "counts")
    found.items = list(found.draft.items.values())
    assert "SECRET" not in str(review := found.review("recency")) and not review["sheets"]


@pytest.mark.parametrize("method", METHODS)
def test_each_default_as_it_is_shown_reads_back_as_itself(method):
    model = faces.faces()[method].model(faces.case_of([], Choices()))
    fields, findings = list(fields_of(model)), Findings()
    values = with_typed({}, fields, {own.name: as_text(own.default) for own in fields}, findings)
    again = {own.name: as_text(own.default) for own in fields_of(model, resolve(model, values))}
    assert again == {own.name: as_text(own.default) for own in fields} and not findings.errors


def test_settings_are_read_as_people_type_them():
    texts = {"mdri_days": "130; 140,5", "mdri_rse": "4,7%", "draws": "10,000", "by": "sex,area"}
    texts |= {"columns": "weight=wt; hiv=status:1=yes,2=no", "year": "2015-16", "frr": "1,500"}
    findings = Findings()
    values = with_typed({"seed": 7}, list(fields_of(CountingSettings)), texts, findings)
    found = resolve(CountingSettings, values)
    assert (found.mdri_days, found.draws, found.by) == ((130, 140.5), 10_000, ("sex", "area"))
    assert found.mdri_rse == pytest.approx([0.047]) and (found.year, found.seed) == ((2016,), 7)
    assert found.columns["hiv"].codes == {"1": "yes", "2": "no"}
    assert [own.code for own in findings.errors] == ["form.ambiguous_number"]
