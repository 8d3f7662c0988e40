"""CSAVR on the local page. An observation there is one year of one series, with all its parts."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import hivest
from hivest.csavr.data import prepare_data
from hivest.csavr.groups import ALL_AGES, KEYS
from hivest.csavr.run import CsavrRun
from hivest.csavr.settings import FitSettings, defaults_for
from hivest.csavr.surveillance import (
    CD4_CATEGORIES,
    Reports,
    read_reports,
    read_rows,
    reports_in,
    with_keys,
)
from hivest.errors import Findings, InputError
from hivest.forms import columns
from hivest.forms.case import Case
from hivest.forms.columns import title_of
from hivest.forms.face import DECIMAL, PATTERN, SEED, Call, Choice, Export, Face
from hivest.forms.roles import SPECTRUM, Role
from hivest.forms.sheets import Entry, Point, Row, count
from hivest.io.table import write_table
from hivest.locale.terms import term
from hivest.notices import Notice, joined
from hivest.projection.agreement import check_agreement
from hivest.report import words
from hivest.results import Run

_TITLE = Notice("sheet.reports", "Diagnoses and deaths")
REPORTS = Role("reports", _TITLE, ("year", "new_diagnoses diagnoses aids_deaths mean_cd4 plhiv"), 3)
# The columns of each series. The first tells whether a year has it.
_SERIES = {
    "new_diagnoses": ["new_diagnoses"],
    "aids_deaths": ["aids_deaths"],
    "mean_cd4": ["mean_cd4", "n_cd4"],
    "cd4_categories": [*CD4_CATEGORIES, "diagnosed_with_aids"],
    "plhiv": ["plhiv"],
    "on_art": ["on_art"],
}
_PLOTTED = {"new_diagnoses": "new_diagnoses", "aids_deaths": "aids_deaths"}
_PLOTTED |= {"mean_cd4": "cd4_at_diagnosis"}
_ENTRIES = (
    columns.YEAR,
    *(Entry(name, title_of(name)) for name in ("new_diagnoses", "aids_deaths", "mean_cd4")),
    Entry("n_cd4", Notice("column.with_cd4", "People with a CD4 count")),
    columns.SEX,
    columns.AGES,
)


def _write_curve(run: Run, folder: Path) -> None:
    assert isinstance(run, CsavrRun)
    curves = run.curves_for_spectrum()
    table = pd.DataFrame({"year": curves["year"], "incidence_percent": 100 * curves["incidence"]})
    write_table(table, folder / "incidence.csv", digits=6)


class _Csavr(Face[FitSettings]):
    title = Notice("face.csavr", "CSAVR: case reports and deaths")
    needs = Notice(
        "face.csavr_needs",
        "A Spectrum file, and yearly diagnoses or AIDS deaths: in that file, in a table, or typed.",
    )
    roles = (SPECTRUM, REPORTS)
    examples = {"csavr": Notice("example.csavr", "Case reports")}  # noqa: RUF012
    exports = (
        Export(
            "spectrum",
            Notice("export.curve", "Incidence for Spectrum"),
            _write_curve,
            Notice("export.curve_note", "At ages 15-49, as a table to paste into Spectrum."),
        ),
    )

    def suitability(self, case: Case) -> int:
        return (3 if case.has(REPORTS) else 1) * case.has(SPECTRUM)

    def model(self, case: Case) -> type[FitSettings]:
        return defaults_for(case.chosen("curve") or "auto", case.chosen("rules"))

    def choices(self, case: Case) -> Sequence[Choice]:
        curves = {
            "random-walk": Notice("form.random_walk", "Random walk"),
            "published": Notice("form.published_curves", "The published curves, pooled"),
        }
        return [
            Choice("curve", Notice("form.curve", "Shape of the incidence curve"), curves),
            PATTERN,
            Choice("ages", Notice("form.ages_counted", "Ages that the reports count")),
            SEED,
            DECIMAL,
        ]

    def stage(self, case: Case, settings: FitSettings) -> Call:
        (path, source), table = case.spectrum(), case.take(REPORTS)
        decimal, own = case.chosen("decimal"), Findings()
        if table:
            reports = read_reports(table, decimal, own, settings.ages)
        else:
            reports = reports_in(source, settings, own)
        idle = {"plhiv", "on_art"}  # shown only if they are fitted, or a switch would do nothing
        with suppress(InputError):
            idle -= set(prepare_data(source, reports, settings, Findings()).series)
        observed = [own for own in _observations(reports.frame) if own[0] not in idle]
        ages = settings.ages or reports.ages
        headings = [Notice("chart.series", "Series"), words.YEAR, words.VALUE]
        sheet = case.sheet("reports", _TITLE, headings, [row for *_, row in observed], _ENTRIES)
        typed = sheet.typed()
        if typed or sheet.is_changed:
            cells = _keyed(read_rows(table, decimal).frame, ages) if table else _entered(reports)
            for (series, year, _), used in zip(observed, sheet.used, strict=True):
                if not used:
                    cells.loc[cells.index.get_level_values("year") == year, _SERIES[series]] = (
                        np.nan
                    )
            if typed:
                added = _added(typed, cells, ages, case)
                sheet.added = list(_added_rows(added))
                cells = cells.combine_first(added)
            table = case.new_folder() / "reports.csv"
            cells = cells.dropna(how="all").dropna(how="all", axis=1)
            write_table(cells.reset_index(), table, unambiguous=True)
            # What the input itself told a fit, the settings and the warnings must now tell it.
            case.overruled |= {"ages": ages, "deaths_source": None}
            has_zeros = (cells.filter(["new_diagnoses", "aids_deaths"]) == 0).any(axis=None)
            case.findings.warnings += [
                text for text in own.warnings if has_zeros or text.code != "csavr.doubtful_zeros"
            ]
        options = {"data": table, "decimal": decimal}
        return Call(("csavr", "fit"), [path], hivest.csavr.fit, source, options)

    def check(self, case: Case, settings: FitSettings, call: Call) -> None:
        findings, table = case.findings, call.options["data"]
        if table:
            reports = read_reports(Path(table), case.chosen("decimal"), findings, settings.ages)
        else:
            reports = reports_in(call.source, settings, findings)
        findings.warnings += call.source.warnings
        prepare_data(call.source, reports, settings, findings)
        findings.warnings += check_agreement(call.source)

    def warm_up(self) -> None:
        hivest.csavr.fit  # noqa: B018


def _row(series: str, year: int, cells: pd.Series, group: str = "") -> Row:
    shown = CD4_CATEGORIES if series == "cd4_categories" else [series]
    point = None
    if series in _PLOTTED:
        point = Point(_PLOTTED[series], "", words.OBSERVED, group, year, cells[series], joined=True)
    name = joined([title_of(series), group], ", ")
    values = joined([count(cells[column]) for column in shown], " / ")
    return Row((name, str(year), values), group=title_of(series), point=point)


def _observations(totals: pd.DataFrame) -> Iterator[tuple[str, int, Row]]:
    for series, (first, *_) in _SERIES.items():
        for year, cells in totals.dropna(subset=first).iterrows():
            yield series, year, _row(series, year, cells)


def _keyed(rows: pd.DataFrame, ages: str) -> pd.DataFrame:
    return with_keys(rows, ages).set_index(KEYS)


def _entered(reports: Reports) -> pd.DataFrame:
    """The input's own counts as a table. Parts must not bring back a total that it leaves out."""
    totals = reports.frame.assign(sex="both", age_group=ALL_AGES).reset_index().set_index(KEYS)
    known = reports.frame.notna().reindex(reports.groups.index.get_level_values("year"))
    return pd.concat([totals, reports.groups.where(known.to_numpy())]) if len(known) else totals


