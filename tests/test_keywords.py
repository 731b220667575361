"""A message names the keyword to a Python caller, and the flag to a command's user."""

import ast
import inspect
import re

import pytest

import vrr_tn
from tests.support.paths import ROOT
from vrr_tn.cli import main
from vrr_tn.cli.commands import commands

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


@pytest.mark.parametrize(
    ("call", "keywords", "words"),
    [
        (
            "solve",
            {"acuracy": 1e-2},
            r"solve\(\) has no keyword 'acuracy'. Did you mean 'accuracy'",
        ),
        ("solve", {"l_max": 4}, "Did you mean 'lmax'"),
        ("cost", {"step": 4}, "Did you mean 'steps'"),
        ("simulate", {"particle": 9}, "Did you mean 'particles'"),
        ("exact_moments", {"ordre": 4}, "Did you mean 'order'"),
        ("compare", {"mode": 2}, "Did you mean 'modes'"),
        ("solve", {"noise": 1}, r"ExplicitModel\(couplings, noise=…\)"),
        ("solve", {"zzz": 1}, "Choose from: model, closure, tmax"),
    ],
)
def test_a_wrong_keyword_gets_the_nearest(call, keywords, words):
    with pytest.raises(vrr_tn.InputError, match=words) as refusal:
        getattr(vrr_tn, call)(**keywords)
    assert isinstance(refusal.value, TypeError)


def test_the_commands_spellings_and_keywords_left_at_none_pass():
    small = {"lmax": 3, "particles": 9, "steps": 2, "closure": None}
    result = vrr_tn.simulate(triangle=(2, 3, 2), realizations=24, **small)
    assert result.attributes["realisations"] == 24
    assert result.skewness((2, 3, 2)).shape == (3, 3)


CALLS = {
    "solve": "solve",
    "cost": "cost",
    "simulate": "simulate",
    "timescales": "timescales",
    "half-lives": "half_lives",
    "compare": "compare",
    "plot": "plot",
    "moments": "exact_moments",
    "check-model": "check_model",
    "list": "shipped_closures",
    "check": "check_closure",
    "generate": "generate_closure",
    "formula": "formula",
    "draw": "draw",
    "copy": "copy_closure",
}


def test_every_command_has_a_call_with_all_its_options():
    every = commands.commands | commands.commands["diagram"].commands
    assert every.keys() - {"diagram"} == CALLS.keys()
    forms_of_the_answer = {"as_json", "latex"}
    for name, call in CALLS.items():
        keywords = inspect.signature(getattr(vrr_tn, call)).parameters
        flags = {p.name for p in every[name].params if p.param_type_name == "option"}
        flags -= forms_of_the_answer | ({"out"} if name == "cost" else set())  # `plot` draws it
        assert not {flag for flag in flags if not {flag, f"{flag}s"} & keywords.keys()}, name
