"""Household-survey estimates and antenatal (ANC) prevalence, as proportions."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal, TypeAlias

from hivest.labels import AGES_15_49, AgeRange
from hivest.notices import Notice

AncKind: TypeAlias = Literal["sentinel", "routine", "census"]
MEASURED = ("prevalence", "incidence", "art_coverage")  # by a survey, each with its standard error


@dataclass(frozen=True)
class Survey:
    """What one survey measured in one group. Incidence is per person-year."""

    area: str
    year: int
    name: str = ""
    sex: str = "both"
    age_group: AgeRange = AGES_15_49
    prevalence: float | None = None
    prevalence_se: float | None = None
    n: float | None = None
    design_effect: float | None = None
    incidence: float | None = None
    incidence_se: float | None = None
    correlation: float | None = None  # of the prevalence and incidence estimates
    art_coverage: float | None = None
    art_coverage_se: float | None = None
    used: bool = True
    incidence_used: bool = True
    art_coverage_used: bool = True

    @property
    def label(self) -> str:
        name = f" '{self.name}'" if self.name else ""
        return Notice(
            "observations.survey",
            "{area}, {year} survey{name} ({sex}, {age_group})",
            area=self.area,
            year=self.year,
            name=name,
            sex=self.sex,
            age_group=self.age_group,
        )

    def problems(self) -> Iterator[Notice]:
        """Values that are impossible, whatever the model."""
        for name in MEASURED:
            yield from _proportion_problems(name, getattr(self, name))
            yield from _proportion_problems(f"{name}_se", getattr(self, f"{name}_se"))
        if self.correlation is not None and not -1 < self.correlation < 1:
            yield Notice(
                "observations.correlation",
                "the correlation of prevalence and incidence is {correlation:.3g}, but must "
                "lie between -1 and 1",
                correlation=self.correlation,
            )


@dataclass(frozen=True)
class AncObservation:
    """Prevalence among ``n`` pregnant women or members of a group, at a site or in a census."""

    area: str
    kind: AncKind
    year: int
    prevalence: float
    site: str = ""
    n: float | None = None
    age_group: AgeRange = AGES_15_49
    used: bool = True

    @property
    def label(self) -> str:
        site = Notice("observations.site", " site '{site}'", site=self.site) if self.site else ""
        return Notice(
            "observations.anc",
            "{area}, {year} {kind} surveillance{site}",
            area=self.area,
            year=self.year,
            kind=self.kind,
            site=site,
        )

    def problems(self) -> Iterator[Notice]:
        yield from _proportion_problems("prevalence", self.prevalence)
        if self.n is not None and not 0 <= self.n < inf:
            yield Notice("observations.sample_size", "the sample size is {n:g}", n=self.n)


def _proportion_problems(name: str, value: float | None) -> Iterator[Notice]:
    if value is not None and not 0 <= value <= 1:
        yield Notice(
            "observations.not_a_proportion",
            "{name} is {percent:g}%, {cause}",
            name=name,
            percent=100 * value,
            cause=Notice("observations.above_100", "above 100%")
            if value > 1
            else Notice("observations.out_of_range", "not from 0 to 100%"),
        )
