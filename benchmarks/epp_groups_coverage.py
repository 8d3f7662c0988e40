"""Do the intervals for key populations hold? Truths from the prior, and default settings.

Each country has five groups, two with turnover and three with uncertain sizes. A group's truth is
kept if its data look like a concentrated epidemic.
"""

import pandas as pd
from study import Design, beside_truth, outcome, print_rows, results

import hivest
from hivest.epp.groups.example import simulate

JUDGED = (
    "sex == 'both' and age_group == '15-49' and year in (2000, 2010, 2018, 2024)"  # last: no data
    " and indicator in ('incidence', 'prevalence', 'share_of_infections')"
)
ESTIMATES = {
    "Groups' incidence": "area != 'total' and indicator == 'incidence'",
    "Groups' prevalence": "area != 'total' and indicator == 'prevalence'",
    "Shares of new infections": "area != 'total' and indicator == 'share_of_infections'",
    "National incidence": "area == 'total' and indicator == 'incidence'",
}


def table_of(seed: int) -> pd.DataFrame:
    source, truth = simulate(seed=seed, from_prior=True)
    run = hivest.epp.fit(source, threads=1)
    return beside_truth(truth.query(JUDGED), run.estimates).assign(**outcome(run))


if __name__ == "__main__":
    for table in results(__doc__, {"matched": Design(100, table_of)}).values():
        print_rows("Key populations", table, ESTIMATES)
