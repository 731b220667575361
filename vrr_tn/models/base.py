"""The `Model` base class, and the `Evolution` of a model that is out of equilibrium.

Every model is a case of eq. 1 of the paper, with white noise added:

    dφ_a/dt = f_a + A_ab φ_b + ½ γ_abc φ_b φ_c + noise
"""

import copy
import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.keywords import option
from vrr_tn.subclassing import FormerNames
from vrr_tn.symmetry.base import ROUND_OFF_IN_E, Symmetry, first_members
from vrr_tn.symmetry.species import resized
from vrr_tn.tensor.rows import lookup

#: The settings of a model, by name, as a result keeps them among its attributes.
ModelSettings = dict[str, str | float]
#: The length of a hash in a result: short enough to print, and long enough never to collide.
HASH_DIGITS = 16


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


# The dataclass writes its own __init__, so that cannot take a decorator.
Evolution.__init__ = suggests_keywords(Evolution.__init__)  # type: ignore[method-assign]


class Model(FormerNames, ABC):
    """The base class of all models. Subclass it to write a model with a symmetry.

    A model in equilibrium has real modes φ of unit variance, which follow

        dφ_a/dt = -ν_a φ_a + ½ γ_abc φ_b φ_c + noise

    A subclass sets `name` and `symmetry`, and defines `vertex`. It defines `damping` and
    `wave_terms` if it has any. To leave equilibrium, it defines `evolution`. The other members suit
    any model. `vrr_tn.check_model` tests that the closures hold for your model.

    Attributes
    ----------
    name : str
        What results and messages call the model.
    symmetry : Symmetry
        How the modes fall into multiplets, which are sets of modes that share one correlation.
    known_up_to : int or None
        A run with `upto` sets this. It is the number of multiplets that are checked and recorded.

    Examples
    --------
    Burgers' equation on a ring, with the wavenumbers k = 1 to 4:

    >>> class Burgers(vrr_tn.Model):
    ...     name = "burgers"
    ...     symmetry = vrr_tn.Ring(4)
    ...
    ...     def vertex(self, triads):
    ...         k = triads + 1
    ...         is_sum = k[:, 0] == k.max(axis=1)
    ...         return np.where(is_sum, 1.0, -1.0) * k[:, 0]
    ...
    ...     def damping(self):
    ...         return 0.1 * np.array(self.symmetry.labels) ** 2
    >>> vrr_tn.solve(Burgers(), closure="bare", steps=10).correlation(1).shape
    (11,)
    """

    name: str
    symmetry: Symmetry
    known_up_to: int | None = None

    _renamed: ClassVar = {
        "_physics": "identifying_settings",
        "_settings": "further_settings",
        "_uncut": "for_gaussian_start",
        "_resized": "cut_at",
        "_last_surprise": "regular_beyond",
        "_bare": "nonzero_vertex",
        "_terms": "member_couplings",
    }

    @abstractmethod
    def vertex(self, triads: Ints) -> Floats:
        """The couplings γ_abc. Every subclass defines this.

        Parameters
        ----------
        triads : array of int, shape (n, 3)
            Rows (a, b, c) of multiplets, counted from 0. The multiplet a is the one that changes.

        Returns
        -------
        array, shape (n,)
            γ_abc for each row, without the symmetry's tensor E. In equilibrium it is a rate, in
            1/time. Out of equilibrium it is in the model's own units.

        Examples
        --------
        On the sphere, the row (0, 1, 1) means l = (1, 2, 2).

        >>> model = vrr_tn.SphereModel({2: 1.0})
        >>> model.vertex(np.array([[0, 1, 1], [1, 0, 1]])).round(3)
        array([0.   , 2.676])
        """

    def damping(self) -> Floats:
        """The rate ν at which each multiplet is damped. It is 0 unless a subclass says otherwise.

        Returns
        -------
        array, shape (multiplets,)
            ν in 1/time. In equilibrium, it comes with the noise that keeps the variance at 1.

        Examples
        --------
        >>> vrr_tn.ExplicitModel(np.zeros((2, 2, 2)), damping=0.5).damping()
        array([0.5, 0.5])
        """
        return np.zeros(len(self.symmetry.labels))

    def wave_terms(self) -> np.ndarray | None:
        """The linear terms of a model in equilibrium, other than its damping. By default, none.

        At unit variance the linear terms are L = -diag(ν) + waves. They must conserve Σ φ² or damp
        it, and they come with the noise -(L + Lᵀ), which keeps the variance at 1.

        Returns
        -------
        array, shape (multiplets, multiplets), or None
            In 1/time. For `Equations` it is complex: a diagonal, or blocks [k, field, field].

        Examples
        --------
        >>> vrr_tn.ExplicitModel(np.zeros((2, 2, 2)), linear=[[0, 3], [-3, 0]]).wave_terms()
        array([[ 0.,  3.],
               [-3.,  0.]])
        """
        return None

    def evolution(self) -> Evolution | None:
        """The start, the linear terms and the noise of a model that is out of equilibrium.

        Returns
        -------
        Evolution or None
            None means that the model is in equilibrium.

        Examples
        --------
        >>> model = vrr_tn.SphereModel({2: 1.0}, lmax=3, initial={"variance": {3: 2.0}})
        >>> model.evolution().covariance
        array([0., 0., 2.])
        """
        return None

    def identifying_settings(self) -> ModelSettings:
        """The settings that name the physics. A result keeps them among its attributes.

        Returns
        -------
        dict
            Strings and numbers, by name. By default it has a checksum of the model's numbers.
        """
        triads, values = self.nonzero_vertex()
        order = np.lexsort(triads.T)
        digest = hashlib.sha256(repr(list(self.symmetry.labels)).encode())
        evolution = self.evolution()
        rest = vars(evolution).values() if evolution else [self.damping()]
        waves = [] if (matrix := self.wave_terms()) is None else [matrix]
        for array in (triads[order], values[order], *rest, *waves):
            digest.update(_in_single_precision(np.asarray(array, float)))
        return {"model": "custom", "couplings": digest.hexdigest()[:HASH_DIGITS]}

    def further_settings(self) -> ModelSettings:
        """Any other settings that a result should keep, such as where the modes are cut.

        Returns
        -------
        dict
            Strings and numbers, by name. "time_unit" names the unit of time in tables and figures.
        """
        return {}

    def for_gaussian_start(self) -> "Model":
        """The model from which a sweep takes its first guess of C, a Gaussian in time.

        By default it is this model. On the sphere it has one more harmonic, as in the paper.
        """
        return self

    def cut_at(self, count: int) -> "Model":
        """The same physics with more or fewer multiplets. A run with `upto` needs this.

        Parameters
        ----------
        count : int
            How many multiplets the new model has. With species, each species has this many.

        Returns
        -------
        Model
            A new model. By default there is none, and this raises an `InputError`.

        Examples
        --------
        >>> model = vrr_tn.SphereModel({2: 1.0}, lmax=7)
        >>> list(model.cut_at(4).symmetry.labels)
        [1, 2, 3, 4]
        """
        raise InputError(
            f"{option('upto')} needs a model that can be cut anywhere, as those on the sphere and "
            f"KPZ can. Leave it out; {option('screen')} serves any model."
        )

    def regular_beyond(self) -> int:
        """A number of multiplets beyond which no new strong coupling appears. By default it is 0.

        A run with `upto` looks at least this far before it chooses its cut.
        """
        return 0

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, Floats]:
        """The triads on which γ is not zero, and γ on each.

        Parameters
        ----------
        count : int, optional
            Look only among the first `count` multiplets. By default, look among all.

        Returns
        -------
        triads : array of int, shape (n, 3)
            Rows (a, b, c) of multiplets, counted from 0.
        values : array, shape (n,)
            γ_abc, in the units of `vertex`.

        Examples
        --------
        >>> triads, values = vrr_tn.SphereModel({2: 1.0}).nonzero_vertex(2)
        >>> (triads + 1).tolist()  # as l
        [[2, 1, 2], [2, 2, 1]]
        """
        triads = np.asarray(self.symmetry.triads(count or len(self.symmetry.labels)))
        values = np.asarray(self.vertex(triads), float)
        return triads[values != 0], values[values != 0]

    def member_couplings(self) -> tuple[Ints, Floats]:
        """γ written out over the single modes, as a simulation of the mode equations needs it.

        Returns
        -------
        rows : array of int, shape (n, 3)
            Three modes in each row. Modes count from 0, through one multiplet after another.
        values : array, shape (n,)
            E × γ for each row, in the units of `vertex`.
        """
        first = first_members(self.symmetry)
        rows, values = [np.zeros((0, 3), int)], [np.zeros(0)]
        for triad, reduced in zip(*self.nonzero_vertex(), strict=True):
            tensor = self.symmetry.coupling(*triad.tolist())
            members = np.argwhere(np.abs(tensor) > ROUND_OFF_IN_E)
            rows.append(members + first[triad])
            values.append(reduced * tensor[tuple(members.T)])
        return np.concatenate(rows), np.concatenate(values)

    def _copy_with(self, count: int) -> Self:
        """A copy whose symmetry has `count` multiplets. It keeps a subclass's changes."""
        other, symmetry = copy.copy(self), resized(self.symmetry, count)
        if symmetry is None:
            raise InputError(
                f"{option('upto')} cannot cut the symmetry that this model was given. "
                f"Leave it out; {option('screen')} serves any model."
            )
        other.symmetry = symmetry
        return other

    def _check_damping_follows(self) -> None:
        try:
            follows = np.shape(self.damping()) == (len(self.symmetry.labels),)
        except (LookupError, ValueError):
            follows = False
        if not follows:
            raise InputError(
                f"{option('upto')} changes the cut, but the model's damping keeps its old "
                "length. " + advise_cut()
            )


