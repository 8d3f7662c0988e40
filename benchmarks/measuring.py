"""What the benchmarks share: where the public data are, and how a command is timed."""

import logging
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

SHARED = Path(__file__).resolve().parents[2] / "shared"
MAPUTO = "Mozambique_Maputo_Cidade2018"


class Cost(NamedTuple):
    status: int
    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float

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


def hide_warnings() -> None:
    logging.getLogger("hivest").setLevel(logging.ERROR)


def time_command(*arguments: object, **environment: str) -> Cost:
    """Run ``hivest`` in a new process, as a user would. Needs Linux for the resource figures."""
    command = [sys.executable, "-m", "hivest", *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return Cost(os.waitstatus_to_exitcode(status), wall, cpu, usage.ru_maxrss / 1024)


def print_row(*cells: object) -> None:
    """A row of a table in Markdown."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
