"""Driving the real server: as a program would, and through the page as a user would."""

import http.client
import json
import re
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import psutil

PATIENCE = 150  # seconds; the first fit may have to compile


def eventually(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


class Server:
    def __init__(self, workspace, *options):
        self.workspace, self.options = Path(workspace), options
        self.launch()

    def launch(self, *further):
        command = [sys.executable, "-m", "hivest", "serve", "--no-browser", *self.options, *further]
        self.process = subprocess.Popen(
            [*command, "--workspace", str(self.workspace)], stdout=subprocess.PIPE, text=True
        )
        self.address = re.search(r"http://\S+", self.process.stdout.readline())[0]
        parts = urlsplit(self.address)
        self.port, self.key = parts.port, parts.path.strip("/")

    def workers(self):
        """The one that reads, and the one that fits, until either is replaced."""
        children = psutil.Process(self.process.pid).children()
        return sorted(
            (own for own in children if "spawn_main" in " ".join(own.cmdline())),
            key=lambda own: (own.create_time(), own.pid),
        )

    def stop(self):
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE)

    def send(self, method, path, body=None, headers=None):
        """The status, the headers and the content. The path is sent as it is."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.headers, response.read()
        finally:
            connection.close()

    def path(self, route, **query):
        return f"/{self.key}/{route}?{urlencode(query, doseq=True)}"

    def ask(self, method, route, body=None, expect=200, **query):
        body = json.dumps(body) if isinstance(body, dict) else body
        status, _, content = self.send(method, self.path(route, **query), body)
        assert status == expect, content
        return json.loads(content)

    def refusal(self, method, route, body=None, expect=400, **query):
        return " ".join(self.ask(method, route, body, expect, **query)["problems"])

    def draft(self, files):
        """From each file's name and bytes."""
        draft = self.ask("POST", "draft")["draft"]
        for name, content in files.items():
            self.ask("PUT", "file", content, draft=draft, name=name)
        self.ask("POST", "arrived", draft=draft)
        return draft

    def review(self, draft, method="", **choices):
        body = {"method": method, "choices": {method: choices}}
        return self.ask("POST", "review", body, draft=draft)

    def start(self, draft, method, name="", **choices):
        body = {"method": method, "name": name, "choices": choices}
        return self.ask("POST", "fit", body, draft=draft)["fit"]

    def fit(self, id):
        return next(own for own in self.ask("GET", "status")["fits"] if own["id"] == id)

    def ended(self, id):
        eventually(lambda: self.fit(id)["state"] not in ("waiting", "running"))
        return self.fit(id)

    def holding(self, secret):
        """The files of the workspace that have these bytes."""
        found = []
        for path in self.workspace.rglob("*"):
            try:
                found += [path] * (path.is_file() and secret in path.read_bytes())
            except FileNotFoundError:  # deleted meanwhile
                continue
        return found


def contents(folder, *without):
    """A folder as a browser sends it."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in without)
    return {path.relative_to(folder.parent).as_posix(): path.read_bytes() for path in files}


class User:
    """``complaints`` gathers what no page should do: errors, dialogs and requests to elsewhere."""

    def __init__(self, context, server):
        self.server, self.complaints, self.page = server, [], context.new_page()
        page, complain = self.page, self.complaints.append
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: complain(str(error)))
        page.on(
            "console",
            lambda m: m.type == "error" and "status of 4" not in m.text and complain(m.text),
        )
        page.on("request", lambda r: r.url.startswith((server.address, "data:")) or complain(r.url))
        page.on("dialog", self._reply)
        self.answer = ""  # to a question; None to decline
        page.goto(server.address)
        page.wait_for_selector("#example-epp", state="attached")
        self.settle()

    def _reply(self, dialog):
        self.complaints += ["an alert"] * (dialog.type == "alert")
        dialog.dismiss() if self.answer is None else dialog.accept(self.answer)

    def settle(self):
        self.page.wait_for_selector("body:not(.busy)")

    def click(self, selector):
        self.page.click(selector)
        self.settle()

    def drop(self, *paths):
        kind = "folder" if Path(paths[0]).is_dir() else "file"
        self.page.set_input_files(f"#{kind}-input", paths[0] if kind == "folder" else list(paths))
        self.page.wait_for_selector("#file-list li", state="attached")
        self.settle()

    def choose(self, **texts):
        self.click("#step-fit")
        for name, text in texts.items():
            field = self.page.locator(f'[id="setting-{name}"]')
            if not field.is_visible():
                self.page.click("#all-settings summary")
            if field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(text)
            else:
                field.fill(text)
                field.blur()
            self.settle()

    def paste(self, sheet, text):
        cell = self.page.locator(f"#cell-{sheet}-0-0")
        if not cell.is_visible():
            self.page.click(f"#add-{sheet}")
        self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
        cell.press("ControlOrMeta+v")
        self.settle()

    def start(self, name=None):
        if name:
            self.click("#step-fit")
            self.page.fill("#run-name", name)
        self.page.click("#start")
        self.page.wait_for_selector("body[data-step=read], #alert p")
        assert not self.page.inner_text("#alert")

    def fit(self, name=None):
        """Returns the report's source. Drawing it would cost more than many a fit."""
        self.page.route("**/report?*", lambda route: route.fulfill(body=""), times=1)
        self.start(name)
        self.page.wait_for_selector("#frame iframe, #fits .problem")
        assert not self.page.locator("#fits .problem").all_inner_texts()
        source = self.page.get_attribute("#frame iframe", "src")
        self.settle()
        status, _, report = self.server.send("GET", f"/{self.server.key}/{source}")
        assert status == 200
        return report.decode()

    def shown(self):
        """The page in the frame, once its first figure is drawn."""
        frame = self.page.frame_locator("#frame iframe")
        frame.locator("td[data-heading]").first.wait_for(state="attached")  # its script has run
        if frame.locator(".chart").count():
            frame.locator(".chart svg .role-mark > *").first.wait_for(state="attached")
        return frame

    def download(self, kind, folder):
        self.click("#step-take")
        with self.page.expect_download() as download:
            self.page.click(f"#download-{kind}")
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path

    def take_run(self, folder):
        """The whole run, unzipped; and the command that is shown for it."""
        with zipfile.ZipFile(path := self.download("run", folder)) as archive:
            archive.extractall(folder)
        return path.with_suffix(""), self.page.inner_text("#command")
