"""An input's surveys and antenatal data as sheets, and the input that their edits come to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, get_args

from hivest.epp.settings import FitSettings
from hivest.forms import columns
from hivest.forms.case import Case
from hivest.forms.columns import in_percent, title_of
from hivest.forms.sheets import Entry, Point, Row, Sheet, count, percent
from hivest.io.observation_tables import read_anc, read_surveys
from hivest.io.observations import MEASURED, AncKind, AncObservation, Survey
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import Workset, one_region
from hivest.io.spectrum.observed import AncTotals, Observed, SurveyRow
from hivest.io.spectrum.observed_tables import read_observed
from hivest.labels import AGES_15_49
from hivest.locale.terms import term
from hivest.notices import Notice, joined
from hivest.report import words
from hivest.results.estimates import Z_95

_ERROR, _ESTIMATE = in_percent(words.STANDARD_ERROR), in_percent(words.ESTIMATE)
_LOWER, _UPPER = in_percent(words.LOWER), in_percent(words.UPPER)
_OF_GROUPS = Notice("sheet.group_surveys", "Surveys")
_SURVEILLANCE = Notice("sheet.surveillance", "Surveillance data")
_INCIDENCE_ERROR = Notice("column.incidence_error", "Standard error of incidence")
_KINDS = get_args(AncKind)


def edited(case: Case, source: SpectrumInput, settings: FitSettings) -> SpectrumInput:
    """Only the data that a fit with these settings would use are opened."""
    observed, workset = source.observed, source.workset
    if workset or not observed.prevalence:
        own = workset or one_region(source)
        areas = [region.name for region in own.regions]
        own = replace(own, surveys=_surveys(case, own, areas), anc=_anc(case, own, areas))
        workset = own if workset or own.surveys or own.anc else None
    if observed.prevalence and (not workset or settings.pattern == "fitted"):
        observed = _surveys_by_age(case, observed, "prevalence")
    if observed.prevalence and not workset:
        observed = _totals(case, observed)
        if settings.fit_art_coverage:
            observed = _surveys_by_age(case, observed, "art_coverage")
    case.findings.raise_errors()
    return replace(source, workset=workset, observed=observed)


def _area_entries(areas: Sequence[str]) -> list[Entry]:
    return [Entry("area", words.AREA, columns.offered(areas))] * (len(areas) > 1)


def _measured(survey: Survey) -> list[str]:
    return [name for name in MEASURED if getattr(survey, name) is not None]


def _survey_rows(survey: Survey) -> Iterator[Row]:
    for indicator in _measured(survey):
        value, error = getattr(survey, indicator), getattr(survey, f"{indicator}_se")
        keys = (survey.area, survey.name, str(survey.year), term(survey.sex), str(survey.age_group))
        limits = (max(value - Z_95 * error, 0), value + Z_95 * error) if error else (None, None)
        is_whole = (survey.sex, survey.age_group) == ("both", AGES_15_49)
        name = survey.name if is_whole else joined([survey.name, *keys[3:]], ", ")
        yield Row(
            (*keys, term(indicator), percent(value), percent(error), count(survey.n)),
            survey.used and getattr(survey, f"{indicator}_used", True),
            point=Point(indicator, survey.area, words.SURVEY, name, survey.year, value, *limits),
        )


def _switched(survey: Survey, used: dict[str, bool]) -> list[Survey]:
    """A survey's flag rules all its figures, so its prevalence alone can be off only apart."""
    flags: dict[str, Any] = {f"{n}_used": own for n, own in used.items() if n != "prevalence"}
    if used.get("prevalence", True) or not any(used.values()):
        return [replace(survey, used=any(used.values()), **flags)]
    return [
        replace(survey, used=False, incidence=None, art_coverage=None, correlation=None),
        replace(survey, used=True, prevalence=None, correlation=None, **flags),
    ]


def _surveys(case: Case, workset: Workset, areas: list[str]) -> tuple[Survey, ...]:
    sheet = case.sheet(
        "surveys",
        _OF_GROUPS if workset.is_concentrated else columns.SURVEYS,
        [
            *(words.AREA, words.SURVEY, words.YEAR, words.SEX, words.AGES, words.INDICATOR),
            *(_ESTIMATE, _ERROR, columns.SAMPLE_SIZE),
        ],
        [row for survey in workset.surveys for row in _survey_rows(survey)],
        [
            *_area_entries(areas),
            Entry("name", words.SURVEY),
            columns.YEAR,
            Entry("prevalence (%)", columns.PREVALENCE),
            Entry("prevalence_lower (%)", _LOWER),
            Entry("prevalence_upper (%)", _UPPER),
            Entry("prevalence_se (%)", _ERROR),
            Entry("n", columns.SAMPLE_SIZE),
            columns.SEX._replace(default="both"),
            columns.AGES._replace(default=str(AGES_15_49)),
            Entry("incidence (%)", in_percent(title_of("incidence"))),
            Entry("incidence_se (%)", in_percent(_INCIDENCE_ERROR)),
        ],
    )
    surveys: list[Survey] = []
    states = zip(sheet.rows, sheet.used, strict=True)
    for survey in workset.surveys:
        own = {indicator: next(states) for indicator in _measured(survey)}
        if all(row.used == used for row, used in own.values()):
            surveys.append(survey)
        else:
            surveys += _switched(survey, {name: used for name, (_, used) in own.items()})
    with case.findings.collecting():
        if path := sheet.typed():
            added = read_surveys(path, areas, case.chosen("decimal"), case.findings, surveys)
            sheet.added = [row for survey in added for row in _survey_rows(survey)]
            surveys += added
    return tuple(surveys)


