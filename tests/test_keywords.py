"""A message names the keyword to a Python caller, and the flag to a command's user."""

import ast
import re

import pytest

import vrr_tn
from tests.support.paths import ROOT
from vrr_tn.cli import main

#: Flags of `dask worker`, which Python callers type as flags too.
OTHERS = {"--memory-limit", "--nthreads"}
SOURCES = [
    path
    for path in (ROOT / "vrr_tn").rglob("*.py")
    if "cli" not in path.relative_to(ROOT).parts and path.name != "keywords.py"
]


def test_no_message_outside_the_commands_spells_a_flag():
    found = []
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        spared = [node.value for node in nodes if isinstance(node, ast.Expr)]  # docstrings
        spared = {id(node) for node in spared if isinstance(node, ast.Constant)}
        for node in nodes:
            if isinstance(node, ast.keyword) and node.arg == "command":
                spared |= set(map(id, ast.walk(node)))
        for node in nodes:
            if isinstance(node, ast.Constant) and id(node) not in spared:
                flags = set(re.findall(r"--[a-z][a-z-]+", str(node.value))) - OTHERS
                found += [(path.name, node.lineno, flag) for flag in flags]
    assert not found


def test_no_option_is_named_before_the_caller_is_known():
    def on_import(node):
        yield node
        if not isinstance(node, ast.FunctionDef | ast.Lambda):
            for child in ast.iter_child_nodes(node):
                yield from on_import(child)

    calls = [
        (path.name, node.lineno)
        for path in SOURCES
        for node in on_import(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("option", "either")
    ]
    assert not calls


def test_the_same_slip_in_both_places(capsys):
    assert main(["cost", "--scheme", "riemann", "--upto", "4"]) == 2
    assert "--upto needs --scheme causal" in capsys.readouterr().err
    with pytest.raises(vrr_tn.InputError, match="`upto` needs scheme='causal'"):
        vrr_tn.cost(scheme="riemann", upto=4)


def test_users_text_that_looks_like_a_flag_stays():
    with pytest.raises(vrr_tn.InputError, match="`model` cannot be '--lmax'"):
        vrr_tn.solve("--lmax")
