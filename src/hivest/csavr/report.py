"""The sections of a CSAVR report."""

from dataclasses import replace

import pandas as pd

from hivest.csavr.pattern_report import pattern_sections, with_totals_only
from hivest.csavr.settings import MULTIPLIER_NAMES
from hivest.csavr.surveillance import CD4_CATEGORIES
from hivest.labels import TOTAL_AREA
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised, joined, number, stored
from hivest.report import Report, charts, words
from hivest.report.curves import caption_of, curve_figure, select
from hivest.report.explorer import explorer_section
from hivest.report.fit_to_data import counted, residual_figure
from hivest.report.headline import infections_sentence, main_row, trend_sentence, usual_answer, who
from hivest.report.parts import Display, Section, table_of
from hivest.report.priors import SHARED_NAMES, prior_section
from hivest.report.rounding import span, with_limits
from hivest.results import Run
from hivest.results.figure import Figure

_EPIDEMIC = ("new_infections", "incidence", "plhiv", "aids_deaths", "art_coverage")
_DIAGNOSIS = ("proportion_diagnosed", "undiagnosed", "time_to_diagnosis", "cd4_at_diagnosis")
_COMPARED = ("new_infections", "plhiv", "proportion_diagnosed")
_HEADLINE = ("proportion_diagnosed", "undiagnosed", "new_infections", "incidence", "plhiv")
_PARAMETERS = SHARED_NAMES | {
    **MULTIPLIER_NAMES,
    "log_beta": Notice("parameter.log_beta", "Pace of the turn in incidence"),
    "log_t0": Notice("parameter.log_t0", "Time of the turn in incidence"),
    "loglog_a": Notice("parameter.loglog_a", "Height of the peak of incidence"),
    "loglog_b": Notice("parameter.loglog_b", "Incidence in the long run"),
    **dict.fromkeys(("log_c", "a0"), Notice("parameter.first_incidence", "Incidence at the start")),
    "b0": Notice("parameter.b0", "Slope of incidence at the start"),
    "c": Notice("parameter.c", "Bend of the incidence curve, part"),
    "zeta": Notice("parameter.zeta", "Length of the incidence curve's part"),
    "log_z1": Notice("parameter.log_z1", "Years that diagnosis took to scale up"),
    "log_z2": Notice("parameter.log_z2", "Rate of diagnosis, against severity"),
    "log_z3": Notice("parameter.log_z3", "Rate of testing without symptoms"),
    "log_z4": Notice("parameter.log_z4", "Years that such testing took to scale up"),
    "epsilon": Notice("parameter.epsilon", "ART among those not eligible"),
    "log_level": Notice("csavr.parameter.log_level", "Level of incidence"),
    "step": Notice("csavr.parameter.step", "Change in the growth of incidence, step"),
    "log_female": Notice("csavr.parameter.log_female", "Women's rate of diagnosis, against men's"),
}

_OF_CURVES = Notice(
    "csavr.on_curves",
    "Each family's best fit to the same data. A lower AIC is better, and differences under about "
    "4 decide nothing. The estimates (grey) pool the families' draws by the weights in the "
    "table. All are in curves.csv.",
)
_OF_FIT = Notice(
    "csavr.on_fit",
    "Bands hold 95% of the reports that the model expects, allowing for under-reporting and for "
    "their scatter. A run of points on one side of "
    "the line means that the model misses something.",
)


def sections(run: Run) -> list[Section]:
    by_group, run = pattern_sections(run), with_totals_only(run)

    def figures(indicators: tuple[str, ...]) -> tuple[Figure, ...]:
        found = (curve_figure(run, TOTAL_AREA, name, _ages(name)) for name in indicators)
        return tuple(filter(None, found))

    title = Notice("csavr.epidemic", "The epidemic")
    found = [Section(title, (_how_to_read(run),), figures(_EPIDEMIC), printed=True)]
    if of_diagnosis := figures(_DIAGNOSIS):
        table = summary_table(run, (*_DIAGNOSIS, "new_diagnoses"))
        title = Notice("csavr.knowledge", "Knowledge of status")
        found.insert(0, Section(title, (), of_diagnosis, table, printed=True))
    found += by_group
    if len(run.diagnostics["fits"]) > 1:
        compared = tuple(filter(None, (_curves_figure(run, name) for name in _COMPARED)))
        title = Notice("csavr.curves", "The curves side by side")
        found.append(Section(title, (_OF_CURVES,), compared, curve_table(run), technical=True))
    found += [_fit_section(run), explorer_section(run), _prior_section(run)]
    return [*found, _residuals_section(run), _observations_section(run)]


