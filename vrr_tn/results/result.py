"""`Result` and `load`: what users read a closure or a simulation through."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.keywords import call
from vrr_tn.quantities import BUDGET, EQUILIBRIUM, Quantity, by_parts, schema_of
from vrr_tn.results import fields, steady
from vrr_tn.results.atomic import free_path
from vrr_tn.results.content import (
    Content,
    between,
    has_error_bar,
    has_fields,
    modes_of,
    no_three_point,
    quantity_of,
)
from vrr_tn.results.files import STAMP, plain, read_content, save, warn_of_suffix
from vrr_tn.results.half_life import half_lives_of, half_lives_with_units
from vrr_tn.results.layout import labelled
from vrr_tn.results.skewness import dressed_vertex, skewness_error, skewness_with_error
from vrr_tn.results.tables import summary, summary_html
from vrr_tn.symmetry.modes import Mode
from vrr_tn.time.interpolation import SAME_TIME, at_times

if TYPE_CHECKING:
    import xarray
    from astropy.table import QTable


#: For what a result out of equilibrium lacks: its name in a message, and what to use instead.
_INSTEAD = {
    "correlation": ("correlation", "covariance(mode), over [t, t′]"),
    "correlation_error": ("correlation_error", "covariance_error(mode), over [t, t′]"),
    "half-life": ("half-life", "covariance(mode), whose column n is the decay from the time t[n]"),
    "self_energy": ("self-energy", "response(mode) and covariance(mode)"),
    "skewness": ("skewness or vertex", "mean(mode) and covariance(mode)"),
}
#: Points of the polynomial for a lag between logarithmic times, and of one that shows its error.
_POINTS = 6, 4


@dataclass(frozen=True, eq=False)
class Result(Content):
    """What `solve`, `simulate` and `load` return: the content of a result file.

    `print` gives the command's table, and a notebook shows a short form of it. Neither stars the
    modes that a hard cut distorts: `spoiled_modes` lists those. Every array that a method or a
    property returns is the caller's own.

    A mode is an l, a k, or a name such as "S2:2". Times are in the model's unit: the coherence
    time Tc for VRR, and Myr for a cluster.

    A mode of an equation file is a field and a wavevector of either sign, such as "w:2,-1". Without
    a reflection symmetry, its two-point functions are complex, and their errors bound the modulus.

    Attributes
    ----------
    datasets
        Every array, by its name in the file. `docs/results.md` lists them.
    attributes
        Every setting of the run, by name.

    Examples
    --------
    >>> result = vrr_tn.solve(closure="bare", lmax=4, steps=4)
    >>> result.t
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    >>> result.correlation(2).round(2)
    array([1.  , 0.85, 0.52, 0.2 , 0.01])
    """

    def __repr__(self) -> str:
        unit = f" {unit}" if (unit := self.attributes.get("time_unit")) else ""
        return (
            f"<Result: {self.attributes['model']}, {self.status}, "
            f"{len(self.modes)} modes, {len(self.t)} times up to {self.t[-1]:g}{unit}>"
        )

    def __str__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return summary_html(self)

    @suggests_keywords
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the HDF5 file that `load` and the commands read.

        A file at `path` is replaced only if `overwrite` is true.

        Examples
        --------
        >>> vrr_tn.solve(closure="bare", lmax=4, steps=4).save("bare.h5")
        >>> vrr_tn.load("bare.h5").modes
        [1, 2, 3, 4]
        """
        target = free_path(path, overwrite, "`path`", "run.h5")
        warn_of_suffix(target)
        save(self, target)

    def to_xarray(self) -> "xarray.Dataset":
        """A copy with labelled axes: `correlation` over (mode, t), its error, and so on.

        It has the arrays that `xarray.open_dataset` finds in the file, and the settings as
        attributes. A closure's skewness and vertex are not among them; they have their methods.
        A complex array has a last axis `part`, with its real and imaginary parts.

        Examples
        --------
        >>> data = vrr_tn.solve(closure="bare", lmax=4, steps=4).to_xarray()
        >>> data.correlation.dims, data.correlation.sel(mode=2).shape
        (('mode', 't'), (5,))
        """
        about = {name: plain(x) for name, x in (self.attributes | STAMP).items() if x is not None}
        return labelled(self.datasets, about)

    def mean(self, mode: Mode | None = None) -> Floats:
        """⟨mode(t)⟩ over [t], in the model's own units: 0 in equilibrium, and constant if steady.

        With no `mode`, that of every mode, over [mode, t]. A field's name gives the field's mean.

        Examples
        --------
        >>> vrr_tn.solve(closure="bare", lmax=4, steps=4).mean().shape
        (4, 5)
        """
        held = self._holds("mean")
        means = self.datasets["mean"] if held else np.zeros(self.datasets["correlation"].shape)
        return means[self._rows(mode)].copy()

    def mean_error(self, mode: Mode | None = None) -> Floats | None:
        """The error of `mean(mode)`, in the same shape and units. None if the run gave none."""
        rows = self._rows(mode)
        return self.datasets["mean_error"][rows].copy() if "mean_error" in self.datasets else None

    def covariance(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """⟨mode(t) other(t′)⟩ less the product of the means, over [t, t′].

        Out of equilibrium it is in the model's own units. In equilibrium it is the correlation at
        the lag t - t′, and so for modes scaled to unit variance. `other` is `mode` unless it is
        given. With no `mode`, each mode with itself, over [mode, t, t′].

        In a steady state it is in the model's own units, and `[:, 0]` is over the lags.

        For an equation file it is ⟨mode(t) other(t′)*⟩, always in the fields' own units.

        Examples
        --------
        >>> flat = vrr_tn.solve("kpz", kmax=3, initial="flat", closure="bare", steps=4)
        >>> flat.covariance(1).diagonal().round(2)
        array([0.  , 0.05, 0.1 , 0.15, 0.2 ])
        """
        return self._covariance(mode, other).values

    def covariance_error(
        self, mode: Mode | None = None, other: Mode | None = None
    ) -> Floats | None:
        """The error of `covariance(mode, other)`, in the same shape and units, or None."""
        return self._covariance(mode, other).error if has_error_bar(self) else None

    def correlation(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """C(t)/C(0) of `mode`, over [t]. With no mode, that of every mode, over [mode, t].

        With `other`, it is ⟨mode(t) other(0)⟩ for modes scaled to unit variance. In a steady state
        it is NaN for a mode that never varies.

        Examples
        --------
        >>> result = vrr_tn.solve(closure="bare", lmax=4, steps=4)
        >>> result.correlation(2).shape, result.correlation().shape
        ((5,), (4, 5))
        """
        return self._two_point("correlation", mode, other).values

    def correlation_error(
        self, mode: Mode | None = None, other: Mode | None = None
    ) -> Floats | None:
        """The error of `correlation(mode, other)`, in the same shape.

        For a closure it is an estimate of the numerical error alone, and None after a run on one
        grid with no screening. For a simulation it is the standard error. In a steady state it
        is a bound, made from the errors of the covariance and of the variance.

        Examples
        --------
        >>> result = vrr_tn.solve(closure="bare", lmax=4, accuracy=1e-3)
        >>> bool(result.correlation_error().max() < 1e-3)
        True
        """
        self._need("correlation", "correlation_error")
        return self._two_point("correlation", mode, other).error if has_error_bar(self) else None

    def half_life(self, mode: Mode) -> float:
        """The time at which the correlation of `mode` first falls to a half; inf if not by tmax.

        For a complex correlation, it is that of the modulus.

        Examples
        --------
        >>> round(vrr_tn.solve(closure="bare", lmax=4, steps=4).half_life(2), 1)
        0.5
        """
        self._need("correlation", "half-life")
        return float(half_lives_of(self, [modes_of(self).position(mode)])[0][0])

    def half_life_error(self, mode: Mode) -> float | None:
        """The error of `half_life(mode)`, or None if there is no error bar or no half-life."""
        self._need("correlation", "half-life")
        time, error = half_lives_of(self, [modes_of(self).position(mode)])
        return None if error is None or time[0] == np.inf else float(error[0])

    def half_lives(self) -> "QTable":
        """Every `half_life` and its error, as an astropy table in the model's unit of time.

        It has a row for each mode. With species, their names are a column of their own. An error
        that the run does not give is NaN.

        Examples
        --------
        >>> vrr_tn.solve(closure="bare", lmax=4, steps=4).half_lives().colnames
        ['l', 'half_life', 'half_life_error']
        """
        self._need("correlation", "half-life")
        return half_lives_with_units(self)

    def response(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """A closure's R(t): how `mode` answers a unit kick to `other`, or to itself, over [t].

        Out of equilibrium it is δ⟨mode(t)⟩/δother(t′), over [t, t′]. With no `mode`, the modes
        make a first axis.

        In a steady state it is over the lags, and a simulation has it too.

        Examples
        --------
        >>> float(vrr_tn.solve(closure="bare", lmax=4, steps=4).response(2)[0])
        1.0
        """
        return self._two_point("response", mode, other).values

    def response_error(self, mode: Mode | None = None, other: Mode | None = None) -> Floats | None:
        """The error of `response(mode, other)`, in the same shape, or None if the run gave none.

        In equilibrium it equals `correlation_error`. Out of equilibrium it is estimated like that
        of the covariance, but `accuracy` does not bound it.

        Examples
        --------
        >>> flat = vrr_tn.solve("kpz", kmax=3, initial="flat", closure="bare")
        >>> bool(flat.response_error(1).max() < 1e-3)
        True
        """
        error = self._two_point("response", mode, other).error
        return (
            self.correlation_error(mode, other)
            if schema_of(self.attributes) is EQUILIBRIUM
            else error
        )

    def self_energy(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """A closure's Σ(t) in dR/dt = -νR + ∫ Σ(t - s) R(s) ds, over [t], in units of 1/time².

        It is that between `mode` and `other`, or itself. With no `mode`, it is over [mode, t].

        Examples
        --------
        >>> round(float(vrr_tn.solve(closure="bare", lmax=4, steps=4).self_energy(2)[0]), 6)
        -6.0
        """
        return self._two_point("self_energy", mode, other).values

    def wavenumbers(self) -> Floats:
        """The |k| of the shells of `spectrum`, for an equation file.

        They are multiples of 2π over the longest side of the box, from 0 on. Each mode belongs to
        the nearest, and a shell with no mode is left out.
        """
        return fields.shells(self)[0]

    def spectrum(self, field: str | None = None) -> Floats:
        """The variance of a field of an equation file in each shell, over [k, t].

        It is the sum of ⟨|û|²⟩, about the mean, over both signs of the wavevectors. So the shells
        add up to the field's variance. In equilibrium or a steady state it is constant in time.
        `wavenumbers` gives the shells' k. If there is only one field, `field` may be left out.
        """
        return fields.spectrum(self, field).values

    def spectrum_error(self, field: str | None = None) -> Floats | None:
        """The sum of the modes' errors in each shell of `spectrum(field)`, or None."""
        return fields.spectrum(self, field).error

    def spatial_correlation(
        self, field: str, separations: float | Sequence[Any] | Floats, other: str | None = None
    ) -> Floats:
        """⟨field(x + r) other(x)⟩ less the product of the means, over [r, t], in the fields' units.

        `separations` are distances r along x, or a list of vectors. On a ring they count sites.
        `other` is `field` unless it is given. Out of equilibrium, both are at the time t. In
        equilibrium or a steady state, `field` is later by the lag t.
        """
        return fields.spatial_correlation(self, field, separations, other).values

    def spatial_correlation_error(
        self, field: str, separations: float | Sequence[Any] | Floats, other: str | None = None
    ) -> Floats | None:
        """The summed errors of the modes in `spatial_correlation(field, separations, other)`."""
        return fields.spatial_correlation(self, field, separations, other).error

    def frequencies(self) -> Floats:
        """The angular frequencies ω of `power`, for a steady result. They rise through 0."""
        steady.require(self, "frequency", "power over frequency")
        return self.datasets["frequency"].copy()

    def power(self, mode: Mode | None = None) -> Floats:
        """∫ C(τ) exp(iωτ) dτ of `mode` in a steady state, over all lags, for each of `frequencies`.

        The variance is ∫ power dω/2π. A wave exp(i(kx - Ωt)) has its peak at ω = Ω. With no
        `mode`, it is over [mode, ω].
        """
        return steady.power(self, mode).values

    def power_error(self, mode: Mode | None = None) -> Floats | None:
        """The error of `power(mode)`, in the same shape, or None if the run gave none."""
        return steady.power(self, mode).error

    def budget(self, mode: Mode | None = None) -> dict[str, Floats]:
        """The three rates that keep the variance of `mode` steady. They add up to 0.

        "input" comes from the noise and the mean flow, "damping" from the linear terms, and
        "transfer" from the couplings among fluctuations. Each is a number, for one member of a
        multiplet. With no `mode`, each is over [mode].
        """
        return dict(zip(BUDGET, self._budget(mode).values, strict=True))

    def budget_error(self, mode: Mode | None = None) -> dict[str, Floats] | None:
        """The errors of `budget(mode)`, under the same names, or None if the run gave none."""
        error = self._budget(mode).error
        return None if error is None else dict(zip(BUDGET, error, strict=True))

    def flux(self, field: str | None = None, exponent: float = 0) -> Floats:
        """The variance that the couplings carry outwards through each shell, per unit of time.

        It is minus the transfer into all members of the modes in that shell and within it, in a
        steady state. The shells of an equation file are those of `wavenumbers`. In other models,
        each mode is a shell. `field` names a field or a species, if there are several.

        With an `exponent`, it is the flux of Σ |k|^exponent |û|², which leaves out k = 0. So -2
        gives twice the flux of energy if the field is a vorticity.
        """
        return steady.flux(self, field, exponent).values

    def flux_error(self, field: str | None = None, exponent: float = 0) -> Floats | None:
        """The summed errors of the modes in `flux(field, exponent)`, or None."""
        return steady.flux(self, field, exponent).error

    def skewness(self, triangle: Sequence[Mode]) -> Floats:
        """The reduced three-point function S(0, t2, t3) of the modes in `triangle`, over [t2, t3].

        Examples
        --------
        >>> vrr_tn.solve(lmax=4, steps=10).skewness((2, 3, 2)).shape
        (11, 11)
        """
        self._need("skewness")
        return skewness_with_error(self, triangle)[0]

    def skewness_error(self, triangle: Sequence[Mode]) -> Floats | None:
        """The error of `skewness(triangle)`, over [t2, t3]. None if the run gave none."""
        self._need("skewness")
        return skewness_error(self, triangle)

    def vertex(self, triangle: Sequence[Mode], spins: str = "++-") -> Floats:
        """The reduced dressed vertex Γ(0, t2, t3) of the modes in `triangle`, over [t2, t3].

        `spins` has a sign for each leg, as in the paper.

        It is a density in both times, so the bare vertex shows as γ/dt² at [0, 0]. Where Γ jumps
        (t2 = 0, t3 = 0 and t2 = t3), the causal scheme gives the mean of the two sides.

        Examples
        --------
        >>> vrr_tn.solve(lmax=4, steps=10).vertex((2, 3, 2), "++-").shape
        (11, 11)
        """
        self._need("skewness")
        return dressed_vertex(self, triangle, spins)

    def _holds(self, name: str) -> bool:
        """Whether results of its regime have such a quantity."""
        schema = schema_of(self.attributes)
        return schema.is_stationary if name == "correlation" else name in schema.axes

    def _budget(self, mode: Mode | None) -> Quantity:
        rows = slice(None) if mode is None else modes_of(self).position(mode)
        return steady.budget(self)[rows].map(np.transpose)

    def _need(self, name: str, asked: str | None = None) -> None:
        if name == "skewness" and (why := no_three_point(self)):
            raise InputError(why)
        if not self._holds(name):
            what, instead = _INSTEAD[asked or name]
            regime = schema_of(self.attributes).description
            raise InputError(f"This result is {regime}, and has no {what}. Use {instead}.")

    def _rows(self, mode: Mode | None) -> int | slice:
        if has_fields(self) and isinstance(mode, str) and mode in modes_of(self).species:
            mode = fields.uniform_mode(self, mode)
        return slice(None) if mode is None else modes_of(self).position(mode)

    def _two_point(self, name: str, mode: Mode | None, other: Mode | None) -> Quantity:
        """A copy of a quantity between two modes, or that of every mode with itself."""
        self._need(name)
        derived = name == "correlation" and steady.is_steady(self)
        if name not in self.datasets and not derived:
            what = name.replace("_", " ")
            raise InputError(f"This result holds no {what}. Those of {call('solve')} do.")
        if mode is None and other is not None:
            raise InputError(
                "`other` needs a `mode` to go with. Give both, or neither for all modes."
            )
        if mode is None:
            return steady.correlation(self) if derived else quantity_of(self, name).map(np.copy)
        pair = mode, mode if other is None else other
        return (steady.correlation(self, [pair]) if derived else between(self, name, [pair]))[0]

    def _covariance(self, mode: Mode | None, other: Mode | None) -> Quantity:
        schema = schema_of(self.attributes)
        later = self._two_point(schema.two_point, mode, other)
        if not schema.is_stationary:
            return later
        earlier = later if other is None else self._two_point(schema.two_point, other, mode)
        if has_fields(self) and schema is EQUILIBRIUM:
            ends = self._rows(mode), self._rows(mode if other is None else other)
            later, earlier = (fields.in_own_units(self, own, *ends) for own in (later, earlier))
        t, lags, places = self.t, self.t[:, None] - self.t, np.arange(len(self.t))
        is_even = np.allclose(t, np.linspace(0, t[-1], len(t)), 0, SAME_TIME * t[-1])

        def unfolded(*sides: Floats, points: int = 2) -> Floats:
            """Where t′ is the later time, the two modes change places."""
            if is_even:
                both = (x[..., np.abs(np.subtract.outer(places, places))] for x in sides)
            else:
                move = partial(at_times, t=t, onto=np.abs(lags).ravel(), points=points)
                both = (by_parts(move, x) for x in sides)
            return np.where(lags >= 0, *(x.reshape(*sides[0].shape, len(t)) for x in both))

        errors = [side.error for side in (later, earlier) if side.error is not None]
        values, rougher = (unfolded(later.values, earlier.values.conj(), points=n) for n in _POINTS)
        error = unfolded(*errors) + np.abs(values - rougher) if errors else None
        return Quantity("covariance", ("t", "t2"), values, error)


@suggests_keywords
def load(path: str | os.PathLike[str]) -> Result:
    """Open the file at `path`: a result, a checkpoint, or an output of Flores & Fouvry's codes.

    The whole file is read and checked at once, and is not kept open.

    Examples
    --------
    >>> vrr_tn.solve(closure="bare", lmax=4, steps=10).save("bare.h5")
    >>> vrr_tn.load("bare.h5")
    <Result: vrr, converged, 4 modes, 11 times up to 1>
    """
    content = read_content(path)
    return Result(content.datasets, content.attributes)
