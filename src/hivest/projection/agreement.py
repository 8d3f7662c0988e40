"""The results that Spectrum stored in an input, and whether the projection gives them back.

It does so closely wherever the input was read rightly. So a gap shows a misreading, an edit, or
something that is not modelled, including those that nobody has thought of.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivest.arrays import year_spans
from hivest.errors import listed
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import at_least
from hivest.labels import AGES_15_49, AGES_15_PLUS, TOTAL_AREA, TWO_SEXES
from hivest.notices import Notice
from hivest.projection.axes import FIRST_AGE, SEX_COUNT
from hivest.projection.indicators import given_incidence_estimates
from hivest.projection.inputs import ProjectionInputs
from hivest.projection.prepare import prepare
from hivest.results.estimates import comparison_table

# Errors relative to tiny numbers say little, so years below this share of the peak are left out.
_PEAK_SHARE = 0.05
_TOLERANCE = {True: 0.01, False: 0.02}  # with single ages, and with nine groups
# Spectrum 5.56 shared out starters by age in another way. These cover the two files at hand.
_OLD_TOLERANCES = {"aids_deaths": 0.07, "on_art": 0.04}
_ART_SHORTFALL = 0.02
_NAMES = {
    "new_infections": Notice("indicator.new_infections", "new infections"),
    "on_art": Notice("indicator.on_art", "people on ART"),
    "aids_deaths": Notice("indicator.aids_deaths", "AIDS deaths"),
    "plhiv": Notice("indicator.plhiv", "people living with HIV"),
}


def stored_results(source: SpectrumInput) -> pd.DataFrame:
    """Spectrum's results for both sexes: counts at 15+ and prevalence at 15-49."""
    stored, series = source.results, {}
    for name in ("plhiv", "new_infections", "aids_deaths", "on_art"):
        # The five-year tables are in every file, and carry less rounding.
        if (by_group := getattr(stored, f"{name}_5y")) is not None:
            series[name, AGES_15_PLUS] = by_group[:, FIRST_AGE // 5 :].sum(axis=(0, 1))
        elif (by_age := getattr(stored, name)) is not None:
            series[name, AGES_15_PLUS] = by_age[:, FIRST_AGE:].sum(axis=(0, 1))
    positive, everyone = (
        people[:, FIRST_AGE:50].sum(axis=(0, 1))
        for people in (stored.plhiv, source.demography.population)
    )
    series["prevalence", AGES_15_49] = positive / everyone
    return pd.concat(
        pd.DataFrame({"year": source.years, "value": values}).assign(
            source="Spectrum", area=TOTAL_AREA, sex="both", age_group=str(ages), indicator=name
        )
        for (name, ages), values in series.items()
    )


def largest_differences(comparison: pd.DataFrame) -> dict[str, dict[str, float]]:
    """By indicator, the signed relative difference that is largest in size, and its year."""
    largest = {}
    for indicator, rows in comparison.groupby("indicator", sort=False):
        rows = rows[(rows["value"] >= _PEAK_SHARE * rows["value"].max()) & (rows["value"] > 0)]
        if len(rows):
            relative = (rows["hivest"] / rows["value"] - 1).to_numpy()
            worst = np.abs(relative).argmax()
            year = int(rows["year"].iloc[worst])
            largest[indicator] = {"largest_relative": float(relative[worst]), "year": year}
    return largest


def adds_infections_per_step(source: SpectrumInput) -> bool:
    """Before version 6, Spectrum added a year's infections at its end."""
    return at_least(source.version, "6")


def own_estimates(source: SpectrumInput, inputs: ProjectionInputs) -> pd.DataFrame:
    """At 15+, from the input's own incidence as Spectrum applies it."""
    return given_incidence_estimates(inputs, adds_infections_per_step(source), True, [AGES_15_PLUS])


def check_agreement(source: SpectrumInput, *, single_ages: bool = False) -> Iterator[Notice]:
    """Always by Spectrum's rules, since a gap under others would say nothing of the reading."""
    if source.goals_module:
        yield Notice(
            "projection.goals",
            "{place}: the file uses the Goals module, which is not modelled: Spectrum's stored "
            "results do not follow from the input incidence",
            place=source.place,
        )
        return
    estimates = own_estimates(source, prepare(source, single_ages=single_ages))
    comparison = comparison_table(stored_results(source), estimates)
    if comparison["hivest"].any() and not source.results.plhiv.any():
        yield Notice(
            "agreement.no_results",
            "{place}: has incidence but no stored results, so there is nothing to check its "
            "reading against; calculate the projection in Spectrum, and save it again",
            place=source.place,
        )
    found, tolerances = (
        largest_differences(comparison),
        dict.fromkeys(_NAMES, _TOLERANCE[single_ages]),
    )
    gaps = {
        name: Notice(
            "agreement.gap",
            "{indicator} by {difference:+.1%} in {year}",
            indicator=words,
            difference=found[name]["largest_relative"],
            year=found[name]["year"],
        )
        for name, words in _NAMES.items()
        if name in found
    }
    if not at_least(source.version, "5.63"):
        tolerances |= _OLD_TOLERANCES
        if expected := [gaps[name] for name in _OLD_TOLERANCES if name in gaps]:
            yield Notice(
                "agreement.old_version",
                "{place}: Spectrum before 5.63 shares out those who start ART in another way, so "
                "its results come back less closely: {gaps: and } at most",
                place=source.place,
                gaps=expected,
            )
    if untested := list(_untested(source)):
        yield Notice(
            "agreement.untested",
            "{place}: agreement with Spectrum has not been tested for a file with "
            "{features: and }; `hivest project` shows how close this one comes",
            place=source.place,
            features=untested,
        )
    if beyond := [n for n in gaps if abs(found[n]["largest_relative"]) > tolerances[n]]:
        yield Notice(
            "agreement.differs",
            "{place}: projected from its own incidence, it does not give back the results that "
            "Spectrum stored in it: {gaps:; }. The estimates may be out by as much. Either the "
            "inputs were edited after Spectrum last calculated (calculate and save again), or "
            "hivest has misread or does not model something, most likely {cause}",
            place=source.place,
            gaps=[gaps[name] for name in beyond],
            cause=_likely_cause(beyond[0], comparison, untested),
        )


def _untested(source: SpectrumInput) -> Iterator[Notice]:
    percent = (source.treatment.art_is_percent == 1) & (source.treatment.art_input > 0)
    if source.demography.custom_population_on:
        yield Notice("agreement.custom_population", "a custom population")
    if source.demography.hiv_migrants.any():
        yield Notice("agreement.positive_migrants", "migrants living with HIV")
    if (percent[:, :-1] & (source.treatment.art_is_percent[:, 1:] == 0)).any():
        yield Notice("agreement.percent_then_number", "ART as a percentage and later as a number")
    if source.results.uses_leapfrog:
        yield Notice("agreement.leapfrog", "results from Spectrum's newer engine (leapfrog)")


def _likely_cause(first: str, comparison: pd.DataFrame, untested: list[Notice]) -> Notice:
    """Infections and ART follow their inputs directly, so look first where a gap opens first."""
    if untested:
        return listed(untested)
    rows = comparison[comparison["indicator"].isin(list(_NAMES)) & (comparison["value"] > 0)]
    peaks = rows.groupby("indicator")["value"].transform("max")
    apart = (rows["hivest"] / rows["value"] - 1).abs() > _TOLERANCE[True]
    began = rows[apart & (rows["value"] >= 0.001 * peaks)].groupby("indicator")["year"].min()
    first = min(
        began.index, key=lambda name: (began[name], list(_NAMES).index(name)), default=first
    )
    if first == "new_infections":
        return Notice(
            "agreement.cause_incidence",
            "the incidence, its adjustment, the population or the version of Spectrum",
        )
    if first == "on_art":
        return Notice("agreement.cause_art", "the numbers on ART, or who is eligible")
    if first == "aids_deaths":
        return Notice(
            "agreement.cause_mortality", "mortality on or off ART, progression, or dropout"
        )
    return Notice(
        "agreement.cause_population",
        "migration, deaths from other causes, or those who turn 15 with HIV",
    )


def art_shortfall(
    place: str, inputs: ProjectionInputs, estimates: pd.DataFrame
) -> Iterator[Notice]:
    """The years in which fewer are on ART than were entered. ``estimates`` are of one area."""
    entered = np.where(inputs.art_target_is_fraction, np.nan, inputs.art_target)
    if not inputs.calendar_year:
        entered = (entered + np.vstack([np.zeros(SEX_COUNT), entered[:-1]])) / 2
    rows = estimates.query("indicator == 'on_art' and age_group == '15+'")
    treated = rows.pivot(index="year", columns="sex", values="median")[list(TWO_SEXES)].to_numpy()
    # Each sex has its own target, and one's excess does not make up for the other's shortfall.
    missing, total = np.nansum(np.maximum(entered - treated, 0), axis=1), np.nansum(entered, axis=1)
    short = missing > np.maximum(_ART_SHORTFALL * total, 1)
    if short.any():
        worst = np.where(short, missing, 0).argmax()
        yield Notice(
            "projection.art_shortfall",
            "{place}: in {years} more people are entered on ART than the epidemic has eligible, "
            "most in {year}: {missing:,.0f} of {entered:,.0f} cannot be treated. Check those "
            "numbers and the rules of eligibility. If they are right, people with HIV are too "
            "few; if patients from elsewhere are counted, ART coverage is too high",
            place=place,
            years=year_spans(inputs.years[short]),
            year=inputs.years[worst],
            missing=missing[worst],
            entered=total[worst],
        )
