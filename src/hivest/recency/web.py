"""Recent infection on the local page: from a survey's people, or from a table of counts."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hivest
from hivest.errors import refusal
from hivest.forms import columns, surveys
from hivest.forms.case import Case
from hivest.forms.face import DECIMAL, SEED, Call, Choice, Export, Face
from hivest.forms.glance import titles_in
from hivest.forms.plots import prevalence_by_group
from hivest.forms.roles import PEOPLE, Candidate, Role
from hivest.forms.sheets import Entry, Row
from hivest.io.table import read_table, write_table
from hivest.io.table.columns import column_finder
from hivest.io.table.grid import Grid, read_grid
from hivest.io.table.values import with_labels
from hivest.io.text import write_text
from hivest.labels import fold
from hivest.notices import Notice, joined
from hivest.recency.data import load
from hivest.recency.inputs import summaries
from hivest.recency.inputs.age_tables import read_population, warnings_of
from hivest.recency.inputs.groups import ALL_AGES
from hivest.recency.settings import AgeSettings, CombinedSettings, CountingSettings, DataSettings
from hivest.report import words

_COUNTS_TITLE = Notice("sheet.counts", "Counts of recent infection")
COUNTS = Role(
    "counts",
    _COUNTS_TITLE,
    ("n sample_size prevalence prev", "recent n_recent proportion_recent prop_recent"),
    4,
)
POPULATION = Role(
    "population_by_age",
    Notice("role.population_by_age", "Population by age"),
    ("age age_group ages", "population male female men women"),
)
EXCESS_MORTALITY = Role(
    "excess_mortality",
    Notice("role.excess_mortality", "Excess mortality with HIV"),
    ("age age_group ages", "excess_mortality"),
    2,
)
# By the command's name: its title and its settings.
_ANALYSES: dict[str, tuple[str, type[DataSettings]]] = {
    "estimate": (Notice("form.estimate", "Incidence in each group"), CountingSettings),
    "by-age": (Notice("form.by_age_curve", "Incidence at each age, smoothed"), AgeSettings),
    "combined": (
        Notice("form.combined", "By age, combined with prevalence (needs excess mortality)"),
        CombinedSettings,
    ),
}
_ENTRIES = (
    Entry("n", Notice("column.with_result", "People with an HIV result")),
    Entry("positive", Notice("column.positive", "Of those, positive")),
    Entry("tested", Notice("column.with_recency", "Of those, with a recency result")),
    Entry("recent", Notice("column.recent", "Of those, recent")),
    *(columns.YEAR, columns.SEX, columns.AGES, Entry("area", words.AREA)),
)
_column_of = column_finder(summaries.COLUMNS)


def _analysis(case: Case) -> str:
    return next((name for name in _ANALYSES if name == case.chosen("analysis")), "estimate")


class _Recency(Face[DataSettings]):
    title = Notice("face.recency", "Test for recent infection")
    needs = Notice(
        "face.recency_needs",
        "A survey with such a test: its person-level files (PHIA, DHS or others), or its counts.",
    )
    roles = (PEOPLE, COUNTS, POPULATION, EXCESS_MORTALITY)
    examples = {"recency": Notice("example.recency", "A survey with a recency test")}  # noqa: RUF012
    exports = (
        Export(
            "surveys",
            Notice("export.surveys", "Table of surveys for EPP"),
            lambda run, folder: write_table(
                hivest.recency.surveys_table(run), folder / "surveys.csv"
            ),
            Notice("export.surveys_note", "Drop it beside a Spectrum file to fit this estimate."),
        ),
    )
    hidden = (
        *("n", "positive", "tested", "recent", "covariance"),
        *("prevalence", "prevalence_rse", "proportion_recent", "proportion_recent_rse"),
    )
    without_files = Notice("face.recency_typed", "Type counts of recent infection")

    def suitability(self, case: Case) -> int:
        return 3 * (case.has(PEOPLE) or case.has(COUNTS))

    def model(self, case: Case) -> type[DataSettings]:
        return _ANALYSES[_analysis(case)][1]

    def suggested(self, case: Case) -> dict[str, Any]:
        found = surveys.layout_of(case)
        if found.get("layout") == "phia":
            found["preset"] = "phia"
        if table := _analysis(case) == "combined" and case.take(EXCESS_MORTALITY):
            found["excess_mortality"] = str(table)
        return found

    def choices(self, case: Case) -> Sequence[Choice]:
        analyses = {name: title for name, (title, _) in _ANALYSES.items()}
        by = Notice("form.such_as", "Such as {example}", example="sex, area")
        ages = Notice("form.such_as", "Such as {example}", example="15-49, 15-24")
        of_people = [surveys.LAYOUT, surveys.COLUMNS, surveys.LONE_CLUSTER]
        return [
            surveys.PRESET,
            Choice("analysis", Notice("form.analysis", "Estimate"), analyses),
            Choice("by", Notice("form.by", "Group by these columns"), hint=by),
            Choice("ages", words.AGES, hint=ages),
            Choice("year", Notice("form.survey_year", "Year of the survey")),
            *of_people * case.has(PEOPLE),
            SEED,
            DECIMAL,
        ]

    def stage(self, case: Case, settings: DataSettings) -> Call:
        files, analysis = case.take_all(PEOPLE) or [_counts(case)], _analysis(case)
        function = getattr(hivest.recency, analysis.replace("-", "_"))
        options = {"population": case.take(POPULATION)}
        # `combined` takes each argument for a survey, and joins the files in one as A+B.
        arguments = [Path("+".join(map(str, files)))] if analysis == "combined" else files
        return Call(("recency", analysis), arguments, function, arguments, options, is_long=False)

    def check(self, case: Case, settings: DataSettings, call: Call) -> None:
        if files := case.take_all(PEOPLE):
            surveys.describe_people(case, files, settings)
        else:
            _plot_counts(case, call.arguments[0], settings)
        with case.findings.collecting():
            population = read_population(case.take(POPULATION), settings.decimal)
            case.findings.warnings += warnings_of(population)
        for sample, assay in load([call.arguments], settings):
            case.findings.warnings += [*sample.warnings, *assay.warnings()]


def _grid(path: Path) -> Grid:
    return read_grid(path, lambda row: len(set(map(_column_of, row)) - {None}))


def _rows(grid: Grid) -> list[dict[str, str]]:
    """Cells by title, as the file's own program shows them."""
    found = {}
    for at, title in enumerate(grid.header):
        cells, labels = ["".join(row[at : at + 1]) for row in grid.rows], grid.labels.get(title, {})
        column = _column_of(title)
        found[title] = (
            with_labels(cells, column, labels) if column else [labels.get(c, c) for c in cells]
        )
    return [dict(zip(found, cells, strict=True)) for cells in zip(*found.values(), strict=True)]


