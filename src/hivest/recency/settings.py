"""The settings of each command. A setting that can differ by survey takes one value or a list."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from hivest.errors import refusal
from hivest.io.dates import single_year
from hivest.io.settings import Settings
from hivest.labels import AgeRange
from hivest.notices import Notice
from hivest.recency.assay import PROPERTIES, Assay, assay_from
from hivest.survey import SurveySettings
from hivest.survey.settings import Each, Interval, PresetName

Shared: TypeAlias = Literal["both", "mdri", "none"]
Uncertainty: TypeAlias = Literal["delta", "bootstrap"]
Variant: TypeAlias = Literal["local", "grebe-2018"]
CalibrationCurve: TypeAlias = Literal["logit-cubic", "cloglog-linear"]
Weighting: TypeAlias = Literal["susceptible", "population", "uniform"]

Positive = Annotated[float, Field(gt=0, lt=1e15)]
NotNegative = Annotated[float, Field(ge=0, lt=1e15)]
Proportion = Annotated[float, Field(ge=0, le=1)]
Inside = Annotated[float, Field(gt=0, lt=1)]
Year = Annotated[float, BeforeValidator(single_year), Field(ge=1900, le=2200)]
Order = Annotated[int, Field(ge=1, le=4)]
Ages = Annotated[str, BeforeValidator(str), AfterValidator(lambda text: str(AgeRange.parse(text)))]


def for_each_survey(settings: Settings, name: str, count: int) -> tuple[Any, ...]:
    """A value for each of ``count`` surveys; None if the setting was not given."""
    values: tuple[Any, ...] = getattr(settings, name) or (None,)
    if len(values) not in (1, count):
        surveys = (
            Notice("recency.one_survey_given", "is one survey")
            if count == 1
            else Notice("recency.surveys_given", "are {count} surveys", count=count)
        )
        raise refusal(
            "recency.values_per_survey",
            "{name} has {count} values, but there {surveys}",
            name=name,
            count=len(values),
            surveys=surveys,
        )
    return values * (count // len(values))


class AssaySettings(Settings):
    preset: PresetName | None = None
    mdri_days: Each[Positive] = ()
    mdri_rse: Each[NotNegative] = ()
    frr: Each[Proportion] = ()
    frr_rse: Each[NotNegative] = ()
    cutoff_days: Each[Positive] = ()
    alpha: Annotated[float, Field(ge=1e-9, lt=0.5)] = 0.05

    def assays(self, count: int) -> list[Assay]:
        values = zip(*(for_each_survey(self, name, count) for name in PROPERTIES), strict=True)
        return [
            assay_from(
                self.preset, {n: v for n, v in zip(PROPERTIES, own, strict=True) if v is not None}
            )
            for own in values
        ]


class DataSettings(AssaySettings, SurveySettings):
    year: Each[Year] = ()
    by: Each[str] = ()
    ages: Each[Ages] = ()
    recent_if: Each[str] = ()
    deff_prevalence: Each[Positive] = ()
    deff_recent: Each[Positive] = ()


class EstimateSettings(DataSettings):
    n: Each[Positive] = ()
    positive: Each[NotNegative] = ()
    tested: Each[NotNegative] = ()
    recent: Each[NotNegative] = ()
    prevalence: Each[Proportion] = ()
    prevalence_rse: Each[NotNegative] = ()
    proportion_recent: Each[Proportion] = ()
    proportion_recent_rse: Each[NotNegative] = ()
    covariance: Each[float] = ()  # of the two proportions
    uncertainty: Uncertainty = "delta"
    draws: int = Field(10_000, ge=100, le=10_000_000)
    interval: Interval = "wald"


class CountingSettings(EstimateSettings):
    population: Positive | Path | None = None


class AgeSettings(DataSettings):
    order_prevalence: Order = 3
    order_recent: Order = 2
    distance: Positive = 10
    distance_recent: Positive | None = None  # None: the same as for prevalence
    weighting: Weighting = "susceptible"
    population: Path | None = None
    exact_ages: bool = False
    variant: Variant = "local"


class CombinedSettings(AgeSettings):
    order_recent: Order | None = None  # type: ignore[assignment]  # None: 2 or, if pooled, P's
    excess_mortality: NotNegative | Path
    excess_mortality_rse: NotNegative = 0
    prevalence_decline: float = Field(0, gt=-1, lt=1)  # gamma in dP/dt = -gamma P, for one survey
    at_year: Year | None = None


class DifferenceSettings(EstimateSettings, AgeSettings):
    shared: Shared = "both"
    by_age: bool = False
