"""A district run's areas, by the names that readers know: curves over their data, and maps."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hivest.labels import AGES_15_49, TOTAL_AREA
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised
from hivest.report import charts, words
from hivest.report.curves import SITE_SOURCES, caption_of, observation_names, select
from hivest.report.parts import Display, area_namer, headline_year
from hivest.report.words import SEX_TITLES
from hivest.results import Run
from hivest.results.figure import Figure

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _, _BLACK = charts.COLOURS
_PLACES = {
    "on_art": Notice("district.by_residence", "By residence"),
    "art_attending": Notice("district.by_place_of_care", "By place of care"),
}
_SOURCE_COLOURS = {
    "survey": _BLACK,
    "art_count": _BLACK,
    "anc_sentinel": charts.GREY,
    "anc_routine": _ORANGE,
}
_SOURCES = {source: capitalised(term(source)) for source in _SOURCE_COLOURS}
_COLOURS: dict[str, str] = {
    **dict(zip(SEX_TITLES.values(), (_BLUE, _RED, _GREEN), strict=True)),
    **dict(zip(_PLACES.values(), (_BLUE, _PINK), strict=True)),
    **{_SOURCES[source]: colour for source, colour in _SOURCE_COLOURS.items()},
}
_PANELS = ("incidence", "prevalence", "art_coverage", "on_art")
# Beyond this many areas, the menu's curves are for both sexes only, to keep the page small.
_MOST_AREAS_BY_SEX = 100
_SCHEMES = {
    "incidence": "yelloworangered",
    "prevalence": "purples",
    "art_coverage": "greens",
    "new_infections": "oranges",
}
_CLASSES = 5
_WIDTH, _LEAST_HEIGHT, _MOST_HEIGHT = 420, 220, 520


def districts_of(run: Run) -> pd.DataFrame:
    """The finest areas, indexed by ``area``, each with its ``name``."""
    areas = run.tables["areas"].dropna(subset="district")
    return areas.assign(name=areas["area"].map(area_namer(run))).set_index("area")


def _curves(run: Run, indicator: str, areas: Sequence[str]) -> pd.DataFrame:
    rows = run.estimates[run.estimates["area"].isin(areas)]
    if indicator == "on_art":
        places = dict(_PLACES)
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
    series = rows["source"].map(_SOURCES)
    by_sex = (rows["source"] == "survey") & (rows["sex"] != "both")
    series = series.mask(by_sex, rows["sex"].map(SEX_TITLES))
    return rows.assign(series=series, name=observation_names(rows))


def _panel(run: Run, indicator: str, areas: Sequence[str]) -> charts.Layer:
    """Rows carry their area's position in ``areas``."""
    display, number = Display.of(run, indicator), {area: at for at, area in enumerate(areas)}

    def data(rows: pd.DataFrame, *columns: str) -> charts.Layer:
        shown = rows[["series", "year", *columns]].assign(area=rows["area"].map(number))
        return charts.inline(shown, display.factor)

    curves, seen = _curves(run, indicator, areas), _observed(run, indicator, areas)
    sites = seen["source"].isin(SITE_SOURCES)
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
    return caption_of(Display.of(run, indicator), "both", str(AGES_15_49))


def total_figures(run: Run) -> tuple[Figure, ...]:
    return tuple(
        Figure(f"total {name}", _caption(run, name), _panel(run, name, [TOTAL_AREA]))
        for name in (*_PANELS, "new_infections", "transmission_rate")
    )


def area_figures(run: Run, first: str) -> tuple[Figure, ...]:
    """For the area chosen in a menu, which begins at ``first``. The page links their menus."""
    districts, name_of = list(districts_of(run).sort_values("name").index), area_namer(run)
    areas = list(dict.fromkeys([*districts, *run.tables["areas"]["area"]]))
    areas.remove(TOTAL_AREA)
    menu = {
        "input": "select",
        "options": list(range(len(areas))),
        "labels": list(map(name_of, areas)),
    }
    choice = {"name": "linked", "value": areas.index(first), "bind": menu | {"name": words.AREA}}
    figures: list[Figure] = []
    for indicator in _PANELS:
        panel = _panel(run, indicator, areas)
        datasets: dict[str, str] = {}
        for layer in (layer for layer in panel["layer"] if "format" in layer["data"]):
            # Layers that draw the same rows share one copy of them.
            name = datasets.setdefault(layer["data"]["values"], f"rows{len(datasets)}")
            layer["data"] = {"name": name, "format": layer["data"]["format"]}
            layer["transform"] = [{"filter": "datum.area == linked"}]
        panel |= {"datasets": {name: text for text, name in datasets.items()}, "params": [choice]}
        name = f"areas {indicator}" if figures else "areas"
        figures.append(Figure(name, _caption(run, indicator), panel))
    return tuple(figures)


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


def _classes(display: Display) -> list[charts.Layer]:
    """Transforms that give each row the ``span`` of its class. Equal values share a class."""
    ends = [{"op": end, "field": "median", "as": end} for end in ("min", "max")]
    value = "round(datum.{})" if display.whole else "datum.{}"
    low, high = (f"format({value.format(end)}, ',.3~r')" for end in ("min", "max"))
    return [
        {"window": [{"op": "cume_dist", "as": "share"}], "sort": [{"field": "median"}]},
        {"calculate": f"ceil({_CLASSES} * datum.share)", "as": "rank"},
        {"joinaggregate": ends, "groupby": ["rank"]},
        {"calculate": f"{low} == {high} ? {low} : {low} + ' \N{EN DASH} ' + {high}", "as": "span"},
    ]


def maps(run: Run) -> tuple[Figure, ...]:
    """Classes of equal size in the year shown: on one scale, recent years all look alike."""
    districts, features, figures = districts_of(run), _features(run), []
    wide, tall = run.arrays["outlines"][:, 3:].max(axis=0)
    for indicator, scheme in _SCHEMES.items():
        display = Display.of(run, indicator)
        rows = select(run.estimates, indicator=indicator, sex="both")
        rows = rows.join(districts["district"], on="area", how="inner")
        rows = rows[["district", "year", "median", "lower", "upper"]].astype({"district": int})
        years = {"min": int(rows["year"].min()), "max": int(rows["year"].max())}
        slider = {"input": "range", "step": 1, "name": words.YEAR, **years}
        legend: charts.Layer = {"title": {"signal": "shown + ', ' + unit"}, "titleLimit": 330}
        legend |= {"symbolType": "square", "orient": "bottom", "columns": 2, "labelFontSize": 14}
        hover = charts.tooltip(["year", "median", "lower", "upper"])
        specification = {
            "width": "container",
            "height": int(min(max(_WIDTH * tall / max(wide, 1), _LEAST_HEIGHT), _MOST_HEIGHT)),
            "data": charts.inline(rows, display.factor),
            "params": [
                {"name": "shown", "value": headline_year(run), "bind": slider},
                {"name": "unit", "value": display.unit},
            ],
            "transform": [
                {"filter": "datum.year == shown"},
                *_classes(display),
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
                    "field": "span",
                    "type": "ordinal",
                    "sort": {"field": "median", "op": "min"},
                    "scale": {"scheme": scheme},
                    "legend": legend,
                },
                "tooltip": [
                    {"field": "outline.properties.name", "title": words.AREA},
                    *(charts.whole(hover) if display.whole else hover),
                ],
            },
            "config": {"view": {"stroke": None}},
        }
        figures.append(Figure(f"map {indicator}", _caption(run, indicator), specification))
    return tuple(figures)
