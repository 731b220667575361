"""Read the names and arrays that users give a model, in any of their usual forms.

An array may be one number, a list, a matrix or its diagonal, and dense or sparse.
"""

import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, choice, plain_number, real_number
from vrr_tn.models.base import Evolution, diagonal
from vrr_tn.models.labelled import Labels, in_mode_order
from vrr_tn.models.scales import Terms, mode_sizes

#: The limit on a number that has the units of the modes, and on a rate. A product of three such
#: numbers, or of ten rates, does not overflow.
LARGEST, FASTEST = 1e100, 1e30
#: The bound for a number that must be above 0, so that its inverse does not overflow.
LEAST_POSITIVE = 1e-100
#: A result stores numbered modes as 64-bit integers.
_LARGEST_NUMBER = np.iinfo(np.int64).max
#: The round-off that a change of basis leaves in a matrix, in units of the modes' own sizes.
_ROUND_OFF = 1e-13
#: The asymmetry, negative eigenvalue or unwanted correlation of a covariance with a diagonal of 1.
_ASYMMETRY = 1e-10
_INITIAL_KEYS = ("mean", "variance", "covariance")
_COUPLINGS = (
    "Give γ[a, b, c] as a dense or sparse array of real numbers, of shape (n, n, n) or (n, n²), "
    "or with the n(n + 1)/2 columns of the distinct products."
)
#: The pairs of modes whose products those columns stand for, as each kind of tool lists them.
_COLUMN_ORDERS = {"operator_inference": np.tril_indices, "pysindy": np.triu_indices}


class Sparse(Protocol):
    """An array of `scipy.sparse` or of `sparse`."""

    def todense(self) -> Any: ...


Matrix = ArrayLike | Sparse


def mode_labels(modes: Any) -> list[int] | list[str]:
    """The distinct names of the modes: whole numbers if all of them are, or else text."""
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


def coupling_entries(couplings: Any, column_order: Any) -> tuple[int, Ints, Floats]:
    """The number of modes, and the rows (a, b, c) and values of the entries that are not zero."""
    products = _COLUMN_ORDERS[choice("'column_order'", column_order, _COLUMN_ORDERS)]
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
    values = _as_real(values, "The couplings are", _COUPLINGS)
    for i in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"The coupling at {rows[i].tolist()} is {values[i]}. Make it finite.")
    if shape == (count, count**2):  # the columns run as those of np.kron(φ, φ)
        rows = np.column_stack([rows[:, 0], *np.divmod(rows[:, 1], count)])
    elif len(shape) == 2:  # each product once
        rows = np.column_stack([rows[:, 0], np.transpose(products(count))[rows[:, 1]]])
    return count, rows.astype(np.int64), values


def for_each_mode(
    what: str, given: Any, labels: Labels, default: float, least: float, sizes: Floats | None = None
) -> Floats:
    """One value for each mode, from a number, a list, a row, a column or a diagonal matrix.

    `sizes` says that the values are rates, of modes with these standard deviations.
    """
    count, given = len(labels), in_mode_order(what, given, labels)
    if hasattr(given, "todense") and given.shape in _shapes(count):
        given = given.todense()
    if hasattr(given, "__array__") and not hasattr(given, "todense"):
        given = np.asarray(given).tolist()
    if given is None or isinstance(given, numbers.Number):
        given = [default if given is None else given] * count
    if _is_list(given) and len(given) and all(map(_is_list, given)):
        given = _diagonal_of(what, given, labels, sizes)
    if not _is_list(given) or len(given) != count:
        raise InputError(
            f"'{what}' cannot be {textfile.shown(given)}. "
            f"Give one number, or a list of {count}: one for each mode."
        )
    pairs, most = zip(labels, given, strict=True), LARGEST if sizes is None else FASTEST
    return np.array([real_number(f"The {what} of mode {a}", x, least, most) for a, x in pairs])


def given_evolution(
    labels: Labels, gamma: Terms, initial: Any, linear: Any, force: Any, noise: Any, damping: Floats
) -> Evolution:
    """The `Evolution` of modes with no symmetry. A diagonal matrix is kept as its diagonal."""
    start = initial_table(initial)
    if ("variance" in start) == ("covariance" in start):
        raise InputError(
            "'initial' needs either 'variance' or 'covariance'. Give one of the two; "
            "variance = 0 starts every realisation at the mean."
        )
    if "variance" in start:
        covariance = for_each_mode("initial variance", start["variance"], labels, 0, least=0)
    else:
        covariance = read_matrix("initial covariance", start["covariance"], labels, least=0)
    rates = read_matrix("linear", linear, labels, least=-LARGEST)
    if rates.ndim != damping.ndim:
        rates, damping = (np.diag(x) if x.ndim == 1 else x for x in (rates, damping))
    given = Evolution(
        linear=rates - damping,
        noise=read_matrix("noise", noise, labels, least=0),
        covariance=covariance,
        mean=for_each_mode("initial mean", start.get("mean"), labels, 0, least=-LARGEST),
        force=for_each_mode("force", force, labels, 0, least=-LARGEST),
    )
    return replace(
        given,
        covariance=_covariance("initial covariance", given, gamma, labels),
        noise=_covariance("noise", given, gamma, labels),
    )


