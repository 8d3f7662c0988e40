"""Zip archives, read in memory within fixed limits. Nothing is ever extracted to disk."""

import io
import zipfile
import zlib

from hivest.errors import InputError, refusal
from hivest.notices import Notice

# The largest real Spectrum files seen unpack to about 11 MB, in under 20 members.
MAX_MEMBERS = 2_000
MAX_UNPACKED_BYTES = 512 * 2**20

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def open_archive(data: bytes, place: str) -> zipfile.ZipFile:
    """Open a zip, refusing by its directory alone one that is too large."""
    if not data.startswith(b"PK"):
        raise InputError(
            Notice("archive.not_zip", "{place}: not a zip archive", place=place)
            if data
            else Notice("archive.empty", "{place}: the file is empty", place=place)
        )
    too_many = refusal(
        "archive.too_many_members",
        "{place}: more than the limit of {max_members:,} members",
        place=place,
        max_members=MAX_MEMBERS,
    )
    if data.count(b"PK\x01\x02") > 10 * MAX_MEMBERS:  # spares the parsing of a huge directory
        raise too_many
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE as error:
        raise refusal(
            "archive.damaged",
            "{place}: the zip archive is truncated or damaged ({error}); copy or save it again",
            place=place,
            error=error,
        ) from None
    if len(archive.infolist()) > MAX_MEMBERS:
        raise too_many
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise refusal(
            "archive.too_large",
            "{place}: unpacks to more than the limit of {megabytes} MB",
            place=place,
            megabytes=MAX_UNPACKED_BYTES // 2**20,
        )
    return archive


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: str, limit: int) -> bytes:
    """A member's bytes, of which there may be ``limit``."""
    if member.file_size > limit:
        raise refusal(
            "archive.too_large",
            "{place}: unpacks to more than the limit of {megabytes} MB",
            place=place,
            megabytes=limit // 2**20,
        )
    if member.flag_bits & 1:
        raise refusal("archive.password", "{place}: is protected by a password", place=place)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise refusal(
            "archive.compression",
            "{place}: uses a compression other than deflate; zip it again",
            place=place,
        )
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)  # never more than the directory declares
    except _DAMAGE as error:
        raise refusal(
            "archive.damaged_member",
            "{place}: is damaged ({error}); copy or save the file again",
            place=place,
            error=error,
        ) from None
