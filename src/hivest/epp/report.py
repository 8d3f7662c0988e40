"""The sections of a report on an EPP fit, or on its validation."""

from typing import Any

import pandas as pd

from hivest.epp.groups.report import group_sections, largest_share, national_only
from hivest.epp.pattern.report import pattern_sections
from hivest.errors import listed
from hivest.labels import TOTAL_AREA
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised, joined, number, stored
from hivest.report import Report, words
from hivest.report.curves import curve_figure, observation_names, select
from hivest.report.explorer import explorer_section
from hivest.report.fit_to_data import counted, fit_section
from hivest.report.headline import areas_of, main_row, usual_answer
from hivest.report.parts import Display, Section, area_namer, headline_year, table_of
from hivest.report.priors import SHARED_NAMES, prior_section
from hivest.report.rounding import with_limits
from hivest.results import Run

_FIGURES = (
    ("incidence", "15-49", "both"),
    ("prevalence", "15-49", "both"),
    ("pregnant_prevalence", "15-49", "female"),
    ("new_infections", "15+", "both"),
    ("aids_deaths", "15+", "both"),
    ("art_coverage", "15-49", "both"),
    ("transmission_rate", "15-49", "both"),
)
_MOST_AREAS_IN_FULL = 6
_HOW_TO_READ = Notice(
    "epp.how_to_read",
    "Lines are the estimates and bands are their 95% intervals. Years after the dotted line "
    "are extrapolated. Antenatal sites may lie off the curve for pregnant women, since their bias "
    "is fitted. The intervals take demography, natural history and ART numbers as known.",
)
_ON_THE_FILES_FIT = Notice(
    "epp.on_the_files_fit",
    "EPP's curve is dashed in the figures. Some difference remains with the same choices: the "
    "draws are random, EPP's model is known only from what it stores, and the data may have been "
    "edited since it was fitted.",
)
_CHOICES = {
    "model": Notice("choice.model", "Model for the transmission rate"),
    "structure": Notice("choice.structure", "Ages"),
    "anc_likelihood": Notice("choice.anc_likelihood", "Sampling error at sites"),
    "anc.routine_offset.sd": Notice(
        "choice.anc.routine_offset.sd", "Prior sd of routine testing's offset"
    ),
    "rspline.equilibrium_prior": Notice("choice.rspline.equilibrium_prior", "Equilibrium prior"),
    "anc.extra_variance": Notice("choice.anc.extra_variance", "Extra variance at sites"),
    "anc.routine_site_effects": Notice(
        "choice.anc.routine_site_effects", "Site effects in routine testing and surveillance"
    ),
    "conditions": Notice("choice.conditions", "Conditions on prevalence"),
    "filler_errors": Notice("choice.filler_errors", "Survey standard errors of exactly 1%"),
    "fit_surveys": Notice("choice.fit_surveys", "Surveys are in the likelihood"),
    "shift_to_last_survey": Notice(
        "choice.shift_to_last_survey", "The curve is shifted to the last survey"
    ),
    "one_group.add_turnover_to_rate": Notice(
        "choice.one_group.add_turnover_to_rate", "The prior for transmission allows for turnover"
    ),
    "one_group.special_groups_admit_all": Notice(
        "choice.one_group.special_groups_admit_all",
        "ART for a special group makes everyone eligible",
    ),
}
_VALUES = {
    "true": words.YES,
    "false": words.NO,
    "none": words.NONE,
    "one_group": Notice("choice.one_group", "one age group"),
    "by_age": Notice("choice.by_age", "by age and sex"),
}
_PARAMETERS = SHARED_NAMES | {
    "rw": Notice("parameter.rw", "Later change in transmission, step"),
    "u": Notice("parameter.u", "Shape of the transmission curve, part"),
    "t0": Notice("parameter.t0", "Year in which the epidemic starts"),
    "t1": Notice("parameter.t1", "Years until transmission steadies"),
    "beta0": Notice("parameter.beta0", "Transmission rate that the trend is drawn to"),
    "beta1": Notice("parameter.beta1", "Strength of the pull on transmission"),
    "beta2": Notice("parameter.beta2", "Effect of prevalence on transmission"),
    "beta3": Notice("parameter.beta3", "Effect of growing prevalence on transmission"),
    "anc_bias": Notice("parameter.anc_bias", "Bias of antenatal sites"),
    "log_anc_var": Notice("parameter.log_anc_var", "Extra scatter at antenatal sites"),
    "log_frr_adjust": Notice(
        "parameter.log_frr_adjust", "Fertility with HIV, adjusted to the ANC census"
    ),
    "census_bias": Notice("parameter.census_bias", "Bias of the ANC census"),
    "log_census_var": Notice("parameter.log_census_var", "Extra scatter in the ANC census"),
    "rt_site_offset": Notice(
        "parameter.rt_site_offset", "Routine testing against sentinel surveillance"
    ),
}
_EVIDENCE = Notice("epp.evidence", "Log marginal likelihood")
_ON_MODELS = Notice(
    "epp.on_models",
    "Incidence at 15-49 in the last year with data, and its difference from "
    "the first model's: then, and at most over the years with data. No one model's interval "
    "includes this spread. A higher marginal likelihood is better; r-spline, with its improper "
    "prior, has none.",
)


