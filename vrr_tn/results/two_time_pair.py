"""How far two results out of equilibrium lie from each other."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.results import moments
from vrr_tn.results.attributes import is_two_time
from vrr_tn.results.moments import Moment
from vrr_tn.results.pair import Named, Pair
from vrr_tn.results.result import Mode, Result, position
from vrr_tn.results.selection import unit_warning
from vrr_tn.results.two_time_regrid import has_cubics, holds_times, over_one_time, over_two_times

Row = dict[str, Any]

#: An error below this share of a mode's size is round-off, against which a ratio means nothing.
_ROUND_OFF = 1e-9
#: The lists of rows in a report that have one row for each mode. "modes" is for the covariance.
_BY_MODE = ("means", "variances", "modes")


def paired(reference: Named, other: Named) -> Pair:
    """Of the class that suits the two."""
    kinds = {is_two_time(result.attributes): name for name, result in (reference, other)}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is out of equilibrium, and {kinds[False]} is in equilibrium, so they "
            "hold different quantities. Repeat one run with the other's model, or in Python hold "
            "covariance(mode)[:, 0] of the one against correlation(mode) of the other."
        )
    if False in kinds:
        return Pair(reference, other)
    return TwoTimePair(*((name, moments.before_blow_up(r)) for name, r in (reference, other)))


class TwoTimePair(Pair):
    def report(
        self, triangles: Sequence[Sequence[Mode]] | None, asked: Sequence[Mode] | None
    ) -> dict[str, Any]:
        if triangles:
            raise InputError(
                f"Results out of equilibrium hold no skewness. Leave {option('triangles')} out."
            )
        self._note_settings()
        self._note_interpolation()
        chosen, first = self._modes(asked), self.results[0]
        mean_size, size = moments.sizes(first, self.t[-1])
        parts: dict[str, list[Row]] = {name: [] for name in _BY_MODE}
        for mode in chosen:
            a = position(first, mode)
            for name, read, unit in [
                ("means", _own(moments.means, mode), mean_size[a]),
                ("variances", _own(moments.variances, mode), size[a]),
                ("modes", _own(_covariances, mode), size[a]),
            ]:
                parts[name] += [{"mode": mode, **row} for row in self._rows(read, [unit])]
        parts["pairs"] = self._pairs(chosen, np.sqrt(size))
        time_unit = first.attributes.get("time_unit")
        return {
            "name": self.names[1],
            "tmax": float(self.t[-1]),
            "steps": len(self.t) - 1,
            **({"time_unit": time_unit} if time_unit and not unit_warning(*self.results) else {}),
            "finite": all(row["difference"] is not None for rows in parts.values() for row in rows),
            **parts,
            "triangles": [],
            "notes": self.notes,
        }

    def _pairs(self, chosen: list[Mode], deviations: Floats) -> list[Row]:
        """Where modes mix. The first of a pair is at the later time."""
        if not all("covariance_matrix" in result.datasets for result in self.results):
            return []
        found, place = [], partial(position, self.results[0])
        for mode in chosen:
            if others := [other for other in chosen if other != mode]:
                units = deviations[place(mode)] * deviations[list(map(place, others))]
                rows = self._rows(_between(mode, others), units.tolist())
                found += [{"pair": [mode, b], **row} for b, row in zip(others, rows, strict=True)]
        return found

    def _note_interpolation(self) -> None:
        for name, result in zip(self.names, self.results, strict=True):
            if holds_times(result.t, self.t):
                continue
            how = "by cubics. The error includes an estimate of what that adds."
            if not has_cubics(result.t, self.t):
                how = "for covariances by straight lines, whose own error is not counted."
            self.notes.append(f"{name} is interpolated onto the other's times, {how}")

    def _rows(self, read: Callable[[Result], Moment], units: list[float]) -> list[Row]:
        """The largest of second - first. If either holds a NaN in a row, its entries are None."""
        values, errors = zip(*map(read, self.results), strict=True)
        self._finite(values, "values")
        sound = np.all([np.isfinite(v).reshape(len(v), -1).all(axis=1) for v in values], axis=0)
        if values[0].ndim == 2:
            carry, times = over_one_time, {"t": self.t}
        else:
            later, earlier = np.tril_indices(len(self.t))
            carry, times = over_two_times, {"t": self.t[later], "t2": self.t[earlier]}
        grids = [result.t for result in self.results]
        with np.errstate(over="ignore", invalid="ignore"):
            first, second = (carry(v, t, self.t) for v, t in zip(values, grids, strict=True))
            difference, error = second.values - first.values, None
            given = [(e, t) for e, t in zip(errors, grids, strict=True) if e is not None]
            if given and self._finite(errors, "errors"):
                bars = [carry(e, t, self.t, straight=True).values for e, t in given]
                error = np.hypot(np.hypot.reduce(bars, initial=0), first.slack + second.slack)
        rows = []
        for n, unit in enumerate(map(float, units)):
            row: Row = dict.fromkeys(["difference", *times, "error", "ratio", "size", "relative"])
            rows.append(row)
            where = np.abs(difference[n]).argmax()
            if not sound[n] or not np.isfinite(largest := float(difference[n, where])):
                continue
            row |= {name: float(t[where]) for name, t in times.items()}
            row |= {"difference": largest, "size": unit, "relative": _over(largest, unit)}
            if error is not None:
                row["error"] = float(error[n, where])
                if row["error"] > _ROUND_OFF * unit:
                    row["ratio"] = _over(largest, row["error"])
        return rows


def two_time_spread(report: dict[str, Any]) -> dict[str, Any]:
    """What a spread holds out of equilibrium, in place of the rows for the correlation."""
    if "means" not in report:
        return {}

    def unsigned(row: Row) -> Row:
        spread = None if row["difference"] is None else abs(row["difference"])
        rest = {key: row[key] for key in row if key not in ("difference", "ratio")}
        return {"mode": row["mode"], "spread": spread, **rest}

    parts = {name: list(map(unsigned, report[name])) for name in _BY_MODE}
    return parts | {"finite": report["finite"]}


def _over(difference: float, unit: float) -> float | None:
    """JSON has no infinity."""
    return share if unit > 0 and np.isfinite(share := abs(difference) / unit) else None


def _covariances(result: Result) -> Moment:
    return Moment(result.datasets["covariance"], result.datasets.get("covariance_error"))


def _own(quantity: Callable[[Result], Moment], mode: Mode) -> Callable[[Result], Moment]:
    return lambda result: quantity(result).at([position(result, mode)])


def _between(mode: Mode, others: list[Mode]) -> Callable[[Result], Moment]:
    def read(result: Result) -> Moment:
        data, place = result.datasets, partial(position, result)
        whole = Moment(data["covariance_matrix"], data.get("covariance_error_matrix"))
        return whole.at((place(mode), list(map(place, others))))

    return read
