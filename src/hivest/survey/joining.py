"""Matching the rows of a survey's files, by person or by household."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hivest.errors import Findings, refusal
from hivest.notices import Notice
from hivest.survey.columns import title_in, titles_in
from hivest.survey.files import Extract
from hivest.survey.layouts import Layout, Source, Variable
from hivest.types import Array


@dataclass(frozen=True, eq=False)
class Joined:
    frame: pd.DataFrame  # the first file's people, with their gaps filled from the others
    rows: list[Array]  # by file: each person's row in it, or -1

    @property
    def matched(self) -> Array:
        """Who was found in any of the other files."""
        return np.asarray(np.any(np.array(self.rows[1:] or self.rows) >= 0, axis=0))


def precedence(sources: Mapping[str, Source], layout: Layout, file: Extract) -> tuple[int, ...]:
    """The test results come first, and people's own answers before their household's list."""
    lacks = [not title_in(file.header, sources[name]) for name in ("hiv", *layout.required)]
    is_own = title_in(file.header, Source(column=layout.sex_columns))
    return lacks[0], 0 if lacks[0] else sum(lacks), not is_own


def sharing_labels(files: Sequence[Extract], sources: Mapping[Variable, Source]) -> list[Extract]:
    """A file that has a group's codes without their names takes those of another."""
    labels = [dict(file.grid.labels) for file in files]
    for source in (source for variable, source in sources.items() if variable.kind == "label"):
        titles = [titles_in(file.grid.header, source) for file in files]
        columns = [(own, title) for own, its in zip(labels, titles, strict=True) for title in its]
        names = next((own[title] for own, title in columns if own.get(title)), {})
        for own, title in columns:
            own[title] = own.get(title) or names
    pairs = zip(files, labels, strict=True)
    return [replace(file, grid=replace(file.grid, labels=own)) for file, own in pairs]


def _keys_of(frame: pd.DataFrame, layout: Layout) -> list[str]:
    """Those of a person or, in a file that has only those, of a household."""
    by_household = not set(layout.keys) <= set(frame) and set(layout.household_keys) <= set(frame)
    return list(layout.household_keys if by_household else layout.keys)


def join(
    files: Sequence[Extract], frames: Sequence[pd.DataFrame], layout: Layout, findings: Findings
) -> Joined:
    people, rows = frames[0].copy(), {0: np.arange(len(frames[0]))}
    keys = [_keys_of(frame, layout) for frame in frames]
    by_person = [own == list(layout.keys) for own in keys]
    # The first file needs a person's keys only if another is joined on them.
    _check_keys(files[0], people, list(layout.keys), any(by_person[1:]), findings)
    for file, frame, own in zip(files[1:], frames[1:], keys[1:], strict=True):
        _check_keys(file, frame, own, True, findings)
    findings.raise_errors()
    # Households come last, since any of the people's files may say which is whose.
    for number in sorted(range(1, len(files)), key=lambda number: not by_person[number]):
        file, frame, own = files[number], frames[number], keys[number]
        _require(files[0], people, own)
        rows[number] = position = pd.MultiIndex.from_frame(frame[own]).get_indexer(
            pd.MultiIndex.from_frame(people[own])
        )
        if not (position >= 0).any():
            raise refusal(
                "survey.nobody_joined",
                "{path}: none of its people are in {first}",
                path=file.path,
                first=files[0].path,
            )
        if "hiv" in frame and frame["hiv"].drop(frame.index[position[position >= 0]]).count():
            findings.warn(
                "survey.partly_joined",
                "{file}: only its people who are in {first} are used",
                file=file.path.name,
                first=files[0].path.name,
            )
        added = frame.reset_index(drop=True).reindex(position).set_axis(people.index)
        for name in added:
            given = people.get(name)
            people[name] = added[name] if given is None else given.where(given.notna(), added[name])
    return Joined(people, [rows[number] for number in range(len(files))])


def _require(file: Extract, frame: pd.DataFrame, keys: list[str]) -> None:
    if absent := [key for key in keys if key not in frame]:
        raise refusal(
            "survey.cannot_join",
            "{path}: cannot be joined without '{key}'; name its column with --column {key}=COLUMN",
            path=file.path,
            key=absent[0],
        )


def _check_keys(
    file: Extract, frame: pd.DataFrame, keys: list[str], needed: bool, findings: Findings
) -> None:
    if needed:
        _require(file, frame, keys)
        if (blank := frame[keys].isna().any(axis=1)).any():
            raise refusal(
                "survey.blank_key",
                "{path}, row {row}: has no {keys}",
                path=file.path,
                row=blank.idxmax(),
                keys=keys,
            )
    if set(keys) <= set(frame) and (repeated := frame[keys].dropna().duplicated()).any():
        problem = Notice(
            "survey.repeated_person",
            "{place}, row {row}: has the same {keys} as an earlier row ({count:,} in all)",
            place=file.path if needed else file.path.name,
            row=repeated.idxmax(),
            keys=keys,
            count=repeated.sum(),
        )
        (findings.errors if needed else findings.warnings).append(problem)


def absences(
    files: Sequence[Extract],
    frames: Sequence[pd.DataFrame],
    joined: Joined,
    tested: Array,
    columns: Mapping[str, str],
) -> list[Notice]:
    """Warnings of variables that some people lack because their own file has no such column."""
    found = []
    for name, column in columns.items():
        having = [rows >= 0 for rows, own in zip(joined.rows, frames, strict=True) if name in own]
        lacking = tested & ~np.any(having, axis=0) if having else np.zeros_like(tested)
        for file, rows in zip(files[1:], joined.rows[1:], strict=True):
            if count := np.sum(lacking & (rows >= 0)):
                found.append(
                    Notice(
                        "survey.column_in_one_file",
                        "{file}: has no column like '{column}', which another file has, so "
                        "{count:,} of its people have no {name}; add it to this file",
                        file=file.path.name,
                        column=column,
                        count=count,
                        name=name,
                    )
                )
                lacking &= rows < 0
    return found
