"""The blocks of a .DP member that hold surveys by age and sex, and antenatal testing.

The meanings of the rows are those given by the R packages SpectrumUtils and Naomi.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.spectrum.block_checks import spare_years
from hivest.io.spectrum.blocks import DATA_COLUMN, MISSING_CODE, Blocks, split_tag
from hivest.io.spectrum.observed import AncTotals, Observed, SurveyRow, flaws_in
from hivest.labels import AGES_15_49, AgeRange
from hivest.types import Array

_SEXES = ("both", "male", "female")
_FIVE_YEARS = (*(AgeRange(age, age + 4) for age in range(0, 80, 5)), AgeRange(80, None))
# Spectrum labels the last three "80+", and gives the slots the names of the prevalence surveys.
_ART_AGES = (*_FIVE_YEARS, AgeRange(0, 14), AGES_15_49, AgeRange(50, None))


class _Layout(NamedTuple):
    slots: int
    companions: str  # the version of the blocks that hold each slot's name, year and flag


_PREVALENCE = {
    "PrevSurveyData MV5": _Layout(8, "MV3"),
    "PrevSurveyData MV4": _Layout(5, "MV2"),
    "PrevSurveyData MV3": _Layout(4, "MV"),
}
_ART_COVERAGE = {
    "ARTCovSurveyData MV2": _Layout(8, "MV2"),
    "ARTCovSurveyData MV": _Layout(5, "MV"),
}
_ANC_SERIES = (
    *("clients", "tested", "tested_positive", "known_positive", "percent"),
    *("retested", "retested_positive", "births", "known_negative"),
)
_ANC_TOTALS = {"ANCTestingValues MV4": 9, "ANCTestingValues MV2": 7, "ANCTestingValues MV": 5}


def read_observed(blocks: Blocks, years: Array, findings: Findings) -> Observed:
    """Never raises: each part that cannot be read says why, for the fits that need it."""
    readers: dict[str, Iterator[tuple[str, SurveyRow | AncTotals]]] = {
        "prevalence": _survey_rows(blocks, _PREVALENCE, _FIVE_YEARS),
        "art_coverage": _survey_rows(blocks, _ART_COVERAGE, _ART_AGES),
        "anc_totals": _anc_totals(blocks, years, findings),
    }
    parts: dict[str, Any] = {}
    unread, flaws = {}, {}
    for part, reader in readers.items():
        try:
            rows = list(reader)
        except InputError as error:
            unread[part] = error.problems
            continue
        parts[part] = tuple(row for _, row in rows)
        if found := flaws_in(rows):
            flaws[part] = found
    return Observed(**parts, unread=unread, flaws=flaws)


def _spelt(blocks: Blocks, tag: str) -> str | None:
    """The tag as this file spells it: one is ``PrevSUrveyName``."""
    return next((own for own in blocks.versions(tag) if split_tag(own) == split_tag(tag)), None)


def _newest(blocks: Blocks, known: Mapping[str, object]) -> tuple[str, str] | None:
    """The newest known layout that is present, and its spelling. None if there is no such block."""
    for tag in known:
        if spelt := _spelt(blocks, tag):
            return tag, spelt
    if present := blocks.versions(next(iter(known))):
        raise refusal(
            "spectrum.unknown_tag_version",
            "{place}: unknown tag version <{tag}>; hivest reads <{known:>, <}>",
            place=blocks.place,
            tag=present[0],
            known=sorted(known),
        )
    return None


def _table(blocks: Blocks, tag: str, rows: list[int], count: int, spare: int = 0) -> Array:
    """The rows, which must end the block and be no longer than expected: else cells have moved."""
    table = blocks.numbers(tag, rows, count)
    if (last := blocks.last_row(tag)) != rows[-1]:
        raise refusal(
            "observed.other_length",
            "{place}, <{tag}>: the data end at row {last}, and not at row {usual}, so the wrong "
            "rows would be read",
            place=blocks.place,
            tag=tag,
            last=last,
            usual=rows[-1],
        )
    for row in rows:
        if len(cells := blocks.cells(tag, row)) > count + spare:
            raise refusal(
                "observed.long_row",
                "{place}: {found} values, but {count} are expected; a decimal comma without "
                "quotes, or an added cell, moves every value after it",
                place=blocks.place_of(tag, row),
                found=len(cells),
                count=count,
            )
    return table


def _survey_rows(
    blocks: Blocks, layouts: Mapping[str, _Layout], ages: tuple[AgeRange, ...]
) -> Iterator[tuple[str, SurveyRow]]:
    if not (found := _newest(blocks, layouts)):
        return
    layout, tag = layouts[found[0]], found[1]
    cells = list(product(range(layout.slots), _SEXES, ages))
    rows = [4 + position + slot for position, (slot, _, _) in enumerate(cells)]  # slots have titles
    table = _table(blocks, tag, rows, 5)[:, 1:]
    estimates, _, highs, sizes = table.T
    filled = np.flatnonzero(~((estimates < 0) | ((estimates == 0) & (highs <= 0) & (sizes <= 0))))
    if not len(filled):
        return
    names, years, used = _slots(blocks, found[0].partition("Data")[0], layout)
    for position in filled:
        (slot, sex, age_group), (value, low, high, size) = cells[position], table[position].tolist()
        lower, upper = (_proportion(low), _proportion(high)) if 0 <= low < high else (None, None)
        yield (
            blocks.place_of(tag, rows[position]),
            SurveyRow(
                names[slot],
                years[slot],
                sex,
                age_group,
                _proportion(value),
                lower,
                upper,
                n=size if size > 0 else None,
                used=used[slot],
            ),
        )


def _proportion(percent: float) -> float:
    """With the digits that were typed, and no trail of nines in a converted table."""
    return float(f"{percent / 100:.15g}")


def _slots(blocks: Blocks, stem: str, layout: _Layout) -> tuple[list[str], list[int], list[bool]]:
    """Each slot's name, its year, and whether it is used."""

    def numbers(what: str, allowed: range) -> list[int]:
        wanted = f"{stem}{what} {layout.companions}"
        if not (tag := _spelt(blocks, wanted)):
            raise refusal(
                "observed.no_companion",
                "{place}: holds surveys, but the block <{tag}> that goes with them is missing",
                place=blocks.place,
                tag=wanted,
            )
        values = _table(blocks, tag, [2], layout.slots)[0].tolist()
        for slot, value in enumerate(values):
            if value not in allowed:
                raise refusal(
                    "observed.bad_companion",
                    "{place}, column {column}: {value:g} is not a whole number from {low} to "
                    "{high}",
                    place=blocks.place_of(tag, 2),
                    column=DATA_COLUMN + slot + 1,
                    value=value,
                    low=allowed[0],
                    high=allowed[-1],
                )
        return list(map(int, values))

    names = blocks.cells(_spelt(blocks, f"{stem}Name {layout.companions}") or "", 2)
    if len(names) > layout.slots:  # a comma in one has moved the rest
        names = []
    names += [""] * (layout.slots - len(names))
    return (
        [name or f"Survey {slot}" for slot, name in enumerate(names, start=1)],
        numbers("Year", range(2201)),
        list(map(bool, numbers("Used", range(2)))),
    )


def _anc_totals(
    blocks: Blocks, years: Array, findings: Findings
) -> Iterator[tuple[str, AncTotals]]:
    try:
        found = _newest(blocks, _ANC_TOTALS)
    except InputError as error:  # a fit can do without them
        findings.warn("spectrum.block_not_used", "{problem}. The block is not used", problem=error)
        return
    if not found:
        return
    rows, tag = list(range(2, 2 + _ANC_TOTALS[found[0]])), found[1]
    table = _table(blocks, tag, rows, len(years), spare_years(blocks, years))
    for year, column in zip(years.tolist(), table.T.tolist(), strict=True):
        values: dict[str, Any] = {
            name: value
            for name, value in zip(_ANC_SERIES, column, strict=False)
            if value != MISSING_CODE
        }
        if any(values.values()):
            yield f"{blocks.place}, <{tag}>", AncTotals(int(year), **values)
