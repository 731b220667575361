"""Flows on the sphere: vector resonant relaxation (VRR), Euler flow and any other spectrum J_l.

The modes are the harmonics a = (l, m), and the couplings are eq. A2 of the paper:

    γ_abc = E_abc (J_c - J_b)

E is the Elsasser coefficient, from `symmetry/sphere.py`. `VRR` has one population and measures
time in coherence times. `clusters/couplings.py` has J_l and Tc in physical units.
"""

import copy
import json
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, real_number, suggests_keywords, whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Evolution, Model, ModelSettings
from vrr_tn.models.inputs import FASTEST, LARGEST, initial_table, refuse_without_initial
from vrr_tn.models.labelled import by_label
from vrr_tn.subclassing import inherits
from vrr_tn.symmetry.sphere import Sphere, elsasser

#: J_2 in units where the coherence time Tc (eq. E5 of the paper) and the variance C0 are 1.
#: It follows from 1/Tc² = C0 J_2² l(l+1)(2l+1)/8π at l = 2.
QUADRUPOLE = math.sqrt(8 * math.pi / 30)
#: The default cut, which is the paper's.
PAPER_LMAX = 7
#: The default for a cluster's torques. Higher multipoles shorten Tc by only a few per cent.
CLUSTER_LINT = 4
#: A spectrum that is a function must be valid up to this multiple of lmax. Beyond that, only
#: multipoles with this share of the strongest one's effect count, and not a tail that wiggles.
_LOOK_AHEAD, _FELT = 8, 1e-8
#: A drop in the spectrum is an edge if its effect is this many times that of all before it.
_SHARPER = 4
#: A table that ends with this many consecutive l was probably cut from a formula.
_UNBROKEN = 5

Spectrum = Callable[[int], float] | Mapping[int, float] | Sequence[float] | Floats
ForEachL = float | Spectrum


