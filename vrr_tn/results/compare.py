"""`compare`: each result against the first, and the orders of closures against each other."""

import itertools
import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.diagram.exactness import exact_order
from vrr_tn.diagram.files import recorded_diagrams
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.keywords import option
from vrr_tn.models.identity import CUTS
from vrr_tn.quantities import BUDGET, EQUILIBRIUM, STEADY, TRANSIENT, Quantity, by_parts, schema_of
from vrr_tn.results import steady
from vrr_tn.results.compare_report import Comparison
from vrr_tn.results.content import (
    between,
    has_error_bar,
    has_fields,
    modes_of,
    no_three_point,
    quantity_of,
)
from vrr_tn.results.fields import mode_variances
from vrr_tn.results.names import load_named
from vrr_tn.results.result import Result
from vrr_tn.results.selection import (
    before_blow_up,
    default_triangles,
    means,
    physics_differences,
    shared_modes,
    sizes,
    status_warning,
    unit_warning,
)
from vrr_tn.results.skewness import skewness_with_error, triad_of
from vrr_tn.symmetry.modes import Mode, ModeSet, wavevector_of
from vrr_tn.time.interpolation import (
    at_points,
    common_grid,
    holds_times,
    interpolate,
    is_even,
)

Named = tuple[str, Result]
Row = dict[str, Any]
#: An error below this share of a mode's size is round-off, against which a ratio means nothing.
_ROUND_OFF = 1e-9
#: An interpolation that may be off by more than this share of a mode's size, and by more than the
#: error bars, has stepped over something.
_UNRESOLVED = 3e-3
#: Near a decay that is barely resolved, cubics may be as far off as they lie from quadratics.
_SAFETY = 2
#: So many errors of a difference in a response are put down to noise.
_SIGMAS = 3
#: The lists in a report that have a row for each mode. "modes" is for the two-point function.
_BY_MODE = ("means", "variances", "modes")
#: What the spread takes over from the comparison of its two results.
_SPAN = ("tmax", "steps", "times", "time_unit", "finite")
#: What can be held against each other in Python, by the regime that neither of two results has.
_BY_HAND = {
    STEADY: "covariance(mode)[:, 0] of the one against correlation(mode) of the other",
    TRANSIENT: "correlation(mode) of the one against that of the other",
    EQUILIBRIUM: "covariance(mode)[-1, -1] of the one against that of the other",
}


