"""Whether a run of rates can be relied on, and the warnings that go with each estimator."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivest.notices import Notice
from hivest.transitions.data import Survey
from hivest.transitions.groups import everyone

BIAS = Notice(
    "transitions.bias",
    "the method is biased, and its intervals often miss the true rates: in simulations, infection "
    "was up to 30% too low (the most where people seldom test), and immunosuppression about 20%. "
    "The bias is that of hivest's own rules for timing events within the year, which the paper "
    "does not give; --estimator likelihood does without them",
)
NO_CLOCK = Notice(
    "transitions.no_clock",
    "too few HIV-negative people, of one sex or both, have a dated negative test, so the infection "
    "rate is the published estimator's. That is biased by hivest's own timing rule, and its "
    "interval often misses the truth: in simulations it was up to 30% too low, and it is lower "
    "still where positives lack dates too. If negatives were asked, name the columns: --column "
    "last_test_date=COLUMN --column last_test_result=COLUMN",
)
TREATED_EARLY = Notice(
    "transitions.treated_early",
    "under treat-all the published infection rate is unreliable too: it misses infections that "
    "are treated within the year, and counts people who hide their treatment as newly infected",
)
ASSUMED_DECLINE = Notice(
    "transitions.assumed_decline",
    "the immunosuppression rate is proportional to the assumed CD4 decline, which one survey "
    "cannot measure; if it is known for these people, give --cd4-decline",
)
NOT_CONVERGED = Notice(
    "transitions.fit_failed",
    "the fit of the infection rate did not converge; check the codes of the HIV result, and the "
    "dates and results of tests",
)
# A year, for everyone. The first is several times what any household survey has found. The second
# is a stay of four months above the threshold, and the third a wait of a fortnight for ART.
_HIGHEST = {"infection": 0.2, "immunosuppression": 3, "treatment": 26}
_STRAY_WEIGHT = 5  # times the 99th percentile
_MOST_OF_STRAYS = 0.05  # of the weight of all negatives, or of all positives


def stray_weights(survey: Survey) -> tuple[list[Notice], list[Notice]]:
    """Warnings and faults: one mistyped weight can outweigh the rest of a survey."""
    weights, positive = survey.weights, survey.histories.positive
    usual = np.quantile(weights, 0.99, method="lower")
    if not (stray := weights > _STRAY_WEIGHT * usual).any():
        return [], []
    notice = Notice(
        "transitions.stray_weights",
        "{count:,} of the weights are far above the rest (up to {largest:,.6g}, while 99% are at "
        "most {usual:,.6g}), so those people sway the rates; check them",
        count=stray.sum(),
        largest=weights.max(),
        usual=usual,
    )
    sways = any(
        weights[own & stray].sum() > _MOST_OF_STRAYS * weights[own].sum()
        for own in (positive, ~positive)
    )
    fault = Notice("transitions.swayed", "the rates rest on a few people with outlying weights")
    return [notice], [fault] * sways


def _impossible(table: pd.DataFrame, treat_all: bool) -> Iterator[Notice]:
    for row in everyone(table).drop_duplicates("transition").itertuples():
        if row.rate > _HIGHEST[row.transition] and not (
            treat_all and row.transition == "treatment"
        ):
            yield Notice(
                "transitions.impossible_rate",
                "no population has a rate of {transition} of {rate:,.0f} per 100 person-years; "
                "check the codes of the HIV result, the dates, the CD4 counts and the weights",
                transition=row.transition,
                rate=100 * row.rate,
            )


def judged(
    table: pd.DataFrame, faults: Sequence[Notice], method: Notice, treat_all: bool
) -> Mapping[str, Any]:
    """For a run's diagnostics. ``sound`` is false if pooling empty cells could not mend the run."""
    faults, empty = [*faults, *_impossible(table, treat_all)], int(table["rate"].isna().sum())
    if faults:
        verdict = Notice(
            "transitions.unsound", "Do not use these rates: {faults:; }.", faults=faults
        )
    elif empty:
        verdict = Notice(
            "transitions.rates_without_estimate",
            "{empty} of {count} rates have no estimate; the warnings and notes say why.",
            empty=empty,
            count=len(table),
        )
    elif treat_all:
        verdict = Notice(
            "transitions.all_but_treatment",
            "The treatment rate is invalid under treat-all; the others have estimates. {method}",
            method=method,
        )
    else:
        verdict = Notice(
            "transitions.estimated", "Every rate has an estimate. {method}", method=method
        )
    return {"converged": not (faults or empty), "sound": not faults, "verdict": verdict}


def about_intervals(diagnostics: Mapping[str, Any]) -> Notice:
    """Runs of 0.1.0 name no estimator: theirs is the published one."""
    if diagnostics.get("infection_from", "published") == "published":
        return Notice("transitions.bias_omitted", "The intervals omit the method's bias.")
    return Notice(
        "transitions.allowances_included",
        "The intervals allow for errors of self-report and for the unknown CD4 decline.",
    )
