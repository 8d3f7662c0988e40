"""Cases from inctools and R's survey package, the canonical scenario, and published estimates."""

import json

import numpy as np
import pandas as pd
import pytest

from hivest import InputError, recency
from hivest.recency.by_age.curves import local_fit
from hivest.recency.data import load
from hivest.recency.inputs.groups import pooled
from hivest.recency.settings import AgeSettings
from hivest.recency.simulation.scenario import Scenario

OPTIONS = {
    "prev": "prevalence",
    "prev_rse": "prevalence_rse",
    "recent": "proportion_recent",
    "recent_rse": "proportion_recent_rse",
    "cov": "covariance",
    "n_pos": "positive",
    "n_tested": "tested",
    "n_recent": "recent",
    "deff_prev": "deff_prevalence",
    "order_prev": "order_prevalence",
}
RESULTS = OPTIONS | {
    "cov": "covariance_prevalence_recent",
    "prev_se": "prevalence_se",
    "recent_se": "proportion_recent_se",
    "incidence_se_sampling": "se_sampling",
    "exact_upper": "upper",
    "first_minus_second": "difference",
    "achieved_power": "power",
}


@pytest.fixture
def folder(shared):
    return shared / "reference" / "recency"


@pytest.fixture
def cases(folder):
    def of_kind(*kinds):
        found = [c for c in json.loads((folder / "cases.json").read_text()) if c["kind"] in kinds]
        assert found
        return [({OPTIONS.get(k, k): v for k, v in c["input"].items()}, c["output"]) for c in found]

    return of_kind


def check(found, expected, rel):
    for name, value in expected.items():
        assert found[RESULTS.get(name, name)] == pytest.approx(value, rel=rel, abs=0), name


def first(run):
    return run.tables["incidence"].iloc[0]


def test_counts_and_proportions(cases):
    for given, expected in cases("counts", "proportions"):
        check(first(recency.estimate(**given)), expected, 1e-9)


def test_bootstrap(cases):
    for given, expected in cases("bootstrap"):
        found = first(recency.estimate(**given, uncertainty="bootstrap", draws=100_000))
        check(found, {"se": expected["se"]}, 0.02)
        for name in ("incidence", "lower", "upper"):
            assert found[name] == pytest.approx(expected[name], abs=0.05 * expected["se"])
        correlation = found["correlation_prevalence_incidence"]
        assert correlation == pytest.approx(expected["cor_prev_incidence"], abs=0.01)


def test_differences(cases):
    for given, expected in cases("difference"):
        tables, (pair,) = recency.difference(**given).tables, expected.pop("pairs")
        check(tables["incidence"].to_dict("list"), expected, 1e-9)
        del pair["first"], pair["second"]
        check(tables["differences"].iloc[0], pair, 1e-9)


def test_power_and_precision(cases):
    for given, expected in cases("power", "sample_size", "precision"):
        given = {{"coverage": "proportion_tested"}.get(k, k): v for k, v in given.items()}
        if "error" in expected:
            with pytest.raises(InputError, match="unattainable"):
                recency.power(**given)
            continue
        found = recency.power(**given)
        for name in {"rse", "rse_infinite_n"} & expected.keys():
            assert found[name] == pytest.approx(expected.pop(name), abs=2e-5)
        check(found, expected, 1e-9)


def calibrated(shared, given, **options):
    return recency.calibrate(
        shared / given["file"],
        recent_if=["".join(map(str, condition)) for condition in given["recent_if"]],
        keep=[f"{name}=={value}" for name, value in given.get("keep", {}).items()],
        resamples=given.get("n_boot", 20),
        **options,
    )


def test_calibration(shared, cases):
    sizes = {"n_subjects": "subjects", "n_observations": "specimens", "n_recent": "recent"}
    for given, expected in cases("frr"):
        renamed = {f"frr_{sizes.get(name, name)}": value for name, value in expected.items()}
        renamed["frr"] = renamed.pop("frr_frr")
        check(calibrated(shared, given), renamed, 1e-9)
    for given, expected in cases("mdri"):
        for model in ("logit_cubic", "cloglog_linear"):
            found, own = calibrated(shared, given, model=model.replace("_", "-")), expected[model]
            check(found, {f"mdri_{ours}": expected[name] for name, ours in sizes.items()}, 0)
            check(found, {"mdri_days": own["mdri_days"]}, 1e-4)
            # R's glm stops short of the maximum with this link, in the fourth decimal.
            check(found, {"mdri_coefficients": own["coef"]}, 1e-4 if "logit" in model else 1e-3)
            check(found, {f"mdri_{k[5:]}": v for k, v in own.items() if k[:5] == "boot_"}, 0.15)


def phia_options(given):
    assay = {name: given[name] for name in ("mdri_days", "frr", "cutoff_days")}
    return assay | {"mdri_rse": 0, "layout": "phia", "columns": {"recent": given["recent_column"]}}


def test_survey_designs(folder, cases):
    for given, expected in cases("survey"):
        designs = {"linearised": "taylor", "replicate": "replicate", "jackknife": "jkn"}
        errors = {ours: expected.pop(theirs) for ours, theirs in designs.items()}
        sex = {(1,): "male", (2,): "female", (1, 2): "both"}[tuple(given["gender"])]
        for variance, own in errors.items():
            options = phia_options(given) | {"ages": "{}-{}".format(*given["age"]), "by": "sex"}
            run = recency.estimate(folder / given["file"], variance=variance, **options)
            check(run.tables["incidence"].set_index("sex").loc[sex], expected | own, 1e-8)


