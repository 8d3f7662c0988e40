"""Tables of survey and ANC observations, as users add them and as input folders hold them."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from hivest.errors import Findings, suggestion
from hivest.io.observations import MEASURED, AncKind, AncObservation, Survey
from hivest.io.table import Column, parse_flag, read_table
from hivest.io.table.confidence import limit_columns, standard_errors
from hivest.io.text import DecimalMark
from hivest.labels import TOTAL_AREA, AgeRange, fold, parse_sex
from hivest.notices import Notice, placed

# No population has come near this; a larger figure is a percentage typed as a rate.
MAX_INCIDENCE = 0.15
# Beyond these a figure is possible, but more likely to be a percentage.
_HIGH_INCIDENCE, _FEW_PEOPLE = 0.05, 5

_ANC_KINDS: dict[str, AncKind] = {
    **dict.fromkeys(("sentinel", "ancss", "anc_ss", "anc_sentinel", "ss"), "sentinel"),
    **dict.fromkeys(("routine", "ancrt", "anc_rt", "anc_routine_site", "rt"), "routine"),
    **dict.fromkeys(("census", "anc_census", "ancrt_census"), "census"),
}
_YEAR = Column("year", "integer", low=1900, high=2200, spans=True)
_SEX = Column("sex", parse_sex, required=False, aliases=("gender",))
_AGES = Column("age_group", AgeRange.parse, required=False, aliases=("age", "ages", "agegr"))
_SIZE = Column("n", "count", required=False, aliases=("sample_size", "tested"), low=0)
_USED = Column("used", parse_flag, required=False)


def area_column(areas: Sequence[str]) -> Column:
    """A column of region names, which may be left out where there is one region."""
    by_spelling = {fold(area) or area: area for area in areas}
    if len(areas) == 1:
        by_spelling = dict.fromkeys((TOTAL_AREA, "national"), areas[0]) | by_spelling

    def parse(text: str) -> str:
        if (fold(text) or text) not in by_spelling:
            raise ValueError(
                Notice(
                    "observations.unknown_region",
                    "'{text}' is not a region of the input{hint}; its regions are {areas}",
                    text=text,
                    hint=suggestion(text, areas),
                    areas=areas,
                )
            )
        return by_spelling[fold(text) or text]

    return Column("area", parse, required=len(areas) > 1, aliases=("region", "area_name"))


def read_surveys(
    path: Path,
    areas: Sequence[str],
    decimal: DecimalMark | None,
    findings: Findings,
    existing: Sequence[Survey] | None = None,
) -> tuple[Survey, ...]:
    """A table's surveys. Give ``existing`` when adding to an input, so none is counted twice."""

    def optional(name: str, *aliases: str) -> Column:
        return Column(name, "proportion", required=False, aliases=aliases)

    columns = [
        area_column(areas),
        _YEAR,
        Column("name", required=False, aliases=("survey", "survey_id")),
        _SEX,
        _AGES,
        optional("prevalence", "prev"),
        optional("prevalence_se", "se", "prev_se", "std_error", "standard_error"),
        _SIZE,
        Column("design_effect", "number", required=False, aliases=("deff",), low=0.01),
        optional("incidence"),
        optional("incidence_se"),
        Column("correlation", "number", required=False),
        Column("covariance", "number", required=False),
        optional("art_coverage"),
        optional("art_coverage_se"),
        _USED,
        replace(_USED, name="incidence_used"),
        replace(_USED, name="art_coverage_used"),
    ]
    table = read_table(path, [*columns, *limit_columns("", *MEASURED)], decimal=decimal)
    findings.warnings += table.warnings
    errors = standard_errors(table, MEASURED, findings).to_dict("records")
    surveys = []
    for (place, given), from_limits in zip(table.records(), errors, strict=True):
        cells = {column.name: given[column.name] for column in columns if column.name in given}
        findings.warnings += [placed(place, doubt) for doubt in _fill_errors(cells, from_limits)]
        problems = list(_correlation_from_covariance(cells))
        survey = Survey(cells.pop("area", areas[0]), **cells)
        problems += survey.problems()
        if existing is not None and not cells.keys() & set(MEASURED):
            problems.append(
                Notice("observations.no_value", "has no prevalence, incidence or art_coverage")
            )
        for doubt, is_credible in _like_percentages(cells):
            # A converted file must read as the PJNZ did, so nothing in it is refused for this.
            if is_credible or existing is None:
                findings.warnings.append(placed(place, doubt))
            else:
                problems.append(doubt)
        findings.errors += [placed(place, problem) for problem in problems]
        surveys.append((place, survey))
    _check_repeats(path, surveys, existing, findings)
    findings.warnings += _perhaps_entered(surveys, existing or ())
    return tuple(survey for _, survey in surveys)


