"""The yearly number of new infections: incidence times the people at risk, where they are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan

import numpy as np

from hivest.errors import refusal
from hivest.labels import TOTAL_AREA, AgeRange
from hivest.notices import Notice
from hivest.recency.inputs.age_tables import AgeTable
from hivest.recency.inputs.groups import ALL_AGES, Keys, Sample
from hivest.recency.run import Row

_EVERYONE = (TOTAL_AREA, "both")


@dataclass(eq=False)
class Census:
    """The size of each group: from a table, as one number, or from weights that add up to it."""

    given: AgeTable | float | None
    samples: Sequence[Sample]  # several if they are pooled
    time: float | None
    warnings: list[Notice]  # the caller's, which this adds to

    def counted(self, row: Row, keys: Keys, rate: Row | None = None) -> Row:
        """The row with its new infections. ``rate`` is its incidence among the susceptible.

        Their number is taken as known: its error is small beside the rate's, and partly cancels it.
        """
        ages = AgeRange.parse(row.get("ages_surveyed") or row["age_group"])
        size, rate = self._size(keys, ages), rate or row
        if not isfinite(size):
            return row
        at_risk = size * (1 - row.get("prevalence", nan))
        return row | {
            "population_size": size,
            "new_infections": at_risk * rate["incidence"],
            "new_infections_se": at_risk * rate["se"],
            "new_infections_lower": np.maximum(at_risk * rate["lower"], 0),
            "new_infections_upper": np.maximum(at_risk * rate["upper"], 0),
        }

    def _size(self, keys: Keys, ages: AgeRange) -> float:
        sample, labels = self.samples[0], dict(keys)
        if self.given is None:
            known = sample.weights_are_people and len(self.samples) == 1
            return sample.groups[keys].size(ages) if known else nan
        if any(label != "all" for _, label in keys[2:]):
            return nan
        only_area = len({dict(own)["area"] for own in sample.groups}) == 1
        if isinstance(self.given, AgeTable):
            size = self._from_table(self.given, labels["area"], only_area, labels["sex"], ages)
        else:
            whole = len(sample.groups) == 1 or (labels["area"], labels["sex"]) == _EVERYONE
            size = self.given if whole else nan
        if size < sample.groups[keys].sampled(ages):
            self._warn(
                Notice(
                    "recency.population_too_small",
                    "--population has fewer people than were surveyed; give people, not thousands "
                    "or shares",
                )
            )
            return nan
        return size

    def _from_table(
        self, table: AgeTable, area: str, only_area: bool, sex: str, ages: AgeRange
    ) -> float:
        if ages == ALL_AGES:
            raise refusal(
                "recency.population_needs_ages",
                "{path}: the survey's ages are not known; give --ages",
                path=table.path,
            )
        by_sex = sex == "both" or sex in table.sexes
        by_area = table.areas or area == TOTAL_AREA or only_area
        if not (by_sex and by_area):
            column = "area" if by_sex else "sex"
            self._warn(
                Notice(
                    "recency.population_not_split",
                    "{file} is not by {column}; add that column to count them by {column}",
                    file=table.path.name,
                    column=column,
                )
            )
            return nan
        if not table.has_every_age:
            self._warn(
                Notice(
                    "recency.population_skips_ages",
                    "{file} skips ages; give every age, or ranges such as 15-19",
                    file=table.path.name,
                )
            )
            return nan
        if area == "missing" and area not in table.areas:
            return nan
        own = table.of_area(area)
        last = max(int(own.frame["age"].max()), ages.start) if ages.end is None else ages.end
        return float(own.people(np.arange(ages.start, last + 1) + 0.5, sex, self.time, 0.5).sum())

    def _warn(self, cause: Notice) -> None:
        self.warnings.append(
            Notice("recency.not_counted", "new infections are not counted: {cause}", cause=cause)
        )
