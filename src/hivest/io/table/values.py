"""From the text of a column's cells to checked values."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from hivest.io.dates import single_year
from hivest.io.table.cells import StoredNumber, Uncalculated, unguard
from hivest.io.table.columns import SCALED_KINDS, Column, says_percent
from hivest.io.table.numbers import MAX_MAGNITUDE, is_ambiguous, marks_shown, read_number
from hivest.io.table.value_labels import labelled_number
from hivest.io.text import DecimalMark
from hivest.labels import fold, parse_sex, settled_sexes
from hivest.notices import Notice

MISSING_CELLS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "\u2013", "\u2014"}
)
_TRUE = frozenset({"true", "yes", "y", "t", "1", "vrai", "oui", "sim", "si", "verdadeiro"})
_FALSE = frozenset({"false", "no", "n", "f", "0", "faux", "non", "nao", "falso"})


def parse_flag(text: str) -> bool:
    """A yes-or-no cell. A number must be 0 or 1 itself: -1 often stands for a missing value."""
    word = re.sub(r"[.,]0+$", "", text) if re.search(r"\d", text) else fold(text)
    if word in _TRUE | _FALSE:
        return word in _TRUE
    raise ValueError(Notice("cell.not_yes_or_no", "'{text}' is neither yes nor no", text=text))


def with_labels(texts: list[str], column: Column, labels: Mapping[str, str]) -> list[str]:
    """Cells as the file's own program shows them."""
    if not labels or set(texts) <= {"", *column.codes}:
        return texts
    if not callable(column.kind):
        labels = {code: labelled_number(code, label) for code, label in labels.items()}
    return [labels.get(text, text) for text in texts]


def with_single_years(path: Path, texts: list[str], warnings: list[Notice]) -> list[str]:
    years = {text: year for text in dict.fromkeys(texts) if (year := single_year(text)) != text}
    warnings += [
        Notice(
            "table.span_of_years",
            "{file}: the year '{text}' is taken as {year}; if most of the fieldwork was in "
            "another, write that one",
            file=path.name,
            text=text,
            year=year,
        )
        for text, year in years.items()
    ]
    return [years.get(text, text) for text in texts]


def decimal_marks(
    cells: dict[Column, list[str]], delimiter: str | None, chosen: DecimalMark | None
) -> dict[Column, DecimalMark | None]:
    """Each numeric column's decimal mark: by its own cells, the table's, or the user's choice.

    The choice comes last because one option serves all of a command's tables.
    """
    distinct = {
        column: {text for text in texts if not isinstance(text, StoredNumber)}
        for column, texts in cells.items()
        if isinstance(column.kind, str)
    }
    shown = {column: marks_shown(texts) for column, texts in distinct.items()}
    in_table: set[DecimalMark] = set().union(*shown.values())
    marks: dict[Column, DecimalMark | None] = {}
    for column, texts in distinct.items():
        evidence = shown[column] or in_table
        if len(evidence) == 1:
            marks[column] = next(iter(evidence))
            continue
        separators = {"," if "," in text else "." for text in texts if is_ambiguous(text)}
        if chosen:
            marks[column] = chosen
        elif shown[column] or not separators:
            marks[column] = "point"  # where both are shown, the cells with commas are refused
        elif column.kind == "count" and separators == {"."} and delimiter == ",":
            marks[column] = "point"
        elif column.kind in ("integer", "count") and len(separators) == 1:
            marks[column] = "point" if separators == {","} else "comma"
        elif column.kind == "proportion" and len(separators) == 1:  # never in the thousands
            marks[column] = "comma" if separators == {","} else "point"
        else:
            marks[column] = "point" if separators == {"."} and delimiter == "," else None
    return marks


def overruled_choice(
    path: Path,
    cells: dict[Column, list[str]],
    marks: dict[Column, DecimalMark | None],
    chosen: DecimalMark | None,
) -> list[Notice]:
    """A warning, if the table's own numbers went against the mark that the user chose."""
    return [
        Notice(
            "cell.decimal_overruled",
            "{file}: '{text}' is read with a decimal {mark}, like the table's other numbers, "
            "despite --decimal {chosen}",
            file=path.name,
            text=text,
            mark=mark,
            chosen=chosen,
        )
        for column, mark in marks.items()
        if chosen and mark != chosen and (text := next(filter(is_ambiguous, cells[column]), ""))
    ][:1]


