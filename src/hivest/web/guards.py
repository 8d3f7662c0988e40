"""Who may ask the server anything, and what a browser may do with the answers.

The key is the first part of every address. A cookie would be sent to any program on this computer
that listens on another port.
"""

import secrets
from collections.abc import Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hivest.locale import CODES, language_of
from hivest.notices import Notice

POLICY = "Content-Security-Policy"
_NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'"
PAGE_POLICY = (
    f"{_NOTHING}; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "frame-src 'self'; frame-ancestors 'none'"
)
_HEADERS = {
    POLICY: f"{_NOTHING}; sandbox allow-downloads; frame-ancestors 'self'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_NO_KEY = Notice(
    "web.no_key",
    "This address lacks the key, or has that of an earlier start. Use the address that `hivest "
    "serve` printed.",
)


def report_policy(script_digests: Iterable[str]) -> str:
    """A run folder may come from anyone. So its report runs only hivest's own scripts, in an
    origin of its own, and can load nothing. Vega compiles its expressions, which needs eval."""
    scripts = " ".join(f"'sha256-{digest}'" for digest in script_digests)
    return (
        f"{_NOTHING}; sandbox allow-scripts allow-modals; script-src {scripts} 'unsafe-eval'; "
        "style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'"
    )


class Guard:
    def __init__(self, app: ASGIApp, key: str, port: int) -> None:
        self._app, self._key = app, key.encode()
        self._hosts = [f"{name}:{port}" for name in ("127.0.0.1", "localhost")]
        self._hosts += ["127.0.0.1", "localhost"] * (port == 80)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        hosts = headers.getlist("host")
        # Another host's name may have been made to point here, and any site can send a request.
        if len(hosts) != 1 or hosts[0] not in self._hosts:
            return PlainTextResponse("Forbidden: Host", 403)
        if any(origin != f"http://{hosts[0]}" for origin in headers.getlist("origin")):
            return PlainTextResponse("Forbidden: Origin", 403)
        given = scope["path"].removeprefix("/").partition("/")[0].encode(errors="replace")
        if not secrets.compare_digest(given, self._key):
            asked = headers.get("accept-language", "")[:2]
            return PlainTextResponse(
                language_of(asked if asked in CODES else "en").word(_NO_KEY), 403
            )
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] == "http":
            await (self._refusal(scope) or self._app)(scope, receive, with_headers)
