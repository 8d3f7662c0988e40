"""A synthetic country with a known epidemic in every district. Every number here is invented."""

import json
from math import ceil, sqrt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from hivest.district.data import read_inputs
from hivest.district.estimates import estimates_of
from hivest.district.inputs.observations import ART_COUNT, SURVEY, used
from hivest.district.inputs.rates import ART_MORTALITY, ELIGIBLE
from hivest.district.model import DistrictModel, predictors, prepare_model, yearly_counts
from hivest.district.predictions import replicates
from hivest.district.settings import FitSettings
from hivest.inference.latent.tracing import double_precision
from hivest.io.table import write_table
from hivest.io.text import write_text
from hivest.types import Array

_COUNTRY = "SYN"
_YEARS = np.arange(1999, 2026)
_DISTRICTS_PER_REGION = 8
_GROWTH = 0.027
_FIRST_DISTRICT_COUNT, _LAST_DATA = 2011, 2018
_SEX_SHARES = {"male": 0.48, "female": 0.52, "both": 1}

SCALES = {
    "sigma_transmission_start": 0.15,
    "sigma_transmission": 0.2,
    "sigma_initiation_start": 0.35,
    "sigma_initiation": 0.15,
    "sigma_prevalence": 0.5,
    "sigma_site": 0.3,
    "sigma_attraction": 1.0,
    "omega": 0.5,
    "theta": 0.0005,
}
_FEMALE_SCALE = 0.08
_NATIONAL: dict[str, Any] = {
    "log_transmission": np.array([-2.0, -2.05, -2.1, -2.15, -2.25, -2.35]),
    "log_initiation": np.interp(np.arange(2004, 2019), [2004, 2007, 2018], [-2.8, -1.1, -0.9]),
    "logit_prevalence": logit(0.1),
    "probit_art_effect": 0.0,
    "female_prevalence": 0.35,
    "female_transmission": -0.45,
    "female_initiation": 0.3,
}


@double_precision()
def simulate(
    folder: Path, *, districts: int = 12, seed: int = 1, two_sexes: bool = False
) -> pd.DataFrame:
    """Write a district folder, and return the truth: the keys of estimates, and ``value``.

    The national curves are fixed; each district's departures from them are drawn from the prior.
    """
    random = np.random.default_rng(seed)
    features = _map(districts, random)
    folder.mkdir(parents=True, exist_ok=True)
    text = json.dumps({"type": "FeatureCollection", "features": features})
    write_text(folder / "areas.geojson", text + "\n")
    areas = pd.DataFrame(feature["properties"] for feature in features)
    regions, leaves = (list(areas["area_id"][areas["area_level"] == level]) for level in (1, 2))
    people = np.round(random.lognormal(np.log(180_000), 0.5, districts))
    tables = {
        "population": _population(leaves, people, random),
        "national_rates": _rates(people.sum()),
        **_design(leaves, regions, ("male", "female") if two_sexes else ("both",), random),
    }
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv", digits=6)

    # The tables so far say where and when data are collected, which is all that the model needs.
    settings = FitSettings(two_sexes=two_sexes)
    inputs = read_inputs(folder, settings)
    model = prepare_model(inputs, settings)
    latent, hyper = _true_parameters(model, random)
    predictor = predictors(model, latent, 1)
    rows = used(inputs.observations).assign(value=replicates(model, predictor, hyper, random))
    counts = rows[rows["source"] == ART_COUNT].set_index(["area_id", "time"])["value"]
    dates = zip(tables["art_number"]["area_id"], tables["art_number"]["year"] + 1.0, strict=True)
    tables["art_number"]["art_current"] = counts[list(dates)].to_numpy().astype(int)
    tables["survey_indicators"]["estimate"] = rows["value"][rows["source"] == SURVEY].to_numpy()
    sites = rows[~rows["source"].isin([SURVEY, ART_COUNT])]
    tables["anc_sites"]["prevalence"] = sites["value"].to_numpy()
    for name in ("art_number", "survey_indicators", "anc_sites"):
        write_table(tables[name], folder / f"{name}.csv", digits=6)
    truth = estimates_of(yearly_counts(model, latent, 1), inputs, 1)
    return truth.rename(columns={"mean": "value"})[
        ["area", "year", "sex", "age_group", "indicator", "value"]
    ]


def _true_parameters(model: DistrictModel, random: np.random.Generator) -> tuple[Array, Array]:
    parameters = model.parameters
    hyper = np.log([SCALES.get(name, _FEMALE_SCALE) for name in parameters.hyper_names])
    latent = parameters.latent(_NATIONAL)
    drawn = random.normal(0, np.asarray(parameters.precision(hyper)) ** -0.5)
    for slot in (slot for slot in parameters.slots if slot.name not in _NATIONAL):
        latent[slot.span] = drawn[slot.span]
    return latent[None], hyper[None]


