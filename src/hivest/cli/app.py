"""The ``hivest`` command: its sub-commands, and its exit status."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Annotated

import typer

from hivest.cli import examples, inputs, runs, serving
from hivest.errors import InputError
from hivest.methods import METHODS
from hivest.notices import Notice, placed
from hivest.terminal.output import BAD_INPUT, complain, say, show_messages
from hivest.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 10_000
_COMMANDS: tuple[Callable[..., None], ...] = (
    serving.serve,
    examples.demo,
    examples.example,
    inputs.inspect,
    inputs.convert,
    inputs.project,
    runs.report,
    runs.compare,
)


def application(words: Sequence[str] | None = None) -> typer.Typer:
    """Every command or, to answer at once, only what the command line ``words`` needs.

    The methods' hundreds of options and Rich's layout take most of the time.
    """
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None if words == ["--help"] else "rich",
    )
    app.callback()(_options)
    for command in _COMMANDS:
        summary = (command.__doc__ or "").partition("\n")[0]  # or the plain list would cut it short
        app.command(short_help=summary)(command)
    for name, method in METHODS.items():
        commands = method.module("cli").app if words is None or name in words else typer.Typer()
        app.add_typer(commands, name=name, help=method.summary, no_args_is_help=True)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"hivest {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Estimate HIV incidence from surveillance data, with honest uncertainty."""
    show_messages()


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits 0 when done, 2 on bad input, and 3 if a fit did not converge."""
    if arguments is None:  # the process is ours
        _spare_imports_from_collection()
        # BLAS's idle threads otherwise spin for a tenth of a second, on cores that the work needs.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # 2 to this power, in cycles
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Windows consoles lack many letters
    copy_context().run(_run, arguments)  # so that the command's language ends with it


def _spare_imports_from_collection() -> None:
    """What they make lasts to the end, so to look through it for garbage is time lost."""
    modules = 0

    def freeze_after_an_import(phase: str, about: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.callbacks.append(freeze_after_an_import)
    atexit.register(gc.callbacks.remove, freeze_after_an_import)
    atexit.register(gc.freeze)


def _say_error(problem: str) -> None:
    complain(Notice("terminal.error", "Error: {problem}", problem=problem), "red")


def _run(arguments: Sequence[str] | None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        # Given no list, Typer also expands wildcards, which Windows shells do not.
        application(words)(arguments, prog_name="hivest")
    except InputError as error:
        for problem in error.problems:
            _say_error(problem)
        sys.exit(BAD_INPUT)
    except OSError as error:  # such as a name that this system forbids, or a folder that is locked
        if error.filename is None:
            raise
        _say_error(placed(error.filename, error.strerror))
        sys.exit(BAD_INPUT)
