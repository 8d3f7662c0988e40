"""A method's report: as one page, or figure by figure for a notebook or as SVG and PNG files."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from hivest.errors import refusal, suggestion
from hivest.io.folders import folder_written_whole
from hivest.labels import TOTAL_AREA, AgeRange, fold
from hivest.locale import Language
from hivest.notices import Notice, joined, stored
from hivest.report import words
from hivest.report.ages import age_ranges, age_sections, central, rows_for_ages
from hivest.report.checks import MOST_SHOWN, alarm, checks
from hivest.report.curves import curve_figure, select
from hivest.report.edits import edit_sections, edits_caveat
from hivest.report.fit_to_data import fit_verdict
from hivest.report.headline import INDICATORS, areas_of, headline, interval_level, usual_answer
from hivest.report.page import document
from hivest.report.parts import Section, area_namer, headline_year
from hivest.report.wording import worded_figure
from hivest.results import Run
from hivest.results.figure import Figure
from hivest.results.run import drawing_of
from hivest.results.store import plain

_IN_ENGLISH = Notice(
    "page.stored_english",
    "This run was saved by an early release, so its warnings stay in English.",
)


@dataclass(frozen=True)
class Report:
    """A method gives its name and its sections, and any of the rest that is its own."""

    name: str
    sections: Callable[[Run], list[Section]]
    answer: Callable[[Run], list[str]] = usual_answer  # two or three plain sentences
    indicators: Sequence[str] = INDICATORS  # the headline figures
    caveat: Callable[[Run], str] = lambda run: ""  # why the numbers are not for publication
    doubts: Callable[[Run], list[Notice]] = lambda run: []  # to check, besides its warnings
    title: Callable[[Run], str] = lambda run: run.title
    rows_for_ages: Callable[[Run, Sequence[AgeRange]], pd.DataFrame] = rows_for_ages
    ages_note: Callable[[Run], str] = lambda run: ""  # what a reader should know of those rows
    label: Callable[[Run, str, Any], str] = lambda run, key, value: words.key_label(key, value)
    shown: Callable[[Run], Run] = lambda run: run  # with its estimates as readers should see them

    def chosen(self, run: Run, ages: str | Iterable[str] | None) -> pd.DataFrame | None:
        """The estimates for the age groups that a reader has asked for, if any."""
        return self.rows_for_ages(self.shown(run), age_ranges(ages)) if ages else None

    def _age_sections(self, run: Run, chosen: pd.DataFrame | None) -> list[Section]:
        return (
            [] if chosen is None else age_sections(run, central(run, chosen), self.ages_note(run))
        )

    def page(self, run: Run, language: Language, chosen: pd.DataFrame | None) -> str:
        run = self.shown(run)
        verdict, found = run.diagnostics["verdict"], checks(run, self.doubts(run))
        is_stored = "text" in {getattr(own, "code", "") for own in (*run.warnings, verdict)}
        about: list[tuple[str, str]] = [(words.TIME_CONVENTION, stored(run.time_convention))]
        about += [(words.INPUT, f"{name} (SHA-256 {digest})") for name, digest in run.inputs]
        about += [(words.SEED, str(run.seed))] * (run.seed is not None)
        areas = areas_of(run)
        is_part = len(areas) == 1 and areas[0] != TOTAL_AREA
        return document(
            language,
            title=self.title(run),
            subtitle=joined([is_part and area_namer(run)(areas[0]), self.name], ". "),
            sections=[*self._age_sections(run, chosen), *self.sections(run), *edit_sections(run)],
            alarm=alarm(run),
            caveat=joined([self.caveat(run), edits_caveat(run)]),
            answer=joined(self.answer(run)) if areas else "",
            key=_key(run),
            checks=found[:MOST_SHOWN],
            further=len(run.warnings) - sum(len(own.warnings) for own in found[:MOST_SHOWN]),
            year=headline_year(run),
            headline=headline(run, self.indicators),
            verdict=joined([verdict, fit_verdict(run)]),
            warnings=run.warnings,
            note=_IN_ENGLISH if is_stored and language.translations else "",
            about=[*about, (words.VERSION, run.version)],
            options=json.dumps(plain(run.options), indent=2, ensure_ascii=False),
        )

    def figures(
        self, run: Run, language: Language, chosen: pd.DataFrame | None = None
    ) -> dict[str, Figure]:
        sections = [*self.sections(run), *self._age_sections(run, chosen)]
        return {
            figure.name: worded_figure(figure, language)
            for part in sections
            for figure in part.figures
        }

    def plot(
        self,
        run: Run,
        name: str | None,
        area: str | None,
        sex: str | None,
        age_group: str | None,
        language: Language,
    ) -> Figure:
        run = self.shown(run)
        figures = self.figures(run, language)
        keys = {"area": area, "sex": sex, "age_group": age_group}
        given = {key: value for key, value in keys.items() if value is not None}
        if figures and not given and name in (None, *figures):
            return figures[name or next(iter(figures))]
        name = name or "incidence"
        rows = select(run.estimates, indicator=name, **given).dropna(subset="year")
        if rows.empty:
            known = [*run.estimates["indicator"].unique(), *figures]
            wanted = "".join(f", {key} '{value}'" for key, value in given.items())
            hint = suggestion(name, set(known) - {name})
            if area is not None and area not in areas_of(run):
                hint = suggestion(area, areas_of(run))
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
        return worded_figure(figure, language)


def report_of(run: Run) -> Report:
    report = drawing_of(run)
    assert isinstance(report, Report)
    return report


def _key(run: Run) -> str:
    """What the figures in brackets are."""
    if run.estimates["lower"].isna().all():
        return ""
    return Notice(
        "page.brackets",
        "Ranges in brackets are {level:g}% uncertainty intervals.",
        level=interval_level(run),
    )


def save_figures(figures: Mapping[str, Figure], folder: Path, kind: Literal["svg", "png"]) -> None:
    """File names are numbered and reduced to letters and digits, since users' text is in them."""
    named = {
        f"{number:02}-{fold(name)[:80]}.{kind}": figure
        for number, (name, figure) in enumerate(figures.items(), start=1)
    }
    with folder_written_whole(folder, named) as draft:
        for name, figure in named.items():
            figure.save(draft / name)
