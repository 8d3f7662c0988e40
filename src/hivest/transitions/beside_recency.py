"""A run of rates with the estimate from a test for recent infection: beside it, and pooled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivest.errors import announce, refusal
from hivest.labels import TOTAL_AREA, TWO_SEXES
from hivest.notices import Notice
from hivest.results import Run
from hivest.results.intervals import critical_value
from hivest.transitions import verdict
from hivest.transitions.ages import Ages
from hivest.transitions.estimates import WHOLE
from hivest.transitions.likelihood import checks, pooling
from hivest.transitions.reconstruction import EVENTS, STATES
from hivest.transitions.run import KEYS, infection_rows, rates_table, with_infection
from hivest.transitions.settings import RatesSettings

_DAYS_PER_YEAR = 365.25
_FAULTS = (verdict.NOT_CONVERGED.code, "transitions.swayed")
_OF_A_TEST = (
    checks.UNCHECKED.code,
    "transitions.not_pooled",
    "transitions.sources_conflict",
    "transitions.of_recency",
)


def with_recency(run: Run, recency: Run) -> Run:
    """Set the infection rate beside the estimate from a test for recent infection, and pool them.

    Groups that both runs have are compared, so give both the same ages. Rates by likelihood are
    pooled if both runs are of one survey, both have a row for all its ages, and at least 15 recent
    infections are expected. Otherwise a warning says why not.

    Args:
        run: The result of `rates`.
        recency: That of `hivest.recency.estimate`.

    Returns:
        `run` with the further table `recency`. If pooled, its rates, estimates and projections
            have the pooled infection rate, and `tables["infection"]` keeps that of the histories.

    Examples:
        >>> test = hivest.recency.estimate(
        ...     "transitions/survey.csv", layout="phia", preset="phia", ages=["15-59", "15-24"]
        ... )
        >>> both = hivest.transitions.with_recency(hivest.load("rates"), test).tables["recency"]
    """
    if (run.diagnostics.get("analysis"), recency.diagnostics.get("analysis")) != (
        "rates",
        "estimate",
    ):
        raise refusal(
            "transitions.wrong_runs",
            "give the result of `transitions rates`, then that of `recency estimate`",
        )
    if fitted := "infection" in run.tables:
        run = _unpooled(run)
    own, other = run.tables["rates"], recency.tables["incidence"]
    own = own.loc[own["transition"] == "infection", [*KEYS, "rate", "lower", "upper"]]
    names = {"incidence": "recency", "lower": "recency_lower", "upper": "recency_upper"}
    other = other[[*KEYS, *names]].rename(columns=names)
    if other.duplicated(KEYS).any():
        raise refusal(
            "transitions.recency_groups",
            "the recency estimate may be grouped only by area, sex and age",
        )
    table = own.merge(other, on=KEYS)
    if table.empty:
        raise refusal(
            "transitions.no_common_group",
            "the two runs have no group in common; give both the same ages",
        )
    further = [
        Notice("transitions.of_recency", "recency: {problem}", problem=text)
        for text in recency.warnings
        if text not in run.warnings
    ]
    run = replace(
        run,
        tables={**run.tables, "recency": table},
        diagnostics={**run.diagnostics, "recency_test": recency.diagnostics["surveys"][0]},
        warnings=(*run.warnings, *announce(further)),
    )
    return _pooled(run, recency) if fitted else run


def _assayed(run: Run, recency: Run) -> pooling.Assayed | Notice:
    """The test's estimate for everyone, or why it cannot be pooled."""
    keys = run.tables["rates"][KEYS].drop_duplicates(["area", "sex"])
    keys = keys[keys["area"] == TOTAL_AREA]
    rows = keys.merge(recency.tables["incidence"], "left").set_index("sex")
    known = rows["incidence"].notna()
    if not (known.iloc[0] or known.reindex(TWO_SEXES, fill_value=False).all()):
        return Notice(
            "transitions.no_row_for_all",
            "it has no estimate for everyone aged {ages}",
            ages=keys["age_group"].iloc[0],
        )
    row = rows.iloc[0] if known.iloc[0] else _of_both(run, rows.loc[list(TWO_SEXES)])
    files = {digest for _, digest in run.inputs} & {digest for _, digest in recency.inputs}
    if not files and row.get("n") != run.diagnostics["people"]:
        return Notice("transitions.other_people", "it is not of the same people")
    test = recency.diagnostics["surveys"][0]
    found = pooling.Assayed(
        rate=row["incidence"],
        error=row["se"],
        sampling_error=row["se_sampling"],
        mdri_years=test["mdri_days"] / _DAYS_PER_YEAR,
        false_share=test["frr"] / row["proportion_recent"] if row["incidence"] > 0 else 0,
        tested=row.get("tested"),
        recent=row.get("recent"),
    )
    return pooling.obstacle(run.arrays, found) or found