def _weights(run: Run) -> dict[str, float]:
    """A run that records no weights has the draws of its best curve alone."""
    best = run.diagnostics["curve"]
    return {f["curve"]: f.get("weight", f["curve"] == best) for f in run.diagnostics["fits"]}


def _how_to_read(run: Run) -> str:
    lines = Notice(
        "csavr.how_to_read",
        "Lines are the estimates and bands are their 95% intervals. Years after the dotted line "
        "are extrapolated. The intervals take demography, natural history and ART numbers as "
        "known.",
    )
    if run.options.get("multipliers"):
        lines = Notice(
            "csavr.how_to_read_fitted_rates",
            "Lines are the estimates and bands are their 95% intervals. Years after the dotted "
            "line are extrapolated. The intervals take demography, ART numbers and natural "
            "history as known, except for the rates that were fitted.",
        )
    shapes = Notice("csavr.one_shape", "They allow for one shape of the incidence curve only.")
    if sum(map(bool, _weights(run).values())) > 1 or "random-walk" in _weights(run):
        shapes = Notice(
            "csavr.several_shapes", "They allow for several shapes of the incidence curve."
        )
    return joined([lines, shapes])


def _answer(run: Run) -> list[str]:
    if (share := main_row(run, "proportion_diagnosed")) is None:
        return usual_answer(run)
    diagnosed = Notice(
        "answer.diagnosed",
        "By {year}, about {share} of the {total} {people} living with HIV had been diagnosed.",
        year=share["year"],
        share=Display.of(run, "proportion_diagnosed").phrase(share),
        total=Display.of(run, "plhiv").phrase(main_row(run, "plhiv"), limits=False),
        people=who(share),
    )
    return [diagnosed, infections_sentence(run), trend_sentence(run)]


def _prior_section(run: Run) -> Section:
    """With a menu of the curves, as other methods have of their models."""
    rows = run.tables["parameters"].rename(columns={"curve": "model"})
    return prior_section(replace(run, tables={"parameters": rows}), _PARAMETERS)


def _ages(indicator: str) -> str:
    return "15-49" if indicator == "incidence" else "15+"


def _last_year(run: Run, table: pd.DataFrame, indicator: str) -> pd.DataFrame:
    year = run.diagnostics["last_data_year"]
    return select(table, year=year, sex="both", age_group=_ages(indicator), indicator=indicator)


def summary_table(
    run: Run, indicators: tuple[str, ...] = (*_DIAGNOSIS, "new_diagnoses", *_EPIDEMIC[:3])
) -> pd.DataFrame:
    """The last year with data, as text."""
    rows = []
    for name in indicators:
        display = Display.of(run, name)
        for row in _last_year(run, run.estimates, name).itertuples():
            value, *limits = display.texts(row.median, row.lower, row.upper)
            rows.append(
                {
                    words.INDICATOR: display.heading,
                    words.AGES: row.age_group,
                    str(row.year): value,
                    words.INTERVAL_95: span(*limits),
                }
            )
    return table_of(rows)


def curve_table(run: Run) -> pd.DataFrame:
    """Each curve's AIC, weight and best fit in the last year with data, as text."""
    rows = []
    for fit in run.diagnostics["fits"]:
        reached = Notice(
            "csavr.starts_of",
            "{reached} of {starts}",
            reached=fit["starts_at_best"],
            starts=fit["starts"],
        )
        row: dict[str, object] = {
            Notice("csavr.curve", "Curve"): fit["curve"],
            Notice("word.parameters", "Parameters"): len(fit["parameters"]),
            "AIC": number(fit["aic"], ".1f"),
            Notice("csavr.curve_weight", "Weight"): number(_weights(run)[fit["curve"]], ".0%"),
            Notice("csavr.starts_at_best", "Starts at best"): reached,
        }
        own = select(run.tables["curves"], curve=fit["curve"])
        for name in _COMPARED:
            display = Display.of(run, name)
            for value in _last_year(run, own, name)["value"]:
                row[display.heading] = display.number(value)
        rows.append(row)
    return table_of(rows)


