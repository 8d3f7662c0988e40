"""A model of settings as the fields of a form, and what is typed in them as settings."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from hivest.errors import Findings, refusal
from hivest.io.table.numbers import is_ambiguous, read_number

_FLAGS = {"true": True, "false": False}


@dataclass(frozen=True)
class Field:
    name: str  # dotted, as in a TOML file
    default: Any
    types: tuple[Any, ...]  # the annotation, and all that is inside it

    def _has(self, *kinds: type) -> bool:
        return any((get_origin(own) or own) in kinds for own in self.types)

    @property
    def options(self) -> list[str]:
        if self._has(bool):
            return list(_FLAGS)
        return [v for own in self.types if get_origin(own) is Literal for v in get_args(own)]

    @property
    def kind(self) -> Literal["pairs", "list", "menu", "text"]:
        if self._has(dict):
            return "pairs"
        return "list" if self._has(list, tuple) else "menu" if self.options else "text"

    def parse(self, text: str) -> Any:
        """What cannot be read is passed on, for the model to refuse in its own words."""
        if self.kind == "pairs":
            pairs = (part.partition("=") for part in text.split(";") if part.strip())
            return {name.strip(): self._one(value.strip()) for name, _, value in pairs}
        if self.kind == "list":  # a comma between digits is a decimal mark
            marks = r";|,\s" if self._has(float, int) else "[;,]"
            return [self._one(part.strip()) for part in re.split(marks, text) if part.strip()]
        return self._one(text)

    def _one(self, text: str) -> Any:
        if self._has(bool):
            return _FLAGS.get(text, text)
        if not self._has(float, int):
            return text
        if is_ambiguous(text) and not self._has(float):
            return int(re.sub(r"[^\d-]", "", text))
        if is_ambiguous(text):
            raise refusal(
                "form.ambiguous_number",
                "{name}: '{text}' could have a decimal mark or a thousands separator; write it "
                "with no separator, or with a fourth decimal",
                name=self.name,
                text=text,
            )
        if re.fullmatch(r"[0-9]{1,18}", text):
            return int(text)
        if (value := read_number(text, "point")) is None:
            value = read_number(text, "comma")
        return text if value is None else value / 100 if text.endswith("%") else value


def _inside(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in () if get_origin(annotation) is Literal else get_args(annotation):
        yield from _inside(inner)


def fields_of(model: type[BaseModel], within: BaseModel | None = None) -> Iterator[Field]:
    """A group's defaults are those of the instance that it has ``within`` its parent."""
    for name, declared in model.model_fields.items():
        default = (
            None if declared.is_required() else declared.get_default(call_default_factory=True)
        )
        default = getattr(within, name, default)
        if isinstance(default, BaseModel):
            inner = fields_of(type(default), default)
            yield from (Field(f"{name}.{own.name}", own.default, own.types) for own in inner)
        else:
            yield Field(name, default, tuple(_inside(declared.annotation)))


def as_text(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}={as_text(own)}" for name, own in value.items())
    if isinstance(value, list | tuple):
        return "; ".join(map(as_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def looked_up(settings: Any, name: str) -> Any:
    for part in name.split("."):
        settings = settings.get(part) if isinstance(settings, Mapping) else None
    return settings


def with_typed(
    settings: Mapping[str, Any], fields: list[Field], texts: Mapping[str, str], findings: Findings
) -> dict[str, Any]:
    """``settings`` are nested, as in a TOML file. A field that is left empty changes nothing."""

    def put(table: Any, path: list[str], value: Any) -> Any:
        table = dict(table) if isinstance(table, Mapping) else {}
        return table | {path[0]: put(table.get(path[0]), path[1:], value) if path[1:] else value}

    found = dict(settings)
    for field in fields:
        if text := texts.get(field.name, "").strip():
            with findings.collecting():
                found = put(found, field.name.split("."), field.parse(text))
    return found
