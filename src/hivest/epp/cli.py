"""``hivest epp``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option, Typer

import hivest
from hivest.epp.settings import ModelName, PatternName, SamplerName
from hivest.errors import refusal
from hivest.notices import Notice
from hivest.terminal import options, output
from hivest.terminal.options import settings_from, takes
from hivest.terminal.running import run_command

if TYPE_CHECKING:
    from hivest.results import Run

app = Typer()


Models = Literal[ModelName, "all"] | None


def _sampling(
    sampler: Annotated[SamplerName | None, Option(help="The sampler.", show_default="auto")] = None,
    region: Annotated[
        str | None, Option(metavar="NAME", help="Fit only this region or group.")
    ] = None,
    pattern: Annotated[
        PatternName | None,
        Option(
            help="Of incidence by age and sex: the input's, or fitted to surveys.",
            show_default="fixed; fitted if there is no EPP workset",
        ),
    ] = None,
    start_from: Annotated[
        Path | None,
        Option(
            metavar="RUN", help="After a small change: start from this run's draws, to save time."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Sample on this Dask cluster.")
    ] = None,
) -> None: ...


@app.command()
@takes(_sampling, options.projection, options.observations, *options.FITTING)
def fit(
    sources: Annotated[
        list[Path],
        Argument(
            metavar="INPUT...",
            help="PJNZ files or input folders. Several, or a zip of several, make a batch.",
        ),
    ],
    model: Annotated[Models, Option(help="The model for r(t).", show_default="rhybrid")] = None,
    knot_spacing: Annotated[
        float | None, Option(metavar="YEARS", help="For r-hybrid.", show_default="5")
    ] = None,
    as_in_file: Annotated[
        bool,
        Option("--as-in-file", help="Use the model and settings of the file's own EPP fit."),
    ] = False,
    **given: Any,
) -> None:
    """Estimate incidence in each region or key population of an input, and in their total.

    A batch writes a run folder for each input inside DIR, and the same command resumes it.
    """
    settings = settings_from(locals(), "sources")
    from hivest.io.spectrum.bundle import bundled

    if len(sources) == 1 and not bundled(sources[0]):
        run_command(partial(hivest.epp.fit, sources[0], **settings), given, _say_results)
    elif given["start_from"]:
        raise refusal("batch.start_for_one_input", "--start-from belongs to one input, not a batch")
    elif given["surveys"] or given["anc"]:
        raise refusal(
            "batch.tables_for_one_input",
            "--surveys and --anc belong to one input; for a batch, add them with `hivest convert`",
        )
    else:
        _fit_batch(
            sources,
            given["out"],
            given["force"],
            given["quiet"],
            settings | {"language": given["language"]},
        )


def _fit_batch(
    sources: list[Path], out: Path, force: bool, quiet: bool, settings: dict[str, Any]
) -> None:
    from hivest.epp.batch import CONVERGED, FAILED, SUMMARY
    from hivest.results.store import REPORT

    try:
        with output.progress_bars(quiet) as progress:
            summary = hivest.epp.fit_many(sources, out, force=force, progress=progress, **settings)
    except KeyboardInterrupt:
        output.complain(
            Notice("batch.stopped", "Stopped. Finished regions are kept; the same command resumes.")
        )
        raise
    troubled = summary.loc[summary["status"] != CONVERGED, "folder"].unique()
    count = summary["folder"].nunique()
    if not quiet:
        output.say(
            Notice(
                "batch.converged",
                "Inputs converged: {good} of {total}; see {summary}",
                good=count - len(troubled),
                total=count,
                summary=out / SUMMARY,
            )
        )
    if len(troubled):
        output.complain(
            Notice("batch.troubled", "Failed or not converged: {troubled}", troubled=troubled),
            "red",
        )
        none_ran = (summary["status"] == FAILED).all()
        raise Exit(output.BAD_INPUT if none_ran else output.INCOMPLETE)
    if not all((out / name / REPORT).exists() for name in summary["folder"]):
        raise Exit(output.INCOMPLETE)


def _say_results(run: "Run") -> None:
    from hivest.epp.groups.report import group_table
    from hivest.epp.pattern.report import pattern_table
    from hivest.epp.report import model_table, official_summary, score_table

    if "validation" in run.tables:
        output.say(
            Notice(
                "epp.scores_of",
                "{title}: prediction of the last survey and later data",
                title=run.title,
            )
        )
        output.say_table(score_table(run))
    elif "models" in run.tables:
        output.say_medians(run)
        output.say_table(model_table(run))
    else:
        output.say_headline(run)
        if not (groups := group_table(run)).empty:
            output.say_table(groups)
        if not (patterns := pattern_table(run)).empty:
            output.say_table(patterns)
        if summary := official_summary(run):
            output.say(summary)


@app.command()
@takes(_sampling, options.projection, options.observations, *options.FITTING)
def validate(
    source: options.Input,
    knots: Annotated[
        bool, Option("--knots", help="Instead, compare r-hybrid's knot spacings of 1 to 5 years.")
    ] = False,
    model: Annotated[Models, Option(help="The model to check.", show_default="all")] = None,
    **given: Any,
) -> None:
    """Leave out the last survey and all later data, refit, and score each model's prediction."""
    run_command(partial(hivest.epp.validate, **settings_from(locals())), given, _say_results)


@app.command()
def export(
    run: options.RunFolder,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write.", show_default="RUN/export")
    ] = None,
    model: Annotated[str | None, Option(help="The model, if the run has several.")] = None,
    force: Annotated[bool, Option("--force", help="Replace an earlier export.")] = False,
) -> None:
    """Write a fit as .SPT and .SPU files. Their import into Spectrum has not been tested."""
    from hivest.results.store import EXPORTS

    for path in hivest.epp.export(hivest.load(run), out or run / EXPORTS, model=model, force=force):
        output.say(f"Wrote {path}")
