"""Every public function explains each argument and its result, and has an example that fits it."""

import ast
import doctest
import inspect
import re
from functools import reduce

import pytest

import hivest
from hivest.projection.direct import ProjectionRun
from hivest.results.figure import Figure


def functions(name, value):
    if inspect.isfunction(value):
        yield name, value
    elif inspect.ismodule(value) or inspect.isclass(value):
        for member in getattr(value, "__all__", None) or vars(value):
            if not member.startswith("_"):
                yield from functions(f"{name}.{member}", getattr(value, member))


PUBLIC = dict(functions("hivest", hivest))
PUBLIC |= {"Figure.save": Figure.save, "ProjectionRun.estimates_for": ProjectionRun.estimates_for}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_is_explained(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    arguments = re.findall(r"^    \**(\w+): ", text, re.MULTILINE)
    assert arguments == [name for name in signature.parameters if name != "self"]
    assert ("Returns:" in text) == (signature.return_annotation is not None)

    example = "".join(part.source for part in doctest.DocTestParser().get_examples(text))
    assert f".{PUBLIC[name].__name__}(" in example
    for call in (node for node in ast.walk(ast.parse(example)) if isinstance(node, ast.Call)):
        if re.fullmatch(r"hivest[\w.]+", called := ast.unparse(call.func)):
            function = reduce(getattr, called.split(".")[1:], hivest)
            inspect.signature(function).bind(*call.args, **{k.arg: k for k in call.keywords})
