"""The result of any method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from hivest.errors import refusal
from hivest.methods import RUN_KINDS
from hivest.notices import Notice
from hivest.results import store
from hivest.results.estimates import UNITS
from hivest.results.figure import Figure
from hivest.types import Array, FilePath
from hivest.version import __version__

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """Estimates, draws and diagnostics, with all that is needed to report on them."""

    method: str
    title: str
    estimates: pd.DataFrame
    diagnostics: Mapping[str, Any]  # converged, ess, evaluations, verdict, and the method's own
    options: Mapping[str, Any]
    time_convention: str
    seed: int | None = None
    inputs: tuple[tuple[str, str], ...] = ()  # name and SHA-256 of each input
    units: Mapping[str, str] = field(default_factory=lambda: dict(UNITS))
    warnings: tuple[Notice, ...] = ()  # English strings, each with a code and values
    posterior: "xarray.Dataset | None" = None  # dimensions chain, draw and the method's own
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each saved as NAME.csv
    arrays: Mapping[str, Array] = field(default_factory=dict)  # prepared inputs, in arrays.npz
    version: str = __version__

    @property
    def converged(self) -> bool:
        return bool(self.diagnostics["converged"])

    def save(self, folder: FilePath, *, force: bool = False) -> None:
        """Write the run folder: the numbers first, and then the report.

        If the report cannot be drawn, a warning says so and the numbers stay.

        Args:
            folder: A new or empty folder, or that of an earlier run.
            force: Replace that earlier run. Other files in its folder are kept.

        Examples:
            >>> hivest.project("epp").save("projected", force=True)
        """
        store.save(self, Path(folder), force)

    def report(self) -> str:
        """Draw the report.

        Returns:
            One HTML page that works offline.

        Examples:
            >>> page = hivest.load("projected").report()
        """
        return self._report().page(self)

    def figures(self) -> dict[str, Figure]:
        """The report's figures.

        Returns:
            Each by its name. It shows in a notebook, and saves as SVG or PNG.

        Examples:
            >>> names = list(hivest.load("projected").figures())
        """
        return self._report().figures(self)

    def plot(
        self,
        name: str | None = None,
        *,
        area: str | None = None,
        sex: str | None = None,
        age_group: str | None = None,
    ) -> Figure:
        """An indicator over time, or one of the report's figures.

        Args:
            name: An indicator, or a name in `figures()`. With no argument at all, the report's
                first figure.
            area: By default the total.
            sex: `male`, `female` or, by default, `both`.
            age_group: One that the estimates have; by default their first.

        Returns:
            The figure. It shows in a notebook, and saves as SVG or PNG.

        Examples:
            >>> figure = hivest.load("projected").plot("incidence", sex="female", age_group="15-24")
        """
        return self._report().plot(self, name, area, sex, age_group)

    def _report(self) -> "Drawing":
        if self.method not in RUN_KINDS:
            raise refusal(
                "report.unknown_method",
                "no report is known for the method '{method}'; update hivest",
                method=self.method,
            )
        drawing: Drawing = RUN_KINDS[self.method].module("report").REPORT
        return drawing

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<Run {self.method}: {self.title}, {len(self.estimates):,} estimates{state}>"


class Drawing(Protocol):
    """What each method supplies, as its ``report.REPORT``, to show its runs."""

    def page(self, run: Run) -> str: ...

    def figures(self, run: Run) -> dict[str, Figure]: ...

    def plot(
        self, run: Run, name: str | None, area: str | None, sex: str | None, age_group: str | None
    ) -> Figure: ...
