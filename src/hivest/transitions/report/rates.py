"""The sections of a report on transition rates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised, joined, number, placed, stored
from hivest.report import charts, words
from hivest.report.curves import select
from hivest.report.headline import who
from hivest.report.parts import Display, Section, area_namer, table_of
from hivest.report.words import SEX_TITLES
from hivest.results import Run
from hivest.results.figure import Figure
from hivest.transitions.estimates import DEATH_RATES
from hivest.transitions.groups import everyone
from hivest.transitions.run import INDICATORS, INVALID, KEYS

DECLINE = Notice("rates.decline", "CD4 decline a year")
SENSITIVITY = Notice("rates.sensitivity", "Sensitivity to the CD4 decline")
_RULES = Notice("rates.rules", "People handled by each rule")
_SAMPLING_ONLY = Notice("rates.sampling_only", "Sampling error only")
_SOURCES = {
    "rate": Notice("rates.from_histories", "From histories"),
    "recency": Notice("rates.from_recency", "From recency"),
    "pooled": Notice("rates.pooled", "Pooled"),
}
_VARIANTS = {
    "pooled": Notice("rates.variant_pooled", "Pooled with the recency test"),
    "histories": Notice("rates.variant_histories", "Histories alone"),
    "prompted": Notice("rates.variant_prompted", "Prompted: if infection prompts testing"),
    "stretched": Notice(
        "rates.variant_stretched", "Stretched: if times are 25% longer than reported"
    ),
}
_CHECKS = {
    "diagnoses": Notice(
        "rates.check_diagnoses", "New infections diagnosed, over those expected (1 if all is well)"
    ),
    "concealment": Notice(
        "rates.check_concealment", "Odds of concealing a diagnosis (0 if all is well)"
    ),
    "recency": Notice(
        "rates.check_recency", "The recency test's rate over the histories' (1 if all is well)"
    ),
}


def _display(run: Run, transition: str = "infection") -> Display:
    return Display.of(run, INDICATORS[transition])._replace(title=capitalised(term(transition)))


def _text(display: Display, row: Mapping[str, Any], value: str = "rate", prefix: str = "") -> str:
    if row.get("note") == INVALID:
        return Notice("rates.invalid", "invalid")
    limits = (row[f"{prefix}lower"], row[f"{prefix}upper"])
    return words.NO_ESTIMATE if pd.isna(row[value]) else display.interval(row[value], *limits)


def _labels(run: Run, rows: pd.DataFrame) -> list[dict[str, str]]:
    """For each row. The area is left out if there is only the total."""
    keys, name_of = KEYS[1:], area_namer(run)
    has_areas = (rows["area"] != TOTAL_AREA).any()
    return [
        ({words.AREA: name_of(row["area"])} if has_areas else {})
        | {words.key_title(key): words.key_label(key, row[key]) for key in keys}
        for row in rows.to_dict("records")
    ]


def _side_by_side(
    run: Run, rows: pd.DataFrame, column: str = "transition", value: str = "rate"
) -> pd.DataFrame:
    """A line for each group, and a column for each transition or indicator."""
    display_of = _display if column == "transition" else Display.of
    displays = {name: display_of(run, name) for name in rows[column].unique()}
    blank = {display.heading: words.NO_ESTIMATE for display in displays.values()}
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for labels, row in zip(_labels(run, rows), rows.to_dict("records"), strict=True):
        display = displays[row[column]]
        line = lines.setdefault(tuple(row[key] for key in KEYS), labels | blank)
        line[display.heading] = _text(display, row, value)
    return table_of(lines.values())


def _main_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The total in every group, and each area as a whole."""
    return rows[(rows["area"] == TOTAL_AREA) | rows.index.isin(everyone(rows).index)]


def _variants(run: Run) -> pd.DataFrame:
    """Everyone's infection rate in each, the one that the run reports first."""
    rows = everyone(select(run.tables["infection"], area=TOTAL_AREA)).set_index("variant")
    display = _display(run)
    return table_of(
        {
            display.heading: title,
            Notice("rates.full_interval", "Full interval"): _text(display, rows.loc[name]),
            _SAMPLING_ONLY: _text(display, rows.loc[name], prefix="sampling_"),
        }
        for name, title in _VARIANTS.items()
        if name in rows.index
    )


