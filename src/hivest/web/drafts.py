"""The files that one tab is working on. Person-level ones do not outlast their use."""

import os
import shutil
import time
import uuid
from collections.abc import AsyncIterator, Collection, Iterable
from pathlib import Path
from threading import RLock

from hivest.errors import InputError, refusal
from hivest.io.archive import MAX_MEMBERS
from hivest.io.text import MAX_FILE_BYTES
from hivest.notices import Notice
from hivest.web.names import safe_name, safe_path
from hivest.web.records import INPUTS, PEOPLE, UNUSED, Item, Record
from hivest.web.workspace import Workspace, copy, remove

MAX_DRAFT_BYTES = 4 * MAX_FILE_BYTES
# A page asks for news every few seconds, and once a minute even while it is out of sight.
_PRIVATE_SECONDS, _DRAFT_SECONDS = 150, 7 * 24 * 3600


class TooLargeError(InputError):
    """An upload beyond a limit."""


def too_large(name: str, limit: int = MAX_FILE_BYTES) -> Notice:
    return Notice(
        "file.too_large",
        "{path}: larger than the limit of {megabytes} MB",
        path=name,
        megabytes=limit // 2**20,
    )


class Draft:
    def __init__(self, folder: Path) -> None:
        self.folder, self.files, self.incoming = folder, folder / "files", folder / "incoming"
        self.files.mkdir()
        self.items: dict[str, Item] = {}  # replaced, never changed, to be read without the lock
        self.deleted: list[str] = []  # person-level files that were here, to tell the user
        self.last: dict[str, str] = {}  # by method, the id of its latest run
        self.seen = time.monotonic()
        self.lock = RLock()
        self._received = [0, 0]  # files and bytes
        self._leftovers: list[str] = []

    @property
    def id(self) -> str:
        return self.folder.name

    async def receive(self, name: str, declared: int, chunks: AsyncIterator[bytes]) -> None:
        """The limits hold while it streams, whatever size it declares."""
        path, size = self.incoming / safe_path(name), 0
        if declared > MAX_FILE_BYTES:
            raise TooLargeError(too_large(name))
        if self._received[0] >= MAX_MEMBERS:
            raise _too_much()
        path.parent.mkdir(parents=True, exist_ok=True)
        self._received[0] += 1
        try:
            with path.open("wb") as file:
                async for chunk in chunks:
                    size, self.seen = size + len(chunk), time.monotonic()
                    self._received[1] += len(chunk)
                    if size > MAX_FILE_BYTES:
                        raise TooLargeError(too_large(name))
                    if self._received[1] > MAX_DRAFT_BYTES:
                        raise _too_much()
                    file.write(chunk)
        except BaseException:
            remove(path)
            self._received[1] -= size
            raise

    def add(self, items: Iterable[Item]) -> None:
        """Of two files for one role, the later is used, and the other is shown as not used."""
        for item in items:
            self.items = self.items | {item.name: item._replace(token=uuid.uuid4().hex)}
            self.assign(item.name, item.role)
            if item.role == PEOPLE:
                self.deleted = []

    def assign(self, name: str, role: str) -> None:
        with self.lock:
            item = self.item(name)
            if item.is_personal and role not in (PEOPLE, UNUSED):
                raise refusal(
                    "web.personal_file",
                    "{name}: has a row for each person, so it can be used only as a survey",
                    name=name,
                )
            items = {
                own: other._replace(role=UNUSED) if other.role == role != PEOPLE else other
                for own, other in self.items.items()
            }
            self.items = items | {name: item._replace(role=role)}

    def item(self, name: str) -> Item:
        if name not in self.items:
            raise refusal("file.missing", "{path}: no such file", path=name[:200])
        return self.items[name]

    def discard(self, names: Collection[str]) -> None:
        with self.lock:
            gone = [name for name in self.items if name in names]
            self.items = {name: item for name, item in self.items.items() if name not in gone}
            self._leftovers += gone
            self.tidy()

    def tidy(self) -> None:
        """Windows cannot delete a file while a worker reads it, so that is tried again."""
        with self.lock:
            left = [name for name in self._leftovers if name not in self.items]
            for name in left:
                remove(self.files / name)
            self._leftovers = [name for name in left if (self.files / name).exists()]

    def forget_people(self, tokens: Collection[str] | None = None) -> None:
        """Those of a run that has ended; or, with no ``tokens``, all that may hold people."""
        with self.lock:
            gone = [
                item
                for item in self.items.values()
                if (item.is_private if tokens is None else item.token in tokens)
            ]
            self.deleted += [item.name for item in gone if item.is_personal or item.role == PEOPLE]
            self.discard([item.name for item in gone])
            if tokens is None:
                remove(self.incoming)

    def arrived(self, has_failed: bool = False) -> None:
        """What was received has been sorted, or has failed to be and is not kept."""
        remove(self.incoming)
        for path in list(self.files.iterdir()) if has_failed else ():
            if path.name not in self.items:
                remove(path)
        kept = (
            own
            for name in self.items
            for own in (self.files / name, *(self.files / name).rglob("*"))
        )
        sizes = [path.stat().st_size for path in kept if path.is_file()]
        self._received = [len(sizes), sum(sizes)]

    def snapshot(self, folder: Path) -> list[Item]:
        """A fit's own copy of the files in use, which nothing done later can change."""
        folder.mkdir()
        with self.lock:
            items = [item for item in self.items.values() if item.role != UNUSED]
            for item in items:
                source, target = self.files / item.name, folder / item.name
                (_link if item.is_private and source.is_file() else copy)(source, target)
        return items


