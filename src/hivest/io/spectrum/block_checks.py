"""Whether a block is laid out as hivest reads it: by its labels, its size and its own totals.

Labels may be in another language, and other programs write such files too. So a file is refused
only for positive signs of a misreading, and what is merely unusual gets a warning.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from hivest.errors import Findings, InputError, refusal
from hivest.io.spectrum import tags
from hivest.io.spectrum.blocks import Blocks
from hivest.io.spectrum.quantities import QUANTITIES
from hivest.labels import fold
from hivest.notices import Notice
from hivest.types import Array

_MARKER_ROW = 2
_SEXES = ("Males", "Females")
_AGES = [f"Age: {age}" for age in range(81)]
_AGE_GROUPS = [*(f"age: {age}-{age + 4}" for age in range(0, 80, 5)), "age: 80-Up"]
_SPECIAL_GROUPS = (
    *("Pregnant women", "TB/HIV co-infected", "Discordant couples", "Sex workers"),
    *("Men who have sex with men", "Injecting drug users", "Other population"),
)
_INCIDENCE_SOURCES = (
    *("Direct incidence input (15 - 49)", "EPP Incidence (15 - 49)", "AEM Incidence (15-49)"),
    *("Fit incidence to CSAVR", "Fit incidence to mortality data", "ECDC"),
)


def _from_row(first: int, labels: Iterable[str]) -> dict[int, str]:
    return dict(enumerate(labels, first))


def _headed(headings: Sequence[str], labels: Sequence[str]) -> dict[int, str]:
    """From row 3, the labels under each heading. A heading shares the row of its first label."""
    pairs = product(headings, enumerate(labels))
    return _from_row(3, (label if n else f"{heading} {label}" for heading, (n, label) in pairs))


# As English files of Spectrum 5.56 to 6.43 have them. Other blocks have no labels.
_LABELS: dict[str, dict[int, str]] = {
    "BigPop MV3": _from_row(3, map("; ".join, product(_SEXES, _AGES))),
    "BigPop MV2": _from_row(3, map("; ".join, product(_SEXES, ("Total", "Urban", "Rural"), _AGES))),
    "SurvRate MV2": _headed(_SEXES, [*_AGES, "Age: 80+"]),
    "HIVBySingleAge MV2": _headed(_SEXES, _AGES),
    "RegionalAdjustPopData MV2": _headed(_SEXES, [*_AGES, "All Ages"]),
    "MigrRate MV2": {3: "Male Migration", 4: "All ages", 5: "Female Migration", 6: "All ages"},
    "MigrAgeDist MV2": _headed(("Male Migration", "Female Migration"), _AGE_GROUPS),
    "DistOfHIV MV2": {3: "Males", 20: "Females"},
    "AidsDeathsByAge MV2": {3: "Single Age AIDS Deaths Male", 84: "Single Age AIDS Deaths FeMale"},
    "AIDSDeaths MV2": _headed(
        ("AIDS deaths - Male", "AIDS deaths - Female"), ["age:All Ages", *_AGE_GROUPS]
    ),
    **dict.fromkeys(
        ("HIV MV", "NewInfections MV"),
        _from_row(2, (f"age={age}; Sex={sex}" for age, sex in product(range(18), range(3)))),
    ),
    **dict.fromkeys(
        ("HAARTBySex MV", "HAARTBySexPerNum MV"), _from_row(3, ("Male+Female", *_SEXES))
    ),
    **dict.fromkeys(("AdultARTAdjFactor", "AdultPatsAllocToFromOtherRegion"), _from_row(3, _SEXES)),
    **dict.fromkeys(("PopsEligTreat MV", "CovPopsEligTreat MV"), _from_row(3, _SPECIAL_GROUPS)),
    **dict.fromkeys(("IncidenceByFit MV3", "IncidenceByFit MV4"), _from_row(2, _INCIDENCE_SOURCES)),
    "PropIDU_WB MV": {3: "Epidemic: 0"},
    "EPPSexRatio MV": {3: "Epidemic: 1"},
    "FitIncidenceEditorValues MV2": {4: "New HIV cases - Number", 7: "AIDS deaths - Number"},
    "FitIncidenceEditorValues MV4": {4: "New HIV cases - Number", 9: "AIDS deaths - Number"},
    "FitIncidenceEditorValues MV5": {
        5: "New HIV cases - Number Infected",
        8: "AIDS deaths - Number Infected",
    },
    "FitIncidenceEditorValues MV6": {87: "Fit to total only"},
}

# Where a block ends, if not at the last row that is read. None: it differs between versions.
_LAST_ROWS: dict[str, int | None] = {
    **dict.fromkeys(("PropIDU_WB MV", "EPPSexRatio MV")),
    **dict.fromkeys(("IncidenceByFit MV3", "IncidenceByFit MV4", "CSAVRInputAIDSDeaths MV2"), 7),
    **dict.fromkeys(("CSAVRInputNewDiagnoses MV", "CSAVRInputAIDSDeaths MV"), 3),
    **dict.fromkeys(("CSAVRInputNewDiagnosesBySex MV", "CSAVRInputAIDSDeathsBySex MV"), 5),
    **dict.fromkeys(("HIVTFR MV2", "SexRatioByEpidPatt MV"), 8),
    "CSAVRInputAIDSDeathsBySex MV2": 13,
    "BigPop MV2": 488,
    "RegionalAdjustPopData MV2": 166,
    "IncEpidemicRGIdx MV": 2,
    "FitIncidenceEditorValues MV5": 11,
    "FitIncidenceEditorValues MV6": 100,
}

# Usually whole numbers, so that two of them side by side are no sign of a decimal comma.
_COUNTS = re.compile(r"csavr_.*|art_input|.*_count|.*migrants|cd4_threshold|median_cd4_at_start")
_WHOLE_PART, _FRACTION = re.compile(r"-?\d+"), re.compile(r"\d*[1-9](E[-+]?\d+)?", re.I)
_SAVE_AGAIN = Notice(
    "spectrum.save_again",
    "Open the file in Spectrum, check that table, and save it again; if Spectrum wrote it so, "
    "update hivest",
)


def check_rows(blocks: Blocks, tag: str, findings: Findings) -> None:
    """Whether rows were added to a block, taken from it or moved within it."""
    found, usual = blocks.labels(tag), _LABELS.get(tag, {})
    folded = {row: fold(label) for row, label in usual.items()}
    strays = {own: row for row, own in enumerate(found) if folded.get(row) != own}
    for row, label in folded.items():
        if label in strays and found[row : row + 1] != [label]:
            raise _moved(blocks, tag, usual[row], strays[label], row)
    last, usual_last, marker = blocks.last_row(tag), _last_row(blocks, tag), blocks.marker_row(tag)
    if usual_last is None or last == usual_last:
        return
    if marker is not None and marker - _MARKER_ROW == last - usual_last:
        raise _moved(blocks, tag, "<Value>", marker, _MARKER_ROW)
    # Without the marker it is from another program, which may leave out the rows of no use.
    if last > usual_last or (marker is not None and last):
        findings.warn(
            "spectrum.other_length",
            "{place}, <{tag}>: the data end at row {last}, and not at row {usual}. If a row was "
            "added or removed above the end, the wrong rows are read. {advice}",
            place=blocks.place,
            tag=tag,
            last=last,
            usual=usual_last,
            advice=_SAVE_AGAIN,
        )


def _last_row(blocks: Blocks, tag: str) -> int | None:
    if tag == "HIVSexRatio MV":  # one series, in either row
        return 2 if blocks.text(tag, 2) else 3
    layouts = (own for layouts in tags.LAYOUTS.values() for own in layouts)
    read = [max(own.rows) for own in layouts if tag in (own.tag, *own.continued_in)]
    return _LAST_ROWS.get(tag, max(read, default=None))


def _moved(blocks: Blocks, tag: str, label: str, row: int, usual: int) -> InputError:
    return refusal(
        "spectrum.moved_row",
        "{place}: is labelled '{label}', which belongs at row {usual}, so the wrong rows would "
        "be read. {advice}",
        place=blocks.place_of(tag, row),
        label=label,
        usual=usual,
        advice=_SAVE_AGAIN,
    )


def mend_split_number(blocks: Blocks, tag: str, row: int, column: int, findings: Findings) -> None:
    """Join a row's one number again, where a decimal comma without quotes has cut it in two."""
    cells = blocks.cells(tag, row, column)
    number = ".".join(cells)
    if blocks.comma_separated and re.fullmatch(r"-?\d+\.\d+(E[-+]?\d+|\s*beta.*)?", number, re.I):
        blocks.mend(tag, row, column, [number])
        if len(cells) == 2 and cells[1].strip("0"):
            findings.warn(
                "spectrum.split_number",
                "{place}: the two cells '{cells:,}' are read as {number}, written with a decimal "
                "comma; check that value in Spectrum",
                place=blocks.place_of(tag, row),
                cells=cells,
                number=number,
            )


