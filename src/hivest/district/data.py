"""Reading a district folder, with every problem in it reported at once."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hivest.district.inputs import antenatal, art_counts, count_checks, population, surveys
from hivest.district.inputs.ages import AgeInputs, age_inputs
from hivest.district.inputs.files import find_files
from hivest.district.inputs.geography import Geography, read_geography
from hivest.district.inputs.observations import (
    ART_COUNT,
    SURVEY,
    leave_out,
    observation_rows,
    used,
    years_of,
)
from hivest.district.inputs.population import Population
from hivest.district.inputs.rates import NationalRates, read_rates
from hivest.district.inputs.tables import Reader
from hivest.district.settings import FitSettings
from hivest.errors import Findings, listed
from hivest.io.spectrum.bundle import read_projection
from hivest.io.text import DecimalMark, digest_of
from hivest.labels import TWO_SEXES
from hivest.notices import Notice
from hivest.types import FilePath

DEFAULT_START_YEAR = 2000  # as in the paper

READERS: dict[str, Callable[[Path, Reader], pd.DataFrame]] = {
    "population": population.read_rows,
    "survey_indicators": surveys.read_rows,
    "anc_sites": antenatal.read_sites,
    "anc_testing": antenatal.read_totals,
    "art_number": art_counts.read_rows,
    "art_number_national": art_counts.read_rows,
}


@dataclass(frozen=True, eq=False)
class DistrictInputs:
    geography: Geography
    population: Population
    rates: NationalRates
    observations: pd.DataFrame  # see observations.COLUMNS
    start_year: int
    digests: tuple[tuple[str, str], ...]
    warnings: tuple[Notice, ...]
    ages: AgeInputs | None  # if estimates by age are wanted

    @property
    def last_data_year(self) -> int:
        return int(years_of(used(self.observations)).max())

    @property
    def has_district_counts(self) -> bool:
        """Whether any count is for less than the whole map, and so says where people attend."""
        rows = used(self.observations)
        areas = rows["area_id"][rows["source"] == ART_COUNT].map(self.geography.index)
        return not self.geography.members[areas.to_numpy(dtype=int)].all()


def read_inputs(
    folder: FilePath,
    settings: FitSettings,
    spectrum: FilePath | None = None,
    decimal: DecimalMark | None = None,
    findings: Findings | None = None,
) -> DistrictInputs:
    """Pass ``findings`` to have the warnings even if there are errors."""
    findings = findings or Findings()
    files = find_files(Path(folder), spectrum is not None, findings)
    sexes = TWO_SEXES if settings.two_sexes else ("both",)

    def attempt(read: Callable[..., Any], *arguments: Any) -> Any:
        """None if it fails, or if it needs something that failed before."""
        with findings.collecting():
            if not any(argument is None for argument in arguments):
                return read(*arguments)
        return None

    geography = attempt(
        lambda path: read_geography(path, files.get("adjacency"), settings.area_level, findings),
        files.get("areas"),
    )
    reader = Reader(geography, decimal, findings)
    given = {name: attempt(read, files.get(name), reader) for name, read in READERS.items()}
    if spectrum is None:
        rates = attempt(
            lambda path: read_rates(path, sexes, decimal, findings), files.get("national_rates")
        )
    else:
        from hivest.district.inputs.spectrum_rates import derive_rates  # imports Numba

        rates = attempt(lambda: derive_rates(spectrum, sexes, decimal, findings))
    people = attempt(
        population.population_of,
        *(given["population"], files.get("population"), geography, sexes, findings),
    )
    counts = [given[n] for n in ("art_number", "art_number_national") if given[n] is not None]
    sources = [
        attempt(
            surveys.survey_rows,
            *(given["survey_indicators"], files.get("survey_indicators"), geography, people),
            findings,
        ),
        attempt(antenatal.site_rows, given["anc_sites"], geography, findings),
        attempt(
            antenatal.total_rows,
            given["anc_testing"],
            files.get("anc_testing"),
            geography,
            findings,
        ),
        attempt(art_counts.count_rows, counts, geography, settings, findings),
    ]
    if rates is None or geography is None:
        findings.raise_errors()
    start_year = settings.start_year or max(DEFAULT_START_YEAR, rates.first_year)
    survey, sites, totals, patients = (
        _within_model(observation_rows(rows), start_year, rates, findings) for rows in sources
    )
    women = antenatal.chosen(sites, totals, geography, settings, findings)
    rows = pd.concat([survey, women, patients], ignore_index=True)
    if sources[0] is not None and not (used(survey)["indicator"] == "prevalence").any():
        findings.refuse(
            "district.no_prevalence",
            "{path}: no usable row of prevalence at ages 15-49 from {start_year} on, and the "
            "model cannot do without. Its indicators are: {indicators}",
            path=files["survey_indicators"],
            start_year=start_year,
            indicators=listed(list(given["survey_indicators"]["indicator"].unique()))
            or Notice("none", "none"),
        )
    if start_year < rates.first_year:
        findings.refuse(
            "district.rates_begin_late",
            "{place}: begins in {first_year}, after the start year {start_year}",
            place=rates.place,
            first_year=rates.first_year,
            start_year=start_year,
        )
    if people is not None:
        findings.errors.extend(art_counts.more_than_the_population(patients, people, geography))
    ages = None
    if people is not None and (settings.by_age or settings.calibrate):
        ages = attempt(
            age_inputs,
            *(given["population"], people.place, geography, rates, start_year, settings, findings),
        )
    findings.raise_errors()
    findings.warnings += population.compare_with_national(people, rates, years_of(used(rows)).max())
    findings.warnings += count_checks.named_jumps(rows, geography)
    findings.warnings += count_checks.unlike_spectrum(rows, geography, rates)
    read = [*files.values(), *([Path(spectrum)] if spectrum else [])]
    digests = tuple(map(_digest, read))
    for path in (*Path(folder).iterdir(), *read):
        findings.hide_folders(path)
    warnings = tuple(findings.warnings)
    return DistrictInputs(geography, people, rates, rows, start_year, digests, warnings, ages)


def _digest(path: Path) -> tuple[str, str]:
    if path.exists():
        return digest_of(path)
    return path.name, hashlib.sha256(read_projection(path)).hexdigest()  # a member of a zip


def _within_model(
    rows: pd.DataFrame, start_year: int, rates: NationalRates, findings: Findings
) -> pd.DataFrame:
    """Leave out what precedes the start, and refuse patients from before anyone is eligible."""
    early = (rows["time"] < start_year) & (rows["reason"] == "")
    if names := list(rows["name"][early & (rows["source"] == SURVEY)].unique()):
        findings.warn(
            "district.before_start",
            "{names}: left out, being before the start in {start_year}",
            names=listed(names),
            start_year=start_year,
        )
    rows = leave_out(rows, early, Notice("reason.before_start", "before the start"))
    if rates.has_art_at(start_year):
        return rows
    first = rates.first_art_year
    too_soon = rows["indicator"].isin(["art_coverage", "art_attending"])
    too_soon &= rows["time"] <= (first or np.inf)
    rows = leave_out(
        rows, too_soon & (rows["value"] == 0), Notice("reason.before_art", "before ART")
    )
    when = (
        Notice("district.before_year", "before {first}", first=first)
        if first
        else Notice("district.in_any_year", "in any year")
    )
    findings.errors.extend(
        Notice(
            "district.art_before_eligibility",
            "{place}: has people on ART, but by {rates} nobody is eligible {when}",
            place=place,
            rates=rates.place,
            when=when,
        )
        for place in rows["place"][too_soon & (rows["reason"] == "")][:10]
    )
    return rows
