"""The requests that the page makes, and their answers."""

import json
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route

from hivest.errors import InputError
from hivest.io.settings import Settings, validate
from hivest.io.text import MAX_FILE_BYTES
from hivest.locale import CODES, Language, language_of
from hivest.methods import METHODS
from hivest.notices import Notice, capitalised
from hivest.web.drafts import Draft, Drafts, TooLargeError, too_large
from hivest.web.fits import Fit, Fits
from hivest.web.guards import PAGE_POLICY, POLICY, report_policy
from hivest.web.records import BAD_REQUEST, NO_DRAFT, Choices
from hivest.web.words import WORDS
from hivest.web.workers import Worker, fault
from hivest.web.workspace import Workspace, previous_of, remove

Body = TypeVar("Body", bound=Settings)
MAX_REQUEST_BYTES = 8 * 2**20
_STATIC = Path(__file__).with_name("static")
# Given here, since Windows takes them from its registry, which often has scripts as plain text.
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_DOWNLOAD_SECONDS = 600


class _Review(Settings):
    method: str = ""
    choices: dict[str, Choices]  # by method


class _Fit(Settings):
    method: str
    choices: Choices
    name: str = ""


@dataclass(frozen=True)
class Asked:
    """A request, with its body read."""

    request: Request
    body: bytes = b""

    def __getitem__(self, name: str) -> str:
        return self.request.query_params.get(name, "")

    @property
    def language(self) -> Language:
        return language_of(self["language"] if self["language"] in CODES else "en")

    def json(self, model: type[Body]) -> Body:
        try:
            content = json.loads(self.body)
        except (ValueError, RecursionError):
            content = None
        return validate(model, content, "request")


