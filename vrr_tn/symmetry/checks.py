"""Check a user's `Symmetry`: its triads, its tensors, and that it closes.

A symmetry closes if diagrams of its vertices keep its form. Explicit sums over the members show
that for the bubble and the triangle (eqs. B7 and B8 of the paper, for the sphere):

    Σ E_acd E_bcd        = δ_ab × a number
    Σ E_ade E_bdf E_cef  = E_abc × a number

The sums are complete for the first multiplets, and a fixed sample covers the rest.
"""

import logging
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.symmetry.base import Symmetry, first_members, member_counts, shipped_kind, triad_text
from vrr_tn.symmetry.species import Species
from vrr_tn.tensor.rows import add_up, distinct, encode, lookup
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

#: The members that complete sums cover, at a cost of their fifth power: on request, and in a run.
_MEMBERS, _MEMBERS_IN_EVERY_RUN = 100, 24
#: For tensors of unit norm: far above round-off, and far below any real error.
_TOLERANCE = 1e-10
#: A sum over the members of several lines accumulates the round-off of each.
_SUM_TOLERANCE = 100 * _TOLERANCE
#: These two permutations generate every order of three legs.
_SWAPS = ((1, 0, 2), (0, 2, 1))
#: Each of the two samples ends after this many tensors, or this many of their entries.
_TENSORS, _ENTRIES = 4_000, 4_000_000
#: Triangles that are drawn for each triad, if the limits allow.
_DRAWS_PER_TRIAD = 2
#: A triangle needs its three corners, its outer triad, and one corner in two other orders.
_TENSORS_PER_DRAW = 6
#: A sampled triangle's outer legs are projected on this many random directions, to save time.
_DIRECTIONS = 3

_ADVICE = "Check `triads` and `coupling`, or use vrr_tn.ExplicitModel, which needs no symmetry."


def check_labels(symmetry: Symmetry) -> None:
    """Check the labels, the exchange sign and the sizes of the multiplets."""
    labels = getattr(symmetry, "labels", None)
    if not isinstance(labels, Sequence | np.ndarray) or not len(labels):
        raise InputError("The symmetry has no labels. Set `labels` to a list of names.")
    names = [str(label) for label in labels]
    if len(set(names)) < len(names):
        raise InputError("The symmetry's labels repeat. Give each multiplet a name of its own.")
    if symmetry.exchange_sign not in (1, -1):
        raise InputError(f"exchange_sign cannot be {shown(symmetry.exchange_sign)}. Give 1 or -1.")
    if isinstance(symmetry, Species):
        check_labels(symmetry.base)
    elif not shipped_kind(symmetry):
        for a in range(len(labels)):
            size = symmetry.dimension(a)
            if not isinstance(size, int | np.integer) or size < 1:
                raise InputError(
                    f"dimension({a}) is {shown(size)}. Return a whole number from 1 up."
                )


def check_symmetry(symmetry: Symmetry) -> None:
    """The checks of every run, after `check_labels`. A shipped symmetry is trusted."""
    if isinstance(symmetry, Species):
        check_symmetry(symmetry.base)
    elif not shipped_kind(symmetry):
        checker = _Checker(symmetry)
        checker.check_traces_and_mixing()
        if (count := checker.multiplets_within(_MEMBERS_IN_EVERY_RUN)) > 0:
            checker.check_first(count)
        if count < len(symmetry.labels) and len(checker.triads):
            checker.sample_bubbles()
            checker.sample_triangles()


def check_symmetry_in_full(symmetry: Symmetry) -> None:
    """Complete sums over as many multiplets as is affordable, even for a shipped symmetry."""
    checker, total = _Checker(symmetry), len(symmetry.labels)
    if (count := checker.multiplets_within(_MEMBERS)) < total:
        log.warning("The symmetry is checked on the first %d of %d multiplets.", count, total)
    if count:
        checker.check_smaller_counts(count)
        checker.check_first(count)


def check_array(what: str, array: Any, shape: tuple[int, ...]) -> None:
    """Check that a user's method, named by `what`, returned finite real numbers of this shape."""
    if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype.kind not in "iuf":
        raise InputError(f"{what} gave {type_text(array)}. Return a real array of shape {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} gave {array[~np.isfinite(array)][0]}. Return finite numbers.")


