"""What a model out of equilibrium has besides γ."""

from dataclasses import dataclass, field

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import suggests_keywords


@dataclass(frozen=True, eq=False)
class Evolution:
    """The start, the linear terms and the noise of a model that is out of equilibrium.

    A subclass of `Model` returns one from its method `evolution`. The modes start from a Gaussian.
    They then follow this equation, in the model's own units:

        dφ/dt = force + linear φ + ½ γφφ + ξ,    ⟨ξ(t) ξ(t′)⟩ = noise δ(t - t′)

    Each argument is a numpy array over the n multiplets, and is kept as an attribute. An entry
    holds for every member of its multiplet. Give a diagonal matrix as its diagonal.

    Parameters
    ----------
    linear : array, shape (n,) or (n, n)
        The linear terms, in 1/time. Include any damping here, as -ν.
    noise : array, shape (n,) or (n, n)
        The strength of the white noise ξ, in φ²/time.
    covariance : array, shape (n,) or (n, n)
        The covariance at t = 0, in φ².
    mean : array, shape (n,), optional
        The mean at t = 0. Leave it out if the model has a symmetry, which makes it 0.
    force : array, shape (n,), optional
        A constant force, in φ/time. A symmetry makes it 0 too.

    Examples
    --------
    A flow that starts at rest, and is stirred at l = 3:

    >>> class Stirred(vrr_tn.SphereModel):
    ...     def evolution(self):
    ...         l = np.array(self.symmetry.labels)
    ...         return vrr_tn.Evolution(linear=-0.1 * l, noise=1.0 * (l == 3), covariance=0.0 * l)
    >>> result = vrr_tn.solve(Stirred({2: 1.0}, lmax=4), closure="bare", steps=10)
    >>> print(result.covariance(3)[-1, -1].round(2))  # the variance at t = 1
    0.75
    """

    linear: Floats
    noise: Floats
    covariance: Floats
    mean: Floats = field(default_factory=lambda: np.zeros(0))
    force: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name in ("mean", "force"):
            if not np.size(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(np.shape(self.linear)[:1]))


# The dataclass writes its own __init__, so no decorator can stand above that.
Evolution.__init__ = suggests_keywords(Evolution.__init__)  # type: ignore[method-assign]


def entries(matrix: Floats) -> tuple[Ints, Floats]:
    """The rows (a, b) on which a matrix is not zero, and its values there."""
    places = np.argwhere(matrix)
    return places[:, [0, -1]], matrix[tuple(places.T)]


def on_pairs(matrix: Floats, pairs: Ints) -> Floats:
    """The entries for rows of one mode or two."""
    a, b = pairs[..., 0], pairs[..., -1]
    return np.where(a == b, matrix[a], 0.0) if matrix.ndim == 1 else matrix[a, b]


def diagonal(matrix: Floats) -> Floats:
    return matrix if matrix.ndim == 1 else np.diag(matrix)