def assumed_thousands(
    path: Path,
    cells: dict[Column, list[str]],
    marks: dict[Column, DecimalMark | None],
    delimiter: str | None,
    chosen: DecimalMark | None,
) -> list[Notice]:
    """A warning, if a count's separator is the decimal mark that is usual in such a file."""
    usual, other = (",", "point") if delimiter == ";" else (".", "comma")
    doubtful = [
        text
        for column, mark in marks.items()
        if column.kind == "count" and mark == other and not chosen
        for text in dict.fromkeys(cells[column])
        if usual in text and is_ambiguous(text)
    ]
    if not doubtful or marks_shown(text for column in marks for text in set(cells[column])):
        return []
    return [
        Notice(
            "cell.taken_as_thousands",
            "{file}: '{text}' is a count, so it is read as {number}; if it has decimals, give "
            "--decimal {mark}",
            file=path.name,
            text=doubtful[0],
            number=doubtful[0].replace(usual, ""),
            mark="comma" if usual == "," else "point",
        )
    ]


def cell_parser(
    column: Column, title: str, mark: DecimalMark | None, texts: list[str]
) -> Callable[[str], Any]:
    """A function from one of a column's ``texts`` to its value. It raises ``ValueError``."""
    percent_header = says_percent(title, column)
    scaled = column.kind in SCALED_KINDS
    signs = scaled and not percent_header and any(text.endswith("%") for text in texts)
    of_sex = column.kind is parse_sex or column.name in ("sex", "sexes")
    meanings = settled_sexes(set(texts)) if of_sex else {}
    if column.any_case:
        meanings = first_spellings(texts)

    def parse(text: str) -> Any:
        if isinstance(text, Uncalculated):
            raise ValueError(_uncalculated(text))
        if text and column.verbatim and callable(column.kind):
            return column.kind(text)
        # Free text such as a site's name may really be "NA" or "-".
        if not text or (column.kind is not str and text.lower() in MISSING_CELLS):
            if column.required and not column.blank:
                raise ValueError(Notice("cell.empty", "is empty"))
            return None
        if callable(column.kind):
            return column.kind(str(unguard(meanings.get(text, text))))
        stored = isinstance(text, StoredNumber)
        value = _number(text, column, "point" if stored else mark, percent_header)
        if signs and value and not (stored or text.endswith("%")):
            raise ValueError(
                Notice(
                    "cell.proportion_or_percent",
                    "{text} could be a proportion or in percent, as other cells are; give every "
                    "cell its % sign, or name the column '{name} (%)'",
                    text=text,
                    name=column.name,
                )
            )
        return value

    return parse


def _uncalculated(text: str) -> Notice:
    return Notice(
        "cell.uncalculated_formula",
        "'{text}' is a formula with no result; recalculate the file in a spreadsheet and save it",
        text=text,
    )


def first_spellings(texts: list[str]) -> dict[str, str]:
    first: dict[tuple[str, ...], str] = {}
    return {t: first.setdefault(tuple(t.casefold().split()), t) for t in dict.fromkeys(texts)}


def _number(text: str, column: Column, mark: DecimalMark | None, percent_header: bool) -> float:
    if mark is None and is_ambiguous(text):
        raise ValueError(
            Notice(
                "cell.ambiguous_mark",
                "'{text}' could have a decimal mark or a thousands separator; settle it with "
                "--decimal point or --decimal comma",
                text=text,
            )
        )
    value = read_number(text, mark or "point")
    if value is None and text.startswith("="):
        raise ValueError(_uncalculated(text))
    if value is None:
        other = read_number(text, "point" if mark == "comma" else "comma") is not None
        raise ValueError(
            Notice(
                "cell.not_a_number",
                "'{text}' is not a number{mark}",
                text=text,
                mark=Notice("cell.with_mark", " with a decimal {mark}", mark=mark or "point")
                if other
                else "",
            )
        )
    if abs(value) > MAX_MAGNITUDE:
        raise ValueError(
            Notice(
                "cell.too_large",
                "{text} is beyond the limit of {max_magnitude:g}",
                text=text,
                max_magnitude=MAX_MAGNITUDE,
            )
        )
    in_percent = text.endswith("%") or percent_header
    if in_percent and column.kind in SCALED_KINDS:
        value = float(Decimal(repr(value)).scaleb(-2))  # 12.3 / 100 is not quite 0.123
    elif in_percent and column.kind != "percent":
        raise ValueError(
            Notice(
                "cell.unwanted_percent",
                "'{text}' is a percentage, but a plain number is wanted",
                text=text,
            )
        )
    if column.kind == "proportion" and value > 1:
        raise ValueError(
            Notice("cell.above_100_percent", "{text} is above 100%", text=text)
            if in_percent
            else Notice(
                "cell.above_one",
                "{text} is above 1, which is 100%; if the column is in percent, name it '{name} "
                "(%)'",
                text=text,
                name=column.name,
            )
        )
    if column.kind == "integer" and value != round(value):
        raise ValueError(Notice("cell.not_whole", "{text} is not a whole number", text=text))
    low = max(column.low, 0) if column.kind == "proportion" else column.low
    if value < low:
        raise ValueError(Notice("cell.below", "{text} is below {low:g}", text=text, low=low))
    if value > column.high:
        raise ValueError(
            Notice("cell.above", "{text} is above {high:g}", text=text, high=column.high)
        )
    return value
