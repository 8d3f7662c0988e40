"""A synthetic household survey with PHIA's names and codes, and a known incidence."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.io.table import write_table
from hivest.labels import TOTAL_AREA
from hivest.recency.assay import DAYS_PER_YEAR, PRESETS
from hivest.recency.simulation.scenario import Scenario
from hivest.survey.synthetic import relative_risks, relative_weights
from hivest.types import Array

YEAR = 2002
_AGES = np.arange(15, 50)
_ASSAY = PRESETS["phia"].assay
_RISK_BY_SEX = (0.75, 1.25)  # men, women


@dataclass(frozen=True, eq=False)
class _Population:
    """Each array is (sex, age)."""

    share: Array
    prevalence: Array
    incidence: Array

    def scaled(self, incidence: float, prevalence: float) -> "_Population":
        return _Population(self.share, prevalence * self.prevalence, incidence * self.incidence)


@cache
def _population() -> _Population:
    truth, risk = Scenario().truth(_AGES + 0.5, YEAR), np.array(_RISK_BY_SEX)[:, None]
    share = np.tile(truth.population / truth.population.sum() / 2, (2, 1))
    return _Population(share, risk * truth.prevalence, risk * truth.incidence)


def true_values(scale: float = 1, prevalence_scale: float = 1) -> pd.DataFrame:
    """Incidence and prevalence, by sex and age group."""
    people, rows = _population().scaled(scale, prevalence_scale), []
    measures = {
        "incidence": (people.incidence, people.share * (1 - people.prevalence)),
        "prevalence": (people.prevalence, people.share),
    }
    groups = {"15-49": (15, 49), "15-24": (15, 24), "25-34": (25, 34), "15-34": (15, 34)}
    for sex, chosen in (("both", slice(2)), ("male", slice(1)), ("female", slice(1, 2))):
        for label, (start, end) in (groups | {str(age): (age, age) for age in _AGES}).items():
            inside = (chosen, slice(start - _AGES[0], end + 1 - _AGES[0]))
            for name, (values, weights) in measures.items():
                value = np.average(values[inside], weights=weights[inside])
                rows.append((TOTAL_AREA, YEAR, sex, label, name, value))
    return pd.DataFrame(rows, columns=["area", "year", "sex", "age_group", "indicator", "value"])


def synthetic_survey(
    random: np.random.Generator,
    people: int,
    strata: int,
    *,
    replicates: bool = True,
    scale: float = 1,
    prevalence_scale: float = 1,
    mdri_days: float = _ASSAY.mdri_days,
) -> pd.DataFrame:
    """Two clusters a stratum, which differ in risk and weight. ``scale`` multiplies incidence."""
    population = _population().scaled(scale, prevalence_scale)
    cell = random.choice(population.share.size, people, p=population.share.ravel())
    cluster = np.sort(np.arange(people) % (2 * strata))
    risk = relative_risks(random, (2, 2 * strata))[:, cluster]
    prevalence = population.prevalence.ravel()[cell]
    # The share of everyone who tests recent, as the estimator assumes it.
    recent_share = population.incidence.ravel()[cell] * (1 - prevalence) * mdri_days / DAYS_PER_YEAR
    chance = random.random(people)
    positive = chance < prevalence * risk[0]
    recent = positive & (random.random(people) < recent_share / prevalence * risk[1])
    tested = positive & (random.random(people) < 0.99)
    weight = np.round(100 * relative_weights(random, cluster), 4)
    odn = np.where(recent, random.uniform(0.2, 1.5, people), random.uniform(1.6, 6, people))
    treated = ~recent & (random.random(people) < 0.6)
    load = np.where(treated, 0, np.round(10 ** random.uniform(3.1, 5.5, people)))
    flag = np.where(tested, 2 - recent, 99)
    frame = pd.DataFrame(
        {
            "personid": np.arange(1, people + 1),
            "surveystyear": YEAR,
            "gender": 1 + cell // len(_AGES),
            "age": _AGES[cell % len(_AGES)],
            "varstrat": 1 + cluster // 2,
            "varunit": 1 + cluster % 2,
            "bt_status": 1,
            "hivstatusfinal": 2 - positive,
            "lagodnfinal": np.where(tested, odn.round(3), np.nan),
            "resultvlc": np.where(tested, load, np.nan),
            "arvstatus": np.where(tested, 2 - treated, 99),
            "recentlagvl": flag,
            "recentlagvlarv": flag,
            "btwt0": weight,
        }
    )
    if not replicates:
        return frame
    block = np.repeat(weight[:, None], strata, axis=1)
    block[np.arange(people), cluster // 2] *= 2 * (cluster % 2)  # the paired jackknife
    names = [f"btwt{number:03}" for number in range(1, strata + 1)]
    return pd.concat([frame, pd.DataFrame(block, columns=names, copy=False)], axis=1)


def write_example(draft: Path, folder: Path) -> list[str]:
    write_table(synthetic_survey(np.random.default_rng(1), 30_000, 25), draft / "survey.csv")
    write_table(true_values(), draft / "truth.csv", digits=6)
    options = ["--layout", "phia", "--preset", "phia", "--by", "sex"]
    # Too few older men are recently infected for a curve of their own.
    options += ["--ages", "15-34,15-24,25-34", "--out", str(folder / "run")]
    return ["recency", "by-age", str(folder / "survey.csv"), *options]
