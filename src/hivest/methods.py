"""The one list of methods. It imports none of them, so that asking for help is quick.

A method is a package of its name, with four faces: ``cli`` has a Typer ``app``, ``web`` has the
local page's ``FACE``, ``report`` has a ``REPORT``, and ``example`` has ``write_example``.
"""

from typing import Any, NamedTuple

from hivest.lazy import import_part


class Method(NamedTuple):
    package: str
    summary: str  # for ``hivest --help``
    run_class: str | None = None  # "module.Class", if its runs can do more than a plain Run
    # A process keeps that code, some 60 MB a fit, so the local page gives each fit a new one.
    compiles_each_fit: bool = False

    def module(self, name: str) -> Any:
        return import_part(f"hivest.{self.package}.{name}")


METHODS = {
    method.package: method
    for method in (
        Method(
            "epp", "EPP: surveillance and surveys, of regions or key populations.", "run.EppRun"
        ),
        Method("csavr", "CSAVR: case reports and registered deaths.", "run.CsavrRun"),
        Method(
            "district",
            "District incidence over time, from inputs as Naomi's.",
            compiles_each_fit=True,
        ),
        Method("recency", "Surveys with a test for recent infection."),
        Method("transitions", "One survey with CD4 counts and test histories."),
    )
}

# What ``hivest example`` writes.
EXAMPLES = METHODS | {
    "key-populations": Method("epp.groups", ""),
    "age-and-sex": Method("epp.pattern", ""),
}

# By ``Run.method``. A projection fits nothing, but it too has runs and a report.
RUN_KINDS = METHODS | {"project": Method("projection", "", "direct.ProjectionRun")}
