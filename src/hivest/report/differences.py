"""What differs between runs: their numbers, their inputs and their settings."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from hivest.errors import listed
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice, joined, number, stored
from hivest.report import words
from hivest.report.curves import caption_of, select
from hivest.report.drawing import report_of
from hivest.report.parts import Display, Section, area_namer, headline_year, table_of
from hivest.report.rounding import signed_number
from hivest.results import Run
from hivest.results.store import plain

ON_NUMBERS = Notice(
    "compare.on_numbers",
    "For the last year that the runs share and have data for. A difference is that of the medians "
    "from the first run in its row, and has no interval.",
)
_RUN = Notice("compare.run", "Run")
_DIGEST_SHOWN = 8


def _common_year(runs: Mapping[str, Run], rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the year that most series have: the latest with data, if there is a choice."""
    counts = rows.groupby("year")["series"].nunique()
    years = counts.index[counts == counts.max()]
    with_data = years[years <= min(headline_year(runs[label]) for label in rows["run"].unique())]
    return select(rows, year=with_data.max() if len(with_data) else years.min())


def _difference(display: Display, value: float, first: float) -> str:
    """In the indicator's unit, and as a share of the first."""
    signed = signed_number((value - first) * display.factor, display.whole)
    if display.unit == "%":
        signed = Notice("compare.points", "{gap} points", gap=signed)
    return words.glossed(signed, number(value / first - 1, "+z.0%")) if first > 0 else signed


def numbers_table(
    runs: Mapping[str, Run], groups: Sequence[pd.DataFrame], names: Mapping[str, str]
) -> pd.DataFrame:
    """A line for each quantity and series: a table that stays narrow with many runs."""
    lines = []
    for rows in groups:
        first, *rest = _common_year(runs, rows).to_dict("records")
        display = Display.of(runs[first["run"]], first["indicator"], first["area"])
        title = display._replace(
            title=caption_of(display, first["sex"], first["age_group"])
        ).heading
        lines += [
            {
                words.INDICATOR: title if row is first else "",
                words.YEAR: f"{row['year']:.0f}",
                _RUN: names[row["series"]],
                words.ESTIMATE: display.cell(row),
                words.DIFFERENCE: ""
                if row is first
                else _difference(display, row["median"], first["median"]),
            }
            for row in (first, *rest)
        ]
    return table_of(lines)


def numbers_sentence(
    runs: Mapping[str, Run], chosen: Mapping[str, Sequence[pd.DataFrame]], names: Mapping[str, str]
) -> str:
    """On the first area's first quantity, which is incidence if the runs share it; and on why."""
    area, groups = next(iter(chosen.items()))
    rows = _common_year(runs, groups[0]).sort_values("median", kind="stable")
    if len(runs) == 1:
        return ""
    low, high = rows.iloc[0], rows.iloc[-1]
    display = Display.of(runs[groups[0]["run"].iloc[0]], low["indicator"], area)
    spread = Notice(
        "compare.range",
        "{title}: in {year}, the estimates run from {low} ({lowest}) to {high} ({highest}).",
        title=joined(
            [
                area != TOTAL_AREA and area_namer(runs[low["run"]])(area),
                caption_of(display, low["sex"], low["age_group"]),
            ],
            ", ",
        ),
        year=int(low["year"]),
        low=display.phrase(low, limits=False),
        lowest=names[low["series"]],
        high=display.phrase(high, limits=False),
        highest=names[high["series"]],
    )
    return joined([len(rows) > 1 and spread, _causes(runs)])


def _causes(runs: Mapping[str, Run]) -> str:
    differing = {
        Notice("compare.methods", "their methods"): len({run.method for run in runs.values()}) > 1,
        Notice("compare.inputs", "their input files"): _inputs_differ(runs),
        Notice("compare.settings", "their settings"): bool(_settings(runs)),
        Notice("compare.versions", "the version of hivest"): len(
            {run.version for run in runs.values()}
        )
        > 1,
    }
    if causes := [name for name, differs in differing.items() if differs]:
        return Notice("compare.causes", "What differs between the runs: {causes}.", causes=causes)
    return Notice("compare.no_cause", "The runs record the same method, input files and settings.")


def _inputs_differ(runs: Mapping[str, Run]) -> bool:
    """By content, whatever the files are called."""
    return len({frozenset(digest for _, digest in run.inputs) for run in runs.values()}) > 1


def _flattened(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in plain(options).items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _settings(runs: Mapping[str, Run]) -> dict[str, dict[str, str]]:
    """By setting, each run's value, where two runs of one method differ or two methods' do.

    A setting that only one of the methods has is no difference.
    """
    values = {label: dict(_flattened(run.options)) for label, run in runs.items()}
    found = {}
    for name in dict.fromkeys(name for own in values.values() for name in own):
        methods = {runs[label].method for label, own in values.items() if name in own}
        held = {
            label: own.get(name) for label, own in values.items() if runs[label].method in methods
        }
        if any(value != next(iter(held.values())) for value in held.values()):
            found[name] = {
                label: json.dumps(value, ensure_ascii=False).strip('"')
                if value is not None
                else words.NONE
                for label, value in held.items()
            }
    return found


def _by_run(
    runs: Mapping[str, Run], corner: str, lines: Mapping[str, Mapping[str, str]]
) -> pd.DataFrame:
    """A column for each run. A run's label may be the same text as the ``corner``."""
    cells = [[name, *(line.get(label, "") for label in runs)] for name, line in lines.items()]
    return pd.DataFrame(cells, columns=pd.Index([corner, *runs], dtype=object), dtype=object)


def _inputs_section(runs: Mapping[str, Run]) -> Section:
    title = Notice("compare.inputs_title", "Input files")
    if not _inputs_differ(runs):
        same = Notice("compare.same_inputs", "The runs' input files have the same content.")
        return Section(title, (same,), printed=True)
    common = set.intersection(*({digest for _, digest in run.inputs} for run in runs.values()))
    files: dict[str, dict[str, str]] = {}
    for label, run in runs.items():
        for name, digest in run.inputs:
            if digest not in common:
                files.setdefault(name, {})[label] = digest[:_DIGEST_SHOWN]
    text = Notice(
        "compare.on_inputs",
        "The files that not all the runs used. Two files have the same content if their codes, "
        "the start of their SHA-256, are the same.",
    )
    return Section(
        title, (text,), table=_by_run(runs, Notice("compare.file", "File"), files), printed=True
    )


def differences_sections(runs: Mapping[str, Run]) -> list[Section]:
    about = table_of(
        {
            _RUN: label,
            words.TITLE: report_of(run).title(run),
            words.METHOD: report_of(run).name,
            words.INPUT: listed([name for name, _ in run.inputs], 3),
            words.CONVERGED: words.YES if run.converged else words.NO,
            words.WARNINGS: len(run.warnings),
            words.VERSION: run.version,
            words.TIME_CONVENTION: stored(run.time_convention),
        }
        for label, run in runs.items()
    )
    found = [Section(Notice("compare.runs", "The runs"), table=about, technical=True, printed=True)]
    if len(runs) == 1:
        return found
    text = Notice("compare.same_settings", "No setting that the runs share is different.")
    table = None
    if settings := _settings(runs):
        text = Notice(
            "compare.on_settings",
            "Those that differ, by their names in a configuration file. One that only some of the "
            "methods have is not listed, unless their runs differ in it.",
        )
        table = _by_run(runs, Notice("compare.setting", "Setting"), settings)
    return [
        _inputs_section(runs),
        Section(words.SETTINGS, (text,), table=table, technical=True, printed=True),
        *found,
    ]
