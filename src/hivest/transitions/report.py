"""The sections of a report on transition rates, or on a projection from them."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.report import Report, charts
from hivest.report.curves import select
from hivest.report.parts import Display, Section
from hivest.results import Run
from hivest.results.figure import Figure
from hivest.transitions.groups import everyone
from hivest.transitions.run import INVALID
from hivest.transitions.scenarios import BASELINE, RATES, SHARES, TARGETS
from hivest.transitions.verdict import NO_CLOCK

_RATE = Display("Rate", 100, "per 100 person-years")
_KEYS = {"area": "Area", "sex": "Sex", "age_group": "Ages"}
_STATES = (
    "S is HIV-negative; I1 is untreated with a CD4 count above {0:g}; I2 is untreated at or below "
    "it; T is on ART. Infection leads from S to I1, immunosuppression from I1 to I2, and treatment "
    "from I2 to T. Rates are per 100 person-years in the state that is left, with 95% intervals."
)
_PUBLISHED_LIMITS = (
    "The states and the logical rules are those of Blaizot et al. (2015). Their appendix does not "
    "time events within the year, so the timing rules here are a reconstruction.",
    "The rates are biased by those timing rules, which are hivest's and not the paper's, and the "
    "intervals omit that. In simulations with perfect recall and the right CD4 decline, the "
    "infection rate was about 0.7, 0.85 and 0.93 of the truth where people tested 0.2, 0.5 and 2 "
    "times a year; immunosuppression was about 0.8 of the truth; and treatment was within about 5% "
    "of it. The rules ignore that a high CD4 count points to a recent infection, and miss anyone "
    "who crossed the threshold and then started ART or died within the year.",
)
_LIKELIHOOD_LIMITS = (
    "The states are those of Blaizot et al. (2015). The infection rate comes from how the odds of "
    "an undiagnosed infection grow with the time since a negative test. It is right if people "
    "report their tests truly, and infection does not prompt them to test. It has been tried only "
    "on simulated surveys.",
    "Immunosuppression is proportional to the assumed CD4 decline, and leaves out infections that "
    "begin below the threshold.",
    "Besides sampling error, the intervals have judged allowances: 10% of the infection and "
    "treatment rates for self-report, and 19% of immunosuppression for the decline (each a "
    "standard deviation). A larger survey does not shrink them.",
)
_TREAT_ALL = (
    "The model predates treat-all. Where most people start ART above the threshold, the treatment "
    "rate is inflated, and is marked invalid."
)
_VARIANTS = {
    "pooled": "Pooled with the recency test",
    "histories": "Histories alone",
    "prompted": "Prompted: if infection prompts testing",
    "stretched": "Stretched: if times are 25% longer than reported",
}
_CHECKS = {
    "diagnoses": "New infections diagnosed, over those expected (1 if all is well)",
    "concealment": "Odds of concealing a diagnosis (0 if all is well)",
    "recency": "The recency test's rate over the histories' (1 if all is well)",
}
_COMPARED = {
    "incidence": "Incidence per 100",
    "incidence_reduction": "Below baseline (%)",
    "prevalence": "Prevalence (%)",
    "infections_averted": "Infections averted",
    "deaths_averted": "Deaths averted",
}
_DRAWN = {
    "incidence": "HIV incidence",
    "prevalence": "HIV prevalence",
    "infections_averted": "Infections averted since the survey",
    "deaths_averted": "Deaths averted since the survey",
    "art_coverage": "ART coverage of all people with HIV",
    "eligible_art_coverage": "ART coverage of those treated or below the threshold",
}
_PAIRED = (
    "Lines are medians and bands are 95% intervals. Each scenario is compared with the baseline "
    "draw by draw, so a difference can be sure even where the bands overlap."
)


def _texts(rows: pd.DataFrame, value: str = "rate", prefix: str = "") -> list[str]:
    cells = rows[[value, f"{prefix}lower", f"{prefix}upper"]].itertuples(index=False)
    texts = ["no estimate" if pd.isna(cell[0]) else _RATE.interval(*cell) for cell in cells]
    return ["invalid" if own else text for own, text in zip(_invalid(rows), texts, strict=True)]


def _invalid(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["note"])["note"] == INVALID


def _limits(run: Run) -> Section:
    """Runs of release 0.1.0 name no estimator: theirs is the published one."""
    if run.options.get("rates", run.options).get("estimator", "published") == "published":
        return Section("Limits and biases", (*_PUBLISHED_LIMITS, _TREAT_ALL))
    first, *rest = _LIKELIHOOD_LIMITS
    if run.diagnostics["infection_from"] == "published":
        first = f"{NO_CLOCK[0].upper()}{NO_CLOCK[1:]}"
    return Section("Limits and biases", (first, *rest, _TREAT_ALL))


def _keys(rows: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in _KEYS if name != "area" or (rows[name] != TOTAL_AREA).any()]
    return rows[names].rename(columns=_KEYS).reset_index(drop=True)


def _side_by_side(rows: pd.DataFrame, column: str, value: str = "rate") -> pd.DataFrame:
    texts = rows.assign(
        text=_texts(rows, value), order=rows.groupby(list(_KEYS), sort=False).ngroup()
    )
    wide = texts.pivot(index=["order", *_KEYS], columns=column, values="text")
    wide = wide[rows[column].unique()].fillna("no estimate")
    shown = wide.rename(columns=str.capitalize).reset_index(drop=True)
    return _keys(wide.reset_index()).join(shown)


def _main_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The total in every group, and each area as a whole."""
    return rows[(rows["area"] == TOTAL_AREA) | rows.index.isin(everyone(rows).index)]


