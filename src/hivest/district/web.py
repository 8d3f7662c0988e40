"""The district model on the local page. JAX is imported only when there is a map to check."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import hivest
from hivest.district.inputs.files import input_in
from hivest.district.settings import FitSettings
from hivest.district.sheets import TITLES, edited_tables
from hivest.forms.case import Case
from hivest.forms.face import DECIMAL, SEED, Call, Choice, Face
from hivest.forms.roles import SPECTRUM, Candidate, Role
from hivest.io.table import write_table
from hivest.lazy import import_part
from hivest.notices import Notice

FOLDER = Path("district")


def _table(name: str, title: str, *columns: str) -> Role:
    def is_named(file: Candidate) -> bool:
        # A population by age alone is for a survey.
        return input_in(file.path) == name and (name != "population" or "area_id" in file.titles)

    return Role(name, title, columns, 5, is_named)


AREAS = Role(
    "areas",
    Notice("role.areas", "Boundaries of the districts"),
    known_by=lambda file: (
        file.path.suffix.lower() == ".geojson"
        or ".shp" in file.suffixes
        or input_in(file.path) == "areas"
    ),
)
_TABLES = (
    _table(
        "population", Notice("role.population", "Population by district"), "area_id", "population"
    ),
    _table("survey_indicators", TITLES["survey_indicators"], "area_id", "survey_id", "estimate"),
    _table("anc_sites", TITLES["anc_sites"], "area_id", "site", "prevalence"),
    _table("anc_testing", TITLES["anc_testing"], "area_id", "anc_tested ancrt_tested"),
    _table("art_number", TITLES["art_number"], "area_id", "art_current current_art"),
    _table("art_number_national", TITLES["art_number_national"]),
    _table("national_rates", Notice("role.rates", "National rates"), "mort_background"),
    _table("adjacency", Notice("role.adjacency", "Neighbouring districts"), "neighbour_id"),
)


class _District(Face[FitSettings]):
    title = Notice("method.district", "District model")
    needs = Notice(
        "face.district_needs",
        "Boundaries, population and surveys as for Naomi, with any antenatal data and ART counts; "
        "and a Spectrum file or national rates.",
    )
    roles = (AREAS, *_TABLES, SPECTRUM)
    examples = {"district": Notice("example.district", "Districts")}  # noqa: RUF012
    hidden = ("variants",)

    def suitability(self, case: Case) -> int:
        return 4 * any(map(case.has, (AREAS, *_TABLES)))

    def model(self, case: Case) -> type[FitSettings]:
        return FitSettings

    def choices(self, case: Case) -> Sequence[Choice]:
        samplers = {
            "laplace": Notice("form.laplace", "Quick and approximate (Laplace)"),
            "nuts": Notice("form.nuts", "Full, and slower (NUTS)"),
        }
        by_age = [
            Choice("by_age", Notice("form.by_age", "Also estimate by sex and age")),
            Choice(
                "calibrate", Notice("form.calibrate", "Calibrate to Spectrum's national totals")
            ),
        ]
        return [
            Choice("two_sexes", Notice("form.two_sexes", "Model men and women apart")),
            Choice("routine_anc", Notice("form.routine_anc", "Fit routine antenatal testing")),
            *by_age * case.has(SPECTRUM),
            Choice("until", Notice("form.until", "Forecast to the year")),
            Choice("sampler", Notice("form.sampler", "Calculation of the uncertainty"), samplers),
            SEED,
            DECIMAL,
        ]

    def stage(self, case: Case, settings: FitSettings) -> Call:
        """The library knows a file by its name, so each is copied under one that it knows."""
        files = {role.name: path for role in (AREAS, *_TABLES) if (path := case.take(role))}
        spectrum, folder = case.take(SPECTRUM), case.new_folder(FOLDER)
        tables = edited_tables(case, files, settings)
        for name, table in tables.items():
            write_table(table, folder / f"{name}.csv", unambiguous=True)
        for name, path in files.items():
            if name not in tables:
                copy = path.name if input_in(path) == name else f"{path.stem}_{name}{path.suffix}"
                shutil.copyfile(path, folder / copy)
                case.copies[copy] = path.name
        options = {"spectrum": spectrum, "decimal": case.chosen("decimal")}
        return Call(("district", "fit"), [folder], hivest.district.fit, folder, options)

    def check(self, case: Case, settings: FitSettings, call: Call) -> None:
        describe = import_part("hivest.district.inspection").describe
        found = describe(
            FOLDER, call.options["spectrum"], settings, call.options["decimal"], case.findings
        )
        if "districts" in found:
            case.facts.append(Notice("form.districts", "Districts: {n:,}", n=found["districts"]))


FACE = _District()
