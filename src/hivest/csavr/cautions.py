"""What a converged sampler does not say: the reasons to doubt a fit, as warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from hivest.csavr.data import CD4_SERIES
from hivest.csavr.likelihood import Likelihood
from hivest.csavr.sampling import Pool
from hivest.csavr.search import BestFit
from hivest.csavr.settings import MULTIPLIER_NAMES, FitSettings
from hivest.inference.least_squares import minimise
from hivest.labels import AGES_15_PLUS
from hivest.locale.terms import term
from hivest.notices import Notice, joined
from hivest.projection.engine import DirectIncidence
from hivest.results.estimates import statistics

_OVERDISPERSED = 2
_CONFLICT_CHANCE = 0.001
_CONFLICT_ROUNDS = 25
_UNLIKE_CHANCE = 0.01  # that a factor is on the other side of 1
_STRAIN_CHANCE = 0.01
_VAGUE_LOG_RATE = 0.5  # the posterior sd of log z2
_SHORTEST_WAIT = 0.5  # years from infection to diagnosis
_DISAGREEMENT = 1.25  # the highest curve over the lowest
_LAPLACE_SHARE = 0.1
_EARLIER = 10  # years before the last data, for comparison
_EXCESS_UNDIAGNOSED = 0.02


def cautions(
    fits: Sequence[BestFit], pool: Pool, estimates: pd.DataFrame, curves: pd.DataFrame
) -> Iterator[Notice]:
    best = fits[0]
    keys = "indicator == 'new_infections' and sex == 'both' and age_group == '15+'"
    infections = estimates.query(keys).set_index("year")
    last = best.posterior.model.data_years[1]
    latest = curves.query(f"{keys} and year == {last}")
    yield from _dispersion(best)
    yield from _conflict(best)
    yield from _unlike_the_input(pool)
    yield from _diagnosis_rate(best, pool, estimates)
    yield from _spread(latest, infections.loc[last], pool.settings)
    yield _last_years(infections, last, pool.settings)
    yield from _limits_reached(best)
    yield from _strained_walk(best)
    yield from _approximations(fits, pool)


def _dispersion(best: BestFit) -> Iterator[Notice]:
    dispersions = best.posterior.dispersions or best.dispersions()
    large = [
        Notice("csavr.series_dispersion", "{series} {value:.1f}", series=term(name), value=value)
        for name, value in dispersions.items()
        if value > _OVERDISPERSED
    ]
    consequence = (
        Notice(
            "csavr.dispersion_applied",
            "The intervals are widened by that, but not for a run of years missed in one direction",
        )
        if best.posterior.dispersions
        else Notice(
            "csavr.dispersion_not_applied", "With dispersion = none, the intervals are too narrow"
        )
    )
    background = best.posterior.model.settings.diagnosis.background_testing
    if dispersions.get("cd4_categories", 1) > _OVERDISPERSED and not background:
        advice = Notice(
            "csavr.try_background_testing",
            "CD4 categories may fit better with diagnosis.background_testing = true",
        )
        consequence = joined([consequence, advice], ". ")
    if large:
        yield Notice(
            "csavr.overdispersed",
            "the data stray from the fit by more than chance allows (variance over that "
            "expected: {large}). {consequence}",
            large=large,
            consequence=consequence,
        )


def _conflict(best: BestFit) -> Iterator[Notice]:
    """Whether one series and the rest are fitted much better by separate curves than by one."""
    data, settings = best.posterior.data, best.posterior.model.settings

    def misfit(rows: pd.DataFrame) -> float:
        own = replace(best.posterior, likelihood=Likelihood(rows, data, settings))
        found = minimise(own.problem(), best.mode.point[None], max_rounds=_CONFLICT_ROUNDS)
        return float((found.residuals[: len(rows)] ** 2).sum())

    used, joint = data.used, float((best.residuals**2).sum())
    threshold = chdtri(best.effective_parameters, _CONFLICT_CHANCE)
    if len(data.series) < 2 or joint < threshold:
        return
    gains = {
        name: joint - misfit(used[used["series"] == name]) - misfit(used[used["series"] != name])
        for name in data.series[: 1 if len(data.series) == 2 else None]
    }
    if strong := [name for name, gain in gains.items() if gain > threshold]:
        name = max(strong, key=gains.__getitem__)
        others = [term(other) for other in data.series if other != name]
        yield Notice(
            "csavr.series_conflict",
            "the series conflict: fitting {series} apart from {others} lowers the scaled "
            "deviance by {gain:.0f}, where chance allows {threshold:.0f}. The estimates are a "
            "compromise. Check reporting and the input's mortality on ART, and compare fits "
            "with --series or --years",
            series=term(name),
            others=others,
            gain=gains[name],
            threshold=threshold,
        )


def _unlike_the_input(pool: Pool) -> Iterator[Notice]:
    unlike = []
    for name in pool.draws[0].model.multipliers:
        factors = np.exp(np.concatenate([own.named[name] for own in pool.draws]))
        if min((factors < 1).mean(), (factors > 1).mean()) < _UNLIKE_CHANCE:
            found = statistics(factors)
            unlike.append(
                Notice(
                    "csavr.factor_found",
                    "{rate}: {median:.2f} times the input's ({lower:.2f} to {upper:.2f})",
                    rate=MULTIPLIER_NAMES[name],
                    median=found["median"],
                    lower=found["lower"],
                    upper=found["upper"],
                )
            )
    if unlike:
        yield Notice(
            "csavr.unlike_the_input",
            "the data disagree with the input's rates, and the estimates use fitted ones. "
            "{unlike:; }. Unreported deaths or diagnoses, or wrong numbers on ART, look just the "
            "same: check those, and declare any undercount",
            unlike=unlike,
        )


def _diagnosis_rate(best: BestFit, pool: Pool, estimates: pd.DataFrame) -> Iterator[Notice]:
    data, model = best.posterior.data, best.posterior.model
    if not model.diagnosis_names:
        yield Notice(
            "csavr.diagnosis_not_identified",
            "the diagnosis rate is not identified: no diagnoses or CD4 counts are fitted, so "
            "knowledge of status is not estimated",
        )
        return
    spread = np.concatenate([own.named["log_z2"] for own in pool.draws]).std()
    waits = estimates.query(
        "indicator == 'time_to_diagnosis' and sex == 'both' and age_group == '15+'"
    )
    instant = (waits["median"][waits["year"] == model.data_years[1]] < _SHORTEST_WAIT).any()
    causes = {
        Notice("csavr.no_cd4", "no CD4 counts at diagnosis are fitted"): set(CD4_SERIES).isdisjoint(
            data.series
        ),
        Notice(
            "csavr.vague_diagnosis_rate", "log z2 has a posterior sd of {spread:.1f}", spread=spread
        ): spread > _VAGUE_LOG_RATE,
        Notice(
            "csavr.instant_diagnosis",
            "the fit has nearly everyone diagnosed within months, which is not credible",
        ): instant,
    }
    if found := [cause for cause, holds in causes.items() if holds]:
        yield Notice(
            "csavr.diagnosis_weakly_identified",
            "the diagnosis rate is not well identified: {causes:; }. The proportion "
            "diagnosed, the time to diagnosis and recent infections may be far out. Add CD4 "
            "data, or a tighter prior such as diagnosis.log_z2 = {{mean = 3, sd = 0.5}}",
            causes=found,
        )


def _spread(curves: pd.DataFrame, pooled: pd.Series, settings: FitSettings) -> Iterator[Notice]:
    if settings.dispersion == "estimate":  # otherwise AIC may rule out curves that it should not
        curves = curves[curves["weight"] > 0]
    low, high = curves.sort_values("value").iloc[[0, -1]].itertuples()
    if high.value > _DISAGREEMENT * low.value:
        yield Notice(
            "csavr.curves_disagree",
            "the curves disagree on new infections in {year}: from {low:,.0f} ({low_curve}, "
            "weight {low_weight:.0%}) to {high:,.0f} ({high_curve}, weight "
            "{high_weight:.0%}). The interval, {lower:,.0f} to {upper:,.0f}, pools the curves "
            "by their weights",
            year=low.year,
            low=low.value,
            low_curve=low.curve,
            low_weight=low.weight,
            high=high.value,
            high_curve=high.curve,
            high_weight=high.weight,
            lower=pooled["lower"],
            upper=pooled["upper"],
        )


def _last_years(infections: pd.DataFrame, last: int, settings: FitSettings) -> Notice:
    def interval(year: int) -> str:
        return Notice(
            "csavr.interval_in_year",
            "{lower:,.0f} to {upper:,.0f} in {year}",
            lower=infections["lower"][year],
            upper=infections["upper"][year],
            year=year,
        )

    alone = (
        ""
        if settings.curve in ("auto", "published", "random-walk")
        else Notice("csavr.one_curve", ", and one curve's interval is often too narrow")
    )
    return Notice(
        "csavr.last_years_weak",
        "the last years are weakly determined: few of those infected just before {last} had been "
        "diagnosed or had died by then, so recent incidence follows the curve's shape more than "
        "the data{alone}. New infections are {latest}, and {earlier}",
        last=last,
        alone=alone,
        latest=interval(last),
        earlier=interval(max(last - _EARLIER, infections.index[0])),
    )


def _limits_reached(best: BestFit) -> Iterator[Notice]:
    model = best.posterior.model
    years = model.inputs.years
    infections = model.curve.infections(best.values[: model.curve_size])
    if isinstance(infections, DirectIncidence):
        capped = years[infections.rate[:, 0] >= 0.9 * model.curve.ceiling]
        if len(capped):
            yield Notice(
                "csavr.at_ceiling",
                "incidence comes close to its limit of {ceiling:g} a year, first in {year}; "
                "see the settings max_incidence and spline.ceiling",
                ceiling=model.curve.ceiling,
                year=capped[0],
            )
    if model.diagnosis_names:
        counts = model.counts(best.values, ("undiagnosed", "untreated", "treated"), [AGES_15_PLUS])
        undiagnosed, untreated, treated = (part.sum(axis=(1, 2, 3)) for part in counts.values())
        excess = undiagnosed - untreated
        too_many = (excess > np.maximum(_EXCESS_UNDIAGNOSED * treated, 1)) & (treated > 0)
        if too_many.any():
            yield Notice(
                "csavr.art_above_diagnosed",
                "more people are on ART than the model has diagnosed in {count} years from "
                "{first} to {last}, by up to {excess:,.0f}: the proportion diagnosed is too "
                "low there",
                count=too_many.sum(),
                first=years[too_many][0],
                last=years[too_many][-1],
                excess=excess[too_many].max(),
            )


def _strained_walk(best: BestFit) -> Iterator[Notice]:
    count = best.posterior.model.curve.penalised
    steps = best.values[: best.posterior.model.curve_size][1 : count + 1]
    if count and (steps**2).sum() > chdtri(count, _STRAIN_CHANCE):
        yield Notice(
            "csavr.strained_walk",
            "incidence rises or falls more sharply than the random walk expects, so the estimates "
            "may be too smooth. If the epidemic began late, set start_year; if it had a sudden "
            "outbreak, raise random_walk.growth_sd",
        )


def _approximations(fits: Sequence[BestFit], pool: Pool) -> Iterator[Notice]:
    best = fits[0]
    if best.mode.starts_at_best == 1:
        yield Notice(
            "csavr.one_start",
            "only one of {starts} starts reached the best fit of {name}, so a better one may "
            "exist; raise search.starts",
            starts=best.mode.starts,
            name=best.name,
        )
    if unsettled := [found.name for found in fits if not found.mode.converged]:
        yield Notice(
            "csavr.search_unsettled",
            "the search had not settled for {unsettled}; raise search.max_rounds",
            unsettled=unsettled,
        )
    if pool.settings.sampler == "laplace" and pool.ess < _LAPLACE_SHARE * pool.settings.draws:
        yield Notice(
            "csavr.poor_approximation",
            "the normal approximation is poor: {draws:,} draws are worth {ess:,.0f}. Use the "
            "default sampler for intervals",
            draws=pool.settings.draws,
            ess=pool.ess,
        )
