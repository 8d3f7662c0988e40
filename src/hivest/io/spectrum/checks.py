"""Checks that hold whether the input came as a PJNZ or as a folder."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError
from hivest.io.spectrum.model import Workset, at_least, parse_version
from hivest.io.spectrum.quantities import QUANTITIES
from hivest.io.table.numbers import MAX_MAGNITUDE
from hivest.labels import TOTAL_AREA, fold
from hivest.types import Array

OLDEST_VERSION, NEWEST_VERSION = "5.56", "6.45"


def check_years(first: float, final: float, place: str) -> Array:
    """The projection's years."""
    if not (first in range(1900, 2200) and final in range(1900, 2200) and first < final):
        raise InputError(f"{place}: {first:g} to {final:g} is not a possible span of years")
    return np.arange(int(first), int(final) + 1)


def check_version(version: str, place: str, findings: Findings) -> None:
    try:
        newer = parse_version(version)[0] > parse_version(NEWEST_VERSION)[0]
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if newer or not at_least(version, OLDEST_VERSION):
        findings.warnings.append(
            f"{place}: Spectrum {version} is outside the versions known, {OLDEST_VERSION} to "
            f"{NEWEST_VERSION}; `hivest project` shows whether its results are reproduced"
        )


def check_cells(name: str, value: Any, years: Array, place: str) -> None:
    """Refuse values outside the quantity's declared limits."""
    quantity, cells = QUANTITIES[name], np.asarray(value, dtype=float)
    faults = {
        "not a number": np.isinf(cells) | (np.isnan(cells) & (not quantity.gaps)),
        f"below {np.ceil(quantity.low) + 0:g}": cells < quantity.low,
        f"above {quantity.high:g}": cells > quantity.high,
        f"beyond {MAX_MAGNITUDE:g}": np.isfinite(cells) & (abs(cells) > MAX_MAGNITUDE),
        "not a whole number": quantity.whole & np.isfinite(cells) & (cells != np.round(cells)),
    }
    problems = [
        f"{place}: {_first_cell(name, wrong, years, cells)}, which is {fault} ({quantity.unit})"
        for fault, wrong in faults.items()
        if wrong.any()
    ]
    if problems:
        raise InputError(*problems)


def _first_cell(name: str, wrong: Array, years: Array, cells: Array) -> str:
    quantity = QUANTITIES[name]
    index = tuple(np.argwhere(wrong)[0]) if wrong.ndim else ()
    labels = quantity.labels(years, cells.shape)
    where = ", ".join(
        f"{a} {ls[i]}" for a, ls, i in zip(quantity.axes, labels, index, strict=False)
    )
    others = f" (and {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
    return f"{name}{' at ' + where if where else ''}{others} is {cells[index]:g}"


def check_together(values: Mapping[str, Any], years: Array, place: str, findings: Findings) -> None:
    """Checks across cells and quantities, of those that could be read."""

    def refuse(name: str, wrong: Array, cells: Array, cause: str) -> None:
        if wrong.any():
            findings.errors.append(f"{place}: {_first_cell(name, wrong, years, cells)}{cause}")

    def given(*names: str) -> bool:
        return all(values.get(name) is not None for name in names)

    if given("art_input", "art_is_percent"):
        art = values["art_input"]
        above = (values["art_is_percent"] == 1) & (art > 100)
        refuse("art_input", above, art, ", but it is marked as a percentage")
    if given("cd4_initial_percent"):
        total = values["cd4_initial_percent"].sum(axis=-1)
        refuse("cd4_initial_percent", abs(total - 100) > 2, total, " summed over cd4, not 100")
    if given("population"):
        adults = values["population"][:, 15:50].sum(axis=(0, 1))
        if (adults <= 0).any():
            findings.errors.append(
                f"{place}: population has nobody aged 15-49 in {years[adults <= 0][0]}; "
                "in Spectrum, calculate the projection before saving it"
            )
    if given("population", "plhiv"):
        above = values["plhiv"] > values["population"] + 0.5
        above[:, 15:] = False  # only the children's results feed the model
        refuse("plhiv", above, values["plhiv"], ", more than the population: prevalence above 100%")
    if given("age14_hiv") and (values["age14_hiv"].sum(axis=(1, 2)) < -0.5).any():
        findings.errors.append(f"{place}: age14_hiv sums to a negative number of children")
    if given("special_eligibility") and (values["special_eligibility"][:, 1] > 100).any():
        findings.errors.append(f"{place}: special_eligibility has a percentage above 100")
    if given("plhiv") and not given("age14_hiv") and not given("plhiv_5y", "on_art_5y"):
        findings.errors.append(
            f"{place}: neither age14_hiv nor plhiv_5y with on_art_5y could be read, "
            "so the ART status of those who turn 15 is not known"
        )


def check_regions(workset: Workset, years: Array, place: str, findings: Findings) -> None:
    names = [fold(region.name) or region.name for region in workset.regions]
    for region, name in zip(workset.regions, names, strict=True):
        where = f"{place}, region '{region.name}'"
        if names.count(name) > 1:
            findings.errors.append(f"{where}: two regions have this name")
        if name == TOTAL_AREA and len(names) > 1:
            findings.errors.append(f"{where}: this name is kept for the sum of the regions")
        if not years[0] <= region.start_year < years[-1]:
            findings.errors.append(
                f"{where}: the epidemic's start year {region.start_year:g} is outside the "
                f"projection, {years[0]} to {years[-1]}"
            )
        if len(names) > 1 and not (np.isfinite(region.population) & (region.population >= 0)).all():
            findings.errors.append(f"{where}: the population is negative or not a number")
