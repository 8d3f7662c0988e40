"""The result of any method."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from hivest.errors import refusal
from hivest.locale import Language, language_of
from hivest.methods import RUN_KINDS
from hivest.notices import Notice
from hivest.results import store
from hivest.results.draws import LazyDataset
from hivest.results.estimates import UNITS
from hivest.results.figure import Figure
from hivest.types import Array, FilePath
from hivest.version import __version__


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
    # An xarray Dataset with the dimensions chain, draw and the method's own; or None.
    posterior: LazyDataset = LazyDataset()  # noqa: RUF009
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each saved as NAME.csv
    arrays: Mapping[str, Array] = field(default_factory=dict)  # prepared inputs, in arrays.npz
    version: str = __version__

    @property
    def converged(self) -> bool:
        return bool(self.diagnostics["converged"])

    def save(self, folder: FilePath, *, force: bool = False, language: str = "en") -> None:
        """Write the run folder: the numbers first, and then the report.

        If the report cannot be drawn, a warning says so and the numbers stay.

        Args:
            folder: A new or empty folder, or that of an earlier run.
            force: Replace that earlier run. Other files in its folder are kept.
            language: That of the report: `en`, `fr`, `pt` or `es`. Data files are the same in all.

        Examples:
            >>> hivest.project("epp").save("projected", force=True)
        """
        language_of(language)  # refused before anything is written
        store.save(self, Path(folder), force, language)

    def report(self, *, language: str = "en", ages: str | Iterable[str] | None = None) -> str:
        """Draw the report.

        Args:
            language: `en`, `fr`, `pt` or `es`.
            ages: Further age groups to show, such as `"20-29,50+"`.

        Returns:
            One HTML page that works offline.

        Examples:
            >>> page = hivest.load("projected").report(language="fr", ages="20-29")
        """
        drawing = drawing_of(self)
        return drawing.page(self, language_of(language), drawing.chosen(self, ages))

    def figures(self, *, language: str = "en") -> dict[str, Figure]:
        """The report's figures.

        Args:
            language: `en`, `fr`, `pt` or `es`. The figures' names are the same in all.

        Returns:
            Each by its name. It shows in a notebook, and saves as SVG or PNG.

        Examples:
            >>> names = list(hivest.load("projected").figures())
        """
        return drawing_of(self).figures(self, language_of(language))

    def plot(
        self,
        name: str | None = None,
        *,
        area: str | None = None,
        sex: str | None = None,
        age_group: str | None = None,
        language: str = "en",
    ) -> Figure:
        """An indicator over time, or one of the report's figures.

        Args:
            name: An indicator, or a name in `figures()`. With no argument at all, the report's
                first figure.
            area: By default the total.
            sex: `male`, `female` or, by default, `both`.
            age_group: One that the estimates have; by default their first.
            language: `en`, `fr`, `pt` or `es`.

        Returns:
            The figure. It shows in a notebook, and saves as SVG or PNG.

        Examples:
            >>> figure = hivest.load("projected").plot("incidence", sex="female", age_group="15-24")
        """
        return drawing_of(self).plot(self, name, area, sex, age_group, language_of(language))

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<Run {self.method}: {self.title}, {len(self.estimates):,} estimates{state}>"


class Drawing(Protocol):
    """What each method supplies, as its ``report.REPORT``, to show its runs."""

    def chosen(self, run: Run, ages: str | Iterable[str] | None) -> pd.DataFrame | None: ...

    def page(self, run: Run, language: Language, chosen: pd.DataFrame | None) -> str: ...

    def figures(self, run: Run, language: Language) -> dict[str, Figure]: ...

    def plot(
        self,
        run: Run,
        name: str | None,
        area: str | None,
        sex: str | None,
        age_group: str | None,
        language: Language,
    ) -> Figure: ...


def drawing_of(run: Run) -> Drawing:
    if run.method not in RUN_KINDS:
        raise refusal(
            "report.unknown_method",
            "no report is known for the method '{method}'; update hivest",
            method=run.method,
        )
    drawing: Drawing = RUN_KINDS[run.method].module("report").REPORT
    return drawing
