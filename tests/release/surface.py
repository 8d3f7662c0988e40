"""The public surface, one fact a line. Run this file to add new facts to surface.txt."""

import dataclasses
import inspect
from enum import Enum
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import hivest
from hivest.cli.app import application
from hivest.csavr import settings as csavr
from hivest.district import settings as district
from hivest.epp import settings as epp
from hivest.projection.direct import ProjectionRun
from hivest.recency import settings as recency
from hivest.recency.calibration import CalibrationSettings
from hivest.recency.planning import PowerSettings
from hivest.recency.simulation import SimulationSettings
from hivest.results.figure import Figure
from hivest.transitions.scenarios import ProjectSettings
from hivest.transitions.settings import RatesSettings

LISTING = Path(__file__).with_name("surface.txt")

# The keys of a function's `config`, which are also the names of its `**options`.
SETTINGS = {
    "hivest.epp.fit": epp.FitSettings,
    "hivest.csavr.fit": csavr.FitSettings,
    "hivest.district.fit": district.FitSettings,
    "hivest.recency.estimate": recency.EstimateSettings,
    "hivest.recency.by_age": recency.AgeSettings,
    "hivest.recency.combined": recency.CombinedSettings,
    "hivest.recency.difference": recency.DifferenceSettings,
    "hivest.recency.calibrate": CalibrationSettings,
    "hivest.recency.power": PowerSettings,
    "hivest.recency.simulate": SimulationSettings,
    "hivest.transitions.rates": RatesSettings,
    "hivest.transitions.project": ProjectSettings,
}


def facts():
    command = typer.main.get_command(application())
    found = {*python_facts("hivest", hivest), *command_facts("hivest", command)}
    # Returned by public functions, though not exported.
    found.update(python_facts("Figure.save", Figure.save))
    found.update(python_facts("ProjectionRun.estimates_for", ProjectionRun.estimates_for))
    for name, model in SETTINGS.items():
        found.update(setting_facts(f"{name} setting ", model))
    return found


def python_facts(name, value):
    yield name
    if inspect.ismodule(value):
        members = value.__all__
    elif inspect.isclass(value):
        members = [member for member in vars(value) if not member.startswith("_")]
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
        if value is not hivest.Run and issubclass(value, hivest.Run):
            yield f"{name} is a Run"
    else:
        members = []
        if inspect.isfunction(value):
            yield from argument_facts(name, value)
    for member in members:
        yield from python_facts(f"{name}.{member}", getattr(value, member))


def argument_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = []
    for position, parameter in enumerate(parameters, start=1):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name} takes settings as keywords"
            continue
        fact = f"{name} argument {parameter.name}"
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            yield f"{fact} = {getattr(parameter.default, '__name__', repr(parameter.default))}"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{fact} is number {position}"
    # On one line, so that a new required argument counts as a change.
    yield f"{name} requires ({', '.join(required)})"


def command_facts(name, command):
    required = [p.opts[0] for p in command.params if p.required and p.opts[0].startswith("-")]
    arguments = [p for p in command.params if not p.opts[0].startswith("-")]
    required += ["argument" for parameter in arguments if parameter.required]
    yield f"{name} requires ({', '.join(required)})"
    hints = inspect.signature(command.callback).parameters if command.callback else {}
    for position, parameter in enumerate(arguments, start=1):
        yield f"{name} argument {position}"
        if parameter.nargs == -1:
            yield f"{name} argument {position} repeats"
    for parameter in (p for p in command.params if p not in arguments):
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"{name} {flag}"
        hint = hints[parameter.name].annotation
        yield from (f"{name} {parameter.opts[0]} {choice}" for choice in choices(hint))
        if any(get_origin(part) is list for part in parts(hint)):
            yield f"{name} {parameter.opts[0]} repeats"
    for word, member in getattr(command, "commands", {}).items():
        yield from command_facts(f"{name} {word}", member)


def setting_facts(prefix, model):
    for name, field in model.model_fields.items():
        yield prefix + name
        yield from (f"{prefix}{name} takes {choice}" for choice in choices(field.annotation))
        if field.default in choices(field.annotation):
            yield f"{prefix}{name} = {field.default}"
        for group in classes(field.annotation, BaseModel):
            yield from setting_facts(f"{prefix}{name}.", group)


def parts(hint):
    """A type, and all the types inside it."""
    return [hint, *(part for inner in get_args(hint) for part in parts(inner))]


def classes(hint, base):
    return [part for part in parts(hint) if isinstance(part, type) and issubclass(part, base)]


def choices(hint):
    literals = [v for part in parts(hint) if get_origin(part) is Literal for v in get_args(part)]
    return literals + [member.value for enum in classes(hint, Enum) for member in enum]


def listed():
    return set(LISTING.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    # Nothing is ever dropped here: a fact that no longer holds has to be deleted by hand.
    lines = sorted(facts() | (listed() if LISTING.exists() else set()))
    LISTING.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
