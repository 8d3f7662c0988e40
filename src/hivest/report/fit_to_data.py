"""Observations against what the posterior predicts for them, for any method that lists both."""

from itertools import cycle

import pandas as pd

from hivest.notices import Notice, joined
from hivest.report import charts
from hivest.report.charts import unit_follows, with_menus
from hivest.report.parts import Display, Section
from hivest.results import Run
from hivest.results.estimates import Z_95
from hivest.results.figure import Figure

_MAX_ROWS = 15_000
_SITE_SOURCES = ("anc_sentinel", "anc_routine")
_HOW_TO_READ = (
    "A bar holds 95% of the values that the model expects for an observation, sampling error "
    "included. Residuals are in standard deviations of that prediction: about one in twenty should "
    "lie beyond the dotted lines, and a run on one side means that the model misses something."
)


def predicted_rows(run: Run) -> pd.DataFrame:
    """With a ``residual``; where the method gives none, it is taken from the interval's width."""
    rows = run.tables.get("observations")
    if rows is None or "predicted" not in rows:
        return pd.DataFrame()
    rows = rows.dropna(subset=["value", "predicted", "predicted_lower", "predicted_upper"])
    if "residual" in rows:
        return rows
    error = rows["value"] - rows["predicted"]
    reach = (
        rows["predicted_upper"].where(error > 0, rows["predicted_lower"]) - rows["predicted"]
    ).abs()
    return rows.assign(residual=(Z_95 * error / reach).where(error != 0, 0).clip(-8, 8))


def fit_verdict(run: Run) -> str:
    rows = predicted_rows(run)
    if rows.empty or (rows := rows[rows["used"]]).empty:
        return ""
    inside = rows["value"].between(rows["predicted_lower"], rows["predicted_upper"]).mean()
    share = Notice(
        "report.share_inside",
        "{share:.0%} of the fitted observations lie inside their 95% predictive intervals.",
        share=inside,
    )
    poor = Notice(
        "report.poor_fit", "That is too few: the model does not describe these data well."
    )
    return joined([share, poor]) if inside < 0.8 else share


def _words(names: pd.Series) -> pd.Series:
    return names.str.replace("_", " ").str.replace("anc ", "ANC ").str.replace("art ", "ART ")


def _sampled(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sample(_MAX_ROWS, random_state=0).sort_index() if len(rows) > _MAX_ROWS else rows


def residual_figure(run: Run) -> Figure:
    every = predicted_rows(run).query("used")
    rows = _sampled(every)
    by_source = rows["source"].nunique() > 1
    rows = rows.assign(
        series=_words(rows["source" if by_source else "indicator"]), value=rows["residual"]
    )
    rows = rows.assign(name=rows["area"] + " " + rows["name"])
    colours = dict(zip(rows["series"].unique(), cycle(charts.COLOURS)))
    dots = charts.threads(charts.inline(rows[["series", "name", "year", "value"]]))[1:]
    dots[0]["mark"] |= {"size": 30 if len(rows) < 1_000 else 8}
    chart = charts.chart(dots, Display("", 1, "standard deviations"), colours)
    chart["layer"].append(charts.levels([-Z_95, Z_95]))
    part = f", a sample of {len(rows):,}" if len(rows) < len(every) else ""
    return Figure("residuals", f"Residuals{part}", chart)


def _prediction_figure(run: Run) -> Figure:
    rows = predicted_rows(run)
    rows = rows.sort_values("indicator", key=lambda names: names != "prevalence", kind="stable")
    site = rows["name"].where(rows["source"].isin(_SITE_SOURCES), "")
    parts = [
        rows["area"],
        _words(rows["source"]),
        site,
        _words(rows["indicator"]).where(site == "", ""),
    ]
    parts += [
        rows["sex"].where(site == "", ""),
        rows["age_group"],
        *([rows["model"]] if "model" in rows else []),
    ]
    rows = rows.assign(data=[", ".join(filter(None, label)) for label in zip(*parts, strict=True)])
    shown = rows["data"].map(rows["data"].value_counts(sort=False).cumsum()) <= _MAX_ROWS
    rows = rows[shown]
    displays = [Display.of(run, name) for name in rows.drop_duplicates("data")["indicator"]]
    rows, choosing = with_menus(rows, {"data": "Data"})
    factors = rows["data"].map(dict(enumerate(display.factor for display in displays)))
    columns = ["data", "name", "year", "value", "predicted", "predicted_lower", "predicted_upper"]
    rows = rows[columns].assign(series=rows["used"].map({True: "Fitted", False: "Not fitted"}))
    colours = {"Fitted": "#000000", "Not fitted": charts.COLOURS[1]}
    colours = {name: colour for name, colour in colours.items() if name in set(rows["series"])}
    chart = charts.chart(charts.predictions(), Display("", 1, ""), colours) | choosing
    chart = unit_follows(
        chart | {"data": charts.inline(rows, factors)}, "data", [d.unit for d in displays]
    )
    part = "" if shown.all() else ", for the first areas"
    return Figure("predictions", f"Observed (dots) and predicted (bars){part}", chart)


def fit_section(run: Run) -> Section:
    return Section(
        "Fit to the data", (_HOW_TO_READ,), (_prediction_figure(run), residual_figure(run))
    )
