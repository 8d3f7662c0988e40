"""Time both commands on the example: 30,000 people, 5 scenarios and 1,000 draws, with reports.

Run: python benchmarks/transitions_speed.py
"""

import sys
import tempfile
from pathlib import Path

from measuring import time_command

import hivest

TARGET_SECONDS, RATES_SECONDS = 20, 10


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "example"
        rates = time_command(*hivest.examples.write("transitions", folder))
        options = ["--scenarios", folder / "scenarios.toml", "--out", folder / "projection"]
        projection = time_command("transitions", "project", folder / "run", *options)
    total = rates.wall_seconds + projection.wall_seconds
    print(f"rates: {rates}\nproject: {projection}\nboth: {total:.1f} s of {TARGET_SECONDS} s")
    quick = total < TARGET_SECONDS and rates.wall_seconds < RATES_SECONDS
    return quick and not (rates.status or projection.status)


if __name__ == "__main__":
    sys.exit(not main())
