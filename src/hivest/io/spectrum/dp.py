"""The .DP member: from tagged blocks to named arrays."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.spectrum import tags
from hivest.io.spectrum.blocks import Blocks, split_tag
from hivest.io.spectrum.checks import check_cells, check_version, check_years
from hivest.io.spectrum.quantities import (
    AXES,
    QUANTITIES,
    CaseReports,
    Quantity,
    StoredResults,
    quantities_of,
)
from hivest.io.spectrum.tags import Layout
from hivest.notices import Notice
from hivest.types import Array

_MISSING_CODE = -9999

# A fault in these costs a comparison, not an estimate, so it need not stop the reading.
_DISPENSABLE = {*quantities_of(StoredResults), *quantities_of(CaseReports)} - {
    "plhiv",
    "aids_deaths",
    "age14_hiv",
}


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
    for name, layouts in tags.LAYOUTS.items():
        if layouts[0].if_on and not values.get(f"{name}_on"):
            continue
        with findings.collecting(fatal=name not in _DISPENSABLE):
            needed = [tag for layout in layouts for tag in tags.tags_of(layout)]
            _check_tag_versions(blocks, needed, findings)
            layout = _choose(blocks, layouts)
            if (
                layout
                and layout.may_be_blank
                and not blocks.text(layout.tag, layout.rows[0], layout.column)
            ):
                continue
            if layout:
                value = _read(blocks, layout, name, years)
                check_cells(name, value, years, f"{blocks.place}, <{layout.tag}>")
                values[name] = value
            elif QUANTITIES[name].absent == "required":
                _require(blocks, layouts[0].tag, name)
    for name in ("new_infections", "on_art"):
        if name in values and not values[name].any():  # version 5.56 wrote these as zeros
            del values[name]
    if not any(tag in blocks for tag in ("HIVTFR MV4", "HIVTFR MV3", "HIVTFR MV2")):
        with findings.collecting():
            _require(blocks, "HIVTFR MV4", "frr_age")
    return values


def _require(blocks: Blocks, tag: str, meaning: str) -> None:
    if tag not in blocks:
        others = blocks.versions(split_tag(tag)[0])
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
    for stem in dict.fromkeys(split_tag(tag)[0] for tag in needed):
        present = blocks.versions(stem)
        unknown = [tag for tag in present if tag not in tags.KNOWN_TAGS]
        known = sorted(tag for tag in tags.KNOWN_TAGS if split_tag(tag)[0] == stem)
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


def _read(blocks: Blocks, layout: Layout, name: str, years: Array) -> Any:
    quantity = QUANTITIES[name]
    for tag in tags.tags_of(layout):
        _require(blocks, tag, name)
    rows = [row + _shift(blocks, layout) for row in layout.rows]
    parts = (layout.tag, *layout.continued_in)
    width = layout.width or _width(quantity, len(rows) * len(parts), len(years))
    table = np.concatenate([blocks.numbers(tag, rows, width, layout.column) for tag in parts])
    if name == "cd4_progression":
        table = table.reshape(-1, 7)[:, :-1]
    if layout.missing == "zero":
        table[table == 0] = np.nan
    if layout.missing == "code":
        table[table == _MISSING_CODE] = np.nan
        table[~(table > 0).any(axis=1)] = np.nan  # series carried over from old files are all 0
    if not quantity.axes:
        return table.item()
    lengths = {"year": len(years)} | {axis: len(labels) for axis, labels in AXES.items()}
    return table.reshape([lengths.get(axis, -1) for axis in quantity.axes])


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
