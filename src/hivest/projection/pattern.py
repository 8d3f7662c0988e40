"""Parameters by which each draw has its own pattern of incidence, and its own course of HIV.

All are logs of factors on the inputs, so zero leaves the inputs as they are. With u in decades:

    female / male incidence = the input's x exp(sex_ratio + sex_ratio_trend u)
    incidence by age        = the input's x exp f(age), for each sex

f is linear between ages 17, 27, 37 and 47, where it is young + young_trend u, 0, middle and older,
and constant outside. The projection rescales the ratios, so total incidence keeps its meaning.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hivest.projection.axes import STEP
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.kernel.records import DURATION_ADVANCE
from hivest.types import Array

# In the order of the kernel's rows (kernel/adjustments.py).
PATTERN_PARAMETERS = (
    "sex_ratio",
    "sex_ratio_trend",
    "male_young",
    "male_middle",
    "male_older",
    "male_young_trend",
    "female_young",
    "female_middle",
    "female_older",
    "female_young_trend",
)
# The mean and sd of each multiplier's log. docs/projection.md gives the evidence.
MULTIPLIER_PRIORS = {
    "mortality_off_art": (0.0, 0.2),
    "progression": (0.0, 0.15),
    "mortality_on_art": (0.0, 0.35),
    "art_infectiousness": (0.0, 0.35),  # the product is capped at 1
    "art_counts": (-0.044, 0.043),  # targets given as percentages are left alone
}
MULTIPLIERS = tuple(MULTIPLIER_PRIORS)

FIRST_TREND_YEAR, REFERENCE_YEAR = 2000, 2010


@dataclass(frozen=True, eq=False)
class Pattern:
    """Each draw's departure from the input's pattern of incidence by age and sex."""

    values: Array  # PATTERN_PARAMETERS, draw
    last_year: int  # the trends stop with the data
    first_year: int = FIRST_TREND_YEAR

    def decades(self, years: Array) -> Array:
        """The u of each year."""
        held = np.minimum(np.maximum(years, self.first_year), self.last_year)
        return np.asarray((held - REFERENCE_YEAR) / 10)


def multiplier_rows(inputs: ProjectionInputs, logs: Mapping[str, Array], draws: int) -> Array:
    """(MULTIPLIERS, draw) from the logs of any of them; the others are 1.

    None may be so large that a stage loses more people in a step than it has.
    """
    if unknown := set(logs) - set(MULTIPLIERS):
        raise ValueError(f"there are no multipliers {sorted(unknown)}")
    off_art = inputs.mortality_untreated + np.pad(inputs.cd4_progression, ((0, 0), (0, 0), (0, 1)))
    on_art = inputs.mortality_art * inputs.mortality_art_trend.max(axis=0)
    other_exits = inputs.excess_mortality_art.max() + inputs.dropout_rate.max()
    room_off_art = 1 / STEP - inputs.excess_mortality_untreated.max()
    room_on_art = (1 - DURATION_ADVANCE) / STEP - other_exits
    with np.errstate(divide="ignore"):
        untreated, treated = room_off_art / off_art.max(), room_on_art / on_art.max()
    ceilings = np.maximum([untreated, untreated, treated, np.inf, np.inf], 1)
    rows = [np.broadcast_to(logs.get(name, 0.0), draws) for name in MULTIPLIERS]
    return np.asarray(np.minimum(np.exp(rows), ceilings[:, None]))
