"""The options that the survey methods share."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from typer import Option

from hivest.errors import refusal
from hivest.survey import settings
from hivest.terminal.options import settings_from

Numbers = list[float] | None  # repeated where a value differs between surveys
Texts = list[str] | None

_test = partial(Option, rich_help_panel="The recency test")
Preset = Annotated[
    settings.PresetName | None, _test(help="A published algorithm and its properties.")
]
MdriDays = Annotated[Numbers, _test(metavar="NUMBER", help="Mean duration of recent infection.")]
MdriRse = Annotated[Numbers, _test(metavar="NUMBER", help="Its standard error over its value.")]
Frr = Annotated[Numbers, _test(metavar="NUMBER", help="False-recent rate, as a proportion.")]
FrrRse = Annotated[Numbers, _test(metavar="NUMBER", help="Its standard error over its value.")]
CutoffDays = Annotated[
    Numbers, _test(metavar="NUMBER", help="After this, a recent result is false.")
]
RecentIf = Annotated[
    Texts, _test(metavar="CONDITION", help="Such as 'lag_odn<=1.5'; all must hold.")
]


_people = partial(Option, rich_help_panel="Person-level files")

Layout = Annotated[settings.LayoutName | None, _people(help="Standard names and codes.")]
Columns = Annotated[
    list[str] | None,
    _people(
        "--column",
        metavar="VARIABLE=COLUMN",
        help="Such as weight=wt or hiv=status:1=yes,2=no,9=missing.",
    ),
]
Variance = Annotated[
    settings.Variance | None,
    _people(
        help="How to estimate sampling error.",
        show_default="replicate if supplied, else linearised",
    ),
]
ReplicatePrefix = Annotated[str | None, _people(help="Replicate weights are this and a number.")]
ReplicateFactor = Annotated[
    float | None, _people(help="Multiplies their sum of squares; 1 for JK2.")
]
Resamples = Annotated[int | None, _people(help="Of a resampling bootstrap.", show_default="1000")]
LoneCluster = Annotated[
    settings.LoneCluster | None,
    _people(help="For a stratum with one cluster.", show_default="error"),
]
Freedom = Annotated[
    float | None, _people(help="For t intervals.", show_default="normal; 25 with PHIA's replicates")
]


def survey_files(
    layout: Layout = None,
    columns: Columns = None,
    variance: Variance = None,
    replicate_prefix: ReplicatePrefix = None,
    replicate_factor: ReplicateFactor = None,
    resamples: Resamples = None,
    lone_cluster: LoneCluster = None,
    degrees_of_freedom: Freedom = None,
) -> None: ...


def assay(
    preset: Preset = None,
    mdri_days: MdriDays = None,
    mdri_rse: MdriRse = None,
    frr: Frr = None,
    frr_rse: FrrRse = None,
    cutoff_days: CutoffDays = None,
) -> None: ...


def survey_settings(given: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """As ``settings_from``, with column mappings and lists taken apart."""
    found = settings_from(given, *others)
    if "columns" in found:
        pairs = [text.partition("=") for text in found["columns"]]
        if wrong := [name for name, _, column in pairs if not column]:
            raise refusal(
                "survey.bad_column_option",
                "--column {text}: write VARIABLE=COLUMN, such as weight=wt",
                text=wrong[0],
            )
        found["columns"] = {name.strip(): column.strip() for name, _, column in pairs}
    for name in ("by", "ages", "pool"):
        if name in found:
            found[name] = [part.strip() for text in found[name] for part in text.split(",")]
    return found
