"""A fit in the formats through which EPP hands its results to Spectrum."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.epp.estimates import median_curve, national_curve, spectrum_percents
from hivest.epp.groups.inputs import INJECTING_EXCESS_MORTALITY, INJECTING_MORTALITY
from hivest.epp.groups.nation import Nation
from hivest.epp.groups.sums import sex_ratio
from hivest.epp.run import exportable, nations_of, ratios_to_export, regions_of
from hivest.errors import announce, refusal
from hivest.io.folders import folder_written_whole, is_vacant
from hivest.io.spectrum.epp_results import SptSection, Spu, write_spt, write_spu
from hivest.io.spectrum.model import KEY_POPULATIONS, Region
from hivest.io.table import write_table
from hivest.notices import Notice
from hivest.results import Run
from hivest.types import Array, FilePath

_BASE_YEAR = 2009
_COUNTS = ("negative", "positive", "infections")
_FILES = ("hivest.SPT", "hivest.SPU", "incidence.csv")
_PATTERN_FILE = "pattern.csv"


def export(
    run: Run, folder: FilePath, *, model: str | None = None, force: bool = False
) -> list[Path]:
    """Write a fit in the formats through which EPP hands its results to Spectrum.

    Args:
        run: A converged fit of a whole input.
        folder: Where to write.
        model: Which model, if the run has several.
        force: Replace an earlier export.

    Returns:
        The paths of the curves (.SPT), the national draws (.SPU) and a table of incidence to type
            in; and, if it was fitted, one of the pattern by age and sex.

    Examples:
        >>> paths = hivest.epp.export(hivest.load("fitted"), "for-spectrum")
    """
    variant, folder = exportable(run, model), Path(folder)
    if not (force or is_vacant(folder)):
        raise refusal(
            "export.not_empty",
            "{folder}: is not empty; use --force to replace an earlier export",
            folder=folder,
        )
    fits = [fit for fit in run.diagnostics["fits"] if fit["variant"] == variant]
    if nation := nations_of(run).get(variant):
        years, parts = nation.inputs.years, list(nation.counts.values())
    else:
        regions = [region for region in regions_of(run) if region.variant == variant]
        years = regions[0].inputs.years
        parts = [region.counts_15_49(["prevalence", "incidence"]) for region in regions]
    total = {name: np.sum([own[name] for own in parts], axis=0) for name in _COUNTS}
    *curves, of_total = (median_curve(years, own) for own in (*parts, total))
    kinds = ["NO,50.0"] * len(parts)
    patterns = [np.tile([-1.0, 0, 0, 0], (len(years), 1))] * (1 + len(parts))  # -1: not computed
    if nation and nation.concentrated:
        kinds, patterns = [_kind(group) for group in nation.groups], _patterns(nation)
    names = [
        f"{_plain(fit['region'])}:{fit['residence'].split('_')[0]},{kind}"
        for fit, kind in zip(fits, kinds, strict=True)
    ]
    # Groups' draws are skewed, so their medians would not add up to the nation's.
    whole = of_total[:, :3] if nation else national_curve(np.array(curves))[0]
    sections = _sections(_plain(run.title), names, whole, np.array(curves), patterns)
    national = sections[0]
    prevalence, incidence, _ = np.round(spectrum_percents(total), 4)
    tables = np.stack(np.broadcast_arrays(years[:, None], prevalence, incidence), axis=-1)
    draws, counts_of_draws = np.unique(tables.swapaxes(0, 1), axis=0, return_counts=True)
    header = (f"EPP 5.1 {tables.shape[1]}", national.header[1], national.header[3])
    ratios = ratios_to_export(run, variant)
    with folder_written_whole(folder, (*_FILES, _PATTERN_FILE)) as draft:
        spt, spu, table = (draft / name for name in _FILES)
        spt.write_bytes(write_spt(sections))
        spu.write_bytes(write_spu(Spu(header, national.curve, counts_of_draws, draws)))
        typed_in = pd.DataFrame({"year": years, "incidence_percent": national.curve[:, 2]})
        write_table(typed_in, table, digits=6)
        if ratios is not None:
            write_table(ratios, draft / _PATTERN_FILE, digits=4)
    announce(_not_handed_over(run, ratios is not None))
    return [folder / name for name in (*_FILES, *[_PATTERN_FILE] * (ratios is not None))]


def _not_handed_over(run: Run, has_pattern: bool) -> Iterator[Notice]:
    if has_pattern:
        yield Notice(
            "export.pattern",
            "the pattern by age and sex was fitted, and EPP's files cannot carry it. Enter {name} "
            "as Spectrum's sex and age ratios of incidence, or its prevalence and its results by "
            "age will differ from the fit's",
            name=_PATTERN_FILE,
        )
    if multipliers := run.options.get("multipliers"):
        yield Notice(
            "export.multipliers",
            "the fit has multipliers ({names}), which are not exported. Spectrum keeps its own "
            "values, so its prevalence and deaths will differ from the fit's",
            names=multipliers,
        )


def _kind(group: Region) -> str:
    codes = dict.fromkeys(KEY_POPULATIONS[kind] for kind in group.key_populations)
    return f"{','.join(codes) or 'NO'},{group.percent_male:.1f}"


def _patterns(nation: Nation) -> list[Array]:
    """For the nation, and then each group: (year, column).

    The columns are female / male new infections, the percent of people with HIV who inject, and
    the deaths of those who inject, from AIDS and from other causes.
    """
    years = len(nation.inputs.years)
    national, patterns = np.zeros((years, 4)), []
    for group in nation.groups:
        (men, women), counts = group.sex_shares, nation.counts[group.name]
        pattern = np.tile([women / men if men else -1, 0.0, 0, 0], (years, 1))
        if group in nation.injecting:
            other_deaths = INJECTING_MORTALITY * (counts["negative"] + counts["positive"])
            other_deaths += INJECTING_EXCESS_MORTALITY * counts["positive"]
            pattern[:, 1] = 100
            pattern[:, 2:] = np.median([counts["aids_deaths"], other_deaths], axis=2).T
        national[:, 2:] += pattern[:, 2:]
        patterns.append(pattern)
    men, women = (own["infections"] for own in nation.sexes)
    national[:, 0] = np.median(sex_ratio(men, women, -1), axis=1)
    national[:, 1] = 100 * nation.injecting_share.sum(axis=1)
    return [national, *patterns]


def _sections(
    title: str, names: list[str], national: Array, curves: Array, patterns: list[Array]
) -> list[SptSection]:
    """From the regions' medians in percent: (region, year, column)."""
    years, population = curves[..., 0], curves[..., -1]
    infections = national_curve(curves)[1]
    base = np.abs(years[0] - _BASE_YEAR).argmin()
    shares = 100 * ratio(infections[:, base], infections[:, base].sum(keepdims=True))
    headers = [
        ("EPP 5.0", title, "AGERANGE 15-49", f"BASEYEAR {years[0, base]:.0f}"),
        (f"{title}:", f"POP {population[:, base].sum():.0f} INC 100.0"),
        *(
            (f"{title}\\{name}", f"POP {people:.0f} INC {share:.4f}", "IDUMORT 2.5000")
            for name, people, share in zip(names, population[:, base], shares, strict=True)
        ),
    ]
    parts = zip(headers, [national, national, *curves], [patterns[0], *patterns], strict=True)
    return [
        SptSection(lines, curve, np.column_stack([years[0], own])) for lines, curve, own in parts
    ]


def _plain(name: str) -> str:
    """Without the characters that separate the format's fields and sections."""
    return " ".join(re.sub(r"[\\:,=]", " ", name).split()) or "unnamed"
