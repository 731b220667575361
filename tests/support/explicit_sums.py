"""Oracles that share no code with the package: quadrature and explicit sums over m."""

import itertools
from collections import defaultdict
from functools import cache

import networkx as nx
import numpy as np
import opt_einsum
from scipy.special import sph_harm_y


@cache
def elsasser_by_quadrature(lmax):
    """E_abc = ∫ Y_a r·(∇Y_b × ∇Y_c), for real harmonics l = 1…lmax, m = -l…l."""
    z, weights = np.polynomial.legendre.leggauss(2 * lmax + 2)
    count = 3 * lmax + 2
    theta, phi = np.meshgrid(np.arccos(z), 2 * np.pi * np.arange(count) / count, indexing="ij")
    fields = []
    for l in range(1, lmax + 1):
        for m in range(-l, l + 1):
            value, slope = sph_harm_y(l, abs(m), theta, phi, diff_n=1)
            stack = np.array([value, slope[..., 0], slope[..., 1] / np.sin(theta)])
            stack = stack * ((-1) ** m * np.sqrt(2) if m else 1)
            fields.append(stack.imag if m < 0 else stack.real)
    value, south, east = np.swapaxes(fields, 0, 1)
    half = np.einsum("axy,bxy,cxy,x->abc", value, south, east, weights * 2 * np.pi / count)
    return half - half.transpose(0, 2, 1)


def sphere_coupling(*triad):
    """E^ΔM for multiplets counted from 0. E^L has the sign of the 3j symbol of (l + 1; 0, 0, 0)."""
    ls = np.array(triad) + 1
    block = elsasser_by_quadrature(4)[tuple(slice(l * l - 1, l * l + 2 * l) for l in ls)]
    return block / np.linalg.norm(block) * (-1) ** ((ls.sum() + 3) // 2)


def labellings(vertices, triads):
    """Every way to give the legs multiplets such that each vertex is a triad."""
    found = [{}]
    for legs in vertices:
        found = [
            {**known, **dict(zip(legs, triad, strict=True))}
            for known in found
            for triad in triads
            if all(known.get(leg, a) == a for leg, a in zip(legs, triad, strict=True))
        ]
    return found


def sums_over_m(vertices, labels, coupling):
    """Σ_m Π E of a closed graph, for each labelling."""
    coupling, formula = cache(coupling), ",".join(map("".join, vertices)) + "->"
    path = opt_einsum.contract_path(formula, *[(5, 5, 5)] * len(vertices), shapes=True)[0]
    tensors = ([coupling(*(label[leg] for leg in legs)) for legs in vertices] for label in labels)
    return np.array([opt_einsum.contract(formula, *row, optimize=path) for row in tensors])


def causal_diagram(diagram, triads, response, dressed, bare):
    """A diagram on the sphere by brute force, with dt = 1 and two times on every line.

    `dressed` and `bare` give the split V[x, y] of a triad. The answer is V of each triad for a
    term of Γ, and Σ[t] of each multiplet for a term of Σ.
    """
    size = response.shape[1]
    s, x, y = np.indices((size,) * 3)
    line = np.where(s[..., 0] >= x[..., 0], response[:, s[..., 0] - x[..., 0]], 0)  # [late, early]
    vertices = [vertex.legs for vertex in diagram.vertices]
    ends = {leg: [n for n, v in enumerate(vertices) if leg in v] for leg in diagram.lines}
    if diagram.is_self_energy:
        late, early = diagram.external
        closed = [[early if leg == late else leg for leg in legs] for legs in vertices]
        orders = [(early, late)]
    else:
        closed, orders = (
            [*vertices, diagram.external],
            list(itertools.permutations(diagram.external)),
        )
    labels = labellings(closed, triads)
    weights = sums_over_m(closed, labels, sphere_coupling)
    total = defaultdict(float)
    for order, flips in itertools.product(orders, itertools.product((0, 1), repeat=len(ends))):
        arrows = {
            leg: pair[:: 1 - 2 * flip]
            for (leg, pair), flip in zip(ends.items(), flips, strict=True)
        }
        entering = [
            [leg for leg in legs if leg == order[0] or arrows.get(leg, "--")[1] == n]
            for n, legs in enumerate(vertices)
        ]
        if any(len(legs) in (0, 3) for legs in entering):
            continue
        if not nx.is_directed_acyclic_graph(nx.DiGraph(list(arrows.values()))):
            continue
        operands = [weights, ["label"], np.eye(size)[0], [order[0]]]
        for n, vertex in enumerate(diagram.vertices):
            split = len(entering[n]) == 1
            lone = next(i for i, leg in enumerate(vertex.legs) if (leg in entering[n]) == split)
            own, legs = (v[lone:] + v[:lone] for v in (closed[n], vertex.legs))
            table = dressed if vertex.dressed else bare
            blocks = np.array([table[tuple(label[leg] for leg in own)] for label in labels])
            i, j = (x - s, y - s) if split else (s - x, s - y)
            tensor = np.where((i >= 0) & (j >= 0), blocks[:, i, j], 0) * (1 if split else -1)
            operands += [tensor, ["label", *(f"{leg} {n}" if leg in ends else leg for leg in legs)]]
        for leg, (tail, head) in arrows.items():
            tensor = line[[label[leg] for label in labels]]
            operands += [tensor, ["label", f"{leg} {head}", f"{leg} {tail}"]]
        values = opt_einsum.contract(*operands, ["label", *order[1:]], optimize="greedy")
        for label, value in zip(labels, values, strict=True):
            if diagram.is_self_energy:
                total[label[early]] += value / (2 * label[early] + 3)
            else:
                sign = 1 if "".join(order) in "".join(diagram.external * 2) else -1
                total[tuple(label[leg] for leg in order)] += sign * value / 6
    return total