def _variants(run: Run) -> pd.DataFrame:
    """Everyone's infection rate in each, the one that the run reports first."""
    rows = everyone(select(run.tables["infection"], area=TOTAL_AREA)).set_index("variant")
    rows = rows.loc[[name for name in _VARIANTS if name in rows.index]]
    shown = {"Full interval": _texts(rows), "Sampling error only": _texts(rows, prefix="sampling_")}
    return pd.DataFrame({"Estimate": rows.index.map(_VARIANTS), **shown})


def _checks(run: Run) -> pd.DataFrame:
    rows = run.tables["checks"]
    results = rows["warns"].map({True: "see the warning", False: "within chance"})
    return pd.DataFrame(
        {
            "Check": rows["check"].map(_CHECKS),
            "Value": rows["value"].map("{:.2f}".format, na_action="ignore").fillna(""),
            "Result": results.mask(rows["z"].isna(), "cannot be made"),
        }
    )


def _sensitivity(run: Run) -> pd.DataFrame:
    rows = everyone(select(run.tables["sensitivity"], area=TOTAL_AREA))
    lines = [
        {"CD4 decline a year": f"{100 * decline:g}%"}
        | dict(zip(own["transition"].str.capitalize(), _texts(own), strict=True))
        for decline, own in rows.groupby("cd4_decline")
    ]
    return pd.DataFrame(lines)


def _recency_rows(run: Run) -> pd.DataFrame:
    """The files keep the test's Wald limits, but no rate is below 0."""
    rows = run.tables["recency"]
    return rows.assign(**rows[["recency", "recency_lower", "recency_upper"]].clip(lower=0))


def _recency(run: Run) -> pd.DataFrame:
    rows = _main_rows(_recency_rows(run))
    both = {"From histories": _texts(rows), "From recency": _texts(rows, "recency", "recency_")}
    if "pooled" in rows:
        both["Pooled"] = _texts(rows, "pooled", "pooled_")
    return _keys(rows).assign(**both)


def _rules(run: Run) -> pd.DataFrame:
    rules = run.tables["rules"]
    return pd.DataFrame({"Rule": rules["rule"], "People": rules["people"].map("{:,}".format)})


def _deaths(run: Run) -> pd.DataFrame:
    names = {"non_aids_mortality": "other causes, everyone", "aids_mortality": "AIDS, in I2"}
    rows = run.estimates.assign(cause=run.estimates["indicator"].map(names)).dropna(subset="cause")
    table = _side_by_side(rows, "cause", "median")
    return table.rename(
        columns={name.capitalize(): name[0].upper() + name[1:] for name in names.values()}
    )


