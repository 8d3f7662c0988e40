"""Do the Laplace fit's intervals hold? `district_recovery.py FOLDER [DATA_SETS [FIRST_SEED]]`.

Truths are drawn from the prior, for the synthetic country's map and design at 28 districts, with
and without district ART counts. For every third seed, national transmission falls steadily instead.
Each data set's ranks go to FOLDER as it ends, and are not made again.
"""

import sys
import tempfile
from copy import deepcopy
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from ranks import coverage_by
from scipy.stats import linregress

from hivest.district import model as simulation
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.example import SCALES, simulate
from hivest.district.inputs.observations import SURVEY, used
from hivest.district.model import DistrictModel, prepare_model
from hivest.district.predictions import replicates
from hivest.district.sampling import fitting_of, laplace_draws
from hivest.district.settings import FitSettings
from hivest.district.wrong_counts import fit_sound_counts
from hivest.inference.latent.tracing import double_precision
from hivest.types import Array

SETTINGS = FitSettings(draws=500)
COUNTS = ("district", "national")
# What each survey must find, on average over its areas, for a data set to be kept.
REALISTIC = {"prevalence": (0.03, 0.25), "art_coverage": (0.3, 0.85)}
CANDIDATES = 100  # at a time
FALLING = np.linspace(-1.8, -2.4, 6)  # national log transmission, by knot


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


def indicators(model: DistrictModel, latent: Array) -> dict[str, Array]:
    """Each by year, area and draw. The first area is the country."""
    counts = {
        name: np.concatenate([values.sum(axis=2), values[:, 0]], axis=1)
        for name, values in simulation.yearly_counts(model, latent, 1).items()
    }
    positive = counts["untreated"] + counts["on_art"]
    return {
        "incidence": counts["infection_rate"] / counts["susceptible"],
        "prevalence": positive / (positive + counts["susceptible"]),
        "art_coverage": counts["on_art"] / positive,
    }


def ranked(model: DistrictModel, truth: Array, latent: Array, start_year: int) -> pd.DataFrame:
    parts = []
    for name, values in indicators(model, np.vstack([truth, latent])).items():
        true, draws = values[..., 0], values[..., 1:]
        year, area = np.nonzero(true > 0)
        rank = (draws < true[..., None]).mean(axis=-1)[year, area]
        ratio = np.median(draws, axis=-1)[year, area] / true[year, area]
        columns = {"year": start_year + year, "area": area, "rank": rank, "ratio": ratio}
        parts.append(pd.DataFrame({"indicator": name} | columns))
    return pd.concat(parts)


@double_precision()
def study(design: DistrictInputs, random: np.random.Generator, falling: bool) -> pd.DataFrame:
    """One data set, by the steps of ``hivest.district.fit``. Its draws are also ranked as they
    were before they were shifted, and bent onto the ridge."""
    truth, inputs = drawn(design, random, falling)
    model = prepare_model(inputs, SETTINGS)
    with fitting_of(inputs):
        model, fit = fit_sound_counts(model, inputs, SETTINGS, 1)
        normal = fit.mode.draw(deepcopy(random), SETTINGS.draws)
        bent = laplace_draws(model, fit, SETTINGS.draws, random, 1).latent
    table = pd.concat(
        ranked(model, truth, latent, inputs.start_year).assign(draws=name)
        for name, latent in {"default": bent, "normal": normal}.items()
    )
    last_step = np.diff(model.parameters.named(truth)["log_transmission"])[-1]
    doubted = (model.likelihood.included == 0).sum()
    return table.assign(
        settled=fit.converged, last_step=last_step, falling=falling, doubted=doubted
    )


def report(table: pd.DataFrame) -> None:
    """The ranks within a data set are alike, so errors are over data sets, and no test is made."""
    print(table.groupby(["counts", "seed"])["settled"].all().groupby("counts").agg(["sum", "size"]))
    print("Sound counts taken as wrong:", table.groupby(["counts", "seed"])["doubted"].max().sum())
    districts = table[table["area"] > 0]
    last = districts[districts["year"] == table["year"].max()]
    keys = ["counts", "indicator", "draws"]
    for title, rows in {
        "Districts, all years": districts,
        "Districts, last year": last,
        "Districts, last year, falling transmission": last[last["falling"]],
        "The country, all years": table[table["area"] == 0],
    }.items():
        own = rows.assign(
            inside=(rows["rank"] - 0.5).abs() <= 0.475,
            bias=np.log(rows["ratio"]),
            error=(rows["ratio"] - 1).abs(),
        )
        by_seed = own.groupby([*keys, "seed"])[["inside", "bias", "error"]].mean().groupby(keys)
        found = coverage_by(rows, keys).drop(columns="uniform p")
        found["se of 95%"] = by_seed["inside"].sem()
        found["log(median / truth)"] = by_seed["bias"].mean()
        found["its se"] = by_seed["bias"].sem()
        found["relative error"] = by_seed["error"].mean()
        print(title, found.round(3).to_string(), sep="\n")
    # The data hardly see the last step of national transmission, whose mean is 0 under the prior.
    rows = last.query("indicator == 'incidence' and draws == 'default'")
    rows = rows.assign(bias=np.log(rows["ratio"]))
    means = rows.groupby(["counts", "seed"])[["last_step", "bias"]].mean()
    line = linregress(means["last_step"], means["bias"])
    print(
        f"Last year's incidence: log(median / truth) is {means['bias'].mean():.3f} (se "
        f"{means['bias'].sem():.3f}), and {line.intercept:.3f} (se {line.intercept_stderr:.3f}) at "
        f"a true last step of 0; slope {line.slope:.2f}, mean step {means['last_step'].mean():.3f}"
    )


if __name__ == "__main__":
    folder, data_sets = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 30
    folder.mkdir(parents=True, exist_ok=True)
    first = int(sys.argv[3]) if sys.argv[3:] else 1
    by_counts, parts = designs(), []
    for seed, counts in product(range(first, first + data_sets), COUNTS):
        if not (path := folder / f"{counts}-{seed}.csv").exists():
            random = np.random.default_rng([seed, COUNTS.index(counts)])
            study(by_counts[counts], random, seed % 3 == 0).to_csv(path, index=False)
        parts.append(pd.read_csv(path).assign(counts=counts, seed=seed))
    report(pd.concat(parts, ignore_index=True))
