"""The folder of runs, and a hidden one in it for whatever does not outlast the server."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import RLock
from typing import NamedTuple

from filelock import FileLock, Timeout

from hivest.errors import InputError, refusal
from hivest.io.text import is_hidden, read_bytes
from hivest.web.names import checked_name, safe_name
from hivest.web.records import INPUTS, RECORD, Record

_OWN, _RUN_RECORD = ".hivest", "run.json"
_LONGEST_TITLE = 36  # letters, so that a legend has room for the number after it
_MADE_ON_REQUEST = ("export", "figures", "report.xlsx", "report-ages.csv")


class Saved(NamedTuple):
    """A run, whether the page or a command made it."""

    name: str
    method: str
    title: str
    converged: bool
    time: float
    files: list[str]
    record: Record | None

    @property
    def id(self) -> str:
        return self.record.id if self.record else self.name


def is_link(path: Path) -> bool:
    """A Windows junction too, which is not called a symbolic link."""
    return path.is_symlink() or path.resolve().parent != path.parent.resolve()


def remove(path: Path) -> None:
    """Links are not followed. What is open on Windows stays, for the next try."""
    with suppress(OSError):
        if path.is_dir() and not is_link(path):
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def copy(source: Path, target: Path) -> None:
    (shutil.copytree if source.is_dir() else shutil.copyfile)(source, target)


class Workspace:
    def __init__(self, folder: Path) -> None:
        """Whatever an earlier server left, person-level files included, is deleted now."""
        self.folder = folder.resolve()
        self.lock = RLock()  # held while runs are named, copied or deleted
        own = self.folder / _OWN
        if is_link(own):
            raise _linked(own)
        own.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.faults = own / "faults.log"
        for entry in filter(is_link, list(own.iterdir())):
            remove(entry)
        self._in_use = FileLock(own / "lock", timeout=0, thread_local=False)
        try:
            self._in_use.acquire()
        except Timeout:
            raise refusal(
                "web.workspace_in_use",
                "{folder}: hivest is already serving this workspace. Use the address in its "
                "window, or stop it first",
                folder=self.folder,
            ) from None
        for entry in list(own.glob("scratch-*")):
            remove(entry)
        self.scratch = own / f"scratch-{uuid.uuid4().hex[:8]}"
        self.scratch.mkdir()
        self._known: dict[str, tuple[object, Saved]] = {}

    def close(self) -> None:
        remove(self.scratch)
        self._in_use.release()

    def new_scratch(self, kind: str) -> Path:
        (folder := self.scratch / f"{kind}-{uuid.uuid4().hex[:12]}").mkdir()
        return folder

    def runs(self) -> list[Saved]:
        """The newest first."""
        found = {}
        with self.lock:
            for folder in self.folder.iterdir():
                with suppress(
                    InputError, OSError, ValueError, LookupError, TypeError, RecursionError
                ):
                    found[folder.name] = self._read(folder)
            self._known = found
        return sorted((run for _, run in found.values()), key=lambda run: -run.time)

    def _read(self, folder: Path) -> tuple[object, Saved]:
        path, own = folder / _RUN_RECORD, folder / INPUTS / RECORD
        if is_hidden(folder.name) or any(map(is_link, (folder, path, own.parent, own))):
            raise _linked(folder)
        folder.name.encode()  # a name that is not text cannot be sent to the page
        status = path.stat()
        stamp = (status.st_mtime_ns, status.st_size, status.st_ino)
        if (known := self._known.get(folder.name)) and known[0] == stamp:
            return known
        content, record = read_bytes(path), None
        with suppress(InputError, ValueError):
            record = Record.model_validate_json(read_bytes(own))
        if record and record.digest != hashlib.sha256(content).hexdigest():
            record = None
        run = json.loads(content)
        about = (str(run["method"]), str(run["title"]), bool(run["diagnostics"]["converged"]))
        files = [name for name in map(str, run["files"]) if name == safe_name(name)]
        return stamp, Saved(folder.name, *about, status.st_mtime, files, record)

    def run(self, name: str) -> Saved:
        """Only a run that is listed can be named, and one with a link in it is not opened."""
        if not (found := next((run for run in self.runs() if run.name == name), None)):
            raise refusal("web.no_run", "The workspace has no run called '{name}'", name=name[:200])
        if link := next(filter(is_link, _walk(self.folder / name)), None):
            raise _linked(link.relative_to(self.folder))
        return found

    def path_of(self, name: str) -> Path:
        return self.folder / self.run(name).name

    def is_taken(self, name: str) -> bool:
        """As on Windows and macOS, whatever the case."""
        return name.casefold() in {entry.name.casefold() for entry in self.folder.iterdir()}

    def require_free(self, name: str) -> None:
        if self.is_taken(checked_name(name)):
            raise refusal("web.name_taken", "The name '{name}' is taken; choose another", name=name)

    def publish(self, finished: Path, name: str, numbered: bool) -> str:
        """Move a run in. It never replaces anything."""
        with self.lock:
            number, stem = 1, safe_name(name[:_LONGEST_TITLE] if numbered else name)
            name = f"{stem} 1" if numbered else stem
            while self.is_taken(name):
                name = f"{stem} {(number := number + 1)}"
            shutil.move(finished, self.folder / name)  # a copy, if a virus scanner has it open
        return name

    def rename(self, name: str, new: str) -> None:
        with self.lock:
            path = self.path_of(name)
            if checked_name(new).casefold() != name.casefold() or (
                new != name and new in (entry.name for entry in self.folder.iterdir())
            ):
                self.require_free(new)
            path.rename(self.folder / new)

    def delete(self, name: str) -> None:
        """Any files of the user's own in its folder are kept."""
        with self.lock:
            run, folder = self.run(name), self.folder / name
            (folder / _RUN_RECORD).unlink()
            for entry in (*run.files, *_MADE_ON_REQUEST, *[INPUTS] * bool(run.record)):
                remove(folder / entry)
            with suppress(OSError):
                folder.rmdir()


def previous_of(run: Saved, runs: list[Saved]) -> Saved | None:
    """The fit that it followed on the page, or else the last of the same method and population."""
    alike = [
        other
        for other in runs
        if (other.method, other.title) == (run.method, run.title) and other.name != run.name
    ]
    followed = (other for other in alike if run.record and other.id == run.record.previous)
    return next(followed, None) or next((other for other in alike if other.time < run.time), None)


def _walk(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        yield from (Path(parent, name) for name in (*folders, *files))


def _linked(path: Path) -> InputError:
    return refusal(
        "web.link",
        "{path}: is a link, which could lead out of the workspace, so it is not opened",
        path=path,
    )
