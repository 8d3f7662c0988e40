"""Damaged bytes give a result or an ``InputError``, and nothing else. Each case has its seed."""

import faulthandler
import io
import json
import os
import shutil
import zipfile
from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pandas as pd
import pytest
from resaving import FORMS, assert_alike, damaged, text
from saving import save
from synthetic import dp_blocks, members, write_zip

import hivest
from hivest import InputError
from hivest.district.data import read_inputs
from hivest.district.settings import FitSettings
from hivest.io.spectrum.epp_results import SptSection, Spu, write_spt, write_spu
from hivest.io.table import Column, read_table
from hivest.survey import files

pytestmark = pytest.mark.slow

EFFORT = int(os.environ.get("HIVEST_DAMAGE_EFFORT", "1"))  # multiplies the number of cases
HANG_SECONDS = 600


def outcomes(attempt, cases):
    """How many seeds gave a result, and how many a refusal."""
    counts = Counter()
    for seed in range(cases * EFFORT):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=2)
        try:
            attempt(Random(seed))
            counts["read"] += 1
        except InputError as refusal:
            assert refusal.problems and all(refusal.problems)
            counts["refused"] += 1
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
    return counts


def with_a_damaged_member(data, random):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    name = random.choice([*contents, *[name for name in contents if "sheet2" in name] * 9])
    return write_zip(io.BytesIO(), contents | {name: damaged(contents[name], random)}).getvalue()


def test_single_tables(single_table, tmp_path):
    rows, read = single_table
    forms = {name: write(rows[:40]) for name, write in FORMS.items()}
    forms |= dict.fromkeys(("plain", "plain again"), text(rows[:40]).encode())
    (tmp_path / "table.csv").write_bytes(forms["plain"])
    read(tmp_path / "table.csv", None)

    def attempt(random):
        name = random.choice(list(forms))
        damage = with_a_damaged_member if name == "xlsx" and random.random() < 0.7 else damaged
        (tmp_path / "table.csv").write_bytes(damage(forms[name], random))
        read(tmp_path / "table.csv", None)

    assert outcomes(attempt, 30)["refused"]


@pytest.mark.parametrize("kind", [".dta", ".sav", ".xls", ".ods", ".zip"])
def test_other_kinds_of_file(tmp_path, kind):
    path = save(pd.DataFrame({"site": ["a", "b"], "n": [1.5, 2]}), tmp_path / f"table{kind}")
    sound = path.read_bytes()

    def attempt(random):
        path.write_bytes(damaged(sound, random))
        read_table(path, [Column("site"), Column("n", "number")])

    assert outcomes(attempt, 40)["refused"]


def test_the_fast_path_for_surveys_agrees_with_the_reader(tmp_path, monkeypatch):
    path, wanted = tmp_path / "survey.csv", ["id", "hiv"]
    sound = (
        b'id,note,hiv,w1,w2\r\n1,"a, b",1,2.5,0\r\n2,c,0,1.234,3\r\n3,,NA,,7.25\r\n4,d,1,4,1\r\n'
    )
    fast, taken = files._tidy_csv, Counter()

    def read(tidy_csv):
        monkeypatch.setattr(files, "_tidy_csv", tidy_csv)
        try:
            found = files.extract(path, wanted, "w")
            titles = [title for title in found.header if title.lower() in wanted]
            columns = [Column(title, blank=True) for title in titles]
            table = read_table(path, columns, other_columns="ignore", grid=found.grid)
        except InputError as refusal:
            return [problem.partition(": ")[0] for problem in refusal.problems]
        return found.header, table.frame, list(table.frame.index), found.replicates

    def counted(*arguments):
        taken[(loaded := fast(*arguments)) is not None] += 1
        return loaded

    def compare(content):
        path.write_bytes(content)
        assert_alike(read(counted), read(lambda *_: None), where=repr(content))

    for old, new in [
        (b"2,c,", b'2,c"x,y"z,'),
        (b"2,c,", b"2,c\rx,"),
        (b"2,c,", b"2,\x01,"),
        (b"2,c,0,1.234,3", b'"",\t,"",,'),
        (sound, b"id,hiv,w1\n1,1,TRUE\n2,0,FALSE\n"),
        (b"w1", b"W2"),
        (sound, b"id,hiv,\n1,1,5\n"),
    ]:
        compare(sound.replace(old, new))
    outcomes(lambda random: compare(damaged(sound, random)), 200)
    for delimiter in (b";", b"\t"):
        other = sound.replace(b",", delimiter).replace(b".", b",")
        compare(other.replace(b"7,25", b"7.250"))
        outcomes(lambda random, other=other: compare(damaged(other, random)), 60)
    assert min(taken[True], taken[False]) > 20


