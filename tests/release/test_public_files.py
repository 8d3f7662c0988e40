"""CONTRIBUTING.md lists the files that the tests were written against."""

import hashlib
import re
from pathlib import Path

CONTRIBUTING = Path(__file__).resolve().parents[2] / "CONTRIBUTING.md"


def test_the_listed_checksums_are_those_of_the_files(shared):
    listed = re.findall(r"^([0-9a-f]{64})  (.+)$", CONTRIBUTING.read_text("utf-8"), re.MULTILINE)
    found = {name: hashlib.sha256((shared / name).read_bytes()).hexdigest() for _, name in listed}
    assert listed and found == {name: digest for digest, name in listed}