def _counts(case: Case) -> Path:
    """The table is edited as text, since it may have any columns to group by."""
    path = case.take(COUNTS)
    grid = _grid(path) if path else Grid([entry.name for entry in _ENTRIES], [], [], None)
    if path and not COUNTS.score(Candidate(path, titles_in(path, set(map(fold, grid.header))))):
        raise refusal(  # its rows may be people's, so they are not shown
            "edits.not_counts",
            "{path}: needs the columns n and recent, or prevalence and proportion_recent",
            path=path,
        )
    known = {entry.name: entry for entry in _ENTRIES}
    entries = [known.get(title, Entry(title, title)) for title in grid.header if title]

    def shown(cells: dict[str, str]) -> Row:
        return Row(tuple(cells.get(entry.name, "") for entry in entries))

    given, headings = _rows(grid), [entry.title for entry in entries]
    sheet = case.sheet("counts", _COUNTS_TITLE, headings, list(map(shown, given)), entries)
    rows = [row for row, used in zip(given, sheet.used, strict=True) if used]
    if typed := sheet.typed():
        # Only so that a wrong cell is named by its row on the page.
        read_table(typed, summaries.COLUMNS, other_columns="ignore", decimal=case.chosen("decimal"))
        added = _rows(_grid(typed))
        sheet.added = [
            Row((*shown(row).cells, *(row[title] for title in row if title not in grid.header)))
            for row in added
        ]
        rows += added
    if path and not sheet.is_changed:
        return path
    if not rows:
        raise refusal("edits.no_counts", "There are no counts yet. Type them under 'Review'")
    if not path and typed:
        return typed
    text, titles = io.StringIO(), dict.fromkeys(title for row in rows for title in row)
    writer = csv.DictWriter(text, titles, delimiter=grid.delimiter or "\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(
        edited := case.new_folder() / f"{(path or Path('counts')).stem}.csv", text.getvalue()
    )
    return edited


def _plot_counts(case: Case, path: Path, settings: DataSettings) -> None:
    samples, rows = summaries.read_samples(path, settings), []
    for sample in samples:
        for keys, group in sample.groups.items():
            labels = [own for key, own in keys if key != "sex" and own != "total"]
            for ages in group.age_ranges([]):
                parts = [len(samples) > 1 and sample.name, *labels, ages != ALL_AGES and str(ages)]
                if found := group.prevalence(ages):
                    name = joined(parts, ", ") or words.WHOLE_POPULATION
                    rows.append((name, dict(keys)["sex"], found["prevalence"]))
    case.figures.append(prevalence_by_group(words.TITLES["prevalence"], rows))


FACE = _Recency()
