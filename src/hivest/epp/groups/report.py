"""The sections of a report that are about groups: each over its data, and their shares."""

from dataclasses import replace
from itertools import cycle

import pandas as pd

from hivest.epp.estimates import SHARE
from hivest.labels import TOTAL_AREA
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised, joined, stored
from hivest.report import charts, words
from hivest.report.curves import curve_figure, select
from hivest.report.headline import areas_of
from hivest.report.parts import Display, Section, headline_year, table_of
from hivest.results import Run
from hivest.results.figure import Figure

_FIGURES = (
    ("prevalence", "15-49", "both"),
    ("pregnant_prevalence", "15-49", "female"),
    ("incidence", "15-49", "both"),
)
_IN_TABLE = ("population", "prevalence", "incidence", "new_infections", SHARE)
_ON_SHARES = Notice(
    "groups.on_shares",
    "The share of new infections at 15-49 that each group acquires, which is not the share that it "
    "passes on. Shares are worked out draw by draw, so their medians need not add up to 100%. "
    "Before a group's first data, its share rests on the prior.",
)


def national_only(run: Run) -> Run:
    """Without the groups, which have one age group."""
    return replace(run, estimates=select(run.estimates, area=TOTAL_AREA))


def _latest(run: Run) -> pd.DataFrame:
    """The groups' rows for the last year with data."""
    rows = select(run.estimates, year=headline_year(run), sex="both", age_group="15-49")
    return rows[rows["area"] != TOTAL_AREA]


def group_table(run: Run) -> pd.DataFrame:
    """As text, for the last year with data; empty unless there are several groups."""
    rows = _latest(run)
    if SHARE not in set(rows["indicator"]):
        return pd.DataFrame()
    # The groups' incidence is far above the nation's.
    highest = select(rows, indicator="incidence").nlargest(1, "median")["area"].iloc[0]
    displays = {name: Display.of(run, name, highest) for name in _IN_TABLE}
    lines = []
    for (area, *model), own in rows.groupby(["area", *["model"] * ("model" in rows)], sort=False):
        line: dict[str, str] = {words.AGES_15_49: area}
        line |= {words.MODEL: stored(model[0])} if model else {}
        for indicator, display in displays.items():
            line[display.heading] = display.cell(select(own, indicator=indicator).iloc[0])
        lines.append(line)
    return table_of(lines)


def largest_share(run: Run) -> str:
    """A sentence, if there are several groups."""
    rows = select(_latest(run), indicator=SHARE)
    if rows.empty or "nation" not in run.diagnostics:
        return ""
    row = rows.nlargest(1, "median").iloc[0]
    return Notice(
        "answer.largest_share",
        "The largest share of new infections, about {share}, was in the group '{name}'.",
        share=Display.of(run, SHARE).phrase(row),
        name=row["area"],
    )


def group_sections(run: Run) -> list[Section]:
    found = [] if (table := group_table(run)).empty else [_shares(run, table)]
    fits = {fit["area"]: fit for fit in run.diagnostics["fits"]}
    areas = areas_of(run)
    for area in (area for area in areas if area != TOTAL_AREA):
        # A group's own data may end before the nation's.
        own = replace(run, diagnostics={"last_data_year": fits[area]["data_years"][1]})
        figures = tuple(filter(None, (curve_figure(own, area, *keys) for keys in _FIGURES)))
        found.append(Section(area, _about(run, area), figures, printed=len(areas) == 1))
    if "adjustment" in run.tables:
        found.append(_adjustment(run))
    return found


