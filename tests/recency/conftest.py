import numpy as np
import pytest

from hivest.recency.example import synthetic_survey


@pytest.fixture
def assay():
    return {"mdri_days": 180, "mdri_rse": 0.1, "frr": 0.01, "frr_rse": 0.2, "cutoff_days": 730}


@pytest.fixture
def counts():
    return {"n": 5000, "positive": 1000, "tested": 1000, "recent": 70}


@pytest.fixture
def people():
    return synthetic_survey(np.random.default_rng(3), 6000, 20, scale=1.5)


@pytest.fixture
def phia():
    return {"layout": "phia", "preset": "phia"}