@dataclass
class Desk:
    """Its methods answer requests, each on a thread, so that waiting for a worker holds up none."""

    workspace: Workspace
    drafts: Drafts
    fits: Fits
    reader: Worker
    _downloads: dict[str, tuple[float, Path]] = field(default_factory=dict)
    _kept: dict[tuple[str, ...], Any] = field(default_factory=dict)

    def sweep(self) -> None:
        self.drafts.sweep()
        for fit in self.fits.all:
            if fit.has_ended:  # Windows may have kept a file that was open
                remove(fit.folder)
        for token, (made, path) in list(self._downloads.items()):
            if time.monotonic() - made > _DOWNLOAD_SECONDS:
                del self._downloads[token]
                remove(path.parent)

    def _once(self, *task: str) -> Any:
        if task not in self._kept:
            self._kept[task] = self.reader.call(*task)
        return self._kept[task]

    def draft_of(self, asked: Asked) -> Draft:
        if draft := self.drafts.find(asked["draft"]):
            return draft
        raise InputError(NO_DRAFT)

    def page(self, asked: Asked) -> Response:
        return HTMLResponse((_STATIC / "index.html").read_bytes(), headers={POLICY: PAGE_POLICY})

    def static(self, asked: Asked) -> Response:
        name = asked.request.path_params["name"]
        if name == "vega.js":
            return Response(self._once("results.vega"), media_type=_TYPES[".js"])
        for path in _STATIC.iterdir():
            if path.name == name and path.suffix in _TYPES:
                return Response(path.read_bytes(), media_type=_TYPES[path.suffix])
        return PlainTextResponse("Not Found", 404)

    def words(self, asked: Asked) -> Any:
        words = WORDS | {"too_large": too_large("{name}")}
        return {
            "words": words,
            "most_bytes": MAX_FILE_BYTES,
            "workspace": str(self.workspace.folder),
        }

    def offers(self, asked: Asked) -> Any:
        return self._once("faces.offers")

    def status(self, asked: Asked) -> Any:
        draft = self.drafts.find(asked["draft"])
        return {
            "fits": list(map(_described, self.fits.all)),
            "compiling": self.reader.is_compiling or self.fits.worker.is_compiling,
            "files": draft and _stamp(draft),
        }

    def new_draft(self, asked: Asked) -> Any:
        if not asked["run"]:
            return {"draft": self.drafts.new().id}
        draft, record = self.drafts.reopened(asked["run"])
        return {"draft": draft.id, "method": record.method, "choices": record.choices.model_dump()}

    def close_draft(self, asked: Asked) -> None:
        if draft := self.drafts.find(asked["draft"]):
            self.drafts.close(draft)

    def leave(self, asked: Asked) -> None:
        if draft := self.drafts.find(asked["draft"]):
            draft.forget_people()

    def arrived(self, asked: Asked) -> Any:
        """Sort the files that were received, or those of an example."""
        draft = self.draft_of(asked)
        with draft.lock:
            try:
                items, about = self.reader.call(
                    "intake.sort", draft.incoming, draft.files, list(draft.items), asked["example"]
                )
            except BaseException:
                draft.arrived(has_failed=True)
                raise
            draft.add(items)
            draft.arrived()
        return about

    def assign(self, asked: Asked) -> None:
        if asked["role"] not in ("", *self._once("faces.offers")["roles"]):
            raise InputError(BAD_REQUEST)
        self.draft_of(asked).assign(asked["name"], asked["role"])

    def discard(self, asked: Asked) -> None:
        self.draft_of(asked).discard([asked["name"]])

    def review(self, asked: Asked) -> Any:
        draft, body = self.draft_of(asked), asked.json(_Review)
        with draft.lock:
            items, about = list(draft.items.values()), {"stamp": _stamp(draft)}
        found = self.reader.call(
            "reviewing.review",
            *(draft.files, items, body.method, body.choices, not draft.deleted),
            *(asked.language.code, self.workspace.faults),
        )
        return found | about | {"deleted": draft.deleted}

    def fit(self, asked: Asked) -> Any:
        draft, body = self.draft_of(asked), asked.json(_Fit)
        if body.method not in METHODS:
            raise InputError(BAD_REQUEST)
        with draft.lock:
            if asked["files"] not in ("", _stamp(draft)):  # not those that the user has seen
                raise InputError(NO_DRAFT)
            name, language = body.name.strip(), asked.language.code
            fit = self.fits.submit(draft, body.method, body.choices, name, language)
        return {"fit": fit.id}

    def cancel(self, asked: Asked) -> None:
        self.fits.cancel(asked["fit"])

    def runs(self, asked: Asked) -> Any:
        runs = self.workspace.runs()
        return [
            {name: getattr(run, name) for name in ("name", "method", "converged", "time")}
            | {"previous": (previous := previous_of(run, runs)) and previous.name}
            | (run.record.model_dump(include=_SHOWN) if run.record else {})
            for run in runs
        ]

    def rename(self, asked: Asked) -> None:
        self.workspace.rename(asked["run"], asked["name"].strip())
        for fit in self.fits.all:
            if fit.state == "done" and fit.name == asked["run"]:
                fit.name = asked["name"].strip()

    def delete(self, asked: Asked) -> None:
        self.workspace.delete(asked["run"])

    def _folders(self, asked: Asked) -> list[Path]:
        names = asked.request.query_params.getlist("run") or [""]
        return list(map(self.workspace.path_of, dict.fromkeys(names)))

    def report(self, asked: Asked) -> Response:
        task = "results.comparison" if asked["compare"] else "results.report"
        page, scripts = self.reader.call(task, self._folders(asked), asked.language.code)
        return HTMLResponse(page, headers={POLICY: report_policy(scripts)})

    def prepare(self, asked: Asked) -> Any:
        """Make a file to download. It is fetched apart, so that a refusal can be shown instead."""
        runs, folder = self._folders(asked), self.workspace.new_scratch("download")
        try:
            path, notes = self.reader.call(
                "results.download", runs, asked["kind"], folder, asked.language.code
            )
        except BaseException:
            remove(folder)
            raise
        self._downloads[folder.name] = time.monotonic(), path
        return {"download": folder.name, "notes": list(map(capitalised, notes))}

    def download(self, asked: Asked) -> Response:
        if not (found := self._downloads.get(asked["download"])):
            return PlainTextResponse("Not Found", 404)
        return FileResponse(found[1], filename=found[1].name, media_type="application/octet-stream")


