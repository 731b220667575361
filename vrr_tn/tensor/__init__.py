"""Contract networks of block-sparse tensors that have time axes. Nothing here knows a diagram.

    network + path → tree → schedule → program → blocks of the output

`tests/tensor/test_contraction.py` takes a small network along this line, and holds the result
against `numpy.einsum`. `docs/architecture.md` prints each stage for a real diagram.

Terms

    column   a sparse index, such as the l of a line
    key      a value for each of a tensor's columns
    block    the dense array over times that a tensor has for one key; other keys are zero
    leaf     a tensor whose blocks come from an input of the run; a *factor* has no times
    region   the times that are summed or wanted, as bounds such as 0 ≤ t - s ≤ extent
    extent   the unit of those bounds, in time steps; each run is given one
    layer    the points of a grid whose latest time is n; its extent is n
    node     a tensor of the network, or the product of two nodes; making one is a *step*
    path     the order of the steps
    pair     two blocks that a step multiplies
    age      a count that a run is given; it skips the blocks whose *lifetime* is less
    loop     steps that run together for one value of a time; a *slice* does so for columns
    share    one worker's part of a loop
    tile     the sums that registers hold: a few blocks (*rows*) at neighbouring times (*lanes*)

Reading order. The first two parts say what is computed, and the rest only make it quick.

    1. What is contracted
       keys.py               which blocks exist, and which meet
       region.py, grid.py    which times count, and how an input stores them
       network.py            tensors, region and output together
    2. In which order
       tree.py               the blocks and the pairs of each step, and their counts
    3. In which loops: scheduling/
       nest.py, schedule.py  the loops, and a kernel for each step
       timing.py, search.py  what a schedule costs, and how a cheap one is found
    4. As tables of integers: programs/
       program.py            how to load and run one
       assemble.py           how one is made, with layout.py and groups.py
    5. On the processor: kernels/
       format.py, tile.py    the columns of those tables, and the shapes of a tile
       interpreter.py        runs them, with walk.py for the region and microkernel.py for a tile

`spectral/` replaces parts 3 to 5 where frequency space is quicker. `rows.py` is a helper that can
be read alone.
"""
