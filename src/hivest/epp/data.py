"""Each region's projection inputs and observations, checked for fitting."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hivest.errors import Findings, InputError, refusal, suggestion
from hivest.io.observations import AncObservation, Survey
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import Workset
from hivest.io.spectrum.reading import only_a_report
from hivest.labels import AGES_15_49, AgeRange, Rules, fold
from hivest.notices import Notice, placed
from hivest.projection.axes import AGES, FIRST_AGE
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.projection.regions import split_by_region
from hivest.projection.unmodelled import unmodelled
from hivest.types import Array

FLAGGED_UNUSED = "marked as not used"
HELD_OUT = "held out for validation"


@dataclass(frozen=True)
class Measurement:
    source: str  # survey, anc_sentinel, anc_routine or anc_census
    indicator: str  # prevalence, incidence, art_coverage or pregnant_prevalence
    name: str  # of the survey or the site
    year: int
    sex: str
    age_group: AgeRange
    value: float
    label: str
    se: float | None = None
    n: float | None = None  # the effective sample size
    correlation: float = 0  # of an incidence with the prevalence of the same label
    reason: str = ""  # why it is left out


def measurements_of(
    surveys: Sequence[Survey],
    anc: Sequence[AncObservation],
    years: Array,
    place: str,
    findings: Findings,
) -> tuple[Measurement, ...]:
    """Every observation, in order. What the user meant to be used and is not gets a warning."""
    rows = [*(row for survey in surveys for row in _from_survey(survey)), *map(_from_anc, anc)]
    checked = []
    for row in rows:
        reason = row.reason or _reason_to_leave_out(row, years)
        if reason and not row.reason:
            findings.warn(
                "epp.left_out",
                "{place}, {label}: {indicator} left out: {reason}",
                place=place,
                label=row.label,
                indicator=row.indicator,
                reason=reason,
            )
        elif not reason and row.indicator == "prevalence" and not row.n:
            if not row.se:
                findings.refuse(
                    "epp.no_precision",
                    "{place}, {label}: needs prevalence_se, or n",
                    place=place,
                    label=row.label,
                )
            elif row.value in (0, 1):
                findings.refuse(
                    "epp.needs_sample_size",
                    "{place}, {label}: a prevalence of {value:.0%} needs n",
                    place=place,
                    label=row.label,
                    value=row.value,
                )
        checked.append(replace(row, reason=reason))
    findings.warnings += [
        Notice("epp.observation", "{place}, {problem}", place=place, problem=text)
        for text in _overlaps(checked)
    ]
    return tuple(checked)


def _from_survey(survey: Survey) -> Iterator[Measurement]:
    flags = {
        "prevalence": survey.used,
        "incidence": survey.used and survey.incidence_used,
        "art_coverage": survey.used and survey.art_coverage_used,
    }
    for indicator, used in flags.items():
        if getattr(survey, indicator) is not None:
            sized = indicator == "prevalence" and survey.n
            yield Measurement(
                source="survey",
                indicator=indicator,
                name=survey.name,
                year=survey.year,
                sex=survey.sex,
                age_group=survey.age_group,
                value=getattr(survey, indicator),
                label=survey.label,
                se=getattr(survey, f"{indicator}_se"),
                n=_effective_size(survey) if sized else None,
                correlation=(survey.correlation or 0) if indicator == "incidence" else 0,
                reason="" if used else FLAGGED_UNUSED,
            )


def _effective_size(survey: Survey) -> float | None:
    """Without a design effect, a standard error says more about precision than n does."""
    assert survey.n and survey.prevalence is not None
    if not survey.design_effect and survey.prevalence_se and 0 < survey.prevalence < 1:
        return None
    return survey.n / (survey.design_effect or 1)


def _from_anc(row: AncObservation) -> Measurement:
    return Measurement(
        source=f"anc_{row.kind}",
        indicator="pregnant_prevalence",
        name=row.site,
        year=row.year,
        sex="female",
        age_group=row.age_group,
        value=row.prevalence,
        label=row.label,
        n=row.n,
        reason="" if row.used else FLAGGED_UNUSED,
    )


def _reason_to_leave_out(row: Measurement, years: Array) -> str:
    antenatal = row.source != "survey"
    if not years[0] < row.year <= years[-1]:
        return Notice(
            "epp.outside_projection",
            "outside the projection, {first} to {last}",
            first=years[0] + 1,
            last=years[-1],
        )
    if not FIRST_AGE <= row.age_group.start < (50 if antenatal else FIRST_AGE + AGES):
        return Notice(
            "epp.no_such_ages", "the model has no ages {age_group}", age_group=row.age_group
        )
    if antenatal and not row.n:
        return Notice("epp.no_sample_size", "no sample size")
    if row.indicator in ("incidence", "art_coverage"):
        if not row.se:
            return Notice("epp.no_standard_error", "no standard error")
        if row.value in (0, 1):
            return Notice(
                "epp.off_the_scale",
                "a value of {value:g} has no place on the likelihood's scale",
                value=row.value,
            )
    return ""


def _overlaps(rows: Sequence[Measurement]) -> Iterator[Notice]:
    """A total beside its own parts would count the same people twice."""
    groups: dict[tuple[object, ...], list[Measurement]] = {}
    for row in rows:
        if not row.reason:
            site = "" if row.source == "survey" else row.name
            groups.setdefault((row.source, row.indicator, row.year, site), []).append(row)
    for group in groups.values():
        pairs = (pair for pair in combinations(group, 2) if _overlap(*pair))
        if pair := next(pairs, None):
            yield Notice(
                "epp.overlap",
                "{label}: its {indicator} overlaps that of {other}, ages {age_group}; if they "
                "are the same people, mark one as not used",
                label=pair[0].label,
                indicator=pair[0].indicator,
                other=pair[1].label,
                age_group=pair[1].age_group,
            )


def _overlap(first: Measurement, second: Measurement) -> bool:
    if (first.sex, first.age_group) == (second.sex, second.age_group):
        return False  # two surveys of one year
    ages = first.age_group, second.age_group
    shared_ages = max(a.start for a in ages) <= min(a.end or 999 for a in ages)
    return shared_ages and (first.sex == second.sex or "both" in (first.sex, second.sex))


@dataclass(frozen=True, eq=False)
class RegionData:
    """All that fitting one region needs."""

    name: str
    inputs: ProjectionInputs
    start_year: float
    measurements: tuple[Measurement, ...]
    residence: str = "BOTH_URBAN_RURAL"

    @property
    def used(self) -> list[Measurement]:
        return [row for row in self.measurements if not row.reason]

    @property
    def data_years(self) -> tuple[int, int]:
        years = [row.year for row in self.used]
        return min(years), max(years)


def regions_to_fit(
    source: SpectrumInput,
    findings: Findings,
    *,
    only: str | None = None,
    start_year: float | None = None,
    rules: Rules = "spectrum",
    hold_out: bool = False,
) -> list[RegionData]:
    """Every region, or ``only`` one.

    With ``hold_out``, each region's last survey and all data from its year on are kept out of
    the fit, and out of the sharing of ART between regions.
    """
    workset = _geographic_workset(source)
    findings.warnings += [
        *unmodelled(source, rules),
        *(placed(source.place, n) for n in workset.notes),
    ]
    if source.natural_history.art_transmission_reduction == 0 and source.treatment.art_input.any():
        findings.warn(
            "epp.art_without_effect",
            "{place}: art_transmission_reduction is 0, so ART is taken not to reduce "
            "transmission; files fitted with EPP have 0.7 to 0.87",
            place=source.place,
        )
    whole = prepare(source, rules)
    names = [region.name for region in workset.regions]
    wanted = _chosen(names, only, source.place)
    regions = []
    for region in workset.regions:
        own = findings if region.name in wanted else Findings()
        surveys = [row for row in workset.surveys if row.area == region.name]
        anc = [row for row in workset.anc if row.area == region.name]
        rows = measurements_of(surveys, anc, source.years, source.place, own)
        place = Notice(
            "place.region", "{place}, region '{name}'", place=source.place, name=region.name
        )
        rows = _hold_out(rows, place, own) if hold_out else rows
        start = region.start_year if start_year is None else start_year
        regions.append(RegionData(region.name, whole, start, rows, region.residence))
        _check_data(regions[-1], place, own)
    findings.raise_errors()
    if len(regions) > 1:
        populations = _populations(workset, source.place)
        prevalences = _typical_prevalences(regions, source.place, findings)
        parts = split_by_region(source, whole, populations, prevalences)
        regions = [replace(r, inputs=part) for r, part in zip(regions, parts, strict=True)]
    return [region for region in regions if region.name in wanted]


def _hold_out(
    rows: tuple[Measurement, ...], place: str, findings: Findings
) -> tuple[Measurement, ...]:
    years = [row.year for row in rows if row.indicator == "prevalence" and not row.reason]
    if not years:
        findings.refuse(
            "epp.no_survey_to_hold_out", "{place}: has no survey to leave out", place=place
        )
        return rows
    return tuple(
        replace(row, reason=HELD_OUT) if row.year >= max(years) and not row.reason else row
        for row in rows
    )


def _geographic_workset(source: SpectrumInput) -> Workset:
    workset = source.workset
    if problems := source.workset_problems:
        advice = Notice(
            "epp.repair_workset",
            "{place}: cannot be fitted until its EPP data are repaired, in EPP or in the folder "
            "that `hivest convert` writes",
            place=source.place,
        )
        raise InputError(*dict.fromkeys(problems), advice)
    if report := only_a_report(source):
        raise InputError(*report)
    if workset is None:
        raise refusal(
            "epp.no_workset",
            "{place}: has no EPP data (no workset of regions, ANC sites and surveys). Give "
            "observations with --surveys and --anc, or run `hivest project`",
            place=source.place,
        )
    groups = [
        region.name
        for region in workset.regions
        if set(region.key_populations) - {"remaining population", "antenatal clients"}
        or region.turnover_years is not None
    ]
    if groups or workset.epidemic_type.upper() != "GENERALIZED":
        names = ", ".join(groups or [region.name for region in workset.regions])
        raise refusal(
            "epp.concentrated",
            "{place}: a concentrated epidemic or key-population structure ({names}) is not "
            "modelled: EPP-ASM fits geographic regions only. `hivest project` works on this input",
            place=source.place,
            names=names,
        )
    return workset


def _chosen(names: list[str], only: str | None, place: str) -> list[str]:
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


def _check_data(region: RegionData, place: str, findings: Findings) -> None:
    used, years = region.used, region.inputs.years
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
    first_art = next(iter(years[region.inputs.art_target.any(axis=1)]), np.inf)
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
    if not any(row.indicator == "prevalence" for row in used):
        findings.warn(
            "epp.no_survey",
            "{place}: has no household survey, so the level of prevalence rests on the prior for "
            "the difference between antenatal clients and all adults",
            place=place,
        )


def _populations(workset: Workset, place: str) -> Array:
    """(region, year). Where every region's series has ended, the last shares are held."""
    populations = np.array([region.population for region in workset.regions])
    known = np.flatnonzero(populations.sum(axis=0) > 0)
    if empty := [
        r.name for r in workset.regions if not len(known) or not r.population[known].all()
    ]:
        raise refusal(
            "epp.empty_region",
            "{place}: the population of {empty} is zero in some years",
            place=place,
            empty=empty,
        )
    every_year = np.arange(populations.shape[1])
    return np.array([np.interp(every_year, known, series[known]) for series in populations])


def _typical_prevalences(regions: Sequence[RegionData], place: str, findings: Findings) -> Array:
    """Each region's mean prevalence in the best kind of data that they all have."""
    for sources in (("survey",), ("anc_sentinel",), ("anc_sentinel", "anc_routine", "anc_census")):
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
