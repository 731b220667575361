"""Any quadratic model, given by its couplings."""

import json
import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, real_number
from vrr_tn.models.base import Model
from vrr_tn.models.fdt import check_fdt, values_at
from vrr_tn.symmetry.plain import Plain
from vrr_tn.tensor.keys import distinct, encode

_LARGEST = 1e30
_RECORDED_TERMS = 2_000  # a result holds the definition of a model up to this size


class ExplicitModel(Model):
    """dφ_a/dt = -ν_a φ_a + ½ γ_abc φ_b φ_c + noise, with no symmetry.

    `couplings` is γ, as a dense or `sparse` array of shape (n, n, n); only its part that is
    symmetric in b and c matters. `modes` are the names, 0…n-1 by default. `damping` (ν, by
    default 0) and `variance` (by default 1) are one number for all modes, or one for each.
    Results are for the modes scaled to unit variance.
    """

    name = "explicit"

    def __init__(
        self,
        couplings: Any,
        *,
        modes: Sequence[int | str] | None = None,
        damping: float | Sequence[float] | Floats | None = None,
        variance: float | Sequence[float] | Floats | None = None,
    ) -> None:
        count, rows, values = _entries(couplings)
        labels = mode_labels(range(count) if modes is None else modes)
        if len(labels) != count:
            raise InputError(
                f"'modes' has {len(labels)} names, but the couplings are for {count} modes. "
                "Give one name for each."
            )
        self._damping = _for_each_mode("damping", damping, labels, default=0, least=-_LARGEST)
        self._variance = _for_each_mode("variance", variance, labels, default=1, least=1 / _LARGEST)
        rows, given = _symmetrise(rows, values)
        a, b, c = np.sqrt(self._variance)[rows.T]
        scaled = given * b * c / a
        largest = np.abs(scaled).max(initial=0)
        if largest > _LARGEST:
            raise InputError(
                f"The couplings reach {largest:.3g} at unit variance, and the limit is "
                f"{_LARGEST:g}. Choose a smaller unit of time."
            )
        kept = np.abs(scaled) > 1e-15 * largest  # round-off would couple every mode to every other
        self._triads, self._given, self._values = rows[kept], given[kept], scaled[kept]
        self.symmetry = Plain(labels, self._triads)
        check_fdt(self)

    def vertex(self, triads: Ints) -> Floats:
        """γ_abc at unit variance, for each row (a, b, c) of positions in `modes`."""
        return values_at(np.asarray(triads), self._triads, self._values)

    def damping(self) -> Floats:
        return self._damping.copy()

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, Floats]:
        kept = self._triads.max(axis=1) < (count or len(self._damping))
        return self._triads[kept], self._values[kept]

    def member_couplings(self) -> tuple[Ints, Floats]:
        return self.nonzero_vertex()

    def further_settings(self) -> dict[str, Any]:
        """The text of a model file for this model."""
        once = self._triads[:, 1] <= self._triads[:, 2]
        if once.sum() > _RECORDED_TERMS:
            return {}
        names = [json.dumps(label, ensure_ascii=False) for label in self.symmetry.labels]
        terms = "".join(
            f"  {{ mode = {names[a]}, product = [{names[b]}, {names[c]}], "
            f"coefficient = {value / 2 if b == c else value} }},\n"
            for (a, b, c), value in zip(self._triads[once], self._given[once], strict=True)
        )
        return {
            "definition": f"modes = [{', '.join(names)}]\ndamping = {self._damping.tolist()}\n"
            f"variance = {self._variance.tolist()}\nterms = [\n{terms}]\n"
        }


def mode_labels(modes: Any) -> list[int] | list[str]:
    """Distinct names: whole numbers if all of them are, or else text."""
    if isinstance(modes, str) or not np.iterable(modes):
        raise InputError(f"'modes' cannot be {textfile.shown(modes)}. Give a list of names.")
    modes = [mode.item() if isinstance(mode, np.generic) else mode for mode in modes]
    _check_count(len(modes))
    names = [textfile.name("'modes'", mode) for mode in modes]
    for name, count in Counter(names).items():
        if count > 1 or not name.strip():
            problem = f"'{name}' {count} times" if name.strip() else "an empty name"
            raise InputError(f"'modes' has {problem}. Give each mode a name of its own.")
    return modes if all(isinstance(mode, int) and abs(mode) < 2**63 for mode in modes) else names


def _check_count(count: int) -> None:
    if not 1 <= count <= limits.MODES:
        raise InputError(
            f"The model has {count:,} modes. Give at least one; the limit is {limits.MODES:,}."
        )


def _entries(couplings: Any) -> tuple[int, Ints, Floats]:
    """The number of modes, and the index rows and values of the entries that are not zero."""
    mend = "Give γ[a, b, c] as a dense or sparse array of real numbers, of shape (n, n, n)."
    if hasattr(couplings, "asformat"):
        couplings = couplings.asformat("coo")
    if not (sparse := hasattr(couplings, "fill_value") and hasattr(couplings, "coords")):
        try:
            couplings = np.asarray(couplings)
        except ValueError:
            raise InputError(f"The couplings have rows of unequal length. {mend}") from None
    shape = tuple(couplings.shape)
    if len(shape) != 3 or len(set(shape)) != 1:
        raise InputError(f"The couplings have the shape {shape}. {mend}")
    _check_count(shape[0])
    if sparse and couplings.fill_value != 0:
        raise InputError(f"The couplings have the fill value {couplings.fill_value}. Make it 0.")
    rows = np.transpose(couplings.coords) if sparse else np.argwhere(couplings)
    values = couplings.data if sparse else couplings[tuple(rows.T)]
    if values.dtype.kind not in "iuf":
        raise InputError(f"The couplings are of type {values.dtype}. {mend}")
    for i in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"The coupling at {rows[i].tolist()} is {values[i]}. Make it finite.")
    return shape[0], rows.astype(np.int64), values.astype(float)


def _symmetrise(rows: Ints, values: Floats) -> tuple[Ints, Floats]:
    """(γ_abc + γ_acb) / 2 on sorted rows. Entries that are given more than once add up."""
    both = np.concatenate([rows, rows[:, [0, 2, 1]]])
    first, position = distinct(encode(both))
    return both[first], np.bincount(position, np.tile(values / 2, 2), len(first)).astype(float)


def _for_each_mode(
    what: str, given: Any, labels: Sequence[int | str], default: float, least: float
) -> Floats:
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if given is None or isinstance(given, numbers.Number):
        given = [default if given is None else given] * len(labels)
    if not isinstance(given, list | tuple | range) or len(given) != len(labels):
        raise InputError(
            f"'{what}' cannot be {textfile.shown(given)}. "
            f"Give one number, or a list of {len(labels)}: one for each mode."
        )
    pairs = zip(labels, given, strict=True)
    return np.array([real_number(f"The {what} of mode {a}", x, least, _LARGEST) for a, x in pairs])
