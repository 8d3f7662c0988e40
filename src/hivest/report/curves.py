"""An indicator over time, above whatever the run holds to compare it with."""

from itertools import cycle

import pandas as pd

from hivest.report import charts
from hivest.report.headline import further_keys
from hivest.report.parts import Display
from hivest.results import Run
from hivest.results.figure import Figure

_OBSERVED = {
    "survey": ("Survey", "#000000"),
    "anc_census": ("ANC census", "#000000"),
    "held_out": ("Not fitted", "#882255"),
    "anc_sentinel": ("Sentinel site", charts.GREY),
    "anc_routine": ("Routine testing site", "#E69F00"),
}
_SITE_SOURCES = ("anc_sentinel", "anc_routine")
_SEX_WORDS = {"both": "ages", "male": "men aged", "female": "women aged"}


def select(table: pd.DataFrame | None, **keys: object) -> pd.DataFrame:
    """The rows with these keys; none if the run has no such table."""
    if table is None:
        return pd.DataFrame()
    for name, value in keys.items():
        table = table[table[name] == value]
    return table


def caption_of(display: Display, sex: str, ages: str) -> str:
    return f"{display.title}, {_SEX_WORDS[sex]} {ages}"


def curve_figure(
    run: Run, area: str, indicator: str, ages: str, sex: str = "both"
) -> Figure | None:
    """The estimate with its band, the observations used, and any curve from elsewhere."""
    keys = {"area": area, "indicator": indicator, "age_group": ages, "sex": sex}
    rows = select(run.estimates, **keys)
    if rows.empty:
        return None
    display, further = Display.of(run, indicator), further_keys(rows)
    rows = rows.assign(
        series=rows[further].astype(str).agg(", ".join, axis=1) if further else "hivest"
    )
    colours = dict(zip(rows["series"].unique(), cycle(charts.COLOURS)))
    shown = ["series", "year", "median", "lower", "upper"]
    layers = charts.band(charts.inline(rows[shown], display.factor))

    others = select(run.tables.get("comparison"), **keys)
    if len(others):
        others = others.rename(columns={"source": "series"}).drop_duplicates(["series", "year"])
        layers += charts.dashed(charts.inline(others[["series", "year", "value"]], display.factor))
        free = charts.COLOURS[len(colours) :] or charts.COLOURS
        colours |= dict(zip(others["series"].unique(), cycle(free)))

    observed = select(run.tables.get("observations"), **keys)
    if len(observed):  # what was predicted without being fitted is drawn too
        unseen = ~observed["used"] & observed["predicted"].notna()
        observed = observed.assign(source=observed["source"].mask(unseen, "held_out"))
        observed = observed[observed["used"] | unseen]
    for source, own in observed.groupby("source", sort=False) if len(observed) else ():
        label, colour = _OBSERVED.get(source, (source.replace("_", " ").capitalize(), "#000000"))
        own = own.assign(series=label)[["series", "name", "year", "value", "lower", "upper"]]
        data = charts.inline(own.drop_duplicates(), display.factor)
        layers = (
            charts.threads(data) + layers
            if source in _SITE_SOURCES
            else layers + charts.points(data)
        )
        colours[label] = colour

    last_data_year = run.diagnostics.get("last_data_year")
    if last_data_year and last_data_year < rows["year"].max():
        layers += charts.end_of_data(last_data_year)
    return Figure(
        f"{area} {indicator} {sex} {ages}",
        caption_of(display, sex, ages),
        charts.chart(layers, display, colours),
    )
