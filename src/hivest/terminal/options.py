"""Options that mean the same in every command, and their way to the library's arguments.

Options that go together are declared once, as the parameters of a small function. ``takes`` adds
them to a command, which receives them in ``**given``.
"""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hivest.io.text import DecimalMark
from hivest.labels import Rules
from hivest.locale import LanguageCode
from hivest.terminal.output import speak

Command = Callable[..., None]
_SHOWING = ("out", "json", "force", "quiet", "language")  # the options that are not the library's


def takes(*groups: Command) -> Callable[[Command], Command]:
    def extend(command: Command) -> Command:
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for function in (command, *groups)
            for parameter in inspect.signature(function).parameters.values()
            if parameter.kind is not parameter.VAR_KEYWORD
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend


def settings_from(given: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """The options that were given, so that a configuration file's values stand for the rest.

    In a command, ``locals()`` has all its options: its own, and those in ``given``.
    """
    return {
        name: value
        for name, value in {**given, **given.get("given", {})}.items()
        if name not in (*_SHOWING, *others, "given")
        if value is not None and value is not False and value != []
    }


Input = Annotated[
    Path, Argument(metavar="INPUT", help="A PJNZ file, or a folder as `hivest convert` writes it.")
]
Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...",
        help="PJNZ files or input folders. Several, or a zip of several, make a batch.",
    ),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Sample on this Dask cluster.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The run folder to write, with a report.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier run in that folder.")]
Seed = Annotated[
    int | None, Option(min=0, help="The same seed gives the same result.", show_default="1")
]
Threads = Annotated[int | None, Option(min=1, help="Threads to use.", show_default="all")]
Quiet = Annotated[bool, Option("--quiet", help="Show only warnings and errors.")]
Language = Annotated[
    LanguageCode, Option(callback=speak, help="Of the report, and of warnings and errors.")
]
Config = Annotated[Path | None, Option(metavar="FILE.toml", help="Any priors and settings.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Decimal = Annotated[
    DecimalMark | None, Option(help="The decimal mark, where a table's numbers leave it in doubt.")
]
Surveys = Annotated[Path | None, Option(metavar="TABLE", help="Further survey estimates.")]
Anc = Annotated[Path | None, Option(metavar="TABLE", help="Further antenatal observations.")]


def observations(surveys: Surveys = None, anc: Anc = None) -> None: ...


def settings(decimal: Decimal = None, config: Config = None, seed: Seed = None) -> None: ...


def projection(
    rules: Annotated[
        Rules | None, Option(help="Whose projection to follow.", show_default="spectrum")
    ] = None,
) -> None: ...


def parallel(threads: Threads = None) -> None: ...


def saving(
    out: Out, force: Force = False, quiet: Quiet = False, language: Language = "en"
) -> None: ...


def showing(
    out: Out = None,
    json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
    language: Language = "en",
) -> None:
    """In place of ``saving``, for a quick command whose result need not be saved."""


FITTING = (saving, settings, parallel)