def initial_table(initial: Any) -> dict[str, Any]:
    """The entries of `initial` that are not None."""
    if not isinstance(initial, Mapping):
        raise InputError(
            f"'initial' cannot be {textfile.shown(initial)}. Write initial = {{ variance = 1 }} "
            'in a file, or initial={"variance": 1} in Python.'
        )
    entries = textfile.table(
        "'initial'", {str(k): v for k, v in initial.items()}, (), _INITIAL_KEYS
    )
    return {key: value for key, value in entries.items() if value is not None}


def refuse_without_initial(given: Mapping[str, Any]) -> None:
    """Refuse the `given` keywords, which only a model with an initial state may have."""
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"'{name}' is for a model with an initial state. {advise_initial()}")


def advise_initial(variance: Any = 1) -> str:
    """The advice for a model that is not in equilibrium."""
    return (
        "To solve it out of equilibrium, say where it starts. In a file, add this line near the "
        f"top:\n    initial = {{ variance = {variance} }}\n"
        f'In Python, give the model initial={{"variance": {variance}}}.'
    )


def check_covariance(what: str, matrix: Floats, labels: Labels) -> None:
    """Check that a covariance, or its diagonal, is symmetric and positive semi-definite."""
    variances = diagonal(matrix)
    for a in np.flatnonzero(variances < 0).tolist():
        raise InputError(f"{what} is {variances[a]:g} for mode {labels[a]}. Give 0 or more.")
    if matrix.ndim == 1:
        return
    empty = variances == 0
    for a, b in np.argwhere((matrix != 0) & (empty | empty[:, None])):
        raise InputError(
            f"{what} is not positive semi-definite: it has {matrix[a, b]:.3g} for the modes "
            f"{labels[a]} and {labels[b]}, but 0 for mode {labels[a if empty[a] else b]} itself. "
            "Make that mode's row and column 0."
        )
    size = np.sqrt(np.where(empty, 1, variances))  # so that units hide no error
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


def _check_count(count: int) -> None:
    if not 1 <= count <= limits.MODES:
        raise InputError(
            f"The model has {count:,} modes. Give at least one; the limit is {limits.MODES:,}."
        )


def _as_real(values: np.ndarray, subject: str, advice: str) -> Floats:
    """The values as floats. Fractions are accepted, and so are complex numbers that are real."""
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    exact = values.dtype == object and all(isinstance(x, numbers.Real) for x in values.flat)
    if values.dtype.kind not in "iuf" and not exact:
        raise InputError(f"{subject} of type {values.dtype}. {advice}")
    return values.astype(float)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _shapes(count: int) -> list[tuple[int, ...]]:
    return [(count,), (1, count), (count, 1), (count, count)]


def _diagonal_of(what: str, rows: Any, labels: Labels, sizes: Floats | None) -> list[float]:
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
    values = np.diag(matrix).copy()
    np.fill_diagonal(matrix, 0)
    finite = np.where(np.isfinite(values), np.abs(values), 0)
    if sizes is None:
        noise = _ASYMMETRY * np.outer(np.sqrt(finite), np.sqrt(finite))
    else:
        noise = _ROUND_OFF * min(finite.max(), FASTEST) * np.outer(sizes, 1 / sizes)
    for a, b in np.argwhere(~(np.abs(matrix) <= noise)):
        raise InputError(
            f"'{what}' has {matrix[a, b]:g} between the modes {labels[a]} and {labels[b]}. The "
            "matrix must be diagonal: write the model in modes that make it so."
        )
    return values.tolist()


def _covariance(what: str, given: Evolution, gamma: Terms, labels: Labels) -> Floats:
    """The checked noise or initial covariance. If it fails, rows of round-off are first made 0."""
    matrix = given.noise if what == "noise" else given.covariance
    try:
        check_covariance(f"'{what}'", matrix, labels)
    except InputError:
        size, rate = mode_sizes(given, gamma)
        if not rate:
            raise
        size = size * np.sqrt(_ROUND_OFF * (rate if what == "noise" else 1))
        square = np.diag(matrix) if matrix.ndim == 1 else matrix
        small = np.abs(square) / np.maximum(size, LEAST_POSITIVE) <= size[:, None]
        kept = ~(small & small.T).all(axis=1)
        matrix = matrix * (kept if matrix.ndim == 1 else np.outer(kept, kept)) + 0.0
        check_covariance(f"'{what}'", matrix, labels)
    return (matrix + matrix.T) / 2


def read_matrix(what: str, given: Any, labels: Labels, least: float) -> Floats:
    """A square matrix, or its diagonal. Values given for the diagonal alone must reach `least`."""
    count, given = len(labels), in_mode_order(what, given, labels)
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
    matrix = _as_real(matrix, f"'{what}' is", "Give real numbers.")
    for a, b in np.argwhere(~(np.abs(matrix) <= LARGEST)):
        raise InputError(
            f"'{what}' has {matrix[a, b]:g} for the modes {labels[a]} and {labels[b]}. "
            f"Give a number from {-LARGEST:g} to {LARGEST:g}."
        )
    values = np.diag(matrix).copy()
    return matrix if np.count_nonzero(matrix) > np.count_nonzero(values) else values
