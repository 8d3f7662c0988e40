"""Building the manual follows each tutorial, and so both tests it and makes its figures.

A picture that is not in docs/ is the file of that name which the tutorial's code wrote. A comment
`<!-- output -->` becomes what the block above it printed.
"""

import re
import sys
from contextlib import chdir
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from release.manual import PICTURE, TUTORIALS, examples, follow

OUTPUT = "<!-- output -->"


@cache
def _followed(page, text):
    """The text with its outputs, and the figures by name. Kept, since `mkdocs serve` rebuilds."""
    with TemporaryDirectory() as folder, chdir(folder):
        printed = follow(page)
        names = [name for name in PICTURE.findall(text) if not (page.parent / name).exists()]
        figures = {name: Path(name).read_bytes() for name in names}
    starts, lines = [line for *_, line in examples(page)], text.splitlines()
    for number, line in enumerate(lines):
        if line == OUTPUT:
            shown = printed[sum(start <= number for start in starts) - 1]
            assert shown.strip(), f"{page.name}:{number + 1}: the block above printed nothing"
            kept = re.sub(r"\n\s*\n", "\n\n", shown).rstrip()
            lines[number] = f"```output\n{kept}\n```"
    return "\n".join(lines), figures


def on_files(files, config):
    for page in TUTORIALS:
        text, figures = _followed(page, page.read_text(encoding="utf-8"))
        files.get_file_from_path(f"tutorials/{page.name}").content_string = text
        for name, content in figures.items():
            place = f"tutorials/{name}"
            assert place not in files.src_uris, f"two tutorials make a figure called {name}"
            files.append(File.generated(config, place, content=content))
    return files


def on_page_content(html, page, **_):
    """The guide's tables hold sentences, which style.css stacks on a phone."""
    place = page.file.src_uri
    is_guide = place.startswith("guide/") or place in ("index.md", "notices.md")
    return f'<div class="cards">{html}</div>' if is_guide else html
