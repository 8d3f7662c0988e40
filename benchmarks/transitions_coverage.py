"""Do the intervals of `hivest transitions rates` hold, in simulated clustered surveys?

The people are the example's, and test 0.2, 0.5 or 2 times a year. They answer truly, but forget a
few dates. A survey has 6,000 to 20,000 of them in clusters of 40, a test for recent infection, and
its own table of deaths. The designs are the two estimators, of which `likelihood` is the default.
"""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from study import Design, outcome, print_rows, print_warnings, results

import hivest
from hivest.transitions.example import synthetic_survey, truth_and_deaths
from hivest.transitions.run import INDICATORS

TESTS_PER_YEAR = (0.2, 0.5, 2)
LIVES = 2_000_000  # behind each truth, whose own error is then a tenth of a survey's or less
KEYS = ["indicator", "sex", "age_group"]
EVERYONE, GROUPS = (
    "sex == 'both' and age_group == '15-59'",
    "sex != 'both' and age_group != '15-59'",
)
ESTIMATES = {
    "Incidence": f"row == 'incidence' and {EVERYONE}",
    "Incidence, by sex and age": f"row == 'incidence' and {GROUPS}",
    "Incidence, histories alone": f"row == 'histories' and {EVERYONE}",
    "Immunosuppression": f"row == 'immunosuppression_rate' and {EVERYONE}",
    "Treatment": f"row == 'treatment_rate' and {EVERYONE}",
    "Prevalence and ART coverage": f"row in ('prevalence', 'art_coverage') and {EVERYONE}",
    "Death rates": "row in ('aids_mortality', 'non_aids_mortality')",
}


@cache
def truth_of(tests: float) -> tuple[pd.Series, pd.DataFrame]:
    truth, deaths = truth_and_deaths(np.random.default_rng(0), LIVES, tests)
    return truth[truth["area"] == "total"].set_index(KEYS)["value"].rename("truth"), deaths


def surveyed(seed: int, folder: Path, **options: str) -> tuple[float, hivest.Run]:
    """The rate of testing, and the rates from a survey."""
    random, tests = np.random.default_rng([2026, seed]), TESTS_PER_YEAR[seed % 3]
    truth, deaths = truth_of(tests)
    if seed % 2:  # the other way to split deaths by cause
        other = truth["non_aids_mortality"].iloc[0] * deaths["person_years"]
        deaths = deaths.drop(columns="aids_ratio").assign(aids_share=1 - other / deaths["deaths"])
    deaths.assign(deaths=random.poisson(deaths["deaths"])).to_csv(
        path := folder / "deaths.csv", index=False
    )
    people = int(np.exp(random.uniform(np.log(6_000), np.log(20_000))))
    # The total is the same without the areas, and takes less time.
    survey = synthetic_survey(random, people, tests).drop(columns="area")
    return tests, hivest.rates_and_recency(survey, layout="phia", mortality=path, **options)


def table_of(estimator: str, seed: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        tests, run = surveyed(seed, Path(folder), estimator=estimator)
    rates = run.tables["rates"].assign(indicator=lambda own: own["transition"].map(INDICATORS))
    shares = run.estimates.query("indicator in ('prevalence', 'art_coverage')")
    parts = [own.assign(row=own["indicator"]) for own in (rates, run.tables["death_rates"], shares)]
    if "infection" in run.tables:
        own = run.tables["infection"].query("variant == 'histories'")
        parts.append(own.assign(row="histories", indicator="incidence"))
    found = pd.concat(own.rename(columns={"rate": "estimate", "mean": "estimate"}) for own in parts)
    figures = ["estimate", "lower", "upper", "sampling_lower", "sampling_upper"]
    found = found.reindex(columns=["row", *KEYS, *figures]).join(truth_of(tests)[0], on=KEYS)
    return found.assign(tests=tests, **outcome(run))


def main() -> None:
    sizes = {"likelihood": 600, "published": 240}
    found = results(__doc__, {name: Design(sizes[name], partial(table_of, name)) for name in sizes})
    if "likelihood" in found:
        print_rows("Transitions", found["likelihood"], ESTIMATES)
    if "published" in found:
        shown = {name: ESTIMATES[name] for name in ("Incidence", "Immunosuppression")}
        print_rows("Transitions, `--estimator published`", found["published"], shown)
    if "likelihood" in found:
        rows = found["likelihood"].query(EVERYONE).dropna(subset="sampling_lower")
        held = rows.assign(held=rows.eval("sampling_lower <= truth <= sampling_upper"))
        print(
            "Held by the sampling error alone:", held.pivot_table("held", "row", "tests").round(3)
        )
        print_warnings("likelihood", found["likelihood"])


if __name__ == "__main__":
    main()
