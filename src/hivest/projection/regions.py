"""Inputs for one geographic region of a population, from the whole population's."""

from dataclasses import replace

import numpy as np

from hivest.io.spectrum import SpectrumInput
from hivest.projection.axes import FIRST_AGE
from hivest.projection.demography import year_first
from hivest.projection.inputs import ProjectionInputs
from hivest.types import Array

_ART_SHARE_YEAR = 2010


def art_weights(years: Array, shares: Array, prevalences: Array) -> tuple[Array, Array]:
    """Each part's share of people and relative prevalence, whose product is its share of ART."""
    shares_then = shares[:, np.abs(years - _ART_SHARE_YEAR).argmin()]
    return shares_then, prevalences / (shares_then @ prevalences)


def split_by_region(
    source: SpectrumInput, whole: ProjectionInputs, populations: Array, prevalences: Array
) -> list[ProjectionInputs]:
    """Share out people by ``populations`` (region, year), and ART also by ``prevalences``.

    Every region gets the age structure, fertility and natural history of the whole.
    """
    shares = populations / populations.sum(axis=0)
    shares_then, relative_prevalences = art_weights(whole.years, shares, prevalences)
    regions = []
    for share, share_then, relative in zip(shares, shares_then, relative_prevalences, strict=True):
        population = year_first(source.demography.population) * share[:, None, None]
        art_factor = np.where(whole.art_target_is_fraction, 1, share_then * relative)
        regions.append(
            replace(
                whole,
                base_population=population[0, :, FIRST_AGE:],
                child_base_population=population[0, :, :FIRST_AGE],
                target_population=population[:, :, FIRST_AGE:],
                target_population_age14=population[:, :, FIRST_AGE - 1],
                net_migration=np.zeros_like(whole.net_migration),
                cohort_migration=np.zeros_like(whole.cohort_migration),
                art_target=whole.art_target * art_factor,
                entrant_prevalence=np.minimum(whole.entrant_prevalence * relative, 1),
            )
        )
    return regions
