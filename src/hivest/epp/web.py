"""EPP on the local page."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import hivest
from hivest.epp import sheets
from hivest.epp.official import resolve_settings
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings
from hivest.errors import Findings, InputError
from hivest.forms import columns
from hivest.forms.case import Case
from hivest.forms.face import DECIMAL, PATTERN, SEED, Call, Choice, Export, Face
from hivest.forms.roles import SPECTRUM, Role
from hivest.io import observation_tables
from hivest.io.spectrum import SpectrumInput, observed_tables, read_input
from hivest.io.spectrum.folder import write_folder
from hivest.io.spectrum.observed import PARTS
from hivest.io.table import write_table
from hivest.io.text import digest_of
from hivest.notices import Notice
from hivest.projection.agreement import check_agreement, stored_results
from hivest.projection.synthetic import synthetic_country

SURVEYS = Role("surveys", columns.SURVEYS, ("year", "prevalence prev incidence art_coverage"), 2)
ANC = Role(
    "anc",
    columns.ANTENATAL_SITES,
    ("year", "prevalence prev", "kind type site site_name clinic"),
    3,
)
_MODELS = {
    "rhybrid": "r-hybrid",
    "rspline": "r-spline",
    "rtrend": "r-trend",
    "rlogistic": "r-logistic",
    "all": Notice("form.all_models", "All four, side by side"),
}


class _Epp(Face[FitSettings]):
    title = Notice("face.epp", "EPP: surveillance and surveys")
    needs = Notice(
        "face.epp_needs",
        "A Spectrum file (.PJNZ) with antenatal data, household surveys or key populations.",
    )
    roles = (SPECTRUM, SURVEYS, ANC)
    examples = {  # noqa: RUF012
        "epp": Notice("example.epp", "A generalised epidemic"),
        "key-populations": Notice("example.key_populations", "Key populations"),
        "age-and-sex": Notice("example.age_and_sex", "Surveys by age and sex"),
    }
    exports = (
        Export(
            "spectrum",
            Notice("export.for_spectrum", "Files for Spectrum"),
            lambda run, folder: hivest.epp.export(run, folder),
            Notice(
                "export.untested",
                "The curves as .SPT and .SPU files, and as a table to type in. Their import into "
                "Spectrum has not been tested.",
            ),
        ),
    )
    hidden = ("not_from_file",)

    def suitability(self, case: Case) -> int:
        return 2 * case.has(SPECTRUM)

    def model(self, case: Case) -> type[FitSettings]:
        return FitSettings

    def choices(self, case: Case) -> Sequence[Choice]:
        names = []
        with suppress(InputError):
            workset = case.spectrum()[1].workset
            names = [region.name for region in workset.regions] if workset else []
        regions = {"": Notice("form.all_regions", "All")} | columns.offered(names)
        region = Choice("region", Notice("form.region", "Region or group to fit"), regions)
        return [
            Choice("model", Notice("choice.model", "Model for the transmission rate"), _MODELS),
            *[region] * (len(names) > 1),
            PATTERN,
            Choice(
                "as_in_file", Notice("form.as_in_file", "Use the settings of the file's own fit")
            ),
            SEED,
            DECIMAL,
        ]

    def stage(self, case: Case, settings: FitSettings) -> Call:
        path, given = case.spectrum()
        tables, decimal = (
            {"surveys": case.take(SURVEYS), "anc": case.take(ANC)},
            case.chosen("decimal"),
        )
        whole = read_input(given, **tables, decimal=decimal) if any(tables.values()) else given
        edited = sheets.edited(case, whole, settings)
        if case.is_edited:
            path, tables, decimal = case.new_folder(), {}, None
            given = _as_folder(edited, whole, path)
        return Call(
            ("epp", "fit"),
            [path],
            hivest.epp.fit,
            given,
            {**tables, "region": case.chosen("region"), "decimal": decimal},
            starts_warm=settings.sampler == "auto",
            official=stored_results(given) if given.results.plhiv.any() else None,
        )

    def check(self, case: Case, settings: FitSettings, call: Call) -> None:
        tables = {name: call.options.get(name) for name in ("surveys", "anc")}
        source = read_input(call.source, **tables, decimal=case.chosen("decimal"))
        case.findings.warnings += source.warnings
        if source.workset_flaws:
            case.findings.warn(
                "edits.flawed_row",
                "{place}: if the flaw is in one observation, it is enough to switch that off under "
                "'Review'",
                place=source.place,
            )
        settings = resolve_settings(FitSettings, call.options.get("config"))
        case.findings.warnings += plan_fit(source, settings, case.chosen("region")).warnings

    def warm_up(self) -> Callable[[], object]:
        hivest.epp.fit  # noqa: B018
        return lambda: list(check_agreement(synthetic_country()))  # loads the compiled projection


@lru_cache(maxsize=1)
def _converted(source: SpectrumInput, folder: Path) -> dict[Path, bytes]:
    """Remembered, since a conversion takes much of the time of a refit."""
    write_folder(source, folder)
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _as_folder(edited: SpectrumInput, original: SpectrumInput, folder: Path) -> SpectrumInput:
    """Write it as `hivest convert` would. Its observations are then read back, so that they pass
    the checks, and have the values, that they will in the command that repeats the fit."""
    converted = original if bool(original.workset) == bool(edited.workset) else edited
    for path, content in _converted(converted, folder).items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
    findings = Findings()
    if workset := edited.workset:
        areas = [region.name for region in workset.regions]
        surveys, anc = folder / "epp" / "surveys.csv", folder / "epp" / "anc.csv"
        write_table(observation_tables.survey_frame(_readable(workset.surveys)), surveys)
        write_table(observation_tables.anc_frame(_readable(workset.anc)), anc)
        workset = replace(
            workset,
            surveys=observation_tables.read_surveys(surveys, areas, None, findings),
            anc=observation_tables.read_anc(anc, areas, None, findings),
        )
    observed = edited.observed
    if observed != original.observed:
        observed_tables.write_observed(observed, folder)
        files = {part: folder / observed_tables.FOLDER / f"{part}.csv" for part in PARTS}
        read = observed_tables.read_observed(
            {part: path for part, path in files.items() if path.exists()}, None, findings
        )
        observed = replace(read, unread={**observed.unread, **read.unread})
    findings.raise_errors()
    if edited.workset_flaws:  # which may have been in the rows that are now switched off
        return read_input(folder)
    digests = (*edited.digests, digest_of(folder))
    return replace(edited, workset=workset, observed=observed, digests=digests)


def _readable(rows: Sequence[Any]) -> list[Any]:
    """A table cannot hold an impossible value, even in a row that is not used."""
    return [row for row in rows if row.used or not any(row.problems())]


FACE = _Epp()
