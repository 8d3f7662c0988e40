"""A zip of several PJNZ files, as teams pass round a country's regions.

One of them is named as if the zip were a folder: ``regions.zip/north.PJNZ``.
"""

from pathlib import Path, PurePosixPath
from zipfile import ZipFile, ZipInfo

from hivest.errors import InputError, listed, refusal, suggestion
from hivest.io.archive import open_archive, read_member
from hivest.io.text import read_bytes

MAX_MEMBER_BYTES = 128 * 2**20


def member_paths(archive: ZipFile) -> dict[ZipInfo, PurePosixPath]:
    """The files of an archive, without a Mac's "._" companions, by paths that stay inside it."""
    paths = {}
    for member in archive.infolist():
        parts = [p for p in member.filename.replace("\\", "/").split("/") if p.strip(".")]
        if parts and not (member.is_dir() or parts[-1].startswith("._")):
            paths[member] = PurePosixPath(*parts)
    return paths


def packed_projections(archive: ZipFile) -> dict[ZipInfo, PurePosixPath]:
    """A PJNZ is a zip, and is sometimes renamed as one to get it past a mail filter."""
    paths = sorted(member_paths(archive).items(), key=lambda pair: pair[1])
    packed = {member: path for member, path in paths if path.suffix.lower() == ".pjnz"}
    return packed or {member: path for member, path in paths if path.suffix.lower() == ".zip"}


def bundled(path: Path) -> list[Path]:
    """The files in a zip of several. Empty for anything else, even for what cannot be read."""
    try:
        archive = open_archive(read_bytes(path), str(path))
    except InputError:
        return []
    names = list(packed_projections(archive).values())
    is_projection = any(own.suffix.lower() == ".dp" for own in member_paths(archive).values())
    return [] if is_projection or len(names) < 2 else [path / name for name in names]


def read_projection(path: Path) -> bytes:
    """The bytes of a PJNZ, whether it is a file or is named within a zip."""
    outer = next((parent for parent in path.parents if parent.is_file()), None)
    if outer is None:
        return read_bytes(path)
    archive = open_archive(read_bytes(outer), str(outer))
    packed, wanted = packed_projections(archive), path.relative_to(outer).as_posix()
    found = [member for member, own in packed.items() if str(own) == wanted] or [
        member
        for member, own in packed.items()
        if wanted.casefold() in (str(own).casefold(), own.name.casefold(), own.stem.casefold())
    ]
    if len(found) != 1:
        names = [str(own) for own in packed.values()]
        raise refusal(
            "bundle.no_such_member",
            "{place}: holds {count} PJNZ files called '{name}'{hint}; name one of [{names}], or "
            "unzip it",
            place=outer,
            count=len(found),
            name=wanted,
            hint=suggestion(wanted, names),
            names=listed(names, most=20),
        )
    return read_member(archive, found[0], str(path), MAX_MEMBER_BYTES)


def refuse_several(place: str, names: list[PurePosixPath]) -> InputError:
    return refusal(
        "bundle.several",
        "{place}: holds {count} .PJNZ files ({names}), and only one can be used here. Name it as "
        "'{place}/{first}'. `hivest epp fit` (in Python, `epp.fit_many`), `inspect` and `convert` "
        "take the whole zip",
        place=place,
        count=len(names),
        names=listed(names, most=20),
        first=names[0],
    )
