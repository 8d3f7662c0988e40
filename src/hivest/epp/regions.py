"""Choosing the regions to fit, and checking that each has all that its fit needs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from hivest.epp.data import NOT_FITTED, Measurement, held_out_from, measurements_of
from hivest.epp.pattern.surveys import source_warnings, spectrum_measurements
from hivest.epp.settings import FitSettings
from hivest.errors import Findings, InputError, refusal, suggestion
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import (
    BY_SCALE,
    NOT_CALIBRATED,
    TO_LAST_SURVEY,
    TO_VALUE,
    Condition,
    Region,
    Workset,
    one_region,
    region_place,
)
from hivest.io.spectrum.reading import only_a_report
from hivest.labels import AGES_15_49, Rules, fold
from hivest.notices import Notice, placed
from hivest.projection.inputs import ProjectionInputs, YearlyInputs
from hivest.projection.regions import split_by_region
from hivest.projection.unmodelled import unmodelled
from hivest.types import Array

_CONCENTRATED_PATTERNS = (1, 2)


@dataclass(frozen=True)
class Calibration:
    """After the fit, median prevalence is shifted to ``value`` in ``year``; or multiplied by it."""

    value: float
    year: int | None = None


@dataclass(frozen=True, eq=False)
class RegionData:
    """All that fitting one region, or one group, needs."""

    name: str
    inputs: YearlyInputs
    start_year: float
    measurements: tuple[Measurement, ...]
    residence: str = "BOTH_URBAN_RURAL"
    conditions: tuple[Condition, ...] = ()
    calibration: Calibration | None = None

    @property
    def used(self) -> list[Measurement]:
        return [row for row in self.measurements if not row.reason]

    @property
    def has_survey(self) -> bool:
        return any(row.is_survey for row in self.used)

    @property
    def data_years(self) -> tuple[int, int]:
        years = [row.year for row in self.used]
        return min(years), max(years)

    @property
    def fitted_years(self) -> tuple[int, int]:
        """To the last data, or to a later condition."""
        first, last = self.data_years
        return first, max([last, *(condition.year for condition in self.conditions)])


def input_warnings(source: SpectrumInput, rules: Rules) -> Iterator[Notice]:
    yield from unmodelled(source, rules)
    yield from (placed(source.place, note) for note in workset_of(source).notes)
    yield from source_warnings(source)
    if source.natural_history.art_transmission_reduction == 0 and source.treatment.art_input.any():
        yield Notice(
            "epp.art_without_effect",
            "{place}: art_transmission_reduction is 0, so ART is taken not to reduce "
            "transmission; files fitted with EPP have 0.7 to 0.87",
            place=source.place,
        )


def regions_to_fit(
    source: SpectrumInput,
    whole: ProjectionInputs,
    settings: Mapping[str, FitSettings],
    wanted: Sequence[str],
    findings: Findings,
    hold_out: bool,
) -> list[RegionData]:
    """Every region, by age and sex. Only the ``wanted`` need data.

    With ``hold_out``, each region's last survey and all data from its year on are kept out of
    the fit, and out of the sharing of ART between regions.
    """
    workset = workset_of(source)
    if workset.is_concentrated:
        raise refusal(
            "epp.groups_by_age",
            '{place}: has key populations, which have no ages; remove structure = "by_age"',
            place=source.place,
        )
    regions = []
    for region in workset.regions:
        own = findings if region.name in wanted else Findings()
        if source.workset:
            rows = observations_of(source, region, own)
        else:
            art_coverage = settings[region.name].fit_art_coverage
            rows = spectrum_measurements(source, region.name, art_coverage, own)
        place = region_place(source.place, region.name)
        rows = _hold_out(rows, place, own) if hold_out else rows
        regions.append(checked_region(region, whole, rows, settings[region.name], place, own))
        if not (source.workset or regions[-1].has_survey):
            own.refuse(
                "epp.no_survey_left",
                "{place}: has no EPP data, and none of its surveys by age and sex is left to fit. "
                "One is needed, with 95% limits and within the projection's years; a validation "
                "needs one more, from a later year",
                place=source.place,
            )
        elif regions[-1].used and not regions[-1].has_survey:
            own.warn(
                "epp.no_survey",
                "{place}: has no household survey, so the level of prevalence rests on the prior "
                "for the difference between antenatal clients and all adults",
                place=place,
            )
    findings.raise_errors()
    if len(regions) > 1:
        sizes = populations(workset, source.place)
        prevalences = typical_prevalences(regions, source.place, findings)
        parts = split_by_region(source, whole, sizes, prevalences)
        regions = [replace(r, inputs=part) for r, part in zip(regions, parts, strict=True)]
    return regions


def observations_of(
    source: SpectrumInput, region: Region, findings: Findings
) -> tuple[Measurement, ...]:
    workset = workset_of(source)
    surveys = [row for row in workset.surveys if row.area == region.name]
    anc = [row for row in workset.anc if row.area == region.name]
    return measurements_of(surveys, anc, source.years, source.place, findings)


def checked_region(
    region: Region,
    whole: ProjectionInputs,
    rows: tuple[Measurement, ...],
    settings: FitSettings,
    place: str,
    findings: Findings,
) -> RegionData:
    """As yet with the whole population's inputs."""
    start = region.start_year if settings.start_year is None else settings.start_year
    calibration, conditions = None, region.conditions if settings.conditions == "applied" else ()
    with findings.collecting():
        calibration = _calibration(region, rows, settings, (start, whole.years[-1]), place)
    if not settings.fit_surveys:
        rows = tuple(
            replace(row, reason=row.reason or NOT_FITTED) if row.source == "survey" else row
            for row in rows
        )
    found = RegionData(region.name, whole, start, rows, region.residence, conditions, calibration)
    _check_data(found, whole, place, findings)
    _check_conditions(found, place, findings)
    return found


