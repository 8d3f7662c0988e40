"""A synthetic country's demography, natural history and ART programme.

Every number here is invented to be plausible. None describes a real population.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from hivest.io.spectrum import SpectrumInput
from hivest.projection.axes import FIRST_AGE
from hivest.projection.engine import DirectIncidence, project
from hivest.projection.indicators import SINGLE_AGES
from hivest.projection.prepare import prepare
from hivest.types import Array

YEARS = np.arange(1970, 2026)


def synthetic_country(name: str = "Synthetia") -> SpectrumInput:
    """A country without HIV as yet: ``with_incidence`` gives it an epidemic."""
    values = _demography() | _natural_history() | _programme()
    values |= {"plhiv": np.zeros((2, 81, len(YEARS))), "aids_deaths": np.zeros((2, 81, len(YEARS)))}
    values |= {"age14_hiv": np.zeros((2, 6, 7, len(YEARS)))}
    values |= {"incidence_source": 0, "incidence_percent": np.zeros(len(YEARS))}
    return SpectrumInput.from_quantities(values, YEARS, name=name, version="6.13", place=name)


def with_incidence(country: SpectrumInput, incidence: Array) -> SpectrumInput:
    """The country with this yearly incidence at 15-49, and the adult results that follow."""
    given = DirectIncidence(incidence[:, None])
    counts = project(prepare(country, single_ages=True), given, age_ranges=SINGLE_AGES).counts

    def with_adults(everyone: Array, *measures: str) -> Array:
        adults = sum(counts[measure][..., 0] for measure in measures)
        return np.concatenate([everyone[:, :FIRST_AGE], np.transpose(adults, (2, 1, 0))], axis=1)

    nobody = np.zeros_like(country.results.plhiv)
    population = with_adults(country.demography.population, "negative", "positive")
    return replace(
        country,
        demography=replace(country.demography, population=population),
        incidence=replace(country.incidence, incidence_percent=100 * incidence),
        results=replace(
            country.results,
            plhiv=with_adults(nobody, "positive"),
            aids_deaths=with_adults(nobody, "aids_deaths"),
            new_infections=with_adults(nobody, "infections"),
            on_art=with_adults(nobody, "treated"),
        ),
    )


def _each_year(values: Any) -> Array:
    return np.repeat(np.asarray(values, dtype=float)[..., None], len(YEARS), axis=-1)


def _demography() -> dict[str, Array]:
    ages, elapsed = np.arange(81), YEARS - YEARS[0]
    hazard = 0.06 * np.exp(-0.9 * ages) + 0.003 + 0.0001 * np.exp(0.087 * ages)
    survival = np.exp(-np.multiply.outer(np.outer([1.1, 0.9], hazard), np.exp(-0.012 * elapsed)))
    tfr = 6.5 - 3.2 * expit((YEARS - 2000) / 9)
    fertility_percent = np.array([11, 24, 23, 19, 13, 7, 3])
    population = np.zeros((2, 81, len(YEARS)))
    population[:, :, 0] = 70_000 * np.cumprod(survival[:, :, 0], axis=1) * np.exp(-0.028 * ages)
    for year in elapsed[1:]:
        last, now = population[:, :, year - 1], population[:, :, year]
        now[:, 1:] = last[:, :-1]
        now[:, -1] += last[:, -1]
        births = tfr[year] * np.repeat(fertility_percent / 500, 5) @ now[1, 15:50]
        now[:, 0] = births * np.array([103, 100]) / 203
        now *= survival[:, :, year]
    return {
        "population": population,
        "survival": survival,
        "survival_to_80": survival[:, -1],
        "tfr": tfr,
        "fertility_percent": _each_year(fertility_percent),
        "sex_ratio_at_birth": _each_year(103),
        "net_migrants": _each_year([0, 0]),
        "migrant_age_percent": _each_year(np.full((2, 17), 100 / 17)),
    }


def _natural_history() -> dict[str, Any]:
    by_age = np.tile([0.85, 1.0, 1.2, 1.4], (2, 1))[:, :, None]
    on_art = by_age * np.array([0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2])
    group_ages = np.arange(17) * 5 + 2.5
    risk = np.array([np.exp(-(np.log(group_ages / peak) ** 2) / 0.25) for peak in (31, 25)])
    risk[:, :3] = 0
    return {
        "cd4_initial_percent": np.broadcast_to([58.0, 27, 10, 3, 2, 0, 0], (2, 4, 7)),
        "cd4_progression": by_age * np.array([0.16, 0.28, 0.42, 0.85, 0.45, 0.9]),
        "mortality_off_art": by_age * np.array([0.005, 0.012, 0.03, 0.06, 0.14, 0.35, 0.9]),
        "mortality_on_art": np.multiply.outer([1, 0.35, 0.15], on_art),
        "art_transmission_reduction": 0.7,
        "frr_age": _each_year([1.1, 0.9, 0.8, 0.7, 0.65, 0.6, 0.6]),
        "frr_cd4": np.array([1, 0.95, 0.85, 0.7, 0.55, 0.4, 0.3]),
        "frr_on_art": np.full(7, 0.85),
        "irr_age": _each_year(risk / risk[:, 5:6]),
        "irr_sex": 0.6 + 0.8 * expit((YEARS - 1985) / 3),
    }


def _programme() -> dict[str, Array]:
    special = np.zeros((7, 3))
    special[0] = (1, 0, 2012)  # pregnant women
    return {
        "art_input": np.outer(
            [0.88, 1], np.interp(YEARS, [2003, 2010, 2016, 2025], [0, 50, 62, 85])
        ),
        "art_is_percent": _each_year([1, 1]),
        "cd4_threshold": np.select(
            [YEARS < 2010, YEARS < 2014, YEARS < 2017], [200, 350, 500], 999
        ),
        "special_eligibility": special,
        "dropout_percent": _each_year(3),
    }
