"""Rank the blocks of a model with species a priori, from a probe of the bare closure alone."""

import itertools

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.corners import corner
from vrr_tn.compiler.plan import Plan
from vrr_tn.solver.screening.probes import Probe
from vrr_tn.solver.screening.ranking import RankingByEffect, squared_rates
from vrr_tn.tensor.rows import add_up, lookup, matches
from vrr_tn.time.interpolation import at_times
from vrr_tn.time.schemes.base import MIRROR

#: Vertex diagrams carry a change further, and for longer, than the bare closure does. These powers
#: of its influence, and of how that fades, needed the fewest blocks for a cusp with tracers.
_REACH, _PERSISTENCE = 0.7, 0.5
#: Σ at tmax itself moves nothing, but the last layer stands for the half step before it too. That
#: has this share of the influence of the layer before.
_LAST_LAYER = 1 / 8
#: A vertex has faded after about so many decay times of its legs.
_FADED = 1.5
#: The least influence. It keeps every mode in the order of its blocks' sizes.
_FAINTEST = 1e-12
#: A block that one loop of bare vertices leaves empty fills at a later turn of the diagrams, to
#: about this share of its largest neighbour. So many turns are counted.
_NEXT_TURN, _TURNS = 0.1, 2
#: From a triad to its neighbours, in irreps: two legs move by one each.
_MOVES = [move for move in itertools.product((-1, 0, 1), repeat=3) if move.count(0) == 1]
#: Decay times in a step, beyond which a level does not show a mode.
_UNRESOLVED = 2.0
#: What is watched is the mean of C over time, and C at tmax with this weight: errors peak there.
_AT_THE_END = 0.5


def rank_a_priori(
    plan: Plan, bare: Probe, reported: int, protected: Ints, negligible: float
) -> tuple[RankingByEffect, Floats]:
    """A ranking of the plan's blocks, and the influence of each mode on the `reported` ones.

    It leaves out blocks whose scores together are `negligible`, as most are.
    """
    triads, rates = plan.blocks.triads, np.sqrt(squared_rates(bare.plan, bare.tmax))
    felt = np.maximum(_sensitivities(bare, reported) * rates[:, None], _FAINTEST)
    influence = np.minimum(1, felt[:, 0]) ** _REACH
    influence[:reported] = 1
    added = _filled(_mixed(_one_loop(plan, rates), triads, bare, (0, 1, 2)), plan.blocks)
    gamma = _mixed(np.abs(plan.model.vertex(triads)), triads, bare, (1, 2))
    rough = RankingByEffect(
        bare.plan, triads, bare.state.grid, (gamma, added[:, None]), influence, protected
    )
    rows = lookup(rough.within(negligible).triads, triads)
    triads, fading = triads[rows], (felt / felt[:, :1]) ** _PERSISTENCE
    fading[:, -1] = _LAST_LAYER * fading[:, -2]
    sizes = gamma[rows], added[rows, None] * _course(rates[triads], bare) * fading[triads[:, 0]]
    return RankingByEffect(
        bare.plan, triads, bare.state.grid, sizes, influence, protected
    ), influence


def _one_loop(plan: Plan, rates: Floats) -> Floats:
    """|Γ - γ| summed over all times, from one loop of bare vertices."""
    blocks = plan.blocks
    sizes = np.zeros(len(blocks.vertex))
    for piece in plan.of_vertex:
        if piece.diagram.loops == 1:
            sizes += np.abs(corner(piece.term, blocks, rates, _duration))
    return (sizes + sizes[lookup(blocks.reordered(MIRROR), blocks.vertex)]) / 2


def _filled(sizes: Floats, blocks: Blocks) -> Floats:
    """Give the empty blocks a size. Else no shell would have them, and no probe would miss them."""
    triads, sizes = blocks.triads, sizes.copy()
    for _ in range(_TURNS):
        empty = np.flatnonzero(sizes == 0)
        largest = np.zeros(len(empty))
        for move in _MOVES:
            near = triads[empty] + blocks.species * np.array(move)
            within = np.flatnonzero(near.min(axis=1) >= 0)
            found = np.append(sizes, 0)[lookup(near[within], triads)]
            largest[within] = np.maximum(largest[within], found)
        sizes[empty] = _NEXT_TURN * largest
    return sizes


