"""What leaves a model unchanged: flips of its tracers, and rotations and reflections of its box."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.fields.system import System
from vrr_tn.models.fields.terms import CANCELLED
from vrr_tn.symmetry.shifts import Operation

#: Couplings are compared on the triads of so many irreps, each with so many others.
_IRREPS, _PARTNERS = 64, 8
#: Two checksums this close are equal. It is about the relative difference of any of their terms.
_TOLERANCE = 1e-8
#: Above the logarithm of any float, in size.
_BEYOND_LOGARITHMS = 1e3
#: The search follows so many partial maps of the fields. To miss a symmetry only costs time.
_MOST_MAPS = 64

#: Operations by the bytes of their matrices.
Group = dict[bytes, Operation]


def find_tracers(system: System, mean: Floats) -> list[int]:
    """The fields that are linear and homogeneous in their own equations, and in no other.

    One field always stays out of the list, since a model needs one that is no tracer.
    """
    linked, found = np.abs(system.linear).max(axis=0) > 0, []
    for f in range(len(system.fields)):
        others = np.arange(len(system.fields)) != f
        own = system.coupled[f]
        acts = linked[others, f].any() or system.coupled[others, f].any() or own[f, f]
        driven = linked[f, others].any() or own[others][:, others].any() or system.force[f]
        if not (acts or driven or mean[f]):
            found.append(f)
    return found[len(found) == len(system.fields) :]


def find_operations(system: System, spectra: list[Floats], mean: Floats) -> list[Operation]:
    """The group that leaves the equations, the `spectra` [irrep, field] and the mean unchanged."""
    lengths, count = system.domain.lengths, len(system.fields)
    identity: Ints = np.eye(len(lengths), dtype=np.int64)
    matrices = [
        identity[list(order)] * signs
        for order in itertools.permutations(range(len(lengths)))
        for signs in itertools.product((-1, 1), repeat=len(lengths))  # x → -x comes first
        if np.allclose(lengths[list(order)], lengths, CANCELLED, 0)
    ]
    uniform = [_logarithm(system.force), _logarithm(mean)]
    ours = uniform + _checksums(system, spectra, identity)
    group = {identity.tobytes(): Operation(identity, np.arange(count), np.ones(count, int))}
    for matrix in matrices:
        if matrix.tobytes() not in group:
            maps = _maps(
                ours, uniform + _checksums(system, spectra, matrix), count, len(lengths) == 1
            )
            wider = (_generated(group, Operation(matrix, *found)) for found in maps)
            group = next(filter(None, wider), group)
    return list(group.values())


def generators(operations: Sequence[Operation]) -> Iterator[Operation]:
    """A few operations whose products are all those of a group, which starts with the identity."""
    group = {operations[0].matrix.tobytes(): operations[0]}
    for operation in sorted(operations, key=lambda operation: -operation.matrix.trace()):
        if operation.matrix.tobytes() not in group:
            group = _generated(group, operation) or group
            yield operation


def _checksums(system: System, spectra: list[Floats], matrix: Ints) -> list[Floats]:
    """The model's arrays at `matrix` k, each summed over k with random weights."""
    domain = system.domain
    irreps, signs = domain.shifts.locate(domain.shifts.vectors @ matrix.T)
    linear = system.linear[irreps]
    couplings = system.among_fields(domain.some_triads(_PARTNERS, _IRREPS) @ matrix.T)
    arrays = [linear.real, linear.imag * signs[:, None, None], couplings.real, couplings.imag]
    arrays += [spectrum[irreps, None] * np.eye(len(system.fields)) for spectrum in spectra]
    random = np.random.default_rng(0)
    return [np.tensordot(random.standard_normal(len(x)), _logarithm(x), 1) for x in arrays]


def _logarithm(values: Floats) -> Floats:
    """An odd function in which large values hide no change of small ones."""
    return np.sign(values) * (_BEYOND_LOGARITHMS + np.log(np.abs(values) + (values == 0)))


def _maps(
    ours: list[Floats], theirs: list[Floats], count: int, alike: bool
) -> Iterator[tuple[Ints, Ints]]:
    """The signed permutations of the first `count` fields that turn our arrays into theirs.

    Those that exchange and flip nothing come first, since they fit best into a group. With
    `alike`, equal signs come first: on a line, they keep the correlations real.
    """
    if not count:
        yield np.zeros(0, int), np.zeros(0, int)
        return
    for before, signs_before in itertools.islice(_maps(ours, theirs, count - 1, alike), _MOST_MAPS):
        images = sorted(set(range(len(ours[0]))) - set(before), key=lambda f: f != count - 1)
        first = signs_before[0] if alike and count > 1 else 1
        for image, sign in itertools.product(images, (first, -first)):
            fields, signs = np.append(before, image), np.append(signs_before, sign)
            if all(_turns_into(a, b, fields, signs) for a, b in zip(ours, theirs, strict=True)):
                yield fields, signs


def _turns_into(ours: Floats, theirs: Floats, fields: Ints, signs: Ints) -> bool:
    for axis in range(ours.ndim):
        ours = ours.take(range(len(fields)), axis)
        theirs = theirs.take(fields, axis) * signs.reshape(-1, *[1] * (ours.ndim - axis - 1))
    return bool(np.abs(ours - theirs).max() < _TOLERANCE)


def _generated(group: Group, new: Operation) -> Group | None:
    """The group with one more operation. None if a matrix would get two maps of the fields."""
    factors, found = [*group.values(), new], dict(group)
    waiting = list(group.values())
    for first in waiting:
        for matrix, fields, signs in factors:
            both = Operation(
                matrix @ first.matrix, fields[first.fields], signs[first.fields] * first.signs
            )
            if (known := found.setdefault(both.matrix.tobytes(), both)) is both:
                waiting.append(both)
            elif (known.fields != both.fields).any() or (known.signs != both.signs).any():
                return None
    return found
