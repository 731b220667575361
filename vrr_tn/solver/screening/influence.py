"""How much a change in each carried mode moves the reported ones, by the bare closure's adjoint."""

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.solver.screening.probes import Probe
from vrr_tn.tensor.rows import add_up

#: What is watched is the mean of C over time, and C at tmax with this weight: errors peak there.
_AT_THE_END = 0.5


def sensitivities(bare: Probe, reported: int) -> Floats:
    """As [mode, time]: the most that a `reported` species' C moves for a unit of Σ at that time.

    A change of Σ_a gives δR_a = -R_a ∗ R_a ∗ δΣ_a, and that gives δΣ_b = γ_bac² R_c δR_a. This
    follows the chain backwards. It drops all signs and all that mixes modes: it only ranks blocks.
    """
    blocks, steps = bare.plan.blocks, bare.state.steps
    dt, size = bare.tmax / steps, np.abs(bare.state.response[blocks.own_pairs])
    twice = dt * np.array([np.convolve(own, own)[: steps + 1] - own for own in size])
    triads, values = blocks.gamma
    strengths = values**2 / blocks.dimensions[triads[:, 0]]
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
