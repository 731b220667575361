"""List the tiles that cover a step's region, from the bounds on its times and an extent."""

from typing import Any

from vrr_tn.arrays import Ints
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.addresses import inlined
from vrr_tn.tensor.kernels.tile import GRANULE, SCALAR, VECTOR, WIDEST

#: The rows of the counters. For each time: its value in the loops around the step, its value in
#: the walk and its last one, and the interval that it holds.
_LOOPED, _VALUE, _END, _LOW, _HIGH = range(5)


@inlined
def walk(shape: Any, extent: int, counters: Ints, lists: Any, used: Any) -> tuple[int, int, int]:
    """Visit a step's region like an odometer, and add its passes, tiles and runs to the lists.

    A pass is the number of its first tile, and `format` has the columns of the other two. The lane
    advances a tile at a time, so each time holds an interval. `used` and the result are the lengths
    of the three lists. The walk gives up when one is full.
    """
    header, order, most, places, unit = shape
    passes, tiles, runs = lists
    pass_count, tile_count, run_count = used
    lane, last, room = header[fmt.LANE], header[fmt.TIMES] - 1, len(passes)
    a, b = places[header[fmt.OPERANDS]], places[header[fmt.OPERANDS + 1]]
    out = places[header[fmt.OPERANDS + 2]]
    granule = 1 if header[fmt.MODE] == SCALAR else GRANULE
    looped, value, end = counters[_LOOPED], counters[_VALUE], counters[_END]
    low, high = counters[_LOW], counters[_HIGH]  # [0] is the origin, and is never read
    level = width = lane_start = 0
    entering = True
    while level >= 0:
        wiped = out[fmt.SIZE] * header[fmt.WIPE]
        if max(pass_count + 2, tile_count + wiped // unit + 1, run_count + 1) >= room:
            return room, room, room
        if entering and level == header[fmt.FIXED]:
            passes[pass_count] = tile_count
            pass_count += 1
            # A tile with no runs stores zeros: wipe what the last pass left in the block.
            offset = 0
            while offset < wiped:
                lanes = min(WIDEST, (wiped - offset) // unit) if granule > 1 else 1
                _begin_tile(tiles[tile_count], offset, lanes, 0)
                tile_count += 1
                offset += unit * lanes
        if entering:
            least = -most[level + 1, 0] * extent
            first, final = least, most[0, level + 1] * extent
            for i in range(1, level + 1):
                first = max(first, low[i] - most[level + 1, i] * extent)
                final = min(final, high[i] + most[i, level + 1] * extent)
            if level < header[fmt.LOOPED]:
                first, final = max(first, looped[level]), min(final, looped[level])
            if level == lane:
                lane_start = first
                first -= (first - least) % granule
            value[level], end[level] = first, final
        else:
            value[level] += width if level == lane else 1
        if value[level] > end[level]:
            level, entering = level - 1, False
            continue
        low[level + 1] = high[level + 1] = value[level]
        if level == lane:
            width = _tile_width(end[level] - value[level] + 1, header[fmt.WIDTH], granule)
            low[level + 1] = max(value[level], lane_start)
            high[level + 1] = min(value[level] + width - 1, end[level])
            _begin_tile(tiles[tile_count], _offset(out, order, value, lane), width, run_count)
            tile_count += 1
        if level < last:
            level, entering = level + 1, True
            continue
        runs[run_count, fmt.A_OFFSET] = _offset(a, order, value, last)
        runs[run_count, fmt.B_OFFSET] = _offset(b, order, value, last)
        runs[run_count, fmt.LENGTH] = 1 if level == lane else end[level] - value[level] + 1
        tiles[tile_count - 1, fmt.RUN_COUNT] += 1
        run_count += 1
        level, entering = level - (level != lane), False
    passes[pass_count] = tile_count
    return pass_count + 1, tile_count, run_count


@inlined
def _tile_width(lanes: int, widest: int, granule: int) -> int:
    """Cut the lanes into nearly equal tiles, of which only the last has a half-filled vector."""
    if lanes <= widest:
        return lanes + -lanes % granule
    vectors, pieces = (lanes - 1) // VECTOR + 1, (lanes - 1) // widest + 1
    return min(widest, VECTOR * ((vectors - 1) // pieces + 1))


@inlined
def _offset(place: Ints, order: Ints, value: Ints, last: int) -> int:
    """Within a block, of the point at which the times up to `last` have these values."""
    total = place[fmt.OFFSET]
    for i in range(last + 1):
        total += place[fmt.STRIDES + order[i]] * value[i]
    return total


@inlined
def _begin_tile(tile: Ints, offset: int, lanes: int, first_run: int) -> None:
    tile[fmt.OUT_OFFSET], tile[fmt.LANES] = offset, lanes
    tile[fmt.FIRST_RUN], tile[fmt.RUN_COUNT] = first_run, 0
