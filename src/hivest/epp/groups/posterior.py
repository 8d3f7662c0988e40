"""A group's posterior under the one-age-group model, and its draws once they are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hivest.epp.data import Measurement
from hivest.epp.estimates import Fitted
from hivest.epp.groups.inputs import GroupInputs
from hivest.epp.groups.model import project_group
from hivest.epp.likelihood import Values, data_priors
from hivest.epp.model import Parameters, RateModel, RLogistic
from hivest.epp.posterior import Posterior
from hivest.epp.priors import Prior
from hivest.labels import AgeRange
from hivest.projection.axes import STEPS_PER_YEAR
from hivest.projection.engine import Transmission
from hivest.projection.indicators import indicator_from
from hivest.types import Array


def _added_rate(model: RateModel, inputs: GroupInputs) -> float:
    """The logistic curve's priors are from populations that nobody leaves."""
    wanted = isinstance(model, RLogistic) and model.settings.one_group.add_turnover_to_rate
    return inputs.turnover_rate if wanted else 0.0


def _counts(
    model: RateModel,
    inputs: GroupInputs,
    parameters: Parameters,
    future: Array | None,
    last_year: int | None = None,
) -> dict[str, Array]:
    """The model's own measures, and those that the shared indicators are made from."""
    infections, added = model.infections(parameters, future), _added_rate(model, inputs)
    counts = project_group(inputs, infections, added_rate=added, last_year=last_year)
    population, positive = counts.pop("population"), counts["positive"]
    return counts | {
        "negative": population - positive,
        "untreated": positive - counts["treated"],
        "pregnant": population * inputs.anc_ratio[: len(population), None],
        "pregnant_positive": positive,
    }


class _GroupValues(Values):
    def __init__(self, counts: Mapping[str, Array], inputs: GroupInputs) -> None:
        super().__init__(inputs.years[0], inputs.calendar_year)
        self._counts = counts
        self._series: dict[str, Array] = {}

    def series(self, indicator: str, sex: str, ages: AgeRange) -> Array:
        """Of the whole group: observations of a part of it have been refused."""
        if indicator not in self._series:
            self._series[indicator] = indicator_from(self._counts, indicator, self._calendar_year)
        return self._series[indicator]


class GroupPosterior(Posterior):
    def _data_priors(self) -> list[Prior]:
        """Only a survey can tell the sites' bias from the level of prevalence."""
        sources = {row.source for row in self._used}
        return data_priors(sources, self.settings, biased_sites=self.region.has_survey)

    def model_values(
        self,
        parameters: Parameters,
        rows: Sequence[Measurement],
        future: Array | None = None,
        rough: bool = False,
        threads: int | None = 1,
    ) -> Values:
        inputs = self.region.inputs
        assert isinstance(inputs, GroupInputs)
        counts = _counts(self.model, inputs, parameters, future, self._last_year(rows))
        return _GroupValues(counts, inputs)


@dataclass(frozen=True, eq=False)
class FittedGroup(Fitted):
    inputs: GroupInputs

    inputs_class = GroupInputs

    def counts_15_49(self, wanted: Sequence[str], threads: int | None = None) -> dict[str, Array]:
        """All of them, since they cost no more than some."""
        counts = _counts(self.model, self.inputs, self.parameters, self.future)
        return {name: values for name, values in counts.items() if name != "rate"}

    def transmission_rate(self, threads: int | None = None) -> Array:
        """For r-trend, that of the step before."""
        infections = self.model.infections(self.parameters, self.future)
        if isinstance(infections, Transmission):
            return infections.rate[::STEPS_PER_YEAR] + _added_rate(self.model, self.inputs)
        return project_group(self.inputs, infections)["rate"]
