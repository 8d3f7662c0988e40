"""Simulated lives, a survey of the survivors in PHIA's names and codes, and the true rates."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.io.table import write_table
from hivest.io.text import write_text
from hivest.labels import TOTAL_AREA
from hivest.survey.layouts import PHIA_MDRI_DAYS
from hivest.survey.synthetic import relative_risks, relative_weights
from hivest.transitions.estimates import DEATH_RATES
from hivest.transitions.reconstruction import Histories
from hivest.transitions.run import INDICATORS
from hivest.types import Array

YEAR, MONTH = 2012, 10
_THRESHOLD, _DECLINE = 350, 0.15
_TREATMENT, _AIDS_MORTALITY = 0.5, 0.1  # a year in I2; treatment needs a diagnosis
_OTHER_MORTALITY = 0.005  # the same in every state, so it need not be simulated
_AREAS = ("Hills", "Lakeside", "Plains")
_INFECTION = np.outer([0.7, 1.3, 1.0], [0.012, 0.02])  # (area, sex)
_TESTS = 0.5  # a person-year
_CLUSTER_SIZE = 40
_GROUPS = {"15-24": (15, 25), "25-34": (25, 35), "35-59": (35, 60)}
_SCENARIOS = """\
# hivest transitions project run --scenarios scenarios.toml --out projection
# Times are years after the survey, and shares are proportions.
horizon = 4
prep_multiplier = 0.3  # invented: PrEP leaves 30% of the risk

[scenarios."Circumcision"]
circumcision = { value = 0.8, start = 0, end = 2 }

[scenarios."PrEP for young women"]
prep = { value = 0.4, sex = "female", ages = "15-24" }

[scenarios."Coverage target"]
eligible_art_coverage = { value = 0.96, end = 4 }

[scenarios."Treat all"]
treat_all = true

[scenarios."Treat all and circumcision"]
treat_all = true
treatment_rate = 1.0
circumcision = { value = 0.8, end = 2 }
"""


@dataclass(frozen=True, eq=False)
class Lives:
    """The ages at which things happen, or would. ``age`` is at the survey, had they lived."""

    age: Array
    entered: Array  # ([I1, I2, T], person); infinite for T if death comes first
    died: Array
    diagnosed: Array
    last_negative: Array  # NaN if there was none
    cd4: Array  # at the survey, or when ART began

    @property
    def alive(self) -> Array:
        return np.asarray(self.died > self.age)

    def ago(self, ages: Array) -> Array:
        return np.where(ages <= self.age, self.age - ages, np.nan)

    def true_rates(self, members: Array) -> Array:
        """Events over person-years in the last year, the dead included."""
        events, years = self._last_year @ members
        return np.asarray(events / years)

    @cached_property
    def _last_year(self) -> Array:
        """([events, person-years], transition, person)."""
        opens, closes = np.maximum(self.age - 1, 15), np.minimum(self.age, self.died)
        begins = np.maximum(np.vstack([opens, self.entered[:-1]]), opens)
        years = np.maximum(np.minimum(self.entered, closes) - begins, 0)
        return np.array([(self.entered > opens) & (self.entered <= closes), years])

    def shares(self, members: Array) -> dict[str, float]:
        """Among the living, at the survey."""
        living = members & self.alive
        positive, _, treated = np.sum((self.entered <= self.age) & living, axis=1)
        return {"prevalence": positive / living.sum(), "art_coverage": treated / positive}

    def histories(self) -> Histories:
        """What the survivors would say with perfect recall."""
        last_negative = self.ago(self.last_negative)
        answers = {
            "positive": self.entered[0] <= self.age,
            "on_art": self.entered[2] <= self.age,
            "cd4": self.cd4,
            "age": self.age,
            "first_positive": self.ago(self.diagnosed),
            "last_negative": last_negative,
            "reports_negative": np.isfinite(last_negative),
            "art_start": self.ago(self.entered[2]),
        }
        kept = {name: values[self.alive] for name, values in answers.items()}
        return Histories(**kept, threshold=_THRESHOLD)


def simulate(
    random: np.random.Generator, infection_rate: Array, tests_per_year: float, prompting: float = 1
) -> Lives:
    """People aged 15 to 59, each at their own constant risk since 15.

    Tests come at random, and ``prompting`` times as often after infection.
    """
    count, fall = len(infection_rate), -np.log1p(-_DECLINE)
    age = random.uniform(15, 60, count)
    infected = 15 + random.exponential(1 / infection_rate)
    first_cd4 = np.maximum(random.lognormal(np.log(600), 0.3, count), 360)
    suppressed = infected + np.log(first_cd4 / _THRESHOLD) / fall
    diagnosed = infected + random.exponential(1 / tests_per_year, count) / prompting
    negative = np.minimum(infected, age) - random.exponential(1 / tests_per_year, count)
    treated = np.maximum(suppressed, diagnosed) + random.exponential(1 / _TREATMENT, count)
    died = suppressed + random.exponential(1 / _AIDS_MORTALITY, count)
    return Lives(
        age=age,
        entered=np.array([infected, suppressed, np.where(treated < died, treated, np.inf)]),
        died=np.where(treated < died, np.inf, died),
        diagnosed=diagnosed,
        last_negative=np.where(negative > 15, negative, np.nan),
        cd4=first_cd4 * np.exp(-fall * np.maximum(np.minimum(age, treated) - infected, 0)),
    )


def _population(
    random: np.random.Generator,
    count: int,
    strata: int,
    tests_per_year: float,
    prompting: float = 1,
) -> tuple[Lives, Array, Array]:
    """Lives, and each one's cluster and sex. Each area has ``strata``, of two clusters each."""
    clusters = 2 * strata * len(_AREAS)
    cluster, sex = random.integers(clusters, size=count), random.integers(2, size=count)
    rate = _INFECTION[_area_of(cluster), sex] * relative_risks(random, clusters)[cluster]
    return simulate(random, rate, tests_per_year, prompting), cluster, sex


