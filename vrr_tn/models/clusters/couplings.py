"""The couplings of VRR between populations, and the coherence time.

Masses are in M☉, lengths in parsecs and times in Myr. A population K has N_K stars of mass m_K on
orbits (a_K, e_K) around a black hole of mass M. For even l:

    J_l[K, K′] = G m_K′ · 4π/(2l+1) · P_l(0)² · s_l[K, K′] / √(G M a_K (1 - e_K²))
    j_l[K, K′] = J_l[K, K′] √(N_K′ / 4π)
    1/Tc(K)²   = Σ_l l(l+1)(2l+1)/8π · Σ_K′ j_l[K, K′]²

J_l generalises the spectrum in eq. A2 of the paper, and j_l is J_l for fields of unit variance.
s_l is `orbits.mean_kernel`, or its root mean square over the stars of a bin. It is symmetric, so
L_K J[K, K′] = L_K′ J[K′, K], and energy and angular momentum are conserved.
"""

import math
from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.clusters.contents import Contents
from vrr_tn.models.clusters.orbits import Bin, mean_kernel, mean_squares

#: The gravitational constant in pc³ / (M☉ Myr²). scipy.constants is too slow to import.
G = 4.498502e-3


def of_all_species(contents: Contents, lint: int) -> tuple[Floats, Floats]:
    """The couplings j[l, K, K′], and the angular momentum L of one star of each population.

    j has the shape (lint + 1, species, populations), with the tracers' rows last.

    The stars of a bin differ in L, and a radial one turns arbitrarily fast. The bin takes the L
    with which it has the coherence time of its typical orbit.
    """
    listed, count = len(contents.populations), len(contents.counts)
    orbits = np.concatenate([contents.population_orbits, contents.tracer_orbits])
    single = _kernels(contents, orbits, lint)
    kernel = single[:, :count].copy()
    if contents.bins:
        kernel[:, listed:, :listed] = kernel[:, :listed, listed:].swapaxes(1, 2)
        kernel[:, listed:, listed:] = _between_bins(contents.bins, lint)
    j = _couplings_from_kernel(contents, orbits, single)
    mutual = _couplings_from_kernel(contents, orbits[:count], (kernel + kernel.swapaxes(1, 2)) / 2)
    slowing = coherence_times(j[:, :count]) / coherence_times(mutual)
    slowing[:listed] = 1
    j[:, :count] = mutual / slowing[:, None]
    return j, contents.masses * _specific_momenta(contents.black_hole, orbits[:count]) * slowing


def on_orbits(contents: Contents, orbits: Floats, lint: int) -> Floats:
    """The couplings j[l, orbit, K′] that act on single stars, for rows (a, e)."""
    return _couplings_from_kernel(contents, orbits, _kernels(contents, orbits, lint))


def coherence_times(couplings: Floats) -> Floats:
    """The coherence time of each species K, from j[l, K, K′].

        1/Tc(K)² = Σ_l l(l+1)(2l+1)/8π · Σ_K′ j_l[K, K′]²

    For one population on circular orbits, with l = 2 alone, this is eq. E5 of the paper:

        Tc = √(80/3) √(a³/GM) M / (m √N)
    """
    return (multipole_weights(np.arange(len(couplings))) @ (couplings**2).sum(axis=2)) ** -0.5


def multipole_weights(l: Ints) -> Floats:
    """l(l+1)(2l+1)/8π: the weight of j_l² in 1/Tc²."""
    return l * (l + 1) * (2 * l + 1) / (8 * np.pi)


def _specific_momenta(black_hole: float, orbits: Floats) -> Floats:
    """The angular momentum per unit mass, √(G M a (1 - e²)), in pc²/Myr, for rows (a, e)."""
    a, e = orbits.T
    return np.sqrt(G * black_hole * a * (1 - e) * (1 + e))


def _kernels(contents: Contents, orbits: Floats, lint: int) -> Floats:
    """The orbit averages s, over [even l, orbit, K′]."""
    multipoles, sources = range(2, lint + 1, 2), contents.population_orbits
    listed = [mean_kernel(orbits, at, multipoles) for at in sources[: len(contents.populations)]]
    binned = np.sqrt(mean_squares(orbits, contents.bins, multipoles))
    return np.concatenate([*(column[..., None] for column in listed), binned], axis=2)


def _between_bins(bins: Sequence[Bin], lint: int) -> Floats:
    """The root mean square of s over the stars of two bins, over [even l, bin, bin]."""
    samples, shares = zip(*(one.sample() for one in bins), strict=True)
    squares = mean_squares(np.concatenate(samples), bins, range(2, lint + 1, 2))
    firsts = np.cumsum([0, *map(len, shares[:-1])])
    squares = np.add.reduceat(squares * np.concatenate(shares)[:, None], firsts, axis=1)
    # The outer bin's radial stars matter, and only as a source is it sampled finely enough.
    a = np.array([one.orbit[0] for one in bins])
    return np.sqrt(np.where(a[:, None] <= a, squares, squares.swapaxes(1, 2)))


def _couplings_from_kernel(contents: Contents, orbits: Floats, kernel: Floats) -> Floats:
    """j[l, orbit, K′] from the orbit averages s, by the first two formulas at the top."""
    couplings = np.zeros((2 * len(kernel) + 1, *kernel.shape[1:]))
    sources = G * contents.masses * np.sqrt(contents.counts / (4 * np.pi))
    ratios = sources / _specific_momenta(contents.black_hole, orbits)[:, None]
    for l in range(2, len(couplings), 2):
        legendre = math.comb(l, l // 2) / 2**l  # |P_l(0)|
        couplings[l] = 4 * np.pi / (2 * l + 1) * legendre**2 * kernel[l // 2 - 1] * ratios
    return couplings
