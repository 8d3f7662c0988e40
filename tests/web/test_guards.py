"""Each guard refusing, on a server that these tests start."""

import http.client
import json
import shutil
import time
import zipfile
from io import BytesIO

import psutil
import pytest

import hivest
from hivest.io.text import MAX_FILE_BYTES
from hivest.web import drafts
from hivest.web.names import safe_name
from hivest.web.records import Item
from hivest.web.routes import MAX_REQUEST_BYTES
from hivest.web.workspace import Workspace

COUNTS = b"n,positive,tested,recent\n5000,1000,900,70\n"
PHIA = {"texts": {"preset": "phia"}}


@pytest.fixture(scope="module")
def saved(server):
    fit = server.start(server.draft({"counts.csv": COUNTS}), "recency", "guarded", **PHIA)
    assert server.ended(fit)["state"] == "done"
    server.ask("DELETE", "fit", fit=fit)
    return server.workspace / "guarded"


def test_it_listens_on_loopback_alone(server):
    processes = [psutil.Process(server.process.pid), *server.workers()]
    sockets = [own for process in processes for own in process.net_connections()]
    listening = [tuple(own.laddr) for own in sockets if own.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", server.port)] and len(processes) == 3


def test_nothing_is_answered_without_the_key_the_host_and_the_origin(server):
    key, own = server.key, f"127.0.0.1:{server.port}"
    for path in ("/", "/runs", "/static/main.js", f"/{key[:-1]}/", f"/{key}0/runs", f"/?key={key}"):
        assert server.send("GET", path)[0] == 403
    for headers in (
        {"Host": f"example.test:{server.port}"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
    ):
        assert server.send("POST", f"/{key}/draft", headers=headers)[0] == 403
    assert server.send("POST", f"/{key}/draft", headers={"Origin": f"http://{own}"})[0] == 200
    assert len(key) == 32


def test_every_answer_has_a_policy(server, saved):
    for path in ("", "runs", "static/main.js", "nothing", "report?run=guarded"):
        headers = server.send("GET", f"/{server.key}/{path}")[1]
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert (headers["Cache-Control"], headers["X-Content-Type-Options"]) == (
            "no-store",
            "nosniff",
        )


def test_no_name_leads_out_of_the_workspace(server, saved):
    outside = shutil.copytree(saved, server.workspace.parent / "outside")
    draft = server.ask("POST", "draft")["draft"]
    for name in ("../x.csv", "a/../../x.csv", "..\\x.csv", str(outside / "x.csv"), ""):
        assert "not the name" in server.refusal("PUT", "file", COUNTS, draft=draft, name=name)
    for name in ("../outside", str(outside), ".hivest", "."):
        for method, route in (("POST", "download"), ("DELETE", "run"), ("POST", "draft")):
            assert "no run called" in server.refusal(method, route, run=name, kind="run")
        assert server.send("GET", server.path("report", run=name))[0] == 400
        assert "cannot be the name" in server.refusal("PATCH", "run", run="guarded", name=name)
        body = {"method": "recency", "choices": {}, "name": name}
        assert "cannot be the name" in server.refusal("POST", "fit", body, draft=draft)
    assert "no longer here" in server.refusal("POST", "arrived", draft="../..")
    assert "no example" in server.refusal("POST", "arrived", draft=draft, example="../x")
    assert server.send("GET", f"/{server.key}/static/..%2froutes.py")[0] == 404
    with zipfile.ZipFile(archive := BytesIO(), "w") as file:
        file.writestr("../../../../../../escaped.csv", COUNTS)
    review = server.review(server.draft({"folder.zip": archive.getvalue()}))
    assert [own["name"] for own in review["files"]] == ["escaped.csv"]
    assert {path.name for path in outside.parent.iterdir()} == {"outside", server.workspace.name}


@pytest.mark.parametrize(
    ("given", "safe"),
    [("-rf.csv", "rf.csv"), ("C:x?.csv", "C_x_.csv"), ("nul.csv", "_nul.csv"), ("...", "_")],
)
def test_names_are_made_safe_for_every_system(given, safe):
    assert safe_name(given) == safe


def test_links_are_not_followed(server, saved, tmp_path):
    (secret := tmp_path / "secret.txt").write_text("SECRET")
    inner = shutil.copytree(saved, server.workspace / "with a link")
    try:
        (server.workspace / "linked").symlink_to(shutil.copytree(saved, tmp_path / "run"))
    except OSError:
        pytest.skip("needs the right to make links")
    (inner / "inputs" / "notes.txt").symlink_to(secret)
    assert "linked" not in [run["name"] for run in server.ask("GET", "runs")]
    assert "is a link" in server.refusal("POST", "download", run=inner.name, kind="run")
    shutil.rmtree(inner)
    (server.workspace / "linked").unlink()


def test_no_setting_and_no_record_names_a_file_elsewhere(server, saved, tmp_path):
    (table := tmp_path / "population.csv").write_text("age,population\n20,1000\n")
    typed = {"texts": {"preset": "phia", "population": str(table)}}
    filed = {"s.toml": f"population = {json.dumps(str(table))}".encode()}
    for files, choices in (({}, typed), (filed, PHIA)):
        draft = server.draft({"counts.csv": COUNTS} | files)
        [message] = server.review(draft, "recency", **choices)["messages"]
        assert "cannot name a file" in message["text"] and message.get("file") == next(
            iter(files), None
        )
        fit = server.start(draft, "recency", **choices)
        assert "cannot name a file" in server.ended(fit)["problems"][0]
        server.ask("DELETE", "fit", fit=fit)
    path = shutil.copytree(saved, server.workspace / "foreign") / "inputs" / "page.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"roles": {str(table): "counts"}}))
    assert "no such file" in server.refusal("POST", "draft", run="foreign")
    server.ask("DELETE", "run", run="foreign")
    assert not (server.workspace / "foreign").exists()


def test_a_request_that_is_too_large_or_malformed_gets_a_message(server):
    draft = server.ask("POST", "draft")["draft"]
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    headers = {"Content-Length": str(MAX_FILE_BYTES + 1)}
    connection.request("PUT", server.path("file", draft=draft, name="big.csv"), headers=headers)
    response = connection.getresponse()  # before any of it is sent
    assert response.status == 413 and b"limit of 512 MB" in response.read()
    connection.close()
    assert "limit" in server.refusal("POST", "review", b" " * (MAX_REQUEST_BYTES + 1), 413)
    for body in (b"{", b"[]", b'{"choices": {"epp": {"texts": 1}}}'):
        assert server.refusal("POST", "review", body, draft=draft).startswith("request: ")


def test_the_limit_stops_an_upload_as_it_streams(tmp_path, monkeypatch):
    monkeypatch.setattr(drafts, "MAX_FILE_BYTES", 2_500)
    draft, sent = drafts.Draft(tmp_path), []

    async def endless():
        while True:
            sent.append(1_000)
            yield b"x" * 1_000

    with pytest.raises(drafts.TooLargeError):
        draft.receive("big.csv", 0, endless()).send(None)
    assert sum(sent) == 3_000 and not list(draft.incoming.iterdir())


def test_people_are_deleted_however_the_user_or_the_fit_leaves_them(server):
    files = {"p.csv": b"id,hiv,recent\nSECRET1,1,1\n", "unknown.bin": b"SECRET2"}
    for leave in (
        lambda draft: server.ask("POST", "leave", draft=draft),
        lambda draft: server.ask("DELETE", "draft", draft=draft),
        lambda draft: [server.ask("DELETE", "file", draft=draft, name=name) for name in files],
    ):
        draft = server.draft(files)
        assert len(server.holding(b"SECRET")) == 2 and "SECRET" not in str(server.review(draft))
        leave(draft)
        assert not server.holding(b"SECRET")
    draft = server.draft({"p.csv": files["p.csv"]})
    seen, fit = server.review(draft)["stamp"], server.start(draft, "transitions")
    assert server.ended(fit)["state"] == "failed" and not server.holding(b"SECRET")
    body = {"method": "recency", "choices": {}}
    assert "no longer here" in server.refusal("POST", "fit", body, draft=draft, files=seen)
    server.ask("DELETE", "fit", fit=fit)


def test_a_tab_that_falls_silent_loses_its_people_and_keeps_the_rest(tmp_path):
    workspace = Workspace(tmp_path)
    every = drafts.Drafts(workspace)
    draft, items = every.new(), [Item("p.csv", "people"), Item("x.PJNZ", "spectrum")]
    for item in items:
        (draft.files / item.name).touch()
    draft.add(items)
    for silence, left in ((60, {"p.csv", "x.PJNZ"}), (200, {"x.PJNZ"})):
        draft.seen = time.monotonic() - silence
        every.sweep()
        assert {path.name for path in draft.files.iterdir()} == left
    workspace.close()


def test_a_workspace_is_served_once_and_what_a_killed_server_left_is_deleted(server, tmp_path):
    with pytest.raises(hivest.InputError, match="already serving"):
        Workspace(server.workspace)
    (left := tmp_path / ".hivest" / "scratch-0" / "draft-0").mkdir(parents=True)
    (left / "people.csv").write_text("SECRET")
    Workspace(tmp_path).close()
    assert not list(tmp_path.rglob("*.csv"))


def test_a_run_that_a_command_has_replaced_no_longer_has_the_pages_command(server, saved):
    folder = shutil.copytree(saved, server.workspace / "replaced")
    hivest.recency.estimate(n=900, positive=90, tested=90, recent=4, preset="phia").save(
        folder, force=True
    )
    runs = {run["name"]: run for run in server.ask("GET", "runs")}
    assert "command" in runs["guarded"] and "command" not in runs["replaced"]
    assert "is taken" in server.refusal("PATCH", "run", run="replaced", name="GUARDED")
    server.ask("DELETE", "run", run="replaced")
    assert [path.name for path in folder.iterdir()] == [
        "inputs"
    ]  # which is not known to be hivest's
