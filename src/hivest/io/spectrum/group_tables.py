"""An input folder's tables of key populations: the groups, their sizes and national series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hivest.errors import Findings, listed, refusal, suggestion
from hivest.io.observation_tables import area_column
from hivest.io.spectrum.model import (
    BY_SCALE,
    DEFAULT_START_YEAR,
    KEY_POPULATIONS,
    LEAVERS,
    NOT_CALIBRATED,
    ONE_GROUP_LIMITS,
    REMAINING,
    TO_LAST_SURVEY,
    TO_VALUE,
    Condition,
    Region,
)
from hivest.io.table import Column, read_table, write_table
from hivest.io.table.columns import NumberKind
from hivest.io.text import DecimalMark
from hivest.labels import fold
from hivest.notices import Notice
from hivest.types import Array

_OTHER = "other"
_KINDS = {fold(code): kind for kind, code in reversed(KEY_POPULATIONS.items())}
_KINDS |= {"pwid": "people who inject", "people_who_inject_drugs": "people who inject"}
_KINDS |= {"remaining": REMAINING} | {fold(kind): kind for kind in (*KEY_POPULATIONS, _OTHER)}
_CALIBRATIONS = {"none": "", "last_survey": TO_LAST_SURVEY, "value": TO_VALUE, "scale": BY_SCALE}


def _one_of(text: str, spellings: Mapping[str, str], known: Sequence[str]) -> str:
    if fold(text) not in spellings:
        raise ValueError(
            Notice(
                "groups.unknown_word",
                "'{text}' is not known{hint}; write one of: {known}",
                text=text.strip(),
                hint=suggestion(text.strip(), known),
                known=known,
            )
        )
    return spellings[fold(text)]


def _parse_kinds(text: str) -> tuple[str, ...]:
    kinds = {_one_of(part, _KINDS, [*KEY_POPULATIONS, _OTHER]) for part in text.split("+")}
    return tuple(kind for kind in KEY_POPULATIONS if kind in kinds)


_GROUP_COLUMNS = (
    Column("area", aliases=("group", "name")),
    Column("kind", _parse_kinds),
    Column("percent_male", "percent", low=0, high=100),
    Column("start_year", "number", required=False),
    Column("turnover_years", "number", required=False),
    Column("leavers_join", required=False),
    Column("leavers", lambda text: _one_of(text, {w: w for w in LEAVERS}, LEAVERS), required=False),
    Column("excess_mortality", "proportion", required=False),
    Column("art_share", "proportion", required=False),
    Column(
        "calibration", lambda text: _one_of(text, _CALIBRATIONS, [*_CALIBRATIONS]), required=False
    ),
    Column("calibration_value", "ratio", required=False, low=0),
    Column("calibration_year", "integer", required=False),
)


def read_groups(path: Path, decimal: DecimalMark | None, findings: Findings) -> list[Region]:
    """The groups, as yet without their sizes."""
    table = read_table(path, _GROUP_COLUMNS, key=["area"], decimal=decimal)
    findings.warnings += table.warnings
    if table.frame.empty:
        raise refusal("observations.no_rows", "{path}: the table has no rows", path=path)
    spelt = {fold(name) or name: name for name in table.frame["area"]}
    groups = []
    for _, cells in table.records():
        if destination := cells.get("leavers_join"):
            cells["leavers_join"] = spelt.get(fold(destination), destination)
            cells.setdefault("leavers", LEAVERS[0])
        if "calibration_year" in cells:
            cells["calibration_year"] = int(cells["calibration_year"])
        name, kinds = cells.pop("area"), cells.pop("kind")
        start = cells.pop("start_year", DEFAULT_START_YEAR)
        groups.append(Region(name, start, np.empty(0), key_populations=kinds, **cells))
    return groups


def _area(areas: Sequence[str]) -> Column:
    column = area_column(areas)
    return replace(column, aliases=(*column.aliases, "group"))


def read_sizes(
    path: Path,
    groups: Sequence[Region],
    years: Array,
    adults: Array,
    decimal: DecimalMark | None,
    findings: Findings,
) -> list[Region]:
    """The groups with a size in every year. ``adults`` (sex, year) are all those aged 15-49."""
    areas, everyone = [group.name for group in groups], adults.sum(axis=0)
    columns = [
        _area(areas),
        Column("year", "integer", low=years[0], high=years[-1]),
        Column("size", "count", required=False, aliases=("population",), low=0),
        Column("share", "proportion", required=False),
    ]
    shares = read_table(path, columns, other_columns="ignore", decimal=decimal).frame["share"]
    unit: NumberKind = "ratio" if shares.notna().any() else "count"  # in which 25,000 is no doubt
    columns += [Column(name, unit, required=False, low=0) for name in ("lower", "upper")]
    table = read_table(path, columns, key=["area", "year"], decimal=decimal)
    findings.warnings += table.warnings
    own = Findings()
    known: dict[str, dict[int, float]] = {}
    bounds: dict[str, tuple[float, float]] = {}
    for place, cells in sorted(table.records(), key=lambda record: record[1]["year"]):
        area, index = cells.get("area", areas[0]), cells["year"] - years[0]
        with own.collecting():
            value = _size_or_share(cells, place)
            known.setdefault(area, {})[index] = value * (everyone[index] if "share" in cells else 1)
            if "lower" in cells:
                bounds[area] = cells["lower"] / value, cells["upper"] / value
    own.raise_errors()
    sizes = {}
    for area, by_index in known.items():
        given, values = list(by_index), np.array(list(by_index.values()))
        sizes[area] = everyone * np.interp(years, years[given], values / everyone[given])
        sizes[area][given] = values  # to the last digit
    sizes |= sizes_left_over(groups, sizes, adults, str(path))
    return [replace(g, population=sizes[g.name], size_bounds=bounds.get(g.name)) for g in groups]


def _size_or_share(cells: Mapping[str, Any], place: str) -> float:
    if ("size" in cells) == ("share" in cells):
        raise refusal("sizes.size_or_share", "{place}: give either a size or a share", place=place)
    value = float(cells.get("size", cells.get("share")))
    if 0 < cells.get("size", 0) < 1:
        raise refusal(
            "sizes.under_one",
            "{place}: the size is {size:g} people; a proportion belongs in the column 'share'",
            place=place,
            size=value,
        )
    lower, upper = cells.get("lower", np.nan), cells.get("upper", np.nan)
    if cells.keys() & {"lower", "upper"} and not 0 < lower <= value <= upper:
        raise refusal(
            "sizes.bounds",
            "{place}: lower and upper must both be given, in the same unit as the row's {value:g}, "
            "with 0 < lower ≤ {value:g} ≤ upper. If they are in percent, name their columns "
            "'lower (%)' and 'upper (%)'",
            place=place,
            value=value,
        )
    return value


def sizes_left_over(
    groups: Sequence[Region], sizes: Mapping[str, Array], adults: Array, place: str
) -> dict[str, Array]:
    """For each remaining population that has no size: what the other groups leave of its sex."""
    given = [np.outer(g.sex_shares, sizes[g.name]) for g in groups if g.name in sizes]
    left, found, findings = adults - sum(given), {}, Findings()
    claimed = np.zeros(len(adults), dtype=bool)
    # A group of both sexes gets only what no group of one sex has taken.
    for group in sorted(groups, key=lambda group: group.sex == "both"):
        if group.name in sizes:
            continue
        sexes = (group.sex_shares > 0) & ~claimed
        if REMAINING not in group.key_populations or not sexes.any():
            findings.refuse(
                "sizes.no_row",
                "{place}: no row for the group '{name}'. Only one remaining population of each sex "
                "can do without, and gets what the other groups leave",
                place=place,
                name=group.name,
            )
        elif (left[sexes] <= 0).any():
            findings.refuse(
                "sizes.nobody_left",
                "{place}: the other groups leave nobody for '{name}'; check that sizes are people "
                "aged 15-49, and shares are proportions (0.01 for 1%)",
                place=place,
                name=group.name,
            )
        found[group.name], claimed = left[sexes].sum(axis=0), claimed | sexes
    findings.raise_errors()
    return found


def read_conditions(
    path: Path, regions: Sequence[Region], decimal: DecimalMark | None, findings: Findings
) -> list[Region]:
    areas = [region.name for region in regions]
    limits = [Column(name, "proportion", required=False) for name in ("above", "below")]
    table = read_table(path, [_area(areas), Column("year", "integer"), *limits], decimal=decimal)
    findings.warnings += table.warnings
    conditions: dict[str, list[Condition]] = {area: [] for area in areas}
    for place, cells in table.records():
        if not cells.keys() & {"above", "below"}:
            findings.refuse(
                "conditions.no_limit", "{place}: has neither 'above' nor 'below'", place=place
            )
        conditions[cells.pop("area", areas[0])].append(Condition(**cells))
    return [replace(region, conditions=tuple(conditions[region.name])) for region in regions]


def read_series(
    path: Path, years: Array, decimal: DecimalMark | None, findings: Findings
) -> dict[str, Array]:
    """The national series that the table has. A column left out, or empty, is not among them."""
    columns = [
        Column(name, "number", required=False, low=low, high=high)
        for name, (low, high) in ONE_GROUP_LIMITS.items()
    ]
    year = Column("year", "integer", low=years[0], high=years[-1])
    table = read_table(path, [year, *columns], key=["year"], decimal=decimal)
    findings.warnings += table.warnings
    frame = table.frame.set_index("year").reindex(years).dropna(axis="columns", how="all")
    if len(gaps := years[frame.isna().any(axis="columns")]):
        raise refusal(
            "one_group.gaps",
            "{path}: values are missing in {years}. Fill in every year, or delete a whole column "
            "to have it derived from Spectrum's results",
            path=path,
            years=listed(list(gaps)),
        )
    series = {str(name): values.to_numpy() for name, values in frame.items()}
    if "art_15_49" not in series:
        return {name: values for name, values in series.items() if name != "art_is_fraction"}
    fraction = series.setdefault("art_is_fraction", np.zeros(len(years)))
    if len(wrong := years[~np.isin(fraction, (0, 1)) | (fraction * series["art_15_49"] > 1)]):
        raise refusal(
            "one_group.art_fraction",
            "{path}: in {years}, art_is_fraction must be 0, or 1 with an art_15_49 of at most 1",
            path=path,
            years=listed(list(wrong)),
        )
    return series


def write_groups(groups: Sequence[Region], years: Array, folder: Path) -> None:
    """``groups.csv``, and ``sizes.csv`` with every year, and any bounds in the last."""
    words = {name: word for word, name in _CALIBRATIONS.items()}
    words |= dict.fromkeys(NOT_CALIBRATED, "none")
    rows = [
        vars(group)
        | {
            "area": group.name,
            "kind": " + ".join(group.key_populations) or _OTHER,
            "calibration": words.get(group.calibration, group.calibration),
        }
        for group in groups
    ]
    table = pd.DataFrame(rows, columns=[column.name for column in _GROUP_COLUMNS])
    table = table.astype({"calibration_year": "Int64"})
    write_table(table, folder / "groups.csv", unambiguous=True)
    sizes = []
    for group in groups:
        bounds = np.full((2, len(years)), np.nan)
        bounds[:, -1] = np.multiply(group.size_bounds or np.nan, group.population[-1])
        columns = {"size": group.population, "lower": bounds[0], "upper": bounds[1]}
        sizes.append(pd.DataFrame({"area": group.name, "year": years, **columns}))
    write_table(pd.concat(sizes), folder / "sizes.csv", unambiguous=True)


def write_conditions(regions: Sequence[Region], path: Path) -> None:
    rows = [{"area": r.name, **own._asdict()} for r in regions for own in r.conditions]
    if rows:
        write_table(pd.DataFrame(rows), path, unambiguous=True)
