"""The whole likelihood of a region: which terms it has, and the model values that they need."""

from collections.abc import Sequence

import numpy as np

from hivest.epp import priors
from hivest.epp.data import Measurement
from hivest.epp.likelihood.antenatal import AncCensus, AncSites
from hivest.epp.likelihood.surveys import (
    BinomialPrevalence,
    NormalTerm,
    SurveyIncidence,
    SurveysByAge,
    to_scale,
)
from hivest.epp.settings import FitSettings
from hivest.labels import SEXES, AgeRange
from hivest.projection.engine import Projection
from hivest.projection.indicators import MEASURES_OF, indicator_from
from hivest.types import Array


class Values:
    """A model's indicators as they are set against observations."""

    def __init__(self, first_year: int, calendar_year: bool) -> None:
        self._first_year, self._calendar_year = first_year, calendar_year

    def series(self, indicator: str, sex: str, ages: AgeRange) -> Array:
        raise NotImplementedError

    def in_year(self, indicator: str, sex: str, ages: AgeRange, year: int) -> Array:
        series, index = self.series(indicator, sex, ages), year - self._first_year
        return observable(series, index, self._calendar_year and indicator != "incidence")

    def __call__(self, rows: Sequence[Measurement]) -> Array:
        """(row, draw), on each observation's scale."""
        return np.array(
            [
                to_scale(self.in_year(r.indicator, r.sex, r.age_group, r.year), r.indicator)
                for r in rows
            ]
        )


def observable(series: Array, index: int, at_year_end: bool) -> Array:
    """Surveys and ANC describe the whole year, but calendar states are at its end."""
    return np.asarray((series[index - 1] + series[index]) / 2 if at_year_end else series[index])


class ModelValues(Values):
    """Of the projection by age and sex."""

    def __init__(self, projection: Projection, calendar_year: bool) -> None:
        super().__init__(projection.years[0], calendar_year)
        self._projection = projection
        self._series: dict[tuple[str, str, AgeRange], Array] = {}

    def series(self, indicator: str, sex: str, ages: AgeRange) -> Array:
        """(year, draw), as the projection gives it."""
        if (indicator, sex, ages) not in self._series:
            position = self._projection.age_ranges.index(ages)
            counts = {}
            for name in MEASURES_OF[indicator]:
                # In double precision, since a probit near 1 would lose all its digits in single.
                by_sex = np.asarray(self._projection.counts[name][:, position], float)
                counts[name] = by_sex.sum(axis=1) if sex == "both" else by_sex[:, SEXES.index(sex)]
            self._series[indicator, sex, ages] = indicator_from(
                counts, indicator, self._calendar_year
            )
        return self._series[indicator, sex, ages]


def term_name(row: Measurement, binomial: bool = False) -> str:
    if row.source != "survey":
        return "anc_census" if row.source == "anc_census" else "anc_sites"
    if row.by_age:
        return f"survey_{row.indicator}_by_age"
    return f"survey_{row.indicator}" + ("_binomial" if binomial else "")


def likelihood_terms(rows: Sequence[Measurement], settings: FitSettings) -> dict[str, NormalTerm]:
    """A term for each kind of observation present."""
    correlated = {row.label for row in rows if row.correlation}
    grouped: dict[str, list[Measurement]] = {}
    for row in rows:
        asked = settings.survey_likelihood == "binomial" and row.label not in correlated
        needed = not row.se or row.value in (0, 1)
        name = term_name(row, row.indicator == "prevalence" and (asked or needed))
        grouped.setdefault(name, []).append(row)
    built: dict[str, NormalTerm] = {}
    for name, own in grouped.items():
        if name == "anc_sites":
            built[name] = AncSites(own, settings.anc, settings.anc_likelihood)
        elif name == "anc_census":
            built[name] = AncCensus(own, settings.anc_likelihood)
        elif name == "survey_incidence":
            built[name] = SurveyIncidence(
                own,
                [
                    *grouped.get("survey_prevalence", []),
                    *grouped.get("survey_prevalence_by_age", []),
                ],
            )
        elif name.endswith("_by_age"):
            built[name] = SurveysByAge(own, settings.survey_correlation)
        elif name == "survey_prevalence_binomial":
            built[name] = BinomialPrevalence(own)
        else:
            built[name] = NormalTerm(own)
    return built


def data_priors(
    sources: set[str], settings: FitSettings, *, biased_sites: bool = True
) -> list[priors.Prior]:
    """Priors for the parameters that these sources of data bring with them."""
    anc = settings.anc
    found: list[priors.Prior] = []
    if sources & {"anc_sentinel", "anc_routine"}:
        if biased_sites:
            found.append(priors.NormalPrior(("anc_bias",), anc.bias.mean, anc.bias.sd))
        if anc.extra_variance:
            found.append(priors.LogExponentialPrior(("log_anc_var",), anc.site_variance_mean))
    if "anc_census" in sources:
        level = "census_bias" if settings.structure == "one_group" else "log_frr_adjust"
        found.append(priors.NormalPrior((level,), **getattr(anc, level).model_dump()))
        if anc.extra_variance:
            found.append(priors.LogExponentialPrior(("log_census_var",), anc.census_variance_mean))
    if "anc_routine" in sources:
        found.append(priors.NormalPrior(("rt_site_offset",), **anc.routine_offset.model_dump()))
    return found
