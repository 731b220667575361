"""The format of a program: the columns of the integer tables that `programs/assemble.py` writes and
the kernels read. Sizes and offsets are in bytes.
"""

from vrr_tn.tensor.kernels.tile import ROWS

#: A program's directory: the address of each table, then the sizes that give their shapes.
#: A batch's jobs start at FIRST_JOBS[its first step]. UNIT is the size of a number.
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
    UNIT,
    PLACE_COLUMNS,
) = range(15)

#: The place of a node in memory. A stride for each of the network's times follows. For an
#: intermediate, the kernel fills all this in from its slots and its RANK axes.
ADDRESS, SIZE, OFFSET, SLOTS, RANK, STRIDES = range(6)
#: An axis: its time, and the least and the largest value of that, in extents.
AXIS_TIME, AXIS_LEAST, AXIS_MOST, AXIS_COLUMNS = range(4)

#: The header of a step. Its times are ordered: looped, passed over, output, lane, summed.
#: LOOPED, FIXED, LANE and TIMES are positions in that order. ADD says whether the step adds to its
#: output, and WIPE whether each pass first zeroes that. The nodes of a, b and the output follow.
MODE, WIDTH, ADD, WIPE, LOOPED, FIXED, LANE, TIMES, OPERANDS = range(9)
HEADER_COLUMNS = OPERANDS + 3

#: The kinds of instruction, and what each has as its SUBJECT, LEAST, MOST and JUMP:
#:   OPEN   level, least, most, instruction after the loop     a loop over a time
#:   CLOSE  level, least, most, first instruction in the loop
#:   CLEAR  node                                               zero its blocks
#:   BATCH  first step, END_STEP                               steps that run slice by slice
OPEN, CLOSE, CLEAR, BATCH = range(4)
#: DEALT says whether the instruction's work is dealt out in shares.
KIND, SUBJECT, LEAST, MOST, JUMP, DEALT, INSTRUCTION_COLUMNS = range(7)
END_STEP = LEAST

#: A job: a step's groups of one height in one slice.
SLICE, STEP, HEIGHT, FIRST_GROUP, END_GROUP, JOB_COLUMNS = range(6)

#: A group: its first entry, their number, and the output slot of each row.
FIRST_ENTRY, ENTRY_COUNT, OUTPUTS = range(3)
GROUP_COLUMNS = OUTPUTS + ROWS

#: An entry: the slot of b, then that of a for each row. To subtract it, b's slot is given as ~slot.
ENTRY_COLUMNS = 1 + ROWS

#: Bytes of an integer in the groups and the entries, which are the large tables, and in all others.
SLOT_BYTES, INT_BYTES = 4, 8

#: The kernel lists tiles and runs itself, for each extent. A tile: its offset in an output block,
#: its lanes, and its runs.
OUT_OFFSET, LANES, FIRST_RUN, RUN_COUNT, TILE_COLUMNS = range(5)
#: A run along the last summed time: its offsets in a block of a and of b, and its length.
A_OFFSET, B_OFFSET, LENGTH, RUN_COLUMNS = range(4)
#: Integers for each unit of room for those lists: a pass, a tile and a run.
ROOM_COLUMNS = 1 + TILE_COLUMNS + RUN_COLUMNS
#: Integers before the lists: so many rows with one for each time, then one for each step. That is
#: ample for the largest diagram.
COUNTERS, COUNTER_ROWS = 1024, 8

#: What `run_program` returns. Its lists may need more room than it was given.
DONE, OUT_OF_ROOM, CANCELLED = range(3)
#: The number of integers that it is given.
ARGUMENTS = 9
