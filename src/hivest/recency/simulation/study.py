"""How wrong the age-specific estimates are, in a scenario whose truth is known.

Bias comes from fitting the expected counts and is measured against the instantaneous incidence.
Standard errors are those of a simple random sample, without calibration error.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hivest.labels import AgeRange
from hivest.recency.assay import Assay
from hivest.recency.by_age.curves import Smoother, age_shares, local_fit, recency_rates, smooth
from hivest.recency.inputs.groups import Cells, on_common_rows, within
from hivest.recency.likelihood import FitError, Link, mean
from hivest.recency.model import incidence
from hivest.recency.simulation.scenario import Truth, expected_counts
from hivest.results.intervals import critical_value
from hivest.types import Array

BAND_YEARS = 5


def _cells(ages: Array, truth: Truth, per_band: float) -> Cells:
    counts = expected_counts(truth, per_band / BAND_YEARS)
    return Cells.from_counts(ages, counts, np.ones((2, len(ages))))


def _fitted(cells: Cells, targets: Array, order: int, distance: float, link: Link) -> Array:
    """(row, age), NaN where there is no fit. Kept apart by link, so that orders can be paired."""
    fitted = np.full((len(cells.counts), len(targets)), np.nan, complex)
    for index, age in enumerate(targets):
        try:
            fit, _ = local_fit(cells, age, order, distance, link)
        except FitError:
            continue
        fitted[:, index] = mean(fit.coefficients[:, 0], link)
    return fitted


def smoothing_errors(
    ages: Array,
    studied: Array,
    truth: Truth,
    assay: Assay,
    per_band: int,
    orders: Sequence[int],
    distances: Sequence[float],
) -> Iterator[pd.DataFrame]:
    """Relative bias, SE and RMSE at the ``studied`` ages, for each pair of orders and distance."""
    cells, targets = _cells(ages, truth, per_band), ages[studied]
    for distance in distances:
        logit = {order: _fitted(cells, targets, order, distance, "logit") for order in orders}
        cloglog = {order: _fitted(cells, targets, order, distance, "cloglog") for order in orders}
        for first, second in product(orders, orders):
            fitted = {"prevalence": logit[first], "proportion_recent": cloglog[second]}
            columns = {"age": targets, "order_prevalence": first, "order_recent": second}
            columns["distance"] = distance
            with np.errstate(invalid="ignore", divide="ignore"):
                fitted["incidence"] = incidence(logit[first], cloglog[second], assay)
                for name, rows in fitted.items():
                    true = getattr(truth, name)[studied]
                    true = np.where((true > 0) & np.isfinite(rows[0]), true, np.nan)
                    bias, error = rows[0].real / true - 1, cells.spread.standard_error(rows) / true
                    columns |= {f"{name}_bias": bias, f"{name}_se": error}
                    columns[f"{name}_rmse"] = np.hypot(bias, error)
            yield pd.DataFrame(columns)


def difference_errors(
    ages: Array,
    labels: Sequence[AgeRange],
    truths: Mapping[float, Truth],
    assay: Assay,
    sizes: Sequence[int],
    smoother: Smoother,
    weighting: str,
) -> Iterator[pd.DataFrame]:
    """The change from the first of two years to the second, with its bias, SE and power."""
    (start, early), (end, late) = truths.items()
    cells = on_common_rows([_cells(ages, truth, 1) for truth in (early, late)])
    curves = [smooth(own, ages, smoother) for own in cells]
    members = np.array([within(ages, label) for label in labels])
    shares = age_shares(members, [early.population, late.population], curves, weighting)
    first, second = (recency_rates(own, assay, cells[0].spread).averaged(shares) for own in curves)
    failed = members @ np.array(
        [any(both) for both in zip(*(c.failures for c in curves), strict=True)]
    )
    true = shares[0].real @ (late.incidence - early.incidence)
    expected = np.where(failed, np.nan, second.value - first.value)
    unit_error = np.where(failed, np.nan, first.spread.standard_error(second.rows - first.rows))
    for size in sizes:
        error = unit_error / np.sqrt(size)
        yield pd.DataFrame(
            {
                "start": start,
                "end": end,
                "per_band": size,
                "age_group": [str(label) for label in labels],
                "true_change": true,
                "expected_change": expected,
                "bias": expected - true,
                "se": error,
                "rmse": np.hypot(expected - true, error),
                # Of a significant change in the true direction.
                "power": ndtr(np.sign(true) * expected / error - critical_value()),
            }
        )
