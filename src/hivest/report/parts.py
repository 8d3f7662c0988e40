"""What a report is made of, and how it names and shows indicators."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from hivest.results import Run
from hivest.results.figure import Figure

SEX_TITLES = {"both": "Both sexes", "female": "Women", "male": "Men"}
_TITLES = {
    "prevalence": "HIV prevalence",
    "incidence": "HIV incidence",
    "plhiv": "People living with HIV",
    "new_infections": "New infections",
    "aids_deaths": "AIDS deaths",
    "on_art": "People on ART",
    "art_coverage": "ART coverage",
    "transmission_rate": "Transmission rate",
    "art_attending": "People on ART, by place of care",
    "pregnant_prevalence": "HIV prevalence in pregnancy",
    "share_of_infections": "Share of new infections",
    "former_plhiv": "Former members living with HIV",
    "cd4_at_diagnosis": "Mean CD4 count at diagnosis",
}
# From the unit in the files to the factor and unit that a reader expects.
_SHOWN_UNITS = {"proportion": (100, "%"), "per person-year": (100, "per 100 person-years")}


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: tuple[str, ...] = ()
    figures: tuple[Figure, ...] = ()
    table: pd.DataFrame | None = None
    folded: bool = False  # the table opens on a click


class Display(NamedTuple):
    """How an indicator is shown."""

    title: str
    factor: float
    unit: str

    @classmethod
    def of(cls, run: Run, indicator: str) -> "Display":
        unit = run.units.get(indicator, "")
        title = _TITLES.get(indicator, indicator.replace("_", " ").capitalize())
        return cls(title, *_SHOWN_UNITS.get(unit, (1, unit)))

    def number(self, value: float) -> str:
        """Three significant figures: more would claim a precision that no estimate has."""
        rounded = float(f"{value * self.factor:.3g}")
        return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:#.3g}"

    def interval(self, median: float, lower: float, upper: float) -> str:
        """The median, followed by its interval where there is one."""
        limits = f" ({self.number(lower)} to {self.number(upper)})" if pd.notna(lower) else ""
        return self.number(median) + limits
