"""The fields of an equation file: sums of their modes over shells, and in real space."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.quantities import Quantity, schema_of
from vrr_tn.results.content import Content, between, has_fields, modes_of, quantity_of
from vrr_tn.symmetry.modes import Mode, ModeSet, split_mode
from vrr_tn.textfile import shown

#: Decimals of |k| in shell widths. So round-off cannot split the modes on the edge of a shell.
_DECIMALS = 9


def fields_of(content: Content) -> ModeSet:
    """Its modes, if they are those of fields."""
    if not has_fields(content):
        raise InputError(
            "Only the result of an equation file has fields in space. "
            "Use covariance(mode) for the modes of this one."
        )
    return modes_of(content)


def rows_of(content: Content, field: str | None) -> Ints:
    """The positions of a field's modes. If there is only one field, it needs no name."""
    modes = fields_of(content)
    if field is None and len(modes.species) > 1:
        raise InputError(f"This result has several fields. Name one of {shown(modes.species)}.")
    own = modes.of_field(modes.species[0] if field is None else field)
    return np.array(list(map(modes.position, own)))


def uniform_mode(content: Content, field: str) -> str:
    """The name of a field's mode k = 0."""
    return f"{field}:{','.join('0' * len(content.datasets['box']))}"


def shells(content: Content) -> tuple[Floats, Ints]:
    """The wavenumbers of the shells that hold any mode, and the shell of each mode.

    A shell is as wide as the smallest wavenumber of the box, and is centred on a multiple of it.
    """
    fields_of(content)
    width = 2 * np.pi / content.datasets["box"].max()
    lengths = np.linalg.norm(content.datasets["wavevector"], axis=1) / width
    numbers, places = np.unique(np.floor(lengths.round(_DECIMALS) + 0.5), return_inverse=True)
    return width * numbers, places


def mode_variances(content: Content) -> Quantity:
    """⟨|δû|²⟩ over [mode, t], as a view. It is constant in a regime with a single time."""
    data, axes = content.datasets, ("mode", "t")
    if "variance" in data:
        own = Quantity("variance", axes, data["variance"][:, None])
    elif (own := quantity_of(content, "covariance")).axes != axes:
        return own.at_equal_times().map(np.real)
    return own.map(lambda array: np.broadcast_to(array.real[:, :1], (len(array), len(data["t"]))))


def spectrum(content: Content, field: str | None) -> Quantity:
    """E(shell, t) = Σ ⟨|δû_k(t)|²⟩ over both signs of the wavevectors in each shell."""
    rows, (wavenumbers, places) = rows_of(content, field), shells(content)
    weights = (places[rows] == np.c_[: len(wavenumbers)]) * modes_of(content).signs_held[rows]
    return mode_variances(content)[rows].map(lambda array: weights @ array, axes=("k", "t"))


def in_own_units(content: Content, scaled: Quantity, a: Any, b: Any) -> Quantity:
    """A two-point function in equilibrium, between the modes at `a` and `b`, times their sizes."""
    size = np.sqrt(content.datasets["variance"][a] * content.datasets["variance"][b])[..., None]
    return scaled.map(lambda array: np.where(size > 0, size * array, 0))  # 0/0 may be stored


def spatial_correlation(
    content: Content, field: str | None, separations: Any, other: str | None = None
) -> Quantity:
    """⟨δu(x + r) δv(x)⟩ = Σ ⟨δû_k δv̂_k*⟩ exp(ik·r), over [r, t]: at equal times, or at lags."""
    rows, modes = rows_of(content, field), modes_of(content)
    vectors, name = _vectors(content, separations), schema_of(content.attributes).two_point
    ours = [modes.labels[row] for row in rows]
    theirs = ours
    if other is not None:
        modes.of_field(other)
        theirs = [f"{other}:{split_mode(mode)[1]}" for mode in ours]
    own = between(content, name, list(zip(ours, theirs, strict=True)))
    if "variance" in content.datasets:
        own = in_own_units(content, own, rows, list(map(modes.position, theirs)))
    own = own.at_equal_times() if "t2" in own.axes else own
    signs = modes.signs_held[rows]
    values = (
        signs * np.exp(1j * vectors @ content.datasets["wavevector"][rows].T) @ own.values
    ).real
    error = None if own.error is None else np.zeros_like(values) + signs @ own.error
    return Quantity("spatial_correlation", ("r", "t"), values, error)


def _vectors(content: Content, separations: Any) -> Floats:
    """Separations with a last axis for their components. Plain numbers are along x."""
    axes = len(content.datasets["box"])
    try:
        given = np.asarray(separations)
    except ValueError:  # rows of unequal lengths
        given = np.array(np.nan)
    if given.dtype.kind in "fiu" and np.isfinite(given).all():
        if modes_of(content).sites and (given % 1).any():
            raise InputError("On a ring, `separations` count sites. Give whole numbers.")
        if given.ndim < 2:
            return given[..., None] * np.eye(axes)[0]
        if given.shape[-1] == axes:
            return given
    raise InputError(
        f"`separations` cannot be {shown(separations)}. Give distances along x, such as [0, 1, 2], "
        f"or a list of vectors, such as {[[1] * axes]}."
    )


def energetic_modes(content: Content, among: Sequence[Mode], count: int) -> list[Mode]:
    """Up to `count` modes with the largest variances: of each field in turn, and one to a shell."""
    modes, shell = modes_of(content), shells(content)[1]
    variance = mode_variances(content).values
    size = variance.max(axis=1, where=np.isfinite(variance), initial=0)
    rows = list(map(modes.position, among))

    def rank(row: int) -> tuple[float, int, float]:
        """Of equal modes, take long waves, and those along x, which show a drift or a wave best."""
        return -size[row], shell[row], -content.datasets["wavevector"][row, 0]

    ranked: dict[str, dict[int, int]] = {}
    for row in sorted([row for row in rows if size[row]] or rows, key=rank):
        ranked.setdefault(split_mode(modes.labels[row])[0], {}).setdefault(shell[row], row)
    turns = sorted((turn, row) for own in ranked.values() for turn, row in enumerate(own.values()))
    return [modes.labels[row] for row in sorted(row for _, row in turns[:count])]
