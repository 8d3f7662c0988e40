"""The sections of a report on EPP-ASM, or on its validation."""

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.report import Report
from hivest.report.curves import curve_figure
from hivest.report.explorer import explorer_section
from hivest.report.fit_to_data import fit_section
from hivest.report.headline import areas_of
from hivest.report.parts import Display, Section
from hivest.report.priors import prior_section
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
_HOW_TO_READ = (
    "Lines are posterior medians and bands are 95% credible intervals. Years after the dotted line "
    "are extrapolated. Antenatal sites may lie off the curve for pregnant women, since their bias "
    "is fitted. The intervals take demography, natural history and ART numbers as known."
)
_ON_MODELS = (
    "Incidence at 15-49 per 100 person-years in the last year with data, and its difference from "
    "the first model's: then, and at most over the years with data. No one model's interval "
    "includes this spread. A higher marginal likelihood is better; r-spline, with its improper "
    "prior, has none."
)


def sections(run: Run) -> list[Section]:
    found: list[Section] = []
    areas = areas_of(run)
    for area in areas:
        wanted = _FIGURES if len(areas) <= _MOST_AREAS_IN_FULL or not found else _FIGURES[:2]
        figures = (curve_figure(run, area, *keys) for keys in wanted)
        title = "Whole population" if area == TOTAL_AREA else area
        found.append(Section(title, () if found else (_HOW_TO_READ,), tuple(filter(None, figures))))
    found[1:1] = [fit_section(run), explorer_section(run)]
    if "models" in run.tables:
        found.insert(0, Section("Models side by side", (_ON_MODELS,), table=model_table(run)))
    if "validation" in run.tables:
        found.insert(0, score_section(run))
    return [*found, prior_section(run), _sampler(run), _observations(run)]


def model_table(run: Run) -> pd.DataFrame:
    """The comparison of models, as text."""
    rows, display = run.tables["models"], Display.of(run, "incidence")
    return pd.DataFrame(
        {
            "Area": rows["area"],
            "Model": rows["model"],
            "Incidence": [
                display.interval(r.incidence, r.lower, r.upper) for r in rows.itertuples()
            ],
            "Width": rows["interval_width"].map(display.number),
            "Difference": rows["difference"].map("{:+.0%}".format),
            "At most": rows["largest_difference"].map("{:+.0%}".format),
            "Log marginal likelihood": rows["log_marginal_likelihood"].map(_evidence),
            "Evaluations": rows["evaluations"].map("{:,}".format),
        }
    )


def _evidence(value: float | None) -> str:
    return "none" if pd.isna(value) else f"{value:.2f}"


def _sampler(run: Run) -> Section:
    rows = [
        {
            "Region": fit["region"],
            "Model": fit["variant"],
            "Converged": "yes" if fit["converged"] else "NO",
            "Effective sample size": f"{fit['ess']:,.0f}",
            "Evaluations": f"{fit['evaluations']:,}",
            "Log marginal likelihood": _evidence(fit["log_marginal_likelihood"]),
        }
        for fit in run.diagnostics["fits"]
    ]
    return Section("Sampling", table=pd.DataFrame(rows))


def _observations(run: Run) -> Section:
    rows = run.tables["observations"]
    used = rows.drop_duplicates(
        ["area", "source", "indicator", "name", "year", "sex", "age_group"]
    )["used"]

    def percent(column: str) -> pd.Series:
        return rows[column].map(lambda value: "" if pd.isna(value) else f"{100 * value:.2f}")

    table = rows.filter(
        ["area", "model", "source", "indicator", "name", "year", "sex", "age_group"]
    )
    table = table.assign(
        **{"observed (%)": percent("value"), "predicted (%)": percent("predicted")},
        **{"95% from": percent("predicted_lower"), "to": percent("predicted_upper")},
        use=rows["reason"].replace("", "used"),
    )
    return Section(
        "Observations",
        (f"{used.sum()} used and {(~used).sum()} left out. All are in observations.csv.",),
        table=table.rename(columns=lambda name: name.replace("_", " ").capitalize()),
        folded=True,
    )


def score_table(run: Run) -> pd.DataFrame:
    """The predictive scores, as text."""
    rows = run.tables["validation"]
    return pd.DataFrame(
        {
            "Held out": (rows["source"] + " " + rows["indicator"]).str.replace("_", " "),
            "Model": rows["model"],
            "Observations": rows["observations"],
            "Log predictive density": rows["log_predictive_density"].map("{:.2f}".format),
            "Inside 95% interval": rows["coverage"].map("{:.0%}".format),
            "Mean error (points)": (100 * rows["mean_absolute_error"]).map("{:.2f}".format),
        }
    )


def score_section(run: Run) -> Section:
    text = (
        "Each region's last survey, and all data from its year on, were left out and predicted. A "
        "higher log predictive density is better. With so few surveys, differences below about 2 "
        "say little. The estimates in this report test the models, and are not for publication."
    )
    return Section("Prediction of unseen data", (text,), table=score_table(run))


REPORT = Report("EPP-ASM", sections)
