"""`diagram check`: the exact order, the faults, and the text that fixes them."""

import json
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support.graphs import (
    BUBBLE,
    CROSSED,
    PLANAR,
    TRIANGLE,
    closure_file,
    diagram,
    random_graph,
)
from vrr_tn import ExplicitModel, check_closure, exact_moments, generate_closure
from vrr_tn.cli import main
from vrr_tn.diagram.files import load_closure
from vrr_tn.diagram.graph import canonical

KITE = "*134 *356 *457 *267"
#: The smallest graphs of Σ that differ from their mirror images have eight vertices.
LOPSIDED = "*134 *356 *457 *689 *8ab *9ac *7bd *2cd"


def sigma(text, coefficient="1/2"):
    return diagram(text, "12", coefficient)


def gamma(text, coefficient=1):
    return diagram(text, "123", coefficient)


#: Whole closures, their order, and each fault as (problem, term of, coefficient, the right one).
CASES = {
    "no bubble": ([gamma(CROSSED)], 0, [("missing", "Σ", "0", "1/2")]),
    "bubble twice": ([sigma(BUBBLE, 1)], 0, [("counted twice", "Σ", "1", "1/2")]),
    "zero coefficient": ([sigma(BUBBLE), gamma(TRIANGLE, 0)], 2, [("missing", "Γ", "0", "1")]),
    "bare bubble": ([sigma("*134 *234"), gamma(TRIANGLE)], 2, [("missing", "Σ", "0", "1/2")]),
    "dressed bubble": (
        [sigma("134 234"), gamma(TRIANGLE)],
        2,
        [("counted twice", "Σ", "1", "1/2")],
    ),
    "dressed bubble, half a triangle": ([sigma("134 234"), gamma(TRIANGLE, "1/2")], 4, None),
    "made up for in Σ": ([sigma(BUBBLE), gamma(TRIANGLE, 3), sigma(KITE, -1)], 4, None),
    "wrong kite": (
        [sigma(BUBBLE), sigma(KITE, "1/3")],
        2,
        [("wrongly weighted", "Σ", "1/3", "1/2")],
    ),
    "planar twice": (
        [sigma(BUBBLE), gamma(TRIANGLE), gamma(CROSSED, "1/2"), gamma(PLANAR, 3)],
        4,
        [("counted twice", "Γ", "6", "3")],
    ),
    "crossed too heavy": (
        [sigma(BUBBLE), gamma(TRIANGLE), gamma(CROSSED, "3/4")],
        4,
        [("wrongly weighted", "Γ", "3/4", "1/2")],
    ),
    "mixed and split": (
        [
            sigma(BUBBLE, "1/4"),
            sigma("134 *234", "1/4"),
            gamma("*145 246 *356", 0.3333333333333333),
            gamma("145 246 *356", "2/3"),
            gamma(PLANAR, "4/3"),
            gamma("*145 468 579 *278 369", "1/2"),
        ],
        6,
        None,
    ),
}


def pasted(path):
    """The order before and after the fix."""
    report = check_closure(path)
    with path.open("a", encoding="utf-8") as file:
        file.write(report["paste"])
    return report["exact_order"], check_closure(path)["exact_order"]


def test_shipped_closures():
    orders = {"bare": 2, "naive": 4, "one_loop": 4, "two_loop": 6, "three_loop": 8}
    assert {name: check_closure(name)["exact_order"] for name in orders} == orders


@pytest.mark.parametrize("case", CASES)
def test_faults_are_named_and_fixed(case, tmp_path):
    diagrams, order, faults = CASES[case]
    path = closure_file(tmp_path / "mine.toml", *diagrams, include=())
    keys = "problem", "term_of", "coefficient", "exact_coefficient"
    if faults:
        assert [tuple(map(fault.get, keys)) for fault in check_closure(path)["faults"]] == faults
    assert pasted(path) == (order, order + 2)


@pytest.mark.parametrize("case", [pytest.param(c, marks=pytest.mark.slow) for c in list(CASES)[1:]])
def test_the_solver_is_exact_through_that_order_and_no_further(case, tmp_path):
    diagrams, order, _ = CASES[case]
    off = moments_off(closure_file(tmp_path / "mine.toml", *diagrams, include=()), order + 2)
    assert np.abs(off[:, :-1]).max(initial=0) < 1e-6
    assert np.abs(off[:, -1]).max() > 1e-2


def moments_off(closure, order):
    model = ExplicitModel(np.random.default_rng(0).normal(size=(3, 3, 3)), project=True)
    report = exact_moments(model, closure=closure, order=order)
    return np.divide(report["closure_moments"], report["moments"]) - 1


@pytest.mark.slow
def test_the_solver_finds_three_loops_exact_through_order_8():
    assert np.abs(moments_off("three_loop", 8)).max() < 1e-4


