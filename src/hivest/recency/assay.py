"""A test for recent infection: its properties, and the rule that calls a specimen recent."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hivest.errors import refusal
from hivest.notices import Notice
from hivest.survey.layouts import PHIA_MDRI_DAYS

DAYS_PER_YEAR = 365.25
PROPERTIES = ("mdri_days", "mdri_rse", "frr", "frr_rse", "cutoff_days")


@dataclass(frozen=True)
class Assay:
    """Mean duration of recent infection, false-recent rate, and the cut-off between them."""

    mdri_days: float
    mdri_rse: float
    frr: float
    frr_rse: float
    cutoff_days: float

    def __post_init__(self) -> None:
        if self.mdri_days > self.cutoff_days:
            raise refusal(
                "recency.mdri_above_cutoff",
                "mdri_days ({mdri_days:g}) cannot exceed cutoff_days ({cutoff_days:g})",
                mdri_days=self.mdri_days,
                cutoff_days=self.cutoff_days,
            )
        if self.mdri_days <= self.frr * self.cutoff_days:
            raise refusal(
                "recency.uninformative_test",
                "frr ({frr:g}) times cutoff_days ({cutoff_days:g}) must be less than mdri_days "
                "({mdri_days:g}); frr is a proportion, not a percentage",
                frr=self.frr,
                cutoff_days=self.cutoff_days,
                mdri_days=self.mdri_days,
            )

    @property
    def mdri(self) -> float:
        return self.mdri_days / DAYS_PER_YEAR

    @property
    def cutoff(self) -> float:
        return self.cutoff_days / DAYS_PER_YEAR

    @property
    def window(self) -> float:
        """D = MDRI - FRR * T, in years."""
        return self.mdri - self.frr * self.cutoff

    def warnings(self) -> Iterator[Notice]:
        """The limits are those at which inctools warns."""
        if self.mdri_days < 90:
            yield Notice(
                "recency.short_mdri",
                "an MDRI of {mdri_days:g} days is under 90; check that it is in days",
                mdri_days=self.mdri_days,
            )
        if self.frr > 0.1:
            yield Notice(
                "recency.high_frr",
                "an FRR of {frr:g} is above 10%; check that it is a proportion",
                frr=self.frr,
            )
        if self.cutoff_days <= 182:
            yield Notice(
                "recency.short_cutoff",
                "a cut-off of {cutoff_days:g} days is half a year or less",
                cutoff_days=self.cutoff_days,
            )
        if self.mdri_rse > 0.3:
            yield Notice(
                "recency.vague_mdri",
                "the MDRI's relative standard error of {mdri_rse:g} is above 30%",
                mdri_rse=self.mdri_rse,
            )


class Preset(NamedTuple):
    assay: Assay
    rule: tuple[str, ...]
    phia_column: str | None = None


_PHIA = Assay(PHIA_MDRI_DAYS, 0.047, 0, 0, 365)  # Voetsch et al. 2021
_LAG_AND_LOAD = ("lag_odn<=1.5", "viral_load>=1000")
PRESETS = {
    "phia": Preset(_PHIA, (*_LAG_AND_LOAD, "arv==0"), "recentlagvlarv"),
    "phia-lag-vl": Preset(_PHIA, _LAG_AND_LOAD, "recentlagvl"),
    "grebe-2018": Preset(
        Assay(216.81, 0.0619, 0.001668, 0.465, 730.5),
        ("lag_odn<=2.5", "biorad_ai<=30", "viral_load>75"),
    ),
}


def assay_from(preset: str | None, given: Mapping[str, float]) -> Assay:
    """Properties belong to one algorithm, so none has a default."""
    values = (vars(PRESETS[preset].assay) if preset else {}) | dict(given)
    if values.get("frr") == 0:
        values.setdefault("frr_rse", 0)  # any relative error of 0 is 0
    elif preset and PRESETS[preset].assay.frr == 0 and "frr_rse" not in given:
        del values["frr_rse"]  # the preset's says nothing of another FRR
    if absent := [f"--{name.replace('_', '-')}" for name in PROPERTIES if name not in values]:
        raise refusal(
            "recency.no_properties",
            "the recency test's properties have no defaults: give {absent}{alternative}",
            absent=absent,
            alternative=""
            if preset
            else Notice("recency.or_preset", ", or --preset {presets:|}", presets=PRESETS),
        )
    return Assay(**values)


_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_CONDITION = re.compile(rf"\s*([^<>=!]+?)\s*({'|'.join(_COMPARISONS)})\s*([^<>=!]+?)\s*")
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


class Condition(NamedTuple):
    """Such as ``lag_odn<=1.5``. The value is text only in a test of equality."""

    variable: str
    comparison: str
    value: float | str

    @classmethod
    def parse(cls, text: str, *, numeric: bool = True) -> "Condition":
        match = _CONDITION.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
        if match and _NUMBER.fullmatch(match[3]):
            return cls(match[1], match[2], float(match[3]))
        if match and not numeric and match[2] in ("=", "==", "!="):
            return cls(match[1], match[2], match[3])
        raise refusal(
            "recency.not_a_condition",
            "'{text}' is not a condition; write one such as 'lag_odn<=1.5'",
            text=text,
        )

    def holds(self, values: Any) -> Any:
        return _COMPARISONS[self.comparison](values, self.value)
