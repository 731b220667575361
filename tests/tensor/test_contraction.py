"""A small network from its tensors to its numbers. Read from the top, it is an example.

    out[a](t) = Σ_bc Σ_{0 ≤ u ≤ s ≤ t} A[a, b](t - s) B[b, c](s - u) C[a, c](u) w[b, c]

Each of a, b and c takes four values, and about a third of the blocks do not exist.
"""

from dataclasses import replace

import numpy as np
import pytest

from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.keys import Column, Keys, Kind
from vrr_tn.tensor.network import Leaf, Network, constant, simplify
from vrr_tn.tensor.programs.assemble import assemble
from vrr_tn.tensor.region import ORIGIN, Region
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.scheduling.search import choose_schedule
from vrr_tn.tensor.tree import Tree, join_tree, measure, node_lifetimes, prune

VALUES, STEPS = 4, 11
a, b, c = (Column(name, Kind.IRREP) for name in "abc")
GRID = Grid(STEPS, earliest=0, layered=False)
#: Nodes 0 to 3 are A, B, C and w. Then 4 = B × w, 5 = C × 4 and 6 = A × 5.
PATH = ((1, 3), (2, 4), (0, 5))

# The tensors in full, with zeros where a block does not exist.
rng = np.random.default_rng(0)
EXISTS = {name: rng.random((VALUES, VALUES)) < 0.7 for name in "ABCw"}
DENSE = {n: rng.normal(size=(VALUES, VALUES, STEPS + 1)) * EXISTS[n][..., None] for n in "ABC"}
W = rng.normal(size=(VALUES, VALUES)) * EXISTS["w"]
#: What a program is given: for each source, its blocks as [block, point of the grid].
INPUTS = {name: dense[EXISTS[name]] for name, dense in DENSE.items()}


def by_einsum():
    """out[a](t), with A and B written out over two times."""
    lag = np.subtract.outer(np.arange(STEPS + 1), np.arange(STEPS + 1))
    first, second = (DENSE[name][..., lag] * (lag >= 0) for name in "AB")
    return np.einsum("abts,bcsu,acu,bc->at", first, second, DENSE["C"], W, optimize=True)


def leaf(name, columns, later, earlier):
    keys = Keys(columns, np.argwhere(EXISTS[name]))
    scale, blocks = np.ones(len(keys)), np.arange(len(keys))
    return Leaf(keys, scale.view, name, source=name, blocks=blocks, axes=((later, earlier),))


def network(latest=None):
    tensors = (
        leaf("A", (a, b), "t", "s"),
        leaf("B", (b, c), "s", "u"),
        leaf("C", (a, c), "u", ORIGIN),
        constant(Keys((b, c), np.argwhere(EXISTS["w"])), W[EXISTS["w"]], "w"),
    )
    # Each of these differences lies between 0 and 1 extent.
    gaps = [(*times, 0, 1) for times in [("t", "s"), ("s", "u"), ("u", ORIGIN), ("t", ORIGIN)]]
    output = Keys((a,), np.arange(VALUES)[:, None])
    return Network(tensors, Region(gaps, latest), output, times=("t",))


def tree_of(network, path=PATH, lifetimes=(0,) * VALUES):
    tables = prune(join_tree(network, path), path)
    return Tree(network, path, tables, node_lifetimes(tables, path, np.array(lifetimes)))


def sizes(tree):
    return measure(tree.network, tree.path, tree.tables)


def plain(tree):
    """The schedule with no loops."""
    return Schedule(sizes(tree), tree.network.region, STEPS)


def run(tree, schedule, grid=GRID, extent=STEPS, age=0, shares=1):
    program = assemble(tree, schedule, grid)
    leaves = program.blank()
    program.load(leaves, INPUTS, dict.fromkeys(INPUTS, grid.layers))
    return sum(program.run(leaves, extent, age, share, shares) for share in range(shares))


def exactly(expected):
    assert np.abs(expected).max() > 0.1
    return pytest.approx(expected, abs=1e-12)


def test_network_to_tree_to_schedule_to_program():
    tree = tree_of(network())
    schedule = choose_schedule(sizes(tree), tree.network.region, STEPS, 1, room=1e9, effort=1)
    assert tree.tables[-1].keys.rows.tolist() == [[0], [1], [2], [3]]
    assert run(tree, schedule) == exactly(by_einsum())


@pytest.mark.parametrize("path", [((0, 1), (3, 4), (2, 5)), ((0, 2), (1, 3), (4, 5))])
def test_the_path_changes_the_work_and_not_the_result(path):
    usual, other = tree_of(network()), tree_of(network(), path)
    flops = [sum(map(plain(t).flops, plain(t).computed)) for t in (usual, other)]
    assert flops[0] < flops[1]
    assert run(other, plain(other)) == exactly(by_einsum())


@pytest.mark.parametrize("choice", [{"sliced": (a,)}, {"sliced": (b,)}, {"loops": ("u",)}], ids=str)
@pytest.mark.parametrize("shares", [1, 3])
def test_loops_save_memory_and_their_shares_add_up(choice, shares):
    path = ((0, 1), (3, 4), (2, 5))  # A × B keeps both t and u
    tree = tree_of(network(), path)
    schedule = replace(plain(tree), **choice)
    assert schedule.workspace < plain(tree).workspace
    assert run(tree, schedule, shares=schedule.shares(shares)) == exactly(by_einsum())


def test_a_schedule_prints_its_loops():
    schedule = replace(plain(tree_of(network())), sliced=(b,))
    assert str(schedule).splitlines() == [
        "for each (b):",
        "    #4[s, u] = #1 × #3, lanes over s",
        "    #5[s] = Σ_u #2 × #4, lanes over s",
        "    #6[t] += Σ_s #0 × #5, lanes over t",
    ]


def test_the_search_keeps_to_the_room_that_it_is_given():
    tree, steps = tree_of(network()), 400
    whole = Schedule(sizes(tree), tree.network.region, steps).workspace
    found = choose_schedule(sizes(tree), tree.network.region, steps, 1, room=whole / 3, effort=4)
    assert found.workspace <= whole / 3


def test_one_program_serves_every_layer():
    """With t pinned at the extent, a run gives that one time."""
    tree, grid = tree_of(network(latest="t")), replace(GRID, layered=True)
    layers = [run(tree, plain(tree), grid, extent=n) for n in grid.layers]
    assert np.hstack(layers) == exactly(by_einsum())


def test_blocks_beyond_their_lifetime_stay_zero():
    lifetimes = np.array([2, 0, 1, 2])
    tree = tree_of(network(), lifetimes=lifetimes)
    for age in range(3):
        assert run(tree, plain(tree), age=age) == exactly(by_einsum() * (lifetimes >= age)[:, None])


def test_only_wanted_blocks_are_computed():
    some = replace(network(), output=Keys((a,), np.array([[1], [3]])))
    tree = tree_of(some, lifetimes=(0, 0))
    assert set(tree.tables[0].keys.columns([a]).ravel()) == {1, 3}
    assert run(tree, plain(tree)) == exactly(by_einsum()[[1, 3]])


def test_simplify_multiplies_a_factor_into_a_leaf():
    simple = simplify(network())
    assert [tensor.symbol for tensor in simple.tensors] == ["A", "B", "C"]
    tree = tree_of(simple, ((1, 2), (0, 3)))
    assert run(tree, plain(tree)) == exactly(by_einsum())
