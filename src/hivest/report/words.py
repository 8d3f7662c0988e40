"""Words that several reports share, and the names of indicators, units and keys."""

from hivest.locale.terms import term
from hivest.notices import Notice, capitalised, stored

AREA = Notice("word.area", "Area")
AGE = Notice("word.age", "Age")
AGES = Notice("word.ages", "Ages")
AGES_15_49 = Notice("word.ages_15_49", "Ages 15-49")
DIFFERENCE = Notice("word.difference", "Difference")
ESTIMATE = Notice("word.estimate", "Estimate")
INDICATOR = Notice("word.indicator", "Indicator")
LOWER = Notice("word.lower", "Lower limit")
UPPER = Notice("word.upper", "Upper limit")
MODEL = Notice("word.model", "Model")
INPUT = Notice("word.input", "Input")
TITLE = Notice("word.title", "Title")
WARNINGS = Notice("page.warnings", "Warnings")
NAME = Notice("word.name", "Name")
SCENARIO = Notice("word.scenario", "Scenario")
SEX = Notice("word.sex", "Sex")
SOURCE = Notice("word.source", "Source")
VALUE = Notice("word.value", "Value")
YEAR = Notice("word.year", "Year")
USE = Notice("word.use", "Use")
USED = Notice("word.used", "used")
YES = Notice("word.yes", "yes")
NO = Notice("word.no", "no")
NONE = Notice("none", "none")
NO_ESTIMATE = Notice("word.no_estimate", "no estimate")
CONVERGED = Notice("word.converged", "Converged")
EVALUATIONS = Notice("word.evaluations", "Evaluations")
SAMPLE_SIZE = Notice("word.effective_sample_size", "Effective sample size")
STANDARD_ERROR = Notice("word.standard_error", "Standard error")
OBSERVATIONS = Notice("word.observations", "Observations")
OBSERVED = Notice("word.observed", "Observed")
NOT_USED = Notice("word.observed_not_used", "Observed, but not used")
EXPECTED = Notice("word.expected", "Expected by the model")
FIT_TO_DATA = Notice("word.fit_to_data", "Fit to the data")
WHOLE_POPULATION = Notice("word.whole_population", "Whole population")
SURVEY = Notice("word.survey", "Survey")
TRUTH = Notice("word.truth", "Truth")
TIME_CONVENTION = Notice("word.time_convention", "Time convention")
METHOD = Notice("word.method", "Method")
SEED = Notice("word.seed", "Seed")
SETTINGS = Notice("word.settings", "Settings")
VERSION = Notice("word.version", "hivest version")
INTERVAL_95 = Notice("word.interval_95", "95% interval")
MODEL_MADE = Notice(
    "page.model_made",
    "This translation was made by a language model, and no native speaker has reviewed it. To "
    "correct it, see the file {file} in hivest's package.",
    file="locale/README.md",
)

