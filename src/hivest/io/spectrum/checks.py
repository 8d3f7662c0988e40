"""Checks that hold whether the input came as a PJNZ or as a folder."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.spectrum.model import Workset, at_least, parse_version, region_place
from hivest.io.spectrum.quantities import FROM_EPP, QUANTITIES
from hivest.io.table.numbers import MAX_MAGNITUDE
from hivest.labels import TOTAL_AREA, fold
from hivest.notices import Notice, placed
from hivest.types import Array

OLDEST_VERSION, NEWEST_VERSION = "5.56", "6.45"
_MOST_FLAWS_SHOWN = 5


def check_years(first: float, final: float, place: str) -> Array:
    """The projection's years."""
    if not (first in range(1900, 2200) and final in range(1900, 2200) and first < final):
        raise refusal(
            "spectrum.impossible_years",
            "{place}: {first:g} to {final:g} is not a possible span of years",
            place=place,
            first=first,
            final=final,
        )
    return np.arange(int(first), int(final) + 1)


def check_version(version: str, place: str, findings: Findings) -> None:
    try:
        newer = parse_version(version)[0] > parse_version(NEWEST_VERSION)[0]
    except ValueError as error:
        raise InputError(placed(place, error)) from None
    if newer or not at_least(version, OLDEST_VERSION):
        findings.warn(
            "spectrum.unknown_version",
            "{place}: Spectrum {version} is outside the versions known, {oldest_version} to "
            "{newest_version}; `hivest project` shows whether its results are reproduced",
            place=place,
            version=version,
            oldest_version=OLDEST_VERSION,
            newest_version=NEWEST_VERSION,
        )


