"""The estimator of Kassanjee et al. (2012), and its uncertainty. Rates are per person-year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from hivest.errors import InputError, refusal
from hivest.notices import Notice
from hivest.recency.assay import Assay
from hivest.recency.settings import Shared
from hivest.results.intervals import symmetric_root
from hivest.types import Array

_MAX_REJECTION_ROUNDS = 200


class Counts(NamedTuple):
    """With an HIV result; positive; of those, with a recency result; of those, recent."""

    n: float
    positive: float
    tested: float
    recent: float

    def check(self) -> None:
        for larger, smaller in zip(self._fields, self._fields[1:], strict=False):
            if getattr(self, smaller) > getattr(self, larger):
                raise refusal(
                    "recency.count_exceeds",
                    "{smaller} ({part:g}) cannot exceed {larger} ({whole:g})",
                    smaller=smaller,
                    part=getattr(self, smaller),
                    larger=larger,
                    whole=getattr(self, larger),
                )


class NoEstimateError(InputError):
    """The data are possible, but hold no estimate for this group."""


@dataclass(frozen=True, eq=False)
class Proportions:
    """Prevalence P, the proportion R recent among positives with a result, and their covariance."""

    prevalence: float
    recent: float
    covariance: Array  # of (P, R)
    counts: Counts | None = None
    effective_tested: float = nan  # the size of a simple sample with as much to say of R
    # From recomputing incidence in each replicate: its variance, and its covariance with P.
    replicated: tuple[float, float] | None = None

    @classmethod
    def from_counts(
        cls, counts: Counts, deff_prevalence: float, deff_recent: float
    ) -> "Proportions":
        require_estimable(counts)
        prevalence, recent = counts.positive / counts.n, counts.recent / counts.tested
        variances = [
            deff_prevalence * prevalence * (1 - prevalence) / counts.n,
            deff_recent * recent * (1 - recent) / counts.tested,
        ]
        return cls(prevalence, recent, np.diag(variances), counts, counts.tested / deff_recent)


def require_estimable(counts: Counts) -> None:
    if counts.tested == 0:
        raise NoEstimateError(
            Notice("recency.none_tested", "tested is 0: no positive person has a recency result")
        )
    if counts.positive == counts.n:
        raise NoEstimateError(
            Notice(
                "recency.all_positive",
                "positive equals n: with a prevalence of 1 nobody is at risk",
            )
        )


def kassanjee(prevalence: Any, recent: Any, mdri: Any, frr: Any, cutoff: float) -> Any:
    """P (R - FRR) / ((1 - P) (MDRI - FRR T)), with times in years."""
    return prevalence * (recent - frr) / ((1 - prevalence) * (mdri - frr * cutoff))


def incidence(prevalence: Any, recent: Any, assay: Assay) -> Any:
    return kassanjee(prevalence, recent, assay.mdri, assay.frr, assay.cutoff)


def sampling_gradient(prevalence: float, recent: float, assay: Assay) -> Array:
    """Derivatives of incidence in P and R."""
    slopes = [(recent - assay.frr) / (1 - prevalence), prevalence]
    return np.asarray(np.array(slopes) / ((1 - prevalence) * assay.window))


def calibration_errors(prevalence: Any, recent: Any, assay: Assay) -> Array:
    """The change in incidence from one standard error in the MDRI, and in the FRR: (2, ...)."""
    by_mdri = -incidence(prevalence, recent, assay) / assay.window
    by_frr = (
        prevalence * (recent * assay.cutoff - assay.mdri) / ((1 - prevalence) * assay.window**2)
    )
    return np.array([by_mdri * assay.mdri * assay.mdri_rse, by_frr * assay.frr * assay.frr_rse])


def calibration_variance(first: Array, second: Array, shared: Shared) -> float:
    """Of a difference, from two surveys' ``calibration_errors``. What is shared partly cancels."""
    common = np.array([shared != "none", shared == "both"])
    return float(np.where(common, (first - second) ** 2, first**2 + second**2).sum())


def check_sharing(assays: Sequence[Assay], shared: Shared) -> None:
    mdri = ("mdri_days", "mdri_rse", "cutoff_days")
    for name in {"both": (*mdri, "frr", "frr_rse"), "mdri": mdri, "none": ()}[shared]:
        if len({getattr(assay, name) for assay in assays}) > 1:
            choice = "none" if name in mdri else "mdri"
            raise refusal(
                "recency.cannot_be_shared",
                "{name} differs between the surveys, so it cannot be shared; use --shared {choice}",
                name=name,
                choice=choice,
            )


def parametric_draws(
    surveys: Sequence[tuple[Proportions, Assay]], shared: Shared, draws: int, seed: int
) -> list[tuple[Array, Array]]:
    """Draws of prevalence and incidence for each survey. What is shared is drawn once."""
    random = np.random.default_rng(seed)

    def truncated(mean: Sequence[float], covariance: Array, high: float) -> Array:
        root, kept = symmetric_root(covariance), np.empty((0, len(mean)))
        for _ in range(_MAX_REJECTION_ROUNDS):
            fresh = np.array(mean) + random.standard_normal((draws, len(mean))) @ root
            kept = np.vstack([kept, fresh[((fresh >= 0) & (fresh <= high)).all(axis=1)]])
            if len(kept) >= draws:
                return kept[:draws].T
        raise refusal(
            "recency.errors_too_large",
            "the standard errors are too large for a bootstrap: few draws are in range",
        )

    results: list[tuple[Array, Array]] = []
    for found, assay in surveys:
        if not results or shared == "none":
            mdri = truncated([assay.mdri], np.diag([(assay.mdri * assay.mdri_rse) ** 2]), np.inf)[0]
        if not results or shared != "both":
            frr = truncated([assay.frr], np.diag([(assay.frr * assay.frr_rse) ** 2]), 1)[0]
        prevalence, recent = truncated([found.prevalence, found.recent], found.covariance, 1)
        results.append((prevalence, kassanjee(prevalence, recent, mdri, frr, assay.cutoff)))
    return results


def delta_method(found: Proportions, assay: Assay) -> dict[str, float]:
    gradient = sampling_gradient(found.prevalence, found.recent, assay)
    sampling, with_prevalence = found.replicated or (
        max(float(gradient @ found.covariance @ gradient), 0),
        found.covariance[0] @ gradient,
    )
    calibration = np.sum(calibration_errors(found.prevalence, found.recent, assay) ** 2)
    return {
        "incidence": incidence(found.prevalence, found.recent, assay),
        "se": sqrt(sampling + calibration),
        "se_sampling": sqrt(sampling),
        "se_calibration": sqrt(calibration),
        "covariance_prevalence_incidence": float(with_prevalence),
    }


def exact_upper(found: Proportions, assay: Assay, alpha: float) -> float:
    """With no recent cases: incidence at the exact binomial upper limit of R."""
    return float(
        incidence(found.prevalence, 1 - (alpha / 2) ** (1 / found.effective_tested), assay)
    )


def cautions(found: Proportions, assay: Assay, rate: float, error: float) -> Iterator[Notice]:
    if found.recent == 0:
        yield Notice(
            "recency.none_recent",
            "no recent cases: the standard error means nothing, and the upper limit is exact",
        )
    if found.recent < assay.frr:
        yield Notice(
            "recency.below_frr",
            "the proportion recent is below the FRR, so the estimate is negative",
        )
    elif found.recent > 0 and error > 0.25 * rate:
        yield Notice("recency.imprecise", "the relative standard error is above 25%")
    if found.counts and found.counts.tested < 0.95 * found.counts.positive:
        yield Notice("recency.incomplete_testing", "under 95% of positives have a recency result")
