"""Signs that a model does not fit its data, however well the sampler converged."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivest.epp.sampling import Plan, Task
from hivest.notices import Notice

_CONFLICT_RESIDUAL = 3
_ART_SHORTFALL = 0.1


def cautions(plan: Plan, estimates: pd.DataFrame, observations: pd.DataFrame) -> Iterator[Notice]:
    surveys = observations[observations["used"] & (observations["source"] == "survey")]
    for row in surveys[surveys["residual"].abs() > _CONFLICT_RESIDUAL].itertuples():
        yield Notice(
            "epp.survey_conflict",
            "{area}: the {year} survey's {indicator} ({sex}, {age_group}) is {value:.2%}, but "
            "{model} predicts {lower:.2%} to {upper:.2%}: the data conflict with each other "
            "or with the model",
            area=row.area,
            year=row.year,
            indicator=row.indicator,
            sex=row.sex,
            age_group=row.age_group,
            value=row.value,
            model=getattr(row, "model", Notice("epp.the_fit", "the fit")),
            lower=row.predicted_lower,
            upper=row.predicted_upper,
        )
    on_art = estimates.query("indicator == 'on_art' and age_group == '15+' and sex == 'both'")
    for task in plan.tasks:
        keys = plan.keys_of(task)
        own = on_art[(on_art[list(keys)] == list(keys.values())).all(axis=1)]
        yield from _art_shortfall(task, own)
        yield from _empty_samples(task)


def _art_shortfall(task: Task, on_art: pd.DataFrame) -> Iterator[Notice]:
    inputs = task.region.inputs
    entered = np.where(inputs.art_target_is_fraction, np.nan, inputs.art_target).sum(axis=1)
    if not inputs.calendar_year:
        entered = (entered + np.concatenate([[0], entered[:-1]])) / 2
    short = on_art["median"].to_numpy() < (1 - _ART_SHORTFALL) * entered
    years = inputs.years[short & (inputs.years <= task.region.data_years[1])]
    if len(years):
        yield Notice(
            "epp.art_shortfall",
            "{name}: in {years} the fitted epidemic has too few people eligible for ART to "
            "come within {art_shortfall:.0%} of the number entered. If patients from "
            "elsewhere are counted, ART coverage is too high and incidence too low",
            name=task.region.name,
            years=years,
            art_shortfall=_ART_SHORTFALL,
        )


def _empty_samples(task: Task) -> Iterator[Notice]:
    years = [row.year for row in task.region.used if row.source != "survey" and row.value == 0]
    if years and task.settings.anc_likelihood == "probit":
        yield Notice(
            "epp.empty_samples",
            "{name}: antenatal samples have no positive test ({count}, up to {last}). The "
            "probit likelihood makes estimates for such years too high and their intervals "
            'too narrow; anc_likelihood = "auto" does not',
            name=task.region.name,
            count=len(years),
            last=max(years),
        )
