"""Use an installed hivest's page, with nothing but Python: its files, a fit and each language.

Give it an input folder of EPP-ASM.
"""

import json
import re
import subprocess
import sys
import time
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

LANGUAGES = ("en", "fr", "pt", "es")
PATIENCE = 300  # seconds


def use(address: str, folder: Path) -> None:
    def send(method: str, route: str, body: bytes | None = None, **query: str) -> bytes:
        request = Request(f"{address}{route}?{urlencode(query)}", body, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as answer:
            return bytes(answer.read())

    assert b"<html" in send("GET", "")
    for own in files("hivest.web").joinpath("static").iterdir():
        if own.name != "index.html":
            assert send("GET", f"static/{own.name}") == own.read_bytes(), own.name
    assert len({send("GET", "words", language=code) for code in LANGUAGES}) == len(LANGUAGES)

    draft = json.loads(send("POST", "draft"))["draft"]
    for path in filter(Path.is_file, folder.rglob("*")):
        name = path.relative_to(folder.parent).as_posix()
        send("PUT", "file", path.read_bytes(), draft=draft, name=name)
    send("POST", "arrived", draft=draft)
    send("POST", "fit", b'{"method": "epp", "name": "trial", "choices": {}}', draft=draft)
    for _ in range(PATIENCE):
        (fit,) = json.loads(send("GET", "status"))["fits"]
        if fit["state"] not in ("waiting", "running"):
            break
        time.sleep(1)
    assert fit["state"] == "done", fit
    for code in LANGUAGES:
        assert f'<html lang="{code}"' in send("GET", "report", run="trial", language=code).decode()


if __name__ == "__main__":
    command = ["hivest", "serve", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            use(re.search(r"http://\S+", server.stdout.readline())[0], Path(sys.argv[1]))
        finally:
            server.terminate()
    print("The page fitted the example, and gave its report in each language.")
