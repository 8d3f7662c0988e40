"""Scores of forecasts against held-out rows, beside two forecasts that need no model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hivest.district.inputs.observations import ART_COUNT, SURVEY
from hivest.results.estimates import statistics
from hivest.types import Array

LEVELS = (50, 80, 95)
_FORECASTS = {"predicted": "error", "last_value": "error_last_value"}
_FORECASTS |= {"last_change": "error_last_change"}


def scored(rows: pd.DataFrame, log_densities: Array, new: Array) -> pd.DataFrame:
    """``rows`` with their scores. The densities and the new data are by row and draw."""
    found, value = statistics(new), rows["value"].to_numpy()
    inside = {}
    for level in LEVELS:
        lower, upper = np.quantile(new, [0.5 - level / 200, 0.5 + level / 200], axis=1)
        inside[f"inside_{level}"] = (lower <= value) & (value <= upper)
    return rows.assign(
        predicted=found["median"],
        predicted_lower=found["lower"],
        predicted_upper=found["upper"],
        log_score=logsumexp(log_densities, axis=1) - np.log(log_densities.shape[1]),
        **inside,
    )


def baselines(rows: pd.DataFrame, cutoff: int) -> pd.DataFrame:
    """For each row after the cut-off, its series' last value, and that plus its last yearly change
    for each year ahead. A series with too short a past has none."""
    # Successive surveys have different names, whereas a site keeps its own.
    series = rows.assign(name=rows["name"].where(rows["source"] != SURVEY, ""))
    found = pd.DataFrame(np.nan, rows.index, ["last_value", "last_change"])
    for _, own in series.groupby(["source", "indicator", "area", "name", "sex", "age_group"]):
        past = own[own["year"] <= cutoff].groupby("time")["value"].mean()
        later = own[own["year"] > cutoff]
        if len(past) > 0:
            found.loc[later.index, "last_value"] = past.iloc[-1]
        if len(past) > 1:
            slope = (past.iloc[-1] - past.iloc[-2]) / (past.index[-1] - past.index[-2])
            line = past.iloc[-1] + slope * (later["time"] - past.index[-1])
            most = np.inf if own["source"].iloc[0] == ART_COUNT else 1
            found.loc[later.index, "last_change"] = line.clip(0, most)
    return found[rows["year"] > cutoff]


def summary(forecasts: pd.DataFrame) -> pd.DataFrame:
    """By variant, kind of data and years ahead.

    Errors are mean absolute relative errors, all three over the same ``compared`` rows: those above
    zero that both baselines reach. Where there are none, the model's is over all rows above zero.
    """
    lines = []
    keys = ["variant", "source", "indicator", "horizon"]
    order = {name: at for at, name in enumerate(forecasts["variant"].unique())}
    for key, rows in forecasts.groupby(keys):
        positive = rows[rows["value"] > 0]
        shared = positive.dropna(subset=list(_FORECASTS))
        compared = shared if len(shared) else positive
        lines.append(
            dict(zip(keys, key, strict=True))
            | {"rows": len(rows), "log_score": rows["log_score"].mean()}
            | {f"coverage_{level}": rows[f"inside_{level}"].mean() for level in LEVELS}
            | {"compared": len(compared)}
            | {
                error: (compared[name] / compared["value"] - 1).abs().mean(skipna=False)
                for name, error in _FORECASTS.items()
            }
        )
    return pd.DataFrame(sorted(lines, key=lambda line: order[line["variant"]]))


def ranking(forecasts: pd.DataFrame, others: Mapping[str, Mapping[str, object]]) -> pd.DataFrame:
    """Variants by summed log score. Rows of one area are alike, so the error is over areas."""
    by_area = forecasts.pivot_table("log_score", "area", "variant", aggfunc="sum", sort=False)
    totals = by_area.sum().sort_values(ascending=False, kind="stable")
    differences = by_area.sub(by_area[totals.index[0]], axis=0)
    return pd.DataFrame(
        {
            "variant": name,
            "log_score": total,
            "difference": differences[name].sum(),
            "difference_se": np.sqrt(len(by_area)) * differences[name].std(),
            **others[name],
        }
        for name, total in totals.items()
    )
