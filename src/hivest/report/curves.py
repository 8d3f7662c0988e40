"""An indicator over time, above whatever the run holds to compare it with."""

from itertools import cycle

import numpy as np
import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised, joined, stored
from hivest.report import charts, words
from hivest.report.parts import Display, area_namer
from hivest.results import Run
from hivest.results.estimates import KEYS, STATISTICS
from hivest.results.figure import Figure

SITE_SOURCES = ("anc_sentinel", "anc_routine")
_SOURCE_COLOURS = {"held_out": "#882255", "anc_sentinel": charts.GREY, "anc_routine": "#E69F00"}


def further_keys(estimates: pd.DataFrame) -> list[str]:
    """The method's own key columns, such as a model or a scenario."""
    return [name for name in estimates if name not in (*KEYS, *STATISTICS)]


def select(table: pd.DataFrame | None, **keys: object) -> pd.DataFrame:
    """The rows with these keys; none if the run has no such table."""
    if table is None:
        return pd.DataFrame()
    kept = np.arange(len(table))
    for name, value in keys.items():
        column = table[name].array
        kept = kept[pd.array(column.take(kept) == value).to_numpy(bool, na_value=False)]
    return table.take(kept)


def observation_names(rows: pd.DataFrame) -> pd.Series:
    """Those of surveys and sites. Other rows have hivest's own labels there, in English."""
    is_named = rows["source"].isin(["survey", *SITE_SOURCES])
    return rows["name"].where(is_named & (rows["name"] != "District total"), "")


def caption_of(display: Display, sex: str, ages: str) -> str:
    return for_group(display.title, sex, ages)


def for_group(title: str, sex: str, ages: str) -> str:
    if sex == "both" and ages.endswith("+"):
        return Notice("caption.ages_from", "{title}, ages {start}+", title=title, start=ages[:-1])
    if sex == "both":
        return Notice("caption.ages", "{title}, ages {ages}", title=title, ages=ages)
    return joined([title, words.people(sex, ages)], ", ")


def curve_figure(
    run: Run, area: str, indicator: str, ages: str, sex: str = "both"
) -> Figure | None:
    """The estimate with its band, the observations used, and any curve from elsewhere."""
    keys = {"area": area, "indicator": indicator, "age_group": ages, "sex": sex}
    rows = select(run.estimates, **keys)
    if rows.empty:
        return None
    display, further = Display.of(run, indicator, area), further_keys(rows)
    series = [
        joined((words.key_label(key, row[key]) for key in further), ", ") or "hivest"
        for row in rows.to_dict("records")
    ]
    rows = rows.assign(series=series)
    colours = dict(zip(dict.fromkeys(series), cycle(charts.COLOURS)))
    shown = ["series", "year", "median", "lower", "upper"]
    layers = charts.band(charts.inline(rows[shown], display.factor))

    others = select(run.tables.get("comparison"), **keys)
    if len(others):
        others = others.rename(columns={"source": "series"}).drop_duplicates(["series", "year"])
        layers += charts.dashed(charts.inline(others[["series", "year", "value"]], display.factor))
        free = charts.COLOURS[len(colours) :] or charts.COLOURS
        colours |= dict(zip(map(stored, others["series"].unique()), cycle(free)))

    observed = select(run.tables.get("observations"), **keys)
    if len(observed):
        observed = observed.assign(name=observation_names(observed))
        # What was predicted without being fitted is drawn too.
        unseen = ~observed["used"] & observed["predicted"].notna()
        observed = observed.assign(source=observed["source"].mask(unseen, "held_out"))
        observed = observed[observed["used"] | unseen]
    for source, own in observed.groupby("source", sort=False) if len(observed) else ():
        label = words.NOT_USED if source == "held_out" else capitalised(term(source))
        own = own.assign(series=label)[["series", "name", "year", "value", "lower", "upper"]]
        data = charts.inline(own.drop_duplicates(), display.factor)
        layers = (
            charts.threads(data) + layers
            if source in SITE_SOURCES
            else layers + charts.points(data)
        )
        colours[label] = _SOURCE_COLOURS.get(source, "#000000")

    last_data_year = run.diagnostics.get("last_data_year")
    if last_data_year and last_data_year < rows["year"].max():
        layers += charts.end_of_data(last_data_year)
    return Figure(
        f"{area} {indicator} {sex} {ages}",
        caption_of(display, sex, ages),
        charts.chart(layers, display, colours),
        area="" if area == TOTAL_AREA else area_namer(run)(area),
    )
