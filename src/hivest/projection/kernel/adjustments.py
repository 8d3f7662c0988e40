"""What a draw may change in the inputs: who is infected, and the course of HIV.

``projection/pattern.py`` defines the parameters. A block that has none takes the inputs' own
values by a branch that all its draws share, so it pays nothing for this.
"""

from typing import NamedTuple

from hivest.projection.axes import AGES, FIRST_AGE, SEX_COUNT
from hivest.projection.kernel.lanes import exp, load
from hivest.projection.kernel.linking import in_kernel
from hivest.projection.kernel.memory import Record
from hivest.types import Array

# The rows of ``Adjustments.pattern``: two for the sex ratio, then four for each sex.
SEX_LEVEL, SEX_TREND, FIRST_BY_AGE = range(3)
YOUNG, MIDDLE, OLDER, YOUNG_TREND, PER_SEX = range(5)
# The rows of ``Adjustments.multipliers``.
MORTALITY_OFF_ART, PROGRESSION, MORTALITY_ON_ART, ART_INFECTIOUSNESS, ART_COUNTS = range(5)

KNOT_SPACING = 10
REFERENCE_AGE = 27  # the knots are at 17, 27, 37 and 47
_REFERENCE = REFERENCE_AGE - FIRST_AGE


class Adjustments(NamedTuple):
    """An array of length zero leaves the inputs as they are."""

    pattern: Array  # parameter, draw
    decades: Array  # year: what the pattern's trends are multiplied by
    multipliers: Array  # multiplier, draw


@in_kernel
def start_adjustments(state: Record, model: Record, given: Adjustments, draw: int) -> None:
    state.own_pattern, state.multiplied = len(given.pattern) > 0, len(given.multipliers) > 0
    state.art_infectiousness = model.art_relative_infectiousness
    if state.multiplied:
        state.more_dying_untreated = load(given.multipliers, (MORTALITY_OFF_ART, draw)) - 1.0
        state.more_progressing = load(given.multipliers, (PROGRESSION, draw)) - 1.0
        state.more_dying_treated = load(given.multipliers, (MORTALITY_ON_ART, draw)) - 1.0
        state.art_count_factor = load(given.multipliers, (ART_COUNTS, draw))
        relative = state.art_infectiousness * load(given.multipliers, (ART_INFECTIOUSNESS, draw))
        state.art_infectiousness = min(relative, 1.0)
    for sex in range(SEX_COUNT if state.own_pattern else 0):
        first = FIRST_BY_AGE + PER_SEX * sex
        middle = load(given.pattern, (first + MIDDLE, draw))
        older = load(given.pattern, (first + OLDER, draw))
        state.factor_per_year_of_age[sex, 0] = exp(middle / KNOT_SPACING)
        state.factor_per_year_of_age[sex, 1] = exp((older - middle) / KNOT_SPACING)


@in_kernel
def set_pattern(state: Record, year: Record, given: Adjustments, index: int, draw: int) -> None:
    """This year's ratios. Their logs are linear between knots, so each age is a multiplication."""
    values, decades = given.pattern, given.decades[index]
    state.sex_ratio *= exp(
        load(values, (SEX_LEVEL, draw)) + decades * load(values, (SEX_TREND, draw))
    )
    for sex in range(SEX_COUNT):
        first = FIRST_BY_AGE + PER_SEX * sex
        young = load(values, (first + YOUNG, draw))
        young += decades * load(values, (first + YOUNG_TREND, draw))
        younger, factor = exp(young / KNOT_SPACING), 1.0
        for age in range(_REFERENCE - 1, -1, -1):
            if age >= _REFERENCE - KNOT_SPACING:
                factor *= younger
            state.age_ratio[sex, age] = factor * year.incidence_age_ratio[sex, age]
        factor = 1.0
        for age in range(_REFERENCE, AGES):
            state.age_ratio[sex, age] = factor * year.incidence_age_ratio[sex, age]
            piece = (age - _REFERENCE) // KNOT_SPACING
            if piece < 2:
                factor *= state.factor_per_year_of_age[sex, piece]
