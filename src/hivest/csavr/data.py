"""Case reports and deaths by year: reading them, and which are fitted and why others are not."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from hivest.csavr.entered import entered_counts
from hivest.csavr.settings import FitSettings, SeriesName, UndercountedName, years_in
from hivest.errors import Findings, refusal
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.quantities import FROM_CSAVR
from hivest.io.table import Column, read_table
from hivest.io.text import DecimalMark, sha256
from hivest.labels import AgeRange
from hivest.notices import Notice, joined, placed
from hivest.projection.axes import AGES, AGES_TO_49, FIRST_AGE
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.projection.unmodelled import unmodelled
from hivest.types import Array

CD4_CATEGORIES = ("cd4_under_200", "cd4_200_349", "cd4_350_499", "cd4_500_plus")
_MAX_MEAN_CD4 = 1_500
_MAX_COUNT = 1e9
CD4_SERIES = ("mean_cd4", "cd4_categories")
DIAGNOSIS_SERIES = ("new_diagnoses", *CD4_SERIES, "on_art")

_MIN_YEARS = 5
_USUAL_FIRST_DIAGNOSIS = 1980
_OUTSIDE = Notice("csavr.outside_projection", "outside the years projected")
_NO_SIZE = Notice("csavr.too_few_cd4", "fewer than two people with a CD4 count are given")
_NO_YEAR_BEFORE = Notice(
    "csavr.no_year_before", "the count at the end of the year before is missing"
)
_ART_DIFFERENCE = 0.10


def _count(name: str, *aliases: str) -> Column:
    return Column(name, "count", required=False, aliases=aliases, low=0, high=_MAX_COUNT)


_COLUMNS = (
    Column("year", "integer"),
    _count("new_diagnoses", "diagnoses"),
    _count("aids_deaths"),
    _count("plhiv"),
    _count("on_art"),
    Column("mean_cd4", "number", required=False, low=1, high=_MAX_MEAN_CD4),
    _count("n_cd4"),
    *map(_count, CD4_CATEGORIES),
    _count("diagnosed_with_aids"),
    *(Column(f"{n}_undercount", "proportion", required=False) for n in get_args(UndercountedName)),
)
_NAMES = [column.name for column in _COLUMNS[1:]]


@dataclass(frozen=True, eq=False)
class Reports:
    """A row for each year and every column of the table. NaN is missing, and zero is zero."""

    frame: pd.DataFrame
    place: str
    ages: str = "15+"
    digests: tuple[tuple[str, str], ...] = ()


def read_reports(path: Path, decimal: DecimalMark | None, findings: Findings) -> Reports:
    table = read_table(path, _COLUMNS, key=["year"], decimal=decimal)
    findings.warnings.extend(table.warnings)
    for place, cells in table.records():
        if 0 < len(blank := [name for name in CD4_CATEGORIES if name not in cells]) < 4:
            findings.refuse(
                "csavr.incomplete_categories",
                "{place}: {blank} is empty; give all four CD4 categories or none",
                place=place,
                blank=blank,
            )
        with_aids = cells.get("diagnosed_with_aids", 0)
        counted = max(cells.get("n_cd4", 0), with_aids + _total(cells, CD4_CATEGORIES))
        if counted > cells.get("new_diagnoses", np.inf) + 0.5:
            findings.refuse(
                "csavr.cd4_above_diagnoses",
                "{place}: {counted:g} people have a CD4 count or AIDS at diagnosis, but there are "
                "only {new_diagnoses:g} new_diagnoses",
                place=place,
                counted=counted,
                new_diagnoses=cells["new_diagnoses"],
            )
        findings.errors.extend(
            Notice(
                "csavr.complete_undercount",
                "{place}: {name} is 100%, so nothing would be reported",
                place=place,
                name=name,
            )
            for name, value in cells.items()
            if name.endswith("_undercount") and value == 1
        )
    findings.raise_errors()
    frame = _with_aids_in_lowest_category(table.frame.set_index("year").sort_index())
    return Reports(frame, str(path), digests=((path.resolve().name, sha256(path)),))


def _total(cells: dict[str, float], names: tuple[str, ...]) -> float:
    return sum(cells.get(name, 0) for name in names)


def _with_aids_in_lowest_category(frame: pd.DataFrame) -> pd.DataFrame:
    """Those diagnosed with AIDS count as under 200, and the categories stand for all the others."""
    categories, with_aids = frame[list(CD4_CATEGORIES)], frame["diagnosed_with_aids"].fillna(0)
    measured = categories.sum(axis=1)
    others = (frame["new_diagnoses"] - with_aids).fillna(measured)
    everyone = categories.mul(others / measured, axis=0)
    everyone[CD4_CATEGORIES[0]] += with_aids
    known = everyone.mul((measured + with_aids) / (others + with_aids), axis=0)
    return frame.assign(**categories.mask(with_aids > 0, known, axis=0))


def reports_in(source: SpectrumInput, settings: FitSettings, findings: Findings) -> Reports:
    """What was entered for Spectrum's own tool. Where totals are missing, parts are added up."""
    given = source.case_reports
    counts = entered_counts(source, settings.deaths_source, findings)
    on_art = np.where(source.treatment.art_is_percent == 1, np.nan, source.treatment.art_target)
    columns = {
        "new_diagnoses": counts.diagnoses,
        "aids_deaths": counts.deaths,
        "plhiv": np.nan if given.csavr_plhiv is None else given.csavr_plhiv,
        "mean_cd4": np.nan if given.csavr_mean_cd4 is None else given.csavr_mean_cd4,
        # Spectrum's numbers on ART run on as targets, so they are observations only among others.
        "on_art": np.where(on_art.sum(axis=0) > 0, on_art.sum(axis=0), np.nan),
        **dict(zip(CD4_CATEGORIES, counts.by_cd4, strict=True)),
    }
    if (undercount := given.csavr_undercount_percent) is not None:
        for name, percent in zip(
            ("plhiv", "new_diagnoses", "aids_deaths"), undercount, strict=False
        ):
            columns[f"{name}_undercount"] = np.where(percent > 0, percent / 100, np.nan)
    frame = pd.DataFrame(columns, index=pd.Index(source.years, name="year")).reindex(columns=_NAMES)
    last_report = frame[["new_diagnoses", "aids_deaths"]].last_valid_index() or 0
    frame.loc[frame.index > last_report, "on_art"] = np.nan
    frame["mean_cd4"] = frame["mean_cd4"].where(frame["mean_cd4"] > 0)
    if (frame.filter(like="_undercount") >= 1).any(axis=None):
        raise refusal(
            "csavr.undercount_too_high",
            "{place}: csavr_undercount_percent must be below 100",
            place=source.place,
        )
    if given.csavr_ages == 0 and settings.ages is None:
        findings.warn(
            "csavr.all_ages",
            "{place}: the case reports count all ages, but are compared with ages 15+",
            place=source.place,
        )
    return Reports(frame, source.place, "15-49" if given.csavr_ages == 1 else "15+")