def _checks(run: Run) -> pd.DataFrame:
    def result(row: Any) -> str:
        if pd.isna(row.z):
            return Notice("rates.no_check", "cannot be made")
        return (
            Notice("rates.check_warns", "see the warning")
            if row.warns
            else Notice("rates.check_passes", "within chance")
        )

    return table_of(
        {
            Notice("rates.check", "Check"): _CHECKS[row.check],
            words.VALUE: number(row.value, ".2f"),
            Notice("rates.result", "Result"): result(row),
        }
        for row in run.tables["checks"].itertuples()
    )


def _sensitivity(run: Run) -> pd.DataFrame:
    lines: dict[float, dict[str, str]] = {}
    rows = everyone(select(run.tables["sensitivity"], area=TOTAL_AREA))
    for row in rows.sort_values("cd4_decline", kind="stable").to_dict("records"):
        decline, display = row["cd4_decline"], _display(run, row["transition"])
        lines.setdefault(decline, {DECLINE: percent(decline)})[display.heading] = _text(
            display, row
        )
    return table_of(lines.values())


def percent(share: float) -> str:
    """With the digits that the user gave."""
    return Notice("number.percent", "{value}%", value=number(100 * share, "g"))


def _recency_rows(run: Run) -> pd.DataFrame:
    """The files keep the test's Wald limits, but no rate is below 0."""
    rows = run.tables["recency"]
    return rows.assign(**rows[["recency", "recency_lower", "recency_upper"]].clip(lower=0))


