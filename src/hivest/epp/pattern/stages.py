"""Whether the pattern is fitted, from which data, and in how many stages.

A region that has rows by age and sex fits the pattern to them, with the rest of its data. The
others borrow it: a first stage fits the whole population to the .DP's rows alone, and its
posterior for the ten parameters becomes their prior. Their own totals are of the same surveys, and
could not share a likelihood with those rows.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hivest.epp.data import HELD_OUT, held_out_from, overlap_warnings
from hivest.epp.pattern.surveys import counted_once, spectrum_surveys, tells_of_pattern
from hivest.epp.regions import RegionData, checked_region
from hivest.epp.settings import FitSettings
from hivest.errors import Findings, refusal
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import DEFAULT_START_YEAR, Region, region_place
from hivest.notices import Notice
from hivest.projection.prepare import prepare

FIRST_STAGE = "Pattern by age and sex"
_FITTED_IN_SPECTRUM = (4, 5, 6)
_FIRST_STAGE_DRAWS = 3_000  # at least: they are to give a covariance of ten parameters


def is_fitted(source: SpectrumInput, settings: FitSettings) -> bool:
    return settings.pattern == "fitted" or (settings.pattern == "auto" and not source.workset)


def check_structure(source: SpectrumInput, settings: Mapping[str, FitSettings]) -> None:
    """Refuse what needs ages of a fit that has none. ``settings`` are those of each region."""
    own = next(iter(settings.values()))
    if own.fit_art_coverage and source.workset:
        raise refusal(
            "pattern.art_coverage_with_workset",
            "{place}: fit_art_coverage is for inputs without EPP data. Here, give each region's "
            "ART coverage with --surveys",
            place=source.place,
        )
    if own.structure != "one_group":
        return
    if source.workset and source.workset.is_concentrated:
        if own.pattern == "fitted" or own.multipliers:
            raise refusal(
                "pattern.key_populations",
                "{place}: has key populations, which are fitted without ages and whose sizes set "
                "the sex ratio. So --pattern fitted and multipliers cannot be used",
                place=source.place,
            )
    elif not source.workset or own.pattern == "fitted" or own.multipliers:
        raise refusal(
            "pattern.one_group",
            "{place}: would be fitted as one age group, but surveys by age and sex, --pattern "
            'fitted and multipliers need ages. Set structure = "by_age" with --config',
            place=source.place,
        )


def check_regions(
    source: SpectrumInput, regions: Sequence[RegionData], settings: FitSettings
) -> None:
    if settings.multipliers and len(regions) > 1:
        raise refusal(
            "pattern.multipliers_in_regions",
            "{place}: multipliers can be fitted in one region only, since each region would find "
            "its own course of HIV. Choose one with --region, or remove multipliers",
            place=source.place,
        )
    for region in regions if is_fitted(source, settings) or settings.multipliers else ():
        if region.calibration:
            raise refusal(
                "pattern.calibrated",
                "{place}: is shifted or scaled after its fit, which loses its ages. So --pattern "
                "fitted and multipliers cannot be used; remove them, or the calibration",
                place=region_place(source.place, region.name),
            )


def with_own_rows(source: SpectrumInput, region: RegionData, findings: Findings) -> RegionData:
    """Ready for a fit of the pattern to the rows that the user has given by age or sex, if any."""
    if not source.workset:
        return region
    found = replace(region, measurements=counted_once(region.measurements, source.place, findings))
    mended = overlap_warnings(region.measurements, source.place)
    findings.warnings[:] = [own for own in findings.warnings if own not in mended]
    findings.warnings += overlap_warnings(found.measurements, source.place)
    if has_own_rows(found) and any(row.used for row in source.observed.prevalence):
        findings.warn(
            "pattern.own_rows",
            "{place}: has its own surveys by age or sex, so its pattern is fitted to those, and "
            "not to the surveys that Spectrum holds",
            place=region_place(source.place, region.name),
        )
    return found


def has_own_rows(region: RegionData) -> bool:
    return any(map(tells_of_pattern, region.used))


def first_stage_settings(settings: FitSettings) -> FitSettings:
    """One first stage serves every model of r(t)."""
    changes = {"model": "rhybrid", "structure": "by_age", "pattern": "fitted", "fit_surveys": True}
    return settings.model_copy(update=changes | {"draws": max(settings.draws, _FIRST_STAGE_DRAWS)})


def first_stage_data(
    source: SpectrumInput, regions: Sequence[RegionData], settings: FitSettings, findings: Findings
) -> RegionData:
    """The whole population and the .DP's rows, for the ``regions`` that borrow their pattern."""
    rows = spectrum_surveys(source, findings)
    unseen = [row.year for own in regions for row in own.measurements if row.reason == HELD_OUT]
    if unseen:  # the .DP may date the held-out survey a year earlier than the workset does
        rows = held_out_from(rows, min(unseen) - 1)
    if not any(map(tells_of_pattern, rows)):
        raise refusal(
            "pattern.no_rows",
            "{place}: has no usable survey by age and sex{when}, so the pattern cannot be fitted. "
            "Enter one in Spectrum, or in observed/prevalence.csv of the folder that `hivest "
            "convert` writes; or use --pattern fixed",
            place=source.place,
            when=Notice("pattern.before", " from before {year}", year=min(unseen) - 1)
            if unseen
            else "",
        )
    whole = Region(FIRST_STAGE, DEFAULT_START_YEAR, np.ones(len(source.years)))
    inputs = prepare(source, settings.rules)
    found = checked_region(whole, inputs, rows, settings, source.place, findings)
    findings.raise_errors()
    return found


def validation_warnings(source: SpectrumInput, settings: FitSettings) -> Iterator[Notice]:
    by_age = is_fitted(source, settings) or not source.workset
    if by_age and source.incidence.pattern_origin in _FITTED_IN_SPECTRUM:
        yield Notice(
            "pattern.validation_flatters",
            "{place}: its pattern by age and sex was fitted in Spectrum, perhaps to the very "
            "survey that is left out here. So this validation flatters the fixed pattern",
            place=source.place,
        )
