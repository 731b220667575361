"""The two kernels, as numba compiles them. `runtime.native` links them, and `tables` has the key.

Every argument is an integer or an address, and nothing here allocates memory or raises.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vrr_tn.arrays import Ints
from vrr_tn.runtime.native import OPTIONS
from vrr_tn.tensor import tables as t
from vrr_tn.tensor.microkernel import multiply_tiles
from vrr_tn.tensor.tile import CACHE_LINE, GRANULE, SCALAR, VECTOR, WIDEST

_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_part: Any = numba.njit(**OPTIONS, **_NO_WRAPPERS)


def _view(element: Any) -> Any:
    """(address, shape) → an array there. Unlike `numba.carray`, it needs no reference counts."""

    @intrinsic
    def view(typing: Any, address: Any, shape: Any) -> Any:
        rank = len(shape) if isinstance(shape, types.BaseTuple) else 0
        kind = types.Array(element, rank or 1, "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lengths = cgutils.unpack_tuple(builder, arguments[1]) if rank else [arguments[1]]
            strides = [arguments[0].type(element.bitwidth // 8)]
            for length in lengths[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(arguments[0], array.data.type)
            layout = {"shape": lengths, "strides": strides, "itemsize": strides[-1]}
            context.populate_array(array, data=data, meminfo=None, **layout)
            return array._getvalue()

        return kind(
            types.int64, types.UniTuple(types.int64, rank) if rank else types.int64
        ), generate

    return view


@intrinsic
def _flag_is_set(typing: Any, address: Any) -> Any:
    """Reads memory that another thread writes, so the compiler must not keep an old value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], arguments[0].type.as_pointer())
        return builder.load_atomic(pointer, "monotonic", 8)

    return types.int64(types.int64), generate


# numba supplies the first argument of an intrinsic, which mypy cannot know.
_ints, _uint32s, _floats = map(_view, (types.int64, types.uint32, types.float64))
_is_set: Any = _flag_is_set
_tile: Any = multiply_tiles

#: The length of a table whose end the kernel never asks for.
_ANY = 2**31


def copy_blocks(
    target: int,
    target_size: int,
    source: int,
    source_size: int,
    rows: int,
    scales: int,
    row_count: int,
    moves: int,
    move_count: int,
) -> int:
    """target[n, cell] = scales[n] × source[rows[n], point] for each move (cell, point)."""
    row, scale = _ints(rows, row_count), _floats(scales, row_count)
    move = _uint32s(moves, (move_count, 2))
    for n in range(row_count):
        to = _floats(target + 8 * n * target_size, target_size)
        of = _floats(source + 8 * row[n] * source_size, source_size)
        factor = scale[n]
        for k in range(move_count):
            to[move[k, 0]] = factor * of[move[k, 1]]
    return t.DONE


def run_program(
    directory_address: int,
    places_address: int,
    extent: int,
    share: int,
    shares: int,
    workspace: int,
    walks: int,
    room: int,
    cancelled: int,
) -> int:
    """Run one share, with every bound on times multiplied by `extent`."""
    directory = _ints(directory_address, t.PLACE_COLUMNS + 1)
    places = _ints(places_address, (directory[t.NODES], directory[t.PLACE_COLUMNS]))
    code = _ints(directory[t.CODE], (directory[t.INSTRUCTIONS], t.INSTRUCTION_COLUMNS))
    _place_intermediates(directory, places, extent, workspace)
    looped = _ints(walks, directory[t.MOST_TIMES])
    at = 0
    while at < len(code):
        instruction = code[at]
        kind, level = instruction[0], instruction[1]
        dealers = shares if instruction[t.DEALT] else 1
        own = share if instruction[t.DEALT] else 0
        at += 1
        if kind == t.CLEAR:
            _zero(places[level, t.ADDRESS], (places[level, t.SLOTS] + 1) * places[level, t.SIZE])
        elif kind == t.BATCH:
            run = (extent, own, dealers, walks, room, cancelled)
            status = _run_batch(directory, places, instruction, run)
            if status != t.DONE:
                return status
        else:
            value = instruction[2] * extent if kind == t.OPEN else looped[level] + 1
            while _dealer(value, dealers) != own:
                value += 1
            looped[level] = value
            if (value > instruction[3] * extent) == (kind == t.OPEN):
                at = instruction[4]
    return t.DONE


