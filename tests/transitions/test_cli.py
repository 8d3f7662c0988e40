import json

import pytest

import hivest
from hivest.transitions.example import write_example


def test_from_the_example_to_a_projection(tmp_path, command):
    status, out, _ = command(*write_example(tmp_path, tmp_path, people=4000))
    assert status == 0
    assert "From recency" in out
    arguments = ["--scenarios", tmp_path / "scenarios.toml", "--draws", 20, "--pool", "ages,sexes"]
    status, out, _ = command(
        "transitions", "project", tmp_path / "run", *arguments, "--out", tmp_path / "next"
    )
    assert (status, "Treat all" in out) == (0, True)
    arguments = ["--horizon", 2, "--draws", 0, "--threads", 1, "--pool", "ages,sexes"]
    assert "after 2 years" in command("transitions", "project", tmp_path / "run", *arguments)[1]
    for name in ("run", "next"):
        run = hivest.load(tmp_path / name)
        assert "judged allowances" in run.report()
        assert not any(4000 in array.shape for array in run.arrays.values())
    status, _, err = command("transitions", "project", tmp_path / "survey.csv")
    assert (status, "rates --out" in err) == (2, True)


def test_recency_is_that_of_its_own_command_under_a_mapping(survey, tmp_path, command):
    names = {"recentlagvlarv": "lag", "cd4count": "cells", "area": "division"}
    survey.rename(columns=names).to_csv(path := tmp_path / "survey.csv", index=False)
    (config := tmp_path / "settings.toml").write_text('layout = "phia"\n[columns]\ncd4 = "cells"\n')
    columns = ["--column", "recent=lag", "--column", "area=division"]
    _, out, _ = command("transitions", "rates", path, "--config", config, *columns, "--json")
    found = json.loads(out)["recency"]
    own = hivest.recency.estimate(survey, layout="phia", preset="phia", ages="15-59")
    assert found[0]["recency"] == pytest.approx(own.tables["incidence"]["incidence"].item())
    assert {row["area"] for row in found} == {"total", "Hills", "Lakeside", "Plains"}


def test_empty_cells_are_kept_and_flagged(tmp_path, command):
    rows = ["0,f,15,,,", "0,f,59,,,"] * 4 + ["1,f,30,500,no,yes", "1,f,30,100,no,no"]
    (path := tmp_path / "survey.csv").write_text(
        "\n".join(["hiv,sex,age,cd4,on_art,recent", *rows])
    )
    (tmp_path / "deaths.csv").write_text("sex,age,deaths,person_years\nboth,15-49,90,9000\n")
    (config := tmp_path / "own.toml").write_text('mortality = "deaths.csv"\naids_ratio = 5\n')
    arguments = [path, "--config", config, "--estimator", "published", "--out", tmp_path / "run"]
    status, out, err = command("transitions", "rates", *arguments)
    assert (status, "no estimate" in out, "--mdri-days" in err) == (3, True, True)
    assert "the method is biased" in err
    assert not hivest.load(tmp_path / "run").converged
    record = (tmp_path / "run" / "run.json").read_text(encoding="utf-8")
    assert "deaths.csv: covers only" in record and "survey.csv: no cluster column" in record
    assert tmp_path.name not in record
