"""What the simulation studies share: their command line, their saved results and their rows.

A design turns a seed into a table, in which each line has a ``truth``, its ``estimate``, the
``lower`` and ``upper`` limits of the 95% interval, and whether the fit ``converged``. Each table is
saved as it ends, so the same command resumes a study that was stopped.
"""

import argparse
import sys
import time
from collections.abc import Callable, Mapping
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import FIRST_SEED, hide_warnings, print_row

from hivest import Run
from hivest.io.folders import file_written_whole

FIGURES = ["truth", "estimate", "lower", "upper"]
RESAMPLES = 400


class Design(NamedTuple):
    data_sets: int
    table_of: Callable[[int], pd.DataFrame]


def results(
    description: str, designs: Mapping[str, Design], first_seed: int = FIRST_SEED
) -> dict[str, pd.DataFrame]:
    """Do what the command line asks, and return each design's tables, joined."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path, help="for the results; all studies can share one")
    usual = [name for name, design in designs.items() if design.data_sets]
    add("--only", nargs="+", choices=designs, default=usual, help="these designs")
    add("--data-sets", type=int, help="for each design, in place of its own number")
    add("--first-seed", type=int, default=first_seed)
    add("--backwards", action="store_true", help="start at the end, to meet another process")
    add("--so-far", action="store_true", help="fit nothing, and report what is saved")
    add("--recheck", type=int, metavar="N", help="fit N saved data sets of each design again")
    given = parser.parse_args()
    hide_warnings()
    paths = {
        (name, seed): given.folder / Path(sys.argv[0]).stem / f"{name}-{seed}.csv"
        for name in given.only
        for seed in given.first_seed
        + np.arange(given.recheck or given.data_sets or designs[name].data_sets)
    }
    if given.recheck:
        same = [_repeats(designs[name], int(seed), path) for (name, seed), path in paths.items()]
        sys.exit(0 if all(same) else "The saved results are not those of this code")
    for (name, seed), path in list(paths.items())[:: -1 if given.backwards else 1]:
        if not (given.so_far or path.exists()):
            table = _attempt(designs[name], int(seed))
            with file_written_whole(path) as draft:
                table.to_csv(draft, index=False)
            print(f"{path.stem}: {table['cpu_seconds'].iloc[0]} s", file=sys.stderr, flush=True)
    saved: dict[str, list[pd.DataFrame]] = {}
    for (name, _), path in paths.items():
        if path.exists():
            saved.setdefault(name, []).append(pd.read_csv(path))
    found = {name: pd.concat(tables, ignore_index=True) for name, tables in saved.items()}
    for name, table in found.items():
        _describe(name, table.drop_duplicates("seed"))
    return found


def _attempt(design: Design, seed: int) -> pd.DataFrame:
    start = time.process_time()
    try:
        table = design.table_of(seed).assign(failure=np.nan)
    except AssertionError:  # a study's check of itself
        raise
    except Exception as error:  # whatever the cause, a user would have had no estimate
        table = pd.DataFrame([dict.fromkeys(FIGURES, np.nan) | {"failure": repr(error)}])
        table["converged"] = False
    return table.assign(seed=seed, cpu_seconds=round(time.process_time() - start, 1))


def _repeats(design: Design, seed: int, path: Path) -> bool:
    if not path.exists():
        sys.exit(f"There is no {path} to check")
    new = pd.read_csv(StringIO(_attempt(design, seed).to_csv(index=False)))
    old, new = (
        table[[*FIGURES, "converged"]].to_numpy(float) for table in (pd.read_csv(path), new)
    )
    same = old.shape == new.shape and np.allclose(new, old, rtol=1e-6, atol=0, equal_nan=True)
    print(f"{path.stem}: {'the same' if same else 'DIFFERENT'}", flush=True)
    return same


def _describe(name: str, fits: pd.DataFrame) -> None:
    failed, seconds = fits.dropna(subset="failure"), fits["cpu_seconds"]
    print(
        f"{name}: {len(fits)} data sets, {len(failed)} failed, "
        f"{(~fits['converged']).sum() - len(failed)} not converged; {seconds.sum() / 60:.1f} CPU "
        f"minutes (each {seconds.min()} to {seconds.max()} s, median {seconds.median():.1f})"
    )
    if "implausible" in fits and (count := fits["implausible"].eq(True).sum()):
        print(f"  {count} are marked as not converged because no real epidemic is like them")
    for row in failed.itertuples():
        print(f"  seed {row.seed}: {row.failure}")


def beside_truth(truth: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Every line of ``truth``, with the run's median and limits if it has them."""
    keys = [name for name in truth if name != "value"]
    both = truth.merge(estimates[[*keys, "median", "lower", "upper"]], how="left", validate="1:1")
    return both.rename(columns={"value": "truth", "median": "estimate"})


