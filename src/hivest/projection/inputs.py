"""What the projection needs, in its own axes and units."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hivest.projection.axes import STEP, STEPS_PER_YEAR
from hivest.types import Array


@dataclass(frozen=True, eq=False)
class YearlyInputs:
    """The years and steps of any projection, and how its inputs are kept in a run."""

    years: Array
    calendar_year: bool  # states are at 31 December; otherwise at 1 July

    @property
    def step_times(self) -> Array:
        """The label of each step, from the first year + 0.5 to the last year + 0.5 inclusive."""
        steps = np.arange(STEPS_PER_YEAR * (len(self.years) - 1) + 1)
        return np.asarray(self.years[0] + 0.5 + steps * STEP)

    @property
    def time_convention(self) -> str:
        if self.calendar_year:
            return "stocks at 31 December; flows from January to December"
        return "stocks at 1 July; flows over the 12 months before"

    def to_arrays(self) -> dict[str, Array]:
        values = {member.name: getattr(self, member.name) for member in fields(self)}
        return {name: np.asarray(value) for name, value in values.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        values = {m.name: arrays[m.name] for m in fields(cls) if m.name in arrays}
        return cls(**{name: v if v.ndim else v.item() for name, v in values.items()})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class ProjectionInputs(YearlyInputs):
    """Rates are per year and shares are proportions. Axes are named in ``axes.py``.

    Cohort and entrant arrays are indexed by the year of turning 15; their first year is filler.
    """

    dropout_recovers_cd4: bool  # those who leave ART after a year return one stage higher
    scale_mortality: bool  # untreated mortality falls with ART coverage

    base_population: Array  # sex, age
    child_base_population: Array  # sex, ages 0-14
    survival: Array  # year, sex, age: non-HIV survival into this age
    net_migration: Array  # year, sex, age
    fertility_rate: Array  # year, ages 15-49
    birth_sex_fraction: Array  # year, sex
    cohort_survival: Array  # year, sex: from birth or the base year to 14
    cohort_migration: Array  # year, sex: net migrants still alive at 14
    cohort_hiv_survival: Array  # year

    entrant_prevalence: Array  # year, sex
    entrant_art_coverage: Array  # year, sex
    entrant_cd4_untreated: Array  # year, sex, stage
    entrant_cd4_art: Array  # year, sex, stage, duration

    cd4_initial: Array  # sex, group, stage
    cd4_progression: Array  # sex, group, stage (all but the last)
    mortality_untreated: Array  # sex, group, stage
    mortality_art: Array  # sex, group, stage, duration
    mortality_art_trend: Array  # year, duration
    excess_mortality_untreated: Array  # sex, group, stage
    excess_mortality_art: Array  # sex, group, stage
    art_relative_infectiousness: float

    incidence_sex_ratio: Array  # year: female / male
    incidence_age_ratio: Array  # year, sex, age
    fertility_ratio_untreated: Array  # year, group (to 49), stage
    fertility_ratio_art: Array  # year, group (to 49), stage, duration

    art_target: Array  # year, sex: on ART at 31 December
    art_target_is_fraction: Array  # year, sex
    art_eligible_stage: Array  # year: the first eligible stage, counted from 1
    special_eligible_fraction: Array  # year
    pregnant_eligible: Array  # year
    dropout_rate: Array  # year
    median_cd4: Array  # year: at the start of ART; 0 = not given
    allocation_method: int
    allocation_mortality_weight: float

    direct_incidence: Array  # year
    incidence_adjustment: Array  # year
    direct_incidence_15plus: bool

    # A region or a custom population is scaled to these totals, in the years that have any.
    target_population: Array | None = None  # year, sex, age
    target_population_age14: Array | None = None  # year, sex: the entrants, if not from births

    single_ages: bool = False  # HIV stages are kept by single age, and not in nine groups
    # Runs saved by 0.1.0 have nothing from here on, and so follow eppasm.
    spectrum_rules: bool = False
    survival_to_80: Array | None = None  # year, sex: of those aged 79
    art_stage_by_cd4: Array | None = None  # year: the first stage that is below the threshold
    fertility_ratio_by_age: Array | None = None  # year, group (to 49)
    injecting_share: Array | float = 0.0  # year, sex: the share of all PLHIV who are such injectors
    injecting_mortality: float = 0.0
