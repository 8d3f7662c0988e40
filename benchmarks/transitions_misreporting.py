"""What untrue answers do to the infection rate, and how often a warning tells of it.

A survey has 12,000 of the example's people, who test 0.5 times a year. The surveys take each kind
of fault in turn.
"""

import numpy as np
import pandas as pd
from study import Design, outcome, print_warnings, results
from transitions_coverage import truth_of

import hivest
from hivest.transitions.example import MONTH, YEAR, synthetic_survey

PEOPLE, TESTS = 12_000, 0.5
FAULTS = (
    "infection doubles testing",
    "the diagnosed lack negative dates",
    "15% conceal",
    "times reported 25% short",
)
DATES = ("hivtest", "hivtfpos", "hivlastneg", "arvft")


def answers(random: np.random.Generator, fault: str) -> pd.DataFrame:
    prompting = 2 if fault == FAULTS[0] else 1
    survey = synthetic_survey(random, PEOPLE, TESTS, prompting).drop(columns="area")
    if fault == FAULTS[1]:
        return survey.drop(columns=["hivlastnegy", "hivlastnegm"])
    if fault == FAULTS[2]:  # each tells the story of a negative person
        diagnosed = survey["hivtstrslt"].eq(1).fillna(False)
        hiding = survey.index[diagnosed & (random.random(PEOPLE) < 0.15)]
        story = ["hivtstrslt", *(name + part for name in DATES for part in "ym")]
        told = random.choice(survey.index[survey["hivstatusfinal"] == 2], len(hiding))
        survey = survey.astype(float)
        survey.loc[hiding, story] = survey.loc[told, story].to_numpy()
        survey.loc[hiding, "artselfreported"] = 2
    for name in DATES if fault == FAULTS[3] else ():
        year, month = survey[f"{name}y"], survey[f"{name}m"]
        known = (year > 0).fillna(False)
        month = month.where(month > 0, 6)[known]
        ago = np.maximum(12 * (YEAR - year[known]) + MONTH - month, 0).to_numpy(float)
        said = 12 * YEAR + MONTH - 1 - np.floor(0.75 * ago + random.random(len(ago))).astype(int)
        survey.loc[known, f"{name}y"], survey.loc[known, f"{name}m"] = said // 12, said % 12 + 1
    return survey


def table_of(seed: int) -> pd.DataFrame:
    survey = answers(np.random.default_rng([2026, seed]), FAULTS[seed % len(FAULTS)])
    run = hivest.rates_and_recency(survey, layout="phia")
    rows = run.tables["infection"].drop_duplicates("variant").rename(columns={"rate": "estimate"})
    truth = truth_of(TESTS)[0]["incidence", "both", "15-59"]
    return rows.assign(truth=truth, **outcome(run))


def main() -> None:
    for table in results(__doc__, {"faults": Design(200, table_of)}, first_seed=0).values():
        for position, own in table.groupby(table["seed"] % len(FAULTS)):
            rows = own.assign(
                bias=own["estimate"] / own["truth"] - 1, held=own.eval("lower <= truth <= upper")
            )
            means = 100 * rows.groupby("variant")[["bias", "held"]].mean()
            print(f"\n{FAULTS[position]}, in percent", means.round().to_string(), sep="\n")
            print_warnings(f"of {own['seed'].nunique()}", own)


if __name__ == "__main__":
    main()
