"""Spectra over frequency by Welch's method: the mean power of tapered segments that overlap."""

import numpy as np
from scipy import fft

from vrr_tn.arrays import Complexes, Floats


class Welch:
    """Segments have `length` samples that lie `gap` apart, and overlap by half.

    Only frequencies up to half of Nyquist's are kept, since higher ones have large aliases.
    """

    def __init__(self, length: int, gap: float) -> None:
        self.length, self.gap = length, gap
        self._kept = np.arange(-(length // 4), length // 4 + 1)
        self.frequency = 2 * np.pi * self._kept / (length * gap)
        taper = np.sin(np.pi * np.arange(length) / length) ** 2  # Hann's
        self._taper = taper * np.sqrt(gap / (taper @ taper))

    def transform(self, segment: Floats) -> Complexes:
        """∫ x(t) exp(iωt) dt over the last axis, scaled so that its mean square is the power."""
        return fft.ifft(segment * self._taper, norm="forward")[..., self._kept]

    def level(self, segment: Floats) -> Floats:
        """The tapered mean over the last axis."""
        return segment @ self._taper / self._taper.sum()

    def aliases(self, noise: Floats, variance: Floats) -> Floats:
        """What higher frequencies add to each of those kept, for a mode that white noise drives.

        Its power falls only as D/ω². So the excess is taken from the Ornstein-Uhlenbeck process
        with the same noise D and variance, whose spectra with and without sampling are known.
        """
        driven = (noise > 0) & (variance > 0)
        rate = np.where(driven, noise / np.where(driven, 2 * variance, 1), 1)[..., None]
        lost, sine = -np.expm1(-rate * self.gap), np.sin(self.frequency * self.gap / 2)
        sampled = self.gap * lost * (2 - lost) / (lost**2 + 4 * (1 - lost) * sine**2)
        return (driven * variance)[..., None] * (sampled - 2 * rate / (rate**2 + self.frequency**2))
