"""Every prior and setting of a CSAVR fit. Published priors are of Mahiane et al. 2019."""

import re
from math import log, sqrt
from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import AfterValidator, Field, PositiveFloat

from hivest.io.settings import Config, Normal, Settings, resolve
from hivest.labels import Rules
from hivest.notices import Notice

CurveName: TypeAlias = Literal[
    "random-walk",
    "double-logistic",
    "single-logistic",
    "spline3",
    "spline4",
    "spline5",
    "rlogistic",
]
SeriesName: TypeAlias = Literal[
    "new_diagnoses", "aids_deaths", "mean_cd4", "cd4_categories", "plhiv", "on_art"
]
UndercountedName: TypeAlias = Literal["new_diagnoses", "aids_deaths", "plhiv"]
SplitName: TypeAlias = Literal[
    "diagnoses_by_sex", "diagnoses_by_age", "deaths_by_sex", "deaths_by_age"
]
PatternName: TypeAlias = Literal["fixed", "fitted"]
MultiplierName: TypeAlias = Literal["mortality_off_art", "mortality_on_art", "progression"]
DiagnosisModelName: TypeAlias = Literal["stage", "cohort"]
SamplerName: TypeAlias = Literal["auto", "kernel-hmc", "laplace"]
LossName: TypeAlias = Literal["poisson", "chi-squared"]
DispersionName: TypeAlias = Literal["estimate", "none"]

MULTIPLIER_NAMES = {
    "mortality_off_art": Notice("csavr.report.mortality_off_art", "AIDS mortality without ART"),
    "mortality_on_art": Notice("csavr.report.mortality_on_art", "AIDS mortality on ART"),
    "progression": Notice("csavr.report.progression", "Speed of the fall in CD4 count"),
}


def years_in(text: str) -> set[int]:
    """The years of ``1983-1996``, ``-1996``, ``2003-`` or ``1990, 1995-2000``."""
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"(\d{4})?\s*([-\u2013])?\s*(\d{4})?", part.strip())
        if not match or not (match[1] or match[3]) or (match[3] and not match[2]):
            raise ValueError(
                Notice(
                    "csavr.not_years",
                    "'{text}' is not a span of years such as 1983-1996, -1996 or 2003-",
                    text=text,
                )
            )
        first, last = int(match[1] or 0), int((match[3] or 9999) if match[2] else match[1])
        if last < first:
            raise ValueError(
                Notice(
                    "csavr.years_reversed",
                    "the years '{years}' end before they start",
                    years=part.strip(),
                )
            )
        years.update(range(first, last + 1))
    return years


def _checked_years(text: str) -> str:
    years_in(text)
    return text


class DoubleLogisticPriors(Settings):
    log_alpha: Normal = Normal(mean=-2, sd=2)
    log_beta: Normal = Normal(mean=-2, sd=2)
    log_t0: Normal = Normal(mean=log(10), sd=1)  # of the years from 1970
    loglog_a: Normal = Normal(mean=2.44, sd=2)  # log(-log a)
    loglog_b: Normal = Normal(mean=1.95, sd=2)


class SingleLogisticPriors(Settings):
    log_c: Normal = Normal(mean=3, sd=1)
    log_alpha: Normal = Normal(mean=-5, sd=5)


class SplinePriors(Settings):
    a0: Normal = Normal(mean=-30, sd=2)
    b0: Normal = Normal(mean=-10, sd=2)
    c: Normal = Normal(mean=0.005, sd=1)  # the mean changes sign from segment to segment
    zeta: Normal = Normal(mean=0, sd=1 / sqrt(3))
    ceiling: float = Field(0.01, gt=0, le=1)  # of incidence


class RLogisticPriors(Settings):
    log_r0: Normal = Normal(mean=log(0.5), sd=0.5)
    log_rinf: Normal = Normal(mean=log(0.09), sd=0.3)
    log_alpha: Normal = Normal(mean=log(0.2), sd=0.5)
    t_mid: Normal = Normal(mean=1993, sd=5)
    log_iota: Normal = Normal(mean=-13, sd=5)
    art_relative_infectiousness: float = Field(0.3, ge=0, le=1)


class RandomWalkPriors(Settings):
    """Growth is the yearly change in log incidence. Early growth fades after ``start_year``."""

    log_level: Normal = Normal(mean=log(2e-4), sd=3)  # of incidence, amid the data
    growth_sd: PositiveFloat = 0.15
    early_growth: Normal = Normal(mean=0.6, sd=0.4)
    fading_years: PositiveFloat = 8  # in which early growth falls by a factor of e
    memory_years: PositiveFloat = 6  # in which the correlation of growth does
    spacing_years: float = Field(3, ge=1)