def _of_both(run: Run, sexes: pd.DataFrame) -> pd.Series:
    """From each sex's row, as when men and women were surveyed at different ages."""
    totals = run.arrays["totals"][0, 0, WHOLE].sum(axis=-1)
    negatives, positives = totals[STATES][0], totals[STATES][1:].sum(axis=0)
    shares = negatives / negatives.sum()
    sampling = np.hypot(*(shares * sexes["se_sampling"]))
    counts = sexes.filter(["n", "tested", "recent"]).sum().to_dict()
    figures = {
        "incidence": shares @ sexes["incidence"],
        "se": np.hypot(sampling, shares @ sexes["se_calibration"]),  # which both sexes share
        "se_sampling": sampling,
        "proportion_recent": np.average(sexes["proportion_recent"], weights=positives),
    }
    return pd.Series(counts | figures)


def _pooled(run: Run, recency: Run) -> Run:
    if isinstance(test := _assayed(run, recency), Notice):
        warning = Notice(
            "transitions.not_pooled",
            "the infection rate is from the histories alone. The test for recent infection is "
            "not pooled with them, because {reason}",
            reason=test,
        )
        return replace(run, warnings=(*run.warnings, *announce([warning, checks.UNCHECKED])))
    pooled = pooling.pool(run.arrays, test)
    settings = RatesSettings(**{name: run.options[name] for name in ("ages", "interval")})
    critical = critical_value(degrees_of_freedom=run.diagnostics["degrees_of_freedom"])
    ages, population = Ages.of(settings.ages), run.arrays["population"]
    rows = rates_table(pooled.totals, population, ages, critical, settings)
    rows = infection_rows(rows, "pooled")
    names = {"rate": "pooled", "lower": "pooled_lower", "upper": "pooled_upper"}
    further = {"infection": rows, "checks": checks.as_table([pooled.check])}
    tables = {n: pd.concat([run.tables[n], own], ignore_index=True) for n, own in further.items()}
    tables["recency"] = run.tables["recency"].merge(rows[[*KEYS, *names]].rename(columns=names))
    totals = run.arrays["totals"].copy()
    for own, area in zip(totals, pooled.totals.values(), strict=True):
        own[:, :, EVENTS.start] = area.rows[0, :, EVENTS.start].real
    covariance = [own.covariance() + own.covariance(assumed=True) for own in pooled.totals.values()]
    run = replace(
        run,
        tables={**run.tables, **tables},
        arrays={**run.arrays, "pooled_totals": totals, "pooled_covariance": np.array(covariance)},
        diagnostics={**run.diagnostics, "recency_weight": pooled.weight},
        warnings=(*run.warnings, *announce(checks.warnings_of([pooled.check]))),
    )
    return _reporting(run, "pooled")


def _unpooled(run: Run) -> Run:
    """Without any earlier test, so that none counts twice."""
    infection, found = run.tables["infection"], run.tables["checks"]
    tables = {
        "infection": infection[infection["variant"] != "pooled"],
        "checks": found[found["check"] != "recency"],
    }
    run = replace(
        run,
        tables={**run.tables, **tables},
        arrays={name: own for name, own in run.arrays.items() if not name.startswith("pooled_")},
        diagnostics={n: own for n, own in run.diagnostics.items() if n != "recency_weight"},
        warnings=tuple(own for own in run.warnings if getattr(own, "code", "") not in _OF_A_TEST),
    )
    return _reporting(run, "histories") if run.diagnostics["infection_from"] == "pooled" else run


def _reporting(run: Run, variant: str) -> Run:
    """With that variant as the run's infection rate."""
    rows = run.tables["infection"]
    rows = rows[rows["variant"] == variant]
    tables = {name: with_infection(run.tables[name], rows) for name in ("rates", "sensitivity")}
    estimates = run.estimates.copy()
    own = estimates["indicator"] == "incidence"
    found = estimates.loc[own, KEYS].merge(rows, "left", KEYS)
    figures = found[["rate", "se", "rate", "lower", "upper"]].to_numpy()
    estimates.loc[own, ["mean", "sd", "median", "lower", "upper"]] = figures
    diagnostics = {**run.diagnostics, "infection_from": variant}
    faults = [own for own in run.warnings if getattr(own, "code", "") in _FAULTS]
    intervals = verdict.about_intervals(diagnostics)
    diagnostics |= verdict.judged(tables["rates"], faults, intervals, diagnostics["treat_all"])
    return replace(
        run, estimates=estimates, tables={**run.tables, **tables}, diagnostics=diagnostics
    )
