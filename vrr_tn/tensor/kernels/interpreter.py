"""The kernel that runs any program. It reads the tables of `format`, and fills the output's blocks.

It follows the instructions. For each batch, `walk` lists the tiles of its steps, and the
microkernel computes each tile for each group.
"""

from typing import Any

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.addresses import floats, inlined, ints, is_set, set_flushing
from vrr_tn.tensor.kernels.microkernel import multiply_tiles
from vrr_tn.tensor.kernels.tile import CACHE_LINE, FLOAT_BYTES, GRANULE, WIDEST
from vrr_tn.tensor.kernels.walk import walk

# numba supplies the first argument of an intrinsic, which mypy cannot know.
_multiply_tiles: Any = multiply_tiles

#: The length of a table whose end the kernel never asks for.
_ANY = 2**31


def in_double(arguments: int) -> int:
    """`arguments` is the address of those of `_run_program`."""
    return _run_program(ints(arguments, fmt.ARGUMENTS), np.float64(0))


def in_single(arguments: int) -> int:
    """Numbers below the normal range count as 0, since some processors are very slow on them."""
    before = set_flushing(-1)
    status = _run_program(ints(arguments, fmt.ARGUMENTS), np.float32(0))
    set_flushing(before)
    return status


@inlined
def _run_program(arguments: Ints, number: Any) -> int:
    """Run one share, with every bound on times multiplied by `extent`.

    `workspace` is the address of the intermediates. `walks` is that of the counters and of lists
    with `room` rows. The run ends early once the flag at `cancelled` is set.
    """
    directory_address, places_address, extent = arguments[0], arguments[1], arguments[2]
    share, shares, workspace = arguments[3], arguments[4], arguments[5]
    walks, room, cancelled = arguments[6], arguments[7], arguments[8]
    directory = ints(directory_address, fmt.PLACE_COLUMNS + 1)
    places = ints(places_address, (directory[fmt.NODES], directory[fmt.PLACE_COLUMNS]))
    code = ints(directory[fmt.CODE], (directory[fmt.INSTRUCTIONS], fmt.INSTRUCTION_COLUMNS))
    _place_intermediates(directory, places, extent, workspace)
    looped = ints(walks, directory[fmt.MOST_TIMES])
    at = 0
    while at < len(code):
        instruction = code[at]
        kind, level = instruction[fmt.KIND], instruction[fmt.SUBJECT]
        dealers = shares if instruction[fmt.DEALT] else 1
        own = share if instruction[fmt.DEALT] else 0
        at += 1
        if kind == fmt.CLEAR:
            _zero(
                places[level, fmt.ADDRESS], (places[level, fmt.SLOTS] + 1) * places[level, fmt.SIZE]
            )
        elif kind == fmt.BATCH:
            run = (extent, own, dealers, walks, room, cancelled, number)
            status = _run_batch(directory, places, instruction, run)
            if status != fmt.DONE:
                return status
        else:
            value = instruction[fmt.LEAST] * extent if kind == fmt.OPEN else looped[level] + 1
            while _dealer(value, dealers) != own:
                value += 1
            looped[level] = value
            if (value > instruction[fmt.MOST] * extent) == (kind == fmt.OPEN):
                at = instruction[fmt.JUMP]
    return fmt.DONE


