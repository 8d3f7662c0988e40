"""A Spectrum projection and its EPP workset, whichever form they were read from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from hivest.io.observations import AncObservation, Survey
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


@dataclass(frozen=True, eq=False)
class Region:
    """A sub-population that EPP fits alone. The fields after ``population`` are for information."""

    name: str
    start_year: float
    population: Array  # aged 15-49, by projection year; only the regions' shares are used
    residence: str = "BOTH_URBAN_RURAL"
    model: str = ""
    calibration: str = ""
    percent_male: float = 50.0
    turnover_years: float | None = None
    key_populations: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()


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
            field: group(**{name: value(name) for name in quantities_of(group)})
            for field, group in GROUPS.items()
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
