"""A change of variables under which a latent normal model's posterior is nearly standard normal.

Whitening by the Laplace fit is right only near the mode. Three maps follow it further out. Each
has an exact Jacobian, so a poor one costs the sampler time but leaves its target as it is.

Stretch. A hyperparameter multiplies one part A'A of the whitened precision by a ratio r. Along a
singular vector of A, with singular value s, the precision becomes 1 + (r - 1) s^2 and the mean
moves in closed form; no other direction changes. So terms that the data say nothing about stretch
with their scale, terms that the data fix stay, and there is no funnel.

Shear. Precise observations confine the posterior to a thin, curved ridge. The directions that
they fix are shifted by one Gauss-Newton step, which is worked out from the other directions alone
and so keeps volume.

Bend. Where the data are linear in exp(x), x has a wall on one side and the prior's tail on the
other. It is sampled as y, with exp(x) proportional to softplus(y).
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import cholesky, solve_triangular, svd

from hivest.arrays import ratio
from hivest.inference.latent.laplace import Approximation, Expansion, LatentGaussianModel, log_joint
from hivest.inference.latent.tracing import Tensor
from hivest.types import Array

_TIGHT_SHARE = 0.6  # of a direction's precision that the precise observations must give
_KNEE = 0.7
# Directions go unstretched while, together, they add no more to a hyperparameter's precision.
_NEGLIGIBLE = 0.3


class _Stretch(NamedTuple):
    directions: Tensor  # direction, whitened coordinate: orthonormal
    share: Tensor  # s^2
    pull: Tensor  # of this part alone on each direction, at the mode
    slopes: Tensor  # of log r, by direction and whitened hyperparameter

    def applied(self, along: Tensor, white_hyper: Tensor) -> tuple[Tensor, Tensor]:
        """The new coordinates, and the log of the change in volume."""
        excess = jnp.expm1(self.slopes @ white_hyper)
        precision = 1 + excess * self.share
        moved = along * jax.lax.rsqrt(precision) + excess * self.pull / precision
        return moved, -jnp.log(precision).sum() / 2


class _Shear(NamedTuple):
    directions: Tensor  # direction, whitened coordinate
    moves: Tensor  # direction, latent term
    gain: Tensor  # direction, observation
    predictor: Tensor  # at the mode


class _Bend(NamedTuple):
    terms: Tensor
    mode: Tensor
    origin: Tensor  # y at the mode
    slope: Tensor  # dy/dx at the mode

    def applied(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        y = self.origin + self.slope * (latent[self.terms] - self.mode)
        log_size = jnp.log(jax.nn.softplus(y))
        bent = self.mode + log_size - jnp.log(jax.nn.softplus(self.origin))
        return latent.at[self.terms].set(bent), (jax.nn.log_sigmoid(y) - log_size).sum()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Whitening:
    """A point has a coordinate for each latent term, then one for each hyperparameter."""

    model: LatentGaussianModel
    latent: Tensor
    hyper: Tensor
    factor: Tensor  # latent term, whitened coordinate
    hyper_factor: Tensor
    largest: _Stretch  # its directions are the first coordinates, which saves two products
    stretches: tuple[_Stretch, ...]
    shear: _Shear
    bend: _Bend

    @property
    def size(self) -> int:
        return len(self.latent) + len(self.hyper)

    def restore(self, point: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Latent terms, hyperparameters, and the log Jacobian up to a constant."""
        white, white_hyper = point[: len(self.latent)], point[len(self.latent) :]
        first = len(self.largest.share)
        moved, log_volume = self.largest.applied(white[:first], white_hyper)
        white = jnp.concatenate([moved, white[first:]])
        for stretch in self.stretches:
            along = stretch.directions @ white
            moved, change = stretch.applied(along, white_hyper)
            white, log_volume = white + (moved - along) @ stretch.directions, log_volume + change
        latent, shear = self.latent + self.factor @ white, self.shear
        if len(shear.directions):
            loose = latent - (shear.directions @ white) @ shear.moves
            miss = self.model.predictor(self.bend.applied(loose)[0]) - shear.predictor
            latent -= (shear.gain @ miss) @ shear.moves
        latent, change = self.bend.applied(latent)
        return latent, self.hyper + self.hyper_factor @ white_hyper, log_volume + change

    def log_density(self, point: Tensor) -> Tensor:
        latent, hyper, log_volume = self.restore(point)
        return log_joint(self.model, latent, hyper) + log_volume


