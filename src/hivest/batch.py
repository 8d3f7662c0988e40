"""Fitting many inputs: one failure stops no other, and a second call takes up where one ended.

A batch's folder has a run folder for each input, a summary table, and checkpoints: the finished
tasks of inputs whose run is not yet saved. A method says how an input is cut into tasks.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from queue import Empty, Queue
from typing import Any, Generic, TypeAlias

import pandas as pd

from hivest.errors import InputError, announce, refusal
from hivest.io.folders import file_written_whole, is_vacant, require_writable, tidy
from hivest.io.spectrum.bundle import bundled
from hivest.io.table import write_table
from hivest.io.text import DecimalMark
from hivest.locale import language_of
from hivest.notices import Notice, as_notice
from hivest.progress import Progress
from hivest.results import Run, store
from hivest.types import FilePath
from hivest.version import __version__
from hivest.workers import Result, Task, Work, Workers, on_cluster, on_threads

SUMMARY, CHECKPOINTS = "summary.csv", ".checkpoints"
CONVERGED, NOT_CONVERGED, FAILED, PENDING = "converged", "not converged", "failed", "pending"
# Those in the summary, with their ages.
INDICATORS = {"incidence": "15-49", "prevalence": "15-49", "new_infections": "15+"}

Row: TypeAlias = dict[str, Any]


class Job(ABC, Generic[Task, Result]):
    """An input that has been read. A saved run with its ``inputs`` and ``options`` is kept."""

    def __init__(
        self,
        inputs: tuple[tuple[str, str], ...],
        options: Mapping[str, Any],
        decimal: DecimalMark | None,
    ) -> None:
        self.inputs = inputs
        # Under another decimal mark, the same bytes may be other numbers.
        self.options = {**options, "decimal": decimal} if decimal else options

    @abstractmethod
    def start(self) -> Sequence[Task]:
        """The tasks that wait for no other."""

    @abstractmethod
    def advance(self, task: Task, result: Result) -> Sequence[Task] | Run:
        """The tasks that waited for this one; or the run, if it was the last."""

    def restore(self, task: Task) -> Result | None:
        """From its checkpoint. A job of one task needs none, since its run is saved at once."""
        return None

    def keep(self, task: Task, result: Result) -> None:
        """Write its checkpoint. Called on any thread."""
        return

    def clear(self) -> None:
        """Remove the checkpoints."""
        return


@dataclass(frozen=True)
class Method(Generic[Task, Result]):
    read: Callable[[Path, str], Job[Task, Result]]  # given an input, and its run folder's name
    work: Work[Task, Result]
    summary_rows: Callable[[Run], list[Row]]
    indicators: Mapping[str, str]


def fit_batch(
    method: Method[Task, Result],
    sources: FilePath | Iterable[FilePath],
    folder: Path,
    *,
    threads: int | None,
    scheduler: str | None,
    force: bool,
    language: str,
    progress: Progress,
) -> pd.DataFrame:
    """Save a run for each input, and return the summary."""
    language_of(language)  # refused before any work is done
    paths = map(Path, [sources] if isinstance(sources, str | PathLike) else sources)
    names = run_names([source for path in paths for source in bundled(path) or [path]])
    work = method.work
    with on_threads(work, threads) if scheduler is None else on_cluster(work, scheduler) as pool:
        open_batch(folder)
        return _Batch(method, folder, names, force, pool, progress, language).run()


@dataclass(eq=False)
class _Batch(Generic[Task, Result]):
    method: Method[Task, Result]
    folder: Path
    names: dict[Path, str]
    force: bool
    pool: Workers[Task, Result]
    progress: Progress
    language: str
    rows: dict[Path, list[Row]] = field(default_factory=dict)
    ended: "Queue[tuple[Path, Job[Task, Result], Task, Future[Result]]]" = field(
        default_factory=Queue
    )
    running: int = 0

    def run(self) -> pd.DataFrame:
        # Inputs are read only as workers come free, which keeps memory flat.
        for source, name in self.names.items():
            tasks: Sequence[Task] = ()
            with self._failing_alone(source):
                job = self.method.read(source, name)
                if not self._is_saved(source, job):
                    store.check_destination(self.folder / name, self.force)
                    tasks = job.start()
            for task in tasks:
                self._submit(source, job, task)
        while self.running:
            self._collect()
        self.progress("Inputs", 1, f"{len(self.names)} done")
        return self._summarise()

    def _is_saved(self, source: Path, job: Job[Task, Result]) -> bool:
        place = self.folder / self.names[source]
        with suppress(InputError):
            earlier = Run(**store.read_fields(place))
            wanted = (job.inputs, job.options, __version__)
            if (earlier.inputs, earlier.options, earlier.version) == wanted:
                if not (place / store.REPORT).exists():
                    store.add_report(earlier, place, self.language)
                self._record(source, self.method.summary_rows(earlier), "already fitted")
                return True
        return False

    def _submit(self, source: Path, job: Job[Task, Result], task: Task) -> None:
        if (saved := job.restore(task)) is not None:
            with self._failing_alone(source):
                self._add(source, job, task, saved)
            return
        while self.running > self.pool.capacity():  # one in reserve keeps the workers busy
            self._collect()
        self.running += 1
        self.pool.submit(task).add_done_callback(partial(self._task_ended, source, job, task))

    def _task_ended(
        self, source: Path, job: Job[Task, Result], task: Task, future: "Future[Result]"
    ) -> None:
        """Runs as soon as a task ends, so that its result is safe whatever happens next."""
        try:
            if not future.cancelled() and not future.exception():
                job.keep(task, future.result())
        finally:
            self.ended.put((source, job, task, future))

    def _collect(self) -> None:
        try:
            source, job, task, future = self.ended.get(timeout=0.5)  # or Windows ignores Ctrl-C
        except Empty:
            return
        self.running -= 1
        with self._failing_alone(source):
            self._add(source, job, task, future.result())

    def _add(self, source: Path, job: Job[Task, Result], task: Task, result: Result) -> None:
        outcome = job.advance(task, result)
        if not isinstance(outcome, Run):
            for waiting in outcome:
                self._submit(source, job, waiting)
            return
        outcome = replace(outcome, options=job.options)
        outcome.save(self.folder / self.names[source], force=self.force, language=self.language)
        job.clear()
        status = CONVERGED if outcome.converged else NOT_CONVERGED
        self._record(source, self.method.summary_rows(outcome), status)

    @contextmanager
    def _failing_alone(self, source: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = as_notice(error if isinstance(error, InputError) else repr(error))
            announce(
                [Notice("batch.failed", "{source} failed: {cause}", source=source, cause=cause)]
            )
            row = {"status": FAILED, "message": cause.replace("\n", "; ")}
            self._record(source, [row], FAILED)

    def _record(self, source: Path, rows: list[Row], outcome: str) -> None:
        self.rows[source] = rows
        with suppress(InputError):  # Windows locks a file that is open in Excel: go on fitting
            self._summarise()
        self.progress(self.names[source], 1, outcome)
        done, count = len(self.rows), len(self.names)
        self.progress("Inputs", min(done / count, 0.999), f"{done} of {count}")

    def _summarise(self) -> pd.DataFrame:
        rows = [
            {"input": str(source), "folder": name, **row}
            for source, name in self.names.items()
            for row in self.rows.get(source, [{"status": PENDING}])
        ]
        return write_summary(self.folder, rows, self.method.indicators)


def open_batch(folder: Path) -> None:
    """Start a batch in an empty place, or go on with one."""
    tidy(folder)
    if not (is_vacant(folder) or (folder / CHECKPOINTS).is_dir()):
        raise refusal(
            "batch.not_a_batch",
            "{folder}: exists and is not a batch of runs; choose another place",
            folder=folder,
        )
    require_writable(folder / CHECKPOINTS)
    (folder / CHECKPOINTS).mkdir(parents=True, exist_ok=True)
    tidy(folder / CHECKPOINTS)


def run_names(sources: Sequence[Path]) -> dict[Path, str]:
    """Each input's name; with that of its parent folder, where two would share one."""
    by_place = {source.resolve(): source for source in reversed(sources)}
    stems = {
        place: (place.name if place.is_dir() else place.stem).lstrip(".") for place in by_place
    }
    counts = Counter([SUMMARY, "", *(stem.casefold() for stem in stems.values())])
    names: dict[Path, str] = {}
    for place, stem in stems.items():
        name = stem if counts[stem.casefold()] == 1 else f"{place.parent.name}_{stem}"
        if name.casefold() in map(str.casefold, names.values()):
            raise refusal(
                "batch.same_name",
                "{source}: another input has the same name; rename one",
                source=by_place[place],
            )
        names[by_place[place]] = name
    return {source: names[source] for source in sources if source in names}


def summary_figures(estimates: pd.DataFrame, indicators: Mapping[str, str]) -> Row:
    """From the estimates of one area, year and sex. Any that the run lacks are left blank."""
    by_key = estimates.set_index(["indicator", "age_group"])
    row: Row = {}
    for name, ages in indicators.items():
        if (name, ages) in by_key.index:
            found = by_key.loc[(name, ages)]
            row |= {name: found["median"], f"{name}_lower": found["lower"]}
            row |= {f"{name}_upper": found["upper"]}
    return row


def write_summary(folder: Path, rows: Sequence[Row], indicators: Iterable[str]) -> pd.DataFrame:
    columns = (
        *("input", "folder", "status", "area", "model", "year"),
        *(f"{name}{suffix}" for name in indicators for suffix in ("", "_lower", "_upper")),
        *("ess", "evaluations", "warnings", "message"),
    )
    whole = dict.fromkeys(("year", "ess", "evaluations", "warnings"), "Int64")
    table = pd.DataFrame(rows, columns=columns).astype(whole)
    with file_written_whole(folder / SUMMARY) as draft:
        write_table(table, draft, digits=8)
    return table