@suggests_keywords
def compare(
    *results: Result | str | os.PathLike[str],
    triangles: Sequence[Sequence[Mode]] | None = None,
    modes: Sequence[Mode] | None = None,
) -> Comparison:
    """Hold each later result against the first, as `vrr-tn compare` does.

    Results on different grids are interpolated, over the times that they share. With logarithmic
    times, a point is left out if the interpolation cannot be trusted there.

    Parameters
    ----------
    results
        Two or more, each a `Result` or the path of one. The first is the reference. The report
        names a file by its path, and a `Result` for its closure or its method of simulation.
    triangles
        Triples of modes whose skewness to compare. The default is those that a simulation
        measured, or four between two closures.
    modes
        Only these. The name of a species or a field, or an l alone, stands for all its modes.

    Returns
    -------
    dict
        It prints as the command's tables. `comparisons` has an entry for each later result. Its
        `modes` give the largest `difference` in C(t)/C(0), its time `t`, and the `error` there.
        If there are closures of several orders, `spread` says how far the two highest lie apart.
        `warnings` say why the results may not be comparable. `docs/results.md` lists every key.

        Steady results also differ in their `responses`, `power` and `budget`. Then `fdt` says how
        far each one's response lies from C(τ) C(0)⁻¹. See `docs/steady-results.md`.

    Examples
    --------
    >>> bare, one_loop = (vrr_tn.solve(closure=c, lmax=4, steps=10) for c in ("bare", "one_loop"))
    >>> (row,) = vrr_tn.compare(one_loop, bare, modes=[3])["comparisons"][0]["modes"]
    >>> round(row["difference"], 2), row["t"]
    (-0.06, 1.0)
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if len(results) < 2:
        raise InputError("A comparison needs two results. Give the reference, then the others.")
    named = load_named(results)
    pairs = [_Pair(named[0], other) for other in named[1:]]
    comparisons = [pair.report(triangles, modes) for pair in pairs]
    warnings = [f"{name} {why}" for name, result in named if (why := status_warning(result))]
    warnings += [warning for pair in pairs for warning in pair.warnings]
    between_orders, more = _spread(named, modes)
    fdt = [_Pair(own, own).fdt(modes) for own in named if steady.is_steady(own[1])]
    return Comparison(
        reference=named[0][0],
        comparisons=comparisons,
        spread=between_orders,
        **({"fdt": fdt} if fdt else {}),
        warnings=list(dict.fromkeys(warnings + more)),
    )


class _Pair:
    """The largest differences between two results' quantities, and their errors."""

    def __init__(self, reference: Named, other: Named) -> None:
        self.names = reference[0], other[0]
        self._schema, schema = (schema_of(result.attributes) for _, result in (reference, other))
        if schema is not self._schema:
            (neither,) = _BY_HAND.keys() - {schema, self._schema}
            raise InputError(
                f"{self.names[0]} is {self._schema.description}, and {self.names[1]} is "
                f"{schema.description}, so they hold different quantities. Repeat one run with the "
                f"other's {'model' if neither is STEADY else 'options'}, or in Python hold "
                f"{_BY_HAND[neither]}."
            )
        for name, result in (reference, other):
            if len(result.t) < 2:
                raise InputError(
                    f"{name} holds only t = 0 (status {result.status}), so there is nothing to "
                    f"compare. Repeat its run with more {option('steps')} or a lower "
                    f"{option('tmax')}."
                )
        self.results = before_blow_up(reference[1]), before_blow_up(other[1])
        self.t = common_grid(*(result.t for result in self.results))
        self._even = all(is_even(result.t) for result in self.results)
        self._values = self._left_out = 0
        self.notes: list[str] = []
        self.warnings: list[str] = []
        both = " and ".join(self.names)
        if differences := physics_differences(*self.results):
            raise InputError(
                f"{both} describe different physics: {'; '.join(differences)}. "
                "Repeat one run with the other's model."
            )
        if not shared_modes(self.results):
            raise InputError(f"{both} share no mode. Repeat one run with the other's model.")
        if len(self.t) < 2:
            raise InputError(
                f"{both} overlap for less than a step of the coarser grid. "
                f"Repeat one run with the other's {option('tmax')}."
            )
        if why := unit_warning(*self.results):
            self.warnings.append(f"{both} {why}")

    def report(
        self, triangles: Sequence[Sequence[Mode]] | None, asked: Sequence[Mode] | None
    ) -> dict[str, Any]:
        """The entry of `comparisons` for these two."""
        self._note_settings()
        self._note_interpolation()
        chosen, first, two_point = self._modes(asked), self.results[0], self._schema.two_point
        # Quantities in the model's own units are measured against the sizes of their modes.
        mean_size, size = sizes(first, self.t[-1]) if "mean" in self._schema.axes else (None, None)
        listed: dict[str, tuple[Callable[[Result], Quantity], Floats | None]] = {
            "means": (means, mean_size),
            "variances": (mode_variances, size),
            "modes": (partial(quantity_of, name=two_point), size),
        }
        parts: dict[str, list[Row]] = {}
        for key in ["modes"] if size is None else _BY_MODE:
            read, unit = listed[key]
            modes = chosen
            if key == "means" and has_fields(first):  # the others are 0 by symmetry
                modes = [mode for mode in chosen if not any(wavevector_of(mode))]
            both = list(map(read, self.results))
            if self._schema is STEADY and key != "modes":  # they are constant
                both = [own.map(lambda array: array[:, 0], axes=("mode",)) for own in both]
            parts[key] = self._mode_rows(both, modes, unit)
        if (pairs := self._pair_rows(chosen, size)) or size is not None or modes_of(first).species:
            parts["pairs"] = pairs
        if self._schema is STEADY:
            parts |= self._steady_parts(chosen)
        parts["triangles"] = self._triangle_rows(triangles)
        if self._left_out:
            self.notes.append(
                f"Left out: {self._left_out:,} of {self._values:,} values, where the times lie too "
                "far apart to interpolate. Results with the same times are compared everywhere."
            )
        time_unit = first.attributes.get("time_unit")
        return {
            "name": self.names[1],
            "tmax": float(self.t[-1]),
            "steps": len(self.t) - 1,
            **({} if self._even else {"times": self.t.tolist()}),
            **({"time_unit": time_unit} if time_unit and not unit_warning(*self.results) else {}),
            "finite": all(row["difference"] is not None for rows in parts.values() for row in rows),
            **parts,
            "notes": self.notes,
        }

    def fdt(self, asked: Sequence[Mode] | None) -> dict[str, Any]:
        """The entry of `fdt` for a steady result that is paired with itself: R - C(τ) C(0)⁻¹."""
        result = self.results[0]
        variance, position = mode_variances(result).values[:, 0], modes_of(result).position
        varying = [mode for mode in self._modes(asked) if variance[position(mode)] > 0]
        both = [steady.fdt_response(result), quantity_of(result, "response")]
        rows = self._mode_rows(both, varying, None)
        unit = result.attributes.get("time_unit")
        return {"name": self.names[0], **({"time_unit": unit} if unit else {}), "modes": rows}

    def _steady_parts(self, chosen: list[Mode]) -> dict[str, list[Row]]:
        """The responses, the power and the budget, as far as both results hold them."""
        responses = [quantity_of(result, "response") for result in self.results]
        parts = {"responses": self._mode_rows(responses, chosen, None), "power": [], "budget": []}
        held = self.results[0].datasets.keys() & self.results[1].datasets.keys()
        found = {}
        if "power" in held and len(self._points("frequency")):
            found["power"] = [quantity_of(result, "power") for result in self.results]
        if "transfer" in held:
            found["budget"] = list(map(steady.budget, self.results))
        for key, both in found.items():
            parts[key] = self._mode_rows(both, chosen, np.abs(both[0].values).max(axis=1))
        return parts

    def _mode_rows(
        self, both: Sequence[Quantity], modes: list[Mode], sizes: Floats | None
    ) -> list[Row]:
        """A row for each of the `modes`. The quantities and the `sizes` are over all modes."""
        places = [list(map(modes_of(result).position, modes)) for result in self.results]
        picked = [quantity[own] for quantity, own in zip(both, places, strict=True)]
        rows = self._rows(picked, None if sizes is None else sizes[places[0]])
        return [{"mode": mode, **row} for mode, row in zip(modes, rows, strict=True)]

    def _points(self, axis: str) -> np.ndarray:
        """Where the two are compared along an axis. Frequencies are those of the coarser grid."""
        if axis != "frequency":
            return np.array(BUDGET) if axis == "term" else self.t
        grids = [result.datasets[axis] for result in self.results]
        low, high = max(w[0] for w in grids), min(w[-1] for w in grids)
        return min((w[(low <= w) & (w <= high)] for w in grids), key=len)

    def _modes(self, asked: Sequence[Mode] | None) -> list[Mode]:
        shared, first = shared_modes(self.results), self.results[0]
        if (variance := first.datasets.get("variance")) is not None and has_fields(first):
            # A mode that never varies has no correlation.
            shared = [mode for mode in shared if variance[modes_of(first).position(mode)] > 0]
        if asked is not None:
            for found in self._of_both(lambda result: modes_of(result).select(asked)):
                meant = set(itertools.chain(*found))
                shared = [mode for mode in shared if mode in meant]
        return shared

    def _pair_rows(self, chosen: list[Mode], sizes: Floats | None) -> list[Row]:
        """A row for each two different modes that mix. The first is at the later time."""
        name, position, rows = self._schema.two_point, modes_of(self.results[0]).position, []
        groups: list[list[tuple[Mode, Mode]]]
        if has_fields(self.results[0]):  # they mix only at one wavevector
            held, modes = modes_of(self.results[0]), set(chosen)
            names = list(itertools.permutations(held.populations, 2))
            every = [(f"{a}:{k}", f"{b}:{k}") for k in held.irreps for a, b in names]
            groups = [list(filter(modes.issuperset, every))]
        elif all(f"{name}_matrix" in result.datasets for result in self.results):
            groups = [[(a, b) for b in chosen if b != a] for a in chosen]  # to bound the memory
        else:
            first, second = (
                result.datasets.get("mixed", np.zeros(0)).tolist() for result in self.results
            )
            shared, modes = set(map(tuple, second)), set(chosen)
            groups = [[(a, b) for a, b in first if (a, b) in shared and modes.issuperset((a, b))]]
        for pairs in filter(None, groups):
            ends = [list(map(position, pair)) for pair in pairs]
            units = None if sizes is None else np.sqrt(sizes[ends]).prod(axis=1)
            found = self._rows([between(result, name, pairs) for result in self.results], units)
            rows += [{"pair": list(pair), **row} for pair, row in zip(pairs, found, strict=True)]
        return rows

    def _triangle_rows(self, asked: Sequence[Sequence[Mode]] | None) -> list[Row]:
        if asked and (why := no_three_point(self.results[0])):
            raise InputError(f"{why} Leave {option('triangles')} out.")
        if asked and not self._schema.has_skewness:
            raise InputError(
                f"Results {self._schema.description} hold no skewness. "
                f"Leave {option('triangles')} out."
            )
        if asked is not None or not self._schema.has_skewness:
            return list(map(self._triangle, asked or []))
        rows, reasons = [], {}
        for triangle in default_triangles(self.results):
            try:
                rows.append(self._triangle(triangle))
            except InputError as error:
                reasons[f"({','.join(map(str, triangle))})"] = str(error)
        if reasons:
            why = " ".join(dict.fromkeys(reasons.values()))
            self.notes.append(f"Left out: the skewness of {', '.join(reasons)}. {why}")
        return rows

    def _triangle(self, triangle: Sequence[Mode]) -> Row:
        def read(result: Result) -> Quantity:
            skewness = Quantity(
                "skewness", ("n", "t2", "t3"), *skewness_with_error(result, triangle)
            )
            return skewness.map(lambda array: array[None])

        (row,), first = self._rows(self._of_both(read)), self.results[0]
        return {"triangle": [first.modes[a] for a in triad_of(first, triangle)], **row}

    def _rows(self, both: Sequence[Quantity], sizes: Floats | None = None) -> list[Row]:
        """The largest of second - first in each row. With a NaN in it, every entry is None."""
        if not len(both[0].values):
            return []
        axes, triangular = both[0].axes[1:], _is_triangular(both[0].axes)
        grids = list(map(self._points, axes))
        points = np.tril_indices(len(self.t)) if triangular else np.indices(list(map(len, grids)))
        at = [grid[index.ravel()] for grid, index in zip(grids, points, strict=True)]
        first, second = (
            self._moved(own, result, at) for own, result in zip(both, self.results, strict=True)
        )
        count = len(both[0].values)
        sound = self._finite([own.values for own in both], count, "values")
        has_error = self._finite([own.error for own in both], count, "errors")
        has_error &= any(own.error is not None for own in both)
        with np.errstate(over="ignore", invalid="ignore"):
            difference = second[0] - first[0]
            if np.iscomplexobj(difference):
                difference = np.abs(difference)
            bars, added = np.hypot(first[1], second[1]), first[2] + second[2]
            error = np.hypot(bars, added)
            if not self._even and {"t", "t2"} & set(axes):
                scale = np.abs(both[0].values).reshape(count, -1).max(axis=1)
                scale = scale if sizes is None else np.maximum(sizes, _ROUND_OFF * scale)
                unresolved = added > np.fmax(bars, _UNRESOLVED * scale[:, None])
                difference[unresolved] = 0
                self._values += unresolved.size
                self._left_out += int(unresolved.sum())
            score = np.abs(difference)
            if both[1].name == "response":
                # In chaos its noise grows with the lag, and would always win. At 0 it is exact.
                score = np.where(at[0] > 0, score - _SIGMAS * np.nan_to_num(error), -np.inf)
        rows, scales = [], ["peak"] if sizes is None else ["size", "relative"]
        for n, own in enumerate(difference):
            row: Row = dict.fromkeys(["difference", *axes, "error", "ratio", *scales])
            rows.append(row)
            where, size = score[n].argmax(), 1.0 if sizes is None else float(sizes[n])
            if not sound[n] or not np.isfinite(largest := float(own[where])):
                continue
            row |= {
                axis: (str if axis == "term" else float)(t[where])
                for axis, t in zip(axes, at, strict=True)
            }
            peak = float(np.abs(first[0][n]).max())
            found = {"peak": peak, "size": size, "relative": _over(largest, size)}
            row |= {"difference": largest} | {key: found[key] for key in scales}
            if has_error[n]:
                row["error"] = float(error[n, where])
                if row["error"] > _ROUND_OFF * size:
                    row["ratio"] = _over(largest, row["error"])
        return rows

    def _moved(
        self, quantity: Quantity, result: Result, at: Sequence[Floats]
    ) -> tuple[Floats, Floats, Floats]:
        """As [row, point] for the times `at`: the values, their error, and the interpolation's."""
        triangular, error = _is_triangular(quantity.axes), quantity.error
        axis = quantity.axes[-1]
        t = result.datasets["frequency" if axis == "frequency" else "t"]
        with np.errstate(over="ignore", invalid="ignore"):
            if axis in ("mode", "term"):  # there is nothing to interpolate
                held = quantity.map(lambda array: array.reshape(len(array), -1))
                values, error, added = held.values, held.error, np.zeros(held.values.shape)
            elif (
                self._even
                and axis != "frequency"
                and (not triangular or holds_times(t, self.t[-1:]))
            ):
                move = partial(interpolate, t=t, onto=self.t, triangular=triangular)
                values = by_parts(move, quantity.values)
                added = np.abs(values - by_parts(partial(move, degree=2), quantity.values))
                error = None if error is None else move(error, degree=1)
            else:
                values, distance = at_points(quantity.values, t, at)
                added = _SAFETY * distance
                error = None if error is None else at_points(error, t, at, points=2)[0]
        return values, np.zeros(values.shape) if error is None else error, added

    def _of_both(self, read: Callable[[Result], Any]) -> list[Any]:
        """Read both results. A refusal says which one it concerns."""
        found = []
        for name, result in zip(self.names, self.results, strict=True):
            try:
                found.append(read(result))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return found

    def _finite(self, arrays: Sequence[Floats | None], rows: int, what: str) -> np.ndarray:
        """Which rows are finite in both results. Any other draws a warning."""
        sound = np.ones(rows, bool)
        for name, array in zip(self.names, arrays, strict=True):
            if array is not None and not (finite := np.isfinite(array)).all():
                self.warnings.append(f"{name} holds {what} that are NaN or infinite.")
                sound &= finite.reshape(rows, -1).all(axis=1)
        return sound

    def _note_interpolation(self) -> None:
        names = [
            n for n, r in zip(self.names, self.results, strict=True) if not holds_times(r.t, self.t)
        ]
        how = "by cubics. The error includes an estimate of what that adds."
        if len(names) == 1:
            self.notes.append(f"{names[0]} is interpolated onto the other's times, {how}")
        elif names:
            self.notes.append(f"Each result is interpolated where its times lie closer, {how}")

    def _note_settings(self) -> None:
        first, second = self.results
        if (a := modes_of(first)).species and (b := modes_of(second)).species:
            self._note_species(a, b)
        else:
            self._note_cuts()
        if np.iscomplexobj(first.datasets[self._schema.two_point]):
            self.notes.append(
                f"The {self._schema.two_point} is complex. Its differences are moduli."
            )
        if not math.isclose(first.t[-1], second.t[-1]):
            self.notes.append(
                f"tmax is {first.t[-1]:g} against {second.t[-1]:g}; only the overlap is compared."
            )

    def _note_cuts(self) -> None:
        for cut in CUTS:
            a, b = (_cut(result, cut) for result in self.results)
            if None in (a, b):
                continue
            if a == b:
                self._note_lone_cut()
            elif not all(map(_is_uncut, self.results)):
                self.notes.append(
                    f"{cut} is {a} against {b}, so part of the difference may come from the cut."
                )

    def _note_lone_cut(self) -> None:
        uncut = list(map(_is_uncut, self.results))
        if uncut.count(False) == 1:
            self.notes.append(
                f"Only {self.names[uncut.index(False)]} has a hard cut, "
                "so part of the difference may come from the cut."
            )

    def _note_species(self, a: ModeSet, b: ModeSet) -> None:
        if lone := sorted(set(a.tracers) ^ set(b.tracers)):
            some = f"'{lone[0]}'" + f" and {len(lone) - 1} more" * (len(lone) > 1)
            self.notes.append(f"Left out: the tracers that only one result has, {some}.")
        if a.are_fields:
            self._note_cuts()
        elif any(map(_is_uncut, self.results)):
            self._note_lone_cut()
        elif a.irreps != b.irreps:
            self.notes.append(
                f"Each species has {len(a.irreps)} modes against {len(b.irreps)}, "
                "so part of the difference may come from the cut."
            )


