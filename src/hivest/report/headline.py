"""The answer in a few lines, for the top of a report and for the terminal."""

import pandas as pd

from hivest.labels import TOTAL_AREA
from hivest.report.parts import Display
from hivest.results import Run
from hivest.results.estimates import BASELINE_YEAR, KEYS, STATISTICS

_INDICATORS = ("incidence", "prevalence", "new_infections", "plhiv")
_MAX_AREAS = 6


def usual_ages(indicator: str) -> str:
    """The ages that an indicator is usually quoted for."""
    return "15-49" if indicator in ("incidence", "prevalence", "art_coverage") else "15+"


def further_keys(estimates: pd.DataFrame) -> list[str]:
    """The method's own key columns, such as a model or a scenario."""
    return [name for name in estimates if name not in (*KEYS, *STATISTICS)]


def total_first(areas: pd.Series) -> list[str]:
    return sorted(areas.unique(), key=lambda area: area != TOTAL_AREA)


def areas_of(run: Run) -> list[str]:
    return total_first(run.estimates["area"])


def interval_level(run: Run) -> str:
    """In percent: 95, unless the method has the option ``alpha``."""
    return f"{100 * (1 - run.options.get('alpha', 0.05)):g}"


def headline_year(run: Run) -> int:
    """The last year with data, since later years are extrapolation. 0 if the run has no year."""
    year = run.diagnostics.get("last_data_year") or run.estimates["year"].max()
    return 0 if pd.isna(year) else int(year)


def headline(run: Run) -> pd.DataFrame:
    """A row of text for each area, with the median and 95% interval of the main indicators."""
    areas = areas_of(run)
    rows = run.estimates
    sex = rows["sex"].iloc[0] if rows["sex"].nunique() == 1 else "both"
    who = "" if sex == "both" else f"{sex} "
    rows = rows[(rows["year"] == headline_year(run)) & (rows["sex"] == sex)]
    keys = ["area", *further_keys(rows)]
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    in_own_table = "share_of_infections" in set(rows["indicator"])  # groups, which are 15-49 only
    for area in areas[:1] if len(areas) > _MAX_AREAS or in_own_table else areas:
        for indicator in _INDICATORS:
            own = rows[(rows["area"] == area) & (rows["indicator"] == indicator)]
            usual = own[own["age_group"] == usual_ages(indicator)]
            display = Display.of(run, indicator)
            for row in (usual if len(usual) else own.drop_duplicates(keys)).to_dict("records"):
                unit = "" if display.factor == 1 else f" ({display.unit})"
                text = display.interval(row["median"], row["lower"], row["upper"])
                line = lines.setdefault(
                    tuple(row[key] for key in keys), {key.capitalize(): row[key] for key in keys}
                )
                line[f"{display.title}, {who}{row['age_group']}{unit}"] = text
    for key, line in lines.items():
        if change := _change(run, dict(zip(keys, key, strict=True))):
            line[f"Change in new infections since {BASELINE_YEAR} (%)"] = change
    return pd.DataFrame(list(lines.values())).fillna("")


def _change(run: Run, keys: dict[str, str]) -> str:
    """With an interval if the run has one, made draw by draw; else the change in the medians."""
    year = headline_year(run)
    if "change" in run.tables:
        rows = run.tables["change"]
        rows = rows[(rows[[*keys, "year"]] == [*keys.values(), year]).all(axis=1)]
        return "".join(
            f"{100 * row.median:+.0f} ({100 * row.lower:+.0f} to {100 * row.upper:+.0f})"
            for row in rows.itertuples()
        )
    rows = run.estimates.query("indicator == 'new_infections' and sex == 'both'")
    rows = rows[(rows[list(keys)] == list(keys.values())).all(axis=1)]
    usual = rows[rows["age_group"] == usual_ages("new_infections")]
    medians = (usual if len(usual) else rows).groupby("year")["median"].first()
    if year <= BASELINE_YEAR or not medians.get(BASELINE_YEAR, 0) > 0 or year not in medians:
        return ""
    return f"{100 * (medians[year] / medians[BASELINE_YEAR] - 1):+.0f}"