def check_cells_in_rows(
    blocks: Blocks,
    tag: str,
    rows: Sequence[int],
    column: int,
    width: int,
    name: str,
    years: Array,
    findings: Findings,
) -> None:
    """Whether the rows of a quantity hold more than ``width`` values, or years and no values."""
    quantity = QUANTITIES[name]
    if width == 1 and not quantity.whole:
        mend_split_number(blocks, tag, rows[0], column, findings)
    if "year" in quantity.axes:
        width += spare_years(blocks, years)
    heading = list(map(str, years))
    for row in rows:
        cells = blocks.cells(tag, row, column)
        if cells[: len(years)] == heading:
            raise refusal(
                "spectrum.row_of_years",
                "{place}: holds the years, and not {name}. {advice}",
                place=blocks.place_of(tag, row),
                name=name,
                advice=_SAVE_AGAIN,
            )
        if len(cells) <= width or not _WHOLE_PART.match(cells[width]):
            continue
        fractional = "." in "".join(cells) or not (quantity.whole or _COUNTS.fullmatch(name))
        split = any(_WHOLE_PART.fullmatch(a) and _FRACTION.fullmatch(b) for a, b in pairwise(cells))
        problem = Notice(
            "spectrum.long_row",
            "{place}: {found} values, but {count} are expected. A decimal comma without quotes, "
            "or an added cell, moves every value after it. Save the file again in Spectrum, on a "
            "computer set to use a decimal point",
            place=blocks.place_of(tag, row),
            found=len(cells),
            count=width,
        )
        if blocks.comma_separated and fractional and split:
            raise InputError(problem)
        findings.warnings.append(problem)
        return


