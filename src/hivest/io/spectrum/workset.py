"""The EPP workset (.xml): regions, antenatal data and household surveys."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.observations import AncKind, AncObservation, Survey
from hivest.io.spectrum.java_xml import JavaObject
from hivest.io.spectrum.model import (
    DEFAULT_START_YEAR,
    KEY_POPULATIONS,
    ONE_GROUP_LIMITS,
    Condition,
    Region,
    Workset,
    region_place,
)
from hivest.labels import fold
from hivest.notices import Notice, placed
from hivest.types import Array

FIRST_DATA_YEAR = 1985
_MISSING = -1
_DEFAULT_SURVEY_YEAR = 2009
_LEAVERS = {"ASSIGN_REPLACE_PREVALENCE": "replace", "ASSIGN_ADD_PREVALENCE": "add"}
_PRIORS = (
    *("logRW_logisticPriorsMean", "logRW_logisticPriorsSD"),
    *("logRW_priorRWStartYear", "logRW_rwKnotSpacing", "logRW_priorRWSD"),
    *("rtrendPrimeMeansArray", "rtrendPrimeSDArray", "rtrendPrimeT0lohiArray"),
    *("priorY0vrLow", "priorY0vrHigh", "usePriorARSpline"),
)
_CONDITIONS_BELOW = 5  # the first slots; the rest are of prevalence above a level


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

    regions, medians, names = [], {}, _named_regions(root, place, findings)
    notes: list[Notice] = []
    surveys: list[Survey] = []
    anc: list[AncObservation] = []
    for source, name in names.items():
        where = region_place(place, name)
        region = _region(source, name, series(source, "pop15to49"), len(years), where, unread)
        with unread.collecting(), _expecting_types(where):
            region = _with_choices(region, source, names, where)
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
        one_group=_one_group(root, years, place, findings),
        extra_variance=root.fields.get("fitWithVarianceInflation") is not False,
        anc_adjustment=not root.fields.get("noANCAdjust"),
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
        where = region_place(place, names[source])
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
    flags = zip(KEY_POPULATIONS, _items(source, "specSubPop"), strict=False)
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


def _region_notes(source: JavaObject) -> Iterator[Notice]:
    """What no fit models."""
    if any(_items(source, "externalInfections")):
        yield Notice("workset.external_infections", "EPP's external infections are not modelled")
    for slot, cohort in enumerate(_items(source, "incIsCohort")):
        if cohort and _item(source, "surveyIsUsed", slot):
            yield Notice(
                "workset.cohort_incidence",
                "incidence from a cohort is fitted as if it came from a survey",
            )


def _with_choices(
    region: Region, source: JavaObject, names: Mapping[JavaObject, str], place: str
) -> Region:
    """With where its leavers go, and how EPP fitted it."""
    fields, priors = source.fields, {}
    for name in _PRIORS:
        if fields.get(name) is not None:
            priors[name] = tuple(_numbers(source, name) or [float(fields[name])])
    conditions = tuple(_conditions(source))
    limits = [own.above or own.below or 0 for own in conditions]
    if not np.isfinite([*limits, *(value for own in priors.values() for value in own)]).all():
        raise refusal(
            "workset.bad_prior",
            "{place}: a prior or a condition on prevalence is not a number",
            place=place,
        )
    method = str(fields.get("assignmentMethod") or "NO_ASSIGNMENT")
    if region.turnover_years is not None and method != "NO_ASSIGNMENT":  # else they can be stale
        destination = names.get(fields.get("groupToAssignTo") or JavaObject())
        region = replace(region, leavers_join=destination, leavers=_LEAVERS.get(method, method))
    errors = enumerate(_numbers(source, "surveyStandardError"))
    return replace(
        region,
        conditions=conditions,
        priors=priors,
        surveys_fitted=bool(fields.get("imisFitDoneWithSurveys"))
        or region.calibration == "DuringBayesianFit"
        or not (any(_items(source, "surveyIsUsed")) or _items(source, "surveyData")),
        filler_errors=tuple(
            f"Survey {slot + 1}"
            for slot, error in errors
            if error == 1 and _item(source, "surveyIsUsed", slot)
        ),
    )


def _conditions(source: JavaObject) -> Iterator[Condition]:
    for slot, percent in enumerate(_numbers(source, "prevConditionValue")):
        if percent not in (0, 100):
            year, kind = (_item(source, f"prevCondition{n}", slot) for n in ("Year", "Type"))
            below = kind == "Below" if kind else slot < _CONDITIONS_BELOW
            limits = (None, percent / 100) if below else (percent / 100, None)
            yield Condition(int(year or 0), *limits)


def _one_group(root: JavaObject, years: Array, place: str, findings: Findings) -> dict[str, Array]:
    """Those national series of the one-age-group model that the workset has."""
    first_year = root.fields.get("worksetStartYear", years[0])
    first_art_year = root.fields.get("artDataStartYear", first_year)

    def series(name: str, start: Any = first_year, before: float | None = None) -> Array:
        values = _numbers(root, name) or [np.nan]
        return np.asarray(np.interp(years, int(start) + np.arange(len(values)), values, before))

    def of_art(name: str) -> Array:
        return series(name, first_art_year, 0)

    adults, turning_15, turning_50 = series("pop15to49"), series("pop15"), series("pop50")
    dying = (turning_15 - turning_50 + series("netMigration"))[1:] - np.diff(adults)
    treated, percent = of_art("firstLine"), of_art("firstLinePercent") == 1
    anc_ratio = series("ancAdjSpectrum", FIRST_DATA_YEAR, 1)
    adjusted = (anc_ratio != 0) & (not root.fields.get("noANCAdjust"))
    with np.errstate(all="ignore"):
        found = {
            "population": adults,
            "turning_15": turning_15 / adults,
            "turning_50": turning_50 / adults,
            "background_mortality": np.append(0, dying / adults[:-1]),
            "hiv_turning_15": series("enteringAt15"),
            "hiv_turning_50": series("hivPos50yo"),
            "art_turning_15": of_art("art15yo"),
            "art_turning_50": of_art("hivPos50yoART"),
            "art_15_49": treated * np.where(percent, 0.01, 1 - of_art("adultART50Plus")),
            "art_15_plus": treated * np.where(percent, 0.01, 1),
            "anc_ratio": np.where(adjusted, anc_ratio, 1),
        }
    kept = {}
    for name, values in found.items():
        low, high = ONE_GROUP_LIMITS[name]
        if ((low <= values) & (values <= high) & np.isfinite(values)).all():
            kept[name] = values
        elif not np.isnan(values[-1]):  # else the workset simply has none
            findings.warn(
                "workset.impossible_series",
                "{place}: EPP's series '{name}' has impossible values, so a fit with one age group "
                "derives it from Spectrum's results",
                place=place,
                name=name,
            )
    return kept | ({"art_is_fraction": percent.astype(float)} if "art_15_49" in kept else {})