class SphereModel(Model):
    """A flow on the sphere, given by its spectrum J_l.

    The field φ = Σ φ_lm Y_lm is carried along the contours of ψ = Σ J_l φ_lm Y_lm. Vector resonant
    relaxation is such a flow, and so is Euler flow. In equilibrium each φ_lm has unit variance.
    A result names its modes by l.

    Parameters
    ----------
    spectrum : function, dict or list
        J_l in 1/time. Give a function of l, a dict by l, or the list J_1, J_2, …. An l that you
        leave out has J_l = 0. A series of pandas or xarray is read by its labels, which are l.
    lmax : int
        The highest l that is kept, from 2 to 1,000.
    initial : dict, optional
        `{"variance": …}` starts the flow out of equilibrium, with this variance in each φ_lm. Give
        one number for all l, or any form that `spectrum` takes.
    damping : float, function, dict or list, optional
        The rate at which each φ_lm decays, in 1/time. It needs `initial`.
    noise : float, function, dict or list, optional
        The strength of the white noise on each φ_lm, in φ²/time. It needs `initial`.

    Examples
    --------
    Euler flow in equilibrium:

    >>> euler = vrr_tn.SphereModel(lambda l: -1 / (l * (l + 1)), lmax=5)
    >>> result = vrr_tn.solve(euler, closure="bare", tmax=2, steps=10)
    >>> print(result.correlation(3)[-1].round(2))
    0.17

    A flow that starts with l = 3 and 4 alone, and then decays:

    >>> start = {"variance": {3: 1, 4: 1}}
    >>> flow = vrr_tn.SphereModel([-1 / 2, -1 / 6, -1 / 12], lmax=5, initial=start, damping=0.1)
    >>> vrr_tn.solve(flow, closure="bare", steps=10).covariance(3).shape
    (11, 11)
    """

    name = "sphere"
    #: The variance, the damping and the noise as they were given, for a flow out of equilibrium.
    _for_each_l: dict[str, ForEachL] | None = None
    _renamed: ClassVar = Model._renamed | {"_spectrum": "multipole_strengths"}

    @suggests_keywords
    def __init__(
        self,
        spectrum: Spectrum,
        lmax: int = PAPER_LMAX,
        *,
        initial: Mapping[str, ForEachL] | None = None,
        damping: ForEachL | None = None,
        noise: ForEachL | None = None,
    ) -> None:
        self._lmax = whole_number(option("lmax"), lmax, 2, limits.LMAX)
        self.symmetry = Sphere(self._lmax)
        spectrum = by_label("spectrum", spectrum)
        self._function = spectrum if callable(spectrum) else None
        if (table := _as_table(spectrum, self._lmax)) is None:
            raise InputError(
                f"'spectrum' cannot be {textfile.shown(spectrum)}. It must be a function of l, "
                "a mapping or a list J_1, J_2, …."
            )
        self._table = _checked_spectrum(table)
        self._every_l: dict[int, float] = {}
        rates = {"damping": damping, "noise": noise}
        if initial is None:
            refuse_without_initial(rates)
            return
        given = {"initial variance": _initial_variance(initial), **rates}
        self._for_each_l = {
            name: copy.copy(by_label(name, x)) for name, x in given.items() if x is not None
        }
        for name in given:
            self._up_to_cut(name)

    def _up_to_cut(self, name: str) -> Floats:
        given = (self._for_each_l or {}).get(name, 0.0)
        bounds = (-FASTEST, FASTEST) if name == "damping" else (0, LARGEST)
        return _by_l(name, given, len(self.symmetry.labels), bounds)

    def damping(self) -> Floats:
        return self._up_to_cut("damping") if self._for_each_l else super().damping()

    def evolution(self) -> Evolution | None:
        if self._for_each_l is None:
            return None
        linear = -np.asarray(self.damping(), float)
        return Evolution(linear, self._up_to_cut("noise"), self._up_to_cut("initial variance"))

    def multipole_strengths(self, lmax: int) -> Floats:
        """The spectrum as an array.

        Parameters
        ----------
        lmax : int
            The last l to give. A spectrum that is a function counts as 0 beyond the model's cut.

        Returns
        -------
        array, shape (lmax + 1,)
            J_l in 1/time, for l = 0 to `lmax`.

        Examples
        --------
        >>> vrr_tn.SphereModel({2: 1.0, 4: 0.25}).multipole_strengths(5)
        array([0.  , 0.  , 1.  , 0.  , 0.25, 0.  ])
        """
        return np.array([self._table.get(l, 0.0) for l in range(lmax + 1)])

    def highest_multipole(self) -> int:
        """The last l whose J_l is not 0. It may lie beyond the cut, and is at least 1.

        Examples
        --------
        >>> vrr_tn.SphereModel({2: 1.0, 10: 0.04}, lmax=7).highest_multipole()
        10
        """
        strengths = self.multipole_strengths(max([len(self.symmetry.labels), *self._table]))
        return int(np.flatnonzero(strengths).max(initial=1))

    def spectrum_ends(self) -> bool:
        """True for a dict or a list. False for a function, which may go on beyond any cut."""
        return self._function is None

    def table_stops_short(self) -> bool:
        """Whether a dict or a list looks like the start of a formula, and ends before the cut."""
        last = self.highest_multipole()
        unbroken = all(last - back in self._table for back in range(_UNBROKEN))
        return self.spectrum_ends() and unbroken and last < len(self.symmetry.labels)

    def vertex(self, triads: Ints) -> Floats:
        """The couplings γ_abc = E^L (J_c - J_b), where E^L is the Elsasser coefficient.

        This is eq. A2 of the paper, without the unit tensor E^ΔM of the symmetry.

        Parameters
        ----------
        triads : array of int, shape (n, 3)
            Rows (a, b, c), each of them l - 1. The multiplet a is the one that changes.

        Returns
        -------
        array, shape (n,)
            γ_abc in 1/time.
        """
        triangles = triads + 1
        spectrum = self.multipole_strengths(int(triangles.max(initial=0)))
        values = spectrum[triangles[:, 2]] - spectrum[triangles[:, 1]]
        values[values != 0] *= elsasser(triangles[values != 0])
        return values

    def for_gaussian_start(self) -> Model:
        """The model with one more harmonic. The paper's code takes its first guess of C from it."""
        try:
            wider = self._copy_with(len(self.symmetry.labels) + 1)
            if not inherits(self, SphereModel, "vertex", "nonzero_vertex", "multipole_strengths"):
                wider.nonzero_vertex()
        except (LookupError, ValueError):  # a subclass's numbers may end at its cut
            return self
        return wider

    def cut_at(self, count: int) -> Model:
        other = self._copy_with(count)
        other._lmax, other._table = count, self._read_to(count)
        other._check_damping_follows()
        return other

    def _read_to(self, lmax: int) -> dict[int, float]:
        """The spectrum by l. A function is evaluated beyond the cut, up to `lmax`."""
        function, unread = self._function, range(self._lmax + 1, min(lmax, limits.LMAX) + 1)
        return self._table | _checked_spectrum({l: function(l) for l in unread} if function else {})

    def regular_beyond(self) -> int:
        """The last l at which the spectrum rises, or drops more sharply than anywhere before."""
        near = self._read_to(_LOOK_AHEAD * self._lmax)
        table = self._distant() | near
        l = np.arange(max(table, default=0) + 2 * self.spectrum_ends() + 1)
        size = np.abs([0.0, 0.0, *(table.get(own, 0.0) for own in l.tolist())])
        before = np.maximum(size[1:-1], size[:-2])
        # A jump of J at l adds about l³ J² to the curvature of a low harmonic's correlation.
        felt, drop = l**3 * size[2:] ** 2, (l - 2) ** 3 * (size[:-2] - size[2:]).clip(0) ** 2
        rises = (size[2:] > before) & (np.isin(l, list(near)) | (felt > _FELT * felt.max()))
        if rises[-2:].any():  # a spectrum that grows without end is irregular nowhere in particular
            rises &= l <= max(near, default=0)
        edges = drop[1:] > _SHARPER * np.maximum.accumulate(np.maximum(drop, felt * rises))[:-1]
        return int(max(l[rises].max(initial=0), l[1:][edges & (drop[1:] > 0)].max(initial=0)))

    def _distant(self) -> dict[int, float]:
        """A function's values at all l, as far as it gives numbers. Copies share them."""
        if self._function and not self._every_l:
            with np.errstate(all="ignore"), suppress(LookupError, ValueError, ArithmeticError):
                for l in range(1, limits.LMAX + 1):
                    self._every_l[l] = real_number("J", self._function(l))
        return self._every_l

    def identifying_settings(self) -> ModelSettings:
        return {"model": self.name, "spectrum": json.dumps(dict(sorted(self._table.items())))}

    def further_settings(self) -> ModelSettings:
        lmax = len(self.symmetry.labels)
        settings: ModelSettings = {"lmax": lmax}
        if self._for_each_l and (evolution := self.evolution()):
            settings["definition"] = (
                f"spectrum = {self.multipole_strengths(lmax)[1:].tolist()}\n"
                f"damping = {(-evolution.linear).tolist()}\nnoise = {evolution.noise.tolist()}\n"
                f"initial = {{ variance = {evolution.covariance.tolist()} }}\n"
            )
        return settings


