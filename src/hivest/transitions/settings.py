"""The settings of ``rates``, and those of mortality, which ``project`` shares."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hivest.io.dates import DateOrder, read_date
from hivest.io.settings import Settings
from hivest.io.text import DecimalMark
from hivest.labels import AgeRange
from hivest.notices import Notice
from hivest.survey import SurveySettings
from hivest.survey.settings import Each, Interval

YOUNGEST = 15
SENSITIVITY_DECLINES = (0.10, 0.15, 0.20)
Estimator = Literal["likelihood", "published"]


class MortalitySettings(Settings):
    mortality: Path | None = None
    aids_ratio: float | None = Field(None, ge=0, le=10_000)  # AIDS over other death rate, in I2
    aids_share: float | None = Field(None, ge=0, lt=1)  # of all deaths
    decimal: DecimalMark | None = None

    @model_validator(mode="after")
    def _with_a_table(self) -> Self:
        if self.mortality is None and (self.aids_ratio, self.aids_share) != (None, None):
            raise ValueError(
                Notice(
                    "transitions.split_without_table",
                    "aids_ratio and aids_share split a table of deaths; give --mortality",
                )
            )
        return self


class RatesSettings(SurveySettings, MortalitySettings):
    estimator: Estimator = "likelihood"
    treat_all: bool | None = None  # was ART offered at any CD4 count? None: as the survey suggests
    ages: Each[str] = ("15-24", "25-34", "35-59")
    cd4_threshold: float = Field(350, ge=50, le=1_000)
    cd4_decline: float = Field(0.15, gt=0, lt=1)  # a year
    interval: Interval = "log"
    date_order: DateOrder | None = None
    interview_date: Annotated[str, BeforeValidator(str)] | None = None
    year: int | None = Field(None, ge=1900, le=2200)

    @field_validator("ages")
    @classmethod
    def _consecutive(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        groups = sorted({AgeRange.parse(text) for text in texts}, key=lambda group: group.start)
        if (
            not groups
            or groups[0].start < YOUNGEST
            or not all(0 < (g.end or 0) < 100 for g in groups)
        ):
            raise ValueError(
                Notice(
                    "transitions.open_ages",
                    "give closed age groups from {youngest} to 99, such as 15-24,25-49",
                    youngest=YOUNGEST,
                )
            )
        for first, second in pairwise(groups):
            if first.end != second.start - 1:
                raise ValueError(
                    Notice(
                        "transitions.ages_not_consecutive",
                        "{first} and {second} overlap or leave a gap",
                        first=first,
                        second=second,
                    )
                )
        return tuple(map(str, groups))

    @field_validator("interview_date")
    @classmethod
    def _has_a_month(cls, text: str | None) -> str | None:
        if text is not None and not ((date := read_date(text)) and date.month):
            raise ValueError(
                Notice("transitions.no_month", "give a year and a month, such as 2012-10")
            )
        return text

    @property
    def declines(self) -> tuple[float, ...]:
        """The chosen one first."""
        return tuple(dict.fromkeys((self.cd4_decline, *SENSITIVITY_DECLINES)))
