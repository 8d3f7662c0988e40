"""Signs that the answers about testing cannot be taken at their word, and what to read instead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hivest.notices import Notice
from hivest.results.estimates import Z_95
from hivest.survey import Spread
from hivest.transitions.ages import Ages
from hivest.transitions.data import Survey
from hivest.transitions.likelihood.infections import DIAGNOSED, DUE, Infections
from hivest.transitions.likelihood.odds import CONCEALMENT

# Each is right only for its own cause. The values are arguments of ``fit_infections``.
VARIANTS = {"prompted": {"early_slope": 0.3}, "stretched": {"stretch": 1.25}}
UNCHECKED = Notice(
    "transitions.times_unchecked",
    "without a test for recent infection to compare with, nothing shows whether people report "
    "their tests as more recent than they were; if they do, the infection rate is too high, and "
    "the row 'stretched' is nearer the truth",
)
_CONCEALED = Notice(
    "transitions.concealment_advice",
    "The infection rate allows for that if they report tests as negatives do. If not, it may be "
    "too high, most of all at older ages: the truth is likely to lie between it and the row "
    "'stretched'",
)
_ALSO_PROMPTED = Notice(
    "transitions.concealment_or_prompting",
    "But testing that infection prompts gives the same sign, and there is other evidence of that, "
    "so do not lower the infection rate on this account",
)


class Check(NamedTuple):
    check: str
    value: float
    se: float  # of the log of a ratio
    z: float


def as_table(checks: list[Check]) -> pd.DataFrame:
    return pd.DataFrame(checks).assign(warns=lambda table: table["z"].abs() > Z_95)


def check_histories(survey: Survey, ages: Ages, infections: Infections) -> list[Check]:
    fit = infections.fit
    odds, error = fit.parameters[CONCEALMENT], np.sqrt(fit.inverse[CONCEALMENT, CONCEALMENT])
    return [_diagnoses(survey, ages, infections), Check("concealment", odds, error, odds / error)]


def _diagnoses(survey: Survey, ages: Ages, infections: Infections) -> Check:
    """New infections already diagnosed, over what testing like the negatives' would have found."""
    cells, shape = survey.cells(ages, np.ones(len(survey.sex), bool))
    rows, spread = survey.totals(infections.columns, cells, shape)
    sampled, assumed = (own.sum(axis=(2, 3, 4)) for own in infections.completed(rows, cells, shape))
    found, due = sampled[0, [DIAGNOSED, DUE]].real
    if not due:
        return Check("diagnoses", np.nan, np.nan, np.nan)
    if not found:  # which has no log, so the count is taken as Poisson
        return Check("diagnoses", 0, np.nan, -np.sqrt(due / survey.weights.mean()))
    variance = sum(
        own.standard_error(totals[:, DIAGNOSED] / found - totals[:, DUE] / due) ** 2
        for own, totals in ((spread, sampled), (Spread(), assumed))
    )
    error = float(np.sqrt(variance))
    return Check("diagnoses", found / due, error, np.log(found / due) / error)


def warnings_of(checks: list[Check]) -> Iterator[Notice]:
    prompted = any(own.check == "diagnoses" and own.z > Z_95 for own in checks)
    for name, value, _, z in checks:
        if name == "diagnoses" and z > Z_95:
            yield Notice(
                "transitions.prompted_testing",
                "{ratio:.2f} times as many new infections are already diagnosed as the negatives' "
                "testing would explain. If infection prompts people to test, the infection rate "
                "is too low: read the row 'prompted'",
                ratio=value,
            )
        elif name == "diagnoses" and z < -Z_95:
            yield Notice(
                "transitions.few_diagnoses",
                "only {ratio:.2f} times as many new infections are already diagnosed as the "
                "negatives' testing would explain. The diagnosed may lack the date of their last "
                "negative test, which makes the infection rate too low, or conceal their result, "
                "which makes it too high: rely on a test for recent infection",
                ratio=value,
            )
        elif name == "concealment" and z > Z_95:
            yield Notice(
                "transitions.concealment",
                "about {share:.0%} of the diagnosed seem to conceal it, since too many people are "
                "positive just after a negative test. {advice}",
                share=value / (1 + value),
                advice=_ALSO_PROMPTED if prompted else _CONCEALED,
            )
        elif name == "recency" and abs(z) > Z_95:
            yield Notice(
                "transitions.sources_conflict",
                "the test for recent infection gives {ratio:.2f} times the infection rate of the "
                "histories, which is more than chance explains, so the pooled rate leans on the "
                "test. Check its MDRI and FRR; if they are right and the histories' rate is the "
                "higher, read the row 'stretched'",
                ratio=value,
            )
