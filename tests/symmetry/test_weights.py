"""The weight that a symmetry derives for a graph, against the sum over m that it stands for."""

from functools import reduce

import numpy as np
import pytest
from sympy.physics.wigner import wigner_6j, wigner_9j

from tests.support.explicit_sums import sphere_coupling, sums_over_m
from tests.support.graphs import CROSSED, TRIANGLE, random_graph
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.sphere import Sphere
from vrr_tn.tensor.keys import Column, Keys, Kind, join


def irreps(names):
    return tuple(Column(name, Kind.IRREP) for name in names)


def derived(symmetry, vertices, labels, attempt=0):
    """The product of the symmetry's factors, summed over their own columns, for each labelling."""
    triads = symmetry.triads(len(symmetry.labels))
    factors = symmetry.graph_weight([Keys(irreps(vertex), triads) for vertex in vertices], attempt)
    rows = np.array([[n, *label.values()] for n, label in enumerate(labels)])
    keys, values = Keys(irreps(["number", *labels[0]]), rows), np.ones(len(rows))
    for factor in factors:
        keys, i, j = join(keys, factor.keys)
        values = values[i] * factor.values()[j]
    return np.bincount(keys.rows[:, 0], values, len(labels))


def some_labellings(symmetry, vertices, count, rng):
    triads = symmetry.triads(len(symmetry.labels))
    keys = reduce(lambda a, b: join(a, b)[0], (Keys(irreps(vertex), triads) for vertex in vertices))
    rows = keys.rows[rng.permutation(len(keys))[:count]].tolist()
    return [dict(zip(map(str, keys.names), row, strict=True)) for row in rows]


def closed(text, externals):
    return [*text.split(), "123"] if externals == 3 else text.replace("2", "1").split()


def test_triangle_is_the_papers_6j():
    vertices = closed(TRIANGLE, 3)
    labels = some_labellings(Sphere(5), vertices, 200, np.random.default_rng(0))
    exact = []
    for label in labels:
        l1, l2, l3, l4, l5, l6 = (label[name] + 1 for name in "123456")
        exact.append((-1) ** (1 + l4 + l5 + l6) * float(wigner_6j(l1, l2, l3, l6, l5, l4)))
    assert derived(Sphere(5), vertices, labels) == pytest.approx(exact, abs=1e-14)


@pytest.mark.parametrize("attempt", range(4))
def test_crossed_graph_is_the_papers_9j(attempt):
    vertices = closed(CROSSED, 3)
    labels = some_labellings(Sphere(5), vertices, 30, np.random.default_rng(attempt))
    exact = [
        (-1) ** (label["3"] + label["6"] + label["9"] + 3)
        * float(wigner_9j(*(label[name] + 1 for name in "132468597")))
        for label in labels
    ]
    assert np.abs(exact).max() > 1e-3
    assert derived(Sphere(5), vertices, labels, attempt) == pytest.approx(exact, abs=1e-14)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("externals", [2, 3])
@pytest.mark.parametrize("loops", [2, 3, 4])
@pytest.mark.parametrize("kind", ["sphere", "ring"])
def test_random_graphs_equal_the_explicit_sum(kind, loops, externals, seed):
    rng = np.random.default_rng([loops, externals, seed])
    vertices = closed(random_graph(rng, loops, externals), externals)
    symmetry = Sphere(3 if loops == 4 else 4) if kind == "sphere" else Ring(5)
    coupling = sphere_coupling if kind == "sphere" else symmetry.coupling
    labels = some_labellings(symmetry, vertices, 30, rng)
    explicit = sums_over_m(vertices, labels, coupling)
    assert np.abs(explicit).max() > 1e-5
    attempt = seed if kind == "sphere" and len(vertices) > 4 else 0
    assert derived(symmetry, vertices, labels, attempt) == pytest.approx(explicit, abs=1e-12)
