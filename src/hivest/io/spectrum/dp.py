"""The .DP member: from tagged blocks to named arrays."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.spectrum import block_checks, tags
from hivest.io.spectrum.blocks import DATA_COLUMN, MISSING_CODE, Blocks, split_tag
from hivest.io.spectrum.checks import check_cells, check_version, check_years
from hivest.io.spectrum.omissions import missing_blocks, unread_entries
from hivest.io.spectrum.quantities import (
    AXES,
    FROM_EPP,
    QUANTITIES,
    CaseReports,
    NotModelled,
    Quantity,
    StoredResults,
    quantities_of,
)
from hivest.io.spectrum.tags import Layout
from hivest.notices import Notice
from hivest.types import Array

_INJECTING = ("injecting_share", "injecting_sex_ratio", "injecting_mortality_percent")

# A fault in these costs a comparison or a refinement, so it need not stop the reading.
_DISPENSABLE = {
    *(name for group in (StoredResults, CaseReports, NotModelled) for name in quantities_of(group)),
    *_INJECTING,
    "pattern_origin",
} - {"plhiv", "aids_deaths", "age14_hiv"}


def _may_inject(values: Mapping[str, Any]) -> bool:
    """As far as can be told from the blocks that could be read."""
    share, ratio = (np.asarray(values.get(name, 1)) for name in _INJECTING[:2])
    return values.get("incidence_source") == FROM_EPP and bool(((share > 0) & (ratio >= 0)).any())


# A block that the file itself does not use may hold anything, and nobody need hear of it.
_USED_IF: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    **dict.fromkeys(_INJECTING, _may_inject),
    "custom_population_until": lambda values: values.get("custom_population_on"),
    "art_initiation_rate": lambda values: values.get("art_entry_mode") == 5,
    "art_adjust_factor": lambda values: values.get("art_adjust_on", 1),
    "art_adjust_count": lambda values: values.get("art_adjust_on", 1),
    "covid_deaths": lambda values: values.get("covid_deaths_on", 1),
}


def respell_tags(blocks: Blocks, findings: Findings) -> None:
    """Take ``<TFR_MV>`` for ``<TFR MV>``: Spectrum itself spells tags in both ways."""
    for known in sorted(tags.KNOWN_TAGS):
        alike = [tag for tag in blocks.versions(known) if split_tag(tag) == split_tag(known)]
        if alike and known not in blocks:
            blocks.rename(alike[0], known)
            findings.warn(
                "spectrum.respelt_tag",
                "{place}: <{tag}> is read as <{known}>. If its layout changed with its name, it "
                "is misread; `hivest project` shows whether Spectrum's results come back",
                place=blocks.place,
                tag=alike[0],
                known=known,
            )


def read_years(blocks: Blocks) -> Array:
    if tags.FIRST_YEAR_TAG not in blocks:
        _check_tag_versions(blocks, [tags.FIRST_YEAR_TAG], Findings())
        raise refusal(
            "spectrum.not_spectrum",
            "{place}: no block <{first_year_tag}>. Either this is not a Spectrum file, or it "
            "dates from 2016 or earlier: open it in Spectrum and save it again",
            place=blocks.place,
            first_year_tag=tags.FIRST_YEAR_TAG,
        )
    _require(blocks, tags.FINAL_YEAR_TAG, Notice("spectrum.last_year", "the last year"))
    first, final = (
        blocks.numbers(tag, [2], 1).item() for tag in (tags.FIRST_YEAR_TAG, tags.FINAL_YEAR_TAG)
    )
    return check_years(first, final, blocks.place)


def read_version(blocks: Blocks, findings: Findings) -> str:
    _require(blocks, tags.VERSION_TAG, Notice("spectrum.version", "the Spectrum version"))
    block_checks.mend_split_number(blocks, tags.VERSION_TAG, 2, DATA_COLUMN, findings)
    version = blocks.text(tags.VERSION_TAG, 2).replace(",", ".")
    check_version(version, f"{blocks.place}, <{tags.VERSION_TAG}>", findings)
    return version


def read_quantities(blocks: Blocks, years: Array, findings: Findings) -> dict[str, Any]:
    """Every quantity that the member holds and that passes its checks."""
    if not blocks.closed:
        # The blocks that were cut off would otherwise pass for absent and get their defaults.
        findings.refuse(
            "spectrum.truncated",
            "{place}: truncated: the last block has no <End>",
            place=blocks.place,
        )
    values: dict[str, Any] = {}
    by_name = {name: Findings() for name in tags.LAYOUTS}
    for name, layouts in tags.LAYOUTS.items():
        if not layouts[0].if_on or values.get(f"{name}_on"):
            with by_name[name].collecting():
                if (value := _read_checked(blocks, name, years, by_name[name])) is not None:
                    values[name] = value
    for name, own in by_name.items():
        if name not in _USED_IF or _USED_IF[name](values):
            findings.warnings += own.warnings
            if name in _DISPENSABLE:
                findings.warnings += [
                    Notice("spectrum.left_out", "{problem}. The block is left out", problem=problem)
                    for problem in own.errors
                ]
            else:
                findings.errors += own.errors
    for name in ("new_infections", "on_art"):
        if name in values and not values[name].any():  # version 5.56 wrote these as zeros
            del values[name]
    if not any(tag in blocks for tag in ("HIVTFR MV4", "HIVTFR MV3", "HIVTFR MV2")):
        with findings.collecting():
            _require(blocks, "HIVTFR MV4", "frr_age")
    findings.warnings += block_checks.check_totals(blocks, values, years)
    findings.warnings += [*missing_blocks(blocks, values), *unread_entries(blocks, values, years)]
    return values


def _read_checked(blocks: Blocks, name: str, years: Array, findings: Findings) -> Any:
    """None if the member does not hold the quantity."""
    layouts = tags.LAYOUTS[name]
    _check_tag_versions(blocks, [tag for own in layouts for tag in tags.tags_of(own)], findings)
    if not (layout := _choose(blocks, layouts)):
        if QUANTITIES[name].absent == "required":
            _require(blocks, layouts[0].tag, name)
        return None
    for tag in tags.tags_of(layout):
        _require(blocks, tag, name)
        block_checks.check_rows(blocks, tag, findings)
    if layout.may_be_blank and not blocks.text(layout.tag, layout.rows[0], layout.column):
        return None
    value = _read(blocks, layout, name, years, findings)
    check_cells(name, value, years, f"{blocks.place}, <{layout.tag}>")
    return value


def _require(blocks: Blocks, tag: str, meaning: str) -> None:
    if tag not in blocks:
        others = blocks.versions(tag)
        found = (
            Notice("spectrum.unknown_layout", "; the layout of <{tag}> is not known", tag=others[0])
            if others
            else ""
        )
        raise refusal(
            "spectrum.missing_block",
            "{place}: the block <{tag}> ({meaning}) is missing{found}",
            place=blocks.place,
            tag=tag,
            meaning=meaning,
            found=found,
        )


def _check_tag_versions(blocks: Blocks, needed: Sequence[str], findings: Findings) -> None:
    """Refuse a newer layout than we know, rather than take the block for absent."""
    for wanted in needed:
        present = blocks.versions(wanted)
        unknown = [tag for tag in present if tag not in tags.KNOWN_TAGS]
        known = tags.versions_known(wanted)
        for tag in unknown:
            problem = Notice(
                "spectrum.unknown_tag_version",
                "{place}: unknown tag version <{tag}>; hivest reads <{known:>, <}>",
                place=blocks.place,
                tag=tag,
                known=known,
            )
            newer = split_tag(tag)[1] > min(split_tag(other)[1] for other in known)
            if len(unknown) == len(present) and newer:
                raise InputError(problem)
            if len(unknown) == len(present) or newer:
                findings.warn(
                    "spectrum.block_not_used", "{problem}. The block is not used", problem=problem
                )


def _choose(blocks: Blocks, layouts: Sequence[Layout]) -> Layout | None:
    present = [layout for layout in layouts if layout.tag in blocks]
    same_tag = [layout for layout in present if layout.tag == present[0].tag]
    filled = (layout for layout in same_tag if blocks.text(layout.tag, layout.rows[0]))
    return next(filled, same_tag[-1] if same_tag else None)


def _read(blocks: Blocks, layout: Layout, name: str, years: Array, findings: Findings) -> Any:
    quantity = QUANTITIES[name]
    rows = [row + _shift(blocks, layout) for row in layout.rows]
    parts = (layout.tag, *layout.continued_in)
    width = layout.width or _width(quantity, len(rows) * len(parts), len(years))
    for tag in () if layout.by_epidemic else parts:
        block_checks.check_cells_in_rows(
            blocks, tag, rows, layout.column, width, name, years, findings
        )
    table = np.concatenate([blocks.numbers(tag, rows, width, layout.column) for tag in parts])
    if name == "cd4_progression":
        table = table.reshape(-1, 7)[:, :-1]
    if layout.missing == "zero":
        table[table == 0] = np.nan
    if layout.missing == "code":
        table[table == MISSING_CODE] = np.nan
    if not quantity.axes:
        return table.item()
    lengths = {"year": len(years)} | {axis: len(labels) for axis, labels in AXES.items()}
    table = table.reshape([lengths.get(axis, -1) for axis in quantity.axes])
    if layout.missing == "code":
        # Series carried over from old files are all 0. One group within a series may truly be.
        for series in table if quantity.axes[0] == "source" else [table]:
            if not (series > 0).any():
                series[...] = np.nan
    return table


def _shift(blocks: Blocks, layout: Layout) -> int:
    if not layout.shift_by:
        return 0
    code = blocks.numbers(layout.shift_by, [2], 1).item()
    if code not in range(100):
        raise refusal(
            "spectrum.unknown_code",
            "{place}, <{shift_by}> row 2: {code:g} is not a known code",
            place=blocks.place,
            shift_by=layout.shift_by,
            code=code,
        )
    return int(code)


def _width(quantity: Quantity, rows: int, years: int) -> int:
    if "year" in quantity.axes:
        return years
    return prod(len(AXES[axis]) for axis in quantity.axes) // rows
