"""The nation's epidemic at 15-49, passed through the projection by age and sex."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivest.arrays import ratio
from hivest.epp.groups.sums import Counts
from hivest.labels import AGES_15_49, AgeRange
from hivest.projection.engine import DirectIncidence, project
from hivest.projection.indicators import REPORTED, indicator_from, measures_for, spectrum_series
from hivest.projection.inputs import ProjectionInputs
from hivest.types import Array

_PASSES = 2
_LEAST_CARRIED = 0.9
_MATCHED = ("negative", "positive", "infections")


def _carried(counts: Counts) -> Array:
    """The share of last year's prevalence, and so of a gap in it, that is left in each later year.

    It rises with ART. A constant 0.9 would then make the passes overshoot.
    """
    people = counts["negative"] + counts["positive"]
    left, before = counts["positive"] - counts["infections"], counts["positive"]
    return np.asarray(
        np.clip(ratio((left / people)[1:], (before / people)[:-1]), _LEAST_CARRIED, 1)
    )


@dataclass(frozen=True, eq=False)
class AgePass:
    """A projection that follows the groups' sum. Arrays are (year, draw)."""

    inputs: ProjectionInputs
    incidence: DirectIncidence
    wanted: Counts  # the groups' sum
    reached: Counts  # the projection at 15-49

    @classmethod
    def following(
        cls,
        inputs: ProjectionInputs,
        wanted: Counts,
        sex_ratio: Array | None,
        cap: float,
        threads: int | None,
    ) -> "AgePass":
        """As Spectrum does, rescale incidence by up to ``cap`` to follow the prevalence.

        People with HIV survive longer by age than as one age group, so the two drift apart.
        """

        def reached_by(incidence: DirectIncidence) -> Counts:
            counts = project(
                inputs, incidence, measures=_MATCHED, age_ranges=[AGES_15_49], threads=threads
            ).counts
            return {name: values.sum(axis=(1, 2)) for name, values in counts.items()}

        prevalence, original, _ = spectrum_series(wanted)
        incidence = DirectIncidence(original, sex_ratio=sex_ratio)
        for _ in range(_PASSES):
            reached = reached_by(incidence)
            gap = prevalence - indicator_from(reached, "prevalence", False)
            rate = incidence.rate + gap
            rate[1:] -= _carried(reached) * gap[:-1]
            incidence = replace(incidence, rate=np.clip(rate, original / cap, original * cap))
        return cls(inputs, incidence, wanted, reached_by(incidence))

    @property
    def incidence_factor(self) -> Array:
        return ratio(self.incidence.rate, spectrum_series(self.wanted)[1], 1.0)

    @property
    def prevalence_gap(self) -> Array:
        """The projection's over the groups', less 1."""
        own, wanted = (indicator_from(c, "prevalence", False) for c in (self.reached, self.wanted))
        return ratio(own, wanted, 1.0) - 1

    def counts(self, age_ranges: Sequence[AgeRange], threads: int | None) -> dict[str, Array]:
        """Each (year, age range, sex, draw), scaled so that ages 15-49 add up to the groups' sum.

        Unscaled, there could be fewer infections at 15+ than the groups have at 15-49 alone.
        Deaths and the number on ART are the projection's own.
        """
        counts = project(
            self.inputs,
            self.incidence,
            measures=measures_for(REPORTED),
            age_ranges=age_ranges,
            threads=threads,
        ).counts
        for name in _MATCHED:
            counts[name] *= ratio(self.wanted[name], self.reached[name])[:, None, None]
        counts["treated"] = np.minimum(counts["treated"], counts["positive"])
        counts["untreated"] = counts["positive"] - counts["treated"]
        return counts
