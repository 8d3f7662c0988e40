"""A language with no Latin letter and no English number, to show what a report leaves behind."""

import csv
import io
import json
import re
import string
from functools import cache
from html.parser import HTMLParser

import openpyxl

from hivest.locale import Language, Numbers, Translation
from hivest.locale.catalogue import sources

_LETTERS = str.maketrans(
    string.ascii_letters, "".join(chr(0xFEE0 + ord(letter)) for letter in string.ascii_letters)
)  # to their full-width forms, which can still be read
_ENGLISH = re.compile(r"[A-Za-z]{2,}|\d[.,]\d")
# Names of programs and statistics, which are the same in every language, and users' choices.
_EVERYWHERE = (
    r"hivest|EPP|CSAVR|Spectrum|AIC|R-hat|Wald|SHA-256|[0-9a-f]{64}|\b[0-9a-f]{8}\b|jackknife|"
    r"bootstrap|BSD-3.*Lab|locale/README.md|\br(hybrid|spline|trend|logistic)\b|\w+-logistic|"
    r"spline\d|random-walk|\d+\.\d+\.\d+"
)


def _disguised(template):
    parts = []
    for literal, name, form, _ in string.Formatter().parse(template):
        parts.append(literal.translate(_LETTERS).replace("{", "{{").replace("}", "}}"))
        parts[-1] = re.sub(r"(?<=\d)[.,](?=\d)", "·", parts[-1])
        if name is not None:
            form = form.translate(_LETTERS) if re.fullmatch(" (and|or) ", form) else form
            parts.append(f"{{{name}:{form}}}")
    return "".join(parts)


@cache
def messages():
    """Every call that makes a notice. Finding them parses all the source, so it is done once."""
    return tuple(sources())


@cache
def pseudo_language():
    translations = {
        own.code: Translation(own.templates[-1], tuple(map(_disguised, own.templates)))
        for own in messages()
    }
    return Language("fr", translations, Numbers("·", "'", "%"))


class _Texts(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found, self.within = [], ""
        self.feed(re.sub(r'(?s)<script type="module">.*?</script>', "", page))

    def handle_starttag(self, tag, attributes):
        self.within = tag

    def handle_endtag(self, tag):
        self.within = ""

    def handle_data(self, text):
        if self.within == "script":
            self.found += _chart_texts(json.loads(text))
        elif self.within not in ("style", "pre"):
            self.found.append(text)


def _cells(text):
    rows = csv.DictReader(io.StringIO(text))
    cells = {cell for row in rows for name, cell in row.items() if name != "parameter"}
    return [cell for cell in cells if not re.fullmatch(r"[-+.\de]*|-?inf", cell)]


def _chart_texts(part, key=""):
    """What Vega would show. A field with no title is shown by its name."""
    if isinstance(part, str):
        shown = key in ("title", "labels", "domain", "sort", "value", "bound", "district")
        return _cells(part) if key in ("values", "rows") else [part] * shown
    if isinstance(part, list):
        return [text for own in part for text in _chart_texts(own, key)]
    if not isinstance(part, dict):
        return ["tooltip with field names"] * (key == "tooltip" and part is True)
    untitled = key in ("x", "y", "tooltip") and "field" in part and "title" not in part
    # A line across a chart takes the title of the other layers.
    found = [part["field"]] if untitled and (key, part["field"]) != ("y", "value") else []
    for name, own in part.items():
        if name == "format":
            continue
        role = {("bind", "name"): "bound", ("properties", "name"): "district"}.get(
            (key, name), name
        )
        found += _chart_texts(own, "rows" if key == "datasets" else role)
    return found


def page_texts(page):
    return _Texts(page).found


def workbook_texts(path):
    """Of the sheets that are for reading. The settings are as in a configuration file."""
    book = openpyxl.load_workbook(path, read_only=True)
    sheets = book.worksheets[: book.sheetnames.index("estimates")]
    cells = [cell for sheet in sheets for row in sheet.values for cell in row]
    book.close()
    texts = [sheet.title for sheet in sheets[:-1]] + [own for own in cells if isinstance(own, str)]
    return [text for text in texts if not text.startswith("{")]


def names_in(run):
    """The names that the user gave, and the codes that a report shows as such."""
    names = {run.title.removesuffix(" (validation)"), *(name for name, _ in run.inputs)}
    names = names - {"Survey summary", "Canonical scenario"}
    for table in (run.estimates, *run.tables.values()):
        for column in {"area", "area_name", "scenario", "variant", "setting"} & set(table):
            names |= set(table[column]) - {"total", "baseline"}
    if (rows := run.tables.get("observations")) is not None:
        names |= set(rows.loc[rows["source"].str.contains("survey|sentinel|routine"), "name"])
    names |= {own["name"] for own in run.diagnostics.get("surveys", ())}
    names |= {own.get("region", "") for own in run.diagnostics.get("fits", ())}
    names |= set(run.diagnostics.get("laplace", {}).get("hyperparameters", ()))
    # A run of format 1 has only the English of its warnings.
    notices = (*run.warnings, run.diagnostics["verdict"])
    kept = {str(own) for own in notices if own.code == "text"}
    return names | kept | {text[:1].upper() + text[1:] for text in kept}


def english_in(texts, names):
    """The texts that have English words or numbers, besides ``names``."""
    known = [re.escape(name) for name in sorted(filter(None, names), key=len, reverse=True)]
    allowed = re.compile("|".join([*known, _EVERYWHERE]))
    return sorted({text for text in texts if _ENGLISH.search(allowed.sub(" ", text))})
