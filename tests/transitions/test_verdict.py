"""Labels say who is in a row, and a run that cannot be right says so."""

import pandas as pd
import pytest

import hivest

BOTH = pytest.mark.parametrize("estimator", ["likelihood", "published"])


def rates(survey, **options):
    return hivest.transitions.rates(survey, layout="phia", **options)


def labels(run, area="total"):
    tables = [own for own in (run.estimates, *run.tables.values()) if "sex" in own]
    rows = pd.concat(tables).fillna({"area": "total"})
    return rows[rows["area"] == area].groupby("sex")["age_group"].agg(set).to_dict()


@pytest.fixture(scope="module")
def plain(large):
    return large.head(8000).assign(varstrat=lambda own: own["varstrat"] % 50)


@BOTH
def test_women_of_15_to_49_are_labelled_so(plain, estimator):
    run = rates(plain.query("gender == 2 and age < 50"), estimator=estimator)
    assert labels(run) == {"female": {"15-49", "15-24", "25-34", "35-49"}}
    assert run.converged and "everyone with an HIV result is female" in run.report()


def test_each_sex_has_its_own_ages_and_each_area_its_own_sexes(plain):
    frame = plain.query("gender == 1 or age < 50")
    clinic = (frame["gender"] == 2) & (frame["varstrat"] < 20)
    run = rates(
        frame.assign(area=clinic.map({True: "clinic", False: "rest"})), ages=["15-49", "50-59"]
    )
    men = {"15-59", "15-49", "50-59"}
    assert labels(run) == {"male": men, "female": {"15-49"}, "both": men - {"50-59"}}
    assert "both" not in labels(run, "clinic")
    assert any("men are aged 15-59 and the women 15-49" in own for own in run.warnings)


def test_a_projection_keeps_to_the_ages_surveyed(plain, deaths):
    run = rates(plain.query("18 <= age < 50"), **deaths)
    found = hivest.transitions.project(run, horizon=1, draws=0).estimates
    assert set(found["age_group"]) == {"18-49", "18-24", "25-34", "35-49"}


@BOTH
def test_under_treat_all_the_treatment_rate_is_marked_invalid(plain, estimator):
    run = rates(plain, year=2018, estimator=estimator)
    for table in (run.tables["rates"], run.tables["sensitivity"]):
        assert (table["note"].str.contains("invalid") == (table["transition"] == "treatment")).all()
    assert ("treatment_rate" in set(run.estimates["indicator"])) == (estimator == "published")
    assert "invalid" in run.diagnostics["verdict"] and "<td>invalid</td>" in run.report()
    assert "Treatment by age group" not in run.figures()


def test_treat_all_can_be_stated_or_seen_in_the_counts(plain):
    assert not rates(plain, year=2018, treat_all=False).diagnostics["treat_all"]
    assert rates(plain, treat_all=True).diagnostics["treat_all"]
    early = plain["cd4count"].mask(plain["artselfreported"] == 1, 600)
    assert rates(plain.assign(cd4count=early)).diagnostics["treat_all"]


@BOTH
def test_one_mistyped_weight_is_not_converged(plain, estimator):
    person = plain["hivstatusfinal"].idxmin()
    run = rates(
        plain.assign(btwt0=plain["btwt0"].mask(plain.index == person, 25_000)), estimator=estimator
    )
    assert not run.converged and any("up to 25,000" in own for own in run.warnings)


@pytest.fixture(scope="module")
def sound(plain):
    frame = plain.head(4000).astype({"age": float}).assign(varstrat=1)
    return frame, rates(frame).tables["rates"].drop_duplicates("transition")


@pytest.mark.parametrize(
    "cell", [{"age": 30.5}, {"hivtesty": 1912}, {"surveystyear": 2102}, {"cd4count": 0}]
)
def test_one_other_wrong_cell_moves_little(sound, cell):
    frame, expected = sound[0].copy(), sound[1]
    person = frame.query("hivstatusfinal == 1 and hivtstrslt == 2 and age == 30").index[0]
    frame.loc[person, list(cell)] = list(cell.values())
    found = rates(frame).tables["rates"].drop_duplicates("transition")
    assert (abs(found["rate"] - expected["rate"]) < expected["sampling_se"] / 3).all()
    assert found["person_years"].iloc[0] == pytest.approx(expected["person_years"].iloc[0], abs=1)


def test_swapped_codes_give_a_rate_that_no_epidemic_has(plain):
    run = rates(plain.assign(hivstatusfinal=3 - plain["hivstatusfinal"], cd4count=400))
    assert not run.converged and "no population has a rate of" in run.diagnostics["verdict"]


def test_vague_dates_are_warned_of(plain, pooled):
    vague = rates(plain.drop(columns=["arvftm", "hivtfposy"]))
    for words in ("give only the year", "only the date of their last test"):
        assert words in " ".join(vague.warnings) and words not in " ".join(pooled.warnings)
