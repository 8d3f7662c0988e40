"""From what was dropped to files with roles: zips are opened, and folders taken apart."""

import re
import shutil
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

import hivest
from hivest.errors import InputError, refusal, suggestion
from hivest.forms.case import EDITED
from hivest.forms.glance import titles_in
from hivest.forms.roles import PEOPLE, SPECTRUM, Candidate
from hivest.io.archive import open_archive, read_member
from hivest.io.spectrum.bundle import member_paths
from hivest.io.spectrum.folder import MANIFEST
from hivest.io.spectrum.quantities import GROUPS
from hivest.io.table import bundles
from hivest.io.text import MAX_FILE_BYTES, is_hidden, read_bytes
from hivest.notices import placed
from hivest.web import records
from hivest.web.names import safe_name, safe_path
from hivest.web.records import UNUSED, Item
from hivest.web.tasks.faces import faces, roles
from hivest.web.workspace import remove

_SUBFOLDERS = (*GROUPS, "epp", "observed")  # of a folder as `hivest convert` writes it
_EXAMPLE = "example"
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_TYPED = re.compile(r"typed_.*\.tsv")
_PAGES_OWN = (records.RECORD, records.COMMAND, records.CONFIG, records.EARLIER, records.REPEATED)
_MOST_UNPACKED_BYTES = 4 * MAX_FILE_BYTES


def sort(
    incoming: Path, files: Path, present: Collection[str], example: str
) -> tuple[list[Item], dict[str, Any]]:
    """Move what is ``incoming`` to ``files``. The best file for a role comes last.

    For an example, also give its method, and the choices of the command that it prints.
    """
    incoming.mkdir(exist_ok=True)
    with chdir(incoming):
        words = hivest.examples.write(example, _EXAMPLE) if example else []
        unopened = _unpack_all()
        _zip_shapefiles()
        found = [(path, *_recognised(path, unopened)) for path in list(_separate(Path()))]
        if example:  # which has its truth too, and some other tables than those that it names
            found = [
                (path, item, score + (str(path) in words))
                for path, item, score in found
                if item.role and (str(path) in words or _EXAMPLE in words)
            ]
        items: list[Item] = []
        # A table is often beside the workbook that it was saved from.
        found.sort(key=lambda own: (-own[2], own[0].suffix != ".csv"))
        for path, item, _ in found:
            name = _free_name(item.name, {own.name.casefold() for own in items}, present)
            remove(files / name)
            shutil.move(path, files / name)
            items.append(item._replace(name=name))
    return items[::-1], {"method": words[0], "texts": _choices_in(words)} if words else {}


def _free_name(name: str, taken: Collection[str], present: Collection[str]) -> str:
    """A file replaces one of its name that was dropped earlier, and no other."""
    reserved = {*_PAGES_OWN, str(EDITED), *faces(), *taken}
    name = f"_{name}" if _TYPED.fullmatch(name.casefold()) else name
    number, path = 1, Path(name)
    while name.casefold() in reserved:
        name = f"{path.stem}_{(number := number + 1)}{path.suffix}"
    return next((own for own in present if own.casefold() == name.casefold()), name)


def _choices_in(words: Sequence[str]) -> dict[str, str]:
    """A file is known by its role, so an option that names one is no choice."""
    texts = {"analysis": words[1]}
    for word, following in zip(words, [*words[1:], "--"], strict=True):
        if word.startswith("--") and word != "--out" and not Path(following).suffix:
            texts[word[2:].replace("-", "_")] = "true" if following[:2] == "--" else following
    return texts


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def _unpack_all() -> dict[Path, InputError]:
    """Zips that are neither a Spectrum file nor a survey, which the library opens itself.

    Returns those that could not be, and why.
    """
    room, unopened = _MOST_UNPACKED_BYTES, {}
    for path in [path for path in Path().rglob("*") if _is_zip(path)]:
        folder = path.with_name(f"{path.name}_") / safe_name(path.stem)
        try:
            file = _glance(path)
            is_mixed = file.suffixes & {".pjnz", ".toml", ".geojson", ".shp"}
            if ".dp" in file.suffixes or (PEOPLE.score(file) and not is_mixed):
                continue
            archive = open_archive(read_bytes(path), path.name)
            for member, inside in member_paths(archive).items():
                if not any(is_hidden(part) or part == "__MACOSX" for part in inside.parts):
                    target = folder / safe_path(str(inside))
                    content = read_member(archive, member, f"{path.name}/{inside}", room)
                    room -= len(content)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    target.write_bytes(content)
        except (InputError, OSError) as error:
            remove(folder.parent)
            known = isinstance(error, InputError)
            unopened[path] = InputError(*error.args if known else [placed(path.name, error)])
        else:
            path.unlink()
    return unopened


def _zip_shapefiles() -> None:
    """The library takes the parts of one as a zip."""
    for shapes in [path for path in Path().rglob("*") if path.suffix.lower() == ".shp"]:
        parts = [own for own in shapes.parent.iterdir() if own.stem == shapes.stem]
        with zipfile.ZipFile(shapes.with_suffix(".zip"), "w") as archive:
            for part in (own for own in parts if own.suffix.lower() in _SHAPEFILE):
                archive.write(part, part.name)
                part.unlink()


def _separate(folder: Path) -> Iterator[Path]:
    """Each file, but a converted Spectrum file as one folder, and a saved run as one too."""
    entries = sorted(path for path in folder.iterdir() if not is_hidden(path.name))
    if (folder / "run.json").is_file():
        yield folder / "run.json"
        return
    if (folder / MANIFEST).is_file():
        # A misspelt sub-folder goes with it, for the library to point out.
        own = [p for p in entries if p.is_dir() and suggestion(p.name, _SUBFOLDERS)]
        whole = folder / ".whole" / (folder.name or "spectrum")
        whole.mkdir(parents=True)
        for path in (*own, folder / MANIFEST):
            entries.remove(path)
            path.rename(whole / path.name)
        yield whole
    for path in entries:
        yield from _separate(path) if path.is_dir() else [path]


def _glance(path: Path) -> Candidate:
    known = {title for role in roles().values() for own in role.columns for title in own.split()}
    suffixes, titles = frozenset[str](), frozenset[str]()
    if _is_zip(path):
        members = member_paths(open_archive(read_bytes(path), path.name)).values()
        suffixes = frozenset(member.suffix.lower() for member in members)
        with suppress(InputError):
            titles = titles if ".dp" in suffixes else titles_in(path, known)
    elif path.is_file() and path.suffix.lower() in bundles.SUFFIXES:
        titles = titles_in(path, known | {"id"})
    return Candidate(path, titles, suffixes)


def _recognised(path: Path, unopened: Mapping[Path, InputError]) -> tuple[Item, int]:
    """And how sure that is."""
    try:
        if path in unopened:
            raise unopened[path]
        if path.name == "run.json":
            raise refusal(
                "web.saved_run",
                "run.json: belongs to a saved run. To open that, put its folder in the workspace",
            )
        file = _glance(path)
    except InputError as error:
        problems = tuple(own.replacing(str(path), path.name) for own in error.problems)
        return Item(path.name, problems=problems), 0
    if path.is_dir():
        return Item(path.name, SPECTRUM.name), 0
    role = max(roles().values(), key=lambda role: role.score(file))
    if not (score := role.score(file)):  # people's other files, such as their weights, have an id
        return Item(path.name, PEOPLE.name if "id" in file.titles else UNUSED), 0
    return Item(path.name, role.name, is_personal=role is PEOPLE), score
