"""From what the user gave to surveys, each with its recency test."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from hivest.errors import refusal
from hivest.io.table.grid import read_grid
from hivest.io.text import is_member, size_of
from hivest.labels import fold
from hivest.notices import Notice
from hivest.recency.assay import Assay
from hivest.recency.inputs import people, summaries
from hivest.recency.inputs.groups import Sample
from hivest.recency.settings import DataSettings, EstimateSettings, for_each_survey
from hivest.survey import PeopleSource
from hivest.survey.files import OneFile, files_of, name_of, unpacked

_LARGEST_SUMMARY_BYTES = 5_000_000


def load(sources: Sequence[PeopleSource], settings: DataSettings) -> list[tuple[Sample, Assay]]:
    """Each source is one survey's files, or a table of counts from one or more surveys."""
    figures = summaries.given_figures(settings)
    if sources and figures:
        raise refusal(
            "recency.file_and_figures", "give either a file or {figures}, not both", figures=figures
        )
    if figures and isinstance(settings, EstimateSettings):
        samples = summaries.samples_from_options(settings)
    elif sources:
        samples = [sample for source in sources for sample in _read(source, settings)]
    else:
        raise refusal(
            "recency.no_input",
            "give a survey file, a table of counts{alternative}",
            alternative=(
                Notice("recency.or_counts", ", or --n, --positive, --tested and --recent")
                if isinstance(settings, EstimateSettings)
                else ""
            ),
        )
    for sample, year in zip(samples, for_each_survey(settings, "year", len(samples)), strict=True):
        sample.time = year or sample.time
        sample.degrees_of_freedom = settings.degrees_of_freedom or sample.degrees_of_freedom
    if len({sample.name for sample in samples}) < len(samples):
        for number, sample in enumerate(samples, start=1):
            sample.name = f"{number} ({sample.name})"
            sample.warnings = [of_survey(number, text) for text in sample.warnings]
    return list(zip(samples, settings.assays(len(samples)), strict=True))


def of_survey(name: object, problem: Notice) -> Notice:
    return Notice("recency.of_survey", "survey {name}: {problem}", name=name, problem=problem)


def _read(source: PeopleSource, settings: DataSettings) -> list[Sample]:
    files = [part for file in files_of(source) for part in _split(file)]
    if len(files) == 1 and _is_summary(files[0], settings):
        if settings.variance in ("replicate", "jackknife") or settings.recent_if:
            raise refusal(
                "recency.needs_people",
                "{file}: these options need a row for each person",
                file=name_of(files[0]),
            )
        return summaries.read_samples(files[0], settings)
    if settings.deff_prevalence or settings.deff_recent:
        raise refusal(
            "recency.effects_for_people",
            "design effects are for counts; a person-level survey's design gives them",
        )
    return [people.read_sample(files, settings)]


def _split(file: OneFile) -> Sequence[OneFile]:
    """``bio.dta+ind.dta`` is two files to join."""
    if isinstance(file, pd.DataFrame) or Path(file).exists():
        return [file]
    parts = [Path(part) for part in str(file).split("+")]
    return parts if any(part.is_file() or is_member(part) for part in parts) else [file]


def _is_summary(file: OneFile, settings: DataSettings) -> bool:
    if settings.layout or settings.columns:
        return False
    if isinstance(file, pd.DataFrame):
        return summaries.is_summary([str(title) for title in file])
    path, *others = map(name_of, unpacked(file))
    if others or size_of(path) > _LARGEST_SUMMARY_BYTES:
        return False
    titles = {name for column in summaries.COLUMNS for name in (column.name, *column.aliases)}
    titles |= {"hiv", "weight", "cluster"}
    grid = read_grid(path, lambda row: sum(fold(t) in titles for t in row), for_header=True)
    return summaries.is_summary(grid.header)
