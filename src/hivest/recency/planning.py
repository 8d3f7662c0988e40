"""Precision, power and sample size for surveys that are yet to be run."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri

from hivest.errors import announce, refusal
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
            raise refusal(
                "power.incidence_too_high",
                "incidence ({rate:g}) is too high for prevalence ({prevalence:g}): all positives "
                "would be recent. Both are proportions, not percentages",
                rate=rate,
                prevalence=prevalence,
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
    """Plan a survey: its precision, its power, or the size that it needs.

    One `incidence` gives the RSE at size `n`, or the `n` for an `rse`. Two give the power to tell
    them apart at sizes `n`, or the `n` for a `power`; with `n_first`, that is the second survey's.

    Args:
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest recency power`, with underscores for hyphens. `incidence` and
            `prevalence` are required. Describe the recency test with `preset`, or with `mdri_days`,
            `mdri_rse`, `frr`, `frr_rse` and `cutoff_days`.

    Returns:
        Figures by name, such as `n`, `rse` or `power`, and the expected counts.

    Examples:
        >>> plan = hivest.recency.power(incidence=0.015, prevalence=0.2, rse=0.25, preset="phia")
    """
    settings = resolve(PowerSettings, config, **options)
    count = len(settings.incidence)
    if count not in (1, 2):
        raise refusal("power.incidence_count", "give one incidence for precision, or two for power")
    target, barred = ("rse", ("power", "n_first")) if count == 1 else ("power", ("rse",))
    if bool(settings.n) == bool(getattr(settings, target)):
        raise refusal("power.size_or_target", "give either --n or --{target}", target=target)
    for name in (*barred, *(["n_first"] if settings.n else [])):
        if getattr(settings, name):
            raise refusal(
                "power.irrelevant_option",
                "--{option} does not apply to this question",
                option=name.replace("_", "-"),
            )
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
            raise refusal(
                "power.rse_unattainable",
                "an RSE of {rse:g} is unattainable at any size: the test's calibration alone "
                "gives {best:.4g}",
                rse=settings.rse,
                best=best,
            )
        n = ceil(survey.unit_variance / room)
    rse = sqrt(survey.unit_variance / n + floor) / survey.incidence
    expected = {f"expected_{name}": value for name, value in survey.expected(n).items()}
    return {"n": n, "rse": rse, "rse_infinite_n": best, **expected}


def _power(surveys: list[_Survey], settings: PowerSettings) -> dict[str, Any]:
    first, second = surveys
    gap, critical = abs(first.incidence - second.incidence), critical_value(settings.alpha)
    if gap == 0:
        raise refusal(
            "power.no_difference",
            "the two incidences are equal, so there is no difference to detect",
        )
    floor = calibration_variance(first.calibration, second.calibration, settings.shared)

    def power_at(variance: float) -> float:
        return float(ndtr(gap / sqrt(variance) - critical)) if variance else 1.0

    sizes = for_each_survey(settings, "n", 2)
    if settings.power:
        if settings.power <= settings.alpha / 2:
            raise refusal(
                "power.too_low",
                "a power of {power:g} needs no survey; 0.8 is usual",
                power=settings.power,
            )
        fixed = floor + (first.unit_variance / settings.n_first if settings.n_first else 0)
        room = (gap / (critical + ndtri(settings.power))) ** 2 - fixed
        if room <= 0:
            raise refusal(
                "power.unattainable",
                "a power of {power:g} is unattainable at any size: the most is {most:.4g}",
                power=settings.power,
                most=power_at(fixed),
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
