"""The open input form: ``input.toml`` and a CSV file for each array."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from pydantic import Field

from hivest.errors import Findings, refusal, suggestion
from hivest.io import observation_tables as tables
from hivest.io.settings import Settings, read_toml, validate
from hivest.io.spectrum import checks, group_tables, observed_tables
from hivest.io.spectrum.array_tables import read_array, write_array
from hivest.io.spectrum.model import DEFAULT_START_YEAR, Region, SpectrumInput, Workset
from hivest.io.spectrum.observed import PARTS, Observed
from hivest.io.spectrum.published import PUBLISHED_COLUMNS
from hivest.io.spectrum.quantities import GROUPS, QUANTITIES, Quantity, quantities_of
from hivest.io.table import Column, read_table, write_table
from hivest.io.text import DecimalMark, is_hidden, write_text
from hivest.notices import Notice, as_notice
from hivest.types import Array

FORMAT_VERSION = 1
MANIFEST = "input.toml"
_TABLE_SUFFIXES = (".csv", ".xlsx", ".xls", ".ods", ".dta", ".sav", ".tsv", ".txt")
_EPP_TABLES = (
    *("surveys", "anc", "population", "urban_percent", "published"),
    *("groups", "sizes", "conditions", "one_group"),
)
_URBAN_PERCENT = Quantity(("year",), "%", None, low=0, high=100, whole=False, gaps=False)


class _Fitted(Settings):
    """How EPP fitted a region or a group."""

    model: str = ""
    surveys_fitted: bool = True
    filler_errors: tuple[str, ...] = ()
    priors: dict[str, tuple[float, ...]] = Field(default_factory=dict)


class _Region(_Fitted):
    name: str = Field(min_length=1)
    start_year: float = DEFAULT_START_YEAR
    residence: str = "BOTH_URBAN_RURAL"
    calibration: str = ""
    percent_male: float = 50.0
    turnover_years: float | None = None
    key_populations: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()


class _Workset(Settings):
    country: str = ""
    epidemic_type: str = "GENERALIZED"
    age_sex_model: bool = False
    epp_version: str = ""
    notes: tuple[str, ...] = ()
    extra_variance: bool = True
    anc_adjustment: bool = True
    complete: bool = False
    regions: tuple[_Region, ...] = ()
    groups: dict[str, _Fitted] = Field(default_factory=dict)  # by their names in groups.csv


class _Manifest(Settings):
    format_version: int
    name: str
    spectrum_version: str | float
    first_year: int
    final_year: int
    country_code: int | None = None
    region: str | None = None
    region_code: int | None = None
    goals_module: bool = False
    decimal: DecimalMark | None = None
    values: dict[str, float] = Field(default_factory=dict)
    surveillance_report: str | None = None
    doubts: tuple[str, ...] | None = None
    unread_epp_data: tuple[str, ...] | None = None
    unread_observed: dict[str, tuple[str, ...]] | None = None  # by table


class _EppSection(Settings):
    """Checked apart from the rest, since a flaw in it stops only fits."""

    epp: _Workset | None = None


def write_folder(source: SpectrumInput, folder: Path) -> None:
    """Fill an empty folder. Numbers are written in full, so that results do not change."""
    manifest = _Manifest(
        format_version=FORMAT_VERSION,
        name=source.name,
        spectrum_version=source.version,
        first_year=int(source.years[0]),
        final_year=int(source.years[-1]),
        country_code=source.country_code,
        region=source.region,
        region_code=source.region_code,
        goals_module=source.goals_module,
        surveillance_report=source.surveillance_report,
        doubts=tuple(map(str, source.doubts)) or None,
        unread_epp_data=tuple(map(str, source.unread_epp_data)) or None,
        unread_observed={p: tuple(map(str, own)) for p, own in source.observed.unread.items()}
        or None,
    )
    sections = [tomli_w.dumps(manifest.model_dump(exclude_none=True, exclude={"values"}))]
    scalars, guide = ["[values]"], []
    for group in GROUPS:
        for name, value in vars(getattr(source, group)).items():
            quantity = QUANTITIES[name]
            if value is not None and not quantity.axes:
                scalars.append(f"{name} = {value!r}  # {quantity.unit}")
            elif value is not None and not np.isnan(value).all():
                (folder / group).mkdir(exist_ok=True)
                write_array(folder / group / f"{name}.csv", quantity, value, source.years)
                guide.append(f"# {group}/{name}.csv ({', '.join(quantity.axes)}): {quantity.unit}")
    guide += observed_tables.write_observed(source.observed, folder)
    sections.append("\n".join([*scalars, ""]))
    if source.workset:
        sections.append(_write_workset(source.workset, source.years, folder / "epp"))
    sections.append("\n".join(["# The tables beside this file, and their units:", *guide, ""]))
    write_text(folder / MANIFEST, "\n".join(sections))


def _write_workset(workset: Workset, years: Array, folder: Path) -> str:
    folder.mkdir()
    write_table(tables.survey_frame(workset.surveys), folder / "surveys.csv")
    write_table(tables.anc_frame(workset.anc), folder / "anc.csv")
    group_tables.write_conditions(workset.regions, folder / "conditions.csv")
    if workset.one_group:
        series = pd.DataFrame({"year": years, **workset.one_group})
        write_table(series, folder / "one_group.csv", unambiguous=True)
    if workset.urban_percent is not None:
        write_array(folder / "urban_percent.csv", _URBAN_PERCENT, workset.urban_percent, years)
    if workset.published is not None:
        write_table(workset.published, folder / "published.csv")
    values = _shared(_Workset, vars(workset) | {"regions": (), "groups": {}})
    if workset.is_concentrated and workset.complete:
        group_tables.write_groups(workset.regions, years, folder)
        values["groups"] = {r.name: _shared(_Fitted, asdict(r)) for r in workset.regions if r.model}
    else:
        populations = [
            pd.DataFrame({"area": region.name, "year": years, "population": region.population})
            for region in workset.regions
        ]
        write_table(pd.concat(populations), folder / "population.csv")
        values["regions"] = [_shared(_Region, asdict(region)) for region in workset.regions]
    unused = {name for name in ("regions", "groups") if not values[name]}
    return tomli_w.dumps({"epp": _Workset(**values).model_dump(exclude_none=True, exclude=unused)})


def _shared(model: type[Settings], values: dict[str, Any]) -> dict[str, Any]:
    return {name: values[name] for name in model.model_fields}


def read_folder(folder: Path, decimal: DecimalMark | None, findings: Findings) -> SpectrumInput:
    place = str(folder / MANIFEST)
    if not (folder / MANIFEST).is_file():
        raise refusal(
            "input_folder.no_manifest",
            "{folder}: has no {manifest}; `hivest convert` makes an input folder",
            folder=folder,
            manifest=MANIFEST,
        )
    settings = read_toml(folder / MANIFEST)
    if settings.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise refusal(
            "input_folder.unknown_format",
            "{place}: format_version {format_version} is not known; update hivest",
            place=place,
            format_version=settings["format_version"],
        )
    epp_section = {"epp": settings.pop("epp", None)}
    manifest = validate(_Manifest, settings, place)
    decimal = decimal or manifest.decimal
    years = checks.check_years(manifest.first_year, manifest.final_year, place)
    with findings.collecting():
        checks.check_version(str(manifest.spectrum_version), place, findings)
    values = _read_scalars(manifest, years, place, findings)
    _check_folder_names(folder, findings)
    for group, declaration in GROUPS.items():
        arrays = {name: q for name, q in quantities_of(declaration).items() if q.axes}
        files = _find_tables(folder / group, list(arrays), findings)
        for name, quantity in arrays.items():
            with findings.collecting():
                if name in files:
                    array = read_array(files[name], name, quantity, years, decimal, findings)
                    checks.check_cells(name, array, years, str(files[name]))
                    values[name] = array
                elif quantity.absent == "required":
                    raise refusal(
                        "input_folder.missing_file",
                        "{path}.csv: the file is missing",
                        path=folder / group / name,
                    )
        if group == "fertility" and len(files.keys() & {"frr_age", "frr_age_old"}) != 1:
            findings.refuse(
                "input_folder.no_fertility",
                "{path}: needs frr_age.csv or else frr_age_old.csv",
                path=folder / group,
            )
    checks.check_together(values, years, str(folder), findings)
    workset, flaws = None, Findings(warnings=findings.warnings)
    with flaws.collecting():
        described = validate(_EppSection, epp_section, place).epp
        if (described or (folder / "epp").is_dir()) and "population" in values:
            adults = values["population"][:, 15:50].sum(axis=1)
            workset = _read_workset(described or _Workset(), folder, years, adults, decimal, flaws)
    observed = _read_observed(manifest, folder, decimal, findings)
    findings.warnings += _carried(place, "doubts", manifest.doubts)
    flaws.errors += _carried(place, "unread_epp_data", manifest.unread_epp_data)
    if findings.errors:  # so that all can be mended in one go
        findings.errors += flaws.errors
    findings.raise_errors()
    identity = {"name", "country_code", "region", "region_code", "goals_module"}
    return SpectrumInput.from_quantities(
        values,
        years,
        version=str(manifest.spectrum_version),
        workset=workset,
        observed=observed,
        doubts=tuple(map(as_notice, manifest.doubts or ())),
        # Not flaws that can be written out again: a table with a flaw is not read at all.
        unread_epp_data=tuple(flaws.errors),
        **manifest.model_dump(include=identity | {"surveillance_report"}),
    )


def _read_observed(
    manifest: _Manifest, folder: Path, decimal: DecimalMark | None, findings: Findings
) -> Observed:
    names = Findings(warnings=findings.warnings)
    files = _find_tables(folder / observed_tables.FOLDER, list(PARTS), names)
    observed = observed_tables.read_observed(files, decimal, findings)
    unread = {}
    for part in PARTS:
        notes = (manifest.unread_observed or {}).get(part)
        problems = (
            *observed.unread.get(part, ()),
            *_carried(str(folder / MANIFEST), "unread_observed", notes),
            *(own for own in names.errors if suggestion(Path(own.values["path"]).stem, [part])),
        )
        if problems:
            unread[part] = problems
    return replace(observed, unread=unread)


def _carried(place: str, key: str, notes: tuple[str, ...] | None) -> list[Notice]:
    return [
        Notice(
            "input_folder.carried_note",
            "{place}: noted on conversion: {note}. Once this folder is right, delete the note "
            "from {key}",
            place=place,
            note=note,
            key=key,
        )
        for note in notes or ()
    ]


def _read_scalars(
    manifest: _Manifest, years: Array, place: str, findings: Findings
) -> dict[str, Any]:
    scalars = {name: quantity for name, quantity in QUANTITIES.items() if not quantity.axes}
    for name, value in manifest.values.items():
        with findings.collecting():
            if name not in scalars:
                raise refusal(
                    "input_folder.unknown_value",
                    "{place}: unknown value '{name}'{hint}",
                    place=place,
                    name=name,
                    hint=suggestion(name, scalars),
                )
            checks.check_cells(name, value, years, place)
    findings.errors += [
        Notice(
            "input_folder.missing_value", "{place}: [values] lacks {name}", place=place, name=name
        )
        for name, quantity in scalars.items()
        if quantity.absent == "required" and name not in manifest.values
    ]
    return dict(manifest.values)


def _visible(folder: Path) -> list[Path]:
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in entries if not is_hidden(path.name)]


def _check_folder_names(folder: Path, findings: Findings) -> None:
    """A table in the wrong place would otherwise be replaced by its default without a word."""
    known = (*GROUPS, "epp", observed_tables.FOLDER)
    for path in _visible(folder):
        if path.is_dir() and path.name not in known:
            if hint := suggestion(path.name, known):
                findings.refuse(
                    "input_folder.unknown_folder",
                    "{path}: unknown folder{hint}",
                    path=path,
                    hint=hint,
                )
        elif path.stem.lower() in (*QUANTITIES, *_EPP_TABLES, *PARTS) and path.is_file():
            findings.warn(
                "input_folder.misplaced_table",
                "{path}: not used; tables are read from their sub-folders",
                path=path,
            )


def _find_tables(folder: Path, names: list[str], findings: Findings) -> dict[str, Path]:
    files: dict[str, Path] = {}
    unknown = []
    for path in _visible(folder):
        name = path.stem.lower()
        if path.suffix.lower() not in _TABLE_SUFFIXES or name not in names:
            unknown.append(path)
        elif files.setdefault(name, path) != path:
            findings.refuse(
                "input_folder.two_files",
                "{path}: the same table as {name}; keep one",
                path=path,
                name=files[name].name,
            )
    for path in unknown:
        if hint := suggestion(path.stem, set(names) - set(files)):
            findings.refuse(
                "input_folder.unknown_table",
                "{path}: not the name of a CSV or .xlsx table{hint}",
                path=path,
                hint=hint,
            )
        else:
            findings.warn("input_folder.file_not_used", "{path}: the file is not used", path=path)
    return files


def _read_workset(
    described: _Workset,
    home: Path,
    years: Array,
    adults: Array,
    decimal: DecimalMark | None,
    findings: Findings,
) -> Workset:
    """``adults`` (sex, year) are Spectrum's population aged 15-49."""
    folder = home / "epp"
    files = _find_tables(folder, list(_EPP_TABLES), findings)
    parts: dict[str, Any] = described.model_dump(exclude={"regions", "groups"})
    with findings.collecting():
        if "one_group" in files:
            series = group_tables.read_series(files["one_group"], years, decimal, findings)
            adults = adults * series.get("population", adults.sum(axis=0)) / adults.sum(axis=0)
            parts["one_group"] = series
    if "groups" in files:
        regions = _read_groups(described, files, years, adults, decimal, findings)
        parts |= {"epidemic_type": "CONCENTRATED", "complete": True}
    else:
        regions = _read_regions(described, files, home, years, decimal, findings)
    areas = [region.name for region in regions]
    with findings.collecting():
        if "conditions" in files:
            regions = group_tables.read_conditions(files["conditions"], regions, decimal, findings)
    for name, read in (("surveys", tables.read_surveys), ("anc", tables.read_anc)):
        with findings.collecting():
            if name in files:
                parts[name] = read(files[name], areas, decimal, findings)
    with findings.collecting(fatal=False):
        if "published" in files:
            table = read_table(files["published"], PUBLISHED_COLUMNS, decimal=decimal)
            findings.warnings += table.warnings
            labels = {"area": str, "indicator": str}
            parts["published"] = table.frame.reset_index(drop=True).astype(labels)
    with findings.collecting(fatal=False):
        if "urban_percent" in files:
            path = files["urban_percent"]
            parts["urban_percent"] = read_array(
                path, path.stem, _URBAN_PERCENT, years, decimal, findings
            )
    workset = Workset(tuple(regions), **parts)
    checks.check_regions(workset, years, str(folder), findings)
    return workset


