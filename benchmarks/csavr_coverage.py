"""Do CSAVR's intervals hold, with the default settings? The countries are in csavr_countries.py.

matched    The curve is a random walk, and the truth follows the input.
mortality  The same countries, but for `other_mortality` of misspecified.py.
art        The same countries, but for `art_overcounted`.
hard       Curves of the published families. A third also have random factors on mortality; the
           rest differ from `matched` in their curves alone, and have rows of their own.
"""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from csavr_countries import country, hard_country
from misspecified import art_overcounted, other_mortality, print_differences
from study import Design, beside_truth, outcome, print_rows, print_warnings, results

import hivest
from hivest.io.table import write_table

JUDGED = (
    "(indicator in ('incidence', 'prevalence') and age_group == '15-49'"
    " and year in (1995, 2005, 2015, 2020)) or (age_group == '15+' and year == 2020"
    " and indicator in ('plhiv', 'proportion_diagnosed', 'time_to_diagnosis', 'on_art',"
    " 'aids_deaths'))"
)
ESTIMATES = {
    "Incidence, earlier": "indicator == 'incidence' and year < 2020",
    "Incidence, last data": "indicator == 'incidence' and year == 2020",
    "Prevalence": "indicator == 'prevalence'",
    "Proportion diagnosed": "indicator == 'proportion_diagnosed'",
}
COUNTRIES = {
    "matched": ("CSAVR, matched", 50, country),
    "mortality": ("CSAVR, other mortality", 50, partial(country, change=other_mortality)),
    "art": ("CSAVR, ART over-counted", 50, partial(country, change=art_overcounted)),
    "hard": ("CSAVR, all hard cases", 100, hard_country),
}


def fitted(source, reports, truth):
    with tempfile.TemporaryDirectory() as folder:
        write_table(reports, path := Path(folder) / "reports.csv")
        run = hivest.csavr.fit(source, data=path, threads=1)
    shares = [run.tables["shares"]] if "shares" in run.tables else []
    return beside_truth(truth, pd.concat([run.estimates, *shares])).assign(**outcome(run))


def table_of(make, seed):
    simulation = make(seed)
    truth = simulation.truth.query(JUDGED).query("sex == 'both'")
    return fitted(simulation.source, simulation.reports, truth)


def main():
    designs = {
        name: Design(size, partial(table_of, make)) for name, (_, size, make) in COUNTRIES.items()
    }
    found = results(__doc__, designs)
    for name, table in found.items():
        if name == "hard":
            print_rows("CSAVR, other curves", table[table["seed"] % 3 > 0], ESTIMATES)
        print_rows(COUNTRIES[name][0], table, ESTIMATES)
    print_differences(found)
    for name, table in found.items():
        print_warnings(name, table)


if __name__ == "__main__":
    main()
