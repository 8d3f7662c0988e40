import re
import zipfile

import numpy as np
import pytest
from resaving import assert_alike
from synthetic import block, dp_blocks, edited, enumeration, members, workset_object, write_zip

import hivest
from hivest import InputError, read_input
from hivest.errors import Findings
from hivest.io import archive
from hivest.io.spectrum.blocks import Blocks
from hivest.io.spectrum.dp import read_quantities
from hivest.io.spectrum.java_xml import parse_java_xml
from hivest.io.spectrum.model import at_least
from hivest.io.spectrum.quantities import QUANTITIES
from hivest.io.spectrum.tags import LAYOUTS
from hivest.projection.prepare import prepare

DP, PJN, XML = (f"country v1.2.{suffix}" for suffix in ("DP", "PJN", "xml"))


@pytest.fixture(scope="module")
def sound(country):
    return members(country), dp_blocks(country)


@pytest.fixture
def contents(sound):
    return dict(sound[0])


@pytest.fixture
def blocks(sound):
    return dict(sound[1])


@pytest.fixture
def pjnz(tmp_path):
    return lambda contents: write_zip(tmp_path / "country.PJNZ", contents)


@pytest.fixture
def with_region(country, pjnz, sound):
    """Read a file whose first region has other properties; None removes one."""

    def read(workset_changes=(), **changes):
        workset = workset_object(country) | dict(workset_changes)
        first, *rest = workset["eppSetChildren"]
        first = {name: value for name, value in (first | changes).items() if value is not None}
        workset["eppSetChildren"] = (first, *rest)
        return read_input(pjnz(members(country, sound[1], workset)))

    return read


def assert_same(read, source):
    for name, value in source.quantities().items():
        np.testing.assert_array_equal(read.quantities()[name], value, err_msg=name)
    assert len(read.workset.anc) == len(source.workset.anc)
    assert sum(row.prevalence for row in read.workset.anc) == pytest.approx(
        sum(row.prevalence for row in source.workset.anc)
    )
    assert not read.warnings


def in_french(text):
    return re.sub(r"(?<=,)(-?\d+)\.(\d[\de-]*)", r'"\1,\2"', text)


@pytest.mark.parametrize(
    "resave",
    [
        lambda files: files,
        lambda files: {name.upper(): text.replace("\r\n", "\n") for name, text in files.items()},
        lambda files: files | {DP: in_french(files[DP])},
        lambda files: files | {DP: files[DP].replace(",", ";").replace(".", ",")},
        lambda files: files | {DP: (files[DP][1:] + ",Côte\r\n").encode("cp1252")},
        lambda files: (
            {f"folder/{n}": t for n, t in files.items()} | {f"__MACOSX/folder/._{DP}": "?"}
        ),
        lambda files: (
            files | {"a.DPUA": "?", "a.DPUAD": "?", "epptmplt/a.xml": "?", "old/a.DP": "?"}
        ),
        lambda files: (
            files | {DP: files[DP].replace("<TFR MV>", " <TFR MV") + block("TFR MV", {2: [0]})}
        ),
    ],
    ids=["plain", "case", "commas", "semicolons", "cp1252", "mac", "others", "odd tags"],
)
def test_forms_of_one_file(country, contents, pjnz, resave):
    assert_same(read_input(pjnz(resave(contents))), country)


def test_bundles(country, contents, pjnz, tmp_path):
    inner = pjnz(contents).read_bytes()
    assert_same(read_input(write_zip(tmp_path / "one.zip", {"a.PJNZ": inner})), country)
    with pytest.raises(InputError, match=r"holds 2 \.PJNZ files \(a.PJNZ, b.pjnz\)"):
        read_input(write_zip(tmp_path / "two.zip", {"a.PJNZ": inner, "b.pjnz": inner}))


@pytest.mark.parametrize(
    ("version", "threshold", "expected"),
    [
        ("5.562", "5.63", False),
        ("6.19", "6.2", False),
        ("6,21", "6.2", True),
        ("6.2 Beta 29", "6.2", True),
        ("5.73 Beta 14", "5.73 Beta 15", False),
        ("5.73", "5.73 Beta 15", True),
        ("5.74 Beta 3", "5.73 Beta 15", True),
    ],
)
def test_versions_are_decimal_numbers(version, threshold, expected):
    assert at_least(version, threshold) == expected


