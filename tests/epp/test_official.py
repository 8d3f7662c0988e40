"""--as-in-file: which choices it takes from a file, and what a report says of the others."""

from dataclasses import replace

import numpy as np
import pytest

import hivest
from hivest.epp.official import differences, resolve_settings
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings
from hivest.io.spectrum.model import Condition

TINY = {"draws": 100, "sampling": {"min_ess": 100}}


def as_fitted_in_epp(country, by_age=True, **changes):
    regions = tuple(
        replace(region, **{"model": "RLogisticRW"} | changes) for region in country.workset.regions
    )
    return replace(country, workset=replace(country.workset, regions=regions, age_sex_model=by_age))


def tasks(source, config=None, **options):
    return plan_fit(source, resolve_settings(FitSettings, config, **options), None).tasks


@pytest.mark.parametrize(
    ("name", "model", "structure", "equilibrium", "shifts"),
    [
        ("Botswana2018", "rspline", "one_group", True, [None] * 2),
        ("Botswana2019", "rhybrid", "by_age", True, [None] * 2),
        ("Mozambique_Maputo_Cidade2018", "rspline", "by_age", False, [2015]),
        ("DominicanRepublic2017", "rspline", "one_group", False, [None] * 2 + [2013] * 3),
    ],
)
def test_the_public_files_choices(spectrum_file, name, model, structure, equilibrium, shifts):
    source = spectrum_file(name)
    found = tasks(source, as_in_file=True)
    assert [task.region.calibration and task.region.calibration.year for task in found] == shifts
    for task, usual, region in zip(found, tasks(source), source.workset.regions, strict=True):
        own = task.settings
        assert (own.model, own.structure, own.anc_likelihood) == (model, structure, "probit")
        assert own.rspline.equilibrium_prior == equilibrium
        assert not list(differences(source, region, own)) and not usual.region.calibration
        listed = {row["setting"] for row in differences(source, region, usual.settings)}
        assert ("model" in listed) == (model != "rhybrid")


def test_priors_come_from_the_file_and_what_the_user_gives_stands(country):
    priors = {"logRW_logisticPriorsMean": (-1, -2, -1.5, 1999), "logRW_rwKnotSpacing": (3,)}
    source = as_fitted_in_epp(country, model="SplineFit", priors=priors)
    own = tasks(source, {"anc": {"routine_offset": {"sd": 2}}}, as_in_file=True, model="rhybrid")[0]
    chosen = own.settings
    assert (chosen.model, chosen.rlogistic.t_mid.mean, chosen.knot_spacing) == ("rhybrid", 1999, 3)
    assert (chosen.anc.routine_offset.sd, chosen.anc.routine_site_effects) == (2, "separate")
    assert tasks(source)[0].settings.rlogistic.t_mid.mean == 1993


def test_what_cannot_be_repeated_is_refused(country, released):
    for source, message in (
        (country, "records none"),
        (as_fitted_in_epp(country, model="Classic"), "'Classic' is not known; choose one"),
        (as_fitted_in_epp(country, calibration="Other"), "calibration 'Other' is not known"),
    ):
        with pytest.raises(hivest.InputError, match=message):
            tasks(source, as_in_file=True)
    old = as_fitted_in_epp(hivest.read_input(released / "input"))
    with pytest.raises(hivest.InputError, match="Convert the PJNZ again"):
        tasks(old, as_in_file=True)


@pytest.mark.slow
def test_a_fit_by_age_with_a_shift_a_condition_and_no_extra_variance(country, tmp_path):
    source = as_fitted_in_epp(
        country,
        calibration="ToLastSurvey",
        conditions=(Condition(1985, below=0.004),),
        priors={"priorY0vrHigh": (0.001,)},
    )
    source = replace(source, workset=replace(source.workset, extra_variance=False))
    run = hivest.epp.fit(source, as_in_file=True, model="rlogistic", config=TINY)
    assert not {"log_anc_var", "log_census_var"} & set(run.posterior)
    rows = run.estimates.query("indicator == 'prevalence' and age_group == '15-49'")
    rows = rows.query("sex == 'both'").set_index(["area", "year"])
    for survey in (row for row in source.workset.surveys if row.year == 2016):
        assert rows.loc[(survey.area, 2016), "median"] == pytest.approx(survey.prevalence, rel=1e-4)
    run.save(tmp_path / "run")
    again = hivest.load(tmp_path / "run").estimates_for("15+")
    np.testing.assert_array_equal(again["mean"], run.estimates.query("age_group == '15+'")["mean"])


def test_the_report_names_the_choices_that_differ_and_the_option(country):
    source = as_fitted_in_epp(country, by_age=False, model="SplineFit")
    run = hivest.epp.fit(source, region="Urban", model="rlogistic", config=TINY)
    choices = run.tables["choices"].set_index("setting")
    assert list(choices.loc["structure"]) == ["Urban", "one_group", "by_age"]
    page = run.report()
    assert "--as-in-file" in page and "one age group" in page and "rspline" in page
