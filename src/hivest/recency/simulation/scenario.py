"""A deterministic population of birth cohorts, after Mhlanga, Grebe and Welte. Times are years."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.interpolate import RegularGridInterpolator
from scipy.special import roots_legendre

from hivest.errors import refusal
from hivest.io.table import Column, read_table
from hivest.io.text import DecimalMark
from hivest.notices import Notice
from hivest.recency.assay import DAYS_PER_YEAR, Assay
from hivest.types import Array

Rate: TypeAlias = Callable[..., Any]

# Time since infection is age * z^2, which is finest near 0, where recency changes fast.
_Z = np.linspace(0, 1, 801)
_NODES, _WEIGHTS = roots_legendre(12)
_FRR_YEARS = 10
AXES = {
    "births": ("year",),
    "incidence": ("age", "year"),
    "mortality": ("age", "year"),
    "excess_mortality": ("duration", "age_at_infection"),
    "recency": ("duration",),
}


def _hump(x: Array, mode: float, variance: float) -> Array:
    return np.where(x > 0, np.exp(-(np.log(np.maximum(x, 1e-9) / mode) ** 2) / (2 * variance)), 0)


def _incidence(age: Array, year: Array) -> Array:
    return np.asarray(0.05 * _hump(age - 14, 6, 0.5) * _hump(year - 1986, 14, 0.25))


def _excess_mortality(duration: Array, age_at_infection: Array) -> Array:
    # The scale is stated up to age 50, and would reach 0 at 85.
    return np.asarray((duration / (16 - 9.4 * np.minimum(age_at_infection, 50) / 50)) ** 2.28)


class Truth(NamedTuple):
    """At one time, by exact age."""

    incidence: Array
    prevalence: Array
    proportion_recent: Array  # 0 where nobody is infected
    excess_mortality: Array  # the mean among the infected
    population: Array


@dataclass(frozen=True)
class Scenario:
    """Functions of the arrays in ``AXES``. The defaults are the canonical scenario."""

    births: Rate = lambda year: 1.0
    incidence: Rate = _incidence
    mortality: Rate = lambda age, year: 0.01 + 0.0004 * age
    excess_mortality: Rate = _excess_mortality
    recency: Rate = lambda duration: np.exp(-((duration / 0.5) ** 5))

    def _rate(self, name: str, *arguments: Array) -> Array:
        shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
        values = np.broadcast_to(np.asarray(getattr(self, name)(*arguments), float), shape)
        high = 1 if name == "recency" else 1e300
        if not np.all((values >= 0) & (values <= high)):
            raise refusal(
                "simulation.rate_range",
                "{name} must be {limits}",
                name=name,
                limits=Notice("simulation.from_0_to_1", "from 0 to 1")
                if high == 1
                else Notice("simulation.not_negative", "0 or more"),
            )
        return values

    def truth(self, ages: Array, year: float) -> Truth:
        age = ages[:, None]
        duration, slope = age * _Z**2, 2 * age * _Z
        then = (age - duration, year - duration)
        hazard = self._rate("incidence", *then)
        since = cumulative_simpson(hazard * slope, x=_Z, initial=0)
        inner = self._rate(
            "excess_mortality", duration[..., None] * (_NODES + 1) / 2, then[0][..., None]
        )
        infected = hazard * slope * np.exp(since - since[:, -1:] - inner @ _WEIGHTS * duration / 2)
        total, susceptible = simpson(infected, x=_Z), np.exp(-since[:, -1])

        def among_infected(values: Array) -> Array:
            return np.asarray(simpson(infected * values, x=_Z) / np.maximum(total, 1e-300))

        alive = np.exp(-simpson(self._rate("mortality", *then) * slope, x=_Z))
        return Truth(
            hazard[:, 0],
            total / np.maximum(total + susceptible, 1e-300),
            np.minimum(among_infected(self._rate("recency", duration)), 1),
            among_infected(self._rate("excess_mortality", duration, then[0])),
            self._rate("births", year - ages) * alive * (total + susceptible),
        )

    def assay(self, cutoff_days: float) -> Assay:
        """The FRR is the mean chance of testing recent in the ten years after the cut-off."""
        cutoff = cutoff_days / DAYS_PER_YEAR
        mdri = simpson(self._rate("recency", cutoff * _Z), x=_Z) * cutoff_days
        frr = simpson(self._rate("recency", cutoff + _FRR_YEARS * _Z), x=_Z)
        return Assay(float(mdri), 0, round(float(frr), 12), 0, cutoff_days)


def scenario_from(
    given: dict[str, Any], decimal: DecimalMark | None, warnings: list[Notice]
) -> Scenario:
    """Each rate is a function, a constant, a table's path, or None for the canonical one."""
    rates: dict[str, Rate] = {}
    for name in (member.name for member in fields(Scenario)):
        if callable(rate := given[name]):
            rates[name] = rate
        elif isinstance(rate, Path):
            rates[name] = _from_table(rate, name, decimal, warnings)
        elif rate is not None:
            rates[name] = lambda *_, constant=rate: constant
    return Scenario(**rates)


def _from_table(path: Path, name: str, decimal: DecimalMark | None, warnings: list[Notice]) -> Rate:
    """Linear between the points of a full grid, and flat beyond it. An axis may be left out."""
    columns = [Column(axis, "number", required=False) for axis in AXES[name]]
    table = read_table(
        path,
        [*columns, Column(name, "number" if name == "births" else "ratio", low=0)],
        key=AXES[name],
        other_columns="refuse",
        decimal=decimal,
    )
    warnings += table.warnings
    axes = [axis for axis in AXES[name] if axis in table.present]
    frame = table.frame.sort_values(axes)
    points = [np.unique(frame[axis]) for axis in axes]
    shape = [len(own) for own in points]
    if not axes or frame.empty or frame[axes].isna().any(axis=None) or np.prod(shape) != len(frame):
        raise refusal(
            "simulation.incomplete_table",
            "{path}: needs a row for every {axes: and }",
            path=path,
            axes=axes or AXES[name],
        )
    between = RegularGridInterpolator(points, frame[name].to_numpy().reshape(shape))

    def rate(*arguments: Array) -> Any:
        given = dict(zip(AXES[name], np.broadcast_arrays(*arguments), strict=True))
        clipped = [np.clip(given[a], p[0], p[-1]) for a, p in zip(axes, points, strict=True)]
        return between(np.stack(clipped, axis=-1))

    return rate


def expected_counts(truth: Truth, n: float) -> Array:
    """(n, positive, tested, recent) by age, with ``n`` people at each."""
    positive = n * truth.prevalence
    return np.array(
        [np.full_like(positive, n), positive, positive, positive * truth.proportion_recent]
    )


def sampled_counts(truth: Truth, n: int, random: np.random.Generator) -> Array:
    positive = random.binomial(n, truth.prevalence)
    recent = random.binomial(positive, truth.proportion_recent)
    return np.array([np.full_like(positive, n), positive, positive, recent])
