"""What the files are, which methods they allow, and one method's data, problems and settings."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from hivest.errors import InputError
from hivest.forms import plots
from hivest.forms.case import Case
from hivest.forms.face import AUTOMATIC, Choice
from hivest.forms.fields import Field, as_text, looked_up
from hivest.forms.roles import SPECTRUM
from hivest.forms.sheets import Sheet
from hivest.locale import Language, language_of
from hivest.notices import Notice, capitalised, placed
from hivest.report import words
from hivest.report.wording import worded_figure
from hivest.web.records import Choices, Item
from hivest.web.tasks.faces import Form, case_of, faces, form_of, stage
from hivest.web.workers import fault
from hivest.web.workspace import remove

_FLAGS = {"true": capitalised(words.YES), "false": capitalised(words.NO)}
_TYPED = Notice("web.typed_rows", "Added rows")


def review(
    folder: Path,
    items: Sequence[Item],
    method: str,
    choices: Mapping[str, Choices],
    may_type: bool,
    code: str,
    faults: Path,
) -> dict[str, Any]:
    """``method`` is the one that the user chose, if any; else the best that can run is taken.

    Unless the user ``may_type`` all its data, as when its files have been deleted, it needs files.
    """
    language, nothing = language_of(code), case_of(items, Choices())
    ranks = {name: face.suitability(nothing) for name, face in faces().items()}
    if may_type and method in ranks and faces()[method].without_files:
        ranks[method] += 1
    with chdir(folder):
        forms = {
            name: _checked(
                name, tuple(items), choices.get(name, Choices()).model_dump_json(), faults
            )
            for name, rank in ranks.items()
            if rank
        }
        if method not in forms:
            # A table that is for one method alone says what the user wants, even if it has a flaw.
            method = max(forms, key=lambda name: _preference(ranks[name], forms[name]), default="")
        case = forms[method].case if method else Case({})
        files = [
            _file(item, case, nothing)
            for item in sorted(items, key=lambda item: item.name.casefold())
        ]
    return {
        "files": files,
        "methods": {name: _summary(own.case) for name, own in forms.items()},
        "method": method,
        **(_details(forms[method], items, language) if method else {}),
    }


def _preference(rank: int, form: Form) -> tuple[int, bool, int]:
    return len(form.case.taken), not form.case.findings.errors, rank


@lru_cache(maxsize=8)  # so that an edit for one method does not have the others checked again
def _checked(method: str, items: tuple[Item, ...], choices: str, faults: Path) -> Form:
    face, case = faces()[method], case_of(items, Choices.model_validate_json(choices))
    form, before = form_of(face, case), set(Path().iterdir())
    try:
        call = stage(face, form)
        face.check(case, form.settings, call)
    except Exception as error:  # even a fault must leave the files and the edits there to mend
        case.findings.errors += fault(error, faults).problems
    for written in set(Path().iterdir()) - before:  # no copy may outlast its original
        remove(written)
    case.figures += plots.over_time(case.sheets)
    return form


def _file(item: Item, case: Case, every: Case) -> dict[str, Any]:
    about = ""
    with suppress(InputError):  # which is among the method's problems
        if item.role == SPECTRUM.name:
            every.texts = case.texts
            source = every.spectrum()[1]
            about = Notice(
                "web.spectrum_file",
                "{title}, {first} to {last}, from Spectrum {version}",
                title=source.title,
                first=int(source.years[0]),
                last=int(source.years[-1]),
                version=source.version,
            )
    shown = {name: getattr(item, name) for name in ("name", "role", "is_personal", "problems")}
    return shown | {"about": about, "is_taken": Path(item.name) in case.taken}


def _worded(text: Notice, case: Case, language: Language) -> str:
    """With files called as the user knows them."""
    worded = language.word(text)
    for sheet in case.sheets:
        worded = worded.replace(sheet.file_name, language.word(_TYPED))
    for copy, original in case.copies.items():
        worded = re.sub(rf"(\w+[/\\])?{re.escape(copy)}", original.replace("\\", r"\\"), worded)
    return worded


def _summary(case: Case) -> dict[str, Any]:
    counts = [
        placed(sheet.title, Notice("web.number", "{n:,}", n=len(sheet.rows) + len(sheet.added)))
        for sheet in case.sheets
        if sheet.rows or sheet.added
    ]
    return {"facts": [*case.facts, *counts], "is_ready": not case.findings.errors}


def _messages(case: Case, items: Sequence[Item], language: Language) -> Iterator[dict[str, Any]]:
    """Each with the file or the sheet that it names first, if it names any."""
    places = {item.name: {"file": item.name} for item in items}
    places |= {copy: {"file": original} for copy, original in case.copies.items()}
    places |= {sheet.file_name: {"sheet": sheet.name} for sheet in case.sheets}
    names = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    for kind, texts in (("problem", case.findings.errors), ("warning", case.findings.warnings)):
        for worded, text in {_worded(text, case, language): text for text in texts}.items():
            found = re.search(rf"(?<![\w.-])({names})(?=[:,/\\ ]|$)", text)
            yield {"kind": kind, "text": worded} | places.get(found[1] if found else "", {})


def _details(form: Form, items: Sequence[Item], language: Language) -> dict[str, Any]:
    case, fields = form.case, {field.name: field for field in form.fields}
    plain = [_field(form, fields.pop(own.name, None), own) for own in form.choices]
    rest = [_field(form, own, Choice(own.name, own.name)) for own in fields.values()]
    return {
        "messages": list(_messages(case, items, language)),
        "sheets": list(map(_sheet, case.sheets)),
        "edits": sum(len(list(sheet.changes())) for sheet in case.sheets),
        "figures": [vars(worded_figure(figure, language)) for figure in case.figures],
        "choices": plain,
        "settings": rest,
    }


def _field(form: Form, field: Field | None, choice: Choice) -> dict[str, Any]:
    """An empty value stands for the default."""
    about = {"name": choice.name, "title": choice.title, "hint": choice.hint}
    if field is None:
        first, *others = choice.labels.items()
        return about | {"options": [("", first[1]), *others]}
    given = looked_up(form.unless_typed, field.name)
    default = as_text(field.default if given is None else given)
    if field.kind != "menu":
        return about | {"default": default, "hint": choice.hint or ", ".join(field.options)}
    labels = _FLAGS | {"": AUTOMATIC, "auto": AUTOMATIC} | dict(choice.labels)
    usual = labels.get(default, default)
    if default not in ("", "auto"):
        usual = Notice("web.by_default", "{value} (default)", value=usual)
    options = [
        (own, labels.get(own, own)) for own in field.options if own != "auto" or default != own
    ]
    return about | {"options": [("", usual), *options]}


def _sheet(sheet: Sheet) -> dict[str, Any]:
    return {
        "name": sheet.name,
        "title": sheet.title,
        "headings": list(sheet.headings),
        "rows": [
            {"id": own, "used": row.used, "group": row.group, "cells": row.cells}
            for own, row in zip(sheet.ids, sheet.rows, strict=True)
        ],
        "added": [row.cells for row in sheet.added],
        "entries": [
            own._asdict() | {"options": list(own.options.items())} for own in sheet.entries
        ],
    }