def _perhaps_entered(
    added: Sequence[tuple[str, Survey]], existing: Sequence[Survey]
) -> list[Notice]:
    """Fieldwork often spans two years, so one survey can come under two dates and names."""
    found: dict[tuple[str, int], Notice] = {}
    for (place, new), old in product(added, existing):
        both = all(own.used and own.prevalence is not None for own in (new, old))
        if both and new.area == old.area and abs(new.year - old.year) <= 1:
            doubt = Notice(
                "observations.near_survey",
                "{place}: the input already has {label}. If these are the same survey, its people "
                "count twice; mark one as not used",
                place=place,
                label=old.label,
            )
            found.setdefault((new.area, new.year), doubt)
    return list(found.values())


def _fill_errors(cells: dict[str, Any], from_limits: dict[str, float]) -> Iterator[Notice]:
    """A standard error that is given stands, with a warning if the limits tell another."""
    for name, error in from_limits.items():
        if error > 0 and not 2 / 3 < cells.setdefault(f"{name}_se", error) / error < 3 / 2:
            yield Notice(
                "observations.limits_disagree",
                "{name}_se is {given:.3g} and is used, but the limits imply {implied:.3g}; remove "
                "whichever is wrong",
                name=name,
                given=cells[f"{name}_se"],
                implied=error,
            )


def _correlation_from_covariance(cells: dict[str, Any]) -> Iterator[Notice]:
    if "covariance" in cells:
        covariance = cells.pop("covariance")
        scale = cells.get("prevalence_se", 0) * cells.get("incidence_se", 0)
        if not scale:
            yield Notice(
                "observations.covariance_without_errors",
                "a covariance needs both prevalence_se and incidence_se",
            )
        elif abs(cells.setdefault("correlation", covariance / scale) - covariance / scale) > 0.01:
            yield Notice(
                "observations.covariance_disagrees",
                "the correlation and the covariance disagree; give one of them",
            )


def _like_percentages(cells: dict[str, Any]) -> Iterator[tuple[Notice, bool]]:
    """Figures that look a hundred times too large, and whether each could be true all the same."""

    def advice(name: str) -> str:
        return Notice(
            "observations.name_as_percent",
            "if the column is in percent, name it '{name} (%)'",
            name=name,
        )

    for name in ("incidence", "incidence_se"):
        if (rate := cells.get(name, 0)) > _HIGH_INCIDENCE:
            yield (
                Notice(
                    "observations.rate_like_percent",
                    "{name} is {rate:g} per person-year; {advice}",
                    name=name,
                    rate=rate,
                    advice=advice(name),
                ),
                rate <= MAX_INCIDENCE,
            )
    for name in ("prevalence", "art_coverage"):
        value, error = cells.get(name, 0), cells.get(f"{name}_se", 0)
        if 0 < value < 1 and _FEW_PEOPLE * error**2 > value * (1 - value):
            people = value * (1 - value) / error**2
            doubt = Notice(
                "observations.error_like_percent",
                "{name}_se is {error:g}, as from a sample of {people:.2g} people",
                name=name,
                error=error,
                people=people,
            )
            yield (
                Notice(
                    "observations.doubt",
                    "{doubt}; {advice}",
                    doubt=doubt,
                    advice=advice(f"{name}_se"),
                ),
                people >= 1,
            )


def _parse_kind(text: str) -> AncKind:
    if fold(text) not in _ANC_KINDS:
        raise ValueError(
            Notice(
                "observations.unknown_kind",
                "'{text}' is not sentinel, routine or census",
                text=text,
            )
        )
    return _ANC_KINDS[fold(text)]


