"""One way in for a PJNZ or an input folder, and the conversion from the first to the second."""

import re
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from hivest.errors import Findings, InputError, announce, refusal
from hivest.io.folders import folder_written_whole, require_vacant
from hivest.io.observation_tables import read_anc, read_surveys
from hivest.io.spectrum.bundle import bundled
from hivest.io.spectrum.checks import stopping_fits
from hivest.io.spectrum.folder import MANIFEST, read_folder, write_folder
from hivest.io.spectrum.model import SpectrumInput, one_region
from hivest.io.spectrum.pjnz import read_pjnz
from hivest.io.text import DecimalMark, digest_of
from hivest.notices import Notice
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
            One file in a zip of several is named as in `regions.zip/north.PJNZ`.
        surveys: A table of further survey estimates.
        anc: A table of further antenatal observations.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.

    Returns:
        The input, with its warnings. `InputError` is raised with every problem found. A flaw in
            the EPP data is only a warning here, and is refused by the fits that need those data.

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
        source = replace(
            read,
            place=path.resolve().name,
            digests=read.digests or (digest_of(path),),
            doubts=_without_folders(read.doubts, path),
            unread_epp_data=_without_folders(read.unread_epp_data, path),
            workset_flaws=_without_folders(read.workset_flaws, path),
            observed=replace(
                read.observed,
                unread={p: _without_folders(own, path) for p, own in read.observed.unread.items()},
                flaws={p: _without_folders(own, path) for p, own in read.observed.flaws.items()},
            ),
        )
        findings.warnings += [*stopping_fits(source.workset_problems), *source.observed.warnings()]
    if surveys or anc:
        workset = source.workset or one_region(source)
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


def _without_folders(notices: tuple[Notice, ...], path: Path) -> tuple[Notice, ...]:
    findings = Findings(warnings=list(notices))
    findings.hide_folders(path)
    return tuple(findings.warnings)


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
            A zip of several PJNZ files gives a sub-folder for each. Impossible values in a PJNZ's
            EPP data are written as they stand, to be repaired in the folder.
        folder: A new or empty folder. Its `input.toml` will list the tables and their units.
        surveys: A table of further survey estimates.
        anc: A table of further antenatal observations.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.

    Examples:
        >>> hivest.convert("epp", "editable")
    """
    require_vacant(Path(folder))
    if not isinstance(source, SpectrumInput) and (members := bundled(Path(source))):
        if surveys or anc:
            raise refusal(
                "bundle.tables_for_one_input",
                "--surveys and --anc belong to one input; name it as '{first}'",
                first=members[0],
            )
        _convert_all(Path(source), members, Path(folder))
        return
    read = read_input(source, surveys=surveys, anc=anc, decimal=decimal)
    lost = [*read.workset_problems, *chain(*read.observed.unread.values())]
    if not isinstance(source, SpectrumInput) and Path(source).is_dir() and lost:
        raise InputError(*lost)  # the copy would lack the tables to be repaired
    with folder_written_whole(Path(folder)) as draft:
        _write(read, draft)


def _convert_all(bundle: Path, members: list[Path], folder: Path) -> None:
    """All or none, with the problems of every file."""
    findings = Findings()
    stems = [member.stem.casefold() for member in members]
    with folder_written_whole(folder) as draft:
        for number, member in enumerate(members, start=1):
            name = member.stem
            if stems.count(member.stem.casefold()) > 1:
                name = "_".join([*member.relative_to(bundle).parts[:-1], name])
            name = re.sub(r'[<>:"|?*]', "_", name)  # which Windows does not allow
            with findings.collecting():
                read = read_input(member)
                place = draft / (f"{name}_{number}" if (draft / name).exists() else name)
                place.mkdir()
                _write(read, place)
        findings.raise_errors()


def _write(source: SpectrumInput, folder: Path) -> None:
    announce([*source.warnings, *only_a_report(source)])
    write_folder(source, folder)


def only_a_report(source: SpectrumInput) -> list[Notice]:
    """What to tell someone who looks for EPP's data in a file that has lost its workset."""
    if source.workset or not source.surveillance_report:
        return []
    return [
        Notice(
            "pjnz.only_surveillance_report",
            "{place}: EPP's workset (.xml) is missing from the PJNZ. Of its data only the report "
            "'{report}' is left, which hivest does not read. Ask for the file as EPP saved it, or "
            "unzip that report and give its figures in tables with --surveys and --anc",
            place=source.place,
            report=source.surveillance_report,
        )
    ]
