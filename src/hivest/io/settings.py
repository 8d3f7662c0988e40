"""Settings from TOML, checked by pydantic, with errors that name the setting."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError

from hivest.errors import InputError, refusal, suggestion
from hivest.io.text import decode, read_bytes
from hivest.notices import Notice, as_notice, placed
from hivest.types import FilePath

Config: TypeAlias = FilePath | Mapping[str, Any] | None  # a TOML file, or the settings themselves


class Settings(BaseModel):
    """A frozen group of settings that refuses unknown names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Normal(Settings):
    """A normal prior."""

    mean: float
    sd: PositiveFloat


Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: FilePath) -> dict[str, Any]:
    """A TOML file in any encoding that Windows editors save."""
    text = decode(read_bytes(Path(path)), str(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = (
            Notice("settings.windows_path", "; write a Windows path in single quotes, or with /")
            if "\\" in text
            else ""
        )
        raise refusal(
            "settings.not_toml",
            "{path}: not valid TOML: {error}{hint}",
            path=path,
            error=error,
            hint=hint,
        ) from None


def validate(model: type[Model], values: Mapping[str, Any], place: str) -> Model:
    """``values`` as a ``model``, or an error for each wrong one."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(*(placed(place, cause) for cause in _causes(model, error))) from None


def _causes(model: type[BaseModel], error: ValidationError) -> Iterator[Notice]:
    for problem in error.errors():
        name = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            hint = suggestion(str(problem["loc"][-1]), _setting_names(model))
            yield Notice("settings.unknown", "unknown setting '{name}'{hint}", name=name, hint=hint)
        else:
            own = problem.get("ctx", {}).get("error") if problem["type"] == "value_error" else None
            cause = as_notice(own or problem["msg"])
            yield placed(name, cause) if name else cause


def resolve(model: type[Model], config: Config | Model, /, **options: Any) -> Model:
    """Defaults, overridden by ``config`` (a TOML file or a mapping), then by options not None."""
    if isinstance(config, BaseModel):
        values, place = config.model_dump(), "settings"
    elif config is None or isinstance(config, Mapping):
        values, place = dict(config or {}), "settings"
    else:
        values, place = read_toml(config), str(config)
    defaults = {
        name: field.default.model_dump() if isinstance(field.default, BaseModel) else field.default
        for name, field in model.model_fields.items()
        if not field.is_required()
    }
    values = _merged(defaults, values)
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return model.model_validate(values | given)
    except ValidationError as error:
        causes = list(_causes(model, error))
    its_own = _faults(model, values) if config is not None else set()
    raise InputError(*(placed(place if cause in its_own else "options", cause) for cause in causes))


def _faults(model: type[BaseModel], values: Mapping[str, Any]) -> set[Notice]:
    try:
        model.model_validate(values)
    except ValidationError as error:
        return set(_causes(model, error))
    return set()


def _merged(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables are merged, so that setting a prior's sd keeps its mean."""
    merged = dict(defaults)
    for name, value in values.items():
        nested = isinstance(value, Mapping) and isinstance(defaults.get(name), Mapping)
        merged[name] = _merged(defaults[name], value) if nested else value
    return merged


def _setting_names(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(_setting_names(field.annotation) for field in fields.values()))
    return set().union(*(_setting_names(argument) for argument in get_args(annotation)))
