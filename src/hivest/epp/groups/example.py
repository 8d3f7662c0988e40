"""A synthetic country with key populations: size estimates and surveys of a known epidemic."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hivest.epp.groups.data import group_inputs
from hivest.epp.groups.inputs import GroupInputs, national_inputs, national_series
from hivest.epp.groups.nation import Nation, nation_estimates
from hivest.epp.groups.posterior import FittedGroup
from hivest.epp.groups.sums import draw_sizes
from hivest.epp.likelihood import data_priors
from hivest.epp.likelihood.antenatal import draw_site_spread
from hivest.epp.model import LOGISTIC_NAMES, RHybrid
from hivest.epp.priors import JointPrior
from hivest.epp.settings import FitSettings
from hivest.io.observations import AncObservation, Survey
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.folder import write_folder
from hivest.io.spectrum.group_tables import sizes_left_over
from hivest.io.spectrum.model import INJECTING, REMAINING, Region, Workset
from hivest.io.table import write_table
from hivest.labels import STANDARD_AGE_RANGES
from hivest.projection.axes import FIRST_AGE
from hivest.projection.indicators import spectrum_series
from hivest.projection.prepare import prepare
from hivest.projection.synthetic import YEARS, synthetic_country, with_incidence

_SETTINGS = FitSettings(structure="one_group")
_START_YEAR, _SIZE_YEAR = 1980, 2018


@dataclass(frozen=True)
class _Group:
    """What a team knows of a group, the data that it collects, and the example's truth."""

    described: Region
    size: float | None  # in the year of the estimate
    sites: int
    site_years: tuple[int, ...]
    survey_years: tuple[int, ...]
    logistic: tuple[float, ...]  # then the seed's logit

    @property
    def is_remaining(self) -> bool:
        return self.size is None


def _described(name: str, kind: str, percent_male: float) -> Region:
    return Region(
        name, _START_YEAR, np.empty(0), percent_male=percent_male, key_populations=(kind,)
    )


_GROUPS = (
    _Group(
        replace(
            _described("Sex workers", "female sex workers", 0),
            turnover_years=8,
            leavers_join="Other women",
            leavers="replace",
            size_bounds=(0.625, 1.6),
        ),
        *(40_000, 5, (1998, 2002, 2006, 2010, 2014, 2018, 2022), (), (-0.3, -2.3, -1.2, 1993, 3.7)),
    ),
    _Group(
        replace(
            _described("Men who have sex with men", "men who have sex with men", 100),
            size_bounds=(0.5, 2),
        ),
        *(80_000, 4, (2006, 2010, 2014, 2018, 2022), (), (-0.6, -1.9, -1.6, 1995, 3.6)),
    ),
    _Group(
        replace(
            _described("People who inject", INJECTING, 85),
            turnover_years=12,
            leavers_join="Other men",
            leavers="add",
            size_bounds=(0.8, 1.25),
        ),
        *(20_000, 3, (2004, 2009, 2014, 2019), (2016, 2022), (-0.2, -2.3, -1.3, 1995, 3.4)),
    ),
    _Group(
        _described("Other women", REMAINING, 0),
        *(None, 8, tuple(range(1996, 2021, 4)), (2008, 2018), (-0.65, -2.5, -1.4, 1993, 3.4)),
    ),
    _Group(
        _described("Other men", REMAINING, 100),
        *(None, 0, (), (2003, 2008, 2013, 2018), (-0.7, -2.5, -1.4, 1993, 3.3)),
    ),
)
_OTHER_TRUTH = {"rw1": 0.02, "rw2": -0.03, "anc_bias": 0.1, "log_anc_var": -5.0}


class Simulated(NamedTuple):
    source: SpectrumInput
    truth: pd.DataFrame  # the keys of an estimates table, and ``value``


def simulate(*, seed: int = 1, from_prior: bool = False) -> Simulated:
    """The example's country, and data from it.

    ``from_prior`` draws each group's parameters until its data look like a concentrated epidemic.
    Choosing by the data, not by the truth, keeps the posterior's intervals calibrated.
    """
    country = _country()
    nation, workset = _epidemic(country, np.random.default_rng(seed), from_prior)
    table = nation_estimates({"rhybrid": nation}, STANDARD_AGE_RANGES[:2])
    truth = table[["area", "year", "sex", "age_group", "indicator"]].assign(value=table["mean"])
    return Simulated(replace(country, workset=workset), truth)


@cache
def _country() -> SpectrumInput:
    """With Spectrum results of about the example's epidemic, which the groups' ageing is from."""
    country = synthetic_country("Synthetia")
    nation = _epidemic(country, np.random.default_rng(0), False)[0]
    return with_incidence(country, spectrum_series(nation.total)[1, :, 0])