def summary(run: Run) -> list[tuple[str, pd.DataFrame]]:
    """Titled tables for the terminal."""
    if run.diagnostics["analysis"] == "project":
        return _projection_summary(run)
    rates = _side_by_side(_main_rows(run.tables["rates"]), "transition")
    kind = "design-based " * ("sampling_se" not in run.tables["rates"])
    tables = [
        ("People handled by each rule", _rules(run)[run.tables["rules"]["people"] > 0]),
        (f"{run.title}: rates per 100 person-years, with {kind}95% intervals", rates),
        ("Sensitivity to the CD4 decline", _sensitivity(run)),
    ]
    if "infection" in run.tables:
        tables.append(
            ("Everyone's infection rate, and its sensitivity to self-report", _variants(run))
        )
    if run.options["mortality"]:
        tables.append(("Deaths per 100 person-years", _deaths(run)))
    if "recency" in run.tables:
        tables.append(("Infections per 100 person-years, by two methods", _recency(run)))
    return tables


def _figure(caption: str, rows: pd.DataFrame, along: str) -> Figure:
    """A point and its interval for each ``series``, side by side."""
    rows = rows.rename(columns={"rate": "value"})[[along, "series", "value", "lower", "upper"]]
    colours = dict(zip(rows["series"].unique(), charts.COLOURS, strict=False))
    place = {
        "x": {"field": along, "type": "nominal", "title": _KEYS[along], "sort": None}
        | {"axis": {"labelAngle": 0 if rows[along].nunique() < 7 else -45}},
        "xOffset": {"field": "series", "sort": None, "scale": {"paddingOuter": 1}},
    }
    layers = charts.points(charts.inline(rows.dropna(subset="value"), _RATE.factor))
    layers[1]["encoding"]["tooltip"] = [{"field": name} for name in rows]
    placed = [layer | {"encoding": layer["encoding"] | place} for layer in layers]
    return Figure(caption, caption, charts.chart(placed, _RATE, colours))


def _rate_figures(rows: pd.DataFrame, along: str) -> tuple[Figure, ...]:
    rows = rows[(rows["sex"] != "both") & ~_invalid(rows)].assign(series=lambda own: own["sex"])
    only = f", {rows['sex'].iloc[0]}" if rows["sex"].nunique() == 1 else ""  # it has no legend
    return tuple(
        _figure(f"{name.capitalize()} by {along.replace('_', ' ')}{only}", own, along)
        for name, own in rows.groupby("transition", sort=False)
        if own["rate"].notna().any()
    )


def _recency_section(run: Run) -> Section:
    rows, test = select(_recency_rows(run), area=TOTAL_AREA), run.diagnostics["recency_test"]
    other = rows.assign(
        rate=rows["recency"], lower=rows["recency_lower"], upper=rows["recency_upper"]
    )
    series = [rows.assign(series="from histories"), other.assign(series="from recency")]
    if "pooled" in rows:
        limits = {"lower": rows["pooled_lower"], "upper": rows["pooled_upper"]}
        series.append(rows.assign(series="pooled", rate=rows["pooled"], **limits))
    both = pd.concat(series)
    figures = tuple(
        _figure(f"Infection, {sex}", own, "age_group")
        for sex, own in both[both["sex"] != "both"].groupby("sex", sort=False)
    )
    words = (
        "The two estimates rest on different assumptions, but on the same people. The test has an "
        f"MDRI of {test['mdri_days']:g} days and an FRR of {test['frr']:g}."
    )
    if "pooled" in rows:
        words += (
            f" It has {run.diagnostics['recency_weight']:.0%} of the weight in everyone's pooled "
            "rate, and every group's rate from histories is moved by the same factor."
        )
    return Section("Beside the test for recent infection", (words,), figures, _recency(run))


