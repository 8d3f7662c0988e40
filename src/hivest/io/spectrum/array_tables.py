"""A quantity as a spreadsheet table: its last axis across the top, the others down the side."""

from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.errors import Findings, refusal, suggestion
from hivest.io.spectrum.quantities import AXES, Quantity
from hivest.io.table import Column, read_table, write_table
from hivest.io.text import DecimalMark
from hivest.labels import AgeRange, fold, parse_sex
from hivest.notices import Notice
from hivest.types import Array

_MAX_COUNTED = 20  # sources of deaths, or curves


def _as_columns(quantity: Quantity, labels: list[tuple[str, ...]]) -> tuple[int, tuple[str, ...]]:
    """How many axes go down the side, and the titles of the columns of values."""
    return (1, ("value",)) if len(quantity.axes) == 1 else (len(labels) - 1, labels[-1])


def write_array(path: Path, quantity: Quantity, values: Array, years: Array) -> None:
    labels = quantity.labels(years, values.shape)
    side, titles = _as_columns(quantity, labels)
    keys = pd.DataFrame(product(*labels[:side]), columns=quantity.axes[:side])
    cells = pd.DataFrame(values.reshape(len(keys), len(titles)), columns=titles)
    write_table(pd.concat([keys, cells], axis=1), path, unambiguous=True)


def read_array(
    path: Path,
    name: str,
    quantity: Quantity,
    years: Array,
    decimal: DecimalMark | None,
    findings: Findings,
) -> Array:
    """The array, from rows and columns in any order. Every one of them must be there."""
    labels = quantity.labels(years, (_MAX_COUNTED,) * len(quantity.axes))
    side, titles = _as_columns(quantity, labels)
    keys = quantity.axes[:side]
    columns = [Column(axis, _position(axis, labels[n])) for n, axis in enumerate(keys)]
    in_percent = name.endswith("_percent")
    columns += [
        Column(t, "percent" if in_percent else "number", blank=quantity.gaps) for t in titles
    ]
    table = read_table(path, columns, key=keys, other_columns="refuse", decimal=decimal)
    findings.warnings += table.warnings
    frame = table.frame
    index = frame[list(keys)].to_numpy(dtype=int)
    shape = [
        len(labels[n]) if axis in (*AXES, "year") else index[:, n].max(initial=0) + 1
        for n, axis in enumerate(keys)
    ]
    filled = np.zeros(shape, dtype=bool)
    filled[tuple(index.T)] = True
    if not filled.all():
        first = np.argwhere(~filled)[0]
        row = ", ".join(f"{axis} {labels[n][first[n]]}" for n, axis in enumerate(keys))
        raise refusal(
            "spectrum.missing_rows",
            "{path}: no row for {row} ({count} rows are missing in all)",
            path=path,
            row=row,
            count=(~filled).sum(),
        )
    values = np.empty((*shape, len(titles)))
    values[tuple(index.T)] = frame[list(titles)].to_numpy()
    return values[:, 0] if len(quantity.axes) == 1 else values


def _position(axis: str, labels: tuple[str, ...]) -> Callable[[str], int]:
    def canonical(text: str) -> str:
        if axis.startswith("sex"):
            return parse_sex(text)
        return str(AgeRange.parse(text)) if "age" in axis else fold(text)

    positions = {canonical(label): position for position, label in enumerate(labels)}

    def parse(text: str) -> int:
        if canonical(text) not in positions:
            known = ", ".join(labels) if len(labels) < 9 else f"{labels[0]} ... {labels[-1]}"
            raise ValueError(
                Notice(
                    "spectrum.unknown_label",
                    "'{text}' is not one of {known}{hint}",
                    text=text,
                    known=known,
                    hint=suggestion(text, labels),
                )
            )
        return positions[canonical(text)]

    return parse
