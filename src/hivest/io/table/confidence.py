"""Standard errors from the 95% limits that a survey's report prints."""

import re
from collections.abc import Sequence
from decimal import Decimal
from math import nan
from typing import Any

import pandas as pd

from hivest.errors import Findings
from hivest.io.table import Column, Table
from hivest.io.table.numbers import read_number
from hivest.notices import Notice, placed

_Z = 1.959963984540054
_LEVELS = ("{}", "{} 95", "{} 95%", "95 {}", "95% {}")
_SIDES = {
    "lower": ("lower", "lower ci", "ci lower", "lower limit", "lower bound", "low", "lcl", "lci"),
    "upper": ("upper", "upper ci", "ci upper", "upper limit", "upper bound", "high", "ucl", "uci"),
    "interval": ("ci", "confidence interval"),
}
_FIGURE = r"(\d+(?:[.,]\d+)?)\s*(%?)"
_INTERVAL = re.compile(rf"[(\[]?{_FIGURE}\s*(?:[-;\u2010-\u2015\u2212]|,\s|to|à)\s*{_FIGURE}[)\]]?")


def limit_columns(*measures: str) -> list[Column]:
    """Such as ``prevalence_lower``, or ``prevalence_ci`` for both; for "", ``lower`` and ``ci``."""
    columns = []
    for measure in measures:
        for side, words in _SIDES.items():
            titles = [level.format(word) for word in words for level in _LEVELS]
            titles += [] if side == "interval" else [f"{side} 95% ci", f"{side} 95 ci"]
            aliases = tuple(f"{measure} {title}" for title in titles)
            kind: Any = _parse_interval if side == "interval" else "percent"
            name = _name(measure, side)
            columns.append(Column(name, kind, required=False, aliases=aliases, hinted=False))
    return columns


def _name(measure: str, side: str) -> str:
    return f"{measure}_{'ci' if side == 'interval' else side}".lstrip("_")


def _parse_interval(text: str) -> tuple[float, float, bool]:
    """The limits, and whether they have a percent sign."""
    if not (match := _INTERVAL.fullmatch(text)):
        raise ValueError(
            Notice("limits.not_an_interval", "'{text}' is not like 7.4-8.7", text=text)
        )
    lower, upper = (read_number(match[n].replace(",", "."), "point") or 0.0 for n in (1, 3))
    return lower, upper, bool(match[2] or match[4])


def standard_errors(table: Table, measures: Sequence[str], findings: Findings) -> pd.DataFrame:
    """Of each of these proportions or rates, by row; NaN where it has no limits.

    Limits are in their estimate's unit, unless they are marked as percent. Those that name no
    measure belong to the first that the row has.
    """
    errors = pd.DataFrame(nan, table.frame.index, list(measures))
    for row, (place, cells) in zip(table.frame.index, table.records(), strict=True):
        first = next((measure for measure in measures if measure in cells), measures[0])
        for owner, measure in [("", first), *zip(measures, measures, strict=True)]:
            lower, upper, both = (_name(owner, side) for side in _SIDES)
            if not cells.keys() & {lower, upper, both}:
                continue
            in_percent = bool(table.in_percent & {measure, lower, upper})
            low, high, signed = cells.get(both, (cells.get(lower), cells.get(upper), False))
            try:
                if low is None or high is None or measure not in cells:
                    raise ValueError(
                        Notice(
                            "limits.incomplete",
                            "95% limits need {measure}, {lower} and {upper}",
                            measure=measure,
                            lower=lower,
                            upper=upper,
                        )
                    )
                if signed or in_percent:
                    low, high = (float(Decimal(repr(limit)).scaleb(-2)) for limit in (low, high))
                errors.loc[row, measure] = _standard_error(measure, cells[measure], low, high)
            except ValueError as error:
                needless = cells.keys() & {f"{measure}_se", f"{measure}_rse"}
                (findings.warnings if needless else findings.errors).append(placed(place, error))
    return errors


def _standard_error(measure: str, value: float, lower: float, upper: float) -> float:
    if not (lower <= value <= upper <= 1 and lower < upper):
        raise ValueError(
            Notice(
                "limits.not_around",
                "{measure} is {value:g}%, but its limits are {lower:g}% to {upper:g}%; check their "
                "order, and mark each column that is in percent with (%)",
                measure=measure,
                value=100 * value,
                lower=100 * lower,
                upper=100 * upper,
            )
        )
    # A limit at 0 or 1 was probably cut there, so only the other side tells the error.
    if (lower == 0 or upper == 1) and 0 < value < 1:
        return max(value - lower, upper - value) / _Z
    return (upper - lower) / (2 * _Z)
