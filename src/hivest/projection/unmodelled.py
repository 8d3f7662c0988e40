"""What an input holds and the projection leaves out."""

from collections.abc import Iterator

import numpy as np

from hivest.errors import listed
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.quantities import QUANTITIES
from hivest.labels import Rules
from hivest.notices import Notice

_ROUNDING = 1e-5  # Spectrum saves five decimals
_NUMBERS = {
    "off_art_mortality_multiplier": Notice(
        "unmodelled.off_art_mortality", "a multiplier of mortality off ART"
    ),
    "reinitiation_multiplier": Notice(
        "unmodelled.reinitiation", "another chance of restarting ART than of starting it"
    ),
    "annual_retention": Notice("unmodelled.retention", "its own rate of retention on ART"),
    "special_coverage": Notice("unmodelled.coverage", "ART coverage for special groups"),
    "population_share_percent": Notice("unmodelled.share", "a percentage of the population"),
    "population_scale": Notice("unmodelled.scale", "a scale for its counts"),
    "urban_rural_on": Notice("unmodelled.urban", "an urban and a rural projection"),
    "single_years_on": Notice("unmodelled.five_years", "a projection in steps of five years"),
}


def unmodelled(source: SpectrumInput, rules: Rules = "spectrum") -> Iterator[Notice]:
    migrants = (source.demography.hiv_migrants, source.case_reports.csavr_migrant_diagnoses)
    totals = source.demography.net_migrants
    unplaced = (totals != 0) & (source.demography.migrant_age_percent.sum(axis=1) == 0)
    if any(m is not None and np.nan_to_num(m).any() for m in migrants):
        yield Notice(
            "projection.positive_migrants",
            "{place}: migrants living with HIV are entered, but not modelled: migrants get the "
            "prevalence of residents",
            place=source.place,
        )
    if unplaced.any():
        yield Notice(
            "projection.migrants_without_ages",
            "{place}: net migrants with no age distribution are left out",
            place=source.place,
        )
    if source.results.projection_valid == 0:
        yield Notice(
            "projection.not_calculated",
            "{place}: Spectrum marked the projection as not calculated, so its stored results, "
            "which give the HIV status of those who turn 15, may predate the last edit of the "
            "inputs",
            place=source.place,
        )
    if source.demography.custom_population_on and rules == "eppasm":
        yield Notice(
            "projection.custom_population_ignored",
            "{place}: its custom population is ignored under --rules eppasm, so numbers of people "
            "may be far from Spectrum's; use --rules spectrum",
            place=source.place,
        )
    if source.converted_by_first_release:
        yield Notice(
            "projection.earlier_folder",
            "{place}: has no survival_to_80, like every folder that hivest 0.1.0 converted. "
            "Unless you have added them, it also lacks any custom population, the deaths of "
            "people who inject, and the settings that hivest warns of but does not model, such "
            "as COVID-19 deaths. All are taken to be off, and people turning 80 survive as those "
            "aged 80+. To have them, convert the PJNZ again",
            place=source.place,
        )
    for setting in _changed_settings(source):
        yield Notice(
            "projection.not_modelled",
            "{place}: has {setting}, which hivest does not model, so its results may differ from "
            "Spectrum's. `hivest project` shows by how much, if Spectrum has calculated the file "
            "since",
            place=source.place,
            setting=setting,
        )


def _changed_settings(source: SpectrumInput) -> Iterator[Notice]:
    """What Spectrum does with these is not documented, and no public file shows it."""
    given, treatment = source.not_modelled, source.treatment
    if given.covid_deaths_on and given.covid_deaths.any():
        years = source.years[given.covid_deaths.any(axis=0)]
        yield Notice("unmodelled.covid", "COVID-19 deaths in {years}", years=listed(list(years)))
    for name, words in _NUMBERS.items():
        values, default = np.ravel(getattr(given, name)), QUANTITIES[name].absent
        if len(changed := values[abs(values - default) > _ROUNDING]):
            yield Notice(
                "unmodelled.number",
                "{what} ({name} is {value:g}, not {default:g})",
                what=words,
                name=name,
                value=changed[0],
                default=default,
            )
    # December's figure alone changed nothing in the public files that have one.
    by_month = [
        table for table in (given.art_by_month, given.dropout_by_month) if table is not None
    ]
    if any((table[:, :-1] > 0).any() for table in by_month):
        yield Notice("unmodelled.months", "numbers on ART, or losses from it, by month")
    # Method 1 with equal weights is also how a file from before there was a choice is read.
    method, weight = treatment.art_allocation_method, treatment.art_allocation_weights[0]
    if (method == 1 and weight not in (0.5, 1)) or (method == 2 and weight != 0):
        yield Notice(
            "unmodelled.allocation",
            "new ART patients chosen by one criterion alone (art_allocation_method is {method}; "
            "art_allocation_weights are used instead)",
            method=method,
        )
