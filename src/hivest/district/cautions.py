"""What a user should know before a district fit begins, and the reasons to doubt it after."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
import pandas as pd

from hivest.district.data import DistrictInputs
from hivest.district.dynamics import STEPS_PER_YEAR
from hivest.district.inputs.count_checks import TOTAL_TOLERANCE, count_name
from hivest.district.inputs.observations import ANTENATAL, ART_COUNT, SURVEY, used
from hivest.district.model import MID_YEAR, DistrictModel
from hivest.district.predictions import WRONG_COUNT
from hivest.district.settings import FALLBACKS, FitSettings
from hivest.errors import listed, refusal
from hivest.notices import Notice
from hivest.results.estimates import comparison_table

_CONFLICT_CHANCE = 0.001
_CONFLICTS_NAMED = 5
MUCH_RESTRAINED = 0.5  # the weight below which a count is named
_POPULATION_DRIFT = 0.05
_DISTRICTS_FOR_NUTS = 150


def cautions(inputs: DistrictInputs, settings: FitSettings) -> Iterator[Notice]:
    """The warnings, those of the inputs included. Raises if the forecast cannot be made."""
    last_data_year, rates = inputs.last_data_year, inputs.rates
    last_year = settings.until or last_data_year
    if last_year < last_data_year:
        raise refusal(
            "district.until_too_early",
            "until: {last_year} is before the last year with data, {last_data_year}",
            last_year=last_year,
            last_data_year=last_data_year,
        )
    if last_year > last_data_year and settings.prior == "paper":
        raise refusal(
            "district.paper_prior_forecast",
            "until: the prior 'paper' says nothing of the future; use --prior walk",
        )
    rows = used(inputs.observations)
    has_counts = ART_COUNT in set(rows["source"])
    has_art = (rates.first_art_year or np.inf) <= last_data_year
    history = settings.natural_history
    yield from inputs.warnings
    if has_art and not has_counts:
        yield Notice(
            "district.no_art_counts",
            "there are no ART counts, so ART coverage rests on the surveys and the prior",
        )
    if has_counts and not inputs.has_district_counts and len(inputs.geography.districts) > 1:
        yield Notice(
            "district.no_district_counts",
            "there are no ART counts below the national level, so the districts' ART coverage "
            "rests on the surveys and the prior, and patients by place of care are not estimated",
        )
    if settings.two_sexes and (rows["sex"][~rows["source"].isin(ANTENATAL)] == "both").all():
        yield Notice(
            "district.no_data_by_sex",
            "no survey row or ART count that is fitted is by sex, so the split between men and "
            "women rests on the prior and on any antenatal data. Add survey rows for each sex, or "
            "fit without --two-sexes",
        )
    if settings.sampler == "nuts" and len(inputs.geography.districts) > _DISTRICTS_FOR_NUTS:
        yield Notice(
            "district.too_large_for_nuts",
            "with {count:,} districts, --sampler nuts may take hours and run out of memory, since "
            "both grow with the square of their number. The default sampler is made for large maps",
            count=len(inputs.geography.districts),
        )
    if rates.last_year < last_year:
        yield Notice(
            "district.rates_end_early",
            "{place}: ends in {end}, so that year's rates are used to {last_year}",
            place=rates.place,
            end=rates.last_year,
            last_year=last_year,
        )
    if inputs.ages is not None and rates.last_year < last_year:
        yield Notice(
            "district.ages_end_early",
            "the estimates by age end in {end}, as Spectrum's results do. For later years, extend "
            "the projection in Spectrum",
            end=rates.last_year,
        )
    if (
        rates.has_art_at(inputs.start_year)
        and not rates.natural_history
        and None in (history.untreated_shares, history.art_shares)
    ):
        yield Notice(
            "district.default_cd4_stages",
            "some are on ART at the start in {start_year}, and their CD4 stages are defaults "
            "({untreated_shares} untreated, {art_shares} on ART); use --spectrum, or set "
            "natural_history.untreated_shares and art_shares",
            start_year=inputs.start_year,
            untreated_shares=str(FALLBACKS["untreated_shares"]),
            art_shares=str(FALLBACKS["art_shares"]),
        )
    if settings.prior == "paper":
        yield Notice(
            "district.paper_prior",
            "under the prior 'paper' little holds transmission in the last years, whose incidence "
            "can be far off; 'walk' is safer",
        )


def cautions_after(
    inputs: DistrictInputs,
    model: DistrictModel,
    estimates: pd.DataFrame,
    observations: pd.DataFrame,
) -> Iterator[Notice]:
    yield from _wrong_counts(inputs, observations)
    yield from conflicts(observations.replace({"area": inputs.geography.names}))
    yield from _drift(inputs, model, estimates)
    yield from _far_from_spectrum(inputs, estimates)


def _wrong_counts(inputs: DistrictInputs, observations: pd.DataFrame) -> Iterator[Notice]:
    rows = observations.join(inputs.observations["area_id"])
    wrong = rows["reason"] == WRONG_COUNT
    yield from _restrained(inputs, rows[~wrong & (rows["weight"] < MUCH_RESTRAINED)])
    named = [
        Notice(
            "district.wrong_count",
            "{area} has {value:,.0f} in {year} where {lower:,.0f} to {upper:,.0f} is expected",
            area=count_name(row.area_id, row.sex, inputs.geography),
            year=row.year,
            value=row.value,
            lower=row.predicted_lower,
            upper=row.predicted_upper,
        )
        for row in rows[wrong].itertuples()
    ]
    if named:
        yield Notice(
            "district.wrong_counts",
            "ART counts at odds with the other data are taken as wrong and left out: {named}. "
            "Check them against the programme's records; observations.csv marks each. If they are "
            "right, count_model = 'paper' in --config fits them as given",
            named=listed(named, 10),
        )


def _restrained(inputs: DistrictInputs, rows: pd.DataFrame) -> Iterator[Notice]:
    named = [
        Notice(
            "district.restrained_count",
            "{area} has {value:,.0f} in {year}",
            area=count_name(row.area_id, row.sex, inputs.geography),
            year=row.year,
            value=row.value,
        )
        for row in rows.itertuples()
    ]
    if named:
        yield Notice(
            "district.restrained_counts",
            "ART counts that are a little out of line, and that alone would move national "
            "incidence, are given less weight: {named}. They may well be right, but check them "
            "against the programme's records",
            named=listed(named, 10),
        )


def conflicts(observations: pd.DataFrame) -> Iterator[Notice]:
    """A fit that has converged may still miss the data. Antenatal sites often do, harmlessly."""
    checked = observations[observations["source"].isin([SURVEY, ART_COUNT]) & observations["used"]]
    missed = checked[checked["tail"] < _CONFLICT_CHANCE]
    named = [
        Notice(
            "district.missed_observation",
            "{area} {year} {indicator} is {value:{form}} against {lower:{form}} to {upper:{form}}",
            area=row.area,
            year=row.year,
            indicator=row.indicator,
            value=row.value,
            lower=row.predicted_lower,
            upper=row.predicted_upper,
            form=",.0f" if row.source == ART_COUNT else ".1%",
        )
        for row in missed[:_CONFLICTS_NAMED].itertuples()
    ]
    if named:
        yield Notice(
            "district.conflicts",
            "{count} of {total:,} survey estimates and ART counts lie far outside what the fit "
            "predicts, so they conflict with other data or with the model: {named:; }",
            count=len(missed),
            total=len(checked),
            named=named,
        )


def _far_from_spectrum(inputs: DistrictInputs, estimates: pd.DataFrame) -> Iterator[Notice]:
    if inputs.rates.published is None:
        return
    rows = comparison_table(inputs.rates.published, estimates)
    rows = rows[(rows["indicator"] == "plhiv") & (rows["year"] <= inputs.last_data_year)]
    for row in rows.tail(1).itertuples():
        if abs(row.hivest - row.value) > TOTAL_TOLERANCE * row.value:
            yield Notice(
                "district.plhiv_unlike_spectrum",
                "the districts add up to {districts:,.0f} people aged 15-49 with HIV in {year}, "
                "but {rates} has {national:,.0f}. Do not mix the two in one plan: --calibrate "
                "gives estimates by age that add up to Spectrum's",
                districts=round(row.hivest, -2),
                year=row.year,
                rates=PurePath(inputs.rates.place).name,
                national=round(row.value, -2),
            )


def _drift(
    inputs: DistrictInputs, model: DistrictModel, estimates: pd.DataFrame
) -> Iterator[Notice]:
    """Unless it is matched, the population follows its target only roughly."""
    rows = estimates[(estimates["indicator"] == "population") & (estimates["sex"] == "both")]
    modelled = rows.pivot(index="year", columns="area", values="median")
    target = model.epidemic.population[MID_YEAR::STEPS_PER_YEAR].sum(axis=1)
    ratio = modelled[inputs.geography.district_labels].to_numpy() / target
    if np.abs(ratio - 1).max() > _POPULATION_DRIFT:
        yield Notice(
            "district.population_drift",
            "the districts' modelled populations are {lowest:.2f} to {highest:.2f} times those "
            "given; where numbers of people matter, use --match-population",
            lowest=ratio.min(),
            highest=ratio.max(),
        )
