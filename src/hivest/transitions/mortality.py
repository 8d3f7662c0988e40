"""All-cause deaths from another source, split into AIDS and other causes."""

from pathlib import Path

import numpy as np

from hivest.arrays import ratio
from hivest.errors import refusal
from hivest.io.table import Column, read_table
from hivest.labels import TWO_SEXES, AgeRange, parse_sex
from hivest.locale.terms import term
from hivest.notices import Notice, joined
from hivest.survey.meanings import plain_label
from hivest.transitions.ages import Ages, by_single_age
from hivest.transitions.settings import MortalitySettings
from hivest.types import Array

_COLUMNS = (
    Column("sex", parse_sex),
    Column("age_group", lambda text: AgeRange.parse(plain_label(text)), aliases=("age", "ages")),
    Column("deaths", "count", low=0),
    Column("person_years", "count", low=1e-9),
    Column("aids_ratio", "number", required=False, low=0, high=10_000),
    Column("aids_share", "proportion", required=False, high=0.999),
)
_SPLITS = ("aids_ratio", "aids_share")
_HIGHEST_RATE = 0.5


def read_mortality(
    path: Path, settings: MortalitySettings, ages: Ages
) -> tuple[Array, list[Notice]]:
    """([deaths, person-years, AIDS ratio, AIDS share], sex, age group). Ratio or share is NaN."""
    table = read_table(path, _COLUMNS, decimal=settings.decimal)
    rows, warnings = table.frame, list(table.warnings)
    options = {name: value for name in _SPLITS if (value := getattr(settings, name)) is not None}
    given = list(options) or [name for name in _SPLITS if rows[name].notna().any()]
    if len(given) != 1:
        raise refusal(
            "transitions.no_split",
            "{path}: to split deaths by cause, give one of --aids-ratio and --aids-share, or one "
            "such column",
            path=path,
        )
    amount = rows.assign(**options)[given[0]]
    if amount.isna().any():
        raise refusal(
            "transitions.blank_split",
            "{place}: has no {name}",
            place=table.place(amount.isna().idxmax()),
            name=given[0],
        )
    if (high := rows["deaths"] > _HIGHEST_RATE * rows["person_years"]).any():
        raise refusal(
            "transitions.death_rate_too_high",
            "{place}: over {limit} deaths a person-year; both columns must be plain counts",
            place=table.place(high.idxmax()),
            limit=_HIGHEST_RATE,
        )
    counts = np.column_stack([rows["deaths"], rows["person_years"], amount * rows["deaths"]])
    single, sums = by_single_age(table, rows, counts, ages), ages.sums(ages.groups).T
    deaths, years, weighted = np.nan_to_num(single) @ sums
    if (none := deaths == 0).any():
        raise refusal(
            "transitions.no_deaths",
            "{path}: no deaths for {groups}, so no death rate",
            path=path,
            groups=name_cells(none, ages),
        )
    if (partly := np.isnan(single[0]) @ sums > 0).any():
        warnings.append(
            Notice(
                "transitions.deaths_partial",
                "{file}: covers only some ages of {groups}; their rate is used for the whole group",
                file=path.name,
                groups=name_cells(partly, ages),
            )
        )
    splits = [weighted / deaths if name in given else deaths * np.nan for name in _SPLITS]
    return np.array([deaths, years, *splits]), warnings


def split(mortality: Array, exposed: Array) -> tuple[Array, Array]:
    """The death rate from other causes, and the further rate from AIDS among those in I2.

    ``exposed`` is the share of everyone who is in I2, shaped (..., sex, age group).
    """
    deaths, years, aids_ratio, aids_share = mortality
    if np.isnan(aids_ratio).all():
        aids = ratio(aids_share * deaths / years, exposed, np.where(aids_share > 0, np.nan, 0))
        return np.broadcast_to((1 - aids_share) * deaths / years, aids.shape), aids
    other = deaths / (years * (1 + exposed * aids_ratio))
    return other, other * aids_ratio


def name_cells(chosen: Array, ages: Ages) -> str:
    """In words, the cells of a (sex, age group) mask."""
    return joined(
        (
            joined([term(TWO_SEXES[sex]), str(ages.groups[group])])
            for sex, group in np.argwhere(chosen)
        ),
        ", ",
    )
