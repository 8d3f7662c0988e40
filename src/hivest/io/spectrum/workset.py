"""The EPP workset (.xml): regions, antenatal data and household surveys."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.observations import AncKind, AncObservation, Survey
from hivest.io.spectrum.java_xml import JavaObject
from hivest.io.spectrum.model import DEFAULT_START_YEAR, Region, Workset
from hivest.labels import fold
from hivest.notices import Notice, placed
from hivest.types import Array

FIRST_DATA_YEAR = 1985
_MISSING = -1
_DEFAULT_SURVEY_YEAR = 2009
_KEY_POPULATIONS = (
    "remaining population",
    "men who have sex with men",
    "male sex workers",
    "female sex workers",
    "clients of sex workers",
    "people who inject",
    "prisoners",
    "transgender people",
    "antenatal clients",
)
_STANDARD_PRIORS = {
    "logRW_logisticPriorsMean": [np.log(0.35), np.log(0.09), np.log(0.2), 1993],
    "logRW_logisticPriorsSD": [0.5, 0.3, 0.5, 5],
    "logRW_priorRWStartYear": [2003],
    "logRW_rwKnotSpacing": [5],
    "logRW_priorRWSD": [0.06],
}


def read_workset(
    root: JavaObject, years: Array, place: str, findings: Findings, unread: Findings
) -> tuple[Workset, dict[str, dict[str, Array]]]:
    """The workset, and each region's posterior medians before any shift to a survey.

    Impossible values are kept, with an error in ``findings``. What cannot be kept as it stands
    has its error in ``unread``.
    """
    with _expecting_types(place):
        return _read(root, years, place, findings, unread)


@contextmanager
def _expecting_types(place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise refusal(
            "workset.unexpected_type",
            "{place}: a value of an unexpected type: {error}",
            place=place,
            error=error,
        ) from None


def _read(
    root: JavaObject, years: Array, place: str, findings: Findings, unread: Findings
) -> tuple[Workset, dict[str, dict[str, Array]]]:
    def series(owner: JavaObject, name: str) -> Array | None:
        """A yearly array of the workset's on the projection's years, its ends held."""
        values = _numbers(owner, name)
        own_years = int(root.fields.get("worksetStartYear", years[0])) + np.arange(len(values))
        return np.interp(years, own_years, values) if values else None

    regions, notes, medians = [], list(_workset_notes(root)), {}
    surveys: list[Survey] = []
    anc: list[AncObservation] = []
    for source, name in _named_regions(root, place, findings).items():
        where = Notice("place.region", "{place}, region '{name}'", place=place, name=name)
        region = _region(source, name, series(source, "pop15to49"), len(years), where, unread)
        regions.append(region)
        for read_surveys in (_array_surveys, _listed_surveys):
            with unread.collecting(), _expecting_types(where):
                surveys += read_surveys(source, name)
        with unread.collecting(), _expecting_types(where):
            anc += _anc(source, region, where, unread)
        with unread.collecting(), _expecting_types(where):
            notes += [placed(name, note) for note in _region_notes(source)]
        prevalence = series(source, "bayesMediansPrevTrendNoCal")
        incidence = series(source, "bayesMediansIncidTrendNoCal")
        if prevalence is not None and incidence is not None:
            medians[region.name] = {"prevalence": prevalence, "incidence": incidence}
    rows: list[Survey | AncObservation] = [*surveys, *anc]
    for row in rows:
        # In a table, what is not a number becomes a blank, which would pass for none entered.
        blanked = any(value != value for value in vars(row).values())
        (unread if blanked else findings).errors += [
            Notice(
                "workset.observation_refused",
                "{place}, {label}: {problem}",
                place=place,
                label=row.label,
                problem=problem,
            )
            for problem in row.problems()
        ]
    workset = Workset(
        tuple(regions),
        tuple(surveys),
        tuple(anc),
        country=str(root.fields.get("worksetCountry") or ""),
        epidemic_type=str(root.fields.get("epidemicType") or "GENERALIZED"),
        age_sex_model=bool(root.fields.get("fitWithAgeModel")),
        epp_version=str(root.fields.get("lastEditedByEPPVersion") or ""),
        urban_percent=series(root, "currentUrbanPercent"),
        notes=tuple(notes),
    )
    return workset, medians


def _items(owner: JavaObject, name: str) -> list[Any]:
    value = owner.fields.get(name)
    return value.items if isinstance(value, JavaObject) else []


def _numbers(owner: JavaObject, name: str) -> list[float]:
    return [float(item or 0) for item in _items(owner, name)]


def _item(owner: JavaObject, name: str, index: int) -> Any:
    items = _items(owner, name)
    return items[index] if index < len(items) else None


def _projection_sets(
    parent: JavaObject, seen: set[JavaObject], groups: tuple[str, ...] = ()
) -> Iterator[tuple[JavaObject, tuple[str, ...]]]:
    """Each region, with the names of the groups that it lies in."""
    for child in _items(parent, "eppSetChildren"):
        if isinstance(child, JavaObject) and child not in seen:
            seen.add(child)
            if child.java_class.endswith(".ProjectionSet"):
                yield child, groups
            else:
                yield from _projection_sets(child, seen, (*groups, _name(child)))


def _name(source: JavaObject) -> str:
    return str(source.fields.get("name") or "").strip()


def _named_regions(root: JavaObject, place: str, findings: Findings) -> dict[JavaObject, str]:
    """Regions that share a name get their groups' before it, as in ``North/Urban``."""

    def repeated(names: dict[JavaObject, str]) -> list[JavaObject]:
        counts = Counter(fold(name) or name for name in names.values())
        return [source for source, name in names.items() if counts[fold(name) or name] > 1]

    groups = dict(_projection_sets(root, set()))
    names = {source: _name(source) or f"Region {n}" for n, source in enumerate(groups, start=1)}
    for source in repeated(names):
        names[source] = "/".join(filter(None, (*groups[source], names[source])))
    for number, source in enumerate(repeated(names), start=1):
        where = Notice("place.region", "{place}, region '{name}'", place=place, name=names[source])
        names[source] += f" #{number}"  # or their rows could not be told apart in a folder
        findings.refuse(
            "workset.repeated_region",
            "{where}: two regions have this name; `hivest convert` calls this one '{name}'",
            where=where,
            name=names[source],
        )
    return names


