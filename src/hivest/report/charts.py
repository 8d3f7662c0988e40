"""Vega-Lite layers for curves, bands and observations, and menus that choose their rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from hivest.io.table import with_digits
from hivest.notices import Notice
from hivest.report import words
from hivest.report.parts import Display

Layer: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#8a8a8a"
STYLE = {
    "view": {"stroke": None},
    "axis": {"gridColor": "#ececec", "labelFontSize": 11, "titleFontWeight": "normal"},
    "legend": {"labelLimit": 250, "columns": 2},  # the page makes it one column on a phone
}
NOTICES = "notices"  # the key under which data list their notices, until they are translated

_VALUES = ("median", "value", "lower", "upper", "predicted", "predicted_lower", "predicted_upper")
_HOVER_TITLES = {
    "series": Notice("chart.series", "Series"),
    "name": words.NAME,
    "year": words.YEAR,
    "median": words.ESTIMATE,
    "mean": words.ESTIMATE,
    "value": words.VALUE,
    "lower": words.LOWER,
    "upper": words.UPPER,
    "predicted": words.EXPECTED,
    "predicted_lower": words.LOWER,
    "predicted_upper": words.UPPER,
}
_WHOLE_YEARS = "datum.value % 1 ? '' : datum.label"  # a short axis has ticks between years
_YEAR = {
    "field": "year",
    "type": "quantitative",
    "title": words.YEAR,
    "axis": {"format": "d", "tickMinStep": 1, "labelSeparation": 8, "labelExpr": _WHOLE_YEARS},
    "scale": {"zero": False, "nice": False, "padding": 6},
}


def inline(rows: pd.DataFrame, factor: float | pd.Series = 1) -> dict[str, Any]:
    """Rows as CSV, which is half the size of JSON, with values in the units shown."""
    scaled = rows.assign(**{name: rows[name] * factor for name in _VALUES if name in rows})
    numbers = dict.fromkeys(scaled.select_dtypes("number"), "number")
    text = with_digits(scaled, 5).to_csv(index=False, lineterminator="\n")
    notices = [
        (column, cell)
        for column in rows.columns.difference(list(numbers))
        for cell in set(rows[column].tolist())
        if isinstance(cell, Notice)
    ]
    return {"values": text, "format": {"type": "csv", "parse": numbers}, NOTICES: notices}


def _y(field: str) -> dict[str, Any]:
    return {"field": field, "type": "quantitative"}


def tooltip(columns: Sequence[str], **titles: str) -> list[dict[str, Any]]:
    """``titles`` are for columns other than the usual ones."""
    return [
        (_y(name) | {"format": ",.3~r"} if name in (*_VALUES, "mean") else {"field": name})
        | {"title": (_HOVER_TITLES | words.KEY_TITLES | titles)[name]}
        for name in columns
    ]


def whole(hover: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A tooltip that counts people."""
    return [item | {"format": ",.0f"} if "format" in item else item for item in hover]


def _layer(data: Layer | None, mark: Layer, **encoding: Any) -> Layer:
    colour = {"color": {"field": "series", "type": "nominal"}}
    layer = {"mark": mark, "encoding": {"x": _YEAR, **colour, **encoding}}
    return layer if data is None else {"data": data, **layer}


def band(data: Layer | None = None) -> list[Layer]:
    """The median of each ``series`` within its interval."""
    hover = tooltip(["series", "year", "median", "lower", "upper"])
    return [
        _layer(data, {"type": "area", "opacity": 0.2}, y=_y("lower"), y2={"field": "upper"}),
        _layer(data, {"type": "line", "strokeWidth": 2}, y=_y("median")),
        _layer(data, {"type": "circle", "opacity": 0, "size": 150}, y=_y("median"), tooltip=hover),
    ]


def dashed(data: Layer) -> list[Layer]:
    """Someone else's ``value``."""
    return [_layer(data, {"type": "line", "strokeDash": [5, 3], "strokeWidth": 1.5}, y=_y("value"))]


def points(data: Layer) -> list[Layer]:
    """Observed ``value`` with its interval."""
    hover = tooltip(["series", "name", "year", "value", "lower", "upper"])
    return [
        _layer(data, {"type": "rule"}, y=_y("lower"), y2={"field": "upper"}),
        _layer(data, {"type": "circle", "size": 45, "opacity": 1}, y=_y("value"), tooltip=hover),
    ]


