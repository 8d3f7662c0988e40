"""The antenatal likelihood: sites with their random effects, and the census of routine testing.

Sample i is of women whose probit prevalence is ``means[draw, cells[i]]``, plus its site's effect b,
plus a normal error of variance ``extra_variance[draw]``. Samples are sorted by site, and
``site_ends`` has the position after each site's last. With that error integrated out, a draw's log
likelihood is constant + Σ over sites (slope b - precision b² / 2). The ``evidence`` functions give
the constant by draw, and the slope and the precision as (draw, site). The effects are then
integrated out together with their variance (Alkema et al. 2007).
"""

from collections import Counter
from collections.abc import Sequence
from math import erfc, exp, inf, log, pi, sqrt

import numpy as np

from hivest.compiling import compiled
from hivest.epp.data import Measurement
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
# Logarithms cost most, so factors are multiplied together first: this many cannot overflow.
_FACTORS_PER_LOGARITHM = 16
_LARGEST_PROBIT = 30.0  # beyond 37 the normal distribution function underflows
_PROBIT_TOLERANCE = 3e-4
_MAX_NEWTON_STEPS = 20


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
        """The constant, slope and precision described above; ``means`` is (cell, draw)."""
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


@compiled(fastmath={"contract"})
def normal_evidence(
    observed: Array,
    variances: Array,
    cells: Array,
    site_ends: Array,
    means: Array,
    extra_variance: Array,
) -> tuple[Array, Array, Array]:
    """For observed probits with normal errors of known variances (Alkema et al. 2007)."""
    constant = np.empty(len(means))
    slope = np.zeros((len(means), len(site_ends)))
    precision = np.zeros_like(slope)
    for draw in range(len(means)):
        deviance, product, row = len(observed) * log(2 * pi), 1.0, 0
        for site in range(len(site_ends)):
            while row < site_ends[site]:
                variance = variances[row] + extra_variance[draw]
                residual = observed[row] - means[draw, cells[row]]
                weight = 1 / variance
                precision[draw, site] += weight
                slope[draw, site] += residual * weight
                deviance += residual * residual * weight
                product *= variance
                row += 1
                if row % _FACTORS_PER_LOGARITHM == 0:
                    deviance, product = deviance + log(product), 1.0
        constant[draw] = -(deviance + log(product)) / 2
    return constant, slope, precision


@compiled(fastmath={"contract"})
def _shares(probit: float) -> tuple[float, float]:
    """The shares positive and negative, each accurate in its own tail."""
    smaller = erfc(abs(probit) / sqrt(2)) / 2
    return (smaller, 1 - smaller) if probit < 0 else (1 - smaller, smaller)


@compiled(fastmath={"contract"})
def _derivatives(positive: float, negative: float, probit: float) -> tuple[float, float]:
    """The slope of the binomial log likelihood in the probit, and minus its second derivative."""
    density = exp(-probit * probit / 2) / sqrt(2 * pi)
    share, rest = _shares(probit)
    up, down = density / share, density / rest
    curvature = positive * up * (up + probit) + negative * down * (down - probit)
    return positive * up - negative * down, curvature


@compiled(fastmath={"contract"})
def binomial_evidence(
    positive: Array,
    negative: Array,
    start: Array,
    cells: Array,
    site_ends: Array,
    means: Array,
    extra_variance: Array,
    effect_prior: tuple[float, float, float],
) -> tuple[Array, Array, Array]:
    """For binomial counts, without their coefficients, by Laplace's approximation.

    Each count's log likelihood is expanded about the joint mode of the samples' own probits, which
    Newton's method finds from ``start``. The mode depends on the variance of the sites' effects, so
    EM steps take that to its own mode meanwhile, under ``effect_prior``: the shape, scale and upper
    limit of an inverse-gamma density. A limit of 0 means no site effects.
    """
    shape, scale, limit = effect_prior
    constant = np.zeros(len(means))
    slope = np.zeros((len(means), len(site_ends)))
    precision = np.zeros_like(slope)
    gradient, curvature = np.empty_like(start), np.empty_like(start)
    gap, step = np.empty_like(start), np.empty_like(start)
    for draw in range(len(means)):
        extra, effect_variance, probit = extra_variance[draw], limit, start.copy()
        step[:] = 0
        for _ in range(_MAX_NEWTON_STEPS):
            for row in range(len(start)):
                probit[row] = min(max(probit[row] + step[row], -_LARGEST_PROBIT), _LARGEST_PROBIT)
                gradient[row], curvature[row] = _derivatives(
                    positive[row], negative[row], probit[row]
                )
                gap[row] = means[draw, cells[row]] - probit[row]
            squares, largest_step, first = 0.0, 0.0, 0
            for site, end in enumerate(site_ends):
                own_slope, own_precision = 0.0, 0.0
                for row in range(first, end):
                    damping = 1 / (1 + curvature[row] * extra)
                    own_slope += (gradient[row] - curvature[row] * gap[row]) * damping
                    own_precision += curvature[row] * damping
                slope[draw, site], precision[draw, site] = own_slope, own_precision
                uncertainty = effect_variance / (1 + effect_variance * own_precision)
                effect = own_slope * uncertainty
                squares += effect * effect + uncertainty
                for row in range(first, end):
                    pull = gap[row] + effect + extra * gradient[row]
                    step[row] = pull / (1 + curvature[row] * extra)
                    largest_step = max(largest_step, abs(step[row]))
                first = end
            if largest_step < _PROBIT_TOLERANCE:
                break
            effect_variance = min((squares + 2 * scale) / (len(site_ends) + 2 * shape), limit)
        for row in range(len(start)):
            share, rest = _shares(probit[row])
            widening = 1 + curvature[row] * extra
            gain = gradient[row] * (gradient[row] * extra + 2 * gap[row])
            gain -= curvature[row] * gap[row] ** 2
            constant[draw] += positive[row] * log(share) + negative[row] * log(rest)
            constant[draw] += (gain / widening - log(widening)) / 2
    return constant, slope, precision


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


@compiled(fastmath={"contract"})
def integrate_effects(
    slope: Array, precision: Array, nodes: Array, log_weights: Array
) -> tuple[Array, Array]:
    """The log mean, over effects b, of exp Σ (slope b - precision b² / 2); and its log integrand.

    ``slope`` and ``precision`` are (draw, site), and the integrand (draw, node).
    """
    draws, sites = slope.shape
    result, by_node = np.empty(draws), np.empty((draws, len(nodes)))
    products = np.empty(len(nodes))
    for draw in range(draws):
        integrand = by_node[draw]
        for node in range(len(nodes)):
            integrand[node], products[node] = log_weights[node], 1.0
        for site in range(sites):
            own_precision, half_square = precision[draw, site], slope[draw, site] ** 2 / 2
            for node in range(len(nodes)):
                factor = 1 + nodes[node] * own_precision
                integrand[node] += nodes[node] * half_square / factor
                products[node] *= factor
            if (site + 1) % _FACTORS_PER_LOGARITHM == 0 or site + 1 == sites:
                for node in range(len(nodes)):
                    integrand[node] -= log(products[node]) / 2
                    products[node] = 1.0
        peak, total = -inf, 0.0
        for node in range(len(nodes)):
            peak = max(peak, integrand[node])
        for node in range(len(nodes)):
            total += exp(integrand[node] - peak)
        result[draw] = peak + log(total)
    return result, by_node
