"""Compiled diagrams against brute force, and every way to run a plan against the plainest."""

import itertools
from dataclasses import replace

import numpy as np
import opt_einsum
import pytest

from tests.support.explicit_sums import causal_diagram, elsasser_by_quadrature
from tests.support.graphs import BUBBLE, CROSSED, PLANAR, TRIANGLE, closure, diagram, random_graph
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.plan import Plan
from vrr_tn.compiler.terms import expand
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import VRR, SphereModel
from vrr_tn.runtime.workers import open_workers
from vrr_tn.solver.machine import Machine
from vrr_tn.tensor.kernels import tile
from vrr_tn.tensor.rows import lookup
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.spectral.schedule import SpectralSchedule
from vrr_tn.time.schemes import SCHEMES

CAUSAL, RIEMANN = SCHEMES["causal"], SCHEMES["riemann"]
SPECTRUM = [0.3, 1.0, -0.6, 0.2]


def evaluate(plan, steps, lines, correction):
    grid = plan.scheme.grid(steps, steps)
    with open_workers(2) as workers:
        size = Machine(workers, 2, 1e10).footprint(plan, grid, marches=False)
        evaluator = Evaluator(size, workers)
        evaluator.set_propagator(grid.layers, lines)
        evaluator.set_correction(grid.layers, grid.packed(correction))
        vertex = evaluator.correction(grid.layers, plan.of_vertex)
        return grid.unpacked(vertex), evaluator.self_energy(grid.layers)


def random_inputs(plan, steps):
    rng, side = np.random.default_rng(0), plan.scheme.grid(steps, steps).side
    places = itertools.chain.from_iterable(itertools.combinations(range(3), n) for n in range(4))
    inputs = {source: rng.normal(size=(len(plan.blocks.vertex), side**2)) for source in places}
    return {**inputs, "G": rng.normal(size=(len(plan.blocks.line), side))}


def run(contraction, schedule, inputs, scheme, shares):
    """The last layer, and one well before it, with the same program."""
    grid = scheme.grid(1.0, schedule.time_steps)
    program = contraction.program(schedule, grid)
    leaves = program.blank()
    program.load(leaves, inputs, dict.fromkeys(inputs, grid.layers))
    results = []
    for layer in (grid.layers[-1], len(grid.layers) // 2):
        total = sum(program.run(leaves, grid.extent(layer), 0, n, shares) for n in range(shares))
        whole = total.ndim == 3 and not grid.layered
        results.append(scheme.reorder(total, (0, 1, 2)) if whole else total)  # cut to the window
    return np.concatenate([result.ravel() for result in results])


def against_brute_force(item, lmax, steps, seed=0):
    rng = np.random.default_rng(seed)
    model = SphereModel(SPECTRUM, lmax)
    # A vertex diagram beside one of Σ keeps the vertex dressed.
    plan = Plan(closure(item, *[diagram(TRIANGLE)] * item.is_self_energy), model, CAUSAL)
    triads = list(map(tuple, plan.blocks.triads.tolist()))
    raw = {triad: rng.normal(size=(steps + 1,) * 2) for triad in triads}
    correction = {(a, b, c): raw[a, b, c] - raw[a, c, b].T for a, b, c in triads}
    point = np.outer(*[np.eye(steps + 1)[0]] * 2)
    bare = {t: -g * point for t, g in zip(triads, model.vertex(np.array(triads)), strict=True)}
    dressed = {triad: bare[triad] + correction[triad] for triad in triads}
    response = rng.normal(size=(lmax, steps + 1))

    vertex, self_energy = evaluate(plan, steps, response[:, None], np.array([*correction.values()]))
    exact = causal_diagram(item, triads, response, dressed, bare)
    ours, keys = (self_energy, range(lmax)) if item.is_self_energy else (vertex, triads)
    exact = np.array([exact[key] + 0 * ours[0] for key in keys])
    assert np.abs(exact).max() > 1e-5  # not zero by symmetry
    assert np.abs(ours - exact).max() < 1e-12 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("text", "external", "lmax", "steps"),
    [
        (BUBBLE, "12", 4, 9),
        ("134 *234", "12", 4, 5),
        ("134 234", "12", 3, 5),
        (TRIANGLE, "123", 4, 5),
        ("*145 *246 *356", "123", 4, 9),
        ("*145 246 356", "123", 3, 4),
        ("*145 *246 356", "123", 3, 4),
        ("*134 256 *357 467", "12", 3, 4),
        (CROSSED, "123", 3, 2),
        (PLANAR, "123", 3, 2),
        ("145 *468 579 *278 369", "123", 3, 2),
    ],
)
def test_diagram_equals_explicit_sums(text, external, lmax, steps):
    against_brute_force(diagram(text, external), lmax, steps)


