"""Whether a closure's `vertex/`, `grids/` and `checkpoint/` fit one another and the result.

The skewness, the vertex and a resumed run index these arrays without a further check.
"""

import itertools
from typing import Any

import numpy as np

from vrr_tn import limits
from vrr_tn.quantities import STEADY, schema_of
from vrr_tn.results.content import (
    Content,
    holds_grids,
    is_doubling,
    is_screened,
    level_groups,
    solver_state,
)
from vrr_tn.tensor.rows import distinct, encode, lookup
from vrr_tn.textfile import shown
from vrr_tn.time.extrapolation import GRIDS
from vrr_tn.time.grid import NESTING
from vrr_tn.time.interpolation import SAME_TIME
from vrr_tn.time.schemes import SCHEMES, WITH_WAVES

#: Those that the iteration on a grid can have.
_STATUSES = ("converged", "iterations", "running", "not_converged", "diverged")
Shape = tuple[int | None, ...]  # None stands for any length


class _Inconsistent(Exception):
    """Says what does not fit."""


def state_problem(content: Content) -> str | None:
    """What does not fit, in a result whose attributes, `t` and `mode` are sound in themselves."""
    try:
        _State(solver_state(content), content.attributes).check()
    except _Inconsistent as problem:
        return str(problem)
    return None


def _require(holds: Any, name: str, complaint: str) -> None:
    if not holds:
        raise _Inconsistent(f"its '{name}' {complaint}")


