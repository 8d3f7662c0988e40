"""From a survey's files to people's histories, with a count of everything that was mended."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivest.errors import InputError, refusal
from hivest.io.dates import read_date
from hivest.labels import TOTAL_AREA, TWO_SEXES, fold
from hivest.locale.terms import term
from hivest.notices import Notice, placed
from hivest.survey import People, PeopleSource, Spread, Variable, read_people, timing
from hivest.survey.groups import MIN_PEOPLE, in_order
from hivest.transitions.ages import Ages
from hivest.transitions.reconstruction import Histories
from hivest.transitions.settings import RatesSettings
from hivest.types import Array

_EVENTS = ("first_positive", "last_negative", "last_test", "art_start")
VARIABLES = (
    Variable("sex", "sex"),  # required, but DHS tells it by the file and not by a column
    Variable("age", "number", required=True, high=120),
    Variable("cd4", "concentration", required=True, high=9_000),  # 9999 is a code, not a count
    Variable("on_art", "flag", required=True),
    Variable("last_test_result", "flag"),
    Variable("circumcised", "flag"),
    Variable("area", "label"),
    *timing.date_variables(_EVENTS),
)
BIOMARKERS = ("viral_load", "acute", "biorad_ai")  # variables that only recency knows
# Read to know whether the survey has a test for recent infection, and how its error goes with ours.
_RECENCY = (Variable("recent", "label"), Variable("lag_odn", "label"))
_RECENT_WORDS = ("1", "yes", "y", "true", "recent")
_MOST_VAGUE = 0.25  # of the dates behind a rate, before a warning
_TREAT_ALL_YEAR = 2016  # WHO recommended ART at any CD4 count in late 2015


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays are by person ``used``: those with a result, a weight, a sex and an age in range."""

    name: str
    people: People
    used: Array  # by row of the design
    histories: Histories
    sex: Array
    age: Array  # position among the single ages
    areas: dict[str, Array]  # the members of each, the total first
    circumcised: Array
    year: int | None
    has_recency_test: bool
    recent: Array  # 1 or 0 for positives with a result in the column of that name, or else NaN
    treat_all: bool
    counts: list[tuple[str, int]]
    warnings: list[Notice]

    @property
    def weights(self) -> Array:
        return np.asarray(self.people.design.weights[self.used])

    def population(self, ages: Ages, area: str = TOTAL_AREA) -> Array:
        """The weights by (sex, single age)."""
        people = np.zeros((len(TWO_SEXES), len(ages.single)))
        np.add.at(people, (self.sex, self.age), self.weights * self.areas[area])
        return people

    def cells(self, ages: Ages, members: Array) -> tuple[Array, tuple[int, ...]]:
        """Each person's, and their shape: in the area or outside it, sex, age group."""
        shape = (2, len(TWO_SEXES), len(ages.groups))
        places = (~members, self.sex, ages.group_of[self.age])
        return np.asarray(np.ravel_multi_index(places, shape)), shape

    def totals(self, values: Array, cells: Array, shape: tuple[int, ...]) -> tuple[Array, Spread]:
        """As ``Design.totals``. Those who are not used keep their clusters in the design."""
        padded, places = np.zeros((len(self.used), values.shape[1])), np.full(len(self.used), -1)
        padded[self.used], places[self.used] = values, cells
        return self.people.design.totals(padded, places, int(np.prod(shape)))


