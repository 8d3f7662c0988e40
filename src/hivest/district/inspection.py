"""What a district folder holds, and every problem in it."""

from pathlib import Path
from typing import Any

from hivest.district.cautions import cautions
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.dynamics import prepare_epidemic
from hivest.district.inputs.files import find_files
from hivest.district.inputs.observations import years_of
from hivest.district.settings import FitSettings
from hivest.errors import Findings
from hivest.io.settings import Config, resolve
from hivest.io.text import DecimalMark
from hivest.types import FilePath


def describe(
    folder: Path,
    spectrum: FilePath | None,
    config: Config,
    decimal: DecimalMark | None,
    findings: Findings,
) -> dict[str, Any]:
    """As much as can be read. Whatever would stop a fit before it starts goes into ``findings``."""
    files = find_files(folder, spectrum is not None, findings)
    summary: dict[str, Any] = {"files": {name: path.name for name, path in files.items()}}
    with findings.collecting():
        settings = resolve(FitSettings, config)
        inputs = read_inputs(folder, settings, spectrum, decimal, findings)
        summary |= _contents(inputs)
        with findings.collecting():
            findings.warnings += cautions(inputs, settings)
        prepare_epidemic(inputs, settings, max(settings.until or 0, inputs.last_data_year))
        findings.raise_errors()
        summary["commands"] = {"district fit": []}
    return summary


def _contents(inputs: DistrictInputs) -> dict[str, Any]:
    geography, rows = inputs.geography, inputs.observations
    kinds = rows.assign(year=years_of(rows)).groupby(["source", "indicator", "reason"])
    return {
        "name": geography.areas[0].name,
        "districts": len(geography.districts),
        "area_levels": sorted({area.level for area in geography.everywhere.values()}),
        "borders": int((geography.distance == 1).sum() // 2),
        "first_year": inputs.start_year,
        "last_data_year": inputs.last_data_year,
        "first_art_year": inputs.rates.first_art_year,
        "observations": [
            {
                "source": source,
                "indicator": indicator,
                "rows": len(own),
                "areas": own["area_id"].nunique(),
                "data_years": [int(own["year"].min()), int(own["year"].max())],
                "used": not reason,
                "reason": reason,
            }
            for (source, indicator, reason), own in kinds
        ],
    }
