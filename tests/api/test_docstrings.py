"""Every public name explains its arguments and its result, with an example that runs."""

import doctest
import inspect

import pytest
from helpers import on_nine

import matbridge


def public_names():
    for name in matbridge.__all__:
        yield name, (value := getattr(matbridge, name))
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if inspect.isclass(value) and (member == "__call__" or not member.startswith("_")):
                yield f"{name}.{member}", method


@pytest.mark.octave
@pytest.mark.parametrize("name", dict(public_names()))
def test_the_docstring(name):
    value = dict(public_names())[name]
    text = inspect.getdoc(value)
    if inspect.isfunction(value):
        signature = inspect.signature(value)
        assert all(f"    {key}: " in text for key in signature.parameters if key != "self")
        assert ("Returns:" in text) == (signature.return_annotation is not None)
    if "results/example" in text:
        on_nine("results/example", algorithms=["pso", "dea"], generations=2)
    names = {"matbridge": matbridge} | {key: getattr(matbridge, key) for key in matbridge.__all__}
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert tried and not failed
