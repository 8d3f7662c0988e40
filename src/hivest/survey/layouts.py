"""Where each survey programme keeps a variable, and how it codes it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from hivest.io.settings import Settings
from hivest.notices import Notice

MISSING = "missing"
PHIA_MDRI_DAYS = 130  # of its test for recent infection (Voetsch et al. 2021)


@dataclass(frozen=True)
class Variable:
    """Something that a method wants to know of each person.

    A ``flag`` is read as 1, 0 or NaN. A ``concentration`` is a number that may be written as
    ``<40`` or ``undetected``; it is then 0, and the limit is in the column ``NAME_limit``.
    A ``code`` is a number even where it has a label. The last four are text: a ``label`` names a
    group, a ``key`` joins files, a ``design`` variable tells strata or clusters apart, and a
    ``date`` is one or a part of one.
    """

    name: str
    kind: Literal[
        "flag", "sex", "number", "concentration", "code", "label", "key", "design", "date"
    ]
    required: bool = False
    low: float = 0
    high: float = float("inf")


class Source(Settings):
    """A variable's column (the first of these that a file has), its codes and its scale."""

    column: tuple[str, ...]
    codes: dict[str, str] = Field(default_factory=dict)  # a cell, and the text that it stands for
    scale: float = Field(1, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        """``status`` or ``status:1=yes,2=no,9=missing``."""
        if not isinstance(value, str):
            return value
        column, colon, codes = value.rpartition(":")
        if not (colon and "=" in codes):
            return {"column": value}
        pairs = [pair.partition("=") for pair in codes.split(",")]
        if not all(equals for _, equals, _ in pairs):
            raise ValueError(
                Notice("survey.bad_codes", "write codes as COLUMN:1=yes,2=no,9=missing")
            )
        return {"column": column, "codes": {code.strip(): text.strip() for code, _, text in pairs}}

    @field_validator("column", mode="before")
    @classmethod
    def _as_columns(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("codes", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return {str(k): str(v) for k, v in value.items()} if isinstance(value, Mapping) else value


class Located(Source):
    """A source, and whose its codes are: a remapped column inherits the layout's."""

    origin: Literal["user", "layout", "inherited"] = "user"


@dataclass(frozen=True)
class Layout:
    """A variable that is not in ``sources`` is looked for under its own name."""

    sources: Mapping[str, Source]
    keys: tuple[str, ...] = ("id",)  # the variables on which files are joined
    household_keys: tuple[str, ...] = ("household",)  # the same, for a file of households
    required: tuple[str, ...] = ()  # those without which the programme's results would be wrong
    replicate_prefix: str | None = None
    degrees_of_freedom: int | None = None  # of intervals from the supplied replicates
    sex_columns: tuple[str, ...] = ()  # one that only the women's file has, and one for the men's
    # From a column to its names in the survey's other files, where they differ.
    twins: Callable[[str], tuple[str, ...]] | None = None
    groups: Mapping[str, str] = field(default_factory=dict)  # columns by a name to group by


def _source(columns: str, codes: Mapping[int, str] | None = None, scale: float = 1) -> Source:
    return Source.model_validate({"column": columns.split(), "codes": codes or {}, "scale": scale})


_PHIA_UNKNOWN = dict.fromkeys((-8, -9), MISSING)
_PHIA_FLAG = {1: "yes", 2: "no", 99: MISSING} | _PHIA_UNKNOWN
_DHS_FLAG = {0: "no", 1: "yes", 8: MISSING, 9: MISSING}
# Only these mean the same in the household's file: hv012, say, counts its members.
_DHS_SHARED = "001 002 004 006 007 008 016 021 022 023 024 025 026 040 106"
_DHS_HOUSEHOLD = {number: f"hv{number}" for number in _DHS_SHARED.split()}
_DHS_HOUSEHOLD |= {"003": "hvidx", "012": "hv105", "190": "hv270", "191": "hv271"}
_DHS_NUMBER = {name: number for number, name in _DHS_HOUSEHOLD.items()}
_SEX = {1: "male", 2: "female"}


def _dhs_twins(column: str) -> tuple[str, ...]:
    """The women's, men's and household members' names: v024, mv024 and hv024."""
    name = column.lower()
    standard = re.fullmatch(r"m?v(\d{3}[a-z]*)", name)
    if number := standard[1] if standard else _DHS_NUMBER.get(name):
        return (f"v{number}", f"mv{number}", *_DHS_HOUSEHOLD.get(number, "").split())
    # A country's own variables: sdist, smdist, shdist. Numbered ones follow each questionnaire.
    own = re.fullmatch(r"s[mh]?([a-z]{3,})", name)
    return (f"s{own[1]}", f"sm{own[1]}", f"sh{own[1]}") if own else ()


LAYOUTS: Mapping[str | None, Layout] = {
    None: Layout(
        {
            "household": _source("household household_id householdid hhid"),
            "hiv": _source("hiv hiv_status"),
            "sex": _source("sex gender"),
            "stratum": _source("stratum strata"),
            "cluster": _source("cluster psu"),
            "weight": _source("weight weights"),
            "acute": _source("acute naat_only"),
        }
    ),
    "phia": Layout(
        {
            "id": _source("personid"),
            "household": _source("householdid"),
            "eligible": _source("bt_status", {1: "yes", 2: "no", 3: "no", 9: "no", 99: "no"}),
            "hiv": _source("hivstatusfinal", _PHIA_FLAG),
            "sex": _source("gender", _SEX | {99: MISSING}),
            "age": _source("age", _PHIA_UNKNOWN),
            "weight": _source("btwt0"),
            "stratum": _source("varstrat"),
            "cluster": _source("varunit"),
            "interview_date": _source("surveystdt"),
            "interview_year": _source("surveystyear", _PHIA_UNKNOWN),
            "interview_month": _source("surveystmonth", _PHIA_UNKNOWN),
            "recent": _source("recentlagvlarv", _PHIA_FLAG),
            "lag_odn": _source("lagodnfinal"),
            "viral_load": _source("resultvlc"),
            "arv": _source("arvstatus", _PHIA_FLAG),
            "cd4": _source("cd4count", _PHIA_UNKNOWN),
            "on_art": _source("artselfreported", _PHIA_FLAG),
            "art_start_year": _source("arvfty", _PHIA_UNKNOWN),
            "art_start_month": _source("arvftm", _PHIA_UNKNOWN),
            "first_positive_year": _source("hivtfposy", _PHIA_UNKNOWN),
            "first_positive_month": _source("hivtfposm", _PHIA_UNKNOWN),
            "last_negative_year": _source("hivlastnegy", _PHIA_UNKNOWN),
            "last_negative_month": _source("hivlastnegm", _PHIA_UNKNOWN),
            "last_test_year": _source("hivtesty hivtslsty", _PHIA_UNKNOWN),
            "last_test_month": _source("hivtestm hivtslstm", _PHIA_UNKNOWN),
            "last_test_result": _source("hivtstrslt", _PHIA_FLAG | {3: MISSING, 4: MISSING}),
            "circumcised": _source("mcstatus", _PHIA_FLAG | {3: "no"}),  # 2 is partly
        },
        required=("eligible", "weight"),
        replicate_prefix="btwt",
        degrees_of_freedom=25,
    ),
    "dhs": Layout(
        {
            "cluster_number": _source("hivclust v001 mv001 hv001"),
            "household": _source("hivnumb v002 mv002 hv002"),
            "line": _source("hivline v003 mv003 hvidx"),
            "hiv": _source(
                "hiv03",
                {0: "no", 1: "yes", 2: "yes", 3: "yes"} | dict.fromkeys(range(4, 10), MISSING),
            ),
            "sex": _source("sex hv104", _SEX | {9: MISSING}),
            "age": _source("v012 mv012 hv105", {97: MISSING, 98: MISSING, 99: MISSING}),
            "weight": _source("hiv05", scale=1e-6),
            "stratum": _source("v022 mv022 hv022"),
            "cluster": _source("hivclust v001 mv001 hv001"),
            "on_art": _source("v863 mv863", _DHS_FLAG),
            "last_test_months_ago": _source("v826a mv826a", dict.fromkeys((97, 98, 99), MISSING)),
            "last_test_result": _source(
                "v861 mv861", {1: "yes", 2: "no"} | dict.fromkeys(range(3, 10), MISSING)
            ),
            "circumcised": _source("mv483", _DHS_FLAG),
            # Recency has no standard variables. These are Lesotho 2014's.
            "recent": _source("srecent", {1: "yes", 2: "no"} | dict.fromkeys((3, 7, 9), MISSING)),
            "lag_odn": _source("slagodn", scale=1e-3),
            "viral_load": _source(
                "sviral", {999991: "undetected", 999992: "<550", 999993: MISSING, 999994: MISSING}
            ),
        },
        keys=("cluster_number", "household", "line"),
        household_keys=("cluster_number", "household"),
        required=("weight", "stratum", "cluster"),
        sex_columns=("v012", "mv012"),
        twins=_dhs_twins,
        groups={"area": "v024", "region": "v024", "residence": "v025"},
    ),
}
