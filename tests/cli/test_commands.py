import errno
import io
import json
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest
from synthetic import HASTY_TOML, members, write_zip

import hivest
from hivest.cli import main
from hivest.terminal import output as terminal


def test_help_imports_nothing_heavy():
    code = (
        "import sys, hivest.cli\n"
        "try: hivest.cli.main(['--help'])\n"
        "finally: print({'numba', 'jax', 'pandas', 'numpy', 'rich'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "demo" in shown.stdout and shown.stdout.endswith("set()\n")
    assert (
        "CSAVR: case reports" in shown.stdout and "...\n" not in shown.stdout.split("Commands")[1]
    )


def test_the_example_runs_as_printed_and_failure_to_converge_exits_3(command, tmp_path):
    status, shown, _ = command("example", "epp", tmp_path / "my example")
    program, *arguments = shlex.split(shown.splitlines()[-1], posix=sys.platform != "win32")
    assert (status, program) == (0, "hivest")
    (tmp_path / "config.toml").write_text(HASTY_TOML, "utf-8")
    arguments = [argument.strip('"') for argument in arguments]
    status, shown, errors = command(*arguments, "--config", tmp_path / "config.toml", "--quiet")
    assert (status, shown) == (3, "") and "Not converged" in errors and "max_iterations" in errors
    run = tmp_path / "my example-run"
    assert not hivest.load(run).converged
    (run / "report.html").unlink()
    assert command("report", run)[0] == 0 and "verdict failed" in (run / "report.html").read_text(
        "utf-8"
    )


def test_inspect_convert_and_project(command, country, tmp_path):
    pjnz = write_zip(tmp_path / "a.PJNZ", members(country))
    assert command("convert", pjnz, tmp_path / "folder")[0] == 0
    first, second = (
        json.loads(command("inspect", p, "--json")[1]) for p in (pjnz, tmp_path / "folder")
    )
    assert first | {"input": ""} == second | {"input": ""}
    assert [region["sites"] for region in first["epp"]["regions"]] == [4, 4]
    status, shown, _ = command("project", pjnz, "--out", tmp_path / "run")
    assert status == 0 and "Largest difference from Spectrum" in shown
    differences = hivest.load(tmp_path / "run").diagnostics["difference_from_spectrum"]
    assert abs(differences["plhiv"]["largest_relative"]) < 1e-9


def test_json_is_printed_for_a_bad_input_too(command, tmp_path):
    status, shown, errors = command("inspect", tmp_path / "[red]\x1b[2J.PJNZ", "--json")
    assert status == 2 and "no such file" in json.loads(shown)["problems"][0]
    assert "[red]" in errors and "\x1b" not in errors


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("linux", r"hivest --out 'R&D\a' 'my run' a,b 'Thiès'"),
        ("win32", r'hivest --out "R&D\a" "my run" "a,b" Thiès'),
    ],
)
def test_a_printed_command_is_quoted_for_the_systems_shell(monkeypatch, system, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        line = terminal.command_line("--out", r"R&D\a", "my run", "a,b", "Thiès")
    assert line == expected


def test_output_that_lacks_a_letter_or_a_line_is_written_all_the_same(
    country, tmp_path, monkeypatch
):
    pjnz = write_zip(tmp_path / "a.PJNZ", members(replace(country, name="Thiès \u1200")))
    piped = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)  # as on Windows
    monkeypatch.setattr(sys, "stdout", piped)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["inspect", str(pjnz)])
    shown = piped.buffer.getvalue().decode("cp1252")
    assert "Thiès ?" in shown and shown.count("?") == 1 and "Urban" in shown


def test_a_name_that_the_system_forbids_exits_2(command, monkeypatch):
    def refuse(folder):
        raise OSError(errno.EINVAL, "Invalid argument", str(folder))

    monkeypatch.setattr("hivest.loading.load", refuse)
    assert command("report", "what.run") == (2, "", "Error: what.run: Invalid argument\n")