def test_older_layouts(country, blocks, pjnz):
    years = len(country.years)
    for tag in (
        "HIVSexRatio MV",
        "RatioWomenOnART MV2",
        "MortalityRates MV2",
        "IncidenceByFit MV4",
    ):
        del blocks[tag]
    blocks |= {
        "a": block("IncEpidemicRGIdx MV", {2: [1]}),
        "b": block("SexRatioByEpidPatt MV", {3: [9] * years, 4: [1.25] * years}),
        "c": block("RatioWomenOnART MV", {2: [0.7]}),
        "d": block("MortalityRates MV", {2: [0.5] * years}),
        "e": block("IncidenceInput MV", {2: ["4E-5"] * years}),
        "f": block(
            "FitIncidenceEditorValues MV4", dict.fromkeys((4, 7, 9, 10), [0] * (years - 1) + [7])
        ),
    }
    read = read_input(pjnz(members(country, blocks))).quantities()
    assert (read["irr_sex"] == 1.25).all() and (read["frr_on_art"] == 0.7).all()
    assert (read["art_mortality_trend"] == 0.5).all() and (read["incidence_percent"] == 4e-5).all()
    assert np.isnan(read["csavr_diagnoses"][:-1]).all() and read["csavr_deaths"][0, -1] == 7


def test_a_file_as_spectrum_5_wrote_it(country, pjnz):
    years, people = len(country.years), country.demography.population
    blocks = dp_blocks(edited(country, plhiv=0.01 * people))
    for tag in ("BigPop MV3", "HIVTFR MV4", "ChAged14ByCD4Cat MV"):
        del blocks[tag]

    def numbered(tag, rows, scale=1):
        return block(tag, {row: [row * scale] * years for row in rows})

    blocks |= {
        "a": block("BigPop MV2", dict(enumerate(people[0], 3)) | dict(enumerate(people[1], 246))),
        "b": numbered("HIVTFR MV2", range(2, 9), 0.125),
        "c": numbered("HIV MV", range(3, 57)),
        "d": block("OnART MV", {row: [3] * years for row in range(3, 57)}),
        "HIVSexRatio MV": numbered("HIVSexRatio MV", [3]),
        "OnARTBySingleAge MV": numbered("OnARTBySingleAge MV", range(2, 245), 0),
    }
    read = read_input(pjnz(members(country, blocks)))
    np.testing.assert_array_equal(read.demography.population, people)
    assert (read.incidence.irr_sex == 3).all() and read.results.on_art is None
    assert read.fertility.frr_age_old[:, 0].tolist() == [0.25, 0.375, 0.5, 0.625, 0.75, 0.875]
    inputs = prepare(read)
    by_group = inputs.fertility_ratio_untreated[0, :, 0] / read.fertility.frr_cd4[0]
    np.testing.assert_allclose(by_group, [0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 0.875, 0.875])
    # Without the children's CD4 counts, coverage at 15 is that of ages 10-14: rows 12 and 13.
    np.testing.assert_allclose(inputs.entrant_prevalence[1:], 0.01)
    np.testing.assert_allclose(inputs.entrant_art_coverage[1:] * [12, 13], 3)


@pytest.mark.parametrize("name", [name for name in LAYOUTS if name.startswith("csavr")])
def test_every_layout_of_case_reports_fills_its_axes(name):
    years = np.arange(2001, 2006)
    for layout in LAYOUTS[name]:
        rows = {row: [row] * len(years) for row in range(2, 100)}
        found = read_quantities(Blocks(block(layout.tag, rows), "a"), years, Findings())[name]
        assert np.unique(found).tolist() == sorted(layout.rows), layout.tag
        assert np.ndim(found) == len(QUANTITIES[name].axes)


def test_case_reports_tell_zero_from_missing(country, blocks, pjnz):
    filled = [-9999, 0, 5] + [-9999] * (len(country.years) - 3)
    blocks["a"] = block("CSAVRInputAIDSDeaths MV2", {2: filled, 4: [0] * len(filled), 6: filled})
    deaths = read_input(pjnz(members(country, blocks))).case_reports.csavr_deaths
    np.testing.assert_array_equal(deaths[:2, :3], [[np.nan, 0, 5], [np.nan] * 3])