def _map(count: int, random: np.random.Generator) -> list[dict[str, Any]]:
    """Uneven bricks, so that an inland district has six neighbours, as on real maps."""
    columns = ceil(sqrt(count))
    corners = np.indices((2 * columns + 2, columns + 1)).transpose(1, 2, 0) * [0.2, 0.4]
    corners = (corners + random.uniform(-0.07, 0.07, corners.shape) + [-20, -5]).round(4)

    def feature(area: str, name: str, level: int, parent: str | None, ring: Any) -> dict[str, Any]:
        properties = {"area_id": area, "area_name": name, "area_level": level}
        return {
            "type": "Feature",
            "properties": properties | {"parent_area_id": parent},
            "geometry": ring and {"type": "Polygon", "coordinates": [ring]},
        }

    features = [feature(_COUNTRY, "Synthetia (synthetic)", 0, None, None)]
    for region in range(1, ceil(count / _DISTRICTS_PER_REGION) + 1):
        features.append(feature(f"{_COUNTRY}_1_{region}", f"Region {region}", 1, _COUNTRY, None))
    for number in range(count):
        row, column = divmod(number, columns)
        left = 2 * column + row % 2
        path = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1), (0, 0)]
        ring = [corners[left + across, row + up].tolist() for across, up in path]
        parent = f"{_COUNTRY}_1_{number // _DISTRICTS_PER_REGION + 1}"
        features.append(
            feature(f"{_COUNTRY}_2_{number + 1}", f"District {number + 1}", 2, parent, ring)
        )
    return features


def _population(leaves: list[str], people: Array, random: np.random.Generator) -> pd.DataFrame:
    growth = random.normal(_GROWTH, 0.005, len(leaves))
    return pd.DataFrame(
        {
            "area_id": area,
            "calendar_quarter": f"CY{year}Q2",
            "sex": sex,
            "age_group": "Y015_049",
            "population": round(size * _SEX_SHARES[sex] * np.exp(rate * (year - 2010))),
        }
        for area, size, rate in zip(leaves, people, growth, strict=True)
        for year in (2000, 2010, 2020)
        for sex in ("male", "female")
    )


def _rates(people: float) -> pd.DataFrame:
    def line(*points: tuple[int, float]) -> Array:
        return np.asarray(np.interp(_YEARS, *np.transpose(points)))

    opened = [2016, 2014, 2011, 2004]  # when each stage became eligible
    dying = line((2005, 1), (2009, 0.3), (2015, 0.12))
    shared = {
        "mort_background": line((2000, 0.0045), (2020, 0.002)),
        "exit_negative": 0.011,
        "exit_untreated": 0.006,
        "exit_art": 0.02,
        "exit_all": line((2003, 0.022), (2014, 0.015)),
        **{n: rate * dying for n, rate in zip(ART_MORTALITY, (0.04, 0.06, 0.09, 0.2), strict=True)},
        "art_dropout": 0.04,
        **{
            name: np.select([year <= _YEARS, _YEARS >= 2004], [1, 0.1], 0)
            for name, year in zip(ELIGIBLE, opened, strict=True)
        },
        "art_share_15_49": line((2005, 0.85), (2025, 0.72)),
    }
    total = people * np.exp(_GROWTH * (_YEARS - 2010))
    return pd.concat(
        pd.DataFrame(
            {"sex": sex, "year": _YEARS, "population": (share * total).astype(int), **shared}
        )
        for sex, share in _SEX_SHARES.items()
    )


def _design(
    leaves: list[str], regions: list[str], sexes: tuple[str, ...], random: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Who is observed and when, with results that are yet to be filled in."""
    surveys = [("prevalence", year, leaves, 450) for year in (2004, 2010, 2016)]
    surveys += [("art_coverage", 2016, regions, 350), ("recent_infected", 2016, regions, 350)]
    counts = [(_COUNTRY, year) for year in range(2004, _FIRST_DISTRICT_COUNT)]
    counts += [(area, y) for area in leaves for y in range(_FIRST_DISTRICT_COUNT, _LAST_DATA + 1)]
    return {
        "survey_indicators": pd.DataFrame(
            {
                "indicator": indicator,
                "survey_id": f"{_COUNTRY}{year}",
                "survey_mid_calendar_quarter": f"CY{year}Q3",
                "area_id": area,
                "sex": sex,
                "age_group": "Y015_049",
                "n_eff_kish": round(size * _SEX_SHARES[sex] * random.uniform(0.7, 1.3)),
                "estimate": 0.1,
            }
            for indicator, year, areas, size in surveys
            for area in areas
            for sex in sexes
        ),
        "anc_sites": pd.DataFrame(
            {
                "area_id": area,
                "site": site,
                "type": "ancss",
                "year": year,
                "n": 400,
                "prevalence": 0,
            }
            for area in leaves
            for site, years in (("Town", (2001, 2003, 2005, 2007, 2010)), ("Village", (2007, 2010)))
            for year in years
        ),
        "art_number": pd.DataFrame(
            {"area_id": area, "sex": "both", "age_group": "Y015_999", "year": year}
            | {"calendar_quarter": f"CY{year}Q4", "art_current": 1}
            for area, year in counts
        ),
    }


def write_example(folder: Path, final: Path) -> list[str]:
    """Fill ``folder``, which will be renamed ``final``, and return the command that fits it."""
    write_table(simulate(folder, two_sexes=True), folder / "truth.csv", digits=8)
    return ["district", "fit", str(final), "--two-sexes", "--out", f"{final}-run"]
