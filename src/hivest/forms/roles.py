"""What a file can be to a method, and the kinds that several methods take."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hivest.notices import Notice


class Candidate(NamedTuple):
    """A file that was dropped, as far as a glance shows."""

    path: Path
    titles: frozenset[str] = frozenset()  # of a table's columns, folded
    suffixes: frozenset[str] = frozenset()  # of a zip's members


@dataclass(frozen=True)
class Role:
    """A file is given the role that ranks highest among those that it fits."""

    name: str
    title: str
    columns: tuple[str, ...] = ()  # a table needs one of the space-separated titles of each
    rank: int = 1
    known_by: Callable[[Candidate], bool] = lambda file: False  # whatever its columns

    def score(self, file: Candidate) -> int:
        if self.known_by(file):
            return _CERTAIN
        fits = self.columns and all(file.titles & {*titles.split()} for titles in self.columns)
        return self.rank if fits else 0


_CERTAIN = 50

SPECTRUM = Role(
    "spectrum",
    Notice("role.spectrum", "Spectrum file"),
    known_by=lambda file: (
        file.path.is_dir() or file.path.suffix.lower() == ".pjnz" or ".dp" in file.suffixes
    ),
)
SETTINGS = Role(
    "settings",
    Notice("role.settings", "Settings (TOML)"),
    known_by=lambda file: file.path.suffix.lower() == ".toml",
)
# It outranks all others, whatever the file is called: its rows must never be shown or kept.
PEOPLE = Role(
    "people",
    Notice("role.people", "Survey with a row for each person"),
    (
        "hiv hiv_status hivstatusfinal personid householdid household_id hhid caseid btwt0 btwt001 "
        "hiv03 hivclust v001 mv001 hv001",
    ),
    rank=_CERTAIN + 1,
)
