"""The parameters by name, and their priors.

Inference sees a vector of independent, zero-mean normal terms, so the prior's precision is
diagonal. A random walk is the running sum of such terms; the paper's prior is a rotation of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from hivest.district.settings import FitSettings
from hivest.inference.latent.tracing import Tensor
from hivest.io.settings import Normal
from hivest.types import Array

# Where the search for the mode begins.
_STARTS = {
    "log_transmission": -3.0,
    "log_initiation": -1.5,
    "sigma_initiation_start": 0.3,
    "sigma_site": 0.3,
    "sigma_prevalence": 0.5,
    "sigma_coverage": 0.5,
    "sigma_attraction": 0.7,
    "omega": 10,
    "theta": 0.01,
    "phi": 0.0025,
}
_USUAL_START = 0.2


class Sizes(NamedTuple):
    """The length of each axis, and which optional parts the data call for."""

    district: int
    knot: int
    art_year: int
    site: int
    destination: int  # districts that others can reach for treatment; 0 without district counts
    art_at_start: bool
    has_counts: bool
    wide_anc: bool
    unknown_art_effect: bool


@dataclass(frozen=True, eq=False)
class _Block:
    """A parameter is ``mean + terms @ basis``. Along its last axis, each term has a precision of
    ``fixed`` plus, where it names a scale, one over that scale's square."""

    axes: tuple[str, ...]
    fixed: Array
    scales: Sequence[str | None]
    basis: Array
    mean: float = 0


def _walk(axes: tuple[str, ...], length: int, first: float | str, step: float | str) -> _Block:
    """A standard deviation is a number, or the name of a scale."""
    sds = [first, *[step] * (length - 1)]
    fixed = np.array([0 if isinstance(sd, str) else sd**-2.0 for sd in sds], dtype=float)
    scales = [sd if isinstance(sd, str) else None for sd in sds]
    return _Block(axes, fixed, scales, np.triu(np.ones((length, length))))


def _single(axes: tuple[str, ...], sd: float | str, mean: float = 0) -> _Block:
    return replace(_walk(axes, 1, sd, sd), mean=mean)


def _curves(name: str, axis: str, length: int, settings: FitSettings) -> dict[str, _Block]:
    """The national and the district coefficients of transmission or of ART initiation."""
    priors, scale = settings.priors, f"sigma_{name}"
    if settings.prior == "paper":
        each = priors.paper_coefficient
        national = _Block(
            (axis,), np.full(length, each.sd**-2.0), [None] * length, np.eye(length), each.mean
        )
        steps = np.diff(np.eye(length), axis=0) / priors.paper_step_sd
        roughness, rotation = np.linalg.eigh(steps.T @ steps)
        local = _Block(("district", axis), roughness.clip(0), [scale] * length, rotation.T)
    else:
        first: Normal = getattr(priors, f"log_{name}")
        walk = _walk((axis,), length, first.sd, getattr(priors, f"{name}_step_sd"))
        national = replace(walk, mean=first.mean)
        local = _walk(("district", axis), length, f"{scale}_start", scale)
    return {f"log_{name}": national, f"log_{name}_district": local}


def _blocks(sizes: Sizes, settings: FitSettings) -> dict[str, _Block]:
    priors = settings.priors
    blocks = _curves("transmission", "knot", sizes.knot, settings)
    blocks |= _curves("initiation", "art_year", sizes.art_year, settings)
    for name in ("prevalence", "coverage") if sizes.art_at_start else ("prevalence",):
        prior: Normal = getattr(priors, f"logit_{name}")
        blocks[f"logit_{name}"] = _single((), prior.sd, prior.mean)
        blocks[f"logit_{name}_district"] = _single(("district",), f"sigma_{name}")
        if settings.two_sexes:
            blocks[f"female_{name}"] = _single((), priors.female_start_sd)
    if settings.two_sexes:
        blocks["female_prevalence_district"] = _single(("district",), "sigma_female_prevalence")
        blocks["female_transmission"] = _walk(
            ("knot",), sizes.knot, priors.female_transmission_sd, priors.female_transmission_step_sd
        )
        blocks["female_initiation"] = _walk(
            ("art_year",), sizes.art_year, priors.female_initiation_sd, "sigma_female_national"
        )
        blocks["female_initiation_district"] = _walk(
            ("district", "art_year"),
            sizes.art_year,
            "sigma_female_initiation_start",
            "sigma_female_initiation",
        )
    if sizes.site:
        blocks["site_effect"] = _single(("site",), "sigma_site")
    for name in ("anc_bias", "anc_trend", "anc_routine_bias") if sizes.wide_anc else ():
        blocks[name] = _single((), priors.anc_bias_sd)
    if sizes.destination:
        blocks["log_attraction"] = _single(("destination",), "sigma_attraction")
    if sizes.unknown_art_effect:  # the probit of its place in its range, which is then uniform
        blocks["probit_art_effect"] = _single((), 1.0)
    # A lone district cannot differ from the whole.
    return {n: b for n, b in blocks.items() if sizes.district > 1 or "district" not in b.axes}