def positive_migrants(source: SpectrumInput) -> Array | None:
    """Adult immigrants diagnosed with HIV, spread evenly over single ages: (year, sex, age)."""
    by_group = source.case_reports.csavr_migrant_diagnoses
    if by_group is None or not (adults := np.nan_to_num(by_group[:, FIRST_AGE // 5 :])).any():
        return None
    widths = np.diff([*range(0, AGES, 5), AGES])
    return np.moveaxis(np.repeat(adults / widths[:, None], widths, axis=1), 2, 0)


@dataclass(frozen=True, eq=False)
class Data:
    """Checked observations, and the projection that they are compared with.

    ``rows`` has series, indicator, year, value, n (people with a CD4 count), reported (the share
    that is) and reason, which is empty where the row is fitted.
    """

    rows: pd.DataFrame
    place: str
    ages: AgeRange
    inputs: ProjectionInputs
    migrants: Array | None

    @property
    def used(self) -> pd.DataFrame:
        return self.rows[self.rows["reason"] == ""]

    @property
    def series(self) -> list[str]:
        return list(self.used["series"].unique())

    def years_of(self, *series: str) -> pd.Series:
        """The years in which these series are fitted and above zero."""
        return self.used.query("series in @series and value > 0")["year"]

    def first_diagnosis_year(self, settings: FitSettings) -> float | None:
        """None if nothing that is fitted bears on diagnosis."""
        years = self.years_of(*DIAGNOSIS_SERIES)
        if years.empty:
            return None
        return settings.diagnosis.first_year or float(min(years.min(), _USUAL_FIRST_DIAGNOSIS))

    def rough_incidence(self) -> float:
        """A first guess at the usual incidence at 15-49, good to a factor of a few."""
        means = self.used.groupby("series")["value"].mean()
        per_count = pd.Series({"new_diagnoses": 1, "aids_deaths": 3, "plhiv": 0.06})
        adults = self.inputs.base_population[:, :AGES_TO_49].sum()
        return float((means * per_count).max() / adults)


def prepare_data(
    source: SpectrumInput, reports: Reports, settings: FitSettings, findings: Findings
) -> Data:
    """Raises ``InputError`` if the reports cannot be fitted as asked."""
    from_csavr = replace(source.incidence, incidence_source=FROM_CSAVR)
    inputs = prepare(replace(source, incidence=from_csavr), settings.rules)
    migrants = positive_migrants(source) if settings.diagnosis_model == "stage" else None
    if migrants is not None:
        source = replace(
            source, case_reports=replace(source.case_reports, csavr_migrant_diagnoses=None)
        )
    findings.warnings.extend(unmodelled(source, settings.rules))
    rows = _long_form(reports.frame, settings, inputs)
    rows["reason"] = _reasons(rows, settings, inputs.years)
    ages = AgeRange.parse(settings.ages or reports.ages)
    data = Data(rows, reports.place, ages, inputs, migrants)
    findings.errors.extend(placed(data.place, text) for text in _problems(data, settings))
    findings.raise_errors()
    _require_enough(data, settings)
    for (series, reason), own in rows.groupby(["series", "reason"]):
        if reason in (_OUTSIDE, _NO_SIZE, _NO_YEAR_BEFORE):
            years = ", ".join(map(str, own["year"].unique()))
            findings.warn(
                "csavr.left_out",
                "{place}: {series} of {years} is left out: {reason}",
                place=data.place,
                series=series,
                years=years,
                reason=own["reason"].iloc[0],  # a group's key is mere text
            )
    findings.warnings.extend(_art_warnings(reports, inputs))
    return data


def _long_form(
    frame: pd.DataFrame, settings: FitSettings, inputs: ProjectionInputs
) -> pd.DataFrame:
    def rows_of(series: str, indicator: str, column: str, **columns: object) -> pd.DataFrame:
        own = {"series": series, "indicator": indicator, "value": frame[column], "n": np.nan}
        return pd.DataFrame(own | {"reported": 1.0} | columns)[frame[column].notna()]

    parts = []
    for name in ("new_diagnoses", "aids_deaths", "plhiv"):
        missed = frame[f"{name}_undercount"].fillna(settings.undercount.get(name, 0.0))
        parts.append(rows_of(name, name, name, reported=1 - missed))
    sizes = frame["n_cd4"].fillna(frame["new_diagnoses"])
    parts.append(rows_of("mean_cd4", "cd4_at_diagnosis", "mean_cd4", n=sizes))
    sizes = frame[list(CD4_CATEGORIES)].sum(axis=1, skipna=False)
    parts += [rows_of("cd4_categories", name, name, n=sizes) for name in CD4_CATEGORIES]
    on_art = frame["on_art"]
    if not inputs.calendar_year:  # the counts are for 31 December, and the projection for 1 July
        none_yet = inputs.years[np.cumsum(inputs.art_target.any(axis=1)) == 0]
        known = on_art.combine_first(pd.Series(0.0, index=none_yet))
        on_art = (on_art + known.reindex(on_art.index - 1).to_numpy()) / 2
    parts.append(rows_of("on_art", "on_art", "on_art", value=on_art))
    return pd.concat(parts).rename_axis("year").reset_index()


def _reasons(rows: pd.DataFrame, settings: FitSettings, projected: Array) -> pd.Series:
    """The first reason that applies to each row."""
    series, reasons = rows["series"], pd.Series("", rows.index, dtype=object)

    def leave_out(where: pd.Series, reason: str) -> None:
        reasons[where & (reasons == "")] = reason

    if settings.diagnosis_model == "stage":
        leave_out(
            series == "on_art",
            Notice("csavr.art_from_input", "the stage model takes ART from the input"),
        )
    else:
        leave_out(
            series == "cd4_categories",
            Notice("csavr.mean_cd4_only", "the cohort model predicts only the mean CD4 count"),
        )
    if settings.series is None:
        leave_out(series == "plhiv", Notice("csavr.on_request", "fitted only on request"))
    else:
        leave_out(
            ~series.isin(settings.series),
            Notice("csavr.series_not_chosen", "the series was not chosen"),
        )
    for name, years in settings.years.items():
        leave_out(
            (series == name) & ~rows["year"].isin(years_in(years)),
            Notice("csavr.year_not_chosen", "the year was not chosen"),
        )
    leave_out(~rows["year"].isin(projected[1:]), _OUTSIDE)
    leave_out(series.isin(CD4_SERIES) & ~(rows["n"] > 1), _NO_SIZE)
    leave_out(rows["value"].isna(), _NO_YEAR_BEFORE)
    in_categories = rows["year"][(series == "cd4_categories") & (reasons == "")]
    leave_out(
        (series == "mean_cd4") & rows["year"].isin(in_categories),
        Notice("csavr.categories_fitted", "categories are fitted"),
    )
    return reasons


def _problems(data: Data, settings: FitSettings) -> list[Notice]:
    problems = []
    for name in get_args(SeriesName):
        named = name in settings.years or name in settings.undercount
        if (name in (settings.series or ()) or named) and name not in data.series:
            reasons = data.rows.query("series == @name")["reason"].unique()
            cause = joined(reasons, "; ") or Notice("csavr.no_values", "there are no values")
            problems.append(
                Notice(
                    "csavr.named_but_not_fitted",
                    "{name} is named in the options, but none of it is fitted: {cause}",
                    name=name,
                    cause=cause,
                )
            )
    problems += [
        Notice(
            "csavr.all_zero",
            "{name} is zero in every year fitted; leave a cell empty where the count is not known",
            name=name,
        )
        for name in data.series
        if data.years_of(name).empty
    ]
    if settings.diagnoses_include_migrants and data.migrants is None:
        problems.append(
            Notice(
                "csavr.migrants_unavailable",
                "diagnoses_include_migrants needs the stage model, and csavr_migrant_diagnoses in "
                "the input",
            )
        )
    diagnosed, first = data.years_of(*DIAGNOSIS_SERIES), settings.diagnosis.first_year
    if first is not None and len(diagnosed) and diagnosed.min() < first:
        problems.append(
            Notice(
                "csavr.diagnoses_too_early",
                "there are diagnoses in {year}, before diagnosis.first_year = {first:g}",
                year=diagnosed.min(),
                first=first,
            )
        )
    anything = data.years_of(*data.series)
    if len(anything) and anything.min() <= settings.start_year:
        problems.append(
            Notice(
                "csavr.cases_before_start",
                "there are cases in {year}, but the epidemic starts in {start_year:g}; set an "
                "earlier start_year",
                year=anything.min(),
                start_year=settings.start_year,
            )
        )
    return problems


def _require_enough(data: Data, settings: FitSettings) -> None:
    years = data.years_of("new_diagnoses", "aids_deaths", "plhiv").nunique()
    if data.rows["series"].eq("on_art").all():
        raise refusal(
            "csavr.no_reports",
            "{place}: holds no diagnoses or AIDS deaths; give --data a table with the columns "
            "year, and new_diagnoses or aids_deaths or both",
            place=data.place,
        )
    if years < _MIN_YEARS:
        first, last = data.inputs.years[[1, -1]]
        raise refusal(
            "csavr.too_few_years",
            "{place}: too little data: {years} of the years {first}-{last} have diagnoses, AIDS "
            "deaths or PLHIV to fit that are above zero, and {min_years} are needed",
            place=data.place,
            years=years,
            first=first,
            last=last,
            min_years=_MIN_YEARS,
        )
    if data.rough_incidence() > settings.max_incidence:
        raise refusal(
            "csavr.incidence_too_high",
            "{place}: the counts imply an incidence near {rough_incidence:.1%} a year, above "
            "max_incidence = {max_incidence:g}. Check that they are of the input's population",
            place=data.place,
            rough_incidence=data.rough_incidence(),
            max_incidence=settings.max_incidence,
        )


def _art_warnings(reports: Reports, inputs: ProjectionInputs) -> list[Notice]:
    """Deaths and PLHIV follow the input's numbers on ART, whatever the table says."""
    numbers = np.where(inputs.art_target_is_fraction, np.nan, inputs.art_target).sum(axis=1)
    pairs = pd.DataFrame(
        {"given": reports.frame["on_art"], "own": pd.Series(numbers, inputs.years)}
    )
    apart = pairs[(pairs["given"] - pairs["own"]).abs() > _ART_DIFFERENCE * pairs["own"] + 10]
    return [
        Notice(
            "csavr.art_differs",
            "{place}: on_art is {given:,.0f} in {year}, but the projection uses the input's "
            "{own:,.0f}; correct whichever is wrong",
            place=reports.place,
            given=given,
            year=year,
            own=own,
        )
        for year, given, own in apart.tail(1).itertuples()
    ]