def _sources(rows: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """By title, the column of each estimate of the infection rate, and the prefix of its limits."""
    return {
        title: (name, "" if name == "rate" else f"{name}_")
        for name, title in _SOURCES.items()
        if name in rows
    }


def _recency(run: Run) -> pd.DataFrame:
    rows, display = _main_rows(_recency_rows(run)), _display(run)
    return table_of(
        labels | {title: _text(display, row, *columns) for title, columns in _sources(rows).items()}
        for labels, row in zip(_labels(run, rows), rows.to_dict("records"), strict=True)
    )


def _rules(rules: pd.DataFrame) -> pd.DataFrame:
    return table_of(
        {
            Notice("rates.rule", "Rule"): stored(row.rule),
            Notice("rates.people", "People"): number(row.people),
        }
        for row in rules.itertuples()
    )


def _deaths(run: Run) -> pd.DataFrame:
    rows = run.estimates[run.estimates["indicator"].isin(DEATH_RATES)]
    return _side_by_side(run, rows, "indicator", "median")


def summary(run: Run) -> list[tuple[str, pd.DataFrame]]:
    rates, rules = run.tables["rates"], run.tables["rules"]
    title = (
        Notice("rates.summary", "rates, with 95% intervals")
        if "sampling_se" in rates
        else Notice("rates.summary_by_design", "rates, with design-based 95% intervals")
    )
    tables: list[tuple[str, pd.DataFrame]] = [
        (_RULES, _rules(rules[rules["people"] > 0])),
        (placed(run.title, title), _side_by_side(run, _main_rows(rates))),
        (SENSITIVITY, _sensitivity(run)),
    ]
    if "infection" in run.tables:
        title = Notice(
            "rates.variants", "Everyone's infection rate, and its sensitivity to self-report"
        )
        tables.append((title, _variants(run)))
    if run.options["mortality"]:
        tables.append((Notice("rates.mortality", "Mortality"), _deaths(run)))
    if "recency" in run.tables:
        title = Notice(
            "rates.two_methods", "Infections {unit}, by two methods", unit=_display(run).unit
        )
        tables.append((title, _recency(run)))
    return tables


def answer(run: Run) -> list[str]:
    rows = everyone(select(run.tables["rates"], area=TOTAL_AREA)).dropna(subset="rate")
    found: list[str] = []
    for row in rows[rows["note"] != INVALID].to_dict("records"):
        rate = _display(run, row["transition"]).phrase(row | {"median": row["rate"]})
        if row["transition"] == "infection":
            found.append(
                Notice(
                    "answer.infection_rate",
                    "In the year before the survey, HIV incidence among {people} was about {rate}.",
                    people=who(row),
                    rate=rate,
                )
            )
        elif row["transition"] == "treatment":
            found.append(
                Notice(
                    "answer.treatment_rate",
                    "Untreated people with a CD4 count of {threshold:g} or less started ART at a "
                    "rate of about {rate}.",
                    threshold=run.options["cd4_threshold"],
                    rate=rate,
                )
            )
    return found


def _figure(
    name: str, caption: str, rows: pd.DataFrame, along: str, display: Display, series: list[str]
) -> Figure:
    """A point and its interval for each of ``series``, side by side."""
    rows = rows.rename(columns={"rate": "value"})[[along, "series", "value", "lower", "upper"]]
    place = {
        "x": {"field": along, "type": "nominal", "title": words.key_title(along), "sort": None}
        | {"axis": {"labelAngle": 0 if rows[along].nunique() < 7 else -45}},
        "xOffset": {"field": "series", "sort": None, "scale": {"paddingOuter": 1}},
    }
    layers = charts.points(charts.inline(rows.dropna(subset="value"), display.factor))
    layers[1]["encoding"]["tooltip"] = charts.tooltip(list(rows))
    moved = [layer | {"encoding": layer["encoding"] | place} for layer in layers]
    held = set(rows["series"])
    colours = {
        own: colour for own, colour in zip(series, charts.COLOURS, strict=False) if own in held
    }
    return Figure(name, caption, charts.chart(moved, display, colours))


def _rate_figures(run: Run, rows: pd.DataFrame, along: str) -> tuple[Figure, ...]:
    rows = rows[(rows["sex"] != "both") & (rows["note"] != INVALID)]
    rows, figures = rows.assign(series=rows["sex"].map(SEX_TITLES)), []
    only = list(rows["sex"].unique()) if rows["sex"].nunique() == 1 else []  # it has no legend
    for transition, own in rows.groupby("transition", sort=False):
        if own["rate"].notna().any():
            display = _display(run, transition)
            title = (
                Notice("rates.by_area", "{title} by area", title=display.title)
                if along == "area"
                else Notice("rates.by_age", "{title} by age group", title=display.title)
            )
            caption = joined([title, *map(term, only)], ", ")
            figures.append(
                _figure(str(caption), caption, own, along, display, list(SEX_TITLES.values()))
            )
    return tuple(figures)


def _recency_section(run: Run) -> Section:
    rows, test = select(_recency_rows(run), area=TOTAL_AREA), run.diagnostics["recency_test"]
    sources, display = _sources(rows), _display(run)
    every = pd.concat(
        rows.assign(
            series=title,
            rate=rows[name],
            lower=rows[f"{prefix}lower"],
            upper=rows[f"{prefix}upper"],
        )
        for title, (name, prefix) in sources.items()
    )
    figures = tuple(
        _figure(
            f"Infection, {sex}",
            joined([display.title, term(sex)], ", "),
            own,
            "age_group",
            display,
            list(sources),
        )
        for sex, own in every[every["sex"] != "both"].groupby("sex", sort=False)
    )
    text = [
        Notice(
            "rates.on_recency",
            "The two estimates rest on different assumptions, but on the same people. The test "
            "has an MDRI of {mdri:g} days and an FRR of {frr:g}. Rates are {unit}.",
            mdri=test["mdri_days"],
            frr=test["frr"],
            unit=display.unit,
        )
    ]
    if "pooled" in rows:
        text.append(
            Notice(
                "rates.on_pooling",
                "The test has {weight:.0%} of the weight in everyone's pooled rate, and every "
                "group's rate from histories is moved by the same factor.",
                weight=run.diagnostics["recency_weight"],
            )
        )
    title = Notice("rates.beside_recency", "Beside the test for recent infection")
    return Section(title, (joined(text),), figures, _recency(run))


def _self_report_sections(run: Run) -> list[Section]:
    variants = Notice(
        "rates.on_variants",
        "For everyone. The first row is the one reported above. The last two use the histories "
        "alone, and each is right only if its own cause is at work.",
    )
    checks = Notice(
        "rates.on_checks",
        "A check warns beyond 1.96 standard errors. Passing does not prove the answers true: "
        "moderate misreporting often goes unseen.",
    )
    return [
        Section(
            Notice("rates.self_report", "Sensitivity to self-report"),
            (variants,),
            table=_variants(run),
            printed=True,
        ),
        Section(
            Notice("rates.checks", "Checks of the testing histories"),
            (checks,),
            table=_checks(run),
            technical=True,
        ),
    ]


def _rules_section(run: Run) -> Section:
    text = [
        Notice(
            "rates.on_rules",
            "S is HIV-negative; I1 is untreated with a CD4 count above {threshold:g}; I2 is "
            "untreated at or below it; T is on ART. Each of the {people:,} people is under one of "
            "the rules that begin with a state.",
            threshold=run.options["cd4_threshold"],
            people=run.diagnostics["people"],
        ),
        "checks" in run.tables
        and Notice(
            "rates.on_infection_rules", "Each is also under one of those that begin with Infection."
        ),
        Notice("rates.on_later_rules", "The later lines count what was mended or left out."),
    ]
    return Section(_RULES, (joined(text),), table=_rules(run.tables["rules"]), technical=True)


def _events_section(run: Run) -> Section:
    rates = run.tables["rates"]
    intervals: dict[str, str] = {Notice("rates.design_based", "Design-based"): ""}
    if "sampling_se" in rates:
        intervals = {
            Notice("rates.full_interval", "Full interval"): "",
            _SAMPLING_ONLY: "sampling_",
        }
    displays = {name: _display(run, name) for name in INDICATORS}
    table = table_of(
        labels
        | {
            Notice("rates.transition", "Transition"): displays[row["transition"]].heading,
            Notice("rates.events", "Events"): number(row["events"], ",.1f"),
            Notice("rates.person_years", "Person-years"): number(row["person_years"], ",.1f"),
        }
        | {
            title: _text(displays[row["transition"]], row, prefix=prefix)
            for title, prefix in (intervals | {"Wald": "wald_"}).items()
        }
        | {Notice("rates.note", "Note"): stored(row["note"])}
        for labels, row in zip(_labels(run, rates), rates.to_dict("records"), strict=True)
    )
    text = Notice(
        "rates.on_events",
        "Rates are weighted; events and person-years are the sample's. The first interval is the "
        "one shown above, and its sampling error is design-based ({variance}). The Wald interval "
        "takes the events as a Poisson count.",
        variance=term(run.diagnostics["variance"]),
    )
    title = Notice("rates.events_title", "Events and intervals")
    return Section(title, (text,), table=table, folded=True, technical=True)


def sections(run: Run) -> list[Section]:
    rates = run.tables["rates"]
    total, areas = select(rates, area=TOTAL_AREA), rates[rates["area"] != TOTAL_AREA]
    states = Notice(
        "rates.on_states",
        "Infection is among people without HIV. Immunosuppression is the fall of an untreated "
        "person's CD4 count to {threshold:g} or less. Treatment is the start of ART among the "
        "untreated with such a count.",
        threshold=run.options["cd4_threshold"],
    )
    figures, table = _rate_figures(run, total, "age_group"), _side_by_side(run, total)
    found = [Section(Notice("rates.title", "Rates"), (states,), figures, table, printed=True)]
    if "infection" in run.tables:
        found += _self_report_sections(run)
    if "recency" in run.tables:
        found.append(_recency_section(run))
    if len(areas):
        whole = areas.drop_duplicates(["area", "transition", "sex"])  # all ages come first
        figures, table = _rate_figures(run, whole, "area"), _side_by_side(run, areas)
        found.append(Section(capitalised(term("areas")), (), figures, table, folded=True))
    unmoved = Notice("rates.on_decline", "The infection rate does not depend on the decline.")
    found.append(Section(SENSITIVITY, (unmoved,), table=_sensitivity(run), printed=True))
    if run.options["mortality"]:
        found.append(Section(Notice("rates.mortality", "Mortality"), table=_deaths(run)))
    return [*found, _rules_section(run), _events_section(run)]