def _region(
    source: JavaObject,
    name: str,
    population: Array | None,
    years: int,
    place: str,
    unread: Findings,
) -> Region:
    def number(field: str, default: float) -> float:
        value = fields.get(field, default)
        if isinstance(value, int | float) and isfinite(value):
            return float(value)
        unread.refuse(
            "workset.not_a_number",
            "{place}: {field} is not a number; {default:g} stands in for it",
            place=place,
            field=field,
            default=default,
        )
        return default

    fields = source.fields
    flags = zip(_KEY_POPULATIONS, _items(source, "specSubPop"), strict=False)
    return Region(
        name=name,
        start_year=number("priorT0vr", DEFAULT_START_YEAR),
        population=np.zeros(years) if population is None else population,
        residence=str(fields.get("residesIn") or "BOTH_URBAN_RURAL"),
        model=str(fields.get("modelType") or ""),
        calibration=str(fields.get("calibrationType") or ""),
        percent_male=number("percentageMale", 0.0),
        turnover_years=number("duration", 0.0) if fields.get("turnedOver") else None,
        key_populations=tuple(group for group, flagged in flags if flagged),
        sites=_distinct(
            [str(site or "").strip() or "Site" for site in _items(source, "siteNames")]
        ),
    )


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Sites that share a name are still different sites, each with its own effect."""
    counts = Counter(names)
    return tuple(f"{name} #{n + 1}" if counts[name] > 1 else name for n, name in enumerate(names))


def _anc(
    source: JavaObject, region: Region, place: str, unread: Findings
) -> Iterator[AncObservation]:
    def observations(
        kind: AncKind, site: str, used: bool, percents: Any, sizes: Any
    ) -> Iterator[AncObservation]:
        counts = sizes.items if sizes else []
        for column, percent in enumerate(percents.items if percents else []):
            if percent != _MISSING:
                size = counts[column] if column < len(counts) else _MISSING
                yield AncObservation(
                    area=region.name,
                    kind=kind,
                    site=site,
                    year=FIRST_DATA_YEAR + column,
                    prevalence=percent / 100,
                    n=None if size == _MISSING else float(size),
                    used=used,
                )

    routine = source.fields.get("dataInputMode") == "ANC"
    tables: list[tuple[AncKind, str, str]] = [("sentinel", "survData", "survSampleSizes")]
    tables += [("routine", "PMTCTData", "PMTCTSiteSampleSizes")] if routine else []
    for kind, values, sizes in tables:
        if region.sites and len(_items(source, values)) not in (0, len(region.sites)):
            unread.refuse(
                "workset.site_rows",
                "{place}: {values} does not have one row for each of siteNames",
                place=place,
                values=values,
            )
        for index, site in enumerate(region.sites):
            used = bool(_item(source, "siteSelected", index))
            yield from observations(
                kind, site, used, _item(source, values, index), _item(source, sizes, index)
            )
    if routine:
        census = (source.fields.get(f"censusPMTCT{name}") for name in ("SurvData", "SampleSizes"))
        yield from observations("census", "", True, *census)


def _proportion(percent: Any) -> float | None:
    return None if percent is None or percent == _MISSING else float(percent) / 100


def _array_surveys(source: JavaObject, area: str) -> Iterator[Survey]:
    """Surveys as EPP kept them up to 2018, in parallel arrays with filler slots."""
    for slot, percent in enumerate(_numbers(source, "surveyHIV")):
        used = bool(_item(source, "surveyIsUsed", slot))
        if percent > 0 or used:
            incidence = _proportion(_item(source, "inputInc", slot)) or None
            incidence_se = _proportion(_item(source, "inputIncSE", slot))
            yield Survey(
                area=area,
                name=f"Survey {slot + 1}",
                year=int(_item(source, "surveyYears", slot) or 0),
                prevalence=percent / 100,
                prevalence_se=_proportion(_item(source, "surveyStandardError", slot)),
                n=max(float(_item(source, "surveySampleSize", slot) or 0), 0) or None,
                incidence=incidence,
                incidence_se=incidence_se if incidence else None,
                correlation=_item(source, "inputIncPrevCorr", slot) if incidence else None,
                used=used,
            )


def _listed_surveys(source: JavaObject, area: str) -> Iterator[Survey]:
    """Surveys as EPP keeps them from 2019, each an object with sub-objects."""
    for number, survey in enumerate(_items(source, "surveyData"), start=1):
        fields = dict(survey.fields)
        for part in survey.fields.values():
            fields |= part.fields if isinstance(part, JavaObject) else {}
        incidence = _proportion(fields.get("incidence")) or None
        coverage = _proportion(fields.get("pct15to49ART")) or None
        correlation = next((v for name, v in fields.items() if "corr" in name.lower()), None)
        yield Survey(
            area=area,
            name=str(fields.get("name") or "").strip() or f"Survey {number}",
            year=int(fields.get("year", _DEFAULT_SURVEY_YEAR)),
            prevalence=_proportion(fields.get("surveyHIV")),
            prevalence_se=_proportion(fields.get("surveyStandardError")),
            incidence=incidence,
            incidence_se=_proportion(fields.get("standardError")) if incidence else None,
            correlation=correlation if incidence and isinstance(correlation, float) else None,
            incidence_used=not incidence or bool(fields.get("usingIncidenceData")),
            art_coverage=coverage,
            art_coverage_se=_proportion(fields.get("pct15to49ARTSE")) if coverage else None,
            art_coverage_used=not coverage or bool(fields.get("usingARTData")),
        )


def _workset_notes(root: JavaObject) -> Iterator[Notice]:
    if root.fields.get("fitWithVarianceInflation") is False:
        yield Notice(
            "workset.no_extra_variance",
            "EPP was set to fit without extra ANC variance; hivest always estimates it",
        )
    if root.fields.get("noANCAdjust"):
        yield Notice(
            "workset.no_fertility_adjustment",
            "EPP was set not to adjust ANC data for fertility; hivest always does",
        )


def _region_notes(source: JavaObject) -> Iterator[Notice]:
    fields = source.fields
    if fields.get("calibrationType") == "ToLastSurvey":
        yield Notice(
            "workset.shifted",
            "EPP shifted its curve to the last survey; hivest fits all surveys in the likelihood",
        )
    if fields.get("calibrationType") not in (None, "ToLastSurvey", "DuringBayesianFit") and (
        any(_items(source, "surveyIsUsed")) or _items(source, "surveyData")
    ):
        yield Notice(
            "workset.calibration",
            "EPP's calibration was {calibrationType}; hivest fits to the surveys",
            calibrationType=fields["calibrationType"],
        )
    if any(value not in (None, 100) for value in _items(source, "prevConditionValue")):
        yield Notice(
            "workset.conditions",
            "EPP's conditions on prevalence (above or below a level in a year) are not applied",
        )
    if any(_items(source, "externalInfections")):
        yield Notice("workset.external_infections", "EPP's external infections are not modelled")
    for name, standard in _STANDARD_PRIORS.items():
        given = _numbers(source, name) if len(standard) > 1 else [fields.get(name, standard[0])]
        if len(given) == len(standard) and not np.allclose(given, standard, rtol=0, atol=0.01):
            yield Notice(
                "workset.rhybrid_setting",
                "EPP's r-hybrid setting {name} = {given} is not used; set it with --config",
                name=name,
                given=str(given),
            )
    for slot, error in enumerate(_numbers(source, "surveyStandardError")):
        if error == 1 and _item(source, "surveyIsUsed", slot):
            yield Notice(
                "workset.filler_error",
                "the {year} survey's standard error is exactly 1%, which is also EPP's filler "
                "value; check that it was entered",
                year=_item(source, "surveyYears", slot),
            )
        if _item(source, "incIsCohort", slot) and _item(source, "surveyIsUsed", slot):
            yield Notice(
                "workset.cohort_incidence",
                "incidence from a cohort is fitted as if it came from a survey",
            )