def _duration(lines: Floats, intervals: Floats) -> Floats:
    """A diagram's integral over all times, if its lines decay exponentially."""
    return (1 / intervals.prod(axis=1)).sum(axis=0)


def _course(rates: Floats, bare: Probe) -> Floats:
    """Each layer's share of a vertex whose legs decay at these rates."""
    lengths = np.gradient(bare.state.grid.t)
    t = bare.state.grid.t + lengths / 2  # the middle of each step
    squared = np.maximum(0, (rates**2).mean(axis=1, keepdims=True) - bare.tmax**-2)
    shares = t * lengths / (1 + (squared * (t / _FADED) ** 2) ** 2)
    return shares / shares.sum(axis=1, keepdims=True)


def _mixed(sizes: Floats, triads: Ints, bare: Probe, legs: tuple[int, ...]) -> Floats:
    """The sizes with propagators on some legs, which hand them on to other species."""
    pairs, strongest = bare.plan.blocks.pairs, np.abs(bare.state.propagator).max(axis=1)
    for leg in legs:
        rows = np.flatnonzero(sizes)
        i, j = matches(triads[rows, leg, None], pairs[:, :1])
        reached = triads[rows[i]]
        reached[:, leg] = pairs[j, 1]
        sizes = add_up(lookup(reached, triads), sizes[rows[i]] * strongest[j], len(triads))
    return sizes


def _sensitivities(bare: Probe, reported: int) -> Floats:
    """The most that a `reported` species' C moves for a unit of Σ, as [mode, time]."""
    state, blocks = bare.state, bare.plan.blocks
    t, rates = state.grid.t, np.sqrt(squared_rates(bare.plan, bare.tmax))
    found = np.zeros((blocks.count, len(t)))
    levels = zip(state.grid.levels(), state.solution.levels, strict=True)
    for n, (level, fields) in enumerate(levels):
        size = np.abs(fields.propagator[blocks.modes.own_pairs])
        if n:  # a mode that decays within a step has its turn on an inner level
            size[(rates * level.dt > _UNRESOLVED) & (size[:, 1] < 1 / 2)] = 0
        within = t <= level.tmax
        felt = at_times(_on_level(blocks, size, level.dt, reported), level.t, t[within], 2)
        found[:, within] = np.maximum(found[:, within], felt)
    return found


def _on_level(blocks: Blocks, size: Floats, dt: float, reported: int) -> Floats:
    """The same on a uniform grid, from |R| of each mode.

    A change of Σ_a gives δR_a = -R_a ∗ R_a ∗ δΣ_a, and that gives δΣ_b = γ_bac² R_c δR_a. This
    follows the chain backwards. It drops all signs and all that mixes modes: it only ranks blocks.
    """
    steps = size.shape[1] - 1
    twice = dt * np.array([np.convolve(own, own)[: steps + 1] - own for own in size])
    triads, values = blocks.gamma
    strengths = values**2 / blocks.modes.dimensions[triads[:, 0]]
    found = np.zeros_like(size)
    for species in range(blocks.species):
        to_response, to_sigma = np.zeros((2, *size.shape))
        to_response[species : reported : blocks.species] = 1 / steps
        to_response[species : reported : blocks.species, -1] = _AT_THE_END
        for n in reversed(range(steps + 1)):
            to_sigma[:, n] = dt * (to_response[:, n:] * twice[:, : steps + 1 - n]).sum(axis=1)
            passed = to_sigma[triads[:, 0], n] * strengths * size[triads[:, 2], n]
            to_response[:, n] += add_up(triads[:, 1], passed, blocks.count)
        found = np.maximum(found, to_sigma)
    return found / dt