class Slot(NamedTuple):
    """Where a parameter's terms lie in the latent vector."""

    name: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + prod(self.shape))

    @property
    def positions(self) -> Array:
        return np.arange(self.span.start, self.span.stop).reshape(self.shape)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Parameters:
    """Hyperparameters are on the log scale: first the half-normal scales, then the log-normal."""

    slots: tuple[Slot, ...] = field(metadata={"static": True})
    hyper_names: tuple[str, ...] = field(metadata={"static": True})
    bases: Mapping[str, Tensor]
    means: Mapping[str, Tensor]
    fixed_precision: Tensor
    scale_of: Tensor  # term, hyperparameter: 1 where that is the term's scale
    is_scale: Tensor
    hyper_mean: Tensor
    hyper_sd: Tensor

    def named(self, latent: Tensor) -> dict[str, Tensor]:
        """Parameters by name. Any leading axes of ``latent`` are kept."""
        values = {}
        for slot in self.slots:
            basis = self.bases[slot.name]
            terms = latent[..., slot.span].reshape(-1, len(basis))
            shape = (*latent.shape[:-1], *slot.shape)
            values[slot.name] = self.means[slot.name] + (terms @ basis).reshape(shape)
        return values

    def latent(self, values: Mapping[str, Array | float]) -> Array:
        """The inverse of ``named``. Parameters not given are at their prior mean."""
        latent = np.zeros(len(self.fixed_precision))
        for slot in (slot for slot in self.slots if slot.name in values):
            basis = np.asarray(self.bases[slot.name])
            offsets = np.broadcast_to(values[slot.name] - self.means[slot.name], slot.shape)
            latent[slot.span] = (offsets.reshape(-1, len(basis)) @ np.linalg.inv(basis)).ravel()
        return latent

    def precision(self, hyper: Tensor) -> Tensor:
        return self.fixed_precision + jnp.exp(-2 * hyper) @ self.scale_of.T

    def log_hyperprior(self, hyper: Tensor) -> Tensor:
        half_normal = jnp.log(2) + norm.logpdf(jnp.exp(hyper), 0, self.hyper_sd) + hyper
        log_normal = norm.logpdf(hyper, self.hyper_mean, self.hyper_sd)
        return jnp.where(self.is_scale, half_normal, log_normal).sum()

    def start(self, logit_prevalence: float) -> tuple[Array, Array]:
        hyper = np.log([_STARTS.get(name, _USUAL_START) for name in self.hyper_names])
        return self.latent(_STARTS | {"logit_prevalence": logit_prevalence}), hyper


def prepare_parameters(sizes: Sizes, settings: FitSettings) -> Parameters:
    priors, blocks = settings.priors, _blocks(sizes, settings)
    slots: list[Slot] = []
    fixed: list[float] = []
    scales: list[str | None] = []
    for name, block in blocks.items():
        shape = tuple(getattr(sizes, axis) for axis in block.axes)
        slots.append(Slot(name, block.axes, shape, len(fixed)))
        repeats = prod(shape) // len(block.basis)
        fixed += list(block.fixed) * repeats
        scales += list(block.scales) * repeats
    hypers = {
        name: Normal(mean=0, sd=priors.female_scale_sd if "female" in name else priors.scale_sd)
        for name in scales
        if name
    }
    scale_count = len(hypers)
    hypers |= {"omega": priors.log_omega, "theta": priors.log_theta} if sizes.has_counts else {}
    hypers |= {"phi": priors.log_phi} if sizes.wide_anc else {}
    return Parameters(
        slots=tuple(slots),
        hyper_names=tuple(hypers),
        bases={name: block.basis for name, block in blocks.items()},
        means={name: np.float64(block.mean) for name, block in blocks.items()},
        fixed_precision=np.array(fixed),
        scale_of=np.array([[scale == name for name in hypers] for scale in scales], dtype=float),
        is_scale=np.arange(len(hypers)) < scale_count,
        hyper_mean=np.array([prior.mean for prior in hypers.values()], dtype=float),
        hyper_sd=np.array([prior.sd for prior in hypers.values()], dtype=float),
    )


def continued(
    fitted: Parameters, longer: Parameters, latent: Array, hyper: Array, random: np.random.Generator
) -> Array:
    """Draws of ``fitted``, with their walks carried on by the prior to the length of ``longer``."""
    named = dict(zip(fitted.hyper_names, hyper.T, strict=True))
    if new := [name for name in longer.hyper_names if name not in named]:
        # A walk of one term has no steps, so the fit had no scale for them.
        sds = dict(zip(longer.hyper_names, np.asarray(longer.hyper_sd), strict=True))
        named |= {name: np.log(np.abs(random.normal(0, sds[name], len(latent)))) for name in new}
    scales = np.array([named[name] for name in longer.hyper_names]).T.reshape(len(latent), -1)
    sd = np.asarray(longer.precision(scales)) ** -0.5
    extended = sd * random.standard_normal(sd.shape)
    for old, slot in zip(fitted.slots, longer.slots, strict=True):
        known = slot.positions[tuple(slice(length) for length in old.shape)]
        extended[:, np.ravel(known)] = latent[:, old.span]
    return np.asarray(extended)
