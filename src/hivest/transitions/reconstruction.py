"""Each person's state at the survey, and their expected events and person-years in the year before.

The states and the logical rules are those of Blaizot et al. (2015, appendix). The timing within
the year is hivest's own, since the appendix has none, and so is the bias that it brings. Times are
years before the interview.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hivest.notices import Notice
from hivest.transitions.settings import YOUNGEST
from hivest.types import Array

# Columns of a person's contribution. The states are S, I1, I2 and T, in that order, and
# transition k leads from state k to state k + 1.
STATES, EVENTS, YEARS = slice(0, 4), slice(4, 7), slice(7, 11)
COLUMNS = 11
TRANSITIONS = ("infection", "immunosuppression", "treatment")

_UNTESTED_MARGIN = 1 / 12  # with no test reported, infection was at least a month ago


@dataclass(frozen=True, eq=False)
class Histories:
    """By person; NaN where unknown. It must never reach a run or a report."""

    positive: Array
    on_art: Array
    cd4: Array
    age: Array  # exact
    first_positive: Array
    last_negative: Array
    reports_negative: Array  # with or without a date
    art_start: Array
    threshold: float = 350
    reports_positive: Array | bool = False  # at the last test, with or without a date

    @cached_property
    def treated(self) -> Array:
        return np.asarray(self.positive & self.on_art)

    @cached_property
    def untreated(self) -> Array:
        return np.asarray(self.positive & ~self.on_art)

    @cached_property
    def early(self) -> Array:
        return np.asarray(self.untreated & (self.cd4 > self.threshold))

    @cached_property
    def late(self) -> Array:
        return np.asarray(self.untreated & (self.cd4 <= self.threshold))

    @cached_property
    def window(self) -> Array:
        """Nobody is at risk before 15."""
        return np.asarray(np.clip(self.age - YOUNGEST, 0, 1))


def infection(people: Histories) -> tuple[Array, Array]:
    """The chance that someone in I1 was infected within the window, and the mean time if so.

    Infection is uniform between the latest and the earliest time that the tests allow.
    """
    undiagnosed = np.where(people.reports_negative, 0, _UNTESTED_MARGIN)
    latest = np.where(np.isnan(people.first_positive), undiagnosed, people.first_positive)
    earliest = np.where(np.isnan(people.last_negative), people.age - YOUNGEST, people.last_negative)
    horizon, wide = np.minimum(earliest, people.window), earliest > latest
    chance = np.divide(horizon - latest, earliest - latest, out=np.ones(len(wide)), where=wide)
    mean = np.where(wide, (latest + horizon) / 2, latest)
    return np.where(latest >= people.window, 0, chance), mean


def contributions(people: Histories, decline: float) -> Array:
    """(person, column). Those without a needed CD4 count or ART date have no events or years."""
    window, none = people.window, np.zeros(len(people.age))
    chance, infected = infection(people)
    susceptible = chance * (window - infected)
    with np.errstate(divide="ignore"):  # a count of 0 crossed the threshold infinitely long ago
        crossed = np.minimum(np.log(people.threshold / people.cd4) / -np.log1p(-decline), window)
    started = np.minimum(people.art_start, window)
    rules = [
        (~people.positive, [none, none, none], [window, none, none, none]),
        (people.early, [chance, none, none], [susceptible, window - susceptible, none, none]),
        (people.late, [none, crossed < window, none], [none, window - crossed, crossed, none]),
        (
            people.treated & np.isfinite(started),
            [none, none, started < window],
            [none, none, window - started, started],
        ),
    ]
    values = np.zeros((len(none), COLUMNS))
    values[:, STATES] = np.column_stack(
        [~people.positive, people.early, people.late, people.treated]
    )
    for members, events, years in rules:
        values[members, EVENTS] = np.column_stack(events)[members]
        values[members, YEARS] = np.column_stack(years)[members]
    return values


def rule_counts(people: Histories, decline: float) -> list[tuple[str, int]]:
    """How many people each rule handled. Everyone is under exactly one."""
    events = contributions(people, decline)[:, EVENTS].any(axis=1)
    diagnosed, dated = np.isfinite(people.first_positive), np.isfinite(people.last_negative)
    long_known = people.first_positive >= people.window
    lately, undiagnosed = people.early & diagnosed & ~long_known, people.early & ~diagnosed
    undated = people.treated & np.isnan(people.art_start)
    rules = {
        Notice("rule.negative", "S: negative throughout"): ~people.positive,
        Notice("rule.early_known", "I1: diagnosed before the year"): people.early & long_known,
        Notice(
            "rule.early_new_dated", "I1: diagnosed within the year, after a dated negative test"
        ): lately & dated,
        Notice(
            "rule.early_new_undated", "I1: diagnosed within the year, no dated negative test"
        ): lately & ~dated,
        Notice(
            "rule.early_dated_negative", "I1: no dated positive test, a dated negative test"
        ): undiagnosed & dated,
        Notice(
            "rule.early_undated_negative", "I1: no dated test, a negative one reported"
        ): undiagnosed & ~dated & people.reports_negative,
        Notice("rule.early_no_test", "I1: no dated test, so positive a month ago"): undiagnosed
        & ~people.reports_negative,
        Notice("rule.crossed", "I2: crossed the threshold within the year"): people.late & events,
        Notice("rule.late", "I2: below the threshold throughout"): people.late & ~events,
        Notice("rule.no_cd4", "Untreated, no CD4 count: as others of that sex and age"): (
            people.untreated & np.isnan(people.cd4)
        ),
        Notice("rule.started", "T: started within the year"): people.treated & events,
        Notice("rule.treated", "T: treated throughout"): people.treated & ~undated & ~events,
        Notice("rule.no_start", "T, no start date: as others of that sex and age"): undated,
    }
    return [(rule, int(members.sum())) for rule, members in rules.items()]
