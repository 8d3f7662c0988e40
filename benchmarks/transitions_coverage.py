"""Do the intervals of `hivest transitions rates` hold, in simulated clustered surveys?

Usage: transitions_coverage.py FOLDER [SURVEYS [SEED [ESTIMATOR]]]. The people are the example's,
and test 0.2, 0.5 or 2 times a year. A survey has 6,000 to 20,000 of them in clusters of 40, a test
for recent infection, and its own table of deaths. FOLDER gets every estimate beside its truth. The
exit status says whether the likelihood estimator met its tolerances at every rate of testing.
"""

import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from ranks import coverage_by
from survey_ranks import each_survey, ranks_of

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
# The most bias and root mean square error. The pooled rate has no limit of its own.
LIMITS = pd.DataFrame(
    {
        "histories": (0.05, 0.11),
        "immunosuppression_rate": (0.07, 0.15),
        "treatment_rate": (0.07, 0.15),
    },
    index=["bias", "rmse"],
)


@cache
def truth_of(tests: float) -> tuple[pd.Series, pd.DataFrame]:
    truth, deaths = truth_and_deaths(np.random.default_rng(0), LIVES, tests)
    return truth[truth["area"] == "total"].set_index(KEYS)["value"].rename("truth"), deaths


def surveyed(number: int, seed: int, folder: Path, estimator: str) -> tuple[float, hivest.Run]:
    """The rate of testing, and the rates from a survey."""
    random, tests = np.random.default_rng([seed, number]), TESTS_PER_YEAR[number % 3]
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
    options = {"layout": "phia", "mortality": path, "estimator": estimator}
    return tests, hivest.rates_and_recency(survey, **options)


def study(number: int, seed: int, folder: Path, estimator: str) -> pd.DataFrame:
    tests, run = surveyed(number, seed, folder, estimator)
    rates = run.tables["rates"].assign(indicator=lambda own: own["transition"].map(INDICATORS))
    rates = [rates, run.tables["death_rates"]]
    shares = run.estimates.query("indicator in ('prevalence', 'art_coverage')")
    parts = [own.assign(row=own["indicator"]) for own in (*rates, shares)]
    if "infection" in run.tables:
        own = run.tables["infection"].query("variant in ('histories', 'pooled')")
        parts.append(own.assign(row=own["variant"], indicator="incidence"))
        parts.append(run.tables["checks"].rename(columns={"check": "row"}))
    found = pd.concat(own.rename(columns={"rate": "mean", "se": "sd"}) for own in parts)
    figures = ["mean", "sd", "lower", "upper", "sampling_lower", "sampling_upper", "warns"]
    found = found.reindex(columns=["row", *KEYS, *figures]).join(truth_of(tests)[0], on=KEYS)
    return found.assign(tests=tests, converged=run.converged, sound=run.diagnostics["sound"])


def accuracy(rows: pd.DataFrame) -> pd.Series:
    """A row without an estimate or an interval counts as a miss."""
    error = rows["mean"] / rows["truth"] - 1
    held = {
        f"{prefix}cover": rows["truth"]
        .between(rows[f"{prefix}lower"], rows[f"{prefix}upper"])
        .mean()
        for prefix in ("", "sampling_")
        if rows[f"{prefix}lower"].notna().any()
    }
    return pd.Series(
        {"count": len(rows), "bias": error.mean(), "rmse": (error**2).mean() ** 0.5} | held
    )


def table_of(title: str, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    table = pd.DataFrame({key: accuracy(own) for key, own in rows.groupby(keys)}).T
    print(f"\n{title}\n{table.round(3).to_string()}")
    return table


def main(folder: Path, surveys: int, seed: int, estimator: str) -> bool:
    own = partial(study, seed=seed, folder=folder, estimator=estimator)
    found = each_survey(folder, surveys, own)
    everyone = found.query(EVERYONE)
    whole = table_of("Everyone", everyone, ["row", "tests"])
    groups = table_of(
        "Six groups of sex and age", found.dropna(subset="truth").query(GROUPS), ["row", "tests"]
    )
    table_of("Each group", found.query(GROUPS + " and sampling_lower >= 0"), ["row", *KEYS[1:]])
    # Death rates have no row for everyone. A rate below its own error has no log interval.
    ranked = pd.concat([everyone, found[found["row"].str.endswith("mortality")]]).dropna(
        subset="sd"
    )
    ranked = ranked.assign(log=~ranked["row"].isin(["prevalence", "art_coverage"]), freedom=np.inf)
    print(coverage_by(ranked.assign(rank=ranks_of(ranked, ranked["truth"])), ["row"]).to_string())
    runs = found.drop_duplicates("data_set")
    print(f"Of {len(runs)}: {runs['sound'].sum()} sound, {runs['converged'].sum()} with every rate")
    if estimator == "published":
        return True
    checks = found.dropna(subset="warns").astype({"warns": bool})
    checks["row"] += np.where(checks["mean"] < 1, " low", " high")
    checks["row"] = checks["row"].str.replace(r"(concealment|recency) .*", r"\1", regex=True)
    # Each check's share is of the surveys that have it, on whichever side.
    sizes = checks.groupby([checks["row"].str.split().str[0], "tests"])["warns"].transform("size")
    fired = (checks["warns"] / sizes).groupby([checks["row"], checks["tests"]]).sum()
    print(f"\nWarnings\n{fired.unstack().round(3).to_string()}")
    rates = [*LIMITS, "pooled"]
    met = {
        "bias and RMSE": all(
            (whole.loc[name, list(LIMITS.index)].abs() <= LIMITS[name]).all(axis=None)
            for name in LIMITS
        ),
        "sampling-only coverage of 90%": (whole.loc["histories", "sampling_cover"] >= 0.9).all(),
        "coverage of 94%": (whole.loc[rates, "cover"] >= 0.94).all(),
        "coverage of 92% in groups": (groups.loc[rates, "cover"] >= 0.92).all(),
        "warnings in at most 8%": (fired <= 0.08 + 1e-9).all(),
        "every fit converges": runs["sound"].all(),
    }
    print(*(f"{'met' if own else 'MISSED'}: {name}" for name, own in met.items()), sep="\n")
    return all(met.values())


def arguments(usage: str, surveys: int) -> tuple[Path, int, int, str]:
    if not 1 <= len(given := sys.argv[1:]) <= 4:
        sys.exit(usage)
    folder, count, seed, estimator = given + ["", surveys, 2026, "likelihood"][len(given) :]
    return Path(folder), int(count), int(seed), estimator


if __name__ == "__main__":
    sys.exit(not main(*arguments(__doc__, 600)))
