"""Commands that inspect, convert or project an input."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

import hivest
from hivest.terminal import options, output
from hivest.terminal.options import settings_from, takes
from hivest.terminal.output import say
from hivest.terminal.running import run_command

if TYPE_CHECKING:
    import pandas as pd

    from hivest.results import Run


@takes(options.observations)
def convert(
    source: options.Input,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder.")],
    decimal: options.Decimal = None,
    **given: Any,
) -> None:
    """Write a PJNZ as CSV and TOML files that can be edited, and that every command takes."""
    hivest.convert(source, folder, decimal=decimal, **given)
    if (folder / "input.toml").exists():
        say(f"Wrote {folder}; its input.toml lists the tables and their units")
    else:
        say(f"Wrote a folder for each file in {folder}; each has an input.toml with the units")


@takes(options.projection, options.saving)
def project(
    source: options.Input,
    infections: Annotated[
        Literal["per-step", "annual"] | None,
        Option(help="When infections are added.", show_default="annual before Spectrum 6"),
    ] = None,
    adjust_incidence: Annotated[
        bool, Option(help="Apply Spectrum's adjustment of the incidence.")
    ] = True,
    single_ages: Annotated[
        bool | None,
        Option(
            "--single-ages/--age-groups",
            help="Keep HIV stages by single age, or in the nine groups of a fit.",
            show_default="single ages, under Spectrum's rules",
        ),
    ] = None,
    incidence: Annotated[
        Path | None,
        Option(metavar="RUN", help="Use this fit's incidence, as Spectrum would after import."),
    ] = None,
    model: Annotated[str | None, Option(help="That fit's model, if it has several.")] = None,
    decimal: options.Decimal = None,
    **given: Any,
) -> None:
    """Project adults from the input's own incidence, and compare with Spectrum's results."""
    settings = settings_from(locals())
    settings |= {"adjust_incidence": adjust_incidence, "single_ages": single_ages}  # may be false
    run_command(lambda progress: hivest.project(**settings), given, _say_differences)


def _say_differences(run: "Run") -> None:
    from hivest.projection.report import differences

    say(run.title)
    output.say_table(differences(run))


@takes(options.observations)
def inspect(
    source: Annotated[
        Path,
        Argument(
            metavar="INPUT",
            help="A PJNZ file or a zip of several, a folder as `hivest convert` writes it, or a "
            "district folder.",
        ),
    ],
    spectrum: Annotated[
        Path | None, Option(metavar="FILE.PJNZ", help="A district folder's national rates.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Settings to read a district folder with.")
    ] = None,
    decimal: options.Decimal = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Show what an input holds, and every problem in it."""
    summary = hivest.inspect(source, spectrum=spectrum, config=config, decimal=decimal, **given)
    if json:
        output.say_json(summary)
    else:
        _say_summary(summary)
    for warning in summary["warnings"]:
        output.complain(f"Warning: {warning}", "yellow")
    if summary["problems"]:
        raise hivest.InputError(*summary["problems"])


def _say_summary(summary: dict[str, Any]) -> None:
    for member in summary.get("members", ()):
        _say_lines({"File": member["input"]})
        _say_summary(member)
        say("")
    (_say_district if summary["kind"] == "district" else _say_spectrum)(summary)
    for command, reasons in summary.get("commands", {}).items():
        say(f"hivest {command}: " + ("cannot run" if reasons else "ready"))
        for reason in reasons:
            say(f"  {reason}")


def _say_spectrum(summary: dict[str, Any]) -> None:
    import pandas as pd

    if "name" not in summary:
        return
    epp, reports = summary["epp"], summary["case_report_years"]
    _say_lines(
        {
            "Projection": summary["name"],
            "Country code": summary["country_code"],
            "Region": summary["region"],
            "Spectrum": summary["spectrum_version"],
            "Years": f"{summary['first_year']} to {summary['final_year']}",
            "Convention": summary.get("time_convention"),
            "Incidence": f"{summary['incidence_source']}, ages {summary['incidence_ages']}",
            "Age and sex": summary["pattern_origin"],
            "Adult ART": _art(summary),
            "ANC totals": ", ".join(map(str, summary["observed"]["anc_years"])),
            "Case reports": ", ".join(f"{k} ({n} years)" for k, n in reports.items()) or "none",
            "EPP data": f"{epp['country']} {epp['epidemic_type'].lower()} epidemic".strip()
            if epp
            else "none",
        }
    )
    if surveys := summary["observed"]["surveys"]:
        _say_table(pd.DataFrame(surveys).replace({"used": {True: "yes", False: "no"}}))
    if epp:
        regions = [row | {"start_year": f"{row['start_year']:g}"} for row in epp["regions"]]
        groups = [_group(row["name"], row.pop("group")) for row in regions if "group" in row]
        _say_rows(regions, without="epp_model")
        if groups:
            _say_table(pd.DataFrame(groups))


def _group(name: str, group: dict[str, Any]) -> dict[str, str]:
    bounds = " with bounds" if group["size_is_uncertain"] else ""
    turnover = "none"
    if group["turnover_years"] is not None:
        turnover = "{turnover_years:g} years, to {leavers_join} ({leavers})".format_map(group)
    return {
        "group": name,
        "kind": " + ".join(group["kinds"]) or "other",
        "male": f"{group['percent_male']:g}%",
        "size": f"{group['size']:,.0f} in {group['size_year']}{bounds}",
        "turnover": turnover,
        "conditions": str(group["conditions"]),
    }


def _say_district(summary: dict[str, Any]) -> None:
    _say_lines({"Files": ", ".join(summary.get("files", {}).values())})
    if "name" not in summary:
        return
    _say_lines(
        {
            "Map": summary["name"],
            "Area levels": ", ".join(map(str, summary["area_levels"])),
            "Districts": f"{summary['districts']}, with {summary['borders']} borders",
            "Years": f"{summary['first_year']} to {summary['last_data_year']}",
            "Adult ART": _art(summary),
        }
    )
    rows = [
        row | {"used": "yes" if row["used"] else f"no: {row['reason']}"}
        for row in summary["observations"]
    ]
    _say_rows(rows, without="reason")


def _art(summary: dict[str, Any]) -> str:
    return f"from {summary['first_art_year']}" if summary["first_art_year"] else "none"


def _say_lines(lines: dict[str, Any]) -> None:
    for label, text in lines.items():
        if text:
            say(f"{label + ':':14}{text}")


def _say_rows(rows: list[dict[str, Any]], without: str) -> None:
    import pandas as pd

    table = pd.DataFrame(rows).drop(columns=without)
    table["data_years"] = ["-".join(map(str, years)) for years in table["data_years"]]
    _say_table(table)


def _say_table(table: "pd.DataFrame") -> None:
    output.say_table(table.rename(columns=lambda name: name.replace("_", " ").capitalize()))
