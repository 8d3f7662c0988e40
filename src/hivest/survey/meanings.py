"""What a cell stands for: by the user's or the layout's codes, by its label, or by its words."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from hivest.io.dates import read_date
from hivest.io.table import parse_flag
from hivest.io.table.value_labels import code_and_label, labelled_number, means_unknown, number_in
from hivest.io.table.values import MISSING_CELLS
from hivest.labels import fold, parse_sex
from hivest.notices import Notice
from hivest.survey.layouts import MISSING, Located, Variable

_AMOUNTS, _NAMES = ("number", "concentration", "code"), ("label", "key", "design")
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_POWER = re.compile(r"\d(\.\d+)?e\+(0\d|1[0-4])")
_SIGN = re.compile(r"(?<=[a-z\d])\s*([+-])(ve)?$")
_POSITIVE, _NEGATIVE = "pos(iti(ve|f|vo|va))?", "neg(ati(ve|f|vo|va))?"
_VIRUS = "((hiv|vih)_?[12]?_|and_|only_)*(sero_?)?"
# The words for yes and for no: of any flag, and of each in particular. In a column of recency,
# "HIV positive" does not mean recent.
_ANY_FLAG = (
    f"{_POSITIVE}|recent|detected|yes_.*",
    f"{_NEGATIVE}|long_term|no[nt]_recent|not_detected|no_(not|never)_.*",
)
_HIV = (
    f"{_VIRUS}({_POSITIVE}|reactive|infected)",
    f"{_VIRUS}({_NEGATIVE}|no[nt]_?reactive|(un|not_)infected)",
)
_INFECTION = "(ly)?(_hiv)?(_infect(ion|ed))?"
_FLAGS = {
    "hiv": _HIV,
    "last_test_result": _HIV,
    "recent": (
        f"(recente?|reciente){_INFECTION}",
        f"(long_?(term|standing)|no[nt]_?recente?|ancien(ne)?|established){_INFECTION}"
        f"|{_VIRUS}{_NEGATIVE}",
    ),
    "arv": (
        "(arvs?_)?detect(ed|able)(_arvs?)?",
        "(arvs?_)?(not_|un|no_)(arvs?_)?detect(ed|able)(_arvs?)?",
    ),
    "on_art": ("(on|taking)_(art|arvs?|treatment)", "not_(on|taking)_(art|arvs?|treatment)"),
    "circumcised": ("((fully|completely)_)?circumcised", "(not_|un)circumcised"),
    "eligible": ("(.*_has_(a_)?)?definite_result|eligible", ".*not?_.*definite_result|ineligible"),
}
_PARTLY = re.compile("(yes_)?part(ial)?ly(_circumcised)?")  # counts as no, as in PHIA's layout
_UNDETECTED = frozenset(
    {"undetected", "undetectable", "not_detected", "target_not_detected", "tnd"}
)
BEYOND_LIMIT = re.compile(r"(<|>|less than)[=\sa-z:]*(\d[\d.,\s]*)?", re.IGNORECASE)


def plain_label(text: str) -> str:
    """``1.0`` is ``1``, as programs write codes in a column with gaps, and R's ``1e+05`` 100000."""
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    return f"{float(text):.15g}" if "e+" in text and _POWER.fullmatch(text) else text


def is_undetected(text: str) -> bool:
    return fold(text) in _UNDETECTED


def meanings(
    cells: Collection[str], labels: Mapping[str, str], variable: Variable, source: Located
) -> tuple[dict[str, str], dict[str, Notice]]:
    """The text that each distinct cell stands for, empty if missing; and why some have none."""
    codes = {code.casefold(): meaning for code, meaning in source.codes.items()}
    labels = _wanted_labels(cells, labels, variable)
    found, problems = {}, {}
    for cell in cells:
        code, label = plain_label(cell), labels.get(cell)
        text = cell if variable.kind in _AMOUNTS else code
        both = None if variable.kind in _NAMES else code_and_label(label or cell)
        if both and not (variable.kind == "date" and re.search(r"\d", both[1])):  # 25-Mar-12
            text, label = both  # which has the code that R's factors replace by a rank
            code = text
        given = codes.get(code.casefold()) or codes.get((label or "").casefold())
        try:
            if not cell or (not given and _is_blank(cell, variable)):
                meaning = ""
            elif variable.kind in ("flag", "sex"):
                meaning = _answer(cell, code, label, given, variable, source)
            elif variable.kind in _AMOUNTS:
                meaning = given or _amount(text, label, variable)
            elif variable.kind == "date":
                meaning = given or _date(text, label)
            else:
                meaning = given or label or text
        except ValueError as error:
            problems[cell] = error.args[0]
        else:  # folding every id would be slow
            found[cell] = "" if MISSING in meaning.lower() and fold(meaning) == MISSING else meaning
    return found, problems


