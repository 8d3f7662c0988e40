"""Starting and stopping: the workspace, the workers, and a socket on the loopback address alone."""

import secrets
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Event, Thread

import uvicorn

from hivest.errors import refusal
from hivest.web.drafts import Drafts
from hivest.web.fits import Fits
from hivest.web.guards import Guard
from hivest.web.routes import Desk, application
from hivest.web.workers import Worker
from hivest.web.workspace import Workspace

_LOOPBACK = "127.0.0.1"
_SWEEP_SECONDS = 10


def serve(folder: Path, port: int, threads: int | None, ready: Callable[[str], None]) -> None:
    """Until it is interrupted. ``ready`` is given the address, once that can be opened."""
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        # Asked to end, or its window closed: the files that it holds must still be deleted.
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), lambda number, frame: sys.exit(0))
        workspace = stack.enter_context(closing(Workspace(folder)))
        listener = stack.enter_context(_listening(port))
        # Two workers, so that files can be checked and reports read during a fit.
        reader = stack.enter_context(closing(Worker(workspace.scratch, workspace.faults)))
        desk = Desk(workspace, Drafts(workspace), Fits(workspace, threads), reader)
        stack.callback(desk.fits.worker.close)
        stack.callback((stopped := Event()).set)
        Thread(target=_sweep, args=(desk, stopped), daemon=True).start()
        key, port = secrets.token_hex(16), listener.getsockname()[1]
        config = uvicorn.Config(
            Guard(application(desk, key), key, port),
            log_level="critical",  # an access log would hold the key and the names of files
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        ready(f"http://{_LOOPBACK}:{port}/{key}/")
        uvicorn.Server(config).run([listener])


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError:
        raise refusal(
            "web.port_in_use",
            "port {port} cannot be used; leave out --port, and a free one is chosen",
            port=port,
        ) from None


def _sweep(desk: Desk, stopped: Event) -> None:
    while not stopped.wait(_SWEEP_SECONDS):
        with suppress(OSError):
            desk.sweep()
