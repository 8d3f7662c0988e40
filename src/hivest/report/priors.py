"""Prior against posterior: what the data have informed, and what rests on the prior alone."""

import re
from collections.abc import Mapping

import pandas as pd

from hivest.notices import Notice, joined
from hivest.report import charts, words
from hivest.report.charts import with_menus
from hivest.report.parts import Section, area_namer
from hivest.results import Run
from hivest.results.figure import Figure

# A posterior at least this wide and at most this far off, in prior sds, has learnt next to nothing.
_WIDTH, _SHIFT = 0.85, 0.3
_HOW_TO_READ = Notice(
    "priors.how_to_read",
    "Each parameter's 95% interval before (grey) and after (blue) the data, in standard deviations "
    "of its prior. Point at a dot for the parameter's code; its values are in parameters.csv.",
)
# What two methods have: the logistic curve of transmission, the pattern and the multipliers.
SHARED_NAMES: dict[str, str] = {
    "log_r0": Notice("parameter.log_r0", "Transmission rate at the start"),
    "log_rinf": Notice("parameter.log_rinf", "Transmission rate in the long run"),
    "log_alpha": Notice("parameter.log_alpha", "Pace of the curve's early change"),
    "t_mid": Notice("parameter.t_mid", "Year in which transmission falls fastest"),
    **dict.fromkeys(
        ("logit_iota", "log_iota"), Notice("parameter.iota", "Size of the epidemic's seed")
    ),
    "sex_ratio": Notice("parameter.sex_ratio", "Women's incidence, against men's"),
    "sex_ratio_trend": Notice(
        "parameter.sex_ratio_trend", "Trend in women's incidence, against men's"
    ),
    "male_young": Notice("parameter.male_young", "Incidence in young men"),
    "male_middle": Notice("parameter.male_middle", "Incidence in men around 37"),
    "male_older": Notice("parameter.male_older", "Incidence in older men"),
    "male_young_trend": Notice("parameter.male_young_trend", "Trend in incidence in young men"),
    "female_young": Notice("parameter.female_young", "Incidence in young women"),
    "female_middle": Notice("parameter.female_middle", "Incidence in women around 37"),
    "female_older": Notice("parameter.female_older", "Incidence in older women"),
    "female_young_trend": Notice(
        "parameter.female_young_trend", "Trend in incidence in young women"
    ),
    "mortality_off_art": Notice("parameter.mortality_off_art", "Mortality without ART"),
    "mortality_on_art": Notice("parameter.mortality_on_art", "Mortality on ART"),
    "progression": Notice("parameter.progression", "Pace of CD4 decline"),
    "art_infectiousness": Notice("parameter.art_infectiousness", "Infectiousness on ART"),
    "art_counts": Notice("parameter.art_counts", "People on ART, against those reported"),
}


def parameter_name(code: str, names: Mapping[str, str]) -> str:
    """``names`` has a numbered series, such as rw1 and rw2, by its stem."""
    if code not in names and (match := re.fullmatch(r"(.*?) ?(\d+)", code)) and match[1] in names:
        return joined([names[match[1]], match[2]])
    return names.get(code, code)


def prior_section(run: Run, names: Mapping[str, str]) -> Section:
    """``names`` has the parameters in words. Any that it lacks is shown by its code."""
    rows, name_of = run.tables["parameters"], area_namer(run)
    keys = [name for name in ("area", "model") if name in rows and rows[name].nunique() > 1]
    fits = [
        joined((name_of(row[k]) if k == "area" else words.key_label(k, row[k]) for k in keys), ", ")
        for row in rows.to_dict("records")
    ]
    fit_names = {str(fit): fit for fit in fits}
    labels = {code: parameter_name(code, names) for code in rows["parameter"].unique()}
    rows = rows.assign(fit=list(map(str, fits)))
    flat = [labels[code] for code in rows.loc[rows["prior_sd"].isna(), "parameter"].unique()]
    rows = rows.dropna(subset="prior_sd")
    shift = (rows["mean"] - rows["prior_mean"]).abs() / rows["prior_sd"]
    uninformed = rows[(rows["sd"] > _WIDTH * rows["prior_sd"]) & (shift < _SHIFT)]
    text = [_HOW_TO_READ]
    for fit, own in uninformed.groupby("fit", sort=False):
        alone = Notice(
            "priors.alone",
            "Resting on the prior alone: {names:; }.",
            names=[labels[code] for code in own["parameter"]],
        )
        text.append(joined([fit_names[fit], alone], ". "))
    if uninformed.empty:
        text.append(Notice("priors.all_informed", "The data inform every parameter drawn here."))
    if flat:
        text.append(
            Notice(
                "priors.improper", "With an improper prior, and not drawn: {names:; }.", names=flat
            )
        )
    figures = (_figure(rows, labels, fit_names),)
    return Section(
        Notice("priors.title", "Prior and posterior"), tuple(text), figures, technical=True
    )


def _figure(rows: pd.DataFrame, labels: Mapping[str, str], fits: Mapping[str, str]) -> Figure:
    limits = ["median", "lower", "upper", "prior_lower", "prior_upper"]
    scaled = rows[limits].sub(rows["prior_mean"], axis=0).div(rows["prior_sd"], axis=0)
    scaled, choosing = with_menus(
        scaled.join(rows[["fit", "parameter"]]).assign(name=rows["parameter"].map(labels)),
        {"fit": Notice("source.fit", "Fit")},
        fit=fits.__getitem__,
    )
    place = {
        "y": charts.labelled_rows("name", list(labels.values())),
        "tooltip": charts.tooltip(["parameter", "median"], parameter=Notice("word.code", "Code")),
    }
    unit = Notice("unit.prior_sd", "prior standard deviations")

    def layer(mark: charts.Layer, start: str, end: str | None = None) -> charts.Layer:
        along = {"field": start, "type": "quantitative", "title": unit}
        return {
            "mark": mark,
            "encoding": place | {"x": along} | ({"x2": {"field": end}} if end else {}),
        }

    blue = charts.COLOURS[0]
    specification = {
        "width": "container",
        "height": 28 * int(rows.groupby("fit").size().max()),
        "data": charts.inline(scaled),
        "layer": [
            layer(
                {"type": "rule", "color": "#d0d0d0", "strokeWidth": 9}, "prior_lower", "prior_upper"
            ),
            layer({"type": "rule", "color": blue, "strokeWidth": 3}, "lower", "upper"),
            layer(
                {"type": "circle", "color": blue, "size": 55, "opacity": 1},
                "median",
            ),
        ],
        "config": charts.STYLE,
    }
    caption = Notice("word.parameters", "Parameters")
    return Figure("prior and posterior", caption, specification | choosing)
