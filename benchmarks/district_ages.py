"""Estimates by age against Malawi's surveys by age: `district_ages.py`.

Two sexes, national ART counts only, and the Spectrum file of 2019. The baseline gives every area
Spectrum's national value. Each cell has the share of rows inside their 95% predictive interval,
with ties shared, and the mean log score. The surveys' totals at ages 15-49 are fitted, except in
the last line. Predictions are interpolated between mid-years to the date of each survey.
"""

import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import SHARED, malawi_without_district_counts, spectrum_file
from scipy.stats import binom

from hivest.district.by_age.spread import People, calibrated, spread
from hivest.district.by_age.tables import within
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.inputs.observations import used
from hivest.district.model import prepare_model, yearly_counts
from hivest.district.sampling import fitting_of, laplace_draws
from hivest.district.settings import FitSettings
from hivest.district.wrong_counts import fit_sound_counts
from hivest.labels import TWO_SEXES, AgeRange

SETTINGS = FitSettings(two_sexes=True, calibrate=True, draws=400)
DATA = SHARED / "data"
KINDS = ("baseline", "spread", "calibrated")
RATIOS = {"prevalence": ("plhiv", "population"), "art_coverage": ("on_art", "plhiv")}
DHS, MPHIA = "indicator == 'prevalence' and not mphia", "indicator == 'prevalence' and mphia"
# The rows, and the least share that must be inside without calibration.
SETS = {
    "DHS districts, 15-49": (f"{DHS} and level == 3 and 15 <= age < 50", 0.9),
    "DHS regions, 15-49": (f"{DHS} and level == 1 and 15 <= age < 50", 0.9),
    "MPHIA areas, 15-49": (f"{MPHIA} and level > 0 and 15 <= age < 50", 0.9),
    "MPHIA areas, 50-64": (f"{MPHIA} and level > 0 and age >= 50", 0.8),
    "MPHIA areas, 0-14": (f"{MPHIA} and level > 0 and age < 15", 0.8),
    "MPHIA ART coverage, 15-64": ("indicator == 'art_coverage' and level > 0 and age >= 15", 0.8),
}


def malawi() -> DistrictInputs:
    with tempfile.TemporaryDirectory() as scratch:
        folder = malawi_without_district_counts(Path(scratch))
        shutil.copyfile(DATA / "malawi-by-age" / "population.csv", folder / "population.csv")
        return read_inputs(scratch, SETTINGS, spectrum_file("demo_mwi2019"))


def surveys(inputs: DistrictInputs) -> pd.DataFrame:
    rows = pd.read_csv(DATA / "malawi-by-age" / "survey_by_age.csv")
    ages = rows["age_group"].map(AgeRange.parse)
    dates = rows["survey_mid_calendar_quarter"]
    return rows.assign(
        ages=ages,
        age=[own.start for own in ages],
        time=dates.str[2:6].astype(int) + dates.str[7].astype(int) / 4,
        level=[inputs.geography.everywhere[area].level for area in rows["area_id"]],
        mphia=rows["survey_id"].str.contains("PHIA"),
    )


def scores(inputs: DistrictInputs, rows: pd.DataFrame, without: str = "") -> pd.DataFrame:
    """By row and kind of prediction, from a fit that is ``without`` the survey of that name."""
    ages, geography, lines = inputs.ages, inputs.geography, []
    with fitting_of(inputs):
        model = prepare_model(inputs, SETTINGS)
        included = (used(inputs.observations)["name"] != without).to_numpy(dtype=float)
        model = replace(model, likelihood=replace(model.likelihood, included=included))
        model, fit = fit_sound_counts(model, inputs, SETTINGS, 1)
        draws = laplace_draws(model, fit, SETTINGS.draws, np.random.default_rng(1), 1)
        counts = yearly_counts(model, draws.latent, 1)

    def at_mid_year(at: int) -> np.ndarray:
        people, everywhere = spread(counts, ages, at), np.ones((len(geography.districts), 1))
        national = {n: v[at][..., None, None] * everywhere for n, v in ages.national.items()}
        baseline = np.broadcast_to(People(**national), np.shape(people))
        return np.array([baseline, people, calibrated(people, ages, at)])

    for time, own in rows.groupby("time"):
        before, share = divmod(time - 0.5 - inputs.start_year, 1)
        then = (1 - share) * at_mid_year(int(before)) + share * at_mid_year(int(before) + 1)
        kinds = {kind: People(*values) for kind, values in zip(KINDS, then, strict=True)}
        for row in own.itertuples():
            cell = TWO_SEXES.index(row.sex), within(ages.groups, row.ages)
            members = geography.members[geography.index[row.area_id]]
            size = round(row.n_eff_kish)
            found = round(size * row.estimate)
            for kind, values in kinds.items():
                top, bottom = (
                    getattr(values, name)[cell][:, members].sum(axis=(0, 1))
                    for name in RATIOS[row.indicator]
                )
                below = binom.cdf(found - 1, size, top / bottom).mean()
                chance = binom.pmf(found, size, top / bottom).mean()
                inside = max(min(below + chance, 0.975) - max(below, 0.025), 0) / chance
                lines.append((row.Index, kind, inside, np.log(chance)))
    return pd.DataFrame(lines, columns=["row", "kind", "inside", "score"]).join(rows, on="row")


def shown(name: str, rows: pd.DataFrame, least: float) -> bool:
    means = rows.groupby("kind", sort=False)[["inside", "score"]].mean()
    cells = (f"{kind} {own.inside:.1%}, {own.score:.2f}" for kind, own in means.iterrows())
    print(f"{name} ({rows['row'].nunique()})", *cells, sep=" | ", flush=True)
    return bool(means["inside"]["spread"] >= least and means["score"].idxmin() == "baseline")


if __name__ == "__main__":
    inputs = malawi()
    rows = surveys(inputs)
    table = scores(inputs, rows)
    met = [shown(name, table.query(which), least) for name, (which, least) in SETS.items()]
    last = rows.query(SETS["DHS districts, 15-49"][0]).query("time >= 2015")
    met.append(
        shown("DHS 2015 districts, left out", scores(inputs, last, last["survey_id"].iloc[0]), 0.9)
    )
    sys.exit(0 if all(met) else "A tolerance is missed")
