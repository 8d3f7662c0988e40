"""The antenatal likelihood: sites with their random effects, and the census of routine testing.

``evidence`` has the sums over samples, and says what their constant, slope and precision are.
"""

from collections import Counter
from collections.abc import Sequence
from math import log

import numpy as np

from hivest.epp.data import Measurement
from hivest.epp.likelihood.evidence import binomial_evidence, integrate_effects, normal_evidence
from hivest.epp.likelihood.surveys import (
    LOWEST_PROBIT,
    Expected,
    NormalTerm,
    log_binomial_coefficient,
    observed_counts,
)
from hivest.epp.model import Parameters
from hivest.epp.settings import AncLikelihood, Antenatal
from hivest.inference.weights import normalise
from hivest.types import Array

_MAX_PREGNANT_PROBIT = 2  # as in eppasm


def _extra_variance(parameters: Parameters, name: str) -> Array:
    """By draw; zero in a fit that does without it."""
    absent = np.zeros_like(next(iter(parameters.values())))
    return np.exp(parameters[name]) if name in parameters else absent


class AncTerm(NormalTerm):
    """Samples of pregnant women, with the published normal sampling error or as binomial counts.

    The normal form acts as if every sample had about one more case. That matters where cases are
    few, and there some sample will have none: so ``auto`` then takes all of them as counts.
    """

    def __init__(self, rows: Sequence[Measurement], likelihood: AncLikelihood) -> None:
        super().__init__(sorted(rows, key=self._site_of))
        self._sites = Counter(map(self._site_of, self.rows))
        self._site_ends = np.cumsum(list(self._sites.values()))
        # Many sites share a year, and so a mean.
        distinct = {(row.source, row.year, row.age_group): row for row in self.rows}
        position = {cell: n for n, cell in enumerate(distinct)}
        self._cell_rows = list(distinct.values())
        self._cells = np.array([position[r.source, r.year, r.age_group] for r in self.rows])
        self._counts = np.hstack(observed_counts(self.rows)).T.copy()  # positive, negative
        self._log_ways = log_binomial_coefficient(*self._counts).sum()
        empty = bool(self._counts.min() < 0.5)  # a rounded prevalence gives a fractional count
        self.binomial = empty if likelihood == "auto" else likelihood == "binomial"

    def _site_of(self, row: Measurement) -> tuple[str, ...]:
        """What the samples that share an effect have in common."""
        return (row.name,)

    def _evidence(
        self, means: Array, extra_variance: Array, effect_prior: tuple[float, float, float]
    ) -> tuple[Array, Array, Array]:
        """The constant, slope and precision of ``evidence``; ``means`` is (cell, draw)."""
        means = np.ascontiguousarray(np.maximum(means, LOWEST_PROBIT).T)
        model = (self._cells, self._site_ends, means, extra_variance)
        observed = self.observed.ravel().copy()
        if not self.binomial:
            return normal_evidence(observed, self.variance.ravel().copy(), *model)
        positive, negative = self._counts
        constant, slope, precision = binomial_evidence(
            positive, negative, observed, *model, effect_prior
        )
        return constant + self._log_ways, slope, precision


class AncCensus(AncTerm):
    """Routine testing at all sites. Its bias is fitted or, by age, fertility with HIV."""

    def predict(
        self,
        rows: Sequence[Measurement],
        expected: Expected,
        parameters: Parameters,
        random: np.random.Generator | None = None,
    ) -> tuple[Array, Array]:
        means = expected(rows) + parameters.get("census_bias", 0)
        return means, _extra_variance(parameters, "log_census_var")

    def log_likelihood(self, expected: Expected, parameters: Parameters) -> Array:
        means, extra_variance = self.predict(self._cell_rows, expected, parameters)
        return self._evidence(means, extra_variance, effect_prior=(0.0, 0.0, 0.0))[0]


class AncSites(AncTerm):
    """Sentinel surveillance and routine testing at sites, with an effect for each site."""

    def __init__(
        self, rows: Sequence[Measurement], prior: Antenatal, likelihood: AncLikelihood
    ) -> None:
        self._by_kind = prior.routine_site_effects == "separate"
        super().__init__(rows, likelihood)
        self._prior = (prior.site_effect_shape, prior.site_effect_scale, prior.site_effect_max)
        self._nodes, self._log_weights = variance_nodes(prior, len(self._sites))

    def _site_of(self, row: Measurement) -> tuple[str, ...]:
        return (row.name, row.source) if self._by_kind else (row.name,)

    def _means(self, rows: Sequence[Measurement], probit: Array, parameters: Parameters) -> Array:
        routine = np.array([row.source == "anc_routine" for row in rows])[:, None]
        offset = parameters["rt_site_offset"] if routine.any() else 0
        return np.asarray(probit + parameters.get("anc_bias", 0) + routine * offset)

    def _site_evidence(self, probit: Array, parameters: Parameters) -> tuple[Array, Array, Array]:
        means = self._means(self._cell_rows, probit, parameters)
        return self._evidence(means, _extra_variance(parameters, "log_anc_var"), self._prior)

    def log_likelihood(self, expected: Expected, parameters: Parameters) -> Array:
        probit = expected(self._cell_rows)
        constant, slope, precision = self._site_evidence(probit, parameters)
        total = constant + integrate_effects(slope, precision, self._nodes, self._log_weights)[0]
        return np.where(probit.max(axis=0) > _MAX_PREGNANT_PROBIT, -np.inf, total)

    def predict(
        self,
        rows: Sequence[Measurement],
        expected: Expected,
        parameters: Parameters,
        random: np.random.Generator | None = None,
    ) -> tuple[Array, Array]:
        """Given what the fitted data say of each site's effect. A new site's has its prior."""
        assert random is not None
        _, slope, precision = self._site_evidence(expected(self._cell_rows), parameters)
        by_node = integrate_effects(slope, precision, self._nodes, self._log_weights)[1]
        spread = self._nodes[(by_node + random.gumbel(size=by_node.shape)).argmax(axis=1)]
        position = {site: n for n, site in enumerate(self._sites)}
        sites = [position.get(self._site_of(row), -1) for row in rows]
        slope, precision = (
            np.pad(values.T, ((0, 1), (0, 0)))[sites]  # a last row for new sites
            for values in (slope, precision)
        )
        variance = 1 / (precision + 1 / spread)
        means = self._means(rows, expected(rows), parameters) + slope * variance
        return means, _extra_variance(parameters, "log_anc_var") + variance


def variance_nodes(prior: Antenatal, sites: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes in the log of the effects' variance, and log weight x prior at each.

    The prior's constant is left out, as in eppasm. More sites make a sharper integrand.
    """
    # Below a hundredth of its scale, the inverse-gamma prior is under exp(-100).
    low, high = log(prior.site_effect_scale / 100), log(prior.site_effect_max)
    positions, weights = np.polynomial.legendre.leggauss(
        16 * int(np.ceil(2.5 + np.sqrt(sites) / 3))
    )
    variances = np.exp(low + (positions + 1) * (high - low) / 2)
    log_prior = -prior.site_effect_shape * np.log(variances) - prior.site_effect_scale / variances
    return variances, np.log(weights * (high - low) / 2) + log_prior


def draw_site_spread(prior: Antenatal, sites: int, random: np.random.Generator) -> float:
    """The standard deviation of the sites' effects, from its prior."""
    variances, log_weights = variance_nodes(prior, sites)
    return float(np.sqrt(random.choice(variances, p=normalise(log_weights)[0])))
