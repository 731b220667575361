"""A model of the processor: the cycles that a step takes, from sizes alone.

A cycle is the time of 16 flops in a large matrix product. The constants were fitted on one
machine; only their proportions matter for the choice of a schedule.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from vrr_tn.tensor import tile
from vrr_tn.tensor.loops import Nest, Times
from vrr_tn.tensor.region import Region

# Cycles for a batch, a job in it, a tile, a run and a stored number.
_CALL, _JOB, _TILE, _RUN, _STORE = 2e3, 60.0, 40.0, 15.0, 0.25
# Cycles for a byte that is not in the cache, and the working set at which half are not.
_MISS, _CACHE = 0.5, 2.5e6
# How many times dearer a miss gets in a large intermediate, and the size at which half of that is.
_FAR_MISS, _FAR = 8.0, 5e7


@dataclass(frozen=True)
class Kernel:
    """The microkernel for one step. Child number `vector` is its operand b."""

    mode: int
    vector: int
    lane: str
    width: int


def rows(nest: Nest, n: int, kernel: Kernel) -> float:
    """The mean number of rows in a tile."""
    node = nest.nodes[n]
    if kernel.mode == tile.ELEMENTWISE:
        return 1.0
    held = nest.nodes[node.children[kernel.vector]].labels
    free = {name: size for name, size in node.labels.items() if name not in held}
    cut = nest.cut(free) if n in nest.in_slices else 1
    return min(max(1.0, node.sharing[kernel.vector] / cut), tile.ROWS - 0.5)


def arithmetic(nest: Nest, n: int, kernel: Kernel) -> float:
    """The cycles of a step whose operands are all in the cache."""
    height = rows(nest, n, kernel)
    tiles, width, runs, passes = _tiling(
        nest.region, nest.steps, nest.variables(n), nest.summed(n), kernel.lane, kernel.width
    )
    inner = passes * tile.cycles(kernel.mode, height, width) + runs * (_RUN + height)
    store = _TILE / height + width * _STORE * (1 + nest.adds(n))
    return nest.nodes[n].pairs / height * inner + _writes(nest, n) * tiles * store


@lru_cache(maxsize=4096)
def _tiling(
    region: Region, steps: int, times: frozenset[str], summed: Times, lane: str, widest: int
) -> tuple[float, float, float, float]:
    """For one pair of blocks: tiles, their mean width, runs, and passes of the innermost loop."""

    def count(*without: str) -> float:
        return region.count(times.difference(without), steps)

    padding = tile.GRANULE / 2 + 0.5 if widest > 1 else 0
    length = count(*summed) / count(*summed, lane) + padding
    width = length / math.ceil(length / widest)
    tiles = count(*summed, lane) * length / width
    if padding and any(region.tied(lane, time) for time in summed):
        padding += width / 2  # a tile sums over the ranges of all its lanes
    runs = tiles * count(*summed[-1:]) / count(*summed)
    return tiles, width, runs, (count() + padding * count(lane)) / width


def _writes(nest: Nest, n: int) -> float:
    node = nest.nodes[n]
    if n not in nest.in_slices:
        return node.blocks
    return min(node.pairs, max(node.blocks, nest.per_slice[n] * nest.slices))


def overhead(nest: Nest, n: int, kernel: Kernel) -> float:
    """The cycles that a step spends on calls and on misses of the cache.

    A block is read again from tile to tile, group to group, pass to pass, slice to slice and call
    to call. Each time it is missed if too much else was touched in between.
    """
    node, sliced = nest.nodes[n], n in nest.in_slices
    a, b = node.children[1 - kernel.vector], node.children[kernel.vector]
    looped, fixed = nest.loops[: nest.depth[n]], nest.fixed[n]
    calls, passes, slices = nest.count(looped), nest.count(fixed), nest.slices if sliced else 1
    batch = nest.in_slices if sliced else {n}
    touched = {m for step in batch for m in (step, *nest.nodes[step].children)}
    in_pass = {m: _bytes(nest, m, fixed) for m in touched}
    in_call = {m: in_pass[m] if m in nest.transient else _bytes(nest, m, looped) for m in touched}
    in_slice = {m: nest.per_slice[m] if sliced else nest.nodes[m].blocks for m in touched}
    held = {m: in_slice[m] if m in nest.transient else nest.nodes[m].blocks for m in touched}

    height = rows(nest, n, kernel)
    uses = {a: node.pairs, b: node.pairs / height, n: _writes(nest, n)}
    entries = node.pairs / max(1.0, uses[n])
    between_tiles = _missed(entries * in_pass[b] + height * in_pass[a])
    between_groups = _missed(sum(in_slice[m] * in_pass[m] for m in touched))
    between_passes = _missed(sum(in_slice[m] * in_call[m] for m in touched))
    between_slices = _missed(sum(held[m] * in_call[m] for m in touched))
    missed = between_tiles * nest.flops(n) * (4 / height + 4 / kernel.width)
    for m in uses:
        levels = [between_groups * uses[m] * in_pass[m] * passes]
        if m not in nest.transient:
            stored = held[m] * _bytes(nest, m, nest.loops[: nest.scope[m]])
            levels += [
                between_passes * in_slice[m] * slices * in_pass[m] * passes,
                between_slices * in_slice[m] * slices * in_call[m] * calls,
                _missed(stored) * held[m] * in_call[m] * calls,
            ]
        # An intermediate is written, and read in short strides that nothing prefetches.
        resident = held[m] * in_call[m] * (m in nest.work)
        missed += max(levels) * (1 + _FAR_MISS * resident / (resident + _FAR))
    return _MISS * missed + _CALL * calls + _JOB * passes * slices


def _bytes(nest: Nest, n: int, fixed: Times) -> float:
    """Of one block, the part in use while some times are fixed; with its share of cache lines."""
    node = nest.nodes[n]
    points = nest.count({*node.times, *fixed}) / nest.count(fixed)
    if not node.children and len(node.times) == 3:  # a vertex is stored over two differences
        points = min(points, max(nest.count(node.times[:2]), nest.count(node.times[1:])))
    return 10 * points


def miss_cycles(working_set: float) -> float:
    """For each byte of a working set that is gone through again and again."""
    return _MISS * _missed(working_set)


def _missed(working_set: float) -> float:
    return 1 - 1 / (1 + min(working_set / _CACHE, 1e6) ** 2)