def _read_groups(
    described: _Workset,
    files: dict[str, Path],
    years: Array,
    adults: Array,
    decimal: DecimalMark | None,
    findings: Findings,
) -> list[Region]:
    path = files["groups"]
    if described.regions or "population" in files:
        findings.warn(
            "input_folder.regions_replaced",
            "{path}: takes the place of [[epp.regions]] and population.csv, which are not used; "
            "delete them",
            path=path,
        )
    groups = [
        replace(group, **described.groups.get(group.name, _Fitted()).model_dump())
        for group in group_tables.read_groups(path, decimal, findings)
    ]
    if unknown := sorted(described.groups.keys() - {group.name for group in groups}):
        findings.warn(
            "input_folder.unknown_groups",
            "{path}: has no {names}, so what [epp.groups] in {manifest} says of EPP's fit and of "
            "its surveys' standard errors is not used; if a group was renamed, rename it there too",
            path=path,
            names=unknown,
            manifest=MANIFEST,
        )
    if "sizes" not in files:
        raise refusal(
            "input_folder.missing_file",
            "{path}.csv: the file is missing",
            path=path.parent / "sizes",
        )
    with findings.collecting():
        return group_tables.read_sizes(files["sizes"], groups, years, adults, decimal, findings)
    return [replace(group, population=np.ones(len(years))) for group in groups]


