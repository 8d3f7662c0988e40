"""Every warning, refusal and verdict has a code and values, and keeps them when it is saved."""

import ast
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from pseudo_language import messages, pseudo_language

import hivest
from hivest.errors import Findings, listed
from hivest.labels import AgeRange
from hivest.locale import Language, Translation
from hivest.locale.catalogue import fields
from hivest.notices import Notice, codes_in, from_record, joined, placed, to_record

SOURCE = Path(hivest.__file__).parent


def calls():
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call):
                yield f"{path.name}:{node.lineno}", ast.unparse(node.func), node


def test_each_code_has_one_template_and_all_its_values():
    templates = {}
    for code, own, values, file in messages():
        assert templates.setdefault(code, own) == own, f"{file}: {code} is taken"
        # A count may do no more than choose between the singular and the plural.
        assert set(fields(own[-1])) | ({"count"} if own[1:] else set()) == values, f"{file}: {code}"
    assert len(templates) > 500 and all(re.fullmatch(r"[a-z_0-9.]+", code) for code in templates)


def language(templates):
    return Language("fr", {code: Translation("", forms) for code, forms in templates.items()})


def test_no_refusal_or_warning_is_a_loose_string():
    loose = [
        place
        for place, function, call in calls()
        if re.fullmatch(r"(hivest\.)?InputError|SamplerError|.*(warnings|errors)\.append", function)
        and any(isinstance(part, ast.Constant | ast.JoinedStr) for part in call.args)
    ]
    assert loose == []


def test_a_notice_is_its_english_text_and_can_be_worded_again():
    cause = ValueError(
        Notice("low", "{share:.1%} of {ages}", share=np.float64(0.25), ages=AgeRange(15, 49))
    )
    notice = placed(Path("{a}.csv"), joined([cause, "", listed([1, 2, 3], 2)], "; "))
    assert notice == "{a}.csv: 25.0% of 15-49; 1, 2 and 1 more"
    other = language(
        {
            "placed": ["{place} : {problem}"],
            "joined": ["{parts:{separator}}"],
            "low": ["{ages}, {share}"],
        }
    )
    for copy in (
        from_record(json.loads(json.dumps(to_record(notice)))),
        pickle.loads(pickle.dumps(notice)),
    ):
        assert copy == notice and other.word(copy) == "{a}.csv : 15-49, 0.25; 1, 2 and 1 more"


def test_a_number_that_json_lacks_comes_back():
    record = json.dumps(to_record(Notice("k", "{k:.1f}", k=np.inf)), allow_nan=False)
    assert from_record(json.loads(record)).values == {"k": np.inf}


def test_the_users_folders_leave_the_values_too():
    path = Path("home", "me", "a.csv")
    findings = Findings(
        warnings=[placed(Notice("row", "{path}, row 1", path=path), listed([path]))]
    )
    findings.hide_folders(path)
    assert findings.warnings == ["a.csv, row 1: a.csv"] and "home" not in str(
        to_record(*findings.warnings)
    )


def test_a_saved_run_can_be_worded_again(fitted, tmp_path):
    survey = hivest.recency.estimate(n=900, positive=90, tested=80, recent=[0], preset="phia")
    assert len(survey.warnings) > 1
    english = language({own.code: own.templates for own in messages()})
    for name, run in {"fit": fitted, "survey": survey}.items():
        run.save(tmp_path / name)
        loaded = hivest.load(tmp_path / name)
        assert loaded.warnings == run.warnings
        for notice in (*loaded.warnings, loaded.diagnostics["verdict"]):
            assert "text" not in codes_in(notice) and english.word(notice) == notice
            assert pseudo_language().word(notice) != notice


def test_plain_strings_are_still_warnings(released, tmp_path):
    old = hivest.load(released / "csavr")
    assert {warning.code for warning in old.warnings} == {"text"}
    replace(old, warnings=("mine {a}", *old.warnings)).save(tmp_path)
    assert hivest.load(tmp_path).warnings == ("mine {a}", *old.warnings)
    assert hivest.InputError("mine").problems == ("mine",)
