"""Functions compiled by Numba, and kept on disk between runs where that is possible."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from hivest.errors import announce, log
from hivest.notices import Notice

Function = TypeVar("Function", bound=Callable[..., Any])

_uncached: set[Any] = set()
_slow: dict[Any, str] = {}


def compiled(*, slow: str = "", **options: Any) -> Callable[[Function], Function]:
    """The function releases the GIL. ``slow`` names it, if its compiling is worth mentioning."""

    def decorate(function: Function) -> Function:
        _listen()
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        try:
            dispatcher._cache = _Cache(function)
        except RuntimeError:  # neither the package's folder nor the user's can be written
            _uncached.add(dispatcher)
        if slow:
            _slow[dispatcher] = slow
        return cast(Function, dispatcher)

    return decorate


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's own first loads all that the compiler needs, which takes 0.2 s of every command."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # finished code needs only the allocator
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher in _uncached:
            _warn_of_no_cache()
        elif dispatcher in _slow:
            log.info(
                "Compiling %s for this computer. This is done once, in under a minute.",
                _slow[dispatcher],
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to say: the work simply goes on."""


@cache
def _listen() -> None:
    event.register("numba:compile", _Listener())


@cache
def _warn_of_no_cache() -> None:
    announce(
        [
            Notice(
                "install.no_cache",
                "no folder can be written to keep the compiled model in, so every run compiles it "
                "again, which takes up to a minute. The results are the same. To keep it, set the "
                "environment variable NUMBA_CACHE_DIR to a folder of yours",
            )
        ]
    )
