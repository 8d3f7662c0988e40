from functools import cache

import numpy as np
import pytest
from resaving import rows_of

import hivest
from hivest.csavr.surveillance import read_reports
from hivest.errors import Findings
from hivest.recency import calibration
from hivest.recency import data as loading
from hivest.recency.inputs.age_tables import read_age_table
from hivest.recency.settings import EstimateSettings
from hivest.recency.simulation import scenario
from hivest.survey import SurveySettings, Variable, read_people
from hivest.transitions.ages import Ages, read_population
from hivest.transitions.data import read_survey
from hivest.transitions.mortality import read_mortality
from hivest.transitions.settings import MortalitySettings, RatesSettings

PEOPLE = 300
AGES = Ages.of(("15-24", "25-34", "35-59"))
TYPED = {
    "surveys": "area,year,name,sex,age_group,prevalence,prevalence_se,n,incidence\n"
    "Urban,2020,Enquête,female,15-24,0.123,0.011,3210,0.007\n"
    "Rural,2021,Enquête,male,25-49,0.07,0.0085,1250,",
    "anc": "area,kind,site,year,prevalence,n\n"
    "Urban,routine,São João,2022,0.143,1400\nRural,census,,2024,0.057,52000",
    "counts": "survey,sex,age_group,n,positive,tested,recent,deff_recent\n"
    "A,female,15-49,5000,1000,1000,70,1.25\nA,male,15-49,4100,612,600,31,1.5",
    "proportions": "survey,prevalence,prevalence_rse,proportion_recent,proportion_recent_rse\n"
    "A,0.2,0.028,0.1,0.094\nB,0.21,0.03,0.13,0.095",
    "excess mortality": "age,sex,excess_mortality\n"
    "15,male,0.011\n49,male,0.07\n15,female,0.009\n49,female,0.057",
    "incidence": "age,year,incidence\n15,1990,0.007\n15,2010,0.014\n50,1990,0\n50,2010,0.003",
    "specimens": "subject,days,lag_odn\na,30,0.412\na,1200,3.275\nb,95.5,1.5\nb,400,2.125",
    "population": "sex,age_group,population\nmale,15-59,1250300\nfemale,15-59,1310000",
}


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The folder of a method's example, which is not to be changed."""

    @cache
    def write(method):
        folder = tmp_path_factory.mktemp("example") / method
        hivest.examples.write(method, folder)
        return folder

    return write


@pytest.fixture(scope="session")
def table_and_reader(example, country):
    """For each table that is given by itself: its rows, and what its command makes of a file."""

    def summaries(path, decimal):
        settings = EstimateSettings(preset="phia", decimal=decimal)
        return [
            (sample.name, {keys: group.rows for keys, group in sample.groups.items()})
            for sample, _ in loading.load([path], settings)
        ]

    def recency(path, decimal):
        variables = [Variable("lag_odn", "number"), Variable("viral_load", "concentration")]
        people = read_people(path, variables, SurveySettings(layout="phia", decimal=decimal))
        totals, _ = people.design.totals(people.frame[["hiv"]].fillna(0).to_numpy())
        return people.frame, totals, len(people.warnings)

    def transitions(path, decimal):
        settings = RatesSettings(layout="phia", lone_cluster="centre", decimal=decimal)
        survey = read_survey(path, settings, AGES)
        return survey.people.frame, survey.histories, survey.counts, survey.areas

    def specimens(path, decimal):
        settings = calibration.CalibrationSettings(recent_if="lag_odn<=1.5", decimal=decimal)
        return calibration._read(path, settings, [])

    def incidence(path, decimal):
        rates = scenario.scenario_from(
            dict.fromkeys(scenario.AXES) | {"incidence": path}, decimal, []
        )
        return rates.incidence(np.array([15.0, 30, 50]), np.array([1990.0, 2000, 2010]))

    readers = {
        "surveys": lambda p, d: hivest.read_input(country, surveys=p, decimal=d).workset.surveys,
        "anc": lambda p, d: hivest.read_input(country, anc=p, decimal=d).workset.anc[-2:],
        "csavr/reports": lambda p, d: read_reports(p, d, Findings()),
        "recency/survey": recency,
        "counts": summaries,
        "proportions": summaries,
        "excess mortality": lambda p, d: read_age_table(p, "excess_mortality", [], 2, d),
        "incidence": incidence,
        "specimens": specimens,
        "transitions/survey": transitions,
        "transitions/mortality": lambda p, d: read_mortality(p, MortalitySettings(decimal=d), AGES),
        "population": lambda p, d: read_population(p, AGES, d),
    }

    @cache
    def find(name):
        if name in TYPED:
            return [line.split(",") for line in TYPED[name].split("\n")], readers[name]
        method, table = name.split("/")
        return rows_of(example(method) / f"{table}.csv", PEOPLE), readers[name]

    return find


@pytest.fixture(
    params=[
        *TYPED,
        *("csavr/reports", "recency/survey", "transitions/survey", "transitions/mortality"),
    ]
)
def single_table(request, table_and_reader):
    return table_and_reader(request.param)
