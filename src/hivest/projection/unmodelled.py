"""What an input holds and the projection leaves out."""

from collections.abc import Iterator

import numpy as np

from hivest.io.spectrum import SpectrumInput
from hivest.labels import Rules
from hivest.notices import Notice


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
    if source.demography.survival_to_80 is None and rules == "spectrum":
        yield Notice(
            "projection.earlier_folder",
            "{place}: has no survival_to_80, like every folder that hivest 0.1.0 converted. "
            "Unless you have added them, it also lacks any custom population and the deaths of "
            "people who inject. Those are left out, and people turning 80 survive as those aged "
            "80+. To have them, convert the PJNZ again",
            place=source.place,
        )
