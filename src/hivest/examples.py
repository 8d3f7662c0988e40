"""Synthetic inputs with a known truth, for every method."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hivest.errors import InputError, suggestion
from hivest.io.folders import folder_written_whole, require_vacant
from hivest.methods import METHODS
from hivest.progress import Progress, silent
from hivest.results.estimates import comparison_table
from hivest.types import FilePath

if TYPE_CHECKING:
    from hivest.epp.run import EppRun

__all__ = ["demo", "write"]


def write(method: str, folder: FilePath) -> list[str]:
    """Write editable inputs and their truth. Returns the arguments of the command to run."""
    if method not in METHODS:
        raise InputError(
            f"no example for '{method}'{suggestion(method, METHODS)}; choose {', '.join(METHODS)}"
        )
    require_vacant(Path(folder))
    with folder_written_whole(Path(folder)) as draft:
        return list(METHODS[method].module("example").write_example(draft, Path(folder)))


def demo(
    *, seed: int | None = None, threads: int | None = None, progress: Progress = silent
) -> "EppRun":
    """Fit EPP-ASM to a synthetic country. The run's ``comparison`` table holds the truth."""
    from hivest.epp.example import simulate  # these import Numba
    from hivest.epp.fit import fit

    simulation = simulate()
    run = fit(simulation.source, seed=seed, threads=threads, progress=progress)
    comparison = comparison_table(simulation.truth.assign(source="Truth"), run.estimates)
    return replace(run, tables={**run.tables, "comparison": comparison})