@pytest.mark.parametrize(
    ("loops", "externals", "seed"),
    [
        (2, 3, 0),
        (3, 2, 1),
        *(pytest.param(3, 3, seed, marks=pytest.mark.slow) for seed in range(4)),
        *(pytest.param(4, 2, seed, marks=pytest.mark.slow) for seed in range(2)),
    ],
)
def test_random_diagram_equals_explicit_sums(loops, externals, seed):
    rng = np.random.default_rng(seed)
    words = [rng.choice(["", "", "*"]) + w for w in random_graph(rng, loops, externals).split()]
    against_brute_force(diagram(" ".join(words), "123"[:externals]), 3, 1 + (loops < 3), seed)


def test_riemann_triangle_equals_the_sum_over_spins_times_and_m():
    """The paper's ΛΛΛ on full tensors over (l, m) and (spin, time), Λ = ΓG cut to the window."""
    rng, n = np.random.default_rng(1), 1
    model = SphereModel(SPECTRUM, 3)
    plan = Plan(closure(diagram(TRIANGLE)), model, RIEMANN)
    response = rng.normal(size=(3, n + 1))
    lines = RIEMANN.lines(response, response)
    zero = np.zeros((len(plan.blocks.vertex), 2 * n + 1, 2 * n + 1))
    first = evaluate(plan, n, lines, zero)[0]
    second = evaluate(plan, n, lines, first)[0]

    ls = np.repeat([0, 1, 2], [3, 5, 7])
    spectrum, elsasser = np.array(SPECTRUM)[ls], elsasser_by_quadrature(3)
    gamma = elsasser * (spectrum - spectrum[:, None])
    times = np.arange(-2 * n, 2 * n + 1)
    t1, t2, t3 = np.meshgrid(times, times, times, indexing="ij")
    window = np.ptp([t1, t2, t3], axis=0) <= n
    lag = times[:, None] - times
    forward = np.where((lag >= 0) & (lag <= n), response[ls][:, np.clip(lag, 0, n)], 0)
    backward = forward.swapaxes(1, 2)
    g = np.array([[np.where(lag >= 0, forward, backward), forward], [backward, 0 * forward]])

    def written_out(blocks):
        """As [a, b, c, spin, spin, spin, t2, t3] at t1 = 0."""
        full = np.zeros((15, 15, 15, 2, 2, 2, 2 * n + 1, 2 * n + 1))
        for (a, b, c, *spins), block in zip(plan.blocks.vertex.tolist(), blocks, strict=True):
            members = np.ix_(ls == a, ls == b, ls == c)
            full[(*members, *spins)] = np.multiply.outer(model.symmetry.coupling(a, b, c), block)
        return full

    vertex = written_out(first)
    for spins, order in (((1, 0, 0), "abc"), ((0, 1, 0), "bac"), ((0, 0, 1), "cab")):
        vertex[(..., *spins, n, n)] += np.einsum(f"{order}->abc", gamma)
    vertex = vertex[..., np.clip(t2 - t1 + n, 0, 2 * n), np.clip(t3 - t1 + n, 0, 2 * n)] * window
    attached = np.einsum("abcijkxyz,klczw->aixbjyclw", vertex, g, optimize=True)
    attached = (attached * window[:, None, None, :, None, None, :]).reshape(15, 2, 5, 150, 150)
    near = attached[:, :, n : 3 * n + 1]
    loop = opt_einsum.contract("aipq,bjyqr,ckzrp->abcijkyz", attached[:, :, 2 * n], near, near)
    exact = (loop + loop.transpose(0, 2, 1, 3, 5, 4, 7, 6)) / 2 * window[2 * n, n:-n, n:-n]
    assert np.abs(exact - written_out(first)).max() > 1e-2
    assert np.abs(written_out(second) - exact).max() < 1e-12 * np.abs(exact).max()


