"""Time `hivest recency by-age` on PHIA-like files with 250 replicate weights.

Run: python benchmarks/recency_speed.py [PEOPLE ...]. The time includes start-up and the report.
The smallest survey is also saved in other kinds of file.
"""

import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from measuring import time_command

from hivest.recency.example import synthetic_survey

REPLICATES = 250
TARGET_SECONDS_PER_PERSON = 10 / 30_000
OPTIONS = ["--layout", "phia", "--preset", "phia", "--by", "sex", "--ages", "15-49", "--quiet"]


def survey_of(people: int) -> pd.DataFrame:
    """Real replicates are each calibrated, so that no two weights are alike."""
    random = np.random.default_rng(1)
    frame = synthetic_survey(random, people, REPLICATES)
    weights = frame.loc[:, "btwt001":]
    frame.loc[:, "btwt001":] = (weights * random.normal(1, 0.002, weights.shape)).round(4)
    return frame


def other_kinds(frame: pd.DataFrame, plain: Path) -> Iterator[Path]:
    frame.to_stata(path := plain.with_suffix(".dta"), write_index=False)
    yield path
    with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        archive.write(path, path.name)
    yield path.with_suffix(".zip")
    pyreadstat.write_sav(frame, path := plain.with_suffix(".sav"))
    yield path
    texts = pd.read_csv(plain, dtype=dict.fromkeys(frame.filter(like="btwt"), object))
    pyreadstat.write_dta(texts, path := plain.with_name("weights_as_text.dta"))
    yield path
    french = plain.read_text(encoding="utf-8").replace(",", ";").replace(".", ",")
    (path := plain.with_name("semicolons.csv")).write_text(french, encoding="utf-8")
    yield path
    frame.loc[:, :"btwt0"].to_excel(path := plain.with_name("no_replicates.xlsx"), index=False)
    yield path


def main(sizes: list[int]) -> bool:
    met = True
    for people in sizes:
        with tempfile.TemporaryDirectory() as folder:
            frame, plain = survey_of(people), Path(folder) / "survey.csv"
            frame.to_csv(plain, index=False)
            for path in [plain, *(other_kinds(frame, plain) if people == min(sizes) else ())]:
                cost = time_command("recency", "by-age", path, *OPTIONS, "--out", f"{path}-run")
                print(
                    f"{people:,} people, {path.name}, {path.stat().st_size / 1e6:.0f} MB: "
                    f"{cost.wall_seconds:.1f} s wall, {cost.cpu_seconds:.1f} s CPU"
                )
                quick = cost.cpu_seconds < TARGET_SECONDS_PER_PERSON * max(people, 30_000)
                met &= cost.status == 0 and quick
    return met


if __name__ == "__main__":
    sys.exit(not main([int(text) for text in sys.argv[1:]] or [30_000]))
