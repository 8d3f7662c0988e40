"""The choices that a file's own EPP fit made: as settings, and beside those of another fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hivest.epp.model import LOGISTIC_NAMES
from hivest.epp.regions import workset_of
from hivest.epp.settings import FitSettings
from hivest.errors import refusal
from hivest.io.settings import Config, read_toml, resolve, validate
from hivest.io.spectrum import SpectrumInput
from hivest.io.spectrum.model import NOT_CALIBRATED, TO_LAST_SURVEY, Region, Workset, region_place
from hivest.notices import Notice, placed

Chosen = TypeVar("Chosen", bound=FitSettings)

# What EPP holds for a survey until something is entered.
FILLER_ERROR, FILLER_SIZE = 0.01, 4_000

_MODELS = {"SplineFit": "rspline", "RLogisticRW": "rhybrid"}
_TREND = ("t1", "log_r0", "beta0", "beta1", "beta2", "beta3")
_TREND_BEFORE_2018 = ("t1", "log_r0", "beta1", "beta0", "beta2", "beta3")
# EPP's name for each prior, and the settings that its values are.
_PRIORS = {
    "logRW_logisticPriorsMean": [f"rlogistic.{name}.mean" for name in LOGISTIC_NAMES],
    "logRW_logisticPriorsSD": [f"rlogistic.{name}.sd" for name in LOGISTIC_NAMES],
    "logRW_priorRWStartYear": ["rhybrid.walk_start"],
    "logRW_rwKnotSpacing": ["knot_spacing"],
    "logRW_priorRWSD": ["rhybrid.walk_sd"],
    "rtrendPrimeT0lohiArray": ["rtrend.t0.lower", "rtrend.t0.upper"],
    "priorY0vrLow": ["iota.lower"],
    "priorY0vrHigh": ["iota.upper"],
}
_PRIORS_OF_MODEL = {
    "rhybrid": ("rlogistic", "rhybrid", "knot_spacing", "iota"),
    "rlogistic": ("rlogistic", "iota"),
    "rspline": ("rspline", "iota"),
    "rtrend": ("rtrend",),
}


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted names."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        nested = isinstance(value, Mapping)
        found |= _flat(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return found


def resolve_settings(kind: type[Chosen], config: Config, **options: Any) -> Chosen:
    """As ``resolve``. What the user gave is noted, since it stands under ``as_in_file`` too."""
    settings = resolve(kind, config, **options)
    if not settings.as_in_file or settings.not_from_file is not None:
        return settings
    if isinstance(config, FitSettings):
        config = config.model_dump(exclude_unset=True)
    given = _flat(config or {} if isinstance(config, Mapping | None) else read_toml(config))
    given |= {name: value for name, value in options.items() if value is not None}
    return settings.model_copy(update={"not_from_file": sorted(given.keys() - {"as_in_file"})})


def _model_of(region: Region) -> str | None:
    """No file with r-trend has been seen, so EPP's exact name for it is not known."""
    return _MODELS.get(region.model, "rtrend" if "trend" in region.model.lower() else None)


def _files_settings(workset: Workset, region: Region) -> dict[str, Any]:
    """By dotted name.

    What no file states was inferred from the likelihood, prior and curve that EPP stored with each
    of its draws for the three regions of Malawi.
    """
    by_age = workset.age_sex_model and not workset.is_concentrated
    trend = _TREND_BEFORE_2018 if "" < workset.epp_version < "2018" else _TREND
    names = _PRIORS | {
        "rtrendPrimeMeansArray": [f"rtrend.{name}.mean" for name in trend],
        "rtrendPrimeSDArray": [f"rtrend.{name}.sd" for name in trend],
    }
    found: dict[str, Any] = {
        "model": _model_of(region),
        "structure": "by_age" if by_age else "one_group",
        "anc_likelihood": "probit",
        "anc.extra_variance": workset.extra_variance,
        "anc.routine_site_effects": "separate",
        "anc.routine_offset.sd": 0.3,
        "one_group.special_groups_admit_all": True,
        # Botswana's fit, without this flag, comes back only with that prior. For key populations
        # it gives a spike at the equilibrium, which EPP's curves do not show.
        "rspline.equilibrium_prior": region.priors.get("usePriorARSpline") != (1,)
        and not workset.is_concentrated,
        "conditions": "applied",
        "filler_errors": "kept",
        "fit_surveys": region.surveys_fitted,
        "shift_to_last_survey": True,
        "one_group.add_turnover_to_rate": False,
    }
    for prior, values in region.priors.items():
        if len(values) == len(names.get(prior, ())):
            found |= dict(zip(names[prior], values, strict=True))
    return found