def _is_triangular(axes: tuple[str, ...]) -> bool:
    """Whether only the points t ≥ t′ of a quantity count."""
    return axes[-2:] == ("t", "t2")


def _over(difference: float, unit: float) -> float | None:
    """|difference| / unit, or None where that is not finite, since JSON has no infinity."""
    return share if unit > 0 and np.isfinite(share := abs(difference) / unit) else None


def _cut(result: Result, name: str) -> Any:
    """Where the modes were cut. With --upto, that lies beyond those that are reported."""
    attributes = result.attributes
    return attributes.get("carried", attributes[name]) if name in attributes else None


def _is_uncut(result: Result) -> bool:
    """N bodies have no cut, and --upto counts its own in the error."""
    attributes = result.attributes
    return attributes.get("method") == "nbody" or attributes.get("upto", "none") != "none"


def _spread(
    named: Sequence[Named], modes: Sequence[Mode] | None
) -> tuple[dict[str, Any] | None, list[str]]:
    """For each mode, the largest |C - C'| between the two highest orders; and any warnings.

    There is none unless the results hold two orders. Of several of one order, the last counts.
    """
    by_order, warnings = _by_order(named)
    if len(by_order) < 2:
        return None, warnings
    orders = sorted(by_order)[-2:]
    lower, higher = (by_order[order][-1] for order in orders)
    try:
        pair = _Pair(lower, higher)
        report = pair.report([], modes)
    except InputError as error:  # each may fit the reference, and not the other
        return None, [*warnings, f"There is no spread between the orders. {error}"]
    notes = report["notes"] + [
        f"Of the {len(alike)} results of order {order}, the last one counts."
        for order in orders
        if len(alike := by_order[order]) > 1
    ]
    if unknown := [name for name, result in (lower, higher) if not has_error_bar(result)]:
        notes.append(
            f"The error leaves out the time step of {' and of '.join(unknown)}, "
            "so part of the spread may come from that."
        )

    def unsigned(row: Row) -> Row:
        size = None if row["difference"] is None else abs(row["difference"])
        rest = {key: row[key] for key in row if key not in ("difference", "ratio", "peak")}
        return {"mode": row["mode"], "spread": size, **rest}

    return {
        "names": list(pair.names),
        "orders": orders,
        **{key: report[key] for key in _SPAN if key in report},
        **{key: list(map(unsigned, report[key])) for key in _BY_MODE if key in report},
        "notes": notes,
    }, warnings + pair.warnings


def _by_order(named: Sequence[Named]) -> tuple[dict[int, list[Named]], list[str]]:
    """The order follows from the diagrams that a result records, whatever its closure is called."""
    texts = [result.attributes.get("diagrams") for _, result in named]
    distinct = {text for text in texts if text is not None}
    if len(distinct) < 2:
        return {}, []
    orders = {text: exact_order(found) for text in distinct if (found := recorded_diagrams(text))}
    by_order: dict[int, list[Named]] = {}
    warnings = []
    for (name, result), text in zip(named, texts, strict=True):
        if text in orders:
            by_order.setdefault(orders[text], []).append((name, result))
        elif text is not None:
            warnings.append(
                f"{name} records diagrams that cannot be read, so the spread leaves it out."
            )
    return by_order, warnings