class _State:
    def __init__(self, datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> None:
        self._data, self._about = datasets, attributes
        for name in ("scheme", "steps", "tmax"):
            if name not in attributes:
                raise _Inconsistent(f"it lacks the attribute '{name}'")
        name = attributes["scheme"]
        _require(name in SCHEMES, "scheme", f"is the unknown {shown(name)}")
        self._scheme, self._reported = (
            WITH_WAVES if attributes.get("waves") else SCHEMES[name],
            len(datasets["mode"]),
        )
        self._schema = schema_of(attributes)
        self._unfinished = any(name.startswith("checkpoint/") for name in datasets)
        self._kinds = (float, complex) if "wavevector" in datasets else (float,)
        self._screened = is_screened(attributes)
        carried = attributes.get("carried", self._reported)
        _require(carried >= self._reported, "carried", "is less than the number of modes")
        #: The modes in the tables. A finished run leaves out those that it only carried.
        self._modes = carried if self._unfinished else self._reported
        statuses = {
            attributes["status"],
            *map(str, np.ravel(datasets.get("checkpoint/status", []))),
        }
        self._may_overflow = bool(statuses & {"diverged", "not_converged"})

    def check(self) -> None:
        self._get("history/residual")
        self._whole("history/steps", (None,), 1, limits.STEPS)
        used = self._steps("grids/used")
        _require(len(used) in (1, GRIDS), "grids/used", f"does not name 1 or {GRIDS} grids")
        stored = self._steps("checkpoint/grids") if self._unfinished else used
        _require(stored[-len(used) :] == used, "checkpoint/grids", "disagrees with 'grids/used'")
        rows, triads = self._tables() if self._schema.has_skewness else (None, None)
        if rows is None and not self._unfinished and not holds_grids(Content(self._data, {})):
            return
        reached = self._grids(stored, rows, triads, partial=len(used) == 1)
        self._times(used, reached)
        if self._unfinished:
            self._checkpoint(stored[-1], reached)
        if self._unfinished and self._screened:
            self._selection(stored[-1])

    def _tables(self) -> tuple[int, int]:
        """Check the tables that the skewness needs. Returns the numbers of pairs and triads."""
        for name in ("response", "self_energy"):
            self._get(name)
        pairs, triads = self._pairs(), self._triads("vertex/triad", self._modes)
        self._floats("vertex/bare", (len(triads),))
        self._dampings()
        if self._screened or "vertex/dropped" in self._data:
            self._triads("vertex/dropped", self._reported)
            self._sizes("vertex/uncertainty", (len(triads),))
        return len(pairs), len(triads)

    def _pairs(self) -> np.ndarray:
        pairs = self._whole("grids/pair", (None, None), 0, self._modes - 1)
        _require(pairs.shape[1] in (1, 2), "grids/pair", "has neither one column nor two")
        own = pairs[pairs[:, 0] == pairs[:, -1], 0]
        each_once = len(own) == self._modes and (own == np.arange(len(own))).all()
        _require(each_once and _are_distinct(pairs), "grids/pair", "does not list each mode once")
        return pairs

    def _triads(self, name: str, modes: int) -> np.ndarray:
        triads = self._whole(name, (None, 3), 0, modes - 1)
        _require(_are_distinct(triads), name, "lists a triangle twice")
        return triads

    def _steps(self, name: str) -> list[int]:
        steps = self._whole(name, (None,), 1, limits.STEPS)
        rising = 1 <= len(steps) <= GRIDS and (steps[1:] > steps[:-1]).all()
        _require(rising, name, f"is not 1 to {GRIDS} rising numbers of steps")
        return steps.tolist()

    def _grids(
        self, stored: list[int], rows: int | None, triads: int | None, *, partial: bool
    ) -> int:
        """Returns the steps that the last grid holds. A march may not have reached its end.

        With no tables to say how many `rows` and `triads` there are, a resumed run checks that.
        """
        blocks, spins = None, len(self._scheme.vertex_spins)
        levels = self._about["levels"] if is_doubling(self._about) else 1
        for steps, group in ((n, own) for n in stored for own in level_groups(self._data, n)):
            count, is_last = len(level_groups(self._data, steps)), partial and steps == stored[-1]
            fits = count <= levels if is_last else count == levels
            _require(fits and (levels == 1 or steps % NESTING == 0), group, "has other levels")
            name, grid = f"{group}/{self._schema.propagator}", self._scheme.grid(1.0, steps)
            reached = grid.steps_in(self._get(name, (rows, None)).shape[1])
            least = 0 if is_last and group == f"grids/{steps}" and grid.layered else steps
            _require(least <= reached <= steps, name, f"holds {reached} steps")
            grid = grid.first(reached)
            for own in (name, f"{group}/self_energy"):
                self._floats(own, (rows, grid.lags(grid.layers).stop))
            if f"{group}/past" in self._data:
                self._doubles(f"{group}/past", (None, None))
            name = f"{group}/vertex"
            vertex = self._floats(name, (blocks, spins, *grid.saved_shape))
            if triads is not None:
                blocks = len(vertex)
                _require(blocks in (0, triads), name, f"holds {blocks} of {triads} triangles")
        return reached

    def _times(self, used: list[int], reached: int) -> None:
        t, steps = self._data["t"], self._about["steps"]
        if self._schema is STEADY:  # its lags are not those of its grids
            return
        graded, logarithmic = "grids/knots" in self._data, self._about.get("times") == "log"
        nested = is_doubling(self._about)
        fits = steps == len(t) - 1 and (
            graded or logarithmic or nested or len(used) > 1 or steps == reached
        )
        _require(fits, "steps", "disagrees with 't' or with its grids")
        if graded:  # a resumed run uses them only if they equal its own
            self._floats("grids/knots", (None,))
        missing = self._about.get("levels", 1) - len(level_groups(self._data, used[-1]))
        span = self._about.get("steady_from" if len(used) == 1 else "tmax", self._about["tmax"])
        end = span * (reached / used[-1]) * float(NESTING) ** -missing
        even = np.linspace(0, t[-1] if graded else end, len(t))
        if logarithmic:
            t, even = t[-1], even[-1]
        _require(np.allclose(t, even, SAME_TIME, 0), "t", "is not in equal steps towards 'tmax'")

    def _dampings(self) -> None:
        if "grids/damping" in self._data:
            enough = len(self._floats("grids/damping", (None,))) >= self._modes
            _require(enough, "grids/damping", "is shorter than the list of modes")
        if "grids/stiff" in self._data:
            self._floats("grids/stiff", (None,))

    def _checkpoint(self, steps: int, reached: int) -> None:
        status = self._get("checkpoint/status", (1,))
        _require(str(status[0]) in _STATUSES, "checkpoint/status", "is no status of a closure")
        self._whole("checkpoint/failures", (1,), 0, limits.ITERATIONS)
        if "checkpoint/slid" in self._data:
            self._whole("checkpoint/slid", (1,), 0, limits.STEPS)
        if reached < steps or "checkpoint/settled" in self._data:
            settled = int(self._whole("checkpoint/settled", (1,), 0, steps + 1)[0])
            # Before format 3, a grid held its first step even if that had not been reached.
            fits = reached in (max(0, settled - 1), max(1, settled - 1))
            _require(fits, "checkpoint/settled", "disagrees with its grid")
        size = sum(
            self._data[f"grids/{steps}/{name}"].size for name in (self._schema.propagator, "vertex")
        )
        kinds = ("checkpoint/image_", "checkpoint/residual_")
        count = max(sum(name.startswith(kind) for name in self._data) for kind in kinds)
        for kind, n in itertools.product(kinds, range(count)):
            self._floats(f"{kind}{n}", (size,))

    def _selection(self, steps: int) -> None:
        kept, rows = self._triads("checkpoint/kept", self._modes), None
        if self._schema.has_skewness:
            pairs, triads = self._data["grids/pair"], self._data["vertex/triad"]
            # Only a bare vertex among modes that mix is stored for fewer triangles than were kept.
            every = pairs.shape[1] == 1 or len(self._data[f"grids/{steps}/vertex"])
            fits = np.array_equal(kept, triads) if every else (lookup(triads, kept) >= 0).all()
            _require(fits, "checkpoint/kept", "disagrees with 'vertex/triad'")
            rows = int((pairs < self._reported).all(1).sum())
        for name in ("lifetime", "uncertainty"):
            self._sizes(f"checkpoint/{name}", (len(kept),))
        self._floats("checkpoint/influence", (self._modes,))
        error = self._floats("checkpoint/error", (rows, None))
        _require(error.shape[1] > 1, "checkpoint/error", "holds no step")
        if "checkpoint/probed" in self._data:
            self._floats("checkpoint/probed", error.shape[1:])

    def _get(self, name: str, shape: Shape | None = None) -> np.ndarray:
        if name not in self._data:
            raise _Inconsistent(f"it lacks the dataset '{name}'")
        array = self._data[name]
        if shape is not None:
            fits = array.ndim == len(shape) and all(
                wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
            )
            wanted = str(shape).replace("None", "any")
            _require(fits, name, f"has the shape {array.shape}, and not {wanted}")
        return array

    def _whole(self, name: str, shape: Shape, least: int, most: int) -> np.ndarray:
        array = self._get(name, shape)
        within = array.dtype.kind == "i" and ((least <= array) & (array <= most)).all()
        _require(within, name, f"is not signed whole numbers from {least} to {most}")
        return array

    def _doubles(self, name: str, shape: Shape) -> np.ndarray:
        array = self._get(name, shape)
        _require(array.dtype in self._kinds, name, "is not numbers in double precision")
        return array

    def _floats(self, name: str, shape: Shape) -> np.ndarray:
        array = self._doubles(name, shape)
        _require(self._may_overflow or np.isfinite(array).all(), name, "holds NaN or infinity")
        return array

    def _sizes(self, name: str, shape: Shape) -> None:
        """Check for sizes: numbers that are not negative, of which infinity is one."""
        _require((self._doubles(name, shape) >= 0).all(), name, "holds NaN or negative numbers")


def _are_distinct(rows: np.ndarray) -> bool:
    return len(distinct(encode(rows))[0]) == len(rows)
