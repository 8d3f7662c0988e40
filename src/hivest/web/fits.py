"""The queue of fits. One runs at a time, whether or not a page is there to watch it."""

import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Condition, Event, Thread
from typing import Literal

from hivest.errors import InputError, refusal
from hivest.methods import METHODS
from hivest.notices import Notice
from hivest.web.drafts import Draft
from hivest.web.records import EARLIER, INPUTS, Choices, Item, Record
from hivest.web.workers import Cancelled, Worker, fault
from hivest.web.workspace import Workspace, remove

_MOST_WAITING, _ENDED_KEPT = 20, 20


@dataclass(eq=False)
class Fit:
    folder: Path
    draft: Draft
    items: list[Item]
    method: str
    choices: Choices
    name: str  # as asked for, which may be nothing; once it is done, the run's
    language: str
    state: Literal["waiting", "running", "done", "failed", "cancelled"] = "waiting"
    task: str = ""
    share: float = 0  # of the task that is done
    began: float | None = None
    problems: tuple[Notice, ...] = ()
    cancel: Event = field(default_factory=Event)

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def has_ended(self) -> bool:
        return self.state not in ("waiting", "running")

    def watch(self, task: str, done: float, detail: str) -> None:
        self.task, self.share = task, done


class Fits:
    def __init__(self, workspace: Workspace, threads: int | None) -> None:
        self._workspace, self._threads = workspace, threads
        self.worker = Worker(workspace.scratch, workspace.faults)
        self.all: list[Fit] = []  # replaced, never changed, so that it can be read without the lock
        self._changed = Condition()
        Thread(target=self._work, daemon=True).start()

    def submit(self, draft: Draft, method: str, choices: Choices, name: str, language: str) -> Fit:
        waiting = [fit for fit in self.all if not fit.has_ended]
        if len(waiting) >= _MOST_WAITING:
            raise refusal("web.queue_full", "Too many fits are waiting; let some finish first")
        if name:
            self._workspace.require_free(name)
        folder = self._workspace.new_scratch("fit")
        try:
            items = draft.snapshot(folder / INPUTS)
        except BaseException:
            remove(folder)
            raise
        fit = Fit(folder, draft, items, method, choices, name, language)
        with self._changed:
            forgotten = [own for own in self.all if own.has_ended][:-_ENDED_KEPT]
            self.all = [*(own for own in self.all if own not in forgotten), fit]
            self._changed.notify()
        return fit

    def cancel(self, id: str) -> None:
        """One that has ended is taken off the list."""
        with self._changed:
            if not (fit := next((own for own in self.all if own.id == id), None)):
                return
            if fit.has_ended:
                self.all = [own for own in self.all if own is not fit]
                return
            was_waiting = fit.state == "waiting" and not fit.cancel.is_set()
            fit.cancel.set()
        if was_waiting:
            _clear(fit)
            fit.state = "cancelled"

    def _next(self) -> Fit | None:
        waiting = (fit for fit in self.all if fit.state == "waiting" and not fit.cancel.is_set())
        return next(waiting, None)

    def _work(self) -> None:
        while True:
            with self._changed:
                fit = self._changed.wait_for(self._next)
                assert fit
                fit.state, fit.began = "running", time.monotonic()
            state: Literal["done", "failed", "cancelled"] = "done"
            try:
                self._run(fit)
            except Cancelled:
                state = "cancelled"
            except Exception as error:
                state, fit.problems = "failed", fault(error, self._workspace.faults).problems
            _clear(fit)
            fit.state = state
            if METHODS[fit.method].compiles_each_fit:
                with suppress(OSError):  # the next fit tries again
                    self.worker.renew()

    def _run(self, fit: Fit) -> None:
        previous = fit.draft.last.get(fit.method)
        title = self.worker.call(
            "fitting.fit",
            *(fit.folder, fit.items, fit.method, fit.choices, fit.language, self._threads),
            *(previous, self._earlier(fit, previous)),
            progress=fit.watch,
            cancel=fit.cancel,
        )
        if fit.cancel.is_set():
            raise Cancelled
        fit.name = self._workspace.publish(fit.folder / "run", fit.name or title, not fit.name)
        fit.draft.last[fit.method] = fit.id

    def _earlier(self, fit: Fit, previous: str | None) -> str | None:
        """If only the edits have changed since that run, copy it to start from, and give its name.

        The copy stays with the new run, which can then be repeated whatever becomes of the other.
        """
        with self._workspace.lock, suppress(InputError):
            run = next((run for run in self._workspace.runs() if run.id == previous), None)
            if run and run.converged and run.record and _is_refit(fit, run.record):
                source, target = self._workspace.path_of(run.name), fit.folder / INPUTS / EARLIER
                target.mkdir()
                for name in run.files:
                    if not name.endswith(".html") and (source / name).is_file():
                        shutil.copyfile(source / name, target / name)
                return run.name
        return None


def _is_refit(fit: Fit, before: Record) -> bool:
    files = {item.name: item.role for item in fit.items}
    is_alike = before.choices.texts == fit.choices.texts and before.roles.items() <= files.items()
    return before.starts_warm and is_alike and before.choices.edits != fit.choices.edits


def _clear(fit: Fit) -> None:
    """However it ended, and before the page is told that it has."""
    remove(fit.folder)
    if tokens := [item.token for item in fit.items if item.is_private]:
        fit.draft.forget_people(tokens)
    fit.choices = Choices()
