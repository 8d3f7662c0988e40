"""The estimates by sex and age, and what calibration did to them."""

import pandas as pd

from hivest.district.report.figures import named_areas
from hivest.labels import AGES_15_49, AGES_15_PLUS, TOTAL_AREA, TWO_SEXES
from hivest.report import charts
from hivest.report.curves import select
from hivest.report.headline import headline_year
from hivest.report.parts import SEX_TITLES, Display, Section
from hivest.results import Run
from hivest.results.figure import Figure

_SHOWN = ("plhiv", "on_art", "untreated", "new_infections")
_WIDER = ("0-14", "15-24", "15-49", "50+", "15+", "0+")
_METHOD = (
    "Each district's fit at ages 15-49 is spread over sex and age in Spectrum's national pattern, "
    "which the intervals take as known. Values are means, so that they add up; patients are by "
    "residence. The ages of new infections have not been tested against data. The table is for "
    "the whole map; planning.csv has every district, sex and five-year age group."
)
_CALIBRATED = (
    "This section is calibrated: the national means are Spectrum's in each sex and age. The rest "
    "of the report is not. Children are rough, since they only follow the women of their district."
)
_NOT_CALIBRATED = "These totals are the districts' own; --calibrate makes them Spectrum's."
_FACTORS = "National means. Every year, sex and age is in calibration.csv."


def _latest(run: Run) -> pd.DataFrame:
    """The calibrated rows if there are any, for the last year with data that they reach."""
    rows = run.tables.get("by_age_calibrated", run.tables["by_age"])
    return select(rows, year=min(headline_year(run), rows["year"].max()))


def age_table(run: Run) -> pd.DataFrame:
    """Text for the whole map, by wide age group and sex."""
    rows, lines = select(_latest(run), area=TOTAL_AREA), []
    for ages in (ages for ages in _WIDER if ages in set(rows["age_group"])):
        for sex, title in SEX_TITLES.items():
            own = select(rows, age_group=ages, sex=sex).set_index("indicator")
            line = {"Ages": ages, "Sex": title}
            for name in _SHOWN:
                display = Display.of(run, name)
                known = name in own.index
                values = own.loc[name, ["mean", "lower", "upper"]] if known else ()
                line[display.title] = display.interval(*values) if known else ""
            lines.append(line)
    return pd.DataFrame(lines)


def factor_table(run: Run) -> pd.DataFrame:
    rows = select(run.tables["calibration"], year=_latest(run)["year"].iloc[0], sex="both")
    return pd.DataFrame(
        {
            "Ages": row.age_group,
            "Indicator": display.title,
            "Uncalibrated": display.number(row.uncalibrated),
            "Calibrated": display.number(row.calibrated),
            "Factor": "" if pd.isna(row.factor) else f"{row.factor:.2f}",
        }
        for row in rows[rows["age_group"].isin([str(AGES_15_49), str(AGES_15_PLUS)])].itertuples()
        for display in [Display.of(run, row.indicator)]
    )


def _figure(run: Run) -> Figure:
    rows = _latest(run)
    rows = rows[rows["indicator"].isin(_SHOWN) & rows["sex"].isin(TWO_SEXES)]
    rows = rows[~rows["age_group"].isin(_WIDER)]
    rows = rows.sort_values("indicator", key=lambda own: own.map(_SHOWN.index), kind="stable")
    rows = rows.assign(
        area=rows["area"].map(named_areas(run)["name"]),
        indicator=rows["indicator"].map({name: Display.of(run, name).title for name in _SHOWN}),
        sex=rows["sex"].map(SEX_TITLES),
    )
    rows, choosing = charts.with_menus(rows, {"area": "Area", "indicator": "Indicator"})
    order = list(rows.sort_values("age_start")["age_group"].unique())
    place = {
        "x": {"field": "age_group", "type": "ordinal", "sort": order, "title": "age"},
        "xOffset": {"field": "sex"},
    }
    scale = {"domain": ["Women", "Men"], "range": charts.COLOURS[1:3]}
    people = {"type": "quantitative", "title": "persons"}
    specification = {
        "width": "container",
        "height": 280,
        "data": charts.inline(
            rows[["area", "indicator", "sex", "age_group", "mean", "lower", "upper"]]
        ),
        "layer": [
            {
                "mark": {"type": "bar", "tooltip": True},
                "encoding": place
                | {"y": people | {"field": "mean"}}
                | {"color": {"field": "sex", "scale": scale, "title": None}},
            },
            {
                "mark": "rule",
                "encoding": place | {"y": people | {"field": "lower"}, "y2": {"field": "upper"}},
            },
        ],
        "config": charts.STYLE,
    }
    return Figure("by age", "Means and 95% intervals", specification | choosing, wide=True)


def age_title(run: Run) -> str:
    state = "calibrated to Spectrum" if "calibration" in run.tables else "not calibrated"
    return f"By sex and age in {_latest(run)['year'].iloc[0]}, {state}"


def age_sections(run: Run) -> list[Section]:
    if "by_age" not in run.tables:
        return []
    calibrated = "calibration" in run.tables
    words = (_METHOD, _CALIBRATED if calibrated else _NOT_CALIBRATED)
    found = [Section(age_title(run), words, (_figure(run),), age_table(run))]
    if calibrated:
        found.append(Section("Calibration", (_FACTORS,), table=factor_table(run)))
    return found
