"""Do the intervals of `hivest transitions project` hold?

The surveys are those of transitions_coverage.py, each projected for four years with its census. The
settings are the defaults, but for `--pool ages`, without which an empty cell is refused. There are
two truths:

- the same equations, started from the population's true rates and shares. This tests the rates'
  errors and how they are carried, in every scenario;
- for the baseline, the simulated lives themselves. Their risks never change, so in four years their
  incidence and prevalence are as they are now. This tests the equations too.
"""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from study import Design, print_rows, results
from transitions_coverage import (
    EVERYONE,
    GROUPS,
    KEYS,
    LIVES,
    surveyed,
    truth_of,
)

import hivest
from hivest.results.estimates import summarise
from hivest.transitions import example
from hivest.transitions.ages import SEX_LABELS, Ages
from hivest.transitions.estimates import DEATH_RATES
from hivest.transitions.model import Model, Parameters
from hivest.transitions.projection.outcomes import against, outcomes_of
from hivest.transitions.run import INDICATORS
from hivest.transitions.scenarios import BASELINE, Scenario

AGES, YEARS, CIRCUMCISED = Ages.of(["15-24", "25-34", "35-59"]), 4, 0.25
SCENARIOS = {
    "circumcision": {"circumcision": {"value": 0.8, "end": 2}},
    "treat all": {"treat_all": True},
}
SHOWN = {
    BASELINE: [
        "incidence",
        "prevalence",
        "art_coverage",
        "cumulative_infections",
        "cumulative_aids_deaths",
    ],
    **{name: ["incidence_reduction", "infections_averted"] for name in SCENARIOS},
}
ESTIMATES = {
    "Incidence": f"indicator == 'incidence' and {EVERYONE}",
    "Prevalence": f"indicator == 'prevalence' and {EVERYONE}",
    "ART coverage, by sex and age": f"indicator == 'art_coverage' and {GROUPS}",
}
OF_EQUATIONS = {
    "Cumulative infections and AIDS deaths": (
        f"indicator in ('cumulative_infections', 'cumulative_aids_deaths') and {EVERYONE}"
    ),
    "Effects of two scenarios": f"scenario != '{BASELINE}' and {EVERYONE}",
}


@cache
def true_states(tests: float) -> np.ndarray:
    """The living, by (state, sex, single age)."""
    lives, _, sex = example._population(np.random.default_rng(0), LIVES, LIVES, tests)
    states = np.zeros((4, 2, len(AGES.single)))
    state = np.sum(lives.entered <= lives.age, axis=0)
    np.add.at(states, (state, sex, lives.age.astype(int) - 15), lives.alive)
    return states


@cache
def true_projection(tests: float) -> pd.Series:
    truth, states = truth_of(tests)[0], true_states(tests)

    def by_age(indicator: str) -> np.ndarray:
        groups = truth[indicator].unstack().loc[list(SEX_LABELS[1:]), list(AGES.groups)]
        return groups.to_numpy()[:, AGES.group_of, None]

    # As in a projection from a survey, each age starts with its group's shares.
    people, grouped = states.sum(axis=0), states @ AGES.sums(AGES.groups).T
    start = ((grouped / grouped.sum(axis=0))[..., AGES.group_of] * people)[..., None]
    men = np.array([CIRCUMCISED, 0])[:, None, None] * np.ones_like(start[0])
    parameters = Parameters(start, *map(by_age, (*INDICATORS.values(), *DEATH_RATES)), men)
    model = Model(AGES, [AGES.whole, *AGES.groups], people[:, 0])
    solve = partial(outcomes_of, model, parameters, range(YEARS + 1), aim=None, threads=1)
    found = {BASELINE: solve(None)[0]}
    for name, changes in SCENARIOS.items():
        found[name] = against(solve(Scenario.model_validate(changes))[0], found[BASELINE])
    axes = {"sex": SEX_LABELS, "age_group": model.ranges}
    rows = pd.concat(
        summarise(found[name][indicator][-1], axes, scenario=name, indicator=indicator)
        for name, indicators in SHOWN.items()
        for indicator in indicators
    )
    return rows.set_index(["scenario", *KEYS])["mean"].rename("truth")


def table_of(seed: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        tests, rates = surveyed(seed, Path(folder))
        men, women = true_states(tests).sum(axis=0)
        census = pd.DataFrame({"age": AGES.single, "male": men, "female": women})
        census.to_csv(path := Path(folder) / "census.csv", index=False)
        options = {"population": path, "pool": "ages", "threads": 1}
        run = hivest.transitions.project(rates, {"scenarios": SCENARIOS}, **options)
    found = run.estimates[run.estimates["year"] == example.YEAR + YEARS]
    found = found.set_index(["scenario", *KEYS])[["median", "lower", "upper"]]
    found = true_projection(tests).to_frame().join(found).reset_index()
    found = found.join(truth_of(tests)[0].rename("lived"), on=KEYS)
    return found.rename(columns={"median": "estimate"}).assign(tests=tests, converged=run.converged)


if __name__ == "__main__":
    for table in results(__doc__, {"surveys": Design(300, table_of)}).values():
        print_rows("Transitions after four years, matched", table, ESTIMATES | OF_EQUATIONS)
        print_rows(
            "The same against simulated lives", table.assign(truth=table["lived"]), ESTIMATES
        )
        rows = table.query(f"scenario == '{BASELINE}' and {EVERYONE}").dropna(subset="lived")
        ratios = (rows["truth"] / rows["lived"]).groupby(rows["indicator"]).mean()
        print("The equations from the true rates / the lives:", ratios.round(3).to_dict())