def test_art_adjustment_applies_to_numbers_only(country, blocks, pjnz):
    years = len(country.years)
    for tag, value in {"AdultARTAdjFactor": 0.5, "AdultPatsAllocToFromOtherRegion": 10}.items():
        blocks[tag] = block(tag, {3: [value] * years, 4: [value] * years})
    blocks["HAARTBySexPerNum MV"] = block("HAARTBySexPerNum MV", {4: [0] * years, 5: [1] * years})
    target = read_input(pjnz(members(country, blocks))).treatment.art_target
    given = country.treatment.art_input
    np.testing.assert_allclose(target, [(given[0] + 10) / 2, given[1]])


def test_every_problem_is_listed_at_once(country, blocks, pjnz):
    del blocks["TFR MV"]
    blocks["MortalityRates MV2"] = blocks["MortalityRates MV2"].replace("MV2", "MV3")
    blocks["SexBirthRatio MV"] = blocks["SexBirthRatio MV"].replace("103.0", "many", 1)
    blocks["ASFR MV"] = block("ASFR MV", {3: [10] * len(country.years)})
    blocks["SurvRate MV2"] = re.sub(r",0\.9\d+", ",1.5", blocks["SurvRate MV2"], count=1)
    blocks["DistOfHIV MV2"] = blocks["DistOfHIV MV2"].replace("0.0", "NAN", 1)
    workset = workset_object(country)
    workset["eppSetChildren"][1]["survData"][0][20] = 140.0
    summary = hivest.inspect(pjnz(members(country, blocks, workset)))
    problems = summary["problems"] + summary["warnings"]
    expected = [
        "survival at sex male, age 0, year 1970 is 1.5, which is above 1",
        "the block <TFR MV> (tfr) is missing",
        "<ASFR MV>: the block ends after 3 rows, but row 4 is needed",
        "column 4: 'many' is not a number",
        "unknown tag version <MortalityRates MV3>",
        "irr_age at sex male, age_group 0 to 4, year 1970 is nan",
        "Rural, 2005 sentinel surveillance site 'Site 1': prevalence is 140%, above 100%",
    ]
    assert len(problems) == len(expected)
    for problem, text in zip(problems, expected, strict=True):
        assert text in problem and "country.PJNZ, member 'country v1.2." in problem


BOMB = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><java>&c;</java>'


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: {PJN: f[PJN]}, "has no .DP member"),
        (lambda f: f | {"second.dp": f[DP]}, "holds 2 .DP files"),
        (lambda f: f | {DP: f[DP][:-2000]}, "truncated: the last block has no <End>"),
        (lambda f: f | {DP: f[DP].replace("FirstYear MV2", "FirstYear MV")}, "2016 or earlier"),
        (
            lambda f: f | {DP: f[DP].replace("<TFR MV>", "<TFR MV7>")},
            "unknown tag version <TFR MV7>",
        ),
        (lambda f: f | {DP: f[DP].replace(",2025\r", ",9e9\r", 1)}, "not a possible span of years"),
        (lambda f: f | {DP: f[DP].replace(",6.13\r", ",new\r", 1)}, "not a Spectrum version"),
        (
            lambda f: f | {XML: f[XML].replace("<double>1975.0", "<double>1950.0")},
            "start year 1950 is outside the projection",
        ),
        (lambda f: f | {XML: f[XML].replace(">Rural<", ">URBAN<")}, "two regions have this name"),
        (lambda f: f | {XML: f[XML][:-50]}, "damaged XML"),
        (lambda f: f | {XML: BOMB}, "DTD or entity declarations is refused"),
        (lambda f: f | {XML: "<a>" * 300 + "</a>" * 300}, "deeper than the limit of 200"),
        (
            lambda f: f | {XML: f[XML].replace('length="56"', 'length="2000000000"')},
            "arrays longer",
        ),
        (lambda f: f | {str(n): "" for n in range(2_001)}, "limit of 2,000 members"),
    ],
)
def test_damaged_files_exit_2_with_the_cause(command, contents, pjnz, tmp_path, damage, cause):
    status, _, errors = command("epp", "fit", pjnz(damage(contents)), "--out", tmp_path / "run")
    assert status == 2 and cause in errors
    assert [path.name for path in tmp_path.iterdir()] == ["country.PJNZ"]


def test_truncated_archive(command, contents, pjnz):
    path = pjnz(contents)
    path.write_bytes(path.read_bytes()[:-500])
    status, _, errors = command("inspect", path)
    assert status == 2 and "truncated or damaged" in errors


