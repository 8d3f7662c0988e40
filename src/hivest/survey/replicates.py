"""Replicate weights: gathering them from a survey's files, and whose they are.

A variance sums each replicate's squared distance from the full sample. With another weight's
replicates, the gap between the two weights is counted once in every replicate.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivest.errors import Findings, refusal
from hivest.notices import Notice
from hivest.survey.columns import title_in
from hivest.survey.files import Extract, replicate_number
from hivest.survey.joining import Joined
from hivest.survey.layouts import Layout, Located, Source, Variable
from hivest.survey.settings import SurveySettings
from hivest.types import Array

THEIR_WEIGHT = Variable("replicated_weight", "number")  # btwt0, for btwt001 and the rest
_MAIN_WEIGHT = re.compile(r"(.*\D)0+")
_CHECKED_PEOPLE = 5_000
_FEWEST_TO_CHECK = 4
_ODD_SHARE = 0.01


def prefixes_of(settings: SurveySettings, layout: Layout, weight: Source) -> list[str]:
    """Those to look for, the likeliest to be the weight's own first."""
    if settings.variance not in ("auto", "replicate"):
        return []
    if settings.replicate_prefix or not layout.replicate_prefix:
        return [settings.replicate_prefix] if settings.replicate_prefix else []
    own = _MAIN_WEIGHT.fullmatch(weight.column[0].lower())
    return list(dict.fromkeys([*([own[1]] if own else []), layout.replicate_prefix]))


def their_weight(prefixes: Sequence[str]) -> dict[Variable, Located]:
    return {THEIR_WEIGHT: Located(column=(f"{prefixes[-1]}0",))} if prefixes else {}


def gather(files: Sequence[Extract], joined: Joined, prefix: str) -> Array | None:
    """(person, replicate), from whichever files have them; NaN for a person who is in none."""
    numbers = [[replicate_number(t, prefix) for t in file.replicate_titles] for file in files]
    every = sorted({number for own in numbers for number in own if number})
    found = None
    for file, own, rows in zip(files, numbers, joined.rows, strict=True):
        if file.replicates is None or not any(own):
            continue
        if own == every and file is files[0]:  # as is usual, and needs no copy
            found = file.replicates
            if not np.isnan(found).any():
                break
            continue
        if found is None:
            found = np.full((len(rows), len(every)), np.nan)
        elif not found.flags.writeable:
            found = found.copy()
        for column, number in enumerate(own):
            if number:
                weights = found[:, every.index(number)]
                gaps = np.isnan(weights) & (rows >= 0)
                weights[gaps] = file.replicates[rows[gaps], column]
    return found


def own_replicates(
    files: Sequence[Extract],
    joined: Joined,
    prefixes: Sequence[str],
    weight: Source,
    settings: SurveySettings,
    findings: Findings,
) -> Array | None:
    """The replicates of the weight in use. Those of another are refused, or set aside."""
    blocks = ((prefix, gather(files, joined, prefix)) for prefix in prefixes)
    prefix, replicates = next((pair for pair in blocks if pair[1] is not None), ("", None))
    if replicates is None:
        if settings.replicate_prefix and prefixes:
            raise refusal(
                "survey.no_such_replicates",
                "{path}: no replicate weights named {prefix}1, {prefix}2, ...",
                path=", ".join(str(file.path) for file in files),
                prefix=settings.replicate_prefix,
            )
        return None
    frame = joined.frame
    weights = frame["weight"].to_numpy(float) if "weight" in frame else np.ones(len(frame))
    theirs = frame.get(THEIR_WEIGHT.name) if prefix == prefixes[-1] else None
    if _proportional(weights, theirs) and _centred_on(weights, replicates):
        return replicates
    titles = [title for file in files if (title := title_in(file.header, weight))]
    problem = Notice(
        "survey.foreign_replicates",
        "the replicate weights {prefix}1, {prefix}2, ... are not those of {weight}",
        prefix=prefix,
        weight=titles[0] if titles else Notice("survey.equal_weights", "equal weights"),
    )
    if settings.replicate_prefix or settings.variance == "replicate" or "cluster" not in frame:
        raise refusal(
            "survey.replicates_refused",
            "{path}: {problem}, and would give wrong intervals; name their own weight with "
            "--column weight=COLUMN, or its own replicates with --replicate-prefix",
            path=files[0].path,
            problem=problem,
        )
    findings.warn(
        "survey.replicates_set_aside",
        "{file}: {problem}, so the variance is linearised over strata and clusters; to use them, "
        "name their own weight with --column weight=COLUMN",
        file=files[0].path.name,
        problem=problem,
    )
    return None


def _proportional(weights: Array, theirs: pd.Series | None) -> bool:
    if theirs is None:
        return True
    other = theirs.to_numpy(float)
    both = (weights > 0) & (other > 0)
    ratios = weights[both] / other[both]
    return not len(ratios) or bool(np.ptp(ratios) <= 0.01 * np.median(ratios))  # for rounding


def _centred_on(weights: Array, replicates: Array) -> bool:
    """Whether people's replicates lie about their weights, but for a factor common to all.

    Most of a jackknife's replicates leave a person's weight as it is, so their median is that
    weight. Those of a bootstrap or of half samples have it as their mean, within its error.
    """
    people = np.flatnonzero((weights > 0) & ~np.isnan(replicates).any(axis=1))
    people = people[:: len(people) // _CHECKED_PEOPLE + 1]
    if not len(people) or replicates.shape[1] < _FEWEST_TO_CHECK:
        return True
    ratios = replicates[people] / weights[people, None]
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75], axis=1)
    means, errors = ratios.mean(axis=1), ratios.std(axis=1) / np.sqrt(ratios.shape[1])
    usual = np.median(means)
    gaps = np.abs(means - usual)
    by_median = np.abs(middle - np.median(middle)) > 0.02 * usual + 2 * (high - low)
    odd = (by_median & (gaps > 0.01 * usual)) | (gaps > 0.02 * usual + 6 * errors)
    return bool(odd.mean() <= _ODD_SHARE)