def type_text(value: Any) -> str:
    """The type of a value, and the shape of an array, for a message."""
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} and shape {value.shape}"
    return f"a {type(value).__name__}"


class _Checker:
    """The checks on one symmetry, which share its triads and a cache of its tensors."""

    def __init__(self, symmetry: Symmetry) -> None:
        self.symmetry, self.sizes = symmetry, member_counts(symmetry)
        listed = symmetry.triads if shipped_kind(symmetry) else self._checked_triads
        self.triads = listed(len(self.sizes))
        self.pairs = symmetry.mixed_pairs(len(self.sizes))
        self.tensor = cache(self._checked_tensor)

    def multiplets_within(self, members: int) -> int:
        return int(np.sum(np.cumsum(self.sizes) <= members))

    def check_traces_and_mixing(self) -> None:
        """Check the tensors that the test of phase-space volume traces, and any that mix."""
        triads = self.triads
        traced = (triads[:, 0] == triads[:, 1]) & (self.symmetry.exchange_sign > 0)
        for triad in triads[:1].tolist() + triads[traced].tolist():
            self._checked_tensor(tuple(triad))
        # Where the propagator is a matrix, the compiler takes every E to be the number 1.
        if self.pairs is not None and (
            self.sizes.max() > 1
            or any(self._checked_tensor(tuple(triad)).item() < 0 for triad in triads.tolist())
        ):
            raise InputError(
                "The symmetry has `mixed_pairs`, but only single modes with E = 1 can mix. "
                "Use vrr_tn.Species for copies of a multiplet, or write the members out and give "
                "their couplings to vrr_tn.ExplicitModel."
            )

    def check_smaller_counts(self, most: int) -> None:
        """Check that `triads(count)` is the matching part of the full list."""
        highest = self.triads.max(axis=1)
        for count in range(1, most + 1):
            expected = set(map(tuple, self.triads[highest < count].tolist()))
            for row in sorted(expected ^ set(map(tuple, self._checked_triads(count).tolist()))):
                raise InputError(
                    f"The symmetry's triads({count}) and its full list disagree on "
                    f"{self._text(row)}. Return every triad among the first `count` multiplets."
                )

    def check_first(self, count: int) -> None:
        """Sum the bubble and the triangle completely, among the first `count` multiplets.

        Each vertex gets random reduced values, so one sum tests every choice of inner multiplets.
        """
        rows = list(map(tuple, self.triads[self.triads.max(axis=1) < count].tolist()))
        first = first_members(self.symmetry)[: count + 1]
        members, size = [slice(first[a], first[a + 1]) for a in range(count)], first[-1]
        reduced = np.random.default_rng(0).uniform(1, 2, (len(rows), 3))
        vertices = np.zeros((3, size, size, size))
        for (a, b, c), values in zip(rows, reduced, strict=True):
            self._check_swaps((a, b, c))
            block = np.multiply.outer(values, self.tensor((a, b, c)))
            vertices[:, members[a], members[b], members[c]] = block
        one, two, three = vertices
        self._check_bubble(np.tensordot(one, two, ([1, 2], [1, 2])), range(count))
        # Σ one[a, d, e] two[b, d, f] three[c, e, f], one a at a time to save memory
        triangle = np.array([np.tensordot(row.T @ two, three, ([1, 2], [1, 2])) for row in one])
        for a, b, c in rows:
            block = triangle[members[a], members[b], members[c]]
            self._check_triangle((a, b, c), block, self.tensor((a, b, c)))
            block[:] = 0
        worst = np.unravel_index(np.abs(triangle).argmax(), triangle.shape)
        triad = np.searchsorted(first, worst, side="right") - 1
        self._check_triangle(tuple(triad), triangle[worst], None)

    def sample_bubbles(self) -> None:
        """For pairs of inner lines, sum the bubbles between all multiplets that they couple to."""
        triads, sizes = self.triads[self.triads[:, 1] <= self.triads[:, 2]], self.sizes
        pair = distinct(encode(triads[:, 1:]))[1]
        entries = add_up(pair, sizes[triads].prod(axis=1, dtype=float), 0)
        tensors_left, entries_left = _TENSORS, _ENTRIES
        by_pair = np.argsort(pair, kind="stable")
        starts = np.searchsorted(pair[by_pair], np.arange(len(entries) + 1))
        for chosen in _riskiest_pairs(triads, sizes, pair, entries)[:_TENSORS].tolist():
            rows = triads[by_pair[starts[chosen] : starts[chosen + 1]]].tolist()
            if entries[chosen] > entries_left or tensors_left <= 0:
                continue
            tensors_left, entries_left = tensors_left - len(rows), entries_left - entries[chosen]
            stacked = np.vstack([self.tensor(tuple(r)).reshape(sizes[r[0]], -1) for r in rows])
            self._check_bubble(stacked @ stacked.T, [a for a, _, _ in rows])

    def sample_triangles(self) -> None:
        """Sum Σ E_ade E_bdf E_cef for random choices of the six multiplets."""
        triads, sizes = self.triads, self.sizes
        count, random = len(sizes), np.random.default_rng(0)
        codes = np.sort(triads.astype(np.int64) @ [count**2, count, 1])
        active = random.permutation(np.unique(triads[:, 0]))

        def draw(starts: Ints, span: int) -> tuple[Ints, Ints]:
            """For each start, a triad with a code in start…start + span, and whether one exists."""
            low, high = np.searchsorted(codes, [starts, starts + span])
            places = np.minimum(random.integers(low, np.maximum(high, low + 1)), len(codes) - 1)
            return codes[places], high > low

        # Every multiplet is drawn once before any is drawn twice.
        a = np.resize(active, min(_DRAWS_PER_TRIAD * len(triads), _TENSORS)).astype(np.int64)
        d, e = np.divmod(draw(a * count**2, count**2)[0] % count**2, count)
        b, f = np.divmod(draw(d * count**2, count**2)[0] % count**2, count)
        third, closed = draw((e * count + f) * count, count)
        c = third % count
        listed = draw((a * count + b) * count + c, 1)[1]
        axes = [random.standard_normal((_DIRECTIONS, n)) / np.sqrt(n) for n in sizes.tolist()]
        entries_left, drawn = _ENTRIES, np.column_stack([a, b, c, d, e, f, listed])[closed]
        for a, b, c, d, e, f, listed in drawn[: _TENSORS // _TENSORS_PER_DRAW].tolist():
            corners = [(a, d, e), (b, d, f), (c, e, f)]
            entries = sizes[[*corners, (a, b, c), corners[0], corners[0]]].prod(axis=1).sum()
            if entries > entries_left:
                continue
            entries_left -= entries
            self._check_swaps(corners[0])
            one, two, three = (np.tensordot(axes[row[0]], self.tensor(row), 1) for row in corners)
            found = np.tensordot(one.transpose(0, 2, 1)[:, None] @ two, three, ([2, 3], [1, 2]))
            outer = [axes[n] for n in (a, b, c)]
            expected = _projected(self.tensor((a, b, c)), outer) if listed else None
            self._check_triangle((a, b, c), found, expected)

    def _text(self, triad: Ints | Sequence[int]) -> str:
        return triad_text(self.symmetry, triad)

    def _checked_triads(self, count: int) -> Ints:
        what, rows = f"The symmetry's triads({count})", self.symmetry.triads(count)
        if not isinstance(rows, np.ndarray) or rows.shape[1:] != (3,) or rows.dtype.kind != "i":
            raise InputError(
                f"{what} gave {type_text(rows)}. Return an array of int and shape (n, 3), even if "
                "n = 0."
            )
        for row in rows[((rows < 0) | (rows >= count)).any(axis=1)]:
            raise InputError(f"{what} has {row.tolist()}. Number multiplets from 0 to {count - 1}.")
        for row in rows[lookup(rows, rows) != np.arange(len(rows))]:
            raise InputError(f"{what} has {self._text(row)} twice. List each order once.")
        for swap in _SWAPS:
            for row in rows[lookup(rows[:, swap], rows) < 0]:
                raise InputError(
                    f"{what} has {self._text(row)} but not {self._text(row[list(swap)])}. "
                    "List each triad in every order."
                )
        return rows

    def _checked_tensor(self, triad: tuple[int, ...]) -> Floats:
        what = f"The symmetry's coupling for {self._text(triad)}"
        tensor = self.symmetry.coupling(*triad)
        check_array(what, tensor, tuple(int(self.sizes[a]) for a in triad))
        if abs((norm := np.linalg.norm(tensor)) - 1) > _TOLERANCE:
            raise InputError(f"{what} has the norm {norm:.12g}. Scale it so that Σ E² = 1.")
        return tensor

    def _check_swaps(self, triad: tuple[int, ...]) -> None:
        sign, own = self.symmetry.exchange_sign, self.tensor(triad)
        for swap in _SWAPS:
            other = tuple(triad[leg] for leg in swap)
            if np.abs(self.tensor(other) - sign * own.transpose(swap)).max() > _TOLERANCE:
                raise InputError(
                    f"The symmetry's couplings for {self._text(triad)} and {self._text(other)} "
                    "disagree. Swapping two multiplets, with their members, must multiply E by "
                    f"exchange_sign, which is {sign}."
                )

    @cached_property
    def _mixed(self) -> set[tuple[int, ...]]:
        return set() if self.pairs is None else set(map(tuple, np.asarray(self.pairs).tolist()))

    def _check_bubble(self, bubble: Floats, outer: Sequence[int]) -> None:
        """`bubble` is a matrix over the members of the multiplets `outer`."""
        sizes = self.sizes[list(outer)].tolist()
        first, rest = np.cumsum([0, *sizes]), bubble.copy()
        for start, size in zip(first, sizes, strict=False):
            block = rest[start : start + size, start : start + size]
            block -= block[0, 0] * np.eye(size)
        if self._mixed:  # then each multiplet is one mode
            rest[np.array([[(a, b) in self._mixed for b in outer] for a in outer])] = 0
        for place in np.argwhere(np.abs(rest) > _SUM_TOLERANCE):
            a, b = (outer[i] for i in np.searchsorted(first, place, side="right") - 1)
            problem = "is not a multiple of the identity" if a == b else "does not vanish"
            raise InputError(
                f"The symmetry does not close: the bubble between the multiplets "
                f"{self._text((a, b))} {problem}. {_ADVICE}"
            )

    def _check_triangle(self, triad: tuple[int, ...], found: Floats, tensor: Floats | None) -> None:
        """The triangle must be a multiple of the triad's `tensor`, or 0 if the triad has none."""
        problem = "does not vanish, but that is not a triad"
        if tensor is not None:
            found = found - np.vdot(tensor, found) / np.vdot(tensor, tensor) * tensor
            problem = "is not a multiple of E"
        if np.abs(found).max() > _SUM_TOLERANCE:
            raise InputError(
                f"The symmetry does not close: the triangle on {self._text(triad)} {problem}. "
                + _ADVICE
            )


def _riskiest_pairs(triads: Ints, sizes: Ints, pair: Ints, entries: Floats) -> Ints:
    """The pairs of inner lines, with those first whose bubble is most likely to fail.

    Two multiplets can be equivalent only if they have one size and couple to the same pair.
    Every multiplet has its turn before any has a second.
    """
    outer = triads[:, 0]
    group = distinct(encode(np.column_stack([pair, sizes[outer]])))[1]
    alike = np.bincount(group)[group]
    order = np.lexsort([entries[pair], -alike, outer])
    turn = np.arange(len(order)) - np.searchsorted(outer[order], outer[order])
    # More members than the pair has products cannot all be orthogonal.
    crowded = np.bincount(pair, sizes[outer])[pair] > sizes[triads[:, 1:]].prod(axis=1)
    order = order[np.lexsort([entries[pair[order]], -alike[order], turn, ~crowded[order]])]
    return pair[order][np.sort(np.unique(pair[order], return_index=True)[1])]


def _projected(tensor: Floats, directions: list[Floats]) -> Floats:
    for leg in directions:
        tensor = np.tensordot(tensor, leg, (0, 1))
    return tensor
