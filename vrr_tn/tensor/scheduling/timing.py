"""A model of the processor, which predicts the cycles of a step in a nest of loops.

A cycle is the time of 16 flops in a large matrix product. The constants were fitted to random
schedules on one machine; only their proportions matter for the choice of a schedule. Nothing here
asks the machine at hand, so every machine makes the same choice.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

from vrr_tn.tensor.kernels import tile
from vrr_tn.tensor.region import Region
from vrr_tn.tensor.scheduling.nest import Nest, Times

#: Cycles in the innermost loop for a multiplication and a load of a vector, and the least for a
#: turn, which waits on the one before.
_PRODUCT, _LOAD, _LATENCY = 2.0, 0.75, 8.0
#: Cycles to begin a run, an entry's row, a group, a job's tile, and a batch.
_RUN, _ROW, _GROUP, _JOB, _BATCH = 6.0, 1.0, 22.0, 60.0, 2500.0
#: Cycles to store a vector, to list a run in the walk, and to clear a byte.
_STORE, _WALK, _CLEAR = 2.5, 65.0, 0.7
#: Cycles for a byte that is not in the nearest cache, and the working set at which half are not.
_NEAR_MISS, _NEAR_CACHE = 0.04, 1.3e4
#: The same for the next cache, for a byte that was last used by the step before.
_MISS, _CACHE = 0.12, 2.8e6
#: And for one last used by the tile, the pass, or the slice or batch before.
_TILE_MISS, _PASS_MISS, _SLICE_MISS = 0.2, 0.1, 0.2
#: Cycles for each pair in the tables, whenever a batch has to fetch them again.
_TABLE = 40.0
#: Cycles for a number of operand a that is not next to the one before it.
_STRIDED = 1.5
#: Bytes for a number, with its share of the cache lines that are only partly used.
_NUMBER_BYTES = 10
#: Vectors to add to a tile's mean width, since its last one is half empty half of the time.
_UNFILLED = 0.25
#: A working set of so many caches always misses. A larger one could overflow when it is squared.
_ALWAYS_MISSED = 1e6
#: Tilings that are remembered. A search asks for the same few again and again.
_REMEMBERED = 4096


@dataclass(frozen=True)
class Kernel:
    """How the microkernel does one step."""

    mode: int  # one of those in `tile`
    b_child: int  # which of the step's two children is operand b, the one that has the lanes
    lane: str  # the time whose neighbouring values fill a vector
    width: int  # the most lanes in a tile


def arithmetic(nest: Nest, n: int, kernel: Kernel) -> float:
    """The cycles of a step whose operands are all in the second cache."""
    height, entries = nest.grouping(n, kernel.b_child, kernel.mode == tile.ELEMENTWISE)
    summed, groups = nest.summed(n), _writes(nest, n) / height
    tiles, width, runs, turns = _tiling(
        nest.region, nest.time_steps, nest.times_of(n), summed, kernel.lane, kernel.width
    )
    vectors = max(1.0, width / tile.VECTOR + _UNFILLED)
    loads = vectors + height * (vectors if kernel.mode == tile.ELEMENTWISE else 1)
    turn = max(_PRODUCT * height * vectors, _LOAD * loads, _LATENCY if summed else 0)
    # The groups of a family read the same part of b, one after another.
    part = entries / max(1.0, groups) * turns / max(1.0, tiles) * width * _NUMBER_BYTES
    turn += _NEAR_MISS * _missed(part, _NEAR_CACHE) * width * _NUMBER_BYTES
    if summed and nest.nodes[n].children[1 - kernel.b_child] in nest.computed:
        turn += _STRIDED * height * (len(summed) > 1)
    inner = turns * turn + runs * _RUN + tiles * _ROW * (1 + height)
    store = _GROUP + height * vectors * _STORE * (1 + nest.adds(n))
    return entries * inner + groups * tiles * store + _WALK * runs


@lru_cache(maxsize=_REMEMBERED)
def _tiling(
    region: Region, steps: int, times: frozenset[str], summed: Times, lane: str, widest: int
) -> tuple[float, float, float, float]:
    """For one pair of blocks: tiles, their mean width, runs, and turns of the innermost loop."""

    def count(*without: str) -> float:
        return region.count(times.difference(without), steps)

    padding = (tile.GRANULE + 1) / 2 if widest > 1 else 0
    length = count(*summed) / count(*summed, lane) + padding
    width = length / math.ceil(length / widest)
    tiles = count(*summed, lane) * length / width
    if padding and any(region.tied(lane, time) for time in summed):
        padding += width / 2  # a tile sums over the ranges of all its lanes
    runs = tiles * count(*summed[-1:]) / count(*summed)
    return tiles, width, runs, (count() + padding * count(lane)) / width


def _writes(nest: Nest, n: int) -> float:
    """How many blocks a step stores. One that sums over slices stores a block once for each."""
    node = nest.nodes[n]
    if n not in nest.in_slices:
        return node.blocks
    return min(node.pairs, max(node.blocks, nest.per_slice(n) * nest.slices))


def overhead(nest: Nest, n: int, kernel: Kernel) -> float:
    """The cycles that a step spends on calls and on misses of the second cache.

    A block is read again from tile to tile, pass to pass, slice to slice and batch to batch.
    Each time it is missed if too much else was touched in between.
    """
    node, sliced = nest.nodes[n], n in nest.in_slices
    own = (node.children[1 - kernel.b_child], node.children[kernel.b_child], n)
    looped, fixed = nest.loops[: nest.depth[n]], nest.fixed[n]
    calls, passes, slices = nest.points(looped), nest.points(fixed), nest.slices if sliced else 1
    batch = nest.in_slices if sliced else {n}
    touched = {m for step in batch for m in (step, *nest.nodes[step].children)}
    in_pass = {m: _bytes(nest, m, fixed) for m in touched}
    in_call = {m: in_pass[m] if m in nest.transient else _bytes(nest, m, looped) for m in touched}
    in_slice = {m: nest.per_slice(m) if sliced else nest.nodes[m].blocks for m in touched}
    held = {m: in_slice[m] if m in nest.transient else nest.nodes[m].blocks for m in touched}

    tiles, width, _, turns = _tiling(
        nest.region, nest.time_steps, nest.times_of(n), nest.summed(n), kernel.lane, kernel.width
    )
    depth = turns / max(1.0, tiles) * _NUMBER_BYTES
    in_tile = dict(zip(own, (depth, depth * width, width * _NUMBER_BYTES), strict=True))
    between_tiles = _missed(sum(in_slice[m] * in_pass[m] for m in own))
    between_steps = _missed(sum(in_slice[m] * in_pass[m] for m in touched))
    between_passes = _missed(sum(in_slice[m] * in_call[m] for m in touched))
    between_slices = _missed(sum(held[m] * in_call[m] for m in touched))
    missed = 0.0
    for m in own:
        visits = in_slice[m] * slices
        levels = [
            _TILE_MISS * between_tiles * visits * min(in_tile[m], in_pass[m]) * tiles,
            _MISS * between_steps * visits * in_pass[m] * passes,
        ]
        if m not in nest.transient:
            stored = held[m] * _bytes(nest, m, nest.loops[: nest.scope[m]])
            levels += [
                _PASS_MISS * between_passes * visits * in_pass[m] * passes,
                _SLICE_MISS * between_slices * visits * in_call[m] * calls,
                _SLICE_MISS * _missed(stored) * held[m] * in_call[m] * calls,
            ]
        missed += max(levels)
    cleared = _CLEAR * held[n] * in_call[n] * (calls if nest.adds(n) else 1)
    missed += _TABLE * node.pairs * calls * between_slices
    return missed + _BATCH * calls + _JOB * tiles * slices + cleared


def _bytes(nest: Nest, n: int, fixed: Times) -> float:
    """Of one block, the part in use while some times are fixed."""
    node = nest.nodes[n]
    points = nest.points({*node.times, *fixed}) / nest.points(fixed)
    if not node.children and len(node.times) == 3:  # a vertex is stored over two differences
        points = min(points, max(map(nest.points, itertools.combinations(node.times, 2))))
    return _NUMBER_BYTES * points


def miss_cycles(working_set: float) -> float:
    """For each byte of a working set that is gone through again and again."""
    return _MISS * _missed(working_set)


def _missed(working_set: float, cache: float = _CACHE) -> float:
    """The share of a working set that is not found in a cache: x²/(1 + x²) for x caches."""
    return 1 - 1 / (1 + min(working_set / cache, _ALWAYS_MISSED) ** 2)
