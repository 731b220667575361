"""Find the quadratic sums Σ_k k^p Re(a_k b_k*), and sums of those, that the couplings conserve."""

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.models.fields.domain import Domain
from vrr_tn.models.fields.system import System, in_fourier_space
from vrr_tn.models.fields.terms import TypedEquations

#: The powers p that are tried on a box. A ring has no use for a power of k, and gets the first.
POWERS = (0, 2, -2, 4, -4)
#: The cut of the tests, by the number of axes. With fewer triads, sums are conserved by accident.
_KMAX = {1: 12, 2: 4, 3: 3}
#: The sums are tested on about so many triads.
_TRIADS = 100
#: The share of its terms that a sum may keep, and still count as 0.
_TOLERANCE = 1e-9

#: The coefficient of each (a, b, p) in a sum.
Sum = dict[tuple[str, str, int], float]


def conserved_sums(typed: TypedEquations, system: System) -> list[Sum]:
    """A basis of the sums that are conserved at any cut, each with few terms."""
    if not (domain := system.domain).sites:
        box = dict(zip(domain.axes, domain.lengths, strict=True))
        other = Domain(box, None, _KMAX[len(box)], domain.parameters)
        with suppress(InputError):  # a field may be undetermined beyond the user's own cut
            found = in_fourier_space(TypedEquations([f.text for f in typed.formulas], other))
            system = found.reordered([found.fields.index(name) for name in system.fields])
    domain, fields = system.domain, system.fields
    triads = np.random.default_rng(0).permutation(domain.some_triads(_TRIADS))[:_TRIADS]
    turned = [np.roll(triads, -turn, axis=1) for turn in range(3)]
    couplings = [system.among_fields(some) for some in turned]
    lengths = domain.wavenumbers[domain.shifts.locate(triads)[0].T]
    pairs = itertools.combinations_with_replacement(range(len(fields)), 2)
    terms = list(
        itertools.product(sorted(pairs, key=np.ptp), POWERS[: 1 if domain.sites else None])
    )

    def change(a: int, b: int, power: int) -> Floats:
        """The factor of û û û in the rate of one sum, for each triad and its fields."""
        weights = np.where(lengths > 0, lengths, np.inf if power < 0 else 0) ** power
        parts = np.zeros((3, *couplings[0].shape), complex)
        for turn, (kept, changed) in itertools.product(range(3), {(a, b), (b, a)}):
            own = np.moveaxis(parts[turn], np.roll([1, 2, 3], -turn).tolist(), [1, 2, 3])
            own[:, kept] = (
                weights[turn, :, None, None] * couplings[turn][:, changed] / (1 + (a != b))
            )
        total, size = parts.sum(axis=0).view(float), np.abs(parts.view(float)).sum(axis=0)
        return np.where(np.abs(total) > _TOLERANCE * size, total, 0).ravel()

    changes = np.column_stack([change(*pair, power) for pair, power in terms])
    names = [(fields[a], fields[b], power) for (a, b), power in terms]
    return [{names[n]: x for n, x in one.items()} for one in _vanishing_sums(changes)]


def _vanishing_sums(columns: Floats) -> Iterator[dict[int, float]]:
    """For each column that is a sum of earlier ones, the factors with which they all cancel."""
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1
    columns = columns[columns.any(axis=1)] / sizes  # so that no unit matters
    columns = np.asarray(np.linalg.qr(columns / np.abs(columns).max(axis=1)[:, None], mode="r"))
    basis: list[int] = []
    for n, column in enumerate(columns.T):
        factors = np.linalg.lstsq(columns[:, basis], -column)[0]
        if np.linalg.norm(columns[:, basis] @ factors + column) > _TOLERANCE:
            basis.append(n)
            continue
        pairs = zip([*basis, n], [*factors, 1], strict=True)
        found = {m: float(x / sizes[m]) for m, x in pairs if abs(x) > _TOLERANCE}
        yield {m: x / found[min(found)] for m, x in found.items()}