def _calibration(
    region: Region,
    rows: Sequence[Measurement],
    settings: FitSettings,
    span: tuple[float, int],
    place: str,
) -> Calibration | None:
    kind, value, year = region.calibration, region.calibration_value, region.calibration_year
    if kind == BY_SCALE and value and year is None:
        return Calibration(value)
    if kind == TO_VALUE and value and value < 1 and year and span[0] < year <= span[1]:
        return Calibration(value, year)
    if kind in (BY_SCALE, TO_VALUE) or value is not None or year is not None:
        raise refusal(
            "epp.calibration_values",
            "{place}: calibration 'scale' takes a factor above 0 as calibration_value; 'value' "
            "takes a prevalence between 0 and 1, and a calibration_year after {start:g} and up to "
            "{last}; any other takes neither",
            place=place,
            start=span[0],
            last=span[1],
        )
    if kind not in (*NOT_CALIBRATED, TO_LAST_SURVEY):
        if settings.structure == "by_age" and not settings.as_in_file:
            return None  # which follows none of EPP's calibrations
        raise refusal(
            "epp.unknown_calibration",
            "{place}: EPP's calibration '{kind}' is not known. Run `hivest convert`, and set the "
            "calibration that was meant, in epp/groups.csv or input.toml",
            place=place,
            kind=kind,
        )
    if not (kind == TO_LAST_SURVEY and settings.shift_to_last_survey):
        return None
    surveys = [row for row in rows if row.is_survey and not row.reason]
    surveys = [row for row in surveys if (row.sex, row.age_group) == ("both", AGES_15_49)]
    year = max((row.year for row in surveys), default=0)
    if not 0 < (value := fmean([row.value for row in surveys if row.year == year] or [0])) < 1:
        raise refusal(
            "epp.no_survey_to_shift_to",
            "{place}: is to be shifted to its last survey, but has none of all aged 15-49 with a "
            "prevalence above 0; set shift_to_last_survey = false",
            place=place,
        )
    return Calibration(value, year)


def _check_conditions(region: RegionData, place: str, findings: Findings) -> None:
    years = region.inputs.years
    for year, above, below in region.conditions:
        possible = 0 <= (above or 0) < (1 if below is None else below) <= 1
        if not (possible and (region.start_year if above else years[0]) < year <= years[-1]):
            findings.refuse(
                "epp.impossible_condition",
                "{place}: no epidemic can meet its condition on prevalence in {year}. The year "
                "must lie in the projection and, for 'above', after the start year; and 'above' "
                "must be less than 'below'",
                place=place,
                year=year,
            )


def _hold_out(
    rows: tuple[Measurement, ...], place: str, findings: Findings
) -> tuple[Measurement, ...]:
    years = [row.year for row in rows if row.is_survey and not row.reason]
    if not years:
        findings.refuse(
            "epp.no_survey_to_hold_out", "{place}: has no survey to leave out", place=place
        )
        return rows
    return held_out_from(rows, max(years))