SEX_TITLES: dict[str, str] = {
    "both": Notice("sex.both", "Both sexes"),
    "female": Notice("sex.women", "Women"),
    "male": Notice("sex.men", "Men"),
}
# For rows that may hold children.
SEX_TITLES_AT_ANY_AGE = SEX_TITLES | {sex: capitalised(term(sex)) for sex in ("female", "male")}
KEY_TITLES: dict[str, str] = {
    "area": AREA,
    "year": YEAR,
    "sex": SEX,
    "age_group": AGES,
    "model": MODEL,
    "scenario": SCENARIO,
    "survey": SURVEY,
    "estimator": Notice("word.estimator", "Estimator"),
}
TITLES: dict[str, str] = {
    notice.code.removeprefix("title."): notice
    for notice in (
        Notice("title.prevalence", "HIV prevalence"),
        Notice("title.incidence", "HIV incidence"),
        Notice("title.plhiv", "People living with HIV"),
        Notice("title.new_infections", "New infections"),
        Notice("title.aids_deaths", "AIDS deaths"),
        Notice("title.on_art", "People on ART"),
        Notice("title.untreated", "Living with HIV, not on ART"),
        Notice("title.art_coverage", "ART coverage"),
        Notice("title.transmission_rate", "Transmission rate"),
        Notice("title.population", "Population"),
        Notice("title.art_attending", "People on ART, by place of care"),
        Notice("title.art_initiations", "People starting ART"),
        Notice("title.art_initiation_rate", "Rate of starting ART"),
        Notice("title.net_migration", "Net migration"),
        Notice("title.pregnant_prevalence", "HIV prevalence in pregnancy"),
        Notice("title.share_of_infections", "Share of new infections"),
        Notice("title.former_plhiv", "Former members living with HIV"),
        Notice("title.new_diagnoses", "New diagnoses"),
        Notice("title.undiagnosed", "Living with HIV, not diagnosed"),
        Notice("title.proportion_diagnosed", "Proportion diagnosed"),
        Notice("title.time_to_diagnosis", "Time to diagnosis"),
        Notice("title.cd4_at_diagnosis", "Mean CD4 count at diagnosis"),
        Notice("title.proportion_recent", "Proportion recent"),
        Notice("title.incidence_difference", "Difference in incidence"),
        Notice("title.immunosuppression_rate", "Immunosuppression rate"),
        Notice("title.treatment_rate", "Treatment rate"),
        Notice("title.non_aids_mortality", "Deaths from other causes, everyone"),
        Notice("title.aids_mortality", "AIDS deaths, among the untreated with low CD4 counts"),
        Notice(
            "title.eligible_art_coverage", "ART coverage of those treated or below the threshold"
        ),
        Notice("title.incidence_reduction", "Incidence below the baseline"),
        Notice("title.prevalence_reduction", "Prevalence below the baseline"),
        Notice("title.infections_averted", "Infections averted"),
        Notice("title.deaths_averted", "Deaths averted"),
        Notice("title.aids_deaths_averted", "AIDS deaths averted"),
        Notice("title.cumulative_infections", "Infections since the survey"),
        Notice("title.cumulative_deaths", "Deaths since the survey"),
        Notice("title.cumulative_aids_deaths", "AIDS deaths since the survey"),
    )
}
PERSONS = Notice("unit.persons", "persons")
CELLS = Notice("unit.cells", "cells/µl")

# Fixed texts that saved runs hold in English. They are listed so that ``stored`` knows them.
IN_SAVED_RUNS = (
    Notice("unit.proportion", "proportion"),
    Notice("unit.per_person_year", "per person-year"),
    Notice("unit.persons_per_year", "persons per year"),
    Notice("unit.years", "years"),
    Notice("time.december", "stocks at 31 December; flows from January to December"),
    Notice("time.july", "stocks at 1 July; flows over the 12 months before"),
    Notice("time.rate", "{rest}; transmission_rate at mid-year", rest=""),
    Notice("time.lag", "{rest} (labelled half a year before it acts)", rest=""),
    Notice("time.district", "people and rates at 1 July; events from January to December"),
    Notice("time.recency", "recent infections reflect the months before the survey"),
    Notice("time.simulation", "instantaneous, at the exact time given as the year"),
    Notice("time.rates", "rates are for the year before the interview, by age at the interview"),
    Notice(
        "time.scenarios", "each year is an anniversary of the survey; totals count from the survey"
    ),
    Notice("model.as_in_file", "as in file"),
    Notice("model.knots", "{years}-year knots", years=0),
    Notice("source.fit", "Fit"),
)
BASELINE = Notice("word.baseline", "baseline")


def key_title(column: str) -> str:
    """A column that the user has named keeps that name."""
    return KEY_TITLES.get(column) or column.replace("_", " ").capitalize()


def key_label(column: str, label: object) -> str:
    """A value of any key but the area, in words if it is one of hivest's codes."""
    text = str(label)
    if column == "sex":
        return SEX_TITLES.get(text, text)
    if column == "estimator":
        return capitalised(term(text))
    if column == "model":
        return stored(text)
    return BASELINE if (column, text) == ("scenario", BASELINE) else text


def people(sex: str, ages: str) -> Notice:
    """For use within a sentence."""
    if ages.endswith("+"):
        start = ages.removesuffix("+")
        if sex == "female":
            return Notice("people.women_from", "women aged {start}+", start=start)
        if sex == "male":
            return Notice("people.men_from", "men aged {start}+", start=start)
        return Notice("people.both_from", "people aged {start}+", start=start)
    if sex == "female":
        return Notice("people.women", "women aged {ages}", ages=ages)
    if sex == "male":
        return Notice("people.men", "men aged {ages}", ages=ages)
    return Notice("people.both", "people aged {ages}", ages=ages)


def glossed(name: str, gloss: object) -> Notice:
    return Notice("glossed", "{name} ({gloss})", name=name, gloss=gloss)


def in_full(title: str) -> Notice:
    return Notice("word.in_full", "{title}, in full", title=title)


def not_converged(name: str) -> Notice:
    return Notice("word.not_converged", "{name} (NOT CONVERGED)", name=name)
