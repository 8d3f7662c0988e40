"""The sections of a report on a survey with a test for recent infection, or on a simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, product

import pandas as pd

from hivest.recency.run import describe, key_columns
from hivest.report import Report, charts
from hivest.report.parts import Display, Section
from hivest.results import Run
from hivest.results.figure import Figure

RATE = Display("Incidence", 100, "per 100 person-years")

_PEOPLE = Display("New infections", 1, "a year")
_MAX_FIGURES = 24
_PLAIN = {"area": "total", "sex": "both", "age_group": "0+"}
_SMOOTHING = (
    "Neighbouring ages are fitted to mostly the same people, so their errors move together; the "
    "intervals of the averages allow for that. Bias is greatest at the youngest ages, where "
    "incidence changes fast."
)
_COMBINING = (
    "The combination has the least variance, not the least bias: a wrong excess mortality or "
    "prevalence trend passes into it through the cohort estimate. Compare the two components."
)
_CUT = (
    "A rate cannot be below 0, so limits that would be are shown as 0; incidence.csv has them as "
    "calculated. Such a limit means that the group has few recent infections."
)
_INDICATORS = ("incidence", "prevalence", "proportion_recent")
_MEASURES = {"bias": "bias", "se": "standard error", "rmse": "RMSE"}
_MIXED_ORDERS = ((3, 1), (3, 2))  # shown beside the equal ones; errors.csv has every pair


def against_age(
    layers: Sequence[charts.Layer], display: Display, colours: dict[str, str]
) -> charts.Layer:
    """For layers whose ``year`` column holds ages."""
    relabelled = []
    for layer in layers:
        encoding = layer["encoding"] | {"x": layer["encoding"]["x"] | {"title": "Age"}}
        if "tooltip" in encoding:
            encoding["tooltip"] = [
                item | {"title": "age"} if item["field"] == "year" else item
                for item in encoding["tooltip"]
            ]
        relabelled.append(layer | {"encoding": encoding})
    return charts.chart(relabelled, display, colours)


def _smoothed(run: Run) -> bool:
    return run.diagnostics["analysis"] in ("by-age", "combined") or bool(run.options.get("by_age"))


def without_single_ages(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """The averages of a run that is smoothed over age, if it has any."""
    ranges = table[~table["age_group"].str.isdigit()]
    return ranges if _smoothed(run) and len(ranges) else table


def _key_texts(table: pd.DataFrame) -> pd.DataFrame:
    """Keys that say nothing are left out."""
    keys = [
        name
        for name in key_columns(table)
        if table[name].notna().any() and not (table[name] == _PLAIN.get(name, "")).all()
    ]
    shown = pd.DataFrame({name.replace("_", " ").capitalize(): table[name] for name in keys})
    return shown.reindex(table.index).astype("string").fillna("")


def _possible(table: pd.DataFrame) -> pd.DataFrame:
    """With limits that a rate can have. The interval holds the truth just as often."""
    if "incidence" not in table:
        return table
    return table.assign(lower=table["lower"].clip(lower=0), upper=table["upper"].clip(lower=0))


def _limits(lower: pd.Series, upper: pd.Series, display: Display, cut: bool) -> pd.Series:
    def text(low: float, high: float) -> str:
        if cut and high <= 0:
            return "no value above 0"
        return f"{display.number(low) if low else 0} to {display.number(high)}"

    texts = [
        "" if pd.isna(low) else text(low, high) for low, high in zip(lower, upper, strict=True)
    ]
    return pd.Series(texts, lower.index, "string")


def infections(table: pd.DataFrame, floor: bool = False) -> pd.DataFrame:
    """Text, for the groups whose population is known."""
    if "new_infections" not in table:
        return pd.DataFrame()
    rows = table.dropna(subset="new_infections")
    shown = _key_texts(rows)
    shown["Population"] = rows["population_size"].map("{:,.0f}".format)
    shown["New infections"] = rows["new_infections"].clip(0 if floor else None).map(_PEOPLE.number)
    shown["Interval"] = _limits(
        rows["new_infections_lower"], rows["new_infections_upper"], _PEOPLE, True
    )
    return shown


def population_source(run: Run) -> str:
    if run.options.get("population") is None:
        return "in the population that the survey's weights add up to"
    return "in the population given"


def readable(table: pd.DataFrame, floor: bool = False) -> pd.DataFrame:
    """Text, with rates per 100 person-years."""
    shown, table = _key_texts(table), _possible(table)

    def text(name: str, floored: bool = False) -> pd.Series:
        values = table[name].clip(lower=0) if floored else table[name]
        return values.map(lambda value: "" if pd.isna(value) else RATE.number(value))

    main = "incidence" if "incidence" in table else "difference"
    shown[main.capitalize()] = text(main, floor and main == "incidence").replace("", "no estimate")
    shown["Interval"] = _limits(table["lower"], table["upper"], RATE, main == "incidence")
    shown["SE"] = text("se")
    if "prevalence" in table and table["prevalence"].notna().any():
        shown["Prevalence (%)"] = text("prevalence")
    for name, title, form in (
        ("recent", "Recent", ",g"),
        ("tested", "Tested", ",g"),
        ("weight_cohort", "Cohort's weight", ".2f"),
        ("p_value", "p", ".2g"),
    ):
        if name in table:
            shown[title] = ["" if pd.isna(value) else format(value, form) for value in table[name]]
    return shown


def _age_figures(table: pd.DataFrame, value: str, display: Display) -> Iterator[Figure]:
    """One for each group, with a curve for each survey or estimator."""
    rows = table[table["age_group"].str.isdigit()]
    series = next((name for name in ("estimator", "survey") if name in rows), None)
    keys = [name for name in key_columns(rows) if name not in ("year", "age_group", series)]
    for _, own in list(rows.groupby(keys, sort=False))[:_MAX_FIGURES]:
        data = pd.DataFrame({"series": own[series] if series else "estimate", "median": own[value]})
        data["year"] = own["age_group"].astype(int)
        if value in ("incidence", "difference"):
            data = data.join(_possible(own)[["lower", "upper"]])
        else:
            margin = own[f"{value}_se"] * (own["upper"] - own["incidence"]) / own["se"]
            data = data.assign(
                lower=(own[value] - margin).clip(0), upper=(own[value] + margin).clip(0, 1)
            )
            data = data[data["series"] == "combined"] if series == "estimator" else data
        colours = dict(zip(data["series"].unique(), cycle(charts.COLOURS)))
        caption = f"{display.title}: {describe(own.iloc[0], keys) or 'everyone'}"
        layers = charts.band(charts.inline(data, display.factor))
        yield Figure(caption, caption, against_age(layers, display, colours))


def _interval_figure(table: pd.DataFrame, value: str, title: str) -> Figure:
    keys = key_columns(table)
    names = [describe(row, keys) or "everyone" for row in table.to_dict("records")]
    rows = _possible(table)[["lower", "upper"]].assign(name=names, value=table[value]).dropna()
    place = {"y": {"field": "name", "type": "nominal", "sort": None, "title": None}}
    along = {"type": "quantitative", "title": RATE.unit}
    colour = charts.COLOURS[0]
    bars = {"x": {"field": "lower", **along}, "x2": {"field": "upper"}, **place}
    dots = {"x": {"field": "value", **along}, **place}
    specification = {
        "width": "container",
        "height": 22 * max(len(rows), 1),
        "data": charts.inline(rows, RATE.factor),
        "layer": [
            {"mark": {"type": "rule", "color": colour}, "encoding": bars},
            {
                "mark": {"type": "circle", "color": colour, "size": 60, "opacity": 1},
                "encoding": dots,
            },
        ],
    }
    return Figure(f"{title} by group", f"{title} by group", specification, wide=True)


def sections(run: Run) -> list[Section]:
    if run.diagnostics["analysis"] == "simulate":
        return _simulation_sections(run)
    units = f"Per 100 person-years, with {100 * (1 - run.options['alpha']):g}% intervals."
    found = []
    for name, value in (("differences", "difference"), ("incidence", "incidence")):
        if (table := run.tables.get(name)) is None:
            continue
        title, main = value.capitalize(), without_single_ages(run, table)
        figures = (_interval_figure(main, value, title),) if len(main) > 1 else ()
        words = (units, *[_COMBINING] * ("estimator" in table))
        words += (_CUT,) * (value == "incidence" and bool((table["lower"] < 0).any()))
        found.append(Section(title, words, figures, readable(main)))
        if len(counted := infections(main)):
            how = (
                f"A year, {population_source(run)}: incidence and its limits, times the people "
                "who do not have HIV."
            )
            found.append(Section(_PEOPLE.title, (how,), table=counted))
        if _smoothed(run):
            curves = tuple(_age_figures(table, value, RATE._replace(title=title)))
            singles = readable(table[table["age_group"].str.isdigit()])
            found.append(Section(f"{title} by age", (_SMOOTHING,), curves, singles, folded=True))
    if _smoothed(run):
        fitted = [
            figure
            for name in ("prevalence", "proportion_recent")
            for figure in _age_figures(run.tables["incidence"], name, Display.of(run, name))
        ]
        found.append(Section("Fitted proportions", figures=tuple(fitted)))
    surveys = tuple(
        f"Survey {own['name']}: {own['design']}. MDRI {own['mdri_days']:g} days (RSE "
        f"{own['mdri_rse']:g}), FRR {own['frr']:g} (RSE {own['frr_rse']:g}), cut-off "
        f"{own['cutoff_days']:g} days."
        for own in run.diagnostics["surveys"]
    )
    return [*found, Section("Data and test", surveys)]


def _shown(errors: pd.DataFrame) -> pd.DataFrame:
    pairs = list(zip(errors["order_prevalence"], errors["order_recent"], strict=True))
    errors = errors.assign(orders=[f"{first}, {second}" for first, second in pairs])
    return errors[[pair[0] == pair[1] or pair in _MIXED_ORDERS for pair in pairs]]


def error_summary(errors: pd.DataFrame) -> pd.DataFrame:
    """Relative RMSE of incidence in percent: median, 90th percentile and maximum."""
    grouped = _shown(errors).groupby(["orders", "distance"])["incidence_rmse"]
    texts = grouped.apply(
        lambda own: "{:.1f} / {:.1f} / {:.0f}".format(*100 * own.quantile([0.5, 0.9, 1]))
    )
    table = texts.unstack().rename(columns=lambda distance: f"Distance {distance:g}")
    return table.rename_axis("Orders (P, R)").reset_index()


def _truth_figure(run: Run, indicator: str) -> Figure:
    truth, display = run.tables["truth"], Display.of(run, indicator)
    rows = pd.DataFrame({"series": "in " + truth["year"].astype(str), "year": truth["age"]})
    line = charts.band(charts.inline(rows.assign(median=truth[indicator]), display.factor))[1]
    colours = dict(zip(rows["series"].unique(), cycle(charts.COLOURS)))
    return Figure(f"true {indicator}", display.title, against_age([line], display, colours))


def _error_figure(run: Run, indicator: str, measure: str) -> Figure:
    grouped = _shown(run.tables["errors"]).groupby(["orders", "distance"])[f"{indicator}_{measure}"]
    rows = grouped.quantile([0.1, 0.5, 0.9]).unstack()
    rows = rows.set_axis(["lower", "median", "upper"], axis=1).reset_index()
    place = {
        "x": {
            "field": "distance",
            "type": "ordinal",
            "title": "Distance",
            "axis": {"labelAngle": 0},
        },
        "xOffset": {"field": "orders"},
        "color": {"field": "orders", "title": "Orders (P, R)", "scale": {"range": charts.COLOURS}},
    }
    up = {"type": "quantitative", "title": "% of the truth"}
    bars = {"y": {"field": "lower", **up}, "y2": {"field": "upper"}, **place}
    dots = {"y": {"field": "median", **up}, **place}
    specification = {
        "width": "container",
        "height": 200,
        "data": charts.inline(rows, 100),
        "layer": [
            {"mark": "rule", "encoding": bars},
            {"mark": {"type": "circle", "opacity": 1}, "encoding": dots},
        ],
    }
    caption = f"{Display.of(run, indicator).title}: relative {_MEASURES[measure]}"
    return Figure(caption, caption, specification)


def _change_figures(changes: pd.DataFrame) -> Iterator[Figure]:
    singles = changes[changes["age_group"].str.isdigit()]
    for (start, end, size), own in singles.groupby(["start", "end", "per_band"]):
        middle, margin = own["expected_change"], 1.96 * own["se"]
        ages = pd.DataFrame({"year": own["age_group"].astype(int)})
        spread = ages.assign(series="95% of estimates", median=middle, lower=middle - margin)
        layers = charts.band(charts.inline(spread.assign(upper=middle + margin), RATE.factor))
        true = ages.assign(series="Truth", value=own["true_change"])
        layers += charts.dashed(charts.inline(true, RATE.factor))
        colours = {"95% of estimates": charts.COLOURS[0], "Truth": "#000000"}
        caption = f"Change from {start} to {end}, {size:,} people per 5 years of age"
        yield Figure(caption, caption, against_age(layers, RATE, colours))


def _change_table(changes: pd.DataFrame) -> pd.DataFrame:
    rows = changes[~changes["age_group"].str.isdigit()]
    keys = {"start": "From", "end": "To", "per_band": "Per band", "age_group": "Ages"}
    rates = {"true_change": "True change", "bias": "Bias", "se": "SE", "rmse": "RMSE"}
    table = rows[list(keys)].rename(columns=keys)
    for name, title in rates.items():
        table[title] = rows[name].map(RATE.number, na_action="ignore")
    table["Power"] = rows["power"].map("{:.0%}".format, na_action="ignore")
    return table.astype("string").fillna("no fit")


def _simulation_sections(run: Run) -> list[Section]:
    found = [Section("The truth", figures=tuple(_truth_figure(run, name) for name in _INDICATORS))]
    if "errors" in run.tables:
        words = (
            "Dots are medians over ages and survey years, and bars run from the 10th to the 90th "
            "percentile. The table has the relative RMSE of incidence in percent: median, 90th "
            "percentile and maximum. Calibration error is not included."
        )
        figures = tuple(_error_figure(run, *both) for both in product(_INDICATORS, _MEASURES))
        summary = error_summary(run.tables["errors"])
        found.append(Section("Errors by order and distance", (words,), figures, summary))
    if (changes := run.tables.get("difference_errors")) is not None:
        words = "Per 100 person-years. Power is that of a two-sided 5% test."
        figures = tuple(_change_figures(changes))
        found.append(
            Section("Change between two surveys", (words,), figures, _change_table(changes))
        )
    return found


def _with_possible_limits(run: Run) -> Run:
    rows = run.estimates.copy()
    rates, limits = rows["indicator"] == "incidence", ["lower", "upper"]
    rows.loc[rates, limits] = rows.loc[rates, limits].clip(lower=0)
    return replace(run, estimates=rows)


class _Report(Report):
    """The parts that all methods share are drawn from the estimates, which have Wald limits."""

    def page(self, run: Run) -> str:
        return super().page(_with_possible_limits(run))

    def plot(
        self, run: Run, name: str | None, area: str | None, sex: str | None, age_group: str | None
    ) -> Figure:
        return super().plot(_with_possible_limits(run), name, area, sex, age_group)


REPORT = _Report("Incidence from a test for recent infection", sections)
