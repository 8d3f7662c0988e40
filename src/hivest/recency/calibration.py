"""A recency test's MDRI and FRR, from specimens whose time since infection is known."""

from collections.abc import Callable
from math import ceil, sqrt
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import roots_legendre

from hivest.errors import Findings, InputError, announce, refusal, suggestion
from hivest.io.settings import Config, Settings, resolve
from hivest.io.text import DecimalMark
from hivest.labels import fold
from hivest.notices import Notice, placed
from hivest.recency.assay import DAYS_PER_YEAR, Condition
from hivest.recency.fit import percentiles
from hivest.recency.likelihood import Link, maximise, mean
from hivest.recency.settings import CalibrationCurve, Positive, Proportion
from hivest.results.intervals import clopper_pearson
from hivest.survey import Source, Variable
from hivest.survey.files import OneFile, extract, name_of
from hivest.survey.layouts import Located
from hivest.survey.settings import Each
from hivest.survey.variables import read_variables
from hivest.threads import chunks
from hivest.types import Array

_NODES, _WEIGHTS = roots_legendre(200)
_SHARES, _SHARE_WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # the rule on (0, 1)
_CONTEXT = ("art_coverage", "frr_treated", "untreated_shape", "untreated_scale_years")


class CalibrationSettings(Settings):
    recent_if: Each[str] = ()  # all must hold; none: the column ``recent``
    keep: Each[str] = ()
    columns: dict[str, Source] = Field(default_factory=dict)
    model: CalibrationCurve = "logit-cubic"
    cutoff_days: Positive = 730.5
    max_days: Positive = 800
    screening_delay_days: float = 0
    resamples: int = Field(1_000, ge=20, le=100_000)
    alpha: float = Field(0.05, gt=0, lt=0.5)
    seed: int = Field(1, ge=0)
    decimal: DecimalMark | None = None
    art_coverage: Proportion | None = None
    frr_treated: Proportion | None = None
    untreated_shape: float | None = Field(None, ge=0.1, le=50)  # Weibull, of staying untreated
    untreated_scale_years: float | None = Field(None, ge=0.1, le=1000)

    @model_validator(mode="after")
    def _consistent(self) -> "CalibrationSettings":
        if len({getattr(self, name) is None for name in _CONTEXT}) > 1:
            raise ValueError(
                Notice(
                    "calibration.incomplete_context",
                    "a context-specific FRR needs all of {context}",
                    context=_CONTEXT,
                )
            )
        if self.max_days < self.cutoff_days:
            raise ValueError(
                Notice(
                    "calibration.max_days",
                    "max_days must be at least cutoff_days, or the curve is extrapolated",
                )
            )
        return self


def calibrate(source: OneFile, *, config: Config = None, **options: Any) -> dict[str, Any]:
    """Estimate a recency test's MDRI and FRR.

    Args:
        source: A table or data frame of specimens, with `subject`, `days` since infection, and
            biomarkers.
        config: A TOML file or a mapping with any prior or setting. Other arguments override it,
            unless they are None.
        **options: Those of `hivest recency calibrate`, with underscores for hyphens. `recent_if` is
            the rule that calls a specimen recent.

    Returns:
        Figures by name. The first five are the options that describe the test to the other
            functions.

    Examples:
        >>> test = hivest.recency.calibrate("specimens.csv", recent_if="lag_odn<=1.5")
    """
    settings = resolve(CalibrationSettings, config, **options)
    warnings: list[Notice] = []
    specimens = _read(source, settings, warnings)
    try:
        early = specimens[specimens["days"] <= settings.max_days]
        mdri = _mdri(early, settings, warnings)
        late = specimens[specimens["days"] > settings.cutoff_days]
        frr = _frr(late, settings.alpha, warnings)
        if settings.art_coverage is not None:
            frr |= _context_frr(specimens, settings, warnings)
    except InputError as error:
        raise InputError(placed(name_of(source), error)) from None
    return {
        "mdri_days": mdri["days"],
        "mdri_rse": mdri["se"] / mdri["days"],
        "frr": frr["value"],
        "frr_rse": frr["se"] / frr["value"] if frr["value"] else frr["value"],
        "cutoff_days": settings.cutoff_days,
        **{f"mdri_{name}": value for name, value in mdri.items() if name != "days"},
        **{f"frr_{name}": value for name, value in frr.items() if name != "value"},
        "warnings": list(announce(warnings)),
    }


