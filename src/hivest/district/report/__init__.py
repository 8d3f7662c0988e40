"""The sections of a report on the district model, or on its validation."""

import pandas as pd

from hivest.district.report.ages import age_sections
from hivest.district.report.figures import (
    area_figure,
    districts_of,
    maps,
    total_figures,
    with_named_observations,
)
from hivest.district.report.national import spectrum_sections
from hivest.report import Report
from hivest.report.curves import select
from hivest.report.fit_to_data import fit_section
from hivest.report.headline import headline_year
from hivest.report.parts import Display, Section
from hivest.report.priors import prior_section
from hivest.results import Run

_TABULATED = ("incidence", "prevalence", "new_infections", "art_coverage")
_OPEN_ROWS = 40
_HOW_TO_READ = (
    "Lines are posterior medians and bands are 95% credible intervals. Years after a dotted line "
    "are forecasts. The intervals take populations, national rates and natural history as known."
)
_ABOUT_THE_DATA = (
    "Each area shows the data that were fitted to it. Antenatal sites may lie off the curve, since "
    "their bias is fitted. Programme counts are by place of care, and scaled to ages 15-49."
)
_DATA = {
    ("survey", "prevalence"): "Survey prevalence",
    ("survey", "art_coverage"): "Survey ART coverage",
    ("survey", "recent_infected"): "Survey recency",
    ("anc_sentinel", "prevalence"): "Sentinel ANC",
    ("anc_routine", "prevalence"): "Routine ANC",
    ("art_count", "art_attending"): "ART counts",
}


def _intervals(rows: pd.DataFrame, display: Display) -> pd.Series:
    text = [display.interval(row.median, row.lower, row.upper) for row in rows.itertuples()]
    return pd.Series(text, rows["area"], dtype=object)


def district_table(run: Run) -> pd.DataFrame:
    """Text by district for the last year with data, the highest incidence first."""
    districts = districts_of(run)
    rows = select(run.estimates, year=headline_year(run), sex="both")
    rows = rows[rows["area"].isin(districts.index)]
    order = select(rows, indicator="incidence").sort_values("median", ascending=False)["area"]
    table = pd.DataFrame({"District": districts["name"][order]})
    for indicator in _TABULATED:
        display = Display.of(run, indicator)
        unit = "" if display.factor == 1 else f" ({display.unit})"
        table[display.title + unit] = _intervals(select(rows, indicator=indicator), display)
    return table


def sections(run: Run) -> list[Section]:
    found = validation_sections(run) + spectrum_sections(run)
    found.append(Section("Whole population", (_HOW_TO_READ, _art_effect(run)), total_figures(run)))
    if len(run.tables["areas"]) > 1:
        table, year = district_table(run), headline_year(run)
        about_maps = "Posterior medians. Point at a district for its interval, which may be wide."
        found += [
            Section("Maps", (about_maps,), maps(run)),
            Section("Each area over time", (_ABOUT_THE_DATA,), (area_figure(run, table.index[0]),)),
            Section(f"Districts in {year}", table=table, folded=len(table) > _OPEN_ROWS),
        ]
    found += age_sections(run)
    if "attendance" in run.tables:
        found.append(_attendance(run))
    found.append(fit_section(with_named_observations(run)))
    return [*found, prior_section(run), _fit(run), _observations(run)]


def _art_effect(run: Run) -> str:
    if (fixed := run.options["natural_history"]["art_transmission_reduction"]) is not None:
        return (
            f"ART is taken to cut transmission by {fixed:.0%}. The data can hardly check that, and "
            "the intervals leave out its uncertainty."
        )
    least, most = run.options["priors"]["art_transmission_reduction"]
    return (
        f"The exception is ART's effect: the intervals allow for it to cut transmission by "
        f"anything from {least:.0%} to {most:.0%}."
    )


def _attendance(run: Run) -> Section:
    districts, matrix = districts_of(run), run.tables["attendance"]
    rows = select(run.estimates, year=headline_year(run), sex="both")
    finest = select(matrix, area_level=matrix["area_level"].max(), indicator="probability")
    people, staying = Display.of(run, "on_art"), finest[finest["area"] == finest["attend_area"]]
    table = pd.DataFrame({"District": districts["name"]}).assign(
        **{
            "Patients living there": _intervals(select(rows, indicator="on_art"), people),
            "of whom treated there (%)": _intervals(staying, Display("", 100, "%")),
            "Patients treated there": _intervals(select(rows, indicator="art_attending"), people),
        }
    )
    caution = (
        "Ages 15-49. Travel is inferred from counts that the surveys do not explain, and "
        "is weakly identified. The whole matrix, at every level, is in attendance.csv."
    )
    return Section(f"Place of care in {headline_year(run)}", (caution,), table=table, folded=True)


