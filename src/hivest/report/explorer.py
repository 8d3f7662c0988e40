"""One figure for every estimate over time, chosen from menus."""

from hivest.report import charts
from hivest.report.charts import unit_follows, with_menus
from hivest.report.headline import areas_of, further_keys
from hivest.report.parts import SEX_TITLES, Display, Section
from hivest.results import Run
from hivest.results.figure import Figure

_MAX_ROWS = 60_000  # about 3 MB
_MAIN = ("incidence", "prevalence")


def explorer_section(run: Run) -> Section:
    rows = run.estimates
    groups = rows.groupby("indicator")["age_group"].nunique()
    rows = rows[rows["indicator"].map(groups) == groups.max()]  # so that no choice is empty
    words: tuple[str, ...] = ()
    if len(rows) > _MAX_ROWS:
        rows = rows[rows["indicator"].isin(_MAIN)]
        years = sorted(rows["year"].unique(), reverse=True)[:: -(-len(rows) // _MAX_ROWS)]
        rows = rows[rows["year"].isin(years)]
        words = ("To keep this file small, only some estimates are here. See estimates.csv.",)
    order = {area: position for position, area in enumerate(areas_of(run))}
    rows = rows.sort_values("area", key=lambda areas: areas.map(order), kind="stable")
    rows = rows.sort_values("indicator", key=lambda names: names != "incidence", kind="stable")
    displays = {name: Display.of(run, name) for name in rows["indicator"].unique()}
    factors = rows["indicator"].map({name: display.factor for name, display in displays.items()})
    menus = {"indicator": "Indicator", "area": "Area", "age_group": "Ages"}
    menus |= {key: key.capitalize() for key in further_keys(rows)}
    rows = rows.assign(
        indicator=rows["indicator"].map(
            {name: display.title for name, display in displays.items()}
        ),
        series=rows["sex"].map(SEX_TITLES),
    )
    rows, choosing = with_menus(rows[[*menus, "series", "year", "median", "lower", "upper"]], menus)
    colours = {
        s: c
        for s, c in zip(SEX_TITLES.values(), charts.COLOURS, strict=False)
        if s in set(rows["series"])
    }
    chart = charts.chart(charts.band(), Display("", 1, ""), colours) | choosing
    chart |= {"data": charts.inline(rows, factors), "height": 320}
    chart = unit_follows(chart, "indicator", [display.unit for display in displays.values()])
    figure = Figure("by sex and age", "Choose from the menus below the figure", chart, wide=True)
    return Section("By sex, age and area", words, (figure,))