class PatternPriors(Settings):
    """Logs of factors on the input's ratios, as in ``projection/pattern.py``.

    They are much wider than for EPP-ASM: the input may have a default with 1.4 infections in women
    for each in men, where the truth is 0.1.
    """

    sex_ratio: Normal = Normal(mean=0, sd=1.5)
    sex_ratio_trend: Normal = Normal(mean=0, sd=0.5)
    male_young: Normal = Normal(mean=0, sd=0.8)
    male_middle: Normal = Normal(mean=0, sd=0.6)
    male_older: Normal = Normal(mean=0, sd=0.8)
    male_young_trend: Normal = Normal(mean=0, sd=0.5)
    female_young: Normal = Normal(mean=0, sd=0.8)
    female_middle: Normal = Normal(mean=0, sd=0.6)
    female_older: Normal = Normal(mean=0, sd=0.8)
    female_young_trend: Normal = Normal(mean=0, sd=0.5)
    first_year: int = 2000  # of the trends


class MultiplierPriors(Settings):
    """Of their logs. docs/projection.md gives the evidence."""

    mortality_off_art: Normal = Normal(mean=0, sd=0.2)
    mortality_on_art: Normal = Normal(mean=0, sd=0.35)
    progression: Normal = Normal(mean=0, sd=0.15)


class DiagnosisSettings(Settings):
    first_year: float | None = None  # by default 1980, or the first year with diagnoses if earlier
    log_z1: Normal = Normal(mean=2.7, sd=10)
    log_z2: Normal = Normal(mean=1.5, sd=10)
    log_female: Normal = Normal(mean=0, sd=0.5)  # women's rate over men's, with a fitted pattern
    background_testing: bool = False  # adds a rate that is the same at every CD4 count
    log_z3: Normal = Normal(mean=-2, sd=2)
    log_z4: Normal = Normal(mean=2.7, sd=1)
    epsilon: Normal = Normal(mean=0, sd=1)  # cohort model: ART among those not eligible
    top_cd4: float = Field(1000, gt=500)  # cohort model: where the first stage starts
    cd4_shape: PositiveFloat = 1.5  # of the gamma distribution of one person's count


class Search(Settings):
    starts: int = Field(8, ge=1, le=1_000)
    max_rounds: int = Field(150, ge=1)


class Sampling(Settings):
    min_ess: int = Field(1_000, ge=100)
    max_evaluations: int = Field(500_000, ge=1_000)


class FitSettings(Settings):
    curve: Literal[CurveName, "auto", "published"] = "auto"
    pattern: PatternName | None = None  # by default fitted if there are counts by sex or age
    splits: tuple[SplitName, ...] = get_args(SplitName)
    multipliers: tuple[MultiplierName, ...] | None = None  # by default mortality, with the walk
    diagnosis_model: DiagnosisModelName = "stage"
    sampler: SamplerName = "auto"
    loss: LossName = "poisson"
    dispersion: DispersionName = "estimate"
    series: tuple[SeriesName, ...] | None = Field(None, min_length=1)
    years: dict[SeriesName, Annotated[str, AfterValidator(_checked_years)]] = Field({})
    undercount: dict[UndercountedName, Annotated[float, Field(ge=0, lt=1)]] = Field({})
    ages: Literal["15+", "15-49"] | None = None  # whom the data count
    deaths_source: int | None = Field(None, ge=1)  # which of an input's series of deaths
    diagnoses_include_migrants: bool = False
    rules: Rules = "spectrum"
    seed: int = Field(1, ge=0, lt=2**63)
    draws: int = Field(3_000, ge=100, le=100_000)
    start_year: float = 1975  # of the epidemic, for the random walk, splines and r-logistic
    max_incidence: float = Field(0.02, gt=0, le=1)
    diagnosis: DiagnosisSettings = DiagnosisSettings()
    double_logistic: DoubleLogisticPriors = DoubleLogisticPriors()
    single_logistic: SingleLogisticPriors = SingleLogisticPriors()
    spline: SplinePriors = SplinePriors()
    rlogistic: RLogisticPriors = RLogisticPriors()
    random_walk: RandomWalkPriors = RandomWalkPriors()
    pattern_priors: PatternPriors = PatternPriors()
    multiplier_priors: MultiplierPriors = MultiplierPriors()
    search: Search = Search()
    sampling: Sampling = Sampling()


class _WalkSettings(FitSettings):
    # The published priors of diagnosis are all but flat. With a flexible curve and no CD4 counts,
    # nearly all of the posterior would then have people diagnosed as soon as they are infected.
    diagnosis: DiagnosisSettings = DiagnosisSettings(
        log_z1=Normal(mean=2.7, sd=0.5), log_z2=Normal(mean=3, sd=0.8)
    )


def is_walk(curve: str, rules: str | None) -> bool:
    return curve == "random-walk" or (curve == "auto" and rules != "eppasm")


def defaults_for(curve: str, rules: str | None) -> type[FitSettings]:
    return _WalkSettings if is_walk(curve, rules) else FitSettings


def resolve_settings(config: Config, **options: Any) -> FitSettings:
    """As ``resolve``, from the defaults of the curve that is chosen."""
    chosen = resolve(FitSettings, config, **options)
    return resolve(defaults_for(chosen.curve, chosen.rules), config, **options)
