"""How far predictions are from the observations, as residuals whose squares are the deviance."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.csavr.data import CD4_CATEGORIES, Data
from hivest.csavr.settings import FitSettings
from hivest.types import Array

_SMALLEST = 1e-9
_MEASURE_OF = {
    "new_diagnoses": "diagnoses",
    "aids_deaths": "aids_deaths",
    "plhiv": "positive",
    "on_art": "cohort_treated",
    "cd4_at_diagnosis": "diagnosis_cd4",
} | {name: name for name in CD4_CATEGORIES}


def poisson_residuals(observed: Array, expected: Array) -> Array:
    """Signed roots of 2 [n log(n / m) - n + m], in a form that is exact close to n = m."""
    excess = expected / np.where(observed > 0, observed, 1) - 1
    half = np.where(observed > 0, observed * _bend(excess), expected)
    return np.asarray(np.sign(observed - expected) * np.sqrt(2 * half))


def gamma_residuals(observed: Array, expected: Array, shape: Array) -> Array:
    """Signed roots of 2 shape [g / m - 1 - log(g / m)]."""
    excess = observed / expected - 1
    return np.asarray(np.sign(excess) * np.sqrt(2 * shape * _bend(excess)))


def _bend(excess: Array) -> Array:
    return np.asarray(np.maximum(excess - np.log1p(np.maximum(excess, 1e-16 - 1)), 0))


class Likelihood:
    """For some rows of the data. Arrays are (draw, row)."""

    def __init__(self, rows: pd.DataFrame, data: Data, settings: FitSettings) -> None:
        self.settings = settings
        self._series = rows["series"].to_numpy()
        self.observed, self._sizes = rows["value"].to_numpy(), rows["n"].to_numpy()
        self._is_mean = (rows["series"] == "mean_cd4").to_numpy()
        self._is_category = (rows["series"] == "cd4_categories").to_numpy()
        self.last_year = int(rows["year"].max())
        self._years = rows["year"].to_numpy() - data.inputs.years[0]
        self._factor = np.where(self._is_category, self._sizes, rows["reported"])

        measure_of = dict(_MEASURE_OF)
        if settings.diagnosis_model == "stage" or data.first_diagnosis_year(settings) is None:
            measure_of["on_art"] = "treated"
        self._per_diagnosis = self._is_mean | self._is_category
        own = [measure_of[name] for name in rows["indicator"]]
        self.measures = tuple(dict.fromkeys(own + ["diagnoses"] * bool(self._per_diagnosis.any())))
        self._measure_of_row = np.array([self.measures.index(name) for name in own])
        self._migrants = np.zeros(len(rows))
        if settings.diagnoses_include_migrants and data.migrants is not None:
            ages = data.ages.end and data.ages.end - data.ages.start + 1
            arrivals = data.migrants[self._years, :, :ages].sum(axis=(1, 2))
            self._migrants = arrivals * (rows["series"] == "new_diagnoses").to_numpy()

    def expected(self, counts: Mapping[str, Array]) -> Array:
        """What would be reported on average, from ``measures`` in the ages of the data."""
        totals = np.stack([counts[name][:, 0].sum(axis=1) for name in self.measures])
        values = totals[self._measure_of_row, self._years]
        if self._per_diagnosis.any():
            diagnoses = totals[self.measures.index("diagnoses"), self._years[self._per_diagnosis]]
            values[self._per_diagnosis] = ratio(values[self._per_diagnosis], diagnoses)
        return np.asarray(np.maximum((values.T + self._migrants) * self._factor, _SMALLEST))

    def residuals(self, expected: Array) -> Array:
        """Poisson residuals of a year's categories add up to their multinomial deviance."""
        if self.settings.loss == "poisson":
            counts = poisson_residuals(self.observed, expected)
        else:
            counts = (self.observed - expected) / np.sqrt(expected)
        means = self._is_mean
        shape = self.settings.diagnosis.cd4_shape * self._sizes[means]
        counts[:, means] = gamma_residuals(self.observed[means], expected[:, means], shape)
        return np.asarray(counts)

    def variance(self, expected: Array) -> Array:
        """Of each observation, before any dispersion."""
        of_mean = expected**2 / (self.settings.diagnosis.cd4_shape * self._sizes)
        of_count = expected * np.where(self._is_category, 1 - expected / self._sizes, 1)
        return np.maximum(np.where(self._is_mean, of_mean, of_count), _SMALLEST)

    def by_series(self, values: Array) -> dict[str, float]:
        """The sums of one value for each row."""
        return {n: float(values[self._series == n].sum()) for n in dict.fromkeys(self._series)}

    @property
    def freedom(self) -> dict[str, float]:
        """Independent observations: a year's four categories have a given total."""
        return self.by_series(np.where(self._is_category, 0.75, 1))

    def by_row(self, dispersions: Mapping[str, float]) -> Array:
        return np.array([dispersions.get(name, 1.0) for name in self._series])
