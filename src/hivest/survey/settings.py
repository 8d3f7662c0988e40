"""The settings that the survey methods share, and how a run takes and records its settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field

from hivest.io.settings import Config, Settings, resolve
from hivest.io.text import DecimalMark
from hivest.survey.layouts import Source

Variance = Literal["auto", "linearised", "replicate", "jackknife", "bootstrap"]
Interval = Literal["wald", "log"]
LayoutName = Literal["phia", "dhs"]
LoneCluster = Literal["error", "centre"]
PresetName = Literal["phia", "phia-lag-vl", "grebe-2018"]  # of a test for recent infection
Item = TypeVar("Item")
Chosen = TypeVar("Chosen", bound=Settings)


def listed(value: Any) -> tuple[Any, ...]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


Each = Annotated[tuple[Item, ...], BeforeValidator(listed)]  # one value, or a list


class SurveySettings(Settings):
    """How to read a person-level survey, and how to estimate its variances."""

    layout: LayoutName | None = None
    columns: dict[str, Source] = Field(default_factory=dict)  # by variable; overrides the layout
    decimal: DecimalMark | None = None
    variance: Variance = "auto"  # the supplied replicates if there are any, else linearised
    replicate_prefix: str | None = Field(None, min_length=1)  # followed by a number from 1
    replicate_factor: float | None = Field(None, gt=0)  # k in V = k sum(squares)
    resamples: int = Field(1_000, ge=20, le=100_000)  # of the design's bootstrap
    lone_cluster: LoneCluster = "error"
    degrees_of_freedom: float | None = Field(None, gt=0)  # of intervals; None: normal, or PHIA's
    seed: int = Field(1, ge=0)


def resolve_with_paths(model: type[Chosen], config: Config, /, **options: Any) -> Chosen:
    """As ``resolve``. The paths in a TOML file start from its own folder."""
    settings = resolve(model, config, **options)
    if config is None or isinstance(config, Mapping | Settings):
        return settings
    beside = {
        name: Path(config).parent / value
        for name, value in settings
        if isinstance(value, Path) and options.get(name) is None
    }
    return settings.model_copy(update=beside)


def recorded(settings: Settings, exclude: set[str] | None = None) -> dict[str, Any]:
    """For a run, which is passed around: files go by their names, without the user's folders."""
    names = {name: value.name for name, value in settings if isinstance(value, Path)}
    return settings.model_dump(mode="json", exclude=exclude) | names
