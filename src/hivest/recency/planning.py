"""Precision, power and sample size for surveys that are yet to be run."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri

from hivest.errors import InputError, announce
from hivest.io.settings import Config, resolve
from hivest.recency.assay import Assay
from hivest.recency.model import (
    calibration_errors,
    calibration_variance,
    check_sharing,
    sampling_gradient,
)
from hivest.recency.settings import AssaySettings, Inside, Positive, Shared, for_each_survey
from hivest.results.intervals import critical_value
from hivest.survey.settings import Each
from hivest.types import Array


class PowerSettings(AssaySettings):
    incidence: Each[Inside]
    prevalence: Each[Inside]
    proportion_tested: Each[Annotated[float, Field(gt=0, le=1)]] = (1,)  # of positives
    deff_prevalence: Each[Positive] = (1,)
    deff_recent: Each[Positive] = (1,)
    shared: Shared = "both"
    n: Each[Positive] = ()
    n_first: Positive | None = None
    rse: Positive | None = None
    power: Inside | None = None


@dataclass(frozen=True, eq=False)
class _Survey:
    incidence: float
    unit_variance: float  # the sampling variance at n = 1
    calibration: Array
    prevalence: float
    recent: float
    tested_share: float  # of everyone

    @classmethod
    def of(
        cls, assay: Assay, rate: float, prevalence: float, coverage: float, *effects: float
    ) -> "_Survey":
        recent = assay.frr + rate * (1 - prevalence) * assay.window / prevalence
        if recent >= 1:
            raise InputError(
                f"incidence ({rate:g}) is too high for prevalence ({prevalence:g}): "
                "all positives would be recent. Both are proportions, not percentages"
            )
        spreads = [prevalence * (1 - prevalence), recent * (1 - recent) / (coverage * prevalence)]
        gradient = sampling_gradient(prevalence, recent, assay)
        variance = float(np.sum(gradient**2 * effects * spreads))
        calibration = calibration_errors(prevalence, recent, assay)
        return cls(rate, variance, calibration, prevalence, recent, coverage * prevalence)

    def expected(self, n: float) -> dict[str, float]:
        tested = n * self.tested_share
        return {"positive": n * self.prevalence, "tested": tested, "recent": tested * self.recent}


def power(*, config: Config = None, **options: Any) -> dict[str, Any]:
    """One ``incidence``: the RSE at size ``n``, or the ``n`` for an ``rse``.

    Two: the power to tell them apart at sizes ``n``, or the ``n`` for a ``power``; with
    ``n_first``, that is the second survey's. ``options`` are those of ``hivest recency power``.
    """
    settings = resolve(PowerSettings, config, **options)
    count = len(settings.incidence)
    if count not in (1, 2):
        raise InputError("give one incidence for precision, or two for power")
    target, barred = ("rse", ("power", "n_first")) if count == 1 else ("power", ("rse",))
    if bool(settings.n) == bool(getattr(settings, target)):
        raise InputError(f"give either --n or --{target}")
    for name in (*barred, *(["n_first"] if settings.n else [])):
        if getattr(settings, name):
            raise InputError(f"--{name.replace('_', '-')} does not apply to this question")
    assays = settings.assays(count)
    check_sharing(assays, settings.shared)
    names = ("incidence", "prevalence", "proportion_tested", "deff_prevalence", "deff_recent")
    values = (for_each_survey(settings, name, count) for name in names)
    surveys = [_Survey.of(*own) for own in zip(assays, *values, strict=True)]
    result = _precision(surveys[0], settings) if count == 1 else _power(surveys, settings)
    return result | {"warnings": list(announce(w for a in assays for w in a.warnings()))}


def _precision(survey: _Survey, settings: PowerSettings) -> dict[str, Any]:
    floor = float(np.sum(survey.calibration**2))
    best = sqrt(floor) / survey.incidence
    n = for_each_survey(settings, "n", 1)[0]
    if settings.rse:
        room = (settings.rse * survey.incidence) ** 2 - floor
        if room <= 0:
            raise InputError(
                f"an RSE of {settings.rse:g} is unattainable at any size: "
                f"the test's calibration alone gives {best:.4g}"
            )
        n = ceil(survey.unit_variance / room)
    rse = sqrt(survey.unit_variance / n + floor) / survey.incidence
    expected = {f"expected_{name}": value for name, value in survey.expected(n).items()}
    return {"n": n, "rse": rse, "rse_infinite_n": best, **expected}


def _power(surveys: list[_Survey], settings: PowerSettings) -> dict[str, Any]:
    first, second = surveys
    gap, critical = (
        abs(first.incidence - second.incidence),
        critical_value(settings.alpha),
    )
    if gap == 0:
        raise InputError("the two incidences are equal, so there is no difference to detect")
    floor = calibration_variance(first.calibration, second.calibration, settings.shared)

    def power_at(variance: float) -> float:
        return float(ndtr(gap / sqrt(variance) - critical)) if variance else 1.0

    sizes = for_each_survey(settings, "n", 2)
    if settings.power:
        if settings.power <= settings.alpha / 2:
            raise InputError(f"a power of {settings.power:g} needs no survey; 0.8 is usual")
        fixed = floor + (first.unit_variance / settings.n_first if settings.n_first else 0)
        room = (gap / (critical + ndtri(settings.power))) ** 2 - fixed
        if room <= 0:
            raise InputError(
                f"a power of {settings.power:g} is unattainable at any size: "
                f"the most is {power_at(fixed):.4g}"
            )
        n = ceil((second.unit_variance + (0 if settings.n_first else first.unit_variance)) / room)
        sizes = (settings.n_first or n, n)
    variance = first.unit_variance / sizes[0] + second.unit_variance / sizes[1] + floor
    return {
        "n": sizes[1],
        "n_first": sizes[0],
        "power": power_at(variance),
        "power_infinite_n": power_at(floor),
        "se_difference": sqrt(variance),
        "expected_recent_first": first.expected(sizes[0])["recent"],
        "expected_recent": second.expected(sizes[1])["recent"],
    }
