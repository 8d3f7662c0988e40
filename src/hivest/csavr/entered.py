"""Yearly counts from the tables entered for Spectrum's own tool, and which of their zeros are true.

Spectrum fills the years that nobody typed with 0 as often as with its code for a blank. A folder
holds the tables as they were entered, so they are judged here, in one way for both forms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from hivest.arrays import year_spans
from hivest.errors import Findings, listed, refusal
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import at_least
from hivest.io.spectrum.quantities import AXES, QUANTITIES
from hivest.locale.terms import term
from hivest.notices import Notice, joined
from hivest.types import Array

# Where the years nearby lead one to expect this many, a Poisson count of 0 has a chance of 1 in
# 20,000. Among this many people, a sex with 5% of cases is absent with a chance of 1 in 170.
_TOO_MANY_FOR_NONE, _TOO_MANY_FOR_ONE_SEX = 10, 100
_NEARBY_YEARS = 3
_DIAGNOSES = ("csavr_diagnoses", "csavr_diagnoses_sex", "csavr_diagnoses_sex_age")
_DEATHS = ("csavr_deaths", "csavr_deaths_sex", "csavr_deaths_sex_age")
_BY_CD4 = ("csavr_diagnoses_cd4", "csavr_diagnoses_sex_age_cd4")
_CD4_AXIS = "diagnosis_cd4"


@dataclass(frozen=True, eq=False)
class Counts:
    """By year of the projection. NaN is missing, and zero is zero."""

    diagnoses: Array
    deaths: Array
    by_cd4: Array  # (category, year)
    # As entered, zeros and all: by series, (sex, year) and (sex, age group, year).
    groups: dict[str, tuple[Array, Array]]
    by_sex_and_cd4: Array  # (sex, category, year)


def entered_counts(source: SpectrumInput, deaths_source: int | None, findings: Findings) -> Counts:
    """``deaths_source`` counts from 1. By default it is the one chosen in Spectrum."""
    given = vars(source.case_reports)

    def tables(names: Sequence[str]) -> dict[str, Array]:
        present = (name for name in names if given[name] is not None)
        return {name: _without_negatives(name, given[name], source, findings) for name in present}

    chosen = deaths_source or (source.case_reports.csavr_deaths_source or 0) + 1
    deaths = tables(_DEATHS)
    if chosen > (sources := max(map(len, deaths.values()), default=1)):
        raise refusal(
            "csavr.no_such_deaths",
            "{place}: has {sources} series of deaths, so none numbered {chosen}",
            place=source.place,
            sources=sources,
            chosen=chosen,
        )
    own = {name: table[chosen - 1] for name, table in deaths.items() if len(table) >= chosen}
    filled = {n + 1 for parts in deaths.values() for n, t in enumerate(parts) if (t > 0).any()}
    if filled and chosen not in filled:
        findings.warn(
            "csavr.deaths_elsewhere",
            "{place}: no deaths are fitted, since series {chosen} is chosen and is empty. To fit "
            "series {filled: or }, set deaths_source",
            place=source.place,
            chosen=chosen,
            filled=sorted(filled),
        )
    if not filled and np.nansum(list(tables(["csavr_deaths_hiv_positive"]).values())):
        findings.warn(
            "csavr.deaths_of_all_causes",
            "{place}: its only deaths are of people with HIV from all causes, which are not "
            "fitted; give AIDS deaths in a table with --data",
            place=source.place,
        )
    diagnoses, by_cd4 = tables(_DIAGNOSES), tables(_BY_CD4)

    def part(name: str) -> Array:
        shape = [len(AXES[axis]) for axis in QUANTITIES[name].axes if axis in AXES]
        if (table := (diagnoses | own | by_cd4).get(name)) is None:
            return np.full((*shape, len(source.years)), np.nan)
        return _without_false_groups(name, table, source, Findings())

    return Counts(
        _series("new_diagnoses", diagnoses, 1, source, findings)[0],
        _series("aids_deaths", own, 1, source, findings)[0],
        _series("cd4_categories", by_cd4, len(AXES[_CD4_AXIS]), source, findings),
        {
            "new_diagnoses": (part(_DIAGNOSES[1]), part(_DIAGNOSES[2])),
            "aids_deaths": (part(_DEATHS[1]), part(_DEATHS[2])),
        },
        part(_BY_CD4[1]).sum(axis=1),
    )


def _without_negatives(name: str, table: Array, source: SpectrumInput, findings: Findings) -> Array:
    if (negative := (table < 0).reshape(-1, len(source.years)).any(axis=0)).any():
        findings.warn(
            "csavr.negative_counts",
            "{place}: {table} has negative counts in {years}, which are taken for blanks; correct "
            "them if they are not",
            place=source.place,
            table=name,
            years=year_spans(source.years[negative]),
        )
    return np.where(table < 0, np.nan, table)


def _series(
    series: str, tables: dict[str, Array], parts: int, source: SpectrumInput, findings: Findings
) -> Array:
    """(part, year), each year from the first table that has a count for it.

    A zero gives way to a later table's count: totals keep their zeros when only parts are typed.
    """
    years = source.years
    counts = np.full((parts, len(years)), np.nan)
    leftover, incomplete = np.zeros(len(years), dtype=bool), {}
    for name, table in tables.items():
        if not (table > 0).any():
            continue
        doubts = Findings()
        groups = _without_false_groups(name, table, source, doubts).reshape(-1, parts, len(years))
        own, entered = groups.sum(axis=0), np.nansum(table.reshape(-1, len(years)), axis=0)
        total, so_far = own.sum(axis=0), counts.sum(axis=0)
        false = _leftover_zeros(np.where(np.isnan(total) & (entered > 0), entered, total))
        leftover |= false
        incomplete[name] = (entered > 0) & np.isnan(total), np.isnan(groups)
        taken = ~(np.isnan(total) | false) & (np.isnan(so_far) | ((so_far == 0) & (total > 0)))
        counts[:, taken] = own[:, taken]
        if ((entered > 0) & ~(so_far > 0)).any():  # else the table is not needed
            findings.warnings += doubts.warnings
        if (above := (so_far > 0) & (entered > 1.01 * so_far + 1)).any():
            findings.warn(
                "csavr.parts_above_total",
                "{place}: in {years}, {table} adds up to more than the {series} that are fitted, "
                "which come from a table with fewer groups; correct whichever is wrong",
                place=source.place,
                years=year_spans(years[above]),
                table=name,
                series=series,
            )
    total = counts.sum(axis=0)
    for name, (partial, blank) in incomplete.items():
        if (lost := partial & ~(total > 0)).any():
            counts[:, lost] = np.nan
            findings.warn(
                "csavr.incomplete_years",
                "{place}: {series} of {years} is left out, since {table} has no count for "
                "{groups}. Type each count, with 0 where there were none, or type the totals",
                place=source.place,
                series=series,
                years=year_spans(years[lost]),
                table=name,
                groups=_group_names(name, np.asarray(blank[..., lost].any(axis=-1))),
            )
    if (dropped := leftover & np.isnan(total)).any():
        findings.warn(
            "csavr.leftover_zeros",
            "{place}: {series} is 0 in {years}, before the first report or after the last. "
            "Spectrum leaves such zeros where nothing was typed, so they are not fitted. If they "
            "are true counts, give the series in a table with --data",
            place=source.place,
            series=series,
            years=year_spans(years[dropped]),
        )
    if parts == 1:
        findings.warnings += _doubtful_zeros(series, counts[0], leftover[0], source)
    return counts


def _without_false_groups(
    name: str, table: Array, source: SpectrumInput, findings: Findings
) -> Array:
    """Judge the groups that have no case in any year."""
    table = table.copy()
    unused_sex = np.zeros(table.shape[:-1], dtype=bool)
    if "sex" in QUANTITIES[name].axes and np.nansum(table) >= _TOO_MANY_FOR_ONE_SEX:
        unused_sex[~(table > 0).reshape(2, -1).any(axis=1)] = True
        table[unused_sex] = np.nan
    blank = np.isnan(table).all(axis=-1) & ~unused_sex
    if source.converted_by_first_release and blank.any():
        typed = ~np.isnan(table).reshape(-1, table.shape[-1]).all(axis=0)
        table[blank] = np.where(typed, 0, np.nan)
        findings.warn(
            "csavr.blank_groups_as_zero",
            "{place}: {table} is blank for {groups}. hivest 0.1.0 wrote rows of zeros as blank, so "
            "they count as 0; if they were never reported, convert the PJNZ again",
            place=source.place,
            table=name,
            groups=_group_names(name, blank),
        )
    return table


def _runs(where: Array) -> list[Array]:
    """The positions that are true, in runs of consecutive ones."""
    positions = np.flatnonzero(where)
    return np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1) if where.any() else []


def _leftover_zeros(total: Array) -> Array:
    """Zeros outside the reports that reach an end of the projection, or that cannot be counts."""
    false, reported = np.zeros(len(total), dtype=bool), np.flatnonzero(total > 0)
    for run in _runs(total == 0) if len(reported) else ():
        if run[0] < reported[0]:  # an epidemic starts from nothing, so the run's length is no sign
            false[run] = run[0] == 0 or total[reported[0]] >= _TOO_MANY_FOR_NONE
        elif run[0] > reported[-1]:
            level = np.nanmean(total[: reported[-1] + 1][-_NEARBY_YEARS:])
            false[run] = run[-1] == len(total) - 1 or level * len(run) >= _TOO_MANY_FOR_NONE
    return false


def _doubtful_zeros(
    series: str, total: Array, zero_filled: bool, source: SpectrumInput
) -> Iterator[Notice]:
    """Zeros that are fitted but may be blanks, and blanks that may have been zeros.

    A series is ``zero_filled`` if the projection's first year has a leftover zero.
    """
    reported = np.flatnonzero(total > 0)

    def expected(run: Array) -> float:
        """The count in these years at the lower of the levels on either side; NaN at an end."""
        before, after = reported[reported < run[0]], reported[reported > run[-1]]
        if not (len(before) and len(after)):
            return np.nan
        return float(min(total[before[-1]], total[after[0]]) * len(run))

    zeros = [
        run
        for run in _runs(total == 0)
        if expected(run) >= _TOO_MANY_FOR_NONE or (zero_filled and run[0] > reported.max(initial=0))
    ]
    if zeros:
        yield Notice(
            "csavr.doubtful_zeros",
            "{place}: {series} is 0 in {years}, and is fitted as no cases. If nothing was typed "
            "for those years, the estimates are too low: make the cells blank, in Spectrum or in "
            "the folder that `hivest convert` writes",
            place=source.place,
            series=series,
            years=year_spans(source.years[np.concatenate(zeros)]),
        )
    gaps = [run for run in _runs(np.isnan(total)) if expected(run) < _TOO_MANY_FOR_NONE]
    if gaps and not at_least(source.version, "5.87"):
        yield Notice(
            "csavr.zeros_as_blanks",
            "{place}: {series} of {years} is skipped, since this version of Spectrum saves a blank "
            "as 0. If there truly were none, the estimates are too high: type 0 in the folder "
            "that `hivest convert` writes",
            place=source.place,
            series=series,
            years=year_spans(source.years[np.concatenate(gaps)]),
        )


def _group_names(name: str, where: Array) -> Notice:
    axes = [AXES[axis] for axis in QUANTITIES[name].axes if axis in AXES]
    groups = zip(product(*axes), where.ravel(), strict=True)
    return listed([joined(map(term, labels)) for labels, is_named in groups if is_named], most=4)
