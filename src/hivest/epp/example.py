"""Synthetic surveillance data from a known epidemic, for EPP-ASM."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hivest.epp.estimates import FittedRegion, estimates_of
from hivest.epp.likelihood import data_priors
from hivest.epp.likelihood.antenatal import draw_site_spread
from hivest.epp.model import RHybrid
from hivest.epp.priors import JointPrior
from hivest.epp.settings import FitSettings
from hivest.io.observations import AncKind, AncObservation, Survey
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.folder import write_folder
from hivest.io.spectrum.model import DEFAULT_START_YEAR, Region, Workset
from hivest.io.table import write_table
from hivest.labels import STANDARD_AGE_RANGES, TOTAL_AREA
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.projection.regions import split_by_region
from hivest.projection.synthetic import YEARS, synthetic_country, with_incidence
from hivest.types import Array

_SURVEY_YEARS = (2004, 2010, 2016)
_SENTINEL_YEARS = (1992, 1994, 1996, 1998, 2000, 2002, 2004, 2007, 2010)
_ROUTINE_YEARS = range(2013, 2018)
_SURVEY_SIZE = 3_000  # effective
_ANC_SIZES = {"sentinel": 400, "routine": 1_200, "census": 40_000}
_SETTINGS = FitSettings()

_SHARED_TRUTH = {
    "rw1": 0.03,
    "rw2": -0.04,
    "rw3": -0.02,
    "anc_bias": 0.1,
    "log_anc_var": -5.0,
    "log_frr_adjust": 0.1,
    "log_census_var": -6.5,
    "rt_site_offset": -0.05,
}
DEMO_TRUTH = {
    "Urban": {
        "log_r0": -0.75,
        "log_rinf": -2.5,
        "log_alpha": -1.3,
        "t_mid": 1996,
        "logit_iota": 3.6,
    }
    | _SHARED_TRUTH,
    "Rural": {"log_r0": -0.8, "log_rinf": -2.4, "log_alpha": -1.4, "t_mid": 1997, "logit_iota": 2.9}
    | _SHARED_TRUTH,
}


@dataclass(frozen=True, eq=False)
class Simulation:
    source: SpectrumInput
    truth: pd.DataFrame  # the keys of an estimates table, and ``value``


def simulate(
    regions: Mapping[str, Mapping[str, float] | None] = DEMO_TRUTH,
    *,
    seed: int = 1,
    sites: int = 10,
    name: str = "Synthetia",
) -> Simulation:
    """A country whose regions follow r-hybrid with the given parameters, and data from them.

    For None, parameters are drawn from the prior until the last survey finds a prevalence of
    1% to 35%. Choosing by the data, not by the truth, keeps the posterior's intervals calibrated.
    """
    random = np.random.default_rng(seed)
    country = synthetic_country(name)
    inputs = prepare(country)
    if len(regions) > 1:  # regions are scaled to the country's population, so it needs an epidemic
        typical = _region(TOTAL_AREA, inputs, DEMO_TRUTH["Rural"], random)
        country = with_incidence(country, _series(typical, "incidence"))
    growth = np.linspace(0.012, 0, len(regions))
    populations = np.exp(np.outer(growth, YEARS - 2020))
    parts = [inputs]
    if len(regions) > 1:
        parts = split_by_region(country, inputs, populations, np.ones(len(regions)))
    truths: list[FittedRegion] = []
    surveys: list[Survey] = []
    anc: list[AncObservation] = []
    for (area, given), part in zip(regions.items(), parts, strict=True):
        while True:  # about one draw in four is kept
            truth = _region(area, part, given, random)
            own = _surveys(truth, random)
            if given is not None or 0.01 <= (own[-1].prevalence or 0) <= 0.35:
                break
        truths.append(truth if len(regions) > 1 else replace(truth, area=TOTAL_AREA))
        surveys += own
        anc += _anc(truth, sites, random)
    table = estimates_of(truths, STANDARD_AGE_RANGES).rename(columns={"mean": "value"})
    table = table[["area", "year", "sex", "age_group", "indicator", "value"]]
    if len(regions) == 1:
        country = with_incidence(country, _series(truths[0], "incidence"))
    else:  # the population stays as it is, since the truth depends on it
        total = table.query("area == 'total' and sex == 'both' and age_group == '15-49'")
        epidemic = with_incidence(
            country, total.query("indicator == 'incidence'")["value"].to_numpy()
        )
        country = replace(epidemic, demography=country.demography)
    described = tuple(
        Region(area, DEFAULT_START_YEAR, 1e6 * share)
        for area, share in zip(regions, populations, strict=True)
    )
    workset = Workset(described, tuple(surveys), tuple(anc), country=f"{name} (synthetic)")
    return Simulation(replace(country, workset=workset), table)


def _region(
    area: str,
    inputs: ProjectionInputs,
    given: Mapping[str, float] | None,
    random: np.random.Generator,
) -> FittedRegion:
    model = RHybrid(
        _SETTINGS, inputs.step_times, DEFAULT_START_YEAR, _SENTINEL_YEARS[0], _ROUTINE_YEARS[-1]
    )
    if given is None:
        sources = {f"anc_{kind}" for kind in _ANC_SIZES}
        prior = JointPrior.of([*model.priors(), *data_priors(sources, _SETTINGS)])
        given = dict(zip(prior.names, prior.draw(random, 1)[:, 0], strict=True))
    parameters = {name: np.array([float(value)]) for name, value in given.items()}
    future = random.standard_normal((model.future_size, 1))
    return FittedRegion(area, "rhybrid", inputs, model, parameters, future)


def _series(truth: FittedRegion, indicator: str) -> Array:
    return truth.curves([indicator])[indicator][:, 0]


def _surveys(truth: FittedRegion, random: np.random.Generator) -> list[Survey]:
    prevalence, surveys = _series(truth, "prevalence"), []
    for year in _SURVEY_YEARS:
        found = random.binomial(_SURVEY_SIZE, prevalence[year - YEARS[0]]) / _SURVEY_SIZE
        error = float(np.sqrt(found * (1 - found) / _SURVEY_SIZE))
        measured = {"prevalence": found, "prevalence_se": error, "n": _SURVEY_SIZE}
        surveys.append(Survey(truth.area, year, f"Survey {year}", **measured))
    return surveys


def _anc(truth: FittedRegion, sites: int, random: np.random.Generator) -> list[AncObservation]:
    value = {name: values.item() for name, values in truth.parameters.items()}
    probit = ndtri(_series(truth, "pregnant_prevalence"))

    def observe(
        kind: AncKind, site: str, years: Sequence[int], shift: float, log_variance: float
    ) -> list[AncObservation]:
        noise = random.normal(shift, np.exp(log_variance / 2), len(years))
        size = _ANC_SIZES[kind]
        positive = random.binomial(size, ndtr(probit[np.array(years) - YEARS[0]] + noise))
        return [
            AncObservation(truth.area, kind, year, float(count / size), site, float(size))
            for year, count in zip(years, positive, strict=True)
        ]

    spread = draw_site_spread(_SETTINGS.anc, sites, random)
    rows = observe("census", "", _ROUTINE_YEARS, 0, value["log_census_var"])
    for number in range(sites):
        site, shift = f"Site {number + 1}", value["anc_bias"] + random.normal(0, spread)
        joined = _SENTINEL_YEARS[number % 5 :]
        rows += observe("sentinel", site, joined, shift, value["log_anc_var"])
        shift += value["rt_site_offset"]
        rows += observe("routine", site, _ROUTINE_YEARS, shift, value["log_anc_var"])
    return rows


def write_example(folder: Path, final: Path) -> list[str]:
    """Fill ``folder``, which will be renamed ``final``, and return the command that fits it."""
    simulation = simulate()
    write_folder(simulation.source, folder)
    write_table(simulation.truth, folder / "truth.csv", digits=8)
    return ["epp", "fit", str(final), "--out", f"{final}-run"]
