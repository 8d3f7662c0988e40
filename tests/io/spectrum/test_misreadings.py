"""Blocks that are not laid out as usual, and settings that are not modelled."""

import zipfile

import numpy as np
import pytest
from synthetic import block, dp_blocks, edited, members, write_zip

import hivest
from hivest import InputError, read_input
from hivest.errors import Findings
from hivest.io.spectrum.block_checks import check_rows
from hivest.io.spectrum.blocks import Blocks
from hivest.io.spectrum.tags import LAYOUTS
from hivest.projection.unmodelled import unmodelled

YEARS = 56
ART, TREND, OFF_ART = "HAARTBySex MV", "MortalityRates MV2", "AdultMortByCD4NoART MV"


@pytest.fixture(scope="module")
def sound(country):
    return dp_blocks(country)


@pytest.fixture
def read(country, sound, tmp_path):
    """Read the country with some blocks replaced; None removes one."""

    def read(changes):
        blocks = {tag: text for tag, text in (sound | changes).items() if text}
        return read_input(write_zip(tmp_path / "a.PJNZ", members(country, blocks)))

    return read


@pytest.fixture
def converted(tmp_path):
    def converted(source):
        hivest.convert(source, tmp_path / "folder")
        return read_input(tmp_path / "folder")

    return converted


def codes(notices):
    return [notice.code for notice in notices]


def labelled(tag, *rows):
    """A block as Spectrum writes it. Each row is a label and the value of every year."""
    lines = [f",{label},," + ",".join([str(value)] * YEARS) for label, value in rows]
    return "\r\n".join([f"<{tag}>", ",", ",<Value>", *lines, "<End>", ""])


def with_line(text, row, line):
    lines = text.split("\r\n")
    return "\r\n".join([*lines[:row], line, *lines[row:]])


TOTAL, MEN, WOMEN = ("Male+Female", 30), ("Males", 10), ("Females", 20)
NUMBERS = {"HAARTBySexPerNum MV": block("HAARTBySexPerNum MV", {4: [0] * YEARS, 5: [0] * YEARS})}


@pytest.mark.parametrize(
    "rows",
    [[TOTAL, MEN, WOMEN], [("Total", 30), ("Hommes", 10), ("Femmes", 20)], [("", 0), MEN, WOMEN]],
    ids=["english", "french", "no total"],
)
def test_sound_blocks_pass_in_any_language(read, rows):
    source = read(NUMBERS | {ART: labelled(ART, *rows)})
    assert not source.warnings and source.treatment.art_input[:, 0].tolist() == [10, 20]


@pytest.mark.parametrize(
    "rows", [[("Year", 1), TOTAL, MEN, WOMEN], [TOTAL, WOMEN, MEN], [MEN, WOMEN, TOTAL]]
)
def test_labels_show_a_moved_row(read, rows):
    with pytest.raises(InputError, match=r"<HAARTBySex MV> row \d .* belongs at row"):
        read(NUMBERS | {ART: labelled(ART, *rows)})


def test_without_known_labels_the_total_and_the_length_show_it(read, converted):
    source = read(NUMBERS | {ART: labelled(ART, ("An", 7), ("Total", 30), ("H", 10), ("F", 20))})
    assert codes(source.warnings) == ["spectrum.other_length", "spectrum.other_total"]
    assert "is 7, but the rows read as art_input add up to 40" in source.warnings[1]
    carried = converted(source).warnings
    assert all(old in new for old, new in zip(source.warnings, carried, strict=True))


def test_the_marker_and_a_row_of_years_show_it_too(read, sound, country):
    marked = sound[TREND].replace("\r\n,,,1", "\r\n,<Value>,,1", 1)
    assert not read({TREND: marked}).warnings
    with pytest.raises(InputError, match="'<Value>', which belongs at row 2"):
        read({TREND: with_line(marked, 1, ",,," + ",".join("2" * YEARS))})
    with pytest.raises(InputError, match="holds the years, and not art_mortality_trend"):
        read({TREND: with_line(sound[TREND], 2, ",,," + ",".join(map(str, country.years)))})


