"""What the benchmarks share: the public data, the timing of a command, and the rows of tables."""

import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"
MAPUTO = "Mozambique_Maputo_Cidade2018"
FIRST_SEED = 10_000  # defaults were chosen on seeds below 2,000; try changes there, never here
# Linux counts a parent's memory in its child's peak, so a small process stands between them.
_TIMER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
print(os.waitstatus_to_exitcode(status), wall, cpu, usage.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    status: int
    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float

    @property
    def cells(self) -> tuple[str, ...]:
        """For the speed table."""
        seconds = (f"{value:,.{0 if value >= 20 else 1}f}" for value in self[1:3])
        return *seconds, f"{self.peak_megabytes:,.0f}"

    def __str__(self) -> str:
        return (
            f"{self.wall_seconds:.1f} s wall, {self.cpu_seconds:.1f} s CPU, "
            f"{self.peak_megabytes:.0f} MB, exit {self.status}"
        )


def spectrum_file(name: str) -> Path:
    path = SHARED / "data" / "pjnz" / f"{name}.PJNZ"
    if not path.exists():
        sys.exit(f"This benchmark needs the public file {path}")
    return path


def malawi_without_district_counts(folder: Path) -> Path:
    """Only the real data: the district ART counts beside them are simulated."""
    folder.mkdir(exist_ok=True)
    for path in (SHARED / "data" / "malawi").iterdir():
        if path.name != "art_number.csv":
            shutil.copyfile(path, folder / path.name)
    return folder


def hide_warnings() -> None:
    logging.getLogger("hivest").setLevel(logging.ERROR)


def time_command(*arguments: object, **environment: str) -> Cost:
    """Run ``hivest`` in a new process, as a user would. Needs Linux for the resource figures."""
    command = [sys.executable, "-c", _TIMER, sys.executable, "-m", "hivest", *map(str, arguments)]
    status, *figures = subprocess.check_output(command, env=os.environ | environment).split()
    return Cost(int(status), *map(float, figures))


def span(values: Iterable[float], form: str) -> str:
    """The least and the greatest, in this format."""
    values = list(values)
    ends = dict.fromkeys(f"{end:{form}}" for end in (np.min(values), np.max(values)))
    return " to ".join(ends).replace("-", "\N{MINUS SIGN}")


def print_row(*cells: object) -> None:
    """A row of a table in Markdown."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