def _adjustment(run: Run) -> Section:
    row = select(run.tables["adjustment"], year=headline_year(run)).iloc[0]
    text = Notice(
        "groups.on_ages",
        "National prevalence, incidence and numbers at 15-49 are the sum of the fits. Their split "
        "by age and sex, deaths and ART come from the projection by age, in which incidence is "
        "rescaled to follow that prevalence, as Spectrum does. In {year} the factor is "
        "{factor:.2f}, and the projection's prevalence is then {gap:+z.1%} from the sum; by age "
        "it has {infections:,.0f} new infections at 15-49 where the fits have {fitted:,.0f}. "
        "Expect Spectrum to show about the former after import. Every year is in adjustment.csv.",
        year=headline_year(run),
        factor=row["incidence_factor"],
        gap=row["prevalence_gap"],
        infections=row["projected_new_infections"],
        fitted=row["groups_new_infections"],
    )
    if "model" in row:
        text = joined(
            [
                text,
                Notice(
                    "groups.for_model", "These figures are for {model}.", model=stored(row["model"])
                ),
            ]
        )
    return Section(Notice("groups.to_all_adults", "From ages 15-49 to all adults"), (text,))


def _about(run: Run, area: str) -> tuple[str, ...]:
    nation = run.diagnostics["nation"]
    group = next(own for own in nation["groups"] if own["name"] == area)
    fit = next(own for own in run.diagnostics["fits"] if own["area"] == area)
    text = []
    if nation["concentrated"]:
        kinds = list(map(term, group["key_populations"])) or [
            Notice("groups.no_usual_kind", "a group of no usual kind")
        ]
        text.append(
            capitalised(
                Notice(
                    "groups.kinds",
                    "{kinds: and }, {percent:g}% male.",
                    kinds=kinds,
                    percent=group["percent_male"],
                )
            )
        )
    if group["leavers_join"]:
        text.append(
            Notice(
                "groups.turnover",
                "Members leave after {years:g} years on average, and join {name}.",
                years=group["turnover_years"],
                name=group["leavers_join"],
            )
        )
        text.append(
            Notice("groups.leavers_included", "That group's data are taken to include them.")
            if group["leavers"] == "replace"
            else Notice("groups.leavers_missed", "That group's data are taken to miss them.")
        )
    if "anc_bias" in fit["parameters"]:
        text.append(
            Notice(
                "groups.site_bias", "Its sites may lie off the curve, since their bias is fitted."
            )
        )
    if (moved := fit["calibration"]) and moved["year"]:
        text.append(
            Notice(
                "groups.shifted_to",
                "Prevalence was then shifted to {value:.2%} in {year}.",
                value=moved["value"],
                year=moved["year"],
            )
        )
    elif moved:
        text.append(
            Notice(
                "groups.scaled_by",
                "Prevalence was then multiplied by {value:g}.",
                value=moved["value"],
            )
        )
    return (joined(text),) if text else ()


def _shares(run: Run, table: pd.DataFrame) -> Section:
    rows = select(run.estimates, indicator=SHARE)
    first_data = min(fit["data_years"][0] for fit in run.diagnostics["fits"])
    rows = rows[rows["year"] >= first_data].rename(columns={"area": "series"})
    display, figures = Display.of(run, SHARE), []
    colours = dict(zip(rows["series"].unique(), cycle(charts.COLOURS)))
    for model, own in rows.groupby(rows.get("model", lambda _: ""), sort=False):
        data = charts.inline(own[["series", "year", "median", "lower", "upper"]], display.factor)
        layers = charts.band(data) + charts.end_of_data(headline_year(run))
        chart = charts.chart(layers, display, colours) | {"height": 320}
        name = ", ".join(filter(None, ("share of new infections", model)))
        figures.append(Figure(name, joined([display.title, stored(model)], ", "), chart, wide=True))
    uncertain = run.diagnostics["nation"]["uncertain_sizes"]
    sizes = (
        Notice(
            "groups.uncertain_sizes",
            "The intervals include the uncertain sizes of {names}.",
            names=uncertain,
        )
        if uncertain
        else Notice("groups.known_sizes", "The intervals take every size as known.")
    )
    when = Notice("groups.table_year", "The table is for {year}.", year=headline_year(run))
    title = Notice("groups.who_acquires", "Who acquires HIV")
    return Section(title, (joined([_ON_SHARES, sizes, when]),), tuple(figures), table, printed=True)
