"""Does borrowed mortality explain why the Dutch deaths conflict with the diagnoses?

    python benchmarks/csavr_mortality.py

Each row is the best plain Poisson fit of the random walk, so that deviances can be compared. The
first two leave out one side of the conflict, and so show how low its deviances can go.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import SHARED, spectrum_file
from threadpoolctl import threadpool_limits

import hivest
from hivest.csavr.data import prepare_data
from hivest.csavr.estimates import estimates_of
from hivest.csavr.fit import settled
from hivest.csavr.model import CurveDraws
from hivest.csavr.posterior import Posterior
from hivest.csavr.search import best_fits
from hivest.csavr.settings import resolve_settings
from hivest.csavr.surveillance import read_reports
from hivest.errors import Findings
from hivest.labels import AGES_15_PLUS

ON, OFF, PROGRESSION = "mortality_on_art", "mortality_off_art", "progression"
PLAIN = {"curve": "random-walk", "dispersion": "none", "multipliers": [], "search": {"starts": 3}}


def free(*names):
    return {"multipliers": names, "multiplier_priors": {name: {"sd": 3} for name in names}}


def posterior_of(source, reports, config):
    settings = resolve_settings(PLAIN | config)
    data = prepare_data(source, reports, settings, Findings())
    return Posterior.of(data, settings.curve, settled(settings, data), 1)


def best_fit(*case):
    posterior = posterior_of(*case)
    return best_fits([posterior], posterior.model.settings)[0]


def medians(draws):
    rows = estimates_of([draws], [AGES_15_PLUS]).query("sex == 'both'")
    return rows.set_index(["indicator", "year"])["median"]


def described(best):
    median, named = medians(best.as_draws), best.as_draws.named
    factors = [np.exp(named[name][0]) for name in best.posterior.model.settings.multipliers]
    return best.deviances | {
        "sum": sum(best.deviances.values()),
        "deaths 2015": median["aids_deaths", 2015],
        "infections 2015": median["new_infections", 2015],
        "plhiv 2014": median["plhiv", 2014],
        "factors": " ".join(f"{factor:.2f}" for factor in factors),
    }


def main():
    dutch, french = (
        hivest.read_input(spectrum_file(name)) for name in ("Netherlands2017", "france_default")
    )
    reports = read_reports(SHARED / "data/csavr/netherlands.csv", None, Findings())
    corrected = pd.read_csv(SHARED / "data/csavr/aids_deaths_gbd2019.csv", index_col="year")
    deaths = corrected["netherlands"].reindex(reports.frame.index)
    deaths = deaths.fillna(reports.frame["aids_deaths"])
    with_gbd = replace(reports, frame=reports.frame.assign(aids_deaths=deaths))
    history = french.natural_history
    trend = history.art_mortality_trend[:, : len(dutch.years)]
    newer = replace(dutch, natural_history=replace(history, art_mortality_trend=trend))
    # A median CD4 count at the start of ART would override the method.
    no_median = np.zeros(len(dutch.years))
    treatment = replace(dutch.treatment, art_allocation_method=4, median_cd4_at_start=no_median)
    sickest_first = replace(dutch, treatment=treatment)
    everyone = np.full(len(dutch.years), 999.0)
    all_eligible = replace(dutch, treatment=replace(dutch.treatment, cd4_threshold=everyone))
    cases = {
        "no deaths after 1996": (dutch, reports, {"years": {"aids_deaths": "-1996"}}),
        "deaths alone": (dutch, reports, {"series": ["aids_deaths"]}),
        "the file's mortality": (dutch, reports, {}),
        "on ART": (dutch, reports, {"multipliers": [ON]}),
        "off ART": (dutch, reports, {"multipliers": [OFF]}),
        "all three": (dutch, reports, {"multipliers": [ON, OFF, PROGRESSION]}),
        "all three, free": (dutch, reports, free(ON, OFF, PROGRESSION)),
        "the French file's rates": (newer, reports, {}),
        "GBD's deaths": (dutch, with_gbd, {}),
        "sickest first; on ART, free": (sickest_first, reports, free(ON)),
        "all eligible": (all_eligible, reports, {}),
        "fitted pattern": (dutch, reports, {"pattern": "fitted"}),
        "fitted pattern; on ART, free": (dutch, reports, {"pattern": "fitted"} | free(ON)),
    }
    with threadpool_limits(limits=1, user_api="blas"):
        fits = {name: best_fit(*case) for name, case in cases.items()}
    print(pd.DataFrame(map(described, fits.values()), list(fits)).round().to_string())
    print("Deaths in 2015 from the epidemic of the first row, where 33 were registered:")
    for name, source in (("as in the file", dutch), ("sickest first", sickest_first)):
        model = posterior_of(source, reports, {"multipliers": [ON]}).model
        own, none = (
            medians(CurveDraws(model, np.vstack([fits["no deaths after 1996"].values, [log]])))
            for log in (0, -20)
        )
        key = "aids_deaths", 2015
        print(f"  ART {name}: {own[key]:.0f}, or {none[key]:.0f} if nobody dies on ART")


if __name__ == "__main__":
    main()
