"""Whether any epidemic could have these estimates. A sampler can converge on one that none has."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivest.labels import AGES_15_49
from hivest.notices import Notice

# hivest's choices for a general population aged 15-49, both sexes: well above the worst districts
# of southern Africa. A key population can exceed them, so its caller passes others.
MAX_INCIDENCE, MAX_PREVALENCE = 0.15, 0.6


def impossibilities(
    estimates: pd.DataFrame,
    names: Mapping[str, str] | None = None,
    *,
    max_incidence: float = MAX_INCIDENCE,
    max_prevalence: float = MAX_PREVALENCE,
) -> Iterator[Notice]:
    """For incidence and for prevalence, the worst median that is out of bounds, if any is.

    ``names`` has what readers call each area.
    """
    rows = estimates[(estimates["sex"] == "both") & (estimates["age_group"] == str(AGES_15_49))]
    for indicator, most in {"incidence": max_incidence, "prevalence": max_prevalence}.items():
        own = rows[rows["indicator"] == indicator]
        if not len(own := own[~own["median"].between(-1e-9, most)]):  # rounding may pass 0
            continue
        worst = own.iloc[own["median"].abs().fillna(np.inf).argmax()]
        area, year = (names or {}).get(worst["area"], worst["area"]), worst["year"]
        if not np.isfinite(worst["median"]):
            yield Notice(
                "plausibility.no_number",
                "{indicator} cannot be computed ({area}, {year})",
                indicator=indicator,
                area=area,
                year=year,
            )
        elif indicator == "incidence":
            yield Notice(
                "plausibility.incidence",
                "incidence at ages 15-49 is {value:,.1f} per 100 person-years ({area}, {year}), "
                "where 0 to {most:g} is credible",
                value=100 * worst["median"],
                most=100 * most,
                area=area,
                year=year,
            )
        else:
            yield Notice(
                "plausibility.prevalence",
                "prevalence at ages 15-49 is {value:.1%} ({area}, {year}), where 0 to {most:.0%} "
                "is credible",
                value=worst["median"],
                most=most,
                area=area,
                year=year,
            )


def judged(
    diagnostics: Mapping[str, Any],
    estimates: pd.DataFrame,
    names: Mapping[str, str] | None = None,
    **limits: float,
) -> dict[str, Any]:
    """A run's diagnostics with ``plausible`` added. If it is not, the run has not converged."""
    if not (causes := list(impossibilities(estimates, names, **limits))):
        return {**diagnostics, "plausible": True}
    verdict = Notice(
        "plausibility.verdict",
        "NOT CONVERGED on anything that an epidemic could be: {causes:; }. Do not use these "
        "estimates. Look for a mistyped figure, for wrong units, and for data and a population "
        "that are of different places.",
        causes=causes,
    )
    return {**diagnostics, "plausible": False, "converged": False, "verdict": verdict}
