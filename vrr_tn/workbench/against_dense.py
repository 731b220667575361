"""Compare the compiled value of each diagram with its dense one, for random R and Γ.

With random values no cancellation hides an error, and the dense value has every member: so it
also shows a diagram that is no multiple of E, or that reaches beyond the triads.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.graph import Closure, Diagram
from vrr_tn.equations.fdt import symmetrised
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model
from vrr_tn.runtime.resources import budget, format_bytes
from vrr_tn.solver.machine import open_machine
from vrr_tn.symmetry.base import triad_text
from vrr_tn.symmetry.species import species_count
from vrr_tn.tensor.rows import lookup
from vrr_tn.time.schemes import SCHEMES
from vrr_tn.workbench.dense import DenseFields, dense_cost, dense_value

log = logging.getLogger("vrr_tn")

#: With one time, a block that is odd in two legs of the same multiplet would vanish.
_TIMES = 2
#: What takes a second or two: flops of a dense value, members of multiplets, and triads to
#: compile, times the cube of the loops.
_USUAL_FLOPS, _USUAL_MEMBERS, _USUAL_TRIADS = 3e10, 40, 2000
#: How many times as much a check may take to reach the first coupling.
_MOST_EFFORT = 50
#: Entries of one dense tensor.
_MOST_ENTRIES = 1e8
#: Relative to the largest value. The symmetry's own tensors are held to a hundredth of this.
_TOLERANCE = 1e-8
#: Relative to the sum of the sizes of all products, for a diagram that vanishes by symmetry.
_ROUND_OFF = 1e-13


def compare_diagrams(closure: Closure, model: Model) -> Iterator[dict[str, Any]]:
    """Compare each diagram, and yield its `name`, the `multiplets` used and the `difference`.

    The difference is relative to the diagram's largest value, or None if the diagram vanishes.
    """
    diagrams = [diagram for diagram in closure.diagrams if diagram.coefficient]
    trials = [_trials(diagram, model) for diagram in diagrams]
    # The forms of the weight are chosen as for a run of the whole closure.
    nothing = Selection(np.zeros((0, 3), int), np.zeros(0))
    whole = Plan(closure, model, SCHEMES["causal"], sketch=True, kept=nothing)
    dressing = sorted((d for d in diagrams if not d.is_self_energy), key=lambda d: d.loops)[:1]
    for diagram, sizes in zip(diagrams, trials, strict=True):
        own = replace(closure, diagrams=(diagram, *dressing * diagram.is_self_energy))
        differences = []
        for count, times in sizes.items():
            triads = np.reshape(model.symmetry.triads(count), (-1, 3))
            kept = Selection.lasting(triads)
            plan = whole.variant(closure=own, kept=kept, sketch=False)
            with np.errstate(all="ignore"):
                differences.append(_difference(plan, count, times))
        difference = max((found for found in differences if found is not None), default=None)
        if difference is None:
            log.warning(
                "Warning: '%s' vanishes on the first %d multiplets, so its check shows little.",
                *(diagram.name, max(sizes)),
            )
        yield {"name": diagram.name, "multiplets": max(sizes), "difference": difference}


def _trials(diagram: Diagram, model: Model) -> dict[int, int]:
    """Numbers of multiplets, and the number of times for each. One time reaches more of them."""
    sizes = {count: times for times in (1, _TIMES) if (count := _multiplets(diagram, model, times))}
    if not sizes:
        raise InputError(
            f"The diagram '{diagram.name}' cannot be checked: even on the first multiplet, its "
            "dense value is out of reach. Check a closure with fewer loops, or fewer species."
        )
    return sizes


def _multiplets(diagram: Diagram, model: Model, times: int) -> int:
    """The number of multiplets that are quick to check, or a few more if γ couples none."""
    symmetry, species, cost = model.symmetry, species_count(model.symmetry), dense_cost(diagram)
    chosen, members, coupled = 0, 0, False
    for count in range(species, len(symmetry.labels) + 1, species):
        members += sum(map(symmetry.dimension, range(count - species, count)))
        flops, entries = cost(times * members)
        triads = len(symmetry.triads(count)) * diagram.loops**3
        effort = max(flops / _USUAL_FLOPS, triads / _USUAL_TRIADS, (members / _USUAL_MEMBERS) ** 3)
        if effort > (1 if coupled else _MOST_EFFORT) or entries > _MOST_ENTRIES:
            break
        coupled = coupled or len(model.nonzero_vertex(count)[1]) > 0
        if effort <= 1 or coupled or not chosen:
            chosen = count
    return chosen


def _difference(plan: Plan, count: int, times: int) -> float | None:
    """The relative difference for the plan's first diagram, at its first `times` times."""
    diagram, model, blocks = plan.closure.diagrams[0], plan.model, plan.blocks
    if not len(blocks.triads):
        return None
    pairs, triads = blocks.pairs[:, [0, -1]], blocks.triads
    rng = np.random.default_rng(0)
    response = rng.normal(size=(len(pairs), _TIMES))
    response += response[lookup(pairs[:, ::-1], pairs)]
    bare = np.zeros((len(triads), _TIMES, _TIMES))
    bare[:, 0, 0] = -model.vertex(triads)
    correction = rng.normal(size=bare.shape) * (np.abs(bare).max() or 1) * plan.dressed
    mirror = correction[lookup(triads[:, [0, 2, 1]], triads)].swapaxes(1, 2)
    correction += model.symmetry.exchange_sign * mirror

    written_out = partial(_written_out, model, count, times)
    rows = pairs if diagram.is_self_energy else triads
    compiled = written_out(rows, _compiled(plan, response, correction))
    splits = written_out(triads, bare), written_out(triads, bare + correction)
    fields = DenseFields(written_out(pairs, response), *splits)
    plain = dense_value(diagram, fields)
    if not np.isfinite(plain).all():
        raise InputError(
            f"The diagram '{diagram.name}' cannot be checked, since its value overflows. "
            "Choose a unit of time in which the couplings are nearer to 1."
        )
    errors, largest = np.abs(compiled - plain), np.abs(plain).max()
    if errors.max() < _TOLERANCE * largest:
        return float(errors.max() / largest)
    if errors.max() <= _ROUND_OFF * dense_value(diagram, fields, signs=False).max():
        return None
    worst = np.unravel_index(errors.argmax(), errors.shape)
    multiplets = np.searchsorted(_first_members(model, count), worst[: rows.shape[1]], "right") - 1
    raise InputError(
        f"The diagram '{diagram.name}' is compiled to {compiled[worst]:.9g} on the multiplets "
        f"{triad_text(model.symmetry, multiplets)}, where its plain sum over members is "
        f"{plain[worst]:.9g}. "
        "The symmetry does not close for this graph, or its `graph_weight` is wrong. Check "
        "`triads`, `coupling` and `graph_weight`, or use vrr_tn.ExplicitModel, which needs none."
    )


