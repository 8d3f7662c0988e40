"""Prior against posterior: what the data have informed, and what rests on the prior alone."""

import pandas as pd

from hivest.report import charts
from hivest.report.charts import with_menus
from hivest.report.parts import Section
from hivest.results import Run
from hivest.results.figure import Figure

# A posterior at least this wide and at most this far off, in prior sds, has learnt next to nothing.
_WIDTH, _SHIFT = 0.85, 0.3
_HOW_TO_READ = (
    "Each parameter's 95% interval before (grey) and after (blue) the data, in standard deviations "
    "of its prior. The values are in parameters.csv."
)


def prior_section(run: Run) -> Section:
    rows = run.tables["parameters"]
    keys = [name for name in ("area", "model") if name in rows and rows[name].nunique() > 1]
    rows = rows.assign(fit=rows[keys].agg(", ".join, axis=1) if keys else "")
    flat = rows.loc[rows["prior_sd"].isna(), "parameter"].unique()
    rows = rows.dropna(subset="prior_sd")
    shift = (rows["mean"] - rows["prior_mean"]).abs() / rows["prior_sd"]
    uninformed = rows[(rows["sd"] > _WIDTH * rows["prior_sd"]) & (shift < _SHIFT)]
    listed = [
        ", ".join(own["parameter"]) + (f" ({fit})" if fit else "")
        for fit, own in uninformed.groupby("fit", sort=False)
    ]
    words = [
        _HOW_TO_READ,
        f"Resting on the prior alone: {'; '.join(listed)}."
        if listed
        else "The data inform every parameter drawn here.",
        *([f"With an improper prior, and not drawn: {', '.join(flat)}."] if len(flat) else []),
    ]
    return Section("Prior and posterior", tuple(words), (_figure(rows),))


def _figure(rows: pd.DataFrame) -> Figure:
    limits = ["median", "lower", "upper", "prior_lower", "prior_upper"]
    scaled = rows[limits].sub(rows["prior_mean"], axis=0).div(rows["prior_sd"], axis=0)
    scaled, choosing = with_menus(scaled.join(rows[["fit", "parameter"]]), {"fit": "Fit"})
    place = {"y": {"field": "parameter", "type": "nominal", "sort": None, "title": None}}

    def layer(mark: charts.Layer, start: str, end: str | None = None) -> charts.Layer:
        along = {"field": start, "type": "quantitative", "title": "prior standard deviations"}
        return {
            "mark": mark,
            "encoding": place | {"x": along} | ({"x2": {"field": end}} if end else {}),
        }

    blue = charts.COLOURS[0]
    specification = {
        "width": "container",
        "height": 18 * int(rows.groupby("fit").size().max()),
        "data": charts.inline(scaled),
        "layer": [
            layer(
                {"type": "rule", "color": "#d0d0d0", "strokeWidth": 9}, "prior_lower", "prior_upper"
            ),
            layer({"type": "rule", "color": blue, "strokeWidth": 3}, "lower", "upper"),
            layer(
                {"type": "circle", "color": blue, "size": 55, "opacity": 1, "tooltip": True},
                "median",
            ),
        ],
        "config": charts.STYLE,
    }
    return Figure("prior and posterior", "Parameters", specification | choosing)
