"""From a file's cells to the values of variables: codes, scales and limits of detection."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from hivest.errors import Findings
from hivest.io.table import Column, read_table
from hivest.io.table.cells import StoredNumber, Uncalculated, unguard
from hivest.io.text import DecimalMark
from hivest.labels import settled_sexes
from hivest.notices import Notice
from hivest.survey.columns import titles_in
from hivest.survey.files import Extract
from hivest.survey.layouts import Located, Variable
from hivest.survey.meanings import BEYOND_LIMIT, is_undetected, meanings

_AMOUNTS: dict[str, Any] = {"number": "number", "code": "number", "concentration": "count"}


def read_variables(
    file: Extract,
    sources: Mapping[Variable, Located],
    decimal: DecimalMark | None,
    findings: Findings,
    *,
    pooled: bool = False,
) -> pd.DataFrame:
    """Those variables that the file has, indexed by its row numbers.

    A ``pooled`` file may have a variable in one column for women and in another for men.
    """
    left = [
        (variable, title)
        for variable, source in sources.items()
        for title in titles_in(file.grid.header, source)[: None if pooled else 1]
    ]
    found: dict[tuple[Variable, str], dict[str, pd.Series]] = {pair: {} for pair in left}
    while left:  # two variables may share a column, which the reader takes once a pass
        by_title = {title: variable for variable, title in reversed(left)}
        left = [(variable, title) for variable, title in left if by_title[title] != variable]
        texts, columns = {}, []
        for title, variable in by_title.items():
            position = file.grid.header.index(title)
            column, texts[position], limits = _decode(file, position, variable, sources[variable])
            columns.append(column)
            if variable.kind == "concentration":
                limit = pd.Series(limits, file.grid.numbers, float) * sources[variable].scale
                found[variable, title][f"{variable.name}_limit"] = limit
        decoded = replace(file.grid, decoded=texts, labels={})
        table = read_table(
            file.path, columns, other_columns="ignore", decimal=decimal, grid=decoded
        )
        findings.warnings += [own for own in table.warnings if own not in findings.warnings]
        for title, variable in by_title.items():
            cells = table.frame[title]
            if variable.kind in ("flag", *_AMOUNTS):
                # Dividing keeps 1500 / 1000 exactly on a threshold of 1.5.
                cells = cells.astype(float) / (1 / sources[variable].scale)
            found[variable, title][variable.name] = cells
    values: dict[str, pd.Series] = {}
    for (variable, _), own in found.items():
        if (first := values.get(variable.name)) is not None:
            own = {name: values[name].where(first.notna(), cells) for name, cells in own.items()}
        values |= own
    return pd.DataFrame(values, index=file.grid.numbers)


def _decode(
    file: Extract, position: int, variable: Variable, source: Located
) -> tuple[Column, list[str], list[float]]:
    """How to read a column, its cells with numbers' codes rewritten, and for a concentration the
    limit that each cell is below."""
    title, texts = file.grid.header[position], file.grid.column(position)
    distinct = {text for text in set(texts) if not isinstance(text, Uncalculated)}
    labels = dict(file.grid.labels.get(title, {}))
    if variable.kind == "sex":
        settled = settled_sexes(labels.get(text, text) for text in distinct)
        labels |= {t: settled[shown] for t in distinct if (shown := labels.get(t, t)) in settled}
    meant, problems = meanings(distinct, labels, variable, source)
    if variable.kind not in _AMOUNTS:
        parse = partial(_value, meant, problems, variable.kind == "flag")
        return Column(title, parse, blank=True, verbatim=True), texts, []
    limits: dict[str, float] = {}
    for text, meaning in meant.items() if variable.kind == "concentration" else ():
        if meaning and not meaning[0].isdigit():
            beyond = BEYOND_LIMIT.fullmatch(meaning)
            if beyond and beyond[1] == ">":
                meant[text] = (beyond[2] or meaning).strip()
            elif beyond or is_undetected(meaning):
                limit = re.sub(r"[.,]\d{1,2}$|\D", "", beyond[2] or "") if beyond else ""
                limits[text], meant[text] = float(limit or 0), StoredNumber("0")
    changes = {text: meaning for text, meaning in meant.items() if meaning != text}
    low, high = variable.low / source.scale, variable.high / source.scale
    column = Column(title, _AMOUNTS[variable.kind], blank=True, low=low, high=high)
    below = [limits.get(text, 0.0) for text in texts] if variable.kind == "concentration" else []
    return column, list(map(changes.get, texts, texts)) if changes else texts, below


def _value(meant: dict[str, str], problems: dict[str, Notice], is_flag: bool, cell: str) -> Any:
    if cell in problems:
        raise ValueError(problems[cell])
    if not (meaning := meant.get(cell, cell)):
        return None
    return float(meaning == "yes") if is_flag else str(unguard(meaning))
