"""National rates at ages 15-49, by sex and year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from hivest.errors import Findings, InputError, listed, refusal
from hivest.io.table import read_table
from hivest.io.table.columns import Column
from hivest.io.text import DecimalMark
from hivest.labels import AgeRange, parse_sex
from hivest.notices import Notice
from hivest.types import Array

AGE_GROUPS = (*(AgeRange(start, start + 4) for start in range(0, 80, 5)), AgeRange(80, None))
ART_MORTALITY = [f"mort_art_{stage}" for stage in range(1, 5)]
ELIGIBLE = [f"eligible_{stage}" for stage in range(1, 5)]
COLUMNS = (
    Column("sex", parse_sex),
    Column("year", "integer", low=1900, high=2100),
    Column("population", "count", low=1),
    Column("mort_background", "number", low=0),
    Column("exit_negative", "number", low=0),
    # These three are net of those who turn 15 with HIV, and so may be negative.
    Column("exit_untreated", "number", low=-1),
    Column("exit_art", "number", low=-1),
    Column("exit_all", "number", low=-1, high=1),
    *(Column(name, "number", low=0) for name in ART_MORTALITY),
    Column("art_dropout", "number", low=0),
    *(Column(name, "proportion") for name in ELIGIBLE),
    Column("art_share_15_49", "proportion", low=0.01),
)


@dataclass(frozen=True, eq=False)
class NationalRates:
    """``table`` has ``COLUMNS``, and each sex in it has the same unbroken run of years."""

    place: str
    table: pd.DataFrame
    # From Spectrum only: natural-history settings by year, and its own results to compare with.
    natural_history: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    published: pd.DataFrame | None = None
    patients: pd.Series | None = None  # adults on ART by time, as entered in Spectrum
    # Population, plhiv, on_art and new_infections, by the table's years, sex and ``AGE_GROUPS``.
    by_age: Mapping[str, Array] | None = None

    @property
    def first_year(self) -> int:
        return int(self.table["year"].min())

    @property
    def last_year(self) -> int:
        return int(self.table["year"].max())

    @property
    def first_art_year(self) -> int | None:
        years = self.table["year"][self.table[ELIGIBLE].any(axis=1)]
        return int(years.min()) if len(years) else None

    def has_art_at(self, start_year: int) -> bool:
        """Whether some are on ART as that year begins. A table may begin after scale-up."""
        first = self.first_art_year
        return first is not None and (first < start_year or first == self.first_year)

    def at(self, columns: str | list[str], years: Array, sexes: Sequence[str]) -> Array:
        """Values by year, perhaps column, and sex. The last year's hold from then on."""
        rows = np.clip(years, self.first_year, self.last_year).astype(int) - self.first_year
        return np.stack([self._of(sex)[columns].to_numpy()[rows] for sex in sexes], axis=-1)

    def population(self, times: Array, sex: str) -> Array:
        """Log-linear between mid-years, and beyond them."""
        own = self._of(sex)
        line = make_interp_spline(own["year"] + 0.5, np.log(own["population"]), k=1)
        return np.asarray(np.exp(line(times)))

    def art_share(self, time: float, sex: str) -> float:
        """The share of adult patients who are aged 15-49."""
        return float(np.interp(time, *self._art_shares[sex]))

    @cached_property
    def _art_shares(self) -> dict[str, tuple[Array, Array]]:
        """Mid-years and shares by sex, kept because every count asks for them."""
        return {
            sex: (own["year"].to_numpy() + 0.5, own["art_share_15_49"].to_numpy())
            for sex, own in self.table.groupby("sex")
        }

    def _of(self, sex: str) -> pd.DataFrame:
        return self.table[self.table["sex"] == sex]


def read_rates(
    path: Path, sexes: Sequence[str], decimal: DecimalMark | None, findings: Findings
) -> NationalRates:
    table = read_table(path, COLUMNS, key=("sex", "year"), other_columns="ignore", decimal=decimal)
    findings.warnings += table.warnings
    rows = table.frame[table.frame["sex"].isin(sexes)].sort_values(["sex", "year"])
    if absent := [sex for sex in sexes if sex not in set(rows["sex"])]:
        raise refusal(
            "district.no_rates_for_sex",
            "{path}: no rows whose sex is {absent: or }",
            path=path,
            absent=absent,
        )
    years = set(range(rows["year"].min(), rows["year"].max() + 1))
    problems = [
        Notice(
            "district.rates_lack_years",
            "{path}: no row for {sex} in {years}",
            path=path,
            sex=sex,
            years=listed(sorted(years - set(own["year"]))),
        )
        for sex, own in rows.groupby("sex")
        if len(own) < len(years)
    ]
    if len(years) < 2:
        problems.append(
            Notice(
                "district.one_year_of_rates",
                "{path}: needs a row for every year of the fit, but has only one year",
                path=path,
            )
        )
    if problems:
        raise InputError(*problems)
    return NationalRates(str(path), rows.reset_index(drop=True))
