import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hivest.projection.ranking import ranked
from hivest.results.estimates import statistics


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(arrays(float, st.tuples(st.integers(0, 3), st.integers(1, 60)), elements=st.floats()))
def test_every_rank_of_any_numbers_is_that_of_a_sort(draws):
    ranks = np.random.default_rng(1).permutation(draws.shape[1])
    np.testing.assert_array_equal(ranked(draws, ranks), np.sort(draws)[:, ranks])


@pytest.mark.parametrize("spread", [1e-9, 1, 30])
def test_statistics_are_numpys_with_ties_zeros_and_long_tails(spread):
    random = np.random.default_rng(1)
    draws = random.choice(np.append(random.lognormal(0, spread, 900), [0] * 20), (2, 3, 3_000))
    found = statistics(draws, ranked)
    for name, probability in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
        np.testing.assert_allclose(found[name], np.quantile(draws, probability, -1), rtol=1e-13)
    np.testing.assert_allclose(found["sd"], draws.std(axis=-1, ddof=1), rtol=1e-12)
