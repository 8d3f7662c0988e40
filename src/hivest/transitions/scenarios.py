"""The settings of a projection, and what its scenarios change. Times are years after the survey."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from hivest.io.settings import Settings
from hivest.labels import TOTAL_AREA, AgeRange, parse_sex
from hivest.notices import Notice
from hivest.survey.settings import Each, listed
from hivest.transitions.settings import MortalitySettings

BASELINE = "baseline"
MAX_RATE = 100  # a year. A wait of under four days changes no result, but makes the system stiff
MAX_YEARS = 30
SHARES = ("circumcision", "prep", "treat_all")
RATES = ("treatment_rate", "early_treatment_rate")
TARGETS = ("art_coverage", "eligible_art_coverage")


def _after_survey(time: float) -> float:
    if not 0 <= time <= MAX_YEARS:
        raise ValueError(
            Notice(
                "scenario.time_range",
                "times are years after the survey, from 0 to {max_years}",
                max_years=MAX_YEARS,
            )
        )
    return time


def _as_table(value: Any) -> Any:
    return value if isinstance(value, Mapping | Settings | None) else {"value": value}


def _as_tables(value: Any) -> Any:
    return () if value is False else [_as_table(item) for item in listed(value)]


Time = Annotated[float, AfterValidator(_after_survey)]
Multiplier = Annotated[float, Field(ge=0, le=1)]


class Change(Settings):
    """A step to ``value`` at ``start``, or a straight line that gets there at ``end``."""

    value: float = Field(ge=0, le=MAX_RATE)
    start: Time = 0
    end: Time | None = None
    sex: Annotated[str, AfterValidator(parse_sex)] = "both"
    ages: Annotated[str, BeforeValidator(lambda text: str(AgeRange.parse(str(text))))] = "15+"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end < self.start:
            raise ValueError(Notice("scenario.end_before_start", "end is before start"))
        return self


class Target(Settings):
    """A coverage to reach at ``end``, by multiplying the treatment rate from ``start``."""

    value: float = Field(gt=0, lt=1)
    start: Time = 0
    end: Time | None = None  # None: the end of the projection


Changes = Annotated[tuple[Change, ...], BeforeValidator(_as_tables)]


class Scenario(Settings):
    circumcision: Changes = ()  # share of HIV-negative men
    prep: Changes = ()  # share of HIV-negative people
    treatment_rate: Changes = ()  # from I2
    early_treatment_rate: Changes = ()  # from I1
    treat_all: Changes = ()  # share of I1 who start at the treatment rate; true is 1
    art_coverage: Annotated[Target | None, BeforeValidator(_as_table)] = None
    eligible_art_coverage: Annotated[Target | None, BeforeValidator(_as_table)] = None

    @field_validator("circumcision", "prep", *RATES, mode="before")
    @classmethod
    def _not_a_switch(cls, value: Any) -> Any:
        if value is True:
            raise ValueError(
                Notice("scenario.not_a_switch", "needs a number; only treat_all can be true")
            )
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in SHARES:
            if any(change.value > 1 for change in getattr(self, name)):
                raise ValueError(
                    Notice(
                        "scenario.not_a_proportion",
                        "{name} is a proportion: write 0.8 for 80%",
                        name=name,
                    )
                )
        if any(change.sex == "female" for change in self.circumcision):
            raise ValueError(Notice("scenario.circumcision_of_women", "circumcision is for men"))
        if self.art_coverage and self.eligible_art_coverage:
            raise ValueError(
                Notice("scenario.two_targets", "a scenario can have one coverage target")
            )
        if not (self.changes() or self.target()):
            raise ValueError(Notice("scenario.changes_nothing", "changes nothing"))
        return self

    def changes(self) -> list[tuple[str, Change]]:
        return [(name, change) for name in (*SHARES, *RATES) for change in getattr(self, name)]

    def target(self) -> tuple[str, Target] | None:
        return next(((name, own) for name in TARGETS if (own := getattr(self, name))), None)


class ProjectSettings(MortalitySettings):
    scenarios: dict[str, Scenario] = Field(default_factory=dict)
    horizon: int = Field(4, ge=1, le=MAX_YEARS)  # years
    area: Annotated[str, BeforeValidator(str)] = TOTAL_AREA
    pool: Each[Literal["areas", "ages", "sexes"]] = ()
    population: Path | None = None
    entrants: dict[Literal["male", "female"], Annotated[float, Field(ge=0)]] = Field(
        default_factory=dict
    )  # a year; by default, as many as are of the youngest age
    draws: int = Field(1_000, ge=0, le=20_000)
    seed: int = Field(1, ge=0)
    # What remains of the risk, not its reduction: the trials' 96% and 60% are 0.04 and 0.4.
    art_multiplier: Multiplier = 0.04
    circumcision_multiplier: Multiplier = 0.4
    prep_multiplier: Multiplier | None = None
    baseline_circumcision: Multiplier | None = None  # None: the survey's, by age group
    baseline_prep: Multiplier = 0

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if 0 < self.draws < 20:
            raise ValueError(
                Notice("scenario.draws", "draws must be 0, for no intervals, or at least 20")
            )
        prep = self.baseline_prep or any(own.prep for own in self.scenarios.values())
        if prep and self.prep_multiplier is None:
            raise ValueError(
                Notice(
                    "scenario.no_prep_multiplier",
                    "PrEP needs prep_multiplier, the share of the risk that remains on it; it "
                    "depends on adherence, so it has no default",
                )
            )
        for name in self.scenarios:
            if name.strip().lower() in (BASELINE, ""):
                raise ValueError(
                    Notice(
                        "scenario.reserved_name",
                        "a scenario needs a name other than '{baseline}'",
                        baseline=BASELINE,
                    )
                )
        return self
