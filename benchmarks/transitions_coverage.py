"""Do the intervals of `hivest transitions rates` hold, in simulated clustered surveys?

Usage: transitions_coverage.py FOLDER [SURVEYS]. The people are the example's, and test 0.2, 0.5 or
2 times a year. A survey has 6,000 to 20,000 of them in clusters of 40, and its own table of deaths.
FOLDER gets the rank of the truth, and that of the estimator's large-sample limit. If the intervals
hold the limit, the variance is right, and what they miss of the truth is the method's bias.
"""

import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from ranks import coverage_by
from survey_ranks import each_survey, ranks_of

import hivest
from hivest.transitions.estimates import DEATH_RATES
from hivest.transitions.example import synthetic_survey, truth_and_deaths
from hivest.transitions.run import INDICATORS

TESTS_PER_YEAR = (0.2, 0.5, 2)
LIVES = 2_000_000  # behind each truth, whose own error is then a tenth of a survey's or less
KEYS = ["indicator", "sex", "age_group"]


@cache
def truth_of(tests: float) -> tuple[pd.Series, pd.DataFrame]:
    truth, deaths = truth_and_deaths(np.random.default_rng(0), LIVES, tests)
    return truth[truth["area"] == "total"].set_index(KEYS)["value"].rename("truth"), deaths


def study(number: int, folder: Path) -> pd.DataFrame:
    random, tests = np.random.default_rng([1, number]), TESTS_PER_YEAR[number % 3]
    truth, deaths = truth_of(tests)
    if number % 2:  # the other way to split deaths by cause
        other = truth["non_aids_mortality"].iloc[0] * deaths["person_years"]
        deaths = deaths.drop(columns="aids_ratio").assign(aids_share=1 - other / deaths["deaths"])
    deaths.assign(deaths=random.poisson(deaths["deaths"])).to_csv(
        path := folder / "deaths.csv", index=False
    )
    people = int(np.exp(random.uniform(np.log(6_000), np.log(20_000))))
    # The total is the same without the areas, and takes less time.
    survey = synthetic_survey(random, people, tests).drop(columns="area")
    run = hivest.transitions.rates(survey, layout="phia", mortality=path)
    rates = run.tables["rates"].assign(indicator=lambda own: own["transition"].map(INDICATORS))
    details = pd.concat([rates, run.tables["death_rates"]])
    found = run.estimates[[*KEYS, "mean", "sd", "lower", "upper"]].merge(
        details[[*KEYS, "events", "person_years", "wald_se", "wald_lower", "wald_upper"]], "left"
    )
    return found.join(truth, on=KEYS).assign(tests=tests, people=people)


def limits(found: pd.DataFrame) -> pd.Series:
    """A transition rate from all the other surveys pooled. The rest have the truth as limit."""
    own = found[["events", "person_years"]]
    others = own.groupby([found[key] for key in (*KEYS, "tests")]).transform("sum") - own
    return (others["events"] / others["person_years"]).fillna(found["truth"])


def show(title: str, rows: pd.DataFrame, rank: str, keys: list[str]) -> None:
    own = rows.assign(rank=rows[rank]).dropna(subset="rank")
    table = coverage_by(own, keys)
    table["limit / truth"] = (
        own.assign(bias=own["limit"] / own["truth"]).groupby(keys)["bias"].mean()
    )
    print(f"\n{title}; {len(rows) - len(own)} of {len(rows):,} have no interval")
    print(table.round(3).to_string())


def main(folder: Path, surveys: int) -> None:
    found = each_survey(folder, surveys, partial(study, folder=folder))
    found = found.assign(limit=limits(found), log=found["wald_se"].notna(), freedom=np.inf)
    found["rank"], found["limit_rank"] = (ranks_of(found, found[n]) for n in ("truth", "limit"))
    dying = found[found["indicator"].isin(DEATH_RATES)]
    wald = dying.assign(sd=dying["wald_se"], lower=dying["wald_lower"], upper=dying["wald_upper"])
    found["wald_rank"] = ranks_of(wald, wald["truth"])
    found.to_csv(folder / "ranks.csv", index=False)

    everyone = found.query("sex == 'both' and age_group == '15-59'")
    groups = found.query("sex != 'both' and age_group != '15-59'")
    show("Everyone: the truth", everyone, "rank", ["indicator"])
    show("Everyone: the truth, by tests a year", everyone, "rank", ["indicator", "tests"])
    show("Everyone: the limit", everyone, "limit_rank", ["indicator"])
    show("Six groups of sex and age: the truth", groups, "rank", ["indicator"])
    show("Six groups of sex and age: the limit", groups, "limit_rank", ["indicator"])
    show("Death rates: the Wald interval", found.loc[dying.index], "wald_rank", ["indicator"])


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 240)
