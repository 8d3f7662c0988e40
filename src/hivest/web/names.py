"""Names from the user, as names of files that stay in their folder on every system."""

import re
import unicodedata
from pathlib import PurePosixPath

from hivest.errors import refusal

_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f\ud800-\udfff]')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)  # of Windows
_LONGEST_BYTES, _DEEPEST = 150, 8


def safe_name(text: str) -> str:
    """Neither hidden, nor like an option on a command line."""
    name = _FORBIDDEN.sub("_", unicodedata.normalize("NFC", text)).lstrip(". -~").rstrip(". ")
    if len(name.encode()) > _LONGEST_BYTES:
        suffix = PurePosixPath(name).suffix[:10]
        name = name.encode()[: _LONGEST_BYTES - 40].decode(errors="ignore").rstrip(". ") + suffix
    return f"_{name}" if not name or _DEVICE.fullmatch(name) else name


def checked_name(text: str) -> str:
    if safe_name(text) != unicodedata.normalize("NFC", text):
        raise refusal(
            "web.bad_name",
            "'{name}' cannot be the name of a folder. Keep it short, begin it with a letter or a "
            "digit, end it without a full stop, and use none of {marks}",
            name=text[:200],
            marks='< > : " / \\ | ? *',
        )
    return text


def safe_path(text: str) -> PurePosixPath:
    """Of a file in a folder that was dropped. No browser sends one that leads out of it."""
    parts = text.split("/")
    if len(parts) > _DEEPEST or {"", ".", ".."} & set(re.split(r"[/\\]", text)):
        raise refusal("web.bad_path", "'{name}' is not the name of a file", name=text[:200])
    return PurePosixPath(*map(safe_name, parts))
