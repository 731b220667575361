"""Run a batch of steps for one value of the times that are looped over."""

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.runtime.jit import kernel
from vrr_tn.tensor.microkernel import multiply_tile
from vrr_tn.tensor.tile import GRANULE, ROWS, SCALAR

# The columns of a step's header. Its times are ordered: looped, passed over, output, lane, summed.
MODE, WIDTH, ADD, WIPE, LOOPED, FIXED, LANE, TIMES = range(8)
BUFFER, SIZE, OFFSET = 8, 11, 14  # each for a, b and out


@kernel()
def run_batch(
    headers: Ints,
    strides: Ints,
    bounds: Ints,
    turns: Ints,
    groups: Ints,
    entries: Ints,
    addresses: Ints,
    looped: Ints,
) -> None:
    """For each slice and each pass over it, take the slice's turns in order.

    A turn (slice, step, first group, end) multiplies some groups of blocks over a pass's tiles.
    """
    walks = [_tiles(headers[s], strides[s], bounds[s], looped) for s in range(len(headers))]
    first = 0
    while first < len(turns):
        end = first + 1
        while end < len(turns) and turns[end, 0] == turns[first, 0]:
            end += 1
        for number in range(len(walks[0][0]) - 1):
            for turn in range(first, end):
                step = turns[turn, 1]
                passes, tiles, runs = walks[step]
                _multiply(
                    headers[step],
                    strides[step],
                    groups[turns[turn, 2] : turns[turn, 3]],
                    entries,
                    addresses,
                    tiles[passes[number] : passes[number + 1]],
                    runs,
                )
        first = end


@kernel(inline="always")
def _multiply(
    header: Ints,
    strides: Ints,
    groups: Ints,
    entries: Ints,
    addresses: Ints,
    tiles: Ints,
    runs: Ints,
) -> None:
    a, b, out = (
        addresses[header[BUFFER]],
        addresses[header[BUFFER + 1]],
        addresses[header[BUFFER + 2]],
    )
    inner = header[TIMES] - 1
    sizes = (header[SIZE], header[SIZE + 1], header[SIZE + 2], strides[0, inner], strides[1, inner])
    mode, add = header[MODE], header[ADD]
    first_group, first_entry = np.int64(groups.ctypes.data), np.int64(entries.ctypes.data)
    first_run = np.int64(runs.ctypes.data)
    for g in range(len(groups)):
        rows, count = np.int64(groups[g, 0]), np.int64(groups[g, 2])
        slots = first_group + 4 * (g * (3 + ROWS) + 3)
        entry = first_entry + 4 * (1 + ROWS) * np.int64(groups[g, 1])
        for t in range(len(tiles)):
            multiply_tile(  # type: ignore[call-arg]  # numba supplies the first argument
                (mode, rows, tiles[t, 1], add),
                (slots, entry, count, first_run + 24 * tiles[t, 2], tiles[t, 3]),
                (a, b, out + tiles[t, 0]),
                sizes,
            )


@kernel(inline="always")
def _tiles(header: Ints, strides: Ints, most: Ints, looped: Ints) -> tuple[Ints, Ints, Ints]:
    counts = (0, 0, 0)
    for _ in range(2):  # count, then fill
        passes = np.zeros(counts[0] + 1, np.int64)
        tiles, runs = np.zeros((counts[1], 4), np.int64), np.zeros((counts[2], 3), np.int64)
        counts = _walk(header, strides, most, looped, passes, tiles, runs)
    passes[-1] = len(tiles)
    return passes, tiles, runs


@kernel()
def _walk(
    header: Ints, strides: Ints, most: Ints, looped: Ints, passes: Ints, tiles: Ints, runs: Ints
) -> tuple[int, int, int]:
    """Visit the step's region like an odometer. Count its passes, tiles and runs, or list them.

    A pass is its first tile; a tile is (output offset, width, first run, runs); a run is (a offset,
    b offset, length) along the last time. The lane advances a tile at a time, so each time holds
    an interval.
    """
    lane, last = header[LANE], header[TIMES] - 1
    granule = 1 if header[MODE] == SCALAR else GRANULE
    filling = len(tiles) > 0
    value, end = np.zeros(last + 1, np.int64), np.zeros(last + 1, np.int64)
    low, high = np.zeros(last + 2, np.int64), np.zeros(last + 2, np.int64)  # [0] is the origin
    pass_count = tile_count = run_count = level = width = lane_start = 0
    entering = True
    while level >= 0:
        if entering and level == header[FIXED]:
            if filling:
                passes[pass_count] = tile_count
            pass_count += 1
            # A tile with no runs stores zeros: wipe what the last pass left in the block.
            for offset in range(0, header[SIZE + 2] * header[WIPE], 8 * granule):
                if filling:
                    tiles[tile_count, 0], tiles[tile_count, 1] = offset, granule
                tile_count += 1
        if entering:
            first, final = -most[level + 1, 0], most[0, level + 1]
            for i in range(1, level + 1):
                first = max(first, low[i] - most[level + 1, i])
                final = min(final, high[i] + most[i, level + 1])
            if level < header[LOOPED]:
                first, final = max(first, looped[level]), min(final, looped[level])
            if level == lane:
                lane_start = first
                first -= (first + most[level + 1, 0]) % granule
            value[level], end[level] = first, final
        else:
            value[level] += width if level == lane else 1
        if value[level] > end[level]:
            level, entering = level - 1, False
            continue
        low[level + 1] = high[level + 1] = value[level]
        if level == lane:
            granules = (end[level] - value[level]) // granule + 1
            pieces = (granules * granule - 1) // header[WIDTH] + 1
            width = granule * ((granules - 1) // pieces + 1)
            low[level + 1] = max(value[level], lane_start)
            high[level + 1] = min(value[level] + width - 1, end[level])
            if filling:
                tiles[tile_count, 0] = _offset(header, strides, value, 2, lane)
                tiles[tile_count, 1], tiles[tile_count, 2] = width, run_count
            tile_count += 1
        if level < last:
            level, entering = level + 1, True
            continue
        if filling:
            runs[run_count, 0] = _offset(header, strides, value, 0, last)
            runs[run_count, 1] = _offset(header, strides, value, 1, last)
            runs[run_count, 2] = 1 if level == lane else end[level] - value[level] + 1
            tiles[tile_count - 1, 3] += 1
        run_count += 1
        level, entering = level - (level != lane), False
    return pass_count, tile_count, run_count


@kernel(inline="always")
def _offset(header: Ints, strides: Ints, value: Ints, operand: int, last: int) -> int:
    total = header[OFFSET + operand]
    for i in range(last + 1):
        total += strides[operand, i] * value[i]
    return total
