"""The baseline: the paper's steps⁵ lmax⁶ algorithm for the triangle, as plain numba loops.

It is our own reading of the paper, not the authors' code. For each sorted triangle, spins and
pair of times, it sums 6j × ΛΛΛ over three harmonics, three spins and three times.
"""

import itertools
import time
from functools import cache

import numba
import numpy as np
from measure import STANDARD_RATE, header, matmul_rate, row, sweep
from wignernj import wigner6j

#: The lmax and steps from which larger sizes are extrapolated.
_MEASURED = 4, 12
_PAIRWISE = ["einsum_path", (0, 1), (0, 2), (0, 1)]


@numba.njit
def triangle(attached: np.ndarray, terms: np.ndarray, weights: np.ndarray, n: int) -> np.ndarray:
    """`attached` is Λ[triangle, three spins, x, y]; a term is the triangles of Γ and three Λs."""
    total = np.zeros(attached.shape)
    for term in range(len(terms)):
        out, a, b, c = terms[term]
        for e1, e2, e3, e4, e5, e6 in np.ndindex(2, 2, 2, 2, 2, 2):
            first, second = attached[a, e1, e4, e5], attached[b, e2, e6, e4]
            third = attached[c, e3, e5, e6]
            for x in range(-n, n + 1):
                for y in range(max(-n, x - n), min(n, x + n) + 1):
                    value = 0.0
                    for s in range(max(-n, x - n), min(n, x + n) + 1):
                        for u in range(max(-n, s - n, y - n), min(n, s + n, y + n) + 1):
                            for w in range(max(x, y, s, u) - n, min(x, y, s, u) + n + 1):
                                value += (
                                    first[s + n, u + n]
                                    * second[w - x + n, s - x + n]
                                    * third[u - y + n, w - y + n]
                                )
                    total[out, e1, e2, e3, x + n, y + n] += weights[term] * value
    return total


def _terms(lmax: int) -> tuple[int, np.ndarray, np.ndarray]:
    ls = range(1, lmax + 1)
    odd = [t for t in itertools.product(ls, repeat=3) if sum(t) % 2 and 2 * max(t) < sum(t)]
    place = {triad: n for n, triad in enumerate(odd)}
    terms, weights = [], []
    for (l1, l2, l3), (l4, l5, l6) in itertools.product(odd, itertools.product(ls, repeat=3)):
        triads = [(l1, l2, l3), (l1, l4, l5), (l2, l6, l4), (l3, l5, l6)]
        if l1 <= l2 <= l3 and all(triad in place for triad in triads):
            terms.append([place[triad] for triad in triads])
            weights.append((-1) ** (l4 + l5 + l6) * wigner6j(l1, l2, l3, l6, l5, l4))
    return len(odd), np.array(terms), np.array(weights)


def _seconds(lmax: int, steps: int) -> float:
    count, terms, weights = _terms(lmax)
    attached = np.random.default_rng(0).random((count, 2, 2, 2, 2 * steps + 1, 2 * steps + 1))
    start = time.perf_counter()
    triangle(attached, terms, weights, steps)
    return time.perf_counter() - start


@cache
def _scaled_seconds() -> float:
    """At the measured size, on a machine of the standard rate."""
    _seconds(2, 1)
    return _seconds(*_MEASURED) * matmul_rate() / STANDARD_RATE


def extrapolated(lmax: int, steps: int) -> float:
    """Scaled core-seconds for one iteration, in proportion to the terms of the sum."""

    def terms(lmax: int, steps: int) -> float:
        a, b, c = np.indices((lmax,) * 3) + 1
        odd = ((a + b + c) % 2 * (2 * np.maximum(a, np.maximum(b, c)) < a + b + c)).astype(float)
        triads = odd * (a <= b) * (b <= c), odd, odd, odd
        return (
            float(np.einsum("abc,ade,bfd,cef", *triads, optimize=_PAIRWISE)) * (2 * steps + 1) ** 5
        )

    return _scaled_seconds() * terms(lmax, steps) / terms(*_MEASURED)


def compare() -> None:
    """Seconds for one iteration on one core."""
    _seconds(2, 1)
    header("lmax", "steps", "baseline", "`--scheme riemann`", "`--scheme causal`")
    for lmax, steps in ((4, 6), _MEASURED, (7, 6)):
        options = {"lmax": lmax, "steps": steps, "tmax": 0.1, "threads": 1}
        ours = [sweep(options | {"scheme": name}, 3).seconds for name in ("riemann", "causal")]
        row(lmax, steps, _seconds(lmax, steps), *ours)
