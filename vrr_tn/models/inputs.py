"""The names and arrays of an explicit model, in the forms in which people have them."""

import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, plain_number, real_number
from vrr_tn.models.base import Evolution

#: Of any number in a model. A product of ten such is still a float.
LARGEST = 1e30
#: The bound for a number that must be above 0, so that its inverse is still a float.
LEAST_POSITIVE = 1e-100
#: A result stores numbered modes as 64-bit integers.
_LARGEST_NUMBER = np.iinfo(np.int64).max
#: What a change of basis leaves off the diagonal of a matrix, against its largest entry.
_ROUND_OFF = 1e-13
_COUPLINGS = (
    "Give γ[a, b, c] as a dense or sparse array of real numbers, of shape (n, n, n) or (n, n²), "
    "or with the n(n + 1)/2 columns c ≤ b."
)


class Sparse(Protocol):
    """An array of `scipy.sparse` or of `sparse`."""

    def todense(self) -> Any: ...


Matrix = ArrayLike | Sparse


def mode_labels(modes: Any) -> list[int] | list[str]:
    """Distinct names: whole numbers if all of them are, or else text."""
    if isinstance(modes, str) or not np.iterable(modes):
        raise InputError(f"'modes' cannot be {textfile.shown(modes)}. Give a list of names.")
    modes = list(modes)
    _check_count(len(modes))
    modes = [plain_number(mode) for mode in modes]
    names = [textfile.name("'modes'", mode) for mode in modes]
    for name, count in Counter(names).items():
        if count > 1 or not name.strip():
            problem = f"{textfile.shown(name)} {count} times" if name.strip() else "an empty name"
            raise InputError(f"'modes' has {problem}. Give each mode a name of its own.")
    numbered = all(isinstance(mode, int) and abs(mode) <= _LARGEST_NUMBER for mode in modes)
    return modes if numbered else names


def _check_count(count: int) -> None:
    if not 1 <= count <= limits.MODES:
        raise InputError(
            f"The model has {count:,} modes. Give at least one; the limit is {limits.MODES:,}."
        )