def threads(data: Layer) -> list[Layer]:
    """A faint line through the observed ``value`` of each ``name``."""
    hover = tooltip(["series", "name", "year", "value"])
    line = {"type": "line", "strokeWidth": 0.7, "opacity": 0.45}
    return [
        _layer(data, line, y=_y("value"), detail={"field": "name"}),
        _layer(data, {"type": "circle", "size": 14, "opacity": 0.6}, y=_y("value"), tooltip=hover),
    ]


def predictions() -> list[Layer]:
    """Observed ``value`` over a bar for its predictive interval."""
    bar = {"type": "rule", "strokeWidth": 9, "opacity": 0.3, "stroke": COLOURS[0]}
    hover = tooltip(["name", "year", "value", "predicted", "predicted_lower", "predicted_upper"])
    return [
        _layer(None, bar, y=_y("predicted_lower"), y2={"field": "predicted_upper"}),
        _layer(None, {"type": "circle", "size": 45, "opacity": 1}, y=_y("value"), tooltip=hover),
    ]


def levels(values: Sequence[float]) -> Layer:
    """Dotted horizontal lines, to add to a finished chart."""
    mark = {"type": "rule", "strokeDash": [2, 3], "color": GREY}
    data = {"values": [{"value": value} for value in values]}
    return {"data": data, "mark": mark, "encoding": {"y": _y("value")}}


def end_of_data(year: int) -> list[Layer]:
    mark = {"type": "rule", "strokeDash": [2, 3], "color": GREY}
    return [{"data": {"values": [{"year": year}]}, "mark": mark, "encoding": {"x": _YEAR}}]


def chart(layers: Sequence[Layer], display: Display, colours: dict[str, str]) -> Layer:
    """Layers on one pair of axes, with a legend of ``colours`` by series."""
    legend = {"orient": "bottom", "title": None, "symbolOpacity": 1}
    scale = {"domain": list(colours), "range": list(colours.values())}
    styled = []
    for layer in layers:
        encoding = dict(layer["encoding"])
        if "y" in encoding:
            encoding["y"] = encoding["y"] | {"title": display.unit}
            shown = legend if len(colours) > 1 else None
            encoding["color"] = encoding["color"] | {"scale": scale, "legend": shown}
        if display.whole and "tooltip" in encoding:
            encoding["tooltip"] = whole(encoding["tooltip"])
        styled.append(layer | {"encoding": encoding})
    return {
        "width": "container",
        "height": 230,
        "layer": styled,
        "config": STYLE,
    }


def with_menus(
    rows: pd.DataFrame, titles: Mapping[str, str], **namers: Callable[[Any], str]
) -> tuple[pd.DataFrame, Layer]:
    """The rows with these columns as short codes, and the part of a chart that filters by them.

    ``namers`` give, for a column, the words in which its menu shows each value.
    """
    parameters, tests = [], []
    for column, title in titles.items():
        codes, values = pd.factorize(rows[column])
        rows = rows.assign(**{column: codes})
        labels = map(namers[column], values) if column in namers else values
        menu = {
            "input": "select",
            "options": list(range(len(values))),
            "labels": [label if isinstance(label, str) else str(label) for label in labels],
        }
        binding = {"bind": menu | {"name": title}} if len(values) > 1 else {}
        parameters.append({"name": f"chosen_{column}", "value": 0, **binding})
        tests.append(f"datum.{column} == chosen_{column}")
    return rows, {"params": parameters, "transform": [{"filter": " && ".join(tests)}]}


def labelled_rows(field: str, labels: Sequence[str]) -> Layer:
    """A y axis of names, each above its mark, so that long ones leave room for it on a phone."""
    axis = {"labelAlign": "left", "labelBaseline": "bottom", "labelOffset": -6, "labelPadding": -2}
    axis |= {"labelLimit": 330, "ticks": False, "domain": False, "zindex": 1}
    return {"field": field, "type": "nominal", "sort": list(labels), "title": None, "axis": axis}


def unit_follows(chart: Layer, column: str, units: list[str]) -> Layer:
    """Title the y axis with the unit of the choice made in ``column``'s menu."""
    title = {"title": {"signal": f"units[chosen_{column}]"}}
    for layer in chart["layer"]:
        if "y" in layer["encoding"]:
            layer["encoding"]["y"] = layer["encoding"]["y"] | title
    return chart | {"params": [*chart["params"], {"name": "units", "value": units}]}
