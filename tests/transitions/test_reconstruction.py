import numpy as np
import pytest

from hivest.transitions.example import simulate
from hivest.transitions.reconstruction import (
    EVENTS,
    STATES,
    YEARS,
    Histories,
    contributions,
    rule_counts,
)


def person(**given):
    unknown = dict.fromkeys(("first_positive", "last_negative", "art_start"), np.nan)
    usual = {"positive": True, "on_art": False, "cd4": 500.0, "age": 30.0}
    values = unknown | usual | {"reports_negative": "last_negative" in given} | given
    return Histories(**{name: np.array([value]) for name, value in values.items()})


@pytest.mark.parametrize(
    ("given", "events", "years"),
    [
        ({"last_negative": 0.5}, [1, 0, 0], [0.75, 0.25, 0, 0]),
        ({"last_negative": 3, "first_positive": 0.5}, [0.2, 0, 0], [0.05, 0.95, 0, 0]),
        ({"first_positive": 2}, [0, 0, 0], [0, 1, 0, 0]),
        ({"cd4": 320}, [0, 1, 0], [0, 0.4486, 0.5514, 0]),
        ({"on_art": True, "art_start": 0.25}, [0, 0, 1], [0, 0, 0.75, 0.25]),
        ({"on_art": True, "art_start": 1}, [0, 0, 0], [0, 0, 0, 1]),
        ({"positive": False, "age": 15.5}, [0, 0, 0], [0.5, 0, 0, 0]),
        ({"cd4": 0}, [0, 0, 0], [0, 0, 1, 0]),
        ({"cd4": 350}, [0, 1, 0], [0, 1, 0, 0]),
        ({"last_negative": 0.25, "first_positive": 0.25}, [1, 0, 0], [0.75, 0.25, 0, 0]),
        ({"age": 17}, [11 / 23, 0, 0], [121 / 552, 431 / 552, 0, 0]),
        ({"age": 17, "reports_negative": True}, [0.5, 0, 0], [0.25, 0.75, 0, 0]),
    ],
)
def test_worked_rows(given, events, years):
    (row,) = contributions(person(**given), 0.15)
    np.testing.assert_allclose([*row[EVENTS], *row[YEARS]], events + years, atol=5e-5)


@pytest.mark.parametrize(("decline", "edge"), [(0.1, 315), (0.15, 297.5), (0.2, 280)])
def test_counts_that_crossed_within_the_year(decline, edge):
    rows = [contributions(person(cd4=edge + step), decline)[0] for step in (0.01, -0.01)]
    assert [row[EVENTS][1] for row in rows] == [1, 0]


def test_everyone_has_one_state_one_rule_and_a_whole_window():
    people = simulate(np.random.default_rng(1), np.full(20_000, 0.05), 1).histories()
    values = contributions(people, 0.15)
    assert (values >= 0).all()
    assert (values[:, STATES].sum(axis=1) == 1).all()
    np.testing.assert_allclose(values[:, YEARS].sum(axis=1), people.window)
    assert sum(count for _, count in rule_counts(people, 0.15)) == len(values)


@pytest.mark.parametrize(
    ("tests", "expected"),
    [(0.2, [0.71, 0.83, 1.03]), (0.5, [0.85, 0.80, 1.01]), (2, [0.93, 0.77, 1.00])],
)
def test_the_stated_biases_appear_in_simulation(tests, expected):
    lives = simulate(np.random.default_rng(1), np.full(600_000, 0.02), tests)
    totals = contributions(lives.histories(), 0.15).sum(axis=0)
    found = totals[EVENTS] / totals[YEARS][:-1] / lives.true_rates(lives.age > 0)
    np.testing.assert_allclose(found, expected, atol=0.025)
