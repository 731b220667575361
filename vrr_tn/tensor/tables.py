"""The columns of the tables that `assemble` writes and `kernels` reads. Sizes are in bytes."""

from vrr_tn.tensor.tile import ROWS

#: A program's directory: the address of each table, then the sizes that give their shapes.
(
    CODE,
    HEADERS,
    ORDERS,
    BOUNDS,
    AXES,
    JOBS,
    GROUPS,
    ENTRIES,
    INSTRUCTIONS,
    STEPS,
    NODES,
    MOST_TIMES,
    PLACE_COLUMNS,
) = range(13)

#: The place of a node in memory. A stride for each of the network's times follows. For an
#: intermediate, the kernel fills all this in from its slots and its axes: (time, least, most).
ADDRESS, SIZE, OFFSET, SLOTS, RANK, STRIDES = range(6)

#: The header of a step. Its times are ordered: looped, passed over, output, lane, summed.
#: The nodes of a, b and the output follow.
MODE, WIDTH, ADD, WIPE, LOOPED, FIXED, LANE, TIMES, OPERANDS = range(9)
HEADER_COLUMNS = OPERANDS + 3

#: An instruction is one of these, four operands, and whether its work is dealt out in shares.
#:   OPEN   level, least, most, instruction after the loop     a loop over a time
#:   CLOSE  level, least, most, first instruction in the loop
#:   CLEAR  node                                               zero its blocks
#:   BATCH  first step, end, first job, end                    steps that run slice by slice
OPEN, CLOSE, CLEAR, BATCH = range(4)
DEALT = 5
INSTRUCTION_COLUMNS = 6

#: A job is (slice, step, first group, end): one step's share of one slice.
JOB_COLUMNS = 4

#: A group: its first entry, their number, and for each row its output slot and its lifetime.
FIRST_ENTRY, ENTRY_COUNT, OUTPUTS = range(3)
LIFETIMES = OUTPUTS + ROWS
GROUP_COLUMNS = LIFETIMES + ROWS

#: An entry: the slot of b, that of a for each row, and the longest lifetime of the rows it serves.
ENTRY_LIFETIME = 1 + ROWS
ENTRY_COLUMNS = 2 + ROWS

#: What a run returns. Its walks may need more room than it was given.
DONE, OUT_OF_ROOM, CANCELLED = range(3)
#: Integers for each unit of that room: a pass, a tile and a run. And those that a run always needs.
ROOM_COLUMNS = 1 + 4 + 3
COUNTERS = 1024
