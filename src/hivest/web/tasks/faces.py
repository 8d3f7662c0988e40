"""The methods' faces, and taking one from the user's choices to its command."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any

import tomli_w

from hivest.errors import InputError
from hivest.forms.case import Case
from hivest.forms.face import Call, Choice, Face
from hivest.forms.fields import Field, fields_of, with_typed
from hivest.forms.roles import SETTINGS, Role
from hivest.io.settings import Settings, read_toml, resolve
from hivest.io.text import write_text
from hivest.methods import METHODS
from hivest.notices import Notice, placed
from hivest.report import words
from hivest.web.records import CONFIG, Choices, Item


@cache
def faces() -> dict[str, Face[Any]]:
    return {name: method.module("web").FACE for name, method in METHODS.items()}


def roles() -> dict[str, Role]:
    found = (role for face in faces().values() for role in face.roles)
    return {role.name: role for role in (*found, SETTINGS)}


def warm_up() -> Thread:
    """Returns the thread on which the slower part goes on."""

    def in_turn(steps: Iterable[Callable[[], object]]) -> None:
        for step in steps:
            step()

    slow = [step for face in faces().values() if (step := face.warm_up())]
    (thread := Thread(target=in_turn, args=[slow], daemon=True)).start()
    return thread


def offers() -> dict[str, Any]:
    """What the page shows before there are any files."""
    return {
        "roles": {name: role.title for name, role in roles().items()},
        "methods": {
            name: {
                "title": face.title,
                "needs": face.needs,
                "examples": dict(face.examples),
                "without_files": face.without_files,
                "exports": [
                    {"name": own.name, "title": own.title, "note": own.note} for own in face.exports
                ],
            }
            for name, face in faces().items()
        },
    }


def case_of(items: Sequence[Item], choices: Choices) -> Case:
    files: dict[str, list[Path]] = {}
    for item in sorted(items, key=lambda item: item.name):
        files.setdefault(item.role, []).append(Path(item.name))
    return Case(files, dict(choices.texts), choices.edits)


@dataclass(eq=False)
class Form:
    """What a method asks of a case, and the answers."""

    case: Case
    choices: Sequence[Choice]
    fields: list[Field]
    unless_typed: Mapping[str, Any]  # the settings that the files suggest or give
    values: dict[str, Any]  # those, and the typed ones over them
    settings: Settings  # without the user's, if the values are wrong


def form_of(face: Face[Any], case: Case) -> Form:
    findings, model = case.findings, face.model(case)
    fields = [own for own in fields_of(model) if own.name not in face.hidden]
    choices = [own for own in face.choices(case) if own.labels or own.name in model.model_fields]
    # What the page does not show must not count: a setting of another analysis, say.
    shown = {own.name for own in fields} | {own.name for own in choices}
    case.texts = {name: text for name, text in case.texts.items() if name in shown}
    suggested, filed, path = face.suggested(case), {}, case.take(SETTINGS)
    with findings.collecting():
        filed = read_toml(path) if path else {}
    dropped = {name: own for name, own in suggested.items() if Path(str(own)) in case.taken}
    unless_typed = suggested | filed | dropped
    values = with_typed(unless_typed, fields, case.texts, findings)
    if causes := _causes(model, values, case):
        of_file = {*_causes(model, unless_typed, case)} - {*_causes(model, suggested, case)}
        findings.errors += [
            placed(path if own in of_file else words.SETTINGS, own) for own in causes
        ]
    usable = (own for own in (values, suggested) if not _causes(model, own, case))
    settings = next((resolve(model, own) for own in usable), model.model_construct())
    return Form(case, choices, fields, unless_typed, values, settings)


def stage(face: Face[Any], form: Form) -> Call:
    """In the current folder, write the files that the command will name.

    The sheets are opened even if the settings are wrong, so that the data can still be seen.
    """
    case = form.case
    with case.findings.collecting():
        call = face.stage(case, form.settings)
        case.findings.warnings += _doubts(case)
    case.findings.raise_errors()
    values = {name: own for name, own in (form.values | case.overruled).items() if own is not None}
    form.settings = resolve(type(form.settings), values)
    if not values:
        return call
    write_text(Path(CONFIG), tomli_w.dumps(values))
    return replace(call, options={**call.options, "config": Path(CONFIG)})


def _causes(model: type[Settings], values: Mapping[str, Any], case: Case) -> list[Notice]:
    """Why these settings cannot be used. None may name any file but one that was dropped."""
    try:
        settings = resolve(model, values)
    except InputError as error:
        return [problem.values["problem"] for problem in error.problems]
    return [
        Notice(
            "web.path_in_settings",
            "{name} is '{value}', but on this page a setting cannot name a file. Remove it, and "
            "drop the file here",
            name=name,
            value=value,
        )
        for name, value in settings
        if isinstance(value, Path) and value not in case.taken
    ]


def _doubts(case: Case) -> list[Notice]:
    """Of the edits: what looks mistyped, and what no longer has a place."""
    others = [row.point for sheet in case.sheets for row in sheet.rows if row.point]
    found = [doubt for sheet in case.sheets for doubt in sheet.doubts(others)]
    ids = {sheet.name: set(sheet.ids) for sheet in case.sheets}
    if any(
        not edit.is_empty and (name not in ids or edit.switched.keys() - ids[name])
        for name, edit in case.edits.items()
    ):
        found.append(
            Notice(
                "web.stray_edits",
                "Some edits are of data that are no longer in use, so they are not applied. Check "
                "the others under 'Review', or undo them all",
            )
        )
    return found
