"""The antenatal likelihood's sums over samples, compiled.

Sample i is of women whose probit prevalence is ``means[draw, cells[i]]``, plus its site's effect b,
plus a normal error of variance ``extra_variance[draw]``. Samples are sorted by site, and
``site_ends`` has the position after each site's last. With that error integrated out, a draw's log
likelihood is constant + Σ over sites (slope b - precision b² / 2). The ``evidence`` functions give
the constant by draw, and the slope and the precision as (draw, site). The effects are then
integrated out together with their variance (Alkema et al. 2007).
"""

from functools import cache
from math import exp, inf, log, pi, sqrt

import numpy as np
from scipy.special import erfcx, log_ndtr

from hivest.compiling import compiled
from hivest.types import Array

# Logarithms cost most, so factors are multiplied together first: this many cannot overflow.
_FACTORS_PER_LOGARITHM = 16
_LARGEST_PROBIT = 30.0  # beyond 37 the normal distribution function underflows
_PROBIT_TOLERANCE = 3e-4
_MAX_NEWTON_STEPS = 20
_NODES_PER_PROBIT, _TERMS = 64, 6  # of the table of log Φ, which is then good to 1e-15
_MIDDLE_NODE = int(_LARGEST_PROBIT) * _NODES_PER_PROBIT


def _empty_evidence(means: Array, site_ends: Array) -> tuple[Array, Array, Array]:
    """Arrays are made out here, since making them is most of what Numba would have to compile."""
    by_site = (len(means), len(site_ends))
    return np.zeros(len(means)), np.zeros(by_site), np.zeros(by_site)


def normal_evidence(
    observed: Array,
    variances: Array,
    cells: Array,
    site_ends: Array,
    means: Array,
    extra_variance: Array,
) -> tuple[Array, Array, Array]:
    """For observed probits with normal errors of known variances (Alkema et al. 2007)."""
    evidence = _empty_evidence(means, site_ends)
    _add_normal(observed, variances, cells, site_ends, means, extra_variance, *evidence)
    return evidence


@compiled(fastmath={"contract"})
def _add_normal(
    observed: Array,
    variances: Array,
    cells: Array,
    site_ends: Array,
    means: Array,
    extra_variance: Array,
    constant: Array,
    slope: Array,
    precision: Array,
) -> None:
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


@cache
def _log_shares() -> Array:
    """(node, term): Taylor's series of log Φ about each node, which costs less than erfc.

    Its slope u = φ / Φ has the derivative -u (u + x), which gives each further term.
    """
    nodes = np.arange(-_MIDDLE_NODE, _MIDDLE_NODE + 1) / _NODES_PER_PROBIT
    slope = [sqrt(2 / pi) / erfcx(-nodes / sqrt(2))]
    for order in range(_TERMS - 2):
        square = sum(slope[low] * slope[order - low] for low in range(order + 1))
        times_x = nodes * slope[order] + (slope[order - 1] if order else 0)
        slope.append(-(square + times_x) / (order + 1))
    return np.column_stack([log_ndtr(nodes), *(term / (n + 1) for n, term in enumerate(slope))])


@compiled(fastmath={"contract"})
def _binomial(
    table: Array, positive: float, negative: float, probit: float
) -> tuple[float, float, float]:
    """The log likelihood of a count, its slope in the probit, and minus its second derivative."""
    node = int(probit * _NODES_PER_PROBIT + (_MIDDLE_NODE + 0.5))
    offset = probit - (node - _MIDDLE_NODE) / _NODES_PER_PROBIT
    value, slope, half_bend = 0.0, 0.0, 0.0
    for term in range(_TERMS - 1, -1, -1):
        mirrored = negative * table[2 * _MIDDLE_NODE - node, term]
        half_bend = half_bend * offset + slope
        slope = slope * offset + value
        value = (
            value * offset + positive * table[node, term] + (-mirrored if term % 2 else mirrored)
        )
    return value, slope, -2 * half_bend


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
    evidence, samples = _empty_evidence(means, site_ends), np.empty((len(start), 7))
    data = (_log_shares(), positive, negative, start, cells, site_ends)
    _add_binomial(*data, means, extra_variance, effect_prior, samples, *evidence)
    return evidence


# The columns of the working values of each sample.
_PROBIT, _STEP, _VALUE, _GRADIENT, _CURVATURE, _GAP, _DAMPING = range(7)


