"""hivest works where little can be written or installed, and leaves its caller as it was."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow  # each starts a new interpreter


def run(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done


def test_with_nowhere_to_cache_the_model_is_compiled_and_that_is_said_once():
    code = """
import numba.core.caching, numpy as np
numba.core.caching.CacheImpl._locator_classes = []  # as when none of its folders can be written
import hivest.epp.fit
from hivest.epp.likelihood.evidence import integrate_effects
for kind in (float, int):
    print(integrate_effects(np.zeros((1, 1), kind), np.zeros((1, 1)), np.ones(1), np.zeros(1))[0])
"""
    done = run(code)
    assert done.stdout == "[0.]\n[0.]\n" and done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_the_district_model_leaves_jax_and_the_environment_alone(tmp_path):
    code = """
import os, sys, pathlib, jax.numpy, hivest.district.example, hivest.district.validation
before = dict(os.environ)
truth = hivest.district.example.simulate(pathlib.Path(sys.argv[1]), districts=2)["value"]
assert (truth != truth.astype("float32")).any() and os.environ == before
print(jax.numpy.ones(1).dtype, os.environ["XLA_FLAGS"])
"""
    flags = "--xla_cpu_enable_fast_math=false"
    assert run(code, tmp_path, XLA_FLAGS=flags).stdout == f"float32 {flags}\n"


def test_without_jax_only_the_district_model_is_refused(released, tmp_path):
    (tmp_path / "areas.geojson").touch()
    code = """
import sys
sys.modules["jax"] = sys.modules["blackjax"] = None
import hivest, hivest.cli
assert hivest.epp.fit and hivest.csavr.fit and hivest.recency.by_age and hivest.transitions.project
assert hivest.load(sys.argv[1]).report()
for words in ("district fit {0} --out {0}/run", "example district {0}/new", "inspect {0}"):
    try:
        hivest.cli.main([word.format(sys.argv[2]) for word in words.split()])
    except SystemExit as ended:
        assert ended.code == 2
"""
    assert run(code, released / "district", tmp_path).stderr.count("needs JAX") == 3
