"""Where a method's tasks are carried out: on this machine's threads, or on a Dask cluster."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event
from typing import Generic, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from hivest.errors import announce, refusal
from hivest.notices import Notice
from hivest.progress import Progress, silent
from hivest.threads import available_threads
from hivest.version import __version__

Task = TypeVar("Task")
Result = TypeVar("Result")
# Given a task and a number of threads. A cluster's workers import it by its name.
Work: TypeAlias = Callable[[Task, int, Progress], Result]

_CONNECT_SECONDS = 15
# A sampler needs the GIL for moments, but often. Python's 5 ms would stall it while a run is saved.
_SWITCH_SECONDS = 2e-4


@dataclass(frozen=True)
class Workers(Generic[Task, Result]):
    submit: Callable[[Task], "Future[Result]"]
    capacity: Callable[[], int]  # how many tasks can run at once, as of now


@contextmanager
def on_threads(work: Work[Task, Result], threads: int | None) -> Iterator[Workers[Task, Result]]:
    """A task on each thread, which wastes less time than all threads on each task."""
    count, stopping = threads or available_threads(), Event()

    def stop_if_asked(task: str, done: float, detail: str) -> None:
        if stopping.is_set() and done < 1:
            raise CancelledError

    # The limit is process-wide, so tasks must not lift it for each other as they end.
    with threadpool_limits(limits=1, user_api="blas"):
        pool, interval = ThreadPoolExecutor(count), sys.getswitchinterval()
        sys.setswitchinterval(min(interval, _SWITCH_SECONDS))
        try:
            yield Workers(lambda task: pool.submit(work, task, 1, stop_if_asked), lambda: count)
        finally:
            stopping.set()
            sys.setswitchinterval(interval)
            pool.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(work: Work[Task, Result], address: str) -> Iterator[Workers[Task, Result]]:
    """Tasks carry their data, so no disk is shared. Dask reruns those of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise refusal(
            "batch.no_dask", "--scheduler needs Dask: install hivest with its extra [cluster]"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise refusal(
            "batch.cannot_connect",
            "--scheduler {address}: cannot connect: {error}",
            address=address,
            error=error,
        ) from None
    with client:
        executor = client.get_executor(pure=False)
        if not client.nthreads():
            announce(
                [
                    Notice(
                        "batch.no_workers",
                        "{address} has no workers yet; waiting for one",
                        address=address,
                    )
                ]
            )
        try:
            yield Workers(
                lambda task: executor.submit(_work_remotely, work, task, __version__),
                lambda: max(sum(client.nthreads().values()), 1),
            )
        finally:
            executor.shutdown(wait=False)


def _work_remotely(work: Work[Task, Result], task: Task, version: str) -> Result:
    if version != __version__:
        raise refusal(
            "batch.other_version",
            "a worker has hivest {worker}, but this machine has {version}",
            worker=__version__,
            version=version,
        )
    return work(task, 1, silent)
