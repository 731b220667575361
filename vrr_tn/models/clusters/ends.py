"""The torque of the stars that a cusp's range of a leaves out.

A power law has no scale. So its stars between x a and x′ a add a^-slope f(x, x′, e) / (1 - e²) to
the 1/Tc² of the orbit (a, e), and one small table of f serves any number of orbits.
"""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.clusters.contents import Contents
from vrr_tn.models.clusters.couplings import multipole_weights, on_orbits
from vrr_tn.models.clusters.orbits import Cusp
from vrr_tn.models.clusters.stars import LONGEST, SHORTEST

#: The table's range of x, its bins, and its eccentricities. They give a Tc to about 1%.
_REACH, _BINS = (1 / 300, 50), 32
_ECCENTRICITIES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.98, 0.999])
#: The share of 1/Tc² that the suggested ranges may leave out in all. It changes Tc by 4%.
_LEFT_OUT = 0.08
#: Ends that are this close, relative to their size, join two cusps into one broken power law.
_JOINED = 0.01
#: The ends that are suggested, in parsecs.
_ROUND_LENGTHS = [
    float(f"{digit}e{power}")
    for power in range(round(math.log10(SHORTEST)), round(math.log10(LONGEST)))
    for digit in (1, 2, 3, 5, 7)
] + [LONGEST]


def without_ends(
    contents: Contents, orbits: Floats, times: Floats, lint: int
) -> tuple[Floats, dict[str, tuple[float, float]]]:
    """The Tc of rows (a, e) if no cusp ended, and by name the wider ranges that come close to it.

    `times` are their Tc in the cluster as it is.
    """
    cusps = [_Endless(contents, cusp, orbits, lint) for cusp in contents.cusps]
    rates = times**-2 + sum(one.left_out() for one in cusps)
    ranges = {one.cusp.name: one.range_for(rates * _LEFT_OUT / len(cusps) / 2) for one in cusps}
    return rates**-0.5, {c.name: ranges[c.name] for c in contents.cusps if ranges[c.name] != c.a}


class _Endless:
    """A cusp that goes on at both ends, and what its stars add to the 1/Tc² of some orbits."""

    def __init__(self, contents: Contents, cusp: Cusp, orbits: Floats, lint: int) -> None:
        self.cusp, (a, e) = cusp, orbits.T
        unit = replace(cusp, within=1, a=_REACH, bins=_BINS)
        nodes = np.column_stack([np.ones_like(_ECCENTRICITIES), _ECCENTRICITIES])
        j = on_orbits(replace(contents, populations=(), cusps=(unit,)), nodes, lint)
        parts = np.tensordot(multipole_weights(np.arange(len(j))), j**2, 1)
        self._table = np.pad(parts.cumsum(axis=1), ((0, 0), (1, 0))) * (1 - nodes[:, 1:] ** 2)
        scale = (a / cusp.within) ** -cusp.slope / cusp.within**3 / ((1 - e) * (1 + e))
        self._weights = [scale * np.interp(e, _ECCENTRICITIES, hat) for hat in np.eye(len(nodes))]
        self._log_a = np.log(a)
        alike = [other for other in contents.cusps if other.star_mass == cusp.star_mass]
        self._open = [
            not any(
                other is not cusp and math.isclose(other.a[1 - side], end, rel_tol=_JOINED)
                for other in alike
            )
            for side, end in enumerate(cusp.a)
        ]

    def left_out(self) -> Floats:
        """The part of 1/Tc² from beyond the cusp's own range."""
        return self._beyond(0, self.cusp.a[0]) + self._beyond(1, self.cusp.a[1])

    def range_for(self, allowed: Floats) -> tuple[float, float]:
        """The cusp's range, widened until neither end leaves out more than `allowed`."""
        inner, outer = self.cusp.a
        inward = [inner, *(end for end in _ROUND_LENGTHS[::-1] if end < inner)]
        outward = [outer, *(end for end in _ROUND_LENGTHS if end > outer)]
        return self._first(0, inward, allowed), self._first(1, outward, allowed)

    def _first(self, side: int, ends: list[float], allowed: Floats) -> float:
        def suffices(end: float) -> bool:
            return bool((self._beyond(side, end) <= allowed).all())

        return ends[bisect_left(ends, True, hi=len(ends) - 1, key=suffices)]

    def _beyond(self, side: int, end: float) -> Floats:
        """The part of 1/Tc² from the stars inside `end` for the side 0, and outside it for 1."""
        edges, x = np.log(np.geomspace(*_REACH, _BINS + 1)), math.log(end) - self._log_a
        table = self._table[:, -1:] - self._table if side else self._table
        parts = [np.interp(x, edges, row) for row in table]
        return self._open[side] * np.einsum("en,en->n", self._weights, parts)
