"""A Spectrum projection and its EPP workset, whichever form they were read from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hivest.io.observations import AncObservation, Survey
from hivest.io.spectrum.observed import Observed
from hivest.io.spectrum.quantities import (
    GROUPS,
    QUANTITIES,
    CaseReports,
    Demography,
    Fertility,
    Incidence,
    NaturalHistory,
    NotModelled,
    StoredResults,
    Treatment,
    quantities_of,
)
from hivest.notices import Notice
from hivest.types import Array

DEFAULT_START_YEAR = 1975.0
NATIONAL = "National"
REMAINING, ANTENATAL, INJECTING = "remaining population", "antenatal clients", "people who inject"
# In the order of EPP's flags, each with its code in an .SPT file.
KEY_POPULATIONS = {
    REMAINING: "LORISK",
    "men who have sex with men": "MSM",
    "male sex workers": "MSW",
    "female sex workers": "FSW",
    "clients of sex workers": "CLIENT",
    INJECTING: "IDU",
    "prisoners": "PRI",
    "transgender people": "TG",
    ANTENATAL: "LORISK",
}
LEAVERS = ("replace", "add")  # whether the data of the group that they join include them, or not
NOT_CALIBRATED = ("", "NoAdjustment", "DuringBayesianFit")
TO_LAST_SURVEY, TO_VALUE, BY_SCALE = "ToLastSurvey", "value", "scale"
# The national series of the one-age-group model, and the values that they can have.
ONE_GROUP_LIMITS: dict[str, tuple[float, float]] = {
    "population": (1, np.inf),
    "turning_15": (0, 0.5),
    "turning_50": (0, 0.5),
    "background_mortality": (-0.5, 0.5),  # a remainder, which the population's revisions move
    "hiv_turning_15": (0, 1),
    "hiv_turning_50": (0, 1),
    "art_turning_15": (0, 1),
    "art_turning_50": (0, 1),
    "art_15_49": (0, np.inf),
    "art_is_fraction": (0, 1),
    "art_15_plus": (0, np.inf),  # only to tell whether Spectrum's numbers have changed since
    "anc_ratio": (0.1, 10),
}


class Condition(NamedTuple):
    """Limits that prevalence at 15-49 must keep to in a year."""

    year: int
    above: float | None = None
    below: float | None = None


@dataclass(frozen=True, eq=False)
class Region:
    """A sub-population that EPP fits alone: a place, or a group of people."""

    name: str
    start_year: float
    population: Array  # aged 15-49, by projection year; of places, only the shares are used
    residence: str = "BOTH_URBAN_RURAL"
    model: str = ""
    calibration: str = ""
    percent_male: float = 50.0
    turnover_years: float | None = None
    key_populations: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()
    conditions: tuple[Condition, ...] = ()
    # Of groups only.
    leavers_join: str | None = None
    leavers: str | None = None
    excess_mortality: float | None = None  # a year, with HIV; by default it follows from the kind
    art_share: float | None = None
    calibration_value: float | None = None
    calibration_year: int | None = None
    size_bounds: tuple[float, float] | None = None  # a 95% interval, as multiples of the size
    # How EPP fitted it, besides ``model`` and ``calibration``.
    priors: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # by EPP's names
    surveys_fitted: bool = True
    filler_errors: tuple[str, ...] = ()  # the surveys whose standard error may be EPP's filler

    @property
    def sex_shares(self) -> Array:
        """Male, female."""
        return np.array([self.percent_male / 100, 1 - self.percent_male / 100])

    @property
    def sex(self) -> str:
        return {100.0: "male", 0.0: "female"}.get(self.percent_male, "both")

    @property
    def is_key_population(self) -> bool:
        return bool(set(self.key_populations) - {REMAINING, ANTENATAL})


@dataclass(frozen=True, eq=False)
class Workset:
    """EPP's regions and surveillance data."""

    regions: tuple[Region, ...]
    surveys: tuple[Survey, ...] = ()
    anc: tuple[AncObservation, ...] = ()
    country: str = ""
    epidemic_type: str = "GENERALIZED"
    age_sex_model: bool = False
    epp_version: str = ""
    urban_percent: Array | None = None
    notes: tuple[str, ...] = ()  # what a fit must warn of, such as settings that are not modelled
    published: pd.DataFrame | None = None  # EPP's own curves; see published.py
    one_group: Mapping[str, Array] = field(default_factory=dict)  # see ONE_GROUP_LIMITS; by year
    extra_variance: bool = True
    anc_adjustment: bool = True
    complete: bool = True  # earlier releases converted no priors, conditions or destinations

    @property
    def is_concentrated(self) -> bool:
        """Whether its regions are groups of people, and not places."""
        return self.epidemic_type.upper() != "GENERALIZED" or any(
            region.is_key_population or region.turnover_years is not None for region in self.regions
        )


