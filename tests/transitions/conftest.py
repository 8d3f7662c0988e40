import numpy as np
import pytest

import hivest
from hivest.transitions.example import synthetic_survey


@pytest.fixture(scope="session")
def survey():
    return synthetic_survey(np.random.default_rng(2), 5000)


@pytest.fixture(scope="session")
def deaths(tmp_path_factory):
    path = tmp_path_factory.mktemp("transitions") / "deaths.csv"
    path.write_text("sex,age_group,deaths,person_years\nboth,15-59,900,90000\n")
    return {"mortality": path, "aids_ratio": 20}


@pytest.fixture(scope="session")
def rates(survey, deaths):
    return hivest.transitions.rates(survey, layout="phia", **deaths)


@pytest.fixture(scope="session")
def large():
    """The survey of `hivest example transitions`, without its areas."""
    return synthetic_survey(np.random.default_rng(1), 30_000).drop(columns="area")


@pytest.fixture(scope="session")
def pooled(large, deaths):
    return hivest.rates_and_recency(large, layout="phia", **deaths)
