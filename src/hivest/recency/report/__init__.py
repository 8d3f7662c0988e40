"""The report on a survey with a test for recent infection, or on a simulation."""

from dataclasses import replace

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.notices import Notice, stored
from hivest.recency.report.figures import age_figures, interval_figure, on_undrawn_groups
from hivest.recency.report.simulation import simulation_answer, simulation_sections
from hivest.recency.report.tables import (
    ALL,
    ALL_AGES,
    PEOPLE,
    group_of,
    infections,
    is_smoothed,
    label_of,
    population_source,
    possible,
    rate_of,
    readable,
    without_single_ages,
)
from hivest.recency.run import key_columns
from hivest.report import Report, words
from hivest.report.curves import select
from hivest.report.headline import interval_level, main_group, who
from hivest.report.parts import Display, Section
from hivest.results import Run
from hivest.results.estimates import Z_95

_SMOOTHING = Notice(
    "recency.on_smoothing",
    "Neighbouring ages are fitted to mostly the same people, so their errors move together; the "
    "intervals of the averages allow for that. Bias is greatest at the youngest ages, where "
    "incidence changes fast.",
)
_COMBINING = Notice(
    "recency.on_combining",
    "The combination has the least variance, not the least bias: a wrong excess mortality or "
    "prevalence trend passes into it through the cohort estimate. Compare the two components.",
)
_CUT = Notice(
    "recency.on_cut_limits",
    "A rate cannot be below 0, so limits that would be are shown as 0; incidence.csv has them as "
    "calculated. Such a limit means that the group has few recent infections.",
)
_PRINTED_ROWS, _PRINTED_CURVES = 40, 6
_SUMMARY = Notice("recency.summary_title", "Survey summary")
_SCENARIOS = (
    Notice("simulation.canonical", "Canonical scenario"),
    Notice("simulation.simulated", "Simulated scenario"),
)


def sections(run: Run) -> list[Section]:
    if run.diagnostics["analysis"] == "simulate":
        return simulation_sections(run)
    found = []
    for name, value in (("differences", "difference"), ("incidence", "incidence")):
        if name in run.tables:
            found += _table_sections(run, run.tables[name], value)
    if is_smoothed(run):
        fitted = [
            figure
            for name in ("prevalence", "proportion_recent")
            for figure in age_figures(run, run.tables["incidence"], name, Display.of(run, name))
        ]
        title = Notice("recency.fitted_proportions", "Fitted proportions")
        undrawn = on_undrawn_groups(run.tables["incidence"])
        found.append(Section(title, undrawn, tuple(fitted), technical=True))
    surveys = tuple(
        Notice(
            "recency.survey_and_test",
            "Survey {name}: {design}. MDRI {mdri:g} days (RSE {mdri_rse:g}), FRR {frr:g} (RSE "
            "{frr_rse:g}), cut-off {cutoff:g} days.",
            name=own["name"],
            design=stored(own["design"]),
            mdri=own["mdri_days"],
            mdri_rse=own["mdri_rse"],
            frr=own["frr"],
            frr_rse=own["frr_rse"],
            cutoff=own["cutoff_days"],
        )
        for own in run.diagnostics["surveys"]
    )
    title = Notice("recency.data_and_test", "Data and test")
    return [*found, Section(title, surveys, technical=True, printed=True)]


def units(run: Run) -> Notice:
    return Notice(
        "recency.units",
        "Rates are {unit}, with {level:g}% intervals.",
        unit=rate_of(run).unit,
        level=interval_level(run),
    )


def _table_sections(run: Run, table: pd.DataFrame, value: str) -> list[Section]:
    rate = rate_of(run) if value == "incidence" else rate_of(run)._replace(title=words.DIFFERENCE)
    main = without_single_ages(run, table)
    figures = (interval_figure(run, main, value, rate),) if len(main) > 1 else ()
    text = (units(run), *[_COMBINING] * ("estimator" in table))
    text += (_CUT,) * (value == "incidence" and bool((table["lower"] < 0).any()))
    whole = Section(rate.title, text, figures, readable(run, main), printed=True)
    found = [whole]
    if len(main) > _PRINTED_ROWS:  # the first area, which is the total, stands for it on paper
        first = readable(run, select(main, area=main["area"].iloc[0])[:_PRINTED_ROWS])
        found = [
            replace(whole, figures=(), table=first),
            replace(whole, title=words.in_full(rate.title), paragraphs=(), printed=False),
        ]
    if len(counted := infections(run, main)):
        how = Notice(
            "recency.on_infections",
            "A year, {population}: incidence and its limits, times the people who do not have HIV.",
            population=population_source(run),
        )
        found.append(
            Section(PEOPLE.title, (how,), table=counted, printed=len(counted) <= _PRINTED_ROWS)
        )
    if is_smoothed(run):
        curves = tuple(age_figures(run, table, value, rate))
        singles = readable(run, table[table["age_group"].str.isdigit()])
        title = Notice("recency.by_age", "{title} by age", title=rate.title)
        found.append(
            Section(
                title,
                (_SMOOTHING, *on_undrawn_groups(table)),
                curves,
                singles,
                folded=True,
                printed=len(curves) <= _PRINTED_CURVES,
            )
        )
    return found


