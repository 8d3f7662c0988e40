"""Signs that a model does not fit its data, however well the sampler converged."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivest.epp.sampling import Plan, Task

_CONFLICT_RESIDUAL = 3
_ART_SHORTFALL = 0.1


def cautions(plan: Plan, estimates: pd.DataFrame, observations: pd.DataFrame) -> Iterator[str]:
    surveys = observations[observations["used"] & (observations["source"] == "survey")]
    for row in surveys[surveys["residual"].abs() > _CONFLICT_RESIDUAL].itertuples():
        yield (
            f"{row.area}: the {row.year} survey's {row.indicator} ({row.sex}, {row.age_group}) is "
            f"{row.value:.2%}, but {getattr(row, 'model', 'the fit')} predicts "
            f"{row.predicted_lower:.2%} to {row.predicted_upper:.2%}: the data conflict with each "
            "other or with the model"
        )
    on_art = estimates.query("indicator == 'on_art' and age_group == '15+' and sex == 'both'")
    for task in plan.tasks:
        keys = plan.keys_of(task)
        own = on_art[(on_art[list(keys)] == list(keys.values())).all(axis=1)]
        yield from _art_shortfall(task, own)
        yield from _empty_samples(task)


def _art_shortfall(task: Task, on_art: pd.DataFrame) -> Iterator[str]:
    inputs = task.region.inputs
    entered = np.where(inputs.art_target_is_fraction, np.nan, inputs.art_target).sum(axis=1)
    if not inputs.calendar_year:
        entered = (entered + np.concatenate([[0], entered[:-1]])) / 2
    short = on_art["median"].to_numpy() < (1 - _ART_SHORTFALL) * entered
    years = inputs.years[short & (inputs.years <= task.region.data_years[1])]
    if len(years):
        yield (
            f"{task.region.name}: in {', '.join(map(str, years))} the fitted epidemic has too few "
            f"people eligible for ART to come within {_ART_SHORTFALL:.0%} of the number entered. "
            "If patients from elsewhere are counted, ART coverage is too high and incidence too low"
        )


def _empty_samples(task: Task) -> Iterator[str]:
    years = [row.year for row in task.region.used if row.source != "survey" and row.value == 0]
    if years and task.settings.anc_likelihood == "probit":
        yield (
            f"{task.region.name}: antenatal samples have no positive test ({len(years)}, up to "
            f"{max(years)}). The probit likelihood makes estimates for such years too high and "
            'their intervals too narrow; anc_likelihood = "auto" does not'
        )