def test_unpacked_size_is_refused_from_the_directory_alone(contents, pjnz, monkeypatch):
    path = pjnz(contents)
    data = bytearray(path.read_bytes())
    size_field = data.index(b"PK\x01\x02") + 24
    data[size_field : size_field + 4] = (archive.MAX_UNPACKED_BYTES + 1).to_bytes(4, "little")
    path.write_bytes(data)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(InputError, match="unpacks to more than the limit of 512 MB"):
        read_input(path)


def test_a_member_larger_than_it_claims_is_not_unpacked(contents, pjnz):
    path = pjnz(contents)
    data = bytearray(path.read_bytes())
    size_field = data.index(b"PK\x01\x02") + 24
    data[size_field : size_field + 4] = (100).to_bytes(4, "little")
    path.write_bytes(data)
    with pytest.raises(InputError, match="is damaged"):
        read_input(path)


def test_nothing_is_extracted(country, contents, pjnz, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_same(read_input(pjnz(contents | {"../escaped.txt": "x", "a.bm2": b"\xac\xed"})), country)
    assert [path.name for path in tmp_path.iterdir()] == ["country.PJNZ"]
    assert not (tmp_path.parent / "escaped.txt").exists()


def test_damaged_results_of_epp_cost_only_the_comparison(contents, pjnz):
    read = read_input(pjnz(contents | {"a.SPT": "EPP 5.0\r\n1970,0,0\r\n"}))
    assert read.workset.published is None and "truncated" in read.warnings[0]


def test_a_file_without_epp_data(command, contents, pjnz, tmp_path):
    del contents[XML]
    status, _, errors = command("epp", "fit", pjnz(contents), "--out", tmp_path / "run")
    assert status == 2 and "has no EPP data" in errors
    status, shown, _ = command("inspect", pjnz(contents))
    assert status == 0 and "hivest project: ready" in shown and "epp fit: cannot run" in shown


def test_site_data(with_region):
    workset = with_region(
        siteNames=["A", "A", "B"],
        siteSelected=[True, True, False],
        survData=[[0.0, -1.0], [5.0, 6.0], [7.0, -1.0]],
        survSampleSizes=[[100, -1], [-1, 200], [300, -1]],
        dataInputMode=None,  # the default, HSS, under which routine data do not count
    ).workset
    rows = [(r.site, r.year, r.prevalence, r.n, r.used) for r in workset.anc if r.area == "Urban"]
    assert rows == [
        ("A #1", 1985, 0, 100, True),
        ("A #2", 1985, 0.05, None, True),
        ("A #2", 1986, 0.06, 200, True),
        ("B", 1985, 0.07, 300, False),
    ]


def test_surveys_in_arrays(with_region):
    first, second = with_region(
        surveyData=None,
        surveyYears=[2012, 2009, 2005],
        surveyHIV=[20.0, 0.0, 25.0],
        surveyStandardError=[2.0, 1.0, 3.0],
        surveyIsUsed=[True, False, False],
        inputInc=[1.5, -1.0, -1.0],
        inputIncSE=[0.5, 0.0, 0.0],
        inputIncPrevCorr=[0.25, 0.0, 0.0],
    ).workset.surveys[:2]
    assert (first.year, first.incidence, first.incidence_se) == (2012, 0.015, 0.005)
    assert first.correlation == 0.25 and first.used
    assert (second.year, second.prevalence, second.incidence, second.used) == (
        2005,
        0.25,
        None,
        False,
    )


def test_surveys_in_a_list(with_region):
    survey = {
        "usingARTData": True,
        "aggregateData": {"surveyHIV": 10.0, "surveyStandardError": 1.0},
        "incidenceData": {"incidence": 0.5, "standardError": 0.25},
        "artData": {"pct15to49ART": 50.0, "pct15to49ARTSE": 4.0},
    }
    read = with_region(surveyData=(survey,)).workset.surveys[0]
    assert (read.year, read.art_coverage, read.art_coverage_se) == (2009, 0.5, 0.04)
    assert read.art_coverage_used and not read.incidence_used and read.incidence == 0.005


def test_regions_by_reference_and_in_groups(country, pjnz, blocks):
    workset = workset_object(country)
    urban, rural = workset["eppSetChildren"]
    urban["groupToAssignTo"] = rural
    group = {"class": "Group", "eppSetChildren": (b'<object idref="Rural"/>',)}
    workset["eppSetChildren"] = (urban, group)
    contents = members(country, blocks, workset)
    nested = '<void property="groupToAssignTo"><object '
    contents[XML] = contents[XML].replace(nested, nested + 'id="Rural" ')
    assert_same(read_input(pjnz(contents)), country)


def test_turnover_without_a_destination_stops_a_fit_and_no_projection(with_region):
    group = {"name": "FSW", "specSubPop": [False] * 3 + [True], "turnedOver": True, "duration": 5.0}
    source = with_region({"epidemicType": enumeration("CONCENTRATED")}, **group)
    with pytest.raises(InputError, match="group 'FSW': has turnover, but"):
        hivest.epp.fit(source)
    assert hivest.project(source).converged


def test_epp_settings_that_are_not_applied_are_named(with_region):
    source = with_region(
        {"fitWithVarianceInflation": False, "noANCAdjust": True},
        prevConditionValue=[1.0],
        logRW_priorRWSD=0.2,
        calibrationType=enumeration("ToLastSurvey"),
        externalInfections=[0.0, 5.0],
        surveyYears=[2003],
        surveyHIV=[20.0],
        surveyStandardError=[1.0],
        surveyIsUsed=[True],
        incIsCohort=[True],
    )
    warnings = " ".join(hivest.inspect(source)["warnings"])
    for text in (
        "extra ANC variance",
        "not to adjust ANC data",
        "conditions on prevalence",
        "logRW_priorRWSD = [0.2]",
        "shifted its curve to the last survey",
        "external infections",
        "2003 survey's standard error is exactly 1%",
        "incidence from a cohort",
    ):
        assert text in warnings


def test_public_fields_and_objects_edited_in_place():
    text = """<java><object class="Workset" id="owner">
      <void class="Workset" method="getField"><string>name</string>
        <void method="set"><object idref="owner"/><string>Urban</string></void></void>
      <void class="Workset" method="getField"><string>sites</string>
        <void method="get"><object idref="owner"/>
          <void method="add"><string>A</string></void></void></void>
      <void property="sizes" id="sizes"><void index="1"><int>300</int></void></void>
      <void property="again"><object idref="sizes"/></void>
      <void property="nothing"><null/></void>
    </object></java>"""
    fields = parse_java_xml(text, "a").fields
    assert (fields["name"], fields["sites"].items, fields["nothing"]) == ("Urban", ["A"], None)
    assert fields["sizes"].items == [None, 300] and fields["again"] is fields["sizes"]


def test_published_curves_and_draws_also_in_a_folder(country, blocks, pjnz, tmp_path):
    def table(*cells):
        return [",".join(map(str, (year, *cells))) for year in (2000, 2001)]

    def section(header, *cells):
        return [*header, *table(*cells), "=", *table(-1, 0, 0, 0), "=="]

    curves = section(["EPP 5.0", "AGERANGE 15-49"], 20, 2) + section(["Synthetia:"], 20, 2)
    curves += section(["Urban"], 30, 3, 100) + section(["Rural"], 15, 1.5, 200)
    draws = ["EPP 5.1", *table(20, 2), "==", "COUNT 3.0", *table(10, 1), "=="]
    draws += ["COUNT 1.0", *table(50, 5), "=="]
    workset = workset_object(country)
    for name, value in {"Prev": 0.25, "Incid": 0.025}.items():
        workset["eppSetChildren"][0][f"bayesMedians{name}TrendNoCal"] = [value] * 56
    results = {"a.SPT": "\r\n".join(curves), "a.SPU": "\r\n".join(draws)}
    source = read_input(pjnz(members(country, blocks, workset) | results))
    found = source.workset.published.query("year == 2001").set_index(["area", "indicator"])
    total, urban = found.loc["total", "prevalence"], found.loc["Urban", "incidence"]
    statistics = ["point", "mean", "median", "sd", "population"]
    assert total[statistics].tolist() == pytest.approx([0.2, 0.2, 0.1, 0.2, 300])
    assert urban[["point", "uncalibrated"]].tolist() == pytest.approx([0.03, 0.025])
    hivest.convert(source, tmp_path / "folder")
    assert_alike(read_input(tmp_path / "folder").workset.published, source.workset.published)


def test_a_guessed_code_page_is_among_the_warnings_that_a_run_keeps(country, contents, pjnz):
    text = contents[PJN].lstrip("\ufeff").replace(country.name, "Северная область")
    source = read_input(pjnz(contents | {PJN: text.encode("cp1251")}))
    assert source.name == "Северная область"
    assert any("Windows-1251" in warning for warning in hivest.project(source).warnings)
