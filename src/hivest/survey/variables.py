"""From a file's cells to the values of variables: codes, scales and limits of detection."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hivest.io.table import Column, parse_flag, read_table
from hivest.io.text import DecimalMark
from hivest.labels import fold, parse_sex, settled_sexes
from hivest.notices import Notice
from hivest.survey.columns import title_in
from hivest.survey.files import Extract
from hivest.survey.layouts import MISSING, Source, Variable

_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_WORDS = dict.fromkeys(("positive", "pos", "recent", "detected"), 1.0) | dict.fromkeys(
    ("negative", "neg", "long_term", "not_recent", "non_recent", "not_detected"), 0.0
)
_UNDETECTED = frozenset(
    {"undetected", "undetectable", "not_detected", "target_not_detected", "tnd"}
)
_BEYOND_LIMIT = re.compile(r"(<|>|less than)[=\sa-z:]*(\d[\d.,\s]*)?", re.IGNORECASE)


def read_variables(
    file: Extract, sources: Mapping[Variable, Source], decimal: DecimalMark | None
) -> pd.DataFrame:
    """Those variables that the file has, indexed by its row numbers."""
    grid = file.grid
    found = {v: title for v, s in sources.items() if (title := title_in(grid.header, s))}
    values: dict[str, Any] = {}
    while found:  # two variables may share a column, which the reader takes once a pass
        by_title = {title: variable for variable, title in reversed(found.items())}
        found = {v: title for v, title in found.items() if by_title[title] != v}
        rows, columns = [row.copy() for row in grid.rows], []
        for title, variable in by_title.items():
            source, position = sources[variable], grid.header.index(title)
            if variable.kind in ("number", "concentration"):
                limits = _decode_numbers(rows, position, variable, source)
                if variable.kind == "concentration":
                    values[f"{variable.name}_limit"] = (
                        pd.Series(limits, grid.numbers) * source.scale
                    )
                low, high = variable.low / source.scale, variable.high / source.scale
                columns.append(Column(title, "number", blank=True, low=low, high=high))
            else:
                if variable.kind == "sex":
                    written = {row[position] for row in rows if position < len(row)}
                    source = source.model_copy(
                        update={"codes": settled_sexes(written) | source.codes}
                    )
                columns.append(Column(title, _parser(variable, source), blank=True))
        decoded = replace(grid, rows=rows)
        table = read_table(
            file.path, columns, other_columns="ignore", decimal=decimal, grid=decoded
        )
        for title, variable in by_title.items():
            cells = table.frame[title]
            if variable.kind not in ("label", "sex"):
                # Dividing keeps 1500 / 1000 exactly on a threshold of 1.5.
                cells = cells.astype(float) / (1 / sources[variable].scale)
            values[variable.name] = cells
    return pd.DataFrame(values, index=grid.numbers)


def plain_label(text: str) -> str:
    """``1.0`` is ``1``: programs write codes as decimals in a column with gaps."""
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def _decode_numbers(
    rows: list[list[str]], position: int, variable: Variable, source: Source
) -> list[float]:
    """Rewrite the column's codes in place. Returns the limit that each cell is below, or 0."""
    texts = [row[position] if position < len(row) else "" for row in rows]
    changes: dict[str, str] = {}
    limits: dict[str, float] = {}
    for text in set(texts) if source.codes or variable.kind == "concentration" else ():
        meaning = source.codes.get(plain_label(text), text)
        if meaning == MISSING:
            meaning = ""
        elif variable.kind == "concentration" and meaning and not meaning[0].isdigit():
            beyond = _BEYOND_LIMIT.fullmatch(meaning)
            if beyond and beyond[1] == ">":
                meaning = (beyond[2] or meaning).strip()
            elif beyond or fold(meaning) in _UNDETECTED:
                limit = re.sub(r"[.,]\d{1,2}$|\D", "", beyond[2] or "") if beyond else ""
                limits[text], meaning = float(limit or 0), "0"
        if meaning != text:
            changes[text] = meaning
    for row, text in zip(rows, texts, strict=True) if changes else ():
        if text in changes:
            row[position] = changes[text]
    return [limits.get(text, 0.0) for text in texts]


def _parser(variable: Variable, source: Source) -> Callable[[str], Any]:
    def parse(cell: str) -> Any:
        code = plain_label(cell)
        text = source.codes.get(code, code)
        if MISSING in text.lower() and fold(text) == MISSING:  # folding every id would be slow
            return None
        if variable.kind == "label":
            return text
        if source.codes and code not in source.codes and code.lstrip("-").isdigit():
            known = ", ".join(f"{key}={value}" for key, value in source.codes.items())
            raise ValueError(
                Notice(
                    "survey.unknown_code",
                    "'{cell}' is not one of its codes ({known})",
                    cell=cell,
                    known=known,
                )
            )
        try:
            if variable.kind == "flag":
                return _WORDS[fold(text)] if fold(text) in _WORDS else float(parse_flag(text))
            if (sex := parse_sex(text)) == "both":
                raise ValueError(
                    Notice("survey.not_a_sex", "'{text}' is not a person's sex", text=text)
                )
        except ValueError as error:
            example = "1=yes,2=no" if variable.kind == "flag" else "1=male,2=female"
            raise ValueError(
                Notice(
                    "survey.give_codes",
                    "{error}; give its codes: --column {name}=COLUMN:{example},9=missing",
                    error=error,
                    name=variable.name,
                    example=example,
                )
            ) from None
        return sex

    return parse