def read_survey(source: PeopleSource, settings: RatesSettings, ages: Ages) -> Survey:
    likelihood = settings.estimator == "likelihood"
    # The published estimator makes no use of antiretrovirals, so their codes cannot stop it.
    drugs = Variable("arv", "flag" if likelihood else "label")
    people = read_people(source, [*VARIABLES, drugs, *_RECENCY], settings)
    path, frame = people.path, people.frame
    if "sex" not in frame:
        raise people.lacks("sex")
    age = frame["age"].to_numpy(float)
    tested = frame["hiv"].notna().to_numpy() & (people.design.weights > 0)
    described = tested & frame["sex"].notna().to_numpy() & np.isfinite(age)
    used = described & (age >= ages.single[0]) & (age < ages.single[-1] + 1)
    if not used.any():
        raise refusal(
            "transitions.nobody",
            "{path}: nobody aged {whole} has an HIV result and a sex",
            path=path,
            whole=ages.whole,
        )
    positive = frame["hiv"].eq(1)
    dated = used if likelihood else used & positive.to_numpy()
    if likelihood:  # of negatives, only the negative tests count
        theirs = frame.filter(regex="^(first_positive|art_start)_")
        frame = frame.assign(**theirs.where(positive, axis=0))
    stated = read_date(settings.interview_date) if settings.interview_date else None
    try:
        times = timing.read_timing(frame, _EVENTS, dated, settings.date_order, stated)
    except InputError as error:
        raise InputError(placed(path, error)) from None
    if doubts := [
        (event, n) for (event, why), n in times.counts.items() if why == timing.AMBIGUOUS
    ]:
        raise InputError(
            *(
                Notice(
                    "transitions.ambiguous_dates",
                    "{path}: the {event} date of {count:,} people is like 03/04/2012, and the "
                    "other dates do not tell day from month; give --date-order day-first or "
                    "month-first",
                    path=path,
                    event=event,
                    count=count,
                )
                for event, count in doubts
            )
        )
    names = [variable.name for variable in (*VARIABLES, drugs, *_RECENCY)]
    frame = frame[used].reindex(columns=[*frame.columns.union(names)])
    ago = {event: values[used] for event, values in times.years_ago.items()}
    histories, mended = _histories(frame, ago, settings.cd4_threshold, likelihood)
    if histories.untreated.any() and np.isnan(histories.cd4[histories.untreated]).all():
        raise refusal(
            "transitions.no_cd4", "{path}: no untreated positive person has a CD4 count", path=path
        )
    undescribed = int(np.sum(tested & ~described))
    dates = {
        Notice("rule.date", "Date of {event}: {cause}", event=term(event), cause=why): count
        for (event, why), count in times.counts.items()
    }
    counts = {
        Notice("rule.no_result", "Left out: no HIV result, or no weight"): int(np.sum(~tested)),
        Notice("rule.no_sex_or_age", "Left out: no sex or age"): undescribed,
        Notice("rule.other_age", "Left out: not aged {ages}", ages=ages.whole): int(
            np.sum(described & ~used)
        ),
    }
    year = settings.year or (None if times.survey_time is None else int(times.survey_time))
    warnings = [
        Notice(
            "transitions.no_sex_or_age",
            "{undescribed:,} people have no sex or age: left out",
            undescribed=undescribed,
        )
    ] * bool(undescribed)
    warnings += [*_date_warnings(times), *_history_warnings(histories)]
    warnings += _vague_date_warnings(histories, times, np.isnan(ago["first_positive"]))
    if treat_all := _sign_of_treat_all(histories, year, settings.treat_all):
        warnings.append(
            Notice(
                "transitions.treatment_invalid",
                "the treatment rate is invalid: the model has ART start only at a CD4 count up to "
                "{threshold:g}, but {sign}. Where most start above it, the rate is inflated; use "
                "ART coverage instead. If ART was still given by CD4 count, give --no-treat-all",
                threshold=histories.threshold,
                sign=treat_all,
            )
        )
    youngest, oldest = int(age[used].min()), int(age[used].max())
    if youngest > ages.single[0] + 1 or oldest < ages.single[-1] - 1:
        warnings.append(
            Notice(
                "transitions.other_ages",
                "its people are aged {youngest}-{oldest}, not {whole}; see --ages",
                youngest=youngest,
                oldest=oldest,
                whole=ages.whole,
            )
        )
    areas = _areas(frame["area"], len(TWO_SEXES) * len(ages.groups), warnings)
    return Survey(
        name=path.stem,
        people=people,
        used=used,
        histories=histories,
        sex=frame["sex"].eq(TWO_SEXES[1]).to_numpy(int),
        age=age[used].astype(int) - ages.single[0],
        areas=areas,
        circumcised=frame["circumcised"].to_numpy(float),
        year=year,
        has_recency_test=any(frame[variable.name].notna().any() for variable in _RECENCY),
        recent=_recent(frame["recent"].where(histories.positive)),
        treat_all=bool(treat_all),
        counts=list((mended | dates | counts).items()),
        warnings=[*people.warnings, *(placed(path.name, warning) for warning in warnings)],
    )


