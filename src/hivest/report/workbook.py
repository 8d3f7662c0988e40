"""A run as one Excel workbook: a summary to read, and then its tables as they are."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from math import floor, log10
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from hivest.io.folders import file_written_whole
from hivest.locale import ENGLISH, Language
from hivest.notices import Notice, joined, stored
from hivest.report import ages, words
from hivest.report.checks import alarm
from hivest.report.curves import further_keys
from hivest.report.drawing import report_of
from hivest.report.edits import edits_caveat
from hivest.report.headline import INDICATORS, interval_level, main_group, total_first
from hivest.report.parts import Display, area_namer, headline_year
from hivest.results import Run
from hivest.results.store import plain
from hivest.threads import chunks

_ROWS_PER_SHEET = 1_000_000  # Excel holds 1,048,576
_LONGEST_TEXT = 32_000  # and 32,767 characters in a cell
_YEARS_IN_VIEW = 5
_BOLD, _QUIET = Font(bold=True), Font(color="666666", size=9)
_HEADING = {
    "font": Font(bold=True, color="FFFFFF"),
    "fill": PatternFill("solid", fgColor="0B5A8A"),
}
_RULE = Border(top=Side("thin", color="CCCCCC"))
_LAST_DATA = PatternFill("solid", fgColor="FDF3D8")
_FIRST = (*INDICATORS, "on_art", "art_coverage", "aids_deaths")


class _Sheet:
    def __init__(self, book: Any, title: str, language: Language) -> None:
        self.language = language
        self.sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", language.word(title))[:31])

    def cell(self, value: Any, **style: Any) -> Any:
        if not isinstance(value, str):
            value = None if pd.isna(value) else plain(value)
            if not style:
                return value
            cell = WriteOnlyCell(self.sheet, value)
        else:
            text = ILLEGAL_CHARACTERS_RE.sub("?", self.language.word(value))[:_LONGEST_TEXT]
            cell = WriteOnlyCell(self.sheet, text)
            cell.data_type = "s"  # or text that starts with "=" would be a formula
        for name, own in style.items():
            setattr(cell, name, own)
        return cell

    def add(self, values: Iterable[Any], **style: Any) -> None:
        self.sheet.append([self.cell(value, **style) for value in values])

    def set_widths(self, widths: Iterable[float]) -> None:
        for position, width in enumerate(widths, start=1):
            self.sheet.column_dimensions[get_column_letter(position)].width = width


def write_workbook(
    run: Run, path: Path, language: Language, chosen: pd.DataFrame | None = None
) -> None:
    """The summary, any ``chosen`` ages, a sheet about the run, and one for each table."""
    book, shown = Workbook(write_only=True), report_of(run).shown(run)
    rows = shown.estimates
    if rows["year"].nunique() > 1:  # else there is room for every sex and age
        rows = pd.concat(
            main_group(own, indicator)
            for (_, indicator), own in rows.groupby(["area", "indicator"], sort=False)
        )
    _add_summary(_Sheet(book, Notice("book.summary", "Summary"), language), shown, rows)
    if chosen is not None:
        _add_summary(
            _Sheet(book, ages.TITLE, language),
            shown,
            ages.central(run, chosen),
            report_of(run).ages_note(run),
        )
    about = _Sheet(book, "about", language)
    about.set_widths([34, 120])
    about.add([Notice("book.item", "Item"), words.VALUE], **_HEADING)
    for line in _about(run, language):
        about.add(line, alignment=Alignment(wrap_text=True, vertical="top"))
    for name, table in {"estimates": run.estimates, **run.tables}.items():
        for number, part in enumerate(chunks(max(len(table), 1), _ROWS_PER_SHEET), start=1):
            # As in the CSV files, so in English whatever the language.
            data = _Sheet(book, name[:27] + (f" {number}" if number > 1 else ""), ENGLISH)
            data.sheet.freeze_panes, data.sheet.sheet_format.defaultColWidth = "A2", 16
            data.add(table.columns, font=_BOLD)
            for row in table.iloc[part].itertuples(index=False):
                data.add(row)
    with file_written_whole(path) as draft:
        book.save(draft)


def _about(run: Run, language: Language) -> Iterator[tuple[str, str]]:
    report = report_of(run)
    yield words.TITLE, report.title(run)
    yield words.METHOD, report.name
    yield Notice("book.verdict", "Verdict"), run.diagnostics.get("verdict", "")
    for warning in run.warnings:
        yield Notice("word.warning", "Warning"), warning
    yield words.TIME_CONVENTION, stored(run.time_convention)
    for indicator, unit in run.units.items():
        yield (
            Notice("book.unit", "Unit of {column} in the data sheets", column=indicator),
            stored(unit),
        )
    for name, digest in run.inputs:
        yield Notice("book.digest", "SHA-256 of {name}", name=name), digest
    yield words.SEED, words.NONE if run.seed is None else str(run.seed)
    yield words.VERSION, run.version
    yield words.SETTINGS, json.dumps(plain(run.options))
    if language.translations:
        yield Notice("book.translation", "Translation"), words.MODEL_MADE


def _number_format(display: Display, values: pd.Series) -> str:
    """About three digits of the row's usual value. Excel shows its marks in the user's language."""
    if display.whole:
        return "#,##0"
    usual = display.factor * values[values != 0].abs().median()
    decimals = min(max(2 - floor(log10(usual)), 0), 4) if 0 < usual < float("inf") else 1
    return "#,##0" + ("." + "0" * decimals) * (decimals > 0) + "%" * (display.unit == "%")


def _add_summary(target: _Sheet, run: Run, rows: pd.DataFrame, note: str = "") -> None:
    """Indicators down and years across. Cells hold every digit, and show few."""
    rows = rows.assign(year=rows["year"].fillna(0).astype(int))
    years, year = sorted(rows["year"].unique()), headline_year(run)
    keys = ["sex", "age_group", *further_keys(rows)]
    headings = [words.AREA, words.INDICATOR, *map(words.key_title, keys), ""]
    sheet, first = target.sheet, len(headings) + 1
    target.set_widths([20, 46, 13, 7, *[16] * (len(keys) - 2), 15, *[11] * len(years)])
    sheet.freeze_panes = f"{get_column_letter(first)}6"
    skipped = max(sum(own <= year for own in years) - _YEARS_IN_VIEW, 0)
    sheet.sheet_view.pane.topLeftCell = f"{get_column_letter(first + skipped)}6"
    sheet.sheet_view.showGridLines = False

    report = report_of(run)
    target.add([report.title(run)], font=Font(bold=True, size=14))
    target.add([report.name])
    target.add(
        [
            joined(
                [alarm(run), report.caveat(run), edits_caveat(run), _on_warnings(len(run.warnings))]
            )
        ],
        font=Font(bold=True, color="C03000"),
    )
    target.add([joined([note, _key(run, rows)])], font=_QUIET)
    target.add([*headings, *(int(own) or words.VALUE for own in years)], **_HEADING)
    name_of, labels = area_namer(run), {"lower": words.LOWER, "upper": words.UPPER}
    held = list(rows["indicator"].unique())
    order = [name for name in dict.fromkeys([*report.indicators, *_FIRST, *held]) if name in held]
    displays = {name: Display.of(run, name) for name in order}
    areas = {area: position for position, area in enumerate(total_first(rows["area"]))}
    groups = rows.groupby(["area", "indicator", *keys], sort=False, dropna=False)
    for (area, indicator, *group), own in sorted(
        groups, key=lambda item: (areas[item[0][0]], order.index(item[0][1]))
    ):
        display, values = displays[indicator], own.groupby("year")[["median", *labels]].first()
        form = _number_format(display, values["median"].tail(10))
        values = values.reindex(years) * (1 if display.unit == "%" else display.factor)
        names = [name_of(area), display.heading, *map(partial(report.label, run), keys, group)]
        for statistic, label in {"median": words.ESTIMATE, **labels}.items():
            if statistic in labels and values[statistic].isna().all():
                continue
            style = {"font": _QUIET} if statistic in labels else {"border": _RULE}
            cells = [target.cell(name, **style) for name in (*names, label)]
            for column, value in values[statistic].items():
                marked = (
                    {"fill": _LAST_DATA} if column == run.diagnostics.get("last_data_year") else {}
                )
                cells.append(target.cell(value, number_format=form, **style, **marked))
            sheet.append(cells)


def _on_warnings(count: int) -> str:
    if not count:
        return ""
    return Notice(
        "book.warnings",
        "Read the warning in the sheet 'about'.",
        "Read the {count} warnings in the sheet 'about'.",
        count=count,
    )


def _key(run: Run, rows: pd.DataFrame) -> str:
    limits = Notice(
        "book.limits", "The limits are those of {level:g}% intervals.", level=interval_level(run)
    )
    shaded = Notice("book.shaded", "The last year with data is shaded.")
    return joined(
        [rows["lower"].notna().any() and limits, run.diagnostics.get("last_data_year") and shaded]
    )
