"""Every public name has a docstring that names its parameters, and examples that are true.

The examples of one docstring run together, in an empty folder, with `vrr_tn` and `np` defined.
"..." stands for any output, and spacing is free.
"""

import ast
import doctest
import inspect
import re
import textwrap
from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vrr_tn

PUBLIC = {name: getattr(vrr_tn, name) for name in vrr_tn.__all__ if not name.startswith("_")}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}


def our_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("vrr_tn")]


def members(cls):
    """Its methods and properties. Those that it takes from another public class are that one's."""
    found = {}
    for base in reversed(our_bases(cls)):
        for name, member in vars(base).items():
            if base is not cls and base in CLASSES.values():
                found.pop(name, None)
            elif inspect.isroutine(member) or isinstance(member, property | cached_property):
                found[name] = getattr(cls, name)
    return {name: member for name, member in found.items() if not name.startswith("_")}


def attributes(cls):
    """The names of the data that the class declares, or sets on its instances."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    names = {*vars(cls), *inspect.get_annotations(cls)} - members(cls).keys()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    return {name for name in names if not name.startswith("_")}


EVERYTHING = PUBLIC | {
    f"{owner}.{name}": member
    for owner, cls in CLASSES.items()
    for name, member in members(cls).items()
}


def unnamed(names, *things):
    """Those that the prose lacks. To appear in an example is not to be explained."""
    parts = doctest.DocTestParser().parse("\n\n".join(inspect.getdoc(t) or "" for t in things))
    words = re.findall(r"\w+", " ".join(part for part in parts if isinstance(part, str)))
    return sorted(set(names) - set(words) - {"self"})


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert ">>> " in (PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", EVERYTHING)
def test_a_docstring_names_every_parameter(name):
    thing = EVERYTHING[name]
    assert inspect.getdoc(thing), "It has no docstring."
    function = thing.__init__ if inspect.isclass(thing) else thing
    if inspect.isfunction(function) or inspect.ismethod(function):
        assert not unnamed(inspect.signature(function).parameters, thing)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_names_its_attributes(name):
    assert not unnamed(attributes(CLASSES[name]), *our_bases(CLASSES[name]))


@pytest.mark.parametrize("name", [n for n, t in EVERYTHING.items() if ">>> " in (t.__doc__ or "")])
def test_the_examples_are_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")  # so that reports name the same threads anywhere
    plt.switch_backend("agg")
    names = {"vrr_tn": vrr_tn, "np": np, "__name__": "__main__"}
    examples = doctest.DocTestParser().get_doctest(EVERYTHING[name].__doc__, names, name, None, 0)
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        examples, out=report.append
    )
    plt.close("all")
    assert not outcome.failed, "".join(report)
