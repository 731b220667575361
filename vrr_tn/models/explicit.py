"""`ExplicitModel`: any quadratic model, from its array of couplings."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, suggests_keywords, true_or_false
from vrr_tn.keywords import option
from vrr_tn.models.base import Evolution, Model, ModelSettings, diagonal, entries, values_at
from vrr_tn.models.conservation import check_couplings, check_damping, nearest_conserving
from vrr_tn.models.inputs import (
    FASTEST,
    LARGEST,
    Matrix,
    advise_initial,
    coupling_entries,
    for_each_mode,
    given_evolution,
    mode_labels,
    read_matrix,
    refuse_without_initial,
)
from vrr_tn.models.labelled import axis_labels, couplings_in_mode_order
from vrr_tn.models.scales import Terms
from vrr_tn.reports import plural
from vrr_tn.subclassing import inherits
from vrr_tn.symmetry.base import triad_text
from vrr_tn.symmetry.plain import Plain
from vrr_tn.tensor.rows import distinct, encode

log = logging.getLogger("vrr_tn")

#: A message spells out the variances of this many modes at most.
_SHOWN_VARIANCES = 12
#: Couplings below this share of the largest are dropped, or round-off would couple all modes.
_ROUND_OFF = 1e-15
#: A result holds the definition of a model with up to this many terms.
_RECORDED_TERMS = 2_000


class ExplicitModel(Model):
    """A model that is given by its array of couplings γ. It needs no symmetry.

    Without `initial`, the model is in equilibrium:

        dφ/dt = (linear - ν) φ + ½ γφφ + noise

    Its couplings must then conserve Σ φ²/variance and the volume of phase space. Its linear terms
    must conserve that sum or damp it, and they imply the noise. Results are for the modes scaled
    to unit variance.

    With `initial`, the model is out of equilibrium:

        dφ/dt = force + (linear - ν) φ + ½ γφφ + ξ,    ⟨ξ(t) ξ(t′)⟩ = noise δ(t - t′)

    Its couplings may then be anything. The damping implies no noise. Results are in your units.

    Any array may come from pandas or xarray. It is then read by its labels, which name the modes.

    Parameters
    ----------
    couplings : array, shape (n, n, n), (n, n²) or (n, n(n + 1)/2)
        γ for n modes, dense or sparse, in 1/(φ × time). Mind the ½ in the equation. Only the part
        that is symmetric in b and c matters.
    modes : list of str or int, optional
        A name for each mode. By default they are 0, 1, 2, ….
    damping : float or array, shape (n,), optional
        ν in 1/time, 0 by default. A diagonal matrix will do too, and with `initial` any matrix.
    variance : float or array, shape (n,), optional
        ⟨φ²⟩ in equilibrium, 1 by default. A diagonal matrix will do too.
    project : bool
        Replace rounded or fitted couplings by the nearest that conserve. Only in equilibrium.
    initial : dict, optional
        The Gaussian at t = 0. It has a "variance" of shape (n,), or a "covariance" of shape (n, n).
        It may have a "mean" of shape (n,), which is 0 by default. One number serves all modes.
    linear : float or array, shape (n, n) or (n,), optional
        The matrix of linear terms, or its diagonal, in 1/time.
    force : float or array, shape (n,), optional
        A constant force, in φ/time. It needs `initial`.
    noise : float or array, shape (n, n) or (n,), optional
        The strength of white noise, as a matrix or its diagonal, in φ²/time. It needs `initial`.
    column_order : str
        The order of n(n + 1)/2 columns. "operator_inference" is φ_0², φ_1 φ_0, φ_1², φ_2 φ_0, …,
        and "pysindy" is φ_0², φ_0 φ_1, φ_0 φ_2, …, φ_1², ….

    Attributes
    ----------
    projected_by : float or None
        With `project`, the norm of the change in γ, divided by the norm of γ.

    Examples
    --------
    This is dx/dt = yz, dy/dt = zx, dz/dt = -2xy, with some damping:

    >>> couplings = np.zeros((3, 3, 3))
    >>> couplings[0, 1, 2], couplings[1, 2, 0], couplings[2, 0, 1] = 2, 2, -4
    >>> model = vrr_tn.ExplicitModel(couplings, modes=["x", "y", "z"], damping=0.1)
    >>> result = vrr_tn.solve(model, closure="bare", tmax=0.5, steps=10)
    >>> print(result.correlation("z")[-1].round(2))
    0.54

    The same three modes, pushed by a force from a given start:

    >>> start = {"mean": [1, 0, 0], "variance": 0.1}
    >>> forced = vrr_tn.ExplicitModel(couplings, initial=start, force=[2, 0, 0])
    >>> result = vrr_tn.solve(forced, closure="bare", tmax=0.5, steps=10)
    >>> print(result.mean(0)[-1].round(1))
    2.0
    """

    name = "explicit"
    projected_by: float | None = None
    _evolution: Evolution | None = None
    _waves: Floats | None = None

    @suggests_keywords
    def __init__(
        self,
        couplings: Matrix,
        *,
        modes: Sequence[int | str] | None = None,
        damping: Matrix | None = None,
        variance: Matrix | None = None,
        project: bool = False,
        initial: Mapping[str, object] | None = None,
        linear: Matrix | None = None,
        force: Matrix | None = None,
        noise: Matrix | None = None,
        column_order: str = "operator_inference",
    ) -> None:
        named = None if modes is None else mode_labels(modes)
        # Without `modes`, the labels of the couplings say how to read those of the other arrays.
        names = named or next(iter(axis_labels(couplings)), None)
        if names:
            couplings = couplings_in_mode_order(couplings, names)
        count, rows, values = coupling_entries(couplings, column_order)
        labels = named or list(range(count))
        names = names or labels
        if len(labels) != count:
            raise InputError(
                f"'modes' has {len(labels)} names, but the couplings are for {count} modes. "
                "Give one name for each."
            )
        project = true_or_false("project", project)
        if initial is None:
            refuse_without_initial({"force": force, "noise": noise})
        else:
            _refuse_with_initial(variance, project)
        self._variance = for_each_mode("variance", variance, names, default=1, least=1 / LARGEST)
        rows, given = _symmetrise(rows, values)
        with np.errstate(over="ignore"):
            scaled = self._scaled(rows, given)
        largest, limit = np.abs(scaled).max(initial=0), FASTEST if initial is None else LARGEST
        if largest > limit:
            raise InputError(
                f"The couplings reach {largest:.3g}{'' if initial else ' at unit variance'}, and "
                f"the limit is {limit:g}. Choose a smaller unit of time."
            )
        if initial is not None:  # its modes may have any units, so no term counts as round-off
            gamma = self._triads, self._values = rows[given != 0], given[given != 0]
            rates = read_matrix("damping", damping, names, least=-LARGEST)
            self._damping = diagonal(rates)
            self._evolution = given_evolution(names, gamma, initial, linear, force, noise, rates)
            self.symmetry = _symmetry(labels, self._triads, self._evolution)
            return
        sizes = np.sqrt(self._variance)
        self._damping = for_each_mode("damping", damping, names, 0, -FASTEST, sizes)
        if linear is not None:
            self._add_linear(read_matrix("linear", linear, names, least=-LARGEST), sizes)
        kept, change = np.abs(scaled) > _ROUND_OFF * largest, None
        if project and kept.any():
            rows, scaled, change = nearest_conserving(rows[kept], scaled[kept])
            given, kept = scaled / self._scaled(rows, 1.0), np.abs(scaled) > _ROUND_OFF * largest
        self._triads, self._given, self._values = rows[kept], given[kept], scaled[kept]
        joined = None if self._waves is None else entries(self._waves)[0]
        self.symmetry = Plain(labels, self._triads, joined)
        try:
            check_damping(self, self._damping)
            advice = (
                f"If they are rounded or fitted, {option('project', True)} takes the nearest "
                "couplings that qualify."
            )
            check_couplings(self, self._triads, self._values, advice)
        except InputError as error:
            raise InputError(f"{error}\n{self._advice(variance)}") from None
        if change is not None:
            self._report_projection(rows, (scaled - change) / largest, change / largest)

    def __repr__(self) -> str:
        count, state = len(self.symmetry.labels), "out of" if self.evolution() else "in"
        return f"<{type(self).__name__}: {count:,} {plural('mode', count)}, {state} equilibrium>"

    def _add_linear(self, linear: Floats, sizes: Floats) -> None:
        """In equilibrium, the diagonal of the linear terms is damping, and the rest are waves."""
        scaled = linear if linear.ndim == 1 else linear * sizes / sizes[:, None]
        if (fastest := np.abs(scaled).max()) > FASTEST:
            raise InputError(
                f"The linear terms reach {fastest:.3g} at unit variance, and the limit is "
                f"{FASTEST:g}. Choose a smaller unit of time."
            )
        self._damping = self._damping - diagonal(linear)
        if linear.ndim == 2:
            self._waves = scaled - np.diag(diagonal(scaled))

    def _advice(self, variance: Matrix | None) -> str:
        """How to solve this model out of equilibrium, for a message."""
        if variance is None:
            advice = advise_initial()
        else:
            few = len(self._variance) <= _SHOWN_VARIANCES
            advice = advise_initial(self._variance.tolist() if few else "[…]")
            advice += " It takes the place of 'variance'."
        if self._damping.max() > 0:
            advice += " Damping then implies no noise: give that as 'noise'."
        return advice

    def _scaled(self, rows: Ints, given: Floats | float) -> Floats:
        """γ_abc σ_b σ_c / σ_a: the couplings of the modes at unit variance."""
        a, b, c = np.sqrt(self._variance)[rows.T]
        return given * b * c / a

    def _report_projection(self, rows: Ints, before: Floats, change: Floats) -> None:
        """Log how far projection moved γ. Both arrays are in units of the largest coupling."""
        self.projected_by = float(np.linalg.norm(change) / np.linalg.norm(before))
        most = int(np.abs(change).argmax())
        log.warning(
            "Projection moved the couplings by %.2g of their norm. That of %s moved most, by "
            "%.2g of the largest coupling.",
            *(self.projected_by, triad_text(self.symmetry, rows[most]), abs(change[most])),
        )

    def vertex(self, triads: Ints) -> Floats:
        """The couplings γ_abc. Unless there is an `initial`, they are scaled to unit variance.

        Parameters
        ----------
        triads : array of int, shape (n, 3)
            Rows (a, b, c) of positions in `modes`. The mode a is the one that changes.

        Returns
        -------
        array, shape (n,)
            The part of γ_abc that is symmetric in b and c.

        Examples
        --------
        >>> couplings = np.zeros((3, 3, 3))
        >>> couplings[0, 1, 2], couplings[1, 2, 0], couplings[2, 0, 1] = 2, 2, -4
        >>> vrr_tn.ExplicitModel(couplings).vertex(np.array([[2, 0, 1], [2, 1, 0]]))
        array([-2., -2.])
        """
        return values_at(np.asarray(triads), self._triads, self._values)

    def damping(self) -> Floats:
        return self._damping.copy()

    def wave_terms(self) -> Floats | None:
        return None if self._waves is None else self._waves.copy()

    def evolution(self) -> Evolution | None:
        found = self._evolution
        if found is None or inherits(self, ExplicitModel, "damping"):
            return found
        more = self.damping() - self._damping
        return replace(
            found, linear=found.linear - (np.diag(more) if found.linear.ndim > 1 else more)
        )

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, Floats]:
        values = self._values
        if not inherits(self, ExplicitModel, "vertex"):
            values = np.asarray(self.vertex(self._triads), float)
        kept = (self._triads.max(axis=1) < (count or len(self._damping))) & (values != 0)
        return self._triads[kept], values[kept]

    def member_couplings(self) -> tuple[Ints, Floats]:
        return self.nonzero_vertex()

    def further_settings(self) -> ModelSettings:
        """The model as the text of a model file, under "definition", and any "projected_by"."""
        moved: ModelSettings = (
            {} if self.projected_by is None else {"projected_by": self.projected_by}
        )
        triads, values = self.nonzero_vertex()
        labels = self.symmetry.labels
        if evolution := self.evolution():
            text = _evolution_text(labels, (triads, values), evolution)
        else:
            as_given = np.array_equal(values, self._scaled(self._triads, self._given))
            given = self._given if as_given else values / self._scaled(triads, 1.0)
            text = _equilibrium_text(self, (triads, given), self._variance)
        return moved if text is None else {"definition": text, **moved}


def _refuse_with_initial(variance: Matrix | None, project: bool) -> None:
    if variance is not None:
        raise InputError(
            "'variance' is that of an equilibrium, and does not go with 'initial'. "
            "Move it into 'initial', or remove one of the two."
        )
    if project:
        raise InputError(
            f"{option('project', True)} makes couplings conserve, which a model with 'initial' "
            "does not need. Leave it out."
        )


def _symmetry(labels: Sequence[int | str], triads: Ints, evolution: Evolution) -> Plain:
    """The sign flips that leave the couplings, the linear terms and the start unchanged."""
    matrices = evolution.linear, evolution.noise, evolution.covariance
    joined = np.concatenate([entries(matrix)[0] for matrix in matrices])
    shifted = np.flatnonzero((evolution.mean != 0) | (evolution.force != 0))
    return Plain(labels, triads, joined, shifted)


def _symmetrise(rows: Ints, values: Floats) -> tuple[Ints, Floats]:
    """(γ_abc + γ_acb) / 2 on sorted rows. Entries that are given more than once add up."""
    both = np.concatenate([rows, rows[:, [0, 2, 1]]])
    first, position = distinct(encode(both))
    return both[first], np.bincount(position, np.tile(values / 2, 2), len(first)).astype(float)


def _equilibrium_text(model: Model, gamma: Terms, variance: Floats) -> str | None:
    """The model file of a model in equilibrium, or None if it is too large to store."""
    lines = f"damping = {model.damping().tolist()}\nvariance = {variance.tolist()}\n"
    kinds, sizes = [_quadratic_terms(*gamma)], np.sqrt(variance)
    if (waves := model.wave_terms()) is not None:
        kinds.append(entries(waves * sizes[:, None] / sizes))
    return _file_text(model.symmetry.labels, lines, kinds)


def _evolution_text(labels: Sequence[int | str], gamma: Terms, evolution: Evolution) -> str | None:
    """The model file of a model out of equilibrium. Any damping is among its linear terms."""
    noise, covariance = evolution.noise, evolution.covariance
    if max(noise.size, covariance.size) > 2 * _RECORDED_TERMS:
        return None
    key = "variance" if covariance.ndim == 1 else "covariance"
    lines = (
        f"noise = {noise.tolist()}\n"
        f"initial = {{ mean = {evolution.mean.tolist()}, {key} = {covariance.tolist()} }}\n"
    )
    forced = np.flatnonzero(evolution.force)
    constant = forced[:, None], evolution.force[forced]
    return _file_text(
        labels, lines, [_quadratic_terms(*gamma), entries(evolution.linear), constant]
    )


def _quadratic_terms(triads: Ints, values: Floats) -> Terms:
    """The terms of ½ γ_abc φ_b φ_c, with each product listed once."""
    once = triads[:, 1] <= triads[:, 2]
    return triads[once], np.where(triads[:, 1] == triads[:, 2], values / 2, values)[once]


def _file_text(labels: Sequence[int | str], lines: str, kinds: list[Terms]) -> str | None:
    if sum(len(values) for _, values in kinds) > _RECORDED_TERMS:
        return None
    names = [json.dumps(label, ensure_ascii=False) for label in labels]
    terms = "".join(
        f"  {{ mode = {names[row[0]]}, product = [{', '.join(names[b] for b in row[1:])}], "
        f"coefficient = {value} }},\n"
        for rows, values in kinds
        for row, value in zip(rows, values, strict=True)
    )
    return f"modes = [{', '.join(names)}]\n{lines}terms = [\n{terms}]\n"
