"""The examples of the README and the manual: blocks fenced `sh` or `python`, a page at a time.

No shell is used, so that this runs on Windows too. Fence as `text` what needs the reader's files.
"""

import os
import re
import shlex
from itertools import groupby
from pathlib import Path

import jax
import pytest

import hivest

ROOT = Path(__file__).resolve().parents[2]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))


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


def follow(page, command):
    """Returns what the page's commands printed."""
    names, printed = {"hivest": hivest}, ""
    for language, text, line in examples(page):
        if language == "python":
            exec(compile("\n" * (line - 1) + text, str(page), "exec"), names)
            continue
        for program, *arguments in commands(text):
            place = f"{page.name}:{line}: {shlex.join([program, *arguments])}"
            if program == "cd":
                os.chdir(*arguments)
            elif program not in ("pip", "pytest"):
                assert program == "hivest", f"{place}: cannot be run; fence it as text"
                status, shown, errors = command(*arguments)
                assert status == 0, f"{place}\n{errors}"
                printed += shown
    return printed


@pytest.fixture(autouse=True)
def optimised():
    """As users have JAX, where the other tests spare it the optimising."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.mark.slow
def test_the_readme_runs_and_its_demo_finds_the_truth(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = follow(README, command)
    assert "Converged" in shown and "The true incidence" in shown
    run = hivest.load("hivest-demo")
    truth = run.tables["comparison"].query("area == 'total' and 1995 <= year <= 2017")
    truth = truth.query("indicator == 'incidence' and age_group == '15-49'")
    assert (truth["hivest"] / truth["value"] - 1).abs().max() < 0.25
    assert command("demo")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, MANUAL)), ids=lambda page: page.stem)
def test_examples_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page, command)


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.stem)
def test_no_example_escapes_by_its_fence(page):
    text = page.read_text(encoding="utf-8")
    languages = [language for language, _ in FENCE.findall(text)]
    assert set(languages) <= {"sh", "python", "text", "toml", "json", "csv", ""}
    assert 2 * len(languages) == len(re.findall(r"^\s*```", text, re.MULTILINE))


def test_a_broken_example_is_caught(command, tmp_path):
    page = tmp_path / "page.md"
    script = "pip install . && hivest --version  # fine\nhivest \\\n  --no-such-option\n"
    page.write_text(f"```text\nnonsense\n```\n\n```sh\n{script}```\n", encoding="utf-8")
    with pytest.raises(AssertionError, match=r"page\.md:6: hivest --no-such-option"):
        follow(page, command)
