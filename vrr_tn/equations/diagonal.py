"""The part of Σ(t, t′) that lies within a step of the diagonal t = t′.

Where damping ends Σ within a few steps, the trapezoidal rule overrates it. The right weight for a
part that decays with z = ν dt is `end_weight(z)`, and not ½. But each pair of lines has its own z.
So the difference is written as a sum of exponentials, Σ_j c_j exp(-z u_j), whose terms are the bare
bubble at the lags u_j dt. The compiled bubble then gives them all in one run.
"""

import math
from functools import cache

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.footprint import Copies, Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.runtime.workers import Threads
from vrr_tn.time.grid import end_weight
from vrr_tn.time.schemes.two_time import layer_lines

#: The lags in each decade, the most in all, the most decades of z, and the longest lag.
_EACH, _LAGS, _MOST_DECADES, _LONGEST = 6, 39, 8, 3.0
#: The values of z to which their weights are fitted, and the least.
_SAMPLES, _LEAST_Z = 400, 1e-3
#: Singular values below this share are left out of the fit, which keeps the weights small.
_CUTOFF = 1e-8


class NearDiagonal:
    def __init__(self, plan: Plan) -> None:
        plan = plan.undressed(kept=plan.blocks.kept) if plan.dressed else plan
        grid, self._blocks = plan.scheme.grid(1.0, _LAGS), plan.blocks
        size = Footprint(plan, plan.blocks.cut, grid, 1, math.inf, Copies(0, 0), 1, math.inf)
        self._evaluator = Evaluator(size, Threads(1))

    def correction(self, covariance: Floats, damping: Floats, weight: float) -> Floats:
        """What to add to Σ(t, t), from C(t, t) and each mode's ν dt.

        The memory is summed over the last step. The noise has the `weight` of t, in such steps.
        """
        pairs, modes = self._blocks.pairs, self._blocks.modes
        decades = min(_MOST_DECADES, math.ceil(math.log10(2 + 2 * damping.max() * max(1, weight))))
        (lags, of_memory), (_, of_noise) = (
            _exponentials(decades, x) for x in (1.0, round(weight, 9))
        )
        window = range(len(lags) - 1, len(lags))
        decay = np.exp(-damping[pairs[:, :1]] * lags)
        lines = layer_lines(
            (decay * modes.own_pairs[:, None]).astype(covariance.dtype),
            decay * covariance[:, None],
            modes.transposed,
        )
        self._evaluator.set_propagator(window, lines)
        bubbles = self._evaluator.self_energy(window)
        memory, noise = bubbles[0::2] @ of_memory, bubbles[1::2] @ of_noise
        # A mode that is damped sooner than its noise ends feels that noise's peak, and not its
        # integral. The trapezoidal rule then suits it.
        before, peak = np.abs(bubbles[1::2][modes.own_pairs, -2:]).T
        fading = np.divide(peak - before, peak * lags[-2], out=0 * peak, where=peak > 0)
        sooner = np.divide(2 * damping, fading, out=0 * peak, where=fading > 0)
        felt = (1 + damping**2 + sooner**2)[pairs[:, [0, -1]]].prod(axis=1) ** (-1 / 2)
        return np.column_stack([memory, felt * (noise + noise[modes.transposed].conj())]).ravel()


@cache
def _exponentials(decades: int, step: float) -> tuple[Floats, Floats]:
    """The lags u and their weights c, for a `step` of so many dt. The lag 0 takes the ½ away."""
    lags = np.geomspace(_LONGEST, 10.0 ** -(decades + 1), min(_LAGS, _EACH * (decades + 2)))
    z = np.geomspace(_LEAST_Z, 10.0**decades, _SAMPLES)
    terms = np.exp(-np.outer(z, lags)) / np.outer(end_weight(step * z), 1 / lags)
    weights = lags * np.linalg.lstsq(terms, np.ones(_SAMPLES), _CUTOFF)[0]
    return np.append(lags, 0), np.append(weights, -1 / 2)