def sections(run: Run) -> list[Section]:
    found: list[Section] = []
    areas, name_of = areas_of(run), area_namer(run)
    nation = run.diagnostics.get("nation")
    for area in [TOTAL_AREA] * (TOTAL_AREA in areas) if nation else areas:
        wanted = _FIGURES if len(areas) <= _MOST_AREAS_IN_FULL or not found else _FIGURES[:2]
        figures = tuple(filter(None, (curve_figure(run, area, *keys) for keys in wanted)))
        text = () if found else (_HOW_TO_READ,)
        found.append(Section(name_of(area), text, figures, printed=not found))
    if nation:
        by_age = [explorer_section(national_only(run))] if found else []
        found += [*group_sections(run), fit_section(run), *by_age]
    else:
        found[1:1] = [*pattern_sections(run), fit_section(run), explorer_section(run)]
    if summary := official_summary(run):
        found.insert(1, _official_section(run, summary))
    if "models" in run.tables:
        title, table = Notice("epp.models", "Models side by side"), model_table(run)
        found.insert(0, Section(title, (_ON_MODELS,), table=table, technical=True, printed=True))
    if "validation" in run.tables:
        found.insert(0, score_section(run))
    return [*found, prior_section(run, _PARAMETERS), _sampler(run), _observations(run)]


def _answer(run: Run) -> list[str]:
    if "validation" in run.tables:
        rows = run.tables["validation"]
        inside = (rows["coverage"] * rows["observations"]).sum() / rows["observations"].sum()
        return [
            Notice(
                "answer.validation",
                "The last survey and all later data were left out, and then predicted. Of those "
                "predictions, {inside:.0%} had the observed value inside their 95% interval.",
                inside=inside,
            )
        ]
    infections, trend, plhiv = usual_answer(run)
    if "model" in run.estimates:
        first = Notice(
            "answer.first_model",
            "That is by the first of the models fitted; the table below has them all.",
        )
        return [infections, trend, first]
    return [infections, trend, largest_share(run) or plhiv]


def _doubts(run: Run) -> list[Notice]:
    """Where the file's own fit lies outside this one's interval, in the last year with data."""
    for indicator in ("incidence", "prevalence"):
        if (row := main_row(run, indicator)) is None:
            continue
        keys = dict(row[["area", "year", "sex", "age_group", "indicator"]])
        theirs = select(run.tables.get("comparison"), source="EPP", **keys)
        if len(theirs) and not row["lower"] <= (value := theirs["value"].iloc[0]) <= row["upper"]:
            display = Display.of(run, indicator)
            return [
                Notice(
                    "epp.unlike_file",
                    "The EPP fit saved in the file puts {indicator} in {year} at {value} {unit}, "
                    "outside this fit's interval. The technical section compares the two fits.",
                    indicator=indicator,
                    year=row["year"],
                    value=display.number(value),
                    unit=display.unit,
                )
            ]
    return []


