"""A fit in the formats through which EPP hands its results to Spectrum."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.arrays import ratio
from hivest.epp.estimates import national_curve, spectrum_percents
from hivest.epp.run import exportable, regions_of
from hivest.errors import refusal
from hivest.io.folders import folder_written_whole, is_vacant
from hivest.io.spectrum.epp_results import SptSection, Spu, write_spt, write_spu
from hivest.io.table import write_table
from hivest.results import Run
from hivest.types import Array, FilePath

_BASE_YEAR = 2009
_FILES = ("hivest.SPT", "hivest.SPU", "incidence.csv")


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
            in.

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
    regions = [region for region in regions_of(run) if region.variant == variant]
    fits = [fit for fit in run.diagnostics["fits"] if fit["variant"] == variant]
    years, curves = regions[0].inputs.years, []
    total: dict[str, Array] = {}
    for region in regions:
        counts = region.counts_15_49(["prevalence", "incidence"])
        curves.append(np.column_stack([years, *np.median(spectrum_percents(counts), axis=2)]))
        total = {name: values + total.get(name, 0) for name, values in counts.items()}
    names = [f"{_plain(fit['region'])}:{fit['residence'].split('_')[0]}" for fit in fits]
    sections = _sections(_plain(run.title), names, np.array(curves))
    national = sections[0]
    prevalence, incidence, _ = np.round(spectrum_percents(total), 4)
    tables = np.stack(np.broadcast_arrays(years[:, None], prevalence, incidence), axis=-1)
    draws, counts_of_draws = np.unique(tables.swapaxes(0, 1), axis=0, return_counts=True)
    header = (f"EPP 5.1 {tables.shape[1]}", national.header[1], national.header[3])
    with folder_written_whole(folder, _FILES) as draft:
        spt, spu, table = (draft / name for name in _FILES)
        spt.write_bytes(write_spt(sections))
        spu.write_bytes(write_spu(Spu(header, national.curve, counts_of_draws, draws)))
        typed_in = pd.DataFrame({"year": years, "incidence_percent": national.curve[:, 2]})
        write_table(typed_in, table, digits=6)
    return [folder / name for name in _FILES]


def _sections(title: str, names: list[str], curves: Array) -> list[SptSection]:
    """From the regions' medians in percent: (region, year, column)."""
    years, population = curves[..., 0], curves[..., -1]
    national, infections = national_curve(curves)
    base = np.abs(years[0] - _BASE_YEAR).argmin()
    shares = 100 * ratio(infections[:, base], infections[:, base].sum(keepdims=True))
    pattern = np.zeros((len(national), 5))  # -1: the sex ratio of infections is left to Spectrum
    pattern[:, 0], pattern[:, 1] = years[0], -1
    headers = [
        ("EPP 5.0", title, "AGERANGE 15-49", f"BASEYEAR {years[0, base]:.0f}"),
        (f"{title}:", f"POP {population[:, base].sum():.0f} INC 100.0"),
        *(
            (f"{title}\\{name},NO,50.0", f"POP {people:.0f} INC {share:.4f}", "IDUMORT 2.5000")
            for name, people, share in zip(names, population[:, base], shares, strict=True)
        ),
    ]
    tables = [national, national, *curves]
    return [SptSection(lines, table, pattern) for lines, table in zip(headers, tables, strict=True)]


def _plain(name: str) -> str:
    """Without the characters that separate the format's fields and sections."""
    return " ".join(re.sub(r"[\\:,=]", " ", name).split()) or "unnamed"
