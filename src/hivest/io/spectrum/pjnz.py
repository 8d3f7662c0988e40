"""A PJNZ archive: finding its members, and putting together what they hold."""

from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import ZipInfo

from hivest.errors import Findings, refusal
from hivest.io.archive import open_archive, read_member
from hivest.io.spectrum import dp
from hivest.io.spectrum.blocks import Blocks
from hivest.io.spectrum.checks import check_regions, check_together
from hivest.io.spectrum.epp_results import read_spt, read_spu
from hivest.io.spectrum.java_xml import parse_java_xml
from hivest.io.spectrum.model import SpectrumInput, Workset
from hivest.io.spectrum.published import published_table
from hivest.io.spectrum.workset import read_workset
from hivest.io.text import decode, read_bytes
from hivest.notices import Notice
from hivest.types import Array

MAX_MEMBER_BYTES = 128 * 2**20


class _Members:
    """The members that lie beside the .DP, found by suffix."""

    def __init__(self, data: bytes, place: str) -> None:
        self.place = place
        self._archive = open_archive(data, place)
        paths = {m: PurePosixPath(m.filename.replace("\\", "/")) for m in self._archive.infolist()}
        # Zipping on a Mac adds "._" companions, and zipping a folder puts all one level down.
        paths = {m: p for m, p in paths.items() if not p.name.startswith("._") and p.name}
        anchors = [p for p in paths.values() if p.suffix.lower() == ".dp"]
        anchors = anchors or [p for p in paths.values() if p.suffix.lower() == ".pjnz"]
        depth = min((len(path.parts) for path in anchors), default=1)
        homes = {path.parent for path in anchors if len(path.parts) == depth}
        self._paths = {m: p for m, p in paths.items() if p.parent in homes and not m.is_dir()}

    def find(self, suffix: str) -> list[ZipInfo]:
        return [m for m, path in self._paths.items() if path.name.lower().endswith(suffix)]

    def read(self, member: ZipInfo) -> tuple[bytes, str]:
        """The member's bytes, and how messages name it."""
        place = Notice(
            "place.member",
            "{place}, member '{filename}'",
            place=self.place,
            filename=member.filename,
        )
        return read_member(self._archive, member, place, MAX_MEMBER_BYTES), place

    def only(self, suffix: str) -> tuple[bytes, str] | None:
        found = self.find(suffix)
        if len(found) > 1:
            names = ", ".join(member.filename for member in found[:20])
            raise refusal(
                "pjnz.several_projections",
                "{place}: holds {count} {kind} files ({names}); unzip it and give each projection "
                "as a file of its own",
                place=self.place,
                count=len(found),
                kind=suffix.upper(),
                names=names,
            )
        return self.read(found[0]) if found else None

    def blocks(self, suffix: str) -> Blocks:
        member = self.only(suffix)
        if not member:
            raise refusal(
                "pjnz.missing_member",
                "{place}: has no {kind} member, as a PJNZ must",
                place=self.place,
                kind=suffix.upper(),
            )
        return Blocks(decode(*member), member[1])


def read_pjnz(path: Path, findings: Findings) -> SpectrumInput:
    members = _Members(read_bytes(path), str(path))
    if not members.find(".dp") and (bundled := members.only(".pjnz")):
        members = _Members(*bundled)
    blocks = members.blocks(".dp")
    years = dp.read_years(blocks)
    identity: dict[str, Any] = {"name": path.stem, "goals_module": bool(members.find(".hv"))}
    with findings.collecting():
        identity["version"] = dp.read_version(blocks, findings)
    with findings.collecting(fatal=False):
        identity |= _identity(members.blocks(".pjn"))
    values = dp.read_quantities(blocks, years, findings)
    check_together(values, years, blocks.place, findings)
    with findings.collecting():
        identity["workset"] = _workset(members, years, findings)
    findings.raise_errors()
    return SpectrumInput.from_quantities(values, years, **identity)


def _identity(blocks: Blocks) -> dict[str, Any]:
    region_tag = "Projection Parameters - Subnational Region Name2"
    texts = {"name": blocks.text("Projection Name", 2), "region": blocks.text(region_tag, 2)}
    codes = {
        "country_code": blocks.text("Projection Parameters", 2),
        "region_code": blocks.text(region_tag, 3),
    }
    found: dict[str, Any] = {name: text for name, text in texts.items() if text}
    return found | {name: int(code[:9]) for name, code in codes.items() if code.isdecimal()}


def _workset(members: _Members, years: Array, findings: Findings) -> Workset | None:
    documents = [members.read(member) for member in members.find(".xml")]
    roots = [(parse_java_xml(decode(data, place), place), place) for data, place in documents]
    roots = [(root, place) for root, place in roots if root.java_class.endswith(".Workset")]
    if len(roots) > 1:
        raise refusal(
            "pjnz.several_worksets",
            "{place}: holds {count} EPP worksets; remove all but one",
            place=members.place,
            count=len(roots),
        )
    if not roots:
        findings.warnings += [
            Notice("pjnz.not_a_workset", "{place}: not an EPP workset; not used", place=place)
            for _, place in documents
        ]
        return None
    root, place = roots[0]
    workset, medians = read_workset(root, years, place, findings)
    if not workset.regions:
        findings.warn("pjnz.no_regions", "{place}: the EPP workset has no regions", place=place)
        return None
    check_regions(workset, years, place, findings)
    draws = None
    with findings.collecting(fatal=False):  # EPP's results serve only for comparison
        if spu := members.only(".spu"):
            draws = read_spu(*spu)
    with findings.collecting(fatal=False):
        if spt := members.only(".spt"):
            table = published_table(read_spt(*spt), draws, workset.regions, medians, years, spt[1])
            workset = replace(workset, published=table)
    return workset
