"""``hivest csavr``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option, Typer

import hivest
from hivest.csavr.settings import (
    CurveName,
    DiagnosisModelName,
    DispersionName,
    LossName,
    PatternName,
    SamplerName,
)
from hivest.errors import refusal
from hivest.notices import Notice
from hivest.terminal import options, output
from hivest.terminal.options import settings_from, takes
from hivest.terminal.running import run_batch, run_command

if TYPE_CHECKING:
    from hivest.results import Run

app = Typer()


@app.command()
@takes(options.projection, *options.FITTING)
def fit(
    sources: options.Inputs,
    data: Annotated[
        Path | None,
        Option(
            metavar="TABLE",
            help="Diagnoses and deaths by year, sex and age. For a batch, a folder with a table "
            "named like each input.",
            show_default="the input's",
        ),
    ] = None,
    curve: Annotated[
        Literal["auto", "published", CurveName] | None,
        Option(
            help="The family of incidence curves. auto is the random walk; published pools the "
            "other six by AIC.",
            show_default="auto",
        ),
    ] = None,
    pattern: Annotated[
        PatternName | None,
        Option(
            help="Of incidence by age and sex: the input's, or fitted to the reports.",
            show_default="fitted if there are counts by sex or age",
        ),
    ] = None,
    multipliers: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help="Fit a factor on the input's mortality_off_art, mortality_on_art or progression; "
            "or none.",
            show_default="both mortalities, with the random walk",
        ),
    ] = None,
    diagnosis_model: Annotated[
        DiagnosisModelName | None, Option(help="The model of diagnosis.", show_default="stage")
    ] = None,
    sampler: Annotated[SamplerName | None, Option(help="The sampler.", show_default="auto")] = None,
    series: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help="The series to fit: new_diagnoses, aids_deaths, mean_cd4, cd4_categories, plhiv, "
            "on_art.",
            show_default="all but plhiv",
        ),
    ] = None,
    years: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=YEARS",
            help="Fit only some years of a series, as in aids_deaths=1983-1996. May be repeated.",
        ),
    ] = None,
    loss: Annotated[LossName | None, Option(help="For counts.", show_default="poisson")] = None,
    dispersion: Annotated[
        DispersionName | None,
        Option(help="Allow for more scatter than chance gives.", show_default="estimate"),
    ] = None,
    scheduler: options.Scheduler = None,
    **given: Any,
) -> None:
    """Estimate incidence and knowledge of status from case reports and deaths.

    A batch writes a run folder for each input inside DIR, and the same command resumes it.
    """
    settings = settings_from(locals(), "sources")
    from hivest.io.spectrum.bundle import bundled

    for option, texts in (("series", series), ("multipliers", multipliers)):
        if texts:
            settings[option] = [name.strip() for text in texts for name in text.split(",")]
    if settings.get("multipliers") == ["none"]:
        settings["multipliers"] = []
    if years:
        settings["years"] = _years_by_series(years)
    if len(sources) == 1 and not bundled(sources[0]) and not (data and data.is_dir()):
        run_command(partial(hivest.csavr.fit, sources[0], **settings), given, _say_summary)
    else:
        run_batch(partial(hivest.csavr.fit_many, sources, **settings), given)


def _years_by_series(texts: list[str]) -> dict[str, str]:
    spans: dict[str, list[str]] = {}
    for text in texts:
        name, equals, span = text.partition("=")
        if not equals:
            raise refusal(
                "csavr.years_without_series",
                "--years {text}: name the series too, as in aids_deaths=1983-1996",
                text=text,
            )
        spans.setdefault(name.strip(), []).append(span)
    return {name: ",".join(own) for name, own in spans.items()}


def _say_summary(run: "Run") -> None:
    from hivest.csavr.pattern_report import sex_table
    from hivest.csavr.report import curve_table, summary_table

    year = run.diagnostics["last_data_year"]
    output.say_medians(run)
    output.say_table(summary_table(run))
    if run.options["pattern"] == "fitted":
        output.say_table(sex_table(run))
    if len(run.diagnostics["fits"]) > 1:
        output.say(Notice("csavr.best_fits", "Each curve's best fit, {year}", year=year))
        output.say_table(curve_table(run))