def workset_of(source: SpectrumInput) -> Workset:
    """The input's own; or one region without data, which takes those that Spectrum holds."""
    if problems := source.workset_problems:
        advice = Notice(
            "epp.repair_workset",
            "{place}: cannot be fitted until its EPP data are repaired, in EPP or in the folder "
            "that `hivest convert` writes",
            place=source.place,
        )
        raise InputError(*dict.fromkeys(problems), advice)
    if source.workset:
        return source.workset
    source.observed.require("prevalence")
    if not any(row.used for row in source.observed.prevalence):
        if report := only_a_report(source):
            raise InputError(*report)
        raise refusal(
            "epp.no_workset",
            "{place}: has no EPP data (no workset of regions, ANC sites and surveys), and no "
            "survey by age and sex in use. Give observations with --surveys and --anc, or run "
            "`hivest project`. If it is a folder that an earlier hivest wrote, convert the PJNZ "
            "again",
            place=source.place,
        )
    if source.incidence.pattern_origin in _CONCENTRATED_PATTERNS:
        raise refusal(
            "epp.concentrated_without_workset",
            "{place}: has no EPP data, and its pattern by age and sex is that of a concentrated "
            "epidemic, which household surveys cannot measure. Ask for the file with EPP's key "
            "populations, or use `hivest csavr fit`",
            place=source.place,
        )
    return one_region(source)


def chosen_regions(names: list[str], only: str | None, place: str) -> list[str]:
    chosen = [
        name for name in names if only in (None, name) or fold(name) == (fold(only or "") or None)
    ]
    if not chosen:
        raise refusal(
            "epp.unknown_region",
            "{place}: has no region '{only}'{hint}; its regions are {names}",
            place=place,
            only=only,
            hint=suggestion(only or "", names),
            names=names,
        )
    return chosen


def _check_data(
    region: RegionData, whole: ProjectionInputs, place: str, findings: Findings
) -> None:
    used, years = region.used, whole.years
    if not any("prevalence" in row.indicator for row in used):
        findings.refuse(
            "epp.no_prevalence",
            "{place}: has no usable survey or ANC prevalence to fit to",
            place=place,
        )
        return
    if not years[0] <= region.start_year < region.data_years[0]:
        findings.refuse(
            "epp.start_year",
            "{place}: the epidemic's start year, {start_year:g}, must lie between {first} and the "
            "first data, in {first_data}; set start_year",
            place=place,
            start_year=region.start_year,
            first=years[0],
            first_data=region.data_years[0],
        )
    first_art = next(iter(years[whole.art_target.any(axis=1)]), np.inf)
    findings.errors += [
        Notice(
            "epp.coverage_before_art",
            "{place}, {label}: has ART coverage, but the input has nobody on ART by then",
            place=place,
            label=row.label,
        )
        for row in used
        if row.indicator == "art_coverage" and row.year < first_art
    ]


def populations(workset: Workset, place: str) -> Array:
    """(region, year). Where every region's series has ended, the last shares are held."""
    sizes = np.array([region.population for region in workset.regions])
    known = np.flatnonzero(sizes.sum(axis=0) > 0)
    if empty := [
        r.name for r in workset.regions if not len(known) or not r.population[known].all()
    ]:
        raise refusal(
            "epp.empty_region",
            "{place}: the population of {empty} is zero in some years",
            place=place,
            empty=empty,
        )
    every_year = np.arange(sizes.shape[1])
    return np.array([np.interp(every_year, known, series[known]) for series in sizes])


def typical_prevalences(
    regions: Sequence[RegionData], place: str, findings: Findings, any_kind: bool = False
) -> Array:
    """Each region's mean prevalence in the best kind of data that they all have."""
    antenatal = ("anc_sentinel", "anc_routine", "anc_census")
    for sources in (("survey",), antenatal[:1], antenatal, *[("survey", *antenatal)] * any_kind):
        values = [
            [
                row.value
                for row in region.used
                if row.source in sources
                and "prevalence" in row.indicator
                and (row.source != "survey" or (row.sex, row.age_group) == ("both", AGES_15_49))
            ]
            for region in regions
        ]
        if all(any(own) for own in values):
            return np.array([np.mean(own) for own in values])
    findings.warn(
        "epp.art_shared_by_population",
        "{place}: the regions have no kind of prevalence data in common (surveys of both sexes "
        "aged 15-49, or ANC), so the number on ART is shared by population alone",
        place=place,
    )
    return np.ones(len(regions))
