import pandas as pd
import pytest

from hivest import InputError
from hivest.survey import SurveySettings, Variable, read_people
from hivest.transitions.ages import Ages
from hivest.transitions.data import read_survey
from hivest.transitions.settings import RatesSettings

PEOPLE = pd.DataFrame({"hiv": [1, 0], "sex": ["F", "M"], "age": 30, "cd4": 420, "on_art": 0})


def test_a_percentage_is_not_taken_for_the_count_of_the_same_name():
    people = read_people(
        PEOPLE.assign(**{"CD4 %": 21}), [Variable("cd4", "number")], SurveySettings()
    )
    assert people.frame["cd4"].tolist() == [420, 420]


def test_a_date_that_nothing_settles_is_refused_until_its_order_is_given():
    dated = PEOPLE.assign(interview_date="2015-10-03", first_positive_date="03/04/2015")

    def months_ago(**options):
        survey = read_survey(dated, RatesSettings(**options), Ages.of(["15-59"]))
        return round(12 * survey.histories.first_positive[0])

    with pytest.raises(InputError, match=r"first_positive date of 1 people.*--date-order"):
        months_ago()
    assert (months_ago(date_order="day-first"), months_ago(date_order="month-first")) == (6, 7)
