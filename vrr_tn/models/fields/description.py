"""What was understood of an equation file, as the text that `check-model` prints."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from vrr_tn.models.fields.conserved import POWERS, conserved_sums
from vrr_tn.models.fields.domain import Domain
from vrr_tn.models.fields.invariance import generators
from vrr_tn.models.fields.system import System
from vrr_tn.models.fields.terms import Orders, Terms, TypedEquations
from vrr_tn.symmetry.shifts import PeriodicFields

#: The linear symbol is shown at so many of the first wavevectors, and at the last.
_SHOWN = 3
#: A growth rate below this share of its symbol is round-off.
_ROUND_OFF = 1e-7


def describe(typed: TypedEquations, system: System, symmetry: PeriodicFields) -> str:
    """The fields, the linear symbol, the symmetries and the conserved sums."""
    domain, tracers = system.domain, symmetry.names[symmetry.mixing :]
    fields = ", ".join(name + " (a tracer)" * (name in tracers) for name in symmetry.names)
    if defined := [name for name in typed.fields if name not in symmetry.names]:
        fields += f". Defined fields: {', '.join(defined)}"
    modes, group, tried = f"{len(symmetry.labels):,} modes", "shifts alone", ""
    where = f"A ring of {domain.sites} sites, with {modes}"
    if not domain.sites:
        box = " × ".join(f"{length:.4g}" for length in domain.lengths)
        where = f"A box of {box}, with {modes} up to kmax = {domain.kmax}"
        tried = f", among the powers {', '.join(map(str, sorted(POWERS)))} of k"
    if (count := len(symmetry.operations)) > 1:
        group = f"shifts, and a group of {count} rotations and reflections, made from"
    sections: dict[str, Iterable[str]] = {
        f"Evolved fields: {fields}": [],
        where: [],
        "Linear terms in Fourier space:": [_linear(terms, domain) for terms in typed.expand({})],
        "Linear symbol L, in dû/dt = L û:": _symbol(system),
        f"Symmetries: {group}": _operations(symmetry, domain.axes),
        f"Sums that the quadratic terms conserve{tried}:": _conserved(typed, system),
    }
    return "\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())


def _sum(terms: Iterable[tuple[complex, str]]) -> str:
    """Terms as in "2 a - 0.5i b". Each factor is real or imaginary."""
    text = ""
    for factor, name in terms:
        size, unit = f"{abs(factor):.6g}", "i" * bool(factor.imag)
        number = unit if size == "1" and (name or unit) else size + unit
        sign = "-" if factor.real + factor.imag < 0 else "+"
        text += f" {sign} {number} {name}".rstrip().replace("  ", " ") if factor else ""
    return ("-" * text.startswith(" -") + text[3:]) or "0"


def _linear(terms: Terms, domain: Domain) -> str:
    """An equation without its products and its constant, with ik for each derivative."""
    symbols = defaultdict(list)
    for ((factor,), _), weight in terms.of_degree(1):
        unit, name = _multiplier(factor.orders, domain)
        sign = -1 if terms.rates() and not factor.dt else 1
        symbols[factor.field, factor.dt].append((sign * weight * unit, name))
    sides: dict[bool, list[tuple[complex, str]]] = {True: [], False: []}
    for (field, dt), parts in symbols.items():
        value, name = parts[0] if len(parts) == 1 else (1, f"({_sum(parts)})")
        sides[dt].append((value, f"{name} {f'dt({field})' if dt else field}".strip()))
    return f"{_sum(sides[True])} = {_sum(sides[False])}"


def _multiplier(orders: Orders, domain: Domain) -> tuple[complex, str]:
    if domain.sites:
        return 1, f"exp({_sum([(1j * orders[0], 'k')])})" * bool(orders[0])
    powers = (_power(f"k{axis}", n) for axis, n in zip(domain.axes, orders, strict=True) if n)
    return (1, 1j, -1, -1j)[sum(orders) % 4], " ".join(powers)


def _power(name: str, power: int) -> str:
    return name if power == 1 else f"{name}^{power}"


def _symbol(system: System) -> Iterator[str]:
    labels = system.domain.shifts.labels
    for n in sorted({*range(len(labels))[:_SHOWN], len(labels) - 1}):
        rows = [
            ", ".join(_sum([(z.real, ""), (1j * z.imag, "")]) for z in row)
            for row in system.linear[n].tolist()
        ]
        yield f"at ({labels[n]}): " + (rows[0] if len(rows) == 1 else f"[{'; '.join(rows)}]")
    rates = np.linalg.eigvals(system.linear)
    growth = np.where(np.abs(rates.real) > _ROUND_OFF * np.abs(rates), rates.real, 0).max(axis=1)
    fastest = f"The fastest growth is {growth.max():.4g}, at ({labels[int(growth.argmax())]})."
    yield fastest if growth.max() > 0 else "No mode grows."


def _operations(symmetry: PeriodicFields, axes: list[str]) -> Iterator[str]:
    names = symmetry.names
    for matrix, fields, signs in generators(symmetry.operations):
        images = [_sum(zip(row, axes, strict=True)) for row in matrix.tolist()]
        images += [_sum([(sign, names[f])]) for f, sign in zip(fields, signs, strict=True)]
        pairs = zip([*axes, *names], images, strict=True)
        yield ", ".join(f"{name} → {image}" for name, image in pairs if name != image)


def _conserved(typed: TypedEquations, system: System) -> Iterator[str]:
    if not system.products:
        yield "all, since the equations are linear"
        return

    def text(a: str, b: str, power: int) -> str:
        return f"{_power('k', power)} " * bool(power) + (f"|{a}|^2" if a == b else f"Re({a} {b}*)")

    sums = conserved_sums(typed, system)
    for found in sums:
        terms = [(x, text(*term)) for term, x in found.items()]
        yield f"Σ {_sum(terms)}" if len(terms) == 1 else f"Σ ({_sum(terms)})"
    if not sums:
        yield "none"
