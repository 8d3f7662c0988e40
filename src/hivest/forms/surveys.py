"""What the two methods for person-level surveys share on the page. No person's row is shown."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hivest.errors import InputError
from hivest.forms.case import Case
from hivest.forms.face import Choice
from hivest.forms.glance import titles_in
from hivest.forms.plots import prevalence_by_group
from hivest.forms.roles import PEOPLE
from hivest.io.text import sha256
from hivest.labels import TWO_SEXES
from hivest.notices import Notice
from hivest.survey import SurveySettings, read_people
from hivest.survey.layouts import LAYOUTS

_FEWEST_SHOWN = 25  # people in a bar; DHS and PHIA reports suppress figures based on fewer
_BASIC = ("id", "household", "hiv", "sex", "age", "eligible", "weight", "stratum", "cluster")

LAYOUT = Choice(
    "layout",
    Notice("form.layout", "Names and codes of the columns"),
    {"": Notice("form.no_layout", "hivest's own"), "phia": "PHIA", "dhs": "DHS"},
)
COLUMNS = Choice(
    "columns",
    Notice("form.columns", "Columns with other names"),
    hint=Notice("form.such_as", "Such as {example}", example="weight=wt; hiv=status:1=yes,2=no"),
)
LONE_CLUSTER = Choice(
    "lone_cluster",
    Notice("form.lone_cluster", "A stratum with one cluster"),
    {
        "error": Notice("form.lone_cluster_error", "Stops the analysis"),
        "centre": Notice("form.lone_cluster_centre", "Is compared with the mean of all clusters"),
    },
)
PRESET = Choice(
    "preset",
    Notice("form.preset", "Test for recent infection"),
    {
        "": Notice("form.no_preset", "Not chosen"),
        "phia": Notice("form.preset_phia", "PHIA: LAg, viral load and antiretrovirals"),
        "phia-lag-vl": Notice("form.preset_lag", "PHIA: LAg and viral load"),
        "grebe-2018": Notice("form.preset_grebe", "Grebe 2018: LAg, Bio-Rad and viral load"),
    },
    Notice(
        "form.preset_hint",
        "For another test, give mdri_days, mdri_rse, frr, frr_rse and cutoff_days under 'All "
        "settings'.",
    ),
)


def titles_of_people(case: Case) -> set[str]:
    known = set(PEOPLE.columns[0].split())
    found: set[str] = set()
    for path in case.files.get(PEOPLE.name, ()):
        with suppress(InputError):  # which reading the survey reports
            found |= titles_in(path, known)
    return found


def layout_of(case: Case) -> dict[str, Any]:
    """The setting for the programme whose column of HIV results the files have, if any."""
    titles = titles_of_people(case)
    for name, layout in LAYOUTS.items():
        if name and titles.intersection(layout.sources["hiv"].column):
            return {"layout": name}
    return {}


def describe_people(case: Case, files: Sequence[Path], settings: SurveySettings) -> None:
    """Their number, and their weighted prevalence by sex and age."""
    columns = {name: own for name, own in settings.columns.items() if name in _BASIC}
    reading = {"layout": settings.layout, "columns": columns, "decimal": settings.decimal}
    try:
        count, rows = _counted(
            tuple((path, sha256(path)) for path in files),
            SurveySettings.model_validate(reading | {"lone_cluster": "centre"}).model_dump_json(),
        )
    except InputError:
        return  # the method's own reading says why
    case.facts.append(Notice("form.people", "People with an HIV result: {n:,}", n=count))
    if rows:
        caption = Notice(
            "plot.by_age",
            "HIV prevalence by age, in groups of at least {fewest} people",
            fewest=_FEWEST_SHOWN,
        )
        case.figures.append(prevalence_by_group(caption, rows))


@lru_cache(maxsize=1)  # both methods ask, and again after each choice; only these sums are kept
def _counted(
    files: tuple[tuple[Path, str], ...], settings: str
) -> tuple[int, list[tuple[str, str, float]]]:
    paths = [path for path, _ in files]
    people = read_people(paths, [], SurveySettings.model_validate_json(settings))
    frame = people.frame.assign(weight=people.design.weights)
    frame = frame[frame["hiv"].notna() & (frame["weight"] > 0)]
    if "age" not in frame:
        return len(frame), []
    sexes = frame["sex"].where(frame["sex"].isin(TWO_SEXES)) if "sex" in frame else "both"
    groups = frame.assign(start=frame["age"] // 5 * 5, sex=sexes).groupby(["start", "sex"])
    return len(frame), [
        (f"{start:.0f}-{start + 4:.0f}", sex, float(np.average(own["hiv"], weights=own["weight"])))
        for (start, sex), own in groups
        if len(own) >= _FEWEST_SHOWN
    ]
