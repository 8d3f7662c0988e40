"""Do the district model's intervals hold, with the default settings?

Truths are drawn from the prior, for the synthetic country's map and design: 28 districts, three
surveys and 56 antenatal sites, with ART counts by `district` or only `national` ones. For every
third seed, national transmission falls steadily instead.
"""

import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from study import Design, beside_truth, outcome, print_rows, results

from hivest.district import model as simulation
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.estimates import estimates_of
from hivest.district.example import SCALES, simulate
from hivest.district.fit import fit_inputs
from hivest.district.inputs.observations import SURVEY, used
from hivest.district.model import prepare_model
from hivest.district.predictions import replicates
from hivest.district.settings import FitSettings
from hivest.inference.latent.tracing import double_precision
from hivest.types import Array

SETTINGS = FitSettings()
COUNTS = ("district", "national")
# What each survey must find, on average over its areas, for a data set to be kept.
REALISTIC = {"prevalence": (0.03, 0.25), "art_coverage": (0.3, 0.85)}
INDICATORS = ("incidence", "prevalence", "art_coverage")
ESTIMATES = {
    "Incidence, earlier": "district and indicator == 'incidence' and not last",
    "Incidence, last data": "district and indicator == 'incidence' and last",
    "Prevalence": "district and indicator == 'prevalence'",
    "ART coverage": "district and indicator == 'art_coverage'",
    "National incidence": "area == 'total' and indicator == 'incidence'",
}
CANDIDATES = 100  # at a time
FALLING = np.linspace(-1.8, -2.4, 6)  # national log transmission, by knot


@cache
def designs() -> dict[str, DistrictInputs]:
    """Who is observed and when, by the level of the ART counts."""
    with tempfile.TemporaryDirectory() as scratch:
        simulate(Path(scratch), districts=28)
        by_district = read_inputs(scratch, SETTINGS)
        counts = pd.read_csv(path := Path(scratch, "art_number.csv"))
        counts.assign(area_id="SYN").drop_duplicates("year").to_csv(path, index=False)
        return dict(zip(COUNTS, (by_district, read_inputs(scratch, SETTINGS)), strict=True))


def drawn(
    design: DistrictInputs, random: np.random.Generator, falling: bool
) -> tuple[Array, DistrictInputs]:
    """True latent terms, and their data.

    Choosing by the data, and not by the truth, leaves the posterior as it is. The hyperparameters
    are from half to twice the synthetic country's: their own prior makes counts err by 100%.
    """
    model, rows = prepare_model(design, SETTINGS), used(design.observations)
    usual = np.log([SCALES[name] for name in model.parameters.hyper_names])
    hyper = np.tile(usual + np.log(2) * random.uniform(-1, 1, len(usual)), (CANDIDATES, 1))
    sd = np.asarray(model.precision(hyper)) ** -0.5
    while True:
        latent = random.normal(0, sd)
        if falling:
            fixed = model.parameters.latent({"log_transmission": FALLING})
            latent = np.where(fixed != 0, fixed, latent)
        predictor = simulation.predictors(model, latent, 1)
        possible = np.isfinite(predictor).all(axis=0)
        data = pd.DataFrame(replicates(model, predictor[:, possible], hyper[possible], random))
        data, kept = data.set_axis(rows.index), np.ones(possible.sum(), dtype=bool)
        for (indicator, _), own in rows[rows["source"] == SURVEY].groupby(["indicator", "name"]):
            kept &= data.loc[own.index].mean().between(*REALISTIC.get(indicator, (0, 1))).to_numpy()
        if kept.any():
            observations = design.observations.assign(value=data[kept.argmax()])
            return latent[possible][kept.argmax()], replace(design, observations=observations)


@double_precision()
def table_of(counts: str, seed: int) -> pd.DataFrame:
    random = np.random.default_rng([seed, COUNTS.index(counts)])
    latent, inputs = drawn(designs()[counts], random, falling=seed % 3 == 0)
    people = simulation.yearly_counts(prepare_model(inputs, SETTINGS), latent[None], 1)
    truth = estimates_of(people, inputs, 1, INDICATORS).rename(columns={"median": "value"})
    truth = truth.loc[truth["value"] > 0, ["area", "year", "indicator", "value"]]
    run = fit_inputs(inputs, SETTINGS, threads=1)
    return beside_truth(truth, run.estimates).assign(
        district=lambda rows: rows["area"].isin(
            run.tables["areas"].dropna(subset="district")["area"]
        ),
        last=lambda rows: rows["year"] == inputs.last_data_year,
        **outcome(run),
    )


if __name__ == "__main__":
    found = results(__doc__, {name: Design(45, partial(table_of, name)) for name in COUNTS})
    for name, table in found.items():
        print_rows(f"District model, {name} ART counts", table, ESTIMATES)