def _read(source: OneFile, settings: CalibrationSettings, warnings: list[Notice]) -> pd.DataFrame:
    rule = [Condition.parse(text) for text in settings.recent_if or ["recent==1"]]
    filters = [Condition.parse(text, numeric=False) for text in settings.keep]
    variables = {"subject": Variable("subject", "key")}
    for name, _, value in [("days", "", 0), *rule, *filters]:
        kind: Any = {"recent": "flag", "viral_load": "concentration"}.get(name, "code")
        variables[name] = Variable(name, "label" if isinstance(value, str) else kind, low=-np.inf)
    if unknown := sorted(settings.columns.keys() - variables.keys()):
        raise refusal("calibration.unused_column", "columns: '{name}' is not used", name=unknown[0])
    given = {v: settings.columns.get(n, Source(column=(n,))) for n, v in variables.items()}
    sources = {variable: Located(**dict(own)) for variable, own in given.items()}
    file = extract(source, [title for own in sources.values() for title in own.column])
    frame = read_variables(file, sources, settings.decimal, Findings(warnings=warnings))
    if absent := [name for name in variables if name not in frame]:
        raise InputError(
            *(
                Notice(
                    "calibration.missing_column",
                    "{path}: no column '{name}'{hint}; {advice}",
                    path=file.path,
                    name=name,
                    hint=suggestion(name, file.header),
                    advice=Notice("calibration.give_rule", "give --recent-if")
                    if name == "recent"
                    else Notice("calibration.name_column", "use --column {name}=COLUMN", name=name),
                )
                for name in absent
            )
        )
    for condition in filters:
        values = frame[condition.variable].dropna()
        if isinstance(condition.value, str):
            values, condition = values.map(fold), condition._replace(value=fold(condition.value))
        frame = frame.loc[values.index[condition.holds(values).to_numpy(bool)]]
    usable = frame[list(variables)].notna().all(axis=1) & (frame["days"] > 0)
    for name, _, value in rule:
        usable &= frame.get(f"{name}_limit", -np.inf) <= value if name == "viral_load" else True
    if not usable.all():
        warnings.append(
            Notice(
                "calibration.specimens_left_out",
                "{count:,} specimens lack a value or have days <= 0: left out",
                count=(~usable).sum(),
            )
        )
    frame = frame[usable]
    recent = np.logical_and.reduce([c.holds(frame[c.variable].to_numpy(float)) for c in rule])
    return frame[["subject", "days"]].assign(recent=recent)


def _curves(
    specimens: pd.DataFrame, settings: CalibrationSettings, warnings: list[Notice]
) -> tuple[Array, Callable[[Array], Array]]:
    """Coefficients for days, and the chance of testing recent as (1 + resample, day)."""
    days, recent = specimens["days"].to_numpy(float), specimens["recent"].to_numpy(float)
    subject, labels = pd.factorize(specimens["subject"], sort=True)
    if len(labels) < 2 or recent.sum() in (0, len(recent)):
        raise refusal(
            "calibration.too_few_subjects",
            "the curve needs several subjects, with recent and non-recent specimens",
        )
    cubic, scale = settings.model == "logit-cubic", days.max()
    link: Link = "logit" if cubic else "cloglog"

    def terms(at: Array) -> Array:
        return np.vander(at / scale if cubic else np.log(at), 4 if cubic else 2, increasing=True)

    (full,), (converged,) = maximise(terms(days), recent[None], np.ones((1, len(days))), link)
    if not converged:
        raise refusal(
            "calibration.no_fit",
            "the {model} curve has no finite fit (separation, or few days)",
            model=settings.model,
        )
    random, fits = np.random.default_rng(settings.seed), [full[None]]
    for block in chunks(settings.resamples, 100):
        chances = np.full(len(labels), 1 / len(labels))
        drawn = random.multinomial(len(labels), chances, block.stop - block.start)[:, subject]
        refitted, settled = maximise(terms(days), drawn * recent, drawn.astype(float), link, full)
        fits.append(refitted[settled])
    coefficients = np.vstack(fits)
    if failed := settings.resamples + 1 - len(coefficients):
        if failed > settings.resamples / 2:
            raise refusal(
                "calibration.resamples_fail",
                "most resamples have no finite fit; more subjects are needed",
            )
        warnings.append(
            Notice(
                "calibration.resamples_left_out",
                "{failed} of {resamples} resamples had no finite fit: left out",
                failed=failed,
                resamples=settings.resamples,
            )
        )
    per_day = full / scale ** np.arange(4) if cubic else full
    return per_day, lambda at: mean(coefficients @ terms(at).T, link)


