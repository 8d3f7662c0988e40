"""Which file of a district folder holds which input."""

from pathlib import Path

from hivest.errors import Findings, refusal, suggestion
from hivest.io.table import bundles
from hivest.labels import fold
from hivest.notices import Notice

_VISIBLE = "[!.~]*"  # neither hidden, nor the lock of an open workbook
_MAP_SUFFIXES = (".geojson", ".json")
_SUFFIXES = (*bundles.SUFFIXES, *_MAP_SUFFIXES)
# These are often left beside the table that was saved from them.
_ORIGINALS = (".zip", ".ods", ".xlsm", ".sav", ".zsav", ".por")
# Each input, and the names that it goes by. Naomi's files put a country before them.
_NAMES = {
    "areas": ("areas", "area_boundaries", "boundaries"),
    "adjacency": ("adjacency",),
    "population": ("population", "population_agesex"),
    "survey_indicators": ("survey_indicators", "survey_hiv_indicators"),
    "national_rates": ("national_rates",),
    "anc_sites": ("anc_sites",),
    "anc_testing": ("anc_testing",),
    "art_number": ("art_number",),
    "art_number_national": ("art_number_national",),
}


def input_in(path: Path) -> str | None:
    stem, suffix = f"_{fold(path.stem)}", path.suffix.lower()
    for name, spellings in _NAMES.items():
        fits = suffix == ".zip" or (name == "areas") == (suffix in _MAP_SUFFIXES)
        if fits and stem.endswith(tuple(f"_{one}" for one in spellings)):
            return name
    return None


def has_district_files(folder: Path) -> bool:
    """A population alone does not tell, since a Spectrum input has one too."""
    return any(input_in(path) not in (None, "population") for path in folder.glob(_VISIBLE))


def find_files(folder: Path, has_spectrum: bool, findings: Findings) -> dict[str, Path]:
    if not folder.is_dir():
        raise refusal(
            "district.not_a_folder",
            "{folder}: not a folder; `hivest example district DIR` writes one to copy",
            folder=folder,
        )
    found: dict[str, Path] = {}
    for path in sorted(
        folder.glob(_VISIBLE), key=lambda own: (own.suffix.lower() in _ORIGINALS, own)
    ):
        if path.suffix.lower() not in _SUFFIXES or fold(path.stem) == "truth":
            continue
        if (name := input_in(path)) is None:
            findings.warn(
                "district.file_not_used",
                "{path}: not used{hint}",
                path=path,
                hint=suggestion(path.stem, _NAMES),
            )
        elif name in found and path.suffix.lower() in _ORIGINALS:
            findings.warn(
                "district.original_not_used",
                "{path}: not used, since {name} is there too",
                path=path,
                name=found[name].name,
            )
        elif (first := found.setdefault(name, path)) != path:
            findings.refuse(
                "district.two_files",
                "{path}: {name} is there too; keep only one",
                path=path,
                name=first.name,
            )
    if has_spectrum and (table := found.pop("national_rates", None)):
        findings.warn(
            "district.rates_from_spectrum",
            "{table}: not used, since the rates come from Spectrum",
            table=table,
        )
    either = Notice("district.or_shapefile", ".geojson, nor a shapefile zipped as areas.zip")
    needed = {"areas": either, "population": ".csv", "survey_indicators": ".csv"}
    if not has_spectrum:
        needed["national_rates"] = Notice(
            "district.or_spectrum", ".csv; add it, or use --spectrum FILE.PJNZ"
        )
    findings.errors.extend(
        Notice(
            "district.file_missing",
            "{folder}: has no {name}{ending}",
            folder=folder,
            name=name,
            ending=ending,
        )
        for name, ending in needed.items()
        if name not in found
    )
    return found
