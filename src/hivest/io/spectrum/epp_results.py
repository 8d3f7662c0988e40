"""EPP's result files: .SPT holds the fitted curves and .SPU the national posterior draws.

Values stay in percent as in the files, so that reading and writing gives the same bytes.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hivest.errors import refusal
from hivest.io.table.numbers import MAX_MAGNITUDE
from hivest.io.text import decode
from hivest.types import Array

_CURVE_FORMAT = ("{:.0f}", "{:.5f}", "{:.5f}", "{:.0f}")
_PATTERN_FORMAT = ("{:.0f}", "{:.5f}", "{:.5f}", "{:.0f}", "{:.0f}")
_DRAW_FORMAT = ("{:.0f}", "{:.4f}", "{:.4f}")
_TABLE_LINE = re.compile(r"\s*\d{4}\s*,")
MAX_DRAWS = 1_000_000


@dataclass(frozen=True, eq=False)
class SptSection:
    """The nation, the workset or a region."""

    header: tuple[str, ...]
    curve: Array  # rows of year, % prevalence, % incidence and, for a region, population
    pattern: Array  # rows of year, sex ratio of infections, and three columns on injecting


@dataclass(frozen=True, eq=False)
class Spu:
    header: tuple[str, ...]
    curve: Array  # rows of year, % prevalence, % incidence
    counts: Array  # how often each distinct draw was resampled
    draws: Array  # (distinct draw, year, the same three columns)


def read_spt(data: bytes, place: str) -> tuple[SptSection, ...]:
    sections: list[SptSection] = []
    for lines in _sections(data, place):
        if "=" not in lines:
            raise refusal(
                "epp_results.no_separator",
                "{place}: section {section} has no line '='",
                place=place,
                section=len(sections) + 1,
            )
        header, curve = _header_and_table(lines[: lines.index("=")], place)
        pattern = _header_and_table(lines[lines.index("=") + 1 :], place)[1]
        sections.append(SptSection(header, curve, pattern))
    return tuple(sections)


def write_spt(sections: Sequence[SptSection]) -> bytes:
    lines: list[str] = []
    for section in sections:
        lines += [*section.header, *_lines(section.curve, _CURVE_FORMAT), "="]
        lines += [*_lines(section.pattern, _PATTERN_FORMAT), "=="]
    return "\r\n".join([*lines, ""]).encode("utf-8-sig")


def read_spu(data: bytes, place: str) -> Spu:
    (header, curve), *draws = (_header_and_table(lines, place) for lines in _sections(data, place))
    try:
        counts = np.array([float(lines[0].removeprefix("COUNT")) for lines, _ in draws])
        tables = np.array([table for _, table in draws]).reshape(len(draws), *curve.shape)
    except (ValueError, IndexError):
        raise refusal(
            "epp_results.incomplete_draw",
            "{place}: a draw lacks its COUNT line or some of its years",
            place=place,
        ) from None
    if curve.shape[1] != len(_DRAW_FORMAT):
        raise refusal(
            "epp_results.columns",
            "{place}: {count} columns, not 3 (are there decimal commas?)",
            place=place,
            count=curve.shape[1],
        )
    if not ((counts >= 0).all() and 2 <= np.floor(counts).sum() <= MAX_DRAWS):
        raise refusal(
            "epp_results.draw_counts",
            "{place}: the counts of draws do not sum to between 2 and {max_draws:,}",
            place=place,
            max_draws=MAX_DRAWS,
        )
    return Spu(header, curve, counts, tables)


def write_spu(spu: Spu) -> bytes:
    lines = [*spu.header, *_lines(spu.curve, _DRAW_FORMAT), "=="]
    for count, table in zip(spu.counts, spu.draws, strict=True):
        lines += [f"COUNT {count:.1f}", *_lines(table, _DRAW_FORMAT), "=="]
    return "\r\n".join([*lines, ""]).encode("utf-8")


def _sections(data: bytes, place: str) -> list[list[str]]:
    *sections, rest = "\n".join([*decode(data, place).splitlines(), ""]).split("\n==\n")
    if not sections or rest.strip():
        raise refusal(
            "epp_results.truncated", "{place}: truncated: the last line is not '=='", place=place
        )
    return [section.split("\n") for section in sections]


def _header_and_table(lines: list[str], place: str) -> tuple[tuple[str, ...], Array]:
    start = next((n for n, line in enumerate(lines) if _TABLE_LINE.match(line)), None)
    if start is None:
        raise refusal("epp_results.no_table", "{place}: a section has no table", place=place)
    try:
        table = np.loadtxt(lines[start:], delimiter=",", ndmin=2)
    except ValueError as error:
        raise refusal(
            "epp_results.damaged_table",
            "{place}: a damaged table: {error}",
            place=place,
            error=error,
        ) from None
    if table.shape[1] < 3 or not (abs(table) <= MAX_MAGNITUDE).all():
        raise refusal(
            "epp_results.no_numbers",
            "{place}: a table lacks numbers for prevalence or incidence",
            place=place,
        )
    return tuple(lines[:start]), table


def _lines(table: Array, formats: tuple[str, ...]) -> list[str]:
    template = ",".join(formats[: table.shape[1]])
    return [template.format(*row) for row in table.tolist()]
