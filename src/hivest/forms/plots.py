"""The data before any fit. Rows are JSON, since the page forbids what Vega reads CSV with."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from hivest.forms.sheets import Sheet
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised
from hivest.report import charts, words
from hivest.report.parts import Display
from hivest.results.figure import Figure

_OFF = Notice("plot.switched_off", "Switched off")
_ADDED = Notice("plot.added", "Added")
_SHORT = 5  # letters in a label that need not be slanted, as in 15-19
_SHARES = ("prevalence", "pregnant_prevalence", "art_coverage", "recent_infected")


def _display(indicator: str) -> Display:
    title = words.TITLES.get(indicator) or capitalised(term(indicator))
    if indicator in _SHARES:
        return Display(title, 100, "%")
    if indicator == "incidence":
        return Display.rate(title)
    unit = words.CELLS if indicator == "cd4_at_diagnosis" else words.PERSONS
    return Display(title, 1, unit, whole=True)


def over_time(sheets: Sequence[Sheet]) -> list[Figure]:
    """A figure for each indicator. A point has its ``sheet`` and ``id``, to switch it by."""
    plotted: dict[tuple[str, bool], list[dict[str, Any]]] = {}
    for sheet in sheets:
        given = zip(sheet.rows, sheet.ids, sheet.used, strict=True)
        for row, name, used in (*given, *((row, "", True) for row in sheet.added)):
            if row.point and row.point.value == row.point.value:
                series = _OFF if not used else row.point.series if name else _ADDED
                marks = {"series": series, "sheet": sheet.name, "id": name}
                key = (row.point.indicator, row.point.by_age)
                plotted.setdefault(key, []).append(row.point._asdict() | marks)
    # One point for each area says no more than its row does.
    several = {
        key: rows for key, rows in plotted.items() if len({r["area"] for r in rows}) < len(rows)
    }
    return [_over_time(*key, rows) for key, rows in (several or plotted).items()]


def _over_time(indicator: str, by_age: bool, rows: list[dict[str, Any]]) -> Figure:
    display, areas = _display(indicator), list(dict.fromkeys(row["area"] for row in rows))
    series = [row["series"] for row in rows]
    usual = [name for name in dict.fromkeys(series) if name not in (_OFF, _ADDED)]
    colours = dict(zip(usual, cycle(charts.COLOURS[:-1])))
    colours |= {n: own for n, own in ((_ADDED, "#000000"), (_OFF, charts.GREY)) if n in series}
    for row in rows:
        row["joined"] = row["joined"] and row["series"] in usual
        row |= {n: row[n] * display.factor for n in ("value", "lower", "upper") if row[n]}
    layers: list[charts.Layer] = [
        {key: value for key, value in layer.items() if key != "data"}
        | {"transform": [{"filter": test}]}
        for drawn, test in ((charts.threads, "datum.joined"), (charts.points, "!datum.joined"))
        for layer in drawn({})
    ]
    layers[1]["mark"] = layers[1]["mark"] | {"size": 30}  # large enough to click on
    chart = charts.chart(layers, display, colours) | {"data": {"values": rows}}
    if len(areas) > 1:
        menu = {"input": "select", "options": areas, "name": words.AGES if by_age else words.AREA}
        first = max(areas, key=lambda area: by_age and area in ("25-29", "15-49"))
        chart["params"] = [{"name": "area", "value": first, "bind": menu}]
        chart["transform"] = [{"filter": "datum.area === area"}]
    return Figure(indicator + " by age" * by_age, display.title, chart)


def prevalence_by_group(caption: str, rows: Sequence[tuple[str, str, float]]) -> Figure:
    """From each group's name, its sex and its prevalence."""
    values = [
        {"name": name, "series": words.SEX_TITLES[sex], "value": 100 * value}
        for name, sex, value in rows
    ]
    sexes = dict.fromkeys(words.SEX_TITLES[sex] for _, sex, _ in rows)
    colours = dict(zip(sexes, charts.COLOURS, strict=False))
    axis = {"labelAngle": 0 if all(len(name) <= _SHORT for name, *_ in rows) else -40}
    encoding = {
        "x": {"field": "name", "type": "nominal", "sort": None, "title": None, "axis": axis},
        "xOffset": {"field": "series"},
        "y": {"field": "value", "type": "quantitative"},
        "color": {"field": "series", "type": "nominal"},
        "tooltip": charts.tooltip(["series", "name", "value"]),
    }
    chart = charts.chart([{"mark": "bar", "encoding": encoding}], _display("prevalence"), colours)
    return Figure("groups", caption, chart | {"data": {"values": values}})
