"""Between files, bytes and text."""

import codecs
import hashlib
import re
import unicodedata
from pathlib import Path
from typing import Literal, TypeAlias

from hivest.errors import refusal
from hivest.notices import Notice

DecimalMark: TypeAlias = Literal["point", "comma"]
MAX_FILE_BYTES = 512 * 2**20

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CONTROL_BYTES = bytes([*range(0x09), *range(0x0E, 0x1A), *range(0x1B, 0x20)])  # never in text
_CONTROL_CHARACTERS = re.compile(f"[{CONTROL_BYTES.decode()}]")
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\x8f\xa1-\xbf]")  # which in Windows-1252 would be like Ã©
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def read_bytes(path: Path) -> bytes:
    """The content of a regular file of at most ``MAX_FILE_BYTES``."""
    try:
        if not path.exists():
            raise refusal("file.missing", "{path}: no such file", path=path)
        if not path.is_file():
            raise refusal("file.not_a_file", "{path}: is not a file", path=path)
        if path.stat().st_size > MAX_FILE_BYTES:
            raise refusal(
                "file.too_large",
                "{path}: larger than the limit of {megabytes} MB",
                path=path,
                megabytes=MAX_FILE_BYTES // 2**20,
            )
        return path.read_bytes()
    except OSError as error:
        raise refusal(
            "file.unreadable", "{path}: cannot be read: {cause}", path=path, cause=error.strerror
        ) from None


def write_text(path: Path, text: str) -> None:
    """The same bytes on every system. A file name that was not UTF-8 is written with escapes."""
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def is_hidden(name: str) -> bool:
    """Whether a program left this in a folder unasked, as with ``.git`` or Excel's ``~$`` locks."""
    return name.startswith((".", "~")) or name.lower() in ("desktop.ini", "thumbs.db")


def sha256(path: Path) -> str:
    """The digest of a file, or of the names and digests of the visible files in a folder."""
    if not path.is_dir():
        try:
            with path.open("rb") as file:  # streamed, since a folder may hold anything
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise refusal(
                "file.unreadable",
                "{path}: cannot be read: {cause}",
                path=path,
                cause=error.strerror,
            ) from None
    inside = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
    names = sorted(file.as_posix() for file in inside if not any(map(is_hidden, file.parts)))
    lines = [f"{sha256(path / name)}  {name}\n" for name in names]
    return hashlib.sha256("".join(lines).encode(errors="replace")).hexdigest()


def digest_of(path: Path) -> tuple[str, str]:
    """An input as a run records it: its name, without the user's folders, and its digest."""
    return path.resolve().name, sha256(path)


def decode(data: bytes, place: str) -> str:
    """Text from UTF-8, UTF-16 or, failing those, Windows-1252."""
    cause = ""
    for encoding in _likely_encodings(data):
        try:
            text = _decoded(data, encoding)
        except UnicodeDecodeError:
            continue
        if not (control := _CONTROL_CHARACTERS.search(text)):
            return plain_text(text).rstrip("\x1a")  # 0x1A ends old DOS files
        line = text.count("\n", 0, control.start()) + 1
        cause = Notice(
            "file.control_character",
            " (line {line} has the control character {character:#04x})",
            line=line,
            character=ord(control[0]),
        )
    raise refusal(
        "file.not_text",
        "{place}: not text in UTF-8, UTF-16 or Windows-1252{cause}; save it as UTF-8",
        place=place,
        cause=cause,
    )


def plain_text(text: str) -> str:
    """One spelling for names that look the same, such as those with a Mac's separate accents."""
    if text.isascii():
        return text
    visible = text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ")
    return unicodedata.normalize("NFC", visible)


def _decoded(data: bytes, encoding: str) -> str:
    if encoding != "cp1252" or not _UTF8_LETTER.search(data):
        return data.decode(encoding)
    # UTF-8 to which rows were added in Windows-1252.
    return _STRAY_BYTES.sub(
        lambda stray: stray[0].encode(errors="surrogateescape").decode(encoding),
        data.decode(errors="surrogateescape"),
    )


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    start = data[:1000]
    if start.count(0) > len(start) // 4:  # unmarked UTF-16: every other byte of Latin text is 0
        return ("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")