@dataclass(frozen=True, eq=False)
class SpectrumInput:
    """Everything that hivest reads from a PJNZ or an input folder, in Spectrum's own units."""

    name: str
    version: str
    years: Array
    demography: Demography
    natural_history: NaturalHistory
    treatment: Treatment
    fertility: Fertility
    incidence: Incidence
    results: StoredResults
    case_reports: CaseReports
    not_modelled: NotModelled
    workset: Workset | None = None
    country_code: int | None = None
    region: str | None = None
    region_code: int | None = None
    goals_module: bool = False  # Spectrum's stored results then ignore the input incidence
    place: str = "input"  # how messages name it
    digests: tuple[tuple[str, str], ...] = ()  # name and SHA-256 of each file behind it
    warnings: tuple[Notice, ...] = ()
    # A folder holds numbers, and not the blocks they came from. So it carries these along.
    doubts: tuple[Notice, ...] = ()  # of how the .DP was read
    unread_epp_data: tuple[Notice, ...] = ()  # why the workset, or part of it, is not here
    surveillance_report: str | None = None  # the name of a _surv.csv that has lost its workset
    workset_flaws: tuple[Notice, ...] = ()  # in values that are here, so can be repaired
    observed: Observed = field(default_factory=Observed)

    @classmethod
    def from_quantities(
        cls, values: Mapping[str, Any], years: Array, **identity: Any
    ) -> "SpectrumInput":
        """Sort quantities into their groups, giving those left out their defaults."""

        def value(name: str) -> Any:
            quantity = QUANTITIES[name]
            if values.get(name) is None and quantity.absent == "required":
                raise KeyError(name)
            given = quantity.default(years) if values.get(name) is None else values[name]
            if given is None:
                return None
            if quantity.axes:
                return np.ascontiguousarray(given, dtype=float)  # sums depend on memory order
            return int(given) if quantity.whole else float(given)

        groups = {
            part: group(**{name: value(name) for name in quantities_of(group)})
            for part, group in GROUPS.items()
        }
        return cls(years=years, **groups, **identity)

    def quantities(self) -> dict[str, Any]:
        """Every declared quantity by name."""
        return {name: v for group in GROUPS for name, v in vars(getattr(self, group)).items()}

    @property
    def workset_problems(self) -> tuple[Notice, ...]:
        """What stops a fit to the workset, and nothing else."""
        return (*self.unread_epp_data, *self.workset_flaws)

    @property
    def converted_by_first_release(self) -> bool:
        """Every PJNZ has this table, and hivest 0.1.0 did not write it."""
        return self.demography.survival_to_80 is None

    @property
    def title(self) -> str:
        country = self.workset.country if self.workset else ""
        return ", ".join(filter(None, (country, self.region))) if country else self.name


def one_region(source: SpectrumInput) -> Workset:
    """For an input that has no workset: its whole population, as yet without data."""
    whole = Region(source.region or NATIONAL, DEFAULT_START_YEAR, np.ones(len(source.years)))
    return Workset((whole,))


def region_place(place: str, name: str) -> Notice:
    return Notice("place.region", "{place}, region '{name}'", place=place, name=name)


def parse_version(text: str) -> tuple[Decimal, float]:
    """A key that orders Spectrum versions: 6.13 < 6.2 Beta 29 < 6.2 < 6.35."""
    match = re.fullmatch(r"v?(\d+(?:[.,]\d+)?)(?:\s*beta\s*(\d{0,6}))?.*", text.strip(), re.I)
    if not match:
        raise ValueError(
            Notice(
                "spectrum.not_a_version",
                "'{text}' is not a Spectrum version such as 6.35 or 6.2 Beta 29",
                text=text,
            )
        )
    beta = np.inf if match[2] is None else int(match[2] or 0)
    return Decimal(match[1].replace(",", ".")), beta


def at_least(version: str, threshold: str) -> bool:
    """Whether ``version`` is ``threshold`` or later. Betas count unless the threshold names one."""
    (number, beta), (least, least_beta) = parse_version(version), parse_version(threshold)
    return (number, beta) >= (least, 0 if np.isinf(least_beta) else least_beta)
