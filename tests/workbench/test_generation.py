"""Generated closures against φ³ theory in zero dimensions, and against networkx."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest
import sympy
from sympy.polys.ring_series import rs_mul, rs_series_inversion, rs_subs

from vrr_tn import InputError, generate_closure
from vrr_tn.cli import main
from vrr_tn.diagram.files import load_closure


def sums_in_zero_dimensions(loops):
    """The sum of the coefficients of the skeleton diagrams with 1, 2, … loops.

    For the weight exp(-φ²/2 + gφ³/6 + jφ), let j make ⟨φ⟩ = 0, and x = g². Integration by parts
    gives j = -g G/2 and g⟨φ³⟩/2 = G - 1. As a function of the mass m, G = F(x/m³)/m, and
    ⟨φ⁴⟩ - G² - ⟨φ³⟩²/G = -2 dG/dm. With Γ = ⟨φ³⟩/G³ and u = Γ²G³, g/Γ = 1 - Σ c_n uⁿ.
    """
    _, x = sympy.ring("x", sympy.QQ)
    size, G = loops + 2, 1 + 0 * x
    for _ in range(size):  # g⟨φ⁴⟩/2 = ⟨φ³⟩ - jG, with ⟨φ⁴⟩ from above
        rest = rs_mul(rs_mul(G - 1, G - 1, x, size), rs_series_inversion(G, x, size), x, size)
        G = 1 + rs_mul(x / 2, G + 3 * x * G.diff(x), x, size) + rest
    square = rs_mul(G, G, x, size)
    cube = rs_mul(square, G, x, size)
    ratio = rs_mul(2 * (G - 1).quo(x), rs_series_inversion(cube, x, size), x, size - 1)  # Γ/g
    u = rs_mul(x * ratio * ratio, cube, x, size - 1)
    left, sums = 1 - rs_series_inversion(ratio, x, size - 1), []
    for n in range(1, loops + 1):
        sums.append(left.coeff(x**n))
        left -= sums[-1] * rs_subs(x**n, {x: u}, x, size - 1)
    return [Fraction(int(c.numerator), int(c.denominator)) for c in sums]


def closed(diagram):
    graph = nx.Graph()
    ends = [diagram.external, *(vertex.legs for vertex in diagram.vertices)]
    kinds = ["root", *(vertex.dressed for vertex in diagram.vertices)]
    graph.add_nodes_from((n, {"kind": kind}) for n, kind in enumerate(kinds))
    pairs = itertools.combinations(range(len(ends)), 2)
    graph.add_edges_from((a, b) for a, b in pairs if set(ends[a]) & set(ends[b]))
    return graph


def generated(loops, folder):
    generate_closure(loops, path := folder / f"{loops}.toml")
    return load_closure(path).diagrams[1:]


def test_sums_of_coefficients_are_those_of_zero_dimensions(tmp_path):
    sums, counts = Counter(), Counter()
    for diagram in generated(5, tmp_path):
        sums[diagram.loops] += diagram.coefficient
        counts[diagram.loops] += 1
    assert list(sums.values()) == sums_in_zero_dimensions(5)
    assert list(counts.values())[:4] == [1, 1, 2, 9]


def test_each_coefficient_is_six_over_the_symmetries_and_no_graph_repeats(tmp_path):
    diagrams = generated(4, tmp_path)
    for diagram in diagrams:
        graph = closed(diagram)
        symmetries = sum(1 for _ in nx.vf2pp_all_isomorphisms(graph, graph, "kind"))
        assert diagram.coefficient == Fraction(math.factorial(3), symmetries)
    for one, other in itertools.combinations(map(closed, diagrams), 2):
        assert not nx.vf2pp_is_isomorphic(one, other, "kind")


@pytest.mark.parametrize(("name", "loops"), [("one_loop", 1), ("two_loop", 2), ("three_loop", 3)])
def test_shipped_closures_equal_the_generated_ones(name, loops, tmp_path):
    for ours, theirs in zip(
        load_closure(name).diagrams[1:], generated(loops, tmp_path), strict=True
    ):
        assert ours.coefficient == theirs.coefficient
        assert nx.vf2pp_is_isomorphic(closed(ours), closed(theirs), "kind")


def test_the_command_replaces_a_file_only_if_told_to(tmp_path, capsys):
    (path := tmp_path / "mine.toml").write_text("# mine")
    words = ["diagram", "generate", "--loops", "2"]
    assert main([*words, "--out", str(path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert path.read_text() == "# mine"
    assert main([*words, "--out", str(path), "--overwrite"]) == main(words) == 0
    assert capsys.readouterr().out == path.read_text("utf-8") == generate_closure(2)


@pytest.mark.parametrize(
    ("loops", "out", "message"),
    [
        (6, None, "from 1 to 5"),
        (1.5, None, "whole number"),
        (1, 7, "Give a path"),
        (1, ".", "is a folder"),
        (1, "no/such/folder.toml", "Create its folder"),
    ],
)
def test_bad_options(loops, out, message):
    with pytest.raises(InputError, match=message):
        generate_closure(loops, out)
