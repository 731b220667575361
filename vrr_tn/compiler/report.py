"""A plan at some size, as plain data: what `cost` returns and prints."""

import re
from typing import Any

from vrr_tn.compiler.contraction import Contraction
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Piece, Plan, attachments_of
from vrr_tn.diagram.graph import Diagram
from vrr_tn.tensor.spectral.schedule import SpectralSchedule

Report = dict[str, Any]


def one_iteration(plan: Plan) -> list[Contraction]:
    """The contractions of one iteration. Propagators are attached again after each change."""
    first, later = [*plan.most_loops, *plan.fewer_loops], [plan.fewer_loops, plan.of_self_energy]
    contractions = []
    for pieces in [first, plan.of_self_energy, *later * (plan.inner_iterations - 1)]:
        attached = attachments_of(pieces, plan.scheme)
        contractions += [p.contraction for p in pieces] + [plan.attachments[a] for a in attached]
    return contractions


def diagram_report(diagram: Diagram, size: Footprint, cycle: float) -> Report:
    """`cycle` is the time that this machine takes for one of the model's cycles."""
    pieces = [piece for piece in size.plan.pieces if piece.diagram is diagram]
    contractions = [piece.contraction for piece in pieces]
    attachments = {size.plan.attachments[a] for piece in pieces for a in piece.attachments}
    represented = pieces[0].terms_represented
    laws = [contraction.scaling for contraction in [*contractions, *attachments]]
    return {
        "name": diagram.name,
        "term_of": "self_energy" if diagram.is_self_energy else "vertex",
        "loops": diagram.loops,
        "orientations": round(represented * len(pieces)),
        "flops": represented * sum(map(size.flops, contractions)),
        "seconds": represented * cycle * sum(size.shared_cycles(c).sum() for c in contractions),
        "peak_bytes": max(map(size.working_bytes, contractions)),
        "scaling": {
            "naive": _naive_scaling(pieces[0]),
            "optimised": {
                "steps": max(law[0] for law in laws),
                "size": max(law[1] for law in laws),
            },
        },
        "terms": [_term_report(piece, size) for piece in pieces],
    }


def _naive_scaling(piece: Piece) -> Report:
    """One sum over all indices at once, with only the sums over m done beforehand."""
    times = sum(3 if dressed else 1 for dressed in piece.term.graph.dressed) - 1
    return {"steps": times, "size": piece.contraction.free_labels}


def _term_report(piece: Piece, size: Footprint) -> Report:
    contraction, names = piece.contraction, piece.term.graph.names
    schedule = size.schedules[contraction]

    def named(text: str) -> str:
        """With the legs as the diagram's file names them."""
        return re.sub(r"⟨(\d+)⟩", lambda number: names[int(number[1]) - 1], text)

    symbols = [named(tensor.symbol) for tensor in contraction.sample_network.tensors]
    steps: list[Report] = []
    for n, node in list(enumerate(schedule.nodes))[len(symbols) :]:
        symbols.append(f"#{len(steps) + 1}")
        steps.append(
            {
                "operands": [symbols[child] for child in node.children],
                "labels": [named(label.name) for label in node.columns],
                "times": len(node.times),
                "blocks": round(node.blocks),
                "products": round(node.pairs),
                "flops": float(size.layer_flops(contraction, n).sum())
                if n in schedule.computed
                else 0.0,
            }
        )
    counted = size.counted_at(contraction)
    return {
        "weight": piece.term.weight,
        "angular_factor": named(contraction.sample_network.weight_text),
        "domain": "frequency" if isinstance(schedule, SpectralSchedule) else "time",
        "steps": steps,
        "sliced": [
            *schedule.loops,
            *(named(label.name) for label in schedule.sliced),
            *schedule.passes,
        ],
        "extrapolated_from": counted if counted < size.cut else None,
    }
