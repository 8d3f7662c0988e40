"""Spreading draws over sex and age in Spectrum's pattern, and calibrating them to its totals.

Prevalence and coverage keep Spectrum's odds ratios between groups, and incidence its rate ratios.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hivest.arrays import ratio
from hivest.district.inputs.ages import AgeInputs
from hivest.labels import AGES_15_49
from hivest.types import Array

_MARGIN = 1e-6  # keeps proportions from 0 and 1
_MAX_STEPS, _SOLVED = 100, 1e-7  # the last step in a logit; Newton's error is then its square
_FEMALE = 1


class People(NamedTuple):
    """Each is (sex, group, district, draw)."""

    population: Array
    plhiv: Array
    on_art: Array
    new_infections: Array  # 0 among children, for whom they are not estimated


def spread(counts: Mapping[str, Array], ages: AgeInputs, at: int) -> People:
    """For the year ``at`` from the start, so that ages 15-49 add up to ``model.yearly_counts``.

    Older people take the offsets of ages 15-49, and children those of women.
    """
    starts = np.array([group.start for group in ages.groups])
    children = starts < AGES_15_49.start
    fitted = slice(children.sum(), (starts < 50).sum())
    totals = {name: own[at][:, None] for name, own in counts.items()}
    axes = (1,) if len(totals["on_art"]) == 2 else (0, 1)  # what one fitted total covers
    national = {name: own[at][..., None, None] for name, own in ages.national.items()}

    def scaled(pattern: Array, total: Array) -> Array:
        return np.asarray(pattern * ratio(total, pattern[:, fitted].sum(axes, keepdims=True)))

    def part(whole: Array, share: Array, total: Array) -> Array:
        odds = _odds(share)
        factor = _odds_factor(whole[:, fitted], odds[:, fitted], total, axes)
        if len(axes) == 1:
            factor = np.where(children[:, None, None], factor[_FEMALE], factor)
        return _share_of(whole, odds * factor)

    positive = totals["untreated"] + totals["on_art"]
    population = scaled(ages.population[at][..., None], positive + totals["susceptible"])
    plhiv = part(population, ratio(national["plhiv"], national["population"]), positive)
    on_art = part(plhiv, ratio(national["on_art"], national["plhiv"]), totals["on_art"])
    rate = ratio(national["new_infections"], national["population"] - national["plhiv"])
    # Before Spectrum's epidemic begins it has no pattern, and the floor makes that a flat one.
    rate = rate.clip(_MARGIN**2) * ~children[:, None, None]
    infections = scaled(rate * (population - plhiv), totals["infections"])
    return People(population, plhiv, on_art, infections)


def calibrated(people: People, ages: AgeInputs, at: int) -> People:
    """With mean national totals that are Spectrum's in each sex and age. Each adjustment is the
    same in every district and draw, so the districts' differences and the intervals remain."""
    axes, draws = (2, 3), people.population.shape[-1]
    wanted = {name: draws * own[at][..., None, None] for name, own in ages.national.items()}

    def scaled(values: Array, name: str) -> Array:
        return np.asarray(values * ratio(wanted[name], values.sum(axes, keepdims=True)))

    def part(whole: Array, share: Array, name: str) -> Array:
        odds = _odds(share)
        return _share_of(whole, odds * _odds_factor(whole, odds, wanted[name], axes))

    population = scaled(people.population, "population")
    plhiv = part(population, ratio(people.plhiv, people.population), "plhiv")
    on_art = part(plhiv, ratio(people.on_art, people.plhiv), "on_art")
    return People(population, plhiv, on_art, scaled(people.new_infections, "new_infections"))


def _odds(share: Array) -> Array:
    share = share.clip(_MARGIN, 1 - _MARGIN)
    return np.asarray(share / (1 - share))


def _share_of(whole: Array, odds: Array) -> Array:
    return np.asarray(whole * (odds / (1 + odds)))


def _odds_factor(whole: Array, odds: Array, total: Array, axes: tuple[int, ...]) -> Array:
    """What to multiply ``odds`` by for their shares of ``whole`` to sum to ``total`` over ``axes``.

    Newton's method on the logit of the overall share, which is nearly linear in the log factor.
    """
    everyone = whole.sum(axes, keepdims=True)
    wanted = ratio(total, everyone).clip(0, 1 - _MARGIN**2)
    solvable = wanted > 0
    factor = np.ones(wanted.shape)
    for _ in range(_MAX_STEPS):
        without = 1 / (1 + odds * factor)
        having = whole * odds * factor * without
        yes, no, slope = (
            np.where(solvable, own.sum(axes, keepdims=True), 1)
            for own in (having, whole * without, having * without)
        )
        miss = np.log(np.where(solvable, wanted / (1 - wanted) * no / yes, 1))
        # The slope is at most 1, so a step of ``miss`` never overshoots, however long it is.
        reach = np.abs(miss).clip(1)
        step = (miss / (slope * (1 / yes + 1 / no))).clip(-reach, reach)
        factor = factor * np.exp(step)
        if not (np.abs(step) > _SOLVED).any():
            return np.asarray(factor * solvable)
    raise ArithmeticError("the offsets of the age groups were not found")