def _link(source: Path, target: Path) -> None:
    """A survey may be hundreds of megabytes, and the fewer copies of it the better."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _too_much() -> TooLargeError:
    return TooLargeError(
        Notice(
            "web.too_much",
            "The files come to more than the limit of {files:,} files or {megabytes:,} MB. Drop "
            "only those that are needed",
            files=MAX_MEMBERS,
            megabytes=MAX_DRAFT_BYTES // 2**20,
        )
    )


class Drafts:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._drafts: dict[str, Draft] = {}

    def new(self) -> Draft:
        draft = Draft(self._workspace.new_scratch("draft"))
        self._drafts[draft.id] = draft
        return draft

    def find(self, id: str) -> Draft | None:
        if draft := self._drafts.get(id):
            draft.seen = time.monotonic()
        return draft

    def reopened(self, name: str) -> tuple[Draft, Record]:
        """With the files that a run has kept."""
        with self._workspace.lock:
            run = self._workspace.run(name)
            if not run.record:
                raise refusal(
                    "web.not_from_page",
                    "'{name}' was not made on this page, so its files are not kept with it",
                    name=name,
                )
            inputs, draft = self._workspace.folder / name / INPUTS, self.new()
            for own, role in run.record.roles.items():
                if own != safe_name(own) or not (inputs / own).exists():
                    raise refusal("file.missing", "{path}: no such file", path=Path(INPUTS, own))
                copy(inputs / own, draft.files / own)
                draft.add([Item(own, role)])
        draft.deleted, draft.last = list(run.record.deleted), {run.record.method: run.id}
        return draft, run.record

    def close(self, draft: Draft) -> None:
        with draft.lock:
            draft.discard(list(draft.items))
            remove(draft.folder)
            draft.seen = -float("inf")  # if any of it is left, the next sweep tries again
            if not draft.folder.exists():
                self._drafts.pop(draft.id, None)

    def sweep(self) -> None:
        """For tabs that closed without a word."""
        for draft in list(self._drafts.values()):
            with draft.lock:
                draft.tidy()
                if (idle := time.monotonic() - draft.seen) > _DRAFT_SECONDS:
                    self.close(draft)
                elif idle > _PRIVATE_SECONDS:
                    draft.forget_people()
