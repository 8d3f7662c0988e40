"""Every prior and setting of an EPP fit. Defaults are from Eaton et al. 2019 and eppasm."""

from math import log
from typing import Literal, Self, TypeAlias

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from hivest.io.settings import Normal, Settings
from hivest.labels import Rules
from hivest.notices import Notice
from hivest.projection.pattern import MULTIPLIER_PRIORS

ModelName: TypeAlias = Literal["rhybrid", "rspline", "rtrend", "rlogistic"]
SamplerName: TypeAlias = Literal["auto", "imis"]
PatternName: TypeAlias = Literal["fixed", "fitted"]
Multiplier: TypeAlias = Literal[
    "mortality_off_art", "progression", "mortality_on_art", "art_infectiousness", "art_counts"
]
AncLikelihood: TypeAlias = Literal["auto", "probit", "binomial"]


def _multiplier_prior(name: Multiplier) -> Normal:
    mean, sd = MULTIPLIER_PRIORS[name]
    return Normal(mean=mean, sd=sd)


class Interval(Settings):
    lower: PositiveFloat
    upper: PositiveFloat

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError(Notice("epp.limits_reversed", "lower must be below upper"))
        return self


class Logistic(Settings):
    """The logistic curve of r-logistic, which is also the first part of r-hybrid."""

    log_r0: Normal = Normal(mean=log(0.35), sd=0.5)
    log_rinf: Normal = Normal(mean=log(0.09), sd=0.3)
    log_alpha: Normal = Normal(mean=log(0.2), sd=0.5)
    t_mid: Normal = Normal(mean=1993, sd=5)


class Hybrid(Settings):
    walk_start: float = 2003
    transition_years: float = Field(5, ge=0)
    walk_sd: PositiveFloat = 0.06


class Spline(Settings):
    variance_shape: PositiveFloat = 0.001  # of the inverse-gamma prior on second differences
    variance_scale: PositiveFloat = 0.001
    max_rate: PositiveFloat = 20
    equilibrium_prior: bool = False
    survival_years: PositiveFloat = 11.5  # with HIV, for the equilibrium prior


class TrendPriors(Settings):
    t0: Interval = Interval(lower=1970, upper=1990)
    t1: Normal = Normal(mean=20, sd=4.5)
    log_r0: Normal = Normal(mean=0.42, sd=0.23)
    beta0: Normal = Normal(mean=0.46, sd=0.12)
    beta1: Normal = Normal(mean=0.17, sd=0.07)
    beta2: Normal = Normal(mean=-0.68, sd=0.24)
    beta3: Normal = Normal(mean=-0.038, sd=0.009)
    iota: PositiveFloat = 0.0025


class Antenatal(Settings):
    bias: Normal = Normal(mean=0.15, sd=1)
    routine_offset: Normal = Normal(mean=0, sd=1)
    routine_site_effects: Literal["shared", "separate"] = "shared"  # with the sentinel site's
    log_frr_adjust: Normal = Normal(mean=0, sd=1)
    census_bias: Normal = Normal(mean=0, sd=1)  # in its place, with one age group
    extra_variance: bool = True
    site_variance_mean: PositiveFloat = 0.015  # of the exponential priors on extra variance
    census_variance_mean: PositiveFloat = 0.015
    site_effect_shape: PositiveFloat = 0.58  # of the inverse-gamma prior on site effects' variance
    site_effect_scale: PositiveFloat = 1 / 93
    site_effect_max: PositiveFloat = 0.3

    @model_validator(mode="after")
    def _room_below_the_cut(self) -> Self:
        if self.site_effect_max <= self.site_effect_scale / 10:
            raise ValueError(
                Notice(
                    "epp.site_effect_limit",
                    "site_effect_max must be above a tenth of site_effect_scale",
                )
            )
        return self


class OneGroup(Settings):
    """The one-age-group model."""

    add_turnover_to_rate: bool = True  # of r-hybrid and r-logistic, whose priors allow for none
    special_groups_admit_all: bool = False  # to ART, once any is eligible, as EPP seems to


