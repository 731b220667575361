"""The fields of an equation file as real numbers, and their quadratic term in real space.

A state holds √2 Re û and √2 Im û of each mode, or û alone where k = -k. So each member has the
variance ⟨|û|²⟩, and a mode is a multiplet like any other.

Products are taken on a grid. This shares the parsed terms with the solver, and not its couplings.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import fft, sparse

from vrr_tn.arrays import Complexes, Floats, Ints
from vrr_tn.symmetry.base import Symmetry, member_counts
from vrr_tn.symmetry.shifts import PeriodicFields

if TYPE_CHECKING:
    from vrr_tn.models.fields.model import Equations

#: The mean of a product is round-off if it is below this share of the product.
_ROUND_OFF = 1e-12
#: In a step, one point of one transform takes as long as so many terms of a sum.
_TERMS_PER_POINT = 40
#: A transform holds so many copies of its grid.
_COPIES = 4


def real_counts(symmetry: Symmetry) -> Ints:
    """The number of real members that a simulation has for each multiplet."""
    if isinstance(symmetry, PeriodicFields):
        return np.repeat(2 - symmetry.base.is_real, len(symmetry.names))
    return member_counts(symmetry)


def times_i(sizes: Ints) -> sparse.csr_array:
    """The map of states that multiplies each complex mode by i, and each real one by 0."""
    real = (np.cumsum(sizes) - sizes)[sizes == 2]
    places = np.append(real, real + 1), np.append(real + 1, real)
    return sparse.csr_array((np.repeat([-1.0, 1.0], len(real)), places), (sizes.sum(),) * 2)


class FieldFlow:
    """The quadratic term of an equation file, by the pseudo-spectral method.

    A box has over 3 kmax points a side, so that no alias reaches a mode. A ring has its sites.
    """

    def __init__(self, model: "Equations") -> None:
        system, sizes = model.system, real_counts(model.symmetry)
        vectors, self._products = model.symmetry.base.vectors, system.products
        self._first, self._complex = np.cumsum(sizes) - sizes, sizes == 2
        self._points = model.sites or fft.next_fast_len(3 * system.domain.kmax + 1, real=True)
        # Only k_x ≥ 0 is held, so the plane k_x = 0 needs the opposite wavevectors too.
        self._shape = (vectors.max() + 1, *[self._points] * (vectors.shape[1] - 1))
        self._axes = tuple(range(2, 1 + vectors.shape[1]))
        self._places, self._plane = tuple(vectors.T), np.flatnonzero(vectors[:, 0] == 0)[1:]
        self._opposite = tuple(-vectors[self._plane].T)
        variances = np.ones(len(sizes)) if model.variances is None else model.variances
        unit = np.sqrt(variances / sizes).reshape(len(vectors), -1)  # û for a member of 1
        self._factors = system.factors * unit
        self._outers = system.outers / np.where(unit > 0, unit, np.inf)
        points = (len(self._factors) + len(self._outers)) * self._points ** vectors.shape[1]
        self.terms, self.floats = _TERMS_PER_POINT * points, _COPIES * points
        if self._products:  # a mean that is conserved must not pick up round-off
            probe = self._on_grid(np.random.default_rng(0).standard_normal((sizes.sum(), 1)))
            probe = probe.reshape(len(probe), -1)
            self._outers[np.abs(probe.mean(1)) <= _ROUND_OFF * np.abs(probe).mean(1), 0] = 0

    def __call__(self, state: Floats) -> Floats:
        rate = np.zeros_like(state)
        if self._products:
            spectra = fft.rfft(self._on_grid(state), axis=1, norm="forward")[:, : self._shape[0]]
            spectra = fft.fftn(spectra, axes=self._axes, norm="forward")[:, *self._places]
            modes = np.einsum("nkf,nkr->kfr", self._outers, spectra).reshape(-1, state.shape[1])
            rate[self._first] = modes.real
            rate[self._first[self._complex] + 1] = modes.imag[self._complex]
        return rate

    def modes(self, state: Floats) -> Complexes:
        """The members of each mode as one complex number, over [mode, realisation]."""
        modes = state[self._first].astype(complex)
        modes.imag[self._complex] = state[self._first[self._complex] + 1]
        return modes

    def _on_grid(self, state: Floats) -> Floats:
        """The sum of the products under each outer operator, as [outer, x, …, realisation]."""
        count = state.shape[1]
        modes = self.modes(state).reshape(*self._factors.shape[1:], count)
        values = np.einsum("nkf,kfr->nkr", self._factors, modes)
        spectra = np.zeros((len(values), *self._shape, count), complex)
        spectra[:, *self._places] = values
        if self._axes:
            spectra[:, *self._opposite] = values[:, self._plane].conj()
            spectra = fft.ifftn(spectra, axes=self._axes, norm="forward", overwrite_x=True)
        factors = fft.irfft(spectra, self._points, axis=1, norm="forward")
        sums = np.zeros((len(self._outers), *factors.shape[1:]))
        for outer, left, right, weight in self._products:
            sums[outer] += weight * factors[left] * factors[right]
        return sums
