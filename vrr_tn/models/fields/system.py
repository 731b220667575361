"""The typed equations in Fourier space, for the evolved fields alone:

    dû_k/dt = f δ_k0 + L_k û_k + Σ weight × outer(k) Σ_{p+q=k} (left(p)·û_p) (right(q)·û_q)

Every array holds its value at +k. That at -k is the conjugate, since the fields are real.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Complexes, Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.models.fields.domain import Domain
from vrr_tn.models.fields.terms import CANCELLED, Terms, TypedEquations
from vrr_tn.models.inputs import LARGEST

#: Of a matrix whose rows and columns have the size 1. Below it, its inverse has lost most digits.
_SINGULAR = 1e-12
#: So many couplings are computed at a time, which keeps their arrays in the cache.
AT_ONCE = 2**14


class Product(NamedTuple):
    """A quadratic term: a position in `System.outers`, two in `System.factors`, and a number."""

    outer: int
    left: int
    right: int
    weight: float


@dataclass(frozen=True, eq=False)
class System:
    """The arrays of the equation above. Their axes of fields run over `fields`."""

    domain: Domain
    fields: list[str]
    force: Floats  # [field]
    linear: Complexes  # [irrep, field, field]
    outers: Complexes  # [n, irrep, field]: what a product adds to the rate of each field
    factors: Complexes  # [n, irrep, field]: a factor, as a sum over the fields
    products: list[Product]

    @cached_property
    def coupled(self) -> np.ndarray:
        """Whether a term lets the fields b and c drive a, as [a, b, c]."""
        found = np.zeros((len(self.fields),) * 3, bool)
        outers, factors = (np.abs(x).max(axis=1) > 0 for x in (self.outers, self.factors))
        for outer, left, right, _ in self.products:
            found[np.ix_(outers[outer], factors[left], factors[right])] = True
        return found | found.swapaxes(1, 2)

    def reordered(self, order: list[int]) -> "System":
        """The same with its fields in another order."""
        arrays = {n: getattr(self, n)[..., order] for n in ("force", "outers", "factors")}
        fields, linear = [self.fields[f] for f in order], self.linear[:, order][:, :, order]
        return replace(self, fields=fields, linear=linear, **arrays)

    def couplings(self, modes: Ints, signs: Ints) -> Complexes:
        """g for the rows (a, b, c) of modes, whose wavevectors add up to 0 with these signs."""
        outers, factors, outer_sizes, sizes = self._tables
        a, b, c = (2 * modes + (signs < 0)).T.copy()
        total, size = np.zeros(len(a), complex), np.zeros(len(a))
        for outer, left, right, weight in self.products:
            both = factors[left][b] * factors[right][c] + factors[right][b] * factors[left][c]
            total += weight * outers[outer][a] * both
            both = sizes[left][b] * sizes[right][c] + sizes[right][b] * sizes[left][c]
            size += abs(weight) * outer_sizes[outer][a] * both
        return _without_round_off(total, size, size)

    def among_fields(self, triads: Ints) -> Complexes:
        """g as [n, a, b, c] over the fields, for triads of wavevectors [n, leg, axis]."""
        irreps, signs = self.domain.shifts.locate(triads)
        found = np.zeros((len(triads), *self.coupled.shape), complex)
        for fields in np.argwhere(self.coupled):
            found[:, *fields] = self.couplings(irreps * len(self.fields) + fields, signs)
        return found

    @property
    def signed_factors(self) -> tuple[np.ndarray, ...]:
        """The outers and the factors as [n, 2 × mode + (sign < 0)], as `couplings` uses them."""
        return self._tables[:2]

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        """The outers and the factors as [n, 2 × mode + (sign < 0)], and then their sizes."""
        pairs = (self.outers.conj(), self.outers), (self.factors, self.factors.conj())
        tables = [np.stack(p, axis=-1).reshape(-1, 2 * self.linear[..., 0].size) for p in pairs]
        return (*tables, *map(np.abs, tables))


def _without_round_off(values: Complexes, real: Floats, imaginary: Floats) -> Complexes:
    """Set to 0, in place, the parts that have cancelled among terms of these sizes."""
    for part, size in ((values.real, real), (values.imag, imaginary)):
        part[np.abs(part) < CANCELLED * size] = 0
    return values


def in_fourier_space(typed: TypedEquations) -> System:
    """Solve for the defined fields and for the rates, at each wavevector."""
    domain, equations = typed.domain, typed.expand({})
    evolved = _evolved(typed, equations)
    defined = [name for name in typed.fields if name not in evolved]
    modes = len(domain.wavevectors) * len(evolved)
    if len(evolved) > limits.FIELDS or modes > limits.FIELD_MODES:
        raise InputError(
            f"The model evolves {len(evolved)} fields, with {modes:,} modes in all. The limits are "
            f"{limits.FIELDS} and {limits.FIELD_MODES:,}. Lower 'kmax' or 'sites', or drop a field."
        )
    with np.errstate(all="ignore"):
        rules = [terms for terms in equations if not terms.rates()]
        inverse = _inverse(domain, _symbols(domain, rules, defined), defined, "without dt")
        # Each field as a sum over the evolved ones, and the constant that a defined one adds.
        own = np.tile(np.eye(len(evolved)), (len(inverse), 1, 1))
        sums = np.hstack([own, _times(-inverse, _symbols(domain, rules, evolved))])
        offsets = dict(zip(defined, -inverse[0].real @ _constants(rules), strict=True))
        timed = [terms for terms in typed.expand(offsets) if terms.rates()]
        system = _solved_for_rates(domain, timed, evolved, defined, sums)
    arrays = system.force, system.linear, system.outers, system.factors
    if not all(
        (np.abs(x) <= LARGEST).all() for x in (*arrays, [p.weight for p in system.products])
    ):
        raise InputError(
            f"The terms of the equations exceed {LARGEST:g}. Choose other units, or fewer "
            "derivatives."
        )
    return system


def _solved_for_rates(
    domain: Domain, timed: list[Terms], evolved: list[str], defined: list[str], sums: Complexes
) -> System:
    every = evolved + defined
    mass = _times(_symbols(domain, timed, every, dt=True), sums)
    inverse = -_inverse(domain, mass, evolved, "with dt")  # the other terms change sides
    linear = _times(inverse, _times(_symbols(domain, timed, every), sums))
    terms = [(row, *pair) for row, terms in enumerate(timed) for pair in terms.of_degree(2)]
    if len(terms) > limits.TERMS:
        raise InputError(f"The equations have over {limits.TERMS} quadratic terms. Simplify them.")
    outers = list(dict.fromkeys((row, term.outer) for row, term, _ in terms))
    factors = list(dict.fromkeys(factor for _, term, _ in terms for factor in term.factors))
    products = [
        Product(outers.index((row, term.outer)), left, right, weight)
        for row, term, weight in terms
        for left, right in [map(factors.index, term.factors)]
    ]
    tables = (
        [domain.symbol(orders)[:, None] * inverse[:, :, row] for row, orders in outers],
        [domain.symbol(f.orders)[:, None] * sums[:, every.index(f.field)] for f in factors],
    )
    outer, factor = (np.array(t, complex).reshape(-1, *linear.shape[:2]) for t in tables)
    force = inverse[0].real @ _constants(timed) + 0.0
    return System(domain, evolved, force, linear, outer, factor, products)


def _evolved(typed: TypedEquations, equations: list[Terms]) -> list[str]:
    """A field for each equation with dt. This also checks that each other one can define one."""
    chosen: dict[int, str] = {}
    for n in sorted(range(len(equations)), key=lambda n: len(equations[n].rates())):
        formula, rates = typed.formulas[n], equations[n].rates()
        if free := [name for name in rates if name not in chosen.values()]:
            chosen[n] = free[0]
        elif rates:
            raise formula.error(formula.tree, f"another equation evolves '{rates[0]}'. Keep one.")
        elif equations[n].of_degree(2):
            problem = "an equation without dt must be linear. Write its products where they act."
            raise formula.error(formula.tree, problem)
    if not chosen:
        raise InputError("The terms with dt come to 0, so nothing evolves. Check their factors.")
    if len(equations) > len(typed.fields):  # so it constrains the fields of the others
        seen = set(chosen.values())
        for n in sorted(set(range(len(equations))) - chosen.keys()):
            if (names := {term.factors[0].field for term, _ in equations[n].of_degree(1)}) <= seen:
                break
            seen |= names
        formula = typed.formulas[n]
        raise formula.error(formula.tree, "this has no dt, and defines no new field. Remove it.")
    return [chosen[n] for n in sorted(chosen)]


def _constants(equations: list[Terms]) -> Floats:
    return np.array([sum(value for _, value in terms.of_degree(0)) for terms in equations], float)


def _symbols(
    domain: Domain, equations: list[Terms], fields: list[str], dt: bool = False
) -> Complexes:
    """The factor of each field, or of its rate, as [irrep, equation, field]."""
    total, size = np.zeros((2, len(domain.wavevectors), len(equations), len(fields)), complex)
    for row, terms in enumerate(equations):
        for ((factor,), _), weight in terms.of_degree(1):
            if factor.dt == dt and factor.field in fields:
                values, column = weight * domain.symbol(factor.orders), fields.index(factor.field)
                total[:, row, column] += values
                size[:, row, column] += np.abs(values.real) + 1j * np.abs(values.imag)
    return _without_round_off(total, size.real, size.imag)


def _times(a: Complexes, b: Complexes) -> Complexes:
    """The matrix product at each wavevector, with exact zeros where its terms cancel."""
    (p, q), (r, s) = ((np.abs(x.real), np.abs(x.imag)) for x in (a, b))
    return _without_round_off(a @ b, p @ r + q @ s, p @ s + q @ r)


def _inverse(domain: Domain, matrix: Complexes, fields: Sequence[str], kind: str) -> Complexes:
    """The inverse of [irrep, equation, field]. A field that is singular at k = 0 gets 0 there."""
    present, count = np.abs(matrix).max(axis=0) != 0, len(fields)
    rows = np.arange(count)
    if not present.diagonal().all():
        from scipy.sparse import csgraph, csr_array  # most models start faster without it

        rows = csgraph.maximum_bipartite_matching(csr_array(present))
        for f in np.flatnonzero(rows < 0).tolist():
            raise InputError(
                f"The equations {kind} leave '{fields[f]}' undetermined. Give it one of its own."
            )
    # Equation f now gives field f. Fields that need one another are singular together.
    matrix, kept = matrix[:, rows], np.ones(matrix.shape[:2], bool)
    needs = np.linalg.matrix_power(present[rows], count)
    for block in map(np.flatnonzero, np.unique(needs & needs.T, axis=0) if count else ()):
        singular = _is_singular(matrix[:, block][:, :, block])
        for n in (np.flatnonzero(singular[1:]) + 1).tolist():
            names = " and ".join(f"'{fields[f]}'" for f in block.tolist())
            raise InputError(
                f"The equations {kind} leave {names} undetermined at the wavevector "
                f"({domain.shifts.labels[n]}). Only at k = 0 may what acts on a field vanish: "
                "add a term that does not."
            )
        if singular[0]:
            matrix[0, block], kept[0, block] = np.eye(count)[block], False
    return (np.linalg.inv(matrix) * needs * kept[:, None] * kept[:, :, None])[..., np.argsort(rows)]


def _is_singular(matrices: Complexes) -> np.ndarray:
    """Whether each is singular, in any units of its rows and columns. An overflow is not."""
    for axis in (1, 2):
        largest = np.abs(matrices).max(axis=axis, keepdims=True)
        matrices = matrices / np.where(largest > 0, largest, 1)
    return np.abs(np.linalg.det(matrices)) < _SINGULAR
