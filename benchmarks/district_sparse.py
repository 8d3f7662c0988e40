"""How far the sparse Jacobian, which large countries get, moves the district model's results."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from hivest.district.data import read_inputs
from hivest.district.example import simulate
from hivest.district.model import district_incidence, prepare_model, yearly_counts
from hivest.district.sampling import find_mode
from hivest.district.settings import FitSettings
from hivest.inference.latent.skew import skew_shift
from hivest.inference.latent.tracing import double_precision


@double_precision()
def sparse_against_exact(folder: Path) -> None:
    """Without draws, since the two factorisations give different ones from the same seed."""
    simulate(folder, districts=64)
    settings, found = FitSettings(), []
    model = prepare_model(inputs := read_inputs(folder, settings), settings)
    for exact_districts in (0, 64):
        with patch("hivest.district.sampling.EXACT_DISTRICTS", exact_districts):
            mode = find_mode(model, inputs, settings).mode
        centre = mode.latent + skew_shift(model, mode)
        incidence = district_incidence(yearly_counts(model, centre[None], None))
        found.append((incidence, np.sqrt(mode.curvature.variances[0])))
    names = ("incidence at the draws' centre", "standard deviation of a term")
    for name, sparse, exact in zip(names, *found, strict=True):
        print(f"64 districts, any {name}: at most {np.abs(sparse / exact - 1).max():.2%} apart")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sparse_against_exact(Path(scratch))