def read_anc(
    path: Path,
    areas: Sequence[str],
    decimal: DecimalMark | None,
    findings: Findings,
    existing: Sequence[AncObservation] | None = None,
) -> tuple[AncObservation, ...]:
    """A table's ANC observations; ``existing`` as for surveys."""
    columns = [
        area_column(areas),
        Column("kind", _parse_kind, aliases=("type",)),
        Column("site", required=False, aliases=("site_name", "clinic")),
        _YEAR,
        _AGES,
        _SEX,
        Column("prevalence", "proportion", aliases=("prev",)),
        replace(_SIZE, required=True, blank=True),
        _USED,
    ]
    table = read_table(path, columns, decimal=decimal)
    findings.warnings += table.warnings
    sites = {(row.area, fold(row.site)): row.site for row in existing or () if row.site}
    observations = []
    for place, cells in table.records():
        if cells.pop("sex", "female") != "female":
            findings.refuse(
                "observations.anc_sex",
                "{place}: the sex in antenatal data must be female. For the sites of a key "
                "population, leave the sex out: they are compared with the whole group",
                place=place,
            )
        row = AncObservation(cells.pop("area", areas[0]), **cells)
        if row.kind == "census":
            row = replace(row, site="")
        elif not row.site:
            findings.refuse(
                "observations.no_site",
                "{place}: {kind} data need a site",
                place=place,
                kind=row.kind,
            )
        elif existing is not None:
            row = replace(row, site=_known_site(row, sites, existing, place, findings))
        observations.append((place, row))
    _check_repeats(path, observations, existing, findings)
    return tuple(row for _, row in observations)


def _known_site(
    row: AncObservation,
    sites: dict[tuple[str, str], str],
    existing: Sequence[AncObservation],
    place: str,
    findings: Findings,
) -> str:
    """A site spelt in another way would get an effect of its own, so match names loosely."""
    key = row.area, fold(row.site) or row.site
    known = {other.site for other in existing if other.area == row.area}
    if row.site in known:  # two sites may differ in nothing but punctuation
        return row.site
    if key not in sites and (hint := suggestion(row.site, known)):
        findings.warn(
            "observations.new_site",
            "{place}: '{site}' is taken to be a new site{hint}",
            place=place,
            site=row.site,
            hint=hint,
        )
    return sites.setdefault(key, row.site)


def _check_repeats(
    path: Path,
    rows: Sequence[tuple[str, Survey | AncObservation]],
    existing: Sequence[Survey | AncObservation] | None,
    findings: Findings,
) -> None:
    if existing is not None and not rows:
        findings.refuse("observations.no_rows", "{path}: the table has no rows", path=path)
    seen = {
        key: Notice("observations.the_input", "the input")
        for row in existing or ()
        for key in _keys(row)
    }
    for place, row in rows:
        if earlier := next((seen[key] for key in _keys(row) if key in seen), None):
            findings.refuse(
                "observations.repeated",
                "{place}: {label} is already in {earlier}",
                place=place,
                label=row.label,
                earlier=earlier,
            )
        seen |= dict.fromkeys(_keys(row), place.rpartition(", ")[2])


def _keys(row: Survey | AncObservation) -> list[tuple[Any, ...]]:
    """What makes two rows the same: the same name, or the same figures under another."""
    if not row.used:
        return []
    group = (row.area, row.year, row.age_group)
    if isinstance(row, AncObservation):
        return [(*group, row.kind, row.site)]
    measured = [name for name in MEASURED if getattr(row, name) is not None]
    return [
        (*group, row.sex, name, identity)
        for name in measured
        for identity in (
            fold(row.name),
            f"{getattr(row, name):.9g} {getattr(row, f'{name}_se') or 0:.9g}",
        )
    ]


def survey_frame(surveys: Sequence[Survey]) -> pd.DataFrame:
    """Surveys as the table that ``read_surveys`` reads."""
    return _frame(surveys, [member.name for member in fields(Survey)])


def anc_frame(observations: Sequence[AncObservation]) -> pd.DataFrame:
    """ANC observations as the table that ``read_anc`` reads."""
    columns = ["area", "kind", "site", "year", "age_group", "prevalence", "n", "used"]
    return _frame(observations, columns)


def _frame(rows: Sequence[Survey | AncObservation], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame([vars(r) | {"age_group": str(r.age_group)} for r in rows], columns=columns)