def print_rows(title: str, table: pd.DataFrame, estimates: Mapping[str, str]) -> None:
    """Rows of the coverage table of docs/performance.md. ``estimates`` maps labels to queries."""
    fits = table.drop_duplicates("seed").set_index("seed")
    failed = fits["failure"].notna().sum()
    faults = {"failed": failed, "not converged": (~fits["converged"]).sum() - failed}
    size = ", ".join([f"{len(fits):,}", *(f"{n} {fault}" for fault, n in faults.items() if n)])
    done = table[table["failure"].isna()]
    for label, query in estimates.items():
        rows = done.query(query) if len(done) else done
        width = ((rows["upper"] - rows["lower"]) / rows["truth"]).median()
        cells = (
            (_held(rows, fits), _bias(rows), f"{100 * width:.0f}") if len(rows) else ["TODO"] * 3
        )
        print_row(title, size, label, *cells)
        title = size = ""


def outcome(run: Run) -> dict[str, object]:
    """Columns that say how a fit went."""
    return {
        "converged": run.converged,
        "implausible": not run.diagnostics.get("plausible", True),
        "warnings": " ".join(sorted({warning.code for warning in run.warnings})),
    }


def print_warnings(name: str, table: pd.DataFrame) -> None:
    """From the columns of ``outcome``."""
    codes = table.drop_duplicates("seed")["warnings"].dropna().astype(str).str.split().explode()
    print(f"Data sets with each warning, {name}:", codes.value_counts().to_dict())


def _held(rows: pd.DataFrame, fits: pd.DataFrame) -> str:
    """One data set's estimates err together, so the standard error is over data sets.

    A failed fit or a missing interval is a miss. Bold is over two standard errors below 95%.
    """
    inside = rows["truth"].between(rows["lower"], rows["upper"])
    shares = 100 * inside.groupby(rows["seed"]).mean()
    shares = shares.reindex(shares.index.union(fits.index[fits["failure"].notna()]), fill_value=0)
    text = f"{shares.mean():.1f} ± {shares.sem():.1f}"
    text = f"**{text}**" if shares.mean() + 2 * shares.sem() < 95 else text
    given = rows["lower"].notna() & rows["upper"].notna()
    if given.all():
        return text
    return f"{text} ({100 * inside[given].mean():.1f} of the {given.mean():.1%} given)"


def _bias(rows: pd.DataFrame) -> str:
    """The median relative error, as a truth near 0 would rule a mean. Data sets are resampled."""
    errors = (100 * (rows["estimate"] / rows["truth"] - 1)).dropna()
    parts = [own.to_numpy() for _, own in errors.groupby(rows["seed"])]
    chosen = np.random.default_rng(0).integers(len(parts), size=(RESAMPLES, len(parts)))
    again = [np.median(np.concatenate([parts[at] for at in own])) for own in chosen]
    return f"{errors.median():+.1f} ± {np.std(again):.1f}".replace("-", "\N{MINUS SIGN}")
