"""Time a few layers of a run on this machine, which a model of processors only roughly knows."""

import time
from dataclasses import replace

from vrr_tn.compiler.footprint import Footprint
from vrr_tn.runtime.resources import thread_count
from vrr_tn.solver.driver import Update
from vrr_tn.solver.forecast import iteration_cycles, setup_cycles
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.start import cold_start

#: The layers that are timed, as shares of the grid. Half of a march's work lies between them.
_LAYERS = (0.6, 0.9)
#: The most cycles for the tables and for a layer, and the most bytes, that a rehearsal may take.
_MOST_SETUP, _MOST_LAYER, _MOST_BYTES = 1.5e10, 8e9, 1.5e9
#: A run of fewer cycles for each iteration is over before a rehearsal would be.
_TRIVIAL = 1e8
#: Times that a layer is run. The first also loads all the layers before it, and does not count.
_REPEATS = 2
#: Steps below which a layer says little about those of a fine grid.
_FEWEST_STEPS = 8


def rehearsed_cycle(size: Footprint, machine: Machine) -> float | None:
    """The seconds that a cycle of the model really takes in this march, if that is quickly found.

    A grid that is too dear is replaced by a coarser one.
    """
    if size.plan.sketched or machine.threads > thread_count(None):
        return None
    if setup_cycles(size) > _MOST_SETUP or iteration_cycles(size).sum() < _TRIVIAL:
        return None
    room = min(size.budget, _MOST_BYTES)
    while size.peak_bytes > room or iteration_cycles(size)[-1] > _MOST_LAYER:
        if size.steps < 2 * _FEWEST_STEPS:
            return None
        size = replace(size, steps=size.steps // 2)
    layers = [round(share * size.steps) for share in _LAYERS]
    state = cold_start(size.plan, size.tmax, size.steps, "bare", marches=True)
    update, seconds = Update(machine.evaluator(size), None), 0.0
    for layer in layers:
        window = range(layer, layer + 1)
        update.accept(range(layer), state.fields.part(size.grid, range(layer)))
        update.guess(state.fields, layer, None)  # some equations take up earlier layers only here
        for _ in range(_REPEATS):
            began = time.perf_counter()
            update(window, state.fields.part(size.grid, window))
        seconds += time.perf_counter() - began
    return seconds / float(iteration_cycles(size)[layers].sum())