@pytest.mark.parametrize("text", [TRIANGLE, CROSSED])
def test_screened_blocks_give_the_plain_result_with_zeros_in_their_place(text):
    rng, steps = np.random.default_rng(0), 7
    whole = Plan(closure(diagram(BUBBLE, "12"), diagram(text)), SphereModel(SPECTRUM, 4), CAUSAL)
    triads, values = whole.blocks.triads, whole.model.vertex(whole.blocks.triads)
    kept = ~(np.sort(triads, axis=1) == [2, 2, 2]).all(axis=1)  # γ is 0 there
    kept &= ~(np.sort(triads, axis=1) == [2, 3, 3]).all(axis=1)
    ends = rng.choice([0, 2.2, 4.5, 5.9, np.inf], (4, 4, 4))
    ends = np.minimum(ends, ends.swapaxes(1, 2))[tuple(triads.T)]
    screened = whole.variant(kept=Selection(triads[kept], ends[kept]))
    lines = rng.normal(size=(4, 1, steps + 1))
    correction = rng.normal(size=(len(triads), steps + 1, steps + 1)) * kept[:, None, None]
    correction -= correction[lookup(triads[:, [0, 2, 1]], triads)].swapaxes(1, 2)
    ours = evaluate(screened, steps, lines, correction[kept])[0]
    correction[~kept, 0, 0] = values[~kept]  # which cancels the bare vertex
    latest = np.maximum(*np.indices((steps + 1,) * 2))
    alive = np.clip(ends[:, None, None] - latest + 0.5, 0, 1) * (ends > 0)[:, None, None]
    exact = (evaluate(whole, steps, lines, correction)[0] * alive)[kept]
    assert np.abs(ours - exact).max() < 1e-12 * np.abs(exact).max()
    pairs = [plan.pieces[-1].contraction.nodes(4)[-1].pairs for plan in (screened, whole)]
    assert pairs[0] < 0.7 * pairs[1]


def test_orientations_are_those_of_the_theory():
    for text, count in ((TRIANGLE, 2), (CROSSED, 5)):
        terms = expand(diagram(text), CAUSAL, all_bare=False)
        assert sum(term.weight for term in terms) == pytest.approx(3 * count / 6)


@pytest.mark.parametrize(
    ("text", "model", "scheme", "steps"),
    [
        (TRIANGLE, VRR(4), CAUSAL, 27),
        (TRIANGLE, KPZ(5), RIEMANN, 5),
        (CROSSED, VRR(3), CAUSAL, 9),
        ("*145 467 568 *279 389", KPZ(4), CAUSAL, 9),
    ],
)
def test_every_schedule_gives_the_plain_result(text, model, scheme, steps):
    """The plain one has no loops, no slices, one share and no vector lanes."""
    rng = np.random.default_rng(0)
    plan = Plan(closure(diagram(text)), model, scheme)
    inputs = random_inputs(plan, steps)
    tried = 0
    for contraction in plan.contractions:
        plain = Schedule(
            contraction.nodes(contraction.cut), contraction.sample_network.region, steps
        )
        scalar = {n: replace(k, mode=tile.SCALAR, width=1) for n, k in plain.kernels.items()}
        exact = run(contraction, replace(plain, fixed_kernels=scalar), inputs, scheme, 1)
        inner = [plain.nodes[n] for n in plain.computed[:-1]]
        for _ in range(12):
            node = inner[rng.integers(len(inner))] if inner else plain.nodes[-1]
            free = sorted(set(node.times) - plain.region.pinned)
            times = tuple(rng.permutation(free)[: rng.integers(len(node.times))].tolist())
            loops, passes = times[: (cut := rng.integers(len(times) + 1))], times[cut:]
            sliced = tuple(
                list(node.columns)[n] for n in rng.permutation(len(node.columns))[: rng.integers(3)]
            )
            schedule = replace(plain, loops=loops, sliced=sliced, passes=passes)
            if schedule.has_lanes:
                tried += 1
                ours = run(contraction, schedule, inputs, scheme, schedule.shares(3))
                assert np.abs(ours - exact).max() < 1e-12 * np.abs(exact).max(), (
                    loops,
                    sliced,
                    passes,
                )
    assert tried > 4 * len(plan.contractions)


@pytest.mark.parametrize(
    ("text", "external", "model", "scheme", "steps"),
    [
        (TRIANGLE, "123", VRR(4), RIEMANN, 7),
        (TRIANGLE, "123", KPZ(5), RIEMANN, 5),
        ("*145 *246 356", "123", VRR(3), RIEMANN, 5),
        (CROSSED, "123", VRR(3), RIEMANN, 2),
        (PLANAR, "123", KPZ(3), RIEMANN, 3),
        ("*134 256 357 467", "12", VRR(3), RIEMANN, 4),
    ],
)
def test_frequency_space_gives_the_result_of_time(text, external, model, scheme, steps):
    plan = Plan(closure(diagram(TRIANGLE), diagram(text, external)), model, scheme)
    contraction = plan.pieces[-1].contraction
    inputs = random_inputs(plan, steps)
    size = contraction.nodes(contraction.cut), contraction.sample_network.region, steps
    exact = run(contraction, Schedule(*size), inputs, scheme, 1)
    labels = tuple(size[0][-2].columns)
    for sliced in ((), labels[:1], labels[-2:]):
        schedule = SpectralSchedule(*size, sliced=sliced, routing=contraction.routing)
        ours = run(contraction, schedule, inputs, scheme, 2)
        assert np.abs(ours - exact).max() < 1e-12 * np.abs(exact).max()
