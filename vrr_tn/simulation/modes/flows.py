"""The quadratic term ½ γ_abc φ_b φ_c, for a batch of states [member, realisation].

Each flow also gives `strength`, Σ_bc γ_abc² for each member a, which sets the time step.
"""

import numpy as np
from scipy import fft

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Model
from vrr_tn.models.kpz import KPZ
from vrr_tn.runtime.jit import kernel


class TermFlow:
    """Any model, term by term."""

    def __init__(self, model: Model, members: int) -> None:
        rows, values = model.member_couplings()
        self.strength = np.bincount(rows[:, 0], values**2, members)
        once = rows[:, 1] <= rows[:, 2]  # γ_abc = γ_acb
        self.rows = np.ascontiguousarray(rows[once], np.int64)
        self.values = np.where(rows[:, 1] == rows[:, 2], values / 2, values)[once]

    def __call__(self, state: Floats) -> Floats:
        rate = np.zeros_like(state)
        _add_terms(self.rows, self.values, state, rate)
        return rate


@kernel()
def _add_terms(rows: Ints, values: Floats, state: Floats, rate: Floats) -> None:
    for term, value in enumerate(values):
        a, b, c = rate[rows[term, 0]], state[rows[term, 1]], state[rows[term, 2]]
        for i in range(len(a)):
            a[i] += value * b[i] * c[i]


class SpectralFlow:
    """KPZ's (λ/2) ∂(u²)/∂x, with u² on more than 3 kmax points so that no alias reaches a mode."""

    def __init__(self, model: KPZ) -> None:
        self.kmax = model.kmax
        self.points = fft.next_fast_len(3 * model.kmax + 1, real=True)
        speed = model.vertex_per_wavenumber() * model.wavenumbers
        self.factor = speed[:, None] / 4
        triads = 2 * model.kmax - 1 - np.arange(1, model.kmax + 1)
        self.strength = np.repeat(speed**2 * triads / 2, 2)

    def __call__(self, state: Floats) -> Floats:
        kept = slice(1, self.kmax + 1)
        spectrum = np.zeros((self.points // 2 + 1, state.shape[1]), complex)
        spectrum.real[kept], spectrum.imag[kept] = state[0::2], -state[1::2]
        field = fft.irfft(spectrum, self.points, axis=0, norm="forward")  # 2 Σ (a cos + b sin)
        field *= field
        square = fft.rfft(field, axis=0, norm="forward")[kept]
        rate = np.empty_like(state)
        rate[0::2], rate[1::2] = -self.factor * square.imag, -self.factor * square.real
        return rate
