"""What the label of a code says, in Stata and SPSS files and in what R writes from them."""

import re

from hivest.io.table.cells import StoredNumber
from hivest.labels import fold

_UNKNOWN = re.compile(
    r"(missing|unknown|dk|(don_?t|do_not|does_not|doesn_t)_know|refus(ed|al)?|declined"
    r"|indetermina(te|nt|do)|indetermine|inconclusive|uncertain|invalid|error|inconsistent"
    r"|not_(applicable|tested|done|available|asked|known|stated|enough)|no_(result|answer|response)"
    r"|insufficient|did_not_(receive|get)|manquant|inconnu|ne_sait_pas|nsp|nao_sabe|no_sabe"
    r"|desconhecido|desconocido)(_.*)?"
)
_CODE_AND_LABEL = re.compile(r"(?:\[(-?\d+)\]|(-?\d+)\s*[-\u2013.:=)])\s*([^\W\d][^\d+-].*)")
_NUMBER = re.compile(
    r"(-?\d+(?:\.\d+)?)\s*(?:\+|years?|(?:years? )?(?:or|and) (?:more|over|older|above))?"
)


def means_unknown(label: str) -> bool:
    return bool(_UNKNOWN.fullmatch(fold(label)))


def code_and_label(text: str) -> tuple[str, str] | None:
    """Of ``1 - Yes`` or ``[1] yes``."""
    match = _CODE_AND_LABEL.fullmatch(text)
    return (match[1] or match[2], match[3]) if match else None


def number_in(label: str) -> str | None:
    """The number that a label is, as in ``31`` or ``95+``."""
    match = _NUMBER.fullmatch(label.lower())
    return StoredNumber(match[1]) if match else None


def labelled_number(code: str, label: str) -> str:
    """A cell of a column of numbers. Other words stay as they are, and so are refused.

    R's factors and Stata's ``encode`` store ranks as codes, and the numbers as their labels.
    """
    if number := number_in(label):
        return number
    if means_unknown((code_and_label(label) or ("", label))[1]):
        return ""
    figures = re.findall(r"-?\d+", label)
    is_none = code == "0" and set(figures) <= {"1"}  # "none", or "less than 1 year"
    return code if is_none or figures == [code] else label
