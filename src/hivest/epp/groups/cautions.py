"""Signs that the groups, each fitted alone, do not make one nation."""

from collections.abc import Iterator

import numpy as np

from hivest.epp.groups.nation import Nation
from hivest.epp.groups.posterior import FittedGroup
from hivest.notices import Notice, placed
from hivest.types import Array

_FEW_DRAWS, _NEARLY_ALL_DRAWS = 0.05, 0.975
_PEAK_SHARE = 0.05  # errors relative to smaller numbers say little
_WIDE_GAP, _IMPOSSIBLE_GAP = 0.1, 0.5
_ART_SHORTFALL = 0.1


def _until_last_data(nation: Nation) -> Array:
    return nation.inputs.years <= max(own.model.last_data_year for own in nation.fitted.values())


def share_without_infections(nation: Nation) -> dict[str, Array]:
    """By destination and year, the share of draws in which leavers outnumber its infections."""
    return {
        name: (counts["surplus_leavers"] > 0).mean(axis=1)
        for name, counts in nation.counts.items()
        if "surplus_leavers" in counts
    }


def impossibilities(nation: Nation) -> dict[str, Notice]:
    """The groups whose results no epidemic could have, each with its verdict."""
    found = {}
    for name, counts in nation.counts.items():
        if not all(np.isfinite(values).all() for values in counts.values()):
            found[name] = Notice(
                "groups.not_numbers",
                "Do not use these results: some draws are not numbers. Check the calibration and "
                "the priors, or try another model.",
            )
        elif "former_members" in counts and (verdict := _overfull(nation, name)):
            found[name] = verdict
    gap, year = _widest_gap(nation)
    if not found and abs(gap) > _IMPOSSIBLE_GAP:

        def blame(name: str) -> tuple[float, float]:
            counts = nation.counts[name]
            return np.sum(counts.get("surplus_leavers", 0)), counts["positive"].sum()

        found[max(nation.counts, key=blame)] = Notice(
            "groups.no_such_epidemic",
            "Do not use these results: the nation's incidence would give a prevalence {gap:+.0%} "
            "from its fitted prevalence in {year}. Check the groups' sizes, turnover_years and "
            "excess_mortality, and that the Spectrum input is this country's.",
            gap=gap,
            year=year,
        )
    return found


def _overfull(nation: Nation, name: str) -> Notice | None:
    years, counts, model = nation.inputs.years, nation.counts[name], nation.fitted[name].model
    former = counts["former_members"]
    exceeding = (former > counts["positive"]).mean(axis=1) >= _NEARLY_ALL_DRAWS
    exceeding &= (model.first_data_year <= years) & (years <= model.last_data_year)
    if not exceeding.any():
        return None
    index = np.where(exceeding, np.median(former, axis=1), 0).argmax()
    return Notice(
        "groups.too_many_former_members",
        "Do not use these results: in {year} the group would hold {former:,.0f} former members of "
        "other groups with HIV, but its own data allow {positive:,.0f} with HIV in all. Check the "
        "others' sizes and turnover_years; if its data miss former members, set leavers to add.",
        year=years[index],
        former=np.median(former[index]),
        positive=np.median(counts["positive"][index]),
    )


def _widest_gap(nation: Nation) -> tuple[float, int]:
    """Between the projection's prevalence and the groups', and its year."""
    if not nation.is_whole:
        return 0.0, 0
    positive = np.median(nation.total["positive"], axis=1)
    gap = np.median(nation.by_age.prevalence_gap, axis=1)
    gap = gap * ((positive >= _PEAK_SHARE * positive.max()) & _until_last_data(nation))
    worst = np.abs(gap).argmax()
    return float(gap[worst]), int(nation.inputs.years[worst])


def nation_cautions(nation: Nation, place: str) -> Iterator[Notice]:
    yield from (placed(place, caution) for caution in _former_members(nation))
    yield from (placed(place, caution) for caution in _art_shortfalls(nation))
    gap, year = _widest_gap(nation)
    if abs(gap) > _WIDE_GAP:
        yield Notice(
            "groups.projection_apart",
            "{place}: projected by age, the fitted incidence gives a prevalence {gap:+.0%} from "
            "the fit's in {year}, even after rescaling. AIDS deaths may be out by as much, and "
            "Spectrum will show a like gap after import; see adjustment.csv",
            place=place,
            gap=gap,
            year=year,
        )


def _former_members(nation: Nation) -> Iterator[Notice]:
    years = nation.inputs.years
    for name, share in share_without_infections(nation).items():
        leavers = np.mean(nation.counts[name]["former_members"], axis=1)
        share = share * (_until_last_data(nation) & (leavers >= _PEAK_SHARE * leavers.max()))
        if share.max() > _FEW_DRAWS:
            yield Notice(
                "groups.leavers_exceed_infections",
                "in {share:.0%} of draws in {year}, more people with HIV join '{name}' from other "
                "groups than its data leave room for. Its own infections are then taken as 0, and "
                "the nation's count {surplus:,.0f} too many on average. Check the others' sizes "
                "and turnover_years",
                surplus=nation.counts[name]["surplus_leavers"][share.argmax()].mean(),
                share=share.max(),
                year=years[share.argmax()],
                name=name,
            )
    for group in nation.groups:
        if group.leavers_join in nation.fitted and group.name not in nation.fitted:
            yield Notice(
                "groups.source_not_fitted",
                "'{name}' is fitted without '{source}', whose leavers join it, so its results are "
                "not corrected for them; fit the whole input for that",
                name=group.leavers_join,
                source=group.name,
            )


def _art_shortfalls(nation: Nation) -> Iterator[Notice]:
    for name, fitted in nation.fitted.items():
        if not isinstance(fitted, FittedGroup):
            continue
        inputs, counts = fitted.inputs, nation.own_counts[name]
        target = np.where(inputs.art_target_is_fraction, np.nan, inputs.art_target)
        target = target if inputs.calendar_year else (target + np.append(0, target[:-1])) / 2
        missing = target - np.median(counts["treated"] + counts["former_treated"], axis=1)
        short = (missing > np.maximum(_ART_SHORTFALL * target, 1)) & _until_last_data(nation)
        if short.any():
            worst = np.where(short, missing, 0).argmax()
            yield Notice(
                "groups.art_shortfall",
                "'{name}' is given {target:,.0f} people on ART in {year}, but has too few eligible "
                "for {missing:,.0f} of them. Check the numbers on ART, and the group's size or "
                "art_share",
                name=name,
                target=target[worst],
                year=inputs.years[worst],
                missing=missing[worst],
            )
