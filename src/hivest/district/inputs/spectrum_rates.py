"""National rates from a Spectrum file: from its stored results and by projecting its incidence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivest.district.inputs.rates import ART_MORTALITY, COLUMNS, ELIGIBLE, NationalRates
from hivest.errors import Findings, refusal
from hivest.io.spectrum import SpectrumInput, read_input
from hivest.io.text import DecimalMark
from hivest.labels import AGES_15_49, AGES_15_PLUS, TOTAL_AREA, AgeRange
from hivest.projection import engine
from hivest.projection.agreement import check_agreement
from hivest.projection.axes import FIRST_AGE, GROUPS_TO_49
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.projection.unmodelled import unmodelled
from hivest.types import Array, FilePath

_FIRST_OF_STAGE = [0, 1, 2, 4]  # among Spectrum's seven
_STAGE_FLOORS, _STAGE_WIDTHS = np.array([500, 350, 200, 0]), np.array([499, 150, 150, 200])
# Some start ART whatever their CD4 count: with tuberculosis, in pregnancy, or by clinical stage.
_ALWAYS_ELIGIBLE = 0.1
_SEX_COLUMNS = {"male": [0], "female": [1], "both": [0, 1]}
_GROUPS = ("negative", "untreated", "treated")
_DEATHS = ("aids_deaths", "excess_deaths", "other_deaths")


def derive_rates(
    path: FilePath, sexes: Sequence[str], decimal: DecimalMark | None, findings: Findings
) -> NationalRates:
    source = read_input(path, decimal=decimal)
    inputs = prepare(source, "eppasm")  # as for the reference rates; the counts are the stored ones
    incidence = inputs.direct_incidence * inputs.incidence_adjustment
    if not incidence.any():
        raise refusal(
            "district.no_spectrum_incidence",
            "{place}: has no incidence, so no rates can be derived from it",
            place=source.place,
        )
    if source.region:
        findings.warn(
            "district.regional_spectrum_file",
            "{place}: is for the region {region}, but gives every district's rates",
            place=source.place,
            region=source.region,
        )
    findings.warnings += [*source.warnings, *unmodelled(source, "eppasm"), *check_agreement(source)]
    counts = _counts(source, inputs, incidence)
    table = pd.concat([_rates(counts, source, inputs, sex) for sex in sexes], ignore_index=True)
    both = {name: values.sum(axis=1) for name, values in counts.items()}
    positive = both["untreated"] + both["treated"]
    series = {"prevalence": positive / (positive + both["negative"])}
    series |= {} if inputs.direct_incidence_15plus else {"incidence": incidence}
    published = pd.concat(
        pd.DataFrame({"year": source.years, "indicator": name, "value": values})
        for name, values in series.items()
    ).assign(source="Spectrum", area=TOTAL_AREA, sex="both", age_group=str(AGES_15_49))
    history = {
        int(year): _natural_history(both, at, inputs) for at, year in enumerate(source.years)
    }
    return NationalRates(source.place, table[[c.name for c in COLUMNS]], history, published)


def _counts(source: SpectrumInput, inputs: ProjectionInputs, incidence: Array) -> dict[str, Array]:
    """By year, sex and perhaps stage: people at mid-year, and deaths over about that year."""
    projected = engine.project(
        inputs,
        engine.DirectIncidence(incidence[:, None], ages_15_plus=inputs.direct_incidence_15plus),
        measures=_GROUPS + _DEATHS,
        age_ranges=(AGES_15_49, AgeRange(49, 49), AGES_15_PLUS),
        trace_stages=True,
    )
    found = {
        name + suffix: values[:, position, :, 0]
        for name, values in projected.counts.items()
        for position, suffix in enumerate(("", "_49", "_adults"))
    }
    found["population"] = source.demography.population[:, FIRST_AGE:50].sum(axis=1).T
    # Those aged 14 this year are the next year's entrants.
    following = np.minimum(np.arange(len(source.years)) + 1, len(source.years) - 1)
    entering = source.demography.population[:, FIRST_AGE - 1].T
    entering = entering * inputs.entrant_prevalence[following]
    found["treated_14"] = entering * inputs.entrant_art_coverage[following]
    found["untreated_14"] = entering - found["treated_14"]
    found["projected"] = np.sum([found[group] for group in _GROUPS], axis=0)
    found |= _stored_counts(source)

    stages = projected.stages[:, :, :GROUPS_TO_49, ..., 0]
    trend = inputs.mortality_art_trend
    if not inputs.calendar_year:  # a calendar year then spans two of Spectrum's
        trend = (trend + trend[following]) / 2
    hazard = inputs.mortality_art * trend[:, None, None, None]
    hazard = (hazard + inputs.excess_mortality_art[..., None])[:, :, :GROUPS_TO_49]
    for name, people in {
        "untreated_stages": stages[..., :1],
        "treated_stages": stages[..., 1:],
        "treated_deaths": stages[..., 1:] * hazard,
    }.items():
        found[name] = np.add.reduceat(people.sum(axis=(2, 4)), _FIRST_OF_STAGE, axis=-1)
    if not inputs.calendar_year:
        return found
    return {  # from the ends of years to their middles
        name: values if name.startswith(_DEATHS) else _halfway(values)
        for name, values in found.items()
    }


def _stored_counts(source: SpectrumInput) -> dict[str, Array]:
    """Spectrum knows ART by single age, which the projection only spreads over age groups."""
    stored = source.results
    if stored.on_art is None or stored.projection_valid == 0 or not stored.plhiv.any():
        return {}
    groups = (
        source.demography.population - stored.plhiv,
        stored.plhiv - stored.on_art,
        stored.on_art,
    )
    spans = {"": np.s_[15:50], "_49": np.s_[49:50], "_adults": np.s_[15:], "_14": np.s_[14:15]}
    return {
        group + suffix: people[:, ages].sum(axis=1).T
        for group, people in zip(_GROUPS, groups, strict=True)
        for suffix, ages in spans.items()
        if group + suffix != "negative_14"  # they are the entrants, not a part of the exits
    }


def _halfway(values: Array) -> Array:
    return np.asarray((values + np.concatenate([values[:1], values[:-1]])) / 2)


def _per_person(events: Array, people: Array, otherwise: float) -> Array:
    """Years with nobody borrow from the next year with somebody."""
    known = pd.DataFrame(events / np.where(people >= 1, people, np.nan))
    return np.asarray(known.bfill().ffill().fillna(otherwise)).reshape(events.shape)


def _rates(
    counts: dict[str, Array], source: SpectrumInput, inputs: ProjectionInputs, sex: str
) -> pd.DataFrame:
    own = {name: values[:, _SEX_COLUMNS[sex]].sum(axis=1) for name, values in counts.items()}
    everyone = sum(own[group] for group in _GROUPS)
    leaving = {group: own[f"{group}_49"] - own.get(f"{group}_14", 0) for group in _GROUPS}
    deaths = sum(own[name] for name in _DEATHS)
    threshold = source.treatment.cd4_threshold[:, None]
    eligible = ((threshold - _STAGE_FLOORS) / _STAGE_WIDTHS).clip(_ALWAYS_ELIGIBLE, 1)
    eligible *= (np.cumsum(inputs.art_target.sum(axis=1)) > 0)[:, None]
    dying = _per_person(own["treated_deaths"], own["treated_stages"], 0)
    table = pd.DataFrame(
        {
            "sex": sex,
            "year": source.years,
            "population": own["population"],
            "mort_background": own["other_deaths"] / own["projected"],
            "exit_negative": leaving["negative"] / own["negative"],
            "exit_untreated": _per_person(leaving["untreated"], own["untreated"], 0),
            "exit_art": _per_person(leaving["treated"], own["treated"], 0),
            "exit_all": deaths / own["projected"] + sum(leaving.values()) / everyone,
            **dict(zip(ART_MORTALITY, dying.T, strict=True)),
            "art_dropout": inputs.dropout_rate,
            **dict(zip(ELIGIBLE, eligible.T, strict=True)),
            "art_share_15_49": _per_person(own["treated"], own["treated_adults"], 1),
        }
    )
    return table[1:]  # the base year has no deaths


def _natural_history(both: dict[str, Array], at: int, inputs: ProjectionInputs) -> dict[str, Any]:
    found: dict[str, Any] = {"art_transmission_reduction": 1 - inputs.art_relative_infectiousness}
    for name, count in (("untreated_shares", "untreated_stages"), ("art_shares", "treated_stages")):
        if (total := both[count][at].sum()) >= 1:
            found[name] = tuple((both[count][at] / total).tolist())
    return found
