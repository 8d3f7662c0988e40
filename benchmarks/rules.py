"""How far fits move from eppasm's rules to Spectrum's."""

import tempfile
from pathlib import Path

from measuring import MAPUTO, SHARED, hide_warnings, spectrum_file, time_command

import hivest

INDICATORS = ("plhiv", "new_infections", "aids_deaths", "on_art")
FITS = {
    "Maputo": ("epp", "fit", spectrum_file(MAPUTO)),
    "Botswana": ("epp", "fit", spectrum_file("Botswana2018")),
    "Netherlands": (
        "csavr",
        "fit",
        spectrum_file("Netherlands2017"),
        "--data",
        SHARED / "data" / "csavr" / "netherlands.csv",
        "--curve",
        "published",  # the default curve differs between the rules
    ),
}


def moves(name: str, scratch: Path) -> None:
    runs = {}
    for rules in ("eppasm", "spectrum"):
        out = scratch / f"{name}-{rules}"
        print(
            name, rules, time_command(*FITS[name], "--rules", rules, "--threads", 1, "--out", out)
        )
        runs[rules] = hivest.load(out)
    last = runs["spectrum"].diagnostics["last_data_year"]
    before, after = (
        run.estimates.query(f"area == 'total' and sex == 'both' and 1990 <= year <= {last}")
        .set_index(["indicator", "age_group", "year"])
        .sort_index()
        for run in runs.values()
    )
    for key in [("incidence", "15-49"), ("prevalence", "15-49"), *((n, "15+") for n in INDICATORS)]:
        old, new = before.loc[key], after.loc[key]
        shown = old["median"] >= 0.05 * old["median"].max()
        change = (new["median"] / old["median"] - 1)[shown]
        year = change.abs().idxmax()
        print(
            f"  {key[0]}: {old['median'][last]:.5g} to {new['median'][last]:.5g} in {last} "
            f"({new['median'][last] / old['median'][last] - 1:+.1%}); "
            f"at most {change[year]:+.1%}, in {year}"
        )


if __name__ == "__main__":
    hide_warnings()
    with tempfile.TemporaryDirectory() as folder:
        for name in FITS:
            moves(name, Path(folder))