def cells_of(path, **options):
    surveys = load([path], AgeSettings(**options))
    return [next(iter(sample.groups.values())).cells(False) for sample, _ in surveys]


def test_local_polynomials(folder, cases):
    for given, expected in cases("survey_polynomial"):
        path, options = folder / given["file"], phia_options(given)
        (cells,) = cells_of(path, variance="linearised", **options)
        for name, order, link in (
            ("prev", given["order_prevalence"], "logit"),
            ("recent", given["order_recent"], "cloglog"),
        ):
            rows = local_fit(cells, given["anchor"] + 0.5, order, given["distance"], link)[0][0]
            assert rows[0].real == pytest.approx(expected.pop(f"{name}_coef"), rel=1e-5)
            errors = cells.spread.standard_error(rows)
            assert errors == pytest.approx(expected.pop(f"{name}_coef_se_taylor"), rel=1e-5)
        options |= {name: given[name] for name in ("order_prevalence", "order_recent", "distance")}
        found = first(recency.by_age(path, ages=given["anchor"], **options))
        check(found, expected.pop("replicate") | expected, 1e-5)


def test_two_surveys(folder, cases):
    for given, expected in cases("two_surveys"):
        path = folder / given["file"]
        assay = {name: given[name] for name in ("mdri_days", "mdri_rse", "frr")}
        assay["cutoff_days"] = 730.5
        cells = pooled(cells_of(path, **assay), [-2.5, 2.5])
        for name, link in (("prev_coef", "logit"), ("recent_coef", "cloglog")):
            rows = local_fit(cells, given["anchor"], given["order"], given["distance"], link)[0][0]
            assert rows[0].real == pytest.approx(expected[name], rel=1e-5)
        run = recency.combined(
            path, ages=int(given["anchor"]), excess_mortality=given["excess_mortality"], **assay
        )
        found = run.tables["incidence"].set_index("estimator")
        for name, row in found.iterrows():
            check(row, {"incidence": expected[name], "se": expected[f"{name}_se"]}, 1e-5)
        mixing = {"weight_cohort": expected["weight_cohort"]}
        check(found.loc["combined"], mixing | {"covariance_cohort_recency": expected["cov"]}, 1e-5)


def test_canonical_truth(folder):
    table = pd.read_csv(folder / "canonical_truth.csv")
    for year, rows in table.rename(columns={"prop_recent": "proportion_recent"}).groupby("year"):
        for name, values in Scenario().truth(rows["age"].to_numpy(), year)._asdict().items():
            np.testing.assert_allclose(values, rows[name], rtol=1e-5)


@pytest.mark.slow
def test_error_study(folder):
    errors = recency.simulate(year=[1995, 2015], differences=()).tables["errors"]
    errors = errors[errors["order_prevalence"] == errors["order_recent"]]
    expected = pd.read_csv(folder / "canonical_errors.csv").query("year in (1995, 2015)")
    both = expected.merge(errors.assign(order=errors["order_recent"]).astype({"distance": int}))
    assert len(both) == len(expected)
    for theirs, ours in (
        ("prev", "prevalence"),
        ("recent", "proportion_recent"),
        ("inc", "incidence"),
    ):
        for measure in ("bias", "se"):
            close = pytest.approx(both[f"{theirs}_rel_{measure}"].to_numpy(), rel=1e-3, abs=1e-3)
            assert both[f"{ours}_{measure}"].to_numpy() == close


def test_eshowe(shared, folder):
    data = shared / "data" / "recency"
    options = {"preset": "grebe-2018", "by": "sex", "columns": {"stratum": "ward"}, "year": 2013}
    plain = recency.estimate(data / "eshowe_2013.csv", ages=["15-29", "30+", "15+"], **options)
    # The survey stopped at 59 years; the public file's rounding makes some of those 60.
    labels = {"30+": "30-59", "15+": "15-59"}
    smoothed = recency.combined(
        data / "eshowe_2013.csv",
        variant="grebe-2018",
        exact_ages=True,
        excess_mortality=data / "eshowe_excess_mortality.csv",
        population=data / "eshowe_population.csv",
        **options,
    ).tables["incidence"]
    smoothed["method"] = smoothed["estimator"].replace("recency", "recency_by_age")
    bands = smoothed["age_group"].isin(["15-19", "20-24", "25-29", "15-29"])
    ours = pd.concat(
        [
            plain.tables["incidence"].replace(labels).assign(method="recency"),
            smoothed[bands & (smoothed["sex"] != "both")],
        ]
    )
    published = pd.read_csv(folder / "published.csv").rename(columns={"age": "age_group"})
    both = published.merge(ours, on=["method", "sex", "age_group"], suffixes=("", "_ours"))
    assert len(both) == 33
    # In hundredths per 100 person-years, the precision of the published figures.
    gaps = (1e4 * both["incidence_ours"]).round() - (100 * both["incidence"]).round()
    assert gaps.abs().max() <= 15