def whitening(
    model: LatentGaussianModel, fit: Approximation, *, precise_rows: Array, log_terms: Array
) -> Whitening:
    """``precise_rows`` are the observations to shear for, and ``log_terms`` the terms to bend."""
    mode = fit.mode
    factor = mode.unwhiten(np.eye(len(mode.latent)))
    hyper_root = cholesky(fit.hyper_curvature, lower=True)
    hyper_factor = solve_triangular(hyper_root, np.eye(len(mode.hyper)), "T", lower=True)
    stretches = sorted(_stretches(mode, factor, hyper_factor), key=lambda one: -len(one.share))
    none = np.empty(0)
    nothing = _Stretch(np.empty((0, len(factor))), none, none, np.empty((0, len(mode.hyper))))
    largest, *others = stretches or [nothing]
    complement = np.linalg.qr(largest.directions.T, mode="complete")[0][:, len(largest.share) :]
    rotation = np.hstack([largest.directions.T, complement])
    factor = factor @ rotation
    return Whitening(
        model=model,
        latent=mode.latent,
        hyper=mode.hyper,
        factor=factor,
        hyper_factor=hyper_factor,
        largest=largest._replace(directions=None),
        stretches=tuple(one._replace(directions=one.directions @ rotation) for one in others),
        shear=_shear(mode, factor, precise_rows),
        bend=_bend(mode, factor, log_terms),
    )


def _stretches(mode: Expansion, factor: Array, hyper_factor: Array) -> list[_Stretch]:
    """One for each set of prior terms or of observations that the same hyperparameters govern."""
    local = mode.local
    prior_root, data_root = np.sqrt(local.precision), np.sqrt(local.information)
    # Minus twice the log posterior is about |rows @ white - targets|^2.
    rows = np.vstack(
        [prior_root[:, None] * factor, data_root[:, None] * mode.jacobian.times(factor)]
    )
    targets = np.concatenate([-prior_root * mode.latent, ratio(local.score, data_root)])
    all_slopes = np.vstack([local.log_precision_slopes, local.log_information_slopes])
    found = []
    for governed_by in np.unique(all_slopes != 0, axis=0):
        own = ((all_slopes != 0) == governed_by).all(axis=1)
        if not governed_by.any():
            continue
        left, values, directions = svd(rows[own], full_matrices=False)
        share, pull = (values**2).clip(0, 1), values * (targets[own] @ left)
        slopes = left.T**2 @ all_slopes[own] @ hyper_factor
        effect = (share**2 / 2 + pull**2) * (slopes**2).sum(axis=1)
        order = np.argsort(effect)
        kept = order[np.cumsum(effect[order]) > _NEGLIGIBLE]
        if len(kept):
            found.append(_Stretch(directions[kept], share[kept], pull[kept], slopes[kept]))
    return found


def _shear(mode: Expansion, factor: Array, precise_rows: Array) -> _Shear:
    root = np.zeros_like(mode.predictor)
    root[precise_rows] = np.sqrt(mode.local.information[precise_rows])
    left, values, directions = svd(root[:, None] * mode.jacobian.times(factor), full_matrices=False)
    tight = values**2 > _TIGHT_SHARE
    gain = values[tight, None] * left.T[tight] * root
    return _Shear(directions[tight], directions[tight] @ factor.T, gain, mode.predictor)


def _bend(mode: Expansion, factor: Array, terms: Array) -> _Bend:
    """The knee is placed so that the wall and the prior's tail are about as wide as each other."""
    unexplained = ((factor[terms] ** 2).sum(axis=1) * mode.local.precision[terms]).clip(1e-4, 0.999)
    size = np.sqrt(1 / unexplained - 1) / _KNEE  # softplus(y) at the mode
    growth = -np.expm1(-size)  # its slope there
    return _Bend(terms, mode.latent[terms], size + np.log(growth), size / growth)
