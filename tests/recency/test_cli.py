import json

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.errors import Findings
from hivest.io.observation_tables import read_surveys

PHIA = ["--layout", "phia", "--preset", "phia"]


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def test_counts_as_json(counts, assay, command):
    status, out, _ = command("recency", "estimate", *flags(counts | assay), "--json")
    found = json.loads(out)
    assert (status, found["incidence"]) == (0, pytest.approx(0.25 * 0.06 * 365.25 / (180 - 7.3)))
    assert found["upper"] - found["lower"] == pytest.approx(2 * 1.959964 * found["se"])
    assert command("recency", "estimate", *flags(counts))[0] == 2


def test_power_and_difference(counts, assay, command):
    status, out, _ = command(
        "recency", "difference", *flags(counts | assay), "--recent=70", "--json"
    )
    assert (status, json.loads(out)["p_value"]) == (0, 1)
    question = {"incidence": 0.02, "prevalence": 0.2, "rse": 0.2}
    status, out, _ = command("recency", "power", *flags(question | assay))
    assert (status, f"{hivest.recency.power(**question, **assay)['n']}" in out) == (0, True)


def test_simulated_counts_go_into_the_combined_estimate(tmp_path, command):
    """Constant incidence and no deaths from HIV: the cohort estimate is the incidence."""
    rates = {"incidence": 0.02, "excess_mortality": 0, "year": 2000, "per_band": 10**8}
    arguments = [*flags(rates), "--no-error-study", "--out", tmp_path / "run"]
    assert command("recency", "simulate", *arguments)[0] == 0
    (tmp_path / "deaths.csv").write_text("age_group,excess_mortality\n15-49,0\n")
    (config := tmp_path / "own.toml").write_text('excess_mortality = "deaths.csv"\n')
    arguments = [tmp_path / "run" / "surveys.csv", "--preset", "phia", "--config", config]
    status, out, _ = command("recency", "combined", *arguments, "--ages", 30, "--json")
    found = {row["estimator"]: row["incidence"] for row in json.loads(out)["estimates"]}
    assert (status, found["cohort"]) == (0, pytest.approx(0.02, rel=0.01))
    assert found["recency"] == pytest.approx(0.02 * 167.68 / 130, rel=0.01)


def test_calibrate(tmp_path, command):
    days = np.arange(5, 1001, 5)
    recent = (days < 100) | (days % 50 == 0) & (days < 300) | (days == 1000)
    frame = pd.DataFrame({"subject": days, "day": days, "recent": recent})
    frame.to_csv(path := tmp_path / "specimens.csv", index=False)
    status, _, err = command("recency", "calibrate", path)
    assert (status, "did you mean 'day'" in err) == (2, True)
    options = ["--column=days=day", "--model=cloglog-linear", "--resamples=20", "--json"]
    found = json.loads(command("recency", "calibrate", path, *options)[1])
    assert (found["frr"], found["mdri_days"]) == (1 / 54, pytest.approx(118, abs=10))


def test_a_run_holds_no_people_and_epp_reads_its_table(people, tmp_path, command):
    people["personid"] = "person-" + people["personid"].astype(str)
    people.to_csv(tmp_path / "survey.csv", index=False)
    arguments = ["recency", "estimate", tmp_path / "survey.csv", *PHIA, "--by", "sex"]
    arguments += ["--ages", "15-49,15-24", "--out", tmp_path / "run", "--surveys-table"]
    assert command(*arguments, tmp_path / "survey.csv", "--force")[0] == 2
    assert command(*arguments, tmp_path / "surveys.csv")[0] == 0
    assert not any(b"person-1" in path.read_bytes() for path in (tmp_path / "run").iterdir())

    run, findings = hivest.load(tmp_path / "run"), Findings()
    assert run.report() == (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    surveys = read_surveys(tmp_path / "surveys.csv", ["Country"], None, findings, existing=())
    assert findings == Findings()
    rows = run.tables["incidence"].query("sex != 'both' and age_group == '15-49'")
    assert [survey.sex for survey in surveys] == ["female", "male"]
    expected = rows["correlation_prevalence_incidence"].tolist()
    assert [survey.correlation for survey in surveys] == pytest.approx(expected)


def test_the_example_recovers_its_truth(tmp_path, command):
    assert command(*hivest.examples.write("recency", tmp_path / "example"))[0] == 0
    truth = pd.read_csv(tmp_path / "example" / "truth.csv").query("age_group == '15-34'")
    both = hivest.load(tmp_path / "example" / "run").estimates.merge(truth)
    assert len(both) == 6
    assert ((both["mean"] - both["value"]).abs() < 2.5 * both["sd"]).all()
