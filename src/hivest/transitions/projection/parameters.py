"""From a run of rates to the model's parameters: the estimates themselves, and draws about them."""

from dataclasses import dataclass, replace

import numpy as np

from hivest.arrays import ratio
from hivest.errors import InputError, refusal
from hivest.locale.terms import term
from hivest.notices import Notice, placed
from hivest.results.intervals import symmetric_root
from hivest.transitions import mortality
from hivest.transitions.ages import Ages
from hivest.transitions.estimates import AREA, CIRCUMCISED, UNCIRCUMCISED, WHOLE
from hivest.transitions.model import Parameters
from hivest.transitions.reconstruction import EVENTS, STATES, TRANSITIONS, YEARS
from hivest.transitions.scenarios import MAX_RATE, ProjectSettings
from hivest.types import Array

_POOLED_AXES = {"sexes": -2, "ages": -1}
_MAX_LOG = 500  # which keeps a draw finite


@dataclass(frozen=True, eq=False)
class Evidence:
    """One area's totals, each ending in (part, column, sex, age group), and what goes with them."""

    totals: Array  # by CD4 decline, the chosen one first
    sample: Array
    covariance: Array
    deaths: Array
    population: Array  # (sex, single age)
    ages: Ages
    settings: ProjectSettings
    warnings: list[Notice]
    likelihood: bool  # the estimator, whose events may be negative

    def estimates(self) -> Parameters:
        """With a draw for each CD4 decline."""
        self._check()
        return self._parameters(self.totals, self._rates(self.totals), np.ones(1))

    def draws(self) -> Parameters:
        """The logs of the totals are jointly normal, and so are those of the rates."""
        count, random = self.settings.draws, np.random.default_rng(self.settings.seed)
        centre = self.totals[0]
        scale = ratio(np.ones(centre.size), centre.ravel())
        root = symmetric_root(self.covariance * np.outer(scale, scale))
        noise = random.standard_normal((count, centre.size)) @ root
        totals = centre * np.exp(np.minimum(noise, _MAX_LOG)).reshape(count, *centre.shape)
        if self.likelihood:
            # As in the rates' intervals, a total below its error moves on the scale of that error.
            errors = np.sqrt(np.diag(self.covariance)) * scale
            wide = np.maximum(errors, 1).reshape(centre.shape)
            moved = 1 + wide * np.expm1(noise.reshape(totals.shape) / wide)
            totals[:, :, EVENTS] = (centre * np.maximum(moved, 0))[:, :, EVENTS]
        rates = self._rates(totals)
        events, years = (x[0] for x in self._events_and_years(self.sample[None]))
        # Where the design says nothing of a rate's error, the count of events does.
        unmeasured = np.ptp(rates, axis=0) < 1e-4 * rates.mean(axis=0)
        if self.likelihood:  # its allowances move every rate, but not the share who are negative
            unmeasured = np.ptp(self._shares(totals[:, :, STATES])[:, :1], axis=0) < 1e-4
            # The weighted total says whether there are events: the sample's may differ in sign.
            events = np.where(self._rates(centre[None])[0] > 0, np.maximum(events, 1), 0)
        wald = ratio(random.standard_normal(rates.shape), np.sqrt(events))
        rates = rates * np.exp(np.minimum(wald, 20) * unmeasured)
        rates = np.where(events > 0, rates, ratio(random.gamma(0.5, size=rates.shape), years))
        deaths = self.deaths[0]
        dying = np.exp(random.standard_normal((count, *deaths.shape)) / np.sqrt(deaths))
        return replace(self._parameters(totals, rates, dying), random=True)

    def _pooled(self, above: Array, below: Array) -> tuple[Array, Array]:
        """From (draw, part, column, sex, group): the area's cells, pooled where empty."""
        pool = self.settings.pool
        axes = tuple(axis for name, axis in _POOLED_AXES.items() if name in pool)
        part, filled = WHOLE if "areas" in pool else AREA, below[:, AREA] > 0
        wide = [x[:, part].sum(axis=axes, keepdims=True) for x in (above, below)]
        return np.where(filled, above[:, AREA], wide[0]), np.where(filled, below[:, AREA], wide[1])

    def _events_and_years(self, totals: Array) -> tuple[Array, Array]:
        return self._pooled(totals[:, :, EVENTS], totals[:, :, YEARS][:, :, :-1])

    def _rates(self, totals: Array) -> Array:
        return ratio(*self._events_and_years(totals), np.nan)

    def _shares(self, counts: Array) -> Array:
        return ratio(*self._pooled(counts, counts.sum(axis=2, keepdims=True)), np.nan)

    def _check(self) -> None:
        totals, area = self.totals[:1], self.settings.area
        if np.isnan(totals[:, :, EVENTS]).any():
            raise refusal(
                "scenario.no_treatment_rate",
                "the survey has no ART start dates, so there is no treatment rate to project; "
                "estimate the rates with --column art_start_date=COLUMN",
            )
        problems = []
        own_years = totals[0, AREA, YEARS]
        for name, rate, years in zip(TRANSITIONS, self._rates(totals)[0], own_years, strict=False):
            if (empty := np.isnan(rate)).any():
                problems.append(
                    Notice(
                        "scenario.no_person_years",
                        "the {name} rate has no person-years in {groups}",
                        name=term(name),
                        groups=self._name(empty),
                    )
                )
            elif (years == 0).any():
                pool = list(map(term, self.settings.pool))
                self.warnings.append(
                    Notice(
                        "scenario.pooled",
                        "{name} in {groups} is pooled over {pool: and }",
                        name=term(name),
                        groups=self._name(years == 0),
                        pool=pool,
                    )
                )
            if (rate == 0).any():
                self.warnings.append(
                    Notice(
                        "scenario.no_events",
                        "{name} has no events in {groups}: its estimate is 0, and its draws are "
                        "from the Jeffreys posterior",
                        name=term(name),
                        groups=self._name(rate == 0),
                    )
                )
        if problems:
            raise InputError(
                *(placed(area, problem) for problem in problems),
                Notice(
                    "scenario.pool_advice",
                    "fill such cells with pooled events over pooled person-years: give --pool "
                    "ages, --pool sexes or --pool areas, or several; or estimate the rates with "
                    "wider --ages",
                ),
            )

    def _name(self, cells: Array) -> str:
        return mortality.name_cells(cells, self.ages)

    def _circumcision(self, totals: Array) -> Array:
        settings, men = self.settings, np.array([[1.0], [0.0]])
        if settings.baseline_circumcision is not None:
            return np.full_like(totals[:, AREA, 0], men * settings.baseline_circumcision)
        share = self._shares(totals[:, :, [CIRCUMCISED, UNCIRCUMCISED]])[:, 0]
        unknown = np.isnan(share[0]) & (men > 0)
        if unknown.any() and any(own.circumcision for own in settings.scenarios.values()):
            raise refusal(
                "scenario.no_circumcision",
                "the survey does not say who is circumcised in {groups}; set "
                "baseline_circumcision, or estimate the rates with --column circumcised=COLUMN",
                groups=self._name(unknown),
            )
        return np.asarray(men * np.nan_to_num(share))  # one that never changes cancels out

    def _parameters(self, totals: Array, rates: Array, dying: Array) -> Parameters:
        shares = self._shares(totals[:, :, STATES])
        # The deaths are taken to be the whole survey's, so its share in I2 splits them.
        whole = totals[:, WHOLE, STATES]
        exposed = ratio(whole[:, 2], whole.sum(axis=1), shares[:, 2])
        other, aids = mortality.split(self.deaths, exposed)
        if np.isnan(aids).any():
            raise refusal(
                "scenario.nobody_immunosuppressed",
                "nobody is in I2 in {groups}, so a share of deaths cannot become a rate; give "
                "--aids-ratio, or estimate the rates with wider --ages",
                groups=self._name(np.isnan(aids[0])),
            )
        # Another CD4 decline may empty a cell that the chosen one does not.
        rates = np.minimum(np.where(np.isnan(rates), rates[:1], rates), MAX_RATE)

        def by_age(values: Array) -> Array:
            return np.ascontiguousarray(np.moveaxis(values[..., self.ages.group_of], 0, -1))

        infection, immunosuppression, treatment = by_age(rates)
        return Parameters(
            start=by_age(shares) * self.population[..., None],
            infection_rate=infection,
            immunosuppression_rate=immunosuppression,
            treatment_rate=treatment,
            other_mortality=by_age(other * dying),
            aids_mortality=by_age(np.minimum(aids * dying, MAX_RATE)),
            circumcision=by_age(self._circumcision(totals)),
        )
