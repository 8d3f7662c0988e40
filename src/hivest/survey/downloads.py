"""Which of the tables in a downloaded zip describe the survey's adults."""

from collections.abc import Mapping

from hivest.errors import Findings, listed
from hivest.survey.columns import title_in
from hivest.survey.files import Extract
from hivest.survey.layouts import Layout, Source


def of_the_survey(
    members: list[Extract], sources: Mapping[str, Source], layout: Layout, findings: Findings
) -> list[Extract]:
    """A download also has tables of children, of births, of coordinates and the like."""

    def belongs(file: Extract) -> bool:
        if title_in(file.header, sources["hiv"]):
            return True
        for keys in (layout.keys, layout.household_keys):
            titles = [title_in(file.grid.header, sources[name]) for name in keys]
            if all(titles):
                places = [file.grid.header.index(str(title)) for title in titles]
                rows = {tuple(row[at] for at in places if at < len(row)) for row in file.grid.rows}
                return len(rows) == len(file.grid.rows)
        return False

    kept = list(filter(belongs, members)) if len(members) > 1 else members
    if any("adult" in file.path.name.lower() for file in kept):  # as PHIA names its files
        kept = [file for file in kept if "child" not in file.path.name.lower()]
    if kept and (left := [file.path.name for file in members if file not in kept]):
        findings.warn(
            "survey.members_not_used",
            "not used, since they do not list the survey's adults or households: {names}",
            names=listed(left),
        )
    return kept or members
