"""One survey's files, joined into a row for each person, with its design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hivest.errors import Findings, InputError, refusal
from hivest.notices import Notice, placed
from hivest.survey.columns import check_columns, misspellings, sources_of, title_in
from hivest.survey.design import Design
from hivest.survey.files import Extract, PeopleSource, digest, extract, files_of, name_of
from hivest.survey.layouts import LAYOUTS, Source, Variable
from hivest.survey.settings import SurveySettings
from hivest.survey.variables import read_variables
from hivest.types import Array

_CORE = (
    Variable("hiv", "flag", required=True),
    Variable("sex", "sex"),
    Variable("age", "number", high=120),
    Variable("eligible", "flag"),
    Variable("weight", "number"),
    Variable("stratum", "label"),
    Variable("cluster", "label"),
)


@dataclass(frozen=True, eq=False)
class People:
    """``frame`` has a column for each variable found. It must never reach a run or a report.

    People without an HIV result stay, with ``hiv`` NaN, so that their clusters stay in the design.
    """

    path: Path  # of the first file
    frame: pd.DataFrame
    design: Design
    degrees_of_freedom: float | None  # for intervals; None for the normal distribution
    inputs: tuple[tuple[str, str], ...]  # name and SHA-256
    warnings: tuple[Notice, ...]
    misspelt: Mapping[str, Notice]  # the warning about a variable whose column may be misspelt

    def lacks(self, name: str, otherwise: str = "") -> InputError:
        """The error for a variable that proves to be needed."""
        advice = Notice(
            "survey.name_column",
            "name it with --column {name}=COLUMN{otherwise}",
            name=name,
            otherwise=otherwise,
        )
        hint = [self.misspelt[name]] if name in self.misspelt else []
        return InputError(
            Notice(
                "survey.no_column_for",
                "{path}: no column for '{name}'; {advice}",
                path=self.path,
                name=name,
                advice=advice,
            ),
            *hint,
        )


def read_people(
    source: PeopleSource, variables: Sequence[Variable], settings: SurveySettings
) -> People:
    """Read ``variables`` beside ``hiv``, ``sex``, ``age`` and the design.

    Of several files, the one with the HIV results lists the people and the others add to it.
    """
    layout, given = LAYOUTS[settings.layout], files_of(source)
    if not given:
        raise refusal("survey.no_files", "give the survey's files")
    keys = [Variable(name, "label") for name in layout.keys]
    sources = sources_of([*_CORE, *keys, *variables], layout, settings)
    if settings.replicate_prefix and settings.replicate_factor is None and not settings.layout:
        raise refusal(
            "survey.no_replicate_factor",
            "replicate weights need --replicate-factor: 1 for a paired jackknife (JK2), (R - 1)/R "
            "for JK1, 1/R for a bootstrap or BRR",
        )
    prefix = settings.replicate_prefix or layout.replicate_prefix
    prefix = prefix if settings.variance in ("auto", "replicate") else None
    titles = [title for each in sources.values() for title in each.column]
    files = [extract(file, titles, prefix, settings.decimal) for file in given]
    check_columns(files, sources, {*layout.required, *settings.columns})
    files.sort(key=lambda file: title_in(file.header, sources[_CORE[0]]) is None)
    frames = [read_variables(file, sources, settings.decimal) for file in files]
    for file, frame in zip(files, frames, strict=True):
        sexes = [
            sex
            for title, sex in layout.sex_by_column.items()
            if title_in(file.header, Source(column=(title,)))
        ]
        if len(sexes) == 1 and "sex" not in frame:
            frame["sex"] = sexes[0]
    misspelt = misspellings(files, sources, layout)
    findings = Findings(warnings=list(misspelt.values()))
    frame, matched = _joined(files, frames, list(layout.keys), findings)
    replicates = files[0].replicates
    if settings.replicate_prefix and prefix and replicates is None:
        raise refusal(
            "survey.no_such_replicates",
            "{path}: no replicate weights named {prefix}1, {prefix}2, ...",
            path=files[0].path,
            prefix=prefix,
        )
    kept = _usable(files[0], frame, matched, findings)
    frame = frame[kept].reset_index(drop=True)
    if replicates is not None and not kept.all():
        replicates = replicates[kept]
    design = _design(files[0], frame, replicates, settings, findings)
    usual = layout.degrees_of_freedom if design.variance == "replicate" else None
    freedom, inputs = settings.degrees_of_freedom or usual, tuple(map(digest, given))
    return People(
        name_of(given[0]), frame, design, freedom, inputs, tuple(findings.warnings), misspelt
    )


def _joined(
    files: Sequence[Extract], frames: Sequence[pd.DataFrame], keys: list[str], findings: Findings
) -> tuple[pd.DataFrame, Array]:
    """The first frame with its gaps filled from the others, and who was found in any of them."""
    people, alone = frames[0], len(frames) == 1
    for file, frame in zip(files, frames, strict=True):
        if not alone and (absent := [key for key in keys if key not in frame]):
            raise refusal(
                "survey.cannot_join",
                "{path}: cannot be joined without '{key}'; name its column with --column "
                "{key}=COLUMN",
                path=file.path,
                key=absent[0],
            )
        if not alone and (blank := frame[keys].isna().any(axis=1)).any():
            raise refusal(
                "survey.blank_key",
                "{path}, row {row}: has no {keys}",
                path=file.path,
                row=blank.idxmax(),
                keys=keys,
            )
        if set(keys) <= set(frame) and (repeated := frame[keys].dropna().duplicated()).any():
            place = file.path.name if alone else file.path
            problem = Notice(
                "survey.repeated_person",
                "{place}, row {row}: has the same {keys} as an earlier row ({count:,} in all)",
                place=place,
                row=repeated.idxmax(),
                keys=keys,
                count=repeated.sum(),
            )
            (findings.warnings if alone else findings.errors).append(problem)
    findings.raise_errors()
    matched = np.full(len(people), alone)
    for file, frame in zip(files[1:], frames[1:], strict=True):
        position = pd.MultiIndex.from_frame(frame[keys]).get_indexer(
            pd.MultiIndex.from_frame(people[keys])
        )
        if not (position >= 0).any():
            raise refusal(
                "survey.nobody_joined",
                "{path}: none of its people are in {first}",
                path=file.path,
                first=files[0].path,
            )
        if "hiv" in frame and len(frame) > (position >= 0).sum():
            findings.warn(
                "survey.partly_joined",
                "{file}: only its people who are in {first} are used",
                file=file.path.name,
                first=files[0].path.name,
            )
        matched |= position >= 0
        added = frame.reset_index(drop=True).reindex(position).set_axis(people.index)
        for name in added:
            own = people.get(name)
            people[name] = added[name] if own is None else own.where(own.notna(), added[name])
    return people, matched


def _usable(file: Extract, frame: pd.DataFrame, matched: Array, findings: Findings) -> Array:
    """Who is in the design. Anyone with an HIV result must have all of it."""
    eligible = frame["eligible"].eq(1) if "eligible" in frame else pd.Series(True, frame.index)
    gaps = frame[[name for name in ("weight", "stratum", "cluster") if name in frame]].isna()
    if file.replicates is not None:
        gaps["replicate weight"] = np.isnan(file.replicates).any(axis=1)
    tested = eligible & frame["hiv"].notna()
    for name in gaps:
        if (wrong := gaps[name] & tested & matched).any():
            findings.refuse(
                "survey.incomplete_design",
                "{path}, row {row}: has an HIV result but no {name} ({count:,} in all)",
                path=file.path,
                row=wrong.idxmax(),
                name=name,
                count=wrong.sum(),
            )
    findings.raise_errors()
    kept = eligible & ~gaps.any(axis=1)
    if lost := (tested & ~kept).sum():
        findings.warn(
            "survey.unjoined_results",
            "{file}: {count:,} people with an HIV result are in no other file: left out",
            file=file.path.name,
            count=lost,
        )
    weighted = frame["weight"] > 0 if "weight" in frame else True
    if not (tested & kept & weighted).any():
        raise refusal(
            "survey.nobody_usable",
            "{path}: nobody has both an HIV result and a weight above 0",
            path=file.path,
        )
    return np.asarray(kept.to_numpy(bool))


def _design(
    file: Extract,
    frame: pd.DataFrame,
    replicates: Array | None,
    settings: SurveySettings,
    findings: Findings,
) -> Design:
    if replicates is None and "cluster" not in frame:
        if settings.layout:
            raise refusal(
                "survey.no_design",
                "{path}: has neither replicate weights nor clusters",
                path=file.path,
            )
        findings.warn(
            "survey.no_clusters",
            "{file}: no cluster column, so people are taken as sampled one by one; if they were "
            "not, the intervals are too narrow (--column cluster=COLUMN)",
            file=file.path.name,
        )
    if "weight" not in frame:
        findings.warn(
            "survey.no_weights",
            "{file}: no weight column, so all count equally (--column weight=COLUMN)",
            file=file.path.name,
        )
    weights = frame["weight"].to_numpy(float) if "weight" in frame else np.ones(len(frame))
    strata, clusters = (frame[n].to_numpy() if n in frame else None for n in ("stratum", "cluster"))
    if replicates is not None and not 0.5 < np.median(replicates.sum(axis=0)) / weights.sum() < 2:
        raise refusal(
            "survey.replicate_scale",
            "{path}: the replicate weights are not on the scale of the weight",
            path=file.path,
        )
    try:
        design = Design(weights, strata, clusters, replicates, settings)
    except InputError as error:
        raise InputError(placed(file.path, error)) from None
    if replicates is not None and settings.layout == "phia" and replicates.shape[1] < design.strata:
        findings.warn(
            "survey.few_replicates",
            "{file}: {count} replicate weights for {strata} strata; if some were dropped from the "
            "file, the intervals are too narrow",
            file=file.path.name,
            count=replicates.shape[1],
            strata=design.strata,
        )
    if design.lone_strata and design.variance == "linearised":
        findings.warn(
            "survey.centred_cluster",
            "{file}: stratum {strata} has one cluster, which is centred on the mean of all "
            "clusters",
            file=file.path.name,
            strata=design.lone_strata[:10],
        )
    return design