def _self_report_sections(run: Run) -> list[Section]:
    variants = (
        "For everyone, per 100 person-years. The first row is the one reported above. The last two "
        "use the histories alone, and each is right only if its own cause is at work."
    )
    checks = (
        "A check warns beyond 1.96 standard errors. Passing does not prove the answers true: "
        "moderate misreporting often goes unseen."
    )
    return [
        Section("Sensitivity to self-report", (variants,), table=_variants(run)),
        Section("Checks of the testing histories", (checks,), table=_checks(run)),
    ]


def _by_area(areas: pd.DataFrame) -> pd.DataFrame:
    """Each sex's rows for all its ages, which come first."""
    return areas.drop_duplicates(["area", "transition", "sex"])


def sections(run: Run) -> list[Section]:
    if run.diagnostics["analysis"] == "project":
        return [*_projection_sections(run), _limits(run)]
    rates = run.tables["rates"]
    total, areas = select(rates, area=TOTAL_AREA), rates[rates["area"] != TOTAL_AREA]
    states = (_STATES.format(run.options["cd4_threshold"]),)
    figures = _rate_figures(total, "age_group")
    found = [Section("Rates", states, figures, _side_by_side(total, "transition")), _limits(run)]
    if "infection" in run.tables:
        found += _self_report_sections(run)
    if "recency" in run.tables:
        found.append(_recency_section(run))
    if len(areas):
        figures = _rate_figures(_by_area(areas), "area")
        found.append(Section("Areas", (), figures, _side_by_side(areas, "transition"), folded=True))
    unmoved = "The infection rate does not depend on the decline."
    found.append(Section("Sensitivity to the CD4 decline", (unmoved,), table=_sensitivity(run)))
    if run.options["mortality"]:
        found.append(Section("Mortality", ("Per 100 person-years.",), table=_deaths(run)))
    people = (
        f"Each of the {run.diagnostics['people']:,} people is under one of the rules that begin "
        "with a state. "
        + "Each is also under one of those that begin with Infection. " * ("checks" in run.tables)
        + "The later lines count what was mended or left out."
    )
    intervals = {"Design-based": ""}
    if "sampling_se" in rates:
        intervals = {"Full": "", "Sampling error only": "sampling_"}
    detail = _keys(rates).assign(
        Transition=rates["transition"],
        Events=rates["events"].map("{:,.1f}".format, na_action="ignore").fillna(""),
        **{"Person-years": rates["person_years"].map("{:,.1f}".format)},
        **{title: _texts(rates, prefix=own) for title, own in intervals.items()},
        Wald=_texts(rates, prefix="wald_"),
        Note=rates["note"],
    )
    kinds = (
        "Rates are weighted; events and person-years are the sample's. The first interval is the "
        f"one shown above, and its sampling error is design-based ({run.diagnostics['variance']}). "
        "The Wald interval takes the events as a Poisson count."
    )
    return [
        *found,
        Section("People handled by each rule", (people,), table=_rules(run)),
        Section("Events and intervals", (kinds,), table=detail, folded=True),
    ]


def _comparison(run: Run, rows: pd.DataFrame, keys: Mapping[str, str]) -> pd.DataFrame:
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    last = rows[(rows["year"] == rows["year"].max()) & rows["indicator"].isin(list(_COMPARED))]
    for row in last.to_dict("records"):
        labels = {title: row[name] for name, title in keys.items()}
        text = Display.of(run, row["indicator"]).interval(row["median"], row["lower"], row["upper"])
        lines.setdefault(tuple(labels.values()), labels)[_COMPARED[row["indicator"]]] = text
    table = pd.DataFrame(list(lines.values())).fillna("")
    return table[[title for title in (*keys.values(), *_COMPARED.values()) if title in table]]


def _everyone(run: Run) -> pd.DataFrame:
    return select(run.estimates, sex="both", age_group=run.diagnostics["ages"])


def _horizon(run: Run) -> int:
    return int(run.estimates["year"].max() - run.estimates["year"].min())


def _projection_summary(run: Run) -> list[tuple[str, pd.DataFrame]]:
    title = f"{run.title}, ages {run.diagnostics['ages']}, after {_horizon(run)} years"
    return [(title, _comparison(run, _everyone(run), {"scenario": "Scenario"}))]


