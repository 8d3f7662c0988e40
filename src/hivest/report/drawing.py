"""A method's report: as one page, or figure by figure for a notebook or as SVG and PNG files."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hivest.errors import refusal, suggestion
from hivest.io.folders import folder_written_whole
from hivest.labels import fold
from hivest.report.curves import curve_figure, select
from hivest.report.fit_to_data import fit_verdict
from hivest.report.headline import areas_of, headline, headline_year, interval_level
from hivest.report.page import document
from hivest.report.parts import Section
from hivest.results import Run
from hivest.results.figure import Figure
from hivest.results.store import plain


@dataclass(frozen=True)
class Report:
    """A method gives its name and its sections; the rest is the same for all."""

    name: str
    sections: Callable[[Run], list[Section]]

    def page(self, run: Run) -> str:
        count = len(run.warnings)
        caution = f"Read the {'warning' if count == 1 else f'{count} warnings'} below."
        verdicts = (run.diagnostics["verdict"], fit_verdict(run), caution if count else "")
        return document(
            title=run.title,
            subtitle=self.name,
            warnings=run.warnings,
            sections=self.sections(run),
            run=run,
            year=headline_year(run),
            level=interval_level(run),
            headline=headline(run),
            verdict=" ".join(filter(None, verdicts)),
            options=json.dumps(plain(run.options), indent=2, ensure_ascii=False),
        )

    def figures(self, run: Run) -> dict[str, Figure]:
        return {figure.name: figure for part in self.sections(run) for figure in part.figures}

    def plot(
        self, run: Run, name: str | None, area: str | None, sex: str | None, age_group: str | None
    ) -> Figure:
        figures, keys = self.figures(run), {"area": area, "sex": sex, "age_group": age_group}
        given = {key: value for key, value in keys.items() if value is not None}
        if figures and not given and name in (None, *figures):
            return figures[name or next(iter(figures))]
        name = name or "incidence"
        rows = select(run.estimates, indicator=name, **given).dropna(subset="year")
        if rows.empty:
            known = [*run.estimates["indicator"].unique(), *figures]
            wanted = "".join(f", {key} '{value}'" for key, value in given.items())
            hint = suggestion(name, set(known) - {name})
            raise refusal(
                "report.no_figure",
                "the run has no figure of '{name}'{wanted}{hint}; see run.estimates and "
                "run.figures()",
                name=name,
                wanted=wanted,
                hint=hint,
            )
        rows = select(rows, area=min(rows["area"], key=areas_of(run).index))
        first = rows.sort_values("sex", key=lambda sexes: sexes != "both", kind="stable").iloc[0]
        figure = curve_figure(
            run, first["area"], first["indicator"], first["age_group"], first["sex"]
        )
        assert figure
        return figure


def save_figures(run: Run, folder: Path, kind: Literal["svg", "png"]) -> None:
    """File names are numbered and reduced to letters and digits, since users' text is in them."""
    named = {
        f"{number:02}-{fold(name)[:80]}.{kind}": figure
        for number, (name, figure) in enumerate(run.figures().items(), start=1)
    }
    with folder_written_whole(folder, named) as draft:
        for name, figure in named.items():
            figure.save(draft / name)
