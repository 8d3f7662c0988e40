"""pyproject.toml declares what the code imports, and nothing else."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def normalised(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def declared(*lists):
    return {normalised(requirement) for group in lists for requirement in group} - {"hivest"}


def imported(folder):
    """The distributions that a folder's code imports anywhere, in functions too."""
    modules, paths = set(), list((ROOT / folder).rglob("*.py"))
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    own = {"hivest", *(path.stem for path in (ROOT / folder).iterdir())}
    outside = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - own
    homes = packages_distributions()
    return {normalised(homes.get(module, [module])[0]) for module in outside}


def test_the_package_declares_exactly_what_it_imports():
    assert imported("src") == declared(PROJECT["dependencies"], EXTRAS["cluster"])


def test_the_tests_import_only_what_is_declared():
    assert imported("tests") <= declared(PROJECT["dependencies"], EXTRAS["cluster"], EXTRAS["test"])


def test_every_requirement_has_a_lower_bound():
    requirements = [item for group in (PROJECT["dependencies"], *EXTRAS.values()) for item in group]
    assert [item for item in requirements if ">=" not in item] == ["hivest[cluster]"]
