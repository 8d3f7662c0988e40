"""HIV among those who turn 15, from Spectrum's stored results for children."""

import numpy as np

from hivest.arrays import ratio
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.quantities import StoredResults
from hivest.projection.axes import DURATIONS, FIRST_AGE, STAGES
from hivest.projection.demography import year_first
from hivest.types import Array

# Shares of each child CD4 category (rows) in each adult stage, as in eppasm 0.8.6.
_ADULT_STAGE_SHARES = np.array(
    [
        [1, 0, 0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0, 0],
        [0, 0, 0.67, 0.33, 0, 0, 0],
        [0, 0, 0, 0, 0.35, 0.21, 0.44],
    ]
)
# From the same source, for files that do not give the children's CD4 counts.
_DEFAULT_STAGE_SHARES = np.array([0.17, 0.22, 0.1742, 0.0858, 0.1225, 0.0735, 0.154])
_UNTREATED_STATES = 4
_GROUP_10_14 = 2


def entrant_inputs(
    source: SpectrumInput, eligible_stage: Array, spectrum_rules: bool
) -> dict[str, Array]:
    """The entrant fields of ``ProjectionInputs``."""
    untreated, treated = (_a_year_later(part) for part in _aged_14(source.results, spectrum_rules))
    everyone = _a_year_later(year_first(source.demography.population[:, FIRST_AGE - 1]))
    off_art, on_art = untreated.sum(axis=2), treated.sum(axis=(2, 3))
    on_art_shares = ratio(treated, on_art[:, :, None, None])
    if spectrum_rules:  # all count as on ART for over a year
        on_art_shares = on_art_shares.sum(axis=3, keepdims=True) * np.eye(DURATIONS)[-1]
    else:  # on ART the stage is that at its start, which was within the threshold
        for shares, stage in zip(on_art_shares, eligible_stage - 1, strict=True):
            shares[:, stage] += shares[:, :stage].sum(axis=1)
            shares[:, :stage] = 0
    return {
        "entrant_prevalence": ratio(off_art + on_art, everyone),
        "entrant_art_coverage": ratio(on_art, off_art + on_art),
        "entrant_cd4_untreated": ratio(untreated, off_art[:, :, None]),
        "entrant_cd4_art": on_art_shares,
        "cohort_hiv_survival": _cohort_hiv_survival(source.results),
    }


def _a_year_later(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])


def _aged_14(results: StoredResults, spectrum_rules: bool) -> tuple[Array, Array]:
    """Untreated (year, sex, stage) and treated (year, sex, stage, duration)."""
    has_totals = results.on_art_5y is not None and results.plhiv_5y is not None
    unfilled = (
        spectrum_rules
        and has_totals
        and results.age14_hiv is not None
        and not results.age14_hiv.any()
    )
    if results.age14_hiv is not None and not unfilled:
        shares = _ADULT_STAGE_SHARES.copy()
        if spectrum_rules:
            shares[4, 2:4] = 2 / 3, 1 / 3
        by_stage = np.einsum("scky,cm->ysmk", results.age14_hiv, shares)
        return by_stage[..., :_UNTREATED_STATES].sum(axis=3), by_stage[..., _UNTREATED_STATES:]
    assert results.on_art_5y is not None and results.plhiv_5y is not None  # checked on reading
    coverage = ratio(results.on_art_5y[:, _GROUP_10_14], results.plhiv_5y[:, _GROUP_10_14])
    coverage = year_first(coverage)[:, :, None]
    positive = year_first(results.plhiv[:, FIRST_AGE - 1])[:, :, None] * _DEFAULT_STAGE_SHARES
    treated = np.zeros((*positive.shape[:2], STAGES, DURATIONS))
    treated[..., -1] = positive * coverage
    return positive * (1 - coverage), treated


def _cohort_hiv_survival(results: StoredResults) -> Array:
    """The chance that a child born with HIV does not die of it, by year of turning 15."""
    mortality = ratio(results.aids_deaths.sum(axis=0), results.plhiv.sum(axis=0))
    survival, ages = np.ones(mortality.shape[1]), np.arange(FIRST_AGE)
    for year in range(FIRST_AGE + 1, len(survival)):
        survival[year] = np.prod(1 - mortality[ages, year - FIRST_AGE - 1 + ages])
    return survival
