"""Following a page of the manual as its reader would: the blocks fenced `sh` or `python`, in turn.

No shell is used, so that this runs on Windows too. Fence as `text` what needs the reader's files.
"""

import io
import os
import re
import runpy
import shlex
from contextlib import redirect_stderr, redirect_stdout
from itertools import groupby
from pathlib import Path

import hivest
from hivest.cli import main

ROOT = Path(__file__).resolve().parents[2]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"!\[[^]]*\]\((.+?)\)")
README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").rglob("*.md"))
TUTORIALS = [page for page in MANUAL if page.parent.name == "tutorials"]


def picture_folder(otherwise):
    """Where the slow tests put the pictures that they make. To replace those of the manual:

    HIVEST_PICTURES=docs/pictures pytest -m slow tests/release -k "readme or browser"
    """
    return ROOT / os.environ.get("HIVEST_PICTURES", otherwise)


def examples(page):
    """The language, text and first line number of each block that is run."""
    text = page.read_text(encoding="utf-8")
    return [
        (block[1], block[2], text.count("\n", 0, block.start(2)) + 1)
        for block in FENCE.finditer(text)
        if block[1] in ("sh", "python")
    ]


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        for joins, words in groupby(shlex.split(line, comments=True), "&&".__eq__):
            if not joins:
                yield list(words)


def _run(program, arguments, place):
    if program == "cd":
        os.chdir(*arguments)
    elif program == "python":  # a script of the clone's, which the reader is in
        (script,) = arguments
        runpy.run_path(str(ROOT / script), run_name="__main__")
    elif program not in ("pip", "pytest"):
        assert program == "hivest", f"{place}: cannot be run; fence it as text"
        with redirect_stderr(io.StringIO()) as errors:
            try:
                main(arguments)
            except SystemExit as ended:
                assert ended.code == 0, f"{place}\n{errors.getvalue()}"


def follow(page):
    """In the current folder. Returns what each block printed."""
    names, printed = {"hivest": hivest}, []
    for language, text, line in examples(page):
        with redirect_stdout(io.StringIO()) as shown:
            if language == "python":
                exec(compile("\n" * (line - 1) + text, str(page), "exec"), names)
            else:
                for words in commands(text):
                    _run(words[0], words[1:], f"{page.name}:{line}: {shlex.join(words)}")
        printed.append(shown.getvalue())
    return printed