def _anc_row(row: AncObservation) -> Row:
    kind = title_of(f"anc_{row.kind}")
    cells = (row.area, row.site, term(row.kind), str(row.year), str(row.age_group))
    return Row(
        (*cells, percent(row.prevalence), count(row.n)),
        row.used,
        joined([row.area, row.site or kind], ", "),
        Point("prevalence", row.area, kind, row.site, row.year, row.prevalence, joined=True),
    )


def _with_flags(rows: Sequence[Any], sheet: Sheet) -> tuple[Any, ...]:
    return tuple(replace(row, used=used) for row, used in zip(rows, sheet.used, strict=True))


def _anc(case: Case, workset: Workset, areas: list[str]) -> tuple[AncObservation, ...]:
    sheet = case.sheet(
        "anc",
        _SURVEILLANCE if workset.is_concentrated else columns.ANTENATAL_SITES,
        [
            *(words.AREA, columns.SITE, columns.KIND, words.YEAR, words.AGES),
            *(columns.PREVALENCE, columns.SAMPLE_SIZE),
        ],
        list(map(_anc_row, workset.anc)),
        [
            *_area_entries(areas),
            Entry("site", columns.SITE, columns.offered(row.site for row in workset.anc)),
            Entry("kind", columns.KIND, {kind: term(kind) for kind in _KINDS}),
            columns.YEAR,
            Entry("prevalence (%)", columns.PREVALENCE),
            Entry("n", columns.SAMPLE_SIZE),
        ],
    )
    rows = _with_flags(workset.anc, sheet)
    with case.findings.collecting():
        if path := sheet.typed():
            added = read_anc(path, areas, case.chosen("decimal"), case.findings, rows)
            sheet.added = list(map(_anc_row, added))
            rows += added
    return rows


def _with_added(case: Case, observed: Observed, part: str, sheet: Sheet) -> tuple[Observed, Any]:
    """The input's own data with this part edited, and the rows that were added to it."""
    added = ()
    with case.findings.collecting():
        if path := sheet.typed():
            typed = read_observed({part: path}, case.chosen("decimal"), case.findings)
            typed.require(part)
            added = getattr(typed, part)
    rows: dict[str, Any] = {part: _with_flags(getattr(observed, part), sheet) + added}
    return replace(observed, **rows), added


def _surveys_by_age(case: Case, observed: Observed, part: str) -> Observed:
    def shown(row: SurveyRow) -> Row:
        keys = (row.name, str(row.year), term(row.sex), str(row.age_group))
        figures = (row.estimate, row.lower, row.upper)
        sex, ages = words.SEX_TITLES_AT_ANY_AGE[row.sex], str(row.age_group)
        point = Point(part, ages, sex, row.name, row.year, *figures, by_age=True)
        group = joined(keys[:2], ", ")
        return Row((*keys, *map(percent, figures)), row.used, group, point)

    sheet = case.sheet(
        f"{part}_by_age",
        Notice("sheet.by_age", "Surveys by age and sex: {indicator}", indicator=part),
        [words.SURVEY, words.YEAR, words.SEX, words.AGES, _ESTIMATE, _LOWER, _UPPER],
        list(map(shown, getattr(observed, part))),
        [
            *(Entry("name", words.SURVEY), columns.YEAR, columns.SEX, columns.AGES),
            *(Entry("estimate (%)", _ESTIMATE), Entry("lower (%)", _LOWER)),
            Entry("upper (%)", _UPPER),
        ],
    )
    observed, added = _with_added(case, observed, part, sheet)
    sheet.added = list(map(shown, added))
    return observed


def _totals(case: Case, observed: Observed) -> Observed:
    entries = [
        Entry("tested", columns.TESTED),
        Entry("tested_positive", columns.TESTED_POSITIVE),
        Entry("known_positive", columns.KNOWN_POSITIVE),
        Entry("known_negative", columns.KNOWN_NEGATIVE),
    ]

    def shown(row: AncTotals) -> Row:
        counts = (count(getattr(row, entry.name)) for entry in entries)
        value, census = row.prevalence, title_of("anc_census")
        point = Point("pregnant_prevalence", "", census, "", row.year, value or 0, joined=True)
        cells = (str(row.year), *counts, percent(value))
        return Row(cells, row.used, point=None if value is None else point)

    sheet = case.sheet(
        "anc_totals",
        columns.ANTENATAL_TOTALS,
        [words.YEAR, *(entry.title for entry in entries), columns.PREVALENCE],
        list(map(shown, observed.anc_totals)),
        [columns.YEAR, *entries],
    )
    observed, added = _with_added(case, observed, "anc_totals", sheet)
    sheet.added = list(map(shown, added))
    return observed
