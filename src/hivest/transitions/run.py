"""The rates as a Run, and beside them the estimate from a test for recent infection."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hivest.errors import announce, refusal
from hivest.labels import TOTAL_AREA, TWO_SEXES
from hivest.notices import Notice
from hivest.results import Run
from hivest.results.estimates import UNITS, estimates_table
from hivest.results.intervals import critical_value
from hivest.survey.files import digest
from hivest.survey.groups import first_few
from hivest.survey.settings import recorded
from hivest.transitions.ages import Ages
from hivest.transitions.data import Survey
from hivest.transitions.estimates import (
    DEATH_RATES,
    NOTES,
    Totals,
    death_rates,
    proportions,
    transition_rates,
)
from hivest.transitions.reconstruction import TRANSITIONS, rule_counts
from hivest.transitions.settings import RatesSettings
from hivest.types import Array

INDICATORS = dict(
    zip(TRANSITIONS, ("incidence", "immunosuppression_rate", "treatment_rate"), strict=True)
)
_UNITS = UNITS | dict.fromkeys((*INDICATORS.values(), *DEATH_RATES), "per person-year")
BIAS = Notice(
    "transitions.bias",
    "the method is biased, and its intervals often miss the true rates: in simulations, infection "
    "was up to 30% too low (the most where people seldom test), and immunosuppression about 20%",
)
_KEYS = ["area", "sex", "age_group"]


def assemble(
    survey: Survey,
    ages: Ages,
    settings: RatesSettings,
    totals: dict[float, dict[str, Totals]],
    arrays: dict[str, Array],
    warnings: list[Notice],
) -> Run:
    """``totals`` are by CD4 decline and area. ``arrays`` and ``warnings`` are of any deaths."""
    freedom = survey.people.degrees_of_freedom
    critical = critical_value(degrees_of_freedom=freedom)
    main = totals[settings.cd4_decline]
    sensitivity = pd.concat(
        transition_rates(own, ages, critical, settings).assign(area=area, cd4_decline=decline)
        for decline in sorted(totals)
        for area, own in totals[decline].items()
    )
    keys = ["cd4_decline", "area", "sex", "age_group", "transition"]
    sensitivity = sensitivity[[*keys, *sensitivity.columns.drop(keys)]].reset_index(drop=True)
    table = sensitivity[sensitivity["cd4_decline"] == settings.cd4_decline]
    table = table.drop(columns="cd4_decline").reset_index(drop=True)
    counts = [*rule_counts(survey.histories, settings.cd4_decline), *survey.counts]
    tables = {
        "rates": table,
        "sensitivity": sensitivity,
        "rules": pd.DataFrame(counts, columns=["rule", "people"]),
    }
    parts = [
        table.assign(
            indicator=table["transition"].map(INDICATORS), mean=table["rate"], sd=table["se"]
        ),
        *(proportions(own, ages, critical).assign(area=area) for area, own in main.items()),
    ]
    inputs = survey.people.inputs
    if settings.mortality:
        tables["death_rates"] = dying = death_rates(
            arrays["mortality"], main[TOTAL_AREA], ages, critical
        )
        parts.append(dying.assign(area=TOTAL_AREA, mean=dying["rate"], sd=dying["se"]))
        inputs += (digest(settings.mortality),)
        if dying["rate"].isna().any():
            warnings.append(
                Notice(
                    "transitions.deaths_not_split",
                    "deaths cannot be split by cause in a group with nobody in I2",
                )
            )
    empty = int(table["rate"].isna().sum())
    people = int(survey.used.sum())
    return Run(
        method="transitions",
        title=survey.name,
        estimates=_estimates(parts, survey.year),
        diagnostics={
            "converged": not empty,
            "ess": None,
            "evaluations": len(table),
            "verdict": (
                Notice(
                    "transitions.rates_without_estimate",
                    "{empty} of {count} rates have no estimate; the warnings and notes say why.",
                    empty=empty,
                    count=len(table),
                )
                if empty
                else Notice(
                    "transitions.all_estimated",
                    "Every rate has an estimate. The intervals omit the method's bias.",
                )
            ),
            "analysis": "rates",
            "year": survey.year,
            "people": people,
            "variance": survey.people.design.variance,
            "degrees_of_freedom": freedom,
            "has_recency_test": survey.has_recency_test,
        },
        options=recorded(settings),
        time_convention="rates are for the year before the interview, by age at the interview",
        seed=settings.seed if settings.variance == "bootstrap" else None,
        inputs=inputs,
        units=_UNITS,
        warnings=announce([*survey.warnings, *warnings, *_note_warnings(table), BIAS]),
        tables=tables,
        arrays=arrays | _prepared(survey, ages, totals),
    )


def _prepared(
    survey: Survey, ages: Ages, totals: dict[float, dict[str, Totals]]
) -> dict[str, Array]:
    """What a projection needs, by area. The chosen decline is first."""
    main = next(iter(totals.values()))
    weights = survey.people.design.weights[survey.used]
    population = np.zeros((len(main), len(TWO_SEXES), len(ages.single)))
    for own, members in zip(population, survey.areas.values(), strict=True):
        np.add.at(own, (survey.sex, survey.age), weights * members)
    return {
        "areas": np.array(list(main)),
        "declines": np.array(list(totals)),
        "totals": np.array(
            [[each[area].rows[0].real for each in totals.values()] for area in main]
        ),
        "sample": np.array([own.sample for own in main.values()]),
        "covariance": np.array([own.covariance() for own in main.values()]),
        "population": population,
    }


def _estimates(parts: list[pd.DataFrame], year: int | None) -> pd.DataFrame:
    kept = ["area", "sex", "age_group", "indicator", "mean", "sd", "lower", "upper"]
    table = estimates_table([part[kept].assign(median=part["mean"], year=year) for part in parts])
    return table.astype({"year": "Int64"}).dropna(subset="mean", ignore_index=True)


def _note_warnings(table: pd.DataFrame) -> Iterator[Notice]:
    for (transition, note), own in table.groupby(["transition", "note"], sort=False):
        if note:
            cells = own[["area", "sex", "age_group"]].agg(" ".join, axis=1).tolist()
            yield Notice(
                "transitions.note",
                "{transition}: {note} ({groups})",
                transition=transition,
                note=NOTES[NOTES.index(note)],  # the table has only its text
                groups=first_few(cells),
            )


def with_recency(run: Run, recency: Run) -> Run:
    """Set the infection rate beside the estimate from a test for recent infection.

    Groups that both runs have are compared, so give both the same ages.

    Args:
        run: The result of `rates`.
        recency: That of `hivest.recency.estimate`.

    Returns:
        `run` with the further table `recency`.

    Examples:
        >>> test = hivest.recency.estimate(
        ...     "recency/survey.csv", layout="phia", preset="phia", ages=["15-24", "25-34"]
        ... )
        >>> both = hivest.transitions.with_recency(hivest.load("rates"), test).tables["recency"]
    """
    if (run.diagnostics.get("analysis"), recency.diagnostics.get("analysis")) != (
        "rates",
        "estimate",
    ):
        raise refusal(
            "transitions.wrong_runs",
            "give the result of `transitions rates`, then that of `recency estimate`",
        )
    own, other = run.tables["rates"], recency.tables["incidence"]
    own = own.loc[own["transition"] == "infection", [*_KEYS, "rate", "lower", "upper"]]
    names = {"incidence": "recency", "lower": "recency_lower", "upper": "recency_upper"}
    other = other[[*_KEYS, *names]].rename(columns=names)
    if other.duplicated(_KEYS).any():
        raise refusal(
            "transitions.recency_groups",
            "the recency estimate may be grouped only by area, sex and age",
        )
    table = own.merge(other, on=_KEYS)
    if table.empty:
        raise refusal(
            "transitions.no_common_group",
            "the two runs have no group in common; give both the same ages",
        )
    further = [
        Notice("transitions.of_recency", "recency: {problem}", problem=text)
        for text in recency.warnings
        if text not in run.warnings
    ]
    return replace(
        run,
        tables={**run.tables, "recency": table},
        diagnostics={**run.diagnostics, "recency_test": recency.diagnostics["surveys"][0]},
        warnings=(*run.warnings, *announce(further)),
    )
