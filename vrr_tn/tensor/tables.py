"""The columns of the tables that `assemble` writes and `kernels` reads. Sizes are in bytes."""

from vrr_tn.tensor.tile import ROWS

#: A program's directory: the address of each table, then the sizes that give their shapes.
#: A batch's jobs start at FIRST_JOBS[its first step].
(
    CODE,
    HEADERS,
    ORDERS,
    BOUNDS,
    AXES,
    ENTRIES,
    JOBS,
    GROUPS,
    FIRST_JOBS,
    INSTRUCTIONS,
    STEPS,
    NODES,
    MOST_TIMES,
    PLACE_COLUMNS,
) = range(14)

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
#:   BATCH  first step, end                                    steps that run slice by slice
OPEN, CLOSE, CLEAR, BATCH = range(4)
DEALT = 5
INSTRUCTION_COLUMNS = 6

#: A job is (slice, step, rows, first group, end): a step's groups of one height in one slice.
JOB_COLUMNS = 5

#: A group: its first entry, their number, and the output slot of each row.
FIRST_ENTRY, ENTRY_COUNT, OUTPUTS = range(3)
GROUP_COLUMNS = OUTPUTS + ROWS

#: An entry: the slot of b, then that of a for each row.
ENTRY_COLUMNS = 1 + ROWS

#: What a run returns. Its walks may need more room than it was given.
DONE, OUT_OF_ROOM, CANCELLED = range(3)
#: Integers for each unit of that room: a pass, a tile and a run. And those that a run always needs.
ROOM_COLUMNS = 1 + 4 + 3
COUNTERS = 1024