@pytest.mark.parametrize("tag", ["MortalityRates_MV2", "mortality rates mv2", "MortalityRatesMV2"])
def test_a_respelt_tag_is_read(read, tag):
    source = read({TREND: block(tag, {2: [0.5] * YEARS, 3: [0.5] * YEARS})})
    assert codes(source.warnings) == ["spectrum.respelt_tag"]
    assert (source.natural_history.art_mortality_trend == 0.5).all()


def test_a_respelt_tag_of_a_newer_layout_is_refused(read, sound):
    with pytest.raises(InputError, match="unknown tag version <MortalityRates_MV3>"):
        read({TREND: sound[TREND].replace(" MV2", "_MV3")})


@pytest.mark.parametrize("tag", [TREND, "PercLostFollowup MV", "IncidenceAdjustmentFactor MV"])
def test_a_block_under_quite_another_name_is_missed(read, sound, tag):
    (warning,) = read({tag: sound[tag].replace("<", "<Adult", 1)}).warnings
    assert f"lacks <{tag}>" in warning


def test_a_block_is_not_missed_before_its_version(read):
    assert not read({"AdultNonAIDSExcessMort MV": None, "AdultARTAdjFactor": None}).warnings


@pytest.mark.parametrize(("cells", "version"), [([6, 13], "6.13"), ([6, "2 Beta 9"], "6.2 Beta 9")])
def test_a_split_version_is_joined(read, cells, version):
    source = read({"ValidVers MV": block("ValidVers MV", {2: cells})})
    assert source.version == version and codes(source.warnings) == ["spectrum.split_number"]


def test_a_split_single_number_is_joined(read):
    source = read({"FRRbyLocation MV": block("FRRbyLocation MV", {2: [1, "05"]})})
    assert source.fertility.frr_local == 1.05 and len(source.warnings) == 1


@pytest.mark.parametrize("tag", ["TFR MV", OFF_ART, "HIVSexRatio MV"])
def test_a_split_number_in_a_row_is_refused(read, sound, tag):
    with pytest.raises(InputError, match="A decimal comma without quotes"):
        read({tag: sound[tag].replace(".", ",", 1)})


def test_a_long_row_of_counts_is_only_doubted(read):
    tag = "CD4ThreshHoldAdults MV"
    assert codes(read({tag: block(tag, {2: [999] * (YEARS + 1)})}).warnings) == [
        "spectrum.long_row"
    ]


def test_series_may_all_run_on_past_the_last_year(read, sound, country):
    lines = sound["BigPop MV3"].split("\r\n")
    lines[2] = ",<Value>,," + ",".join(map(str, country.years))
    final = block("FinalYear MV2", {2: [2020]})
    source = read({"BigPop MV3": "\r\n".join(lines), "FinalYear MV2": final})
    assert source.years[-1] == 2020 and not source.warnings


def test_a_missing_adjustment_is_told_from_either_form(country, read, converted):
    blocks = dp_blocks(edited(country, incidence_source=1, prevalence_adjust_on=1))
    source = read(blocks | {"IncidenceAdjustmentFactor MV": None})
    assert codes(source.warnings) == codes(converted(source).warnings) == ["spectrum.no_adjustment"]
    blocks["EPPPrevAdj MV"] = block("EPPPrevAdj MV", {2: [0]})
    assert not read(blocks | {"IncidenceAdjustmentFactor MV": None}).warnings


def test_blocks_that_the_file_does_not_use_may_hold_anything(read):
    junk = {
        "PropIDU_WB MV": block("PropIDU_WB MV", {3: ["NAN"] * YEARS}),
        "EPPIDUMortality MV": block("EPPIDUMortality MV", {2: [0, -1]}),
        "CustomPopStopRescalingYear MV": block("CustomPopStopRescalingYear MV", {2: [-1]}),
        "RegionalAdjustPopData MV2": block("RegionalAdjustPopData MV3", {3: [1]}),
        "ARTInitiationRate": block("ARTInitiationRate", {3: ["?"]}),
    }
    assert not read(junk).warnings
    with pytest.raises(InputError, match=r"(?s)custom_population_until is -1.*Data MV3"):
        read(junk | {"RegionalAdjustPopCBState MV": block("RegionalAdjustPopCBState MV", {2: [1]})})


