"""The KPZ equation on a ring, for the slope u = ∂h/∂x: ∂u/∂t = ν u'' + λ u u' + noise."""

import math

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, choice, real_number, whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Evolution, Model, ModelSettings
from vrr_tn.symmetry.ring import Ring

#: The range of each parameter, within which γ, the damping and their squares do not overflow.
_SMALLEST, _LARGEST = 1e-12, 1e12


class KPZ(Model):
    """The KPZ equation on a ring, for the Fourier modes k = 1…kmax of the slope u.

    `coupling` is λ, and `amplitude` is A = D/2ν, the stationary variance of each orthonormal mode.
    With `initial`, which is "flat" or "stationary", the model is out of equilibrium and the modes
    keep their units. Without it, they are scaled to unit variance.
    """

    name = "kpz"
    _initial: str | None = None

    def __init__(
        self,
        kmax: int = 8,
        nu: float = 0.1,
        coupling: float = 1.0,
        length: float = 2 * math.pi,
        amplitude: float = 1.0,
        initial: str | None = None,
    ) -> None:
        self.kmax = whole_number(option("kmax"), kmax, 2, limits.KMAX)
        self.nu = real_number(option("nu"), nu, 0, _LARGEST)
        self.coupling = real_number(option("coupling"), coupling, -_LARGEST, _LARGEST)
        self.length = real_number(option("length"), length, _SMALLEST, _LARGEST)
        self.amplitude = real_number(option("amplitude"), amplitude, _SMALLEST, _LARGEST)
        if initial is not None:
            self._initial = choice(option("initial"), initial, ["flat", "stationary"])
        if self._initial == "flat" and not self.nu:
            raise InputError(
                f"With {option('nu', 0)} there is no noise, so a flat line stays flat. Give a "
                f"{option('nu')} above 0."
            )
        self.symmetry = Ring(self.kmax)
        self.wavenumbers = self._own_wavenumbers()

    def _own_wavenumbers(self) -> Floats:
        return 2 * math.pi / self.length * np.arange(1, self.kmax + 1, dtype=np.float64)

    def has_own_wavenumbers(self) -> bool:
        """Whether `wavenumbers` and the symmetry still follow from `kmax` and `length`."""
        own = self._own_wavenumbers()
        return len(own) == len(self.symmetry.labels) and np.array_equal(self.wavenumbers, own)

    def vertex(self, triads: Ints) -> Floats:
        """γ = ±λ q √(2A/L), where q is the wavenumber of the mode that changes.

        The sign is + if q is the sum of the other two wavenumbers.
        """
        sign = np.where(triads[:, 0] == triads.max(axis=1), 1, -1)
        return self.vertex_per_wavenumber() * sign * self.wavenumbers[triads[:, 0]]

    def vertex_per_wavenumber(self) -> float:
        """λ √(2A/L) for modes of unit variance, and λ √(2/L) for modes in their own units."""
        unit = self.amplitude if self._initial is None else 1.0
        return self.coupling * math.sqrt(2 * unit / self.length)

    def damping(self) -> Floats:
        return self.nu * self.wavenumbers**2

    def evolution(self) -> Evolution | None:
        if self._initial is None:
            return None
        damping = np.asarray(self.damping(), float)
        variance = np.full(len(damping), 0.0 if self._initial == "flat" else self.amplitude)
        return Evolution(-damping, 2 * self.amplitude * damping, variance)

    def cut_at(self, count: int) -> Model:
        other = self._copy_with(whole_number(option("kmax"), count, 2, limits.KMAX))
        other.kmax = count
        other.wavenumbers = other._own_wavenumbers()
        other._check_damping_follows()
        return other

    def identifying_settings(self) -> ModelSettings:
        return {
            "model": self.name,
            "nu": self.nu,
            "coupling": self.coupling,
            "length": self.length,
            "amplitude": self.amplitude,
            **({"initial": self._initial} if self._initial else {}),
        }

    def further_settings(self) -> ModelSettings:
        return {"kmax": len(self.symmetry.labels)}
