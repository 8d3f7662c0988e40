"""Truths that differ from the input that a fit is given. EPP-ASM and CSAVR meet the same ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivest.io.spectrum import SpectrumInput


def with_mortality(source: SpectrumInput, off_art: float, on_art: float) -> SpectrumInput:
    """AIDS mortality times these factors."""
    given = source.natural_history
    history = replace(
        given,
        mortality_off_art=off_art * given.mortality_off_art,
        mortality_on_art=on_art * given.mortality_on_art,
    )
    return replace(source, natural_history=history)


def other_mortality(source: SpectrumInput) -> SpectrumInput:
    """A quarter higher without ART. On ART it is double until 2005, and the input's from 2020.

    The trend is beyond CSAVR's factors on mortality, which are constant.
    """
    source = with_mortality(source, 1.25, 1)
    given = source.natural_history
    trend = given.art_mortality_trend * np.interp(source.years, [2005, 2020], [2, 1])
    return replace(source, natural_history=replace(given, art_mortality_trend=trend))


def art_overcounted(source: SpectrumInput) -> SpectrumInput:
    """The input's ART coverage is 1.1 times the true one, in every year."""
    treatment = replace(source.treatment, art_input=source.treatment.art_input / 1.1)
    return replace(source, treatment=treatment)


def print_differences(found: dict[str, pd.DataFrame]) -> None:
    """How far those two moved the truth, in the data sets that they share with `matched`."""
    truths = {
        name: found[name].dropna(subset="truth").set_index(["indicator", "year", "seed"])["truth"]
        for name in found.keys() & {"matched", "mortality", "art"}
    }
    if (matched := truths.pop("matched", None)) is not None and truths:
        ratios = pd.DataFrame(truths).div(matched, axis=0).groupby(["indicator", "year"]).median()
        print("Truth / matched truth, median:", ratios.round(2).to_string(), sep="\n")
