"""A district run's areas, by the names that readers know: curves over their data, and maps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.report import charts
from hivest.report.curves import select
from hivest.report.headline import headline_year
from hivest.report.parts import SEX_TITLES, Display
from hivest.results import Run
from hivest.results.figure import Figure

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _, _BLACK = charts.COLOURS
_COLOURS = {
    "Both sexes": _BLUE,
    "Women": _RED,
    "Men": _GREEN,
    "By residence": _BLUE,
    "By place of care": _PINK,
    "Survey": _BLACK,
    "Programme count": _BLACK,
    "Sentinel site": charts.GREY,
    "Routine testing": _ORANGE,
}
_SOURCES = {"survey": "Survey", "art_count": "Programme count"}
_SITES = {"anc_sentinel": "Sentinel site", "anc_routine": "Routine testing"}
_PANELS = ("incidence", "prevalence", "art_coverage", "on_art")
_PANEL_WIDTH = 440
_OWN_COLOURS = {"resolve": {"scale": {"color": "independent"}}}
# Beyond this many areas, the menu's curves are for both sexes only, to keep the page small.
_MOST_AREAS_BY_SEX = 100
_SCHEMES = {"incidence": "yelloworangered", "prevalence": "purples", "art_coverage": "greens"}


def districts_of(run: Run) -> pd.DataFrame:
    """The finest of ``named_areas``."""
    return named_areas(run).dropna(subset="district")


def named_areas(run: Run) -> pd.DataFrame:
    """Indexed by ``area``. Names that several share gain their id."""
    areas = run.tables["areas"]
    shared = areas["area_name"].duplicated(keep=False)
    name = areas["area_name"].mask(shared, areas["area_name"] + " (" + areas["area_id"] + ")")
    return areas.assign(name=name).set_index("area")


def with_named_observations(run: Run) -> Run:
    rows = run.tables["observations"]
    rows = rows.assign(area=rows["area"].map(named_areas(run)["name"]))
    return replace(run, tables={**run.tables, "observations": rows})


def _curves(run: Run, indicator: str, areas: Sequence[str]) -> pd.DataFrame:
    rows = run.estimates[run.estimates["area"].isin(areas)]
    if indicator == "on_art":
        places = {"on_art": "By residence", "art_attending": "By place of care"}
        if list(areas) == [TOTAL_AREA]:
            del places["art_attending"]
        rows = rows[rows["indicator"].isin(list(places)) & (rows["sex"] == "both")]
        return rows.assign(series=rows["indicator"].map(places))
    rows = select(rows, indicator=indicator)
    rows = rows if len(areas) <= _MOST_AREAS_BY_SEX else select(rows, sex="both")
    return rows.assign(series=rows["sex"].map(SEX_TITLES))


def _observed(run: Run, indicator: str, areas: Sequence[str]) -> pd.DataFrame:
    """On the curves' scale: a year marks its middle, and counts are for ages 15-49."""
    wanted = "art_attending" if indicator == "on_art" else indicator
    rows = select(run.tables["observations"], used=True, indicator=wanted)
    rows = rows[rows["area"].isin(areas)]
    rows = rows.assign(year=rows["time"] - 0.5, value=rows["value"] * rows["share_15_49"])
    if indicator == "on_art":
        keys = ["area", "source", "name", "year"]
        rows = rows.groupby(keys, as_index=False)["value"].sum().assign(sex="both")
        rows = rows.assign(lower=rows["value"], upper=rows["value"])
    series = rows["source"].map(_SOURCES | _SITES)
    by_sex = (rows["source"] == "survey") & (rows["sex"] != "both")
    return rows.assign(series=series.mask(by_sex, rows["sex"].map(SEX_TITLES)))


def _panel(run: Run, indicator: str, areas: Sequence[str]) -> charts.Layer:
    """Rows carry their area's position in ``areas``."""
    display, number = Display.of(run, indicator), {area: at for at, area in enumerate(areas)}

    def data(rows: pd.DataFrame, *columns: str) -> charts.Layer:
        shown = rows[["series", "year", *columns]].assign(area=rows["area"].map(number))
        return charts.inline(shown, display.factor)

    curves, seen = _curves(run, indicator, areas), _observed(run, indicator, areas)
    sites = seen["source"].isin(list(_SITES))
    layers = charts.threads(data(seen[sites], "name", "value")) if sites.any() else []
    layers += charts.band(data(curves, "median", "lower", "upper"))
    if not sites.all():
        layers += charts.points(data(seen[~sites], "name", "value", "lower", "upper"))
    series = {*curves["series"], *seen["series"]}
    colours = {name: colour for name, colour in _COLOURS.items() if name in series}
    others = select(run.tables.get("comparison"), indicator=indicator, sex="both")
    if len(others) and len(others := others[others["area"].isin(areas)]):
        layers += charts.dashed(data(others.rename(columns={"source": "series"}), "value"))
        colours |= dict.fromkeys(others["source"], _PINK)
    if run.diagnostics["last_data_year"] < curves["year"].max():
        layers += charts.end_of_data(run.diagnostics["last_data_year"])
    return charts.chart(layers, display, colours)