@inlined
def _zero(address: int, size: int) -> None:
    values = floats(address, size // FLOAT_BYTES)
    for n in range(len(values)):
        values[n] = 0.0


@inlined
def _dealer(turn: int, shares: int) -> int:
    """Deal 0, 1, …, 1, 0, which evens out slices of steadily rising cost."""
    return min(turn % (2 * shares), (-1 - turn) % (2 * shares))


@inlined
def _place_intermediates(directory: Ints, places: Ints, extent: int, workspace: int) -> None:
    """Each gets the smallest box for this extent, so that early layers stay in the cache."""
    axes = ints(directory[fmt.AXES], (len(places), directory[fmt.MOST_TIMES], fmt.AXIS_COLUMNS))
    address = workspace
    for n in range(len(places)):
        if not places[n, fmt.RANK]:
            continue
        size, offset = directory[fmt.UNIT], 0
        for k in range(places[n, fmt.RANK] - 1, -1, -1):
            length = (axes[n, k, fmt.AXIS_MOST] - axes[n, k, fmt.AXIS_LEAST]) * extent + 1
            if k == places[n, fmt.RANK] - 1:
                length += -length % GRANULE
            places[n, fmt.STRIDES + axes[n, k, fmt.AXIS_TIME]] = size
            offset -= size * axes[n, k, fmt.AXIS_LEAST] * extent
            size *= length
        places[n, fmt.ADDRESS], places[n, fmt.SIZE], places[n, fmt.OFFSET] = address, size, offset
        address += (places[n, fmt.SLOTS] + 1) * size + directory[fmt.UNIT] * WIDEST
        address += -address % CACHE_LINE
    _zero(workspace, address - workspace)


@inlined
def _run_batch(directory: Ints, places: Ints, instruction: Ints, run: Any) -> int:
    """For each slice, and each pass over it, do the slice's jobs in order."""
    extent, share, shares, walks, room, cancelled, example = run
    most = directory[fmt.MOST_TIMES]
    headers = ints(directory[fmt.HEADERS], (directory[fmt.STEPS], fmt.HEADER_COLUMNS))
    orders = ints(directory[fmt.ORDERS], (len(headers), most))
    bounds = ints(directory[fmt.BOUNDS], (len(headers), most + 1, most + 1))
    jobs = ints(directory[fmt.JOBS], (_ANY, fmt.JOB_COLUMNS))
    counters = ints(walks, (fmt.COUNTER_ROWS, most + 1))  # the first row holds the looped times
    first_pass = ints(walks + fmt.INT_BYTES * fmt.COUNTER_ROWS * (most + 1), len(headers))
    passes = ints(walks + fmt.INT_BYTES * fmt.COUNTERS, room)
    tiles = ints(walks + fmt.INT_BYTES * (fmt.COUNTERS + room), (room, fmt.TILE_COLUMNS))
    runs = ints(
        walks + fmt.INT_BYTES * (fmt.COUNTERS + (1 + fmt.TILE_COLUMNS) * room),
        (room, fmt.RUN_COLUMNS),
    )

    used, pass_count = (0, 0, 0), 0
    for step in range(instruction[fmt.SUBJECT], instruction[fmt.END_STEP]):
        first_pass[step] = used[0]
        shape = (headers[step], orders[step], bounds[step], places, directory[fmt.UNIT])
        used = walk(shape, extent, counters, (passes, tiles, runs), used)
        if max(used) >= room:
            return fmt.OUT_OF_ROOM
        pass_count = used[0] - first_pass[step] - 1

    first_jobs = ints(directory[fmt.FIRST_JOBS], len(headers) + 1)
    first, last = first_jobs[instruction[fmt.SUBJECT]], first_jobs[instruction[fmt.END_STEP]]
    while first < last:
        end = first + 1
        while end < last and jobs[end, fmt.SLICE] == jobs[first, fmt.SLICE]:
            end += 1
        for number in range(pass_count if _dealer(jobs[first, fmt.SLICE], shares) == share else 0):
            for job in range(first, end):
                step = jobs[job, fmt.STEP]
                at = first_pass[step] + number
                last_time = orders[step, headers[step, fmt.TIMES] - 1]
                for tile in range(passes[at], passes[at + 1]):
                    if is_set(cancelled):
                        return fmt.CANCELLED
                    work = (jobs[job], tiles[tile], np.int64(runs.ctypes.data), last_time, example)
                    _multiply(directory, headers[step], places, work)
        first = end
    return fmt.DONE


@inlined
def _multiply(directory: Ints, header: Ints, places: Ints, work: Any) -> None:
    """One tile of each of a job's groups."""
    job, tile, runs, last_time, number = work
    a, b = places[header[fmt.OPERANDS]], places[header[fmt.OPERANDS + 1]]
    out, along = places[header[fmt.OPERANDS + 2]], fmt.STRIDES + last_time
    groups = directory[fmt.GROUPS] + fmt.SLOT_BYTES * fmt.GROUP_COLUMNS * job[fmt.FIRST_GROUP]
    group_count = job[fmt.END_GROUP] - job[fmt.FIRST_GROUP]
    first_run = runs + fmt.INT_BYTES * fmt.RUN_COLUMNS * tile[fmt.FIRST_RUN]
    _multiply_tiles(
        (header[fmt.MODE], job[fmt.HEIGHT], tile[fmt.LANES], header[fmt.ADD]),
        (groups, group_count, directory[fmt.ENTRIES], first_run, tile[fmt.RUN_COUNT]),
        (a[fmt.ADDRESS], b[fmt.ADDRESS], out[fmt.ADDRESS] + tile[fmt.OUT_OFFSET]),
        (a[fmt.SIZE], b[fmt.SIZE], out[fmt.SIZE], a[along], b[along]),
        number,
    )
