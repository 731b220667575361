"""How far two results lie from each other, and how that stands against their errors."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.identity import CUTS
from vrr_tn.results.regrid import combined_error, common_grid, regrid
from vrr_tn.results.result import Mode, Result, skewness_with_error
from vrr_tn.results.selection import (
    default_triangles,
    physics_differences,
    shared_modes,
    unit_warning,
)
from vrr_tn.results.species import Census, census, meant_modes

Named = tuple[str, Result]
Reader = Callable[[Result, Any], Any]

# A conserved mode has errors of round-off, against which a ratio means nothing.
_ROUND_OFF = 1e-9
_NONE = np.zeros((0, 2), str)


class Pair:
    def __init__(self, reference: Named, other: Named) -> None:
        self.names, self.results = (reference[0], other[0]), (reference[1], other[1])
        self.t = common_grid(reference[1].t, other[1].t)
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
        self._note_settings()
        chosen = self._modes(asked)
        modes = [{"mode": mode, **self._row(_correlation, mode, ["t"])} for mode in chosen]
        pairs = self._cross_rows(set(chosen))
        rows = self._default_rows() if triangles is None else list(map(self._triangle, triangles))
        unit = self.results[0].attributes.get("time_unit")
        return {
            "name": self.names[1],
            "tmax": float(self.t[-1]),
            "steps": len(self.t) - 1,
            **({"time_unit": unit} if unit and not unit_warning(*self.results) else {}),
            "finite": all(row["difference"] is not None for row in modes + pairs + rows),
            "modes": modes,
            **({"pairs": pairs} if census(self.results[0]) else {}),
            "triangles": rows,
            "notes": self.notes,
        }

    def _modes(self, asked: Sequence[Mode] | None) -> list[Mode]:
        shared = shared_modes(self.results)
        if asked is None:
            return shared
        meant = [
            {mode for modes in self._read(meant_modes, side, asked) for mode in modes}
            for side in (0, 1)
        ]
        return [mode for mode in shared if mode in meant[0] and mode in meant[1]]

    def _cross_rows(self, modes: set[Mode]) -> list[dict[str, Any]]:
        """Between species, where both modes are compared."""
        places = [
            {tuple(pair): n for n, pair in enumerate(result.datasets.get("mixed", _NONE).tolist())}
            for result in self.results
        ]

        def read(result: Result, pair: tuple[str, str]) -> tuple[Floats, Floats | None]:
            row = places[self.results.index(result)][pair]
            errors = result.datasets.get("correlation_error_cross")
            return result.datasets["correlation_cross"][row], None if errors is None else errors[
                row
            ]

        return [
            {"pair": list(pair), **self._row(read, pair, ["t"])}
            for pair in places[0]
            if pair in places[1] and modes.issuperset(pair)
        ]

    def _triangle(self, triangle: Sequence[Mode]) -> dict[str, Any]:
        row = self._row(skewness_with_error, triangle, ["t2", "t3"])
        first = self.results[0]
        return {"triangle": [first.modes[a] for a in first._triad(triangle)], **row}

    def _default_rows(self) -> list[dict[str, Any]]:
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

    def _note_settings(self) -> None:
        first, second = self.results
        if (a := census(first)) and (b := census(second)):
            self._note_species(a, b)
        else:
            self._note_cuts()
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

    def _note_species(self, a: Census, b: Census) -> None:
        if lone := sorted(set(a.tracers) ^ set(b.tracers)):
            some = f"'{lone[0]}'" + f" and {len(lone) - 1} more" * (len(lone) > 1)
            self.notes.append(f"Left out: the tracers that only one result has, {some}.")
        if any(map(_is_uncut, self.results)):
            self._note_lone_cut()
        elif a.labels != b.labels:
            self.notes.append(
                f"Each species has {len(a.labels)} modes against {len(b.labels)}, "
                "so part of the difference may come from the cut."
            )

    def _row(self, read: Reader, key: Any, times: list[str]) -> dict[str, Any]:
        """The largest of second - first. If either holds a NaN anywhere, every entry is None."""
        row = dict.fromkeys(["difference", *times, "error", "ratio", "peak"])
        values, errors = zip(*(self._read(read, side, key) for side in (0, 1)), strict=True)
        if not self._finite(values, "values"):
            return row
        first, second = (regrid(v, r.t, self.t) for v, r in zip(values, self.results, strict=True))
        difference = second - first
        where = np.unravel_index(np.abs(difference).argmax(), difference.shape)
        row |= {name: float(self.t[n]) for name, n in zip(times, where, strict=True)}
        row |= {"difference": float(difference[where]), "peak": float(np.abs(first).max())}
        timed = [(e, result.t) for e, result in zip(errors, self.results, strict=True)]
        if self._finite(errors, "errors") and (both := combined_error(timed, self.t)) is not None:
            row["error"] = float(both[where])
            if both[where] > _ROUND_OFF:
                row["ratio"] = float(abs(difference[where]) / both[where])
        return row

    def _read(self, value: Reader, side: int, key: Any) -> Any:
        try:
            return value(self.results[side], key)
        except InputError as error:
            raise InputError(f"{self.names[side]}: {error}") from None

    def _finite(self, arrays: Sequence[Floats | None], what: str) -> bool:
        bad = [
            f"{name} holds {what} that are NaN or infinite."
            for name, array in zip(self.names, arrays, strict=True)
            if array is not None and not np.isfinite(array).all()
        ]
        self.warnings += bad
        return not bad


def _correlation(result: Result, mode: Mode) -> tuple[Floats, Floats | None]:
    return result.correlation(mode), result.correlation_error(mode)


def _cut(result: Result, name: str) -> Any:
    """Where the modes were cut. With --upto, that lies beyond those that are reported."""
    attributes = result.attributes
    return attributes.get("carried", attributes[name]) if name in attributes else None


def _is_uncut(result: Result) -> bool:
    """N bodies have no cut, and --upto counts its own in the error."""
    attributes = result.attributes
    return attributes.get("method") == "nbody" or attributes.get("upto", "none") != "none"