def _scenario_figure(run: Run, indicator: str, colours: dict[str, str]) -> Figure | None:
    rows = select(_everyone(run), indicator=indicator).rename(columns={"scenario": "series"})
    if rows.empty:
        return None
    display = Display.of(run, indicator)
    data = charts.inline(rows[["series", "year", "median", "lower", "upper"]], display.factor)
    area, *lines = charts.band(data)
    area["mark"]["opacity"] = 0.12
    shown = {name: colour for name, colour in colours.items() if (rows["series"] == name).any()}
    chart = charts.chart([area, *lines], display, shown)
    for layer in chart["layer"]:
        layer["encoding"]["y"] |= {
            "scale": {"zero": "averted" in indicator or indicator == "incidence"}
        }
        if legend := layer["encoding"]["color"]["legend"]:
            legend["columns"] = 2
    return Figure(indicator, _DRAWN[indicator], chart)


def _described(run: Run, name: str, scenario: Mapping[str, Any]) -> str:
    parts = []
    for lever in (*SHARES, *RATES):
        for change in scenario[lever]:
            value = (
                f"{change['value']:g} a year" if lever in RATES else f"{100 * change['value']:g}%"
            )
            sex = "male" if lever == "circumcision" else change["sex"].replace("both", "ages")
            ramp = f", reached in year {change['end']:g}" if change["end"] else ""
            parts.append(
                f"{lever} {value} ({sex} {change['ages']}) from year {change['start']:g}{ramp}"
            )
    for lever in (lever for lever in TARGETS if scenario[lever]):
        target, factor = scenario[lever], run.diagnostics["treatment_multipliers"][name]
        end = target["end"] or _horizon(run)
        parts.append(
            f"{lever} {100 * target['value']:g}% in year {end:g}, "
            f"which takes {factor:.3g} times the treatment rate"
        )
    return f"{name}: {'; '.join(parts).replace('_', ' ')}."


def _projected_sensitivity(run: Run) -> pd.DataFrame:
    rows = run.tables["sensitivity"]
    values = {
        title: rows[name].map(Display.of(run, name).number, na_action="ignore").fillna("")
        for name, title in _COMPARED.items()
        if name in rows
    }
    declines = [f"{100 * decline:g}%" for decline in rows["cd4_decline"]]
    return pd.DataFrame({"Scenario": rows["scenario"], "CD4 decline a year": declines, **values})


def _projection_sections(run: Run) -> list[Section]:
    options = run.options
    colours = {BASELINE: "#000000"} | dict(zip(options["scenarios"], cycle(charts.COLOURS[:-1])))
    figures = tuple(
        filter(None, (_scenario_figure(run, indicator, colours) for indicator in _DRAWN))
    )
    ((title, table),) = _projection_summary(run)
    keys = {"scenario": "Scenario", "sex": "Sex", "age_group": "Ages"}
    assumptions = (
        "The baseline keeps the survey's rates, and its infection rate follows the share of the "
        f"other sex who are infectious. ART leaves {100 * options['art_multiplier']:g}% of "
        f"infectiousness, and circumcision {100 * options['circumcision_multiplier']:g}% of the "
        "risk of infection"
        + ("" if (prep := options["prep_multiplier"]) is None else f"; PrEP leaves {100 * prep:g}%")
        + ". These are taken as known. Nobody stops ART or migrates. Ageing is approximate: in "
        "simulations, prevalence after four years was about 3% too high, and in single age groups "
        "prevalence and ART coverage strayed further than their intervals allow."
    )
    described = [_described(run, name, own) for name, own in options["scenarios"].items()]
    return [
        Section("Against the baseline", (f"{title}.",), table=table),
        Section(f"Over time, ages {run.diagnostics['ages']}", (_PAIRED,), figures),
        Section("Scenarios", (assumptions, *described)),
        Section("By sex and age", table=_comparison(run, run.estimates, keys), folded=True),
        Section(
            "Sensitivity to the CD4 decline",
            ("The last year, projected from the estimates alone.",),
            table=_projected_sensitivity(run),
            folded=True,
        ),
    ]


REPORT = Report("Transition rates from one survey, and short-term projections", sections)
