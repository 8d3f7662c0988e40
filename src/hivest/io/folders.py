"""Output that appears whole or not at all, and never costs the user a file.

Output is drafted in a hidden work folder, which its writer keeps locked. A new folder is drafted
beside its place and renamed. One that exists is never renamed, since it may be a mount point or
have permissions of its own: the draft is made inside it, and the entries are exchanged. Whatever a
killed program left is finished or undone by the next one that comes to that place.
"""

import re
import shutil
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from hivest.errors import InputError, refusal
from hivest.notices import Notice

_PAUSES = (0.05, 0.2, 0.5, 1.0)  # seconds between tries at renaming
_WORK = re.compile(r"\.(?P<name>.*)\.[0-9a-f]{8}\.partial", re.DOTALL)
_NAME_LENGTH = 50  # a name has at most 255 bytes, and a letter up to four
# In a work folder: the draft, the entries that made way for it, and the draft once they all have.
_NEW, _EARLIER, _READY, _LOCK = "new", "earlier", "ready", "lock"
_SYSTEM_FILES = ("lost+found", ".DS_Store", "Thumbs.db", "desktop.ini")


def is_vacant(path: Path) -> bool:
    """Whether nothing is there, or a folder with nothing of the user's in it."""
    with _explained(path):
        if not path.is_dir():
            return not path.exists()
        tidy(path)
        names = (entry.name for entry in path.iterdir())
        return all(name in _SYSTEM_FILES or _WORK.fullmatch(name) for name in names)


def require_vacant(path: Path) -> None:
    if not is_vacant(path):
        raise refusal(
            "folder.not_empty",
            "{path}: already exists and is not empty; choose a new folder",
            path=path,
        )


def require_writable(path: Path) -> None:
    """Fail now, before a long computation, if a folder could not be written at ``path``."""
    path = path.resolve()
    if Path.cwd().resolve().is_relative_to(path):
        raise refusal(
            "folder.is_current",
            "{path}: is or holds the current folder; choose a folder inside it",
            path=path,
        )
    with _explained(path):
        places = (path, *path.parents) if path.is_dir() else path.parents
        existing = next((place for place in places if place.exists()), None)
        if existing is None:  # on Windows
            raise refusal(
                "folder.no_drive", "{path}: is not a folder on a drive that exists", path=path
            )
        with _work_folder(existing, path.name):
            pass


@contextmanager
def folder_written_whole(
    path: Path, replaced: Collection[str] = (), record: str = ""
) -> Iterator[Path]:
    """Yield a new folder, whose entries appear in ``path`` if the block succeeds.

    Of what was in ``path``, only the entries named in ``replaced`` are dropped. If they cannot make
    way, the new folder is kept, since it may hold hours of work. The entry ``record`` is the first
    to go and the last to come, so that it never describes a mixture.
    """
    require_writable(path)
    path = path.resolve()
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        tidy(path.parent, path.name)
        with _work_folder(path if path.exists() else path.parent, path.name) as work:
            (draft := work / _NEW).mkdir()
            yield draft
            try:
                if work.parent == path:
                    _exchange(work, replaced, record)
                else:
                    _move(draft, path)
            except OSError as error:
                raise _set_aside(work, _cannot_be_written(path, error)) from error


def _exchange(work: Path, replaced: Collection[str], record: str) -> None:
    path = work.parent
    for entry in (work / _NEW).iterdir():
        if entry.name not in replaced and (path / entry.name).exists():
            raise _set_aside(
                work, Notice("folder.in_the_way", "{path}: is in the way", path=path / entry.name)
            )
    (work / _EARLIER).mkdir()
    for entry in sorted(path.iterdir(), key=lambda entry: entry.name != record):
        if entry.name in replaced:
            _move(entry, work / _EARLIER / entry.name)
    _move(work / _NEW, work / _READY)
    for entry in sorted((work / _READY).iterdir(), key=lambda entry: entry.name == record):
        _move(entry, path / entry.name)


@contextmanager
def file_written_whole(path: Path) -> Iterator[Path]:
    """Yield a path near ``path``, whose file replaces it if the block succeeds."""
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _work_folder(path.parent, path.name) as work:
            yield work / _NEW
            with suppress(OSError):  # a private file stays private
                shutil.copymode(path, work / _NEW)
            _move(work / _NEW, path)


def tidy(folder: Path, name: str | None = None) -> None:
    """Settle the work that killed programs left in ``folder``: all, or that for one ``name``."""
    with suppress(OSError):
        for work in list(folder.iterdir()):
            found = _WORK.fullmatch(work.name)
            if found and (name is None or found["name"] == name[:_NAME_LENGTH]):
                with suppress(OSError, NotImplementedError):  # in use, or there is no telling
                    _settle_abandoned(work)


def _settle_abandoned(work: Path) -> None:
    """Links are never followed, since a run folder may come from anyone."""
    if work.is_symlink() or not work.is_dir():
        work.unlink()
    elif not any(entry.is_symlink() for entry in work.iterdir()):
        with FileLock(work / _LOCK, timeout=0):
            pass
        _settle(work)


@contextmanager
def _work_folder(parent: Path, name: str) -> Iterator[Path]:
    tidy(parent, name)
    work = parent / f".{name[:_NAME_LENGTH]}.{uuid.uuid4().hex[:8]}.partial"
    work.mkdir()
    lock = FileLock(work / _LOCK, timeout=1)
    try:
        with suppress(OSError, NotImplementedError):  # some network drives have no locks
            lock.acquire()
        yield work
    finally:
        lock.release()
        with suppress(OSError):  # what cannot move now stays for the next ``tidy``
            _settle(work)


def _settle(work: Path) -> None:
    """Finish an exchange whose new entries had begun to arrive, or else undo it."""
    source = work / (_READY if (work / _READY).exists() else _EARLIER)
    for entry in list(source.iterdir()) if source.is_dir() else ():
        _move(entry, work.parent / entry.name)
    if (work / _EARLIER).exists():
        shutil.rmtree(work / _EARLIER)  # first, so that it can never be taken for work to undo
    shutil.rmtree(work)


def _move(source: Path, target: Path) -> None:
    """Windows refuses while a file is open, and virus scanners open every new one for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _set_aside(work: Path, problem: str) -> InputError:
    """Keep the draft under a name that shows. A copy is possible even where a file is open."""
    if not (draft := work / _NEW).exists():
        return refusal(
            "folder.half_exchanged",
            "{problem}. Close it and open the folder with hivest, which finishes it",
            problem=problem,
        )
    kept = shutil.move(draft, work.with_name(work.stem.lstrip(".")))
    return refusal(
        "folder.set_aside",
        "{problem}. The new output is in {kept} instead",
        problem=problem,
        kept=kept,
    )


def _cannot_be_written(path: Path, error: OSError) -> Notice:
    locked = isinstance(error, PermissionError) and error.filename2 is not None  # in renaming
    hint = (
        Notice("folder.open_elsewhere", " (is it, or a file in it, open in another program?)")
        if locked
        else ""
    )
    return Notice(
        "folder.unwritable",
        "{path}: cannot be written: {cause}{hint}",
        path=path,
        cause=error.strerror or error,
        hint=hint,
    )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(_cannot_be_written(path, error)) from error