def spare_years(blocks: Blocks, years: Array) -> int:
    """How far all series run on, in a file whose last year alone was brought forward."""
    heading = blocks.cells("BigPop MV3", 2) or blocks.cells("BigPop MV2", 2)
    return max(len(heading) - len(years), 0) if heading[:1] == [str(years[0])] else 0


def check_totals(blocks: Blocks, values: Mapping[str, Any], years: Array) -> Iterator[Notice]:
    """Set what was read beside the rows in which Spectrum adds it up."""
    for name, tag, rows in (
        ("art_input", "HAARTBySex MV", [3]),
        ("custom_population", "RegionalAdjustPopData MV2", [84, 166]),
        ("plhiv_5y", "HIV MV", [3, 4]),
        ("new_infections_5y", "NewInfections MV", [3, 4]),
        ("on_art_5y", "OnART MV", [3, 4]),
        ("aids_deaths_5y", "AIDSDeaths MV2", [3, 21]),
    ):
        if name not in values:
            continue
        try:
            totals = blocks.numbers(tag, rows, len(years))
        except InputError:  # nothing else needs them
            continue
        sums = values[name].reshape(len(rows), -1, len(years)).sum(axis=1)
        apart = (totals > 0) & (abs(sums - totals) > 2 + 0.001 * totals)  # 0: not filled in
        if name == "art_input":  # percentages do not add up
            apart &= ~np.any(values.get("art_is_percent", [1]), axis=0)
        if apart.any():
            position, year = np.argwhere(apart)[0]
            yield Notice(
                "spectrum.other_total",
                "{place}: the total for {year} is {total:,.0f}, but the rows read as {name} add "
                "up to {sum:,.0f}. They were edited outside Spectrum, or are misread. {advice}",
                place=blocks.place_of(tag, rows[position]),
                year=years[year],
                total=totals[position, year],
                name=name,
                sum=sums[position, year],
                advice=_SAVE_AGAIN,
            )
