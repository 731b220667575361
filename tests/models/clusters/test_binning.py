"""What bins cost in the decay, against a cusp of many separate orbits. `-s` prints the figures."""

import numpy as np
import pytest

from vrr_tn import Cluster, Sphere
from vrr_tn.symmetry.sphere import elsasser

HOLE, LMAX, STEPS = 4.28e6, 6, 80
CUSP = dict(name="c", slope=1.75, star_mass=1, mass=1e4, within=0.01, a=[1e-3, 10**-0.5])
STARS = [{"name": f"e={e}", "a": 0.02, "e": e} for e in (0.3, 0.707, 0.95)]

pytestmark = pytest.mark.slow


def bare_closure(cluster, tmax):
    """C[l, t, star] for l = 1, 2, 3, from dC/dt = -Σ ∗ C in matrices over all species."""
    triangles = Sphere(LMAX).triads(LMAX) + 1
    weight = np.zeros((LMAX + 1,) * 3)
    weight[tuple(triangles.T)] = elsasser(triangles) ** 2 / (2 * triangles[:, 0] + 1)
    j = np.pad(cluster.multipole_couplings(), ((0, 0), (0, 0), (0, len(STARS))))

    def self_energy(c):
        total = np.zeros_like(c)
        for q in (2, 4):
            total += np.tensordot(weight[:, :, q], c, 1) * (j[q] @ c[q] @ j[q].T)
            for b in (2, 4):
                total -= weight[:, b, q, None, None] * (c[b] @ j[b].T) * (j[q] @ c[q])
        return total

    dt, one = tmax / STEPS, np.eye(j.shape[1]) + np.zeros((LMAX + 1, 1, 1))
    C, sigma, slope = [one], [self_energy(one)], 0
    implicit = np.linalg.inv(one + dt**2 / 4 * sigma[0])
    for n in range(1, STEPS + 1):
        memory, now = dt * sum(sigma[n - k] @ C[k] for k in range(1, n)), C[-1]
        for _ in range(4):
            latest = self_energy(now)
            now = implicit @ (C[-1] - dt / 2 * (slope + memory + dt / 2 * latest))
        C.append(now)
        sigma.append(latest)
        slope = memory + dt / 2 * (latest + sigma[0] @ now)
    return np.einsum("tlkk->ltk", np.array(C))[1:4, :, -len(STARS) :]


@pytest.fixture(scope="module")
def separate():
    """Ninety orbits, 18 in a by 5 in e, around the stars. The rest moves their Tc by under 1%."""
    shells, (nodes, weights) = (
        Cluster(HOLE, cusps=[CUSP | {"bins": 24}]),
        np.polynomial.legendre.leggauss(5),
    )
    populations = [
        {"name": f"{a} {e}", "count": count * e * weight, "mass": 1, "a": a, "e": e}
        for count, a in zip(shells.counts[3:21], shells.orbits[3:21, 0], strict=True)
        for e, weight in zip((nodes + 1) / 2, weights, strict=True)
    ]
    cluster = Cluster(HOLE, populations, tracers=STARS)
    times = np.array([cluster.coherence_times()[star["name"]] for star in STARS])
    return times, bare_closure(cluster, 2 * times.max())


@pytest.mark.parametrize("bins", [2, 4, 8, 16, 32])
def test_the_estimate_covers_the_error(separate, bins):
    times, expected = separate
    cluster = Cluster(HOLE, cusps=[CUSP | {"bins": bins}], tracers=STARS)
    found, t = bare_closure(cluster, 2 * times.max()), np.linspace(0, 2 * times.max(), STEPS + 1)
    assert list(cluster.coherence_times().values())[bins:] == pytest.approx(times, rel=0.01)
    errors = (np.abs(found - expected) * (t[:, None] <= 2 * times)).max(axis=(0, 1))
    (home,) = (one for one in cluster.binning().values() if one["a"][0] < 0.02 < one["a"][1])
    ours, theirs = (
        np.array([np.interp(-0.5, -np.minimum.accumulate(star), t) for star in C[1].T])
        for C in (found, expected)
    )
    print(bins, errors.round(3), round(home["correlation_error"], 3), (ours / theirs - 1).round(3))
    assert home["correlation_error"] / 3 < errors[1] < home["correlation_error"]
