"""Any quadratic model, given by its couplings."""

import json
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, true_or_false
from vrr_tn.models.base import Model
from vrr_tn.models.fdt import check_couplings, check_damping, named, values_at
from vrr_tn.models.given import LARGEST, coupling_entries, for_each_mode, mode_labels
from vrr_tn.models.projection import nearest_conserving
from vrr_tn.subclassing import keeps
from vrr_tn.symmetry.plain import Plain
from vrr_tn.tensor.keys import distinct, encode

log = logging.getLogger("vrr_tn")

_RECORDED_TERMS = 2_000  # a result holds the definition of a model up to this size
#: Couplings below this share of the largest are dropped, or round-off would couple all modes.
_ROUND_OFF = 1e-15
_IF_ROUNDED = (
    "If they are rounded or fitted, --project takes the nearest couplings that qualify; "
    "in Python, give project=True with the couplings."
)


class ExplicitModel(Model):
    """dφ_a/dt = -ν_a φ_a + ½ γ_abc φ_b φ_c + noise, with no symmetry.

    `couplings` is γ, as a dense or sparse array of shape (n, n, n) or (n, n²); only its part that
    is symmetric in b and c matters. `modes` are the names, 0…n-1 by default. `damping` (ν, by
    default 0) and `variance` (by default 1) are one number for all modes, one for each, or a
    diagonal matrix. Results are for the modes scaled to unit variance.

    `project` replaces rounded or fitted couplings by the nearest that conserve. `projected_by`
    is then the norm of the change over that of the couplings.
    """

    name = "explicit"
    projected_by: float | None = None

    def __init__(
        self,
        couplings: Any,
        *,
        modes: Sequence[int | str] | None = None,
        damping: ArrayLike | None = None,
        variance: ArrayLike | None = None,
        project: bool = False,
    ) -> None:
        count, rows, values = coupling_entries(couplings)
        labels = mode_labels(range(count) if modes is None else modes)
        if len(labels) != count:
            raise InputError(
                f"'modes' has {len(labels)} names, but the couplings are for {count} modes. "
                "Give one name for each."
            )
        self._damping = for_each_mode("damping", damping, labels, default=0, least=-LARGEST)
        self._variance = for_each_mode("variance", variance, labels, default=1, least=1 / LARGEST)
        rows, given = _symmetrise(rows, values)
        scaled = self._scaled(rows, given)
        largest = np.abs(scaled).max(initial=0)
        if largest > LARGEST:
            raise InputError(
                f"The couplings reach {largest:.3g} at unit variance, and the limit is "
                f"{LARGEST:g}. Choose a smaller unit of time."
            )
        kept, change = np.abs(scaled) > _ROUND_OFF * largest, None
        if true_or_false("project", project) and kept.any():
            rows, scaled, change = nearest_conserving(rows[kept], scaled[kept])
            given, kept = scaled / self._scaled(rows, 1.0), np.abs(scaled) > _ROUND_OFF * largest
        self._triads, self._given, self._values = rows[kept], given[kept], scaled[kept]
        self.symmetry = Plain(labels, self._triads)
        check_damping(self, self._damping)
        check_couplings(self, self._triads, self._values, _IF_ROUNDED)
        if change is not None:
            self._report_projection(rows, (scaled - change) / largest, change / largest)

    def _scaled(self, rows: Ints, given: Floats | float) -> Floats:
        a, b, c = np.sqrt(self._variance)[rows.T]
        return given * b * c / a

    def _report_projection(self, rows: Ints, before: Floats, change: Floats) -> None:
        """Both are in units of the largest coupling."""
        self.projected_by = float(np.linalg.norm(change) / np.linalg.norm(before))
        most = int(np.abs(change).argmax())
        log.warning(
            "Projection moved the couplings by %.2g of their norm. That of %s moved most, by "
            "%.2g of the largest coupling.",
            *(self.projected_by, named(self, rows[most]), abs(change[most])),
        )

    def vertex(self, triads: Ints) -> Floats:
        """γ_abc at unit variance, for each row (a, b, c) of positions in `modes`."""
        return values_at(np.asarray(triads), self._triads, self._values)

    def damping(self) -> Floats:
        return self._damping.copy()

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, Floats]:
        values = self._values
        if not keeps(self, ExplicitModel, "vertex"):
            values = np.asarray(self.vertex(self._triads), float)
        kept = (self._triads.max(axis=1) < (count or len(self._damping))) & (values != 0)
        return self._triads[kept], values[kept]

    def member_couplings(self) -> tuple[Ints, Floats]:
        return self.nonzero_vertex()

    def further_settings(self) -> dict[str, Any]:
        """The text of a model file for this model, and how far projection moved it."""
        moved = {} if self.projected_by is None else {"projected_by": self.projected_by}
        triads, values = self.nonzero_vertex()
        once = triads[:, 1] <= triads[:, 2]
        if once.sum() > _RECORDED_TERMS:
            return moved
        as_given = np.array_equal(values, self._scaled(self._triads, self._given))
        given = self._given if as_given else values / self._scaled(triads, 1.0)
        names = [json.dumps(label, ensure_ascii=False) for label in self.symmetry.labels]
        terms = "".join(
            f"  {{ mode = {names[a]}, product = [{names[b]}, {names[c]}], "
            f"coefficient = {value / 2 if b == c else value} }},\n"
            for (a, b, c), value in zip(triads[once], given[once], strict=True)
        )
        definition = (
            f"modes = [{', '.join(names)}]\ndamping = {self.damping().tolist()}\n"
            f"variance = {self._variance.tolist()}\nterms = [\n{terms}]\n"
        )
        return {"definition": definition, **moved}


def _symmetrise(rows: Ints, values: Floats) -> tuple[Ints, Floats]:
    """(γ_abc + γ_acb) / 2 on sorted rows. Entries that are given more than once add up."""
    both = np.concatenate([rows, rows[:, [0, 2, 1]]])
    first, position = distinct(encode(both))
    return both[first], np.bincount(position, np.tile(values / 2, 2), len(first)).astype(float)
