"""Synthetic case reports and deaths from a known epidemic, for CSAVR."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.csavr.curves import curve_named
from hivest.csavr.data import CD4_CATEGORIES
from hivest.csavr.estimates import estimates_of
from hivest.csavr.model import CurveDraws, Model
from hivest.csavr.settings import FitSettings
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.folder import write_folder
from hivest.io.table import write_table
from hivest.labels import AGES_15_PLUS, STANDARD_AGE_RANGES
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import synthetic_country

_FIRST_DEATHS, _FIRST_DIAGNOSES, _FIRST_CD4, _LAST = 1988, 1992, 2000, 2020
_FIRST_DIAGNOSIS_EVER = 1980.0
_SHARE_WITH_CD4 = 0.7
_ART_SHARE = 0.7  # of the generalised epidemic's coverage, so that it stays below the diagnosed
_SETTINGS = FitSettings()

EXAMPLE_CURVE = "double-logistic"
EXAMPLE_TRUTH = {
    "log_alpha": -0.9,
    "log_beta": -1.7,
    "log_t0": 3.1,
    "loglog_a": 2.03,
    "loglog_b": 2.2,
    "log_z1": 2.6,
    "log_z2": 2.7,
}


@dataclass(frozen=True, eq=False)
class Simulation:
    source: SpectrumInput
    reports: pd.DataFrame  # the table for --data
    truth: pd.DataFrame


@cache
def _country() -> SpectrumInput:
    country = synthetic_country()
    treatment = replace(country.treatment, art_input=_ART_SHARE * country.treatment.art_input)
    return replace(country, treatment=treatment)


def simulate(
    curve: str = EXAMPLE_CURVE,
    parameters: Mapping[str, float] = EXAMPLE_TRUTH,
    *,
    dispersion: float = 1.0,
    categories: bool = False,
    seed: int = 1,
) -> Simulation:
    """Counts are Poisson, or negative binomial with ``dispersion`` times that variance.

    CD4 is given as a mean, whose variance has the same factor, or in multinomial ``categories``.
    """
    source, random = _country(), np.random.default_rng(seed)
    inputs = prepare(source)
    model = Model(
        curve_named(curve, _SETTINGS, inputs, (_FIRST_DEATHS, _LAST)), _FIRST_DIAGNOSIS_EVER
    )
    values = np.array([[parameters[name]] for name in model.priors], dtype=float)
    measures = ("diagnoses", "aids_deaths", "diagnosis_cd4", *CD4_CATEGORIES)
    counts = model.counts(values, measures, [AGES_15_PLUS])
    totals = {name: part.sum(axis=(1, 2, 3)) for name, part in counts.items()}
    true = pd.DataFrame(totals, index=pd.Index(inputs.years, name="year")).loc[_FIRST_DEATHS:_LAST]

    def observed(means: pd.Series) -> pd.Series:
        extra = dispersion - 1
        rates = random.gamma(means / extra, extra) if extra > 0 else means
        return pd.Series(random.poisson(rates), means.index)

    diagnoses = observed(true["diagnoses"].loc[_FIRST_DIAGNOSES:])
    columns = {"new_diagnoses": diagnoses, "aids_deaths": observed(true["aids_deaths"])}
    measured = (_SHARE_WITH_CD4 * diagnoses.loc[_FIRST_CD4:]).round().astype(int)
    measured = measured[measured > 1]
    each = true.loc[measured.index].div(true["diagnoses"].loc[measured.index], axis=0)
    if categories:
        drawn = random.multinomial(measured, each[list(CD4_CATEGORIES)])
        columns |= dict(pd.DataFrame(drawn, measured.index, CD4_CATEGORIES))
    else:
        shape = _SETTINGS.diagnosis.cd4_shape * measured / dispersion
        mean_cd4 = each["diagnosis_cd4"] * random.gamma(shape) / shape
        columns |= {"mean_cd4": mean_cd4.round(), "n_cd4": measured}
    truth = estimates_of([CurveDraws(model, values)], STANDARD_AGE_RANGES)
    truth = truth.rename(columns={"median": "value"})
    truth = truth[["area", "year", "sex", "age_group", "indicator", "value"]]
    return Simulation(source, pd.DataFrame(columns).sort_index().reset_index(), truth)


def write_example(folder: Path, final: Path) -> list[str]:
    """Fill ``folder``, which will be renamed ``final``, and return the command that fits it."""
    simulation = simulate()
    write_folder(simulation.source, folder)
    write_table(simulation.reports, folder / "reports.csv", digits=8)
    write_table(simulation.truth, folder / "truth.csv", digits=8)
    table = str(final / "reports.csv")
    return ["csavr", "fit", str(final), "--data", table, "--out", f"{final}-run"]
