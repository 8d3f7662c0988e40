"""Do a fitted pattern's intervals hold? Truths from the priors, and default settings.

Each country has four surveys by age and sex, nine years of antenatal totals, and no workset. The
years judged are those of the first survey, the middle of the data, and their end.
"""

import pandas as pd
from study import Design, beside_truth, outcome, print_rows, results

import hivest
from hivest.epp.pattern.example import simulate

YOUNG_WOMEN, ADULTS = (
    "sex == 'female' and age_group == '15-24'",
    "sex == 'both' and age_group == '15-49'",
)
SHARE = "share_of_infections"
ESTIMATES = {
    "Incidence": f"indicator == 'incidence' and {ADULTS}",
    "Women 15-24, earlier": f"indicator == 'incidence' and {YOUNG_WOMEN} and year < 2021",
    "Women 15-24, last data": f"indicator == 'incidence' and {YOUNG_WOMEN} and year == 2021",
    "Their share of new infections": f"indicator == '{SHARE}'",
}


def table_of(seed: int) -> pd.DataFrame:
    simulation = simulate(None, seed=seed)
    truth = simulation.truth.query("year in (2005, 2013, 2021)")
    women, adults = (
        truth.query(f"indicator == 'new_infections' and {who}") for who in (YOUNG_WOMEN, ADULTS)
    )
    shares = women.assign(indicator=SHARE, value=women["value"] / adults["value"].to_numpy())
    rates = truth.query(f"indicator == 'incidence' and (({YOUNG_WOMEN}) or ({ADULTS}))")
    # The second fit, with the fixed pattern, is only shown beside these estimates.
    run = hivest.epp.fit(simulation.source, threads=1, config={"compare_patterns": False})
    estimates = pd.concat([run.estimates, run.tables["shares"]])
    return beside_truth(pd.concat([rates, shares]), estimates).assign(**outcome(run))


if __name__ == "__main__":
    for table in results(__doc__, {"matched": Design(100, table_of)}).values():
        print_rows("EPP-ASM, fitted pattern", table, ESTIMATES)