@_part
def _zero(address: int, size: int) -> None:
    values = _floats(address, size >> 3)
    for n in range(len(values)):
        values[n] = 0.0


@_part
def _dealer(turn: int, shares: int) -> int:
    """Deal 0, 1, …, 1, 0, which evens out slices of steadily rising cost."""
    return min(turn % (2 * shares), (-1 - turn) % (2 * shares))


@_part
def _place_intermediates(directory: Ints, places: Ints, extent: int, workspace: int) -> None:
    """Each gets the smallest box for this extent, so that early layers stay in the cache."""
    axes = _ints(directory[t.AXES], (len(places), directory[t.MOST_TIMES], 3))
    address = workspace
    for n in range(len(places)):
        if not places[n, t.RANK]:
            continue
        size, offset = 8, 0
        for k in range(places[n, t.RANK] - 1, -1, -1):
            length = (axes[n, k, 2] - axes[n, k, 1]) * extent + 1
            if k == places[n, t.RANK] - 1:
                length += -length % GRANULE
            places[n, t.STRIDES + axes[n, k, 0]] = size
            offset -= size * axes[n, k, 1] * extent
            size *= length
        places[n, t.ADDRESS], places[n, t.SIZE], places[n, t.OFFSET] = address, size, offset
        address += (places[n, t.SLOTS] + 1) * size + 8 * WIDEST
        address += -address % CACHE_LINE
    _zero(workspace, address - workspace)


@_part
def _run_batch(directory: Ints, places: Ints, instruction: Ints, run: Any) -> int:
    """For each slice, and each pass over it, do the slice's jobs in order."""
    extent, share, shares, walks, room, cancelled = run
    most = directory[t.MOST_TIMES]
    headers = _ints(directory[t.HEADERS], (directory[t.STEPS], t.HEADER_COLUMNS))
    orders = _ints(directory[t.ORDERS], (len(headers), most))
    bounds = _ints(directory[t.BOUNDS], (len(headers), most + 1, most + 1))
    jobs = _ints(directory[t.JOBS], (_ANY, t.JOB_COLUMNS))
    counters = _ints(walks, (8, most + 1))  # the first row holds the looped times
    first_pass = _ints(walks + 64 * (most + 1), len(headers))
    passes = _ints(walks + 8 * t.COUNTERS, room)
    tiles = _ints(walks + 8 * (t.COUNTERS + room), (room, 4))
    runs = _ints(walks + 8 * (t.COUNTERS + 5 * room), (room, 3))

    used, pass_count = (0, 0, 0), 0
    for step in range(instruction[1], instruction[2]):
        first_pass[step] = used[0]
        shape = (headers[step], orders[step], bounds[step], places)
        used = _walk(shape, extent, counters, (passes, tiles, runs), used)
        if max(used) >= room:
            return t.OUT_OF_ROOM
        pass_count = used[0] - first_pass[step] - 1

    first_jobs = _ints(directory[t.FIRST_JOBS], len(headers) + 1)
    first, last = first_jobs[instruction[1]], first_jobs[instruction[2]]
    while first < last:
        end = first + 1
        while end < last and jobs[end, 0] == jobs[first, 0]:
            end += 1
        for number in range(pass_count if _dealer(jobs[first, 0], shares) == share else 0):
            for job in range(first, end):
                step = jobs[job, 1]
                at = first_pass[step] + number
                last_time = orders[step, headers[step, t.TIMES] - 1]
                for tile in range(passes[at], passes[at + 1]):
                    if _is_set(cancelled):
                        return t.CANCELLED
                    work = (jobs[job], tiles[tile], np.int64(runs.ctypes.data), last_time)
                    _multiply(directory, headers[step], places, work)
        first = end
    return t.DONE


