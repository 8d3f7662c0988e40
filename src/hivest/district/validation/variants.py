"""Named changes to the settings, for validation to compare."""

from collections.abc import Sequence
from typing import Any

from hivest.district.data import DistrictInputs
from hivest.district.dynamics import assumptions
from hivest.district.inputs.observations import ANTENATAL, ART_COUNT, ROUTINE, used
from hivest.district.settings import FitSettings
from hivest.errors import Findings, refusal, suggestion
from hivest.io.settings import validate
from hivest.notices import Notice

BASE = "base"
STANDARD: dict[str, dict[str, Any]] = {
    "no-mixing": {"own_district_weight": 1},
    "more-mixing": {"own_district_weight": 0.5},
    "no-travel": {"max_borders_crossed": 0},
    "short-travel": {"max_borders_crossed": 1},
    "paper-prior": {"prior": "paper"},
    "paper-counts": {"count_model": "paper"},
    "sickest-first": {"natural_history": {"initiation_ratio": (0.4, 0.5, 0.7, 1)}},  # Thembisa's
    "staged-infectiousness": {  # Thembisa's, for untreated people and, for life, for patients
        "natural_history": {"infectiousness": (1, 1, 2, 7), "art_transmission_reduction": 0.7}
    },
    "weaker-art": {"natural_history": {"art_transmission_reduction": 0.7}},
    "stronger-art": {"natural_history": {"art_transmission_reduction": 0.9}},
    "match-population": {"match_population": True},
    "wide-anc": {"anc_model": "wide"},
}
# The rest would change which rows are fitted, and then neither scores nor evidence compare.
_CHANGEABLE = (
    *("own_district_weight", "max_borders_crossed", "prior", "match_population", "anc_model"),
    *("count_model", "natural_history", "priors", "recency"),
)


def variants_of(
    names: Sequence[str], settings: FitSettings, inputs: DistrictInputs
) -> dict[str, FitSettings]:
    """The base, the settings' own variants, and the standard ones named, or ``all`` that apply."""
    findings, changes = Findings(), dict(settings.variants)
    if BASE in changes:
        findings.refuse(
            "district.reserved_variant",
            "variants.{base}: that name is kept for the settings themselves",
            base=BASE,
        )
    for name in STANDARD if "all" in names else ():
        if not _objection(_changed(settings, STANDARD[name], name), settings, inputs):
            changes.setdefault(name, STANDARD[name])
    for name in (name for name in names if name not in ("all", BASE, *changes)):
        if name in STANDARD:
            changes[name] = STANDARD[name]
        else:
            known = ", ".join(["all", *STANDARD, *settings.variants])
            findings.refuse(
                "district.unknown_variant",
                "no variant '{name}'{hint}; choose {known}",
                name=name,
                hint=suggestion(name, STANDARD),
                known=known,
            )
    found = {BASE: settings}
    for name, change in changes.items():
        with findings.collecting():
            found[name] = _changed(settings, change, name)
            if objection := _objection(found[name], settings, inputs):
                raise refusal(
                    "district.variant_refused",
                    "variant '{name}': {objection}",
                    name=name,
                    objection=objection,
                )
    findings.raise_errors()
    return found


def _changed(settings: FitSettings, change: dict[str, Any], name: str) -> FitSettings:
    def merged(old: Any, new: Any) -> Any:
        if not (isinstance(old, dict) and isinstance(new, dict)):
            return new
        return old | {key: merged(old.get(key), value) for key, value in new.items()}

    return validate(
        FitSettings,
        merged(settings.model_dump(), change),
        Notice("district.variant", "variant '{name}'", name=name),
    )


def _objection(variant: FitSettings, base: FitSettings, inputs: DistrictInputs) -> str:
    changed = {name for name, value in variant if value != getattr(base, name)}
    if others := sorted(changed - set(_CHANGEABLE)):
        return Notice(
            "district.variant_changes_data",
            "cannot change {others}: variants are fitted to the same rows in the same way, and "
            "may change {changeable}",
            others=others,
            changeable=_CHANGEABLE,
        )
    sources = set(used(inputs.observations)["source"])
    if variant.anc_model == "plain" and ROUTINE in sources:
        return Notice(
            "district.variant_needs_wide",
            "routine antenatal testing is fitted, which needs the wide model",
        )
    has_effect = {
        "max_borders_crossed": inputs.has_district_counts,
        "own_district_weight": (inputs.geography.distance == 1).any(),
        "natural_history": assumptions(inputs, variant) != assumptions(inputs, base),
        "count_model": ART_COUNT in sources,
        "match_population": not base.two_sexes,
        "anc_model": not sources.isdisjoint(ANTENATAL)
        and ROUTINE not in sources
        and "wide" in (variant.anc_model, base.anc_model),
    }
    if not any(has_effect.get(name, True) for name in changed):
        travel = (
            Notice("district.travel_needs_counts", "; travel shows only in district ART counts")
            if "max_borders_crossed" in changed
            else ""
        )
        return Notice(
            "district.variant_no_difference",
            "makes no difference with these data and settings{travel}",
            travel=travel,
        )
    return ""
