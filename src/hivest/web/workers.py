"""A process that stays warm between tasks, can be interrupted, and never outlives the server."""

import gc
import logging
import multiprocessing
import os
import shutil
import signal
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Lock, Thread
from typing import Any

from hivest.errors import InputError, log, refusal
from hivest.notices import Notice, placed

_SPAWN = multiprocessing.get_context("spawn")  # as on Windows, and safe beside the server's threads
_PATIENCE_SECONDS = 1.5  # for a cancelled task to stop by itself, which keeps the worker warm
_REPORT_SECONDS = 0.1
_CANCEL = "cancel"


class Cancelled(BaseException):
    """Not an ``Exception``, so that the library never takes it for a fault to carry on from."""


def fault(error: BaseException, log_file: Path) -> InputError:
    """In words. The traceback goes to a file, for whoever is to mend it."""
    if isinstance(error, InputError):
        return InputError(*error.problems)
    if isinstance(error, MemoryError):
        return refusal("web.out_of_memory", "This computer has too little memory for that")
    if isinstance(error, OSError) and error.strerror:
        name = Path(error.filename).name if isinstance(error.filename, str) else "hivest"
        return InputError(placed(name, error.strerror))
    with suppress(OSError), log_file.open("a", encoding="utf-8", errors="replace") as file:
        # Without its message, which could quote a person's data.
        file.writelines([*traceback.format_tb(error.__traceback__), f"{type(error).__name__}\n\n"])
    return refusal(
        "web.fault",
        "hivest met a fault of its own ({name}). No saved run is harmed. Please report it, with "
        "the file {file}",
        name=type(error).__name__,
        file=log_file,
    )


class Worker:
    """The server's end. Tasks are functions of ``hivest.web.tasks``, and run one at a time."""

    def __init__(self, scratch: Path, faults: Path) -> None:
        self._arguments = scratch, faults
        self._busy, self._changing, self._closed = Lock(), Lock(), False
        self.is_compiling = False
        self._start()

    def _start(self) -> None:
        ours, theirs = _SPAWN.Pipe()
        process = _SPAWN.Process(target=_work, args=(theirs, *self._arguments), daemon=True)
        process.start()
        theirs.close()
        self._pipe, self._process = ours, process

    def _restart(self) -> None:
        with self._changing:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            if not self._closed:
                self._start()

    def renew(self) -> None:
        with self._busy:
            self._restart()

    def close(self) -> None:
        with self._changing:
            self._closed = True
            self._process.kill()
            self._process.join()

    def call(
        self,
        task: str,
        *arguments: Any,
        progress: Callable[..., None] | None = None,
        cancel: Event | None = None,
    ) -> Any:
        """``task`` is "module.function". Given ``progress``, it gets such a function too."""
        with self._busy:
            try:
                if not self._process.is_alive():
                    self._restart()
                self._pipe.send((task, arguments, progress is not None))
                kind, content = self._outcome(progress, cancel or Event())
            except (EOFError, OSError):
                self._restart()
                raise refusal(
                    "web.worker_stopped",
                    "The calculation was stopped from outside, perhaps for want of memory. No "
                    "saved run is harmed; try again",
                ) from None
            finally:
                self.is_compiling = False
        if kind == "cancelled":
            raise Cancelled
        if kind == "refused":
            raise InputError(*content)
        return content

    def _outcome(self, progress: Callable[..., None] | None, cancel: Event) -> tuple[str, Any]:
        asked = None
        while True:
            if cancel.is_set() and asked is None:
                self._pipe.send(_CANCEL)
                asked = time.monotonic()
            if asked is not None and time.monotonic() - asked > _PATIENCE_SECONDS:
                self._restart()
                raise Cancelled
            if self._pipe.poll(_REPORT_SECONDS):
                kind, content = self._pipe.recv()
                self.is_compiling = kind == "compiling"
                if kind == "progress" and progress:
                    progress(*content)
                elif kind != "compiling":
                    return kind, content


class _Link(logging.Handler):
    """The worker's end."""

    def __init__(self, pipe: Any, scratch: Path) -> None:
        super().__init__()
        self._pipe, self._scratch, self._sending = pipe, scratch, Lock()
        self._cancel, self._reported = Event(), ("", 0.0)
        self.tasks: SimpleQueue[tuple[str, tuple[Any, ...], bool]] = SimpleQueue()
        self.is_working = self.has_compiled = False
        self.warming = Thread()

    def listen(self) -> None:
        server = multiprocessing.parent_process()
        assert server
        with suppress(EOFError, OSError):
            while server.sentinel not in wait([self._pipe, server.sentinel]):
                if (message := self._pipe.recv()) == _CANCEL:
                    self._cancel.set()
                else:
                    self._cancel.clear()
                    self.tasks.put(message)
        # The server was killed, and could not delete the files that it held.
        shutil.rmtree(self._scratch, ignore_errors=True)
        os._exit(0)

    def send(self, kind: str, content: Any = None) -> None:
        with self._sending, suppress(OSError):  # with no server, ``listen`` ends the process
            self._pipe.send((kind, content))

    def progress(self, task: str, done: float, detail: str) -> None:
        if self._cancel.is_set():
            raise Cancelled
        last, then = self._reported
        if task != last or done >= 1 or time.monotonic() - then > _REPORT_SECONDS:
            self._reported = task, time.monotonic()
            self.send("progress", (task, float(done), detail))

    def emit(self, record: logging.LogRecord) -> None:
        """Warnings are in the run already. The library's one other message is of compiling."""
        if record.levelno == logging.INFO:
            self.has_compiled = True
            if self.is_working:
                self.send("compiling")


def _work(pipe: Any, scratch: Path, faults: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the server, which ends its workers
    tempfile.tempdir = str(scratch)  # where a workbook is drafted
    link = _Link(pipe, scratch)
    Thread(target=link.listen, daemon=True).start()
    log.handlers[:] = [link]
    log.setLevel(logging.INFO)
    try:
        link.warming = import_module("hivest.web.tasks.faces").warm_up()
    except Exception as error:  # the first task meets it again, and says so
        fault(error, faults)
    gc.freeze()  # the imports last to the end, so no collection need look at them
    while True:
        link.send(*_attempt(link, faults))
        gc.collect()  # arrays and people's rows that a cycle still holds


def _attempt(link: _Link, faults: Path) -> tuple[str, Any]:
    task, arguments, is_watched = link.tasks.get()
    module, _, name = task.partition(".")
    link.is_working = True
    if link.has_compiled and link.warming.is_alive():  # the task may have to wait for that
        link.send("compiling")
    try:
        function = getattr(import_module(f"hivest.web.tasks.{module}"), name)
        return "done", function(*arguments, *[link.progress] * is_watched)
    except Cancelled:
        return "cancelled", None
    except Exception as error:
        problems: tuple[Notice, ...] = fault(error, faults).problems
        return "refused", problems
    finally:
        link.is_working = False