def _area_of(cluster: Array) -> Array:
    return np.asarray(cluster // 2 % len(_AREAS))


def synthetic_survey(
    random: np.random.Generator, people: int, tests_per_year: float = _TESTS, prompting: float = 1
) -> pd.DataFrame:
    """``people`` survivors, who have forgotten a few dates. Twice as many lives leave enough."""
    strata = ceil(people / (2 * _CLUSTER_SIZE * len(_AREAS)))
    lives, cluster, sex = _population(random, 2 * people, strata, tests_per_year, prompting)
    said, cluster, sex = lives.histories(), cluster[lives.alive], sex[lives.alive]
    count, diagnosed = len(cluster), np.isfinite(said.first_positive)
    window = random.uniform(0, 2 * PHIA_MDRI_DAYS / 365.25, count)
    recent = lives.ago(lives.entered[0])[lives.alive] < window
    counted = said.positive & (random.random(count) > 0.02)
    columns = {
        "personid": np.arange(1, count + 1),
        "area": np.array(_AREAS)[_area_of(cluster)],
        "surveystyear": YEAR,
        "surveystmonth": MONTH,
        "gender": 1 + sex,
        "age": said.age.astype(int),
        "varstrat": 1 + cluster // 2,
        "varunit": 1 + cluster % 2,
        "btwt0": np.round(25 * relative_weights(random, cluster), 2),
        "bt_status": 1,
        "hivstatusfinal": 2 - said.positive,
        "cd4count": pd.array(np.where(counted, np.ceil(said.cd4), np.nan), "Int64"),
        "recentlagvlarv": np.where(said.positive, 2 - recent, 99),
        "artselfreported": np.where(said.positive, 2 - said.on_art, 99),
        "hivtstrslt": pd.array(
            np.select([diagnosed, said.reports_negative], [1, 2], np.nan), "Int64"
        ),
        "mcstatus": pd.array(np.where(sex, np.nan, 3 - 2 * (random.random(count) < 0.25)), "Int64"),
    }
    for name, ago in {
        "hivtest": np.where(diagnosed, said.first_positive, said.last_negative),
        "hivtfpos": said.first_positive,
        "hivlastneg": np.where(diagnosed, said.last_negative, np.nan),
        "arvft": said.art_start,
    }.items():
        year, month = np.divmod(np.floor(12 * (YEAR - ago) + MONTH - 0.5), 12)
        forgotten = np.where(np.isnan(ago), 1, random.random(count))
        columns[f"{name}y"] = pd.array(np.where(forgotten < 0.02, -8, year), "Int64")
        columns[f"{name}m"] = pd.array(np.where(forgotten < 0.08, -8, month + 1), "Int64")
    return pd.DataFrame(columns).head(people)


def truth_and_deaths(
    random: np.random.Generator, count: int, tests_per_year: float = _TESTS
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The truth in a large population, and the deaths that a cohort drawn from it would expect."""
    # With as many strata as people, the clusters' risks average out.
    lives, cluster, sex = _population(random, count, count, tests_per_year)
    area = _area_of(cluster)
    late = (lives.entered[1] <= lives.age) & (lives.entered[2] > lives.age)
    sexes = {"both": sex >= 0, "male": sex == 0, "female": sex == 1}
    rows, deaths = [], []
    for (label, (start, end)), name in product(({"15-59": (15, 60)} | _GROUPS).items(), sexes):
        members = sexes[name] & (lives.age >= start) & (lives.age < end)
        places = {TOTAL_AREA: members}
        if label not in _GROUPS:
            places |= {place: members & (area == index) for index, place in enumerate(_AREAS)}
        elif name != "both":
            rate = _OTHER_MORTALITY + _AIDS_MORTALITY * late[members & lives.alive].mean()
            ratio = _AIDS_MORTALITY / _OTHER_MORTALITY
            rows += [
                (TOTAL_AREA, YEAR, name, label, *pair)
                for pair in zip(DEATH_RATES, (_OTHER_MORTALITY, _AIDS_MORTALITY), strict=True)
            ]
            deaths.append((name, label, round(20_000 * rate), 20_000, ratio))
        for place, own in places.items():
            found = dict(zip(INDICATORS.values(), lives.true_rates(own), strict=True))
            rows += [
                (place, YEAR, name, label, *pair) for pair in (found | lives.shares(own)).items()
            ]
    return (
        pd.DataFrame(rows, columns=["area", "year", "sex", "age_group", "indicator", "value"]),
        pd.DataFrame(deaths, columns=["sex", "age_group", "deaths", "person_years", "aids_ratio"]),
    )


def write_example(draft: Path, folder: Path, people: int = 30_000) -> list[str]:
    random = np.random.default_rng(1)
    write_table(synthetic_survey(random, people), draft / "survey.csv")
    truth, deaths = truth_and_deaths(random, 20 * people)
    write_table(truth, draft / "truth.csv", digits=3)
    write_table(deaths, draft / "mortality.csv")
    write_text(draft / "scenarios.toml", _SCENARIOS)
    options = ["--layout", "phia", "--mortality", str(folder / "mortality.csv")]
    return [
        "transitions",
        "rates",
        str(folder / "survey.csv"),
        *options,
        "--out",
        str(folder / "run"),
    ]
