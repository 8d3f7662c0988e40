"""Each model's numbers at fixed parameters on synthetic inputs, for a checkout without ../shared.

pins.json is hivest's own output, so it shows that a model has not moved, not that it is right. It
was recorded while the tests against references passed, and each case names those that vouch for its
code. No sampler is run. The transitions model needs no pin: tests/transitions holds it to worked
examples and an independent program without any public file.

To record a new case, or a change that is meant, first pass the tests that it names, with the public
files. Then run `python tests/release/test_pins.py NAME...`.
"""

import json
import sys
import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.csavr.data import prepare_data
from hivest.csavr.fit import curves_of, settled
from hivest.csavr.posterior import Posterior
from hivest.csavr.settings import resolve_settings
from hivest.csavr.surveillance import read_reports
from hivest.district import example as district_example
from hivest.district.data import read_inputs
from hivest.district.inputs.observations import used
from hivest.district.model import prepare_model
from hivest.district.settings import FitSettings as DistrictSettings
from hivest.epp import example as epp_example
from hivest.epp.groups import example as groups_example
from hivest.epp.groups.posterior import FittedGroup
from hivest.epp.pattern import example as pattern_example
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings as EppSettings
from hivest.errors import Findings
from hivest.inference.latent.tracing import double_precision, traced
from hivest.projection.synthetic import YEARS, synthetic_country, with_incidence
from hivest.recency.example import synthetic_survey

PINS = Path(__file__).with_name("pins.json")

OF_DATA = {
    "anc_bias": 0.1,
    "log_anc_var": -5.0,
    "log_frr_adjust": 0.1,
    "log_census_var": -6.0,
    "rt_site_offset": -0.05,
}
LOGISTIC = {"log_r0": -0.8, "log_rinf": -2.5, "log_alpha": -1.3, "t_mid": 1996, "logit_iota": 3.6}
WALK = {f"rw{number}": 0.03 * (-1) ** number for number in range(1, 9)}
SPLINE = {f"u{n}": u for n, u in enumerate([0.7, -0.3, 0.3, -0.3, 0.2, 0.1, -0.05], start=1)}
TREND = {"t0": 1978, "t1": 20, "log_r0": 0.45, "beta0": 0.4, "beta1": 0.2, "beta2": -0.6}
EPP_POINTS = {
    "rhybrid": LOGISTIC | WALK,
    "rlogistic": LOGISTIC,
    "rspline": SPLINE | {"logit_iota": 3.6},
    "rtrend": TREND | {"beta3": -0.04},
}
CSAVR_POINTS = {  # in the order of each curve's priors
    "double-logistic": [-0.9, -1.7, 3.1, 2.0, 2.2],
    "single-logistic": [2.3, -3.0],
    "spline3": [-8, -9, 6e-4, -8e-4, 3e-4, 0.2, -0.1],
    "spline4": [-8, -9, 8e-4, -8e-4, -2e-4, 3e-4, 0.2, -0.1, 0.1],
    "spline5": [-8, -9, 9e-4, -5e-4, -6e-4, 1e-4, 3e-4, 0.2, -0.1, 0.1, 0],
    "rlogistic": [-0.6, -2.4, -1.2, 1988, -10],
    "random-walk": [-8.5, *np.cos(np.arange(14)) / 2],
}


@cache
def country():
    return with_incidence(synthetic_country(), 0.02 * np.exp(-(((YEARS - 1998) / 12) ** 2)))


def projection(rules, version):
    """tests/projection: test_against_eppasm.py, or test_spectrum_rules.py. From version 6.2 the
    years are calendar years."""
    rows = hivest.project(replace(country(), version=version), rules=rules).estimates
    rows = rows.query("year in (1990, 2008, 2025) and sex == 'both' and age_group == '15-49'")
    return dict(iter(rows.groupby("indicator")["median"]))


def densities(task, values):
    posterior = task.posterior()
    point = np.array([[(OF_DATA | values)[name] for name in posterior.prior.names]], dtype=float)
    return posterior.log_likelihood_terms(point) | {"prior": posterior.prior.log_density(point.T)}


@cache
def two_regions():
    return epp_example.simulate(sites=4).source


def epp(model, rules="eppasm"):
    """tests/epp/test_against_eppasm.py; Spectrum's rules only as for ``projection``."""
    (task,) = plan_fit(two_regions(), EppSettings(model=model, rules=rules), "Urban").tasks
    return densities(task, EPP_POINTS[model])


def fitted_pattern():
    """No other program gives these. tests/projection/test_pattern.py and
    tests/epp/pattern/test_data.py hold the parts to exact cases."""
    (task,) = plan_fit(pattern_example.simulate().source, EppSettings(), None).tasks
    return densities(task, pattern_example.TRUTH)


def key_populations():
    """tests/epp/groups/test_references.py. The group has turnover."""
    (task,) = plan_fit(groups_example.simulate().source, EppSettings(), "Sex workers").tasks
    values = EPP_POINTS["rhybrid"] | {"log_r0": -0.3, "t_mid": 1993}
    model = task.posterior().model
    parameters = {name: np.array([float(value)]) for name, value in values.items()}
    future = np.zeros((model.future_size, 1))
    group = FittedGroup(task.region.name, "rhybrid", task.region.inputs, model, parameters, future)
    counts = group.counts_15_49(())
    names = ("positive", "treated", "infections", "aids_deaths", "leavers", "former_positive")
    return densities(task, values) | {name: counts[name][[25, 50]] for name in names}


