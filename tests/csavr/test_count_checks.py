import numpy as np
import pandas as pd
import pytest

from hivest.csavr.count_checks import jumps


def said(warnings):
    return [own for own in warnings if own.code == "csavr.count_jumps"]


def blamed(counts, years=None):
    years = np.arange(len(counts)) if years is None else years
    return jumps(np.asarray(years), np.asarray(counts, dtype=float))[:, 0].tolist()


@pytest.mark.parametrize("series", ["new_diagnoses", "aids_deaths"])
def test_a_tenfold_count_is_named_and_still_fitted(prepared, simulation, series):
    reports = simulation.reports.set_index("year")
    assert not said(prepared(simulation.reports)[2])
    reports.loc[2020, series] *= 10
    data, _, warnings = prepared(reports.reset_index()[::-1])
    first, second, typo = reports.loc[2018:, series]
    (warning,) = said(warnings)
    assert f"{series} is {typo:,.0f} in 2020, against {first:,.0f} in 2018 and " in warning
    assert f"{second:,.0f} in 2019. Such" in warning
    assert typo in data.used["value"].tolist()


def test_a_declared_undercount_is_no_jump(prepared):
    reports = pd.DataFrame({"year": range(2000, 2006), "aids_deaths": [500] * 5 + [50]})
    assert said(prepared(reports)[2])
    assert not said(prepared(reports.assign(aids_deaths_undercount=[0] * 5 + [0.9]))[2])


def test_steps_gaps_and_small_counts_are_not_typos():
    assert blamed([40, 45, 42, 500, 520, 480, 510]) == []
    assert blamed([900, 40, 45, 42, 44]) == [0]
    assert blamed([900, 40, 45, 42, 44], years=[1994, 2008, 2009, 2010, 2011]) == []
    assert blamed([1, 0, 7, 1, 0, 2]) == blamed([900, 40]) == []


@pytest.mark.parametrize(("level", "dispersion"), [(3, 2), (30, 4), (100, 9), (1000, 25)])
def test_scatter_seldom_passes_for_a_typo(level, dispersion):
    random, means = np.random.default_rng(1), level * (0.5 + np.sin(np.linspace(0, 2.5, 30)))
    counts = random.negative_binomial(means / (dispersion - 1), 1 / dispersion, (300, 30))
    assert np.mean([bool(blamed(own)) for own in counts]) < 0.02


@pytest.mark.parametrize("name", ["netherlands", "netherlands_ecdc2019"])
def test_the_dutch_counts_pass_and_each_typo_in_them_is_found(shared, name):
    table = pd.read_csv(shared / f"data/csavr/{name}.csv", index_col="year")
    for _, column in table.filter(["new_diagnoses", "aids_deaths"]).items():
        years, counts = column.dropna().index, column.dropna().to_numpy()
        assert blamed(counts, years) == []
        for factor, least in ((10, 10), (0.1, 100)):
            for at in np.flatnonzero(counts >= least):
                mistyped = np.where(years == years[at], np.round(factor * counts), counts)
                assert blamed(mistyped, years) == [at]