def _recent(labels: pd.Series) -> Array:
    """A misread word does no harm: pooling first holds the counts against the test's own."""
    meanings = {text: float(fold(str(text)) in _RECENT_WORDS) for text in labels.dropna().unique()}
    return np.asarray(labels.map(meanings).to_numpy(float))


def _histories(
    frame: pd.DataFrame, ago: dict[str, Array], threshold: float, likelihood: bool
) -> tuple[Histories, dict[str, int]]:
    positive, on_art = frame["hiv"].eq(1).to_numpy(), frame["on_art"].to_numpy(float)
    result, age = frame["last_test_result"].to_numpy(float), frame["age"].to_numpy(float)
    stands_in = np.isnan(ago["first_positive"]) & (result == 1) & np.isfinite(ago["last_test"])
    first_positive = np.where(stands_in, ago["last_test"], ago["first_positive"])
    negatives = np.array([ago["last_negative"], np.where(result == 0, ago["last_test"], np.nan)])
    contradicted = negatives < first_positive
    last_negative = np.fmin(*np.where(contradicted, np.nan, negatives))
    # "<100" is read as 0, which is right for a limit well below the threshold; "<500" says nothing.
    cd4 = frame["cd4"].mask(frame["cd4_limit"] > threshold).to_numpy(float)
    undisclosed = positive & (on_art != 1) & frame["arv"].eq(1).to_numpy() & likelihood
    # One stray fraction must not take half a year from everyone else.
    exact = np.mean(age % 1 > 0) > (0.1 if likelihood else 0)
    histories = Histories(
        positive=positive,
        on_art=(on_art == 1) | undisclosed,
        cd4=cd4,
        age=age if exact else np.floor(age) + 0.5,
        first_positive=first_positive,
        last_negative=last_negative,
        reports_negative=np.isfinite(last_negative) | (result == 0),
        art_start=ago["art_start"],
        threshold=threshold,
        reports_positive=result == 1,
    )
    mended = {
        Notice("rule.no_art_status", "Positive, ART status missing: untreated"): positive
        & np.isnan(on_art)
        & ~undisclosed,
        Notice("rule.negative_on_art", "Negative, but reports ART: S"): ~positive & (on_art == 1),
        Notice("rule.last_for_first", "A positive last test stands in for the first"): stands_in
        & positive,
        Notice(
            "rule.negative_after_positive",
            "A negative test after the first positive: taken as missing",
        ): contradicted.any(axis=0),
    }
    if likelihood:
        mended[
            Notice("rule.undisclosed_art", "Antiretrovirals detected, but ART not reported: T")
        ] = undisclosed
    return histories, {rule: int(members.sum()) for rule, members in mended.items()}


def _date_warnings(times: timing.Timing) -> Iterator[Notice]:
    for (event, cause), count in times.counts.items():
        if cause != timing.YEAR_ONLY:
            yield Notice(
                "transitions.dates",
                "the {event} date of {count:,} people: {cause}",
                event=event,
                count=count,
                cause=cause,
            )