def _caveat(run: Run) -> str:
    if run.diagnostics.get("analysis") != "validate":
        return ""
    return Notice(
        "epp.not_for_publication",
        "The estimates in this report test the models, and are not for publication.",
    )


def _title(run: Run) -> str:
    if run.diagnostics.get("analysis") != "validate":
        return run.title
    return Notice(
        "epp.validation_title",
        "{title} (validation)",
        title=run.title.removesuffix(" (validation)"),
    )


def _largest_gaps(run: Run) -> dict[str, Any]:
    """By indicator, the row of the comparison in which the fit is furthest from EPP's curve."""
    rows = select(run.tables.get("comparison"), source="EPP")
    if rows.empty:
        return {}
    rows = rows[(rows["area"] == areas_of(run)[0]) & rows["year"].le(headline_year(run))]
    observed = run.tables["observations"]
    rows = rows[rows["year"] >= observed.loc[observed["used"], "year"].min()]
    rows = rows.assign(gap=(rows["hivest"] - rows["value"]).abs())
    return {own.indicator: own for own in rows.sort_values("gap").itertuples()}


def official_summary(run: Run) -> str:
    """How far the fit is from the file's own in the years with data, and what to do about it."""
    if not (gaps := _largest_gaps(run)) and "choices" not in run.tables:
        return ""
    parts, sentences = [], []
    for indicator, row in sorted(gaps.items(), reverse=True):
        display = Display.of(run, indicator)
        parts.append(
            Notice(
                "epp.gap",
                "{indicator} in {year} ({ours} against {theirs} {unit})",
                indicator=indicator,
                year=row.year,
                ours=display.number(row.hivest),
                theirs=display.number(row.value),
                unit=display.unit,
            )
        )
    if parts:
        sentences.append(
            Notice(
                "epp.furthest",
                "This fit is furthest from the file's own EPP fit for {gaps: and }.",
                gaps=parts,
            )
        )
    if count := run.tables["choices"]["setting"].nunique() if "choices" in run.tables else 0:
        sentences.append(
            Notice(
                "epp.choices_differ",
                "The two differ in {count} choice, which the report lists.",
                "The two differ in {count} choices, which the report lists.",
                count=count,
            )
        )
    if not run.options.get("as_in_file"):
        sentences.append(
            Notice(
                "epp.use_as_in_file", "`hivest epp fit --as-in-file` fits with the file's choices."
            )
        )
    elif count:
        sentences.append(Notice("epp.other_choices", "It was made with the file's other choices."))
    else:
        sentences.append(Notice("epp.same_choices", "It was made with the file's choices."))
    return joined(sentences)


def _official_section(run: Run, summary: str) -> Section:
    title, text = (
        Notice("epp.beside_file", "Beside the file's own fit"),
        (summary, _ON_THE_FILES_FIT),
    )
    if "choices" not in run.tables:
        return Section(title, text, technical=True)
    rows = run.tables["choices"].groupby(["setting", "in_file", "in_fit"], sort=False)["area"]
    count = len({fit["area"] for fit in run.diagnostics["fits"]})
    everywhere = Notice("epp.everywhere", "everywhere")
    table = table_of(
        {
            Notice("epp.choice", "Choice"): _CHOICES.get(setting)
            or Notice("choice.prior", "Prior: {setting}", setting=setting),
            Notice("epp.files_fit", "The file's fit"): _VALUES.get(in_file, in_file),
            Notice("epp.this_fit", "This fit"): _VALUES.get(in_fit, in_fit),
            Notice("epp.where", "Where"): everywhere
            if len(areas) == count
            else listed(list(areas), 2),
        }
        for (setting, in_file, in_fit), areas in rows.unique().items()
    )
    named = Notice("epp.choices_file", "choices.csv names the setting behind each choice.")
    return Section(title, (*text, named), table=table, technical=True)