def _in_single_precision(array: Floats) -> bytes:
    """The array's bytes without its round-off. Exponents that do not fit are kept apart."""
    fraction, exponent = np.frexp(array + 0.0)
    if np.abs(exponent).max(initial=0) < -np.finfo(np.float32).minexp:
        return (array + 0.0).astype("<f4").tobytes()
    return fraction.astype("<f4").tobytes() + exponent.astype("<i4").tobytes()


def values_at(rows: Ints, triads: Ints, values: Floats) -> Floats:
    """γ on each of `rows`, given its `values` on `triads`. It is 0 on any other row."""
    return np.append(values, 0.0)[lookup(rows, triads)]


def entries(matrix: np.ndarray) -> tuple[Ints, np.ndarray]:
    """The rows (a, b) on which a matrix is not zero, and its values.

    Here and below, a vector is a diagonal, and three axes are the blocks along a diagonal.
    """
    places = np.argwhere(matrix)
    rows = places[:, :1] * matrix.shape[1] + places[:, 1:] if matrix.ndim == 3 else places
    return rows[:, [0, -1]], matrix[tuple(places.T)]


def on_pairs(matrix: np.ndarray, pairs: Ints) -> np.ndarray:
    """A matrix's entries for rows (a, b), or (a,) for the diagonal."""
    a, b = pairs[..., 0], pairs[..., -1]
    blocks = as_blocks(matrix)
    size = blocks.shape[1]
    return np.where(a // size == b // size, blocks[a // size, a % size, b % size], 0.0)


def diagonal(matrix: np.ndarray) -> np.ndarray:
    """The diagonal of a matrix that may be stored as its diagonal already."""
    return matrix if matrix.ndim == 1 else matrix.diagonal(0, -2, -1).ravel()


def as_blocks(matrix: np.ndarray) -> np.ndarray:
    """A view of a matrix as the blocks [block, n, n] along its diagonal."""
    return matrix[:, None, None] if matrix.ndim == 1 else matrix.reshape(-1, *matrix.shape[-2:])


def linear_terms(model: Model) -> np.ndarray:
    """L = -diag(ν) + waves of a model in equilibrium, in the form of its waves."""
    damping, waves = np.asarray(model.damping(), float), model.wave_terms()
    if waves is None:
        return -damping
    size = as_blocks(waves).shape[1]
    return waves - (damping.reshape(-1, size, 1) * np.eye(size)).reshape(waves.shape)


def advise_cut() -> str:
    """The advice for a model whose numbers do not follow its cut."""
    return (
        "Compute its numbers from self.symmetry.labels, or give the model its cut and leave "
        f"{option('upto')} out."
    )
