"""Fitting the district model to one folder."""

from dataclasses import replace

import numpy as np

from hivest.district.cautions import cautions
from hivest.district.data import DistrictInputs, read_inputs
from hivest.district.model import prepare_model
from hivest.district.run import assemble
from hivest.district.sampling import fitting_of, laplace_draws, nuts_draws
from hivest.district.settings import FitSettings, PriorName, SamplerName
from hivest.district.wrong_counts import fit_sound_counts
from hivest.errors import announce
from hivest.inference.latent.tracing import double_precision
from hivest.io.settings import Config, resolve
from hivest.io.text import DecimalMark
from hivest.progress import Progress, silent
from hivest.results import Run
from hivest.types import FilePath


def fit(
    source: FilePath,
    *,
    sampler: SamplerName | None = None,
    spectrum: FilePath | None = None,
    until: int | None = None,
    prior: PriorName | None = None,
    area_level: int | None = None,
    start_year: int | None = None,
    two_sexes: bool | None = None,
    match_population: bool | None = None,
    routine_anc: bool | None = None,
    by_age: bool | None = None,
    calibrate: bool | None = None,
    decimal: DecimalMark | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: Config = None,
    progress: Progress = silent,
) -> Run:
    """Estimate each district's epidemic over time, and that of every area above it.

    Args:
        source: A folder with boundaries, population, surveys, and any ANC data and ART counts.
        sampler: `laplace` (the default) is fast and approximate; `nuts` samples the full posterior.
        spectrum: A PJNZ to derive the national rates from, in place of `national_rates.csv`.
        until: Forecast to the end of this year.
        prior: On changes over time: `walk` (the default), or the `paper`'s.
        area_level: The level of the map whose areas are the districts; by default the finest.
        start_year: The model's first year; by default 2000.
        two_sexes: Model men and women apart.
        match_population: Scale each district to its population at every step.
        routine_anc: Fit routine antenatal testing too; by default only where there are no sentinel
            surveys.
        by_age: Also estimate by sex and five-year age from 15, in the tables `by_age` and
            `planning`. Needs `spectrum`, and the population by sex and age.
        calibrate: As `by_age`, and add `by_age_calibrated`, whose national means are Spectrum's and
            which includes children, and the factors in `calibration`.
        decimal: `point` or `comma`, where a table's numbers leave the decimal mark in doubt.
        seed: The same seed gives the same result, whatever `threads` is. By default 1.
        threads: How many to use; by default all.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        progress: Called with a task's name, the share of it done (0 to 1) and a few words of
            detail.

    Returns:
        The run, with estimates at ages 15-49. A fit that does not converge is still returned: check
            `converged`.

    Examples:
        >>> run = hivest.district.fit("district", until=2020)
    """
    settings = resolve(
        FitSettings,
        config,
        sampler=sampler,
        until=until,
        prior=prior,
        area_level=area_level,
        start_year=start_year,
        two_sexes=two_sexes,
        match_population=match_population,
        routine_anc=routine_anc,
        by_age=by_age,
        calibrate=calibrate,
        seed=seed,
    )
    inputs = read_inputs(source, settings, spectrum, decimal)
    warnings = announce(cautions(inputs, settings))
    run = fit_inputs(inputs, settings, threads, progress)
    return replace(run, warnings=warnings + announce(run.warnings))


@double_precision()
def fit_inputs(
    inputs: DistrictInputs,
    settings: FitSettings,
    threads: int | None = None,
    progress: Progress = silent,
    task: str = "Laplace",
) -> Run:
    """The run's warnings are those that the fit gave rise to, and are not yet announced."""
    random = np.random.default_rng(settings.seed)
    model = prepare_model(inputs, settings)
    with fitting_of(inputs):
        model, found = fit_sound_counts(model, inputs, settings, threads, progress, task)
        if settings.sampler == "nuts":
            draws = nuts_draws(model, found, settings, random, threads, progress)
        else:
            shifted = settings.laplace.shift_draws
            draws = laplace_draws(model, found, settings.draws, random, threads, shifted)
        del found  # its factor is the largest thing in memory
        return assemble(inputs, settings, model, draws, random, threads)
