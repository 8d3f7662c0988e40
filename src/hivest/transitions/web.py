"""Transition rates on the local page."""

from collections.abc import Sequence
from typing import Any

import hivest
from hivest.forms import surveys
from hivest.forms.case import Case
from hivest.forms.face import DECIMAL, SEED, Call, Choice, Face
from hivest.forms.roles import PEOPLE, Role
from hivest.notices import Notice
from hivest.report import words
from hivest.survey.settings import Each, PresetName
from hivest.transitions.ages import Ages
from hivest.transitions.data import BIOMARKERS, read_survey
from hivest.transitions.mortality import read_mortality
from hivest.transitions.settings import RatesSettings

MORTALITY = Role(
    "mortality", Notice("role.mortality", "Deaths by sex and age"), ("deaths", "person_years"), 3
)


class _Settings(RatesSettings):
    """With those of a recency test, which the command hands to the other method."""

    preset: PresetName | None = None
    recent_if: Each[str] = ()
    mdri_days: Each[float] = ()
    mdri_rse: Each[float] = ()
    frr: Each[float] = ()
    frr_rse: Each[float] = ()
    cutoff_days: Each[float] = ()


class _Transitions(Face[_Settings]):
    title = Notice("face.transitions", "Transition rates from one survey")
    needs = Notice(
        "face.transitions_needs",
        "A survey's person-level files, with CD4 counts and the dates of tests and treatment.",
    )
    roles = (PEOPLE, MORTALITY)
    examples = {  # noqa: RUF012
        "transitions": Notice("example.transitions", "A survey with test histories")
    }
    hidden = ("mortality",)

    def suitability(self, case: Case) -> int:
        return (4 if case.has(MORTALITY) else 2) * case.has(PEOPLE)

    def model(self, case: Case) -> type[_Settings]:
        return _Settings

    def suggested(self, case: Case) -> dict[str, Any]:
        table = case.take(MORTALITY)
        return surveys.layout_of(case) | ({"mortality": str(table)} if table else {})

    def choices(self, case: Case) -> Sequence[Choice]:
        return [
            Choice("treat_all", Notice("form.treat_all", "ART was offered at any CD4 count")),
            Choice("cd4_threshold", Notice("form.cd4_threshold", "CD4 threshold")),
            Choice("ages", words.AGES),
            *(surveys.PRESET, surveys.LAYOUT, surveys.COLUMNS, surveys.LONE_CLUSTER),
            SEED,
            DECIMAL,
        ]

    def stage(self, case: Case, settings: _Settings) -> Call:
        files = case.take_all(PEOPLE)
        return Call(("transitions", "rates"), files, hivest.rates_and_recency, files, is_long=False)

    def check(self, case: Case, settings: _Settings, call: Call) -> None:
        ages = Ages.of(settings.ages)
        with case.findings.collecting():
            if settings.mortality:
                case.findings.warnings += read_mortality(settings.mortality, settings, ages)[1]
        surveys.describe_people(case, call.arguments, settings)
        own = {n: c for n, c in settings.columns.items() if n not in BIOMARKERS}
        survey = read_survey(call.arguments, settings.model_copy(update={"columns": own}), ages)
        case.findings.warnings += survey.warnings


FACE = _Transitions()
