"""Simulated countries for CSAVR, whose truths come from its prior, cut down to what is realistic.

The published priors are very wide: nearly all of their draws infect nobody or reach the limit on
incidence. A draw is kept if incidence at 15-49

- is under 2 per 100,000 in 1975,
- lies between 5 and 100 per 100,000 in every year from 1990 to 2020, and
- changes by less than a factor of 1.3 from each of those years to the next.

A spline's B-spline coefficients must also lie between 0 and 0.5. The diagnosis rate, whose prior is
all but flat, is uniform in log z1 from 2.3 to 3.1 and in log z2 from 2 to 3.5.

Reports run to 2020, with 1, 4, 10 or 48 times the Poisson variance. Every second country has no CD4
counts, and every eighth has only ``_patchy_reports``.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from misspecified import with_mortality

from hivest.csavr.curves import curve_named
from hivest.csavr.example import simulate
from hivest.csavr.model import Model
from hivest.csavr.settings import FitSettings
from hivest.inference.weights import normalise, resample
from hivest.labels import AGES_15_49
from hivest.projection.indicators import indicator_from
from hivest.projection.prepare import prepare

# The published families but the single logistic, which can only grow.
FAMILIES = ("double-logistic", "spline3", "spline4", "spline5", "rlogistic")
DATA_YEARS = (1988, 2020)
PROPOSALS, AT_ONCE = 20_000, 256


@cache
def ordinary_input():
    return simulate().source


@cache
def _inputs():
    return prepare(ordinary_input())


def _prior_draws(model, random):
    """The curve's parameters, as (parameter, draw)."""
    means, sds = model.prior_moments[:, :, None]
    draws = random.normal(means, sds, (len(means), PROPOSALS))
    if not model.curve.name.startswith("spline"):
        return draws[:, :AT_ONCE]
    # Realistic curvatures are a thousandth of their prior's sd, so no plain draw would be kept.
    # Uniform coefficients are weighted back to the prior instead.
    own = np.array([name.startswith("c") for name in model.priors])
    draws[own] = random.uniform(0, 0.5, (own.sum(), PROPOSALS))
    values, log_jacobian = model.curve.parameters(draws)
    log_weights = log_jacobian - (((values - means) / sds)[own] ** 2).sum(axis=0) / 2
    return values[:, resample(random, normalise(log_weights)[0], AT_ONCE)]


def _realistic(model, values):
    counts = model.counts(values, ("negative", "infections"), [AGES_15_49], threads=1)
    counts = {name: part.sum(axis=(1, 2)) for name, part in counts.items()}
    years = model.inputs.years
    with np.errstate(all="ignore"):
        incidence = indicator_from(counts, "incidence", model.inputs.calendar_year)
        later = incidence[(years >= 1990) & (years <= DATA_YEARS[1])]
        steady = (np.abs(np.diff(np.log(later), axis=0)) < np.log(1.3)).all(axis=0)
    moderate = ((later > 5e-5) & (later < 1e-3)).all(axis=0)
    return steady & moderate & (incidence[years == 1975][0] < 2e-5)


def true_parameters(family, random):
    model = Model(curve_named(family, FitSettings(), _inputs(), DATA_YEARS), None)
    kept = []
    while not len(kept):
        values = _prior_draws(model, random)
        kept = values.T[_realistic(model, values)]
    diagnosis = {"log_z1": random.uniform(2.3, 3.1), "log_z2": random.uniform(2, 3.5)}
    return dict(zip(model.priors, kept[0], strict=True)) | diagnosis


def _patchy_reports(truth, random):
    """30 years of diagnoses and 18 of deaths, both undercounted, with dispersions of 10 and 48."""
    true = truth.query("sex == 'both' and age_group == '15+'").set_index(["indicator", "year"])
    columns = {}
    for name, years, dispersion, most_missed in (
        ("new_diagnoses", range(1991, 2021), 10, 0.3),
        ("aids_deaths", range(2000, 2018), 48, 0.5),
    ):
        missed = np.linspace(1, 0.3, len(years)) * random.uniform(0.1, most_missed)
        means = true["value"][name].loc[years] * (1 - missed)
        counts = random.poisson(random.gamma(means / (dispersion - 1), dispersion - 1))
        columns[name] = pd.Series(counts, years)
        columns[f"{name}_undercount"] = pd.Series(missed, years)
    return pd.DataFrame(columns).rename_axis("year").reset_index()


def country(seed, family="random-walk", change=None):
    """The truth follows the input after ``change``, of which the fit is not told."""
    random = np.random.default_rng([2026, seed])
    dispersion, has_cd4 = (1, 4, 10, 48)[seed // 2 % 4], seed % 2 == 0
    parameters = true_parameters(family, random)
    actual = change(ordinary_input()) if change else None
    simulation = simulate(family, parameters, dispersion=dispersion, actual=actual, seed=seed)
    reports = simulation.reports.drop(columns=[] if has_cd4 else ["mean_cd4", "n_cd4"])
    if dispersion == 10 and not has_cd4:
        reports = _patchy_reports(simulation.truth, random)
    return replace(simulation, reports=reports)


def hard_country(seed):
    """The published families in turn, and so never the random walk that is fitted.

    Where the seed is a multiple of 3, mortality off and on ART has log-normal factors, with the sds
    of their priors.
    """
    off_art, on_art = np.random.default_rng([2027, seed]).lognormal(0, [0.2, 0.35])
    change = None if seed % 3 else partial(with_mortality, off_art=off_art, on_art=on_art)
    return country(seed, FAMILIES[seed % len(FAMILIES)], change)
