"""What estimates by age need: the districts' people by sex and age, and Spectrum's pattern."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivest.district.inputs import tables
from hivest.district.inputs.geography import Geography
from hivest.district.inputs.rates import AGE_GROUPS, NationalRates
from hivest.district.settings import FitSettings
from hivest.errors import Findings, listed, refusal
from hivest.labels import AGES_15_PLUS, TWO_SEXES, AgeRange
from hivest.types import Array


@dataclass(frozen=True, eq=False)
class AgeInputs:
    """At each mid-year from the start to Spectrum's last. Children are here only to calibrate."""

    years: Array
    groups: tuple[AgeRange, ...]
    population: Array  # year, sex, group, district
    national: dict[str, Array]  # year, sex, group: as in ``NationalRates.by_age``


def age_inputs(
    rows: pd.DataFrame,
    place: str,
    geography: Geography,
    rates: NationalRates,
    start_year: int,
    settings: FitSettings,
    findings: Findings,
) -> AgeInputs:
    """``rows`` are those of the population table, which is at ``place``."""
    if rates.published is None:
        raise refusal(
            "district.ages_need_spectrum",
            "--by-age and --calibrate take the national pattern by sex and age from a Spectrum "
            "file; add --spectrum FILE.PJNZ",
        )
    if rates.by_age is None or start_year > rates.last_year:
        raise refusal(
            "district.no_spectrum_ages",
            "{place}: holds no current results by age from {start_year} on, which --by-age and "
            "--calibrate need. Project it in Spectrum and save it again",
            place=rates.place,
            start_year=start_year,
        )
    wanted = [ages for ages in AGE_GROUPS if settings.calibrate or _is_adult(ages)]
    districts = [area.id for area in geography.districts]
    given = {ages: _by_district(rows, ages, geography) for ages in wanted}
    lacking = [ages for ages in wanted if len(given[ages]) < len(districts)]
    if adults := [ages for ages in lacking if _is_adult(ages)]:
        raise refusal(
            "district.no_population_by_age",
            "{place}: --by-age needs each district's men and women in five-year groups from 15-19 "
            "to 80+, but the ages {ages} are missing for {areas}",
            place=place,
            ages=listed(adults),
            areas=listed([area for area in districts if area not in given[adults[0]]], 3),
        )
    if lacking:
        findings.warn(
            "district.no_children",
            "{place}: lacks boys and girls aged {ages} in some districts, so children are not "
            "estimated",
            place=place,
            ages=lacking,
        )
    groups = tuple(ages for ages in wanted if _is_adult(ages) or not lacking)
    every_year = np.arange(rates.first_year, rates.last_year + 1)
    years, positions = every_year[every_year >= start_year], list(map(AGE_GROUPS.index, groups))
    national = {name: own[..., positions] for name, own in rates.by_age.items()}
    people = np.empty((len(years), len(TWO_SEXES), len(groups), len(districts)))
    for sex, group, district in np.ndindex(people.shape[1:]):
        own = given[groups[group]][districts[district]]
        trend = national["population"][:, sex, group]
        people[:, sex, group, district] = _at_mid_years(
            own[TWO_SEXES[sex]], years, every_year, trend
        )
    national = {name: own[-len(years) :] for name, own in national.items()}
    return AgeInputs(years, groups, people, national)


def _is_adult(ages: AgeRange) -> bool:
    return ages.start >= AGES_15_PLUS.start


def _by_district(
    rows: pd.DataFrame, ages: AgeRange, geography: Geography
) -> dict[str, pd.DataFrame]:
    """Each district's men and women by time, if any date has both."""
    totals = tables.summed_over_ages(rows, ["area_id", "time", "sex"], "population", ages)
    values = tables.summed_into_districts(tables.by_sex(totals), geography)
    parts = values.dropna(subset=list(TWO_SEXES)).groupby(level="area_id")
    own = {area: part.droplevel("area_id").sort_index() for area, part in parts}
    return {area.id: own[area.id] for area in geography.districts if area.id in own}


def _at_mid_years(given: pd.Series, years: Array, trend_years: Array, trend: Array) -> Array:
    """Log-linear between the dates given, and with the national ``trend``'s growth outside them."""

    def log_trend(times: Array) -> Array:
        return np.asarray(np.interp(times, trend_years + 0.5, np.log(trend.clip(1))))

    dates, times = given.index.to_numpy(dtype=float), years + 0.5
    between = np.interp(times, dates, np.log(given.clip(lower=1e-9)))  # a group may be empty
    return np.asarray(np.exp(between + log_trend(times) - log_trend(times.clip(*dates[[0, -1]]))))
