"""Moving normal draws off the mode of a skewed posterior, towards where its mass is.

Where the curvature K = J' W J + Q falls on one side of the mode, more of the mass lies there. To
first order that moves the centre by s = -K^-1 g, where g is the gradient of half of log det K:

    g = sum over rows i of  W'_i (J_i u_i) J_i / 2  +  W_i H_i u_i,     u_i = K^-1 J_i',

with W' the slope of a row's information in its predictor, and H its predictor's Hessian.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg.blas import dsymm

from hivest.inference.latent.laplace import Expansion, LatentGaussianModel
from hivest.inference.latent.tracing import Tensor, traced
from hivest.threads import chunks, map_threads
from hivest.types import Array

_BATCH = 16
_FURTHEST = 1  # standard deviations of any term; beyond that, first order is no guide


@traced
def _information_slopes(model: LatentGaussianModel, predictor: Tensor, hyper: Tensor) -> Tensor:
    return jax.grad(lambda own: model.information(own, hyper).sum())(predictor)


@traced
def _bending(
    model: LatentGaussianModel, latent: Tensor, directions: Tensor, weights: Tensor
) -> Tensor:
    """The sum of W_i H_i u_i over a batch. ``weights`` is (batch, row), with one entry in each."""

    def slopes(point: Tensor) -> Tensor:
        def along(direction: Tensor) -> Tensor:
            return jax.jvp(model.predictor, (point,), (direction,))[1]

        return jnp.sum(weights * jax.vmap(along)(directions))

    return jax.grad(slopes)(latent)


def skew_shift(model: LatentGaussianModel, mode: Expansion, threads: int | None = None) -> Array:
    """What to add to each draw around ``mode``."""
    model, slopes, covariance = jax.device_put(model), mode.jacobian, mode.covariance()
    information = mode.local.information

    def bending(part: slice) -> Array:
        chosen = np.eye(_BATCH, len(information), part.start)
        directions = dsymm(1.0, covariance, slopes.transposed_times(chosen.T), lower=True).T
        return np.asarray(_bending(model, mode.latent, directions, chosen * information))

    first, *others = chunks(len(information), _BATCH)
    gradient = bending(first) + sum(map_threads(bending, others, threads))  # compiled once
    widening = np.asarray(_information_slopes(model, mode.predictor, mode.hyper))
    gradient += slopes.transposed_times((widening * slopes.variances(covariance) / 2)[:, None])[
        :, 0
    ]
    shift = -mode.unwhiten(mode.whiten(gradient))
    furthest = np.abs(shift / np.sqrt(covariance.diagonal())).max()
    return np.asarray(shift / max(furthest / _FURTHEST, 1))
