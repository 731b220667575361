"""Diagrams and closures in memory are those of a file, with the same checks."""

import copy
import dataclasses
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

import vrr_tn
from vrr_tn import Closure, Diagram, InputError

TRIANGLE = Diagram(external="123", vertices=["145", "246", "356"], coefficient=1)
SMALL = {"lmax": 4, "steps": 6}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_solves_as_the_shipped_file_and_as_its_own_file_do():
    mine = Closure([TRIANGLE], include=["bare"], name="mine")
    result = vrr_tn.solve(closure=mine, **SMALL)
    assert not list(Path().iterdir())
    assert result.attributes["closure"] == "mine"
    mine.save("mine.toml")
    for source in ("one_loop", "mine.toml", pickle.loads(pickle.dumps(mine)), copy.deepcopy(mine)):
        other = vrr_tn.solve(closure=source, **SMALL)
        np.testing.assert_array_equal(other.correlation(), result.correlation())
    bare = vrr_tn.solve(closure="bare", **SMALL)
    assert vrr_tn.compare(bare, result)["spread"]["orders"] == [2, 4]  # from the recorded text


def test_every_call_that_takes_a_closure_takes_it():
    mine = Closure(TRIANGLE, "bare")
    assert vrr_tn.cost(closure=mine, **SMALL)["flops"] == vrr_tn.cost(**SMALL)["flops"]
    assert vrr_tn.formula(mine)[-1].weight == vrr_tn.formula("one_loop")[-1].weight
    assert vrr_tn.formula(TRIANGLE)[0].weight == vrr_tn.formula("one_loop")[-1].weight
    assert vrr_tn.check_closure(mine)["exact_order"] == 4
    found = vrr_tn.exact_moments(lmax=4, order=4, closure=mine)
    np.testing.assert_allclose(found["closure_moments"], found["moments"], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("external", "vertices"),
    [
        ([1, 2, 3], [(1, 4, 5), [2, 4, 6], "356"]),
        (range(1, 4), np.array([[1, 4, 5], [2, 4, 6], [3, 5, 6]])),
        ("123", [{"legs": "145"}, {"Kind": "Dressed", "LEGS": [2, 4, 6]}, ("3", "5", "6")]),
    ],
)
def test_legs_are_any_sequence(external, vertices):
    assert Diagram(external, vertices) == TRIANGLE


@pytest.mark.parametrize("half", [0.5, "1/2", Fraction(1, 2), np.float32(0.5), sympy.S.Half])
def test_coefficients(half):
    assert dataclasses.replace(TRIANGLE, coefficient=half).coefficient == Fraction(1, 2)


@pytest.mark.parametrize("coefficient", [1 / 3, Fraction(-1, 3), 1e-30, np.pi])
def test_a_file_and_a_repr_lose_nothing(coefficient):
    legs = ['a"b', "𝜑", "\\"]
    vertices = [[legs[0], 4, 5], {"kind": "bare", "legs": [legs[1], 4, 6]}, [legs[2], 5, 6]]
    diagram = Diagram(legs, vertices, coefficient, name='x"\n[[diagram]]')
    assert eval(repr(diagram)) == diagram
    diagram.save("term.toml")
    Closure(diagram, "bare", name="a\n# --- b ---").save("whole.toml")
    for include in (["bare", "term.toml"], "whole.toml"):
        assert Closure(include=include).diagrams[-1] == diagram


@pytest.mark.parametrize(
    ("external", "vertices", "coefficient"),
    [
        ("1", ["145", "246", "356"], 1),
        ("123", ["145", "246", "357"], 1),
        ("123", ["145", "246", "35"], 1),
        ("123", ["144", "256", "356"], 1),
        ("123", ["124", "456", "356"], 1),
        ("123", ["123"], 1),
        ("123", ["145", "246", "356"], "1/0"),
    ],
)
def test_an_error_gets_the_message_that_a_file_gets(external, vertices, coefficient):
    rows = ", ".join(f'{{ kind = "dressed", legs = {list(legs)} }}' for legs in vertices)
    entry = f"coefficient = {coefficient!r}\nexternal = {list(external)}\nvertices = [{rows}]"
    Path("f.toml").write_text(f"[[diagram]]\n{entry}")
    with pytest.raises(InputError) as in_file:
        vrr_tn.check_closure("f.toml")
    with pytest.raises(InputError) as in_memory:
        Diagram(external, vertices, coefficient)
    assert str(in_memory.value) == str(in_file.value).replace("f.toml, diagram 1", "Diagram")


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Diagram("123", "145 246 356"), "'vertices' cannot be .* Give a list"),
        (lambda: Diagram({1, 2}, ["134", "234"]), "'external' cannot be .* Give a list"),
        (lambda: Diagram("12", ["134", {"kind": "bar", "legs": "234"}]), "Did you mean 'bare'"),
        (lambda: Diagram("12", ["134", "234"], True), "'coefficient' cannot be True"),
        (lambda: Diagram("12", ["134", "234"], np.nan), "finite number"),
        (lambda: Diagram("12", ["134", "234"], 1j), "finite number"),
        (lambda: Diagram("12", ["134", "234"], coeficient=2), "Did you mean 'coefficient'"),
        (lambda: Closure([TRIANGLE]), r'no self-energy diagram.*include=\["bare"\]'),
        (lambda: Closure(["bare"]), "Give it to `include`"),
        (lambda: Closure(include=[TRIANGLE]), "Give it to `diagrams`"),
        (lambda: Closure([3]), "Give a vrr_tn.Diagram"),
        (lambda: Closure(include="bar"), "Did you mean 'bare'"),
        (lambda: Closure(includes="bare"), "Did you mean 'include'"),
        (lambda: vrr_tn.solve(closure=TRIANGLE), r"Give vrr_tn.Closure\(\[diagram\]"),
        (lambda: vrr_tn.solve(closure=[TRIANGLE]), "`closure` cannot be .*vrr_tn.Closure"),
    ],
)
def test_slips(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_what_is_included_twice_counts_once():
    base = Closure(TRIANGLE, "bare", name="base")
    both = Closure(include=[Closure(include=base), Closure(include=["bare", base]), "self_energy"])
    assert [term.name for term in both.diagrams] == ["bubble", "base_1"]
    copied = vrr_tn.copy_closure("bare", "mine")[0]
    with pytest.raises(InputError, match="would count twice"):
        Closure(include=[base, copied])


def test_it_keeps_what_its_files_said_and_saves_a_file_that_stands_alone():
    copies = vrr_tn.copy_closure("one_loop", "mine")
    mine = Closure(include=copies[0])
    for path in copies:
        path.unlink()
    mine.save("alone.toml")
    assert [vrr_tn.check_closure(source)["exact_order"] for source in (mine, "alone.toml")] == [
        4,
        4,
    ]


def test_a_file_is_replaced_only_on_request():
    Path("mine.toml").write_text("precious")
    with pytest.raises(InputError, match=r"exists. Add overwrite=True"):
        TRIANGLE.save("mine.toml")
    assert Path("mine.toml").read_text() == "precious"
    TRIANGLE.save("mine.toml", overwrite=True)
    assert "[[diagram]]" in Path("mine.toml").read_text()


def test_it_cannot_pass_for_a_shipped_closure():
    assert Closure(include="bare", name="two_loop").name == "two_loop (own)"


def test_a_notebook_gets_a_drawing_or_else_the_repr():
    assert TRIANGLE._repr_png_().startswith(b"\x89PNG")
    crowded = Closure([TRIANGLE] * 50, "bare")
    assert crowded._repr_png_() is None
    assert "50 terms of Γ" in repr(crowded)
