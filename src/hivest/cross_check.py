"""Transition rates with the same survey's recency estimate. Neither method may call the other."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from hivest.errors import InputError, announce, log, refusal
from hivest.io.settings import Config, read_toml
from hivest.labels import AgeRange
from hivest.notices import Notice
from hivest.recency import estimate
from hivest.recency.assay import PROPERTIES
from hivest.results import Run
from hivest.survey import PeopleSource, SurveySettings
from hivest.survey.files import files_of
from hivest.transitions import rates, with_recency
from hivest.transitions.data import BIOMARKERS, VARIABLES


def rates_and_recency(source: PeopleSource, *, config: Config = None, **options: Any) -> Run:
    """Estimate transition rates and, if the survey has a recency test, incidence from that too.

    This is what `hivest transitions rates` does.

    Args:
        source: One survey: a file or data frame, or a list of such to join.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest transitions rates`, with underscores for hyphens. Describe the
            recency test with `preset`, or with `mdri_days`, `mdri_rse`, `frr`, `frr_rse` and
            `cutoff_days`. With the layout `phia`, the default is PHIA's.

    Returns:
        The run of `transitions.rates`, with the further table `recency` where there is such an
            estimate.

    Examples:
        >>> run = hivest.rates_and_recency("transitions/survey.csv", layout="phia")
    """
    files, given = files_of(source), {n: v for n, v in options.items() if v is not None}
    filed = dict(config or {}) if isinstance(config, Mapping | None) else read_toml(config)
    if not isinstance(config, Mapping | None) and isinstance(filed.get("mortality"), str):
        filed["mortality"] = Path(config).parent / filed["mortality"]
    settings = filed | given
    test = {n: settings.pop(n) for n in ("preset", "recent_if", *PROPERTIES) if n in settings}
    columns = filed.get("columns", {})
    if not isinstance(columns, dict):
        raise refusal(
            "transitions.columns_not_a_table",
            "{place}: columns must be a table, such as [columns]",
            place="settings" if isinstance(config, Mapping) else config,
        )
    columns = columns | given.get("columns", {})
    own = {name: source for name, source in columns.items() if name not in BIOMARKERS}
    run = rates(files, **settings | {"columns": own})
    if not (test or run.diagnostics["has_recency_test"]):
        return run

    by = ["sex", *["area"] * (run.estimates["area"].nunique() > 1)]
    foreign = {variable.name for variable in VARIABLES} - {"age", *by}
    shared = {name: run.options[name] for name in SurveySettings.model_fields}
    shared["columns"] = {name: source for name, source in columns.items() if name not in foreign}
    usual = {"preset": "phia"} if shared["layout"] == "phia" and not test else {}
    ages = run.tables["rates"]["age_group"].unique().tolist()
    try:
        with _unannounced():
            recency = estimate(files, by=by, ages=ages, **shared, **test, **usual)
        recency = _as_asked(recency, ages)
    except InputError as error:
        if test:
            raise
        warning = Notice(
            "transitions.no_recency_estimate",
            "the survey has a recency test, but no estimate is shown from it: {error}",
            error=error,
        )
        for path in (Path(file) for file in files if not isinstance(file, pd.DataFrame)):
            warning = warning.replacing(str(path), path.name)
        return replace(run, warnings=(*run.warnings, *announce([warning])))
    return with_recency(run, recency)


def _as_asked(recency: Run, ages: list[str]) -> Run:
    """Recency labels a range by the ages surveyed in it, and the rates by the ages asked for.

    They are the same people, unless the sexes of a row were surveyed at different ages.
    """
    table = recency.tables["incidence"]
    alike = table.groupby("sex")["age_group"].agg(frozenset).nunique() == 1
    ranges = sorted(map(AgeRange.parse, ages), key=lambda own: (own.end or inf) - own.start)

    def asked(label: str) -> str:
        start, end = AgeRange.parse(label)
        around = (own for own in ranges if own.start <= start and (own.end or inf) >= (end or inf))
        return str(next(around, label))

    labels = (
        table["age_group"].map(asked).where(alike | (table["sex"] != "both"), table["age_group"])
    )
    table = table.assign(age_group=labels).drop_duplicates(["area", "sex", "age_group"])
    return replace(recency, tables={"incidence": table})


@contextmanager
def _unannounced() -> Iterator[None]:
    """The second reading of the files would repeat the first one's warnings."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