def _fit(run: Run) -> Section:
    laplace, nuts = run.diagnostics["laplace"], run.diagnostics.get("nuts")
    text = f"Laplace: {laplace['rounds']} rounds; log evidence {laplace['log_evidence']:,.1f}."
    rows = []
    for name, value in laplace["hyperparameters"].items():
        rows.append({"Hyperparameter": name, "Laplace estimate": f"{value:.3g}"})
        if nuts:
            own = nuts["hyperparameters"][name]
            rows[-1]["NUTS median"] = f"{own['median']:.3g}"
            rows[-1]["R-hat"] = f"{own['rhat'] or float('inf'):.3f}"  # run.json has no infinity
            rows[-1]["Effective sample size"] = f"{own['ess']:,.0f}"
    if nuts:
        text += (
            f" NUTS: {nuts['chains']} chains of {nuts['draws_per_chain']:,} draws, with "
            f"{nuts['leapfrogs_per_draw']:.0f} steps a draw and {nuts['divergences']} divergences."
        )
    return Section("Fitting", (text,), table=pd.DataFrame(rows) if rows else None)


def _observations(run: Run) -> Section:
    lines = []
    for (source, indicator, reason), rows in run.tables["observations"].groupby(
        ["source", "indicator", "reason"]
    ):
        inside = rows["value"].between(rows["predicted_lower"], rows["predicted_upper"]).mean()
        lines.append(
            {
                "Source": source,
                "Indicator": indicator,
                "Years": f"{rows['year'].min()} to {rows['year'].max()}",
                "Rows": f"{len(rows):,}",
                "Use": f"left out: {reason}" if reason else "used",
                "Inside the 95% predictive interval": "" if reason else f"{inside:.0%}",
            }
        )
    text = "Each is in observations.csv. Rows for other ages and indicators are not listed."
    return Section("Observations", (text,), table=pd.DataFrame(lines))


def _text(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form)


def score_table(run: Run) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Data": _DATA[row.source, row.indicator],
            "Years ahead": row.horizon,
            "Rows": row.rows,
            "Mean log score": f"{row.log_score:.2f}",
            "Inside 50%": f"{row.coverage_50:.0%}",
            "80%": f"{row.coverage_80:.0%}",
            "95%": f"{row.coverage_95:.0%}",
            "Error: model": _text(row.error, ".1%"),
            "last value": _text(row.error_last_value, ".1%"),
            "last value + change": _text(row.error_last_change, ".1%"),
        }
        for row in run.tables["validation"].query("variant == 'base'").itertuples()
    )


def variant_table(run: Run) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Variant": row.variant + ("" if row.converged else " (NOT CONVERGED)"),
            "Log score": f"{row.log_score:.1f}",
            "Against the best": f"{row.difference:.1f}",
            "Standard error": _text(row.difference_se, ".1f"),
            "Log evidence": f"{row.log_evidence:.1f}",
            "Incidence against base": f"{row.incidence_change:+.1%}",
            "in the district most moved": f"{row.largest_district_change:+.1%}",
        }
        for row in run.tables["variants"].itertuples()
    )


def validation_sections(run: Run) -> list[Section]:
    if "validation" not in run.tables:
        return []
    method = (
        f"The model was fitted again to the data up to the end of "
        f"{', '.join(map(str, run.options['cutoffs']))}, and predicted all later rows. Errors "
        "are mean absolute relative errors. The two baselines carry each series' last value "
        "forward, without and with its last yearly change. Every forecast is in forecasts.csv."
    )
    ranking = (
        "Ranked by the log score summed over all forecasts. A difference within two standard "
        "errors is weak evidence. The log evidence and the incidence, which is that of "
        f"{run.diagnostics['last_data_year']}, come from each variant's fit to all the data."
    )
    found = [Section("Forecasts of held-out data", (method,), table=score_table(run))]
    if len(variants := variant_table(run)) > 1:
        found.append(Section("Variants", (ranking,), table=variants))
    return found


REPORT = Report("District model", sections)
