"""The sections of a report on who is being infected, and on the pattern behind that."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from hivest.epp.estimates import SHARE
from hivest.epp.pattern.results import HEADLINE
from hivest.labels import AgeRange
from hivest.notices import Notice, joined
from hivest.report import charts
from hivest.report.curves import select
from hivest.report.headline import areas_of
from hivest.report.parts import Display, Section, headline_year
from hivest.results import Run
from hivest.results.figure import Figure

_FITTED = Notice("pattern.fitted", "Fitted pattern")
_FIXED = Notice("pattern.fixed", "The file's pattern")
_WOMEN, _MEN = Notice("pattern.women", "Women"), Notice("pattern.men", "Men")
_SEX_COLOURS = {
    "both": (Notice("pattern.both_sexes", "Both sexes"), charts.COLOURS[0]),
    "female": (_WOMEN, charts.COLOURS[1]),
    "male": (_MEN, charts.COLOURS[2]),
}
_SHARES = Display(Notice("pattern.shares", "Share of new infections at ages 15-49"), 100, "%")
_HEADLINE_TITLES = (
    Notice("pattern.incidence", "Incidence, ages 15-49"),
    Notice("pattern.prevalence", "Prevalence, ages 15-49"),
    Notice("pattern.new_infections", "New infections, ages 15+"),
    Notice("pattern.young_incidence", "Incidence, women aged 15-24"),
    Notice("pattern.young_share", "Share of new infections at 15-49 in women aged 15-24"),
)
_CLEAR_EVIDENCE = 3  # in the log marginal likelihood: odds of 20 to 1
_MOST_SURVEY_FIGURES = 12


def pattern_sections(run: Run) -> list[Section]:
    """Empty for key populations, or for a run saved before shares were kept."""
    if "shares" not in run.tables:
        return []
    return [*_comparison(run), _who(run), *_surveys(run)]


def _of_first_model(rows: pd.DataFrame) -> pd.DataFrame:
    return select(rows, model=rows["model"].iloc[0]) if "model" in rows else rows


def _whose(run: Run) -> str:
    if "model" not in run.estimates:
        return ""
    model = run.estimates["model"].iloc[0]
    return Notice("pattern.for_model", "These figures are for {model}.", model=model)


def _table(headings: Sequence[str], lines: Sequence[Sequence[str]]) -> pd.DataFrame:
    return pd.DataFrame(lines, columns=pd.Index(headings, dtype=object), dtype=object)


def _cell(display: Display, rows: pd.DataFrame) -> str:
    return display.cell(rows.iloc[0])


def _curves(name: str, title: str, display: Display, run: Run, series: Mapping[str, Any]) -> Figure:
    """``series`` has the rows and the colour of each curve, by its legend."""
    layers = charts.end_of_data(headline_year(run))
    for label, (rows, _) in series.items():
        shown = rows[["year", "median", "lower", "upper"]].assign(series=_repeated(label, rows))
        layers += charts.band(charts.inline(shown, display.factor))
    colours = {label: colour for label, (_, colour) in series.items()}
    return Figure(name, title, charts.chart(layers, display, colours))


def _repeated(label: str, rows: pd.DataFrame) -> pd.Series:
    return pd.Series([label] * len(rows), rows.index, dtype=object)


def _both_patterns(run: Run) -> dict[str, pd.DataFrame]:
    """The rows of the main area, by legend; empty unless there are some for each pattern."""
    if "patterns" not in run.tables:
        return {}
    rows = _of_first_model(select(run.tables["patterns"], area=areas_of(run)[0]))
    found: dict[str, pd.DataFrame] = {
        _FITTED: select(rows, pattern="fitted"),
        _FIXED: select(rows, pattern="fixed"),
    }
    return found if len(found[_FIXED]) else {}


def pattern_table(run: Run) -> pd.DataFrame:
    """The headline under each pattern, as text; empty if only one was fitted."""
    patterns, year, lines = _both_patterns(run), headline_year(run), []
    for title, (indicator, sex, ages) in zip(_HEADLINE_TITLES, HEADLINE, strict=True):
        keys = {"indicator": indicator, "sex": sex, "age_group": ages, "year": year}
        cells = [select(rows, **keys) for rows in patterns.values()]
        if cells and all(map(len, cells)):
            display = _SHARES if indicator == SHARE else Display.of(run, indicator)
            if display.factor != 1:
                title = Notice(
                    "pattern.with_unit", "{title} ({unit})", title=title, unit=display.unit
                )
            lines.append([title, *(_cell(display, rows) for rows in cells)])
    return _table([Notice("pattern.in_year", "In {year}", year=year), *patterns], lines)


def _comparison(run: Run) -> Iterator[Section]:
    if not (patterns := _both_patterns(run)):
        return
    figures = []
    for title, (indicator, sex, ages) in zip(_HEADLINE_TITLES, HEADLINE, strict=True):
        if indicator == "incidence":
            keys = {"indicator": indicator, "sex": sex, "age_group": ages}
            series = {
                label: (select(rows, **keys), colour)
                for (label, rows), colour in zip(patterns.items(), charts.COLOURS, strict=False)
            }
            name = f"both patterns {indicator} {sex} {ages}"
            figures.append(_curves(name, title, Display.of(run, indicator), run, series))
    why = Notice(
        "pattern.on_both",
        "The pattern says how new infections are spread over ages and sexes. Here it was fitted to "
        "surveys, and the rest of this report uses that fit. It can move the headline as well, "
        "since the same prevalence can come from different histories of infection. So "
        "the same data were also fitted with the file's own pattern. If the two differ much, "
        "report both.",
    )
    title = Notice("pattern.both_title", "The headline under both patterns")
    text = (joined([why, _whose(run)]), *_evidence(run))
    yield Section(title, text, tuple(figures), pattern_table(run))


def _evidence(run: Run) -> Iterator[Notice]:
    """A borrowed prior has seen the surveys, so after two stages the fits cannot be ranked."""
    described, first = run.diagnostics["pattern"], run.diagnostics["fits"][0]["variant"]
    fitted, fixed = (
        [fit["log_marginal_likelihood"] for fit in fits if fit["variant"] == first]
        for fits in (run.diagnostics["fits"], described["with_fixed_pattern"])
    )
    if "first_stage" not in described and None not in fitted:
        gain = sum(fitted) - sum(fixed)
        if gain > _CLEAR_EVIDENCE:
            yield Notice("pattern.favour_fitted", "The data clearly favour the fitted pattern.")
        elif gain < -_CLEAR_EVIDENCE:
            yield Notice("pattern.favour_fixed", "The data clearly favour the file's pattern.")
        else:
            yield Notice("pattern.favour_neither", "The data do not clearly favour either pattern.")
    scores = run.tables.get("validation", pd.DataFrame())
    if "fixed_pattern_log_predictive_density" in scores:
        scores = select(scores, model=first)
        yield Notice(
            "pattern.validated",
            "For the data that were left out, the log predictive density is {fitted:.1f} with the "
            "fitted pattern and {fixed:.1f} with the file's. Higher is better.",
            fitted=scores["log_predictive_density"].sum(),
            fixed=scores["fixed_pattern_log_predictive_density"].sum(),
        )


def _who(run: Run) -> Section:
    rows, year = (
        _of_first_model(select(run.tables["shares"], area=areas_of(run)[0])),
        headline_year(run),
    )
    latest = select(rows, year=year)
    groups = sorted(latest["age_group"].unique(), key=lambda ages: (ages == "15-49", ages))
    lines = [
        [ages, *(_cell(_SHARES, select(latest, age_group=ages, sex=s)) for s in ("female", "male"))]
        for ages in groups
    ]
    heading = Notice("pattern.ages_in_year", "Ages (% of new infections, {year})", year=year)
    series: dict[str, Any] = {
        _SEX_COLOURS[sex][0]: (select(rows, sex=sex, age_group="15-24"), _SEX_COLOURS[sex][1])
        for sex in ("female", "male")
    }
    caption = Notice("pattern.young_shares", "Share of new infections at 15-49 in those aged 15-24")
    if run.diagnostics["pattern"]["fitted"]:
        text = Notice(
            "pattern.on_fitted_shares",
            "Each group's share of all new infections at ages 15-49, with its 95% interval. The "
            "shares were fitted to prevalence by age and sex, which shows infections only years "
            "after they happen: recent changes may not be seen yet. The medians need not add up "
            "to 100%.",
        )
    else:
        text = Notice(
            "pattern.on_assumed_shares",
            "Each group's share of all new infections at ages 15-49. These shares follow from the "
            "pattern in the file, which was assumed and not fitted. So they have no interval, and "
            "the intervals of other estimates by age and sex leave out the doubt about them. To "
            "fit the pattern to surveys by age and sex, use --pattern fitted.",
        )
    return Section(
        Notice("pattern.who", "Who is being infected"),
        (joined([text, _whose(run)]),),
        (_curves("share of new infections 15-24", caption, _SHARES, run, series),),
        _table([heading, _WOMEN, _MEN], lines),
    )


def _by_age(rows: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    """The rows of each survey that has several age groups."""
    rows = select(_of_first_model(rows), source="survey", indicator="prevalence")
    for keys, own in rows.dropna(subset="predicted").groupby(["area", "year", "name"], sort=False):
        if own["age_group"].nunique() > 1:
            yield keys, own


def _surveys(run: Run) -> Iterator[Section]:
    own = list(_by_age(run.tables["observations"]))
    first = list(_by_age(run.tables["first_stage"])) if "first_stage" in run.tables else []
    if not (surveys := first + own):
        return
    text = [
        Notice(
            "pattern.on_surveys",
            "Dots are a survey's estimates, with their 95% intervals. Lines are what the fit "
            "expects, and bands hold 95% of the values that such a survey could give. A run of "
            "dots on one side of a line means that the fit misses something at those ages.",
        )
    ]
    if any("fixed_pattern_predicted" in rows for _, rows in own):
        text.append(
            Notice("pattern.on_dashes", "Dashed lines are the fit with the file's pattern.")
        )
    if first:
        text.append(
            Notice(
                "pattern.on_two_stages",
                "The surveys that Spectrum holds were fitted first, for the whole population. Only "
                "the pattern was kept from that fit. The level and trend then came from each "
                "region's own data, so that no survey counts twice. All rows are in "
                "first_stage.csv.",
            )
        )
    if len(surveys) > _MOST_SURVEY_FIGURES:
        text.append(Notice("pattern.more_surveys", "The other surveys are in observations.csv."))
    figures = tuple(_survey_figure(run, *survey) for survey in surveys[:_MOST_SURVEY_FIGURES])
    title = Notice("pattern.surveys_title", "Prevalence by age and sex in each survey")
    yield Section(title, (joined([*text, _whose(run)]),), figures)


def _survey_figure(run: Run, keys: tuple[str, int, str], rows: pd.DataFrame) -> Figure:
    area, year, name = keys
    ranges = rows["age_group"].map(AgeRange.parse)
    middle = ranges.map(lambda ages: (ages.start + (ages.end or ages.start + 9) + 1) / 2)
    rows, layers = rows.assign(age=middle, name=rows["age_group"]), []
    colours: dict[str, str] = {}
    for position, (sex, own) in enumerate(rows.groupby("sex")):
        label, colour = _SEX_COLOURS[str(sex)]
        own, colours[label] = own.assign(series=_repeated(label, own)), colour
        expected = own[["series", "year", "age"]].assign(
            median=own["predicted"], lower=own["predicted_lower"], upper=own["predicted_upper"]
        )
        layers += charts.band(charts.inline(expected, 100))
        if "fixed_pattern_predicted" in own:
            fixed = own[["series", "age"]].assign(value=own["fixed_pattern_predicted"])
            layers += charts.dashed(charts.inline(fixed, 100))
        found = own[["series", "name", "year", "age", "value", "lower", "upper"]]
        aside = 0.6 * position - 0.3  # so that the two sexes' intervals do not hide each other
        layers += charts.points(charts.inline(found.assign(age=found["age"] + aside), 100))
    for layer in layers:
        by_age = {"field": "age", "title": Notice("pattern.age", "Age")}
        layer["encoding"]["x"] = layer["encoding"]["x"] | by_age
    caption = Notice("pattern.survey", "{name} ({year})", name=name, year=year)
    if not name:
        caption = Notice("pattern.unnamed_survey", "Survey of {year}", year=year)
    if area in areas_of(run)[1:]:
        caption = joined([area, caption], ": ")
    if not rows["used"].any():
        caption = Notice("pattern.held_out", "{survey}, not fitted", survey=caption)
    chart = charts.chart(layers, Display.of(run, "prevalence"), colours)
    return Figure(f"{area} prevalence by age {year} {name}".strip(), caption, chart)
