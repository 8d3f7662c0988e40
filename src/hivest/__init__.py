"""Estimate HIV incidence from surveillance data, with honest uncertainty."""

from typing import TYPE_CHECKING

from hivest.errors import InputError
from hivest.lazy import export_lazily
from hivest.methods import METHODS
from hivest.version import __version__

if TYPE_CHECKING:  # for editors and type checkers alone
    from hivest import csavr, district, epp, examples, recency, transitions  # noqa: F401
    from hivest.cross_check import rates_and_recency
    from hivest.inspection import inspect
    from hivest.io.spectrum import convert, read_input
    from hivest.loading import load
    from hivest.projection.direct import project
    from hivest.report import compare
    from hivest.results import Run

__all__ = [
    "InputError",
    "Run",
    "__version__",
    "compare",
    "convert",
    "examples",
    "inspect",
    "load",
    "project",
    "rates_and_recency",
    "read_input",
]
__all__ += list(METHODS)

export_lazily(
    __name__,
    {
        "Run": "results",
        "compare": "report",
        "convert": "io.spectrum",
        "inspect": "inspection",
        "load": "loading",
        "project": "projection.direct",
        "rates_and_recency": "cross_check",
        "read_input": "io.spectrum",
        **dict.fromkeys(("examples", *METHODS)),
    },
)