def settings_for(source: SpectrumInput, region: Region, settings: FitSettings) -> FitSettings:
    """Those of one region: with the file's choices if they are asked for, and without "auto"."""
    workset = workset_of(source)
    place = region_place(source.place, region.name)
    if settings.as_in_file:
        kept = settings.not_from_file or ()
        chosen = {k: v for k, v in _files_settings(workset, region).items() if k not in kept}
        _require_known(source, region, chosen, place)
        values = settings.model_dump()
        for name, value in chosen.items():
            *parents, last = name.split(".")
            within = values
            for parent in parents:
                within = within[parent]
            within[last] = value
        settings = validate(FitSettings, values, place)
    groups = workset.is_concentrated
    usual = {
        "structure": "one_group" if groups else "by_age",
        "conditions": "applied" if groups else "ignored",
        "filler_errors": "replaced" if groups else "kept",
        "anc_likelihood": "binomial" if groups else "auto",
    }
    return settings.model_copy(
        update={name: value for name, value in usual.items() if getattr(settings, name) == "auto"}
    )


def _require_known(
    source: SpectrumInput, region: Region, chosen: Mapping[str, Any], place: str
) -> None:
    if not region.model:
        raise refusal(
            "official.no_fit",
            "{place}: --as-in-file repeats a fit made in EPP, but the input records none",
            place=place,
        )
    if not workset_of(source).complete:
        raise refusal(
            "official.earlier_folder",
            "{place}: was converted by an earlier hivest, which left out EPP's priors, conditions "
            "and national series. Convert the PJNZ again to use --as-in-file",
            place=source.place,
        )
    if chosen.get("model", "") is None:
        raise refusal(
            "official.unknown_model",
            "{place}: EPP's model '{model}' is not known; choose one with --model",
            place=place,
            model=region.model,
        )


def differences(
    source: SpectrumInput, region: Region, settings: FitSettings
) -> Iterator[dict[str, str]]:
    """Each choice that bears on this region, and that EPP made otherwise than ``settings``."""
    workset = workset_of(source)
    if not region.model:
        return
    ours = _flat(settings.model_dump())
    theirs = ours | _files_settings(workset, region)
    theirs["model"] = theirs["model"] or region.model
    surveys = any(row.area == region.name and row.used for row in workset.surveys)
    sites = [row for row in workset.anc if row.area == region.name and row.used]
    kinds = {(row.site, row.kind) for row in sites}
    routine = [row for row in sites if row.kind == "routine"]
    counts = ours["anc_likelihood"] == "binomial" or any(row.prevalence in (0, 1) for row in sites)
    ours["anc_likelihood"] = (
        "binomial" if counts and settings.anc_likelihood != "probit" else "probit"
    )
    one_group = ours["structure"] == theirs["structure"] == "one_group"
    flagged, percent, _ = source.treatment.special_eligibility.T
    matters = {
        "model": True,
        "structure": True,
        "anc_likelihood": bool(sites),
        "anc.extra_variance": bool(sites),
        "anc.routine_site_effects": any((row.site, "sentinel") in kinds for row in routine),
        "anc.routine_offset.sd": bool(routine),
        "conditions": bool(region.conditions),
        "filler_errors": bool(region.filler_errors),
        "fit_surveys": surveys,
        "shift_to_last_survey": surveys and region.calibration == TO_LAST_SURVEY,
        "one_group.add_turnover_to_rate": region.turnover_years is not None
        and settings.model in ("rhybrid", "rlogistic"),
        "one_group.special_groups_admit_all": one_group and bool((flagged * percent).any()),
    }
    if ours["model"] == theirs["model"]:
        matters |= {name: True for name in ours if name.startswith(_PRIORS_OF_MODEL[ours["model"]])}
    for name in (name for name, bears in matters.items() if bears):
        pair = theirs[name], ours[name]
        if not (
            np.isclose(*pair, rtol=1e-6, atol=0) if type(pair[0]) is float else len({*pair}) == 1
        ):
            in_file, in_fit = (f"{v:g}" if type(v) is float else str(v).lower() for v in pair)
            yield {"setting": name, "in_file": in_file, "in_fit": in_fit}