def _caption(run: Run, indicator: str) -> str:
    return f"{Display.of(run, indicator).title}, ages 15-49"


def total_figures(run: Run) -> tuple[Figure, ...]:
    return tuple(
        Figure(f"total {name}", _caption(run, name), _panel(run, name, [TOTAL_AREA]))
        for name in (*_PANELS, "new_infections", "transmission_rate")
    )


def area_figure(run: Run, first: str) -> Figure:
    """Four panels for the area chosen in a menu, which begins at ``first``."""
    areas = named_areas(run).drop(TOTAL_AREA)
    is_district = areas["district"].notna()
    areas = pd.concat([areas[is_district].sort_values("name"), areas[~is_district]])
    labels, panels = list(areas.index), []
    datasets: dict[str, str] = {}
    for indicator in _PANELS:
        panel = _panel(run, indicator, labels)
        config = panel.pop("config")
        for layer in (layer for layer in panel["layer"] if "format" in layer["data"]):
            # Layers that draw the same rows share one copy of them.
            name = datasets.setdefault(layer["data"]["values"], f"rows{len(datasets)}")
            layer["data"] = {"name": name, "format": layer["data"]["format"]}
            layer["transform"] = [{"filter": "datum.area == chosen"}]
        panels.append(panel | {"width": _PANEL_WIDTH, "title": _caption(run, indicator)})
    menu = {"input": "select", "options": list(range(len(labels))), "labels": list(areas["name"])}
    specification = {
        "datasets": {name: text for text, name in datasets.items()},
        "params": [
            {"name": "chosen", "value": labels.index(first), "bind": menu | {"name": "Area "}}
        ],
        "vconcat": [{"hconcat": row, **_OWN_COLOURS} for row in (panels[:2], panels[2:])],
        **_OWN_COLOURS,
        "config": config | {"title": {"anchor": "start", "fontWeight": "normal"}},
    }
    return Figure("areas", "Choose an area from the menu below", specification, wide=True)


_SCHEMES |= {"new_infections": "oranges"}
_WIDTH, _LEAST_HEIGHT, _MOST_HEIGHT = 420, 220, 520


def _features(run: Run) -> list[dict[str, Any]]:
    names = districts_of(run).set_index("district")["name"]
    shapes: dict[int, dict[int, dict[int, list[list[int]]]]] = {}
    for district, polygon, ring, *point in run.arrays["outlines"].tolist():
        shapes.setdefault(district, {}).setdefault(polygon, {}).setdefault(ring, []).append(point)
    return [
        {
            "type": "Feature",
            "id": district,
            "properties": {"name": names[district]},
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [list(rings.values()) for rings in polygons.values()],
            },
        }
        for district, polygons in shapes.items()
    ]


def maps(run: Run) -> tuple[Figure, ...]:
    """One colour scale serves all years, so that moving the slider shows change."""
    districts, features, figures = districts_of(run), _features(run), []
    wide, tall = run.arrays["outlines"][:, 3:].max(axis=0)
    for indicator, scheme in _SCHEMES.items():
        display = Display.of(run, indicator)
        rows = select(run.estimates, indicator=indicator, sex="both")
        rows = rows.join(districts["district"], on="area", how="inner")
        rows = rows[["district", "year", "median", "lower", "upper"]].astype({"district": int})
        years = {"min": int(rows["year"].min()), "max": int(rows["year"].max())}
        slider = {"input": "range", "step": 1, "name": "Year ", **years}
        # A square-root scale keeps recent years apart, though early incidence was far higher.
        scale = {"scheme": scheme, "type": "linear" if display.unit == "%" else "sqrt"}
        ends = [float(rows["median"].agg(end) * display.factor) for end in ("min", "max")]
        specification = {
            "width": "container",
            "height": int(min(max(_WIDTH * tall / max(wide, 1), _LEAST_HEIGHT), _MOST_HEIGHT)),
            "data": charts.inline(rows, display.factor),
            "params": [{"name": "shown", "value": headline_year(run), "bind": slider}],
            "transform": [
                {"filter": "datum.year == shown"},
                {
                    "lookup": "district",
                    "from": {"data": {"values": features}, "key": "id"},
                    "as": "outline",
                },
            ],
            "projection": {"type": "identity", "reflectY": True},
            "mark": {"type": "geoshape", "stroke": "#555", "strokeWidth": 0.4},
            "encoding": {
                "shape": {"field": "outline", "type": "geojson"},
                "color": {
                    "field": "median",
                    "type": "quantitative",
                    "scale": scale | {"domain": ends},
                    "legend": {"title": display.unit, "orient": "bottom", "gradientLength": 240},
                },
                "tooltip": [
                    {"field": "outline.properties.name", "title": "district"},
                    {"field": "year"},
                    *(
                        {"field": name, "type": "quantitative", "format": ".3~r"}
                        for name in ("median", "lower", "upper")
                    ),
                ],
            },
            "config": {"view": {"stroke": None}},
        }
        figures.append(Figure(f"map {indicator}", f"{display.title}, ages 15-49", specification))
    return tuple(figures)