def _vague_date_warnings(
    people: Histories, times: timing.Timing, no_first_positive: Array
) -> Iterator[Notice]:
    count = times.counts["art_start", timing.YEAR_ONLY]
    if count > _MOST_VAGUE * (total := np.isfinite(people.art_start).sum()):
        yield Notice(
            "transitions.art_years_only",
            "{count:,} of {total:,} ART start dates give only the year. Each counts as mid-year, "
            "so the treatment rate may be off by up to half; if the survey has the month, name it "
            "with --column art_start_month=COLUMN",
            count=count,
            total=total,
        )
    lately = people.positive & (np.fmax(people.first_positive, people.art_start) < 1)
    count = int(np.sum(lately & no_first_positive & np.isfinite(people.first_positive)))
    if count > _MOST_VAGUE * lately.sum():
        yield Notice(
            "transitions.retests_as_diagnoses",
            "{count:,} of the {total:,} who count as diagnosed within the year have only the date "
            "of their last test. Any who knew before make the infection rate too high; if the "
            "survey has the first positive test, name it with --column first_positive_date=COLUMN",
            count=count,
            total=lately.sum(),
        )


def _history_warnings(people: Histories) -> Iterator[Notice]:
    untimed = np.isnan(people.first_positive) & np.isnan(people.last_negative)
    if 2 * (count := np.sum(people.early & untimed)) > people.early.sum():
        yield Notice(
            "transitions.undated_tests",
            "{count:,} of the {total:,} people in I1 have no dated test, so the infection "
            "rate rests mostly on their ages (--column first_positive_date=COLUMN, and "
            "likewise last_negative_date, last_test_date and last_test_result)",
            count=count,
            total=people.early.sum(),
        )
    if count := np.sum(people.untreated & np.isnan(people.cd4)):
        yield Notice(
            "transitions.missing_cd4",
            "{count:,} of {total:,} untreated positives have no CD4 count; their weight goes "
            "to the others of their sex and age group",
            count=count,
            total=people.untreated.sum(),
        )
    if count := np.sum(people.treated & np.isnan(people.art_start)):
        yield Notice(
            "transitions.missing_art_dates",
            "{count:,} of {total:,} people on ART have no start date; {advice}",
            count=count,
            total=people.treated.sum(),
            advice=(
                Notice(
                    "transitions.name_art_column",
                    "name its column with --column art_start_date=COLUMN",
                )
                if count == people.treated.sum()
                else Notice(
                    "transitions.art_dates_imputed",
                    "they count as the others of their sex and age group",
                )
            ),
        )


def _sign_of_treat_all(people: Histories, year: int | None, stated: bool | None) -> Notice | None:
    if stated is not None:
        return Notice("transitions.treat_all_stated", "--treat-all was given") if stated else None
    starters = people.cd4[people.treated & (people.art_start < 1) & np.isfinite(people.cd4)]
    if 2 * np.sum(starters > people.threshold) > len(starters):
        return Notice(
            "transitions.starters_above", "most who started ART within the year are above it"
        )
    if (year or 0) >= _TREAT_ALL_YEAR:
        return Notice(
            "transitions.treat_all_began", "treat-all began about {year}", year=_TREAT_ALL_YEAR
        )
    return None


def _areas(labels: pd.Series, cells: int, warnings: list[Notice]) -> dict[str, Array]:
    areas = {TOTAL_AREA: np.ones(len(labels), bool)}
    if labels.isna().all():
        return areas
    labels = labels.fillna("missing").astype(str)
    names = in_order(labels)
    if names == [TOTAL_AREA]:
        return areas
    if TOTAL_AREA in names:
        raise refusal(
            "transitions.reserved_area",
            "the area '{total_area}' is the name of the whole; rename it",
            total_area=TOTAL_AREA,
        )
    if len(labels) < MIN_PEOPLE * cells * len(names):
        warnings.append(
            Notice(
                "transitions.small_areas",
                "its {count:,} areas leave under {min_people} people a cell, which would put "
                "people's own results in the output, so only the total is estimated",
                count=len(names),
                min_people=MIN_PEOPLE,
            )
        )
        return areas
    return areas | {name: (labels == name).to_numpy() for name in names}
