"""The .po files: gathering their messages from the source, and checking their translations.

A message's context is its notice's code. One with a value ``count`` has plural forms.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from string import Formatter
from typing import NamedTuple

from babel.messages.catalog import Catalog, Message
from babel.messages.pofile import read_po, write_po

_SOURCE = Path(__file__).parents[1]
_MAKERS = re.compile(r"Notice|refusal|[\w.]+\.(warn|refuse)")
_NUMBER_FORM = re.compile(r"[-+#z,.\d]*[defgx%]|\{form\}|,")
# Babel's own rules vary with its version, and newer ones add a form for whole millions.
_PLURALS = {"fr": "n > 1", "pt": "n != 1", "es": "n != 1"}
_HEADER = """\
# Made by a language model, and not yet reviewed by a native speaker.
# README.md in this folder has the glossary, and says how to correct a translation."""


class Source(NamedTuple):
    """One call that makes a notice."""

    code: str
    templates: tuple[str, ...]  # the singular and the plural, where English has both
    values: frozenset[str]
    file: str


def sources() -> Iterator[Source]:
    for path in sorted(_SOURCE.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args)
        for call in sorted(calls, key=lambda node: (node.lineno, node.col_offset)):
            if _MAKERS.fullmatch(ast.unparse(call.func)) and ast.unparse(call.args[0]) != "code":
                code, *templates = map(ast.literal_eval, call.args)
                values = frozenset(str(keyword.arg) for keyword in call.keywords)
                yield Source(code, tuple(templates), values, path.relative_to(_SOURCE).as_posix())


def fields(template: str) -> dict[str, str]:
    """Each placeholder's format, by its name."""
    found: dict[str, str] = {}
    for _, name, form, _ in Formatter().parse(template):
        if name is not None:
            found |= {name: form or ""} | fields(form or "")
    return found


def forms_of(text: str | Sequence[str] | None) -> tuple[str, ...]:
    return (text or "",) if text is None or isinstance(text, str) else tuple(text)


def read_catalogue(path: Path) -> Catalog:
    """Notepad's byte order mark is dropped."""
    content = path.read_text(encoding="utf-8-sig").encode()
    return read_po(BytesIO(content), charset="utf-8")


def write_catalogue(catalogue: Catalog, path: Path) -> None:
    for message in catalogue:  # Babel's guesses, with which editors would refuse {names: and }
        message.flags -= {"python-format", "python-brace-format"}
    content = BytesIO()
    write_po(content, catalogue, width=0, include_lineno=False)
    # Dates would make every refresh a change, and the other fields would be Babel's dummies.
    unused = rb'"(Project|PO[T-]|Report-Msgid|Last-Translator|Language-Team|Generated-By).*\n'
    path.write_bytes(re.sub(b"(?m)^" + unused, b"", content.getvalue()))


def refreshed(path: Path, messages: Mapping[str, Source]) -> Catalog:
    """With the source's messages. A translation whose English has changed is marked fuzzy."""
    earlier = {own.context: own for own in read_catalogue(path)} if path.exists() else {}
    catalogue = Catalog(path.stem, header_comment=_HEADER, fuzzy=False)
    catalogue.mime_headers = [("Plural-Forms", f"nplurals=2; plural=({_PLURALS[path.stem]});")]
    for code, source in messages.items():
        english = source.templates[0]
        if "count" in source.values:
            message = Message((english, source.templates[-1]), ("",) * catalogue.num_plurals)
        else:
            words = "".join(literal for literal, *_ in Formatter().parse(english))
            forms = "".join(fields(english).values())
            same = not words.strip(" ,()") and not re.search(r" [a-z]+ |;", forms)
            message = Message(english, english if same else "")
        message.context, message.locations = code, [(source.file, 0)]
        if (old := earlier.get(code)) and any(given := forms_of(old.string)):
            count = len(forms_of(message.string))
            message.string = (given * count)[:count] if message.pluralizable else given[-1]
            message.user_comments = old.user_comments
            if old.fuzzy or forms_of(old.id) != forms_of(message.id):
                message.flags.add("fuzzy")
        catalogue[message.id] = message
    return catalogue


def fault_of(message: Message) -> str:
    """What is wrong with a translation, if anything."""
    english, forms = forms_of(message.id)[-1], forms_of(message.string)
    if not all(forms):
        return "not translated"
    if message.fuzzy:
        return "the English has changed; check the translation, and remove the line '#, fuzzy'"
    wanted = fields(english)
    for position, form in enumerate(forms):
        try:
            found = fields(form)
        except ValueError:
            return "a brace is not closed"
        # A singular may say "one" in words.
        if position == 0 and len(forms) > 1 and "count" in wanted:
            found.setdefault("count", wanted["count"])
        if found.keys() != wanted.keys():
            return f"the placeholders must be {', '.join(wanted) or 'none'}"
        for name, own in wanted.items():
            if found[name] != own and (not own or _NUMBER_FORM.fullmatch(own)):
                return f"the format of {name} must be '{own}'"
            if found[name] == own and re.search(" (and|or) ", own):
                return f"the word '{own.strip()}' in the placeholder {name} must be translated"
        if any(english[end] == " " and not form[end].isspace() for end in (0, -1)):
            return "the space at its start or end must stay"
    return ""


def faults(catalogue: Catalog) -> dict[str, str]:
    """By code."""
    return {str(own.context): fault for own in catalogue if own.id and (fault := fault_of(own))}
