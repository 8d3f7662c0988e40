"""Imports point one way, and every method has the same shape."""

import inspect
import subprocess
import sys

import grimp
import pytest

from hivest.methods import METHODS, RUN_KINDS
from hivest.report import Report

# From the top down. No member of a set imports another.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"web"},
    {"cross_check", "examples", "inspection"},
    set(METHODS),
    {"terminal", "forms"},
    {"batch", "projection", "survey"},
    {"report", "inference", "loading"},
    {"results"},
    {"io", "methods"},
    {"arrays", "compiling", "lazy", "locale", "workers"},
    {"errors", "labels", "progress", "threads"},
    {"notices", "types", "version"},
]
FACES = ("cli", "web", "report", "example")


@pytest.fixture(scope="module")
def graph():
    """With the imports that are only for types, except the root's list of public names."""
    graph = grimp.build_graph("hivest", cache_dir=None)
    for module in graph.find_modules_directly_imported_by("hivest"):
        graph.remove_import(importer="hivest", imported=module)
    return graph


def test_imports_point_one_way(graph):
    assert graph.find_children("hivest") == {f"hivest.{n}" for layer in LAYERS for n in layer}
    assert graph.find_illegal_dependencies_for_layers(LAYERS, {"hivest"}) == set()


def test_samplers_know_nothing_of_hiv(graph):
    for shared in ("hivest.io", "hivest.labels"):
        assert not graph.chain_exists("hivest.inference", shared, as_packages=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_method_has_the_skeleton_and_its_core_knows_no_face(graph, method):
    parts = {name.rpartition(".")[2] for name in graph.find_children(f"hivest.{method}")}
    assert {"data", "model", "fit", "run", "settings", *FACES} <= parts
    core = grimp.Layer(*(parts - set(FACES)), independent=False)
    layers = [{"cli", "web"}, {"report", "example"}, core]
    assert graph.find_illegal_dependencies_for_layers(layers, {f"hivest.{method}"}) == set()
    assert METHODS[method].module("cli").app.registered_commands


@pytest.mark.parametrize("kind", RUN_KINDS)
def test_every_kind_of_run_has_a_report(kind):
    assert isinstance(RUN_KINDS[kind].module("report").REPORT, Report)


def test_a_module_does_not_hide_the_function_of_its_name():
    import hivest.epp.fit
    import hivest.recency.by_age.curves

    assert inspect.isfunction(hivest.epp.fit) and inspect.isfunction(hivest.recency.by_age)


@pytest.mark.parametrize("method", METHODS)
def test_a_methods_help_imports_no_engine(method):
    code = (
        "import sys, hivest.cli\n"
        f"try: hivest.cli.main(['{method}', '--help'])\n"
        "finally: print({'numba', 'jax', 'pandas'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert shown.stdout.endswith("set()\n")
