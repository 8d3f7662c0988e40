"""How bad input is reported: every problem at once, each with its place and cause."""

import difflib
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hivest.notices import Notice

log = logging.getLogger("hivest")


class InputError(ValueError):
    """Input or options that cannot be used. ``problems`` has one message for each."""

    def __init__(self, *problems: Notice) -> None:
        super().__init__(*problems)

    @property
    def problems(self) -> tuple[Notice, ...]:
        return self.args

    def __str__(self) -> str:
        return "\n".join(self.problems)


def refusal(code: str, template: str, /, **values: Any) -> InputError:
    """An error of one ``Notice``."""
    return InputError(Notice(code, template, **values))


@dataclass
class Findings:
    """Errors and warnings gathered while reading, so that the user can mend them in one go."""

    errors: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def refuse(self, code: str, template: str, /, **values: Any) -> None:
        self.errors.append(Notice(code, template, **values))

    def warn(self, code: str, template: str, /, **values: Any) -> None:
        self.warnings.append(Notice(code, template, **values))

    @contextmanager
    def collecting(self, *, fatal: bool = True) -> Iterator[None]:
        """Record an ``InputError`` from the block, as a warning unless fatal, and carry on."""
        try:
            yield
        except InputError as error:
            (self.errors if fatal else self.warnings).extend(error.problems)

    def hide_folders(self, path: Path) -> None:
        """Let the warnings call ``path`` by its name alone: reports are passed around."""
        if path.name:
            self.warnings[:] = [own.replacing(str(path), path.name) for own in self.warnings]

    def raise_errors(self) -> None:
        if self.errors:
            raise InputError(*dict.fromkeys(self.errors))


def announce(warnings: Iterable[Notice]) -> tuple[Notice, ...]:
    """Log each distinct warning now, and return them for the run's record."""
    distinct = tuple(dict.fromkeys(warnings))
    for warning in distinct:
        log.warning("%s", warning)
    return distinct


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "did you mean" clause for a notice, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7)
    if not close:
        return ""
    return Notice("suggestion", " (did you mean '{name}'?)", name=by_lower_case[close[0]])


def listed(names: Sequence[object], most: int = 8) -> Notice:
    if len(names) <= most:
        return Notice("list", "{names}", names=names)
    return Notice(
        "long_list", "{names} and {more} more", names=names[:most], more=len(names) - most
    )