class PatternPriors(Settings):
    """Of the logs of factors on the input's ratios; see ``projection/pattern.py``.

    The levels' sds are eppasm's, from 11 countries with three or more surveys. Those of the trends
    spread its prior change over 2002-2012 across twenty years.
    """

    sex_ratio: Normal = Normal(mean=0, sd=0.2)
    sex_ratio_trend: Normal = Normal(mean=0, sd=0.25)
    male_young: Normal = Normal(mean=0, sd=0.5)
    male_middle: Normal = Normal(mean=0, sd=0.3)
    male_older: Normal = Normal(mean=0, sd=0.3)
    male_young_trend: Normal = Normal(mean=0, sd=0.35)
    female_young: Normal = Normal(mean=0, sd=0.3)
    female_middle: Normal = Normal(mean=0, sd=0.2)
    female_older: Normal = Normal(mean=0, sd=0.2)
    female_young_trend: Normal = Normal(mean=0, sd=0.3)


class MultiplierPriors(Settings):
    """Of their logs."""

    mortality_off_art: Normal = _multiplier_prior("mortality_off_art")
    progression: Normal = _multiplier_prior("progression")
    mortality_on_art: Normal = _multiplier_prior("mortality_on_art")
    art_infectiousness: Normal = _multiplier_prior("art_infectiousness")
    art_counts: Normal = _multiplier_prior("art_counts")


class Imis(Settings):
    initial_draws: int = Field(100_000, ge=100)
    draws_per_iteration: int = Field(10_000, ge=100)
    max_iterations: PositiveInt = 500


class Sampling(Settings):
    """The default sampler."""

    min_ess: int = Field(1_000, ge=100)
    max_evaluations: int = Field(1_000_000, ge=1_000)
    shortcuts: bool = True  # in shaping the proposal; the last weights are exact either way


class FitSettings(Settings):
    model: ModelName | Literal["all"] = "rhybrid"
    sampler: SamplerName = "auto"
    rules: Rules = "spectrum"
    seed: int = Field(1, ge=0, lt=2**63)
    draws: int = Field(3_000, ge=100, le=100_000)
    knot_spacing: float = Field(5, ge=0.1)  # years, for r-hybrid
    start_year: float | None = None  # of the epidemic, in place of each region's own
    survey_likelihood: Literal["probit", "binomial"] = "probit"
    anc_likelihood: AncLikelihood = "auto"  # binomial only where the normal approximation fails
    # For these three, "auto" is the first choice for key populations, and the second for places.
    structure: Literal["auto", "one_group", "by_age"] = "auto"
    conditions: Literal["auto", "applied", "ignored"] = "auto"
    filler_errors: Literal["auto", "replaced", "kept"] = "auto"
    fit_surveys: bool = True
    shift_to_last_survey: bool = False  # where the input says that EPP did
    pattern: PatternName | Literal["auto"] = "auto"  # fitted only where there is no workset
    compare_patterns: bool = True  # beside a fitted pattern, fit with the fixed one too
    survey_correlation: float = Field(0.08, ge=0, lt=1)  # between a survey's rows by age and sex
    fit_art_coverage: bool = False  # that of the .DP's surveys, where there is no workset
    multipliers: list[Multiplier] = Field([])
    as_in_file: bool = False
    not_from_file: list[str] | None = None  # what as_in_file leaves alone: by default, all given
    iota: Interval = Interval(lower=1e-13, upper=0.0025)  # the seed, uniform on the log scale
    rlogistic: Logistic = Logistic()
    rhybrid: Hybrid = Hybrid()
    rspline: Spline = Spline()
    rtrend: TrendPriors = TrendPriors()
    anc: Antenatal = Antenatal()
    pattern_priors: PatternPriors = PatternPriors()
    multiplier_priors: MultiplierPriors = MultiplierPriors()
    one_group: OneGroup = OneGroup()
    sampling: Sampling = Sampling()
    imis: Imis = Imis()