def _curves_figure(run: Run, indicator: str) -> Figure | None:
    keys = {"indicator": indicator, "sex": "both", "age_group": "15+"}
    last, display = run.diagnostics["last_data_year"], Display.of(run, indicator)
    posterior = select(run.estimates, **keys).query(f"year <= {last}")
    if posterior.empty:
        return None
    label = words.ESTIMATE
    posterior = posterior.assign(series=label)[["series", "year", "median", "lower", "upper"]]
    curves = select(run.tables["curves"], **keys).query(f"year <= {last}")
    curves = curves.rename(columns={"curve": "series"})[["series", "year", "value"]]
    layers = charts.band(charts.inline(posterior, display.factor))
    layers += charts.dashed(charts.inline(curves, display.factor))
    colours: dict[str, str] = {label: charts.GREY}
    colours |= dict(zip(curves["series"].unique(), charts.COLOURS, strict=False))
    caption = caption_of(display, "both", "15+")
    return Figure(f"curves {indicator}", caption, charts.chart(layers, display, colours))


def _fit_section(run: Run) -> Section:
    figures = []
    rows = run.tables["observations"].dropna(subset="predicted")
    colours: dict[str, str] = {words.EXPECTED: charts.COLOURS[0], words.OBSERVED: "#000000"}
    colours[words.NOT_USED] = charts.COLOURS[1]
    for indicator, own in rows.groupby("indicator", sort=False):
        display = Display.of(run, indicator)
        if indicator in CD4_CATEGORIES:
            display = Display(capitalised(term(indicator)), 1, words.PERSONS, whole=True)
        names = {"predicted": "median", "predicted_lower": "lower", "predicted_upper": "upper"}
        expected = own[["year", *names]].rename(columns=names).assign(series=words.EXPECTED)
        seen = own[["year", "value", "lower", "upper"]].assign(name="")
        seen = seen.assign(series=own["used"].map({True: words.OBSERVED, False: words.NOT_USED}))
        layers = charts.band(charts.inline(expected)) + charts.points(charts.inline(seen))
        shown = {n: c for n, c in colours.items() if n in {words.EXPECTED, *seen["series"]}}
        caption = caption_of(display, "both", own["age_group"].iloc[0])
        figures.append(Figure(f"fit {indicator}", caption, charts.chart(layers, display, shown)))
    return Section(words.FIT_TO_DATA, (_OF_FIT,), tuple(figures))


def _residuals_section(run: Run) -> Section:
    found = run.diagnostics
    deviances = found["fits"][0]["deviance"]
    table = table_of(
        {
            Notice("chart.series", "Series"): capitalised(term(name)),
            words.OBSERVATIONS: number(count, "g"),
            Notice("csavr.deviance", "Deviance at the best fit"): number(deviances[name], ",.1f"),
            Notice("csavr.dispersion", "Dispersion applied"): number(
                found["dispersion"][name], ".1f"
            ),
        }
        for name, count in found["observations"].items()
    )
    text = Notice(
        "csavr.on_dispersion",
        "Dispersion is the variance over that of chance alone. The estimates rest on these "
        "curves: {curves}.",
        curves=[name for name, weight in _weights(run).items() if weight],
    )
    title = Notice("fit.residuals", "Residuals")
    return Section(title, (text,), (residual_figure(run),), table, technical=True)


def _observations_section(run: Run) -> Section:
    rows = run.tables["observations"]
    table = table_of(
        {
            words.INDICATOR: capitalised(term(row.indicator)),
            words.YEAR: str(row.year),
            words.OBSERVED: number(row.value),
            words.EXPECTED: with_limits(
                *map(number, (row.predicted, row.predicted_lower, row.predicted_upper))
            ),
            words.USE: stored(row.reason) or words.USED,
        }
        for row in rows.itertuples()
    )
    text = (counted(rows["used"]),)
    return Section(words.OBSERVATIONS, text, table=table, folded=True, technical=True)


REPORT = Report("CSAVR", sections, _answer, _HEADLINE)