class VRR(SphereModel):
    """Vector resonant relaxation of one population, with time in units of Tc.

    The spectrum is eq. I1 of the paper: J_l = J_2 (2/l)² for even l ≤ lint, and otherwise 0.
    """

    name = "vrr"

    def __init__(self, lmax: int = PAPER_LMAX, lint: int = 2) -> None:
        self._lint = lint = checked_lint(lint)
        super().__init__({l: QUADRUPOLE * (2 / l) ** 2 for l in range(2, lint + 1, 2)}, lmax)

    def identifying_settings(self) -> ModelSettings:
        return {"model": self.name, "lint": self._lint}


def checked_lint(lint: Any) -> int:
    """The highest interacting multipole, which must be even."""
    lint = whole_number(option("lint"), lint, 2, limits.LMAX)
    if lint % 2:
        raise InputError(
            f"{option('lint')} cannot be {lint}: odd multipoles do not interact. "
            f"Use {lint - 1} or {lint + 1}."
        )
    return lint


def _initial_variance(initial: Any) -> ForEachL:
    start = initial_table(initial)
    if start.keys() != {"variance"}:
        raise InputError(
            "On the sphere, 'initial' has a 'variance' for each l and nothing else: a mean or a "
            "covariance would break the symmetry. For those, use vrr_tn.ExplicitModel."
        )
    return start["variance"]


def _as_table(given: Any, lmax: int) -> dict[Any, Any] | None:
    """A function of l, a mapping or a list as an unchecked dict by l. None for anything else."""
    if callable(given):
        return {l: given(l) for l in range(1, lmax + 1)}
    if isinstance(given, Mapping):
        return dict(given)
    listed = isinstance(given, list | tuple) or np.ndim(given) == 1
    return dict(enumerate(given, 1)) if listed else None


def _by_l(name: str, given: Any, lmax: int, bounds: tuple[float, float]) -> Floats:
    """A variance, damping or noise for l = 1…lmax. It is 0 where a list or a mapping has none."""
    table = _as_table([given] * lmax if isinstance(given, numbers.Real) else given, lmax)
    if table is None:
        raise InputError(
            f"The {name} cannot be {textfile.shown(given)}. Give one number, a function of l, "
            "a mapping from l, or a list for l = 1, 2, …."
        )
    if isinstance(given, Mapping):
        table = {whole_number(f"An l in the {name}", l, 1, limits.LMAX): table[l] for l in table}
    table = {l: real_number(f"The {name} of l = {l}", x, *bounds) for l, x in table.items()}
    return np.array([table.get(l, 0.0) for l in range(1, lmax + 1)])


def _checked_spectrum(table: Mapping[Any, Any]) -> dict[int, float]:
    """The entries J_l of a spectrum that are not zero, once l and J_l are checked."""
    entries = (
        (whole_number("An l in the spectrum", l, 1, limits.LMAX), value)
        for l, value in table.items()
    )
    return {l: J for l, value in entries if (J := real_number(f"The spectrum's J_{l}", value))}