def model_table(run: Run) -> pd.DataFrame:
    """The comparison of models, as text."""
    display, name_of = Display.of(run, "incidence"), area_namer(run)
    return table_of(
        {
            words.AREA: name_of(row.area),
            words.MODEL: stored(row.model),
            display.heading: display.interval(row.incidence, row.lower, row.upper),
            Notice("epp.width", "Width"): display.number(row.interval_width),
            words.DIFFERENCE: number(row.difference, "+.0%"),
            Notice("epp.at_most", "At most"): number(row.largest_difference, "+.0%"),
            _EVIDENCE: number(row.log_marginal_likelihood, ".2f") or words.NONE,
            words.EVALUATIONS: number(row.evaluations),
        }
        for row in run.tables["models"].itertuples()
    )


def _sampler(run: Run) -> Section:
    table = table_of(
        {
            words.AREA: fit["region"],
            words.MODEL: stored(fit["variant"]),
            words.CONVERGED: words.YES if fit["converged"] else words.NO,
            words.SAMPLE_SIZE: number(fit["ess"]),
            words.EVALUATIONS: number(fit["evaluations"]),
            _EVIDENCE: number(fit["log_marginal_likelihood"], ".2f") or words.NONE,
        }
        for fit in run.diagnostics["fits"]
    )
    return Section(Notice("epp.sampling", "Sampling"), table=table, technical=True)


def _observations(run: Run) -> Section:
    rows, name_of = run.tables["observations"], area_namer(run)
    used = rows.drop_duplicates(
        ["area", "source", "indicator", "name", "year", "sex", "age_group"]
    )["used"]

    def line(row: Any) -> dict[str, str]:
        predicted = (row.predicted, row.predicted_lower, row.predicted_upper)
        return {
            words.AREA: name_of(row.area),
            **({words.MODEL: stored(row.model)} if "model" in rows else {}),
            words.SOURCE: term(row.source),
            words.INDICATOR: term(row.indicator),
            words.NAME: row.name,
            words.YEAR: str(row.year),
            words.SEX: words.key_label("sex", row.sex),
            words.AGES: row.age_group,
            words.OBSERVED: number(row.value, ".2%"),
            words.EXPECTED: with_limits(*(number(value, ".2%") for value in predicted)),
            words.USE: stored(row.reason) or words.USED,
        }

    table = table_of(map(line, rows.assign(name=observation_names(rows)).itertuples()))
    return Section(words.OBSERVATIONS, (counted(used),), table=table, folded=True, technical=True)


def score_table(run: Run) -> pd.DataFrame:
    """The predictive scores, as text."""
    return table_of(
        {
            Notice("epp.held_out", "Held out"): capitalised(
                joined([term(row.source), term(row.indicator)], ", ")
            ),
            words.MODEL: stored(row.model),
            words.OBSERVATIONS: number(row.observations),
            Notice("epp.log_density", "Log predictive density"): number(
                row.log_predictive_density, ".2f"
            ),
            Notice("epp.inside", "Inside 95% interval"): number(row.coverage, ".0%"),
            Notice("epp.mean_error", "Mean error (points)"): number(
                100 * row.mean_absolute_error, ".2f"
            ),
        }
        for row in run.tables["validation"].itertuples()
    )


def score_section(run: Run) -> Section:
    text = Notice(
        "epp.on_scores",
        "Each region's last survey, and all data from its year on, were left out and predicted. A "
        "higher log predictive density is better. With so few surveys, differences below about 2 "
        "say little.",
    )
    title = Notice("epp.scores", "Prediction of unseen data")
    return Section(title, (text,), table=score_table(run), printed=True)


REPORT = Report("EPP", sections, _answer, caveat=_caveat, doubts=_doubts, title=_title)