def _is_blank(cell: str, variable: Variable) -> bool:
    """A group may well be called "none"."""
    return cell.lower() in MISSING_CELLS and (variable.kind, cell.lower()) != ("label", "none")


def _wanted_labels(
    cells: Collection[str], labels: Mapping[str, str], variable: Variable
) -> Mapping[str, str]:
    used = {cell: labels[cell] for cell in cells if cell in labels}
    whole = len(set(used.values())) == len(set(cells) - {""})  # each has one of its own
    if variable.kind == "key":  # Stata's encode numbers each file's ids afresh
        return used if whole else {}
    if variable.kind == "design":  # their names may differ between files, or be in only one
        return used if whole and all(map(str.isdigit, used.values())) else {}
    if variable.kind == "label":  # two districts of one name stay two
        names = list(used.values())
        return {
            code: f"{name} ({code})" if names.count(name) > 1 and fold(name) != MISSING else name
            for code, name in used.items()
        }
    return used


def _date(text: str, label: str | None) -> str:
    """The label, if it has figures or is a month in a language that is known here."""
    if means_unknown(label or text):
        return MISSING
    with suppress(ValueError):
        if label and (any(map(str.isdigit, label)) or read_date(f"2000 {label}")):
            return label
    return text


def _amount(text: str, label: str | None, variable: Variable) -> str:
    if not (label or text[-1:].isalpha() or text.endswith("+")):
        return text  # nearly every cell
    words = label or text
    if variable.kind == "concentration" and (is_undetected(words) or BEYOND_LIMIT.fullmatch(words)):
        return words
    if label:
        amount = labelled_number(text, label)
        return text if variable.kind == "code" and amount and not number_in(label) else amount
    return "" if means_unknown(text) else number_in(text) or text


def _answer(
    cell: str, code: str, label: str | None, given: str | None, variable: Variable, source: Located
) -> str:
    """``yes``, ``no``, ``male``, ``female`` or ``missing``."""
    said = _understood(label, variable) if label else None
    coded = _understood(given, variable) if given else None
    if said and coded and said != coded and MISSING not in (said, coded):
        if source.origin == "inherited":
            return said
        if source.origin == "layout":
            raise ValueError(
                Notice(
                    "survey.label_against_layout",
                    "the file labels {code} as '{label}', but in the layout it means {meaning}; "
                    "{advice}",
                    code=code,
                    label=label,
                    meaning=coded,
                    advice=_give_codes(variable),
                )
            )
    if given:
        # The layout's code for unknown may be another column's code for an answer.
        answer = said if said and source.origin == "inherited" else coded
    elif said or not (source.codes and code.lstrip("-").isdigit()):
        answer = said if label else _understood(code, variable)
    else:
        known = ", ".join(f"{key}={value}" for key, value in source.codes.items())
        raise ValueError(
            Notice(
                "survey.unknown_code",
                "'{cell}' is not one of its codes ({known})",
                cell=cell,
                known=known,
            )
        )
    if answer:
        return answer
    text = given or label or cell
    error = (
        Notice("cell.not_yes_or_no", "'{text}' is neither yes nor no", text=text)
        if variable.kind == "flag"
        else Notice("survey.not_a_sex", "'{text}' is not a person's sex", text=text)
    )
    if label and not given:
        error = Notice("survey.of_code", "{error} (the label of {code})", error=error, code=code)
    raise ValueError(
        Notice("survey.no_meaning", "{error}; {advice}", error=error, advice=_give_codes(variable))
    )


def _give_codes(variable: Variable) -> Notice:
    return Notice(
        "survey.state_codes",
        "give its codes, as in --column {name}=COLUMN:{example},9=missing",
        name=variable.name,
        example="1=yes,2=no" if variable.kind == "flag" else "1=male,2=female",
    )


def _understood(text: str, variable: Variable) -> str | None:
    if means_unknown(text):
        return MISSING
    if variable.kind == "sex":
        with suppress(ValueError):
            return None if (sex := parse_sex(text)) == "both" else sex
        return None
    words = fold(_SIGN.sub(lambda sign: " pos" if sign[1] == "+" else " neg", text.lower()))
    if _PARTLY.fullmatch(words):
        return "no"
    for yes, no in (_FLAGS.get(variable.name, _ANY_FLAG), _ANY_FLAG):
        if re.fullmatch(no, words) or re.fullmatch(yes, words):
            return "no" if re.fullmatch(no, words) else "yes"
    with suppress(ValueError):
        return "yes" if parse_flag(text) else "no"
    return None
