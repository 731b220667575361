"""The baseline: the paper's steps⁵ lmax⁶ algorithm for the triangle, as plain numba loops.

It is our own reading of the paper, not the authors' code. For each sorted triangle, spins and
pair of times, it sums 6j × ΛΛΛ over three harmonics, three spins and three times.
"""

import itertools
import time

import numba
import numpy as np
from measure import header, iteration, row
from wignernj import wigner6j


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


def compare() -> None:
    """Seconds for one iteration on one core."""
    _seconds(2, 1)
    header("lmax", "steps", "baseline", "`--scheme riemann`", "`--scheme causal`")
    for lmax, steps in ((4, 6), (4, 12), (7, 6)):
        ours = [
            iteration(3, scheme=scheme, lmax=lmax, steps=steps, tmax=0.1, threads=1)[0]
            for scheme in ("riemann", "causal")
        ]
        seconds = _seconds(lmax, steps)
        row(lmax, steps, seconds, *ours)
        if steps == 12:
            # The window has 2 steps + 1 points on each axis.
            hours = seconds * (161 / 25) ** 5 * len(_terms(7)[1]) / len(_terms(lmax)[1]) / 3600
    print(
        f"\nExtrapolated from lmax 4 and 12 steps to lmax 7 and 80 steps: {hours:.0f} core-hours."
    )