_SHOWN = {"command", "edits", "deleted", "started_from"}


def _stamp(draft: Draft) -> str:
    """Changes when the files do, as when a fit has deleted some."""
    return f"{hash(tuple((item.token, item.role) for item in draft.items.values())):x}"


def _described(fit: Fit) -> dict[str, Any]:
    shown = ("id", "name", "method", "state", "task", "share", "problems")
    seconds = time.monotonic() - fit.began if fit.began and not fit.has_ended else None
    about = {"seconds": seconds, "cancelling": fit.cancel.is_set()}
    return {name: getattr(fit, name) for name in shown} | about


def _as_json(content: Any, language: Language, status: int = 200) -> Response:
    def worded(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: worded(own) for name, own in part.items()}
        if isinstance(part, list | tuple):
            return list(map(worded, part))
        if isinstance(part, float) and part != part:
            return None
        return language.word(part) if isinstance(part, Notice) else part

    return Response(json.dumps(worded(content)), status, media_type="application/json")


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_REQUEST_BYTES:
            raise TooLargeError(too_large("request", MAX_REQUEST_BYTES))
    return bytes(body)


def application(desk: Desk, key: str) -> Starlette:
    def refused(error: Exception, asked: Asked) -> Response:
        problems = fault(error, desk.workspace.faults).problems
        status = 413 if isinstance(error, TooLargeError) else 400
        if asked.request.url.path.endswith("/report"):  # which is shown as it is, in a frame
            return PlainTextResponse("\n".join(map(asked.language.word, problems)), status)
        return _as_json({"problems": problems}, asked.language, status)

    def endpoint(work: Callable[[Request], Awaitable[Response]]) -> Any:
        async def answer(request: Request) -> Response:
            try:
                return await work(request)
            except ClientDisconnect:
                return Response(status_code=400)
            except Exception as error:
                return await run_in_threadpool(refused, error, Asked(request))

        return answer

    def route(method: str, path: str, handler: Callable[[Asked], Any]) -> Route:
        def respond(asked: Asked) -> Response:
            found = handler(asked)
            return found if isinstance(found, Response) else _as_json(found, asked.language)

        async def work(request: Request) -> Response:
            return await run_in_threadpool(respond, Asked(request, await _body(request)))

        return Route(path, endpoint(work), methods=[method])

    async def upload(request: Request) -> Response:
        asked, declared = Asked(request), int(request.headers.get("content-length", 0))
        await desk.draft_of(asked).receive(asked["name"], declared, request.stream())
        return Response("null", media_type="application/json")

    routes = [
        route("GET", "/", desk.page),
        route("GET", "/static/{name}", desk.static),
        route("GET", "/words", desk.words),
        route("GET", "/offers", desk.offers),
        route("GET", "/status", desk.status),
        route("POST", "/draft", desk.new_draft),
        route("DELETE", "/draft", desk.close_draft),
        route("POST", "/leave", desk.leave),
        Route("/file", endpoint(upload), methods=["PUT"]),
        route("POST", "/arrived", desk.arrived),
        route("PATCH", "/file", desk.assign),
        route("DELETE", "/file", desk.discard),
        route("POST", "/review", desk.review),
        route("POST", "/fit", desk.fit),
        route("DELETE", "/fit", desk.cancel),
        route("GET", "/runs", desk.runs),
        route("PATCH", "/run", desk.rename),
        route("DELETE", "/run", desk.delete),
        route("GET", "/report", desk.report),
        route("POST", "/download", desk.prepare),
        route("GET", "/download", desk.download),
    ]
    return Starlette(routes=[Mount(f"/{key}", routes=routes)])