@_part
def _multiply(directory: Ints, header: Ints, places: Ints, work: Any) -> None:
    """One tile of each of a job's groups."""
    job, tile, runs, last_time = work
    a, b = places[header[t.OPERANDS]], places[header[t.OPERANDS + 1]]
    out, along = places[header[t.OPERANDS + 2]], t.STRIDES + last_time
    groups = directory[t.GROUPS] + 4 * t.GROUP_COLUMNS * job[3]
    _tile(
        (header[t.MODE], job[2], tile[1], header[t.ADD]),
        (groups, job[4] - job[3], directory[t.ENTRIES], runs + 24 * tile[2], tile[3]),
        (a[t.ADDRESS], b[t.ADDRESS], out[t.ADDRESS] + tile[0]),
        (a[t.SIZE], b[t.SIZE], out[t.SIZE], a[along], b[along]),
    )


@_part
def _walk(shape: Any, extent: int, counters: Ints, lists: Any, used: Any) -> tuple[int, int, int]:
    """Visit a step's region like an odometer, and add its passes, tiles and runs to the lists.

    A pass is its first tile; a tile is (output offset, width, first run, runs); a run is (a offset,
    b offset, length) along the last time. The lane advances a tile at a time, so each time holds
    an interval. The walk gives up when a list is full.
    """
    header, order, most, places = shape
    passes, tiles, runs = lists
    pass_count, tile_count, run_count = used
    lane, last, room = header[t.LANE], header[t.TIMES] - 1, len(passes)
    a, b = places[header[t.OPERANDS]], places[header[t.OPERANDS + 1]]
    out = places[header[t.OPERANDS + 2]]
    granule = 1 if header[t.MODE] == SCALAR else GRANULE
    looped, value, end = counters[0], counters[1], counters[2]
    low, high = counters[3], counters[4]  # [0] is the origin, and is never read
    level = width = lane_start = 0
    entering = True
    while level >= 0:
        wiped = out[t.SIZE] * header[t.WIPE]
        if max(pass_count + 2, tile_count + wiped // 8 + 1, run_count + 1) >= room:
            return room, room, room
        if entering and level == header[t.FIXED]:
            passes[pass_count] = tile_count
            pass_count += 1
            # A tile with no runs stores zeros: wipe what the last pass left in the block.
            offset = 0
            while offset < wiped:
                tiles[tile_count, 0], tiles[tile_count, 1] = offset, granule
                tiles[tile_count, 2] = tiles[tile_count, 3] = 0
                tile_count += 1
                offset += 8 * granule
        if entering:
            least = -most[level + 1, 0] * extent
            first, final = least, most[0, level + 1] * extent
            for i in range(1, level + 1):
                first = max(first, low[i] - most[level + 1, i] * extent)
                final = min(final, high[i] + most[i, level + 1] * extent)
            if level < header[t.LOOPED]:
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
            width = _tile_width(end[level] - value[level] + 1, header[t.WIDTH], granule)
            low[level + 1] = max(value[level], lane_start)
            high[level + 1] = min(value[level] + width - 1, end[level])
            tiles[tile_count, 0], tiles[tile_count, 1] = _offset(out, order, value, lane), width
            tiles[tile_count, 2], tiles[tile_count, 3] = run_count, 0
            tile_count += 1
        if level < last:
            level, entering = level + 1, True
            continue
        runs[run_count, 0] = _offset(a, order, value, last)
        runs[run_count, 1] = _offset(b, order, value, last)
        runs[run_count, 2] = 1 if level == lane else end[level] - value[level] + 1
        tiles[tile_count - 1, 3] += 1
        run_count += 1
        level, entering = level - (level != lane), False
    passes[pass_count] = tile_count
    return pass_count + 1, tile_count, run_count


@_part
def _tile_width(lanes: int, widest: int, granule: int) -> int:
    """Cut the lanes into nearly equal tiles, of which only the last has a half-filled vector."""
    if lanes <= widest:
        return lanes + -lanes % granule
    vectors, pieces = (lanes - 1) // VECTOR + 1, (lanes - 1) // widest + 1
    return min(widest, VECTOR * ((vectors - 1) // pieces + 1))


@_part
def _offset(place: Ints, order: Ints, value: Ints, last: int) -> int:
    total = place[t.OFFSET]
    for i in range(last + 1):
        total += place[t.STRIDES + order[i]] * value[i]
    return total