def choices_not_followed(workset: Workset, settings: Mapping[str, FitSettings]) -> Iterator[Notice]:
    """Warnings of what the input asks for and the fit does not do. ``settings`` are by region."""
    common = next(iter(settings.values()))
    if not workset.extra_variance and common.anc.extra_variance:
        yield Notice(
            "workset.no_extra_variance",
            "EPP was set to fit without extra ANC variance; hivest estimates it",
        )
    if not workset.anc_adjustment and common.structure == "by_age":
        yield Notice(
            "workset.no_fertility_adjustment",
            "EPP was set not to adjust ANC data for fertility; a fit by age always does",
        )
    if any(
        own.as_in_file and own.model == "rspline" and not own.rspline.equilibrium_prior
        for own in settings.values()
    ):
        yield Notice(
            "official.spline_prior",
            "EPP's r-spline seems to have a further prior on the last years, whose form is not "
            "known. Without it, incidence near the end of the data can be far from EPP's: take "
            "this fit as a check of the earlier years only",
        )
    for region in workset.regions:
        surveys = [row for row in workset.surveys if row.area == region.name and row.used]
        own = settings[region.name]
        fillers = [
            Notice(
                "workset.filler_error",
                "the {year} survey's standard error is exactly 1%, which is also EPP's filler "
                "value; check that it was entered",
                year=row.year,
            )
            for row in surveys
            if row.name in region.filler_errors and row.prevalence_se == FILLER_ERROR
            if own.filler_errors == "kept" or row.n in (None, FILLER_SIZE)
        ]
        if not workset.complete:  # its notes say the same
            region = replace(region, calibration="")
        notes = [*_not_followed(region, own, bool(surveys)), *fillers]
        yield from (placed(region.name, note) for note in notes)


def _not_followed(region: Region, settings: FitSettings, has_surveys: bool) -> Iterator[Notice]:
    if region.calibration == TO_LAST_SURVEY and not settings.shift_to_last_survey:
        yield Notice(
            "workset.shifted",
            "EPP shifted its curve to the last survey; hivest fits all surveys in the likelihood. "
            "To shift it, set shift_to_last_survey = true, or use --as-in-file",
        )
    elif has_surveys and settings.fit_surveys and not region.surveys_fitted and region.model:
        yield Notice(
            "workset.calibration",
            "EPP's calibration was {calibrationType}; hivest fits to the surveys",
            calibrationType=region.calibration or NOT_CALIBRATED[1],
        )
    if region.conditions and settings.conditions == "ignored":
        yield Notice(
            "workset.conditions",
            "EPP's conditions on prevalence (above or below a level in a year) are not applied; "
            'set conditions = "applied", or use --as-in-file',
        )
    ours, usual = _flat(settings.model_dump()), _flat(FitSettings().model_dump())
    for prior, given in region.priors.items():
        names = _PRIORS.get(prior, ())
        if prior.startswith("logRW") and len(given) == len(names):
            others = [[values[name] for name in names] for values in (ours, usual)]
            if not np.isclose(given, others, rtol=0, atol=0.01).all(axis=1).any():
                yield Notice(
                    "workset.rhybrid_setting",
                    "EPP's r-hybrid setting {name} = {given} is not used; set it with --config, or "
                    "use --as-in-file",
                    name=prior,
                    given=str(list(given)),
                )
