"""Synthetic case reports and deaths from a known epidemic, for CSAVR."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.csavr.curves import curve_named
from hivest.csavr.estimates import estimates_of
from hivest.csavr.model import CurveDraws, Model
from hivest.csavr.settings import FitSettings
from hivest.csavr.surveillance import CD4_CATEGORIES
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.folder import write_folder
from hivest.io.table import write_table
from hivest.labels import AGES_15_PLUS, STANDARD_AGE_RANGES, TWO_SEXES, AgeRange
from hivest.projection.pattern import PATTERN_PARAMETERS
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import synthetic_country
from hivest.types import Array

_FIRST_DEATHS, _FIRST_DIAGNOSES, _FIRST_CD4, _LAST = 1988, 1992, 2000, 2020
_FIRST_BY_SEX, _FIRST_BY_AGE = 1996, 2002
_AGE_GROUPS = (*(AgeRange(age, age + 4) for age in range(15, 50, 5)), AgeRange(50, None))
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
# About one infection in seven is in a woman, where the input has more than half. Women are
# diagnosed sooner, as where pregnant women are screened.
MOSTLY_MEN = dict.fromkeys(PATTERN_PARAMETERS, 0.0) | {
    "sex_ratio": -2.2,
    "sex_ratio_trend": -0.2,
    "male_young": 0.5,
    "male_older": -0.3,
    "male_young_trend": 0.4,
    "female_young": -0.4,
    "female_middle": 0.3,
    "female_older": 0.5,
    "log_female": 0.4,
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
    by_group: bool = False,
    actual: SpectrumInput | None = None,
    seed: int = 1,
) -> Simulation:
    """Counts are Poisson, or negative binomial with ``dispersion`` times that variance.

    CD4 is given as a mean, whose variance has the same factor, or in multinomial ``categories``.
    With ``by_group``, the later years are by sex and then by age too, and mean CD4 is by sex.
    The truth follows the ``actual`` inputs, if they are to differ from those that a fit is given.
    """
    source, random = _country(), np.random.default_rng(seed)
    inputs = prepare(actual or source)
    settings = FitSettings(pattern="fitted" if "sex_ratio" in parameters else "fixed")
    model = Model(
        curve_named(curve, settings, inputs, (_FIRST_DEATHS, _LAST)), _FIRST_DIAGNOSIS_EVER
    )
    values = np.array([[parameters[name]] for name in model.priors], dtype=float)
    measures = ("diagnoses", "aids_deaths", "diagnosis_cd4", *CD4_CATEGORIES)
    counts = model.counts(values, measures, [AGES_15_PLUS])
    totals = {name: part.sum(axis=(1, 2, 3)) for name, part in counts.items()}
    true = pd.DataFrame(totals, index=pd.Index(inputs.years, name="year")).loc[_FIRST_DEATHS:_LAST]

    def observed(means: pd.Series) -> pd.Series:
        return pd.Series(random.poisson(_scattered(means, dispersion, random)), means.index)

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
    reports = pd.DataFrame(columns).sort_index().reset_index()
    if by_group:
        counts = model.counts(values, measures, _AGE_GROUPS)
        expected = {name: part[..., 0].transpose(0, 2, 1) for name, part in counts.items()}
        reports = _by_group(reports, expected, int(inputs.years[0]), dispersion, random)
    return Simulation(source, reports, truth)


def _scattered(means: Array, dispersion: float, random: np.random.Generator) -> Array:
    """Rates whose Poisson counts have ``dispersion`` times the variance of chance."""
    extra = dispersion - 1
    return np.asarray(random.gamma(means / extra, extra)) if extra > 0 else means


def _by_group(
    totals: pd.DataFrame,
    expected: Mapping[str, Array],
    first_year: int,
    dispersion: float,
    random: np.random.Generator,
) -> pd.DataFrame:
    """The totals shared out, with ``expected`` as (year, sex, age group)."""

    def shared_out(total: float, means: Array) -> Array:
        rates = _scattered(means, dispersion, random)
        return random.multinomial(int(total), (rates / rates.sum()).ravel()).reshape(rates.shape)

    rows = totals[totals["year"] < _FIRST_BY_SEX].to_dict("records")
    for total in totals[totals["year"] >= _FIRST_BY_SEX].to_dict("records"):
        year, means = total["year"], {n: e[total["year"] - first_year] for n, e in expected.items()}
        diagnoses = shared_out(total["new_diagnoses"], means["diagnoses"])
        deaths = shared_out(total["aids_deaths"], means["aids_deaths"])
        for position, sex in enumerate(TWO_SEXES):
            keys = {"year": year, "sex": sex}
            counts = {"new_diagnoses": diagnoses[position], "aids_deaths": deaths[position]}
            whole = {} if year >= _FIRST_BY_AGE else {n: own.sum() for n, own in counts.items()}
            measured = round(_SHARE_WITH_CD4 * diagnoses[position].sum())
            if year >= _FIRST_CD4 and measured > 1:
                shape = _SETTINGS.diagnosis.cd4_shape * measured / dispersion
                mean = means["diagnosis_cd4"][position].sum() / means["diagnoses"][position].sum()
                whole |= {"mean_cd4": round(mean * random.gamma(shape) / shape), "n_cd4": measured}
            rows += [keys | whole] * bool(whole)
            for group, ages in enumerate(_AGE_GROUPS if year >= _FIRST_BY_AGE else ()):
                cells = {name: own[group] for name, own in counts.items()}
                rows.append(keys | {"age_group": str(ages).replace("-", " to ")} | cells)
    columns = ["year", "sex", "age_group", "new_diagnoses", "aids_deaths", "mean_cd4", "n_cd4"]
    return pd.DataFrame(rows, columns=columns)


def write_example(folder: Path, final: Path) -> list[str]:
    """Fill ``folder``, which will be renamed ``final``, and return the command that fits it."""
    simulation = simulate()
    write_folder(simulation.source, folder)
    write_table(simulation.reports, folder / "reports.csv", digits=8)
    write_table(simulation.truth, folder / "truth.csv", digits=8)
    men = simulate(parameters=EXAMPLE_TRUTH | MOSTLY_MEN, by_group=True)
    write_table(men.reports, folder / "mostly_men.csv", digits=8)
    write_table(men.truth, folder / "mostly_men_truth.csv", digits=8)
    table = str(final / "reports.csv")
    return ["csavr", "fit", str(final), "--data", table, "--out", f"{final}-run"]
