"""Between files, bytes and text."""

import codecs
import hashlib
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal, TypeAlias

from hivest.errors import announce, refusal
from hivest.io.archive import open_archive, read_member
from hivest.io.code_pages import NAMES as CODE_PAGES
from hivest.io.code_pages import WESTERN, likely_code_pages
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
_PATCHED_UTF8 = "UTF-8 to which rows were added in Windows-1252"
# Beside a plain letter. In Windows-1252 it would be like Ã©.
_UTF8_LETTER = re.compile(
    rb"\xc3(?:(?<=[A-Za-z].)[\x80-\x8f\xa1-\xbf]|[\x80-\x8f\xa1-\xbf][A-Za-z])"
)
_NOT_ASCII_WORD = re.compile(r'(?<![^\s,;|"])[!#-+\--:<-{}~]*+[^\s\x00-\x7f][^\s,;|"]*')
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def read_bytes(path: Path) -> bytes:
    """The content of a regular file, or a zip's member, of at most ``MAX_FILE_BYTES``."""
    with open_bytes(path) as file:
        return file.read()


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """As ``read_bytes``, to stream. A member is named as in ``download.zip/table.csv``."""
    try:
        if not path.exists():
            yield io.BytesIO(_member(path))
            return
        if not path.is_file():
            raise refusal("file.not_a_file", "{path}: is not a file", path=path)
        if path.stat().st_size > MAX_FILE_BYTES:
            raise refusal(
                "file.too_large",
                "{path}: larger than the limit of {megabytes} MB",
                path=path,
                megabytes=MAX_FILE_BYTES // 2**20,
            )
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise refusal(
            "file.unreadable", "{path}: cannot be read: {cause}", path=path, cause=error.strerror
        ) from None


def is_member(path: Path) -> bool:
    """Whether the path leads into a zip."""
    return any(outer.suffix.lower() == ".zip" and outer.is_file() for outer in path.parents)


def size_of(path: Path) -> int:
    """In bytes, of a file or a zip's member."""
    return path.stat().st_size if path.is_file() else len(read_bytes(path))


def _member(path: Path) -> bytes:
    if is_member(path):
        outer = next(outer for outer in path.parents if outer.suffix.lower() == ".zip")
        archive = open_archive(read_bytes(outer), str(outer))
        for member in archive.infolist():
            if outer / member.filename.replace("\\", "/") == path:
                return read_member(archive, member, str(path), MAX_FILE_BYTES)
    raise refusal("file.missing", "{path}: no such file", path=path)


def write_text(path: Path, text: str) -> None:
    """The same bytes on every system. A file name that was not UTF-8 is written with escapes."""
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def is_hidden(name: str) -> bool:
    """Whether a program left this in a folder unasked, as with ``.git`` or Excel's ``~$`` locks."""
    return name.startswith((".", "~")) or name.lower() in ("desktop.ini", "thumbs.db")


def sha256(path: Path) -> str:
    """The digest of a file, or of the names and digests of the visible files in a folder."""
    if is_member(path):
        return hashlib.sha256(read_bytes(path)).hexdigest()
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


def decode(data: bytes, place: str, warnings: list[Notice] | None = None) -> str:
    """Text from UTF-8, UTF-16 or, failing those, the likeliest code page.

    Any but the Western one is a guess. That is added to ``warnings``, or else logged.
    """
    cause = ""
    for encoding in _likely_encodings(data):
        try:
            text = _decoded(data, encoding)
        except UnicodeDecodeError:
            continue
        if not (control := _CONTROL_CHARACTERS.search(text)):
            doubts = _guessed(text, encoding, place)
            (announce if warnings is None else warnings.extend)(doubts)
            return plain_text(text).rstrip("\x1a")  # 0x1A ends old DOS files
        line = text.count("\n", 0, control.start()) + 1
        cause = Notice(
            "file.control_character",
            " (line {line} has the control character {character:#04x})",
            line=line,
            character=ord(control[0]),
        )
        break
    raise refusal(
        "file.not_text",
        "{place}: not text in UTF-8, UTF-16 or a usual code page{cause}; save it as UTF-8",
        place=place,
        cause=cause,
    )


def decode_names(names: Sequence[bytes], path: Path, warnings: list[Notice]) -> list[str]:
    """The texts of one file that does not say how they are encoded. Some may be cut short."""
    found = {}
    for name in names:
        with suppress(UnicodeDecodeError):  # which a last letter cut in two does not raise
            text = codecs.getincrementaldecoder("utf-8")().decode(name)
            if name.isascii() or not text.isascii():
                found[name] = text
    # A few short names in a code page are also valid UTF-8, but not most of them.
    others = [name for name in names if name not in found]
    if others and 2 * len(others) >= sum(not name.isascii() for name in names):
        others = [name for name in names if not name.isascii()]
    if others:
        page = likely_code_pages(b"\n".join(others))[0]
        found |= {name: name.decode(page, "replace") for name in others}
        warnings += _guessed("\n".join(found[name] for name in others), page, str(path))
    return [found[name] for name in names]


def _guessed(text: str, encoding: str, place: str) -> list[Notice]:
    """Words that are mostly accented letters are from a code page that is not known here."""
    if encoding not in CODE_PAGES:
        return []
    words = (match[0] for match in _NOT_ASCII_WORD.finditer(text))
    if not (word := next(filter(_is_garbled if encoding == WESTERN else None, words), "")):
        return []
    return [
        Notice(
            "file.code_page",
            "{file}: is not UTF-8, and is taken to be in {code_page}, which gives names such as "
            "'{name}'; if that is wrong, save it as UTF-8 (in Excel, 'CSV UTF-8')",
            file=Path(place).name,
            code_page=CODE_PAGES[encoding],
            name=word[:30],
        )
    ]


def _is_garbled(word: str) -> bool:
    others = [letter for letter in word if not letter.isascii()]
    one_case = word[1:].islower() or word.isupper()
    is_a_word = word.isalpha() and len(others) < len(word) and one_case  # such as été
    mostly = len(set(others)) >= 2 and 2 * len(others) >= len(word)
    return mostly and not is_a_word and not any(map(str.isdecimal, word))


def plain_text(text: str) -> str:
    """One spelling for names that look the same, such as those with a Mac's separate accents."""
    if text.isascii():
        return text
    visible = text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ")
    return unicodedata.normalize("NFC", visible)


def _decoded(data: bytes, encoding: str) -> str:
    if encoding != _PATCHED_UTF8:
        return data.decode(encoding)
    return _STRAY_BYTES.sub(
        lambda stray: stray[0].encode(errors="surrogateescape").decode(WESTERN),
        data.decode(errors="surrogateescape"),
    )


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:1000]
    if start.count(0) > len(start) // 4:  # unmarked UTF-16: every other byte of Latin text is 0
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _likely_encodings(data: bytes) -> Iterator[str]:
    if marked := marked_encoding(data):
        yield marked
        return
    yield "utf-8"
    if _UTF8_LETTER.search(data) and "\ufffd" * 3 not in data.decode(errors="replace"):
        yield _PATCHED_UTF8
    for page in likely_code_pages(data):
        yield _PATCHED_UTF8 if page == WESTERN and _UTF8_LETTER.search(data) else page
