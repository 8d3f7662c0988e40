"""The edits that were made to a run's data on the local page."""

from collections.abc import Iterable

import pandas as pd

from hivest.notices import Notice, stored
from hivest.report.parts import Section, table_of
from hivest.results import Run

EDITS = "edits"  # the run's table of them
_MOST_IN_VIEW = 15


def edits_table(edits: Iterable[tuple[str, str, str]]) -> pd.DataFrame:
    rows = [tuple(map(str, edit)) for edit in edits]
    return pd.DataFrame(rows, columns=["data", "edit", "observation"])


def edits_caveat(run: Run) -> str:
    if (edits := run.tables.get(EDITS)) is None:
        return ""
    return Notice(
        "edits.count",
        "The data were edited for this fit: {count:,} observation was switched or added.",
        "The data were edited for this fit: {count:,} observations were switched or added.",
        count=len(edits),
    )


def edit_sections(run: Run) -> list[Section]:
    if (edits := run.tables.get(EDITS)) is None:
        return []
    table = table_of(
        {
            Notice("edits.data", "Data"): stored(row.data),
            Notice("edits.edit", "Edit"): stored(row.edit),
            Notice("edits.observation", "Observation"): row.observation,
        }
        for row in edits.itertuples()
    )
    title = Notice("edits.title", "Edits to the data")
    return [Section(title, table=table, folded=len(edits) > _MOST_IN_VIEW, printed=True)]
