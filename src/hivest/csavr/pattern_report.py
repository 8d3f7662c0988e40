"""The sections of a CSAVR report on who is being infected, and on fitted mortality."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hivest.csavr.estimates import SHARE
from hivest.csavr.groups import BY_AGE, BY_SEX, SPLITS
from hivest.csavr.settings import MULTIPLIER_NAMES
from hivest.notices import Notice
from hivest.report import charts
from hivest.report.curves import select
from hivest.report.parts import Display, Section, table_of
from hivest.report.words import AGES, SEX_TITLES
from hivest.results import Run
from hivest.results.estimates import statistics
from hivest.results.figure import Figure

_SEXES = {sex: SEX_TITLES[sex] for sex in ("female", "male")}
_COLOURS: dict[str, str] = dict(zip(_SEXES.values(), charts.COLOURS[1::-1], strict=True))
# By indicator: the ages shown, and the title.
_BY_SEX = {
    "incidence": ("15-49", Notice("csavr.report.incidence", "HIV incidence at ages 15-49")),
    "new_infections": ("15+", Notice("csavr.report.new_infections", "New infections in adults")),
    "plhiv": ("15+", Notice("csavr.report.plhiv", "Adults living with HIV")),
    "proportion_diagnosed": (
        "15+",
        Notice("csavr.report.diagnosed", "Adults with HIV who have been diagnosed"),
    ),
    "undiagnosed": ("15+", Notice("csavr.report.undiagnosed", "Adults not yet diagnosed")),
    "time_to_diagnosis": ("15+", Notice("csavr.report.delay", "Time from infection to diagnosis")),
}
_DRAWN = ("incidence", "new_infections", "proportion_diagnosed")
_CAPTIONS = {
    BY_SEX["new_diagnoses"]: Notice("csavr.report.diagnoses_by_sex", "New diagnoses by sex"),
    BY_SEX["aids_deaths"]: Notice("csavr.report.deaths_by_sex", "AIDS deaths by sex"),
    BY_AGE["new_diagnoses"]: Notice("csavr.report.diagnoses_by_age", "New diagnoses by age"),
    BY_AGE["aids_deaths"]: Notice("csavr.report.deaths_by_age", "AIDS deaths by age"),
    "mean_cd4": Notice("csavr.report.cd4_by_sex", "Mean CD4 count at diagnosis, by sex"),
    "cd4_categories": Notice(
        "csavr.report.late_by_sex", "Diagnoses at a CD4 count under 200, by sex"
    ),
}


def with_totals_only(run: Run) -> Run:
    """For the sections that show each series as one line."""
    rows = run.tables["observations"]
    totals = rows[(rows["sex"] == "both") & ~rows["name"].isin(SPLITS)]
    return replace(run, tables={**run.tables, "observations": totals})


def pattern_sections(run: Run) -> list[Section]:
    """A run of release 0.1.0 has no shares, and gets none of these."""
    if "shares" not in run.tables:
        return []
    found = (_sexes_section(run), _shares_section(run), _fit_section(run), _mortality_section(run))
    return [section for section in found if section]


def _is_fitted(run: Run) -> bool:
    return run.options.get("pattern") == "fitted"


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> pd.DataFrame:
    return table_of(dict(zip(headings, row, strict=True)) for row in rows)


def _cell(run: Run, display: Display, rows: pd.DataFrame) -> str:
    """Without an interval if the pattern is fixed: it would leave out the doubt about the split."""
    row = rows.iloc[0]
    if _is_fitted(run):
        return display.interval(row["median"], row["lower"], row["upper"])
    return display.number(row["median"])


def sex_table(run: Run) -> pd.DataFrame:
    """Women and men in the last year with data."""
    year, rows = run.diagnostics["last_data_year"], []
    for indicator, (ages, title) in _BY_SEX.items():
        own = select(run.estimates, year=year, indicator=indicator, age_group=ages)
        if len(own):
            display = Display.of(run, indicator)._replace(title=title)
            rows.append(
                [display.heading, *(_cell(run, display, select(own, sex=sex)) for sex in _SEXES)]
            )
    return _table([Notice("csavr.report.in_year", "In {year}", year=year), *_SEXES.values()], rows)


def _sexes_section(run: Run) -> Section:
    title = Notice("csavr.report.sexes", "Women and men")
    if not _is_fitted(run):
        assumed = Notice(
            "csavr.report.sexes_assumed",
            "These figures were not estimated from reports by sex. Infections are shared between "
            "women and men as the input file assumes, and both are taken to be diagnosed equally "
            "soon, so no interval is given. To estimate them, give diagnoses or deaths by sex and "
            "fit the pattern.",
        )
        return Section(title, (assumed,), table=sex_table(run))
    words = [
        Notice(
            "csavr.report.sexes_fitted",
            "The fit estimates how infections are shared between women and men, and how much "
            "sooner or later women are diagnosed. Bands and brackets are 95% intervals.",
        )
    ]
    if not _has_fitted(run, BY_SEX):
        words.append(
            Notice(
                "csavr.report.sexes_not_observed",
                "No reports by sex were fitted, so do not rely on these figures.",
            )
        )
    figures = filter(None, (_curves_by_sex(run, indicator) for indicator in _DRAWN))
    return Section(title, tuple(words), tuple(figures), sex_table(run))


def _has_fitted(run: Run, splits: Mapping[str, str]) -> bool:
    return any(name in run.diagnostics["observations"] for name in splits.values())


def _by_sex(rows: pd.DataFrame) -> pd.DataFrame:
    names = [SEX_TITLES[sex] for sex in rows["sex"]]
    return rows.assign(series=pd.Series(names, rows.index, dtype=object))


def _curves_by_sex(run: Run, indicator: str) -> Figure | None:
    ages, title = _BY_SEX[indicator]
    rows = select(run.estimates, indicator=indicator, age_group=ages).query("sex != 'both'")
    if rows.empty:
        return None
    rows = rows[rows["year"] <= run.diagnostics["last_data_year"]]
    display, shown = Display.of(run, indicator), ["series", "year", "median", "lower", "upper"]
    layers = charts.band(charts.inline(_by_sex(rows)[shown], display.factor))
    return Figure(f"by sex {indicator}", title, charts.chart(layers, display, _COLOURS))


def _shares_section(run: Run) -> Section | None:
    year = run.diagnostics["last_data_year"]
    if (shares := select(run.tables["shares"], year=year)).empty:
        return None
    display = Display.of(run, SHARE)
    rows = [
        [str(ages), *(_cell(run, display, select(own, sex=sex)) for sex in _SEXES)]
        for ages, own in shares.groupby("age_group", sort=False)
    ]
    words = [
        Notice(
            "csavr.report.shares",
            "Each group's share of all new infections in adults in {year}, in percent.",
            year=year,
        )
    ]
    if not _is_fitted(run):
        words.append(
            Notice(
                "csavr.report.shares_assumed",
                "The shares follow from the input file's assumptions, so they have no interval.",
            )
        )
    elif not _has_fitted(run, BY_AGE):
        words.append(
            Notice(
                "csavr.report.ages_not_observed",
                "No reports by age were fitted, so do not rely on the shares by age.",
            )
        )
    title = Notice("csavr.report.who", "Who is being infected")
    return Section(title, tuple(words), table=_table([AGES, *_SEXES.values()], rows))


def _fit_section(run: Run) -> Section | None:
    rows = run.tables["observations"]
    rows = rows[(rows["sex"] != "both") | rows["name"].isin(SPLITS)]
    if rows.empty:
        return None
    words = (
        Notice(
            "csavr.report.fit_by_group",
            "Dots are the reports. Lines show how the model would share out each year's reported "
            "total, and 95% of the dots should lie within the bands. A run of dots on one side of "
            "a line means that the model misses something in that group.",
        ),
        Notice(
            "csavr.report.counts_by_group",
            "Of the figures by sex or age, {used:,} were fitted and {unused:,} were left out. All "
            "are in observations.csv, with the reasons.",
            used=rows["used"].sum(),
            unused=(~rows["used"]).sum(),
        ),
    )
    title = Notice("csavr.report.fit_by_group_title", "Fit to the reports by sex and age")
    return Section(title, words, tuple(_fit_figures(run, rows.dropna(subset="predicted"))))


def _fit_figures(run: Run, rows: pd.DataFrame) -> Iterator[Figure]:
    rows = rows[(rows["name"] != "cd4_categories") | (rows["indicator"] == "cd4_under_200")]
    names = {"predicted": "median", "predicted_lower": "lower", "predicted_upper": "upper"}
    for name, caption in _CAPTIONS.items():
        if (own := _by_sex(select(rows, name=name))).empty:
            continue
        display = Display.of(run, "cd4_at_diagnosis" if name == "mean_cd4" else "new_diagnoses")
        bands = own[list(names)].rename(columns=names)
        own = own[["series", "age_group", "year", "value", *names]].join(bands)
        own = own.sort_values("age_group", kind="stable").assign(name=own["age_group"])
        colours = _COLOURS | {SEX_TITLES["both"]: charts.GREY}
        colours = {sex: colour for sex, colour in colours.items() if sex in set(own["series"])}
        own, choosing = charts.with_menus(own, {"age_group": AGES})
        dots = charts.predictions()[1:]
        chart = charts.chart([*charts.band(), *dots], display, colours) | choosing
        yield Figure(f"fit {name} by group", caption, chart | {"data": charts.inline(own)})


def _mortality_section(run: Run) -> Section | None:
    rows, display = [], Display("", 1, "")
    for name in dict.fromkeys(run.options.get("multipliers") or ()):
        assert run.posterior is not None
        found = statistics(np.exp(run.posterior[name].to_numpy().ravel()))
        limits = (float(found[key]) for key in ("median", "lower", "upper"))
        rows.append([MULTIPLIER_NAMES[name], display.interval(*limits)])
    if not rows:
        return None
    words = Notice(
        "csavr.report.multipliers",
        "These rates were fitted too, and not taken from the input file as known. A factor of 1 "
        "is the file's rate, and 0.5 is half of it. Deaths that go unregistered, or are put down "
        "to other causes, look just like lower mortality.",
    )
    headings = [
        Notice("csavr.report.rate", "Rate"),
        Notice("csavr.report.factor", "Factor on the input file's rate"),
    ]
    title = Notice("csavr.report.mortality", "Fitted mortality and progression")
    return Section(title, (words,), table=_table(headings, rows))
