"""Each curve's best fit, and the dispersions that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivest.csavr.model import CurveDraws
from hivest.csavr.posterior import Posterior, Stream, random_for
from hivest.csavr.settings import FitSettings
from hivest.inference.least_squares import Minimum, minimise
from hivest.progress import Progress, silent
from hivest.types import Array

_GUESSES_PER_START = 6  # few, since those that fit best at first tend to share one minimum
# The ranges that the search starts from.
_DIAGNOSIS_GUESSES = {
    "log_z1": (1.5, 3.3),
    "log_z2": (1.5, 3.7),
    "log_z3": (-3.5, -1.0),
    "log_z4": (2.0, 3.5),
    "epsilon": (-2.0, 2.0),
}


@dataclass(frozen=True, eq=False)
class BestFit:
    posterior: Posterior
    mode: Minimum

    @property
    def name(self) -> str:
        return self.posterior.name

    @property
    def values(self) -> Array:
        """The parameters, as one draw."""
        return self.posterior.parameters(self.mode.point[None])[0]

    @property
    def as_draws(self) -> CurveDraws:
        return CurveDraws(self.posterior.model, self.values)

    @property
    def residuals(self) -> Array:
        """Of the data, allowing for dispersion."""
        return self.mode.residuals[: len(self.posterior.spread)]

    @property
    def deviances(self) -> dict[str, float]:
        """By series, before any dispersion."""
        return self.posterior.likelihood.by_series((self.residuals * self.posterior.spread) ** 2)

    @property
    def aic(self) -> float:
        return float((self.residuals**2).sum() + 2 * self.effective_parameters)

    @property
    def effective_parameters(self) -> float:
        """All count in full, but a random walk's steps only as far as the data settle them."""
        model = self.posterior.model
        of_curve = self.mode.leverages[len(self.residuals) :][: model.curve_size]
        held = of_curve[model.curve_size - model.curve.penalised :].sum()
        return float(len(self.mode.point) - held)

    def dispersions(self) -> dict[str, float]:
        """Each series' deviance over two less than the degrees of freedom left, and at least 1.

        That is the dispersion's posterior mean, and so allows for its being only an estimate.
        """
        likelihood = self.posterior.likelihood
        spent = likelihood.by_series(self.mode.leverages[: len(self.residuals)])
        return {
            name: max(deviance / max(likelihood.freedom[name] - spent[name] - 2, 1), 1.0)
            for name, deviance in self.deviances.items()
        }


def best_fits(
    posteriors: Sequence[Posterior], settings: FitSettings, progress: Progress = silent
) -> list[BestFit]:
    """Each curve's mode, lowest AIC first.

    The dispersions come from the best curve of a shorter search without any, and are the same for
    all curves. Were they fitted with the curve, it could give up a whole series to suit the rest.
    """
    starts = settings.search.starts
    pilots: dict[str, BestFit] = {}
    dispersions: Mapping[str, float] = {}
    if settings.dispersion == "estimate":
        for posterior in posteriors:
            pilot = _search(posterior, Stream.PILOT, max(starts // 4, 1), None, progress)
            pilots[pilot.name] = pilot
        dispersions = min(pilots.values(), key=lambda pilot: pilot.aic).dispersions()
        progress("Dispersion", 1, ", ".join(f"{n} {v:.1f}" for n, v in dispersions.items()))
    fits = []
    for posterior in posteriors:
        own, known = replace(posterior, dispersions=dispersions), pilots.get(posterior.name)
        fits.append(found := _search(own, Stream.SEARCH, starts, known, progress))
        reached = f"{found.mode.starts_at_best} of {found.mode.starts} starts"
        progress(found.name, 1, f"AIC {found.aic:.1f}, reached by {reached}")
    return sorted(fits, key=lambda found: found.aic)


def _search(
    posterior: Posterior, stream: Stream, starts: int, known: BestFit | None, progress: Progress
) -> BestFit:
    """A mode that is ``known`` from before joins the guesses."""
    model, count = posterior.model, _GUESSES_PER_START * starts
    if model.curve.penalised:  # nearly every start finds a random walk's mode, so none is dropped
        count = starts - bool(known)
    random = random_for(model.settings.seed, stream, posterior.name)
    rows = [model.curve.guesses(random, count, posterior.data.rough_incidence())]
    rows += [random.uniform(*_DIAGNOSIS_GUESSES[name], count) for name in model.diagnosis_names]
    others = list(model.shared_priors.values())[len(model.diagnosis_names) :]
    rows += [np.full(count, prior.mean) for prior in others]
    mode = minimise(
        posterior.problem(),
        np.vstack([np.vstack(rows).T, *([known.mode.point] if known else [])]),
        starts=starts,
        max_rounds=model.settings.search.max_rounds,
        progress=progress,
        task="Dispersion" if stream == Stream.PILOT else posterior.name,
    )
    return BestFit(posterior, mode)
