"""What a .DP member lacks though its version should have it, and what it holds unread."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hivest.errors import InputError, listed
from hivest.io.spectrum import tags
from hivest.io.spectrum.blocks import Blocks
from hivest.io.spectrum.model import at_least, parse_version
from hivest.io.spectrum.quantities import FROM_CSAVR, FROM_EPP
from hivest.notices import Notice
from hivest.types import Array

# Quantities that have a default, by the version from which every public file has their block.
_WRITTEN_SINCE = {
    "5.56": (
        *("art_entry_mode", "median_cd4_at_start", "dropout_percent", "frr_cd4"),
        *("incidence_ages", "custom_population_on", "special_coverage"),
        "population_share_percent",
    ),
    "5.63": ("art_mortality_trend", "art_allocation_weights", "frr_on_art", "age14_hiv"),
    "5.74": ("art_allocation_method", "frr_local"),
    "5.87": ("off_art_mortality_multiplier", "reinitiation_multiplier"),
    "6.13": ("art_mortality_multiplier", "hiv_migrants", "covid_deaths_on"),
    "6.2": ("art_adjust_factor",),
    "6.37": ("art_adjust_count", "excess_mortality"),
}
_CASE_REPORTS = [
    f"csavr_{series}{part}"
    for series in ("diagnoses", "deaths")
    for part in ("", "_sex", "_sex_age")
]


def missing_blocks(blocks: Blocks, values: Mapping[str, Any]) -> Iterator[Notice]:
    """A block that was dropped or renamed would otherwise get its default without a word."""
    version = blocks.text(tags.VERSION_TAG, 2)
    try:
        expected = _expected(version, values)
    except ValueError:  # the version is refused in its own right
        return
    missing = [
        Notice("spectrum.block_of", "<{tag}> ({name})", tag=layouts[0].tag, name=name)
        for name, layouts in expected.items()
        if not any(blocks.versions(layout.tag) for layout in layouts)
    ]
    if missing:
        yield Notice(
            "spectrum.missing_usual_blocks",
            "{place}: lacks {blocks}, which Spectrum {version} writes. A default or an older "
            "block is used instead, so whatever was entered there is lost. Open the file in "
            "Spectrum and save it again; if Spectrum wrote it so, update hivest",
            place=blocks.place,
            blocks=listed(missing, most=30),
            version=version,
        )


def _expected(version: str, values: Mapping[str, Any]) -> dict[str, list[tags.Layout]]:
    """By quantity, the layouts of which there should be one."""
    own = parse_version(version)  # a beta comes before its release, and may lack the block
    names = [n for since, ns in _WRITTEN_SINCE.items() if own >= parse_version(since) for n in ns]
    adjusted = np.any(values.get("art_adjust_factor", 1) != 1)
    from_epp = values.get("incidence_source") == FROM_EPP
    rescaled = from_epp and np.any(values.get("incidence_adjustment", 1) != 1)
    injecting = from_epp and np.any(values.get("injecting_share", 0))
    where_it_matters = {
        "art_adjust_on": adjusted and at_least(version, "6.19") and not at_least(version, "6.36"),
        "covid_deaths": values.get("covid_deaths_on"),
        "custom_population": values.get("custom_population_on"),
        "custom_population_until": values.get("custom_population_on"),
        "incidence_adjustment": "prevalence_adjust_on" not in values,  # else check_together tells
        **dict.fromkeys(("prevalence_adjust_on", "prevalence_adjust_cap"), rescaled),
        **dict.fromkeys(("injecting_share", "injecting_sex_ratio"), from_epp),
        "injecting_mortality_percent": injecting and at_least(version, "6.13"),
        "csavr_ages": "csavr_diagnoses" in values and not at_least(version, "5.75"),
        "csavr_deaths_source": len(values.get("csavr_deaths", ())) > 1
        and at_least(version, "6.21"),
        "csavr_diagnoses_cd4": "csavr_fit_flags" in values and at_least(version, "6.13"),
        "csavr_diagnoses_sex_age_cd4": "csavr_fit_flags" in values,
        **dict.fromkeys(_CASE_REPORTS, "csavr_fit_flags" in values),
    }
    names += [name for name, matters in where_it_matters.items() if matters]
    # These have older blocks to fall back on, which may hold stale numbers.
    names += ["incidence_percent"] if values.get("incidence_source") else []
    names += [] if at_least(version, "5.76") and not at_least(version, "6.13") else ["irr_sex"]
    expected = {name: tags.LAYOUTS[name][:1] for name in names}
    if not at_least(version, "5.76") and values.keys() & {"csavr_ages", "csavr_curve"}:
        expected["csavr_diagnoses"] = tags.LAYOUTS["csavr_diagnoses"][1:]  # the old editor's
    return expected


def unread_entries(blocks: Blocks, values: Mapping[str, Any], years: Array) -> Iterator[Notice]:
    """Entries for Spectrum's CSAVR tool that no quantity holds."""
    by_population = [6 + 14 * group + row for group in range(6) for row in (0, 2, 3)]
    for tag, rows, what in (
        ("MV6", by_population, Notice("spectrum.by_population", "case reports by population")),
        ("MV4", [5], Notice("spectrum.undercount", "an undercount of diagnoses")),
    ):
        tag = f"FitIncidenceEditorValues {tag}"
        if filled := [row for row in rows if _any_above_zero(blocks, tag, row, len(years))]:
            yield Notice(
                "spectrum.unread_reports",
                "{place}: holds {what}, which hivest does not read. For `hivest csavr fit`, give "
                "the totals and any undercount in a table with --data",
                place=blocks.place_of(tag, filled[0]),
                what=what,
            )
    with suppress(InputError):  # a stored fit that cannot be read shows nothing
        if values.get("incidence_source") == FROM_CSAVR and _has_own_ratios(blocks, values, years):
            yield Notice(
                "spectrum.csavr_ratios",
                "{place}: CSAVR fitted its own ratios of incidence by sex or age, and they are "
                "not the projection's (irr_sex, irr_age), which hivest uses. Results by sex and "
                "age may differ from Spectrum's; to use other ratios, edit a converted folder",
                place=blocks.place,
            )


def _any_above_zero(blocks: Blocks, tag: str, row: int, count: int) -> bool:
    with suppress(InputError):
        return tag in blocks and bool((blocks.numbers(tag, [row], count) > 0).any())
    return False


def _has_own_ratios(blocks: Blocks, values: Mapping[str, Any], years: Array) -> bool:
    """Whether the chosen curve was fitted with ratios that differ from those read."""
    if (curve := int(values.get("csavr_curve", 0)) - 1) < 0:
        return False
    for column, name, stem, rows in (
        (3, "irr_sex", "CSAVRHIVSexRatio", [3 + curve]),
        (4, "irr_age", "CSAVRDistOfHIV", range(3 + 35 * curve, 37 + 35 * curve)),
    ):
        flags = [blocks.text(tag, 2 + curve, column) for tag in blocks.versions("CSAVRAdjustIRRs")]
        for tag in blocks.versions(stem) if "1" in flags and name in values else ():
            fitted = blocks.numbers(tag, rows, len(years)).ravel()
            if not np.allclose(fitted, values[name].ravel(), atol=0.01):
                return True
    return False