def test_a_bad_block_on_injecting_is_told_where_it_would_count(country, read):
    source = edited(country, incidence_source=1, injecting_sex_ratio=np.ones(YEARS))
    bad = {"PropIDU_WB MV": block("PropIDU_WB MV", {3: ["NAN"] * YEARS})}
    assert codes(read(dp_blocks(source) | bad).warnings) == ["spectrum.left_out"]


def test_csavr_entries_that_are_not_read_are_named(country, read):
    rows = {row: [0] * YEARS for row in range(6, 101)} | {20: [4] * YEARS}
    source = read({"editor": block("FitIncidenceEditorValues MV6", rows)})
    assert codes(source.warnings) == ["spectrum.unread_reports"]
    blocks = dp_blocks(edited(country, incidence_source=3, csavr_curve=2))
    blocks["flags"] = block("CSAVRAdjustIRRs MV4", {2: [0, 0], 3: [1, 0]})
    for ratios, expected in ((country.incidence.irr_sex, 0), ([0.3] * YEARS, 1)):
        blocks["fitted"] = block("CSAVRHIVSexRatio MV3", {4: ratios})
        assert codes(read(blocks).warnings) == ["spectrum.csavr_ratios"] * expected


def test_settings_that_are_not_modelled_are_warned_of_from_either_form(country, read, converted):
    changes = {
        "covid_deaths_on": 1,
        "covid_deaths": np.ones((2, 1)) * (country.years == 2020),
        "off_art_mortality_multiplier": 2,
        "reinitiation_multiplier": 3,
        "annual_retention": 0.9,
        "special_coverage": np.full((7, YEARS), 40),
        "population_share_percent": np.full(YEARS, 50),
        "population_scale": 1000,
        "urban_rural_on": 1,
        "single_years_on": 0,
        "art_by_month": np.ones((4, 12)),
        "art_allocation_method": 2,
    }
    source = read(dp_blocks(edited(country, **changes)))
    found = [[w.values["setting"] for w in unmodelled(s)] for s in (source, converted(source))]
    assert found[0] == found[1] and len(found[0]) == len(changes) - 1
    assert found[0][0] == "COVID-19 deaths in 2020" and "multiplier is 2, not 1" in found[0][1]
    assert set(unmodelled(source)) <= set(hivest.project(source).warnings)
    assert not list(unmodelled(edited(country, covid_deaths=changes["covid_deaths"])))


def test_a_folder_of_the_first_release_gets_stated_defaults(released):
    source = read_input(released / "input" / "input.toml")
    assert source.not_modelled.off_art_mortality_multiplier == 1 and not source.warnings
    for rules in ("spectrum", "eppasm"):
        assert codes(unmodelled(source, rules)) == ["projection.earlier_folder"]


def test_public_files_raise_no_alarm(shared, spectrum_file):
    for path in (shared / "data" / "pjnz").glob("*.PJNZ"):
        source = spectrum_file(path.stem)
        assert not source.warnings, path.name
        assert "projection.not_modelled" not in codes(unmodelled(source)), path.name


def test_a_row_added_to_any_block_of_a_public_file_is_noticed(shared):
    with zipfile.ZipFile(shared / "data" / "pjnz" / "france_default.PJNZ") as archive:
        text = archive.read(next(n for n in archive.namelist() if n.endswith(".DP"))).decode()
    blocks, tried = Blocks(text, "a"), 0
    for layouts in LAYOUTS.values():
        tag = layouts[0].tag
        if tag in blocks:
            start = text.index(f"<{tag}")
            own = text[start : text.index("<End>", start)] + "<End>"
            last = own.split("\r\n")[-2]
            for row in (2, blocks.last_row(tag)):
                findings = Findings()
                with findings.collecting():
                    check_rows(Blocks(with_line(own, row, last), "a"), tag, findings)
                at_end = row > 2 and tag in ("PropIDU_WB MV", "EPPSexRatio MV")  # of any length
                assert findings.errors or findings.warnings or at_end, (tag, row)
            tried += 1
    assert tried > 70