def check_cells(name: str, value: Any, years: Array, place: str) -> None:
    """Refuse values outside the quantity's declared limits."""
    quantity, cells = QUANTITIES[name], np.asarray(value, dtype=float)
    finite = np.isfinite(cells)
    faults = [
        (
            np.isinf(cells) | (np.isnan(cells) & (not quantity.gaps)),
            Notice("spectrum.fault_not_number", "not a number"),
        ),
        (
            cells < quantity.low,
            Notice("spectrum.fault_below", "below {limit:g}", limit=np.ceil(quantity.low) + 0),
        ),
        (
            cells > quantity.high,
            Notice("spectrum.fault_above", "above {limit:g}", limit=quantity.high),
        ),
        (
            finite & (abs(cells) > MAX_MAGNITUDE),
            Notice("spectrum.fault_beyond", "beyond {limit:g}", limit=MAX_MAGNITUDE),
        ),
        (
            quantity.whole & finite & (cells != np.round(cells)),
            Notice("spectrum.fault_not_whole", "not a whole number"),
        ),
    ]
    problems = [
        Notice(
            "spectrum.bad_value",
            "{place}: {cell}, which is {fault} ({unit})",
            place=place,
            cell=_first_cell(name, wrong, years, cells),
            fault=fault,
            unit=quantity.unit,
        )
        for wrong, fault in faults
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
    others = (
        Notice("spectrum.more_cells", " (and {count} more)", count=wrong.sum() - 1)
        if wrong.sum() > 1
        else ""
    )
    if not where:
        return Notice("spectrum.scalar", "{name} is {value:g}", name=name, value=cells[index])
    return Notice(
        "spectrum.cell",
        "{name} at {where}{others} is {value:g}",
        name=name,
        where=where,
        others=others,
        value=cells[index],
    )


def check_together(values: Mapping[str, Any], years: Array, place: str, findings: Findings) -> None:
    """Checks across cells and quantities, of those that could be read."""

    def refuse(name: str, wrong: Array, cells: Array, cause: str) -> None:
        if wrong.any():
            findings.refuse(
                "spectrum.inconsistent_value",
                "{place}: {cell}{cause}",
                place=place,
                cell=_first_cell(name, wrong, years, cells),
                cause=cause,
            )

    def given(*names: str) -> bool:
        return all(values.get(name) is not None for name in names)

    if given("art_input", "art_is_percent"):
        art = values["art_input"]
        above = (values["art_is_percent"] == 1) & (art > 100)
        refuse(
            "art_input",
            above,
            art,
            Notice("spectrum.marked_as_percent", ", but it is marked as a percentage"),
        )
    if given("cd4_initial_percent"):
        total = values["cd4_initial_percent"].sum(axis=-1)
        refuse(
            "cd4_initial_percent",
            abs(total - 100) > 2,
            total,
            Notice("spectrum.not_100", " summed over cd4, not 100"),
        )
    if given("population"):
        adults = values["population"][:, 15:50].sum(axis=(0, 1))
        if (adults <= 0).any():
            findings.refuse(
                "spectrum.no_adults",
                "{place}: population has nobody aged 15-49 in {year}; in Spectrum, calculate the "
                "projection before saving it",
                place=place,
                year=years[adults <= 0][0],
            )
    if given("population", "plhiv"):
        above = values["plhiv"] > values["population"] + 0.5
        above[:, 15:] = False  # only the children's results feed the model
        refuse(
            "plhiv",
            above,
            values["plhiv"],
            Notice(
                "spectrum.above_population", ", more than the population: prevalence above 100%"
            ),
        )
    if given("age14_hiv") and (values["age14_hiv"].sum(axis=(1, 2)) < -0.5).any():
        findings.refuse(
            "spectrum.negative_children",
            "{place}: age14_hiv sums to a negative number of children",
            place=place,
        )
    if given("special_eligibility") and (values["special_eligibility"][:, 1] > 100).any():
        findings.refuse(
            "spectrum.eligibility_above_100",
            "{place}: special_eligibility has a percentage above 100",
            place=place,
        )
    if given("plhiv") and not given("age14_hiv") and not given("plhiv_5y", "on_art_5y"):
        findings.refuse(
            "spectrum.no_entrant_status",
            "{place}: neither age14_hiv nor plhiv_5y with on_art_5y could be read, so the ART "
            "status of those who turn 15 is not known",
            place=place,
        )
    # Spectrum's factor is never exactly 1 throughout, unless the cap allows no other.
    if (
        values.get("prevalence_adjust_on") == 1
        and values.get("incidence_source") == FROM_EPP
        and values.get("prevalence_adjust_cap") != 1
        and np.any(values.get("incidence_percent", 0))
        and np.all(values.get("incidence_adjustment", 1) == 1)
    ):
        findings.warn(
            "spectrum.no_adjustment",
            "{place}: Spectrum is set to adjust incidence to EPP's prevalence, but the factors "
            "(incidence_adjustment, <IncidenceAdjustmentFactor MV>) are missing or all 1, so "
            "`hivest project` will not give its numbers. Calculate the projection in Spectrum "
            "and save it again; if no adjustment is meant, switch it off (prevalence_adjust_on)",
            place=place,
        )


def stopping_fits(problems: Sequence[Notice]) -> list[Notice]:
    """The problems of a workset, as a warning for the commands that can do without it."""
    if not problems:
        return []
    distinct = list(dict.fromkeys(problems))
    if (more := len(distinct) - _MOST_FLAWS_SHOWN) > 0:
        rest = Notice("spectrum.more_flaws", "and {more} more (see `hivest inspect`)", more=more)
        distinct[_MOST_FLAWS_SHOWN:] = [rest]
    return [
        Notice(
            "spectrum.flawed_workset",
            "{problems:; }. Only fits to the EPP data are stopped by this. Repair it in EPP, or "
            "in the folder that `hivest convert` writes",
            problems=distinct,
        )
    ]


def check_regions(workset: Workset, years: Array, place: str, findings: Findings) -> None:
    names = [fold(region.name) or region.name for region in workset.regions]
    for region, name in zip(workset.regions, names, strict=True):
        where = region_place(place, region.name)
        if names.count(name) > 1:
            findings.refuse(
                "spectrum.repeated_region", "{where}: two regions have this name", where=where
            )
        if name == TOTAL_AREA and len(names) > 1:
            findings.refuse(
                "spectrum.reserved_region",
                "{where}: this name is kept for the sum of the regions",
                where=where,
            )
        if not years[0] <= region.start_year < years[-1]:
            findings.refuse(
                "spectrum.start_outside",
                "{where}: the epidemic's start year {start_year:g} is outside the projection, "
                "{first} to {last}",
                where=where,
                start_year=region.start_year,
                first=years[0],
                last=years[-1],
            )
        if len(names) > 1 and not (np.isfinite(region.population) & (region.population >= 0)).all():
            findings.refuse(
                "spectrum.bad_population",
                "{where}: the population is negative or not a number",
                where=where,
            )
