"""The result of a closure or a simulation."""

import difflib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, mode_name, printable, suggests_keywords
from vrr_tn.keywords import call, triangle_option
from vrr_tn.results.attributes import is_two_time
from vrr_tn.results.half_life import half_life_errors, half_lives
from vrr_tn.results.layout import lost_groups

if TYPE_CHECKING:
    import xarray

Mode = int | str

#: From so many modes on, a message names only the first few and the last.
_MANY_MODES = 12
#: What only a result in equilibrium has, and what to use out of it.
_INSTEAD = {
    "correlation": "Use covariance(mode), over [t, t′].",
    "correlation_error": "Use covariance_error(mode), over [t, t′].",
    "half-life": "Use covariance(mode), whose column n is the decay from the time t[n].",
    "self-energy": "Use response(mode) and covariance(mode), over [t, t′].",
    "skewness or vertex": "Use mean(mode) and covariance(mode).",
}


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve`, `simulate` and `load` return: the content of a result file.

    `print` gives the command's table, and a notebook shows a short form of it. Neither stars the
    modes that a hard cut spoils: `spoiled_modes` lists those. Every array that a method or a
    property returns is the caller's own.

    A mode is an l, a k, or a name such as "S2:2". Times are in the model's unit: the coherence
    time Tc for VRR, and Myr for a cluster.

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

    datasets: dict[str, np.ndarray] = field(repr=False)
    attributes: dict[str, Any] = field(repr=False)

    def __repr__(self) -> str:
        unit = f" {unit}" if (unit := self.attributes.get("time_unit")) else ""
        return (
            f"<Result: {self.attributes['model']}, {self.status}, "
            f"{len(self.modes)} modes, {len(self.t)} times up to {self.t[-1]:g}{unit}>"
        )

    def __str__(self) -> str:
        from vrr_tn.results.tables.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from vrr_tn.results.tables.summary import summary_html

        return summary_html(self)

    @property
    def t(self) -> Floats:
        """The lags from 0 to tmax, in the model's unit of time. Out of equilibrium, the times."""
        return self.datasets["t"].copy()

    @property
    def modes(self) -> list[Mode]:
        """The modes, in the order of the rows of `correlation()`."""
        return self.datasets["mode"].tolist()

    @property
    def status(self) -> str:
        """Why the run stopped.

        A closure is "converged", "not_converged" or "diverged", or "iterations" after a fixed
        number of them. A simulation is "complete" or "diverged". A checkpoint is "running".
        """
        return self.attributes["status"]

    @property
    def iterations(self) -> int:
        """The iterations that a closure took."""
        return self.attributes["iterations"]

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
        from vrr_tn.results.atomic import free_path
        from vrr_tn.results.files import save, warn_of_suffix

        target = free_path(path, overwrite, "`path`", "run.h5")
        warn_of_suffix(target)
        save(self, target)

    def to_xarray(self) -> "xarray.Dataset":
        """A copy with labelled axes: `correlation` over (mode, t), its error, and so on.

        It has the arrays that `xarray.open_dataset` finds in the file, and the settings as
        attributes. A closure's skewness and vertex are not among them; they have their methods.

        Examples
        --------
        >>> data = vrr_tn.solve(closure="bare", lmax=4, steps=4).to_xarray()
        >>> data.correlation.dims, data.correlation.sel(mode=2).shape
        (('mode', 't'), (5,))
        """
        from vrr_tn.results.labelled import labelled

        return labelled(self.datasets, self.attributes)

    def mean(self, mode: Mode | None = None) -> Floats:
        """⟨mode(t)⟩ over [t], in the model's own units. It is 0 in equilibrium.

        With no `mode`, that of every mode, over [mode, t].

        Examples
        --------
        >>> vrr_tn.solve(closure="bare", lmax=4, steps=4).mean().shape
        (4, 5)
        """
        means = (
            self.datasets["mean"] if self._two_time else np.zeros_like(self.datasets["correlation"])
        )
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

        Examples
        --------
        >>> flat = vrr_tn.solve("kpz", kmax=3, initial="flat", closure="bare", steps=4)
        >>> flat.covariance(1).diagonal().round(2)
        array([0.  , 0.05, 0.1 , 0.15, 0.2 ])
        """
        if self._two_time:
            return self._two_point("covariance", mode, other)
        return self._at_lags("correlation", mode, other)

    def covariance_error(
        self, mode: Mode | None = None, other: Mode | None = None
    ) -> Floats | None:
        """The error of `covariance(mode, other)`, in the same shape and units, or None."""
        name = "covariance_error" if self._two_time else "correlation_error"
        if name not in self.datasets:
            return None
        return (self._two_point if self._two_time else self._at_lags)(name, mode, other)

    def correlation(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """C(t)/C(0) of `mode`, over [t]. With no mode, that of every mode, over [mode, t].

        With `other`, it is ⟨mode(t) other(0)⟩ for modes scaled to unit variance.

        Examples
        --------
        >>> result = vrr_tn.solve(closure="bare", lmax=4, steps=4)
        >>> result.correlation(2).shape, result.correlation().shape
        ((5,), (4, 5))
        """
        self._need_equilibrium("correlation")
        return self._two_point("correlation", mode, other)

    def correlation_error(
        self, mode: Mode | None = None, other: Mode | None = None
    ) -> Floats | None:
        """The error of `correlation(mode, other)`, in the same shape.

        For a closure it is an estimate of the numerical error alone, and None after a run on one
        grid with no screening. For a simulation it is the standard error.

        Examples
        --------
        >>> result = vrr_tn.solve(closure="bare", lmax=4, accuracy=1e-3)
        >>> bool(result.correlation_error().max() < 1e-3)
        True
        """
        self._need_equilibrium("correlation_error")
        if "correlation_error" not in self.datasets:
            return None
        return self._two_point("correlation_error", mode, other)

    def half_life(self, mode: Mode) -> float:
        """The time at which the correlation of `mode` first falls to a half; inf if not by tmax.

        Examples
        --------
        >>> round(vrr_tn.solve(closure="bare", lmax=4, steps=4).half_life(2), 1)
        0.5
        """
        self._need_equilibrium("half-life")
        return float(half_lives(self.t, self.correlation(mode)[None])[0])

    def half_life_error(self, mode: Mode) -> float | None:
        """The error of `half_life(mode)`, or None if there is no error bar or no half-life."""
        self._need_equilibrium("half-life")
        bar = self.correlation_error(mode)
        if bar is None or self.half_life(mode) == np.inf:
            return None
        return float(half_life_errors(self.t, self.correlation(mode)[None], bar[None])[0])

    def response(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """A closure's R(t): how `mode` answers a unit kick to `other`, or to itself, over [t].

        Out of equilibrium it is δ⟨mode(t)⟩/δother(t′), over [t, t′]. With no `mode`, the modes
        make a first axis.

        Examples
        --------
        >>> float(vrr_tn.solve(closure="bare", lmax=4, steps=4).response(2)[0])
        1.0
        """
        return self._two_point("response", mode, other)

    def self_energy(self, mode: Mode | None = None, other: Mode | None = None) -> Floats:
        """A closure's Σ(t) in dR/dt = -νR + ∫ Σ(t - s) R(s) ds, over [t], in units of 1/time².

        It is that between `mode` and `other`, or itself. With no `mode`, it is over [mode, t].

        Examples
        --------
        >>> round(float(vrr_tn.solve(closure="bare", lmax=4, steps=4).self_energy(2)[0]), 6)
        -6.0
        """
        self._need_equilibrium("self-energy")
        return self._two_point("self_energy", mode, other)

    def skewness(self, triangle: Sequence[Mode]) -> Floats:
        """The reduced three-point function S(0, t2, t3) of the modes in `triangle`, over [t2, t3].

        Examples
        --------
        >>> vrr_tn.solve(lmax=4, steps=10).skewness((2, 3, 2)).shape
        (11, 11)
        """
        return skewness_with_error(self, triangle)[0]

    def skewness_error(self, triangle: Sequence[Mode]) -> Floats | None:
        """The error of `skewness(triangle)`, over [t2, t3]. None if the run gave none."""
        triad = self._triad(triangle)
        if "vertex/triad" in self.datasets:
            from vrr_tn.results import observables

            return observables.skewness_error(self.datasets, self.attributes, triad)
        row = self._measured(triad)
        if row is None or "skewness_error" not in self.datasets:
            return None
        return self.datasets["skewness_error"][row].copy()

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
        spins = str(spins).replace("−", "-")
        if len(spins) != 3 or set(spins) - set("+-"):
            raise InputError(f"The spins cannot be {spins!r}. Give three signs, such as '++-'.")
        triad = self._triad(triangle)
        if "spins/vertex" in self.datasets:  # the authors' files hold it in this form
            rows = self.datasets["spins/triad"].tolist()
            if list(triad) not in rows:
                raise InputError(f"The modes {tuple(triangle)} do not couple. Choose an odd sum.")
            where = rows.index(list(triad)), *map("+-".index, spins)
            return self.datasets["spins/vertex"][where].copy()
        self._need("vertex/triad", "vertex")
        from vrr_tn.results import observables

        return observables.vertex(self.datasets, self.attributes, triad, spins)

    @property
    def _two_time(self) -> bool:
        return is_two_time(self.attributes)

    def _triangles(self) -> list[tuple[Mode, ...]]:
        """The triangles whose skewness is stored as such, as it is by simulations."""
        rows = self.datasets.get("triangle", np.zeros((0, 3), int))
        return [tuple(self.modes[a] for a in row) for row in rows]

    def _measured(self, triad: tuple[int, ...]) -> int | None:
        rows = self.datasets.get("triangle", np.zeros((0, 3), int)).tolist()
        return rows.index(list(triad)) if list(triad) in rows else None

    @cached_property
    def _places(self) -> dict[str, int]:
        """A cluster has thousands of modes, too many to search for each."""
        return {str(mode): place for place, mode in enumerate(self.modes)}

    def _rows(self, mode: Mode | None) -> int | slice:
        return slice(None) if mode is None else position(self, mode)

    def _triad(self, triangle: Sequence[Mode]) -> tuple[int, ...]:
        self._need_equilibrium("skewness or vertex")
        if np.ndim(triangle) != 1 or len(triangle) != 3:
            raise InputError(f"{triangle!r} is no triangle. Give three modes, such as (2, 3, 2).")
        if "skewness" not in self.datasets and (why := lost_groups(self.datasets, self.attributes)):
            raise InputError(why)
        return tuple(position(self, mode) for mode in triangle)

    def _need(self, dataset: str, quantity: str) -> None:
        if dataset not in self.datasets:
            raise InputError(f"This result holds no {quantity}. Those of {call('solve')} do.")

    def _need_equilibrium(self, quantity: str) -> None:
        if self._two_time:
            raise InputError(
                f"This result is out of equilibrium, and has no {quantity}. {_INSTEAD[quantity]}"
            )

    def _at_lags(self, name: str, mode: Mode | None, other: Mode | None) -> Floats:
        """Over [t, t′]. Where t′ is the later time, the two modes change places."""
        if mode is None:
            _refuse_other_alone(other)
            return np.array([self._at_lags(name, each, None) for each in self.modes])
        t, other = self.t, mode if other is None else other
        lags = t[:, None] - t
        later, earlier = (
            np.interp(np.abs(lags), t, self._two_point(name, *pair))
            for pair in [(mode, other), (other, mode)]
        )
        return np.where(lags >= 0, later, earlier)

    def _two_point(self, name: str, mode: Mode | None, other: Mode | None) -> Floats:
        self._need(name, name.replace("_", " "))
        if mode is None:
            _refuse_other_alone(other)
            return self.datasets[name].copy()
        a = position(self, mode)
        b = a if other is None else position(self, other)
        if a == b:
            return self.datasets[name][a].copy()
        if f"{name}_matrix" in self.datasets:
            return self.datasets[f"{name}_matrix"][a, b].copy()
        if f"{name}_cross" in self.datasets:
            wanted = self.datasets["mode"][[a, b]]
            for row in np.flatnonzero((self.datasets["mixed"] == wanted).all(axis=1)):
                return self.datasets[f"{name}_cross"][row].copy()
        return np.zeros(self.datasets[name].shape[1:])  # a symmetry forbids it


def _refuse_other_alone(other: Mode | None) -> None:
    if other is not None:
        raise InputError("`other` needs a `mode` to go with. Give both, or neither for all modes.")


def position(result: Result, mode: Mode) -> int:
    """The row of a mode in the result's datasets."""
    held = result.datasets["mode"]
    place = result._places.get(str(mode), len(held))
    if place < len(held) and str(held[place]) == str(mode):  # `datasets` may have been edited
        return place
    names = [str(name) for name in result.modes]
    if (name := mode_name(mode, names)) not in names:
        raise InputError(no_such_mode(result, mode))
    return names.index(name)


def skewness_with_error(result: Result, triangle: Sequence[Mode]) -> tuple[Floats, Floats | None]:
    """Both for the price of one: a closure works them out from its vertex each time."""
    triad = result._triad(triangle)
    if "vertex/triad" in result.datasets:
        from vrr_tn.results import observables  # closure code, which simulations never load

        return observables.skewness_with_error(result.datasets, result.attributes, triad)
    row = result._measured(triad)
    if row is None:
        held = ", ".join(map(str, result._triangles())) or "none"
        raise InputError(
            f"This result has no skewness for {tuple(triangle)}; it holds {held}. "
            f"Simulate with {triangle_option(triangle)}."
        )
    return result.datasets["skewness"][row].copy(), result.skewness_error(triangle)


def split_mode(mode: Mode) -> tuple[str, str]:
    """The species and the label. A name may hold colons of its own."""
    name, _, label = str(mode).rpartition(":")
    return name, label


def no_such_mode(result: Result, mode: Mode) -> str:
    names = [str(name) for name in result.modes]
    listed = names if len(names) < _MANY_MODES else [*names[:3], "…", names[-1]]
    some = printable(", ".join(listed))
    close = difflib.get_close_matches(mode, names, n=1) if isinstance(mode, str) else []
    close = [name for name in names if split_mode(name)[0] == mode] or close  # a species
    nearest = f" Did you mean '{printable(close[0])}'?" if close else ""
    return f"This result has no mode {mode!r}. Choose from: {some}.{nearest}"
