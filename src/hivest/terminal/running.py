"""From a command's work to its folder, its summary and its exit status.

``given`` has the options of ``options.saving`` or ``options.showing``.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from typer import Exit

from hivest.notices import Notice
from hivest.terminal import output

if TYPE_CHECKING:
    import pandas as pd

    from hivest.results import Run

Work: TypeAlias = "Callable[..., Run]"  # called with ``progress`` alone
Show: TypeAlias = "Callable[[Run], None]"
AsJson: TypeAlias = "Callable[[Run], dict[str, Any]]"


def run_command(
    work: Work, given: Mapping[str, Any], show: Show, as_json: "AsJson | None" = None
) -> None:
    conclude(work_and_save(work, given), given, show, as_json)


def work_and_save(work: Work, given: Mapping[str, Any]) -> "Run":
    """The destination is checked first, since the work may be long."""
    from hivest.results.store import check_destination

    if out := given["out"]:
        check_destination(out, given["force"])
    with output.progress_bars(given["quiet"]) as progress:
        run = work(progress=progress)
    if out:
        run.save(out, force=given["force"], language=given["language"])
    return run


def conclude(
    run: "Run", given: Mapping[str, Any], show: Show, as_json: "AsJson | None" = None
) -> None:
    """Show the run. Exits 3 if it did not converge, or was saved without its report."""
    from hivest.results.store import REPORT

    out = given["out"]
    drawn = not out or (out / REPORT).exists()
    if as_json and given["json"]:
        output.say_json(as_json(run) | {"warnings": run.warnings})
    elif not given["quiet"]:
        show(run)
        if run.converged:
            output.say(run.diagnostics["verdict"])
        if out:
            output.say(
                Notice(
                    "terminal.saved_with_report",
                    "Saved to {out}; open {page}",
                    out=out,
                    page=out / REPORT,
                )
                if drawn
                else Notice("terminal.saved", "Saved to {out}", out=out)
            )
    if not run.converged:
        output.complain(run.diagnostics["verdict"], "red")
    if not (run.converged and drawn):
        raise Exit(output.INCOMPLETE)


def run_batch(work: "Callable[..., pd.DataFrame]", given: Mapping[str, Any]) -> None:
    """``work`` is a method's ``fit_many``, with its inputs and settings."""
    from hivest.batch import CONVERGED, FAILED, SUMMARY
    from hivest.results.store import REPORT

    out, quiet = given["out"], given["quiet"]
    try:
        with output.progress_bars(quiet) as progress:
            summary = work(out, force=given["force"], language=given["language"], progress=progress)
    except KeyboardInterrupt:
        output.complain(
            Notice("batch.stopped", "Stopped. What is finished is kept; the same command resumes.")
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