def _overall(run: Run, table: pd.DataFrame, value: str) -> pd.DataFrame:
    """The rows that come nearest to everyone, with the estimate as ``median``."""
    rows = possible(without_single_ages(run, table)).dropna(subset=value)
    widest = {"estimator": "combined", "area": TOTAL_AREA, "sex": "both"}
    for key in key_columns(table):
        if key not in ("year", "age_group") and len(
            own := select(rows, **{key: widest.get(key, ALL)})
        ):
            rows = own
    return main_group(rows.assign(indicator=value, median=rows[value]), value)


def _answer(run: Run) -> list[str]:
    if run.diagnostics["analysis"] == "simulate":
        return simulation_answer()
    rows = _overall(run, run.tables["incidence"], "incidence")
    found = _incidence_sentences(run, rows) if len(rows) else []
    if "differences" in run.tables:
        found = found[:1] + _difference_sentences(
            run, _overall(run, run.tables["differences"], "difference")
        )
    return found


def _incidence_sentences(run: Run, rows: pd.DataFrame) -> list[str]:
    rate, keys = rate_of(run), key_columns(run.tables["incidence"])
    low, high = (rows.sort_values("median").iloc[end] for end in (0, -1))
    if high["median"] <= 0:
        return [
            Notice(
                "answer.none_recent", "Too few infections were recent to give an incidence above 0."
            )
        ]
    if len(rows) > 1:
        return [
            Notice(
                "answer.incidence_range",
                "Estimated HIV incidence ranged from {low} ({low_group}) to {high} ({high_group}).",
                low=rate.phrase({**low, "median": max(low["median"], 0)}, limits=False),
                low_group=group_of(run, low, keys),
                high=rate.phrase(high, limits=False),
                high_group=group_of(run, high, keys),
            )
        ]
    # A row for one of the user's groups, or of unknown ages, must not pass for all of an age.
    is_general = high["age_group"] != ALL_AGES and high["area"] == TOTAL_AREA
    is_general &= all(high[key] == ALL for key in keys if key not in words.KEY_TITLES)
    people = (
        who(high)
        if is_general
        else Notice("answer.surveyed", "those surveyed ({group})", group=group_of(run, high, keys))
    )
    found: list[str] = [
        Notice(
            "answer.incidence",
            "HIV incidence among {people} was about {incidence}.",
            people=people,
            incidence=rate.phrase(high),
        )
    ]
    if pd.notna(count := high.get("new_infections")):
        limits = {end: max(high[f"new_infections_{end}"], 0) for end in ("lower", "upper")}
        found.append(
            Notice(
                "answer.yearly_infections",
                "That is about {infections} new infections a year.",
                infections=PEOPLE.phrase({"median": count, **limits}),
            )
        )
    if pd.notna(share := high.get("prevalence")):
        margin = Z_95 * high["prevalence_se"]  # for the rounding
        found.append(
            Notice(
                "answer.prevalence",
                "About {share} were living with HIV.",
                share=Display("", 100, "%").phrase(
                    {"median": share, "lower": share - margin, "upper": share + margin},
                    limits=False,
                ),
            )
        )
    return found


def _difference_sentences(run: Run, rows: pd.DataFrame) -> list[str]:
    clear = (rows["lower"] > 0) | (rows["upper"] < 0)
    if len(rows) != 1:
        return [
            Notice(
                "answer.differences",
                "Differences larger than chance would explain: {clear} of {total}.",
                clear=clear.sum(),
                total=len(rows),
            )
        ]
    row = rows.iloc[0]
    return [
        Notice(
            "answer.difference",
            "The difference, {pair}, is {difference}.",
            pair=group_of(run, row, key_columns(run.tables["differences"])),
            difference=rate_of(run).phrase(row),
        ),
        Notice("answer.beyond_chance", "That is more than chance would explain.")
        if clear.all()
        else Notice("answer.within_chance", "Chance alone could explain that."),
    ]


def _title(run: Run) -> str:
    """With an input file, it is the user's name."""
    if run.inputs and run.diagnostics["analysis"] != "simulate":
        return run.title
    return next((own for own in (_SUMMARY, *_SCENARIOS) if own == run.title), run.title)


def _with_possible_limits(run: Run) -> Run:
    """The estimates have Wald limits."""
    rows = run.estimates.copy()
    rates, limits = rows["indicator"] == "incidence", ["lower", "upper"]
    rows.loc[rates, limits] = rows.loc[rates, limits].clip(lower=0)
    return replace(run, estimates=rows)


REPORT = Report(
    Notice("method.recency", "Incidence from a test for recent infection"),
    sections,
    _answer,
    indicators=(),
    title=_title,
    label=label_of,
    shown=_with_possible_limits,
)
