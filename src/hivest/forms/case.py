"""One method's view of the user's files, choices and edits.

Paths are relative to the current folder, which holds the files: messages and the command then name
them as the user does.
"""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hivest.errors import Findings
from hivest.forms.roles import SPECTRUM, Role
from hivest.forms.sheets import Edit, Entry, Row, Sheet
from hivest.io.spectrum import SpectrumInput, read_input
from hivest.io.text import sha256
from hivest.results.figure import Figure

EDITED = Path("edited")  # the one folder that a face writes in
_read: dict[tuple[str, str, str | None], SpectrumInput] = {}


@dataclass(eq=False)
class Case:
    files: Mapping[str, Sequence[Path]]  # by role
    texts: Mapping[str, str] = field(default_factory=dict)  # choices and settings, as typed
    edits: Mapping[str, Edit] = field(default_factory=dict)  # by sheet
    # What the face finds and makes:
    findings: Findings = field(default_factory=Findings)
    sheets: list[Sheet] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)  # besides those of the sheets' points
    facts: list[str] = field(default_factory=list)  # such as the number of districts
    overruled: dict[str, Any] = field(default_factory=dict)  # settings; None removes one
    taken: set[Path] = field(default_factory=set)
    copies: dict[str, str] = field(default_factory=dict)  # each copy's name, and its original's

    def has(self, role: Role) -> bool:
        return bool(self.files.get(role.name))

    def take_all(self, role: Role) -> list[Path]:
        """Only the files that were taken are kept with the run."""
        self.taken.update(found := list(self.files.get(role.name, ())))
        return found

    def take(self, role: Role) -> Path | None:
        return next(iter(self.take_all(role)), None)

    def chosen(self, name: str) -> Any:
        """One of the face's own choices, or None."""
        return self.texts.get(name) or None

    def spectrum(self) -> tuple[Path, SpectrumInput]:
        """The last one read is remembered, since reading it takes as long as a refit."""
        path, decimal = self.take(SPECTRUM), self.chosen("decimal")
        assert path
        if (key := (path.name, sha256(path), decimal)) not in _read:
            _read.clear()
            _read[key] = read_input(path, decimal=decimal)
        return path, _read[key]

    def sheet(
        self,
        name: str,
        title: str,
        headings: Sequence[str],
        rows: Sequence[Row],
        entries: Sequence[Entry],
    ) -> Sheet:
        self.sheets.append(
            Sheet(name, title, headings, rows, entries, self.edits.get(name) or Edit())
        )
        return self.sheets[-1]

    @property
    def is_edited(self) -> bool:
        return any(sheet.is_changed for sheet in self.sheets)

    def new_folder(self, folder: Path = EDITED) -> Path:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return folder
