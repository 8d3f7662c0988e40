"""What the one-age-group model needs, from a Spectrum input."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hivest.arrays import ratio
from hivest.io.spectrum import SpectrumInput
from hivest.projection.axes import FIRST_AGE
from hivest.projection.inputs import ProjectionInputs, YearlyInputs
from hivest.projection.prepare import progression_per_step
from hivest.types import Array

# The natural history is the mean over both sexes and Spectrum's age bands 25-34 and 35-44.
_BANDS, _GROUPS_OF_BANDS = [1, 2], [3, 5]
# The stages of those who turn 15 with HIV. EPP had these in every file that we have seen.
ENTRANT_CD4_UNTREATED = np.array([0.056, 0.112, 0.112, 0.07, 0.14, 0.23, 0.28])
ENTRANT_CD4_ART = np.array([0, 0, 0.11, 0.23, 0.23, 0.14, 0.29])
# A year's deaths from other causes among people who inject, as EPP's stored curves imply them.
INJECTING_MORTALITY = 0.0161
INJECTING_EXCESS_MORTALITY = 0.025 - INJECTING_MORTALITY  # further, among those with HIV


@dataclass(frozen=True, eq=False)
class GroupInputs(YearlyInputs):
    """One group aged 15-49. Rates are per year."""

    size: Array  # year
    dead_are_replaced: bool  # otherwise ``size`` is what it would be without AIDS
    turnover_rate: float
    excess_mortality: float  # of members with HIV over those without, from other causes

    turning_15: Array  # year: as a share of all aged 15-49
    turning_50: Array  # year
    background_mortality: Array  # year
    hiv_turning_15: Array  # year: as a share of all aged 15-49 with HIV
    hiv_turning_50: Array  # year
    art_turning_15: Array  # year: as a share of all aged 15-49 on ART
    art_turning_50: Array  # year
    anc_ratio: Array  # year: prevalence in the group / prevalence among its pregnant women

    cd4_initial: Array  # stage
    cd4_progression: Array  # stage (all but the last)
    mortality_untreated: Array  # stage
    mortality_art: Array  # stage, duration
    mortality_art_trend: Array  # year, duration
    excess_mortality_untreated: Array  # stage
    excess_mortality_art: Array  # stage
    art_relative_infectiousness: float

    art_target: Array  # year: members and former members on ART at 31 December
    art_target_is_fraction: Array  # year
    cd4_threshold: Array  # year
    special_eligible_fraction: Array  # year
    dropout_rate: Array  # year


def national_series(source: SpectrumInput, whole: ProjectionInputs) -> dict[str, Array]:
    """EPP's own series where the input has them; the rest from Spectrum's stored results."""
    return _from_results(source, whole) | dict(source.workset.one_group if source.workset else {})


def _from_results(source: SpectrumInput, whole: ProjectionInputs) -> dict[str, Array]:
    people, results = source.demography.population.sum(axis=0), source.results
    adults, positive = people[FIRST_AGE:50].sum(axis=0), results.plhiv.sum(axis=0)
    positive_adults, turning_50 = positive[FIRST_AGE:50].sum(axis=0), people[50] / adults
    from_15 = _treated_by_five_years(source)
    treated = from_15[:, : (50 - FIRST_AGE) // 5]
    treated_adults = treated.sum(axis=(0, 1))
    share_under_50 = ratio(treated_adults, from_15.sum(axis=(0, 1)), 1.0)
    fraction, target = whole.art_target_is_fraction, whole.art_target
    # Where one sex has a percentage and the other a number, Spectrum's result stands for the first.
    numbers = np.where(fraction, treated.sum(axis=1).T, target * share_under_50[:, None])
    return {
        "population": adults,
        "turning_15": people[FIRST_AGE] / adults,
        "turning_50": turning_50,
        "background_mortality": 1 - source.demography.survival[:, FIRST_AGE:50].mean(axis=(0, 1)),
        "hiv_turning_15": np.clip(ratio(positive[FIRST_AGE], positive_adults), 0, 1),
        "hiv_turning_50": np.clip(ratio(positive[49], positive_adults, turning_50), 0, 1),
        "art_turning_15": ratio(treated[:, 0].sum(axis=0) / 5, treated_adults),
        "art_turning_50": ratio(treated[:, -1].sum(axis=0) / 5, treated_adults, turning_50),
        "art_15_49": np.where(fraction.all(axis=1), target.mean(axis=1), numbers.sum(axis=1)),
        "art_is_fraction": fraction.all(axis=1),
        "anc_ratio": np.ones(len(adults)),
    }


def _treated_by_five_years(source: SpectrumInput) -> Array:
    """Spectrum's people on ART: (sex, five-year group from 15, year)."""
    results = source.results
    if results.on_art_5y is not None:
        treated = results.on_art_5y
    else:
        by_age = np.zeros_like(results.plhiv) if results.on_art is None else results.on_art
        treated = np.add.reduceat(by_age, np.arange(0, by_age.shape[1], 5), axis=1)
    return np.asarray(np.maximum(np.nan_to_num(treated[:, FIRST_AGE // 5 :]), 0))


def national_inputs(
    source: SpectrumInput, whole: ProjectionInputs, series: Mapping[str, Array]
) -> GroupInputs:
    """Everyone aged 15-49 as one group without turnover. Each real group starts from these."""

    def typical(values: Array, rows: list[int] = _GROUPS_OF_BANDS) -> Array:
        return np.asarray(values[:, rows].mean(axis=(0, 1)))

    flagged, percent, first_year = source.treatment.special_eligibility.T
    special = ((flagged != 0) & (first_year <= source.years[:, None])) @ percent / 100
    return GroupInputs(
        years=whole.years,
        calendar_year=whole.calendar_year,
        size=series["population"],
        dead_are_replaced=True,
        turnover_rate=0.0,
        excess_mortality=0.0,
        turning_15=series["turning_15"],
        turning_50=series["turning_50"],
        background_mortality=series["background_mortality"],
        hiv_turning_15=series["hiv_turning_15"],
        hiv_turning_50=series["hiv_turning_50"],
        art_turning_15=series["art_turning_15"],
        art_turning_50=series["art_turning_50"],
        anc_ratio=series["anc_ratio"],
        cd4_initial=typical(whole.cd4_initial),
        cd4_progression=progression_per_step(
            typical(source.natural_history.cd4_progression, _BANDS)
        ),
        mortality_untreated=typical(whole.mortality_untreated),
        mortality_art=typical(whole.mortality_art),
        mortality_art_trend=whole.mortality_art_trend,
        excess_mortality_untreated=typical(whole.excess_mortality_untreated),
        excess_mortality_art=typical(whole.excess_mortality_art),
        art_relative_infectiousness=whole.art_relative_infectiousness,
        art_target=series["art_15_49"],
        art_target_is_fraction=series["art_is_fraction"].astype(bool),
        cd4_threshold=source.treatment.cd4_threshold,
        special_eligible_fraction=np.minimum(special, 1),
        dropout_rate=whole.dropout_rate,
    )
