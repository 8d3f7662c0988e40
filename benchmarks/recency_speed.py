"""Time `hivest recency by-age` on PHIA-like CSV files with 250 replicate weights.

Run: python benchmarks/recency_speed.py [PEOPLE ...]. The time includes start-up and the report.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hivest.recency.example import synthetic_survey

REPLICATES = 250
TARGET_SECONDS_PER_PERSON = 10 / 30_000


def write_survey(path: Path, people: int) -> None:
    """A paired jackknife changes one weight a person, so rows are built as text: it is faster."""
    frame = synthetic_survey(np.random.default_rng(1), people, REPLICATES, replicates=False)
    header, *lines = frame.to_csv(index=False).splitlines()
    names = [f"btwt{number:03}" for number in range(1, REPLICATES + 1)]
    design = frame[["btwt0", "varstrat", "varunit"]].itertuples(index=False)
    with path.open("w", encoding="utf-8") as file:
        print(header, *names, sep=",", file=file)
        for line, (weight, stratum, unit) in zip(lines, design, strict=True):
            cells = [str(weight)] * REPLICATES
            cells[stratum - 1] = str(2 * weight * (unit - 1))
            print(line, ",".join(cells), sep=",", file=file)


def main(sizes: list[int]) -> bool:
    met = True
    for people in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "survey.csv"
            write_survey(path, people)
            command = [sys.executable, "-m", "hivest", "recency", "by-age", str(path), "--quiet"]
            command += ["--layout", "phia", "--preset", "phia", "--by", "sex", "--ages", "15-49"]
            start, before = time.perf_counter(), os.times()
            subprocess.run([*command, "--out", f"{folder}/run"], check=True)
            wall, after = time.perf_counter() - start, os.times()
            cpu = sum(after[2:4]) - sum(before[2:4])
            size = path.stat().st_size / 1e6
            print(f"{people:,} people, {size:.0f} MB: {wall:.1f} s wall, {cpu:.1f} s CPU")
            met &= wall < TARGET_SECONDS_PER_PERSON * max(people, 30_000)
    return met


if __name__ == "__main__":
    sys.exit(not main([int(text) for text in sys.argv[1:]] or [30_000, 300_000]))