def csavr(rules, curve="published"):
    """The Dutch cases of tests/csavr/test_posterior.py and tests/projection/test_diagnosis.py, to a
    few percent, and the former's exact cases of the curves and the loss."""
    years = np.arange(1990, 2016)
    reports = {"year": years, "new_diagnoses": 700 + 5 * (years - 1990), "aids_deaths": 300}
    settings, findings = resolve_settings(None, curve=curve, rules=rules), Findings()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "reports.csv"
        pd.DataFrame(reports | {"mean_cd4": 350, "n_cd4": 400}).to_csv(path, index=False)
        table = read_reports(path, None, findings, settings.ages)
    data = prepare_data(synthetic_country(), table, settings, findings)
    settings, found = settled(settings, data), {}
    for curve in curves_of(settings):
        posterior = Posterior.of(data, curve, settings, 1)
        factors = [0.1, -0.2][: len(settings.multipliers)]
        values = np.array([*CSAVR_POINTS[curve], 2.6, 2.7, *factors])[:, None]
        squares = pd.Series(posterior.data_residuals(values)[0] ** 2)
        by_series = squares.groupby(data.used["series"].to_numpy()).sum()
        found[curve] = [*by_series, (posterior.prior_residuals(values) ** 2).sum()]
    return found


@double_precision()
def district():
    """test_the_simulation_case in tests/district/test_references.py; the prior and the effect of
    ART by the exact cases of test_model.py beside it."""
    settings = DistrictSettings()
    with tempfile.TemporaryDirectory() as folder:
        district_example.simulate(Path(folder), districts=9)
        inputs = read_inputs(folder, settings)
    model = prepare_model(inputs, settings)
    latent, hyper = model.parameters.start(-2)
    latent = latent + 0.2 * np.sin(np.arange(len(latent)))

    def evaluate(model):
        values = model.parameters.named(latent)
        course = model.course(values)
        predictor = model.likelihood.predictor(course, model.attendance(values), values)
        return course, model.likelihood.log_densities(predictor, {"omega": 1.0, "theta": 0.01})

    course, rows = jax.device_get(traced(evaluate)(model))
    found = dict(pd.Series(rows).groupby(used(inputs.observations)["source"].to_numpy()).sum())
    for name in ("susceptible", "untreated", "on_art", "infection_rate"):
        found[name] = getattr(course, name)[[40, -1]].sum(axis=(1, 2))
    return found | {"prior": np.log(model.precision(hyper)).sum() + model.log_hyperprior(hyper)}


def recency():
    """tests/recency/test_references.py."""
    assay = {"mdri_days": 180, "mdri_rse": 0.1, "frr": 0.01, "frr_rse": 0.2, "cutoff_days": 730}
    counts = {"n": 5000, "positive": 1000, "tested": 900, "deff_recent": 1.3} | assay
    people = synthetic_survey(np.random.default_rng(3), 6000, 20, scale=1.5)
    phia = {"layout": "phia", "preset": "phia"}
    tables = {
        "counts": hivest.recency.estimate(recent=70, **counts).tables["incidence"],
        "difference": hivest.recency.difference(recent=[70, 40], **counts).tables["differences"],
        "by_age": hivest.recency.by_age(people, ages=25, **phia).tables["incidence"],
    }
    for variance in ("linearised", "replicate", "jackknife"):
        run = hivest.recency.estimate(people, variance=variance, **phia)
        tables[variance] = run.tables["incidence"]
    planned = hivest.recency.power(incidence=0.015, prevalence=0.2, n=5000, **assay)
    limits = {name: table[["se", "lower", "upper"]].iloc[0] for name, table in tables.items()}
    return limits | {"precision": planned["rse"]}


CASES = {
    **{
        f"projection-{rules}-{version}": partial(projection, rules, version)
        for rules in ("eppasm", "spectrum")
        for version in ("5.63", "6.36")
    },
    **{f"epp-{model}": partial(epp, model) for model in EPP_POINTS},
    "epp-spectrum": partial(epp, "rhybrid", "spectrum"),
    "fitted-pattern": fitted_pattern,
    "key-populations": key_populations,
    **{f"csavr-{rules}": partial(csavr, rules) for rules in ("eppasm", "spectrum")},
    "csavr-default": partial(csavr, "spectrum", "auto"),
    "district": district,
    "recency": recency,
}


def numbers(name):
    return {f"{name}/{key}": np.ravel(own).tolist() for key, own in CASES[name]().items()}


def recorded():
    return json.loads(PINS.read_text("utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_a_model_gives_its_pinned_numbers(name):
    found = numbers(name)
    assert found and set(found) == {key for key in recorded() if key.startswith(f"{name}/")}
    for key, values in found.items():
        assert np.isfinite(values).all(), key
        np.testing.assert_allclose(values, recorded()[key], rtol=1e-8, err_msg=key)


if __name__ == "__main__":
    pins = {key: own for key, own in recorded().items() if key.split("/")[0] not in sys.argv[1:]}
    for name in sys.argv[1:]:
        pins |= {key: [float(f"{x:.12g}") for x in own] for key, own in numbers(name).items()}
    lines = [f" {json.dumps(key)}: {json.dumps(own)}" for key, own in sorted(pins.items())]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
