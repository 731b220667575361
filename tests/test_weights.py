"""The weight that a symmetry derives for a graph, against the sum over m that it stands for."""

import itertools
from collections import defaultdict

import numpy as np
import opt_einsum
import pytest
from explicit_sums import elsasser_by_quadrature
from graphs import CROSSED, TRIANGLE, random_graph
from sympy.physics.wigner import wigner_6j, wigner_9j

from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.sphere import Sphere, elsasser
from vrr_tn.tensor.keys import Keys, join


def derived(symmetry, vertices, attempt=0):
    """The weight for every assignment of multiplets to the lines, in their sorted order."""
    triads = symmetry.triads(len(symmetry.labels))
    tables = [Keys(tuple(vertex), triads) for vertex in vertices]
    keys = tables[0]
    for table in tables[1:]:
        keys = join(keys, table)[0]
    lines = sorted(keys.names)
    weights = defaultdict(float, dict.fromkeys(map(tuple, keys.columns(lines).tolist()), 0.0))
    values = np.ones(len(keys))
    for factor in sorted(symmetry._weight(tables, attempt), key=lambda f: -len(f.keys.names)):
        keys, i, j = join(keys, factor.keys)
        values = values[i] * factor.values()[j]
    for row, value in zip(keys.columns(lines).tolist(), values, strict=True):
        weights[tuple(row)] += value
    return [(dict(zip(lines, row, strict=True)), value) for row, value in weights.items()]


def by_quadrature(*triad):
    ls = np.array(triad) + 1
    block = elsasser_by_quadrature(4)[tuple(slice(l * l - 1, l * l + 2 * l) for l in ls)]
    return block / elsasser(ls[None])[0]


def closed(text, externals):
    return [*text.split(), "123"] if externals == 3 else text.replace("2", "1").split()


def test_triangle_is_the_papers_6j():
    for line, weight in derived(Sphere(4), closed(TRIANGLE, 3)):
        l1, l2, l3, l4, l5, l6 = (line[name] + 1 for name in "123456")
        exact = (-1) ** (1 + l4 + l5 + l6) * wigner_6j(l1, l2, l3, l6, l5, l4)
        assert weight == pytest.approx(float(exact), abs=1e-14)


@pytest.mark.parametrize("attempt", range(3))
def test_crossed_graph_is_the_papers_9j(attempt):
    weights = derived(Sphere(4), closed(CROSSED, 3), attempt)
    assert max(abs(weight) for _, weight in weights[attempt::37]) > 1e-3
    for line, weight in weights[attempt::37]:
        ls = [line[name] + 1 for name in "132468597"]
        exact = (-1) ** (line["3"] + line["6"] + line["9"] + 3) * wigner_9j(*ls)
        assert weight == pytest.approx(float(exact), abs=1e-14)


@pytest.mark.parametrize(
    ("loops", "externals", "seed"),
    [*itertools.product((2, 3), (2, 3), range(3)), *itertools.product((4,), (2, 3), range(2))],
)
@pytest.mark.parametrize("kind", ["sphere", "ring"])
def test_random_graphs_equal_the_explicit_sum(kind, loops, externals, seed):
    rng = np.random.default_rng([loops, externals, seed])
    vertices = closed(random_graph(rng, loops, externals), externals)
    symmetry = Sphere(3) if kind == "sphere" else Ring(4)
    coupling = by_quadrature if kind == "sphere" else symmetry.coupling
    several = kind == "sphere" and len(vertices) > 4
    weights = derived(symmetry, vertices, seed if several else 0)
    chosen = [weights[n] for n in rng.permutation(len(weights))[:25]]
    chosen.append(max(weights, key=lambda item: abs(item[1])))
    assert abs(chosen[-1][1]) > 1e-5
    for line, weight in chosen:
        tensors = [coupling(*(line[name] for name in vertex)) for vertex in vertices]
        explicit = opt_einsum.contract(",".join(vertices) + "->", *tensors, optimize="greedy")
        assert weight == pytest.approx(explicit, abs=1e-12)