@pytest.mark.slow
def test_the_solver_does_not_tell_mirror_images_apart(tmp_path):
    mirror = diagram(LOPSIDED, "21", -9)
    none = moments_off("bare", 8)
    one = moments_off(closure_file(tmp_path / "one.toml", sigma(LOPSIDED, 9)), 8)
    both = moments_off(closure_file(tmp_path / "both.toml", sigma(LOPSIDED, 9), mirror), 8)
    assert np.abs(one - none).max() > 1e-2
    assert np.abs(both - none).max() < 1e-4


def test_mirror_images_are_one_graph(tmp_path):
    def order(*diagrams):
        path = closure_file(tmp_path / "mine.toml", *diagrams, include=["three_loop"])
        return check_closure(path)["exact_order"]

    assert canonical(sigma(LOPSIDED)).vertices != canonical(diagram(LOPSIDED, "21")).vertices
    assert (order(sigma(LOPSIDED, 1)), order(sigma(LOPSIDED, 1), diagram(LOPSIDED, "21", -1))) == (
        6,
        8,
    )


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))]
)
def test_pasting_fixes_a_randomly_damaged_closure(seed, tmp_path):
    rng = np.random.default_rng(seed)
    diagrams = list(load_closure("three_loop").diagrams)
    for _ in range(rng.integers(1, 4)):
        n, harm = rng.integers(len(diagrams)), rng.integers(4)
        own, factor = diagrams[n], Fraction(int(rng.integers(-3, 9)), int(rng.integers(1, 8)))
        if harm == 0:
            diagrams[n] = replace(own, coefficient=Fraction(repr(rng.normal())))
        elif harm == 1:
            kinds = (replace(vertex, dressed=rng.random() < 0.6) for vertex in own.vertices)
            diagrams[n] = replace(own, vertices=tuple(kinds))
        elif harm == 2:
            diagrams.append(replace(own, coefficient=factor))
        else:
            externals = int(rng.integers(2, 4))
            words = random_graph(rng, int(rng.integers(2, 4)), externals).split()
            text = " ".join(rng.choice(["", "*"]) + word for word in words)
            diagrams.append(diagram(text, "123"[:externals], factor))
    path, after = closure_file(tmp_path / "mine.toml", *diagrams, include=()), 0
    while after < 6:
        before, after = pasted(path)
        assert after > before


@pytest.mark.parametrize("coefficient", ["1e30", "1e-300", "1234567/1234568", "0.3333"])
def test_awkward_coefficients_are_fixed(coefficient, tmp_path):
    path = closure_file(tmp_path / "mine.toml", gamma(TRIANGLE, 7))
    path.write_text(path.read_text().replace('"7"', f'"{coefficient}"'))
    assert pasted(path) == (2, 4)


@pytest.mark.parametrize("last", [8, pytest.param(12, marks=pytest.mark.slow)])
def test_terms_of_sigma_alone_reach_any_order(last, tmp_path):
    path = closure_file(tmp_path / "mine.toml", sigma("*134 *234"), include=())
    for order in range(2, last, 2):
        assert pasted(path) == (order, order + 2)
    assert all(term.is_self_energy for term in load_closure(path).diagrams)


@pytest.mark.slow
def test_five_loops_expand_to_every_graph_once_and_quickly_among_many_entries(tmp_path):
    generate_closure(5, five := tmp_path / "five.toml")
    rng, many = np.random.default_rng(0), []
    for term in load_closure(five).diagrams * 20:
        kinds = (replace(vertex, dressed=rng.random() < 0.5) for vertex in term.vertices)
        term = replace(term, vertices=tuple(kinds), coefficient=Fraction(1, rng.integers(1, 10**9)))
        many += [term, replace(term, coefficient=-term.coefficient)]
    path = closure_file(tmp_path / "many.toml", *many, include=["five.toml"])
    start = time.process_time()
    report = check_closure(path)
    assert (report["exact_order"], report["paste"]) == (12, "")
    assert time.process_time() - start < 30


def test_the_command_adds_to_what_it_has_always_printed(capsys):
    assert main(["diagram", "check", "bare"]) == 0
    out = capsys.readouterr().out
    assert out.startswith(
        "diagram  term of  coefficient  loops  bare  dressed  file\n"
        "bubble   Σ        1/2          1      1     1        self_energy (shipped)\n"
        "Every diagram is valid.\n\nC is exact through order 2"
    )
    assert main(["diagram", "check", "bare", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report == check_closure("bare")
    assert out.endswith(report["paste"])


def test_a_fault_names_its_sources_and_the_coefficient_to_give(tmp_path):
    path = closure_file(tmp_path / "mine.toml", gamma(PLANAR, 3), include=["two_loop"])
    (fault,) = check_closure(path)["faults"]
    assert fault["sources"] == ["d0", "triangle"]
    assert "remove 'd0'" in fault["paste"]
    closure_file(path, gamma(CROSSED, 1), include=["one_loop"])
    assert "give 'd0' the coefficient 1/2" in check_closure(path)["paste"]