def _mdri(
    early: pd.DataFrame, settings: CalibrationSettings, warnings: list[Notice]
) -> dict[str, Any]:
    coefficients, chance = _curves(early, settings, warnings)
    areas = chance(settings.cutoff_days * _SHARES) @ _SHARE_WEIGHTS * settings.cutoff_days
    areas -= settings.screening_delay_days
    if areas[0] <= 0:
        raise refusal(
            "calibration.delay_above_mdri", "screening_delay_days is longer than the MDRI"
        )
    if early["days"].max() < 0.75 * settings.cutoff_days:
        warnings.append(
            Notice(
                "calibration.extrapolated",
                "the curve is extrapolated beyond day {day:g}",
                day=early["days"].max(),
            )
        )
    return {
        "days": float(areas[0]),
        **percentiles(areas[1:], settings.alpha),
        "subjects": early["subject"].nunique(),
        "specimens": len(early),
        "recent": int(early["recent"].sum()),
        "coefficients": coefficients.tolist(),
    }


def _frr(late: pd.DataFrame, alpha: float, warnings: list[Notice]) -> dict[str, Any]:
    """A subject counts 1, 1/2 or 0, by the majority of their specimens."""
    shares = late.groupby("subject")["recent"].mean().to_numpy(float)
    count, subjects = ceil(np.sum(np.sign(shares - 0.5) + 1) / 2), len(shares)
    sizes = {"subjects": subjects, "specimens": len(late), "recent": count}
    if not subjects:
        warnings.append(
            Notice(
                "calibration.no_late_specimens",
                "no specimen is from after the cut-off, so there is no FRR",
            )
        )
        return dict.fromkeys(("value", "se", "lower", "upper")) | sizes
    if not count:
        warnings.append(
            Notice(
                "calibration.none_falsely_recent",
                "no subject is falsely recent, so go by the FRR's upper limit, not its RSE",
            )
        )
    value = count / subjects
    lower, upper = clopper_pearson(np.array(count), np.array(subjects - count), alpha)
    return {
        "value": value,
        "se": sqrt(value * (1 - value) / subjects),
        "lower": float(lower),
        "upper": float(upper),
        **sizes,
    }


def _context_frr(
    specimens: pd.DataFrame, settings: CalibrationSettings, warnings: list[Notice]
) -> dict[str, Any]:
    """Grebe et al. (2018): the untreated are weighted by their chance of being untreated still."""
    coverage, treated, shape, scale = (getattr(settings, name) for name in _CONTEXT)
    last = specimens["days"].max()
    if last <= settings.cutoff_days:
        raise refusal(
            "calibration.context_needs_late",
            "a context-specific FRR needs specimens from after the cut-off",
        )
    _, chance = _curves(specimens, settings, warnings)
    scale *= DAYS_PER_YEAR
    at_cutoff = (settings.cutoff_days / scale) ** shape
    end = min(scale * (at_cutoff + 30) ** (1 / shape), 100 * DAYS_PER_YEAR)
    days = settings.cutoff_days + (end - settings.cutoff_days) * _SHARES
    weights = _SHARE_WEIGHTS * np.exp(at_cutoff - (days / scale) ** shape)
    untreated = chance(np.minimum(days, last)) @ weights / weights.sum()  # flat beyond the data
    mixed = coverage * treated + (1 - coverage) * untreated
    return {
        "value": float(mixed[0]),
        **percentiles(mixed[1:], settings.alpha),
        "untreated": float(untreated[0]),
    }