def _epidemic(
    country: SpectrumInput, random: np.random.Generator, from_prior: bool
) -> tuple[Nation, Workset]:
    whole = prepare(country)
    national = national_inputs(country, whole, national_series(country, whole))
    growth = national.size / national.size[_SIZE_YEAR - YEARS[0]]
    sizes = {group.described.name: group.size * growth for group in _GROUPS if group.size}
    adults = country.demography.population[:, FIRST_AGE:50].sum(axis=1)
    sizes |= sizes_left_over([group.described for group in _GROUPS], sizes, adults, "example")
    regions = [replace(g.described, population=sizes[g.described.name]) for g in _GROUPS]
    truths: dict[str, FittedGroup] = {}
    surveys: list[Survey] = []
    sites: list[AncObservation] = []
    for group, region in zip(_GROUPS, regions, strict=True):
        inputs = group_inputs(national, region, region.population, 1, _SETTINGS)  # ART is in %
        low, high = (0.002, 0.02) if group.is_remaining else (0.02, 0.35)
        while True:
            truth = _truth(group, inputs, from_prior, random)
            own_surveys, own_sites = _data(group, truth, random)
            found = np.mean([row.prevalence or 0 for row in own_surveys or own_sites])
            if not from_prior or low <= found <= high:
                break
        truths[region.name] = truth
        surveys += own_surveys
        sites += own_sites
    one_draw = _SETTINGS.model_copy(update={"draws": 1, "seed": int(random.integers(2**62))})
    nation = Nation(regions, truths, dict.fromkeys(truths), draw_sizes(regions, one_draw), whole)
    described = (tuple(regions), tuple(surveys), tuple(sites))
    return nation, Workset(*described, "Synthetia (synthetic)", "CONCENTRATED")


def _truth(
    group: _Group, inputs: GroupInputs, from_prior: bool, random: np.random.Generator
) -> FittedGroup:
    years = (*group.site_years, *group.survey_years)
    model = RHybrid(_SETTINGS, inputs.step_times, _START_YEAR, min(years), max(years))
    sources = {"anc_sentinel"} if group.sites else set()
    of_data = data_priors(sources, _SETTINGS, biased_sites=bool(group.survey_years))
    prior = JointPrior.of([*model.priors(), *of_data])
    given = dict(zip((*LOGISTIC_NAMES, "logit_iota"), group.logistic, strict=True)) | _OTHER_TRUTH
    values = np.array([[given.get(name, 0.0)] for name in prior.names])
    parameters = dict(
        zip(prior.names, prior.draw(random, 1) if from_prior else values, strict=True)
    )
    future = random.standard_normal((model.future_size, 1))
    return FittedGroup(group.described.name, "rhybrid", inputs, model, parameters, future)


def _data(
    group: _Group, truth: FittedGroup, random: np.random.Generator
) -> tuple[list[Survey], list[AncObservation]]:
    curve = dict(zip(YEARS, truth.curves(["prevalence"])["prevalence"][:, 0], strict=True))
    value: Mapping[str, float] = {name: own.item() for name, own in truth.parameters.items()}
    in_survey, at_site = (8_000, 1_000) if group.is_remaining else (600, 300)
    surveys, samples = [], []
    for year in group.survey_years:
        found = random.binomial(in_survey, curve[year]) / in_survey
        surveys.append(Survey(truth.area, year, f"Survey {year}", prevalence=found, n=in_survey))
    spread = draw_site_spread(_SETTINGS.anc, group.sites, random)
    for number in range(1, group.sites + 1):
        shift, site = random.normal(value.get("anc_bias", 0), spread), f"City {number}"
        for year in group.site_years:
            probit = ndtri(curve[year]) + random.normal(shift, np.exp(value["log_anc_var"] / 2))
            found = random.binomial(at_site, ndtr(probit)) / at_site
            samples.append(AncObservation(truth.area, "sentinel", year, found, site, at_site))
    return surveys, samples


def write_example(folder: Path, final: Path) -> list[str]:
    """Fill ``folder``, which will be renamed ``final``, and return the command that fits it."""
    source, truth = simulate()
    write_folder(source, folder)
    sizes = [  # as a team would type them, in place of every year's
        (g.described.name, _SIZE_YEAR, g.size, *np.multiply(g.size, g.described.size_bounds or 1))
        for g in _GROUPS
        if g.size
    ]
    table = pd.DataFrame(sizes, columns=["area", "year", "size", "lower", "upper"])
    write_table(table, folder / "epp" / "sizes.csv", digits=8)
    write_table(truth, folder / "truth.csv", digits=8)
    return ["epp", "fit", str(final), "--out", f"{final}-run"]
