"""What a method offers on the local page, as the ``FACE`` of its module ``web``.

A face turns what the user chose into files and one command. The page's fit is the library call
behind that command, so the command repeats it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import pandas as pd

from hivest.forms.case import Case
from hivest.forms.roles import Role
from hivest.io.settings import Settings
from hivest.notices import Notice
from hivest.report import words
from hivest.results import Run

Chosen = TypeVar("Chosen", bound=Settings)


class Choice(NamedTuple):
    """One of the few choices that are shown in plain words.

    One that has a setting's name takes its values from that setting, and ``labels`` only names
    them. Any other is the face's own, and ``labels`` lists its values, the default first.
    """

    name: str
    title: str
    labels: Mapping[str, str] = {}
    hint: str = ""


AUTOMATIC = Notice("form.automatic", "Automatic")
SEED = Choice(
    "seed", words.SEED, hint=Notice("form.seed_hint", "The same seed gives the same result.")
)
DECIMAL = Choice(
    "decimal",
    Notice("form.decimal", "Decimal mark, where a table leaves it in doubt"),
    {
        "": AUTOMATIC,
        "point": Notice("form.decimal_point", "Point, as in 1.5"),
        "comma": Notice("form.decimal_comma", "Comma, as in 1,5"),
    },
)
PATTERN = Choice(
    "pattern",
    Notice("form.pattern", "Incidence by age and sex"),
    {
        "fixed": Notice("form.pattern_fixed", "As in the Spectrum file"),
        "fitted": Notice("form.pattern_fitted", "Fitted to the data"),
    },
)


@dataclass(frozen=True)
class Call:
    """A command, and the library call that it comes to."""

    words: tuple[str, ...]  # such as ("epp", "fit")
    arguments: Sequence[Path]
    function: Callable[..., Run]
    source: Any  # the function's first argument: what ``arguments`` hold, perhaps already read
    options: Mapping[str, str | Path | None] = field(default_factory=dict)
    is_long: bool = True  # it takes ``threads`` and ``progress``
    starts_warm: bool = False  # it takes ``start_from``
    # The input's own estimates, for a run that comes without any; see ``comparison_table``.
    official: pd.DataFrame | None = None


class Export(NamedTuple):
    """Files for another program. ``write`` fills a new folder."""

    name: str
    title: str
    write: Callable[[Run, Path], object]
    note: str = ""


class Face(ABC, Generic[Chosen]):
    title: str
    needs: str  # the files, in a sentence
    roles: tuple[Role, ...]
    examples: Mapping[str, str]  # titles, by their names in ``methods.EXAMPLES``
    exports: tuple[Export, ...] = ()
    hidden: tuple[str, ...] = ()  # settings that have no meaning on the page
    without_files = ""  # if its data can all be typed, the words that invite that

    @abstractmethod
    def suitability(self, case: Case) -> int:
        """0 if the files are not for this method. Of those that can run, the highest is chosen."""

    @abstractmethod
    def model(self, case: Case) -> type[Chosen]:
        """That of ``--config``."""

    @abstractmethod
    def choices(self, case: Case) -> Sequence[Choice]:
        """Those that are neither in the model nor have labels are passed over."""

    @abstractmethod
    def stage(self, case: Case, settings: Chosen) -> Call:
        """Open the case's sheets, and write the files that their edits come to."""

    @abstractmethod
    def check(self, case: Case, settings: Chosen, call: Call) -> None:
        """Find what the fit would refuse or warn of, without fitting."""

    def suggested(self, case: Case) -> dict[str, Any]:
        """Settings that the files themselves show, and that the user may overrule."""
        return {}

    def warm_up(self) -> Callable[[], object] | None:
        """Import what a fit needs. Returns any slower work, to be done in the background."""
        return None
