"""Do EPP-ASM's intervals hold, with the default settings?

A truth is drawn from the prior, and kept if the last survey finds a prevalence of 1 to 35%. Each
region has three surveys, ten antenatal sites from 1992, and a census of routine tests until 2017.

matched    The curve is r-hybrid, as in the fit, and the truth follows the input.
curve      The curve is r-trend, from its own prior.
mortality  As `matched`, but for `other_mortality` of misspecified.py.
art        As `matched`, but for `art_overcounted`.
probit     As `matched`, with the published antenatal likelihood. It needs --only and --data-sets.
"""

from functools import partial
from unittest.mock import patch

from misspecified import art_overcounted, other_mortality, print_differences
from study import Design, beside_truth, outcome, print_rows, print_warnings, results

import hivest
from hivest.epp import example
from hivest.epp.model import RHybrid, RTrend
from hivest.projection.prepare import prepare

JUDGED = (
    "sex == 'both' and ((indicator in ('incidence', 'prevalence') and age_group == '15-49'"
    " and year in (1995, 2005, 2017, 2022))"
    " or (indicator in ('aids_deaths', 'on_art') and age_group == '15+' and year == 2017))"
)
ESTIMATES = {
    "Incidence, earlier": "indicator == 'incidence' and year < 2017",
    "Incidence, last data": "indicator == 'incidence' and year == 2017",
    "Incidence, five years on": "indicator == 'incidence' and year == 2022",
    "Prevalence": "indicator == 'prevalence'",
    "AIDS deaths, last data": "indicator == 'aids_deaths'",
}
REGIONS = {
    "matched": ("EPP-ASM, matched", 200, {}),
    "curve": ("EPP-ASM, other curves", 100, {"curve": RTrend}),
    "mortality": ("EPP-ASM, other mortality", 100, {"change": other_mortality}),
    "art": ("EPP-ASM, ART over-counted", 100, {"change": art_overcounted}),
    "probit": ("EPP-ASM, published likelihood", 0, {"config": {"anc_likelihood": "probit"}}),
}


def region(seed, curve=RHybrid, change=lambda source: source):
    """The example prepares inputs for its truth alone, so the fit is not told of ``change``."""
    with patch.multiple(example, RHybrid=curve, prepare=lambda source: prepare(change(source))):
        return example.simulate({f"Region {seed}": None}, seed=seed)


def table_of(seed, config=None, **differences):
    simulation = region(seed, **differences)
    run = hivest.epp.fit(simulation.source, threads=1, config=config)
    return beside_truth(simulation.truth.query(JUDGED), run.estimates).assign(**outcome(run))


def main():
    designs = {
        name: Design(size, partial(table_of, **differences))
        for name, (_, size, differences) in REGIONS.items()
    }
    found = results(__doc__, designs)
    for name, table in found.items():
        print_rows(REGIONS[name][0], table, ESTIMATES)
    print_differences(found)
    for name, table in found.items():
        print_warnings(name, table)


if __name__ == "__main__":
    main()
