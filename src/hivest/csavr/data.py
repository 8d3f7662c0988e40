"""Case reports and deaths as observations: which are fitted, and why the others are not."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from hivest.csavr import groups
from hivest.csavr.count_checks import named_jumps
from hivest.csavr.settings import FitSettings, SeriesName, years_in
from hivest.csavr.surveillance import CD4_CATEGORIES, Reports
from hivest.errors import Findings, refusal
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.quantities import FROM_CSAVR
from hivest.labels import TWO_SEXES, AgeRange
from hivest.notices import Notice, joined, placed
from hivest.projection.axes import AGES, AGES_TO_49, FIRST_AGE
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.projection.unmodelled import unmodelled
from hivest.types import Array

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
_MOST_OF_CD4 = 0.8  # the share of a year's CD4 counts that must be by sex, to be fitted so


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

    ``rows`` has series, name (the series, or which split of it), indicator, year, sex, age_group,
    value, n (people with a CD4 count, or in the split), reported (the share that is) and reason,
    which is empty where the row is fitted.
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

    @property
    def splits(self) -> list[str]:
        """Those fitted, by sex or age."""
        return [name for name in self.used["name"].unique() if name in groups.SPLITS]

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
        means = self.used.groupby("name")["value"].mean()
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
    ages = AgeRange.parse(settings.ages or reports.ages)
    rows = _long_form(reports, ages, settings, inputs)
    rows["reason"] = _reasons(rows, settings, inputs.years)
    data = Data(rows, reports.place, ages, inputs, migrants)
    findings.errors.extend(placed(data.place, text) for text in _problems(data, settings))
    findings.raise_errors()
    _require_enough(data, settings)
    for (series, reason), own in rows.query("name == series").groupby(["series", "reason"]):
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
    if len(others := rows.query("reason == @groups.OTHER_AGES and value > 0")):
        findings.warn(
            "csavr.ages_left_out",
            "{place}: the counts at ages {groups} are left out, since only ages {ages} are fitted. "
            "Any totals that are given should not include them",
            place=data.place,
            groups=list(others["age_group"].unique()),
            ages=ages,
        )
    findings.warnings.extend(named_jumps(data.used, data.place))
    findings.warnings.extend(groups.coverage_warnings(data.used, data.place))
    findings.warnings.extend(_art_warnings(reports, inputs))
    return data


def _long_form(
    reports: Reports, ages: AgeRange, settings: FitSettings, inputs: ProjectionInputs
) -> pd.DataFrame:
    frame, parts = reports.frame, []
    for name in ("new_diagnoses", "aids_deaths", "plhiv"):
        missed = frame[f"{name}_undercount"].fillna(settings.undercount.get(name, 0.0))
        parts.append(_rows_of(frame, name, name, name, reported=1 - missed))
    parts += _cd4_rows(frame, "both")
    on_art = frame["on_art"]
    if not inputs.calendar_year:  # the counts are for 31 December, and the projection for 1 July
        none_yet = inputs.years[np.cumsum(inputs.art_target.any(axis=1)) == 0]
        known = on_art.combine_first(pd.Series(0.0, index=none_yet))
        on_art = (on_art + known.reindex(on_art.index - 1).to_numpy()) / 2
    parts.append(_rows_of(frame, "on_art", "on_art", "on_art", value=on_art))
    by_sex = reports.groups.reset_index().query("age_group == @groups.ALL_AGES").set_index("year")
    for sex in TWO_SEXES:
        parts += _cd4_rows(by_sex[by_sex["sex"] == sex], sex)
    rows = pd.concat(parts).rename_axis("year").reset_index().astype({"year": int})
    rows = rows.assign(name=rows["series"], age_group=str(ages), reason="")
    splits = groups.split_rows(reports.groups, frame, ages)
    return pd.concat([rows, splits], ignore_index=True) if len(splits) else rows


def _rows_of(
    frame: pd.DataFrame, series: str, indicator: str, column: str, **columns: object
) -> pd.DataFrame:
    own = {"series": series, "indicator": indicator, "sex": "both", "value": frame[column]}
    return pd.DataFrame(own | {"n": np.nan, "reported": 1.0} | columns)[frame[column].notna()]


def _cd4_rows(frame: pd.DataFrame, sex: str) -> list[pd.DataFrame]:
    of_mean = frame["n_cd4"].fillna(frame["new_diagnoses"])
    sizes = frame[list(CD4_CATEGORIES)].sum(axis=1, skipna=False)
    return [
        _rows_of(frame, "mean_cd4", "cd4_at_diagnosis", "mean_cd4", n=of_mean, sex=sex),
        *(_rows_of(frame, "cd4_categories", c, c, n=sizes, sex=sex) for c in CD4_CATEGORIES),
    ]


def _reasons(rows: pd.DataFrame, settings: FitSettings, projected: Array) -> pd.Series:
    """The first reason that applies to each row."""
    series, reasons = rows["series"], rows["reason"].astype(object)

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
    is_split, by_sex = rows["name"] != series, rows["sex"] != "both"
    leave_out(
        is_split & ~rows["name"].isin(settings.splits),
        Notice("csavr.split_not_chosen", "the split was not chosen"),
    )
    fitted = settings.pattern == "fitted" or (
        settings.pattern is None
        and settings.rules != "eppasm"
        and (is_split & (reasons == "")).any()
    )
    if not fitted:
        leave_out(
            is_split | by_sex,
            Notice("csavr.pattern_fixed", "the pattern is fixed, so only totals are fitted"),
        )

    # A year's CD4 counts enter once: by sex if those hold nearly all, and in categories if any.
    def people(where: pd.Series, *keys: str) -> pd.Series:
        sizes = rows["n"].where(where & (reasons == ""), 0)
        return sizes.groupby([rows[key] for key in keys]).transform("max")

    is_cd4 = series.isin(CD4_SERIES)
    of_sexes = sum(people(is_cd4 & (rows["sex"] == sex), "year") for sex in TWO_SEXES)
    apart = of_sexes >= _MOST_OF_CD4 * people(is_cd4 & ~by_sex, "year")
    leave_out(is_cd4 & ~by_sex & apart, Notice("csavr.cd4_by_sex", "each sex is fitted"))
    leave_out(
        is_cd4 & by_sex & ~apart,
        Notice("csavr.cd4_of_both", "the figure for both sexes is of more people"),
    )
    leave_out(
        (series == "mean_cd4") & (people(series == "cd4_categories", "year", "sex") > 0),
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