def _read_regions(
    described: _Workset,
    files: dict[str, Path],
    home: Path,
    years: Array,
    decimal: DecimalMark | None,
    findings: Findings,
) -> list[Region]:
    if not described.regions:
        raise refusal(
            "input_folder.no_regions",
            "{place}: has no [[epp.regions]] for the tables in epp/, and there is no "
            "epp/groups.csv",
            place=str(home / MANIFEST),
        )
    if "sizes" in files:
        findings.warn(
            "input_folder.file_not_used", "{path}: the file is not used", path=files["sizes"]
        )
    areas = [region.name for region in described.regions]
    populations = dict.fromkeys(areas, np.ones(len(years)))
    with findings.collecting():
        if "population" in files:
            populations = _read_populations(files["population"], areas, years, decimal, findings)
        elif len(areas) > 1:
            raise refusal(
                "input_folder.no_population",
                "{path}: needed where there are several regions",
                path=home / "epp" / "population.csv",
            )
    return [
        Region(population=populations[region.name], **region.model_dump())
        for region in described.regions
    ]


def _read_populations(
    path: Path, areas: list[str], years: Array, decimal: DecimalMark | None, findings: Findings
) -> dict[str, Array]:
    columns = [
        tables.area_column(areas),
        Column("year", "integer"),
        Column("population", "count", low=0),
    ]
    table = read_table(path, columns, key=["area", "year"], decimal=decimal)
    findings.warnings += table.warnings
    frame = table.frame
    populations = {}
    for area in areas:
        rows = frame[frame["area"].fillna(areas[0]) == area].sort_values("year")
        if rows.empty:
            raise refusal(
                "input_folder.no_region_row",
                "{path}: no row for the region '{area}'",
                path=path,
                area=area,
            )
        populations[area] = np.interp(years, rows["year"], rows["population"])
    return populations
