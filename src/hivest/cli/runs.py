"""Commands on saved runs."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import hivest
from hivest.terminal import options, output


def report(
    run: options.RunFolder,
    xlsx: Annotated[bool, Option("--xlsx", help="Also write RUN/report.xlsx.")] = False,
    figures: Annotated[
        Literal["svg", "png"] | None, Option(help="Also write RUN/figures/.")
    ] = None,
) -> None:
    """Draw a run's report again, from its folder alone."""
    from hivest.results.store import FIGURES, REPORT, WORKBOOK, write_report

    loaded = hivest.load(run)
    write_report(loaded, run)
    output.say(f"Wrote {run / REPORT}")
    if xlsx:
        from hivest.report.workbook import write_workbook

        write_workbook(loaded, run / WORKBOOK)
        output.say(f"Wrote {run / WORKBOOK}")
    if figures:
        from hivest.report.drawing import save_figures

        save_figures(loaded, run / FIGURES, figures)
        output.say(f"Wrote {run / FIGURES}")


def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Run folders of any methods.")],
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    force: Annotated[bool, Option("--force", help="Replace that file.")] = False,
) -> None:
    """Overlay runs on the indicators that they share."""
    hivest.compare(runs, out, force=force)
    output.say(f"Wrote {out}")
