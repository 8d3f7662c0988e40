"""One figure for every estimate over time, chosen from menus."""

from functools import partial

from hivest.notices import Notice
from hivest.report import charts, words
from hivest.report.charts import unit_follows, with_menus
from hivest.report.curves import further_keys
from hivest.report.headline import areas_of
from hivest.report.parts import Display, Section, area_namer
from hivest.results import Run
from hivest.results.figure import Figure

_MAX_ROWS = 60_000  # about 3 MB
_DRAWN = ("year", "median", "lower", "upper")
_MAIN = ("incidence", "prevalence")


def explorer_section(run: Run) -> Section:
    rows = run.estimates
    groups = rows.groupby("indicator")["age_group"].nunique()
    rows = rows[rows["indicator"].map(groups) == groups.max()]  # so that no choice is empty
    text: tuple[str, ...] = ()
    if len(rows) > _MAX_ROWS:
        rows = rows[rows["indicator"].isin(_MAIN)]
        years = sorted(rows["year"].unique(), reverse=True)[:: -(-len(rows) // _MAX_ROWS)]
        rows = rows[rows["year"].isin(years)]
        text = (
            Notice(
                "explorer.some",
                "To keep this file small, only some estimates are here. See estimates.csv.",
            ),
        )
    order = {area: position for position, area in enumerate(areas_of(run))}
    rows = rows.sort_values("area", key=lambda areas: areas.map(order), kind="stable")
    rows = rows.sort_values("indicator", key=lambda names: names != "incidence", kind="stable")
    displays = {name: Display.of(run, name) for name in rows["indicator"].unique()}
    factors = rows["indicator"].map({name: display.factor for name, display in displays.items()})
    menus: dict[str, str] = {"indicator": words.INDICATOR, "area": words.AREA}
    menus |= {key: words.key_title(key) for key in ("age_group", *further_keys(rows))}
    rows, choosing = with_menus(
        rows.assign(series=rows["sex"].map(words.SEX_TITLES))[[*menus, "series", *_DRAWN]],
        menus,
        indicator=lambda name: displays[name].title,
        area=area_namer(run),
        **{key: partial(words.key_label, key) for key in further_keys(rows)},
    )
    colours = {
        s: c
        for s, c in zip(words.SEX_TITLES.values(), charts.COLOURS, strict=False)
        if s in set(rows["series"])
    }
    chart = charts.chart(charts.band(), Display("", 1, ""), colours) | choosing
    chart |= {"data": charts.inline(rows, factors), "height": 320}
    chart = unit_follows(chart, "indicator", [display.unit for display in displays.values()])
    caption = Notice("explorer.caption", "Choose from the menus below the figure")
    figure = Figure("by sex and age", caption, chart, wide=True)
    return Section(Notice("explorer.title", "By sex, age and area"), text, (figure,))
