"""Opening a saved run as the class that its method returned."""

from pathlib import Path

from hivest.methods import RUN_KINDS
from hivest.results import Run
from hivest.results.store import read_fields
from hivest.types import FilePath


def load(folder: FilePath) -> Run:
    """Open a run folder. The files that the run was made from are not needed.

    Args:
        folder: As `Run.save` or a command's `--out` wrote it, in this or any earlier release.

    Returns:
        The run, of the class that its method returned.

    Examples:
        >>> estimates = hivest.load("projected").estimates
    """
    fields = read_fields(Path(folder))
    method = RUN_KINDS.get(fields["method"])
    if not (method and method.run_class):
        return Run(**fields)
    module, name = method.run_class.split(".")
    run: Run = getattr(method.module(module), name)(**fields)
    return run
