"""Do CSAVR's intervals hold by sex, in an epidemic that is mostly among men?

Each fit has the default settings, and an input whose pattern has more infections in women than in
men. The curves are of the published families, as in csavr_countries.py. Reports are totals until
1995, by sex until 2001, and then by sex and age. Every second country has four times the Poisson
variance, every third has no CD4 counts, and in half of them the true pattern is one that the ten
parameters cannot reach.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from csavr_countries import FAMILIES, ordinary_input, true_parameters
from csavr_coverage import JUDGED, fitted
from study import Design, print_rows, results

from hivest.csavr.estimates import SHARE
from hivest.csavr.example import simulate
from hivest.projection.pattern import PATTERN_PARAMETERS

ESTIMATES = {
    "Women's incidence": "indicator == 'incidence' and sex == 'female'",
    "Men's incidence": "indicator == 'incidence' and sex == 'male'",
    "Proportion diagnosed, by sex": "indicator == 'proportion_diagnosed'",
    "Shares of new infections": f"indicator == '{SHARE}'",
}


def out_of_reach(source, random):
    """Women's share swells by a third around 2000, and each age group is off by some 15%."""
    given = source.incidence
    swell = np.exp(0.3 * np.exp(-(((source.years - 2000) / 7) ** 2)))
    by_age = given.irr_age * random.lognormal(0, 0.15, (*given.irr_age.shape[:2], 1))
    return replace(source, incidence=replace(given, irr_sex=given.irr_sex * swell, irr_age=by_age))


def table_of(seed):
    random = np.random.default_rng([2025, seed])
    family = FAMILIES[seed % len(FAMILIES)]
    values = true_parameters(family, random)
    values |= dict(zip(PATTERN_PARAMETERS, random.normal(0, 0.3, 10), strict=True))
    values |= {"sex_ratio": random.uniform(-3, -1.4), "log_female": random.normal(0.2, 0.3)}
    actual = None if seed % 4 < 2 else out_of_reach(ordinary_input(), random)
    simulation = simulate(
        family, values, dispersion=4 if seed % 2 else 1, by_group=True, actual=actual, seed=seed
    )
    reports = simulation.reports.drop(columns=[] if seed % 3 else ["mean_cd4", "n_cd4"])
    last = simulation.truth.query("indicator == 'new_infections' and year == 2020")
    everyone = last.query("sex == 'both' and age_group == '15+'")["value"].item()
    shares = last.assign(indicator=SHARE, value=last["value"] / everyone)
    truth = pd.concat(
        [simulation.truth.query(JUDGED), shares.query("age_group in ('15+', '15-24')")]
    )
    return fitted(simulation.source, reports, truth.query("sex != 'both'"))


if __name__ == "__main__":
    for table in results(__doc__, {"mostly-men": Design(24, table_of)}).values():
        print_rows("CSAVR, mostly men", table, ESTIMATES)
