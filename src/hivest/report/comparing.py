"""Several runs on the same axes."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from os import PathLike
from pathlib import Path

import pandas as pd

from hivest.errors import InputError, refusal
from hivest.io.folders import file_written_whole
from hivest.io.text import write_text
from hivest.labels import TOTAL_AREA
from hivest.notices import Notice, placed
from hivest.report import charts
from hivest.report.curves import caption_of, select
from hivest.report.headline import further_keys, interval_level, total_first, usual_ages
from hivest.report.page import document
from hivest.report.parts import Display, Section
from hivest.results import Run
from hivest.results.figure import Figure
from hivest.results.store import read_fields
from hivest.types import FilePath

_KEYS = ["area", "indicator", "sex", "age_group"]
_MAX_FIGURES = 120
_HOW_TO_READ = "Lines and dots are medians, with 95% intervals. Dashed lines come with the input."


def compare(
    runs: Iterable[Run | FilePath] | Mapping[str, Run | FilePath],
    out: FilePath,
    *,
    force: bool = False,
) -> None:
    """Write a page that overlays runs wherever two estimate the same thing.

    Curves that came with an input, such as EPP's, are drawn too.

    Args:
        runs: Runs or run folders, of any methods. A mapping's keys label them.
        out: The page to write; its name ends in `.html`.
        force: Replace that file.

    Examples:
        >>> annual = hivest.project("epp", infections="annual")
        >>> hivest.compare({"Stepwise": "projected", "Annual": annual}, "comparison.html")
    """
    path = Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise refusal(
            "compare.not_html",
            "{path}: the comparison is a web page, so its name must end in .html",
            path=path,
        )
    if path.exists() and not force:
        raise refusal(
            "compare.exists", "{path}: already exists; use --force to replace it", path=path
        )
    labelled = _labelled(runs)
    rows = pd.concat([_series(label, run) for label, run in labelled.items()], ignore_index=True)
    shared = rows[rows.groupby(_KEYS)["run"].transform("nunique") >= min(len(labelled), 2)]
    if shared.empty:
        raise InputError(
            Notice(
                "compare.nothing_shared",
                "the runs have no indicator in common for the same area, sex and ages, with a year",
            ),
            *(
                Notice(
                    "compare.holdings",
                    "{label} has {holdings}",
                    label=label,
                    holdings=_holdings(select(rows, run=label)),
                )
                for label in labelled
            ),
        )
    page = document(
        title="Comparison of runs",
        subtitle=", ".join(labelled),
        warnings=_cautions(labelled, set(shared["run"])),
        sections=[*_sections(labelled, shared), _about(labelled)],
    )
    with file_written_whole(path) as draft:
        write_text(draft, page)


def _labelled(runs: Iterable[Run | FilePath] | Mapping[str, Run | FilePath]) -> dict[str, Run]:
    def label(run: Run | FilePath) -> str:
        return f"{run.title} ({run.method})" if isinstance(run, Run) else Path(run).resolve().name

    if isinstance(runs, str | PathLike | Run):  # a path would be taken letter by letter
        runs = [runs]
    found: dict[str, Run] = {}
    for name, run in runs.items() if isinstance(runs, Mapping) else ((label(r), r) for r in runs):
        distinct = f"{name} #{len(found) + 1}" if name in found else name
        found[distinct] = run if isinstance(run, Run) else Run(**read_fields(Path(run)))
    if not found:
        raise refusal("compare.no_runs", "no runs were given")
    return found


def _series(label: str, run: Run) -> pd.DataFrame:
    rows = run.estimates.dropna(subset=["year", "median"])
    name = pd.Series(label + ("" if run.converged else " (NOT CONVERGED)"), rows.index)
    for key in further_keys(rows):
        name += (", " + rows[key].astype(str)) if rows[key].nunique() > 1 else ""
    rows = rows[[*_KEYS, "year", "median", "lower", "upper"]].astype({"year": float})
    # Files keep Wald limits as calculated, but no incidence is below 0.
    floor = pd.Series(0.0, rows.index).where(rows["indicator"] == "incidence")
    rows[["lower", "upper"]] = rows[["lower", "upper"]].clip(lower=floor, axis=0)
    return rows.assign(run=label, series=name)


def _holdings(rows: pd.DataFrame) -> Notice:
    if rows.empty:
        return Notice("compare.no_year", "no estimate with a year")
    indicators, areas, ages = (rows[key].unique()[:8] for key in ("indicator", "area", "age_group"))
    return Notice(
        "compare.estimates",
        "{indicators} in {areas} at ages {ages}",
        indicators=indicators,
        areas=areas,
        ages=ages,
    )


def _cautions(runs: Mapping[str, Run], drawn: set[str]) -> list[Notice]:
    cautions = [
        placed(label, run.diagnostics["verdict"])
        for label, run in runs.items()
        if not run.converged
    ]
    cautions += [
        Notice(
            "compare.not_drawn",
            "{label} shares nothing with the others, so it is not drawn",
            label=label,
        )
        for label in runs
        if label not in drawn
    ]
    cautions += [
        Notice(
            "compare.other_level",
            "{label} has {level}% intervals",
            label=label,
            level=interval_level(run),
        )
        for label, run in runs.items()
        if interval_level(run) != "95"
    ]
    if len({run.time_convention.partition(";")[0] for run in runs.values()}) > 1:
        cautions.append(
            Notice(
                "compare.time_conventions",
                "The runs date their values differently, which can shift a curve by half a year",
            )
        )
    return cautions


def _sections(runs: Mapping[str, Run], shared: pd.DataFrame) -> list[Section]:
    """For each area and indicator, the group that most runs have; the usual one in a tie."""
    colours = dict(zip(shared["series"].unique(), cycle(charts.COLOURS)))
    areas = total_first(shared["area"])
    sections: list[Section] = []
    count = 0
    for area in areas:
        if count >= _MAX_FIGURES:
            left = (
                f"{len(areas) - len(sections)} further areas are left out, to keep this file small."
            )
            return [*sections, Section("Further areas", (left,))]
        figures = []
        for indicator, own in select(shared, area=area).groupby("indicator", sort=False):
            counts = own.groupby(["sex", "age_group"], sort=False)["run"].nunique()
            usual = usual_ages(indicator)
            best = max(
                counts.index,
                key=lambda group: (counts[group], group[0] == "both", group[1] == usual),
            )
            keys = dict(zip(_KEYS, (area, indicator, *best), strict=True))
            figures.append(_figure(runs, select(own, **keys), keys, colours))
        title = "Whole population" if area == TOTAL_AREA else area
        figures.sort(key=lambda figure: not figure.name.endswith(" incidence"))
        sections.append(Section(title, () if sections else (_HOW_TO_READ,), tuple(figures)))
        count += len(figures)
    return sections


def _figure(
    runs: Mapping[str, Run], rows: pd.DataFrame, keys: dict[str, str], palette: dict[str, str]
) -> Figure:
    display = Display.of(runs[rows["run"].iloc[0]], keys["indicator"])
    colours = {name: palette[name] for name in rows["series"].unique()}
    single = rows.groupby("series")["year"].transform("size") < 3
    shown = rows[["series", "year", "median", "lower", "upper"]]
    layers = [] if single.all() else charts.band(charts.inline(shown[~single], display.factor))
    if single.any():
        dots = shown[single].rename(columns={"median": "value"}).assign(name="")
        layers += charts.points(charts.inline(dots, display.factor))
    others: dict[tuple[float, ...], pd.DataFrame] = {}
    for label, run in runs.items():
        own = select(run.tables.get("comparison"), **keys)
        for source, curve in own.groupby("source") if len(own) else ():
            curve = curve.drop_duplicates("year")[["year", "value"]].assign(
                series=f"{source} ({label})"
            )
            others.setdefault(tuple(curve["value"]), curve)  # two runs of one file share its curve
    if others:
        curves = pd.concat(others.values())
        layers += charts.dashed(charts.inline(curves, display.factor))
        colours |= dict(zip(curves["series"].unique(), cycle(("#000000", charts.GREY))))
    caption = caption_of(display, keys["sex"], keys["age_group"])
    return Figure(
        f"{keys['area']} {keys['indicator']}", caption, charts.chart(layers, display, colours)
    )


def _about(runs: Mapping[str, Run]) -> Section:
    rows = [
        {
            "Run": label,
            "Method": run.method,
            "Inputs": ", ".join(name for name, _ in run.inputs),
            "Converged": "yes" if run.converged else "NO",
            "Warnings": len(run.warnings),
            "Time convention": run.time_convention,
        }
        for label, run in runs.items()
    ]
    return Section("The runs", table=pd.DataFrame(rows))