def _compiled(plan: Plan, response: Floats, correction: Floats) -> Floats:
    steps = _TIMES - 1
    grid = plan.scheme.grid(steps, steps)  # with dt = 1
    with open_machine(1, budget(None)) as machine:
        size = machine.footprint(plan, grid, marches=False)
        if not size.fits:
            raise InputError(
                f"The diagram '{plan.closure.diagrams[0].name}' cannot be checked: compiled, it "
                f"needs {format_bytes(size.peak_bytes)}. Check a closure with fewer loops."
            )
        evaluator = machine.evaluator(size)
        evaluator.set_propagator(grid.layers, response[:, None])
        evaluator.set_correction(grid.layers, grid.packed(correction))
        if plan.closure.diagrams[0].is_self_energy:
            return symmetrised(evaluator.self_energy(grid.layers), plan.blocks.modes)
        return grid.unpacked(evaluator.correction(grid.layers, plan.of_vertex))


def _first_members(model: Model, count: int) -> Ints:
    return np.cumsum([0, *map(model.symmetry.dimension, range(count))])


def _written_out(model: Model, count: int, times: int, rows: Ints, blocks: Floats) -> Floats:
    """The blocks of pairs or of triads, over the members of the first `count` multiplets."""
    first, symmetry = _first_members(model, count), model.symmetry
    blocks = blocks[:, :times] if blocks.ndim == 2 else blocks[:, :times, :times]
    full = np.zeros((first[-1],) * rows.shape[1] + blocks.shape[1:])
    within = rows.max(axis=1) < count
    for row, block in zip(rows[within].tolist(), blocks[within], strict=True):
        form = symmetry.coupling(*row) if len(row) == 3 else np.eye(symmetry.dimension(row[0]))
        full[tuple(slice(first[a], first[a + 1]) for a in row)] = np.multiply.outer(form, block)
    return full