def coupling_entries(couplings: Any) -> tuple[int, Ints, Floats]:
    """The number of modes, and the rows (a, b, c) and values of the entries that are not zero."""
    if hasattr(couplings, "asformat"):
        couplings = couplings.asformat("coo")
    sparse = hasattr(couplings, "coords") and (
        hasattr(couplings, "fill_value") or hasattr(couplings, "nnz")
    )
    if couplings is None or isinstance(couplings, str):
        raise InputError(f"'couplings' cannot be {textfile.shown(couplings)}. {_COUPLINGS}")
    if not sparse:
        try:
            couplings = np.asarray(couplings)
        except ValueError:
            raise InputError(f"The couplings have rows of unequal length. {_COUPLINGS}") from None
    shape = tuple(couplings.shape)
    count = shape[0] if shape else 0
    if shape not in ((count, count, count), (count, count**2), (count, count * (count + 1) // 2)):
        raise InputError(f"The couplings have the shape {shape}. {_COUPLINGS}")
    _check_count(count)
    if sparse and (fill := getattr(couplings, "fill_value", 0)) != 0:
        raise InputError(f"The couplings have the fill value {fill}. Make it 0.")
    rows = np.transpose(couplings.coords) if sparse else np.argwhere(couplings)
    values = couplings.data if sparse else couplings[tuple(rows.T)]
    values = as_real(values, "The couplings are", _COUPLINGS)
    for i in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"The coupling at {rows[i].tolist()} is {values[i]}. Make it finite.")
    if shape == (count, count**2):  # the columns run as those of np.kron(φ, φ)
        rows = np.column_stack([rows[:, 0], *np.divmod(rows[:, 1], count)])
    elif len(shape) == 2:  # each product once: 00, 10, 11, 20, 21, 22, …
        rows = np.column_stack([rows[:, 0], np.transpose(np.tril_indices(count))[rows[:, 1]]])
    return count, rows.astype(np.int64), values


def as_real(values: np.ndarray, subject: str, mend: str) -> Floats:
    """Fractions will do, and so will complex numbers with no imaginary part."""
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    exact = values.dtype == object and all(isinstance(x, numbers.Real) for x in values.flat)
    if values.dtype.kind not in "iuf" and not exact:
        raise InputError(f"{subject} of type {values.dtype}. {mend}")
    return values.astype(float)


def for_each_mode(
    what: str, given: Any, labels: Sequence[int | str], default: float, least: float
) -> Floats:
    """From one number, or from a list, a row, a column or a diagonal matrix of them."""
    count = len(labels)
    if hasattr(given, "todense") and given.shape in _shapes(count):
        given = given.todense()
    if hasattr(given, "__array__") and not hasattr(given, "todense"):
        given = np.asarray(given).tolist()
    if given is None or isinstance(given, numbers.Number):
        given = [default if given is None else given] * count
    if _is_list(given) and len(given) and all(map(_is_list, given)):
        given = _from_matrix(what, given, labels)
    if not _is_list(given) or len(given) != count:
        raise InputError(
            f"'{what}' cannot be {textfile.shown(given)}. "
            f"Give one number, or a list of {count}: one for each mode."
        )
    pairs = zip(labels, given, strict=True)
    return np.array([real_number(f"The {what} of mode {a}", x, least, LARGEST) for a, x in pairs])


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _shapes(count: int) -> list[tuple[int, ...]]:
    return [(count,), (1, count), (count, 1), (count, count)]


def _from_matrix(what: str, rows: Sequence[Any], labels: Sequence[int | str]) -> list[float]:
    count = len(labels)
    try:
        matrix = np.array(rows, float)
    except (ValueError, TypeError, OverflowError):
        matrix = np.zeros(0)
    if matrix.shape not in _shapes(count)[1:]:
        raise InputError(
            f"'{what}' cannot be {textfile.shown(rows)}. "
            f"Give one number, a list of {count}, or a diagonal matrix of {count} by {count}."
        )
    if matrix.size == count:
        return matrix.ravel().tolist()
    diagonal = np.diag(matrix).copy()
    np.fill_diagonal(matrix, 0)
    noise = _ROUND_OFF * np.abs(diagonal[np.isfinite(diagonal)]).max(initial=0)
    for a, b in np.argwhere(~(np.abs(matrix) <= noise)):
        raise InputError(
            f"'{what}' has {matrix[a, b]:g} between the modes {labels[a]} and {labels[b]}. The "
            "matrix must be diagonal: write the model in modes that make it so."
        )
    return diagonal.tolist()


Labels = Sequence[int | str]

_KEYS = ("mean", "variance", "covariance")
#: What round-off leaves of an asymmetry or of a negative eigenvalue, with the diagonal scaled to 1.
_ASYMMETRY = 1e-10
#: And what a change of basis leaves in a row that should be 0, against the largest entry.
_LEFT_OVER = 1e-14


def given_evolution(
    labels: Labels, initial: Any, linear: Any, force: Any, noise: Any, damping: Floats
) -> Evolution:
    """For modes with no symmetry. A matrix with nothing off its diagonal becomes that diagonal."""
    start = initial_table(initial)
    if ("variance" in start) == ("covariance" in start):
        raise InputError(
            "'initial' needs either 'variance' or 'covariance'. Give one of the two; "
            "variance = 0 starts every realisation at the mean."
        )
    if "variance" in start:
        covariance = for_each_mode("initial variance", start["variance"], labels, 0, least=0)
    else:
        covariance = _spread("initial covariance", start["covariance"], labels)
    rates = _matrix("linear", linear, labels, least=-LARGEST)
    return Evolution(
        linear=rates - (damping if rates.ndim == 1 else np.diag(damping)),
        noise=_spread("noise", noise, labels),
        covariance=covariance,
        mean=for_each_mode("initial mean", start.get("mean"), labels, 0, least=-LARGEST),
        force=for_each_mode("force", force, labels, 0, least=-LARGEST),
    )


def initial_table(initial: Any) -> dict[str, Any]:
    """The entries of `initial` that are not None."""
    if not isinstance(initial, Mapping):
        raise InputError(
            f"'initial' cannot be {textfile.shown(initial)}. Write initial = {{ variance = 1 }} "
            'in a file, or initial={"variance": 1} in Python.'
        )
    entries = textfile.table("'initial'", {str(k): v for k, v in initial.items()}, (), _KEYS)
    return {key: value for key, value in entries.items() if value is not None}


def refuse_without_initial(given: Mapping[str, Any]) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"'{name}' is for a model with an initial state. {add_initial()}")


