"""Follow the one-loop triangle through every stage, and print what each stage holds.

`docs/architecture.md` explains the output. Only `vrr_tn.solve` is public: the rest may change.
"""

import vrr_tn
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import load_closure
from vrr_tn.diagram.graph import canonical
from vrr_tn.equations import regime_of
from vrr_tn.models.sphere import VRR
from vrr_tn.solver.driver import iterate
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import open_machine
from vrr_tn.solver.state import State
from vrr_tn.time.schemes import SCHEMES

LMAX, STEPS, TMAX = 4, 40, 1.0
#: A schedule depends on the threads and on the memory, so both are fixed.
THREADS, MEMORY = 1, 1e9


def stages() -> dict[str, str]:
    """The text of each stage, in order."""
    closure = load_closure("one_loop")
    triangle = closure.diagrams[-1]
    vertices = " ".join(f"Γ({' '.join(vertex.legs)})" for vertex in triangle.vertices)
    graph = canonical(triangle)

    plan = Plan(closure, VRR(LMAX), SCHEMES["causal"])
    contraction = plan.of_vertex[0].contraction
    network = contraction.tree.network

    with open_machine(THREADS, MEMORY) as machine:
        size = machine.footprint(plan, plan.scheme.grid(TMAX, STEPS))
        schedule = size.schedules[contraction]
        program = contraction.program(schedule, size.grid)

        start, layers = State(size.grid, regime_of(plan).start(size.grid), settled=0), []
        for n, state in enumerate(iterate(machine, size, start, Stop(tol=1e-6))):
            response, vertex, self_energy = state.fields.part(size.grid, range(n, n + 1))
            layers.append(  # modes count from 0, so row 1 is l = 2
                f"layer {n:2}: R_2 = {response[1, 0]:.3f}, Σ_2 = {self_energy[1, 0]:.3f}, "
                f"Γ gains [block, point] = {list(vertex.shape)}, {state.status}"
            )

    result = vrr_tn.solve(lmax=LMAX, tmax=TMAX, threads=THREADS, memory=MEMORY)
    grids = f"{result.status} on grids of {result.datasets['grids/used'].tolist()} steps"
    values = [
        f"C_2({t:.2f}) = {c:.3f}" for t, c in zip(result.t, result.correlation(2), strict=True)
    ]

    return {
        "file": f"{triangle.name} = {triangle.coefficient} × {vertices}",
        "graph": f"vertices {graph.vertices}, with {len(graph.automorphisms)} symmetries",
        "terms": "\n".join(str(piece.term) for piece in plan.of_vertex),
        "network": str(network),
        "tree": str(contraction.tree),
        "schedule": str(schedule),
        "program": str(program),
        "fixed point": "\n".join(layers[:: STEPS // 4]),
        "result": "\n".join([grids, *values[:: len(values) // 4]]),
    }


if __name__ == "__main__":
    for name, text in stages().items():
        print(f"{name}:\n{text}\n")
