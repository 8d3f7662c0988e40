"""Incidence from surveys with a test for recent infection (Kassanjee 2012, Grebe 2018, Mhlanga)."""

from typing import TYPE_CHECKING

from hivest.lazy import export_lazily

if TYPE_CHECKING:
    from hivest.recency.by_age.fit import by_age, combined
    from hivest.recency.calibration import calibrate
    from hivest.recency.differences import difference
    from hivest.recency.exporting import surveys_table
    from hivest.recency.fit import estimate
    from hivest.recency.planning import power
    from hivest.recency.simulation import simulate

__all__ = [
    "by_age",
    "calibrate",
    "combined",
    "difference",
    "estimate",
    "power",
    "simulate",
    "surveys_table",
]

export_lazily(
    __name__,
    {
        "by_age": "by_age.fit",
        "calibrate": "calibration",
        "combined": "by_age.fit",
        "difference": "differences",
        "estimate": "fit",
        "power": "planning",
        "simulate": "simulation",
        "surveys_table": "exporting",
    },
)
