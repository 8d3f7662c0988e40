"""The infection rate from histories, pooled with the same people's test for recent infection.

Everyone's two estimates give one factor for all groups. Each step acts on every row of the totals,
so that their covariance, and with it a projection, has the pooled rate's error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hivest.arrays import ratio
from hivest.notices import Notice
from hivest.results.intervals import symmetric_root
from hivest.survey import Spread
from hivest.survey.design import IMAGINARY_STEP
from hivest.transitions.estimates import MARKERS, PEOPLE, WHOLE, Totals
from hivest.transitions.likelihood.checks import Check
from hivest.transitions.reconstruction import EVENTS, STATES, YEARS
from hivest.types import Array

_FEWEST_RECENT = 15  # expected in the sample; with fewer, the test's log is far from normal


class Assayed(NamedTuple):
    """The test's estimate for everyone."""

    rate: float
    error: float
    sampling_error: float
    mdri_years: float
    false_share: float  # the FRR over the proportion recent
    tested: float
    recent: float


@dataclass(frozen=True, eq=False)
class Pooled:
    totals: dict[str, Totals]
    weight: float  # of the test
    check: Check


def obstacle(arrays: Mapping[str, Array], test: Assayed) -> Notice | None:
    """Why the two cannot be pooled, if they cannot."""
    rate = np.exp(_log_rate(arrays["totals"][0, :1])[0])
    expected = rate * test.mdri_years * arrays["sample"][0, WHOLE, STATES][0].sum()
    if not expected >= _FEWEST_RECENT:
        return Notice(
            "transitions.too_few_recent",
            "about {expected:.0f} recent infections are expected, and it takes {fewest}",
            expected=expected,
            fewest=_FEWEST_RECENT,
        )
    if not test.rate > 0:
        return Notice(
            "transitions.none_recent",
            "it gives no rate above 0, although the histories lead one to expect about "
            "{expected:.0f} recent infections; check its column and its FRR",
            expected=expected,
        )
    return None


def pool(arrays: Mapping[str, Array], test: Assayed) -> Pooled:
    """``arrays`` are those of a run of rates."""
    areas = [_saved(arrays, index) for index in range(len(arrays["areas"]))]
    counts = areas[0].sample[WHOLE, MARKERS].sum(axis=(1, 2))
    flagged = (round(counts[0]), round(counts[1])) == (test.tested, test.recent)

    def gaps(rows: Array) -> Array:
        """The log of the test's estimate over the histories'."""
        moved = _log_test(rows, flagged, test.false_share)
        return np.asarray(np.log(test.rate) + moved - moved[0].real - _log_rate(rows))

    def deviations(statistic: Array) -> Array:
        return Spread().deviations(statistic)

    whole = areas[0]
    assert whole.assumed is not None
    # The test's error that the totals do not carry: the rest of its sampling, and its calibration.
    carried = np.sum(deviations(_log_test(whole.rows, flagged, test.false_share)) ** 2)
    sampling = max((test.sampling_error / test.rate) ** 2 - carried, 0)
    calibration = max(test.error**2 - test.sampling_error**2, 0) / test.rate**2
    of_gap, of_rate = (
        np.concatenate([deviations(statistic(rows)) for rows in (whole.rows, whole.assumed)])
        for statistic in (gaps, _log_rate)
    )
    gap, variance = gaps(whole.rows)[0].real, of_gap @ of_gap + sampling + calibration
    # A gap beyond chance is put down to the histories, as a further error common to all groups.
    excess = max(gap**2 - variance, 0)
    weight = float(np.clip((excess - of_gap @ of_rate) / (variance + excess), 0, 1))

    def pooled(rows: Array, *further: float) -> Array:
        """``further`` are independent errors in the pooled log rate."""
        shifts = weight * gaps(rows)
        shifts = np.append(shifts, shifts[0] + 1j * IMAGINARY_STEP * np.array(further))
        rows = np.concatenate([rows, *[rows[:1]] * len(further)])
        rows[:, :, EVENTS.start] *= np.exp(shifts)[:, None, None, None]
        return rows

    assumed = (weight * np.sqrt(calibration), (1 - weight) * np.sqrt(excess))
    totals = {
        str(name): Totals(
            pooled(own.rows, weight * np.sqrt(sampling)),
            own.spread,
            own.sample,
            pooled(np.asarray(own.assumed), *assumed),
        )
        for name, own in zip(arrays["areas"], areas, strict=True)
    }
    error = float(np.sqrt(variance))
    return Pooled(totals, weight, Check("recency", np.exp(gap), error, gap / error))


def _saved(arrays: Mapping[str, Array], area: int) -> Totals:
    centre, sampling = arrays["totals"][area, 0], arrays["covariance"][area]

    def rows(covariance: Array) -> Array:
        # Totals differ by orders of size, so the root is taken of their correlations.
        scale = np.sqrt(np.maximum(np.diag(covariance), 0))
        root = symmetric_root(ratio(covariance, np.outer(scale, scale))) * scale
        steps = np.vstack([np.zeros(centre.size), root]).reshape(-1, *centre.shape)
        return np.asarray(centre + 1j * IMAGINARY_STEP * steps)

    assumed = rows(arrays["assumed"][area])
    return Totals(rows(sampling), Spread(), arrays["sample"][area], assumed)


def _log_rate(rows: Array) -> Array:
    totals = rows[:, WHOLE].sum(axis=(2, 3))
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(totals[:, EVENTS.start] / totals[:, YEARS.start]))


def _log_test(rows: Array, flagged: bool, false_share: float) -> Array:
    """The log of the test's estimate, but for a constant, as far as the totals can tell.

    If the test's rule is not that of the survey's own column, each positive's chance of being
    recent, given their history, stands in for their result.
    """
    totals = rows[:, WHOLE].sum(axis=(2, 3))
    negative, (tested, recent, likely) = totals[:, STATES.start], totals[:, MARKERS].T
    positive = totals[:, PEOPLE] - negative
    share = recent / tested if flagged else likely / positive
    excess = ratio(share, share[:1].real, 1) - false_share
    return np.asarray(np.log(positive / negative * excess))
