"""How far one wrong ART count moves national incidence: `district_typos.py [DESIGN...] [--all]`.

The designs are `districts` (the synthetic example), `national` (Malawi's real national counts
alone) and `malawi` (with its simulated district counts). Each factor is tried on the first, a
middle and the last count of a series, the areas taking turns; then come two wrong counts at once,
and slight errors, which are the hardest to see, in the counts that weigh most.
`--all` tries every factor on every count instead, which takes hours.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import SHARED, malawi_without_district_counts

from hivest.district.cautions import MUCH_RESTRAINED
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.example import simulate
from hivest.district.inputs.observations import ART_COUNT, used, years_of
from hivest.district.model import national_incidence, prepare_model, yearly_counts
from hivest.district.sampling import fitting_of, laplace_draws
from hivest.district.settings import FitSettings
from hivest.district.wrong_counts import fit_sound_counts

SETTINGS = FitSettings(draws=200)
FACTORS = (10, 0.1, 2, 0.5, 1.25, 0.8, 1.1, 0.9)
TARGET = 0.1


def design(name: str) -> DistrictInputs:
    if name == "malawi":
        return read_inputs(SHARED / "data" / "malawi", SETTINGS)
    with tempfile.TemporaryDirectory() as scratch:
        if name == "districts":
            simulate(Path(scratch))
        else:
            malawi_without_district_counts(Path(scratch))
        return read_inputs(scratch, SETTINGS)


def fitted(inputs: DistrictInputs) -> tuple[np.ndarray, set[int], bool]:
    """Median national incidence by year, the rows that are named, and whether the fit settled."""
    with fitting_of(inputs):
        model, fit = fit_sound_counts(prepare_model(inputs, SETTINGS), inputs, SETTINGS, 1)
        draws = laplace_draws(model, fit, SETTINGS.draws, np.random.default_rng(1), 1)
        counts = yearly_counts(model, draws.latent, 1)
    doubted = model.likelihood.weights < MUCH_RESTRAINED
    named = set(used(inputs.observations).index[doubted])
    return np.median(national_incidence(counts), axis=1), named, fit.converged


def pulls(inputs: DistrictInputs) -> pd.Series:
    """By row, how far a miss of one standard deviation moves last year's log national incidence."""
    with fitting_of(inputs):
        model, fit = fit_sound_counts(prepare_model(inputs, SETTINGS), inputs, SETTINGS, 1)
        mode, weights = fit.mode, fit.mode.local.information
        misses = np.sqrt(weights / (1 - weights * mode.curvature.variances[1]))
        moves = mode.curvature.solve(mode.jacobian.transposed_times(np.diag(misses))).T
        counts = yearly_counts(model, np.vstack([mode.latent, mode.latent + moves]), 1)
    last = np.log(national_incidence(counts)[-1])
    return pd.Series(np.abs(last[1:] - last[0]), used(inputs.observations).index)


def mistakes(counts: pd.DataFrame, weightiest: pd.Index, every: bool) -> Iterator[dict[int, float]]:
    """Factors by row."""
    if every:
        yield from ({row: factor} for row, factor in product(counts.index, FACTORS))
        return
    series = [own.sort_values("time").index for _, own in counts.groupby("area_id")]
    turns = cycle(series)
    for factor, share in product(FACTORS, (1, 0.5, 0)):
        own = next(turns)
        yield {own[round(share * (len(own) - 1))]: factor}
    yield {series[0][-1]: 2, series[-1][-4]: 0.1}
    yield {series[-1][-1]: 2, series[-1][-2]: 2}
    if len(series) == 1:  # the last two counts weigh most, and moderate errors are hardest to see
        moderate = (0.6, 0.7, 0.78, 0.85, 0.88, 1.18, 1.35, 1.5)
        yield from ({series[0][at]: factor} for at, factor in product((-1, -2), moderate))
    else:
        yield from ({series[0][at]: factor} for at, factor in ((-1, 0.5), (0, 10)))
        slight = (0.9, 0.93, 1.07, 1.1, 1.15)
        yield from ({row: factor} for row, factor in product(weightiest, slight))


def study(name: str, every: bool) -> bool:
    inputs, start = design(name), time.process_time()
    rows = used(inputs.observations)
    counts = rows[rows["source"] == ART_COUNT].assign(year=years_of)
    clean, doubted, _ = fitted(inputs)
    print(f"{name}: {len(counts)} counts, of which {len(doubted)} are named as they stand")
    lines = []
    for factors in mistakes(counts, pulls(inputs)[counts.index].nlargest(3).index, every):
        observations = inputs.observations.copy()
        observations.loc[list(factors), "value"] *= list(factors.values())
        incidence, wrong, settled = fitted(replace(inputs, observations=observations))
        change = incidence / clean - 1
        lines.append(
            {
                "case": ", ".join(
                    f"{counts.area_id[row]} {counts.year[row]} x{factor}"
                    for row, factor in factors.items()
                ),
                "last year": round(float(change[-1]), 3),
                "any year": round(float(np.abs(change).max()), 3),
                "named": wrong >= set(factors),
                "others named": len(wrong - doubted - set(factors)),
                "settled": settled,
            }
        )
        print(*lines[-1].values(), sep="\t", flush=True)
    table = pd.DataFrame(lines)
    print(
        f"{name}: {len(table)} cases move incidence by at most {table['any year'].max():.1%}; "
        f"{table['named'].sum()} named, {table['others named'].sum()} sound counts named, "
        f"{table['settled'].sum()} settled; {time.process_time() - start:.0f} s CPU"
    )
    return bool((table["any year"] < TARGET).all() and table["settled"].all())


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--all"] or ["districts", "national"]
    met = [study(name, "--all" in sys.argv) for name in names]
    sys.exit(0 if all(met) else "The target of 10% is missed")
