"""The plain value of a diagram in the causal scheme: dense tensors, summed by opt_einsum.

Nothing here knows of a symmetry, and nothing is shared with the compiler. An index is a single
mode together with a time, and the step is 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import opt_einsum

from vrr_tn.arrays import Floats
from vrr_tn.diagram.graph import Diagram


@dataclass(frozen=True)
class DenseFields:
    """R as [a, b, t], and the bare and the dressed split as [a, b, c, x, y]."""

    response: Floats
    bare: Floats
    dressed: Floats


def dense_cost(diagram: Diagram) -> Callable[[int], tuple[float, float]]:
    """The function from the length of an index to the flops and the size of the largest tensor."""
    orientations = sum(1 for leg in _entering(diagram) for _ in _orientations(diagram, leg))

    def cost(size: int) -> tuple[float, float]:
        shapes = [(size,) * 3] * len(diagram.vertices)
        _, path = opt_einsum.contract_path(
            _subscripts(diagram), *shapes, shapes=True, optimize="dp"
        )
        return orientations * float(path.opt_cost), float(max(path.largest_intermediate, size**3))

    return cost


def dense_value(diagram: Diagram, fields: DenseFields, *, signs: bool = True) -> Floats:
    """The split as [a, b, c, x, y] for a term of Γ, and the symmetric part of Σ as [a, b, t].

    Without `signs`, it is the sum of the sizes of all its products.
    """
    modes, _, times = fields.response.shape
    signed = (lambda tensor: tensor) if signs else np.abs
    line = signed(_stationary(fields.response.swapaxes(0, 1), 1))  # [tail, head]
    vertices = {
        (dressed, way): signed(way * _stationary(split, way))
        for dressed, split in ((False, fields.bare), (True, fields.dressed))
        for way in (1, -1)
    }
    shapes = [(modes * times,) * 3] * len(diagram.vertices)
    contract = opt_einsum.contract_expression(_subscripts(diagram), *shapes, optimize="dp")
    total = np.zeros((modes * times,) * len(diagram.external))
    for first in _entering(diagram):
        for incoming in _orientations(diagram, first):
            tensors = []
            for vertex, own in zip(diagram.vertices, incoming, strict=True):
                splits = len(own) == 1
                lone = next(n for n, leg in enumerate(vertex.legs) if (leg in own) == splits)
                tensor = np.moveaxis(vertices[vertex.dressed, 1 if splits else -1], 0, lone)
                for n, leg in enumerate(vertex.legs):
                    if leg in own and leg != first:  # each line is taken up by its head
                        tensor = np.moveaxis(np.tensordot(line, tensor, (1, n)), 0, n)
                tensors.append(tensor)
            total += np.moveaxis(contract(*tensors), diagram.external.index(first), 0)
    total *= float(diagram.coefficient) if signs else abs(float(diagram.coefficient))
    from_zero = total.reshape((modes, times) * total.ndim)[:, 0]
    if diagram.is_self_energy:
        return (from_zero + from_zero.swapaxes(0, 1)) / 2
    return (from_zero + from_zero.transpose(0, 3, 4, 1, 2)).transpose(0, 1, 3, 2, 4) / 6


def _stationary(tensor: Floats, way: int) -> Floats:
    """From [modes…, lags after the first leg…] to one index for each leg. -1 reverses time."""
    legs, times = (tensor.ndim + 1) // 2, tensor.shape[-1]
    first, *others = np.indices((times,) * legs)
    lags = way * (np.array(others) - first)
    full = np.where((lags >= 0).all(axis=0), tensor[(..., *lags)], 0.0)
    paired = [axis for leg in range(legs) for axis in (leg, legs + leg)]
    return full.transpose(paired).reshape((len(tensor) * times,) * legs)


def _subscripts(diagram: Diagram) -> str:
    letters = {
        leg: opt_einsum.get_symbol(n) for n, leg in enumerate((*diagram.external, *diagram.lines))
    }
    terms = ("".join(letters[leg] for leg in vertex.legs) for vertex in diagram.vertices)
    return f"{','.join(terms)}->{''.join(letters[leg] for leg in diagram.external)}"


def _entering(diagram: Diagram) -> tuple[str, ...]:
    return diagram.external[1:] if diagram.is_self_energy else diagram.external


def _orientations(diagram: Diagram, first: str) -> Iterator[tuple[set[str], ...]]:
    """The legs that enter each vertex: one or two, each line at one end, and with no cycle."""
    partial: list[tuple[set[str], ...]] = [()]
    seen: set[str] = set()
    for vertex in diagram.vertices:
        old, longer = seen.intersection(vertex.legs), []
        new = [leg for leg in vertex.legs if leg not in old and leg not in diagram.external]
        for incoming, choice in product(partial, product((False, True), repeat=len(new))):
            own = old.difference(*incoming) | {first}.intersection(vertex.legs)
            own |= {leg for leg, enters in zip(new, choice, strict=True) if enters}
            if len(own) in (1, 2):
                longer.append((*incoming, own))
        partial, seen = longer, seen.union(vertex.legs)
    for incoming in partial:
        reached = {first}
        for _, (vertex, own) in product(incoming, zip(diagram.vertices, incoming, strict=True)):
            if own <= reached:
                reached.update(vertex.legs)
        if all(own <= reached for own in incoming):
            yield incoming
