"""Figures of a survey's estimates, by group and by age."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import pandas as pd

from hivest.notices import Notice, placed
from hivest.recency.report.tables import group_of, label_of, possible
from hivest.recency.run import describe, key_columns
from hivest.report import charts, words
from hivest.report.parts import Display
from hivest.results import Run
from hivest.results.figure import Figure

_MAX_FIGURES = 24


def against_age(
    layers: Sequence[charts.Layer], display: Display, colours: dict[str, str]
) -> charts.Layer:
    """For layers whose ``year`` column holds ages."""
    relabelled = []
    for layer in layers:
        encoding = layer["encoding"] | {"x": layer["encoding"]["x"] | {"title": words.AGE}}
        if "tooltip" in encoding:
            encoding["tooltip"] = [
                item | {"title": words.AGE} if item["field"] == "year" else item
                for item in encoding["tooltip"]
            ]
        relabelled.append(layer | {"encoding": encoding})
    return charts.chart(relabelled, display, colours)


def _age_curves(table: pd.DataFrame) -> tuple[str | None, list[str], list[pd.DataFrame]]:
    """The column that tells a figure's curves apart, those that name a figure, and its rows."""
    rows = table[table["age_group"].str.isdigit()]
    series = next((name for name in ("estimator", "survey") if name in rows), None)
    keys = [name for name in key_columns(rows) if name not in ("year", "age_group", series)]
    return series, keys, [own for _, own in rows.groupby(keys, sort=False)]


def on_undrawn_groups(table: pd.DataFrame) -> tuple[Notice, ...]:
    if (groups := len(_age_curves(table)[2])) <= _MAX_FIGURES:
        return ()
    text = Notice(
        "recency.on_undrawn_groups",
        "Only the first {drawn} of {groups} groups are drawn. The tables have them all.",
        drawn=_MAX_FIGURES,
        groups=groups,
    )
    return (text,)


def age_figures(run: Run, table: pd.DataFrame, value: str, display: Display) -> Iterator[Figure]:
    """One for each group, with a curve for each survey or estimator."""
    series, keys, groups = _age_curves(table)
    for own in groups[:_MAX_FIGURES]:
        data = pd.DataFrame(
            {"series": own[series] if series else words.ESTIMATE, "median": own[value]}
        )
        data["year"] = own["age_group"].astype(int)
        if value in ("incidence", "difference"):
            data = data.join(possible(own)[["lower", "upper"]])
        else:
            margin = own[f"{value}_se"] * (own["upper"] - own["incidence"]) / own["se"]
            data = data.assign(
                lower=(own[value] - margin).clip(0), upper=(own[value] + margin).clip(0, 1)
            )
            data = data[data["series"] == "combined"] if series == "estimator" else data
        labels = {
            name: label_of(run, series, name) if series else words.ESTIMATE
            for name in data["series"].unique()
        }
        data = data.assign(series=data["series"].map(labels))
        colours = dict(zip(labels.values(), cycle(charts.COLOURS)))
        name = f"{display.title}: {describe(own.iloc[0], keys) or 'everyone'}"
        caption = placed(display.title, group_of(run, own.iloc[0], keys))
        layers = charts.band(charts.inline(data, display.factor))
        yield Figure(name, caption, against_age(layers, display, colours))


def interval_figure(run: Run, table: pd.DataFrame, value: str, display: Display) -> Figure:
    keys = key_columns(table)
    names = [group_of(run, row, keys) for row in table.to_dict("records")]
    rows = possible(table)[["lower", "upper"]].assign(name=names, value=table[value]).dropna()
    place = {
        "y": charts.labelled_rows("name", names),
        "tooltip": charts.tooltip(["name", "value", "lower", "upper"]),
    }
    along = {"type": "quantitative", "title": display.unit}
    colour = charts.COLOURS[0]
    bars = {"x": {"field": "lower", **along}, "x2": {"field": "upper"}, **place}
    dots = {"x": {"field": "value", **along}, **place}
    specification = {
        "width": "container",
        "height": 30 * max(len(rows), 1),
        "data": charts.inline(rows, display.factor),
        "layer": [
            {"mark": {"type": "rule", "color": colour}, "encoding": bars},
            {
                "mark": {"type": "circle", "color": colour, "size": 60, "opacity": 1},
                "encoding": dots,
            },
        ],
        "config": charts.STYLE,
    }
    caption = Notice("recency.by_group", "{title} by group", title=display.title)
    return Figure(str(caption), caption, specification, wide=True)