@compiled(fastmath={"contract"})
def _add_binomial(
    table: Array,
    positive: Array,
    negative: Array,
    start: Array,
    cells: Array,
    site_ends: Array,
    means: Array,
    extra_variance: Array,
    effect_prior: tuple[float, float, float],
    samples: Array,
    constant: Array,
    slope: Array,
    precision: Array,
) -> None:
    shape, scale, limit = effect_prior
    for draw in range(len(means)):
        extra, effect_variance = extra_variance[draw], limit
        for row in range(len(start)):
            samples[row, _PROBIT], samples[row, _STEP] = start[row], 0.0
        for _ in range(_MAX_NEWTON_STEPS):
            for row in range(len(start)):
                probit = samples[row, _PROBIT] + samples[row, _STEP]
                if not abs(probit) < _LARGEST_PROBIT:  # NaN too, which would index anywhere
                    probit = _LARGEST_PROBIT if probit > 0 else -_LARGEST_PROBIT
                value, gradient, curvature = _binomial(table, positive[row], negative[row], probit)
                samples[row, _PROBIT], samples[row, _VALUE] = probit, value
                samples[row, _GRADIENT], samples[row, _CURVATURE] = gradient, curvature
                samples[row, _GAP] = means[draw, cells[row]] - probit
                samples[row, _DAMPING] = 1 / (1 + curvature * extra)
            squares, moving, first = 0.0, False, 0
            for site in range(len(site_ends)):
                own_slope, own_precision = 0.0, 0.0
                for row in range(first, site_ends[site]):
                    pull = samples[row, _GRADIENT] - samples[row, _CURVATURE] * samples[row, _GAP]
                    own_slope += pull * samples[row, _DAMPING]
                    own_precision += samples[row, _CURVATURE] * samples[row, _DAMPING]
                slope[draw, site], precision[draw, site] = own_slope, own_precision
                uncertainty = effect_variance / (1 + effect_variance * own_precision)
                effect = own_slope * uncertainty
                squares += effect * effect + uncertainty
                for row in range(first, site_ends[site]):
                    pull = samples[row, _GAP] + effect + extra * samples[row, _GRADIENT]
                    samples[row, _STEP] = pull * samples[row, _DAMPING]
                    moving |= abs(samples[row, _STEP]) >= _PROBIT_TOLERANCE
                first = site_ends[site]
            if not moving:
                break
            effect_variance = (squares + 2 * scale) / (len(site_ends) + 2 * shape)
            effect_variance = limit if effect_variance > limit else effect_variance
        total, product = 0.0, 1.0
        for row in range(len(start)):
            gradient, gap = samples[row, _GRADIENT], samples[row, _GAP]
            gain = gradient * (gradient * extra + 2 * gap) - samples[row, _CURVATURE] * gap * gap
            total += samples[row, _VALUE] + gain * samples[row, _DAMPING] / 2
            product *= samples[row, _DAMPING]
            if (row + 1) % _FACTORS_PER_LOGARITHM == 0:
                total, product = total + log(product) / 2, 1.0
        constant[draw] = total + log(product) / 2


def integrate_effects(
    slope: Array, precision: Array, nodes: Array, log_weights: Array
) -> tuple[Array, Array]:
    """The log mean, over effects b, of exp Σ (slope b - precision b² / 2); and its log integrand.

    ``slope`` and ``precision`` are (draw, site), and the integrand (draw, node).
    """
    result, by_node = np.empty(len(slope)), np.empty((len(slope), len(nodes)))
    _integrate(slope, precision, nodes, log_weights, np.empty(len(nodes)), result, by_node)
    return result, by_node


@compiled(fastmath={"contract"})
def _integrate(
    slope: Array,
    precision: Array,
    nodes: Array,
    log_weights: Array,
    products: Array,
    result: Array,
    by_node: Array,
) -> None:
    draws, sites = slope.shape
    for draw in range(draws):
        integrand = by_node[draw]
        for node in range(len(nodes)):
            integrand[node], products[node] = log_weights[node], 1.0
        for site in range(sites):
            own_precision, half_square = (
                precision[draw, site],
                slope[draw, site] * slope[draw, site] / 2,
            )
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
            peak = integrand[node] if integrand[node] > peak else peak
        for node in range(len(nodes)):
            total += exp(integrand[node] - peak)
        result[draw] = peak + log(total)
