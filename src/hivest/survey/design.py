"""Design-based variance of any smooth function of weighted totals.

Totals come as *rows*: row 0 is the full sample and each further row a replicate. Apply the
statistic to every row, and ``Spread.deviations`` gives D with covariance = D'D. Linearisation
uses the same path: its rows are the totals plus a tiny imaginary step along each cluster's
deviation, so that the imaginary part of the result is the exact derivative (the complex-step
method). A statistic must therefore use arithmetic, ``exp`` and ``log``, and compare only ``.real``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from hivest.errors import refusal
from hivest.survey.settings import SurveySettings
from hivest.threads import chunks
from hivest.types import Array

IMAGINARY_STEP = 1e-30
_BLOCK_CELLS = 5_000_000


@dataclass(frozen=True, eq=False)
class Spread:
    """How the rows after the first measure sampling error."""

    factors: Array | None = None  # k of each replicate in V = sum k (replicate - full)^2

    @property
    def linearised(self) -> bool:
        return self.factors is None

    def deviations(self, rows: Array) -> Array:
        """From (1 + replicates, ...) to (replicates, ...)."""
        if self.factors is None:
            return np.asarray(rows[1:].imag / IMAGINARY_STEP)
        scale = np.sqrt(self.factors).reshape(-1, *[1] * (rows.ndim - 1))
        return np.asarray(scale * (rows[1:] - rows[0]))

    def standard_error(self, rows: Array) -> Array:
        return np.asarray(np.sqrt(np.sum(self.deviations(rows) ** 2, axis=0)))


class Design:
    """Weights with strata and clusters, or with replicate weights (person, replicate).

    Cluster labels are nested in strata. There is no finite-population correction.
    """

    def __init__(
        self,
        weights: Array,
        strata: Array | None = None,
        clusters: Array | None = None,
        replicates: Array | None = None,
        settings: SurveySettings | None = None,
    ) -> None:
        self.settings = settings = settings or SurveySettings()
        self.weights, self._replicates = weights, replicates
        automatic = "linearised" if replicates is None else "replicate"
        self.variance = automatic if settings.variance == "auto" else settings.variance
        if self.variance == "replicate" and replicates is None:
            raise refusal(
                "survey.no_replicates", "no replicate weights were found; give --replicate-prefix"
            )
        people = len(weights)
        stratum, labels = pd.factorize(np.zeros(people) if strata is None else strata, sort=True)
        within = np.arange(people) if clusters is None else pd.factorize(clusters, sort=True)[0]
        pairs, self._cluster = np.unique(stratum * people + within, return_inverse=True)
        self._stratum = pairs // people  # of each cluster, in order
        self._size = np.bincount(self._stratum)[self._stratum]  # clusters in each one's stratum
        self._inflation = self._size / np.maximum(self._size - 1, 1)
        self.strata, self.clusters = len(labels), len(pairs)
        self.lone_strata = [str(labels[index]) for index in self._stratum[self._size == 1]]
        if self.lone_strata and self.variance != "replicate":
            self._check_lone_strata()

    def _check_lone_strata(self) -> None:
        if self.clusters == 1:
            raise refusal(
                "survey.one_cluster",
                "the survey has one cluster, so its variance cannot be estimated",
            )
        if self.settings.lone_cluster == "error" or self.variance != "linearised":
            raise refusal(
                "survey.lone_cluster",
                "stratum {strata} has only one cluster, so its variance cannot be estimated; "
                "merge it with a neighbour, or use --lone-cluster centre with --variance "
                "linearised",
                strata=self.lone_strata[:10],
            )

    def totals(
        self, values: Array, cells: Array | None = None, count: int = 1
    ) -> tuple[Array, Spread]:
        """Weighted totals of ``values`` (person, variable), shaped (row, variable, cell).

        ``cells`` is each person's cell, from 0 to ``count`` - 1, or -1 outside the domain. Every
        stratum and cluster stays in the variance, whoever is in the domain.
        """
        cells = np.zeros(len(values), int) if cells is None else cells
        person, variable = np.nonzero((values != 0) & (cells >= 0)[:, None])
        place, width = variable * count + cells[person], values.shape[1] * count
        amounts = values[person, variable].astype(float)
        weighted = amounts * self.weights[person]
        full = np.bincount(place, weighted, width).astype(float)
        factors: Array | None
        if self.variance == "replicate":
            by_person = sparse.csr_array((amounts, (place, person)), (width, len(values)))
            others = (by_person @ self._replicates).T
            factors = np.full(len(others), self.settings.replicate_factor or 1.0)
        else:
            shape = (self.clusters, width)
            by_cluster = sparse.csr_array((weighted, (self._cluster[person], place)), shape)
            if self.variance == "linearised":
                others, factors = full + 1j * IMAGINARY_STEP * self._directions(by_cluster), None
            elif self.variance == "jackknife":
                own = self._stratum_totals(by_cluster)[self._stratum]
                others = full - own + (own - by_cluster.toarray()) * self._inflation[:, None]
                others[np.abs(others) < 1e-12 * np.abs(full)] = 0  # rounding in an emptied cell
                factors = 1 / self._inflation
            else:
                drawn = self._times_drawn
                blocks = chunks(len(drawn), max(_BLOCK_CELLS // self.clusters, 1))
                others = np.vstack([(drawn[b] * self._inflation) @ by_cluster for b in blocks])
                factors = np.full(len(others), 1 / len(others))
        return np.vstack([full, others]).reshape(-1, values.shape[1], count), Spread(factors)

    def _stratum_totals(self, by_cluster: sparse.csr_array) -> Array:
        member = sparse.csr_array((np.ones(self.clusters), (self._stratum, range(self.clusters))))
        return np.asarray((member @ by_cluster).toarray())

    def _directions(self, by_cluster: sparse.csr_array) -> Array:
        """D with D'D = sum m/(m - 1) (Z - mean)(Z - mean)', in no more rows than totals."""
        totals = self._stratum_totals(by_cluster)
        centres = totals / np.bincount(self._stratum)[:, None]
        # A lone cluster is centred on the mean of all clusters, with a factor of 1.
        centres[self._stratum[self._size == 1]] = totals.sum(axis=0) / self.clusters
        width = by_cluster.shape[1]
        if self.clusters * width <= _BLOCK_CELLS:
            centred = by_cluster.toarray() - centres[self._stratum]
            directions = centred * np.sqrt(self._inflation)[:, None]
            tall = self.clusters > width
            return np.asarray(np.linalg.qr(directions, mode="r") if tall else directions)
        # Too many clusters to hold densely, as when each person is one: expand the square.
        factor = np.bincount(self._stratum, self._inflation) / np.bincount(self._stratum)
        cross = (totals * factor[:, None]).T @ centres
        covariance = (by_cluster.T @ by_cluster.multiply(self._inflation[:, None])).toarray()
        covariance += (centres.T * np.bincount(self._stratum, self._inflation)) @ centres
        variances, axes = np.linalg.eigh(covariance - cross - cross.T)
        return np.asarray((axes * np.sqrt(np.maximum(variances, 0))).T)

    @cached_property
    def _times_drawn(self) -> Array:
        """Rao and Wu's bootstrap: m - 1 of each stratum's m clusters, (resample, cluster)."""
        random = np.random.default_rng(self.settings.seed)
        first = np.searchsorted(self._stratum, self._stratum)
        drawing = np.arange(self.clusters) != first
        drawn = np.empty((self.settings.resamples, self.clusters), np.uint8)
        for row in drawn:
            chosen = first[drawing] + random.integers(self._size[drawing])
            row[:] = np.bincount(chosen, minlength=self.clusters)
        return drawn
