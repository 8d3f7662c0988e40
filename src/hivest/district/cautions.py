"""What a user should know before a district fit begins."""

import numpy as np

from hivest.district.data import DistrictInputs
from hivest.district.inputs.observations import ART_COUNT, used
from hivest.district.settings import FALLBACKS, FitSettings
from hivest.errors import InputError


def cautions(inputs: DistrictInputs, settings: FitSettings) -> list[str]:
    """The warnings, those of the inputs included. Raises if the forecast cannot be made."""
    last_data_year, rates = inputs.last_data_year, inputs.rates
    last_year = settings.until or last_data_year
    if last_year < last_data_year:
        raise InputError(f"until: {last_year} is before the last year with data, {last_data_year}")
    if last_year > last_data_year and settings.prior == "paper":
        raise InputError("until: the prior 'paper' says nothing of the future; use --prior walk")
    has_counts = ART_COUNT in set(used(inputs.observations)["source"])
    has_art = (rates.first_art_year or np.inf) <= last_data_year
    history = settings.natural_history
    conditions = {
        "there are no ART counts, so ART coverage rests on the surveys and the prior": (
            has_art and not has_counts
        ),
        "there are no ART counts below the national level, so the districts' ART coverage rests on "
        "the surveys and the prior, and patients by place of care are not estimated": (
            has_counts and not inputs.has_district_counts and len(inputs.geography.districts) > 1
        ),
        f"{rates.place}: ends in {rates.last_year}, so that year's rates are used to {last_year}": (
            rates.last_year < last_year
        ),
        f"some are on ART at the start in {inputs.start_year}, and their CD4 stages are defaults "
        f"({FALLBACKS['untreated_shares']} untreated, {FALLBACKS['art_shares']} on ART); use "
        "--spectrum, or set natural_history.untreated_shares and art_shares": (
            rates.has_art_at(inputs.start_year)
            and not rates.natural_history
            and None in (history.untreated_shares, history.art_shares)
        ),
        "under the prior 'paper' little holds transmission in the last years, whose incidence can "
        "be far off; 'walk' is safer": settings.prior == "paper",
    }
    return [*inputs.warnings, *(text for text, holds in conditions.items() if holds)]