@pytest.fixture(scope="module")
def brief(country):
    """The country up to 1985, which reads four times as fast."""
    years = len(country.years)
    cut = {
        name: value[..., :16] if np.shape(value)[-1:] == (years,) else value
        for name, value in country.quantities().items()
    }
    anc = tuple(row for row in country.workset.anc if row.site in ("", "Site 1"))
    workset = replace(country.workset, anc=anc)
    regions = tuple(replace(r, population=r.population[:16]) for r in workset.regions)
    return type(country).from_quantities(
        cut,
        country.years[:16],
        name=country.name,
        version=country.version,
        workset=replace(workset, regions=regions),
    )


@pytest.fixture(scope="module")
def contents(brief):
    curve = np.column_stack([brief.years, np.linspace(0, 9, 16), np.linspace(0, 2, 16)])
    regional = np.column_stack([curve, np.full(16, 1000)])
    sections = [SptSection(("AGERANGE 15-49",), own, curve) for own in [curve] * 2 + [regional] * 2]
    results = {
        "a.SPT": write_spt(sections),
        "a.SPU": write_spu(Spu(("EPP",), curve, np.array([2.0, 1]), np.array([curve, curve]))),
    }
    return {name: content.encode() for name, content in members(brief).items()} | results


def inspect_and_project(path):
    summary = hivest.inspect(path)  # which never raises
    json.dumps(summary, allow_nan=False)
    if summary["problems"]:
        raise InputError(*summary["problems"])
    counts = hivest.project(path).estimates.query("indicator == 'plhiv'")
    assert np.isfinite(counts["mean"]).all()


def test_a_damaged_archive_is_refused_or_read_unchanged(contents, tmp_path):
    path = write_zip(tmp_path / "a.PJNZ", contents)
    expected = hivest.read_input(path)
    assert expected.workset.published["sd"].notna().any()
    archives = [
        path.read_bytes(),
        write_zip(io.BytesIO(), {"a.PJNZ": path.read_bytes()}).getvalue(),
    ]

    def attempt(random):
        path.write_bytes(damaged(random.choice(archives), random))
        assert_alike(hivest.read_input(path).quantities(), expected.quantities())

    assert outcomes(attempt, 100).keys() == {"read", "refused"}


@pytest.mark.parametrize("suffix", [".DP", ".PJN", ".xml", ".SPT", ".SPU"])
def test_damaged_members(brief, contents, tmp_path, suffix):
    name = next(name for name in contents if name.endswith(suffix))
    # A block is drawn first, or nearly all the damage would fall in the few large ones.
    parts = [b.encode() for b in dp_blocks(brief).values()] if suffix == ".DP" else [contents[name]]

    def attempt(random):
        part = random.choice(parts)
        changed = contents[name].replace(part, damaged(part, random))
        inspect_and_project(write_zip(tmp_path / "a.PJNZ", contents | {name: changed}))

    assert outcomes(attempt, {".DP": 40, ".xml": 15}.get(suffix, 3))["read"]


def damage_in_folder(folder, paths, read):
    def attempt(random):
        path = random.choice(paths)
        sound = path.read_bytes()
        path.write_bytes(damaged(sound, random))
        try:
            read(folder)
        finally:
            path.write_bytes(sound)

    return attempt


def test_the_input_folder(brief, tmp_path):
    hivest.convert(brief, folder := tmp_path / "input")
    paths = sorted(folder.rglob("*.csv")) + sorted(folder.glob("epp/*")) * 3
    attempt = damage_in_folder(folder, paths + [folder / "input.toml"] * 10, inspect_and_project)
    assert outcomes(attempt, 8)["refused"]


def test_the_district_folder(example, tmp_path):
    folder = shutil.copytree(example("district"), tmp_path / "district")
    paths = sorted(path for path in folder.iterdir() if path.stem != "truth")
    attempt = damage_in_folder(folder, paths, lambda folder: read_inputs(folder, FitSettings()))
    assert outcomes(attempt, 10)["refused"]
