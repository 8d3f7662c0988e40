"""One way in for a PJNZ or an input folder, and the conversion from the first to the second."""

from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hivest.errors import Findings, announce
from hivest.io.folders import folder_written_whole, require_vacant
from hivest.io.observation_tables import read_anc, read_surveys
from hivest.io.spectrum.folder import MANIFEST, read_folder, write_folder
from hivest.io.spectrum.model import DEFAULT_START_YEAR, NATIONAL, Region, SpectrumInput, Workset
from hivest.io.spectrum.pjnz import read_pjnz
from hivest.io.text import DecimalMark, digest_of
from hivest.types import FilePath

Source: TypeAlias = FilePath | SpectrumInput


def read_input(
    source: Source,
    *,
    surveys: FilePath | None = None,
    anc: FilePath | None = None,
    decimal: DecimalMark | None = None,
) -> SpectrumInput:
    """Read and check a Spectrum input once, to pass it to several functions.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        surveys: A table of further survey estimates.
        anc: A table of further antenatal observations.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.

    Returns:
        The input, with its warnings. `InputError` is raised with every problem found.

    Examples:
        >>> country = hivest.read_input("epp")
        >>> run = hivest.project(country)
    """
    return read_into(Findings(), source, surveys, anc, decimal)


def read_into(
    findings: Findings,
    source: Source,
    surveys: FilePath | None = None,
    anc: FilePath | None = None,
    decimal: DecimalMark | None = None,
) -> SpectrumInput:
    """As ``read_input``, for a caller that wants the warnings even if there are errors."""
    if not isinstance(source, SpectrumInput):
        path = Path(source)
        path = path.parent if path.name == MANIFEST else path
        with findings.collecting():
            read = (
                read_folder(path, decimal, findings) if path.is_dir() else read_pjnz(path, findings)
            )
        findings.hide_folders(path)
        findings.raise_errors()
        source = replace(read, place=path.resolve().name, digests=(digest_of(path),))
    if surveys or anc:
        whole = Region(source.region or NATIONAL, DEFAULT_START_YEAR, np.ones(len(source.years)))
        workset = source.workset or Workset((whole,))
        areas = [region.name for region in workset.regions]
        with findings.collecting():
            if surveys:
                new_surveys = read_surveys(Path(surveys), areas, decimal, findings, workset.surveys)
                workset = replace(workset, surveys=workset.surveys + new_surveys)
        with findings.collecting():
            if anc:
                new_anc = read_anc(Path(anc), areas, decimal, findings, workset.anc)
                workset = replace(workset, anc=workset.anc + new_anc)
        tables = [Path(table) for table in (surveys, anc) if table]
        for table in tables:
            findings.hide_folders(table)
        findings.raise_errors()
        source = replace(
            source, workset=workset, digests=(*source.digests, *map(digest_of, tables))
        )
    return replace(source, warnings=tuple(dict.fromkeys((*source.warnings, *findings.warnings))))


def convert(
    source: Source,
    folder: FilePath,
    *,
    surveys: FilePath | None = None,
    anc: FilePath | None = None,
    decimal: DecimalMark | None = None,
) -> None:
    """Write an input as CSV and TOML files, which can be edited and give the same results.

    Args:
        source: A PJNZ file, a folder as `convert` writes it, or what `read_input` returned.
        folder: A new or empty folder. Its `input.toml` will list the tables and their units.
        surveys: A table of further survey estimates.
        anc: A table of further antenatal observations.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.

    Examples:
        >>> hivest.convert("epp", "editable")
    """
    require_vacant(Path(folder))
    read = read_input(source, surveys=surveys, anc=anc, decimal=decimal)
    announce(read.warnings)
    with folder_written_whole(Path(folder)) as draft:
        write_folder(read, draft)
