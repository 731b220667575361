"""`Equations`: real fields on a periodic box or ring, from equations that are typed as text."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.models.base import Evolution, Model, ModelSettings, diagonal
from vrr_tn.models.fields.description import describe
from vrr_tn.models.fields.domain import Domain
from vrr_tn.models.fields.equilibrium import check_stationary, scaled_linear
from vrr_tn.models.fields.formulas import read_parameters
from vrr_tn.models.fields.invariance import find_operations, find_tracers
from vrr_tn.models.fields.system import AT_ONCE, in_fourier_space
from vrr_tn.models.fields.terms import TypedEquations
from vrr_tn.reports import plural
from vrr_tn.subclassing import inherits
from vrr_tn.symmetry.shifts import PeriodicFields

#: A number or a formula, or a table of those by field.
ByField = float | str | Mapping[str, float | str]


class Equations(Model):
    """Real fields on a periodic box or ring, given by their equations as text.

    A field is u(x) = Σ û_k exp(ik·x), and its modes are the complex û_k, with names such as "u:3"
    or "w:2,-1". The arguments are the keys of an equation file. Without `variance`, the model is
    out of equilibrium, and starts from `initial`.

    Parameters
    ----------
    equations : list of str
        One with `dt` evolves a field, and is at most quadratic. One without it is linear, and
        defines a further field. A box has `dx`, `dy`, `dz` and `lap`, and a ring the shift `u[1]`.
    box : dict, optional
        The length of each axis, such as {"x": "2*pi", "y": 10}.
    kmax : int, optional
        A box keeps the whole-number wavevectors n with |n| ≤ kmax, where k = 2πn/length.
    sites : int, optional
        The number of sites of a ring, in place of a box.
    parameters : dict, optional
        Numbers, or formulas in other parameters, by name.
    noise : float, str or dict, optional
        The strength of white noise on each û_k, or on each site of a ring. It is a number, a
        formula in `k`, `kx`, `ky` and `kz`, or a table of those by field.
    variance : float, str or dict, optional
        ⟨|û_k|²⟩ in equilibrium, or the variance of each site of a ring. The damping implies the
        noise, and the modes are scaled to unit variance.
    initial : dict, optional
        The Gaussian at t = 0, with a uniform "mean" and a "variance". Both are 0 by default.

    Attributes
    ----------
    is_complex : bool
        Whether correlations and responses are complex, for lack of a reflection symmetry.
    variances : array or None
        In equilibrium, ⟨|û_k|²⟩ of each mode.
    sites : int
        The number of sites of a ring, and 0 on a box.
    typed, system
        The parsed equations, and their arrays in Fourier space. Their form may change.

    Examples
    --------
    >>> kdv = vrr_tn.Equations(
    ...     ["dt(u) + u*dx(u) = nu*lap(u) - dx(lap(u))"],
    ...     box={"x": "2*pi"},
    ...     kmax=3,
    ...     parameters={"nu": 0.1},
    ...     variance=0.5,
    ... )
    >>> kdv.symmetry.labels, kdv.is_complex
    (['u:0', 'u:1', 'u:2', 'u:3'], True)
    >>> print(kdv.damping().round(1), kdv.wave_terms().imag)
    [0.  0.1 0.4 0.9] [ 0.  1.  8. 27.]
    """

    name = "equations"
    symmetry: PeriodicFields
    variances: Floats | None = None
    _evolution: Evolution | None = None

    @suggests_keywords
    def __init__(
        self,
        equations: Sequence[str] | str,
        *,
        box: Mapping[str, float | str] | None = None,
        kmax: int | None = None,
        sites: int | None = None,
        parameters: Mapping[str, float | str] | None = None,
        noise: ByField | None = None,
        variance: ByField | None = None,
        initial: Mapping[str, ByField] | None = None,
    ) -> None:
        domain = Domain(box, sites, kmax, read_parameters({} if parameters is None else parameters))
        self.typed, self.sites = TypedEquations(equations, domain), domain.sites
        system = in_fourier_space(self.typed)
        start = _start(initial, noise, variance)
        mean = domain.means(start.get("mean"), system.fields)
        tracers = find_tracers(system, mean)
        order = [f for f in range(len(mean)) if f not in tracers] + tracers
        self.system = system = system.reordered(order)
        fields, mean, mixing = system.fields, mean[order], len(order) - len(tracers)
        given = {"noise": noise, "initial variance": start.get("variance")}
        if variance is not None:
            given = {"variance": variance}
        spectra = [domain.spectra(key, value, fields) for key, value in given.items()]
        if variance is None:
            self._linear = system.linear
            matrices = [system.linear, *(x[:, None] * np.eye(len(fields)) for x in spectra)]
            uniform = [np.pad(x, (0, spectra[0].size - len(x))) for x in (mean, system.force)]
            self._evolution = Evolution(*map(_shortest, matrices), *uniform)
        else:
            self._linear, self.variances = scaled_linear(system, spectra[0]), spectra[0].ravel()
            check_stationary(system, spectra[0])
        operations = find_operations(system, spectra, mean)
        self.symmetry = PeriodicFields(domain.shifts, fields[:mixing], fields[mixing:], operations)
        parities = self.symmetry.parities
        self.is_complex = parities is None or len(set(parities[:mixing])) > 1
        self._listed: dict[int, tuple[Ints, np.ndarray]] = {}
        given |= {"initial mean": start.get("mean"), "parameters": parameters}
        self._given = {key.replace(" ", "_"): x for key, x in given.items() if x is not None}

    def __repr__(self) -> str:
        count, state = len(self.symmetry.labels), "out of" if self.evolution() else "in"
        modes = f"{count:,} {plural('mode', count)} of {', '.join(self.symmetry.names)}"
        return f"<{type(self).__name__}: {modes}, {state} equilibrium>"

    def vertex(self, triads: Ints) -> np.ndarray:
        """The complex couplings g. In equilibrium they are those of the modes at unit variance.

        With the signs s for which the three wavevectors add up to 0,

            dû_a(-s_a k_a)/dt = ½ Σ g û_b(s_b k_b) û_c(s_c k_c)

        Parameters
        ----------
        triads : array of int, shape (n, 3)
            Rows (a, b, c) of modes, counted from 0. The mode a is the one that changes.

        Examples
        --------
        >>> burgers = vrr_tn.Equations("dt(u) = -u*dx(u)", box={"x": "2*pi"}, kmax=3)
        >>> print(burgers.vertex(np.array([[3, 1, 2]])))  # k = -3, from -1 and -2
        [0.+3.j]
        """
        triads, values = np.asarray(triads), np.zeros(len(triads), complex)
        spread = None if self.variances is None else np.sqrt(self.variances)
        for first in range(0, len(triads), AT_ONCE):
            irreps, fields = self.symmetry.split(triads[first : first + AT_ONCE])
            rows = np.flatnonzero(self.system.coupled[tuple(fields.T)])
            some = triads[first + rows]
            found = self.system.couplings(some, self.symmetry.base.signs(irreps[rows]))
            if spread is not None:
                a, b, c = spread[some.T]
                found *= b * c / np.where(a > 0, a, np.inf)
            values[first + rows] = found
        return values

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, np.ndarray]:
        count, symmetry = count or len(self.symmetry.labels), self.symmetry
        listed = self._listed if inherits(self, Equations, "vertex") else {}
        if count not in listed:
            if (count / len(symmetry.names)) ** 2 * len(symmetry.triples) > limits.TRIADS:
                raise InputError(
                    f"With {count:,} modes, the model has too many triads for a closure. Lower "
                    "'kmax' or 'sites'. A simulation needs no triads."
                )
            triads = symmetry.triads(count)
            values = self.vertex(triads)
            listed[count] = triads[values != 0], values[values != 0]
        return listed[count]

    def damping(self) -> Floats:
        return 0.0 - diagonal(self._linear).real

    def wave_terms(self) -> np.ndarray | None:
        rest = self._linear - self._linear.real * np.eye(len(self.symmetry.names))
        return _shortest(rest) if rest.any() and self._evolution is None else None

    def evolution(self) -> Evolution | None:
        return self._evolution

    def identifying_settings(self) -> ModelSettings:
        domain = self.system.domain
        box = json.dumps(dict(zip(domain.axes, domain.lengths.tolist(), strict=True)))
        return {
            "model": self.name,
            "equations": "; ".join(formula.text for formula in self.typed.formulas),
            **({"sites": self.sites} if self.sites else {"lengths": box}),
            **{key: _as_text(value) for key, value in self._given.items()},
        }

    def further_settings(self) -> ModelSettings:
        return {} if self.sites else {"kmax": self.system.domain.kmax}

    def describe(self) -> str:
        """What was understood of the equations, as `vrr-tn check-model` prints it.

        Returns
        -------
        str
            The fields, the linear symbol, the symmetries, and the conserved quadratic sums.

        Examples
        --------
        >>> print(vrr_tn.Equations("dt(u) = (u[1] - u[-2]) * u[-1] - u", sites=8).describe())
        Evolved fields: u
        ...
        Sums that the quadratic terms conserve:
          Σ |u|^2
        """
        return describe(self.typed, self.system, self.symmetry)

    def layout(self) -> dict[str, Floats]:
        """The datasets with which a result describes the fields.

        Returns
        -------
        dict
            "wavevector" is the physical k as [mode, axis], and "box" the length of each axis. In
            equilibrium, "variance" is ⟨|û_k|²⟩ of each mode.
        """
        domain = self.system.domain
        wavevectors = domain.wavevectors.repeat(len(self.symmetry.names), axis=0)
        found = {"wavevector": wavevectors, "box": domain.lengths.copy()}
        return found if self.variances is None else found | {"variance": self.variances.copy()}


def _start(initial: Any, noise: Any, variance: Any) -> dict[str, Any]:
    """The entries of `initial`."""
    if variance is not None and (initial is not None or noise is not None):
        raise InputError(
            "'variance' is that of an equilibrium, whose damping implies the noise. It does not go "
            "with 'initial' or 'noise'. Remove those, or write initial = { variance = … }."
        )
    if not isinstance(initial, Mapping | None):
        raise InputError(
            f"'initial' cannot be {textfile.shown(initial)}. Give a table, such as "
            "{ mean = 2, variance = 1 }."
        )
    table = {str(key): value for key, value in (initial or {}).items()}
    return textfile.table("'initial'", table, (), ("mean", "variance"))


def _shortest(blocks: np.ndarray) -> np.ndarray:
    """Blocks [irrep, field, field], or with one field their diagonal."""
    return blocks.ravel() if blocks.shape[1] == 1 else blocks


def _as_text(given: Any) -> str:
    if isinstance(given, Mapping):
        return ", ".join(sorted(f"{name} = {_as_text(value)}" for name, value in given.items()))
    return " ".join(given.split()) if isinstance(given, str) else repr(float(given))