def add_initial(variance: Any = 1) -> str:
    """The mend for a model that is not in equilibrium."""
    return (
        "To solve it out of equilibrium, say where it starts. In a file, add this line near the "
        f"top:\n    initial = {{ variance = {variance} }}\n"
        f'In Python, give the model initial={{"variance": {variance}}}.'
    )


def _spread(what: str, given: Any, labels: Labels) -> Floats:
    matrix = _matrix(what, given, labels, least=0)
    check_spread(f"'{what}'", matrix, labels)
    return (matrix + matrix.T) / 2


def _matrix(what: str, given: Any, labels: Labels, least: float) -> Floats:
    """From a square matrix, or from its diagonal, whose entries are then at least `least`."""
    count = len(labels)
    if hasattr(given, "todense") and given.shape == (count, count):
        given = given.todense()
    try:
        matrix = np.asarray(given)
    except (ValueError, RuntimeError):  # rows of unequal length, or sparse in another shape
        matrix = np.zeros(0)
    if matrix.shape != (count, count) or count == 1:
        if matrix.ndim == 2 and matrix.size != count:
            raise InputError(
                f"'{what}' has the shape {matrix.shape}. Give a matrix of {count} by {count}, "
                f"a list of {count} for its diagonal, or one number."
            )
        return for_each_mode(what, given, labels, 0, least)
    matrix = as_real(matrix, f"'{what}' is", "Give real numbers.")
    for a, b in np.argwhere(~(np.abs(matrix) <= LARGEST)):
        raise InputError(
            f"'{what}' has {matrix[a, b]:g} for the modes {labels[a]} and {labels[b]}. "
            f"Give a number from {-LARGEST:g} to {LARGEST:g}."
        )
    diagonal = np.diag(matrix).copy()
    return matrix if np.count_nonzero(matrix) > np.count_nonzero(diagonal) else diagonal


def check_spread(what: str, matrix: Floats, labels: Labels) -> None:
    """A covariance, or its diagonal, is symmetric and positive semi-definite."""
    diagonal = matrix if matrix.ndim == 1 else np.diag(matrix)
    floor = _LEFT_OVER * np.abs(matrix).max() if matrix.ndim == 2 else 0
    for a in np.flatnonzero(diagonal < -floor).tolist():
        raise InputError(f"{what} is {diagonal[a]:g} for mode {labels[a]}. Give 0 or more.")
    if matrix.ndim == 1 or not floor:
        return
    size = np.sqrt(np.maximum(diagonal, floor / _ASYMMETRY))  # so that units hide no fault
    scaled = matrix / size / size[:, None]
    for a, b in np.argwhere(np.abs(scaled - scaled.T) > _ASYMMETRY):
        raise InputError(
            f"{what} has {matrix[a, b]:.12g} for the modes {labels[a]} and {labels[b]}, and "
            f"{matrix[b, a]:.12g} the other way round. Make it symmetric."
        )
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -_ASYMMETRY * len(values):
        direction = vectors[:, 0] / size
        raise InputError(
            f"{what} is not positive semi-definite: it gives the variance "
            f"{values[0] / (direction @ direction):.3g} to a combination of modes, led by "
            f"{labels[int(np.abs(vectors[:, 0]).argmax())]}. Lower the entries off its diagonal; "
            "if they are rounded, give all their digits."
        )