def _added(path: Path, cells: pd.DataFrame, ages: str, case: Case) -> pd.DataFrame:
    table = read_rows(path, case.chosen("decimal"))
    case.findings.warnings += table.warnings
    added, problems = _keyed(table.frame, ages), []
    seen = {(key, name) for name, column in cells.items() for key in column.dropna().index}
    for number, (key, row) in zip(table.frame.index, added.iterrows(), strict=True):
        if row.isna().all():
            problems.append(
                Notice("edits.no_count", "{place}: has no count", place=table.place(number))
            )
        for name in row.dropna().index:
            if (key, name) in seen:
                what = joined([term(name), str(key[0])], ", ")
                problems.append(columns.already_there(table.place(number), what))
            seen.add((key, name))
    if problems:
        raise InputError(*problems)
    return added.groupby(level=KEYS).first()


def _added_rows(added: pd.DataFrame) -> Iterator[Row]:
    for (year, sex, ages), cells in added.iterrows():
        group = joined([sex != "both" and term(sex), ages], " ")
        own = [series for series, (first, *_) in _SERIES.items() if pd.notna(cells[first])]
        yield from (_row(series, year, cells, group) for series in own)
        shown = [name for series in own for name in _SERIES[series][:4] if name != "n_cd4"]
        for name, value in cells.drop(shown).dropna().items():
            yield Row((joined([name, group], ", "), str(year), count(value)))


FACE = _Csavr()
